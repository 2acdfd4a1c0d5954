"""Branch and bound over the stopping rules of a one-arm rate with several looks.

    minimise    loss(y)   over schedules, and whole bounds futility[k] <= efficacy[k] at each look k
    subject to  the constraints on y

where each term y[t] sums chance times payoff over the true rates, the looks and the counts.

A rule that improves on the best has no row of its linear subproblem above 0, and so neither has any sum of the rows
with multipliers of 0 or more. Backward induction gives the least such sum. The lowest bound is always taken up next:
first its multipliers are improved, then its final thresholds are halved, and then its other bounds are searched.

A formula that is no ratio of linear forms is searched by its tangents. Interval arithmetic then tries for the proof.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.group_sequential.count_family import CountSequentialFamily, Schedule
from optdesign.progress import WORK_PER_SECOND, TimeUp, limited_by
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem
from optdesign.solvers.one_arm.stopping_rules import LookPayoffs, StoppingRules
from optdesign.solvers.reductions.linearisation import (
    SequentialLinearisation,
    allowed_sizes,
    scanned_design,
    solve_with_retry,
)
from optdesign.solvers.search import PROVED_GAP, Certificate, Search
from optdesign.solvers.solver import OTHER_FAMILY

REASON = "its bounds are counts, so backward induction bounds every rule, and branch and bound closes the gap"
CHEAP = 150  # a cap on size up to this is searched in full
GAP = PROVED_GAP / 2
MOST_SCHEDULES = 20_000  # with more, the timing is searched locally
WIDTHS = (100, 2_000, None)  # partial rules that a search keeps, in rounds of rising effort. The last keeps all
WORK = 40 * WORK_PER_SECOND  # for each subproblem, once a good design is in hand
# The multipliers are searched as logarithms. Any give a valid bound, so that search need not be exact.
LARGEST_LOG, USUAL_LOG, FIRST_SPREAD = 10.0, -2.0, 1.5
ROUNDS, TRIED, KEPT, SETTLED = 16, 30, 6, 1e-3
NEARBY = np.repeat([0, 0.1, 0.3, 0.8], [1, 8, 8, 8])[:, None]  # how far from the best the other multipliers lie
FEW_LOOKS, SCATTER = 5, np.geomspace(0.01, 1, 200)[:, None]  # the same, for those that suggest rules


def declines(search: Search) -> str | None:
    family = search.family
    assert isinstance(family, CountSequentialFamily)
    if not (family.searches_bounds or family.searches_final or family.free_timing):
        return OTHER_FAMILY
    if not isinstance(search.archive, Incumbent):
        return "branch and bound gives one best design, and this study needs many"
    return why_no_grid(search.scorer, by_count=True)


def run(search: Search) -> None:
    solve_with_retry(search, search.up_to(CHEAP), lambda up_to: _Schedules(search, up_to).solve())


@contextmanager
def _within_budget(search: Search) -> Iterator[None]:
    """What is in it ends in silence after so much work."""
    clock = search.clock.allowing(WORK)
    try:
        with limited_by(clock):
            yield
    except TimeUp:
        if search.clock.expired:
            raise


class _Schedules:
    """The designs of up to `up_to` patients."""

    def __init__(self, search: Search, up_to: int) -> None:
        assert isinstance(search.family, CountSequentialFamily)
        self.search, self.family, self.up_to = search, search.family, up_to
        search.certificate = Certificate(up_to)
        self.payoffs, self.sizes = LookPayoffs(search, up_to), allowed_sizes(search, up_to).tolist()
        settings, terms = self.family.settings, enumerate(search.scorer.terms)
        binds = settings.binding_futility or settings.futility.name == "none"
        self.ignoring = next((index for index, term in terms if not (term.obeys_futility or binds)), None)

    def solve(self) -> None:
        family = self.family
        if sum(map(family.count_schedules, self.sizes)) > MOST_SCHEDULES:
            return self._search_locally()
        schedules = [each for n in self.sizes for each in family.schedules(n)]
        bound, is_provable = self._best_of(schedules, proving=True)
        if not is_provable and self.payoffs.exact:
            with _within_budget(self.search):
                for each in schedules:
                    self._list(each)
                bound = math.inf
        self.search.certificate = Certificate(self.up_to, bound == math.inf, bound if math.isfinite(bound) else None)

    def _search_locally(self) -> None:
        """From equal steps, move one look, or it and all later ones, for as long as that helps."""
        search, sizes, tried = self.search, set(self.sizes), set[Schedule]()
        fresh = set(map(self.family.planned_schedule, self.sizes))
        while fresh := {each for each in fresh - tried if each[-1] in sizes and self.family.can_look_at(each)}:
            self._best_of(sorted(fresh), proving=False)
            tried |= fresh
            for design in search.archive.designs[:1]:
                best = np.array([look.n for look in design.looks])
                moves = np.vstack([np.eye(len(best), dtype=int), np.tri(len(best), dtype=int).T])
                steps = np.arange(-best[-1] // len(best), best[-1] // len(best) + 1)
                fresh = set(map(tuple, (best + steps[:, None, None] * moves).reshape(-1, len(best)).tolist()))

    def _best_of(self, schedules: Sequence[Schedule], proving: bool) -> tuple[float, bool]:
        """Returns a bound on the first loss, and whether the formulas allow one."""
        if not schedules:
            return math.inf, True
        for each in schedules:
            self.payoffs.at(each)
        linearised = partial(SequentialLinearisation, self.search, self.payoffs.bounds, GAP, self.payoffs.exact)
        groups = [(linearised(), schedules)]
        # A formula may be linear only once the size is known.
        if not linearised().provable and linearised(schedules[-1][-1]).provable:
            sizes = sorted({each[-1] for each in schedules})
            groups = [(linearised(n), [each for each in schedules if each[-1] == n]) for n in sizes]
        try:
            for linearisation, own in groups:
                for subproblem in linearisation:
                    _BranchAndBound(self, subproblem).solve(own, proving and subproblem.needs_proof)
        finally:
            bound = min(each.lower_bound for each, _ in groups)
            if proving and math.isfinite(bound):
                self.search.certificate = Certificate(self.up_to, bound=bound)
        return bound, all(each.provable for each, _ in groups)

    def finals(self, schedule: Schedule) -> range:
        return self.family.finals(self.family.rules(schedule))

    def rules(self, schedule: Schedule, finals: range) -> StoppingRules:
        ranges = self.family.ranges(self.family.rules(schedule), finals)
        return StoppingRules(self.payoffs.at(schedule), schedule[-1], ranges, self.ignoring)

    def offer(self, schedule: Schedule, futility: Array, efficacy: Array) -> None:
        """Of rules that tie, the one with the least final threshold has the most power."""
        family, search = self.family, self.search
        search.offer_design(design := family.design(schedule, futility, efficacy), efficacy[-1])
        if not family.searches_final or family.settings.futility.follows_final:
            return
        for final in range(efficacy[-1] - 1, max(0, futility[:-1].max()) - 1, -1):
            if design not in search.archive.designs[:1]:
                return
            search.offer_design(design := family.design(schedule, futility, np.append(efficacy[:-1], final)), final)

    def _list(self, schedule: Schedule) -> None:
        """Score each rule that the ranges of its terms do not rule out."""
        search, n, finals = self.search, schedule[-1], self.finals(schedule)
        count = len(search.scorer.terms)
        each_term = np.eye(count, count + 2)
        directions = np.vstack([np.zeros(count + 2), each_term, -each_term])

        def score(least: Array) -> Array:
            ranges = list(zip(least.T[1 : count + 1], -least.T[count + 1 :], strict=True))
            return np.where(np.broadcast_to(search.promising(ranges, (n, n))[0], len(least)), 0.0, 1.0)

        # Bounds that follow the final threshold have one value only once that has.
        follows = self.family.settings.futility.follows_final
        for own in [range(each, each + 1) for each in finals] if follows or not finals else [finals]:
            rules = self.rules(schedule, own)
            for futility, efficacy in rules.search(directions, score, None):
                points = rules.points(futility, efficacy)
                values = search.scorer.combine(list(points.T[TERMS]), points[:, N_MAX])
                best = int(np.lexsort(search.merit(values, len(points))[::-1])[0])
                self.offer(schedule, futility[best], efficacy[best])


@dataclass(order=True)
class _Branch:
    """The rules with one schedule and any of some `finals`. None has a loss below `bound`."""

    effort: int  # the index of the width of its next search
    priority: float
    place: int
    schedule: Schedule = field(compare=False)
    bound: float = field(default=-math.inf, compare=False)
    finals: range | None = field(default=None, compare=False)
    logs: Array | None = field(default=None, compare=False)  # of the multipliers that gave the bound
    is_tuned: bool = field(default=False, compare=False)  # whether those are its own best


class _BranchAndBound:
    def __init__(self, schedules: _Schedules, subproblem: LinearSubproblem) -> None:
        self.schedules, self.subproblem, self.search = schedules, subproblem, subproblem.search
        self.rng = np.random.default_rng(0)
        self.latest: Array | None = None  # the multipliers that a new branch starts from
        self.nearby = NEARBY * self.rng.standard_normal((len(NEARBY), len(subproblem.limits)))
        self.waiting: list[_Branch] = []
        self.has_searched = False

    def solve(self, schedules: Sequence[Schedule], proving: bool) -> None:
        """Sets the subproblem's lower bound, even if time runs out."""
        guess = self.search.best_size or (scanned_design(self.search).n_max if len(schedules) > 1 else 0)
        # The nearest go first. Any design will do for feasibility; otherwise each gets a bound before any is searched.
        for place, each in enumerate(sorted(schedules, key=lambda each: abs(each[-1] - guess))):
            self.waiting.append(_Branch(0, place if self.subproblem.feasibility_only else -math.inf, place, each))
        try:
            self._work(lambda _: not self.has_searched)
            with _within_budget(self.search):
                self._work(lambda branch: proving or not branch.effort)
        finally:
            self.subproblem.lower_bound = min([self.subproblem.target, *(each.bound for each in self.waiting)])

    def _work(self, goes_on: Callable[[_Branch], bool]) -> None:
        while self.waiting and goes_on(self.waiting[0]) and not self.subproblem.done:
            branch = self.waiting[0]  # it stays in the heap meanwhile, so that its bound counts if time runs out
            parts = self._take_up(branch) if branch.bound < self.subproblem.target else []
            heapq.heappop(self.waiting)
            for part in parts:
                if part.bound < self.subproblem.target:
                    heapq.heappush(self.waiting, part)

    def _take_up(self, branch: _Branch) -> list[_Branch]:
        rows, n = self.subproblem.rows, branch.schedule[-1]
        by_size = rows[~rows[:, TERMS].any(axis=1)]
        if (by_size[:, N_MAX] * n + by_size[:, CONSTANT] > 0).any():
            return []
        if branch.finals is None:
            finals = self.schedules.finals(branch.schedule)
            return [self._bounded(replace(branch, finals=finals), self.latest)] if finals else []
        if not branch.is_tuned:
            return [self._bounded(branch, None)]
        if not (middle := len(branch.finals) // 2):
            return [replace(each, effort=each.effort + (each is not branch)) for each in self._searched(branch)]
        # With many looks the final threshold hardly matters, and a good design is found long before it is settled.
        is_first = not self.has_searched and not self.schedules.family.settings.futility.follows_final
        if is_first and not self._searched(branch):
            return []
        halves = branch.finals[:middle], branch.finals[middle:]
        return [self._bounded(replace(branch, finals=half), branch.logs) for half in halves]

    def _directions(self, logs: Array) -> Array:
        rows = self.subproblem.rows
        return rows[0] + np.exp(np.clip(logs, -2 * LARGEST_LOG, LARGEST_LOG)) @ rows[1:]

    def _bounded(self, branch: _Branch, logs: Array | None) -> _Branch:
        """With the bound from multipliers near these or, with None, from its own best."""
        assert branch.finals is not None
        rules = self.schedules.rules(branch.schedule, branch.finals)
        is_tuned = logs is None
        if logs is None:
            least, logs = self._tune(rules, branch.logs)
            self.latest = logs
        else:
            values = rules.least(self._directions(logs + self.nearby))
            least, logs = float(values.max()), logs + self.nearby[values.argmax()]
        # A half keeps the multipliers of the whole, until one final threshold is left.
        is_tuned |= branch.is_tuned and len(branch.finals) > 1
        bound = max(branch.bound, self.subproblem.least_loss(least))
        priority = branch.priority if self.subproblem.feasibility_only else bound
        return replace(branch, priority=priority, bound=bound, logs=logs, is_tuned=is_tuned)

    def _tune(self, rules: StoppingRules, start: Array | None) -> tuple[float, Array]:
        """The best bound and its multipliers. Each round tries steps like the best of the round before."""
        count = len(self.subproblem.limits)
        centre, steps = np.full(count, USUAL_LOG) if start is None else start, FIRST_SPREAD * np.eye(count)
        for _ in range(ROUNDS):
            tried = np.vstack([centre, centre + self.rng.standard_normal((TRIED, len(steps))) @ steps])
            values = rules.least(self._directions(tried))
            best = np.argsort(-values, kind="stable")[:KEPT]
            least, steps = float(values[best[0]]), (tried[best] - centre) / math.sqrt(KEPT)
            centre = np.clip(tried[best[0]], -LARGEST_LOG, LARGEST_LOG)
            if least >= 0 or least - values[best[-1]] <= -SETTLED * least:
                break
        return least, centre

    def _searched(self, branch: _Branch) -> list[_Branch]:
        """What is left of it after a search of its bounds."""
        assert branch.finals is not None and branch.logs is not None
        subproblem, schedule, width = self.subproblem, branch.schedule, WIDTHS[branch.effort]
        self.search.clock.tick(f"searching the bounds, with n = {schedule[-1]:,} of {self.schedules.up_to:,}")
        rules, count = self.schedules.rules(schedule, branch.finals), len(branch.logs)
        if not branch.effort and len(schedule) > FEW_LOOKS:
            # A narrow search then fills with rules that hardly differ, unless it has a good one to beat.
            around = branch.logs + SCATTER * self.rng.standard_normal((len(SCATTER), count))
            bounds = rules.cheapest(self._directions(around))
            self._offer(schedule, *bounds, rules.points(*bounds))
        # A vast multiplier drops the rules that can no longer meet its constraint.
        logs = np.vstack([branch.logs + self.nearby, np.where(np.eye(count), LARGEST_LOG, branch.logs)])
        before = copy(subproblem)
        for futility, efficacy in rules.search(self._directions(logs), partial(np.max, axis=1), width):
            if self._offer(schedule, futility, efficacy, rules.points(futility, efficacy)) and width is None:
                return [branch]  # with more to beat, it is quicker to start again
        self.has_searched = True
        bound = max(branch.bound, before.least_loss(rules.dropped))
        return [replace(branch, priority=bound, bound=bound)] if rules.dropped <= 0 else []

    def _offer(self, schedule: Schedule, futility: Array, efficacy: Array, points: Array) -> bool:
        """Whether one of these rules is better than the best so far."""
        if (undefined := np.isnan(points).any(axis=1)).any():
            self.search.note_undefined(np.array(schedule[-1:]))
        rows = np.flatnonzero(~undefined & (points @ self.subproblem.rows.T <= 0).all(axis=1))
        return bool(len(rows)) and self.subproblem.offer(
            points[rows], lambda at: self.schedules.offer(schedule, futility[rows[at]], efficacy[rows[at]])
        )
