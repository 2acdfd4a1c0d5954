"""The second stages that an adaptive design may choose from, and the loss of each at each interim z.

Every term of a formula is linear in these choices. So for any weights on the terms, each z is settled on its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs import staging
from optdesign.designs.adaptive_z import ZAdaptiveFamily, planned_line
from optdesign.designs.allocation import Allocation
from optdesign.model.looks import Exit
from optdesign.progress import Clock
from optdesign.scoring.grid import Grid
from optdesign.stats.laws import Normal

Z_STEP = 0.35  # of the grid on which the stopping bounds are first located
TAIL = 6.5  # standard deviations of the interim z beyond which too few trials fall to matter
UNLIKELY = 1e-9  # a weight on an effect that is too small to stretch that grid
LEVELS_TRIED = np.arange(33)  # equal steps across the range in which the best level of a test is sought
FLAT = 1e-8  # a slope of the log odds that is too small to divide by
IMPOSSIBLE, CERTAIN = -12.0, 8.5  # normal scores past which a chance is below 1e-32, or rounds to 1
TINY = 1e-300  # keeps a logarithm or a quotient finite


@dataclass(frozen=True, eq=False)
class AdaptiveSetup:
    """What all first stages of a search share. `critical` is that of the planned test, or else a typical one."""

    family: ZAdaptiveFamily
    allocation: Allocation
    grid: Grid
    critical: float
    clock: Clock

    @property
    def planned(self) -> bool:
        return self.family.settings.planned_n is not None

    @cached_property
    def varying(self) -> Array:
        """Which terms the choices move. The level of a planned test holds whatever they are."""
        return np.array([term.obeys_futility or not self.planned for term in self.grid.scorer.terms], bool)

    def constants(self, critical: Numbers) -> Array:
        """The other terms, along the last axis."""
        return np.multiply.outer(self.family.trial.sides * special.ndtr(-critical), ~self.varying)

    @cached_property
    def beliefs(self) -> Array:
        """The weight of each term's scenario on each effect."""
        table = np.zeros((len(self.varying), len(self.grid.truth)))
        for row, rule in zip(table, self.grid.rules, strict=True):
            np.add.at(row, rule.nodes, rule.weights)
        return table

    def payoffs(self, exit: Exit) -> Array:
        """Weight times payoff, indexed [success, term, effect, exit], and 0 for the terms that no choice moves."""
        table = self.grid.table(exit)
        table[~self.varying] = 0.0
        return table.swapaxes(0, 1)


class WeightedPayoffs(NamedTuple):
    """The weighted sum of the terms' payoffs, and for each size the best test: success is z2 + slope z1 > level."""

    failure: Array  # [effect, size]
    gain: Array  # [deciding effect, size]: what success adds to the loss
    futility: Array  # [effect]
    efficacy: Array
    slope: Array
    level: Array


