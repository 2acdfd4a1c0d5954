"""Fisher's and Barnard's one-sided tests that the first of two rates is the higher.

Each has a statistic on the scale of z, and rejects above a threshold: for Fisher's the normal quantile of its p-value,
and for Barnard's the pooled z. Neither falls as the first arm's count rises, or as the second's falls.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.progress import spend
from optdesign.stats import binomial

LARGEST = 3_000  # patients in both arms
TIE = 1e-9  # as a share of a level, or as a z: closer than this is equal
GRID_STEP = 0.25  # between the common rates that are tried first, in standard errors
GRID_MISS = 0.02  # a chance is smooth over a standard error, so the grid misses under 1% of a peak
NEGLIGIBLE = 7  # standard deviations past a threshold
USUAL_Z = 4
UNDERFLOW = -700


class Region(NamedTuple):
    """With y in the second arm, the test rejects from `least[y]` in the first.

    `size` is its largest type I error, which it has when both arms have the rate `worst_rate`. They are NaN for a test
    whose level is not that largest error.
    """

    least: Array
    size: float = math.nan
    worst_rate: float = math.nan

    def chances(self, n_first: int, firsts: Array, seconds: Array) -> Array:
        """Of not rejecting and of rejecting, at each pair of the two arms' rates."""
        found, counts = np.empty((2, len(firsts))), _binomial_rows(n_first, firsts)
        for second in set(seconds.tolist()):
            own = seconds == second
            starts = np.bincount(self.least, _binomial_rows(len(self.least) - 1, np.array([second]))[0], n_first + 2)
            found[0, own] = counts[own] @ np.cumsum(starts[:0:-1])[::-1]
            found[1, own] = counts[own] @ np.cumsum(starts[:-1])
        return found


class _TwoByTwoTables:
    """All two-by-two tables, in rows by their total. Given the total, no common rate enters their chances."""

    def __init__(self, n_first: int, n_second: int, reach: int, both_sides: bool) -> None:
        self.n_first, self.n_second, self.n = n_first, n_second, (n := n_first + n_second)
        self.totals = totals = np.arange(n + 1)
        self.mean = totals * n_first / n
        self.sd = np.sqrt(totals * (n - totals) * (n_first * n_second / n**3))
        self.lowest, self.highest = np.maximum(0, totals - n_second), np.minimum(totals, n_first)
        far = reach + NEGLIGIBLE
        width = min(math.ceil(far * self.sd.max() + far**2 / 6), n_first, n_second) + 2  # the square allows for skew
        self.start = np.floor(self.mean).astype(int) - (width if both_sides else 1)
        counts = self.start[:, None] + np.arange(width * (1 + both_sides) + 2)
        log_chances = _log_ways(n_first).take(counts + 1, mode="clip")
        log_chances += _log_ways(n_second).take(totals[:, None] + 1 - counts, mode="clip")
        log_chances -= _log_ways(n)[1:-1, None]
        log_chances[:, -1] = -np.inf  # stands for every count beyond
        self.at_least = np.cumsum(_exp(log_chances)[:, ::-1], axis=1)[:, ::-1]
        self.angles = np.linspace(0, math.pi / 2, math.ceil(math.pi * math.sqrt(n) / GRID_STEP) + 3)
        self.on_grid = self._averager(self.angles)

    def past_z(self, threshold: float) -> Array:
        """For each total, the least count in the first arm whose pooled z exceeds the threshold."""
        least = np.floor(self.mean + threshold * self.sd).astype(int) + 1
        least[[0, -1]] -= threshold < 0  # these two tables have z = 0
        return np.clip(least, self.lowest, self.highest + 1)

    def z_around(self, least: Array) -> tuple[float, float]:
        """The largest pooled z that is not rejected, and the smallest that is. For a threshold of 0 or more."""
        inner = slice(1, -1)
        z, step = ((least - self.mean)[inner] / self.sd[inner]), 1 / self.sd[inner]
        return (z - step).max(initial=0.0), z[(least <= self.highest)[inner]].min(initial=math.inf)

    def largest_error(self, least: Array, level: float | None = None) -> tuple[float, float]:
        """Over the common rate, and that rate. With a `level`, only as closely as it takes to tell if it is kept."""
        given_total = self.at_least[self.totals, np.clip(least - self.start, 0, self.at_least.shape[1] - 1)]
        angles, errors = self.angles, self.on_grid(given_total)
        if errors.max() and (level is None or (1 - GRID_MISS) * level < errors.max() <= level):
            padded = np.pad(errors, 1)
            peaks = (errors >= padded[:-2]) & (errors >= padded[2:]) & (errors > (1 - GRID_MISS) * errors.max())
            angles = angles[peaks]
            for step in self.angles[1] / np.array([1, 16]):  # each moves to the top of a parabola
                around = angles + step * np.array([[-1], [0], [1]])
                left, middle, right = self._averager(around.ravel())(given_total).reshape(3, -1)
                bend = np.maximum(2 * middle - left - right, np.finfo(float).tiny)
                angles = angles + step * np.clip(right - left, -2 * bend, 2 * bend) / (2 * bend)
            errors = self._averager(angles)(given_total)
        return min(1.0, float(errors.max())), math.sin(angles[errors.argmax()]) ** 2

    def region(self, least: Array) -> Region:
        rejects = least <= self.highest
        by_second = np.full(self.n_second + 1, self.n_first + 1)
        np.minimum.at(by_second, (self.totals - least)[rejects], least[rejects])
        return Region(np.minimum.accumulate(by_second[::-1])[::-1].astype(np.int16), *self.largest_error(least))

    def _averager(self, angles: Array) -> Callable[[Array], Array]:
        """From a value for each total to its mean at each common rate, given on the arcsine scale."""
        n, rates = self.n, np.clip(np.sin(angles) ** 2, np.finfo(float).tiny, 1 - np.finfo(float).eps)[:, None]
        length = min(n + 1, math.ceil(NEGLIGIBLE * math.sqrt(n)) + 20)
        starts = np.clip((n * rates[:, 0]).astype(int) - length // 2, 0, n + 1 - length)
        totals = starts[:, None] + np.arange(length)
        chances = _exp(_log_ways(n)[1:][totals] + totals * special.logit(rates) + n * np.log1p(-rates))
        return lambda values: np.einsum("ij,ij->i", chances, values[totals])


@lru_cache(4)
def _log_ways(n: int) -> Array:
    """Of choosing each count from -1 to `n` + 1. At those two ends there is none, and it is minus infinity."""
    return np.concatenate([[-np.inf], binomial.log_ways(n), [-np.inf]])


def _binomial_rows(n: int, rates: Array) -> Array:
    """The chance of each count of responses in `n`, indexed [rate, count]."""
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.column_stack([np.log(rates), np.log1p(-rates)]), -1e300)  # 0 times that is still 0
    counts = np.arange(n + 1.0)
    return _exp(logs @ np.array([counts, n - counts]) + _log_ways(n)[1:-1])


