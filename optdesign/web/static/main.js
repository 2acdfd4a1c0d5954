// From an edit to a search, and from the search to the page.

import { cancelPanel, comparisonId, showComparison, stopPanels } from "./answer.js";
import { ask, Search, tab } from "./api.js";
import { $, notify } from "./dom.js";
import { check, draft } from "./draft.js";
import { fillMenus, stopDownloads } from "./files.js";
import { showFaults } from "./inputs.js";
import { isCurrent, setState, setWork } from "./status.js";
import { save, store } from "./store.js";
import { weights } from "./weights.js";
import { objectiveName } from "./words.js";

const search = new Search();
const PAUSE = 40; // milliseconds after a slider's move, so that a drag starts few searches
let weighing;
let cancelling = Promise.resolve();

// Closing the requests would stop them too, but only at their next heartbeat.
function stopAll() {
  clearTimeout(weighing);
  search.stop();
  stopDownloads();
  stopPanels();
  if (!$("#cancel").hidden) cancelling = cancelling.then(() => ask("cancel", { tab })).catch(() => {});
}

function fail(message) {
  notify(message);
  setState("failed");
}

function hear(event) {
  if (event.rows) {
    if (store.weights && !event.weighted) {
      save({ weights: null });
      if (event.weighs) notify("The weights do not fit these objectives, so they were reset.");
    }
    setState("current");
    showComparison(event);
  } else if (event.faults) {
    showFaults(event.faults);
    setState("faulty");
  } else if (event.refusal) fail(event.refusal);
  else if (isCurrent()) return;
  else if (event.cancelled) setState("cancelled");
  else setWork(event.objective ? `Searching: ${objectiveName(event.objective) ?? "the compromise"}…` : "Searching…", event);
}

draft.addEventListener("edited", () => {
  stopAll();
  notify("");
  setState("searching");
});
draft.addEventListener("failed", ({ detail }) => fail(detail));
draft.addEventListener("checked", ({ detail }) => detail.faults.length && setState("faulty"));
draft.addEventListener("sound", () => {
  if (document.body.dataset.state === "searching") search.start("compare", { text: store.text, weights: store.weights }, hear, cancelling);
});
weights.addEventListener("moved", () => {
  clearTimeout(weighing);
  search.stop();
  stopPanels();
  setState("weighing");
  weighing = setTimeout(() => search.start("weigh", { comparison: comparisonId(), weights: store.weights }, hear, cancelling), PAUSE);
});

$("#cancel").onclick = () => {
  stopAll();
  if (isCurrent()) cancelPanel();
  setState(isCurrent() ? "current" : "cancelled");
  $(isCurrent() ? "#answer" : "#again").focus();
};
$("#again").onclick = () => {
  notify("");
  setState("searching");
  $("#cancel").focus();
  check();
};

setState("searching");
try {
  const start = await ask("start");
  fillMenus(start);
  if (store.text === null) save({ name: start.name, text: start.text, picked: start.picked, weights: start.weights });
  check();
} catch (error) {
  fail(error.message);
}
