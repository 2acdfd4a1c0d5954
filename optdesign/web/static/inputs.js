// The form and the TOML, kept in step, and the faults of both.

import { $, element, tabs } from "./dom.js";
import { draft, setText, undo } from "./draft.js";
import { drawForm, focusOn, forgetForm, placeFaults } from "./form.js";
import { save, store } from "./store.js";
import { wordFault } from "./words.js";

const text = $("#text");
const chooseEditor = tabs($("#editors"), (editor) => save({ editor }));

function showText() {
  if (text.value !== store.text) text.value = store.text ?? "";
  text.readOnly = store.edits.length > 0; // for the moment until the form's edits are in it
  $("#undo").disabled = !store.history.length;
}

function showInputs(shown) {
  $("#inputs").hidden = !shown;
  $("#toggle-inputs").setAttribute("aria-expanded", shown);
}

export function showForm() {
  showInputs(true);
  chooseEditor("form");
}

function goTo({ path, message }) {
  showInputs(true);
  if (store.editor === "form" && focusOn(wordFault({ path, message }).wanted[0]?.path ?? path)) return;
  chooseEditor("toml");
  text.focus();
  const line = Number(message.match(/^line (\d+)/)?.[1]);
  const end = (count) => text.value.split("\n").slice(0, count).join("\n").length;
  if (line) text.setSelectionRange(line > 1 ? end(line - 1) + 1 : 0, end(line));
}

export function showFaults(faults) {
  placeFaults(faults);
  $("#text-faults").replaceChildren(...faults.map((fault) => element("p", { className: "fault" }, fault.message)));
  text.setAttribute("aria-invalid", faults.length > 0);
  const item = (fault) => element("li", {}, element("button", { onclick: () => goTo(fault) }, store.editor === "form" ? wordFault(fault).words : fault.message));
  $("#faults ul").replaceChildren(...faults.map(item));
  $("#faults").hidden = !faults.length;
}

text.oninput = () => setText(text.value);
$("#undo").onclick = undo;
$("#toggle-inputs").onclick = () => showInputs($("#inputs").hidden);
draft.addEventListener("opened", forgetForm);
draft.addEventListener("edited", showText);
draft.addEventListener("checked", ({ detail }) => {
  showText();
  drawForm(detail.form);
  showFaults(detail.faults);
});
chooseEditor(store.editor);
showText();
