"""From a JSON Schema and a value to the controls of a form. It knows no key of the spec."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from optdesign.errors import listed
from optdesign.spec.schema import Schema
from optdesign.web.choices import CHOICES
from optdesign.web.editing import as_written
from optdesign.web.messages import KeyPath
from optdesign.words import canonical, label_of


@dataclass(frozen=True)
class Option:
    """A choice, or a button. It sets the control's key, or `key` within it, to `toml`; None removes it."""

    label: str
    toml: str | None
    key: str | int | None = None
    help: str = ""


@dataclass
class Control:
    """`words` is always text, a `value` is a number or any other TOML, and a `list` of numbers needs no brackets."""

    path: KeyPath
    kind: Literal["group", "words", "formula", "value", "list", "choice", "choices"]
    label: str
    help: str = ""
    unit: str = ""
    bounds: str = ""
    value: str = ""
    default: str = ""
    required: bool = False
    known: bool = True  # false for a key that the spec has and should not
    whole: bool = False
    prominent: bool = False  # shown even while it is not set
    folded: bool = False
    options: list[Option] = field(default_factory=list)
    buttons: list[Option] = field(default_factory=list)
    controls: list["Control"] = field(default_factory=list)
    toml: str | None = None  # the value as the spec has it
    mathematics: str = ""  # HTML
    names: list[tuple[str, list[str]]] = field(default_factory=list)  # those that a formula may use, by kind
    can_be_renamed: bool = False

    def walk(self) -> Iterator["Control"]:
        yield self
        for each in self.controls:
            yield from each.walk()


def key_in(table: object, name: str) -> str:
    """The table's own spelling of a name."""
    keys = list(table) if isinstance(table, Mapping) and name not in table else []
    return next((key for key in keys if canonical(key) == canonical(name)), name)


def value_in(table: object, name: str) -> object:
    return table.get(key_in(table, name)) if isinstance(table, Mapping) else None


class FormBuilder:
    def __init__(self, definitions: Mapping[str, Schema]) -> None:
        self.definitions = definitions

    def resolved(self, schema: Schema) -> Schema:
        if "$ref" in schema:
            return self.resolved(self.definitions[schema["$ref"].rpartition("/")[2]])
        if len(parts := schema.get("allOf", ())) == 1 and "$ref" in parts[0]:
            return self.resolved(parts[0]) | {key: each for key, each in schema.items() if key != "allOf"}
        return schema

    def branches(self, schema: Schema) -> list[Schema]:
        schema = self.resolved(schema)
        inner = schema.get("anyOf") or schema.get("oneOf")
        return [branch for each in inner for branch in self.branches(each)] if inner else [schema]

    def control(self, path: KeyPath, schema: Schema, value: object, required: bool = False) -> Control:
        """Of a union, the branch that fits the value is shown, and a button carries its number to each other shape."""
        schema, branches = self.resolved(schema), self.branches(schema)
        label = schema.get("title") or label_of(str(path[-1]))
        made = Control(path, "value", label, schema.get("description", ""), schema.get("unit", ""), required=required)
        made.toml = None if value is None else as_written(value)
        tables = _tables(branches, value)
        lists = next((self.resolved(each["items"]) for each in branches if "items" in each), {})
        rows = _tables(self.branches(lists), None)
        single = [each for each in branches if "items" not in each and each.get("type") != "object"]
        is_list = isinstance(value, list) or (value is None and not single)
        number = _number_in(value)
        one_value = [Option("Give one value", number if any(not _choices(each) for each in single) else None)]
        if tables and (isinstance(value, Mapping) or (value is None and not single)):
            table = max(tables, key=lambda each: sum(value_in(value, key) is not None for key in each["properties"]))
            made.kind, made.controls = "group", self.keys_of(path, table, value)
            made.buttons = one_value if single else []
        elif rows and is_list:
            self._rows(made, lists, _first_value(rows[0]), value if isinstance(value, list) else [])
            made.buttons += one_value if single else []
        elif "enum" in lists and is_list:
            chosen = [as_written(each) for each in value] if isinstance(value, list) else []
            made.kind, made.value = "choices", json.dumps(chosen)
            made.options = _options(path, lists["enum"], chosen)
            made.buttons = [Option("Choose only one", chosen[0] if chosen else None)] if single else []
        else:
            _single(made, single, schema.get("default"), value)
            # Text that starts as a number does is no choice. It is a mistyped list, and stays where it can be mended.
            is_list |= made.kind == "choice" and bool(re.match(r'"[-+.\d[]', made.value))
            made.buttons = [Option(f"Give {_shape(each)}", self._holding(each, number)) for each in tables]
            if rows:
                made.buttons.append(Option("Give a list", f"[{self._holding(rows[0], number, str(path[-1]))}]"))
            elif "enum" in lists:
                made.buttons.append(Option("Choose several", f"[{made.toml or as_written(lists['enum'][0])}]"))
            elif lists and not is_list and (made.kind == "choice" or not any(map(_choices, single))):
                made.buttons.append(Option("Give a list", f"[{number or ''}]"))
            elif lists:
                made.kind, made.options = "list", []
                made.value = value if isinstance(value, str) else re.sub(r"^\[([-+.,e\d ]*)\]$", r"\1", made.value)
                made.buttons += [Option("Choose instead", None)] if any(map(_choices, single)) else []
                made.buttons += one_value if single and not made.buttons else []
        if made.kind == "group" and value is not None and not required:
            made.buttons.append(Option("Remove", None))
        return made

    def _holding(self, table: Schema, number: str | None, name: str = "") -> str:
        """A new table that starts from the number which it replaces."""
        if number is None:
            return _first_value(table)
        fields = table["properties"]
        for branch in (each for each in table.get("allOf", ()) if "if" in each):
            ((tag, kind),) = branch["if"]["properties"].items()
            if "mean" in branch["then"]["required"]:
                return f'{{ {tag} = "{kind["const"]}", mean = {number} }}'
        if "min" in fields and "max" in fields:
            return f"{{ min = {number}, max = {number} }}"
        return f"{{ {name if name in fields else next(iter(fields))} = {number} }}"

    def keys_of(self, path: KeyPath, schema: Schema, table: object) -> list[Control]:
        """The keys that apply, then any other that the table has."""
        fields, required = dict(schema["properties"]), list(schema.get("required", ()))
        if "else" in schema and any(value_in(table, key) is None for key in schema["if"]["required"]):
            required += schema["else"]["required"]
        for branch in (each for each in schema.get("allOf", ()) if "if" in each):
            ((tag, wanted),) = branch["if"]["properties"].items()
            if canonical(str(value_in(table, tag))) == wanted["const"]:
                own = schema["properties"] | branch["then"]["properties"]
                fields = {key: own[key] for key in branch["then"]["propertyNames"]["enum"]}
                required += branch["then"]["required"]
                for either in branch["then"].get("allOf", ()):
                    ways = [each["required"][0] for each in either["anyOf"]]
                    required.append(next((key for key in ways if value_in(table, key) is not None), ways[0]))
                break
            fields = {tag: fields[tag]}
        found = [
            self.control((*path, key_in(table, key)), each, value_in(table, key), key in required)
            for key, each in fields.items()
        ]
        for each in found:
            if each.kind == "choice" and each.help.startswith("One of "):  # the list itself says so
                each.help = ""
        shown = {each.path[-1] for each in found}
        others = table.items() if isinstance(table, Mapping) else ()
        return found + [self.unknown((*path, key), each) for key, each in others if key not in shown]

    def unknown(self, path: KeyPath, value: object) -> Control:
        made = self.control(path, {}, value)
        made.known = False
        return made

    def _rows(self, made: Control, row: Schema, new: str, rows: Sequence[object]) -> None:
        made.kind = "group"
        made.buttons = [Option("Add one", new, len(rows)) if rows else Option("Add one", f"[{new}]")]
        for place, each in enumerate(rows):
            title = f"{row.get('title', 'Number')} {place + 1}"
            made.controls.append(self.control((*made.path, place), row | {"title": title}, each))


