"""A prior on the endpoint's own scale, where a mistake about the scale shows."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from optdesign.arrays import Array, bisect
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.priors import Prior

CHANCES = np.array([0.025, 0.5, 0.975])
HALVINGS = 36


@dataclass(frozen=True)
class PriorSummary:
    """The median of the endpoint's `key`, and the range that holds the middle 95% of the prior."""

    key: str
    median: float
    lower: float
    upper: float

    @classmethod
    def of(cls, prior: Prior, endpoint: Endpoint) -> "PriorSummary":
        lower, median, upper = sorted(np.asarray(endpoint.natural(_quantiles(prior))).tolist())
        return cls(endpoint.key, median, lower, upper)

    def __str__(self) -> str:
        median, lower, upper = (f"{float(f'{each:.3g}'):,.15g}" for each in (self.median, self.lower, self.upper))
        return f"{self.key} has a median of {median}, and is 95% sure to be {lower} to {upper}"


@lru_cache(maxsize=2)  # each view of an answer asks
def _quantiles(prior: Prior) -> Array:
    effects = prior.rule()[0]
    least, span = effects.min(), np.ptp(effects)

    def has_enough_below(points: Array) -> Array:
        nodes, weights = prior.rule(points)
        return (weights * (nodes <= points)).sum(axis=-1, keepdims=True) >= CHANCES[:, None]

    start = np.full((len(CHANCES), 1), least)
    low, high = bisect(has_enough_below, start - span, start + span, HALVINGS)
    # Give a point of the prior, or no effect, exactly: without rounding error.
    marks = np.append(effects, 0.0)
    nearest = marks[np.abs(marks - high).argmin(axis=-1)]
    return np.where(np.abs(nearest - high[:, 0]) <= 2 * (high - low)[:, 0], nearest, high[:, 0])
