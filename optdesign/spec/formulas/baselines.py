"""Each objective's baseline: its value if no trial is run."""

import math

import sympy

from optdesign.designs.no_trial import NoTrial
from optdesign.errors import SpecError, located
from optdesign.formula.functions import replace
from optdesign.formula.objective import Borrowed
from optdesign.formula.parser import parse
from optdesign.formula.symbols import nodes_in
from optdesign.scoring.assumptions import Assumptions
from optdesign.solvers.audit import audited_values
from optdesign.spec.formulas.entries import Entry
from optdesign.spec.formulas.resolve import Resolver
from optdesign.words import canonical

KEY = "baseline"


class Baselines:
    """Made once every other formula is resolved, since a `baseline` that one of them uses is the user's parameter."""

    def __init__(self, resolver: Resolver) -> None:
        self.resolver = resolver
        self.keys = {
            label: name
            for label, entry in resolver.entries.items()
            for name in entry.parameters
            if canonical(name) == KEY and (label, name) not in resolver.used
        }
        resolver.used.update(self.keys.items())

    def of(self, entry: Entry) -> sympy.Expr | None:
        """The spec's, or else the objective's own, or else what follows from the objectives that it borrows."""
        if key := self.keys.get(entry.label):
            place, value = f"{entry.place} {key}", entry.parameters[key]
            if isinstance(value, dict):
                raise SpecError(
                    f"{place} must be a number or a formula. Put a distribution or a range under [parameters]."
                )
            with located(place):
                formula = parse(value) if isinstance(value, str) else sympy.Float(value)
            return self.resolver.resolve(formula, entry, place).expression
        if entry.objective.baseline is not None:
            return self._resolved(entry.objective.baseline, entry)
        return self._inherited(entry.objective.formula, entry)

    def _resolved(self, formula: sympy.Expr, entry: Entry) -> sympy.Expr:
        return self.resolver.resolve(formula, entry, entry.place).expression

    def _inherited(self, formula: sympy.Expr, entry: Entry) -> sympy.Expr | None:
        """The formula with each borrowed objective at its baseline, if any of them has one."""
        known: dict[sympy.Expr, sympy.Expr | None] = {}
        for other in list(self.resolver.scope(entry).referred.values()):
            known[self._resolved(other.objective.formula, other)] = self.of(other)
        for node in nodes_in([formula]):
            if isinstance(node, Borrowed):
                own = node.baseline
                found = self._inherited(node.formula, entry) if own is None else self._resolved(own, entry)
                known[self._resolved(node.formula, entry)] = found
        if all(each is None for each in known.values()):
            return None
        at_baseline = {node: sympy.S.Zero if each is None else each for node, each in known.items()}
        return replace(self._resolved(formula, entry), at_baseline)


def without_trial(baseline: sympy.Expr | None, assumptions: Assumptions) -> float | None:
    """None where the formula has no value with no trial, as with a ratio to what the trial costs."""
    if baseline is None:
        return 0.0
    (value,) = audited_values(assumptions, [baseline], NoTrial(0, False))
    return value + 0.0 if math.isfinite(value) else None
