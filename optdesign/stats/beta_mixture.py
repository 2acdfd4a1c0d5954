"""Mixtures of beta distributions: one that fits a distribution of rates, and what one is worth in patients."""

from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array

MOST_COMPONENTS = 3
GAIN = 0.002  # in mean log density, which one more component must bring
LOG_SIZES = (-3.0, 16.0)  # the range of log(a + b)
LOGITS = np.sinh(np.linspace(-4.2, 4.2, 20_001))


class BetaMixture(NamedTuple):
    weights: Array
    a: Array
    b: Array

    def log_parts(self, logits: Array) -> Array:
        """The log of each component's weighted density on the logit scale, indexed [point, component]."""
        logs = self.a * special.log_expit(logits[:, None]) + self.b * special.log_expit(-logits[:, None])
        return logs + np.log(self.weights) - special.betaln(self.a, self.b)

    @property
    def effective_size(self) -> float:
        """The expected local information ratio, on the logit scale. For one component it is a + b."""
        parts, rates = self.log_parts(LOGITS), special.expit(LOGITS)[:, None]
        shares, scores = special.softmax(parts, axis=1), self.a - (self.a + self.b) * rates
        # The mixture's information is the mean of its components', less the variance of their scores.
        variance = (shares * (scores - (shares * scores).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
        log_ratio = special.logsumexp(parts, axis=1) - special.log_expit(LOGITS) - special.log_expit(-LOGITS)
        lost = (variance * np.exp(log_ratio)) @ np.gradient(LOGITS)
        return float(self.weights @ (self.a + self.b) - lost)


def fitted(logits: Array, chances: Array) -> BetaMixture:
    """By maximum likelihood, with as few components as will do. The one with most weight is first."""
    from scipy.optimize import minimize  # slow to import

    def mixture(point: Array) -> BetaMixture:
        shares, centres, log_sizes = point.reshape(3, -1)
        sizes = np.exp(log_sizes)
        return BetaMixture(special.softmax(shares), sizes * special.expit(centres), sizes * special.expit(-centres))

    def loss(point: Array) -> float:
        return -float(chances @ special.logsumexp(mixture(point).log_parts(logits), axis=1))

    rates = special.expit(logits)
    mean = rates @ chances
    log_size = np.log(max(1.0, mean * (1 - mean) / ((rates - mean) ** 2 @ chances) - 1))
    best = None
    for count in range(1, MOST_COMPONENTS + 1):
        start = [np.zeros(count), np.full(count, special.logit(mean)), log_size + np.linspace(1, -1, count)]
        bounds = [(-10.0, 10.0)] * count + [(-20.0, 20.0)] * count + [LOG_SIZES] * count
        found = minimize(loss, np.concatenate(start), method="L-BFGS-B", bounds=bounds)
        if best is not None and found.fun > best.fun - GAIN:
            break
        best = found
    assert best is not None
    parts = mixture(best.x)
    return BetaMixture(*(each[np.argsort(-parts.weights)] for each in parts))
