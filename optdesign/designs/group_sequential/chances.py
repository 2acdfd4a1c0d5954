"""The chances of designs with several looks, many at once. Looks run along the first axis of each array."""

import math
from dataclasses import dataclass

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Endings, Needs
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.laws import Normal
from optdesign.stats.quadrature import join
from optdesign.stats.recursion import crossing
from optdesign.stats.selection import Data, several_looks
from optdesign.stats.spending import with_harm

ROUNDING = 1e-11  # in z
SETTLED = 8.0  # standard errors from a bound; further out, the chance of crossing it is 0 or 1
PANEL_GROWTH = 1.4  # an early look steps more gently, in proportion to how far out its step lies


def information_shares(trial: Trial, looks: Look, truth: Truth | None = None) -> Array:
    """With no `truth`, those under the null, which the bounds are set for. Truths that agree share one column."""
    information = trial.information(looks, trial.null if truth is None else truth)
    shares = np.asarray(information / information[-1])
    if truth is not None and shares.shape[-1] > 1 and np.ptp(shares, axis=-1).max() < ROUNDING:
        return shares[..., :1]
    return shares


def drift_of(law: Normal, time: Array) -> Array | None:
    """The mean of the last z, if the z values come from a Brownian motion with that drift, as for a known variance."""
    mean = np.asarray(law.mean)
    is_plain = np.abs(law.sd - 1).max() < ROUNDING and np.abs(mean - mean[-1] * np.sqrt(time)).max() < ROUNDING
    return mean[-1] if is_plain else None


def first_exits(time: Array, law: Normal, low: Array, high: Array) -> Array:
    """The chances of first leaving the bounds at each look, indexed [success, look, ..., truth].

    `law` is that of each look's z. The bounds have a last axis of length 1, as has `time` unless the truth moves it.
    """
    time = np.broadcast_to(time, np.broadcast_shapes(time.shape, low.shape))
    law = Normal(np.broadcast_to(law.mean, np.broadcast_shapes(np.shape(law.mean), time.shape)), np.asarray(law.sd))
    if time.shape[-1] == 1 and (drift := drift_of(law, time)) is not None:
        return crossing(time[..., 0], low[..., 0], high[..., 0], drift)
    # A variance or information that moves with the truth calls for a recursion at each.
    low, high = ((bound - law.mean) / law.sd for bound in (low, high))
    return crossing(np.broadcast_to(time, low.shape), low, high, np.zeros(1))[..., 0]


@dataclass(frozen=True)
class Stages:
    """Looks and their bounds, of one shape. An absent bound is infinite; the last look's are the critical value.

    Designs that are `close` differ so little that the first one's quadrature serves them all.
    """

    looks: Look
    futility: Array
    efficacy: Array
    futility_binds: bool
    close: bool = False
    harm_stop: bool = False  # whether it also stops below minus the efficacy bound

    @property
    def n_max(self) -> Array:
        return np.asarray(self.looks.n)[-1]

    @property
    def exit(self) -> Exit:
        """With a last axis for the effects."""
        looks, count = self.looks[..., None], len(self.efficacy)
        number = np.arange(1, count + 1).reshape(-1, *[1] * self.efficacy.ndim)
        return Exit(looks, number=number, early=number < count, planned=looks[-1:])

    def lower(self, obey_futility: bool) -> Array:
        interim = self.futility[:-1] if obey_futility else np.full_like(self.futility[1:], -np.inf)
        if self.harm_stop:
            interim = with_harm(interim, self.efficacy[:-1])
        return np.concatenate([interim, self.futility[-1:]])

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        exit = self.exit
        time, law = information_shares(trial, exit.look, truth), trial.z_law(exit.look, truth)
        chances = first_exits(time, law, self.lower(obey_futility)[..., None], self.efficacy[..., None])
        return Endings.at(trial, exit, truth, needs, *chances)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        time, law = information_shares(trial, exit.look, truth), trial.z_law(exit.look, truth)
        return several_looks(
            time, *((bound[..., None] - law.mean) / law.sd for bound in (self.lower(True), self.efficacy))
        )

    def breakpoints(self, trial: Trial) -> Array:
        if self.close:
            first = self.looks[:, 0]
            return Stages(first, self.lower(True)[:, 0], self.efficacy[:, 0], self.futility_binds).breakpoints(trial)
        looks = self.exit.look
        root = np.sqrt(information_shares(trial, looks))
        bounds = np.array([self.lower(True), self.efficacy])[..., None]
        # The step in the chances is where the bounds are nearest to a test of the last look alone.
        centre = np.min(bounds[1] / root, axis=0)
        reach = np.where(np.isfinite(bounds), np.abs(bounds / root - centre) + SETTLED / root, SETTLED).max()
        outer = SETTLED * PANEL_GROWTH ** np.arange(1, math.ceil(math.log(reach / SETTLED, PANEL_GROWTH)) + 1)
        last = trial.sample(looks[-1])
        error = trial.endpoint.standard_errors(last, trial.null)[1]
        far = np.clip(trial.null + error * (centre + np.append(-outer, outer)), *trial.endpoint.effect_range)
        return join(trial.endpoint.test_breakpoints(last, centre), far)


