"""Reads and changes single values of a spec's text, and keeps its comments and order."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AbstractTable, InlineTable, Item

from optdesign.errors import SpecError
from optdesign.spec.reading.syntax import mend, parse_toml
from optdesign.web.messages import Edit, KeyPath


def document_of(text: str) -> tomlkit.TOMLDocument:
    spec = parse_toml(text)  # its faults name the line and the remedy
    for form in (str, mend):
        with suppress(TOMLKitError, ValueError):
            return tomlkit.parse(form(text))
    return tomlkit.parse(tomlkit.dumps(spec))


def edited(text: str, edits: Iterable[Edit]) -> str:
    for edit in edits:
        before, text = text, _edited(text, edit)
        for kept in _with_comment_kept(before, edit):
            with suppress(tomllib.TOMLDecodeError):
                if _meaning(tomllib.loads(kept)) == _meaning(tomllib.loads(text)):
                    text = kept
                    break
    return text


def _with_comment_kept(text: str, edit: Edit) -> Iterator[str]:
    """A cleared key with a comment stays as `# key =  # comment`, until a value fills that line again.

    Several tables may have such a key, so there is a text for each.
    """
    key = re.escape(str(edit.path[-1]))
    pattern = rf"^({key} *=) *[^#\n]*[^#\s]( +#.*)$" if edit.toml is None else rf"^# ({key} *=)( +#.*)$"
    for match in re.finditer(pattern, text, re.MULTILINE):
        start = f"# {match[1]}" if edit.toml is None else f"{match[1]} {as_written(_value(edit.toml))}"
        yield text[: match.start()] + start + text[match.start(2) :]


def _edited(text: str, edit: Edit) -> str:
    """Among dotted keys a new heading captures the lines below it, so the new text must prove to mean what is meant."""
    for headings in (True, False):
        document = document_of(text)
        with suppress(TOMLKitError, LookupError, TypeError, ValueError, AttributeError):
            intended = tomllib.loads(document.as_string())
            _apply(intended, edit, headings)
            _apply(document, edit, headings)
            if _meaning(tomllib.loads(document.as_string())) == _meaning(intended):
                return document.as_string()
    raise SpecError(f"The form cannot set {'.'.join(map(str, edit.path))}. Edit it as TOML.")


def _meaning(value: object) -> object:
    """Plain data to compare. Each value is text, since nan is not equal to itself."""
    if isinstance(value, Mapping):
        return {key: _meaning(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_meaning(each) for each in value]
    return repr(value.unwrap() if isinstance(value, Item) else value)


def _apply(spec: MutableMapping[Any, Any], edit: Edit, headings: bool) -> None:
    """To a document or to plain data. Without `headings`, each new table stays on its line."""
    *parents, key = edit.path
    holders = [spec]
    for depth, parent in enumerate(parents):
        holder = holders[-1]
        if isinstance(parent, str) and not isinstance(holder.get(parent), Mapping | list):
            if edit.toml is None:
                return
            holder[parent] = _empty_table(edit.path[: depth + 1], holder, headings)
        holders.append(holder[parent])
    holder = holders[-1]
    if edit.toml is None:
        if isinstance(key, int) or key in holder:
            del holder[key]
        if len(parents) == 1 and not holder:  # an empty [prior] is a fault, and no [prior] is not
            spec.pop(parents[0], None)
        elif parents and holder == {} and not headings:  # a table of dotted keys would vanish with its last
            holders[-2][parents[-1]] = tomlkit.inline_table()
    elif isinstance(holder, list) and key == len(holder):
        holder.append(_value(edit.toml))
    elif isinstance(value := _value(edit.toml), InlineTable):
        table = _empty_table(edit.path, holder, headings)
        table.update({name: _value(as_written(each)) for name, each in value.items()})  # each ends its own line
        if len(parents) == 1 and not isinstance(table, InlineTable):
            table.add(tomlkit.nl())  # before the next heading
        holder[key] = table
    else:
        holder[key] = value


def _empty_table(path: KeyPath, holder: object, headings: bool) -> AbstractTable:
    """The spec's tables and each objective get a heading, and whatever is deeper stays on its line."""
    has_heading = len(path) == 1 or (len(path) == 2 and path[0] == "objectives")
    if headings and has_heading and not isinstance(holder, InlineTable):
        return tomlkit.table(is_super_table=path == ("objectives",))
    return tomlkit.inline_table()


def _value(toml: str) -> Item:
    """Whatever is typed is kept, as text if need be, so that the spec's own check words the fault."""
    with suppress(TOMLKitError, ValueError, RecursionError):
        if list(parse_toml(f"value = {toml}")) == ["value"] and (value := tomlkit.value(toml)).as_string() == toml:
            return value
    return tomlkit.string(toml.strip())


def as_written(value: object) -> str:
    """The value in TOML, on one line. A number keeps its form, such as 2e6."""
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(key).as_string()} = {as_written(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_written, value))}]"
    return tomlkit.item(str(value) if isinstance(value, str) else value).as_string()
