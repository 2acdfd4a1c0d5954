"""Enumeration of single-stage exact tests of a response rate.

With a(n) analysed among n enrolled, a design succeeds if more than r of them respond. The problem is

    minimise    loss(y)   over whole numbers n and 0 <= r < a(n)
    subject to  the constraints on y

where each term y[t] sums chance times payoff over the true rates, and over success and failure.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.fixed import Fixed, FixedBatch, FixedSettings
from optdesign.designs.one_arm import response_rate
from optdesign.scoring.grid import NULL, Grid, why_no_grid
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.one_arm.open_sizes import open_sizes
from optdesign.solvers.one_arm.payoffs import PayoffTable, SizeRanges
from optdesign.solvers.one_arm.probabilities import InterimChances
from optdesign.solvers.one_arm.thresholds import raise_thresholds
from optdesign.solvers.search import Certificate, Search
from optdesign.stats import binomial
from optdesign.stats.laws import Binomial
from optdesign.tolerances import SEARCH_TOLERANCE

REASON = "the only variables are a size and a count, so every pair in the range was scored or ruled out by a bound"
BLOCK = 100_000  # pairs of a size and a true effect
CHEAP = 300  # a cap up to this size is searched in full without a size scan
LARGE = 800  # smaller sizes are scored sooner than a Bayes rule bounds them


def declines(search: Search) -> str | None:
    return why_no_grid(search.scorer)


def run(search: Search) -> None:
    allowed = search.sizes
    up_to = search.up_to(CHEAP)
    low = search.searched + 1 if search.certificate.proved else allowed.low  # a wider run goes on from the last
    search.certificate, exact = Certificate(up_to), True
    while low <= up_to:
        if search.size_rules_out(low):
            up_to = allowed.family_limit
            break
        high = min(up_to, max(2 * low, 100))
        grid = grid_up_to(search, high)
        length, exact = max(1, BLOCK // len(grid.truth)), grid.exact
        with np.errstate(all="ignore"):
            sizes = np.arange(low, high + 1)
            sizes = open_sizes(search, grid, sizes, length) if low > LARGE else sizes
            for start in range(0, len(sizes), length):
                _search_sizes(search, grid, sizes[start : start + length])
                search.clock.tick(f"n = {sizes[start]:,} of {up_to:,}")
        low = high + 1
    search.certificate = Certificate(up_to, proved=exact)


def _search_sizes(search: Search, grid: Grid, n: Array) -> None:
    """Exact power is a sawtooth in n, so no size is skipped on the evidence of another."""
    tables = [PayoffTable.of(grid, term, n, staged=False) for term in range(len(grid.nodes))]
    rates, allowed_r = response_rate(search.trial, grid.truth)[:, None], search.settings(FixedSettings).r
    index, certain = np.arange(len(n)), np.ones((len(rates), 1))
    single, analysed = InterimChances(index, None, None, certain), search.trial.enrolment.analysed(n)
    cancels = any(table.cancels for table in tables)

    def promising(rows: Array, r: Array | None, least: Array | None, most: Array) -> Array:
        at = kept[rows]
        known = single
        if cancels and r is not None:
            known = single._replace(least_fails=Binomial(analysed[at], rates).tails(r)[0])
        ranges = [table.range(known, SizeRanges(index, index, at), least, most) for table in tables]
        return np.broadcast_to(search.promising(ranges, (n[at], n[at]))[0], at.shape)

    def score(rows: Array, r: Array) -> Array:
        at = kept[rows]
        sizes = n[at]
        passes = binomial.more_than(r, analysed[at], rates)
        if grid.exact and not cancels:
            values = search.scorer.combine([table.value(single, at, passes) for table in tables], sizes)
        else:
            values = search.scorer.score(FixedBatch.on_responses(sizes, r))
        search.offer(values, sizes, lambda row: Fixed.on_responses(sizes[row], r[row]), [r])
        return passes

    kept = index
    kept = index[promising(index, None, None, certain)]
    r = np.full(len(kept), max(0, allowed_r.low))
    if search.level is not None:
        level = search.level * (1 + SEARCH_TOLERANCE)
        r = np.maximum(r, binomial.critical_count(analysed[kept], rates[NULL, 0], level))
    last = np.minimum(analysed[kept] - 1, min(allowed_r.high, n[-1]))
    kept, r, last = (each[r <= last] for each in (kept, r, last))
    if len(kept):
        raise_thresholds(r, score(np.arange(len(kept)), r), last, score, promising)
