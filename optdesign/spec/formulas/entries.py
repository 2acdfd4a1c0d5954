"""The tables of a spec whose keys are the user's own: parameters and objectives."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optdesign import limits
from optdesign.errors import Fault, Faults, SpecError, fault_at, located, path_of, shorten
from optdesign.fields import shown, to_number
from optdesign.formula.functions import Loss
from optdesign.formula.objective import Constrained, Objective
from optdesign.formula.parser import parse
from optdesign.formula.symbols import RESERVED
from optdesign.model.prior_settings import PriorTable
from optdesign.numerals import read_number
from optdesign.spec.distributions import SearchedRange, is_searched, read_distribution
from optdesign.spec.formulas.compromise import compromise_objective, read_weights
from optdesign.spec.formulas.spelling import Spelling
from optdesign.spec.key_hints import diagnosis
from optdesign.spec.own_priors import read_own_prior
from optdesign.spec.reading.read import OBJECTIVE_KEYS
from optdesign.spec.validate import as_table, own_keys, validate
from optdesign.words import canonical

# A number, a formula, or the table of a distribution or of a range to search, in its standard form. A list has one
# of those for each treatment.
Value = float | str | dict[str, Any] | list[Any]
RANGE = re.compile(r" *(\d+(?:\.\d+)?)%?(?:-| ?[\u2013\u2014] ?)(\d+(?:\.\d+)?)%? *")


@dataclass(frozen=True)
class Entry:
    """One [objectives.LABEL] table."""

    label: str
    objective: Objective
    definition: Mapping[str, Any]  # its use, maximise, minimise or compromise key
    parameters: Mapping[str, Value] = field(default_factory=dict)
    constraints: Mapping[str, Any] = field(default_factory=dict)

    prior: PriorTable | None = None
    prior_table: Mapping[str, Any] = field(default_factory=dict)  # in its standard form

    @property
    def is_party(self) -> bool:
        """Whether it is an interest of its own, and not a weighing of others."""
        return "compromise" not in self.definition and not self.objective.formula.has(Loss)

    @property
    def place(self) -> str:
        return f"[objectives.{self.label}]"

    @property
    def path(self) -> tuple[str, ...]:
        """That of its formula, if the spec gives one, and otherwise of its table."""
        return "objectives", self.label, *(key for key in self.definition if key != "use")


def read_entries(
    spec: Mapping[str, Any], spelling: Spelling, faults: Faults
) -> tuple[dict[str, Value], dict[str, Entry], set[str]]:
    """The shared parameters, the objectives, and the names of those of either whose faults kept them out."""
    parameters: dict[str, Value] = {}
    entries: dict[str, Entry] = {}
    unread: set[str] = set()
    tables: dict[str, Any] = {}
    with faults.gather():
        parameters = _read_parameters(spec.get("parameters", {}), "[parameters]", spelling, faults, unread)
    with faults.gather():
        tables = _limited(spec.get("objectives", {}), "[objectives]", limits.OBJECTIVES)
    for label, table in tables.items():
        try:
            entry = _read_entry(label, table, spelling, faults, unread)
        except SpecError as error:
            faults.add(*error.faults)
            unread.add(label)
            continue
        if entries.setdefault(entry.label, entry) is not entry:
            message = f"has {entry.place} twice, in two spellings. Remove one, or give it its own label and use."
            faults.add(Fault(message, ("objectives", label)))
    for objective in spelling.registry.given:
        is_listed = any(entry.objective is objective for entry in entries.values())
        if (
            not (is_listed or isinstance(objective, Constrained))
            and spelling.registry.find(objective.name) is objective
        ):
            if objective.name in entries:
                faults.add(f"[objectives.{objective.name}] has the name of the objective passed in. Rename one.")
            entries[objective.name] = Entry(objective.name, objective, {"use": objective.name})
    return parameters, entries, unread


def _limited(value: object, place: str, most: int) -> dict[str, Any]:
    if len(table := as_table(value, place)) > most:
        raise SpecError(f"{place} has more than {most:,} entries, which is the limit.")
    return table


def _read_parameters(
    table: object, place: str, spelling: Spelling, faults: Faults, unread: set[str]
) -> dict[str, Value]:
    values = {}
    for name, value in spelling.standard(_limited(table, place, limits.PARAMETERS), place, faults).items():
        try:
            if name in RESERVED:
                hint = diagnosis(name, value, place) or "Rename it."
                raise SpecError(f"{place} {name} is a built-in name, so it cannot be a parameter. {hint}")
            values[unicodedata.normalize("NFC", name)] = _read_value(value, f"{place} {shorten(name)}")
        except SpecError as error:
            own = (*path_of(place), name)  # a name need not be one word, so the message may not give it
            faults.add(*(Fault(each.message, own + each.path[len(own) :]) for each in error.faults))
            unread.add(name)
    return values


def _read_value(value: object, place: str) -> Value:
    if isinstance(value, list | tuple) and value and not any(isinstance(each, list | tuple) for each in value):
        return [_read_value(each, place) for each in value]
    if isinstance(value, Mapping) and is_searched(table := own_keys(value, place)):
        span = validate(SearchedRange, table, place)
        if span.min >= span.max:
            raise SpecError(fault_at(place, "min", "needs min to be below max. For one value, give the number alone."))
        return span.model_dump()
    if isinstance(value, Mapping):
        return read_distribution(value, place)
    try:
        if not isinstance(value, str) or read_number(value) is not None:
            return to_number(value)
    except ValueError as error:
        hint = "" if isinstance(value, str) else " Give a number, a formula or a distribution."
        raise SpecError(f"{place} = {shown(value)} {error}{hint}") from None
    if (ends := RANGE.fullmatch(value)) and float(ends[1]) < float(ends[2]):
        raise SpecError(
            f"{place} = {shown(value)} may be a range or a subtraction. Give one number, or "
            '{ distribution = "uniform", low = ..., high = ... }.'
        )
    with located(place):
        parse(value)
    return value


def _is_weighing(value: object) -> bool:
    """Any value that a parameter can have makes `compromise` a parameter of the user's."""
    if isinstance(value, Mapping):
        return not any(canonical(str(key)) in ("distribution", "min", "max") for key in value)
    return value is True


