"""The probabilities of two-stage rules on counts, from binomial tables; and the sizes at which those fit in memory."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Workspace, least_whole
from optdesign.errors import SpecError
from optdesign.progress import spend
from optdesign.scoring.grid import NULL
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.search import Search
from optdesign.solvers.sizes.size_scan import WELL_INSIDE
from optdesign.stats import binomial

N1, R1, E1 = 0, 1, 2  # the rows of an array of first stages
# Interim counts with a smaller chance are left out of sums. The upper tail makes the type I error, which may be tiny.
TOO_FEW, TOO_MANY = 1e-15, 1e-20
TAIL_ROUNDING = 1e-11  # as a share of a tail
LARGEST_SUM = 200_000  # array elements at once, so that they stay in the cache
SUMS_PER_WORK = 5  # a term of a sum is this much quicker than a value that is scored
WIDEST_BAND = 16  # thresholds that are tried at once
LARGEST_TABLE = 40_000_000  # true effects times n squared; two such tables take 640 MB
FIRST_TABLE = 100  # patients; the tables grow when a block needs more


class InterimChances(NamedTuple):
    """The chances at the interim look, indexed [rate, design]. None stands for a stop that the rule does not have."""

    n1: Array
    futility: Array | None
    efficacy: Array | None
    going_on: Array
    least_fails: Array | None = None  # a lower bound on the chance of going on and then failing, if one is needed


class RuleProbabilities:
    """For rules at each of `rates`, where `analysed` is indexed by the number enrolled, up to `size`.

    A first stage is a column (n1, r1, e1), in which e1 is all those analysed if there is no stop for efficacy.
    `passes` is the chance of going on and then having more than r responses. `level` bounds success at the null.
    `n1`, `n` and the sizes that index an attribute are numbers enrolled.
    """

    def __init__(
        self, rates: Array, analysed: Array, level: float | None, efficacy_stop: bool, workspace: Workspace
    ) -> None:
        self.rates, self.analysed, self.level, self.efficacy_stop = rates, analysed, level, efficacy_stop
        self.size, self.sizes, self._workspace = len(analysed) - 1, np.arange(len(analysed)), workspace
        self.both_tails = False  # whether a tiny chance of failure must keep its digits, which takes longer
        self._stride = int(analysed[-1]) + 2
        self._exactly, more_than = binomial.tables(rates, self._stride - 1)
        # The range of counts that is worth summing, and the single-stage test, at each size.
        self.fewest = (self._exactly[rates.argmin()] > TOO_FEW).argmax(axis=1)[analysed]
        self.most = (more_than[rates.argmax()] > TOO_MANY).argmin(axis=1)[analysed]
        self.critical = (more_than[NULL] <= (level or 0.0)).argmax(axis=1)[analysed]
        self._per_response = (np.log(rates) - np.log(rates[NULL]))[:, None]
        self._per_failure = (np.log1p(-rates) - np.log1p(-rates[NULL]))[:, None]
        single = more_than[:, analysed, self.critical]
        self.most_success = np.fmin(1.0, self.most_passes(analysed, self.critical, single, 0.0))
        # In a flat table, the spare last entry of one row serves as "more than -1" of the next.
        more_than[..., -1] = 1.0
        self._flat_exactly, self._flat_more_than = (each.reshape(len(rates), -1) for each in (self._exactly, more_than))

    def most_success_beyond(self, analysed: Array) -> Array:
        """`most_success` for these numbers analysed, which may lie beyond the tables."""
        if self.level is None:
            return np.ones((len(self.rates), len(analysed)))
        r = binomial.critical_count(analysed, self.rates[NULL], self.level)
        return np.fmin(1.0, self.most_passes(analysed, r, binomial.more_than(r, analysed, self.rates[:, None]), 0.0))

    def totals(self, n: int) -> Array:
        """The chance of each total of responses, indexed [rate, total]."""
        return self._exactly[:, self.analysed[n]]

    def interim(self, firsts: Array) -> InterimChances:
        row = self.analysed.take(firsts[N1]) * self._stride
        above = self._flat_more_than.take(row + firsts[R1], axis=1)
        futility = self._at_most[:, self.analysed[firsts[N1]], firsts[R1]] if self.both_tails else 1 - above
        if not self.efficacy_stop:
            return InterimChances(firsts[N1], futility, None, above)
        efficacy = self._flat_more_than.take(row + firsts[E1], axis=1)
        return InterimChances(firsts[N1], futility, efficacy, above - efficacy)

    def passes(self, firsts: Array, n: Array, r: Array) -> Array:
        """Indexed [rate, design]."""
        return self._passes(slice(None), firsts, n, r, 1)[0]

    @cached_property
    def _at_most(self) -> Array:
        """The lower tails, indexed [rate, analysed, count]."""
        return self._exactly.cumsum(axis=-1)

    def fails(self, firsts: Array, n: Array, r: Array) -> Array:
        """The chance of going on and then having at most r responses, summed directly."""
        first, found = self.analysed[firsts[N1]], np.empty((len(self.rates), len(n)))
        counts = np.arange(max(1, np.minimum(firsts[E1], r).max() + 1))
        step = max(1, LARGEST_SUM // (len(counts) * len(self.rates)))
        for rows in (slice(start, start + step) for start in range(0, len(n), step)):
            n1, r1, e1, total, most = (each[rows, None] for each in (first, *firsts[R1 : E1 + 1], self.analysed[n], r))
            goes_on = (counts > r1) & (counts <= np.minimum(e1, most))
            later = self._at_most[:, total - n1, np.clip(most - counts, 0, self._stride - 1)]
            found[:, rows] = (self._exactly[:, n1, counts] * goes_on * later).sum(axis=-1)
        return found

    def with_least_fails(self, interim: InterimChances, n: Array, r: Array | None = None) -> InterimChances:
        """For rules on at most `n` patients that keep the level; or for those on `n` with a threshold of `r` or more.

        Above the null, none of the first fails less often than a single stage with a threshold that breaks the level.
        With no stop for efficacy, the second fail at least whenever the total is at most r.
        """
        has_bound = self.level is not None if r is None else not self.efficacy_stop
        if not (self.both_tails and has_bound):
            return interim
        most = self.critical[n] - 1 if r is None else r
        failure = self._at_most[:, self.analysed[n], np.clip(most, 0, self._stride - 1)] * (most >= 0)
        failure[self.rates < self.rates[NULL]] = 0.0
        return interim._replace(least_fails=np.maximum(0.0, failure * (1 - TAIL_ROUNDING) - interim.futility))

    def smallest_r(self, firsts: Array, interim: InterimChances, n: Array) -> Array:
        """The smallest r, from r1 up, that keeps the level; all those analysed if none does."""
        if self.level is None:
            return firsts[R1]
        if interim.efficacy is None:
            left, r = np.full(len(n), self.level), self.critical[n]
        else:
            left = self.level - interim.efficacy[NULL]
            tails, row = self._flat_more_than[NULL], self.analysed[n] * self._stride
            r = least_whole(lambda r: tails.take(row + r) <= left, np.full(len(n), -1), self.analysed[n])
        # Stopping for futility only lowers the chance of passing r, so this r keeps the level. Walk down from it.
        rows, band = np.arange(len(n)), 2 + int(0.2 * np.sqrt(n.max()))
        open_: Array | slice = slice(None)
        while len(rows):
            passes = self._passes(slice(NULL, NULL + 1), firsts[:, open_], n[open_], r[open_] - 1, band)[:, 0]
            steps = (passes <= left[open_]).sum(axis=0)
            r[open_] -= steps
            open_ = rows = rows[(steps == band) & (r[open_] > firsts[R1, open_])]
            band = min(2 * band, WIDEST_BAND)
        return np.maximum(r, firsts[R1])

    def most_passes(self, analysed: Array, r: Array, passes: Array, spent: Array | float) -> Array:
        """A bound on `passes` for every rule that keeps the level, has this first stage and analyses at most so many.

        Neyman and Pearson: for a rate above the null, no test beats "more than r" in passes - ratio * passes at the
        null, where the ratio is that of the likelihoods at r. Below the null, success is rarer than at it.
        """
        if self.level is None:
            return np.ones_like(passes)
        ratio = np.exp(r * self._per_response + (analysed - r) * self._per_failure)
        bound = passes + ratio * (self.level - spent - passes[NULL])
        bound[self.rates < self.rates[NULL]] = self.level
        return bound

    def _passes(self, rates: slice, firsts: Array, n: Array, r: Array, band: int) -> Array:
        """`passes` for r, r - 1, ..., indexed [step, rate, design].

        Neighbours with the same n1, n and r share one running sum over the interim count, from the top down.
        """
        exactly, more_than, stride = self._flat_exactly[rates], self._flat_more_than[rates], self._stride
        n1 = firsts[N1]
        key = (n1 * len(self.sizes) + n) * stride + r
        new = np.empty(len(key), bool)
        new[0] = True
        np.not_equal(key[1:], key[:-1], out=new[1:])
        run, starts = new.cumsum() - 1, new.nonzero()[0]
        # An interim count above r passes for certain, so the sum starts there, and the tail above it is looked up.
        top = np.minimum(self.most[n1], np.maximum(r, 0))
        depth = np.maximum(0, top - np.maximum(firsts[R1], self.fewest[n1] - 1))
        width, shape = int(depth.max()), (len(exactly), len(starts))
        if len(starts) > 1 and len(starts) * width * band * len(exactly) > LARGEST_SUM:
            halves = slice(starts[len(starts) // 2]), slice(starts[len(starts) // 2], None)
            return np.dstack([self._passes(rates, firsts[:, half], n[half], r[half], band) for half in halves])
        spend(len(exactly) * band * (len(starts) * width + len(n)) / SUMS_PER_WORK)
        row = self.analysed.take(n1) * stride
        first_row, highest, steps = row[starts], top[starts], np.arange(width + band)
        second_row = self.analysed.take(n[starts]) * stride - first_row
        first, second, sums = self._workspace.arrays((*shape, width), (*shape, width + band), (band, *shape, width + 1))
        exactly.take((first_row + highest)[:, None] - steps[:width], axis=1, out=first, mode="clip")
        needed = (r[starts] - highest - band + 1)[:, None] + steps
        np.minimum(np.maximum(needed, -1, out=needed), stride - 2, out=needed)
        needed += second_row[:, None]
        more_than.take(needed, axis=1, out=second, mode="clip")
        sums[..., 0] = 0.0
        for step in range(band):
            np.multiply(first, second[..., band - 1 - step : band - 1 - step + width], out=sums[step, ..., 1:])
        sums = sums.cumsum(axis=-1, out=sums).reshape(band, len(exactly), -1)
        run *= width + 1
        passes = sums.take(run + depth, axis=-1)
        passes += more_than.take(row + np.maximum(top, firsts[R1]), axis=1)
        if self.efficacy_stop:
            passes -= sums.take(run + np.minimum(depth, np.maximum(0, top - firsts[E1])), axis=-1)
            passes -= more_than.take(row + np.maximum(top, firsts[E1]), axis=1)
        return passes


def largest_table(search: Search, wanted: int) -> int:
    """The largest size, up to `wanted`, at which the tables of the branch and bound fit in memory."""
    if wanted <= FIRST_TABLE or not (search.scorer.integrated or len(search.scorer.terms) > 3):
        return wanted
    return min(wanted, math.isqrt(LARGEST_TABLE // len(grid_up_to(search, wanted).truth)))


def require_room(search: Search, size: int, reach: int) -> None:
    """A range that is cut short at `reach` will do only if the best design, of about this `size`, lies well inside."""
    if size > WELL_INSIDE * reach and not search.task.may_truncate:
        raise SpecError(
            f"with this many true effects to average over, a simon design is searched only up to {reach:,} patients, "
            "and the best may be larger. Set max_n under [constraints] to that or less, or use a two_point prior."
        )
