"""Each objective's best design, scored under all the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from optdesign.errors import SpecError, located
from optdesign.formula.objective import Objective
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock
from optdesign.results.comparison import Comparison, as_shares, regrets
from optdesign.results.figures import result_for, result_without_design
from optdesign.results.optima import with_compromise, with_optima
from optdesign.results.picks import picks_among
from optdesign.results.result import Result
from optdesign.spec.formulas.compromise import read_weights
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, as_problem
from optdesign.spec.problem import BestDesign, Problem
from optdesign.studies.explain import explained
from optdesign.studies.solve import solve_goal


def compare(
    problem: Comparison | Problem | Source,
    *,
    objectives: Iterable[Objective] = (),
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    weights: Mapping[str, float] | None = None,
    explain: bool = False,
) -> Comparison:
    """The best design for each objective of the spec and each of `objectives`, and a compromise between them.

    `weights` weigh the objectives' losses in the compromise, by label. One that is left out has a weight of 1.
    Given a comparison, it keeps each objective's design and seeks only the compromise.
    Each search has `time_limit` seconds. `explain` is as in `solve`.
    """
    several = [objectives] if isinstance(objectives, Objective) else objectives
    earlier = problem if isinstance(problem, Comparison) else None
    source = problem.results[0].problem if isinstance(problem, Comparison) else problem
    checked = as_problem(source, several, settings, constraints)
    weights = _weights(checked, weights)
    if earlier is not None and checked is source:
        comparison = replace(earlier, compromise=_compromise(checked, earlier.results, weights, solver, time_limit))
    else:
        checked, results = with_optima(checked, solver, Clock(time_limit)), []
        for goal in checked.goals.values():
            results.append(solve_goal(checked, goal, solver, clock := Clock(time_limit)))
            clock.raise_if_interrupted()
        comparison = comparison_of(checked, results, solver, time_limit, weights)
    if not explain:
        return comparison
    *results, compromise = (
        explained(each, solver, time_limit) if each.constraints is None else each
        for each in (*comparison.results, comparison.compromise)
    )
    return replace(comparison, results=tuple(results), compromise=compromise)


def _weights(problem: Problem, given: Mapping[str, float] | None) -> dict[str, float] | None:
    if given is not None and not isinstance(given, Mapping):
        raise SpecError('weights maps labels to numbers, as in {"payer": 3}.')
    if not given:
        return None
    weights = dict.fromkeys(problem.parties, 1.0) | {problem.goal(str(key)).label: each for key, each in given.items()}
    with located("The compromise"):
        return read_weights(weights)


def comparison_of(
    problem: Problem,
    results: Sequence[Result],
    solver: str | None,
    time_limit: float,
    weights: Mapping[str, float] | None = None,
    compromise: Result | None = None,
) -> Comparison:
    """From the best design for each objective of `problem`, in its order."""
    results = [_best_known(problem, result, results) for result in results]
    rows = {result.objective.name: regrets(result, results) for result in results}
    regret = MappingProxyType(rows)
    shares = MappingProxyType({label: as_shares(row, results) for label, row in rows.items()})
    compromise = compromise or _compromise(problem, results, weights, solver, time_limit)
    picks, warnings = picks_among(problem, results)
    return Comparison(tuple(results), regret, shares, compromise, MappingProxyType(picks), tuple(warnings))


def _compromise(
    problem: Problem, results: Sequence[Result], weights: Mapping[str, float] | None, solver: str | None, seconds: float
) -> Result:
    """It is one more objective, whose losses rest on the designs in hand."""
    label = "worst_regret" if weights is None else "compromise"
    while label in problem.goals:
        label += "_"
    known = {}
    for each in results:
        is_settled = each.status in ("optimal", "infeasible")
        known[each.objective.name] = BestDesign(each.design, is_settled, values=dict(each.objectives))
    problem = with_optima(with_compromise(problem, label, weights), known=known)
    if not any(each.design for each in results):
        # An objective's own constraints do not bind a compromise.
        is_proved = any(each.status == "infeasible" and not each.goal.constraints for each in results)
        blank = result_without_design(problem, problem.goals[label])
        return replace(blank, status="infeasible" if is_proved else "not_found")
    result = solve_goal(problem, problem.goals[label], solver, Clock(seconds))
    if result.solver and not result.goal.parts:  # it is some objective's own design, and has that search's range
        own = next((each.solver for each in results if each.design == result.design and each.solver), result.solver)
        return replace(result, solver=replace(own, bound=result.solver.bound, gap=result.solver.gap))
    return result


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
