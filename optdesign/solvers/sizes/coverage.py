"""Runs a solver as often as it takes to cover every size that may hold the best design, whatever the family."""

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

PAST_A_VALLEY = 1.5  # a search goes this many times as far as a size that promises a better design
AFFORDABLE = 200_000  # single-stage sizes that are worth scoring only to complete a proof
FAR_APART = 6  # with no step in any formula, a valley is another one only at this many times the best size
NARROW = 1.04  # a peak at a bend may be no wider than this ratio of sizes
MOST_STRETCHES = 10
NEIGHBOURS = 2  # stretches that are searched on each side of the best design's, however little they promise
CLOSE_BOUND = 1e-3  # with a bound within this share of the best loss, no stretch is worth a search of its own


def has_other_valleys(search: Search) -> bool:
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
        if not has_other_valleys(search):
            return
        valleys = ideal_designs.valleys(search)
        farthest = max((size for size in valleys if size <= search.sizes.high), default=0)
        if farthest > size_scan.WELL_INSIDE * search.searched:
            self._reach(math.ceil(PAST_A_VALLEY * farthest))
        if not (self.solver.exhaustive or search.certificate.proved):
            self._search_stretches(valleys)
        elif len(search.steps.jumps) and search.scan.family is search.family:
            self._rule_out_the_rest()
        search.unsearched += [size for size in valleys if size > search.searched]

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

    def _search_stretches(self, valleys: list[int]) -> None:
        """A local solver cannot cross a jump or a ridge, so each stretch between them gets a search of its own."""
        search, done = self.search, set[tuple[int, int]]()
        if (bound := search.certificate.bound) is not None and not search.archive.wants(
            [bound + CLOSE_BOUND * abs(bound)]
        ):
            return
        while waiting := [each for each in self._stretches(valleys, done) if each not in done]:
            if len(done) == MOST_STRETCHES:
                search.unsearched += [size for size in valleys if any(low <= size <= high for low, high in waiting)]
                return
            done.add(waiting[0])
            low, high = waiting[0]
            task = replace(search.task.adding(size_bound(low, False), size_bound(high, True)), may_truncate=True)
            stretch = Search(task, search.family, search.archive, search.clock)
            with suppress(SpecError):  # no design of the family has such a size
                if not stretch.sizes.empty:
                    self._choose(stretch).run(stretch)

    def _stretches(self, valleys: list[int], done: set[tuple[int, int]]) -> list[tuple[int, int]]:
        """Ranges of the largest size: around the most promising valley, the best design so far, and the rest."""
        search = self.search
        jumps = [size for size in search.steps.jumps.tolist() if search.sizes.low < size <= search.searched]
        edges = [search.sizes.low, *jumps, search.searched + 1]
        stretches = [(low, high - 1) for low, high in pairwise(edges)]
        own, *places = (np.searchsorted(edges, [search.best_size, *valleys], "right") - 1).tolist()
        inside = [(size, at) for size, at in zip(valleys, places, strict=True) if 0 <= at < len(stretches)]
        found = [each for size, at in inside for each in self._around(size, stretches[at], at != own)]
        best, cuts = search.best_size, {end for ends in done for end in ends}.difference(*stretches)
        if any(best / NARROW <= cut <= best * NARROW for cut in cuts) and 0 <= own < len(stretches):
            # It was held back by the end of a range, and not by a jump.
            low, high = stretches[own]
            around = max(low, math.floor(best / PAST_A_VALLEY)), min(high, math.ceil(best * PAST_A_VALLEY))
            if not any(first <= best / NARROW and best * NARROW <= last for first, last in done):
                found.insert(0, around)
        if not jumps:
            return found
        nearest = sorted(range(len(stretches)), key=lambda at: abs(at - own))
        return [*found[:1], *(stretches[at] for at in nearest if abs(at - own) <= NEIGHBOURS), *found[1:]]

    def _around(self, valley: int, stretch: tuple[int, int], is_apart: bool) -> Iterator[tuple[int, int]]:
        """Ranges within the valley's stretch. `is_apart` says that a jump lies between it and the best design."""
        steps, best, (low, high) = self.search.steps, self.search.best_size, stretch

        def within(ratio: float, size: float = valley) -> tuple[int, int]:
            return max(low, math.floor(size / ratio)), min(high, math.ceil(size * ratio))

        if not len(steps.breakpoints) and not is_apart:
            # A real first stage is not free, so its valley may lie anywhere short of the ideal one.
            size = float(valley)
            while valley > FAR_APART * best and size > max(low, PAST_A_VALLEY * best):
                yield within(PAST_A_VALLEY, size)
                size /= PAST_A_VALLEY**2
            return
        if is_apart or not best / PAST_A_VALLEY <= valley <= best * PAST_A_VALLEY:
            yield within(PAST_A_VALLEY)
        if is_apart and valley in (low, high):  # a descent may slip over the edge, and a pinned size cannot
            yield valley, valley
        first, last = within(NARROW)
        if not first <= best <= last and any(first <= bend <= last for bend in steps.bends):
            yield first, last
