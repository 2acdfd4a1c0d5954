// The input of one control. Each maker returns its element and the function that shows the spec's value in it.

import { element } from "./dom.js";
import { setKey } from "./draft.js";

const WIDE_CHOICE = 16; // characters, beyond which a list of choices takes the whole width
const NUMBER = /^([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)( ?%)?$/i;
const NUMBERS = /^[-+.\d][-+.,e%\d\s]*$/i;

// One in the second significant digit, so that 0.3 goes to 0.31 and 20000 to 21000.
function stepped(text, direction, whole) {
  const [, digits, percent = ""] = text.match(NUMBER);
  const value = Number(digits);
  const towardsZero = value * direction < 0;
  const power = value ? Math.floor(Math.log10(Math.abs(value) * (towardsZero ? 0.999 : 1))) - 1 : -2;
  return Number((value + direction * (whole ? 1 : 10 ** power)).toPrecision(12)) + percent;
}

function asToml({ kind, known, required }, typed) {
  if (kind === "words" || kind === "formula") return typed || (kind === "formula" && required) ? JSON.stringify(typed) : null;
  const text = typed.trim();
  // Outside a list, "0,25" may be a decimal comma, so there it takes a space to separate numbers.
  const isList = kind === "list" && known ? NUMBERS.test(text) : NUMBERS.test(text) && text.includes(", ");
  return isList ? `[${text}]` : text || null;
}

function typedField(control) {
  const input = element(control.kind === "formula" ? "textarea" : "input", { autocomplete: "off", spellcheck: false });
  input.setAttribute("autocapitalize", "off");
  let typed = false;
  input.oninput = () => {
    typed = true;
    setKey(control.path, asToml(control, input.value), true);
  };
  const current = () => input.value.trim() || control.default;
  const steps = () => control.kind === "value" && NUMBER.test(current());
  const step = (direction) => {
    if (!steps()) return;
    input.value = stepped(current(), direction, control.whole);
    input.oninput();
  };
  // The arrow keys do the same, so the buttons need no stop of their own in the tab order.
  const buttons = [["−", "Lower", -1], ["+", "Raise", 1]].map(([sign, verb, direction]) =>
    element("button", { tabIndex: -1, "aria-label": `${verb} ${control.label}`, onclick: () => step(direction) }, sign),
  );
  input.onkeydown = (event) => {
    const direction = { ArrowDown: -1, ArrowUp: 1 }[event.key];
    if (!direction || !steps()) return;
    event.preventDefault();
    step(direction);
  };
  const show = (fresh) => {
    control = fresh;
    input.placeholder = control.default || (control.kind === "list" ? "numbers, with commas between" : "");
    // While it has the focus, "0." or a last space must stay as it is typed.
    if (document.activeElement !== input || !typed) input.value = control.value;
    typed = false;
    for (const button of buttons) button.disabled = !steps();
  };
  return [element("div", { className: "entry" }, input, ...(control.kind === "value" ? buttons : [])), show];
}

function choiceField({ path }) {
  const select = element("select", { onchange: () => setKey(path, select.value || null) });
  let listed;
  const show = (control) => {
    const unset = control.default ? `${control.default} (default)` : control.required ? "choose" : "not set";
    const options = [...(control.required && control.value ? [] : [{ label: unset, toml: "" }]), ...control.options];
    if (listed !== JSON.stringify(options)) select.replaceChildren(...options.map(({ label, toml }) => new Option(label, toml)));
    listed = JSON.stringify(options);
    select.value = control.value;
    select.classList.toggle("wide", options.some(({ label }) => label.length > WIDE_CHOICE));
  };
  return [element("div", { className: "entry" }, select), show];
}

function choicesField({ path, label, options }) {
  const boxes = options.map((option) => element("input", { type: "checkbox", value: option.toml }));
  const labels = boxes.map((box, place) => element("label", {}, box, options[place].label));
  const onchange = () => setKey(path, `[${boxes.filter((box) => box.checked).map((box) => box.value).join(", ")}]`);
  const show = (control) => boxes.forEach((box) => (box.checked = JSON.parse(control.value).includes(box.value)));
  return [element("div", { className: "entry several", role: "group", "aria-label": label, onchange }, ...labels), show];
}

export const fieldFor = (control) => (({ choice: choiceField, choices: choicesField })[control.kind] ?? typedField)(control);
