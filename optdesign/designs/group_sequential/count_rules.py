"""From the two boundaries that a spec names to their counts of responses, at any sizes."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.group_sequential.count_chances import carried_forward, reaching
from optdesign.designs.group_sequential.settings import Boundary
from optdesign.designs.one_arm import response_rate
from optdesign.model.analysis import TIE, BayesianAnalysis
from optdesign.model.looks import Sample
from optdesign.model.trial import Trial
from optdesign.stats import binomial
from optdesign.stats.selection import first_stage_counts
from optdesign.tolerances import SEARCH_TOLERANCE

LEAST_CHANCE = 1e-300


@dataclass(frozen=True)
class CountRules:
    """For looks with these patients `analysed`. `beta` is what futility spends.

    Bounds are for the interim looks. One that is absent, or left to the search, is out of reach.
    """

    trial: Trial
    efficacy: Boundary
    futility: Boundary
    binding: bool
    beta: float | None
    analysed: Array

    @property
    def _level(self) -> float:
        assert self.trial.alpha is not None
        return self.trial.alpha / self.trial.sides

    @property
    def _interim(self) -> list[int]:
        return list(self.analysed[:-1].tolist())

    @cached_property
    def efficacy_bounds(self) -> Array:
        side, sizes = self.efficacy, self._interim
        if side.name == "posterior":
            return side.without_skipped(self._by_posterior(self.analysed[:-1], side.cut_off), self.analysed[:-1])
        if side.spending is not None:
            return self._spending(side, self._level, float(response_rate(self.trial, self.trial.null)))
        listed = side.bounds or [None] * len(sizes)
        return np.array([n if bound is None else min(n, bound) for n, bound in zip(sizes, listed, strict=True)], int)

    def futility_bounds(self, final: int) -> Array:
        """If success at the end is more than `final` responses. A count that crosses both bounds is a success."""
        bounds = self._from_final(final) if self.futility.follows_final else self._own_futility
        return np.minimum(self.futility.without_skipped(bounds, -1), self.efficacy_bounds)

    def final_by_posterior(self, probability: float) -> int:
        return int(self._by_posterior(self.analysed[-1:], probability)[0])

    @cached_property
    def final_by_level(self) -> int:
        """The least count to exceed at the end that keeps the level. If none does, it is everyone."""
        final = self._keeping_level(np.full(len(self._interim), -1))
        if not self.binding:
            return final
        if not self.futility.follows_final:
            return self._keeping_level(self.futility_bounds(final))
        # A lower threshold also lowers the futility bounds, so the type I error only rises.
        while final > 0 and self._keeping_level(self.futility_bounds(final - 1)) < final:
            final -= 1
        return final

    def _keeping_level(self, futility: Array) -> int:
        rate, size = response_rate(self.trial, self.trial.null), int(self.analysed[-1])
        shares = reaching(self.analysed, np.append(futility, size), np.append(self.efficacy_bounds, size))
        chances = [each * binomial.exactly(np.arange(len(each)), len(each) - 1, rate) for each in shares]
        early = sum(each[bound + 1 :].sum() for each, bound in zip(chances, self.efficacy_bounds, strict=False))
        return int((early + np.cumsum(chances[-1][:0:-1]) > self._level * (1 + SEARCH_TOLERANCE)).sum())

    @cached_property
    def _own_futility(self) -> Array:
        side, sizes = self.futility, self._interim
        if side.name == "posterior":
            return self._by_posterior(self.analysed[:-1], side.cut_off - 2 * TIE)  # a chance that ties is not below
        if side.spending is not None:
            assert self.beta is not None
            # Few responses are many failures.
            failures = self._spending(side, self.beta, 1 - float(response_rate(self.trial, self.trial.alternative)))
            return self.analysed[:-1] - failures - 1
        return np.array([-1 if bound is None else bound for bound in side.bounds or [None] * len(sizes)], int)

    def _from_final(self, final: int) -> Array:
        bounds, size = [], int(self.analysed[-1])
        for n in self._interim:
            if self.futility.name == "predictive":
                either = first_stage_counts(n, size) * self._prior_predictive
                chances = either[:, final + 1 :].sum(axis=1) / np.maximum(either.sum(axis=1), LEAST_CHANCE)
            else:
                counts = np.arange(n + 1)
                chances = binomial.more_than(final - counts, size - n, counts / n)
            # The chance rises with the count, but for those that the prior all but rules out.
            bounds.append(np.argmax(np.append(chances, 1) >= self.futility.cut_off * (1 - TIE)) - 1)
        return np.array(bounds)

    @cached_property
    def _prior_predictive(self) -> Array:
        """The chance of each final count under the analysis prior."""
        trial, size, prior = self.trial, int(self.analysed[-1]), self.trial.analysis.prior
        assert prior is not None
        truth, weights = prior.truths(breakpoints=trial.endpoint.breakpoints(Sample(size), Sample(size)))
        return binomial.exactly(np.arange(size + 1)[:, None], size, response_rate(trial, truth)) @ weights

    def _by_posterior(self, sizes: Array, probability: float) -> Array:
        """The largest count whose posterior chance is not above this."""
        return np.array([(_posterior(self.trial.analysis, n) <= probability + TIE).sum() - 1 for n in sizes.tolist()])

    def _spending(self, side: Boundary, error: float, rate: float) -> Array:
        """The least bounds whose chance of having been exceeded stays within what `side` has spent of `error`."""
        assert side.spending is not None
        allowed = side.spending(self.analysed / self.analysed[-1], error) * (1 + SEARCH_TOLERANCE)
        going_on, spent, bounds = np.ones(1), 0.0, []
        for n, most in zip(self._interim, side.without_skipped(allowed, -1.0), strict=False):
            going_on = carried_forward(going_on, n)
            chances = going_on * binomial.exactly(np.arange(n + 1), n, rate)
            bounds.append(int((spent + np.cumsum(chances[::-1]) > most).sum()) - 1)
            spent += chances[bounds[-1] + 1 :].sum()
            going_on[bounds[-1] + 1 :] = 0
        return np.array(bounds)


@lru_cache(maxsize=1_000)
def _posterior(analysis: BayesianAnalysis, n: int) -> Array:
    """After each count. A search meets one size at many looks."""
    return analysis.chance(Sample(n), np.arange(n + 1))
