"""Simon designs as mixed-integer models, one for each pair of sizes. It is a check on enumeration, and far slower.

A model has binaries u[r, r1] and v[r, e1], one of each chosen, with the same r and with r1 < e1. Each term is

    y = sum of lower[r, r1] u[r, r1] + sum of upper[r, e1] v[r, e1]

where `lower` is the whole design as if it had no efficacy stop, and `upper` is what that stop changes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.simon import Simon, SimonFamily, SimonSettings
from optdesign.fields import Span
from optdesign.model.outcomes import depends_on_planned
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.milp.multiple_choice import ChoiceGroup, Precedence, select
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem
from optdesign.solvers.one_arm.exits import ExitPayoffs
from optdesign.solvers.reductions import linearisation
from optdesign.solvers.search import Search
from optdesign.stats import binomial

REASON = "it was asked for, and each pair of sizes gives a mixed-integer model of the bounds"
LARGEST = 400
CHEAP = 100  # a cap on size up to this is searched in full


def declines(search: Search) -> str | None:
    if depends_on_planned(search.trial, search.scorer.needs):
        return "it tabulates a stop by its own size, and with this timing that depends on the largest size too"
    if refusal := why_no_grid(search.scorer):
        return refusal
    if (up_to := search.up_to(CHEAP)) > LARGEST:
        return f"it builds a model for each pair of sizes, up to n = {LARGEST:,}, and this search reaches {up_to:,}"
    return linearisation.declines(search)


def run(search: Search) -> None:
    up_to, settings = search.up_to(CHEAP), search.settings(SimonSettings)
    payoffs = ExitPayoffs(search, up_to, settings.n1)

    def solve(subproblem: LinearSubproblem) -> None:
        bound = np.inf
        for n in linearisation.allowed_sizes(search, up_to).tolist():
            for n1 in _values(settings.n1, payoffs.smallest, n - 1):
                search.clock.tick(f"n = {n:,} of {up_to:,}")
                exits = [payoffs.exit(n1, True), payoffs.exit(n, False)]
                if payoffs.analysed[n1] < payoffs.analysed[n] and payoffs.defined[exits].all():
                    bound = min(bound, _solve_sizes(subproblem, payoffs, n1, n))
                if subproblem.done:
                    return
        subproblem.lower_bound = min(bound, subproblem.target)

    linearisation.solve_exactly(search, payoffs.bounds, payoffs.exact, up_to, solve)
    for best in search.archive.designs[:1]:  # of several r that do equally well, the smallest
        assert isinstance(best, Simon)
        for r in _values(settings.r, best.r1, best.r - 1):
            search.offer_design(replace(best, r=r), r)


def _offer(search: Search, design: Simon, _: int) -> None:
    search.offer_design(design, design.r)


def _values(span: Span, low: int, high: int) -> range:
    low, high = span.within(low, high)
    return range(low, high + 1)


def _solve_sizes(subproblem: LinearSubproblem, payoffs: ExitPayoffs, n1: int, n: int) -> float:
    """Returns a bound on the loss of the designs with these sizes."""
    if payoffs.perfect_information_bound(subproblem.rows[0], n1, n) + subproblem.rows[0, N_MAX] * n >= 0:
        return subproblem.target
    lower, upper = _terms(payoffs, n1, n)
    first, in_all = payoffs.analysed[[n1, n]].tolist()
    allowed = _allowed(subproblem.search, first, in_all)
    while True:
        constant = subproblem.rows[:, CONSTANT] + subproblem.rows[:, N_MAX] * n
        groups = _groups([terms @ subproblem.rows[:, TERMS].T for terms in (lower, upper)], allowed, constant)
        if groups is None:
            return subproblem.target
        (r, r1), (same_r, e1) = (np.divmod(group.choices, first + 1) for group in groups)
        orders = [Precedence(0, r, 1, same_r), Precedence(1, same_r, 0, r), Precedence(0, r1 + 1, 1, e1)]
        answer = select(groups, constant, orders, subproblem.search.clock)
        bound = subproblem.least_loss(answer.bound)
        if answer.choices is None:
            return bound
        (r, _), (r1, e1) = np.divmod(answer.choices, first + 1)
        design = Simon(int(r1), n1, int(r), n, None if e1 == first else int(e1))
        point = np.append(lower[r, r1] + upper[r, e1], [n, 1])
        if not subproblem.offer(point[None], partial(_offer, subproblem.search, design)) or subproblem.is_linear:
            return bound


def _terms(payoffs: ExitPayoffs, n1: int, n: int) -> tuple[Array, Array]:
    """What each choice adds to each term, indexed [r, r1, term] and [r, e1, term]. The last e1 is no stop."""
    first, in_all = payoffs.analysed[[n1, n]].tolist()
    counts, rates, table = np.arange(first + 1), payoffs.rates[:, None], payoffs.table
    chances = binomial.exactly(counts, first, rates)
    futility, efficacy = (table[:, success, :, payoffs.exit(n1, True)] @ chances for success in (0, 1))
    failure, success = (table[:, success, :, payoffs.exit(n, False)] for success in (0, 1))
    succeeds = binomial.more_than(np.arange(-first, in_all), in_all - first, rates)  # for each number still needed
    succeeds = succeeds[:, np.arange(in_all)[:, None] - counts + first] * chances[:, None]
    going_on = (failure @ chances).T + np.tensordot(succeeds, success - failure, (0, 1))
    lower = going_on.sum(axis=1, keepdims=True) + np.cumsum(futility.T - going_on, axis=1)
    gains = np.cumsum(efficacy.T - going_on, axis=1)
    return lower, gains[:, -1:] - gains


def _allowed(search: Search, first: int, in_all: int) -> list[Array]:
    """Which pairs of r and r1, and of r and e1, the spec allows, for these numbers analysed."""
    settings, r, bound = search.settings(SimonSettings), np.arange(in_all)[:, None], np.arange(first + 1)

    def inside(span: Span, values: Array) -> Array:
        return (values >= span.low) & (values <= span.high)

    e1 = bound == first
    if isinstance(search.family, SimonFamily) and search.family.efficacy_stop:
        e1 = inside(settings.e1, bound) & ((bound < first) | (settings.e1.high == np.inf))
    return [inside(settings.r, r) & each for each in (inside(settings.r1, bound) & (bound < first) & (bound <= r), e1)]


def _groups(rows: list[Array], allowed: list[Array], constant: Array) -> list[ChoiceGroup] | None:
    """Without each choice that leaves a row above 0 even beside the best of the other group for the same r."""
    allowed = list(allowed)
    for mine in (0, 1, 0, 1):
        other = rows[1 - mine].min(axis=1, keepdims=True, where=allowed[1 - mine][..., None], initial=np.inf)
        allowed[mine] = allowed[mine] & (rows[mine] + other + constant <= 0).all(axis=-1)
        if not allowed[mine].any():
            return None
    return [ChoiceGroup(np.flatnonzero(kept), values[kept]) for values, kept in zip(rows, allowed, strict=True)]
