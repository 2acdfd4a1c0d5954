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
    first, second = a + np.arange(n), b + n - 1 - np.arange(n)
    with np.errstate(divide="ignore"):
        of_rates = np.maximum([np.log(rates), np.log1p(-rates), -np.ones(len(rates))], -1e200)
    chances = np.empty((n + 1, len(rates)))
    chances[0], terms = above(a, b, 0, n, rates), chances[1:]
    np.matmul(np.column_stack([first, second, special.betaln(first, second + 1) + np.log(first)]), of_rates, out=terms)
    np.exp(np.maximum(terms, -300, out=terms), out=terms)  # exp is slow where it underflows, and so are products
    return np.cumsum(chances, axis=0, out=chances)
