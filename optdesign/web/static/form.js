// Draws the controls that the server describes. Elements are kept between drafts, and so is the focus.

import { $, element, write } from "./dom.js";
import { caughtUp, rename, setKey } from "./draft.js";
import { fieldFor } from "./fields.js";
import { idOf, inWords, learnLabels, namedIn, wordFault } from "./words.js";

const LONG_VALUE = 9; // characters, beyond which a field takes the whole width

let drawn = new Map();
let typedIn; // the entry of `drawn` whose text has the focus
let count = 0;
let refocus = null; // the path whose button was pressed, and may now be gone

const inUse = (control) => control.required || control.toml !== null;
const isShown = (control) => inUse(control) || control.prominent;

function press(control, option) {
  const path = option.key === null ? control.path : [...control.path, option.key];
  refocus = path;
  setKey(path, option.toml);
}

function drawButtons(holder, control) {
  holder.control = control;
  const wanted = JSON.stringify([control.label, control.buttons.map(({ label }) => label)]);
  if (holder.dataset.drawn === wanted) return;
  holder.dataset.drawn = wanted;
  // A button carries the field's value into its new form, and that value may only just have been typed.
  const onclick = async (option) => {
    await caughtUp();
    press(holder.control, holder.control.buttons.find(({ label }) => label === option.label) ?? option);
  };
  const button = (option) =>
    element("button", { "aria-label": `${option.label}: ${control.label}`, onclick: () => onclick(option) }, option.label);
  holder.replaceChildren(...control.buttons.map(button));
}

function makeField(control) {
  const id = `field${(count += 1)}`;
  const [entry, show] = fieldFor(control);
  const input = entry.querySelector("input, select, textarea");
  input.id = id;
  input.name = control.path.join(".");
  input.setAttribute("aria-describedby", `${id}-faults ${id}-help`);
  const label = element("label", { htmlFor: control.kind === "choices" ? "" : id });
  const [help, faults] = ["help", "faults"].map((name) => element("div", { className: name, id: `${id}-${name}` }));
  const [buttons, mathematics] = ["buttons", "blocks"].map((className) => element("div", { className }));
  const names = element("div");
  const reference = control.kind === "formula" && element("details", { className: "names" }, element("summary", {}, "Names that it may use"), names);
  const node = element("div", { className: `field ${control.kind}` }, label, entry, faults, help, mathematics, reference, buttons);
  // A field that is emptied must not vanish under the cursor.
  node.addEventListener("focusin", () => node.classList.add("touched"));
  let described;
  const update = (fresh) => {
    show(fresh);
    if (described === JSON.stringify(fresh)) return;
    described = JSON.stringify(fresh);
    label.replaceChildren(fresh.label, fresh.unit && element("small", {}, ` (${fresh.unit})`));
    node.classList.toggle("long", fresh.value.length > LONG_VALUE && fresh.kind === "value");
    label.title = `In the spec and in formulas: ${fresh.path.at(-1)}`;
    help.replaceChildren(fresh.kind === "formula" ? fresh.help : inWords(fresh.help, fresh.path), fresh.bounds && ` (${fresh.bounds})`);
    names.replaceChildren(...fresh.names.map(([kind, all]) => element("p", {}, kind, element("code", {}, all.join(", ")))));
    mathematics.innerHTML = fresh.mathematics;
    drawButtons(buttons, fresh);
  };
  return { node, faults, input, update };
}

function nameField({ path, label }) {
  const input = element("input", { value: label, name: `name of ${path.at(-1)}`, id: `field${(count += 1)}`, autocomplete: "off" });
  input.onchange = () => {
    const key = input.value.toLowerCase().match(/[\p{L}\d]+/gu)?.join("_");
    input.value = label; // the group is drawn anew under a name that is accepted
    if (!key || key === path.at(-1)) return;
    refocus = [...path.slice(0, -1), key];
    rename(path, key);
  };
  return element("div", { className: "field" }, element("label", { htmlFor: input.id }, "Name"), element("div", { className: "entry" }, input));
}

