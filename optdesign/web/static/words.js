// The spec's messages name keys and tables. On the form they name the labels of its fields.

// A fault's path has each key in its standard form, and a control's has it as the spec does.
export const idOf = (path) => JSON.stringify(path.map((key) => String(key).toLowerCase().replace(/[\s_-]+/g, "_")));

const KEY = /\b[a-z][a-z\d]*(?:_[a-z\d]+)+\b|\b[a-z]+\d\b|\b(?:alpha|delta|sd|cv|icc)\b/g; // one that cannot be an ordinary word

let controls = [];
let byId = new Map();

export function learnLabels(form) {
  const walk = (control) => [control, ...control.controls.flatMap(walk)];
  controls = walk(form).slice(1);
  byId = new Map(controls.map((each) => [idOf(each.path), each]));
}

const at = (path) => byId.get(idOf(path));

// Advice may leave out the tables that it has just named.
const ending = (path) => at(path) ?? (path[1] && controls.find((each) => each.toml !== null && idOf(each.path.slice(-path.length)) === idOf(path)));

export const objectiveName = (label) => at(["objectives", label])?.label;

// The fields that a fault's words name, in the spec's tables or in the group at fault.
export function namedIn(words, path) {
  const fields = [...controls.filter((each) => each.path.length === 2), ...(at(path)?.controls ?? [])];
  return fields.filter((each) => words.includes(quoted(each)));
}

// A key of the same group, or of its first row, comes first, and then one of the same table.
function named(key, near) {
  const found = controls.filter((each) => each.path.at(-1) === key);
  return at([...near, key]) ?? at([...near, 0, key]) ?? found.find((each) => each.path[0] === near[0]) ?? found.find((each) => each.path.length === 2) ?? found[0];
}

const quoted = (control, otherwise) => (control ? `“${control.label}”` : otherwise);

function valueOf(control, toml) {
  return control?.options.find((option) => option.toml === toml)?.label ?? toml.replaceAll('"', "");
}

export const progressInWords = (text) => keysInWords(text.replace(/\w+/g, (word) => objectiveName(word) ?? word));

const choiceOf = (among, value) => among.flatMap((each) => each.options).find((option) => option.toml === `"${value}"`);

// A choice such as two_stage looks like a key.
const keysInWords = (text, near = []) => text.replace(KEY, (key) => quoted(named(key, near) ?? choiceOf(controls, key), key));

// The power is a constraint in the spec, and stands under Test on the form.
const underTest = (text) => `under [test]${/\b(?:max_|min_(?!power))/.test(text) ? " or [constraints]" : ""}`;

export function inWords(text, near = ending(text.match(/\b[a-z_]+(?:\.\w+)+/)?.[0].split(".") ?? [])?.path ?? []) {
  const setting = (whole, table, key, value) => {
    const control = named(key, table ? [table] : near);
    return control ? `${quoted(control)} = ${valueOf(control, value)}` : whole;
  };
  const plain = text
    .replace(/\[(\{ \w+ = .*? \})\]/g, (_, rows) => rows.replaceAll("}, {", "}, then {"))
    .replace(/under \[constraints\]/, (whole) => (text.includes("min_power") ? underTest(text) : whole))
    .replace(/\{ (\w+ = [^{}]*) \}/g, (_, pairs) => pairs.replaceAll(" = ", " "))
    .replace(/\bfamily (\w+)/g, (whole, family) => quoted(choiceOf(controls, family), whole))
    .replace(/(?:\[(\w+)\] )?\b(\w+) = ("[^"]*"(?: or "[^"]*")?|\[[^\]]*\]|[-\w.%]*[\w%])/g, setting)
    .replace(/\[([a-z_][\w.]*)\]|\b([a-z_]+(?:\.\w+)+)/g, (whole, table, path) => quoted(ending((table ?? path).split(".")), whole));
  const chosen = plain.replace(/"(\w+)"/g, (whole, value) => (at(near) && choiceOf([at(near)], value)?.label) ?? whole);
  return keysInWords(chosen, near).replace(/\[([-\d][-\d., ]*)\]/g, "$1"); // a field takes a list without brackets
}

// In place of a list of all that the TOML may hold.
function notKnown({ kind, controls: fields }) {
  if (kind === "choice") return "is not one of its choices.";
  if (kind === "group") return `needs exactly one of ${fields.map((each) => quoted(each)).join(", ")}.`;
}

