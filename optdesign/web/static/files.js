// Opening a spec, and the downloads.

import { pickedDesign, pickedName } from "./answer.js";
import { ask, complaint, isLast, Search } from "./api.js";
import { $, element, notify } from "./dom.js";
import { check, openSpec, setKey } from "./draft.js";
import { focusNext } from "./form.js";
import { showForm } from "./inputs.js";
import { withEdits } from "./offline.js";
import { setWork } from "./status.js";
import { save, store } from "./store.js";

const downloading = new Map(); // searches, by the name of their file

export function stopDownloads() {
  for (const each of downloading.values()) each.stop();
  downloading.clear();
}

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
  const name = [store.name, !kind.startsWith("comparison") && pickedName(), kind].filter(Boolean).join("-");
  if (downloading.has(name)) return;
  setWork(work);
  downloading.set(name, new Search());
  downloading.get(name).start("download", { ...pickedDesign(), kind }, (event) => {
    if (event.file) offer(name, Uint8Array.from(atob(event.file), (each) => each.charCodeAt(0)));
    if (complaint(event)) notify(complaint(event));
    if (isLast(event)) downloading.delete(name);
    setWork(downloading.size ? work : null, event);
  });
}

export function fillMenus({ trials, examples, downloads }) {
  const begin = (text) => {
    $("#comparison").hidden = true; // another trial's answer would only mislead
    save({ pinned: null, panel: "design" });
    openSpec("trial", text);
    showForm();
    focusNext(["endpoint"]);
  };
  $("#endpoints").append(...trials.map(({ name, title, text }) => element("button", { name, onclick: () => begin(text) }, title)));
  const example = ({ name, title, text }) =>
    element("button", { name, onclick: () => openSpec(name, text) }, title, element("small", {}, name));
  for (const [group, members] of Map.groupBy(examples, (each) => each.group)) {
    $("#examples").append(element("details", { name: "examples" }, element("summary", {}, group), ...members.map(example)));
  }
  const file = ([kind, words]) => element("button", { name: kind, disabled: true, onclick: () => download(kind) }, words);
  $("#downloads").append(...downloads.map(file));
}

$("#download-spec").onclick = async () => {
  if (store.edits.length) await check();
  const { text, left } = withEdits(store.text, store.edits); // there are still some if the server has stopped
  if (left) notify("Some of your last edits are comments at the top of the file. Copy them into their places.");
  offer(`${store.name}.toml`, text);
};

$("#choose-file").onclick = () => $("#file").click();
$("#file").onchange = async ({ target }) => {
  const [file] = target.files;
  try {
    const route = /\.json$/i.test(file.name) ? "result" : "upload"; // a saved result may hold many draws
    const { text, picked, weights } = await ask(route, file);
    openSpec(file.name.replace(/\.[^.]*$/, ""), text, picked, weights);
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
