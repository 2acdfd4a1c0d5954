"""Which trials to run within one budget, and the design of each."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from optdesign.errors import ResultWarning, SpecError
from optdesign.formula.objective import Objective
from optdesign.progress import DEFAULT_POINTS, DEFAULT_TIME_LIMIT, Clock, report
from optdesign.results.figures import result_for
from optdesign.results.portfolio import Portfolio
from optdesign.results.result import Result, SolverReport, Status
from optdesign.scoring.goals import Constraint
from optdesign.solvers.audit import audited_key, audited_values
from optdesign.solvers.multiobjective.frontier import FrontPoint, check_points, covered_by, warnings_of
from optdesign.solvers.multiobjective.refinement import SPENT, refine
from optdesign.solvers.search import PROVED_GAP
from optdesign.spec.candidates import as_candidate
from optdesign.spec.formulas.inequalities import Inequalities, read_inequalities
from optdesign.spec.load import Source
from optdesign.spec.problem import Problem
from optdesign.studies.candidates import Candidate
from optdesign.tolerances import AUDIT_TOLERANCE

if TYPE_CHECKING:
    from optdesign.solvers.multiobjective.knapsack import Choice, Packing

REFINEMENTS = 3


def portfolio(
    problems: Iterable[Problem | Source],
    *,
    budget: float,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    points: int = DEFAULT_POINTS,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Portfolio:
    """The trials and designs with the best summed `objective`, whose summed `expect(cost, prior)` is within `budget`.

    `objective` is an `Objective` or a label in every spec; by default the first spec's first. A trial that is not run
    counts as its baseline. Where a trial's designs cannot be enumerated, the search starts from a sample of `points`.
    `constraints` and `settings` apply to each trial.
    """
    check_points(points)
    if isinstance(budget, bool) or not isinstance(budget, Real) or not 0 <= float(budget) < math.inf:
        raise SpecError(f"The budget must be a number of at least 0, in the units of cost, and it is {budget}.")
    budget, clock = float(budget), Clock(time_limit)
    given = _candidates(problems, objective, budget, settings, read_inequalities(constraints))
    # Copies of one spec share one search.
    candidates = [next(first for first in given if _same(first, each)) for each in given]
    distinct = list(dict.fromkeys(candidates))
    clock.in_turn([partial(_traced, each, solver, points) for each in distinct], lambda complete: complete)
    if (goal := given[0].goal).sense == "minimise" and not any(each.options or each.baseline for each in distinct):
        raise SpecError(
            f"{given[0].problem.source}: {goal.label} is to minimise and a trial that is not run counts as 0, so "
            "running nothing wins. Choose an objective that says what a trial gains, with --objective."
        )
    # The choice is quick, and is worth making even when the searches have used up the time.
    chosen, packing = _choose(candidates, budget, choosing := Clock(max(1.0, clock.remaining)))
    exact = all(frontier.exact for candidate in distinct for frontier in candidate.frontiers)
    for _ in range(0 if exact else REFINEMENTS):
        if choosing.interrupted:
            break
        refine([each.frontiers for each in candidates], chosen, budget, clock)
        chosen, packing = _choose(candidates, budget, choosing := Clock(max(1.0, clock.remaining)))

    warnings = [each for one in given for each in _warnings(one, candidates[given.index(one)], clock)]
    if not packing.finished:
        code, cause = choosing.ending
        warnings.append(ResultWarning(code, f"{cause} ended the choice between trials. A better one may exist."))
    chosen = [point or each.without_trial for each, point in zip(candidates, chosen, strict=True)]
    trials = [point and _result(*pair, point, clock) for *pair, point in zip(given, candidates, chosen, strict=True)]
    costs = [_cost(candidate, point) for candidate, point in zip(candidates, chosen, strict=True)]
    baselines = [each.baseline for each in given]
    pairs = zip(trials, baselines, strict=True)
    total = math.fsum((result.objective.value or 0.0) if result else baseline for result, baseline in pairs)
    gain = goal.sign * (math.fsum(baselines) - total)
    gap = max(0.0, packing.bound - gain)
    proved = exact and gap <= PROVED_GAP * max(abs(gain), abs(total))
    proved &= all(each.code != "numerical_error" for result in trials if result for each in result.warnings)
    status: Status = "optimal" if proved else "best_found"
    return Portfolio(
        status,
        goal.label,
        goal.sense,
        total,
        math.fsum(costs),
        budget,
        total - goal.sign * gap if exact else None,
        tuple(result and replace(result, status=status) for result in trials),
        tuple(costs),
        tuple(candidate.problem for candidate in given),
        tuple(dict.fromkeys(warnings)),
        tuple(baselines),
    )


def _candidates(
    problems: Iterable[Problem | Source],
    objective: str | Objective | None,
    budget: float,
    settings: Mapping[str, Any] | None,
    tests: Inequalities,
) -> list[Candidate]:
    if isinstance(problems, str | Mapping) or not isinstance(problems, Iterable) or not (sources := list(problems)):
        raise SpecError("A portfolio takes a list of specs, one for each candidate trial.")
    loaded = [as_candidate(source, objective, settings, tests) for source in sources]
    first = Candidate(loaded[0], objective.name if isinstance(objective, Objective) else objective, budget)
    candidates = [first, *(Candidate(problem, first.goal.label, budget) for problem in loaded[1:])]
    for each in candidates:
        if each.goal.sense != first.goal.sense:
            raise SpecError(
                f"{each.problem.source}: {each.goal.label} is to {each.goal.sense}, and in {first.problem.source} it "
                f"is to {first.goal.sense}, so they cannot be added. Give it one sense in every spec."
            )
    return candidates


def _same(one: Candidate, other: Candidate) -> bool:
    return one.problem.spec == other.problem.spec and one.task.criteria == other.task.criteria


def _cost(candidate: Candidate, point: FrontPoint | None) -> float:
    return audited_values(candidate.problem.assumptions, [candidate.cost], point.design)[0] if point else 0.0


def _traced(candidate: Candidate, solver: str | None, points: int, clock: Clock) -> bool:
    """Whether its fronts are complete. A second attempt that is cut short leaves those of the first."""
    earlier = candidate.frontiers
    candidate.trace(solver, clock, points)
    clock.raise_if_interrupted()
    complete = all(each.complete for each in candidate.frontiers)
    if earlier and not complete:
        candidate.frontiers = earlier
    return complete


def _choose(candidates: Sequence[Candidate], budget: float, clock: Clock) -> "tuple[list[FrontPoint | None], Packing]":
    from optdesign.solvers.multiobjective.knapsack import pack  # Pyomo is slow to import

    report("choosing between trials")
    options, limit = [each.options for each in candidates], Constraint("budget", candidates[0].cost, budget, True)

    def points_of(choice: "Choice") -> list[FrontPoint | None]:
        return [None if index is None else group[index] for group, index in zip(options, choice, strict=True)]

    def passes(choice: "Choice") -> bool:
        pairs = zip(candidates, points_of(choice), strict=True)
        keys = [audited_key(candidate.task, point.design) for candidate, point in pairs if point]
        return None not in keys and bool(limit.holds(math.fsum(key[SPENT] for key in keys if key), AUDIT_TOLERANCE))

    values = [np.array([each.gain(point) for point in group]) for each, group in zip(candidates, options, strict=True)]
    costs = [np.array([point.key[SPENT] for point in group]) for group in options]
    packing = pack(values, costs, budget + limit.allowance(), clock, passes)
    return points_of(packing.choice), packing


def _warnings(given: Candidate, searched: Candidate, clock: Clock) -> list[ResultWarning]:
    cut = warnings_of(searched.frontiers, clock)
    return [*searched.warnings, *(ResultWarning(each.code, f"{given.problem.source}: {each.message}") for each in cut)]


def _result(given: Candidate, searched: Candidate, point: FrontPoint, clock: Clock) -> Result:
    n_from, n_to = covered_by(searched.frontiers, point.design.n_max)
    reason = "one design for each trial, from its front of value against cost, is a linear choice within the budget"
    solver = SolverReport("pyomo", reason, None, None, n_from, n_to, clock.elapsed)
    return replace(result_for(given.problem, given.goal, point.design, "best_found"), solver=solver)
