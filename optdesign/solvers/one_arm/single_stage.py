"""Enumeration of single-stage exact tests of a response rate.

With a(n) analysed among n enrolled, a design succeeds if more than r of them respond. The problem is

    minimise    loss(y)   over whole numbers n and 0 <= r < a(n)
    subject to  the constraints on y

where each term y[t] sums chance times payoff over the true rates, and over success and failure.
"""

import numpy as np

from optdesign.arrays import Array, least_whole
from optdesign.designs.fixed import Fixed, FixedBatch, FixedSettings
from optdesign.designs.one_arm import response_rate
from optdesign.model.looks import Exit, Look
from optdesign.scoring.forms import linear_form
from optdesign.scoring.grid import NULL, Grid, add_at_effects, why_no_grid
from optdesign.scoring.payoff_ranges import payoff_range
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.one_arm.payoffs import PayoffTable, SizeRanges
from optdesign.solvers.one_arm.probabilities import InterimChances
from optdesign.solvers.one_arm.thresholds import candidates, raise_thresholds
from optdesign.solvers.search import Certificate, Search
from optdesign.stats import binomial
from optdesign.stats.laws import Binomial
from optdesign.tolerances import SEARCH_TOLERANCE

REASON = "the only variables are a size and a count, so every pair in the range was scored or ruled out by a bound"
BLOCK = 100_000  # pairs of a size and a true effect
CHEAP = 300  # a cap up to this size is searched in full without a size scan
LARGE = 800  # smaller sizes are scored sooner than a Bayes rule bounds them
STRIDES = (1024, 128, 16, 1)  # the sizes in a block
ROUNDING = 1e-11  # of a bound, as a share of the payoffs in it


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
            sizes = _open_sizes(search, grid, sizes, length) if low > LARGE else sizes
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


def _open_sizes(search: Search, grid: Grid, n: Array, length: int) -> Array:
    """Those of the consecutive sizes `n` that may hold a better design. It bounds `length` blocks at once.

    A smaller trial is a larger one that ignores some patients. So under a linear loss no design in a block beats the
    Bayes rule at the block's top, if that is paid the most that each result can bring in the block.
    """
    if not grid.exact or (linear := _linear(search)) is None:
        return n
    form, limit = linear
    first, last = n[0], n[-1]
    for stride in STRIDES:
        blocks, block = np.unique((n - first) // stride, return_inverse=True)
        lows = first + blocks * stride
        highs, least = np.minimum(lows + stride - 1, last), np.empty(len(lows))
        for start in range(0, len(lows), length):
            at = slice(start, start + length)
            r, least[at] = _bayes_bound(search, grid, form, lows[at], highs[at])
            _offer(search, highs[at], r)
            search.clock.tick(f"bounding n up to {last:,}")
        wanted = search.archive.wants([least]) if limit is None else ~(least > limit)
        wanted = wanted & search.promising(search.unknown_terms, (lows, highs))[0]
        n = n[np.broadcast_to(wanted, lows.shape)[block]]
    return n


def _linear(search: Search) -> tuple[Array, float | None] | None:
    """The first loss, or a constraint with its limit, if it is linear and averages success over a continuous prior."""
    for formula, sign, limit in candidates(search):
        if (form := linear_form(search.scorer, formula)) is not None:
            used = [term for term, weight in zip(search.scorer.terms, form[TERMS], strict=True) if weight]
            is_capped = any(isinstance(term.key, str) for term in used)  # as a two-sided alpha is, at 1
            if not is_capped and any(term.uses_success and term in search.scorer.integrated for term in used):
                return sign * form, limit
    return None


def _bayes_bound(search: Search, grid: Grid, form: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """For each block, the best r at its top whatever the level, and a lower bound on the loss."""
    assumptions, losses = search.task.assumptions, np.zeros((2, len(grid.truth), len(lows)))
    for index in np.flatnonzero(form[TERMS]).tolist():
        payoff, nodes = search.scorer.terms[index].payoff, grid.nodes[index]
        ends = [grid.inputs(index, Exit(Look(n))) for n in (lows, highs)]
        cheapest = payoff_range(assumptions, payoff, ends)[int(form[index] < 0)]
        add_at_effects(losses, nodes, form[index] * grid.weighted(index, cheapest))
    rates, analysed = response_rate(search.trial, grid.truth)[:, None], search.trial.enrolment.analysed(highs)
    by_success = losses[1] - losses[0]
    r = _last_losing_total(by_success, rates, analysed)
    least = (losses[0] + by_success * binomial.more_than(r, analysed, rates)).sum(axis=0)
    least += np.minimum(form[N_MAX] * lows, form[N_MAX] * highs) + form[CONSTANT]
    # Only if success loses below some rate, and pays above it, is a threshold on the total the best rule.
    valid = np.where(by_success > 0, rates, -1).max(axis=0) < np.where(by_success < 0, rates, 2).min(axis=0)
    return r, np.where(valid, least - ROUNDING * np.abs(losses).sum(axis=(0, 1)), -np.inf)


def _last_losing_total(by_success: Array, rates: Array, analysed: Array) -> Array:
    """By bisection, and in logarithms since most chances underflow. It is -1 if success pays at every total."""
    log_rate, log_rest = (np.maximum(np.log(each), -1e290) for each in (rates, 1 - rates))
    sign, log_size = np.sign(by_success), np.log(np.abs(by_success))

    def pays(total: Array) -> Array:
        logs = log_size + total * log_rate + (analysed - total) * log_rest
        loss = (sign * np.exp(np.maximum(logs - logs.max(axis=0), -100))).sum(axis=0)
        return ~(loss >= 0)

    return least_whole(pays, np.full(len(analysed), -1), analysed + 1) - 1


def _offer(search: Search, n: Array, r: Array) -> None:
    allowed = search.settings(FixedSettings).r
    fits = (r >= max(0, allowed.low)) & (r <= allowed.high) & (r < search.trial.enrolment.analysed(n))
    if fits.any():
        batch = FixedBatch.on_responses(n[fits], r[fits])
        search.offer(search.scorer.score(batch), n[fits], lambda row: batch.design(search.trial, row), [r[fits]])
