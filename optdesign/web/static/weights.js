// A slider for each objective's weight in the compromise.

import { $, element } from "./dom.js";
import { save, store } from "./store.js";

// Sends `moved` once the store has the new weights.
export const weights = new EventTarget();

const STEPS = 100;

let drawn = null;
let current = {};

function move(changed) {
  save({ weights: changed });
  weights.dispatchEvent(new Event("moved"));
}

const inFigures = (weight) => String(Number((STEPS * weight).toPrecision(2)));

function slider({ label, title }) {
  const input = element("input", { type: "range", min: 0, max: STEPS, name: label });
  const output = element("output");
  input.oninput = () => {
    const changed = { ...current, [label]: input.value / STEPS };
    if (!Object.values(changed).some(Boolean)) input.value = STEPS * (changed[label] = 1 / STEPS); // one must count
    output.value = input.value;
    move((current = changed));
  };
  return element("label", {}, element("span", {}, title), input, output, element("small"));
}

export function drawWeights(parties) {
  $("#weights").hidden = parties.length < 2;
  // The sliders are kept, since one of them may be held.
  const wanted = JSON.stringify(parties.map(({ label, title }) => [label, title]));
  if (drawn !== wanted) $("#sliders").replaceChildren(...parties.map(slider));
  drawn = wanted;
  current = Object.fromEntries(parties.map(({ label, weight, lost }) => [label, lost === null ? 0 : (store.weights?.[label] ?? (store.weights ? 1 : weight))]));
  parties.forEach(({ label, lost }, place) => {
    const [, input, output, note] = $("#sliders").children[place].children;
    input.value = STEPS * current[label];
    input.disabled = lost === null;
    output.value = inFigures(current[label]);
    note.textContent = lost === null ? "no gain to weigh" : `loses ${lost}`;
  });
  $("#unweigh").disabled = !store.weights;
}

$("#unweigh").onclick = () => move(null);