def _read_entry(label: str, value: object, spelling: Spelling, faults: Faults, unread: set[str]) -> Entry:
    place = f"[objectives.{shorten(label)}]"
    if not isinstance(value, Mapping):
        text = (
            f"{shorten(label)} = {shown(value)} is not a table. Each objective has its own: write [objectives.npv] "
            "for a registered one, or [objectives.LABEL] with use, maximise or minimise below it."
        )
        raise SpecError(fault_at("[objectives]", label, text))
    table = as_table(value, place)
    if (key := next((key for key in table if canonical(key) == "prior"), None)) is not None:
        stated = table.pop(key)
        entry = _read_entry(label, table, spelling, faults, unread)
        if "compromise" in entry.definition:
            raise SpecError(f"{place} is a compromise, so it has no prior of its own. Give one to a party instead.")
        prior, standard = read_own_prior(entry.label, stated)
        return replace(entry, prior=prior, prior_table=standard)
    ours = own_keys({key: table.pop(key) for key in list(table) if canonical(key) in OBJECTIVE_KEYS}, place)
    is_defined = bool(ours.keys() - {"constraints"} or spelling.registry.find(label))
    weighing = [key for key in table if canonical(key) == "compromise" and (_is_weighing(table[key]) or not is_defined)]
    ours |= own_keys({key: table.pop(key) for key in weighing}, place)
    parameters = _read_parameters(table, place, spelling, faults, unread)
    constraints = as_table(ours.pop("constraints", {}), f"{place} constraints")
    if len(ours) > 1:
        raise SpecError(f"{place} has both {' and '.join(ours)}. Keep one.")
    key, text = next(iter(ours.items()), ("use", label))
    if key == "compromise":
        if any(canonical(name) == "baseline" for name in parameters):
            raise SpecError(f"{place} is a compromise, so it has no baseline of its own. Give one to a party instead.")
        with located(f"{place} compromise"):
            if not _is_weighing(text):
                raise SpecError(f"= {shown(text)} must give each party a weight, as in {{ sponsor = 5, payer = 3 }}.")
            weights = None if text is True else read_weights(as_table(text, place))
        return Entry(label, compromise_objective(label, weights), {key: weights or True}, parameters, constraints)
    if not isinstance(text, str):
        raise SpecError(f"{place} {key} = {shown(text)} must be text in quotes.")
    if key == "use":
        with located(place, ("objectives", label, *ours)):
            objective = spelling.registry.objective(text)
        label, text = label if ours else objective.name, objective.name
    else:
        with located(f"{place} {key}"):
            formula: dict[str, Any] = {key: parse(text)}
        objective = Objective(label, text, **formula)
    return Entry(label, objective, {key: text}, parameters, constraints)
