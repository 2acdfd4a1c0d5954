"""Binomial probabilities, from scipy.special because scipy.stats is slow to import."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers

SMALL_TABLE = 400
MOST_WAYS = 1000  # with many more patients, a binomial coefficient overflows


def more_than(r: Numbers, n: Numbers, rate: Numbers) -> Array:
    """The chance of more than `r` responses in `n`."""
    inside = special.betainc(np.maximum(r, 0) + 1.0, np.maximum(n - r, 1), rate)
    return np.where(r < 0, 1.0, np.where(r >= n, 0.0, inside))


def exactly(x: Numbers, n: Numbers, rate: Numbers) -> Array:
    """The chance of `x` responses in `n`, for x from 0 to n."""
    ways = special.gammaln(n + 1) - special.gammaln(x + 1) - special.gammaln(n - x + 1)
    # The logarithms are taken before the arrays broadcast, and kept finite so that 0 times them is 0.
    log_rate, log_rest = np.maximum(special.xlogy(1, rate), -1e290), np.maximum(special.log1p(-rate), -1e290)
    return np.exp(ways + x * log_rate + (n - x) * log_rest)


def critical_count(n: Array, rate: float, level: Numbers) -> Array:
    """The smallest r for which more than r responses in `n` has a chance of at most `level`."""
    z, spread = -special.ndtri(np.clip(level, 1e-300, 1 - 1e-16)), np.sqrt(n * rate * (1 - rate))
    r = np.clip(n * rate + z * spread + (z * z - 1) * (1 - 2 * rate) / 6, 0, n).astype(np.int64)
    n, level, r = np.broadcast_arrays(n, level, r)
    # The guess is mostly right or 1 off. Far in a tail it is not, so the steps double until the answer is bracketed.
    fails, keeps, step = np.full(r.shape, -1), n.astype(np.int64), 1
    open_, r = np.ones(r.shape, bool), r.copy()
    while open_.any():
        tried = r[open_]
        kept = more_than(tried, n[open_], rate) <= level[open_]
        low, high = np.where(kept, fails[open_], tried), np.where(kept, tried, keeps[open_])
        middle = (low + high) // 2
        r[open_] = np.where(kept, np.maximum(middle, tried - step), np.minimum(middle, tried + step))
        fails[open_], keeps[open_] = low, high
        open_ = keeps - fails > 1
        step = min(2 * step, int((keeps - fails).max()))  # a longer one is never taken, and would overflow
    return keeps


@cache
def ways(n: int) -> Array:
    """The binomial coefficients of an n of at most `MOST_WAYS`."""
    return np.cumprod(np.append(1.0, np.arange(n, 0, -1) / np.arange(1, n + 1)))


def log_ways(n: int) -> Array:
    """Their logarithms, for any n."""
    log_factorials = special.gammaln(np.arange(n + 1) + 1.0)
    return log_factorials[-1] - log_factorials - log_factorials[::-1]


def by_size(rates: Array, size: int) -> Iterator[Array]:
    """For each n from 0 to `size`, the chance of each count, indexed [count, rate]."""
    chances, responding = np.ones((1, len(rates))), np.empty((size, len(rates)))
    yield chances
    for n in range(1, size + 1):
        before, chances = chances, np.empty((n + 1, len(rates)))
        np.multiply(before, 1 - rates, out=chances[:-1])
        chances[-1] = 0.0
        chances[1:] += np.multiply(before, rates, out=responding[:n])
        yield chances


def tables(rates: Array, size: int) -> tuple[Array, Array]:
    """The chance of exactly x, and of more than x, indexed [rate, n, x] for n and x up to `size`."""
    fits = size <= SMALL_TABLE and min(rates.min(), 1 - rates.max()) ** size > 1e-290
    chances, tails = np.empty((2, len(rates), size + 1, size + 1))
    if fits:
        _by_products(rates, chances)
    else:
        _by_logarithms(rates, chances)
    tails[..., -1] = 0.0
    np.cumsum(chances[..., :0:-1], axis=-1, out=tails[..., -2::-1])
    return chances, np.minimum(tails, 1.0, out=tails)


def _by_products(rates: Array, chances: Array) -> None:
    """Several times faster than logarithms, where no power of a rate underflows."""
    counts = np.arange(chances.shape[-1])
    np.multiply(_by_remainder((1 - rates[:, None]) ** counts, 0.0), _pascal()[: len(counts), : len(counts)], chances)
    chances *= (rates[:, None] ** counts)[:, None, :]


def _by_logarithms(rates: Array, chances: Array) -> None:
    counts = np.arange(chances.shape[-1])
    log_factorials = special.gammaln(counts + 1.0)
    failures = _by_remainder(special.xlog1py(counts, -rates[:, None]) - log_factorials, -np.inf)
    np.add(failures, (special.xlogy(counts, rates[:, None]) - log_factorials)[:, None, :], out=chances)
    chances += log_factorials[:, None]
    # exp is many times slower where it underflows.
    np.exp(chances, out=chances, where=chances > -600)
    np.maximum(chances, 0.0, out=chances)


def _by_remainder(values: Array, outside: float) -> Array:
    """A view whose entry [rate, n, x] is values[rate, n - x], or `outside` where x exceeds n."""
    count = values.shape[1]
    padded = np.full((len(values), 2 * count - 1), outside)
    padded[:, count - 1 :: -1] = values
    strides = padded.strides[0], -padded.itemsize, padded.itemsize
    return np.ndarray((len(values), count, count), float, padded.data, (count - 1) * padded.itemsize, strides)


@cache
def _pascal() -> Array:
    ways = np.zeros((SMALL_TABLE + 1, SMALL_TABLE + 1))
    ways[:, 0] = 1
    for n in range(1, SMALL_TABLE + 1):
        ways[n, 1:] = ways[n - 1, 1:] + ways[n - 1, :-1]
    return ways
