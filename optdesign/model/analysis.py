"""The posterior chance that the null hypothesis is false, as a function of the test statistic.

The chance rises with the statistic, so a rule on the chance is a threshold on the statistic at each size.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers, least_whole
from optdesign.errors import SpecError, listed
from optdesign.model.endpoints.base import FARTHEST_Z, STEP, Endpoint
from optdesign.model.endpoints.binary import Binary
from optdesign.model.endpoints.one_rate import OneRate
from optdesign.model.hypothesis import POSTERIOR, AnalysisPlan
from optdesign.model.looks import Sample
from optdesign.model.priors import BetaPrior, Density, NormalPrior, Points, Prior, components_of
from optdesign.model.rate_posterior import RatePosterior, pooled
from optdesign.stats.laws import Normal
from optdesign.stats.quadrature import join
from optdesign.stats.roots import where_chance_is
from optdesign.words import count_of

TIE = 1e-12  # a chance must pass a threshold by more than rounding
SAME_BOUND = 1e-7
ROUNDS = 8  # of working an estimate back from its z
REACH = 3  # a standard error is taken no further from the null than this many times the planned effect


@dataclass(frozen=True, eq=False)
class BayesianAnalysis(ABC):
    endpoint: Endpoint
    plan: AnalysisPlan

    @property
    def decides(self) -> bool:
        """Whether the test is this chance."""
        return self.plan.decides

    @property
    def probability(self) -> float | None:
        """What the test's chance must pass, if the spec gives it."""
        return self.plan.probability

    @cached_property
    def prior(self) -> Prior | None:
        """None if it is flat."""
        if (prior := self.plan.prior) is not None:
            self._check(prior)
        return prior

    @property
    def borrows(self) -> bool:
        return self.decides and self.plan.prior is not None and "p0" in self.plan.prior.inputs

    @abstractmethod
    def chance(self, sample: Sample, statistic: Numbers) -> Array:
        """The posterior chance that the null is false."""

    @abstractmethod
    def observed_chance(self, data: Array, sample: Sample) -> Array:
        """The same from drawn data."""

    @property
    @abstractmethod
    def prior_chance(self) -> float | None:
        """With no data. None under a flat prior."""

    def threshold(self, sample: Sample, probability: Numbers) -> Array:
        """What the statistic must exceed for the chance to pass `probability`."""
        return where_chance_is(lambda z: self.chance(sample, z), probability)

    def probability_at(self, sample: Sample, bound: float) -> float:
        """The threshold on the chance that a bound on the statistic amounts to: the given one, if that is so."""
        if self.probability is not None and abs(self.threshold(sample, self.probability) - bound) < SAME_BOUND:
            return self.probability
        return self._chance_at(sample, bound)

    def _chance_at(self, sample: Sample, bound: float) -> float:
        return round(float(self.chance(sample, bound)), 14)

    def bound_held(self, sample: Sample, bound: float, probability: float) -> float:
        """The bound that keeps a planned `probability`. It is the planned one unless the analysis has changed."""
        is_same = abs(self.probability_at(sample, bound) - probability) < TIE
        return bound if is_same else float(self.threshold(sample, probability))

    def check_reach(self, sample: Sample, probability: float) -> None:
        """That a test of this sample can go either way."""
        least, most = self._extremes(sample)
        size = f"with {count_of(round(float(sample.n)), 'patient')} analysed"
        if most <= probability + TIE:
            raise SpecError(
                f"[test] probability = {probability:.12g} cannot be reached {size}: the best result gives a posterior "
                f"chance of {most:.6g}. Lower probability, raise n under [design], or widen [analysis_prior]."
            )
        if least > probability + TIE:
            raise SpecError(
                f"[test] probability = {probability:.12g} is passed by every result {size}, since the worst gives a "
                f"posterior chance of {least:.6g}. Raise probability, or n under [design], or change [analysis_prior]."
            )

    def _extremes(self, sample: Sample) -> Array:
        """The chance after the worst result and after the best."""
        return self.chance(sample, np.array(self.endpoint.statistic_range(sample), float))

    def _check(self, prior: Prior) -> None:
        if not all(isinstance(each, Density | Points) for _, each in components_of(prior.of_effect)):
            raise SpecError(
                '[analysis_prior] must be a distribution for a rule on the posterior chance. Use type = "normal", '
                '"beta" or "mixture".'
            )
        if others := [key for key in prior.input_keys if key != "p0"]:
            raise SpecError(
                f"[analysis_prior] inputs has {listed(others)}, which a rule on the posterior chance cannot borrow on. "
                "Only the control rate p0 of a binary endpoint is offered. Remove it or, if the planned value is in "
                "doubt, move it to [prior]."
            )

    def _estimate(self, sample: Sample, z: Numbers, low: float, high: float) -> Numbers:
        """The one that gives this z if the control arm is as planned, kept within a range."""
        endpoint, estimate = self.endpoint, self.endpoint.null
        for _ in range(ROUNDS):
            step = (z - endpoint.z_law(sample, estimate).mean) * endpoint.standard_errors(sample, estimate)[0]
            estimate = np.clip(estimate + step, low, high)
        return estimate


