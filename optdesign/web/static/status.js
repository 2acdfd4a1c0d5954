// The line that says what the page is doing, and whether the answer on it is current.

import { $, write } from "./dom.js";
import { progressInWords } from "./words.js";

const WORDS = {
  searching: "Searching…",
  weighing: "Moving the compromise…",
  current: "Up to date",
  faulty: "An input is missing or wrong",
  cancelled: "Search cancelled",
  failed: "No answer",
};

export const isCurrent = () => document.body.dataset.state === "current";

export function setState(state) {
  document.body.dataset.state = state;
  const stands = isCurrent() || state === "weighing"; // then only the compromise changes, and a slider may be held
  $("#outdated").hidden = stands || $("#comparison").hidden;
  $("#comparison").inert = !stands;
  $("#again").hidden = state !== "cancelled" && state !== "failed";
  for (const button of $("#downloads").children) button.disabled = !isCurrent();
  setWork(state === "searching" || state === "weighing" ? WORDS[state] : null);
}

// `words` name slow work that can be cancelled. With null, there is none.
export function setWork(words, { seconds, progress } = {}) {
  write($("#status-words"), words ?? WORDS[document.body.dataset.state]);
  $("#status-detail").textContent = seconds ? [`${seconds} s`, progressInWords(progress)].filter(Boolean).join(": ") : "";
  $("#status").classList.toggle("working", Boolean(words));
  $("#cancel").hidden = !words;
}
