"""Each objective's best design, scored under all the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from optdesign.errors import located
from optdesign.formula.objective import Objective
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock
from optdesign.results.comparison import Comparison, as_shares, regrets
from optdesign.results.figures import result_for
from optdesign.results.picks import picks_among
from optdesign.results.result import Result
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, as_problem
from optdesign.spec.problem import Problem
from optdesign.studies.compromise import compromise_among
from optdesign.studies.solve import solve_goal


def compare(
    problem: Problem | Source,
    *,
    objectives: Iterable[Objective] = (),
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Comparison:
    """The best design for each objective of the spec and each of `objectives`, and a compromise between them.

    Each of these searches has `time_limit` seconds.
    """
    several = [objectives] if isinstance(objectives, Objective) else objectives
    checked, results = as_problem(problem, several, settings, constraints), []
    for goal in checked.goals.values():
        results.append(solve_goal(checked, goal, solver, clock := Clock(time_limit)))
        clock.raise_if_interrupted()
    return comparison_of(checked, results, solver, time_limit)


def comparison_of(problem: Problem, results: Sequence[Result], solver: str | None, time_limit: float) -> Comparison:
    """From the best design for each objective of `problem`, in its order."""
    results = [_best_known(problem, result, results) for result in results]
    rows = {result.objective.name: regrets(result, results) for result in results}
    regret = MappingProxyType(rows)
    shares = MappingProxyType({label: as_shares(row, results) for label, row in rows.items()})
    with located(f"{problem.source}:"):
        compromise = compromise_among(problem, results, regret, solver, Clock(time_limit))
    picks, warnings = picks_among(problem, results)
    return Comparison(tuple(results), regret, shares, compromise, MappingProxyType(picks), tuple(warnings))


def _best_known(problem: Problem, result: Result, others: Sequence[Result]) -> Result:
    """A search that proves nothing may be beaten by another objective's design, which then takes its place."""
    goal, report = problem.goals[result.objective.name], result.solver
    for other in others:
        lost = regrets(other, [result])[goal.label]
        if other.design is None or report is None or (result.design is not None and (lost or 0.0) >= 0):
            continue
        ended = [each for each in result.warnings if each.code in ("time_limit", "undefined", "sizes_not_searched")]
        # A proof or a bound says nothing of a design that is larger than the sizes searched.
        is_covered = other.design.n_max <= report.n_to
        status = result.status if result.design and is_covered else "best_found"
        rival = result_for(problem, goal, other.design, status, ended)
        if not rival.violations and (value := rival.objective.value) is not None:
            bound = report.bound if is_covered else None
            gap = None if bound is None else max(0.0, goal.sign * (value - bound)) / (abs(value) or 1.0)
            result = replace(rival, solver=replace(report, bound=bound, gap=gap))
    return result
