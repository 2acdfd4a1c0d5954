"""Parameters given as distributions, and the nodes on which a payoff is averaged over them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from optdesign.arrays import Array, Numbers, bisect
from optdesign.stats.quadrature import sobol

# Quadrature is on the normal scores of the parameters. There a smooth payoff fades like the normal density, and the
# trapezoid rule converges geometrically. Gauss nodes on the parameter's own scale miss the mean of 1 / gamma(2) by 1%.
# The step and the radius, by the number of parameters that a payoff does not separate. With more, Sobol points.
LATTICES = {1: (0.2, 8.0), 2: (0.4, 7.0), 3: (0.65, 6.5)}
FARTHEST_SCORE = 8.0
TABLE_STEP = 1 / 128
REDRAWS = 30
HALVINGS = 64
SOBOL_POINTS = 4096
SOBOL_SEED = 20_040_311


@dataclass(frozen=True)
class Distribution:
    """`first` and `second` are (a, b), (low, high), (mean, sd), (shape, scale) or the logarithm's (mean, sd).

    `cut` trims it to a valid range.
    """

    kind: str
    first: float
    second: float
    cut: tuple[float, float] = (-math.inf, math.inf)

    @property
    def parts(self) -> Sequence[tuple[float, "Distribution"]]:
        """Each component with its weight."""
        return [(1.0, self)]

    def cdf(self, x: float) -> float:
        """The distribution function before the cut."""
        return float(self.below(x))

    def below(self, x: Numbers) -> Array:
        """The same on arrays."""
        match self.kind:
            case "uniform":
                return np.clip((x - self.first) / (self.second - self.first), 0.0, 1.0)
            case "normal":
                return special.ndtr((x - self.first) / self.second)
            case "lognormal":
                with np.errstate(divide="ignore"):
                    return special.ndtr((np.log(np.maximum(0.0, x)) - self.first) / self.second)
            case "gamma":
                return special.gammainc(self.first, np.maximum(0.0, x) / self.second)
        return special.betainc(self.first, self.second, np.clip(x, 0.0, 1.0))

    @property
    def share_cut(self) -> float:
        return self.cdf(self.cut[0]) + 1 - self.cdf(self.cut[1])

    def quantile(self, chance: Numbers) -> Array:
        low, high = map(self.cdf, self.cut)
        # Rounding must not put a node on the cut itself, where a formula may divide by 0.
        chance = np.clip(low + (high - low) * chance, low * (1 + 1e-12) + 1e-300, high - 2e-16)
        match self.kind:
            case "uniform":
                return self.first + (self.second - self.first) * chance
            case "normal":
                return self.first + self.second * special.ndtri(chance)
            case "lognormal":
                return np.exp(self.first + self.second * special.ndtri(chance))
            case "gamma":
                return self.second * special.gammaincinv(self.first, chance)
        return special.betaincinv(self.first, self.second, chance)

    @property
    def extremes(self) -> tuple[float, float]:
        """The values between which a formula's conditions must hold: all of a uniform, else the central 99.8%."""
        tail = 0.0 if self.kind == "uniform" else 0.001
        return float(self.quantile(tail)), float(self.quantile(1 - tail))

    def at_score(self, scores: Array) -> Array:
        """The quantiles at these normal scores, by cubic interpolation: many times faster than `quantile`."""
        table = _quantile_table(self)
        place = (scores + FARTHEST_SCORE) / TABLE_STEP
        index = np.clip(place.astype(np.intp), 0, len(table) - 4)
        t, (a, b, c, d) = place - index, (table[index + shift] for shift in range(4))
        cubic = b + t * (c - b) + t * (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6
        return np.clip(cubic, b, c)

    def draw(self, rng: Generator, runs: int) -> Array:
        """A value outside the cut is drawn again. Each run may have a cut of its own."""
        draw: Callable[[float, float, int], Array] = getattr(rng, self.kind)
        low, high = (np.broadcast_to(end, runs) for end in self.cut)
        values, wanted = np.empty(runs), np.arange(runs)
        for _ in range(REDRAWS):
            values[wanted] = drawn = draw(self.first, self.second, len(wanted))
            wanted = wanted[(drawn < low[wanted]) | (drawn > high[wanted])]
            if not len(wanted):
                return values
        # The cut leaves so little that drawing again might never end.
        whole, shares = self._uncut(), rng.random(len(wanted))
        start, end = low[wanted], high[wanted]
        from_above = whole.isf(whole.sf(end) + shares * (whole.sf(start) - whole.sf(end)))
        from_below = whole.ppf(whole.cdf(start) + shares * (whole.cdf(end) - whole.cdf(start)))
        values[wanted] = np.where(whole.cdf(start) > 0.5, from_above, from_below)
        return np.clip(values, low, high)

    def _uncut(self) -> Any:
        from scipy import stats  # slow to import

        first, second = self.first, self.second
        match self.kind:
            case "uniform":
                return stats.uniform(first, second - first)
            case "normal":
                return stats.norm(first, second)
            case "lognormal":
                return stats.lognorm(second, scale=math.exp(first))
            case "gamma":
                return stats.gamma(first, scale=second)
        return stats.beta(first, second)

    def __str__(self) -> str:
        return f"{self.kind}({self.first:g}, {self.second:g})"


@dataclass(frozen=True)
class MixedDistribution(Distribution):
    """One of several distributions, each with its weight. The components and the whole have the same cut."""

    components: tuple[tuple[float, Distribution], ...] = ()

    @classmethod
    def of(cls, components: Sequence[tuple[float, Distribution]]) -> "MixedDistribution":
        total = sum(weight for weight, _ in components)
        kept = tuple((weight / total, each) for weight, each in components if weight)
        return cls("mixture", 0.0, 0.0, kept[0][1].cut, kept)

    @property
    def parts(self) -> Sequence[tuple[float, Distribution]]:
        """The weights are those that the cut leaves."""
        return [(weight * (1 - each.share_cut) / (1 - self.share_cut), each) for weight, each in self.components]

    def below(self, x: Numbers) -> Array:
        return np.asarray(sum(weight * each.below(x) for weight, each in self.components))

    def quantile(self, chance: Numbers) -> Array:

        low, high = map(self.cdf, self.cut)
        wanted, own = low + (high - low) * chance, [each.quantile(chance) for _, each in self.components]
        return bisect(lambda x: self.below(x) >= wanted, np.min(own, axis=0), np.max(own, axis=0), HALVINGS)[1][()]

    def draw(self, rng: Generator, runs: int) -> Array:
        weights, parts = zip(*self.parts, strict=True)
        picks = rng.choice(len(parts), runs, p=weights)
        return np.array([each.draw(rng, runs) for each in parts])[picks, np.arange(runs)]

    def __str__(self) -> str:
        return " + ".join(f"{weight:g} {each}" for weight, each in self.components)


@lru_cache(maxsize=64)
def _quantile_table(distribution: Distribution) -> Array:
    """From one step below the lowest score to two above the highest."""
    steps = np.arange(-1, round(2 * FARTHEST_SCORE / TABLE_STEP) + 3)
    return distribution.quantile(special.ndtr(steps * TABLE_STEP - FARTHEST_SCORE))


@lru_cache(maxsize=64)
def lattice(distributions: tuple[Distribution, ...], step: float, radius: float, check: int) -> tuple[Array, Array]:
    # A check is shifted, so that it cannot share a fault with the rule. It is wider, so that a mean that does not
    # exist shows as a large error.
    step, radius, count = step / (1 + 0.3 * check), radius + 0.5 * check, len(distributions)
    shifts = (0.37 * check * np.arange(1, count + 1)[:, None]) % 1
    lines = step * (np.arange(-int(radius / step) - 1, int(radius / step) + 1) + shifts)
    index = np.indices((lines.shape[1],) * count).reshape(count, -1)
    squares = (np.take_along_axis(lines, index, axis=1) ** 2).sum(axis=0)
    index, weights = index[:, squares <= radius**2], np.exp(-0.5 * squares[squares <= radius**2])
    nodes = [
        each.quantile(special.ndtr(line))[row] for each, line, row in zip(distributions, lines, index, strict=True)
    ]
    return np.array(nodes), weights / weights.sum()


@lru_cache(maxsize=64)
def joint_rule(distributions: tuple[Distribution, ...], check: int = 0, scattered: bool = False) -> tuple[Array, Array]:
    """Nodes (one row per distribution) and weights. Each `check` above 0 gives another, finer rule."""
    if len(distributions) in LATTICES and not scattered:
        return lattice(distributions, *LATTICES[len(distributions)], check)
    count = SOBOL_POINTS * (4 if check else 1) * (4 if scattered else 1)  # a jump converges slowly
    chances = sobol(len(distributions), count, SOBOL_SEED + check)
    points = [each.quantile(chance) for each, chance in zip(distributions, chances, strict=True)]
    return np.array(points), np.full(count, 1 / count)
