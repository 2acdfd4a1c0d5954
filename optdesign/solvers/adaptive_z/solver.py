"""The best adaptive design: a size n1, and for each interim z a stop, or a size n2(z) and a critical value c(z).

    minimise loss(T)   subject to   excess_j(T) <= 0,   where   T_k = integral of E[payoff_k | z, n2(z), c(z)] dP(z)

With a multiplier on each constraint the problem separates over z (`policy`). The multipliers maximise the dual
(`dual`), for each n1 (`lagrangian`). The best rule becomes a table in whole patients, which SQP puts on its constraints
(`rule_table`). The best two-stage design is the starting point (`warm_start`).
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Numbers
from optdesign.designs.adaptive_z import ZAdaptive, ZAdaptiveFamily
from optdesign.formula.program import compile_formula
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.adaptive_z.conditional import conditional_design
from optdesign.solvers.adaptive_z.lagrangian import Lagrangian
from optdesign.solvers.adaptive_z.rule_table import FixedSizeTask, polish, tabulate
from optdesign.solvers.adaptive_z.second_stages import AdaptiveSetup
from optdesign.solvers.adaptive_z.size_grid import SizeGrid, local_minimum
from optdesign.solvers.adaptive_z.warm_start import WarmStart
from optdesign.solvers.reductions.adaptive_timing import largest_size_assumed
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes import size_scan
from optdesign.solvers.solver import OTHER_FAMILY

REASON = "the best second stage can be chosen for each interim z on its own, at a price for each constraint"
MOST_TABLES = 5
NARROW_MISS = 0.02  # a violation that aiming further inside the constraints can mend
LEAST_SLACK = 1e-4
LEVEL_MOVED = 0.005  # a change in a free critical value that is large enough to move the best sizes
MOST_GROWTH = 30  # how many times the warm start's size is searched for a design that keeps a floor on power


class _Merit(NamedTuple):
    violation: float
    loss: float
    tie_break: float = 0.0


NO_DESIGN = _Merit(math.inf, math.inf)


def declines(search: Search) -> str | None:
    return OTHER_FAMILY if search.scorer.sees_data else why_no_grid(search.scorer)


def run(search: Search) -> None:
    with largest_size_assumed(search):
        _run(search)


def _run(search: Search) -> None:
    family, sizes = search.family, search.sizes
    assert isinstance(family, ZAdaptiveFamily)
    if family.given is not None:
        if not family.misses(family.given):
            search.offer_design(family.given)
        search.certificate = Certificate(sizes.high, proved=True)
        return
    first = min(sizes.high, max(search.up_to(), 2 * sizes.low, 2 * (family.settings.planned_n or 0)))
    first = sizes.high if sizes.bounded and sizes.high <= 2 * first else first
    search.certificate = Certificate(first)
    start = WarmStart(search, first)
    if search.scorer.sees_data:
        start.complete()
        return
    up_to: int | None = min(sizes.high, max(first, math.ceil(size_scan.MARGIN * start.n)))
    floored = family.settings.min_conditional_power is not None
    widenings = 0
    while up_to is not None:
        if widenings > size_scan.WIDENINGS and not sizes.bounded:
            raise size_scan.endless(search)
        search.certificate = Certificate(up_to)
        _RuleSearch(search, start, up_to).run()
        may_be_larger = (
            floored and not search.best_size and up_to < MOST_GROWTH * start.n and not search.task.may_truncate
        )
        up_to = search.widen(up_to, None if may_be_larger else search.best_size, 3)
        widenings += not may_be_larger
    if family.settings.choose_n2 == "overall":
        start.complete()


class _RuleSearch:
    """The designs of at most `up_to` patients."""

    def __init__(self, search: Search, start: WarmStart, up_to: int) -> None:
        self.search, self.start, family, trial = search, start, start.family, search.trial
        self.least, self.most = start.allocation.steps(search.sizes.low, up_to)
        planned, levels = family.settings.planned_n is not None, frozenset[int]()
        critical = start.critical
        if planned and trial.z_alpha is not None:  # the level of a planned test holds whatever the rules are
            critical = trial.z_alpha
            levels = frozenset(at for at, each in enumerate(search.constraints) if each.origin == "level")
        grid = start.grid(up_to, start.allocation.look(self.most))
        self.setup = AdaptiveSetup(family, start.allocation, grid, critical, search.clock)
        self.task = FixedSizeTask.of(search, levels)
        formulas = [each.quantity for at, each in enumerate(search.constraints) if at not in self.task.ignored]
        self.uses_n_max = any("n_max" in compile_formula(f).names for f in [search.criteria[0].formula, *formulas])
        # The dual covers one cap, one allocation and one planned test, and a floor under such a test cuts it sharply.
        floored = family.settings.min_conditional_power is not None
        test_varies = planned and (trial.alpha is None or floored)
        self.has_bound = not (self.uses_n_max or family.allocation.free or test_varies)

    def run(self) -> None:
        if self.setup.family.settings.choose_n2 == "conditional":
            self._offer_conditional()
        elif self.uses_n_max:
            self._search_caps()
        else:
            self._offer_within(self.most)

    def _offer(self, design: ZAdaptive, values: list[Numbers]) -> _Merit:
        search = self.search
        if not self.setup.family.misses(design):
            search.offer(values, np.array([design.n_max]), lambda _: design)
        return _Merit(float(search.violation(values)), *np.nan_to_num(search.losses(values)[:2], nan=np.inf).tolist())

    def _search_caps(self) -> None:
        """The largest size is not an expectation, so it has no multiplier. It is searched as a cap."""
        search, within = self.search, cache(self._offer_within)
        cap = min(self.most, self.setup.allocation.last_step(math.ceil(self.start.n)))
        stride = 1 if search.size_alone and search.archive.designs else max(1, cap // 16)
        # A floor on conditional power can need a far larger size than the warm start's.
        while not search.archive.designs and within(cap).violation and cap < self.most:
            cap, stride = min(self.most, 2 * cap), max(1, cap // 2)
        local_minimum(within, cap, self.least, self.most, stride)

    def _offer_within(self, cap: int) -> _Merit:
        """Offer the best table that ends by the step `cap`."""
        search, setup, best, slack = self.search, self.setup, NO_DESIGN, 0.0
        if search.size_alone and search.size_rules_out(setup.allocation.size(cap)):
            return NO_DESIGN
        for _ in range(MOST_TABLES):
            relaxed = Lagrangian(self.task, SizeGrid(setup, cap, search.steps.kinks), self.start, slack)
            if (dual := relaxed.solve()) is None:
                break
            options, fine = relaxed.refined(dual, self.least)
            if (table := tabulate(options, fine.weights, fine.policy, relaxed.forms.scale, self.least)) is None:
                break
            design, values = polish(self.task, table)
            best = min(best, found := self._offer(design, values))
            if self.has_bound and not slack:
                attained = min(self.start.loss, math.inf if best.violation else best.loss)
                search.certificate = replace(search.certificate, bound=relaxed.bound(dual, options, attained))
            if 0 < found.violation < NARROW_MISS:
                slack = 3 * max(slack, found.violation, LEAST_SLACK)
            elif design.critical_value is not None and abs(design.critical_value - setup.critical) > LEVEL_MOVED:
                setup = replace(setup, critical=design.critical_value)
            else:
                break
        return best

    def _offer_conditional(self) -> None:
        search, sizes = self.search, SizeGrid(self.setup, self.most, self.search.steps.kinks)

        @cache
        def merit(interim: int) -> _Merit:
            options = sizes.fine_options(interim, self.most)
            design = conditional_design(search, options) if options.usable else None
            found = NO_DESIGN if design is None else self._offer(design, search.scorer.score(design))
            search.clock.tick(f"n1 = {options.n1:,}")
            return found

        if scan := sizes.interims():
            interim = min([*scan[::3], scan[-1]], key=merit)
            local_minimum(merit, interim, sizes.first, sizes.last, max(1, interim // 4))
