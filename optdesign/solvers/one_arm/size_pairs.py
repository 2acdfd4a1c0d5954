"""The Simon designs with one pair of sizes, from payoffs that are tabulated by the total count.

With W[t, s, k] the table of term t at the result s and a total of k responses, a design with the thresholds r1, e1 and
r has the terms

    y = sum over k <= r1 of W1[failure, k] + sum over k > e1 of W1[success, k]
        + sum over k of P(r1 < responses at the look <= e1 | k) W[k > r, k]

Running sums give y for all thresholds at once.
"""

import math
from typing import Protocol

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.designs.simon import SimonFamily
from optdesign.scoring.count_table import by_threshold, times
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS
from optdesign.solvers.pattern_search import Key, Point, neighbours, pattern_search
from optdesign.solvers.search import Search
from optdesign.stats.selection import first_stage_counts

SIZE_RATIO, FIRST_SHARES = 1.15, (0.2, 0.35, 0.5, 0.7)  # of the pairs from which the local search starts
BLOCK = 200_000  # designs to score at once
SET_UP = 5_000  # a pair of sizes takes as long to set up as so many designs take to score


class CountTables(Protocol):
    """Each table is indexed [term, success, total]."""

    def early(self, n1: int, n: int) -> Array: ...

    def late(self, n: int) -> Array: ...


