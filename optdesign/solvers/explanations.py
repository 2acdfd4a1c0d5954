"""Searches that explain an answer: what would make it feasible, whether max_n binds, which sizes come close."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from optdesign.errors import SpecError
from optdesign.formula.functions import expect
from optdesign.formula.symbols import OUTCOMES, characteristic
from optdesign.progress import SHORTEST_TIME, WORK_PER_SECOND, Clock, CutShort, TimeUp, limited_by
from optdesign.scoring.goals import Constraint
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.driver import FamilySolution, best_of, best_of_each, winner
from optdesign.solvers.search import Search
from optdesign.solvers.sizes import ideal_designs
from optdesign.solvers.sizes.coverage import PAST_A_MINIMUM, has_other_minima
from optdesign.solvers.sizes.size_range import bounds_size
from optdesign.solvers.sizes.size_scan import MARGIN, SMALLEST_SEARCH, WELL_INSIDE, WIDENINGS
from optdesign.solvers.solver import SearchSpace
from optdesign.solvers.task import Criterion, Task, size_bound

NEAR = 0.01
WORK = 5 * WORK_PER_SECOND  # for a search that only adds to an answer
WIDENING_WORK = WORK / 25  # for going on past a better size, to the best


class Remedy(NamedTuple):
    """The best design with one constraint relaxed, if one was found. Unless `complete`, the search was cut short."""

    constraint: Constraint
    best: FamilySolution | None
    complete: bool
    is_least: bool  # whether it is proved that no smaller change will do


def remedies(problem: SearchSpace, task: Task, clock: Clock) -> list[Remedy]:
    """For each of the user's constraints, how far it must be relaxed if the others stay."""
    jobs = [partial(_remedy, problem, task, each) for each in task.constraints if each.origin == "user"]
    return [each for each in clock.in_turn(jobs, lambda each: each is None or each.complete) if each is not None]


def _remedy(problem: SearchSpace, task: Task, constraint: Constraint, clock: Clock) -> Remedy | None:
    criteria = (Criterion(constraint.quantity, constraint.sign),)
    relaxed = replace(task.without(constraint), criteria=criteria, may_truncate=True)
    if ideal_designs.assurance_is_out_of_reach(relaxed):
        return None
    try:
        solutions = best_of_each(problem, relaxed, None, clock)
    except SpecError:  # it would take a design past the family's limit
        return None
    complete = all(each.run.complete for each in solutions)
    return Remedy(constraint, winner(solutions), complete, all(each.proved for each in solutions))


class SizeLimit(NamedTuple):
    """`better_size` is that of a better design above the limit, if one was found."""

    may_bind: bool
    better_size: int | None = None


