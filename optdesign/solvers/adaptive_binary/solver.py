"""Adaptive designs for a response rate, as one mixed-integer model for each first-stage size n1.

After k responses at the interim look, a design takes one option c: a stop, or n2 more patients and a threshold. With
x[k, c] = 1 for the option taken, each term t of the objective and the constraints is linear in x:

    y[t] = sum over k, c, rates p and success s of  x[k, c] P(k | n1, p) P(s | c, p) payoff[t](s, p, exit of c)

    minimise    loss(y)
    subject to  the constraints on y
                sum over c of x[k, c] = 1, for each k
                a conditional error that never falls as k rises

A Lagrangian bound rules out most n1, reduced costs rule out most options, a beam search tries what is left, and HiGHS
settles whatever that cannot.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from optdesign.arrays import Array
from optdesign.formula.program import names_in
from optdesign.formula.symbols import characteristic
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.adaptive_binary.first_stages import FirstStageSearch
from optdesign.solvers.adaptive_binary.lagrangian import relax
from optdesign.solvers.adaptive_binary.options import FirstStage, OptionsByCount
from optdesign.solvers.adaptive_binary.warm_start import offer_as_adaptive, offer_subfamilies
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem
from optdesign.solvers.one_arm.exits import ExitPayoffs
from optdesign.solvers.reductions import linearisation
from optdesign.solvers.reductions.adaptive_timing import largest_size_assumed
from optdesign.solvers.reductions.linearisation import SequentialLinearisation, allowed_sizes, best_key, scanned_design
from optdesign.solvers.search import PROVED_GAP, Certificate, Search
from optdesign.solvers.task import Criterion

REASON = "each interim count makes one choice, which gives a mixed-integer model"
CHEAP = 150  # a cap on size up to this is searched in full
QUICK = 100  # a proof up to this size needs no warm start
FURTHER = 3  # how many times further to search when no design was found
ALMOST_ALL = 0.85  # a search of this share of the sizes may as well cover them all, and need no second run
LEAST_SIZE = Criterion(characteristic.n_max, 1)
GAP = PROVED_GAP / 2
SLACK = 1e-6  # by how much the constraints must be missed for that to prove infeasibility


def declines(search: Search) -> str | None:
    return why_no_grid(search.scorer, by_count=True) or linearisation.declines(search)


def run(search: Search) -> None:
    with largest_size_assumed(search):
        _run(search)


def _run(search: Search) -> None:
    if (up_to := search.up_to(CHEAP)) > ALMOST_ALL * search.sizes.high:
        up_to = search.sizes.high
    search_to = _search_then_shrink if _size_only_breaks_ties(search) else _search_to
    search_to(search, up_to)
    # A limit that no single stage can meet, as on the expected size, misleads the size scan about how far to go.
    if not best_key(search) and (wider := search.widen(up_to, None, FURTHER)):
        search_to(search, wider)


def _size_only_breaks_ties(search: Search) -> bool:
    others = [each for each in search.criteria if each != LEAST_SIZE]
    return LEAST_SIZE in search.criteria[1:] and others[:1] == [search.criteria[0]] and not _needs_size(search, others)


def _search_then_shrink(search: Search, up_to: int) -> None:
    """Search all sizes at once by the other criteria, then below the best design's size for as long as that ties."""
    task = replace(search.task, criteria=tuple(each for each in search.criteria if each != LEAST_SIZE))
    most = up_to
    while most >= search.sizes.low:
        loose = [loss + 2 * GAP * abs(loss) for loss in best_key(search)[:1]]
        part = Search(task, search.family, Incumbent(loose), search.clock, most)
        try:
            _search_to(part, most)
        finally:
            for design in part.archive.designs[:1]:
                search.offer_design(design)
            if most == up_to:
                search.certificate = part.certificate
                search.undefined += part.undefined
        if not 0 < search.best_size <= most:
            return
        most = search.best_size - 1


def _search_to(search: Search, up_to: int) -> None:
    search.certificate = Certificate(up_to)
    offer_as_adaptive(search, scanned_design(search), up_to)  # so that the shortest time limit leaves a design
    options = OptionsByCount(search, up_to)
    ranges, lower_bounds = list(_size_ranges(search, up_to)), []
    try:
        # A proof finds the subfamilies' best for itself. Only one that goes size by size may be late in doing so.
        if (up_to > QUICK and len(ranges) > 1) or not _linearisation(search, options.payoffs, up_to).provable:
            offer_subfamilies(search, up_to)
        for least, most in ranges:
            lower_bounds.append(-math.inf)
            if search.size_rules_out(least):
                lower_bounds[-1:] = [(*best_key(search), math.inf)[0]] * (len(ranges) - len(lower_bounds) + 1)
                break
            _search_range(search, options, least, most, lower_bounds)
    finally:
        lower_bounds += [_interval_bound(search, options.payoffs, *each) for each in ranges[len(lower_bounds) :]]
        bound = min(lower_bounds, default=math.inf)
        search.certificate = Certificate(up_to, bound == math.inf, bound if math.isfinite(bound) else None)


