"""Builds constraints: from min_X and max_X keys, from rules, and from an objective's conditions."""

from itertools import product
from typing import Any, Literal

import sympy

from optdesign import limits
from optdesign.errors import Faults, SpecError, fault_at, located, shorten
from optdesign.fields import check_probability, shown, to_count, to_number
from optdesign.formula.functions import Above, AtLeast, build, difference, expect, replace
from optdesign.formula.notation import SUM, Text
from optdesign.formula.objective import Constrained
from optdesign.formula.parser import parse
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import (
    ARM_CHARACTERISTICS,
    CHARACTERISTICS,
    DURATIONS,
    OUTCOMES,
    PROBABILITIES,
    RESERVED,
    characteristic,
    outcome,
)
from optdesign.model.event_times import LAST_SHARE
from optdesign.model.timing import DATES
from optdesign.model.trial import Trial
from optdesign.scoring.goals import Constraint
from optdesign.spec.formulas.entries import Entry
from optdesign.spec.formulas.resolve import Resolver
from optdesign.spec.key_hints import advice
from optdesign.spec.reading.read import SYNONYMS
from optdesign.spec.registry import Registry
from optdesign.spec.validate import as_table
from optdesign.words import canonical

MOST_UNCERTAIN_IN_A_CONDITION = 6


def read_constraints(
    table: object, entry: Entry | None, resolver: Resolver, faults: Faults
) -> tuple[list[Constraint], dict[str, Any]]:
    """The constraints of one table, and the table in its standard form."""
    place = "[constraints]" if entry is None else f"{entry.place} constraints:"
    constraints: list[Constraint] = []
    standard: dict[str, Any] = {}
    with faults.gather():
        for key, value in as_table(table, place).items():
            with faults.gather():
                if canonical(key) == "rules":
                    name, value = "rules", [value] if isinstance(value, str) else value
                    found = _rules(value, entry, resolver, place, faults)
                elif found := _bound(key, value, resolver, place):
                    name, value = found[0].name, found[0].limit
                else:
                    continue
                if name in standard:
                    raise SpecError(f"{place} sets {name} twice. Remove one.")
                standard[name] = value
                constraints += found
    return constraints, standard


def _end_and_target(key: str, value: object, labels: list[str], place: str) -> tuple[str, str]:
    targets = ["n", *(name for name in CHARACTERISTICS if name in RESERVED), *labels, "duration", *DURATIONS]
    targets += ARM_CHARACTERISTICS
    if canonical(key) in SYNONYMS:
        if any(canonical(label) == "sample_size" for label in labels):
            raise SpecError(f"{place} {key} may bound n or the objective sample_size. Give that another label.")
        key = SYNONYMS[canonical(key)]
    if key[:4] in ("min_", "max_") and key[4:] in targets:
        return key[:3], key[4:]
    keys = {canonical(f"{end}_{target}"): (end, target) for target in reversed(targets) for end in ("min", "max")}
    if canonical(key) not in keys:
        hint = advice(key, value, "[constraints]", [*keys, "rules"])
        raise SpecError(fault_at(place, key, f"has no key {shorten(key)}. {hint}"))
    return keys[canonical(key)]


def _bound(key: str, value: object, resolver: Resolver, place: str) -> list[Constraint]:
    """No constraint, if the key bounds an objective that has a fault of its own."""
    end, target = _end_and_target(key, value, [*resolver.entries, *resolver.unread], place)
    try:
        limit = to_count(value) if target in ("n", "n_max") else to_number(value)
        if target in PROBABILITIES:
            check_probability(limit, ends_allowed=True)
        if (end, target, limit) == ("min", "power", 1):
            raise ValueError("cannot be met, since no test is certain. Ask for less, such as 0.99.")
    except ValueError as error:
        raise SpecError(fault_at(place, f"{end}_{target}", f"{key} = {shown(value)} {error}")) from None
    name = f"{end}_{target}"
    figure = {"n": "n_max", "duration": "duration_max"}.get(target, target)
    if figure in resolver.figures and (target in RESERVED or target not in [*resolver.entries, *resolver.unread]):
        return [Constraint(name, resolver.figures[figure], limit, end == "max")]
    if (other := resolver.entries.get(target)) is None:
        return []
    quantity = resolver.resolve(other.objective.formula, other, other.place).expression
    return [Constraint(name, quantity, limit, end == "max"), *conditions_of(other, resolver)]


