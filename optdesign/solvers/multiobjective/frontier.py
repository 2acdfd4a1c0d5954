"""The Pareto front of a task's criteria: the feasible designs d for which no feasible d' has

    loss_k(d') <= loss_k(d) for every k,   and < for some k.

An exhaustive solver gives the whole front. Any other gives a sample, by the epsilon-constraint method.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, SpecError, located
from optdesign.formula.symbols import characteristic
from optdesign.progress import Clock
from optdesign.scoring.goals import Constraint
from optdesign.solvers.audit import audited_key
from optdesign.solvers.driver import Run, best_of, quick_first, require_finished, run_search, unsearched_sizes
from optdesign.solvers.multiobjective.archive import ParetoArchive, enumerates, undominated
from optdesign.solvers.sizes.size_scan import MARGIN
from optdesign.solvers.solver import SearchSpace
from optdesign.solvers.task import Task

MOST_POINTS = 200
FLAT = 1e-9  # a loss that varies over the front by less than this share is constant but for rounding
NARROWEST_GAP = 1e-4  # as a share of the front's extent: a point in a narrower gap would add nothing to see


class FrontPoint(NamedTuple):
    """`key` is the design's losses, then its size."""

    design: Design
    key: tuple[float, ...]
    run: Run


class Frontier:
    """The front of one family. `names` says in messages which criterion is which."""

    def __init__(
        self, problem: SearchSpace, task: Task, names: Sequence[str], family: Family, solver: str | None
    ) -> None:
        self.problem, self.task, self.names, self.family, self.solver = problem, task, names, family, solver
        self.count = len(task.criteria)
        self.points: list[FrontPoint] = []
        self.runs: list[Run] = []
        self.exact = False  # whether `points` is proved to be the whole front, up to the size `up_to`
        self.up_to = 0
        self._ran_out = False  # of time, between two searches
        self._tried: set[tuple[float, ...]] = set()

    @property
    def largest(self) -> int:
        return max((point.design.n_max for point in self.points), default=0)

    @property
    def complete(self) -> bool:
        return not self._ran_out and all(run.complete for run in self.runs)

    def covers(self, size: int) -> bool:
        """Whether it is the whole front of the family's designs up to this size."""
        return self.exact and (not self.family.size_limit or self.runs[-1].covers(size))

    def trace(self, clock: Clock, wanted: int) -> None:
        # Each criterion's own optimum shows how far the front reaches, and prunes its search from the start.
        ends = []
        for index, name in enumerate(self.names):
            with located(f"for {name},"):
                ends.append(self._search(self._led_by(index), clock, 2 + self.count - index))
            if not self.points and self.runs[-1].complete:  # all share their constraints, so no other will do better
                self.exact, self.up_to = ends[-1], self.runs[-1].up_to
                return
        self.up_to = min(run.up_to for run in self.runs)  # later searches set caps of their own, inside the front
        whole = replace(self.task, least_up_to=MARGIN * self.largest)
        if clock.remaining and enumerates(self.problem, whole, self.family, self.solver):
            self._enumerate(whole, clock)
        else:
            self._sample(clock, wanted)
            self._ran_out = clock.expired

    def search_within(self, free: int, limits: Sequence[float], clock: Clock, searches_left: int) -> None:
        """Add the best design by criterion `free`, among those whose other losses are at most `limits`."""
        bounds, others = [], [index for index in range(self.count) if index != free]
        for index, limit in zip(others, limits, strict=True):
            formula, sign = self.task.criteria[index]
            limit = math.floor(limit) if formula == characteristic.n_max else float(limit)
            bounds.append(Constraint("range", formula, sign * limit, sign > 0, origin="condition"))
        if (attempt := (free, *(each.limit for each in bounds))) not in self._tried:
            self._tried.add(attempt)
            self._search(replace(self._led_by(free).adding(*bounds), may_truncate=True), clock, searches_left)

    def _led_by(self, index: int) -> Task:
        criteria = self.task.criteria
        return replace(self.task, criteria=(criteria[index], *criteria[:index], *criteria[index + 1 :]))

    def _search(self, task: Task, clock: Clock, searches_left: int) -> bool:
        """Returns whether the answer is proved. It may take twice its even share of the time, as most take less."""
        share = clock.share(2 / (searches_left + 1))
        solution = best_of(self.problem, task, self.family, self.solver, share)
        self.runs.append(solution.run)
        if solution.design is not None and (key := audited_key(self.task, solution.design)) is not None:
            self.points = merged([*self.points, FrontPoint(solution.design, key, solution.run)])
        return solution.proved

    def _enumerate(self, task: Task, clock: Clock) -> None:
        archive = ParetoArchive(self.count)
        for point in self.points:
            archive.offer(list(np.array(point.key)[:, None]), [point.design].__getitem__)
        run = run_search(self.problem, task, self.family, archive, self.solver, clock)
        self.runs = [run]  # it covers all that the earlier ones did
        self.points = [FrontPoint(design, key, run) for design, key in archive.front()]
        self.exact, self.up_to = run.complete and run.search.certificate.proved, run.up_to

    def _sample(self, clock: Clock, wanted: int) -> None:
        """Epsilon-constraints, each set in the middle of the widest gap that is left."""
        # A limit on the size shrinks a search, so the size is never the criterion left free.
        formulas = [each.formula for each in self.task.criteria]
        free = next((index for index, formula in enumerate(formulas) if formula != characteristic.n_max), 0)
        tried: list[Array] = []
        while len(self.points) < wanted and len(tried) < 2 * wanted and clock.remaining:
            known = np.delete(np.array([point.key[:-1] for point in self.points]).reshape(-1, self.count), free, axis=1)
            if (limits := _widest_gap(known, tried)) is None:
                break
            tried.append(limits)
            self.search_within(free, limits.tolist(), clock, wanted - len(self.points))


