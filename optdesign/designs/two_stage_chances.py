"""The chances of two-stage designs with stopping bounds, many at once."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers, stacked
from optdesign.designs.base import SUCCESS, Endings, Needs
from optdesign.designs.two_looks import information_share
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.bivariate import band_failure, band_success, both_above, risk_is_tiny
from optdesign.stats.laws import STANDARD, Normal
from optdesign.stats.quadrature import join
from optdesign.stats.selection import Data, NormalData, two_stages

LOWEST, HIGHEST = -8.0, 12.0  # critical values past which nothing changes under the null


@dataclass(frozen=True)
class Boundaries:
    """One two-stage design or many, whose sizes need not be whole. The sizes and bounds all have one shape.

    An absent bound is infinite. The final z weights each stage's z by the root of its analysed patients or events.
    """

    first: Look
    last: Look
    futility: Array
    efficacy: Array
    critical: Array
    overrun: int
    futility_binds: bool

    @property
    def n_max(self) -> Array:
        return np.asarray(self.last.n)

    def _by_effect(self) -> tuple[Look, Look, Array, Array, Array]:
        """Both looks and the three bounds, with a last axis for the effects."""
        count = len(self.first.numbers)
        fields = np.array([self.futility, self.efficacy, self.critical, *self.first.numbers, *self.last.numbers], float)
        low, high, critical, *sizes = fields[..., None]
        return self.first.with_numbers(sizes[:count]), self.last.with_numbers(sizes[count:]), low, high, critical

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        look, last, low, high, critical = self._by_effect()
        low = low if obey_futility else np.full_like(low, -np.inf)
        first = trial.z_law(look, truth)
        second, odds = trial.increment_law(last, truth, since=look), _odds(trial, look, last)
        test = first, second, low, high, np.sqrt(odds), critical * np.sqrt(1 + odds)
        futile, success = first.below(low), band_success(*test)
        failed = np.maximum(0.0, first.between(low, high) - success)
        if risk_is_tiny(futile + failed):
            failed = band_failure(*test)
        early = SUCCESS[low.ndim][::-1]
        both = look.with_numbers(map(np.array, zip(look.numbers, last.numbers, strict=True)))
        failure = np.array([futile, failed])
        exit = Exit(both, number=2 - early, early=early, overrun=self.overrun, planned=last)
        return Endings.at(trial, exit, truth, needs, failure, np.array([first.above(high), success]))

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        look, last, low, high, critical = self._by_effect()
        stops = exit.early > 0
        laws = trial.z_law(look, truth), trial.increment_law(last, truth, since=look)
        odds = _odds(trial, look, last)
        share, sides = information_share(trial, look, exit.look, truth), []
        for success, stopping, certain in ((False, (-np.inf, low), np.inf), (True, (high, np.inf), -np.inf)):
            band = np.where(stops, stopping[0], low), np.where(stops, stopping[1], high)
            level = np.where(stops, certain, critical * np.sqrt(1 + odds))
            sides.append(two_stages(laws[0], laws[1], share, band, np.sqrt(odds), level, success))
        return NormalData(sides[0], sides[1])

    def breakpoints(self, trial: Trial) -> Array:
        first, last, low, high, critical = self._by_effect()
        steps = [
            trial.endpoint.test_breakpoints(trial.sample(first), np.where(np.isfinite(bound), bound, 0.0))
            for bound in (low, high)
            if np.isfinite(bound).any()
        ]
        return join(*steps, trial.endpoint.test_breakpoints(trial.sample(last), critical))


def _odds(trial: Trial, first: Look, last: Look) -> Numbers:
    """The weight of the first stage over that of the second."""
    before = trial.counted(first)
    return before / (trial.counted(last) - before)


def final_critical_value(level: float, share: Numbers, low: Numbers, high: Numbers) -> Array:
    """The critical value at which the chance of success under the null is `level`, or the nearest to it.

    `share` of the data are in the first stage, and the trial goes on between `low` and `high`.
    """
    if np.isinf(low).all() and np.isinf(high).all():
        return np.asarray(-special.ndtri(level))
    rho, root = np.sqrt(share), np.sqrt(1 - share)
    # Owen's formula has an absolute error near 1e-16, which must not carry a small level over its limit.
    left = np.maximum(1e-30, level - 2e-15 - special.ndtr(-high))
    critical = np.maximum(LOWEST, -special.ndtri(left))
    # The chance is log-concave in the critical value, and at most `left` here, so Newton's steps on its logarithm fall
    # steadily to the root. Near it, Halley's correction makes the error left about the cube of the step.
    edges = stacked(low, high, rho)[:2]
    above = both_above(edges, rho, root)
    for _ in range(40):
        spent, given = np.maximum(1e-30, np.subtract(*above(critical))), Normal(rho * critical, root)
        going_on = np.maximum(given.between(low, high), 1e-200)
        fall = STANDARD.density(critical) * going_on / spent  # of the logarithm
        step = np.maximum(-2, np.minimum(2, np.log(spent / left) / fall))
        curvature = step * (fall - critical + rho * np.subtract(*given.density(edges)) / going_on) / 2
        # A chance below 1e-15 has no usable logarithm.
        step = np.where(spent < 1e-15, -0.25 * (left > 1e-15), step / (1 + curvature * (np.abs(curvature) < 0.5)))
        before, critical = critical, np.maximum(LOWEST, np.minimum(HIGHEST, critical + step))
        if (np.abs(critical - before) < 3e-5 * root).all():
            break
    return critical
