"""Runs a solver as often as it takes to cover every size that may hold the best design, whatever the family.

1. The range doubles while the best design lies near its end.
2. Where a formula has steps, or an early stop may pay, ideal designs show the other local minima of the loss over the
   size. The range grows past the farthest one that might beat the best design.
3. A solver that proves nothing runs again on the intervals between jumps that hold such a minimum, and on those beside
   the best design. For a single stage, interval arithmetic on the payoffs rules out the larger sizes.

Only that last bound proves anything about sizes that no solver searched.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from optdesign.designs.fixed import FixedFamily
from optdesign.errors import SpecError
from optdesign.solvers.search import Search
from optdesign.solvers.sizes import ideal_designs, size_scan
from optdesign.solvers.sizes.size_bounds import ARMS, last_open_size
from optdesign.solvers.solver import SearchSpace, Solver, choose
from optdesign.solvers.task import size_bound

PAST_A_MINIMUM = 1.5  # a search goes this many times as far as a size that promises a better design
AFFORDABLE = 200_000  # single-stage sizes that are worth scoring only to complete a proof
FAR_APART = 6  # with no step in any formula, a local minimum is another one only at this many times the best size
NARROW = 1.04  # a local minimum at a kink may be no wider than this ratio of sizes
MOST_INTERVALS = 10
NEIGHBOURS = 2  # intervals that are searched on each side of the best design's, however little they promise
CLOSE_BOUND = 1e-3  # with a bound within this share of the best loss, no interval is worth a search of its own


def has_other_minima(search: Search) -> bool:
    """Whether the best size may be far from that of the size scan: a formula has steps, or an early stop may pay."""
    if search.sizes.low == search.sizes.high or not search.family.tests:
        return False
    if len(search.steps.jumps) or len(search.steps.breakpoints):
        return True
    inputs = search.scorer.programs[0].inputs
    values_success = any(term.uses_success and term.key in inputs for term in search.scorer.terms)
    return values_success and not isinstance(search.family, FixedFamily)


class Coverage:
    """`solver` is the one that last searched the whole range."""

    def __init__(self, problem: SearchSpace, search: Search, forced: str | None) -> None:
        self.problem, self.search, self.forced = problem, search, forced
        self.solver = self._choose(search)

    def _choose(self, search: Search) -> Solver:
        return choose(self.problem.solvers, search, self.forced)

    def run(self) -> None:
        search = self.search
        self.solver.run(search)
        self._widen()
        is_settled = self.solver.exhaustive or search.certificate.proved
        if is_settled and search.searched >= search.sizes.high and not self._has_steps_past_the_limit():
            return
        if not has_other_minima(search):
            return
        minima = ideal_designs.local_minima(search)
        farthest = max((size for size in minima if size <= search.sizes.high), default=0)
        if farthest > size_scan.WELL_INSIDE * search.searched:
            self._reach(math.ceil(PAST_A_MINIMUM * farthest))
        if not (self.solver.exhaustive or search.certificate.proved):
            self._search_intervals(minima)
        elif len(search.steps.jumps) and search.scan.family is search.family:
            self._rule_out_the_rest()
        search.unsearched += [size for size in minima if size > search.searched]

    def _has_steps_past_the_limit(self) -> bool:
        sizes = self.search.sizes
        return not sizes.bounded and bool((self.search.steps.breakpoints > sizes.high).any())

    def _widen(self) -> None:
        search = self.search
        for widening in count():
            if search.searched >= search.reach or search.widen(search.searched, search.best_size) is None:
                return
            high = search.sizes.high
            # The size scan keeps to the level, and so may fall far short where a stricter threshold pays.
            if widening == size_scan.WIDENINGS and last_open_size(search, search.searched, high) >= high:
                raise size_scan.endless(search, search.searched)
            self.solver = self._choose(search)
            self.solver.run(search)

    def _reach(self, size: int) -> None:
        """Search again, up to `size`. Where that is too far for the solver, what it has shown so far stands."""
        search, certificate = self.search, self.search.certificate
        if search.searched >= min(size, search.reach):
            return
        search.extend(size)
        try:
            solver = self._choose(search)
            if solver.exhaustive or not self.solver.exhaustive:
                solver.run(search)
                self.solver = solver
        except SpecError:
            search.certificate = certificate
        else:
            self._widen()

    def _rule_out_the_rest(self) -> None:
        search = self.search
        if search.searched >= search.sizes.high:
            return
        last = last_open_size(search, search.searched, search.sizes.high)
        if last <= AFFORDABLE // search.scorer.nodes_per_design:
            self._reach(last)
        if search.certificate.proved and last <= search.searched:
            search.certificate = replace(search.certificate, up_to=search.sizes.high)
        elif search.scan.family.allocation.free and not search.scorer.needs.isdisjoint(ARMS):
            # The size scan has equal arms, and one arm alone reaches a step with half as many patients.
            search.unsearched += [size for size in (search.steps.jumps // 2).tolist() if search.searched < size <= last]

    def _search_intervals(self, minima: list[int]) -> None:
        """A descent cannot cross a jump or a local maximum, so each interval between them gets its own search."""
        search, done = self.search, set[tuple[int, int]]()
        bound = search.certificate.bound
        if bound is not None and not search.archive.wants([bound + CLOSE_BOUND * abs(bound)]):
            return
        while waiting := [each for each in self._intervals(minima, done) if each not in done]:
            if len(done) == MOST_INTERVALS:
                search.unsearched += [size for size in minima if any(low <= size <= high for low, high in waiting)]
                return
            done.add(waiting[0])
            low, high = waiting[0]
            task = replace(search.task.adding(size_bound(low, False), size_bound(high, True)), may_truncate=True)
            part = Search(task, search.family, search.archive, search.clock)
            with suppress(SpecError):  # no design of the family has such a size
                if not part.sizes.empty:
                    self._choose(part).run(part)

    def _intervals(self, minima: list[int], done: set[tuple[int, int]]) -> list[tuple[int, int]]:
        """Ranges of the largest size: around the most promising local minimum, the best design so far, and the rest."""
        search = self.search
        jumps = [size for size in search.steps.jumps.tolist() if search.sizes.low < size <= search.searched]
        edges = [search.sizes.low, *jumps, search.searched + 1]
        intervals = [(low, high - 1) for low, high in pairwise(edges)]
        own, *places = (np.searchsorted(edges, [search.best_size, *minima], "right") - 1).tolist()
        inside = [(size, at) for size, at in zip(minima, places, strict=True) if 0 <= at < len(intervals)]
        found = [each for size, at in inside for each in self._around(size, intervals[at], at != own)]
        best, cuts = search.best_size, {end for ends in done for end in ends}.difference(*intervals)
        if any(best / NARROW <= cut <= best * NARROW for cut in cuts) and 0 <= own < len(intervals):
            # It was held back by the end of a range, and not by a jump.
            low, high = intervals[own]
            around = max(low, math.floor(best / PAST_A_MINIMUM)), min(high, math.ceil(best * PAST_A_MINIMUM))
            if not any(first <= best / NARROW and best * NARROW <= last for first, last in done):
                found.insert(0, around)
        if not jumps:
            return found
        nearest = sorted(range(len(intervals)), key=lambda at: abs(at - own))
        return [*found[:1], *(intervals[at] for at in nearest if abs(at - own) <= NEIGHBOURS), *found[1:]]

    def _around(self, minimum: int, interval: tuple[int, int], is_apart: bool) -> Iterator[tuple[int, int]]:
        """Ranges within the minimum's interval. `is_apart` says that a jump lies between it and the best design."""
        steps, best, (low, high) = self.search.steps, self.search.best_size, interval

        def within(ratio: float, size: float = minimum) -> tuple[int, int]:
            return max(low, math.floor(size / ratio)), min(high, math.ceil(size * ratio))

        if not len(steps.breakpoints) and not is_apart:
            # A real first stage is not free, so its minimum may lie anywhere short of the ideal one.
            size = float(minimum)
            while minimum > FAR_APART * best and size > max(low, PAST_A_MINIMUM * best):
                yield within(PAST_A_MINIMUM, size)
                size /= PAST_A_MINIMUM**2
            return
        if is_apart or not best / PAST_A_MINIMUM <= minimum <= best * PAST_A_MINIMUM:
            yield within(PAST_A_MINIMUM)
        if is_apart and minimum in (low, high):  # a descent may slip over the edge, and a pinned size cannot
            yield minimum, minimum
        first, last = within(NARROW)
        if not first <= best <= last and any(first <= kink <= last for kink in steps.kinks):
            yield first, last
