"""Gives an objective another label, in its heading and wherever the spec refers to it."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress

from optdesign.errors import SpecError
from optdesign.formula.symbols import OUTCOMES, RESERVED
from optdesign.spec.reading.read import leaves
from optdesign.web.editing import as_written, document_of, edited
from optdesign.web.messages import Edit, KeyPath

TABLES = ("objectives", "parameters", "constraints")  # those that can refer to an objective
DEFINITIONS = {"use", "maximise", "minimise", "maximize", "minimize", "compromise"}


def renamed(text: str, old: str, new: str) -> str:
    text = document_of(text).as_string()
    spec = tomllib.loads(text)
    objectives = spec.get("objectives")
    if not isinstance(objectives, Mapping) or not isinstance(objectives.get(old), Mapping) or not new.isidentifier():
        raise SpecError("An objective's name starts with a letter, and has only letters, digits and spaces.")
    shared = {key for keys, _ in leaves({name: spec.get(name) for name in TABLES}) for key in keys[1:2]}
    if new in {*objectives, *shared, *RESERVED, *OUTCOMES}:
        raise SpecError(f"The name {new} already has a meaning, so the objective keeps its own. Choose another.")
    edits = [edit for name in TABLES for edit in _references((name,), spec.get(name), old, new)]
    if not DEFINITIONS & objectives[old].keys():  # the label was all that named it
        edits.append(Edit(path=("objectives", old, "use"), toml=json.dumps(old)))
    text = edited(text, edits)
    wanted = tomllib.loads(text)
    wanted["objectives"][new] = wanted["objectives"].pop(old)
    key = json.dumps(new, ensure_ascii=False) if not new.isascii() else new
    for start in (r"objectives\.", r"(?m:^)", r"[{,] *"):
        changed = re.sub(rf'({start})"?{re.escape(old)}\b"?', rf"\g<1>{key}", text)
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(changed) == wanted:
                return changed
    raise SpecError(f"The form cannot rename {old}. Edit it as TOML.")


def _references(path: KeyPath, value: object, old: str, new: str) -> Iterator[Edit]:
    if isinstance(value, Mapping):
        keys = {f"min_{old}": f"min_{new}", f"max_{old}": f"max_{new}"} if path[-1] == "constraints" else {}
        keys |= {old: new} if path[-1] == "compromise" else {}
        for key, each in value.items():
            if key in keys:
                yield Edit(path=(*path, keys[key]), toml=as_written(each))
                yield Edit(path=(*path, key), toml=None)
            elif key not in ("use", "distribution", "prior"):
                yield from _references((*path, key), each, old, new)
    elif isinstance(value, list):
        for place, each in enumerate(value):
            yield from _references((*path, place), each, old, new)
    elif isinstance(value, str) and path[:-1] != ("objectives", old):  # in its own formula the name is another's
        changed = re.sub(rf"\b{re.escape(old)}\b", new, value)
        if changed != value:
            yield Edit(path=path, toml=as_written(changed))
