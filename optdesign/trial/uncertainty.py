"""Parameters given as distributions, and the nodes on which a payoff is averaged over them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.trial.quadrature import gauss_rule, panels

# Gauss nodes per parameter, by the number of parameters that a payoff does not separate. With more, Sobol points.
GAUSS_NODES = {1: 48, 2: 24, 3: 12}
SOBOL_POINTS = 4096
SOBOL_SEED = 20_040_311


@dataclass(frozen=True)
class Distribution:
    """`first` and `second` are (a, b), (low, high), (mean, sd) or (shape, scale). `cut` trims it to a valid range."""

    kind: str
    first: float
    second: float
    cut: tuple[float, float] = (-math.inf, math.inf)

    def cdf(self, x: float) -> float:
        """The distribution function before the cut."""
        match self.kind:
            case "uniform":
                return min(1.0, max(0.0, (x - self.first) / (self.second - self.first)))
            case "normal":
                return float(special.ndtr((x - self.first) / self.second))
            case "gamma":
                return float(special.gammainc(self.first, max(0.0, x) / self.second))
        return float(special.betainc(self.first, self.second, min(1.0, max(0.0, x))))

    @property
    def share_cut(self) -> float:
        return self.cdf(self.cut[0]) + 1 - self.cdf(self.cut[1])

    def quantile(self, chance: Numbers) -> Array:
        low, high = map(self.cdf, self.cut)
        chance = np.clip(low + (high - low) * chance, 1e-300, 1 - 2e-16)
        match self.kind:
            case "uniform":
                return self.first + (self.second - self.first) * chance
            case "normal":
                return self.first + self.second * special.ndtri(chance)
            case "gamma":
                return self.second * special.gammaincinv(self.first, chance)
        return special.betaincinv(self.first, self.second, chance)

    @property
    def extremes(self) -> tuple[float, float]:
        """The values between which a formula's conditions must hold: all of a uniform, else the central 99.8%."""
        tail = 0.0 if self.kind == "uniform" else 0.001
        return float(self.quantile(tail)), float(self.quantile(1 - tail))

    def rule(self, count: int) -> tuple[Array, Array]:
        scores, weights = panels(np.linspace(-8, 8, 65), 10)
        weights = weights * np.exp(-0.5 * scores**2)
        return gauss_rule(self.quantile(special.ndtr(scores)), weights / weights.sum(), count)

    def __str__(self) -> str:
        return f"{self.kind}({self.first:g}, {self.second:g})"


@lru_cache(maxsize=64)
def joint_rule(distributions: tuple[Distribution, ...], check: int = 0) -> tuple[Array, Array]:
    """Nodes (one row per distribution) and weights. Each `check` above 0 gives another, finer rule."""
    if len(distributions) in GAUSS_NODES:
        count = GAUSS_NODES[len(distributions)]
        rules = [each.rule(count + check * (count // 3 + 1)) for each in distributions]
        nodes = np.meshgrid(*(x for x, _ in rules), indexing="ij")
        weights = np.prod(np.meshgrid(*(w for _, w in rules), indexing="ij"), axis=0)
        return np.reshape(nodes, (len(rules), -1)), weights.ravel()
    from scipy.stats import qmc  # slow to import

    count = SOBOL_POINTS * (4 if check else 1)
    chances = qmc.Sobol(len(distributions), rng=SOBOL_SEED + check).random(count).T
    points = [each.quantile(chance) for each, chance in zip(distributions, chances, strict=True)]
    return np.array(points), np.full(count, 1 / count)
