"""Builds constraints: from min_X and max_X keys, from rules, and from an objective's conditions."""

from collections.abc import Mapping
from itertools import product
from typing import Any, Literal

import sympy

from optdesign.errors import Faults, SpecError, located, suggest
from optdesign.fields import check_probability, to_count, to_number
from optdesign.formula.functions import Above, AtLeast, build, difference, replace
from optdesign.formula.parser import parse
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import CHARACTERISTICS, characteristic, outcome
from optdesign.problem import Constraint
from optdesign.spec.entries import Entry
from optdesign.spec.resolve import Resolver
from optdesign.spec.validate import shown
from optdesign.words import canonical

PROBABILITIES = {"alpha", "alpha_if_obeyed", "power", "assurance", "early_stop_null", "early_stop_alternative"}
MOST_UNCERTAIN_IN_A_CONDITION = 6


def read_constraints(
    table: Mapping[str, Any], entry: Entry | None, resolver: Resolver
) -> tuple[list[Constraint], dict[str, Any]]:
    """The constraints of one table, and the table in its standard form."""
    place = "[constraints]" if entry is None else f"{entry.place} constraints:"
    faults, constraints = Faults(), []
    standard: dict[str, Any] = {}
    for key, value in table.items():
        with faults.gather():
            if canonical(key) == "rules":
                name, value = "rules", [value] if isinstance(value, str) else value
                found = _rules(value, entry, resolver, place)
            else:
                found = _bound(key, value, resolver, place)
                name, value = found[0].name, found[0].limit
            if name in standard:
                raise SpecError(f"{place} sets {name} twice. Remove one.")
            standard[name] = value
            constraints += found
    faults.raise_any()
    return constraints, standard


def _bound(key: str, value: Any, resolver: Resolver, place: str) -> list[Constraint]:
    targets = ["n", *CHARACTERISTICS, *resolver.entries]
    keys = {canonical(f"{end}_{target}"): (end, target) for target in reversed(targets) for end in ("min", "max")}
    keys.setdefault("max_sample_size", ("max", "n"))
    if key[:4] in ("min_", "max_") and key[4:] in targets:
        end, target = key[:3], key[4:]
    elif canonical(key) in keys:
        end, target = keys[canonical(key)]
    else:
        raise SpecError(f"{place} has no key {key}. {suggest(key, [*keys, 'rules'])}")
    try:
        limit = to_count(value) if target in ("n", "n_max") else to_number(value)
        if target in PROBABILITIES:
            check_probability(limit, ends_allowed=True)
    except ValueError as error:
        raise SpecError(f"{place} {key} = {shown(value)} {error}") from None
    name = f"{end}_{target}"
    if target == "n" or target in CHARACTERISTICS:
        return [Constraint(name, CHARACTERISTICS.get(target, characteristic.n_max), limit, end == "max")]
    other = resolver.entries[target]
    quantity = resolver.resolve(other.objective.formula, other, other.place).expression
    return [Constraint(name, quantity, limit, end == "max"), *conditions_of(other, resolver)]


def _rules(texts: Any, entry: Entry | None, resolver: Resolver, table: str) -> list[Constraint]:
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise SpecError(f'{table} rules must be a list of inequalities in quotes, such as ["expect(n, prior) <= 50"].')
    constraints = []
    for text in texts:
        place = f"{table} rules: {shown(text)}"
        with located(place):
            if not isinstance(test := parse(text), Above | AtLeast):
                raise SpecError("is not one inequality. Use <=, >=, < or >, and give each its own rule.")
        constraints.append(_inequality(text, test, entry, resolver, place, "user"))
    for other in list(resolver.scope(entry).referred.values()):
        constraints += conditions_of(other, resolver)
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
    for ends in product(*(resolver.uncertain[name].extremes for name in names)):
        values = {sympy.Symbol(name): sympy.Float(end) for name, end in zip(names, ends, strict=True)}
        corners.append(replace(quantity, {**terms, **values, outcome.n: characteristic.n_max}))
    return build(sympy.Max if is_upper else sympy.Min, *corners) if names else corners[0]
