"""Inference on a response rate that allows for an interim look.

Outcomes are ordered stage by stage: every stop for futility is weaker evidence than any finished trial, and every stop
for efficacy is stronger. Within each kind, more responses are stronger.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from optdesign.arrays import Array, bisect
from optdesign.stats import binomial


@dataclass(frozen=True)
class StagewiseOrder:
    """A trial that went on, as it does after more than `r1` and at most `e1` responses in `n1`, to `n` patients."""

    r1: int
    e1: int
    n1: int
    n: int

    @property
    def _going_on(self) -> Array:
        return np.arange(self.r1 + 1, self.e1 + 1)

    def unbiased_estimate(self, responses: int) -> float:
        """The first stage's rate, which is unbiased, averaged over the ways to reach this total (Rao-Blackwell)."""
        first = self._going_on[(self._going_on <= responses) & (responses - self._going_on <= self.n - self.n1)]
        counts = first, self.n1 - first, responses - first, self.n - self.n1 - responses + first
        weights = special.softmax(-sum(special.gammaln(count + 1) for count in counts))
        return float(weights @ first / self.n1)

    def at_least(self, responses: int, rate: float) -> float:
        """The chance of evidence at least as strong as this total."""
        later = binomial.more_than(responses - 1 - self._going_on, self.n - self.n1, rate)
        finished = binomial.exactly(self._going_on, self.n1, rate) @ later
        return min(1.0, float(finished + binomial.more_than(self.e1, self.n1, rate)))

    def interval(self, responses: int, confidence: float) -> tuple[float, float]:
        """The rates at which neither tail, each with the observed total in it, is rarer than the level allows."""
        tail = (1 - confidence) / 2
        lower = _rate_at(lambda rate: self.at_least(responses, rate), tail)
        return lower, _rate_at(lambda rate: self.at_least(responses + 1, rate), 1 - tail)


def _rate_at(chance: Callable[[float], float], target: float) -> float:
    # Bisection is valid: one more response never weakens the evidence, so the chance rises with the rate.
    return float(bisect(lambda rate: chance(float(rate)) >= target, 0.0, 1.0, 60)[1])