class NormalAnalysis(BayesianAnalysis):
    """The estimate is taken as normal about the true effect, with the standard error that its z divides by."""

    def chance(self, sample: Sample, statistic: Numbers) -> Array:
        error = self._error(sample, statistic)
        return self._after(self.endpoint.null + statistic * error, error)

    def observed_chance(self, data: Array, sample: Sample) -> Array:
        endpoint = self.endpoint
        z, estimate = endpoint.observe(data, sample), endpoint.observed_effect(data, sample)
        error = (estimate - endpoint.null) / z
        z = np.clip(np.nan_to_num(z), -FARTHEST_Z * 10, FARTHEST_Z * 10)
        error = np.where(np.isfinite(error) & (error > 0), error, self._error(sample, z))
        estimate = endpoint.null + z * error
        return self._after(-np.abs(estimate) if endpoint.hypothesis.is_equivalence else estimate, error)

    @property
    def prior_chance(self) -> float | None:
        uninformative = 1e8 * (self.endpoint.alternative - self.endpoint.null)
        return None if self.prior is None else float(self._after(0.0, uninformative))

    def threshold(self, sample: Sample, probability: Numbers) -> Array:
        if not self.endpoint.hypothesis.is_equivalence:
            return super().threshold(sample, probability)
        # The smaller z is at its largest midway between the margins, and the chance is level from there on.
        return np.minimum(super().threshold(sample, probability), FARTHEST_Z)

    def _error(self, sample: Sample, z: Numbers) -> Numbers:
        endpoint, estimate = self.endpoint, self.endpoint.null
        if endpoint.error_varies and (self.prior is not None or endpoint.hypothesis.is_equivalence):
            reach, (low, high) = REACH * (endpoint.alternative - endpoint.null), endpoint.effect_range
            estimate = self._estimate(sample, z, max(low, endpoint.null - reach), min(high, endpoint.null + reach))
        return endpoint.standard_errors(sample, estimate)[0]

    def _after(self, estimate: Numbers, error: Numbers) -> Array:
        hypothesis = self.endpoint.hypothesis
        if hypothesis.is_equivalence:  # the statistic is the smaller z, which no estimate raises past the midpoint
            estimate = np.minimum(estimate, 0.0)
        claim = hypothesis.null, -hypothesis.null if hypothesis.is_equivalence else math.inf
        if self.prior is None:
            return Normal(estimate, error).between(*claim)
        parts = []
        for weight, prior in components_of(self.prior.of_effect):
            if isinstance(prior, Points):
                parts += [
                    (math.log(weight * share) + Normal(at, error).log_likelihood(estimate), float(hypothesis.holds(at)))
                    for at, share in zip(prior.effects, prior.weights, strict=True)
                    if share
                ]
            elif isinstance(prior, NormalPrior):
                evidence, posterior = prior.updated(estimate, error)
                low, high = prior.support
                kept, claimed = posterior.log_between(low, high), posterior.log_between(*np.clip(claim, low, high))
                parts.append((math.log(weight / prior.mass(low, high)) + (evidence + kept), np.exp(claimed - kept)))
            else:
                centre, sd = (each[..., None] for each in np.broadcast_arrays(estimate, error))
                effects, weights = prior.rule(join(centre + STEP * sd, np.array(hypothesis.edges)))
                logs = np.log(weight * weights + 1e-300) + Normal(effects, sd).log_likelihood(centre)
                chance = (special.softmax(logs, axis=-1) * hypothesis.holds(effects)).sum(axis=-1)
                parts.append((special.logsumexp(logs, axis=-1), chance))
        return pooled(parts)[1]


