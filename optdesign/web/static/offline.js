// Makes the form's edits in the spec's text when the server cannot. It changes only plain lines of `key = value`.

const IS_TOML = /^(?:[-+]?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[-+]?\d+)?|true|false|"(?:[^"\\]|\\.)*"|\[.*\]|\{.*\})$/i;
const LINE = /^(?:# )?([\w-]+) *= *("(?:[^"\\]|\\.)*"|[^#"'[{]*?|\[[^#]*\]|\{[^#]*\})( *#.*)?\r?$/;

const asValue = (toml) => (IS_TOML.test(toml) ? toml : JSON.stringify(toml));

// Returns whether it could.
function makeEdit(lines, { path, toml, renames }) {
  if (renames || !path.every((key) => typeof key === "string" && /^[\w-]+$/.test(key))) return false;
  const [table, key] = [path.slice(0, -1).join("."), path.at(-1)];
  const hasHeading = (name) => lines.some((line) => line.startsWith(`[${name}]`) || line.startsWith(`[${name}.`));
  if (hasHeading(path.join("."))) return false;
  if (path.length === 2 && !hasHeading(table) && !lines.some((line) => line.startsWith(table))) lines.push("", `[${table}]`);
  const start = lines.findIndex((line) => line.startsWith(`[${table}]`)) + 1;
  if (table && !start) return false;
  const from = table ? start : 0;
  const next = lines.findIndex((line, place) => place >= from && line.startsWith("["));
  const own = lines.slice(from, next < 0 ? undefined : next);
  const isSet = (line) => line.trimStart().match(/^["']?([\w-]+)/)?.[1] === key;
  const place = own.some(isSet) ? own.findIndex(isSet) : own.findIndex((line) => line.startsWith(`# ${key} =  #`));
  if (place < 0) {
    if (toml !== null) lines.splice(from, 0, `${key} = ${asValue(toml)}`);
    return true;
  }
  const match = own[place].match(LINE);
  if (match) lines[from + place] = (toml === null ? `# ${key} =` : `${key} = ${asValue(toml)}`) + (match[3] ?? "");
  return Boolean(match);
}

// `left` counts the edits that it could only note.
export function withEdits(text, edits) {
  const lines = text.split("\n");
  const left = edits.filter((edit) => !makeEdit(lines, edit));
  const note = ({ path, toml, renames }) => `# Not yet made: ${path.join(".")} ${renames ? `is renamed ${toml}` : toml === null ? "is removed" : `= ${toml}`}`;
  return { text: [...left.map(note), ...lines].join("\n"), left: left.length };
}
