"""Rules out most sizes of a long range of single-stage designs, by the Bayes rule of a linear loss.

A smaller trial is a larger one that ignores some patients. So no design in a block of sizes beats the best rule at the
block's top, if that is paid the most that each result can bring in the block.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.fixed import FixedBatch, FixedSettings
from optdesign.designs.one_arm import response_rate
from optdesign.model.looks import Exit, Look
from optdesign.scoring.forms import linear_form
from optdesign.scoring.grid import Grid, add_at_effects
from optdesign.scoring.payoff_ranges import payoff_range
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS
from optdesign.solvers.one_arm.bayes_bound import candidates
from optdesign.solvers.search import Search
from optdesign.stats import binomial

STRIDES = (1024, 128, 16, 1)  # the sizes in a block
ROUNDING = 1e-11  # of a bound, as a share of the payoffs in it


def open_sizes(search: Search, grid: Grid, n: Array, length: int) -> Array:
    """Those of the consecutive sizes `n` that may hold a better design. It bounds `length` blocks at once."""
    if not grid.exact or (linear := _linear(search)) is None:
        return n
    (form, limit), first, last = linear, n[0], n[-1]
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
    loses, pays = np.full(len(analysed), -1), analysed + 1
    while (open_ := pays - loses > 1).any():
        total = (loses + pays) // 2
        logs = log_size + total * log_rate + (analysed - total) * log_rest
        is_lost = (sign * np.exp(np.maximum(logs - logs.max(axis=0), -100))).sum(axis=0) >= 0
        loses, pays = np.where(open_ & is_lost, total, loses), np.where(open_ & ~is_lost, total, pays)
    return loses


def _offer(search: Search, n: Array, r: Array) -> None:
    allowed = search.settings(FixedSettings).r
    fits = (r >= max(0, allowed.low)) & (r <= allowed.high) & (r < search.trial.enrolment.analysed(n))
    if fits.any():
        batch = FixedBatch.on_responses(n[fits], r[fits])
        search.offer(search.scorer.score(batch), n[fits], lambda row: batch.design(search.trial, row), [r[fits]])