class SecondStageOptions:
    """For a look at step `interim`, the second stages that end at each step of `finals`.

    Some payoff jumps just after each step in `jumps`. The tables of payoffs are indexed [term, effect, size].
    """

    def __init__(self, setup: AdaptiveSetup, interim: int, finals: Array, jumps: Array) -> None:
        trial, truth, settings = setup.family.trial, setup.grid.truth, setup.family.settings
        look = setup.allocation.look(interim)
        self.setup, self.n1 = setup, int(look.n)
        going_on = setup.payoffs(Exit(setup.allocation.look(finals), number=2, interim=look))
        stopping = setup.payoffs(Exit(look, early=True, overrun=settings.overrun))[..., 0]
        defined = np.isfinite(going_on).all(axis=(0, 1, 2))
        self.usable = bool(defined.any() and np.isfinite(stopping).all())
        self.finals, (self.failures, successes) = finals[defined], going_on[..., defined]
        self.at_futility, self.at_efficacy = stopping
        self.at_jump = (self.finals[:, None] == jumps).any(axis=1)
        last = setup.allocation.look(self.finals)
        self.n2, later = np.asarray(last.n) - self.n1, trial.sample(last, since=look)
        self._size_ratios = trial.sample(look).n / later.n
        gains = successes - self.failures
        self.deciding = np.flatnonzero(gains.any(axis=(0, 2)))  # the effects at which success matters
        self.gains = gains[:, self.deciding]
        self.first = Normal(*np.broadcast_arrays(*trial.z_law(look, truth)))
        self.second = Normal(*np.broadcast_arrays(*trial.z_law(last, truth[self.deciding, None], since=look)))
        self.highest = setup.family.highest_critical_value(later)
        self.unit_variance = bool(np.all(self.first.sd == 1))
        chance = settings.false_stop_probability
        self.futility = None if chance is None else float(staging.false_stop_bound(trial, look, chance))

    @cached_property
    def nodes(self) -> Array:
        """Values of the interim z that cover every likely one: evenly where decisions change, then ever sparser."""
        likely = self.setup.beliefs.max(axis=0, initial=0.0) > UNLIKELY
        means, spread = self.first.mean[likely], TAIL * self.first.sd.max()
        low, high = means.min(initial=0.0) - spread, max(8.0, means.max(initial=0.0) + spread)
        start, end = -3.5, max(4.9, self.setup.critical + 3)
        core = np.linspace(start, end, min(80, round((end - start) / Z_STEP)) + 1)
        beyond = np.cumsum(0.6 * 1.3 ** np.arange(40))
        return np.unique(np.clip(np.concatenate([start - beyond, core, end + beyond]), low, np.ceil(high)))

    def stopped_terms(self, low: Numbers, high: Numbers) -> Array:
        """What the trials that stop below `low` or above `high` add to each term, along the last axis."""
        return self.first.below(low) @ self.at_futility.T + self.first.above(high) @ self.at_efficacy.T

    def weighted(self, weights: Array) -> WeightedPayoffs:
        failure, gain = (np.einsum("t,tes->es", weights, table) for table in (self.failures, self.gains))
        if (planned := self.setup.family.settings.planned_n) is not None:
            slope, level = (np.full(len(self.n2), each) for each in planned_line(self.n1, planned, self.setup.critical))
        else:
            slope, level = self._slopes, self._levels(gain)
        return WeightedPayoffs(failure, gain, weights @ self.at_futility, weights @ self.at_efficacy, slope, level)

    @cached_property
    def _slopes(self) -> Array:
        """For each size, the slope at which z2 + slope z1 is sufficient for the effect."""
        if self.unit_variance and len(self.deciding):
            # The ratio of the means, which differs from the root of the sizes' only by the rounding of the arms.
            at = np.abs(self.first.mean[self.deciding]).argmax()
            if self.second.mean[at].all():
                return self.first.mean[self.deciding[at]] / self.second.mean[at]
        return np.sqrt(self._size_ratios)

    def _levels(self, gain: Array) -> Array:
        """Success pays above one value of the sufficient statistic, whatever z1 was."""
        slope = self._slopes
        if not len(gain):
            return self.setup.critical * np.hypot(1, slope)
        first = Normal(*(each[self.deciding, None] for each in self.first))
        total = Normal(self.second.mean + slope * first.mean, np.hypot(self.second.sd, slope * first.sd))
        low, high = (total.mean - 9 * total.sd).min(axis=0), (total.mean + 9 * total.sd).max(axis=0)
        rows, sides = np.arange(len(slope)), _sides(gain / total.sd)
        # Between two effects with the same variance the log odds are linear, and one interpolation is exact.
        for _ in range(1 if len(gain) <= 2 and self.unit_variance else 2):
            step = (high - low) / LEVELS_TRIED[-1]
            logs = np.log(_densities(LEVELS_TRIED, ((low - total.mean) / total.sd, step / total.sd)) @ sides + TINY)
            odds = logs[..., 0] - logs[..., 1]
            # The last value at which success is a loss. If there is none, the test always succeeds.
            at = np.minimum(np.where(odds > 0, LEVELS_TRIED, 0).max(axis=1), LEVELS_TRIED[-2])
            low, high, above, below = low + at * step, low + (at + 1) * step, odds[rows, at], odds[rows, at + 1]
        share = np.where(below > 0, 1.0, np.where(above > 0, above / np.maximum(above - below, TINY), 0.0))
        return low + share * (high - low)

    def has_one_threshold(self, weights: Array) -> bool:
        """Whether success is a loss below some mean of z and a gain above it. Then no test beats a threshold on z."""
        gain = np.tensordot(weights, self.gains, 1)[np.argsort(self.first.mean[self.deciding])]
        rounding = 1e-13 * np.abs(gain).max(axis=0, initial=0.0)
        return self.setup.planned or not (np.logical_or.accumulate(gain < -rounding) & (gain > rounding)).any()

    def is_never_negative(self, form: Array) -> bool:
        """Whether a linear form has no negative part, at any ending and effect."""
        tables = self.failures, self.failures[:, self.deciding] + self.gains, self.at_futility, self.at_efficacy
        parts = form[-1], form[:-1][~self.setup.varying], *(np.tensordot(form[:-1], each, 1) for each in tables)
        return all(np.all(each >= 0) for each in parts)

    def critical_values(self, payoffs: WeightedPayoffs, z: Array, floored: bool = True) -> Array:
        """The best for each z and size; if `floored`, the best that keeps the floor on conditional power."""
        critical = payoffs.level - payoffs.slope * z[:, None]
        if self.setup.planned:
            return critical
        if not self.unit_variance and len(self.deciding):
            critical = self._corrected(payoffs, z, critical)
        return np.minimum(critical, self.highest) if floored else critical

    def _corrected(self, payoffs: WeightedPayoffs, z: Array, critical: Array) -> Array:
        """Where the variance of z moves with the effect, the line is only close: take a Newton step from it."""
        first, (mean, sd) = Normal(*(each[self.deciding, None] for each in self.first)), self.second
        scores = (-first.mean / first.sd, 1 / first.sd), ((payoffs.level - mean) / sd, -payoffs.slope / sd)
        sides = _sides(payoffs.gain / (first.sd * sd))
        # The slope of a normal's log density at c is mean / sd^2 - c / sd^2, so three sums give that of each side.
        tables = np.concatenate([sides, sides * (mean / sd**2).T[..., None], sides / (sd**2).T[..., None]], axis=-1)
        sums = (_densities(z, *scores) @ tables).T
        logs, slopes = np.log(sums[:2] + TINY), (sums[2:4] - critical * sums[4:]) / (sums[:2] + TINY)
        fall = slopes[1] - slopes[0]
        return critical + np.clip((logs[0] - logs[1]) / np.maximum(fall, FLAT), -1, 1) * (fall > FLAT)

    def successes(self, critical: Array) -> Array:
        """The chance of success, indexed [z, deciding effect, size]."""
        scores = (self.second.mean - critical[:, None]) / self.second.sd
        chances, unsettled = (scores > 0).astype(float), (scores > IMPOSSIBLE) & (scores < CERTAIN)
        chances[unsettled] = special.ndtr(scores[unsettled])  # under a wide prior, less than half of them
        return chances

    def likelihoods(self, z: Array) -> tuple[Array, Array]:
        """The density of each z under each effect, over the largest for that z; and that largest density."""
        log = -0.5 * ((z[:, None] - self.first.mean) / self.first.sd) ** 2 - np.log(self.first.sd)
        most = log.max(axis=1)
        return np.exp(log - most[:, None]), np.exp(most) / np.sqrt(2 * np.pi)

    def losses(self, payoffs: WeightedPayoffs, z: Array, likelihoods: Array) -> tuple[Array, Array]:
        """The loss of going on, by z and size, and the chances of success. It is infinite if a floor forbids it."""
        critical = self.critical_values(payoffs, z)
        successes = self.successes(critical)
        from_success = np.einsum("ze,zes,es->zs", likelihoods[:, self.deciding], successes, payoffs.gain)
        return np.where(critical > self.highest, np.inf, likelihoods @ payoffs.failure + from_success), successes


def _sides(gain: Array) -> Array:
    """What success would lose, and what it would win, indexed [size, effect, side]."""
    return np.maximum(gain.T[..., None] * (1.0, -1.0), 0.0)


def _densities(x: Array, *scores: tuple[Array, Array]) -> Array:
    """The joint density of standard normal scores a + b x, over its largest for any effect, indexed [size, x, effect].

    Each a and b is indexed [effect, size]. The logarithm is a quadratic in x, so one product of matrices gives it.
    """
    quadratic = np.zeros((3, *scores[-1][0].shape))
    for a, b in scores:
        quadratic -= np.array([b * b / 2, a * b, a * a / 2])
    logs = np.vander(x, 3) @ np.ascontiguousarray(quadratic.transpose(2, 0, 1))
    logs -= logs.max(axis=-1, keepdims=True)
    return np.exp(np.maximum(logs, -700, out=logs), out=logs)  # exp is many times slower where it underflows
