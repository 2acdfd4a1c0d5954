"""Exact sums over a count in each of two arms."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, least_whole
from optdesign.stats import binomial

SMALL_GRID = 20_000  # pairs of counts
MOST_COUNTS = 200_000
FEW = 50  # counts this near the end of their range can turn a statistic round
NEGLIGIBLE = 1e-21
Test = Callable[[Array, Array], Array]


class Counts(NamedTuple):
    """The chances of a run of whole numbers that starts at `least`."""

    least: int
    chances: Array

    @property
    def values(self) -> Array:
        return self.least + np.arange(len(self.chances))

    def without(self, tail: float) -> "Counts":
        """With at most this chance cut from each end."""
        start, cut = (int(np.searchsorted(np.cumsum(each), tail)) for each in (self.chances, self.chances[::-1]))
        return Counts(self.least + start, self.chances[start : len(self.chances) - cut])


def responses(n: int, rate: float) -> Counts:
    """By Bernstein's inequality, the counts that are left out have a negligible chance."""
    reach = 10 * math.sqrt(n * rate * (1 - rate)) + 35
    values = np.arange(max(0, int(n * rate - reach)), min(n, int(n * rate + reach)) + 1)
    chances = binomial.exactly(values, n, rate)
    return Counts(int(values[0]), chances / chances.sum())


def events(mean: float, dispersion: float) -> Counts | None:
    """Negative binomial, with variance mean + dispersion mean^2. None if it takes too many values to sum."""
    scale = 1 + dispersion * mean
    reach = 10 * math.sqrt(mean * scale)
    if not mean:
        return Counts(0, np.ones(1))
    if 2 * reach + 50 * scale > MOST_COUNTS:
        return None
    values = np.arange(max(0, int(mean - reach)), int(mean + reach + 50 * scale))
    # Each chance over the one before it, which loses no digits to a gamma function of a large number.
    steps = np.log(mean / scale * (1 + dispersion * values[:-1]) / values[1:])
    return Counts(int(values[0]), special.softmax(np.concatenate([[0], np.cumsum(steps)]))).without(NEGLIGIBLE)


def chance_of_all(tests: Sequence[Test], first: Counts, second: Counts) -> float:
    """The chance that the two counts pass every test.

    Along the count with the more values, a test must change its verdict at most once, but for near the two ends.
    """
    if len(first.chances) < len(second.chances):
        return chance_of_all([_swapped(test) for test in tests], second, first)
    values, others, count = first.values, second.values, len(first.chances)
    ends = np.arange(count)
    if count * len(others) > SMALL_GRID and count > 2 * FEW:
        ends = np.concatenate([ends[:FEW], ends[-FEW:]])
        ends = ends[first.chances[ends] > NEGLIGIBLE]
    passes = np.all([test(values[ends, None], others) for test in tests], axis=0)
    total = first.chances[ends] @ passes
    if len(ends) < count:
        inner = Counts(first.least + FEW, first.chances[FEW:-FEW])
        starts, stops = np.array([_passing(test, inner, others) for test in tests]).swapaxes(0, 1)
        start, stop = starts.max(axis=0), np.maximum(starts.max(axis=0), stops.min(axis=0))
        below, above = (np.concatenate([[0], np.cumsum(each)]) for each in (inner.chances, inner.chances[::-1]))
        above = above[::-1]  # each difference is taken in the nearer tail, so that a small chance keeps its digits
        total = total + np.where(below[stop] < above[start], below[stop] - below[start], above[start] - above[stop])
    return float(total @ second.chances)


def _swapped(test: Test) -> Test:
    return lambda first, second: test(second, first)


def _passing(test: Test, counts: Counts, others: Array) -> tuple[Array, Array]:
    """For each other count, the start and stop of the places in `counts` that pass. By bisection."""
    count = len(counts.chances)
    first, last = np.zeros(len(others), int), np.full(len(others), count)
    starts_passing = test(counts.least + first, others)
    changed = least_whole(lambda place: test(counts.least + place, others) != starts_passing, first, last)
    return np.where(starts_passing, 0, changed), np.where(starts_passing, changed, count)
