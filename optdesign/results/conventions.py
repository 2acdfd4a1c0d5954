"""What the conventional designs would give, beside a design whose boundaries were searched."""

from dataclasses import replace

from optdesign.errors import SpecError
from optdesign.progress import SHORTEST_TIME, Clock
from optdesign.results.figures import family_of, result_for
from optdesign.results.result import Convention, Result
from optdesign.solvers.driver import best_of, winner
from optdesign.solvers.task import Task


def conventions(result: Result) -> dict[str, Convention | None]:
    """The best design of each conventional kind, under the same objective and constraints.

    None for a kind whose search the time limit ended.
    """
    problem, best = result.problem, result.objective.value
    if result.design is None or result.solver is None or best is None:
        return {}
    goal, clock = result.goal, Clock(max(SHORTEST_TIME, result._time_left))
    found: dict[str, Convention | None] = {}
    for name, kinds in family_of(problem, result.design).conventions().items():
        if clock.expired:
            found[name] = None
            continue
        try:
            solutions = [best_of(problem, Task.of(problem, goal), family, None, clock) for family in kinds]
        except SpecError:  # no size is best for it, or none within its limit
            continue
        if not all(each.run.complete for each in solutions):
            found[name] = None
        elif (solution := winner(solutions)) and solution.design is not None:
            other = result_for(replace(problem, families=(solution.family,)), goal, solution.design, "best_found")
            cost = None if other.objective.value is None else goal.sign * (other.objective.value - best) + 0.0
            share = None if cost is None else result.objective.share_of_gain(cost)
            found[name] = Convention(name, other.objective.value, cost, share, other.design, other.characteristics)
        else:
            found[name] = Convention(name, None, None, None, None, None)
    clock.raise_if_interrupted()
    return found