@dataclass(frozen=True)
class LaterStages:
    """The rest of one design's trial, after each of these `results` for z at the look with the index `look`."""

    stages: Stages
    look: int
    results: Array
    enrolled: float  # by a stop at that look
    futility_binds = True

    @property
    def n_max(self) -> Array:
        return self.stages.n_max

    @property
    def effective(self) -> Array:
        return self.results > self.stages.efficacy[self.look]

    @property
    def stops(self) -> Array:
        is_last = self.look + 1 == len(self.stages.efficacy)
        return self.effective | (self.results < self.stages.futility[self.look]) | is_last

    @property
    def n(self) -> Array:
        return np.where(self.stops, round(self.enrolled), self.n_max).astype(np.int64)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        stages, now, later = self.stages, self.look, slice(self.look + 1, None)
        low, high = stages.lower(obey_futility)[:, None], stages.efficacy[:, None]
        exit = Stages(stages.looks[:, None], low, high, True).exit
        chances = np.zeros((2, len(high), len(self.results), truth.shape[-1]))
        failing = ~self.effective & (self.stops if obey_futility else self.results <= low[now])
        chances[:, now] = np.array([failing, self.effective])[..., None]
        if now + 1 < len(high):
            time, law = information_shares(trial, exit.look, truth), trial.z_law(exit.look, truth)
            left = time[later] - time[now]

            def afresh(z: Array, here: Array) -> Array:
                """The z of the later data alone."""
                return (z[later] * np.sqrt(time[later]) - here * np.sqrt(time[now])) / np.sqrt(left)

            mean, sd = np.broadcast_arrays(*law)
            bounds = (afresh(bound[..., None], self.results[:, None]) for bound in (low, high))
            onward = first_exits(left / left[-1], Normal(afresh(mean, mean[now]), sd[later]), *bounds)
            chances[:, later] = onward * ~(failing | self.effective)[:, None]
        return Endings.at(trial, exit, truth, needs, *chances)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        time, law, now = information_shares(trial, exit.look, truth), trial.z_law(exit.look, truth), self.look
        mean, sd = np.broadcast_arrays(*law)
        left, seen = (
            np.maximum(0.0, time - time[now]),
            np.sqrt(time[now]) * (self.results[:, None] - mean[now]) / sd[now],
        )
        # In standard scores of the later data alone. Up to this look there are none, and any score does.
        low, high = (
            np.where(left > 0, ((bound[:, None, None] - mean) / sd * np.sqrt(time) - seen) / np.sqrt(left), anything)
            for bound, anything in ((self.stages.futility, np.inf), (self.stages.efficacy, -np.inf))
        )
        return several_looks(left, low, high, now + 1)._replace(shift=seen / np.sqrt(time), spread=np.sqrt(left / time))

    def breakpoints(self, trial: Trial) -> Array:
        """Where the result's likelihood lies, and where the later data would just reach the critical value."""
        stages = self.stages
        time = information_shares(trial, stages.looks)[self.look]
        now, last = (stages.looks[at] for at in (self.look, -1))
        seen = trial.endpoint.test_breakpoints(trial.sample(now), self.results[:, None])
        if time == 1:
            return seen
        needed = (stages.efficacy[-1] - self.results[:, None] * np.sqrt(time)) / np.sqrt(1 - time)
        return join(seen, trial.endpoint.test_breakpoints(trial.sample(last, since=now), needed))