def _exp(logs: Array) -> Array:
    """In place. What would underflow is 0 at once, since `np.exp` is many times slower there."""
    kept = logs > UNDERFLOW
    return np.multiply(np.exp(np.maximum(logs, UNDERFLOW, out=logs), out=logs), kept, out=logs)


_latest_tables = lru_cache(1)(_TwoByTwoTables)


def _tables(n_first: int, n_second: int, z: float) -> _TwoByTwoTables:
    spend()  # slow, but cached
    return _latest_tables(n_first, n_second, max(USUAL_Z, math.ceil(min(abs(z), 40))), z < 1)


def fisher_z(first: Numbers, n_first: Numbers, second: Numbers, n_second: Numbers) -> Array:
    """The statistic of each table. A p-value that equals a level is significant at it."""
    from scipy import stats  # slow to import

    tables, index = np.unique(np.broadcast_arrays(first, n_first, second, n_second), axis=1, return_inverse=True)
    first, n_first, second, n_second = tables
    p_value = stats.hypergeom.sf(first - 1, n_first + n_second, n_first, first + second)
    return -special.ndtri(p_value * (1 - TIE))[index.ravel()]


@lru_cache(4 * LARGEST)
def fisher_region(n_first: int, n_second: int, threshold: float) -> Region:
    tables = _tables(n_first, n_second, threshold)
    kept = (tables.at_least * (1 - TIE) >= special.ndtr(-threshold)).sum(axis=1)
    return tables.region(np.clip(tables.start + kept, tables.lowest, tables.highest + 1))


@lru_cache(4 * LARGEST)
def barnard_region(n_first: int, n_second: int, threshold: float) -> Region:
    tables = _tables(n_first, n_second, threshold)
    return tables.region(tables.past_z(threshold))


@lru_cache(4 * LARGEST)
def barnard_threshold(n_first: int, n_second: int, z: float) -> float:
    """The lowest that keeps the level of the normal threshold `z` at every common rate.

    All from one table's z up to the next make the same test, and this is a short decimal among them.
    """
    tables, level = _tables(n_first, n_second, z), float(special.ndtr(-z))
    # Below 0, two arms with no response reject, which is certain at a rate of 0. No table's z is above the root of n.
    low, high = 0.0, math.sqrt(tables.n)
    while high - low > TIE:
        spend()
        least = tables.past_z((low + high) / 2 + TIE / 4)
        kept, rejected = tables.z_around(least)
        if tables.largest_error(least, level)[0] <= level:
            high = kept
        else:
            low = rejected
    rejected = tables.z_around(tables.past_z(high + TIE))[1]
    decimals = (math.ceil((high + TIE) * 10**places) / 10**places for places in range(4, 10))
    threshold = next((each for each in decimals if each < rejected - TIE), high + TIE)
    barnard_region(n_first, n_second, threshold)  # while its tables are at hand
    return threshold