def _widest_gap(known: Array, tried: Sequence[Array]) -> Array | None:
    """Of the points halfway between two known or tried ones, that which is farthest from them all."""
    if len(known) < 2:
        return None
    spread = np.ptp(known, axis=0)
    scale = np.where(spread > FLAT * np.abs(known).max(axis=0), spread, np.inf)
    taken = np.vstack([known, *tried])
    pairs = pairwise(np.sort(taken, axis=0)) if taken.shape[1] == 1 else combinations(known, 2)
    middles = np.array([(a + b) / 2 for a, b in pairs])
    room = np.min([np.linalg.norm((middles - each) / scale, axis=1) for each in taken], axis=0)
    return middles[np.argmax(room)] if room.max() > NARROWEST_GAP else None


def merged(points: Sequence[FrontPoint]) -> list[FrontPoint]:
    """Those that no other beats, best first by the first loss. Of ties, the smallest design, and then the earliest."""
    if not points:
        return []
    table = np.array([point.key for point in points]).T
    return [points[index] for index in undominated(table, len(table) - 1)]


def trace_each(
    problem: SearchSpace, task: Task, names: Sequence[str], solver: str | None, clock: Clock, points: int
) -> list[Frontier]:
    """One frontier for each family, in the spec's order."""

    def traced(family: Family, share: Clock) -> Frontier:
        frontier = Frontier(problem, task, names, family, solver)
        frontier.trace(share, points)
        return frontier

    with located(f"{problem.source}:"):
        jobs = [partial(traced, family) for family in quick_first(problem.families)]
        frontiers = clock.in_turn(jobs, lambda each: each.complete)
        if not any(each.points for each in frontiers):
            require_finished([run for each in frontiers for run in each.runs], clock)
    return sorted(frontiers, key=lambda each: problem.families.index(each.family))


def check_points(points: int) -> None:
    if isinstance(points, bool) or not isinstance(points, int) or not 2 <= points <= MOST_POINTS:
        raise SpecError(f"The number of points must be a whole number from 2 to {MOST_POINTS}, and it is {points}.")


def warnings_of(frontiers: Sequence[Frontier], clock: Clock, largest: int = 0) -> list[ResultWarning]:
    """`largest` is the size of the largest design that was taken from them."""
    warnings = []
    for each in frontiers:
        name = each.family.name
        rivals = [largest] if each.exact and not each.covers(largest) else []
        if not each.complete or not (each.exact or clock.remaining):
            code, cause = clock.ending
            warnings.append(ResultWarning(code, f"{cause} ended the search of {name} designs. Better ones may exist."))
        warnings += [warning for run in each.runs for warning in unsearched_sizes(run, each.largest, rivals)][:1]
        if any(run.search.undefined for run in each.runs):
            warnings.append(
                ResultWarning("undefined", f"A formula is undefined for some {name} designs. They were left out.")
            )
    return warnings


def covered_by(frontiers: Sequence[Frontier], largest: int) -> tuple[int, int]:
    """The range of sizes that holds for all families with sizes to search. In a sample it may end at `largest`."""
    sized = [each for each in frontiers if each.family.size_limit] or frontiers
    return min(each.runs[0].search.sizes.low for each in frontiers), max(largest, min(each.up_to for each in sized))
