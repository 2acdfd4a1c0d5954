"""Constraints given in Python, written into the spec. From there they are checked, varied and saved like any other."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import Any, TypeAlias

import sympy

from optdesign.errors import SpecError, located
from optdesign.fields import to_number
from optdesign.formula.equality import EqualityTest
from optdesign.formula.functions import Above, AtLeast, Differs, Same, as_number, replace
from optdesign.formula.notation import SUM
from optdesign.formula.objective import Borrowed, Constrained
from optdesign.formula.symbols import RESERVED, Named, Outcome, Parameter, characteristic, nodes_in
from optdesign.formula.verbatim import LONGEST, Verbatim
from optdesign.spec.formulas.definitions import stands_as_text
from optdesign.spec.reading.read import apply_settings, key_in, leaves
from optdesign.spec.registry import Registry
from optdesign.spec.validate import as_table
from optdesign.words import canonical

# Each is an inequality, or the text of a rule. One alone needs no list.
Inequalities: TypeAlias = Iterable[sympy.Basic | str] | sympy.Basic | None
EXAMPLE = "as in constraints=[characteristic.power >= 0.9]"
NO_EQUALITY = "A design has whole patients, and would almost never meet one. Use <= or >=, or one of each."


def read_inequalities(constraints: Inequalities) -> tuple[sympy.Expr | str, ...]:
    if isinstance(constraints, Mapping):
        raise SpecError(
            f"constraints takes a list of inequalities, {EXAMPLE}. For a key of the spec, write "
            'settings={"constraints.min_power": 0.9}.'
        )
    if constraints is None:
        return ()
    several = constraints if isinstance(constraints, Iterable) and not isinstance(constraints, str) else [constraints]
    tests = []
    for number, test in enumerate(several, 1):
        with located(f"Constraint {number}"):
            tests.append(test if isinstance(test, str) else _inequality(test))
    return tuple(tests)


def _inequality(given: object) -> sympy.Expr:
    if isinstance(given, bool | sympy.logic.boolalg.BooleanAtom):
        raise SpecError(
            f"is {given}, which Python decided before any design was seen. That comes of == or !=, or of comparing two "
            f"numbers. Compare a formula with <= or >=, {EXAMPLE}."
        )
    if not isinstance(given, sympy.Basic | EqualityTest):
        raise SpecError(f"is a {type(given).__name__}. Give an inequality between formulas, {EXAMPLE}.")
    if isinstance(given, EqualityTest) or isinstance(test := as_number(given), Same | Differs):
        raise SpecError(f"is an equality. {NO_EQUALITY}")
    if not isinstance(test, Above | AtLeast):
        raise SpecError(f"is not one inequality. Give each its own place in the list, {EXAMPLE}.")
    return test


def with_inequalities(
    spec: Mapping[str, Any], registry: Registry, tests: Sequence[sympy.Expr | str]
) -> tuple[dict[str, Any], Registry]:
    """The spec with these among its [constraints], and the registry with any quantity that has no text."""
    table = as_table(spec.get(key_in(spec, "constraints", []), {}), "[constraints]")
    stated = table.get(rules_key := key_in(table, "rules", ["constraints"]), [])
    rules = list(stated) if isinstance(stated, list | tuple) else [stated]
    sides = _Sides(spec, registry)
    for test in tests:
        if isinstance(test, str):
            rules.append(test)
        elif not _set_bound(table, test):
            sign, (left, right) = test.sign, test.args
            if left.is_Number or isinstance(left, Parameter):
                sign, left, right = sign.replace(">", "<"), right, left
            rules.append(f"{sides.write(left)} {sign} {sides.write(right)}")
    table |= {rules_key: rules} if rules else {}
    joined = registry.joined_by(sides.quantities) if sides.quantities else registry
    return apply_settings(spec, {"constraints": table}), joined


def _set_bound(table: dict[str, Any], test: sympy.Expr) -> bool:
    """A bound on a characteristic becomes its min_ or max_ key. If the spec has that too, the tighter holds.

    A key says more than a rule: `min_power` is also what a futility boundary spends, and what `detectable` asks for.
    """
    larger, smaller = test.args
    end, quantity, limit = ("max", smaller, larger) if larger.is_Number else ("min", larger, smaller)
    name = next((name for name, each in vars(characteristic).items() if each == quantity), None)
    if name not in RESERVED or not (limit.is_Number and math.isfinite(value := float(limit))):
        return False
    if name == "n_max":
        inward, outward, step = (math.floor, math.ceil, -1) if end == "max" else (math.ceil, math.floor, 1)
        value = outward(value) + step if isinstance(test, Above) else inward(value)
    elif isinstance(test, Above) and (name not in ("power", "assurance") or value in (0, 1)):
        return False  # a design can sit exactly on such a limit
    key = key_in(table, f"{end}_{'n' if name == 'n_max' else name}", ["constraints"])
    with suppress(ValueError):  # a fault of the spec's own key is reported when the key is read
        table[key] = (min if end == "max" else max)(value, to_number(table.get(key, value)))
    return True


class _Sides:
    def __init__(self, spec: Mapping[str, Any], registry: Registry) -> None:
        self.registry = registry
        self.quantities: list[Constrained] = []
        declared = (each.name for objective in registry.objectives.values() for each in objective.parameters)
        keys = (key for keys, _ in leaves(spec) for key in keys)
        self.taken = {canonical(name) for name in (*keys, *declared, *registry.objectives)}

    def write(self, side: sympy.Expr) -> str:
        """As text if that means the same. Text has no defaults, and a name of the user's would hide an outcome."""
        known = self.registry.find(side.name) if isinstance(side, Borrowed) else None
        if known is not None and known.formula == side.formula and stands_as_text(sympy.Symbol(side.name)):
            return side.name
        figures = {each: sympy.Symbol(name) for name, each in vars(characteristic).items() if self._is_ours(name)}
        nodes = nodes_in([short := replace(side, figures)])
        free = {each: sympy.Symbol(each.name) for each in nodes if isinstance(each, Outcome)}
        free = {each: plain for each, plain in free.items() if self._is_ours(each.name)}
        names = [each for each in nodes if isinstance(each, sympy.Symbol | Named) and each not in free]
        if all(map(stands_as_text, names)):
            with suppress(_TooLong):
                if len(text := Verbatim(_own_name).write(replace(short, free), SUM)) <= LONGEST:
                    return text
        stem = side.name if isinstance(side, Named) and stands_as_text(sympy.Symbol(side.name)) else "quantity"
        name = next(each for number in count(1) if canonical(each := f"{stem}_{number}") not in self.taken)
        self.taken.add(canonical(name))
        self.quantities.append(Constrained(name, maximise=side, title=side.name if isinstance(side, Named) else ""))
        return name

    def _is_ours(self, name: str) -> bool:
        return name in RESERVED or name not in self.taken


class _TooLong(Exception):
    pass


def _own_name(node: sympy.Expr) -> str:
    if not isinstance(node, sympy.Symbol):
        raise _TooLong
    return node.name
