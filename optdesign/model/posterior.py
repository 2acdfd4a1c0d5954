"""What is believed about the effect once a trial has ended.

The estimate is taken as normal about the true effect, with the endpoint's standard error; a count of responses is
binomial. Either way the likelihood depends on the estimate and the sample alone, whatever the stopping rule.

Where that standard error is the same at every effect, the analysis is taken to estimate it exactly, whatever inputs are
uncertain. Otherwise the posterior also averages over those inputs.
"""

from collections.abc import Callable
from dataclasses import astuple
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.base import STEP
from optdesign.model.looks import Look
from optdesign.model.priors import EVERYWHERE, BetaPrior, Mixture, NormalPrior, Points, Prior, Rule
from optdesign.model.trial import Trial
from optdesign.model.truth import Others, Truth
from optdesign.stats.laws import STANDARD, Binomial, Normal
from optdesign.stats.selection import Pick

Moments = tuple[Numbers, Numbers]  # the mean and the standard deviation
EVERY_COUNT_UP_TO = 400
TABLE_ERROR = 1e-6  # in standard errors, before the last halving, which divides it by 16
HALVINGS, EVEN_POINTS, MOST_POINTS = 14, 400, 3_000
# In a small trial all estimates share one rule, which is faster. Its panels are this many standard errors wide.
SHARED_GAP, MOST_SHARED_GAPS = 2.5, 30
FARTHEST = 20.0  # a table reaches no further, on a scale of effects that has no end
NO_INFORMATION = 1e100  # the standard error of an empty sample


class Posterior:
    """For each of an array of looks, the posterior as a function of the estimate. `others` are the true inputs."""

    def __init__(self, prior: Prior, trial: Trial, look: Look, others: Others) -> None:
        uncertain = [trial.inputs[key] for key in prior.inputs if trial.inputs[key].moves_data]
        self.prior, self.trial = prior if uncertain else prior.of_effect, trial
        has_unseen_control = trial.arms == 1 and any(each.of_control for each in uncertain)
        self.is_tabulated = trial.endpoint.error_varies or has_unseen_control
        if self.is_tabulated:
            self.looks, self.which = _distinct(look)
        else:
            self.error = np.fmin(trial.estimate_law(look, Truth((trial.null,), others)).sd, NO_INFORMATION)

    def at(self, pick: Pick, estimate: Array) -> Moments:
        """With nobody analysed there is no estimate, and the posterior is the prior."""
        estimate = np.where(np.isnan(estimate), 0.0, estimate)
        if not self.is_tabulated:
            return _pooled(_updated(self.prior.of_effect, 0.0, estimate, pick(self.error)))
        present = np.unique(which := pick(self.which))
        which, estimate = np.broadcast_arrays(which, estimate)
        moments = np.empty((*estimate.shape, 2))
        for index in present.tolist():
            own = which == index
            moments[own] = _table(self.prior, self.trial, self.looks[index])(estimate[own])
        return moments[..., 0], np.maximum(0.0, moments[..., 1])


def _updated(prior: Prior, log_weight: float, estimate: Array, error: Numbers) -> list[tuple[Array, Numbers, Numbers]]:
    """Each part's log weight, mean and standard deviation, after an estimate whose standard error is known."""
    if isinstance(prior, Mixture):
        shares = zip(prior.components, log_weight + np.log(prior.weights), strict=True)
        return [part for each, share in shares for part in _updated(each, share, estimate, error)]
    if isinstance(prior, Points):
        points = zip(prior.effects, log_weight + np.log(prior.weights), strict=True)
        return [(share + Normal(effect, error).log_likelihood(estimate), effect, 0.0) for effect, share in points]
    assert isinstance(prior, NormalPrior)
    spread = np.hypot(prior.sd, error)
    weight = log_weight + Normal(prior.centre, spread).log_likelihood(estimate)
    mean, sd = prior.centre + (prior.sd / spread) ** 2 * (estimate - prior.centre), prior.sd * error / spread
    if prior.support == EVERYWHERE:
        return [(weight, mean, sd)]
    log_mass, shift, scale = _cut_normal(*((end - mean) / sd for end in prior.support))
    return [(weight + log_mass - np.log(prior.mass(*prior.support)), mean + sd * shift, sd * scale)]


