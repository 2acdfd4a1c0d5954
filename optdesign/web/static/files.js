// Opening a spec, and the downloads.

import { pickedDesign } from "./answer.js";
import { ask, complaint, isLast, Search } from "./api.js";
import { $, element, notify } from "./dom.js";
import { check, openSpec, setKey } from "./draft.js";
import { setWork } from "./status.js";
import { store } from "./store.js";

export const downloadSearch = new Search();

const menus = [...document.querySelectorAll(".menu")];

function close(menu) {
  if (menu.contains(document.activeElement)) menu.querySelector("summary").focus();
  menu.open = false;
}

function offer(name, content) {
  const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function download(kind) {
  const work = "Writing the file…";
  setWork(work);
  downloadSearch.start("download", { ...pickedDesign(), kind }, (event) => {
    if (event.file) offer(`${store.name}-${kind}`, Uint8Array.from(atob(event.file), (each) => each.charCodeAt(0)));
    if (complaint(event)) notify(complaint(event));
    setWork(isLast(event) ? null : work, event);
  });
}

export function fillMenus({ examples, downloads }) {
  const example = ({ name, title, text }) =>
    element("button", { name, onclick: () => openSpec(name, text) }, title, element("small", {}, name));
  $("#examples").append(...examples.map(example));
  const file = ([kind, words]) => element("button", { name: kind, disabled: true, onclick: () => download(kind) }, words);
  $("#downloads").append(...downloads.map(file));
}

$("#download-spec").onclick = async () => {
  if (store.edits.length) await check();
  offer(`${store.name}.toml`, store.text);
};

$("#choose-file").onclick = () => $("#file").click();
$("#file").onchange = async ({ target }) => {
  const [file] = target.files;
  try {
    const route = /\.json$/i.test(file.name) ? "result" : "upload"; // a saved result may hold many draws
    openSpec(file.name.replace(/\.[^.]*$/, ""), (await ask(route, file)).text);
  } catch (error) {
    notify(error.message);
  }
  target.value = "";
};

$("#choose-draws").onclick = () => $("#draws").click();
$("#draws").onchange = async ({ target }) => {
  const [file] = target.files;
  try {
    await ask(`draws?name=${encodeURIComponent(file.name)}`, file);
    setKey(["prior", "type"], '"draws"');
    setKey(["prior", "file"], JSON.stringify(file.name));
  } catch (error) {
    notify(error.message);
  }
  target.value = "";
};

document.addEventListener("click", ({ target }) => {
  for (const menu of menus) if (!menu.contains(target) || target.closest("button")) close(menu);
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && menus.forEach(close));
