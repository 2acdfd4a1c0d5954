"""Several treatments, each tested against one control.

Given the control, the tests are independent. Each is put on a scale on which the control's error C is standard normal:
treatment j has a normal Y_j of its own, is declared better if Y_j > C, and is selected if Y_j is the largest. So each
chance is one integral over Y. Nothing in it jumps, and equal steps then converge faster than any power of the step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.stats.laws import STANDARD, StudentT

STEP, REACH = 0.4, 8.5  # in standard deviations
PRIOR_REACH, PRIOR_FLOOR = 6.5, 0.4  # under a prior: a shorter reach, and the least share of the usual deviation
COUNT_STEP = 0.27  # an integral that starts at the control's value needs finer steps
SPREAD = 4.0  # a standard deviation is kept within this factor of the usual one, which limits the steps
MOST_STEPS, LONGEST_TABLE = 600, 4000  # across one normal density, and across a prior
NO_WEIGHT = 1e-11
BLOCK = 40_000  # array elements to compute at once
SCORES = np.linspace(-8.5, 8.5, 35)  # of an estimate, at which the chance of its selection is tabulated
SECANTS, CONVERGED = 30, 2e-13
LEVEL_RANGE = (-5.0, 8.0)  # as z. Beyond, the adjustment is taken to stay as it is


@dataclass(frozen=True)
class ManyToOne:
    """`mean` and `sd` are those of Y, indexed [treatment, ..., truth].

    With `weights`, the last axis is a prior that the treatments follow independently. A chance for one treatment is
    then given its own truth, and averaged over the truths of the rest.

    With `df`, a pooled standard deviation S is estimated, and Y must exceed C + `slope` (S - 1).
    """

    mean: Array
    sd: Array
    weights: Array | None = None
    df: Numbers | None = None
    slope: Numbers = 0.0

    @classmethod
    def of(cls, scores: Array, shared: Array, weights: Array | None = None) -> "ManyToOne":
        """For tests that pass with the chances Phi(`scores`), and owe the share `shared` of their variance to C."""
        scores, shared = np.broadcast_arrays(scores, shared)
        return cls(scores / np.sqrt(shared), np.sqrt(1 / shared - 1), weights)

    @classmethod
    def pooled(
        cls, drifts: Array, shared: Array, critical: Numbers, df: Numbers, weights: Array | None = None
    ) -> "ManyToOne":
        """For t tests with these noncentralities, and one estimate of the variance."""
        return replace(cls.of(drifts - critical, shared, weights), df=df, slope=critical / np.sqrt(shared[0]))

    def chances(self) -> Array:
        """That a treatment is selected, and then fails or passes. Indexed [success, treatment, ..., truth]."""
        return self._by_blocks(_Grid.by_result, STEP)

    def by_count(self) -> Array:
        """That a treatment is selected and that so many pass, indexed [count from 0, treatment, ..., truth]."""
        return self._by_blocks(_Grid.by_count, COUNT_STEP)

    def all_pass(self, which: list[int]) -> Array:
        """These all pass if, with every sign turned, even the largest fails."""
        return replace(self, mean=-self.mean[which], sd=self.sd[which], slope=-self.slope).chances()[0].sum(axis=0)

    def selected_given(self) -> Array:
        """The chance of selection, indexed [treatment, ..., truth, the score of Y - C among `SCORES`]."""
        return np.moveaxis(self._by_blocks(_Grid.by_score, STEP), 0, -1)

    def _by_blocks(self, compute: Callable[["_Grid"], Array], step: float) -> Array:
        """Treatments with one law are computed once. A cell is one design, and without `weights` one truth."""
        shape = np.broadcast_shapes(self.mean.shape[1:], () if self.weights is None else self.weights.shape)
        nodes = 1 if self.weights is None else shape[-1]

        def cells(field: Numbers) -> Array:
            return np.broadcast_to(field, shape).reshape(-1, nodes)

        laws = [np.array(each) for each in zip(self.mean, self.sd, strict=True)]
        firsts = [next(at for at, other in enumerate(laws) if np.array_equal(law, other, True)) for law in laws]
        kinds, kind_of, counts = np.unique(firsts, return_inverse=True, return_counts=True)
        mean, sd = (np.array([cells(field[kind]) for kind in kinds]) for field in (self.mean, self.sd))
        weights = None if self.weights is None else cells(self.weights)
        df, slope = None if self.df is None else cells(self.df)[:, :1], cells(self.slope)[:, :1]
        length, parts = max(1, int(BLOCK * step / (2 * REACH * nodes * len(kinds)))), []
        for start in range(0, max(1, len(slope)), length):
            rows = slice(start, start + length)
            own = ManyToOne(
                mean[:, rows],
                sd[:, rows],
                None if weights is None else weights[rows],
                None if df is None else df[rows],
                slope[rows],
            )
            with np.errstate(all="ignore"):
                parts.append(compute(_Grid(own, counts, step)))
        found = np.concatenate(parts, axis=2)[:, kind_of]
        return found.reshape(len(found), len(laws), *shape)


class _Grid:
    """Values of Y at whole multiples of each cell's `step`. Arrays are indexed [kind of treatment, cell, node, value].

    A table spans the values that the largest Y may take. Under a prior, each node has only a band of it.
    """

    def __init__(self, tests: ManyToOne, counts: Array, fineness: float) -> None:
        self.tests, self.counts, self.weights = tests, counts, tests.weights
        weights = np.ones((1, 1)) if self.weights is None else self.weights
        matters = weights > NO_WEIGHT
        usual = np.exp((np.log(tests.sd) * weights).sum(axis=-1, keepdims=True).mean(axis=0))
        reach, floor = (REACH, 1 / SPREAD) if self.weights is None else (PRIOR_REACH, PRIOR_FLOOR)
        sd = np.clip(tests.sd, usual * floor, usual * SPREAD)

        def extreme(pick: np.ufunc, values: Array) -> Array:
            return pick.reduce(np.where(matters, values, np.nan), axis=-1, keepdims=True)

        narrowest, widest = extreme(np.fmin, sd).min(axis=0), extreme(np.fmax, sd).max(axis=0)
        mean = tests.mean * np.sqrt((1 + sd**2) / (1 + tests.sd**2))  # each test keeps its own chance
        low, high = extreme(np.fmin, mean - reach * sd).max(axis=0), extreme(np.fmax, mean + reach * sd).max(axis=0)
        coarsest = np.maximum(2 * reach * widest / MOST_STEPS, (high - low) / LONGEST_TABLE)
        self.step = np.maximum(fineness * np.minimum(1, narrowest), coarsest)
        self.mean, self.sd = mean, np.maximum(np.minimum(sd, widest), self.step / fineness)
        margin = reach * np.maximum(0, self.step / fineness - narrowest)
        self.first = np.floor((low - margin) / self.step)
        self.places = self.first + np.arange(_whole(np.ceil((high + margin) / self.step) - self.first) + 1)
        band = self.places[:, None]
        if self.weights is not None:
            self.mean = np.minimum(mean, high)
            starts = np.floor((self.mean - reach * self.sd) / self.step)
            band = starts[..., None] + np.arange(_whole(2 * reach * self.sd / self.step) + 2)
            self.columns = self._columns(band - self.first[..., None])
        self.scores = (band * self.step[..., None] - self.mean[..., None]) / self.sd[..., None]
        self.mass = np.exp(-0.5 * self.scores**2) * (self.step / self.sd / math.sqrt(2 * math.pi))[..., None]

    def _columns(self, places: Array) -> Array:
        """Where these places of each cell's table lie in a flattened array of all the tables."""
        cells, length = self.places.shape
        rows = np.arange(len(self.counts) * cells).reshape(-1, cells, 1, 1)
        return rows * length + np.clip(np.nan_to_num(places), 0, length - 1).astype(np.int64)

    @cached_property
    def below(self) -> Array:
        """The distribution function of each kind, as a table."""
        below = special.ndtr(self.scores)
        if self.weights is None:
            return below[:, :, 0]
        rises = np.diff(below, prepend=0) * self.weights[..., None]
        table = np.bincount(self.columns.ravel(), rises.ravel(), len(self.counts) * self.places.size)
        return np.cumsum(table.reshape(-1, *self.places.shape), axis=-1)

    def _rivals(self, kind: int) -> list[int]:
        return [other for other, count in enumerate(self.counts) for _ in range(count - (other == kind))]

    @cached_property
    def leads(self) -> Array:
        """The chance that all other treatments are below each value, as a table."""
        alike = np.array([each ** (count - 1) for each, count in zip(self.below, self.counts, strict=True)])
        leads, whole = alike.copy(), alike * self.below
        leads[1:] *= np.cumprod(whole[:-1], axis=0)
        leads[:-1] *= np.cumprod(whole[:0:-1], axis=0)[::-1]
        return leads

    def _in_bands(self, table: Array) -> Array:
        return table[:, :, None] if self.weights is None else table.ravel()[self.columns]

    def _mean(self, table: Array) -> Array:
        return np.einsum("...v,...v->...", self.mass, self._in_bands(table))

    def _bar_tails(self, values: Array) -> tuple[Array, Array]:
        """The chances that a Y of each value passes, and that it fails."""
        if self.tests.df is None:
            return STANDARD.tails(values)
        near = np.abs(values) < self._bar_reach  # the noncentral t is slow
        df, slope = (np.broadcast_to(each, values.shape)[near] for each in (self.tests.df, self.tests.slope))
        passes, fails = 1.0 * (values > 0), 1.0 * (values <= 0)
        passes[near], fails[near] = StudentT(df, -values[near] - slope).tails(-slope)
        return passes, fails

    @property
    def _bar_reach(self) -> Numbers:
        return REACH if self.tests.df is None else REACH * (1 + np.abs(self.tests.slope) / np.sqrt(self.tests.df))

    def by_result(self) -> Array:
        passes, fails = self._bar_tails(self.places * self.step)
        return np.array([self._mean(self.leads * fails), self._mean(self.leads * passes)])

    def by_count(self) -> Array:
        """Given the bar and the largest Y above it, each other treatment passes if it lies between the two."""
        half = min(MOST_STEPS, _whole(np.ceil(self._bar_reach / self.step)))
        places = np.arange(-half, half + 1)
        bars, nudge = places * self.step, 1e-4 * self.step
        density = self._bar_tails(bars + nudge)[0] - self._bar_tails(bars - nudge)[0]
        if self.weights is None:
            failing = special.ndtr((bars - self.mean) / self.sd)
        else:
            failing = self.below.ravel()[self._columns((places - self.first)[:, None])[:, :, 0]]
        # Stenger's weights for the integral from a bar upwards, indexed [cell, bar, value].
        upwards = 0.5 + special.sici(np.pi * (self.places[:, None] - places[:, None]))[0] / np.pi
        tables = np.empty((self.counts.sum(), *self.below.shape))
        for kind in range(len(self.counts)):
            ways = np.zeros((self.counts.sum(), *upwards.shape))
            ways[0] = upwards * (density / density.sum(axis=-1, keepdims=True))[..., None]
            for seen, other in enumerate(self._rivals(kind), 1):
                fails = failing[other][..., None]
                one_more = ways[:seen] * (self.below[other][:, None] - fails)
                ways[:seen] *= fails
                ways[1 : seen + 1] += one_more
            tables[:, kind] = ways.sum(axis=-2)
        failure, success = self.by_result()
        counts = np.maximum([self._mean(each) for each in tables], np.finfo(float).tiny)
        return np.array([failure, *(counts / counts.sum(axis=0) * success)])  # so that the level is the very same

    def by_score(self) -> Array:
        """Given Y - C, the score of Y is normal."""
        own = (self.sd / np.sqrt(1 + self.sd**2))[..., None]
        leads, found = self._in_bands(self.leads), []
        for score in SCORES:
            log_weights = -0.5 * (self.scores - own * score) ** 2 / (1 - own**2)
            weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
            found.append((weights * leads).sum(axis=-1) / weights.sum(axis=-1))
        return np.array(found)


