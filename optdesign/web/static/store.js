// What outlives a reload. Each tab has its own.

import { notify } from "./dom.js";

const KEY = `optdesign ${location.pathname}`;

export const store = {
  name: null,
  text: null,
  edits: [], // of the form, which the server has yet to make in the text
  setAside: [],
  history: [],
  picked: null,
  pinned: null,
  weights: null, // of the objectives in the compromise, by label, once a slider has moved
  editor: "form",
  panel: "losses",
  ...JSON.parse(sessionStorage.getItem(KEY)),
};

export function save(changes = {}) {
  Object.assign(store, changes);
  // If storage is short, what was typed comes first.
  for (const less of [{}, { history: [] }, { history: [], pinned: null }]) {
    try {
      return sessionStorage.setItem(KEY, JSON.stringify({ ...store, ...less }));
    } catch {}
  }
  notify("The browser cannot keep this spec through a reload. Download it first.");
}