function makeGroup(control) {
  const [help, faults, body, buttons] = ["help", "faults", "body", "buttons"].map((className) => element("div", { className }));
  const more = element("button", { className: "more", "aria-expanded": false });
  const offers = element("div");
  const adder = element("details", { className: "adder" }, element("summary", {}, "Add another"), offers);
  const summary = element("summary");
  const isTable = control.path.length === 1;
  const node = element("details", { className: isTable ? "table-of-spec" : "group" }, summary, help, faults, control.can_be_renamed && nameField(control), body);
  node.append(element("div", { className: "foot" }, more, adder, buttons));
  node.open = isTable ? inUse(control) : !control.folded;
  const nameMore = () => {
    const unused = control.controls.filter((each) => !isShown(each)).length;
    const all = node.classList.contains("all");
    write(more, all ? "Fewer settings" : `${unused} more setting${unused > 1 ? "s" : ""}`);
    more.setAttribute("aria-expanded", all);
    more.hidden = !unused;
  };
  more.onclick = () => {
    node.classList.toggle("all");
    nameMore();
  };
  const offer = (option) => {
    const onclick = () => {
      adder.open = false;
      press(control, option);
    };
    return element("button", { name: option.key, onclick }, option.label, element("small", {}, option.help));
  };
  let offered;
  const update = (fresh, next) => {
    if (inUse(fresh) && !inUse(control)) node.open = true;
    control = fresh;
    write(summary, control.label);
    write(help, inWords(control.help, control.path));
    if (offered !== JSON.stringify(control.options)) offers.replaceChildren(...control.options.map(offer));
    offered = JSON.stringify(control.options);
    adder.hidden = !control.options.length;
    drawButtons(buttons, control);
    drawAll(body, control.controls, next);
    nameMore();
  };
  return { node, faults, update };
}

function drawAll(holder, controls, next) {
  const nodes = controls.map((control) => {
    // Half a list may read as a choice, and half a range as a table. The field stays until the typing has ended.
    if (typedIn?.[1].id === idOf(control.path) && typedIn[1].kind !== control.kind) {
      next.set(...typedIn);
      return typedIn[1].node;
    }
    const key = JSON.stringify([control.path, control.kind, control.kind === "choices" && control.options]);
    const item = drawn.get(key) ?? (control.kind === "group" ? makeGroup : makeField)(control);
    next.set(key, Object.assign(item, { id: idOf(control.path), kind: control.kind }));
    item.update(control, next);
    item.node.classList.toggle("unused", !isShown(control) && control.path.length > 1);
    return item.node;
  });
  for (const old of [...holder.children]) if (!nodes.includes(old)) old.remove();
  // Moving an element would take the focus from it, so the others move round that one.
  const fixed = nodes.findIndex((node) => node.contains(document.activeElement));
  if (nodes.every((node, place) => holder.children[place] === node)) return;
  if (fixed < 0) return holder.replaceChildren(...nodes);
  nodes[fixed].before(...nodes.slice(0, fixed));
  nodes[fixed].after(...nodes.slice(fixed + 1));
}

function nearest(path) {
  for (let length = path.length; length > 0; length -= 1) {
    const id = idOf(path.slice(0, length));
    const item = [...drawn.values()].find((each) => each.id === id);
    if (item) return item;
  }
}

function unfold(item) {
  for (let node = item.node; node.id !== "controls"; node = node.parentElement) {
    node.classList.add("touched");
    if (node.tagName === "DETAILS") node.open = true;
  }
}

export function focusOn(path) {
  const item = nearest(path);
  if (!item) return false;
  unfold(item);
  const inputs = [...item.node.querySelectorAll("input, select, textarea")].filter((each) => each.checkVisibility());
  (inputs[0] ?? item.node.querySelector("summary")).focus();
  return true;
}

export const forgetForm = () => drawn.clear();

export const focusNext = (path) => (refocus = path);

export function drawForm(form) {
  $("#no-form").hidden = Boolean(form);
  $("#controls").hidden = !form;
  if (!form) return;
  learnLabels(form);
  const [next, focused] = [new Map(), document.activeElement];
  typedIn = [...drawn].find(([, { input }]) => input === focused && input.type === "text");
  drawAll($("#controls"), form.controls, next);
  drawn = next;
  if (refocus) focusOn(refocus);
  refocus = null;
}

export function placeFaults(faults) {
  for (const item of drawn.values()) {
    item.faults.replaceChildren();
    item.input?.removeAttribute("aria-invalid");
  }
  for (const fault of faults) {
    const { words, wanted } = wordFault(fault);
    for (const each of namedIn(words, fault.path)) unfold(nearest(each.path)); // it may be among the further settings
    place(nearest(fault.path), words);
    for (const each of wanted) place(nearest(each.path), each.words);
  }
}

function place(item, words) {
  if (!item || item.faults.textContent.includes(words)) return;
  item.faults.append(element("p", { className: "fault" }, words));
  item.input?.setAttribute("aria-invalid", true);
  unfold(item);
  if (item.input === document.activeElement) item.node.scrollIntoView({ block: "nearest" });
}