def _rules(texts: object, entry: Entry | None, resolver: Resolver, table: str, faults: Faults) -> list[Constraint]:
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise SpecError(f'{table} rules must be a list of inequalities in quotes, such as ["expect(n, prior) <= 50"].')
    if len(texts) > limits.RULES:
        raise SpecError(fault_at(table, "rules", f"has more than {limits.RULES} rules, which is the limit."))
    constraints = []
    for text in texts:
        place = f"{table} rules: {shown(text)}"
        with faults.gather():
            with located(place):
                if not isinstance(test := parse(text), Above | AtLeast):
                    raise SpecError("is not one inequality. Use <=, >=, < or >, and give each its own rule.")
            constraints.append(_inequality(as_written(text, resolver.registry), test, entry, resolver, place, "user"))
    for other in list(resolver.scope(entry).referred.values()):
        constraints += conditions_of(other, resolver)
    return constraints


def as_written(rule: str, registry: Registry) -> str:
    """A rule from Python may hold a side by a name that its author never saw. It is shown as it was written."""
    sides = {each.name: each.formula for each in registry.given if isinstance(each, Constrained)}
    words = " ".join(Text().write(sides[word], SUM) if word in sides else word for word in rule.split(" "))
    try:
        parse(words)  # as a report will
    except SpecError:
        return rule
    return words


def event_constraints(trial: Trial) -> list[Constraint]:
    """The events of the last analysis must come: at all, and within any follow_up."""
    if not trial.timed_by_events:
        return []
    slower = "alternative" if trial.endpoint.direction < 0 else "null"
    share = expect(OUTCOMES["planned_share_of_events"], slower)
    constraints = [Constraint("the events can be reached", share, LAST_SHARE, True, origin="level")]
    if (longest := trial.enrolment.follow_up) is not None:
        constraints.append(Constraint("follow_up", expect(OUTCOMES["planned_follow_up"], "alternative"), longest, True))
    if (least := trial.enrolment.min_follow_up) is not None:
        constraints.append(
            Constraint("min_follow_up", expect(OUTCOMES["planned_follow_up"], "alternative"), least, False)
        )
    return constraints


def conditions_of(entry: Entry, resolver: Resolver) -> list[Constraint]:
    return [
        _inequality(f"{entry.label}: {reason}", test, entry, resolver, entry.place, "condition")
        for reason, test in entry.objective.conditions.items()
    ]


def _inequality(
    name: str,
    test: sympy.Expr,
    entry: Entry | None,
    resolver: Resolver,
    place: str,
    origin: Literal["user", "condition"],
) -> Constraint:
    larger, smaller = (resolver.resolve(side, entry, place) for side in test.args)
    if larger.constant is not None:
        quantity, limit, is_upper = smaller.expression, float(larger.constant), True
    elif smaller.constant is not None:
        quantity, limit, is_upper = larger.expression, float(smaller.constant), False
    else:
        quantity, limit, is_upper = difference(smaller.expression, larger.expression), 0.0, True
    if origin == "condition":
        quantity = _at_its_worst(quantity, is_upper, resolver, place)
    return Constraint(name, quantity, limit, is_upper, isinstance(test, Above), origin)


def _at_its_worst(quantity: sympy.Expr, is_upper: bool, resolver: Resolver, place: str) -> sympy.Expr:
    """A condition must hold at the design's largest size, and at the extremes of each uncertain parameter."""
    program = compile_formula(quantity)
    terms = {key: key for key in program.inputs if not isinstance(key, str)}  # n keeps its meaning inside these
    names = sorted(program.names.intersection(resolver.uncertain))
    if len(names) > MOST_UNCERTAIN_IN_A_CONDITION:
        raise SpecError(f"{place} has a condition on more than {MOST_UNCERTAIN_IN_A_CONDITION} distributions.")
    corners = []
    terms |= {OUTCOMES[name]: expect(OUTCOMES[f"planned_{name}"], "alternative") for name in DATES}
    for ends in product(*(resolver.uncertain[name].extremes for name in names)):
        values = {sympy.Symbol(name): sympy.Float(end) for name, end in zip(names, ends, strict=True)}
        corners.append(replace(quantity, {**terms, **values, outcome.n: characteristic.n_max}))
    return build(sympy.Max if is_upper else sympy.Min, *corners) if names else corners[0]
