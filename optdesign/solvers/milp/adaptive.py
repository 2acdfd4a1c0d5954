"""Adaptive designs for a response rate, as one mixed-integer model for each first-stage size."""

import math
from collections.abc import Iterator

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.adaptive_counts import CountAdaptive, CountRule
from optdesign.formula.program import names_in
from optdesign.solvers.milp.aim import Aim
from optdesign.solvers.milp.dual import relax
from optdesign.solvers.milp.first_stages import FirstStages
from optdesign.solvers.milp.payoffs import Payoffs
from optdesign.solvers.milp.pursuit import Pursuit, allowed_sizes, best_key, declines, top_size, uses_terms
from optdesign.solvers.milp.stages import Menu, Stage
from optdesign.solvers.search import PROVED_GAP, Claim, Search

__all__ = ["REASON", "declines", "run"]

REASON = "each interim count makes one choice, which gives a mixed-integer model"
CHEAP = 150  # a cap on size up to this is searched in full
GAP = PROVED_GAP / 2


def run(search: Search) -> None:
    top = top_size(search, CHEAP)
    search.claim = Claim(top)
    _offer_single_stage(search)
    menu = Menu(search, Payoffs(search, top))
    ranges, floors = list(_size_ranges(search, top)), []
    try:
        for least, most in ranges:
            floors.append(-math.inf)
            if search.size_rules_out(least):
                floors[-1:] = [(*best_key(search), math.inf)[0]] * (len(ranges) - len(floors) + 1)
                break
            _search_range(search, menu, least, most, floors)
    finally:
        floors += [_rough_floor(search, menu.payoffs, *each) for each in ranges[len(floors) :]]
        floor = min(floors, default=math.inf)
        search.claim = Claim(top, floor == math.inf, floor if math.isfinite(floor) else None)


def _size_ranges(search: Search, top: int) -> Iterator[tuple[int, int]]:
    """Ranges of the largest size. It is not a sum over counts, so where a row needs it, each size is taken alone."""
    sizes = allowed_sizes(search, top)
    breaks = np.diff(sizes) > (0 if _needs_size(search) else 1)
    for run in np.split(sizes, np.flatnonzero(breaks) + 1) if len(sizes) else []:
        yield int(run[0]), int(run[-1])


def _needs_size(search: Search) -> bool:
    formulas = [each.quantity for each in search.constraints if uses_terms(search, each.quantity)]
    return any("n_max" in names_in(formula) for formula in [*formulas, *(each.formula for each in search.criteria)])


def _rough_floor(search: Search, payoffs: Payoffs, least: int, most: int) -> float:
    """A bound on the first loss for sizes that a search did not reach, from the range of each term."""
    ends = payoffs.box if payoffs.exact else np.outer([-np.inf, np.inf], np.ones(len(payoffs.box.low)))
    terms = [(low, high) for low, high in zip(*ends, strict=True)][:-2]
    return float(np.fmax(search.promising(terms, (least, most))[1], -np.inf))


def _search_range(search: Search, menu: Menu, least: int, most: int, floors: list[float]) -> None:
    """Raises the last of `floors` to a bound on the first loss of these designs.

    Smaller designs are let in at first, since they are seldom better and keeping them out slows the search.
    """
    settings, payoffs = search.family.settings, menu.payoffs
    low, high = settings.n1.within(1, most - settings.overrun)
    for reach in (0, least) if least > low + settings.overrun else (0,):
        pursuit = Pursuit(search, payoffs.box, GAP, payoffs.exact, most if _needs_size(search) else None)
        too_small = False
        try:
            for aim in pursuit:
                if _no_test_will_do(aim, menu, most):
                    aim.floor = math.inf
                    continue
                FirstStages(aim, menu, range(low, high + 1), most, reach).solve(_guess(search, most))
                if aim.point is not None and aim.point[-2] < least:
                    too_small |= not _settles(search, int(aim.point[-2]), pursuit.floor)
        finally:
            floors[-1] = max(floors[-1], pursuit.floor)
        if not too_small:
            return


def _settles(search: Search, n_max: int, floor: float) -> bool:
    """Whether a design of this size was kept, and is as good as any that `floor` bounds."""
    designs, key = search.keeper.designs, best_key(search)
    return bool(designs) and designs[0].n_max == n_max and key[0] - floor <= PROVED_GAP * abs(key[0])


def _no_test_will_do(aim: Aim, menu: Menu, most: int) -> bool:
    """Whether the rows that depend on success alone cannot be met with `most` patients, even by a randomised test.

    Any design that ends by then is such a test: the total of responses is sufficient for the rate.
    """
    table = menu.payoffs.table[..., menu.payoffs.defined]
    varies = np.append((table != table[..., :1]).any(axis=(1, 2, 3)), [True, False])
    rows: list[Array] = [row for row in aim.rows[1:] if not row[varies].any()]
    stage = Stage(menu, most - menu.settings.overrun, most)
    if len(rows) < 2 or menu.settings.overrun or menu.settings.false_stop_probability or len(stage.kept) < 2:
        return False
    nothing = -1e-6 * np.eye(len(varies))[-1]
    return relax(stage, np.array([nothing, *rows]), np.ones(len(rows) + 1)).bound >= 0


def _single_stage(search: Search) -> tuple[int, int]:
    """The size and the r of the best single-stage design that the pilot tried."""
    probe = search.probe
    best = np.lexsort((probe.loss, probe.violation))[0]
    return int(probe.batch.n_max[best]), int(probe.batch.threshold[best])


def _offer_single_stage(search: Search) -> None:
    """With a look halfway that stops only a settled trial, so that even the shortest time limit leaves a design."""
    (n, r), settings = _single_stage(search), search.family.settings
    n1 = min(max(1, n // 2, settings.n1.low), settings.n1.high)
    if max(1, settings.overrun) <= n - n1 and n <= search.claim.up_to:
        rules = [
            CountRule(count, "continue", n - n1, r)
            if r - (n - n1) < count <= r
            else CountRule(count, "efficacy" if count > r else "futility")
            for count in range(n1 + 1)
        ]
        if not search.family.misses(design := CountAdaptive(n1, tuple(rules), settings.overrun)):
            search.offer_design(design)


def _guess(search: Search, most: int) -> float:
    """A first stage to try first: that of the best design so far, or half of the best single stage."""
    designs = search.keeper.designs
    return designs[0].interim_arms[0] if designs else min(most, _single_stage(search)[0]) / 2
