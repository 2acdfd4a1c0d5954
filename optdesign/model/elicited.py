"""A prior fitted to quantiles that experts gave, by least squares on the distribution function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.errors import listed
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.priors import Density, Prior
from optdesign.model.trial import Trial
from optdesign.model.uncertainty import Distribution

SCORES = np.array([-7.5, -5, -2.5, 0, 2.5, 5, 7.5])  # further out, a chance cannot be told from 1
AS_GOOD = 1e-8  # a sum of squares that rounding explains
TINY = 1e-300


class Fit(NamedTuple):
    distribution: Distribution
    squares: float


def best_fit(at: Sequence[float], values: Sequence[float], kinds: Sequence[str]) -> Distribution:
    """Of those that fit equally well, as all do with two quantiles, the first kind is taken."""
    fits = [_fit(kind, np.array(at), np.array(values)) for kind in kinds]
    least = min(each.squares for each in fits)
    return next(each.distribution for each in fits if each.squares <= least + AS_GOOD)


def _fit(kind: str, at: Array, values: Array) -> Fit:
    from scipy.optimize import least_squares  # slow to import

    sd, mean = np.polyfit(special.ndtri(at), np.log(values) if kind == "lognormal" else values, 1)
    middle = float(np.interp(0.5, at, values))

    def parameters(moves: Array) -> tuple[float, float]:
        """From a location and a spread, each of which starts at 0 and moves on a scale of 1."""
        spread = sd * math.exp(moves[1])
        if kind == "gamma":
            centre = middle * math.exp(moves[0] * min(1, sd / middle))
            return (centre / spread) ** 2, spread**2 / centre
        if kind == "beta":
            centre = special.expit(special.logit(middle) + moves[0] * min(1, sd / (middle * (1 - middle))))
            size = middle * (1 - middle) / spread**2
            return centre * size, (1 - centre) * size
        return mean + sd * moves[0], spread

    def misses(moves: Array) -> Array:
        return Distribution(kind, *parameters(moves)).below(values) - at

    found = least_squares(misses, np.zeros(2), bounds=(-20, 20), gtol=1e-14)
    first, second = parameters(found.x)
    return Fit(Distribution(kind, float(first), float(second)), 2 * found.cost)


@dataclass(frozen=True)
class Elicited(Density):
    """`sign` times the stated `quantity` follows `fitted`. That quantity is `baseline` where the effect is 0."""

    fitted: Distribution
    sign: int
    at: tuple[float, ...]
    stated: tuple[float, ...]
    quantity: str
    baseline: float
    direction: int
    is_ratio: bool
    possible: tuple[float, float]

    @cached_property
    def quantiles(self) -> list[float]:
        """Its own, to stand beside those stated."""
        at = np.array(self.at)
        return (self.sign * self._cut.quantile(at if self.sign > 0 else 1 - at)).tolist()

    @property
    def share_cut(self) -> float:
        return self._cut.share_cut

    @property
    def description(self) -> str:
        return f"{self._shape} on {self._subject}, {self._fit_words}"

    def belief(self, trial: Trial) -> str:
        return f"about {self._subject} is a {self._shape} distribution, {self._fit_words}"

    @property
    def _subject(self) -> str:
        return f"minus the {self.quantity}" if self.sign < 0 else f"the {self.quantity}"

    @property
    def _shape(self) -> str:
        return f"{self.fitted.kind}({self.fitted.first:.4g}, {self.fitted.second:.4g})"

    @property
    def _fit_words(self) -> str:
        at = listed([f"{100 * each:g}%" for each in self.at])
        stated, own = (listed([f"{each:.4g}" for each in values]) for values in (self.stated, self.quantiles))
        words = f"fitted to the elicited {at} quantiles of {stated}, which it puts at {own}"
        no_harm = self.fitted.kind != "normal" and self.baseline == 0 and self.sign == self.direction
        return f"{words}; it gives no chance to harm" if no_harm else words

    def draw(self, rng: Generator, runs: int) -> Array:
        return self._effect_of(self._cut.draw(rng, runs))

    def under(self, endpoint: Endpoint) -> Prior:
        """With one arm the belief is about the treated arm's own value, and stays on it."""
        if endpoint.arms > 1:
            return replace(self, possible=endpoint.effect_range)
        return replace(self, baseline=endpoint.reference, possible=endpoint.effect_range)

    @cached_property
    def _cut(self) -> Distribution:
        low, high = (self._value_of(np.asarray(end)) for end in self.possible)
        ends: tuple[Numbers, Numbers] = np.minimum(low, high)[()], np.maximum(low, high)[()]
        return replace(self.fitted, cut=ends)

    @cached_property
    def _edges(self) -> Array:
        low, high = (self._score(end) for end in self._cut.cut)
        edges = np.clip(SCORES, np.minimum(low, high - 1e-6), high)  # a sliver stands for a range that is all cut
        return np.unique(edges) if edges.ndim == 1 else edges

    def _effect_of(self, value: Array) -> Array:
        value = self.sign * value
        return self.direction * (
            np.log(np.maximum(value, TINY) / self.baseline) if self.is_ratio else value - self.baseline
        )

    def _value_of(self, effect: Array) -> Array:
        with np.errstate(over="ignore"):
            moved = self.direction * effect
            return self.sign * (self.baseline * np.exp(moved) if self.is_ratio else self.baseline + moved)

    def _score(self, value: Numbers) -> Array:
        return np.clip(special.ndtri(self.fitted.below(value)), SCORES[0], SCORES[-1])

    def _to_effect(self, x: Array) -> Array:
        return self._effect_of(self.fitted.at_score(x))

    def _from_effect(self, effect: Array) -> Array:
        return self._score(self._value_of(effect))

    def _log_density(self, x: Array) -> Array:
        return -0.5 * x * x
