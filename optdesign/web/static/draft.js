// The spec being edited. Its text is the one truth, and the server makes the form's edits in it.

import { ask } from "./api.js";
import { save, store } from "./store.js";

const PAUSE = 60; // milliseconds: a keystroke this soon after another waits as long, so a held key starts few searches
const PATIENCE = 500; // milliseconds before a fault of typing is shown, since "0." is on its way to "0.25"
const BURST = 1500; // milliseconds within which edits of one field are undone together
const MOST_UNDONE = 30;

// Sends `edited` at once after each edit, and later `checked` with the form and the faults, or else `failed`.
// Before these comes `opened`, if the spec is a new one, and before `checked` comes `sound`, if there is no fault.
export const draft = new EventTarget();

let version = 0;
let timer;
let changedAt = 0;
let typing = false;
let sending = Promise.resolve();
let last = { subject: null, time: 0 };

const announce = (name, detail) => draft.dispatchEvent(new CustomEvent(name, { detail }));

function remember(subject) {
  if (subject === null || subject !== last.subject || Date.now() - last.time > BURST) {
    const { name, text, edits, setAside } = store;
    store.history = [...store.history, { name, text, edits, setAside }].slice(-MOST_UNDONE);
  }
  last = { subject, time: Date.now() };
}

function change(changes, typed = false) {
  save(changes);
  typing = typed;
  version += 1;
  announce("edited");
  clearTimeout(timer);
  const repeats = typed && Date.now() - changedAt < PAUSE;
  changedAt = Date.now();
  if (repeats) timer = setTimeout(check, PAUSE);
  else check(); // at once, so that the server works while the page is drawn
}

export function check() {
  clearTimeout(timer);
  const asked = version;
  return (sending = sending.then(async () => {
    if (asked !== version) return;
    try {
      const answer = await ask("draft", { text: store.text, edits: store.edits, set_aside: store.setAside });
      if (asked !== version) return; // its edits are still in the store, and go again with the newer ones
      save({ text: answer.text, edits: [], setAside: answer.set_aside });
      if (!answer.faults.length) await announce("sound"); // so that the search leaves before the form is drawn
      if (typing && answer.faults.length) timer = setTimeout(announce, PATIENCE, "checked", answer);
      else announce("checked", answer);
    } catch (error) {
      if (asked === version) announce("failed", error.message);
    }
  }));
}

// Settles once the form has been drawn with all that was typed.
export async function caughtUp() {
  if (!typing) return;
  typing = false;
  await check();
}

export function setKey(path, toml, typed = false) {
  const subject = typed ? JSON.stringify(path) : null;
  remember(subject);
  const overwrites = store.edits.at(-1)?.typed && JSON.stringify(store.edits.at(-1).path) === subject;
  change({ edits: [...store.edits.slice(0, overwrites ? -1 : undefined), { path, toml, typed }] }, typed);
}

export function rename(path, label) {
  remember(null);
  const old = store.weights?.[path.at(-1)];
  const weights = old === undefined ? store.weights : { [label]: old, ...store.weights };
  change({ edits: [...store.edits, { path, toml: label, renames: true }], weights });
}

export function setText(text) {
  remember("text");
  change({ text, edits: [] }, true);
}

export function openSpec(name, text, picked = null, weights = null) {
  remember(null);
  announce("opened");
  change({ name, text, edits: [], setAside: [], picked, weights });
}

export function undo() {
  last.subject = null;
  change({ ...store.history.at(-1), history: store.history.slice(0, -1) });
}