def _cut_normal(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log chance of this range under a standard normal, and the mean and standard deviation within it."""
    side = np.where(low + high > 0, -1.0, 1.0)  # mirrored into the lower tail, whose logarithm keeps its digits
    far, near = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    log_near = special.log_ndtr(near)
    log_mass = log_near + np.log1p(-np.exp(special.log_ndtr(far) - log_near))
    at_far, at_near = (np.exp(STANDARD.log_likelihood(end) - log_mass) / np.sqrt(2 * np.pi) for end in (far, near))
    mean = np.clip(at_far - at_near, far, near)
    variance = 1 + np.where(at_far > 0, far * at_far, 0.0) - near * at_near - mean**2
    return log_mass, side * mean, np.sqrt(np.clip(variance, 0, 1 / np.maximum(1, -near) ** 2))


def _pooled(parts: list[tuple[Array, Numbers, Numbers]]) -> Moments:
    if len(parts) == 1:
        return parts[0][1:]
    log_weights, means, sds = (
        np.array(np.broadcast_arrays(parts[0][0], *each)[1:]) for each in zip(*parts, strict=True)
    )
    weights = special.softmax(log_weights, axis=0)
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))


def _distinct(look: Look) -> tuple[list[tuple[Any, ...]], Array]:
    """The fields of each different look among these, and the index of each among them."""
    table = np.stack(np.broadcast_arrays(*look.numbers), axis=-1)
    rows, which = np.unique(table.reshape(-1, table.shape[-1]), axis=0, return_inverse=True)
    return [astuple(look.with_numbers(row)) for row in rows], which.reshape(table.shape[:-1])


@lru_cache(maxsize=512)
def _table(prior: Prior, trial: Trial, fields: tuple[Any, ...]) -> Callable[[Array], Array]:
    """Where there is no closed form, this interpolates the sums."""
    look = Look(**dict(zip(Look.__dataclass_fields__, fields, strict=True)))
    endpoint, sample = trial.endpoint, trial.sample(look)
    if not sample.n_treatment:
        truth, weights = prior.truths()
        moments = _moments(truth.effect, weights)
        return lambda estimate: np.tile(moments, (len(estimate), 1))
    error = float(endpoint.standard_errors(sample, endpoint.alternative)[1])
    low, high = np.clip(endpoint.effect_range, -FARTHEST, FARTHEST)
    counted = isinstance(endpoint.statistic(sample, endpoint.null), Binomial)
    if counted and isinstance(prior, BetaPrior):
        return lambda estimate: _conjugate(prior, sample.n, sample.n * endpoint.natural(estimate))
    from scipy.interpolate import CubicSpline  # slow to import

    if counted and sample.n <= EVERY_COUNT_UP_TO:
        points, halvings = np.linspace(low, high, round(sample.n) + 1), 0
    else:
        low, high = (low, high) if counted else (low + STEP[0] * error, high + STEP[-1] * error)
        if prior.inputs:  # a control that is not as planned may leave room for other estimates
            low, high = (low, high) if counted else (min(low, -high), max(high, -low))
        near = prior.rule(order=2)[0][:, None] + STEP * error
        points = np.round(np.append(near, np.linspace(low, high, 9)) / error) * error
        points = np.concatenate([[low], np.unique(points[(points > low + error) & (points < high - error)]), [high]])
        if high - low < EVEN_POINTS * error / 8:  # each halving has a fixed cost, so a short range starts fine
            points = np.linspace(low, high, round(8 * (high - low) / error) + 2)
        halvings = HALVINGS
    values, rough = _summed(prior, trial, look, points), np.ones(len(points) - 1, bool)
    for _ in range(halvings):
        if not rough.any() or len(points) > MOST_POINTS:
            break
        at = np.flatnonzero(rough) + 1
        middles = (points[at - 1] + points[at]) / 2
        found = _summed(prior, trial, look, middles)
        rough[at - 1] = np.abs(found - CubicSpline(points, values)(middles)).max(axis=1) > TABLE_ERROR * error
        points, values = np.insert(points, at, middles), np.insert(values, at, found, axis=0)
        rough = np.insert(rough, at, rough[at - 1])
    spline = CubicSpline(points, values)
    return lambda estimate: spline(np.clip(estimate, low, high))


def _conjugate(prior: BetaPrior, n: float, responses: Array) -> Array:
    rate = (prior.a + responses) / (total := prior.a + prior.b + n)
    return np.stack([prior.direction * (rate - prior.baseline), np.sqrt(rate * (1 - rate) / (total + 1))], axis=-1)


def _summed(prior: Prior, trial: Trial, look: Look, estimates: Array) -> Array:
    """The mean and the standard deviation after each estimate, by quadrature over the prior."""
    endpoint, sample, estimates = trial.endpoint, trial.sample(look), estimates[:, None]

    def split_at(points: Array) -> Rule:
        def splits(others: Others) -> Array:
            return points[..., None, :] - trial.apparent_shift(others) if others else points

        return next(prior.rules(splits))

    if isinstance(endpoint.statistic(sample, endpoint.null), Binomial):
        counts = np.clip(sample.n * (estimates - endpoint.effect_range[0]), 0, sample.n)
        truth, weights = split_at(endpoint.test_breakpoints(sample, counts))
        log = trial.statistic(look, truth).log_likelihood(counts)
    else:
        effects = prior.rule(order=2)[0]
        gaps = np.ptp(effects) / (SHARED_GAP * np.min(endpoint.standard_errors(sample, effects)[1]))
        if gaps <= MOST_SHARED_GAPS:
            points = np.linspace(effects.min(), effects.max(), int(gaps) + 2)
        else:
            error = endpoint.standard_errors(sample, np.clip(estimates, *endpoint.effect_range))[1]
            points = np.clip(estimates + STEP * error, *endpoint.effect_range)
        truth, weights = split_at(points)
        log = trial.estimate_law(look, truth).log_likelihood(estimates)
    # Data that the prior rules out leave it as it was.
    return _moments(truth.effect, special.softmax(np.maximum(log, -1e300) + np.log(weights), axis=-1))


def _moments(effects: Array, weights: Array) -> Array:
    mean = (weights * effects).sum(axis=-1, keepdims=True)
    return np.concatenate([mean, np.sqrt((weights * (effects - mean) ** 2).sum(axis=-1, keepdims=True))], axis=-1)
