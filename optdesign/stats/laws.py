"""The sampling distributions of test statistics. Their fields and arguments broadcast against each other."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers, stacked
from optdesign.stats import binomial
from optdesign.stats.quadrature import panels

NEARLY_CERTAIN = 0.999  # above this chance, 1 less it has lost digits, so the other tail is computed as well
NEGLIGIBLE = 1e-16
SD_NODES = 48  # to average over an estimated standard deviation


class Law(Protocol):
    def above(self, value: Numbers) -> Array:
        """The chance that the statistic exceeds `value`."""

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        """The chance that it does not, and that it does. A tiny one keeps its digits."""

    def log_likelihood(self, value: Numbers) -> Array:
        """Of seeing `value`, up to a term that does not depend on the true effect."""


def _both_tails(smaller: Array, is_lower: Numbers) -> tuple[Array, Array]:
    """The larger tail loses no digits as 1 less the smaller, so the costly function is called once."""
    larger = 1 - smaller
    return np.where(is_lower, smaller, larger), np.where(is_lower, larger, smaller)


class Normal(NamedTuple):
    mean: Numbers
    sd: Numbers

    def below(self, value: Numbers) -> Array:
        return special.ndtr((value - self.mean) / self.sd)

    def above(self, value: Numbers) -> Array:
        return special.ndtr((self.mean - value) / self.sd)

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        score = (self.mean - value) / self.sd
        return _both_tails(special.erfc(np.abs(score) * 0.5**0.5) * 0.5, score > 0)  # faster than ndtr

    def between(self, low: Numbers, high: Numbers) -> Array:
        """From the nearer tail, so that a small chance keeps its digits."""
        side = np.where(low > self.mean, -1.0, 1.0) / self.sd
        return np.abs(special.ndtr(side * (high - self.mean)) - special.ndtr(side * (low - self.mean)))

    def log_between(self, low: Numbers, high: Numbers) -> Array:
        """The logarithm of `between`, which keeps its digits however far out the range lies."""
        start, end = (low - self.mean) / self.sd, (high - self.mean) / self.sd
        far, near = np.minimum(start, -end), np.minimum(end, -start)  # mirrored, if it leans to the upper tail
        log_near = special.log_ndtr(near)
        with np.errstate(divide="ignore"):
            return log_near + np.log1p(-np.exp(special.log_ndtr(far) - log_near))

    def density(self, value: Numbers) -> Array:
        return np.exp(-0.5 * ((value - self.mean) / self.sd) ** 2) / (self.sd * np.sqrt(2 * np.pi))

    def log_likelihood(self, value: Numbers) -> Array:
        return -np.log(self.sd) - 0.5 * ((value - self.mean) / self.sd) ** 2


STANDARD = Normal(0.0, 1.0)


class StudentT(NamedTuple):
    df: Numbers
    noncentrality: Numbers

    def above(self, value: Numbers) -> Array:
        exact = special.nctdtr(self.df, -self.noncentrality, -value)
        return np.where(np.isnan(exact), self.noncentrality > value, exact)  # scipy gives NaN far out in a tail

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        side = np.where(self.noncentrality > value, -1.0, 1.0)
        return _both_tails(StudentT(self.df, side * self.noncentrality).above(side * value), side < 0)

    def log_likelihood(self, value: Numbers) -> Array:
        from scipy import stats  # slow to import

        return stats.nct.logpdf(value, self.df, self.noncentrality)


class TwoOneSided(NamedTuple):
    """The smaller of two statistics that measure one estimate from either margin, so one rises as the other falls.

    With `df`, both are divided by the same estimate of the standard deviation.
    """

    lower: Normal
    upper: Normal
    df: Numbers | None = None

    def above(self, value: Numbers) -> Array:
        return self.tails(value)[1]

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        if self.df is None:
            low, high = (value - self.lower.mean) / self.lower.sd, (self.upper.mean - value) / self.upper.sd
            high = np.maximum(low, high)
            return special.ndtr(low) + special.ndtr(-high), STANDARD.between(low, high)
        # Owen's integral over the estimated standard deviation, as a share of the true one. Past `widest`, the
        # confidence interval is wider than the margins.
        least, most = (np.sqrt(special.chdtri(self.df, tail) / self.df) for tail in (1 - NEGLIGIBLE, NEGLIGIBLE))
        widest = np.clip((self.lower.mean + self.upper.mean) / (2 * np.maximum(value, NEGLIGIBLE)), least, most)
        shares, weights = panels(np.stack(np.broadcast_arrays(least, widest), axis=-1), SD_NODES)
        df, value = np.asarray(self.df)[..., None], np.asarray(value)[..., None]
        log_density = (df - 1) * np.log(shares) - df * (shares**2 - 1) / 2
        weights = (weights + np.finfo(float).tiny) * np.exp(log_density - log_density.max(axis=-1, keepdims=True))
        weights *= special.chdtr(df, df * widest[..., None] ** 2) / weights.sum(axis=-1, keepdims=True)
        given = TwoOneSided(*(Normal(np.asarray(each.mean)[..., None], 1.0) for each in (self.lower, self.upper)))
        fails, succeeds = ((each * weights).sum(axis=-1) for each in given.tails(value * shares))
        return fails + special.chdtrc(self.df, self.df * widest**2), succeeds

    def log_likelihood(self, value: Numbers) -> Array:
        raise NotImplementedError("no design goes on from a test of equivalence")


class Binomial(NamedTuple):
    n: Numbers
    rate: Numbers

    def above(self, value: Numbers) -> Array:
        return binomial.more_than(value, self.n, self.rate)

    def tails(self, value: Numbers) -> tuple[Array, Array]:
        above = self.above(value)
        below, small = np.array(1 - above), above > NEARLY_CERTAIN
        if small.any():
            n, rate, value = stacked(*self, value)[:, small]
            below[small] = binomial.more_than(n - value - 1, n, 1 - rate)
        return below, above

    def exactly(self, value: Numbers) -> Array:
        return binomial.exactly(value, self.n, self.rate)

    def log_likelihood(self, value: Numbers) -> Array:
        return special.xlogy(value, self.rate) + special.xlog1py(self.n - value, -self.rate)