def _linearisation(search: Search, payoffs: ExitPayoffs, most: int) -> SequentialLinearisation:
    return SequentialLinearisation(search, payoffs.bounds, GAP, payoffs.exact, most if _needs_size(search) else None)


def _size_ranges(search: Search, up_to: int) -> Iterator[tuple[int, int]]:
    """Ranges of the largest size. It is not a sum over counts, so where a row needs it, each size is taken alone."""
    sizes = allowed_sizes(search, up_to)
    breaks = np.diff(sizes) > (0 if _needs_size(search) else 1)
    for run in np.split(sizes, np.flatnonzero(breaks) + 1) if len(sizes) else []:
        yield int(run[0]), int(run[-1])


def _needs_size(search: Search, criteria: Sequence[Criterion] = ()) -> bool:
    formulas = [each.quantity for each in search.constraints if search.uses_terms(each.quantity)]
    formulas += [each.formula for each in criteria or search.criteria]
    return any("n_max" in names_in(formula) for formula in formulas)


def _interval_bound(search: Search, payoffs: ExitPayoffs, least: int, most: int) -> float:
    """A bound on the first loss for sizes that a search did not reach, from the range of each term."""
    ends = payoffs.bounds if payoffs.exact else np.outer([-np.inf, np.inf], np.ones(len(payoffs.bounds.low)))
    terms = [(low, high) for low, high in zip(*ends, strict=True)][TERMS]
    return float(np.fmax(search.promising(terms, (least, most))[1], -np.inf))


def _search_range(search: Search, options: OptionsByCount, least: int, most: int, lower_bounds: list[float]) -> None:
    """Raises the last of `lower_bounds` to a bound on the first loss of these designs.

    Smaller designs are let in at first, since they are seldom better and keeping them out slows the search.
    """
    settings, payoffs = options.settings, options.payoffs
    low, high = settings.n1.within(payoffs.smallest, most - settings.overrun)
    for required in (0, least) if least > low + settings.overrun else (0,):
        linearisation, too_small = _linearisation(search, payoffs, most), False
        try:
            for subproblem in linearisation:
                if _infeasible_for_any_test(subproblem, options, most):
                    subproblem.lower_bound = math.inf
                    continue
                FirstStageSearch(subproblem, options, range(low, high + 1), most, required).solve(_guess(search, most))
                if subproblem.point is not None and subproblem.point[N_MAX] < least:
                    too_small |= not _settles(search, int(subproblem.point[N_MAX]), linearisation.lower_bound)
        finally:
            lower_bounds[-1] = max(lower_bounds[-1], linearisation.lower_bound)
        if not too_small:
            return


def _settles(search: Search, n_max: int, lower_bound: float) -> bool:
    """Whether a design of this size was kept, and is as good as any that `lower_bound` bounds."""
    designs, key = search.archive.designs, best_key(search)
    return bool(designs) and designs[0].n_max == n_max and key[0] - lower_bound <= PROVED_GAP * abs(key[0])


def _infeasible_for_any_test(subproblem: LinearSubproblem, options: OptionsByCount, most: int) -> bool:
    """Whether the rows that depend on success alone cannot be met with `most` patients, even by a randomised test.

    Any design that ends by then is such a test: the total of responses is sufficient for the rate.
    """
    table = options.payoffs.table[..., options.payoffs.defined]
    varies = np.append((table != table[..., :1]).any(axis=(1, 2, 3)), [True, False])
    varies[options.payoffs.counted] = True
    rows: list[Array] = [row for row in subproblem.rows[1:] if not row[varies].any()]
    stage = FirstStage(options, most - options.settings.overrun, most)
    if len(rows) < 2 or options.settings.overrun or options.settings.false_stop_probability or len(stage.size) < 2:
        return False
    objective = -SLACK * np.eye(len(varies))[CONSTANT]
    return relax(stage, np.array([objective, *rows]), np.ones(len(rows) + 1), subproblem.search.clock).bound >= 0


def _guess(search: Search, most: int) -> float:
    """A first stage to try first: that of the best design so far, or half of the best single stage."""
    designs = search.archive.designs
    return designs[0].looks[0].n if designs else min(most, scanned_design(search).n_max) / 2
