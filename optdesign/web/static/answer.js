// The comparison on the page, its panels, and the pinned design.

import { ask, complaint, isLast, Search, tab } from "./api.js";
import { drawDesigns } from "./designs.js";
import { $, element, fragment, notify, tabs } from "./dom.js";
import { isCurrent, setWork } from "./status.js";
import { save, store } from "./store.js";
import { drawWeights } from "./weights.js";
import { inWords } from "./words.js";

const [panelSearch, pinSearch] = [new Search(), new Search()];
const PANEL_WORK = {
  curves: "Drawing the curves…",
  front: "Finding the front…",
  costs: "Searching without each constraint…",
  design: "Describing the design…",
};
const CANCELLED = "Cancelled. Choose this tab again to go on.";

let shown = null;
const finished = new Set(); // the panels that are whole, for this comparison

const labelOf = (row) => row.cells[0];
export const comparisonId = () => shown.id;
export const pickedDesign = () => ({ comparison: shown.id, row: shown.rows.map(labelOf).indexOf(store.picked) });

// For the name of a file.
export function pickedName() {
  const { n } = shown.rows[pickedDesign().row];
  return store.picked.replace(/[()]/g, "") + (n === null ? "" : `-n${n}`);
}

const choosePanel = tabs($("#panels"), (panel) => {
  save({ panel });
  if (isCurrent()) loadPanel();
});
choosePanel(store.panel);

// A table of shares reads faster when the larger ones are darker.
function shade(holder) {
  for (const cell of holder.querySelectorAll("td.number")) {
    const percent = Number(cell.textContent.replaceAll(",", "").match(/^([\d.]+)%$/)?.[1]);
    if (percent) cell.style.setProperty("--loss", Math.min(1, percent / 100) ** 0.7);
  }
}

// The views' advice names keys of the spec, and here these are the labels of fields.
function reword(holder, selector) {
  for (const each of holder.querySelectorAll(selector)) {
    for (const node of each.childNodes) if (node.nodeName === "WBR") node.replaceWith("");
    each.normalize();
    for (const node of each.childNodes) if (node.nodeType === Node.TEXT_NODE) node.data = inWords(node.data);
  }
}

function loadPanel() {
  const name = store.panel;
  const holder = document.getElementById(name);
  panelSearch.stop();
  setWork(null);
  if (name === "losses" || finished.has(name)) return;
  // The earlier pieces stay, faded, until new ones take their places, so that the page does not jump.
  for (const piece of holder.children) piece.classList.add("earlier");
  if (!holder.children.length) holder.append(element("p", { className: "earlier" }, PANEL_WORK[name]));
  setWork(PANEL_WORK[name]);
  panelSearch.start(name, name === "design" ? pickedDesign() : { comparison: shown.id }, (event) => {
    if (event.html || event.plot) {
      const piece = element("div", { className: event.plot ? "plot" : "" }, fragment(event.html ?? event.plot));
      reword(piece, ".warning");
      const earlier = holder.querySelector(".earlier");
      earlier ? earlier.replaceWith(piece) : holder.append(piece);
    }
    if ("progress" in event) setWork(PANEL_WORK[name], event);
    if (!isLast(event)) return;
    setWork(null);
    if (event.done) finished.add(name);
    endPanel(holder, event.done ? "" : (complaint(event) ?? CANCELLED));
  });
}

function endPanel(holder, words) {
  for (const piece of holder.querySelectorAll(".earlier")) piece.remove();
  if (words) holder.append(element("p", {}, words));
}

function pick(label, byPointer) {
  save({ picked: label });
  finished.delete("design");
  namePicked();
  choosePanel("design");
  const below = $("#panels").getBoundingClientRect().top > $("#answer").getBoundingClientRect().bottom - 150;
  if (byPointer && below) $("#panels").scrollIntoView({ block: "center", behavior: "smooth" });
}

function namePicked() {
  const { title } = shown.rows[pickedDesign().row];
  $("#tab-design").textContent = $("#download-subject").textContent = shown.weighs ? `Design: ${title}` : "The design";
}

async function pin(row) {
  if (!isCurrent()) return;
  const { id, rows } = shown;
  try {
    const { saved } = await ask("pin", { tab, comparison: id, row });
    const sizes = Object.fromEntries(rows.map((each) => [labelOf(each), each.n]));
    setPinned({ label: rows[row].title, n: rows[row].n, sizes, saved });
    $("#pinned button").focus();
  } catch (error) {
    notify(error.message);
  }
}

function setPinned(pinned) {
  save({ pinned });
  drawDesigns(shown, pick, pin);
  const holder = $("#pinned .blocks");
  pinSearch.stop();
  $("#pinned").hidden = !pinned;
  if (!pinned) return;
  $("#pinned h2").textContent = `Pinned: ${pinned.label}, with n = ${pinned.n.toLocaleString("en-GB")}`;
  holder.classList.add("earlier");
  pinSearch.start("pinned", { comparison: shown.id, saved: pinned.saved }, (event) => {
    if (!event.html && !complaint(event)) return;
    holder.replaceChildren(event.html ? fragment(event.html) : element("p", {}, complaint(event)));
    reword(holder, "p");
    holder.classList.remove("earlier");
  });
}
$("#pinned button").onclick = () => {
  setPinned(null);
  $("#designs :checked").focus();
};

export function stopPanels() {
  panelSearch.stop();
  pinSearch.stop();
}

export function cancelPanel() {
  if (store.panel !== "losses" && !finished.has(store.panel)) endPanel(document.getElementById(store.panel), CANCELLED);
}

export function showComparison(comparison) {
  shown = comparison;
  if (!shown.rows.map(labelOf).includes(store.picked)) save({ picked: labelOf(shown.rows[0]) });
  $("#title").textContent = shown.title || "The trial";
  document.title = [shown.title, "optdesign"].filter(Boolean).join(" · ");
  $("#setting").replaceChildren(fragment(shown.setting));
  $("#losses").replaceChildren(fragment(shown.losses));
  shade($("#losses"));
  reword($("#setting"), "th, td");
  reword($("#losses"), ".warning");
  $("#comparison").hidden = false;
  drawWeights(shown.parties);
  finished.clear();
  namePicked();
  setPinned(store.pinned);
  // With one objective there is nothing to weigh, and the design is the answer.
  const [wasAlone, alone] = [$("#tab-losses").hidden, !shown.weighs];
  $("#tab-losses").hidden = $("#tab-front").hidden = alone;
  choosePanel(alone ? (["curves", "costs"].includes(store.panel) ? store.panel : "design") : wasAlone ? "losses" : store.panel);
}