// `wanted` are the empty parameters that the fault asks for, each with the words to put beside it.
export function wordFault({ path, message }) {
  const [, table = "", advice] = message.match(/^(?:\[([^\]]*)\] )?(.*)$/s);
  const [own, holder] = [at(path), at(table.split("."))];
  const key = path.at(-1);
  // Where a number must become a table, the form has a link for that.
  const links = own?.buttons.filter(({ toml }) => toml?.startsWith("{")) ?? [];
  const rest = links.length === 1 ? advice.replace(/Write (\w+) = \{.*/, (whole, name) => (name === key ? `Choose ${quoted(links[0])}.` : whole)) : advice;
  if (own && [":", "."].some((mark) => rest.startsWith(`needs ${key}${mark} `))) return { words: `${quoted(own)} is needed.`, wanted: [] };
  const inner = own && at([...path, rest.match(/needs (\w+): /)?.[1]]);
  if (inner) return { words: `${own.label}: ${quoted(inner)} is needed.`, wanted: [] };
  if (own && rest.includes("is not a registered objective")) return { words: `${own.label} needs a choice of objective, or a formula.`, wanted: [] };
  for (const row of own?.controls.filter((each) => typeof each.path.at(-1) === "number") ?? []) {
    const blank = row.controls.find((each) => each.required && [null, '""'].includes(each.toml));
    if (blank) return { words: `${own.label}: ${row.label} needs ${quoted(blank)}.`, wanted: [{ path: blank.path, words: "This is needed." }] };
  }
  if (own?.kind === "list" && own.toml?.startsWith('"')) return { words: `${own.label}: ${own.toml} is not a list of numbers with commas between.`, wanted: [] };
  if (own && rest.startsWith(`${key} = `)) {
    const after = rest
      .slice(key.length + 3)
      .replace(/^(?:\[?\{.*?(?:\}\]?|\.\.\.)|\[\]) (?=[a-z])/, "") // its own fields show a table
      .replace(/^is not like .*?: /, "")
      .replace(/is not known\. Use .*/, (whole) => notKnown(own) ?? whole);
    // A formula's own names are what was typed.
    return { words: `${own.label}: ${own.kind === "formula" ? after : inWords(after, path)}`, wanted: [] };
  }
  if (path[0] === "objectives" && holder && rest.startsWith("needs ")) return wanting(holder, rest);
  const [, name] = rest.match(/the unknown name (\w+)/) ?? rest.match(/uses (\w+), which is not known/) ?? [];
  const unknown = at(["parameters", name]);
  if (unknown && holder) return wanting(holder, `needs ${unknown.path[1]}.`);
  if (own?.kind === "formula") return { words: `${holder?.label ?? own.label}: ${rest}`, wanted: [] };
  const labelled = own && key !== "family" && rest.startsWith(`${key} `) ? own.label + rest.slice(key.length) : rest;
  const inChoices = (advice) => advice.replace(/\w+/g, (word) => quoted(own && choiceOf([own], word), word));
  const inLabels = (needs) => needs.replace(/\w+/g, (word) => quoted(at([table, word]), word));
  const words = inWords(labelled.replace(/\bUse [\w, ]*/, inChoices).replace(/(?<=\bneeds )\w+(?: or \w+)?,/, inLabels), path);
  return { words: holder && labelled === rest ? `${holder.label}${/^(needs|has|is|takes) /.test(rest) ? "" : ":"} ${words}` : words, wanted: [] };
}

function wanting(objective, sentence) {
  const wanted = [];
  const bare = sentence.replace(/ \((?:[^()]|\([^()]*\))*\)/g, "").replace(/,? under \[parameters\]/, "");
  const words = `${objective.path[0] === "objectives" ? "An objective" : "A formula"} needs this${bare.includes(" or ") ? ", or what stands in for it" : ""}.`;
  const needs = bare.replace(/(?:under )?\[\w+\]|\w+/g, (word) => {
    const parameter = at(["parameters", word]);
    if (parameter?.toml === null) wanted.push({ path: parameter.path, words });
    return quoted(parameter, inWords(word));
  });
  return { words: `${objective.label} ${needs}`, wanted };
}
