"""Which of several independent counts is the best, summed over their values so that ties are counted."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.stats import binomial
from optdesign.stats.quadrature import legendre

LEAST_DISPERSION = 1e-9

# Whole counts up to about 30, then steps that widen smoothly to 0.4 of a Poisson deviation, as far as a million. The
# terms there are smooth in the count, so weighting each by its step gives the whole sum (Poisson's summation formula).
_PLACES = np.arange(5000.0)
_BEYOND = 2 * np.logaddexp(0, (_PLACES - 40) / 2)
COUNTS = _PLACES + 0.04 * _BEYOND**2
STEPS = 1 + 0.08 * _BEYOND * special.expit((_PLACES - 40) / 2)


class Totals(NamedTuple):
    """The chances that a count is at each value and that it is worse, indexed [treatment, truth, value]."""

    level: Array
    behind: Array
    steps: Numbers = 1.0  # the counts that each value stands for

    def winning(self, weights: Array | None) -> tuple[Array, Array]:
        """The chances that a treatment is picked by lot among those that tie, and that it is strictly ahead.

        With `weights`, each rival's chances are averaged over the truths.
        """
        level, behind = (each if weights is None else (weights @ each)[:, None] for each in self[:2])

        def beats_all(lot: float) -> Array:
            beaten = list(behind + lot * level)
            rivals = [reduce(np.multiply, beaten[:arm] + beaten[arm + 1 :]) for arm in range(len(level))]
            return (self.level * self.steps * np.array(rivals)).sum(axis=-1)

        # The chance is a polynomial in the lot that the treatment draws, so these nodes are exact.
        picked = sum(weight * beats_all(lot) for lot, weight in zip(*legendre((len(level) + 1) // 2), strict=True))
        ahead = beats_all(0.0)
        return np.maximum(0.0, picked - ahead), ahead


def responses(n: int, rates: Array) -> Totals:
    level = binomial.exactly(np.arange(n + 1), n, rates[..., None])
    return Totals(level, np.cumsum(level, axis=-1) - level)


def events(means: Array, dispersion: Numbers, more_is_better: bool) -> Totals | None:
    """Negative binomial, with variance mean + dispersion mean^2. None if there are too many to sum."""
    kinds = [0] * len(means) if (means == means[0]).all() else list(range(len(means)))
    means = means[: kinds[-1] + 1]  # treatments that share a prior are computed once
    scale = 1 + dispersion * means
    low, high = means - 8 * np.sqrt(means * scale), means + 8 * np.sqrt(means * scale) + 25 * scale
    if high.max() > COUNTS[-1]:
        return None
    used = slice(*np.searchsorted(COUNTS, [low.min(), high.max()]))
    fewer = 1.0 * (COUNTS[used] > high[..., None])
    at_most, likely = fewer.copy(), np.nonzero((COUNTS[used] >= low[..., None]) & (fewer == 0))
    counts, cells = COUNTS[used][likely[-1]], likely[:-1]
    mean, k = means[cells], np.broadcast_to(dispersion, means.shape)[cells]
    fewer[likely], at_most[likely] = _below(counts, mean, k), _below(counts + 1, mean, k)
    behind = fewer if more_is_better else 1 - at_most
    return Totals((at_most - fewer)[kinds], behind[kinds], STEPS[used])


def _below(counts: Array, means: Array, dispersion: Array) -> Array:
    if not dispersion.any():
        return special.gammaincc(counts, means)
    k = np.maximum(dispersion, LEAST_DISPERSION)
    return special.betainc(1 / k, counts, 1 / (1 + k * means))
