"""Checks one table against its model, and words each fault."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from optdesign.errors import SpecError, listed, suggest
from optdesign.fields import Table
from optdesign.words import canonical

T = TypeVar("T", bound=Table)


def shown(value: Any) -> str:
    """A value much as it was written."""
    text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def as_table(value: Any, place: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise SpecError(f"{place} must be a table of keys and values, and it is {shown(value)}.")
    return {str(key): item for key, item in value.items()}


def own_keys(value: Any, place: str) -> dict[str, Any]:
    """A table whose keys are all ours, each in its standard form."""
    table: dict[str, Any] = {}
    for key, item in as_table(value, place).items():
        if canonical(key) in table:
            raise SpecError(f"{place} sets {canonical(key)} twice. Remove one.")
        table[canonical(key)] = item
    return table


def validate(model: type[T], table: Mapping[str, Any], place: str) -> T:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise SpecError(*(f"{place} {_fault(model, each)}" for each in error.errors())) from None


def validate_kind(kinds: Mapping[str, type[T]], value: Any, place: str, tag: str = "type") -> tuple[T, dict[str, Any]]:
    """A table whose `tag` picks its model; also the table in its standard form."""
    table = own_keys(value, place)
    if tag not in table:
        raise SpecError(f"{place} needs {tag}: {listed(kinds, 'or')}.")
    kind = canonical(str(table.pop(tag)))
    if kind not in kinds:
        raise SpecError(f"{place} {tag} = {shown(kind)} is not known. {suggest(kind, kinds)}")
    checked = validate(kinds[kind], table, place)
    return checked, {tag: kind, **checked.model_dump(exclude_none=True)}


def _fault(model: type[Table], error: Any) -> str:
    key = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        return f"has no key {key}. {suggest(key, model.model_fields)}"
    if error["type"] == "missing":
        meaning = model.model_fields[key].description
        return f"needs {key}: {meaning[0].lower()}{meaning[1:]}." if meaning else f"needs {key}."
    if error["type"] == "value_error":
        return f"{key} = {shown(error['input'])} {error['ctx']['error']}"
    if error["type"] == "literal_error":
        return f"{key} = {shown(error['input'])} is not known. Use {error['ctx']['expected']}."
    wanted = "true or false" if error["type"].startswith("bool") else error["msg"].removeprefix("Input should be ")
    return f"{key} = {shown(error['input'])} must be {wanted}."
