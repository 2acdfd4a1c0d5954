"""Tables over the counts of two arms: at each pair, the sum over some truths of weight times chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special

from optdesign.arrays import Array, Numbers
from optdesign.stats.binomial import log_ways

REACH = 6.0  # standard deviations of a count; less than 1e-9 lies beyond
POINTS_PER_ERROR, UNRESOLVED = 7.5, 1e-14  # for an interpolation: points in each standard error, and its noise
AT_ONCE = 1_000_000  # pairs of a truth and a count
LEAST_LOG = -330.0  # a smaller chance is taken as 0, since a product that underflows is many times slower


@dataclass(frozen=True, eq=False)
class Arm:
    """Some `counts` of `n` patients. On a lattice they are not whole, and each stands for `widths` counts."""

    n: Numbers
    counts: Array
    widths: Array | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Arm) and np.array_equal(self.n, other.n) and np.array_equal(self.counts, other.counts)

    def __hash__(self) -> int:
        return hash(self.counts.tobytes())

    @classmethod
    def likely(cls, n: int, low: float, high: float) -> "Arm":
        """Every count but the negligible ones, at any rate from `low` to `high`, by Bernstein's inequality."""
        below, above = (REACH * math.sqrt(n * rate * (1 - rate)) + REACH**2 / 3 for rate in (low, high))
        return cls(n, np.arange(max(0, int(n * low - below)), min(n, int(n * high + above)) + 1))

    def on_lattice(self, fewest: int, most: int) -> "Arm":
        """Evenly on the arcsine scale, at most a standard deviation apart, which sums a smooth function to 1e-8."""
        first, last = np.arcsin(np.sqrt(self.counts[[0, -1]] / self.n))
        points = fewest if 2 * math.sqrt(self.n) * (last - first) <= fewest else most
        angles = first + (last - first) * (np.arange(points) + 0.5) / points
        return Arm(self.n, self.n * np.sin(angles) ** 2, np.sin(2 * angles))

    def chances(self, rates: Array) -> Array:
        """Indexed [rate, count]."""
        counts, rest = self.counts, self.n - self.counts
        ways = special.gammaln(self.n + 1) - special.gammaln(counts + 1) - special.gammaln(rest + 1)
        logs = np.maximum([special.xlogy(1, rates), special.log1p(-rates), np.ones(len(rates))], -1e290)
        table = logs.T @ np.array([counts, rest, ways if self.widths is None else ways + np.log(self.widths)])
        np.exp(table, out=table, where=table > LEAST_LOG)
        np.maximum(table, 0.0, out=table)
        return table if self.widths is None else table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)


def largest_arm(ranges: Array, points: int) -> Array:
    """The most patients that a lattice of so many points can serve, for each range of rates."""
    width = np.maximum(np.diff(np.arcsin(np.sqrt(ranges)))[..., 0], 1e-6)
    return np.floor(((points - 3 * REACH) / (2 * width)) ** 2)


def summed(treated: Arm, control: Arm, rates: tuple[Array, Array], weights: Array) -> list[Array]:
    """One table, indexed [treated, control], for each row of weights. Truths that share a rate share its chances."""
    tables = [np.zeros((len(treated.counts), len(control.counts))) for _ in weights]
    step = AT_ONCE // max(len(treated.counts), len(control.counts))
    for start in range(0, len(rates[0]) if tables else 0, step):
        part = slice(start, start + step)
        (first, columns), (second, rows) = (np.unique(each[part].round(14), return_inverse=True) for each in rates)
        of_treated, of_control = treated.chances(first), control.chances(second)
        for table, own in zip(tables, weights[:, part], strict=True):
            if (kept := np.flatnonzero(own)).size:
                mixing = sparse.csr_array((own[kept], (rows[kept], columns[kept])), (len(second), len(first)))
                table += (mixing @ of_treated).T @ of_control
    return tables


class Interpolated:
    """The same tables from very many truths, for arms of up to these sizes, at a cost that is free of their number.

    On the arcsine scale a count's chance is smooth in the rate, so it is interpolated from Chebyshev points. The truths
    then reduce to weights on the grid of those points. A chance too small for that to resolve is taken as 0.
    """

    def __init__(self, rates: tuple[Array, Array], weights: Array, sizes: Sequence[int]) -> None:
        self.points, inverses, scaled = [], [], []
        for each, size in zip(rates, sizes, strict=True):
            angles = np.arcsin(np.sqrt(each))
            middle, half = (angles.max() + angles.min()) / 2, max(np.ptp(angles) / 2, 1e-9)
            nodes = chebyshev.chebpts1(12 + math.ceil(POINTS_PER_ERROR * half * 2 * math.sqrt(size)))
            self.points.append(np.sin(middle + half * nodes) ** 2)
            inverses.append(np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)))
            scaled.append((angles - middle) / half)
        moments, step = np.zeros((len(weights), *map(len, inverses))), AT_ONCE // max(map(len, inverses))
        for start in range(0, weights.shape[1], step):
            part = slice(start, start + step)
            first, second = (chebyshev.chebvander(x[part], len(of) - 1) for x, of in zip(scaled, inverses, strict=True))
            moments += [first.T @ (own[:, None] * second) for own in weights[:, part]]
        self.weights = inverses[0].T @ moments @ inverses[1]

    def tables(self, treated: Arm, control: Arm) -> list[Array]:
        """The first row of weights must be the truths' own."""
        tables = treated.chances(self.points[0]).T @ (self.weights @ control.chances(self.points[1]))
        tables *= tables[0] > UNRESOLVED
        return list(tables)


def with_fewer(tables: list[Array], axis: int, arm: Arm, smaller: Arm) -> list[Array]:
    """Once patients of one arm are left out at random. That costs the same however many truths the tables sum."""
    if smaller.n == arm.n:
        return tables
    left_out, kept = arm.n - smaller.n, smaller.counts[:, None]
    # Of those left out, each count that may have responded. Then the count that is kept is hypergeometric.
    lost = np.arange(2) if left_out == 1 else arm.counts - kept
    places = kept + lost - arm.counts[0]
    possible = (lost >= 0) & (lost <= left_out) & (places >= 0) & (places < len(arm.counts))
    logs = log_ways(smaller.n)[kept] + log_ways(left_out)[lost.clip(0, left_out)] - log_ways(arm.n)[kept + lost]
    shares = np.exp(logs, out=np.zeros(logs.shape), where=possible & (logs > LEAST_LOG))
    if left_out == 1:
        entries = shares.ravel(), places.ravel().clip(0, len(arm.counts) - 1), np.arange(0, shares.size + 1, 2)
        shares = sparse.csr_array(entries, (len(kept), len(arm.counts)))
    return [(shares @ table.T).T if axis else shares @ table for table in tables]