def size_limit(problem: SearchSpace, solution: FamilySolution, clock: Clock) -> SizeLimit:
    """Whether the limit on size holds the design back. With no better design to show, only a limit nearby may."""
    search, design = solution.run.search, solution.design
    high, limit = search.sizes.high, search.sizes.constraint
    # A search that was cut short may have missed better designs within the limit too.
    if design is None or limit is None or not solution.run.complete:
        return SizeLimit(False)
    if search.certificate.up_to > high or high >= search.family.size_span.high or search.size_rules_out(high + 1):
        return SizeLimit(False)
    # With two arms the next size up may be a few patients away.
    at_limit, is_near = design.n_max + 2 * search.trial.arms > high + 1, design.n_max > WELL_INSIDE * high
    if high >= search.sizes.family_limit:  # nothing larger can be searched
        return SizeLimit(is_near)
    if not (bounds_size(limit) and limit.origin == "user"):
        return SizeLimit(at_limit)
    uncapped = replace(search.task.without(limit), may_truncate=True)
    ranges, finished = [], True
    # A slow search is repeated only if it ended so little short of the limit that nothing else tells.
    if search.family.quick or (not at_limit and is_near):
        ranges.append((high + 1, max(MARGIN * high, SMALLEST_SEARCH) if search.family.quick else high * 5 // 4 + 1))
    if ranges or not at_limit:
        with suppress(TimeUp), limited_by(clock):
            ranges += _ranges_beyond(Search(uncapped, search.family, Incumbent(solution.key), clock), high)
    for low, further in ranges:
        larger = _best_between(problem, uncapped, solution, low, further, clock.allowing(WORK))
        if larger.design is not None:
            return SizeLimit(True, _best_size(problem, uncapped, larger, further, clock.allowing(WIDENING_WORK)))
        finished &= larger.run.complete and larger.run.covers(further)
    return SizeLimit((is_near and not finished) if ranges else at_limit)


def _best_between(
    problem: SearchSpace, task: Task, to_beat: FamilySolution, low: int, high: int, clock: Clock
) -> FamilySolution:
    between = task.adding(size_bound(low, False), size_bound(high, True))
    return best_of(problem, between, to_beat.family, None, clock, to_beat.key)


def _best_size(problem: SearchSpace, task: Task, best: FamilySolution, searched: int, clock: Clock) -> int:
    """Where the best design lies at the end of the sizes searched, a quick search goes further."""
    for _ in range(WIDENINGS if best.family.quick else 0):
        if best.key[-1] <= WELL_INSIDE * searched or clock.expired:
            break
        with suppress(SpecError):  # too far for the family's solver
            if (larger := _best_between(problem, task, best, searched + 1, MARGIN * searched, clock)).design:
                best = larger
        searched *= MARGIN
    return int(best.key[-1])


def _ranges_beyond(uncapped: Search, high: int) -> list[tuple[int, int]]:
    """Around the size above `high` that promises most, if any does."""
    if uncapped.family.quick and not has_other_minima(uncapped):
        return []
    sizes = [size for size in ideal_designs.local_minima(uncapped) if high < size <= uncapped.sizes.high]
    return [(max(high + 1, int(size / PAST_A_MINIMUM)), int(size * PAST_A_MINIMUM)) for size in sizes[:1]]


def near_optimal(
    problem: SearchSpace, solution: FamilySolution, seconds: float, baseline: float = 0.0, share: float = NEAR
) -> tuple[int, int] | None:
    """The smallest and largest sizes, in the range searched, at which a design of this family comes within 1%.

    That is 1%, or `share`, of the distance from `baseline` to the best value. None if an end is out of reach. Raises
    CutShort if it takes too much work, or more than `seconds`.
    """
    search = solution.run.search
    if solution.design is None or not search.family.quick or not solution.design.n_max:
        return None
    (formula, sign), loss = search.criteria[0], solution.key[0]
    near = Constraint("near", formula, sign * (loss + share * abs(loss - sign * baseline)), sign > 0)
    task = search.task.adding(near, size_bound(solution.run.up_to, True))
    if "n" in search.trial.timing.varying_with_effect:  # a size that is never reached is not another trial
        task = task.adding(Constraint("enrolled", expect(OUTCOMES["planned_follow_up"], "alternative"), 0.0, False))
    ends, clock = [], Clock(max(SHORTEST_TIME, seconds)).allowing(WORK)
    # The size scan knows single stages only, and none of those may come near.
    task = replace(task, least_up_to=int(PAST_A_MINIMUM * solution.design.n_max))
    smaller = task.adding(size_bound(solution.design.n_max, True)) if solution.run.exhaustive else task
    for direction, within in ((1, smaller), (-1, task)):
        by_size = replace(within, criteria=(Criterion(characteristic.n_max, direction),))
        # One more than the size itself, so that only a different size counts as better.
        try:
            end = best_of(problem, by_size, search.family, None, clock, (direction * solution.design.n_max, -1))
        except SpecError:  # the end lies beyond the solver's reach
            return None
        clock.raise_if_interrupted()
        if not end.run.complete:
            raise CutShort("it would take a long search" if clock.out_of_work else "the time limit came first")
        ends.append((end.design or solution.design).n_max)
        if ends[-1] > WELL_INSIDE * end.run.up_to and not end.run.covers(solution.run.up_to):
            return None
    return ends[0], ends[1]
