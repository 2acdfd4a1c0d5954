"""Loads the spec of a trial that competes for a budget, which needs a cost."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy

from optdesign.errors import SpecError, located
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import Parameter
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, as_problem, changed, given, load, revised
from optdesign.spec.problem import Problem

COST = "expect(cost, prior)"
STAND_IN = "cost_for_the_budget"


def load_candidate(source: Source, settings: Mapping[str, Any] | None = None, plugins: Sequence[Path] = ()) -> Problem:
    return _with_stand_in(lambda changes: load(source, settings=changes, plugins=plugins), settings)


def as_candidate(
    source: Problem | Source, objective: str | Objective | None, settings: Mapping[str, Any] | None, tests: Inequalities
) -> Problem:
    return _with_stand_in(lambda changes: revised(source, given(objective), changes, tests), settings)


def _with_stand_in(read: Callable[[Mapping[str, Any] | None], Problem], settings: Mapping[str, Any] | None) -> Problem:
    """A spec may give `cost` for the budget alone. A stand-in objective then uses it until the budget's rule does."""
    try:
        return read(settings)
    except SpecError as error:
        try:
            return read({**(settings or {}), f"objectives.{STAND_IN}.minimise": COST})
        except SpecError:
            raise error from None


def with_rule(source: Problem | Source, rule: str) -> Problem:
    """The problem with one more rule."""
    problem = source if isinstance(source, Problem) else load_candidate(source)
    objectives = {label: table for label, table in problem.spec.get("objectives", {}).items() if label != STAND_IN}
    rules = [*problem.spec.get("constraints", {}).get("rules", []), rule]
    with located(f"{problem.source}:"):
        settings = {"constraints.rules": rules, **_default_cost(problem)}
        return as_problem(changed(replace(problem, spec={**problem.spec, "objectives": objectives}), settings))


def _default_cost(problem: Problem) -> Mapping[str, Any]:
    """Where no objective of the spec knows `cost`, the default that some plugin gives it, if the spec has its parts."""
    given = problem.spec.get("parameters", {})
    own = [parameter.name for goal in problem.goals.values() for parameter in goal.objective.parameters]
    if "cost" in given or "cost" in own:
        return {}
    for objective in problem.registry.objectives.values():
        for parameter in objective.parameters:
            default = parameter.default if parameter.name == "cost" else None
            if default is not None and all(each.name in given for each in default.atoms(Parameter)):
                return {"parameters.cost": sympy.sstr(default)}
    raise SpecError("a portfolio needs each trial's cost. Set cost under [parameters], as a formula in n.")
