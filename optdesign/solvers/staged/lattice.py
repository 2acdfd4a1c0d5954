"""Two-stage designs in whole patients: a walk over the two sizes, with the best bounds at each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.designs import staging
from optdesign.designs.allocation import Allocation
from optdesign.designs.boundaries import Boundaries
from optdesign.solvers.keeper import is_better
from optdesign.solvers.staged.relaxed import Point, Space
from optdesign.solvers.staged.steering import is_size_alone

Steps = tuple[int, int]  # of the allocation, at the look and at the end
BLOCK = 60_000  # pairs of a design and a true effect to score at once
MOST_VISITS = 150


class Visit(NamedTuple):
    key: tuple[float, ...]  # the violation, then each loss
    bounds: Array


class Lattice:
    def __init__(self, space: Space, allocation: Allocation) -> None:
        self.space, self.allocation, self.search, self.family = space, allocation, space.search, space.family
        self.finals = allocation.steps(self.search.window.low, space.top)
        self.interims = allocation.steps(*self.family.settings.n1.within(1, space.top))
        # At given sizes a criterion on size alone is flat, and the bounds serve the next.
        criterion = int(is_size_alone(self.search) and len(self.search.criteria) > 1)
        self.steering = replace(space.steering, criterion=criterion, settled=space.at_fixed_sizes)
        self.ranges = space.bound_ranges
        self.visits: dict[Steps, Visit] = {}

    def least_final(self, interim: int) -> int:
        return max(self.finals[0], staging.first_final_step(self.allocation, interim, self.family.settings.overrun))

    def nearest(self, interim: int, final: int) -> Steps | None:
        """The closest sizes that the spec allows."""
        final = min(max(final, self.least_final(self.interims[0])), self.finals[1])
        room = self.allocation.last_step(self.allocation.size(final) - self.family.settings.overrun)
        interim = min(max(min(interim, room, final), self.interims[0]), self.interims[1])
        while interim >= self.interims[0] and self.least_final(interim) > final:
            interim -= 1
        return (interim, final) if interim >= self.interims[0] else None

    def batch(self, interim: Array | int, final: Array | int, bounds: Array) -> Boundaries:
        return self.family.batch(self.allocation.at(interim), self.allocation.at(final), *bounds.T)

    def offer(self, batch: Boundaries) -> list[tuple[float, ...]]:
        """Returns the key of each design."""
        search, values = self.search, self.space.score(batch)
        search.offer(values, batch.n_max, lambda at: self.family.design(self.allocation, batch.table[:, at]))
        columns = np.broadcast_arrays(search.violation(values), *search.losses(values), batch.n_max)
        return list(zip(*(np.nan_to_num(column, nan=np.inf).tolist() for column in columns), strict=True))

    def visit(self, steps: Steps, start: Array, ranges: list[tuple[float, float]] | None = None) -> Visit:
        def score(points: Array) -> list[Array]:
            return self.space.score(self.batch(*steps, points))

        bounds = self.steering.descend(score, start, ranges or self.ranges)
        found = Visit(self.offer(self.batch(*steps, bounds[None]))[0], bounds)
        self.search.clock.tick(f"n1 = {self.allocation.size(steps[0]):,}, n = {self.allocation.size(steps[1]):,}")
        return found

    def walk(self, point: Point) -> None:
        """Move until no neighbour is better, with longer strides while they pay."""
        per_step = self.allocation.size(10_000) / 10_000
        rounding = math.ceil if is_size_alone(self.search) else round
        centre = self.nearest(round(point.n1 / per_step), rounding(point.n / per_step - 1e-6))
        if centre is None:
            return
        best = self.visits[centre] = self.visit(centre, point.bounds)
        moves = sorted(set(product((-1, 0, 1), repeat=2)) - {(0, 0)}, key=lambda move: (np.abs(move).sum(), move))
        moved = True
        while moved and len(self.visits) < MOST_VISITS:
            moved = False
            for move in moves:
                stride = 1
                while (steps := self.nearest(*(a + stride * b for a, b in zip(centre, move, strict=True)))) is not None:
                    if steps in self.visits or self._larger_in_vain(steps, best):
                        break
                    found = self.visits[steps] = self.visit(steps, best.bounds)
                    if not _gains(found.key, best.key):
                        break
                    centre, best, moved, stride = steps, found, True, 2 * stride
        self._drop_idle_bounds(centre, best)

    def _larger_in_vain(self, steps: Steps, best: Visit) -> bool:
        return best.key[0] == 0 and self.search.size_rules_out(self.allocation.size(steps[1]))

    def _drop_idle_bounds(self, steps: Steps, best: Visit) -> None:
        """A descent creeps towards a stop that is of no use and never arrives, so try without each."""
        settings = self.family.settings
        for at, absent in enumerate((settings.futility_bound.low, settings.efficacy_bound.high)):
            if math.isinf(absent) and self.ranges[at][0] < self.ranges[at][1]:
                ranges = [(absent, absent) if index == at else each for index, each in enumerate(self.ranges)]
                if not is_better(best.key, (found := self.visit(steps, best.bounds, ranges)).key):
                    best, self.ranges = found, ranges
        self.ranges = self.space.bound_ranges

    def count(self) -> int:
        """At least as many as there are pairs of sizes."""
        return max(0, self.interims[1] - self.interims[0] + 1) * max(0, self.finals[1] - self.finals[0] + 1)

    def enumerate(self) -> None:
        """Score every pair of sizes, for a family with no bound to search."""
        bounds = np.array([[low for low, _ in self.ranges]])
        for interim, final in self._blocks():
            self.offer(self.batch(interim, final, bounds))
            self.search.clock.tick(f"n1 = {self.allocation.size(interim[-1]):,}")

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        interims = np.arange(self.interims[0], self.interims[1] + 1)
        starts = np.array([self.least_final(each) for each in interims.tolist()], int)
        ends = np.cumsum(np.maximum(0, self.finals[1] - starts + 1))
        length = BLOCK // self.search.scorer.nodes_per_design
        for start in range(0, int(ends.max(initial=0)), length):
            index = np.arange(start, min(start + length, ends[-1]))
            row = np.searchsorted(ends, index, side="right")
            yield interims[row], starts[row] + index - np.append(0, ends)[row]


def _gains(key: tuple[float, ...], best: tuple[float, ...]) -> bool:
    """Between two designs that miss, only a clear fall in the violation counts."""
    return key[0] < best[0] * (1 - 1e-6) if best[0] else is_better(key, best)
