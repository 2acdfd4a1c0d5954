"""Which constraints bind, and what each costs: the search is run again without it."""

from dataclasses import replace

from optdesign.designs.base import Design
from optdesign.errors import SpecError
from optdesign.progress import Clock, report
from optdesign.results.figures import family_of, finite
from optdesign.results.optima import rests_on
from optdesign.results.result import ConstraintCost, Result
from optdesign.scoring.availability import lacking
from optdesign.scoring.goals import Constraint
from optdesign.solvers.audit import audited_values, meets
from optdesign.solvers.driver import best_of_each, proves, winner
from optdesign.solvers.sizes.size_scan import WELL_INSIDE
from optdesign.solvers.task import Task
from optdesign.studies.compromise import best_compromise

NOISE = 1e-9  # as a share of the value


def explained(result: Result, solver: str | None, time_limit: float) -> Result:
    """Each search has `time_limit` seconds. The optima behind any losses stay as they are."""
    if result.design is None or result.objective.value is None:
        return replace(result, constraints=())
    task = replace(Task.of(result.problem, result.goal), may_truncate=True, least_up_to=2 * result.design.n_max)
    own = [each for each in task.constraints if each.origin == "user"]
    return replace(result, constraints=tuple(_cost(result, task, each, solver, Clock(time_limit)) for each in own))


def _cost(result: Result, task: Task, constraint: Constraint, solver: str | None, clock: Clock) -> ConstraintCost:
    problem, goal = result.problem, result.goal
    assert result.design is not None and result.objective.value is not None

    def figure(design: Design) -> float | None:
        if lacking(constraint.quantity, family_of(problem, design)):
            return None
        return finite(audited_values(problem.assumptions, [constraint.quantity], design)[0])

    report(f"{goal.label} without {constraint.name}")
    unknown = ConstraintCost(constraint.name, constraint.limit, figure(result.design), None, None, None, False)
    try:
        freed, finished, proved = _best(result, task.without(constraint), solver, clock)
    except SpecError:  # as when the trial would grow past the family's limit
        return unknown
    clock.raise_if_interrupted()
    if freed is None:
        return unknown
    proved &= result.status == "optimal" and all(each.proved for each in rests_on(problem, goal).values())
    (value,) = audited_values(problem.assumptions, [goal.formula], freed)
    cost, reached = goal.sign * (result.objective.value - value), figure(freed)
    # A search that proves nothing may do a little better within the limit, which is not the limit's doing.
    if cost > NOISE * abs(value) and (reached is None or not meets(constraint, reached)):
        return replace(unknown, binds=True, cost=cost, n_without=freed.n_max, proved=proved)
    return replace(unknown, binds=False, cost=0.0, proved=proved) if finished else unknown


def _best(result: Result, task: Task, solver: str | None, clock: Clock) -> tuple[Design | None, bool, bool]:
    """The design, whether its search finished, and whether it is proved best."""
    if result.goal.parties is not None:
        found = best_compromise(result.problem, result.goal, task, solver, clock)
        finished = all(each.code not in ("time_limit", "compromise_limited") for each in found.warnings)
        return found.design, finished, found.status == "optimal"
    solutions = best_of_each(result.problem, task, solver, clock)
    if (best := winner(solutions)) is None or best.design is None:
        return None, False, False
    # The range of sizes was cut short if the objective improves without end.
    is_inside = best.run.search.sizes.bounded or best.design.n_max <= WELL_INSIDE * best.run.up_to
    return best.design, all(each.run.complete for each in solutions), proves(solutions, best) and is_inside
