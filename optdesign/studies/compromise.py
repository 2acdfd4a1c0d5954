"""The search for a compromise: the design whose largest weighted loss is smallest."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, SpecError
from optdesign.formula.functions import build, difference
from optdesign.progress import Clock
from optdesign.results.figures import result_for, result_without_design
from optdesign.results.optima import rests_on
from optdesign.results.result import Result, SolverReport
from optdesign.scoring.goals import Constraint, Goal
from optdesign.solvers.archive import is_better
from optdesign.solvers.audit import audited_key, audited_values
from optdesign.solvers.driver import FamilySolution, best_of, falling_short, quick_first, sizes_searched
from optdesign.solvers.multiobjective.archive import enumerates
from optdesign.solvers.reductions.tuning import searched_in, tuned
from optdesign.solvers.task import Criterion, Task
from optdesign.spec.problem import Problem

SLACK = 1e-7  # lets each of two regrets that differ only by rounding count as the worst
STALLED = 0.999  # a search that leaves this share of the worst regret has not improved it


def best_compromise(problem: Problem, goal: Goal, task: Task, solver: str | None, clock: Clock) -> Result:
    """Searches every design that meets the task's constraints, and starts from the parties' own."""
    optima = rests_on(problem, goal).values()
    known = [each.design for each in optima if each.design is not None]
    task = replace(task, may_truncate=True, least_up_to=2 * max(design.n_max for design in known))
    best = _BestAudited(task)
    for design in known:
        best.consider(design)
    refusals: dict[str, SpecError] = {}

    def search(family: Family, share: Clock) -> list[FamilySolution]:
        found: list[FamilySolution] = []
        try:
            found += _search(problem, goal, family, best, solver, share)
        except SpecError as error:
            refusals[family.name] = error
        return found

    # With no regret anywhere in the table, its designs are best under every objective at once.
    jobs = [partial(search, each) for each in quick_first(problem.families)] if goal.parts or not best.design else []
    searches = clock.in_turn(jobs, lambda found: all(each.run.complete for each in found))
    solutions = [each for found in searches for each in found]
    warnings = [
        ResultWarning("compromise_limited", f"The compromise was not sought among all {name} designs: {error}")
        for name, error in refusals.items()
    ]
    if not all(each.run.complete for each in solutions):
        warnings.append(
            ResultWarning("time_limit", "The time limit ended the search for a compromise. A better may exist.")
        )
    if best.design is None:
        message = "There is no compromise: no design was found for which every objective has a value."
        return result_without_design(problem, goal, [*warnings, ResultWarning("no_compromise", message)])
    result = result_for(problem, goal, _without_waste(best.task, best.design, best.key[0]), "best_found", warnings)
    proved = (
        not warnings
        and all(each.proved for each in solutions)
        and all(each.proved for each in optima)
        and not falling_short(solutions, best.design)
        and all(each.code != "numerical_error" for each in result.warnings)
    )
    report = _report(solutions, best, proved, clock)
    return replace(result, status="optimal" if proved else "best_found", solver=report)


class _BestAudited:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.design: Design | None = None
        self.key: tuple[float, ...] = ()

    def consider(self, design: Design) -> None:
        key = audited_key(self.task, design)
        if key is not None and (not self.key or is_better(key, self.key)):
            self.design, self.key = design, key


def _without_waste(task: Task, design: Design, worst: float) -> Design:
    """A searched parameter that does not touch the largest regret is still set to its best for the others."""
    if not searched_in(task) or len(task.criteria) < 2:
        return design
    no_worse = Constraint("the largest regret", task.criteria[0].formula, worst, True, origin="condition")
    return tuned(replace(task, criteria=task.criteria[1:]).adding(no_worse), design)


def _search(
    problem: Problem, goal: Goal, family: Family, best: _BestAudited, solver: str | None, clock: Clock
) -> Iterator[FamilySolution]:
    """Searches that together cover the family, unless one of them proves nothing."""

    def attempt(task: Task, searches_left: int) -> FamilySolution:
        share = clock.share(2 / (searches_left + 1))
        solution = best_of(problem, task, family, solver, share, best.key)
        clock.raise_if_interrupted()
        if solution.design is not None:
            best.consider(solution.design)
        return solution

    held = replace(best.task, assumptions=problem.assumptions.holding({}))
    if not goal.parts or enumerates(problem, held, family, solver):
        yield attempt(best.task, 1)
        return
    # A maximum has corners, which defeat descents and linear models. But some regret is the worst at the optimum, so
    # it is enough to make each small in turn, while it is at least as large as the others.
    shares = dict(zip(goal.formula.args[1:], goal.parts, strict=True))  # after the floor of 0
    waiting, proving, first = list(shares), True, best.key
    while waiting:
        sizes = audited_values(problem.assumptions, waiting, best.design) if best.design else [0.0]
        share, before = waiting.pop(sizes.index(max(sizes))), best.key
        leads = [
            Constraint(
                f"regret under {label}",
                build(sympy.Add, difference(rival, share), 1),
                1 + SLACK,
                True,
                origin="condition",
            )
            for rival, label in shares.items()
            if rival is not share
        ]
        criteria = (Criterion(share, 1), *best.task.criteria[1:])
        yield (solution := attempt(replace(best.task.adding(*leads), criteria=criteria), len(waiting) + 1))
        # Where the worst regrets have met, making another of them small leads to the same design.
        proving &= solution.proved
        if not proving and before and before != first and best.key[0] > STALLED * before[0]:
            return


def _report(solutions: Sequence[FamilySolution], best: _BestAudited, proved: bool, clock: Clock) -> SolverReport:
    assert best.design is not None
    bound, gap = (best.key[0], 0.0) if proved else (None, None)
    if not solutions:
        size = best.design.n_max
        return SolverReport("enumeration", "one design is best for every party", bound, gap, size, size, clock.elapsed)
    run = next((each.run for each in solutions if each.family.name == best.design.family), solutions[0].run)
    n_from, n_to = sizes_searched(solutions, run, best.design)
    return SolverReport(run.solver, run.reason, bound, gap, n_from, n_to, clock.elapsed)