def _number_in(value: object) -> str | None:
    """The number that best stands for a value of any shape, as TOML."""
    if isinstance(value, Mapping):
        value = [value.get("mean"), value.get("rate"), *value.values()]
    if isinstance(value, list):
        return next(filter(None, map(_number_in, value)), None)
    is_number = isinstance(value, int | float) or (isinstance(value, str) and value[:1].isdigit())
    return as_written(value) if is_number else None


def _tables(branches: Sequence[Schema], value: object) -> list[Schema]:
    """Those that a constant key tells apart count as one: the one that `value` names, with that key as a choice."""
    if len(tables := [each for each in branches if each.get("properties")]) < 2:
        return tables
    tags = [key for key in tables[0]["properties"] if all("const" in t["properties"].get(key, ()) for t in tables)]
    if not tags:
        return tables
    kinds = {each["properties"][tags[0]]["const"]: each for each in tables}
    table = kinds.get(canonical(str(value_in(value, tags[0]))), tables[0])
    choice = {tags[0]: {"enum": list(kinds)}}
    return [table | {"properties": choice | table["properties"] | choice}]


def _shape(table: Schema) -> str:
    labels = [each.get("title", label_of(key)).lower() for key, each in table["properties"].items()]
    return str(table.get("title", listed(labels, "and" if table.get("required") else "or"))).lower()


def _single(made: Control, branches: Sequence[Schema], default: object, value: object) -> None:
    types = {kind for each in branches for kind in _types(each)}
    offered = [_choices(each) for each in branches]
    made.value = str(value) if isinstance(value, str) else made.toml or ""
    made.default = "" if default is None else _shown(made.path, default)
    if branches and all(offered):
        made.kind, made.value = "choice", made.toml or ""
        made.options = _options(
            made.path, [each for choices in offered for each in choices], [made.toml] if made.toml else []
        )
    elif types == {"string"}:
        made.kind = "words"
    elif not branches:
        made.kind = "list"
    made.whole = "integer" in types
    not_negative = [each for each in branches if each.get("minimum", 0) >= 0]
    if any(1 in (each.get("maximum"), each.get("exclusiveMaximum")) for each in not_negative):
        made.bounds = "0\u00a0to\u00a01"


def _types(schema: Schema) -> list[str]:
    kind = schema.get("type", [])
    return [kind] if isinstance(kind, str) else kind


def _choices(schema: Schema) -> list[object]:
    if _types(schema) == ["boolean"]:
        return [True, False]
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _options(path: KeyPath, choices: Sequence[object], chosen: Sequence[str]) -> list[Option]:
    """What the spec has is among them, even if it is misspelt."""
    options = {as_written(each): _shown(path, each) for each in choices}
    return [Option(label, toml) for toml, label in (options | {x: x for x in chosen if x not in options}).items()]


def _shown(path: KeyPath, value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return CHOICES.get(canonical(".".join(map(str, path[-2:]))), {}).get(str(value), str(value).replace("_", " "))


def _first_value(table: Schema) -> str:
    """A table of the first kind, if there are several. Otherwise one blank key shows which table it is."""
    fields, required = table["properties"], table.get("required", [])
    kind = {key: fields[key]["enum"][0] for key in required if "enum" in fields[key]}
    return as_written(kind or dict.fromkeys(required[:1], ""))