class RateAnalysis(BayesianAnalysis):
    """The counts are binomial, and the prior on each rate is uniform by default."""

    @cached_property
    def prior(self) -> Prior:
        return super().prior or BetaPrior(1.0, 1.0, self.endpoint.reference, self.endpoint.direction)

    @cached_property
    def posterior(self) -> RatePosterior:
        return RatePosterior(self.prior, self.endpoint)

    @property
    def prior_chance(self) -> float:
        return float(self.posterior.chance(0, 0))

    def _extremes(self, sample: Sample) -> Array:
        rates = np.array([0, 1])[:: self.endpoint.direction]
        treated, control = sample.n_treatment / sample.design_effect, sample.n_control / sample.design_effect
        return self.posterior.chance(rates * treated, treated, (1 - rates) * control, control)

    def observed_chance(self, data: Array, sample: Sample) -> Array:
        """A cluster trial counts each patient as a fraction of one."""
        counts = np.array(np.broadcast_arrays(data[0], sample.n_treatment, data[1], sample.n_control))
        distinct, which = np.unique((counts / sample.design_effect).reshape(4, -1), axis=1, return_inverse=True)
        return self.posterior.chance(*distinct)[which.reshape(counts.shape[1:])]


class OneRateAnalysis(RateAnalysis):
    """The statistic is the count of good outcomes. A threshold of -1 always passes, and one of n never does."""

    def chance(self, sample: Sample, statistic: Numbers) -> Array:
        n = sample.n_treatment
        good = np.clip(statistic, 0, n)
        return self.posterior.chance(good if self.endpoint.direction > 0 else n - good, n)

    def threshold(self, sample: Sample, probability: Numbers) -> Array:
        beyond = np.floor(np.broadcast_arrays(sample.n_treatment, probability)[0]).astype(np.int64) + 1
        return least_whole(lambda count: self.chance(sample, count) > probability + TIE, 0 * beyond - 1, beyond) - 1

    def _chance_at(self, sample: Sample, bound: float) -> float:
        count = math.floor(bound)
        failing, passing = self.chance(sample, np.array([count, count + 1]))
        return short_probability(failing if count >= 0 else TIE, passing if count < sample.n else 1.0)


class RatesByZ(RateAnalysis):
    """A z of two rates stands for the counts that give it when the control arm is as planned."""

    def chance(self, sample: Sample, statistic: Numbers) -> Array:
        endpoint = self.endpoint
        treated, control = sample.n_treatment / sample.design_effect, sample.n_control / sample.design_effect
        low, high = endpoint.effect_range
        rate = endpoint.natural(self._estimate(sample, statistic, low + TIE, high - TIE))
        return self.posterior.chance(rate * treated, treated, endpoint.reference * control, control)

    def _check(self, prior: Prior) -> None:
        super()._check(prior)
        if prior.input_keys:
            raise SpecError(
                "[analysis_prior] inputs.p0 borrows on control, so the rule needs the count in each arm, and a z does "
                'not give it. Use [test] method = "posterior" with the family fixed and no [clusters], or remove it.'
            )


class RatesByChance(RateAnalysis):
    """The statistic is itself the normal score of the chance. `PosteriorRates` is its endpoint."""

    def chance(self, sample: Sample, statistic: Numbers) -> Array:
        return special.ndtr(statistic + 0.0 * sample.n)

    def threshold(self, sample: Sample, probability: Numbers) -> Array:
        return special.ndtri(probability + 0.0 * sample.n)


def short_probability(failing: float, passing: float) -> float:
    """Every threshold from one result's chance up to the next is the same rule. This is a short decimal among them."""
    decimals = (math.ceil(failing * 10**places) / 10**places for places in range(3, 12))
    return next((each for each in decimals if 0 < each < passing - TIE), min(max(failing, TIE), 1 - TIE / 100))


def analysis_of(endpoint: Endpoint, plan: AnalysisPlan) -> BayesianAnalysis:
    if not isinstance(endpoint, Binary):
        return NormalAnalysis(endpoint, plan)
    if isinstance(endpoint, OneRate):
        return OneRateAnalysis(endpoint, plan)
    return (RatesByChance if endpoint.method == POSTERIOR else RatesByZ)(endpoint, plan)
