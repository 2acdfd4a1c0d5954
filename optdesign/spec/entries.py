"""The tables of a spec whose keys are the user's own: parameters and objectives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optdesign.errors import Faults, SpecError, located
from optdesign.fields import to_number
from optdesign.formula.objective import Objective
from optdesign.formula.parser import parse
from optdesign.formula.symbols import RESERVED
from optdesign.registry import Registry
from optdesign.spec.tables import DISTRIBUTIONS
from optdesign.spec.validate import as_table, shown, validate_kind
from optdesign.words import canonical

# A number, a formula, or a distribution's table in its standard form.
Value = float | str | dict[str, Any]
SENSES = ("maximise", "minimise")


@dataclass(frozen=True)
class Entry:
    """One [objectives.LABEL] table."""

    label: str
    objective: Objective
    definition: Mapping[str, str]  # its use, maximise or minimise key
    parameters: Mapping[str, Value] = field(default_factory=dict)
    constraints: Mapping[str, Any] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"[objectives.{self.label}]"


def read_parameters(table: Mapping[str, Any], place: str) -> dict[str, Value]:
    faults, values = Faults(), {}
    for name, value in table.items():
        with faults.gather():
            if name in RESERVED:
                raise SpecError(f"{place} {name} is a built-in name, so it cannot be a parameter. Rename or move it.")
            values[name] = _read_value(value, f"{place} {name}")
    faults.raise_any()
    return values


def _read_value(value: Any, place: str) -> Value:
    if isinstance(value, Mapping):
        _, table = validate_kind(DISTRIBUTIONS, value, place, tag="distribution")
        if table["distribution"] == "uniform" and table["low"] >= table["high"]:
            raise SpecError(f"{place} needs low to be below high.")
        return table
    if isinstance(value, str):
        with located(place):
            parse(value)
        return value
    try:
        return to_number(value)
    except ValueError as error:
        raise SpecError(f"{place} = {shown(value)} {error} Give a number, a formula or a distribution.") from None


def read_entry(label: str, value: Any, registry: Registry) -> Entry:
    place = f"[objectives.{label}]"
    table = as_table(value, place)
    ours = {canonical(key): table.pop(key) for key in list(table) if canonical(key) in ("use", "constraints", *SENSES)}
    constraints = as_table(ours.pop("constraints", {}), f"{place} constraints")
    if len(ours) > 1:
        raise SpecError(f"{place} has both {' and '.join(ours)}. Keep one.")
    key, text = next(iter(ours.items()), ("use", label))
    if not isinstance(text, str):
        raise SpecError(f"{place} {key} = {shown(text)} must be text in quotes.")
    if key == "use":
        with located(place):
            objective = registry.objective(text)
        text = objective.name
    else:
        with located(f"{place} {key}"):
            formula: dict[str, Any] = {key: parse(text)}
        objective = Objective(label, text, **formula)
    return Entry(label, objective, {key: text}, read_parameters(table, place), constraints)
