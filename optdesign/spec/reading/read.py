"""From a file, and settings on the command line, to a mapping."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from optdesign import limits
from optdesign.errors import Fault, Faults, ResultWarning, SpecError, located, shorten
from optdesign.spec.reading.syntax import parse_json, parse_toml, parse_value, too_deep
from optdesign.spec.reading.text import decode, read_bytes
from optdesign.spec.validate import own_keys
from optdesign.words import canonical

__all__ = ["apply_settings", "parse_settings", "parse_value", "read_spec"]

SYNONYMS = {"max_sample_size": "max_n", "min_sample_size": "min_n"}  # under [constraints]
FOREIGN_LETTER = re.compile(r"(?![\0-\x7f])[\w\ufffd]")
OBJECTIVE_KEYS = ("use", "maximise", "minimise", "constraints")


class SpecFile(dict[str, Any]):
    """A spec as read, with what was guessed in reading it."""

    warnings: tuple[ResultWarning, ...] = ()


def read_spec(path: Path) -> SpecFile:
    """A spec, or a saved result: no TOML starts with a brace."""
    text, code_page = decode(read_bytes(path))
    if text.lstrip().startswith("{"):
        return SpecFile(parse_json(text))
    try:
        spec = SpecFile(parse_toml(text))
    except SpecError as error:
        if not code_page:
            raise
        cause = f"is not Unicode, and was read as {code_page}. If its text looks wrong, save it as UTF-8."
        raise SpecError(*error.faults, cause) from None
    if not spec:
        raise SpecError("is empty. Run `optdesign examples` for specs to start from.")
    words = (word for keys, value in leaves(spec) for word in (*keys, value) if isinstance(word, str))
    if code_page and (doubtful := next((word for word in words if FOREIGN_LETTER.search(word)), None)):
        advice = f'If "{shorten(doubtful)}" looks wrong, save it as UTF-8.'
        spec.warnings = (
            ResultWarning("encoding_guessed", f"The file is not Unicode, and was read as {code_page}. {advice}"),
        )
    return spec


def leaves(value: Any, keys: tuple[str, ...] = (), depth: int = 0) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each single value and empty table, with the keys that lead to it."""
    if depth > limits.TABLE_DEPTH:
        raise too_deep()
    if isinstance(value, str | int | float) or not isinstance(value, list | tuple | Mapping) or len(value) == 0:
        yield keys, value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from leaves(item, (*keys, str(key)), depth + 1)
    else:
        for item in value:
            yield from leaves(item, keys, depth + 1)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    faults, parsed = Faults(), {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        with faults.gather(), located(f"--set {shorten(setting)}"):
            if not (equals and key.strip()):
                raise SpecError("is not KEY=VALUE. Write, for example, --set constraints.max_n=100.")
            parsed[key.strip()] = parse_value(text)
    faults.raise_any()
    return parsed


def split_path(path: str) -> list[str]:
    """The keys of a dotted path. One with a dot in it stands in quotes."""
    keys = [key.strip().strip('"') for key in re.split(r'\.(?=(?:[^"]*"[^"]*")*[^"]*$)', str(path)[:1000])]
    if not all(keys):
        raise SpecError(f"cannot set {shorten(str(path))}. Name a table and a key, as in constraints.max_n.")
    return keys


def apply_settings(spec: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `spec` with each dotted key set, however either spells it. A value of None removes its key.

    A place from 1 names one entry of a list, as in "endpoint.delta.2".
    """
    if not isinstance(settings, Mapping):
        raise SpecError('settings maps dotted keys to values, as in {"endpoint.p1": 0.45}.')
    spec = own_keys(spec, "The spec")
    for path, value in settings.items():
        keys, table = split_path(path), spec
        parents = enumerate(keys[:-1])
        for depth, parent in parents:
            parent = key_in(table, parent, keys[:depth]) if depth else canonical(parent)
            inner = table.get(parent, {})
            if is_rows(inner) and depth + 2 < len(keys) and keys[depth + 1] in map(str, range(1, len(inner) + 1)):
                table[parent] = rows = [dict(row) for row in inner]
                table = rows[int(next(parents)[1]) - 1]
                continue
            if isinstance(inner, list | tuple) and keys[depth + 1 :] in ([str(at + 1)] for at in range(len(inner))):
                table[parent] = [value if at == int(keys[-1]) else each for at, each in enumerate(inner, 1)]
                break
            if not isinstance(inner, Mapping):
                message = f"cannot set {path}, since {parent} is a value and not a table. Set {parent} whole."
                if is_rows(inner):
                    message = f"cannot set {path}. After {parent} give a place from 1 to {len(inner)}, and then a key."
                raise SpecError(Fault(message, (*keys[:depth], parent)))
            table[parent] = dict(inner)
            table = table[parent]
        else:
            key = key_in(table, keys[-1], keys[:-1])
            if value is None:
                table.pop(key, None)
            else:
                table[key] = value
    return spec


def is_rows(value: object) -> bool:
    """Whether it is a list of tables. A dotted path names one by its place, from 1."""
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(row, Mapping) for row in value)


def key_in(table: Mapping[str, Any], key: str, parents: list[str]) -> str:
    """The key of `table` that means the same as `key`, or else `key` itself."""
    if key in table:
        return key
    above = [canonical(parent) for parent in parents]
    in_objective = len(above) == 2 and above[0] == "objectives"
    if above == ["parameters"] or (in_objective and canonical(key) not in OBJECTIVE_KEYS):
        return key  # the name of a parameter
    synonyms = SYNONYMS if above[-1:] == ["constraints"] else {}

    def meaning(name: str) -> str:
        return synonyms.get(canonical(name), canonical(name))

    return next((known for known in table if meaning(str(known)) == meaning(key)), key)
