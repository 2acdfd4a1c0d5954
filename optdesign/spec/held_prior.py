"""A design that is valued under another truth keeps its rule, and so the prior that its posterior was planned with."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from optdesign.errors import SpecError
from optdesign.formula.program import names_in
from optdesign.formula.symbols import POSTERIORS
from optdesign.model.priors import NullOrAlternative
from optdesign.spec.load import changed
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import split_path
from optdesign.words import canonical

MOVE_THE_PRIOR = ("prior", "endpoint", "test")


def with_prior_held(planned: Problem, other: Problem) -> Problem:
    """`other`, with the planned [prior] as the analysis's own if that would otherwise move."""
    before, after = planned.assumptions.stated_prior, other.assumptions.prior
    if before is None or "analysis_prior" in {*planned.spec, *other.spec} or not _uses_posterior(other):
        return other
    table = dict(planned.spec["prior"])
    if isinstance(points := before.of_effect, NullOrAlternative) and points.atoms != after.atoms:
        del table["p_effective"]  # its points follow the planned effect and the margin
        parts = zip(points.effects, points.weights, strict=True)
        table |= {"type": "mixture", "components": [{"type": "point", "effect": a, "weight": b} for a, b in parts]}
    elif table == other.spec.get("prior"):
        return other
    return replace(changed(other, {"analysis_prior": table | {"held": True}}), warnings=other.warnings)


def held_if_pinned(load: Callable[[Mapping[str, Any]], Problem], settings: Mapping[str, Any]) -> Problem:
    """A spec under these settings. If it pins one design in full, that was planned under the spec as it stands."""
    problem = load(settings)
    others = {key: value for key, value in settings.items() if canonical(split_path(key)[0]) not in MOVE_THE_PRIOR}
    if len(others) == len(settings) or len(problem.families) > 1 or not _uses_posterior(problem):
        return problem
    try:
        problem.families[0].pinned()
        planned = load(others)
    except SpecError:
        return problem
    return with_prior_held(planned, problem)


def _uses_posterior(problem: Problem) -> bool:
    formulas = [each.quantity for each in problem.constraints]
    for goal in problem.goals.values():
        formulas += [goal.formula, *(each.quantity for each in goal.constraints)]
    return any(names_in(formula) & POSTERIORS for formula in formulas)
