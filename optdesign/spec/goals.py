"""Turns the objectives and constraints of a spec into resolved formulas, and checks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optdesign.designs.base import Family
from optdesign.designs.no_trial import NoTrial
from optdesign.errors import Faults, SpecError, located
from optdesign.formula.program import names_in
from optdesign.problem import Constraint, Goal
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.kinks import ENDINGS
from optdesign.scoring.scorer import LEVELS, Scorer
from optdesign.spec.constraints import conditions_of, read_constraints
from optdesign.spec.entries import Entry
from optdesign.spec.placement import check_formula
from optdesign.spec.resolve import Resolver


@dataclass(frozen=True)
class Aims:
    goals: dict[str, Goal]
    constraints: list[Constraint]
    tables: dict[str, Any]  # [objectives] and [constraints], in their standard form


def resolve_aims(resolver: Resolver, shared: Mapping[str, Any]) -> Aims:
    faults, goals, objectives = Faults(), {}, {}
    constraints: list[Constraint] = []
    standard: dict[str, Any] = {}
    for label, entry in resolver.entries.items():
        with faults.gather():
            goals[label], own = _goal(entry, resolver)
            objectives[label] = {**entry.definition, **entry.parameters, **({"constraints": own} if own else {})}
    with faults.gather():
        constraints, standard = read_constraints(shared, None, resolver)
    if missing := resolver.missing():
        # A misspelt name is both missing and unused, and the second fault names the remedy.
        faults.found += missing if faults.found else missing + resolver.unused()
    faults.raise_any()
    return Aims(goals, constraints, {"objectives": objectives, "constraints": standard})


def _goal(entry: Entry, resolver: Resolver) -> tuple[Goal, dict[str, Any]]:
    objective, scope = entry.objective, resolver.scope(entry)

    def resolve(formula: Any) -> Any:
        return None if formula is None else resolver.resolve(formula, entry, entry.place).expression

    formula, tie_break = resolve(objective.formula), resolve(objective.tie_break)
    parts = {name: resolve(part) for name, part in objective.parts.items()}
    conditions = [each for used in [entry, *scope.referred.values()] for each in conditions_of(used, resolver)]
    constraints, standard = read_constraints(entry.constraints, entry, resolver)
    goal = Goal(entry.label, objective, formula, parts, tie_break, tuple(conditions), tuple(constraints), scope.inputs)
    return goal, standard


def check_aims(aims: Aims, resolver: Resolver, assumptions: Assumptions, families: Sequence[Family]) -> None:
    faults = Faults()
    for label, goal in aims.goals.items():
        entry = resolver.entries[label]
        with faults.gather(), located(entry.place):
            for used in [entry, *resolver.scope(entry).referred.values()]:
                if used.objective.needs_prior and assumptions.stated_prior is None:
                    raise SpecError("needs a [prior]: a belief about the true effect. Add one.")
            for formula in [goal.formula, *goal.parts.values()]:
                check_formula(formula, assumptions, families)
            if goal.tie_break is not None:
                check_formula(goal.tie_break, assumptions, ())
            for constraint in goal.conditions + goal.constraints:
                _check_constraint(constraint, assumptions, families)
    for constraint in aims.constraints:
        with faults.gather(), located("[constraints]"):
            _check_constraint(constraint, assumptions, families)
    faults.raise_any()


def _check_constraint(constraint: Constraint, assumptions: Assumptions, families: Sequence[Family]) -> None:
    is_condition = constraint.origin == "condition"
    with located(f'has the condition "{constraint.name}", which' if is_condition else constraint.name):
        check_formula(constraint.quantity, assumptions, families)
        same_for_all = names_in(constraint.quantity).isdisjoint({*ENDINGS, *LEVELS, "n_max"})
        if is_condition and same_for_all:
            (value,) = Scorer(assumptions, [constraint.quantity]).score(NoTrial(0, False))
            if not np.all(constraint.holds(value)):
                raise SpecError("these inputs do not meet, whatever the design. Change them, or the objective.")
