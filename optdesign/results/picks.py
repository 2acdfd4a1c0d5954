"""Applies the plugins' ranking rules to the designs of a comparison."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from optdesign.errors import ResultWarning, SpecError
from optdesign.formula.ranking import Ranking
from optdesign.results.result import Result
from optdesign.scoring.assumptions import Assumptions
from optdesign.solvers.audit import audited_values
from optdesign.spec.draw_files import tables_in
from optdesign.spec.formulas.placement import check_formula
from optdesign.spec.formulas.resolve import Resolver
from optdesign.spec.problem import Problem


def picks_among(problem: Problem, results: Sequence[Result]) -> tuple[dict[str, str | None], list[ResultWarning]]:
    """For each rule that applies, the label whose design it prefers to all others, or None."""
    picks: dict[str, str | None] = {}
    warnings = []
    for ranking in problem.registry.rankings:
        try:
            assumptions, formulas = _resolved(problem, ranking)
        except SpecError:  # the spec is about something else
            continue
        scored = {}
        for result in results:
            values = audited_values(assumptions, formulas, result.design) if result.design else [math.nan]
            if not any(map(math.isnan, values)):
                scored[result.objective.name] = dict(zip(ranking.figures, values, strict=True))
        try:
            index = ranking.pick(list(scored.values()))
        except Exception as error:  # a plugin's fault must not cost the user the comparison
            message = f"The ranking rule {ranking.name} failed. {type(error).__name__}: {error}"
            warnings.append(ResultWarning("ranking_failed", message))
            continue
        picks[ranking.name] = None if index is None else list(scored)[index]
    return picks, warnings


def _resolved(problem: Problem, ranking: Ranking) -> tuple[Assumptions, list[sympy.Expr]]:
    """A parameter has the value on which the objectives that use it agree, or else the one under [parameters]."""
    parameters, disputed = dict(problem.spec.get("parameters", {})), set()
    for name in {name for goal in problem.goals.values() for name in goal.inputs}:
        first, *others = (goal.inputs[name] for goal in problem.goals.values() if name in goal.inputs)
        given = [value for value in (first, *others) if not isinstance(value, sympy.Expr)]  # not defaults
        if given and all(value == given[0] for value in given):
            parameters[name] = given[0]
        elif given and name not in parameters:
            disputed.add(name)
    draws = tables_in(problem.spec).get("prior")
    resolver = Resolver(
        parameters,
        {},
        problem.registry,
        is_timed=problem.trial.timed,
        draws=draws,
        treatments=len(problem.trial.treatments),
    )
    formulas = [resolver.resolve(formula, None, ranking.name).expression for formula in ranking.figures.values()]
    disputed |= resolver.searched.keys() - problem.assumptions.searched.keys()  # one objective's own choice
    if resolver.missing() or disputed.intersection(resolver.scope(None).inputs):
        raise SpecError(f"{ranking.name} lacks a parameter.")
    assumptions = replace(
        problem.assumptions,
        values=resolver.values,
        uncertain=resolver.uncertain,
        searched=resolver.searched,
        known_kinks={},
    )
    for formula in formulas:
        check_formula(formula, assumptions, problem.families)
    return assumptions, formulas
