"""From a file, and settings on the command line, to a mapping."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from optdesign import limits
from optdesign.errors import SpecError


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise SpecError(f"cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise SpecError(f"is larger than {limits.FILE_BYTES:,} bytes, which is the limit.")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise SpecError("is not UTF-8 text. Save it as UTF-8.") from None


def read_spec(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"is not valid TOML: {error}.") from None


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise SpecError(f"--set {setting} is not KEY=VALUE. Write, for example, --set constraints.max_n=100.")
        parsed[key.strip()] = parse_value(text)
    return parsed


def apply_settings(spec: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `spec` with each dotted key set. A value of None removes its key."""
    spec = dict(spec)
    for path, value in settings.items():
        *parents, key = path.split(".")
        table = spec
        for parent in parents:
            inner = table.get(parent, {})
            if not isinstance(inner, Mapping):
                raise SpecError(f"cannot set {path}, since {parent} is a value and not a table.")
            table[parent] = dict(inner)
            table = table[parent]
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    return spec
