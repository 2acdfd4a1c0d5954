"""Checks one table against its model, and words each fault."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import ValidationError

from optdesign.errors import Fault, SpecError, fault_at, listed, path_of, shorten
from optdesign.fields import Table, fault_words, shown
from optdesign.spec.key_hints import advice
from optdesign.words import canonical

T = TypeVar("T", bound=Table)
STAND_IN = 0.5  # a valid rate, ratio or dispersion, until the real one is worked out


def as_table(value: object, place: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise SpecError(f"{place} must be a table of keys and values, and it is {shown(value)}.")
    return {str(key): item for key, item in value.items()}


def own_keys(value: object, place: str) -> dict[str, Any]:
    """A table whose keys are all ours, each in its standard form."""
    table: dict[str, Any] = {}
    for key, item in as_table(value, place).items():
        name = canonical(key)
        if name in table:  # [objectives.a] and [Objectives.b] are one table
            first = table[name]
            if not (isinstance(first, Mapping) and isinstance(item, Mapping) and first.keys().isdisjoint(item)):
                raise SpecError(fault_at(place, name, f"sets {shorten(name)} twice. Remove one."))
            item = {**first, **item}
        table[name] = item
    return table


def validate(model: type[T], table: Mapping[str, Any], place: str, others: Mapping[str, str] | None = None) -> T:
    """`others` explains keys that another kind of the same table has."""

    def advise(key: str, value: object) -> str:
        return (others or {}).get(key) or advice(key, value, place, model.model_fields)

    stand_ins = dict.fromkeys(_restated_keys(model, table, place), STAND_IN)
    try:
        checked = model.model_validate({**table, **stand_ins})
    except ValidationError as error:
        faults = [
            Fault(f"{place} {fault_words(model, each, advise)}", (*path_of(place), *map(str, each["loc"][:1])))
            for each in error.errors()
        ]
        raise SpecError(*faults) from None
    for key, restated in checked.restated.items():
        try:
            value = restated.to_standard(checked, restated.given(checked))
            checked = model.model_validate({**table, **stand_ins, key: value})
        except ValueError as error:
            is_impossible = isinstance(error, ValidationError)
            fault = f"gives {key} = {value:.6g}, which is not possible. Check it." if is_impossible else error
            raise SpecError(
                fault_at(place, restated.key, f"{restated.key} = {shown(table[restated.key])} {fault}")
            ) from None
        stand_ins[key] = value
    return checked


def _restated_keys(model: type[Table], table: Mapping[str, Any], place: str) -> list[str]:
    """The keys that the table gives in other terms. Each may be said in one way only."""
    ways: dict[str, list[str]] = {}
    for each in model.restatements:
        if table.get(each.key) is not None:
            ways.setdefault(each.standard_key, []).append(each.key)
    for key, others in ways.items():
        is_given = key in table and table[key] != model.model_fields[key].default
        given = [key, *others] if is_given else others
        if len(given) > 1:
            raise SpecError(fault_at(place, given[-1], f"gives {listed(given)}, which say the same thing. Keep one."))
    return list(ways)


def validate_kind(
    kinds: Mapping[str, type[T]], value: object, place: str, tag: str = "type"
) -> tuple[T, dict[str, Any]]:
    """A table whose `tag` picks its model; also the table in its standard form."""
    table = own_keys(value, place)
    if tag not in table:
        near = get_close_matches(tag, [key[:100] for key in table], n=1)
        hint = f" Is {near[0]} a slip for it?" if near else ""
        raise SpecError(fault_at(place, tag, f"needs {tag}: {listed(kinds, 'or')}.{hint}"))
    given = table.pop(tag)
    if not isinstance(given, str) or (kind := canonical(given)) not in kinds:
        raise SpecError(fault_at(place, tag, f"{tag} = {shown(given)} is not known. Use {listed(kinds, 'or')}."))
    others = {key: f'It belongs to {tag} = "{name}".' for name, model in kinds.items() for key in model.model_fields}
    checked = validate(kinds[kind], table, place, others)
    return checked, {tag: kind, **checked.model_dump(exclude_none=True, exclude=set(checked.restated))}
