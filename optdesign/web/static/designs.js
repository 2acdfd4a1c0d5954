// The table of each objective's best design, from which one is picked.

import { $, element } from "./dom.js";
import { store } from "./store.js";

let lengths = new Map(); // of the bars before, from which the new ones move

const signed = (change) => (change > 0 ? "+" : "−") + Math.abs(change).toLocaleString("en-GB");

function bar(label, n, longest) {
  const [fill, mark] = ["fill", "mark"].map((className) => element("span", { className }));
  const share = (size) => `${(100 * size) / longest}%`;
  fill.style.width = share(n ?? 0);
  const [before, now] = [lengths.get(label) ?? 0, (n ?? 0) / longest];
  if (now && now !== before && !matchMedia("(prefers-reduced-motion)").matches) {
    // A change of width would lay out the page at every frame.
    fill.animate({ scale: [`${before / now} 1`, "1 1"] }, { duration: 250, easing: "ease-out" });
  }
  lengths.set(label, now);
  mark.style.left = share(store.pinned?.n ?? 0);
  return element("td", { className: "bar" }, element("div", { "aria-hidden": true }, fill, store.pinned && mark));
}

function moved(label, n) {
  const before = store.pinned.sizes[label];
  return element("td", { className: n === before ? "" : "moved" }, n === null || before == null ? "" : n === before ? "same" : signed(n - before));
}

export function drawDesigns({ caption, header, rows, value_column: valueColumn }, onPick, onPin) {
  const longest = Math.max(1, store.pinned?.n ?? 0, ...rows.map((row) => row.n ?? 0));
  const heading = (words, className = "") => element("th", { scope: "col", className }, words);
  const head = element("tr", {}, heading(header[0]), heading("size of the trial", "bar"), ...header.slice(1).map((each) => heading(each)));
  head.append(...(store.pinned ? [heading("since pin")] : []), element("td"));
  const body = rows.map(({ cells: [label, ...figures], title, meaning, aim, unit, n, unproved }, row) => {
    const radio = element("input", { type: "radio", name: "picked", value: label, checked: label === store.picked });
    const note = [meaning, unproved && "The best found, and not proved best"].filter(Boolean).join(". ");
    const name = element("label", { title: aim }, radio, element("strong", {}, title), element("small", {}, note));
    const pin = element("button", { className: "pin", disabled: n === null, "aria-label": `Pin the design for ${title}` }, "Pin");
    const line = element("tr", {}, element("th", { scope: "row" }, name), bar(label, n, longest));
    const size = figures.indexOf(n?.toLocaleString("en-GB"));
    const cells = figures.map((figure, place) => element("td", { className: place === size ? "size" : "" }, figure));
    if (unit) cells[valueColumn - 1]?.append(element("small", { className: "unit" }, unit));
    line.append(...cells);
    if (store.pinned) line.append(moved(label, n));
    line.append(element("td", {}, pin));
    // A click anywhere in the row, and an arrow key too, ends as one click on its radio button.
    let byPointer = false;
    line.onpointerdown = () => (byPointer = true);
    line.onclick = ({ target }) => void (target.closest("label, button") || radio.click());
    radio.onclick = () => {
      onPick(label, byPointer);
      byPointer = false;
    };
    pin.onclick = () => onPin(row);
    return line;
  });
  $("#designs").replaceChildren(element("caption", {}, caption), element("thead", {}, head), element("tbody", {}, ...body));
}