def _whole(counts: Array) -> int:
    """The largest, leaving out those of designs that have no test."""
    return int(np.max(counts, where=np.isfinite(counts), initial=1))


def at_score(table: Array, rows: Array, scores: Array) -> Array:
    """Reads rows of `selected_given`, as normal quantiles, by the cubic through the four nearest entries."""
    place = (np.clip(np.nan_to_num(scores), SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    first = np.clip(place.astype(np.int64) - 1, 0, len(SCORES) - 4)
    x, (a, b, c, d) = place - first, (table.ravel()[rows * len(SCORES) + first + each] for each in range(4))
    return a + x * (b - a + (x - 1) / 2 * (c - 2 * b + a + (x - 2) / 3 * (d - 3 * (c - b) - a)))


def dunnett_z(z: Numbers, treatments: int, shared: Numbers, df: Numbers | None = None) -> Array:
    """The level of each test, as a z, at which any passes with the chance that `z` leaves, when none works."""
    held = np.clip(z, *LEVEL_RANGE)
    columns = np.array(np.broadcast_arrays(held, np.round(shared, 13), 0 if df is None else df))
    different, rows = np.unique(columns.reshape(3, -1), axis=1, return_inverse=True)
    found = _dunnett_roots(treatments, different.tobytes(), df is not None)
    return found[rows.ravel()].reshape(columns.shape[1:]) + (z - held)


@lru_cache(maxsize=64)  # a z test with a fixed allocation asks the same at every size
def _dunnett_roots(treatments: int, columns: bytes, is_t: bool) -> Array:
    wanted, own_share, own_df = np.frombuffer(columns).reshape(3, -1)

    def miss(each: Array) -> Array:
        nulls, shares = np.zeros((treatments, len(each))), np.tile(own_share, (treatments, 1))
        if is_t:
            tests = ManyToOne.pooled(nulls, shares, -special.stdtrit(own_df, special.ndtr(-each)), own_df)
        else:
            tests = ManyToOne.of(nulls - each, shares)
        failure, success = tests.chances().sum(axis=1)
        return np.where(success < failure, -special.ndtri(success), special.ndtri(failure)) - wanted

    # On the scale of z the miss is all but straight. Independent tests would need the first guess.
    guess, slope = special.ndtri_exp(special.log_ndtr(wanted) / treatments), 1.0
    gap = miss(guess)
    for _ in range(SECANTS):
        if not (moves := np.abs(gap) > CONVERGED).any():
            break
        step = np.where(moves, -gap / slope, 0.0)
        guess, earlier = guess + step, gap
        gap = miss(guess)
        slope = np.clip((gap - earlier) / np.where(moves, step, 1.0), 0.5, 4.0)
    return guess
