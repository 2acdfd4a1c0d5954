"""A beta distribution after binomial data."""

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers


def log_evidence(a: float, b: float, count: Numbers, n: Numbers) -> Array:
    """Of the count under the prior, less the binomial coefficient."""
    return special.betaln(a + count, b + n - count) - special.betaln(a, b)


def above(a: float, b: float, count: Numbers, n: Numbers, rate: Numbers) -> Array:
    """The posterior chance that the true rate is above `rate`."""
    return special.betainc(b + n - count, a + count, 1 - rate)


def above_at_each_count(a: float, b: float, n: int, rates: Array) -> Array:
    """The same, indexed [count, rate]. One more response adds one term, which is many times faster than `above`."""
    first, second = (a + np.arange(n))[:, None], (b + n - 1 - np.arange(n))[:, None]
    with np.errstate(divide="ignore"):
        logs = first * np.log(rates) + second * np.log1p(-rates)
    logs -= special.betaln(first, second + 1) + np.log(first)
    terms = np.exp(np.maximum(logs, -700))  # exp is slow where it underflows
    return np.cumsum(np.vstack([above(a, b, 0, n, rates), terms]), axis=0)