class SizePairs:
    def __init__(self, tables: CountTables, search: Search, family: SimonFamily) -> None:
        self.tables, self.search, self.family = tables, search, family
        self.work = 0  # about as if so many designs had been scored
        self.analysed = family.trial.enrolment.analysed

    def first_sizes(self, n: int) -> range:
        to_enrol = self.family.trial.enrolment.to_enrol
        low, high = self.family.settings.n1.within(to_enrol(1), to_enrol(self.analysed(n)) - 1)
        return range(int(low), int(high) + 1)

    def offer_all(self, n: int) -> None:
        for n1 in self.first_sizes(n):
            self.offer(n1, n, prune=True)

    def search_locally(self, up_to: int) -> None:
        low = self.search.sizes.low

        def nearest(point: Point) -> Point:
            firsts = self.first_sizes(n := min(max(point[1], low), up_to))
            return max(firsts.start, min(point[0], firsts.stop - 1)), n

        def evaluate(points: list[Point]) -> list[Key]:
            self.search.clock.tick(f"n near {points[0][1]:,}")
            return [
                (self.offer(n1, n, prune=False), n) if n1 in self.first_sizes(n) else (math.inf,) for n1, n in points
            ]

        sizes = np.geomspace(low, up_to, 2 + int(math.log(up_to / low, SIZE_RATIO))).tolist()
        starts = list(dict.fromkeys(nearest((round(share * n), round(n))) for n in sizes for share in FIRST_SHARES))
        pattern_search(evaluate, starts, nearest, neighbours(2, 2), together=True)

    def offer(self, n1: int, n: int, prune: bool, row: Array | None = None, most: int | None = None) -> float:
        """Returns the least first loss among the feasible designs that it scored.

        No design that could be kept has a `row` above 0. Only the `most` best r1 and e1 by that row are tried.
        """
        search, settings, first, last = self.search, self.family.settings, self.analysed(n1), self.analysed(n)
        early, late = self.tables.early(n1, n), self.tables.late(n)
        self.work += SET_UP
        shares, counts = first_stage_counts(first, last), np.arange(first + 1)
        # For each count at the look, the terms of stopping up to it and above it.
        futile, effective = np.cumsum(early[:, 0], axis=-1), _above(early[:, 1])
        r1, r = _counts(*settings.r1.within(0, first - 1)), _counts(*settings.r.within(0, last - 1))
        e1 = np.array([first])
        if self.family.efficacy_stop:
            must_stop = settings.e1.high < math.inf  # an e1 of all those analysed stands for no stop
            e1 = _counts(*settings.e1.within(1, first - 1 if must_stop else first))
        if row is not None:
            # Each total takes its cheaper result.
            going_on = _above(shares @ np.einsum("t,tsk->sk", row[TERMS], late).min(axis=0))
            lower = row[TERMS] @ futile + going_on + row[N_MAX] * n + row[CONSTANT]
            upper = row[TERMS] @ effective - going_on
            bounds = np.where(r1[:, None] < e1, lower[r1, None] + upper[e1], np.inf)
            r1, e1 = _promising(r1, bounds, most), _promising(e1, bounds.T, most)
        elif prune and len(r1) and len(e1) and np.isfinite(late).all():
            # Each total takes its better or its worse result.
            low, high = (_above(extreme(late, axis=1) @ shares.T) for extreme in (np.min, np.max))
            ends = (futile + low)[:, r1], (futile + high)[:, r1]
            shifts = (effective - low)[:, e1].min(axis=1), (effective - high)[:, e1].max(axis=1)
            r1 = r1[self._promising(ends[0] + shifts[0][:, None], ends[1] + shifts[1][:, None], n)]
        if not (len(r1) and len(e1) and len(r)):
            return math.inf
        # A design's terms are the sum of a part that depends on r1 and r, and one that depends on e1 and r.
        e1, r = e1[e1 > r1[0]], r[r >= r1[0]]
        below = futile[:, r1, None] + by_threshold(times(late[:, :, None], (counts > r1[:, None]) @ shares))[..., r]
        above = effective[:, e1, None] - by_threshold(times(late[:, :, None], (counts > e1[:, None]) @ shares))[..., r]
        wanted = r1[:, None] <= r
        if len(e1) > 1:
            after = np.minimum(np.searchsorted(e1, r1, "right"), len(e1) - 1)
            low, high = (each.accumulate(above[:, ::-1], axis=1)[:, ::-1][:, after] for each in (np.fmin, np.fmax))
            wanted &= self._promising(below + low, below + high, n)
        pairs, least = np.argwhere(wanted), math.inf
        for block in np.array_split(pairs, 1 + len(pairs) * len(e1) // BLOCK):
            search.clock.tick(f"n1 = {n1:,} and n = {n:,}")
            picks, at_e1 = np.nonzero(r1[block[:, 0], None] < e1)
            at_r1, at_r = block[picks].T
            sizes, chosen = np.full(len(picks), n), {"r1": r1[at_r1], "r": r[at_r], "e1": e1[at_e1]}
            values = search.scorer.combine(list(below[:, at_r1, at_r] + above[:, at_e1, at_r]), sizes)

            def design(index: int, chosen: dict[str, Array] = chosen) -> Design:
                return self.family.design_at({"n1": n1, "n": n} | {key: each[index] for key, each in chosen.items()})

            self.work += len(picks)
            search.offer(values, sizes, design, [np.full(len(picks), n1), chosen["r1"], chosen["r"], -chosen["e1"]])
            if not prune:
                violation, loss, *_ = search.merit(values, len(picks))
                least = min(least, float(loss[violation == 0].min(initial=math.inf)))
        return least

    def _promising(self, low: Array, high: Array, n: int) -> Array:
        return np.broadcast_to(self.search.promising(list(zip(low, high, strict=True)), (n, n))[0], low.shape[1:])


def _above(table: Array) -> Array:
    """The sum over the higher counts, along the last axis."""
    sums = np.zeros(table.shape)
    np.cumsum(table[..., :0:-1], axis=-1, out=sums[..., -2::-1])
    return sums


def _counts(low: float, high: float) -> Array:
    return np.arange(int(low), int(high) + 1)


def _promising(thresholds: Array, bounds: Array, most: int | None) -> Array:
    least = bounds.min(axis=1, initial=np.inf)
    return thresholds[np.sort(least.argsort()[: np.count_nonzero(least <= 0)][:most])]
