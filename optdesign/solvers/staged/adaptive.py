"""Adaptive designs on a z: the best second stage at each interim z, for multipliers that price the constraints."""

import math
from dataclasses import replace

import numpy as np

from optdesign.arrays import Numbers
from optdesign.designs.adaptive_z import ZAdaptive, ZAdaptiveFamily
from optdesign.formula.program import compile_formula
from optdesign.scoring.grid import Grid
from optdesign.solvers import pilot
from optdesign.solvers.search import Claim, Search
from optdesign.solvers.staged.conditional import conditional_design
from optdesign.solvers.staged.lagrangian import Lagrangian
from optdesign.solvers.staged.menu import Setup
from optdesign.solvers.staged.seed import Seed
from optdesign.solvers.staged.sizes import Sizes, climb
from optdesign.solvers.staged.steering import Steering, is_size_alone, sized_constraints
from optdesign.solvers.staged.table import draft, tightened

REASON = "the best second stage can be chosen for each interim z on its own, at a price for each constraint"
Key = tuple[float, ...]  # the violation, then each loss
NOTHING: Key = (math.inf,)


def run(search: Search) -> None:
    family, window = search.family, search.window
    assert isinstance(family, ZAdaptiveFamily)
    if family.given is not None:
        search.offer_design(family.given)
        search.claim = Claim(window.high, proved=True)
        return
    top = min(window.high, max(search.reach, 2 * window.low, 2 * (family.settings.planned_n or 0)))
    top = window.high if window.capped and window.high <= 2 * top else top
    search.claim = Claim(top)
    seed = Seed(search, top)
    top = min(window.high, max(top, math.ceil(pilot.MARGIN * seed.n)))
    search.claim = Claim(top)
    rules = _Rules(search, seed, top)
    cap = seed.allocation.last_step(top)
    if family.settings.choose_n2 == "conditional":
        rules.conditional(cap)
    elif rules.weighs_size:
        start = min(cap, seed.allocation.last_step(math.ceil(seed.n)))
        stride = 1 if is_size_alone(search) and search.keeper.designs else max(1, start // 16)
        climb(rules.within, start, seed.allocation.steps(window.low, top)[0], cap, stride)
    else:
        rules.within(cap)


class _Rules:
    def __init__(self, search: Search, seed: Seed, top: int) -> None:
        self.search, self.seed, family, trial = search, seed, seed.family, search.trial
        critical = trial.z_alpha if family.settings.planned_n and trial.alpha is not None else seed.critical
        # The effects are spaced for all but the largest sizes, which few trials reach.
        typical = round(seed.n1 / 3), round(min(top, max(2 * seed.n, top / 2)))
        first, last = (seed.allocation.at(max(1, seed.allocation.last_step(n))) for n in typical)
        grid = Grid(search.scorer, trial.landmarks(first, last, (critical, critical)))
        self.setup = Setup(family, seed.allocation, grid, critical)
        criterion = int(is_size_alone(search) and len(search.criteria) > 1)
        self.steering = Steering(search, criterion, sized_constraints(search))
        # The level of a planned test holds whatever the rules are.
        if self.setup.planned and trial.alpha is not None:
            levels = {at for at, each in enumerate(search.constraints) if each.origin == "level"}
            self.steering = replace(self.steering, settled=self.steering.settled | levels)
        steered = [each.quantity for at, each in enumerate(search.constraints) if at not in self.steering.settled]
        self.weighs_size = any("n_max" in compile_formula(f).names for f in [search.criteria[0].formula, *steered])

    def offer(self, design: ZAdaptive, values: list[Numbers]) -> Key:
        search = self.search
        if not self.setup.family.misses(design):
            search.offer(values, np.array([design.n_max]), lambda _: design)
        return tuple(np.nan_to_num([search.violation(values), *search.losses(values)], nan=np.inf).tolist())

    def within(self, cap: int) -> Key:
        """Offer the best table that ends by the step `cap`."""
        search, setup, family, key = self.search, self.setup, self.setup.family, NOTHING
        if is_size_alone(search) and search.size_rules_out(setup.allocation.size(cap)):
            return NOTHING
        # A free level of a planned test moves in the last descent, and the sizes are then chosen again.
        free_level = setup.planned and search.trial.alpha is None
        floored = setup.planned and family.settings.min_conditional_power is not None
        for _ in range(4 if free_level else 1):
            relaxed = Lagrangian(self.steering, Sizes(setup, cap), self.seed)
            if (best := relaxed.solve()) is None:
                break
            menu, fine = relaxed.refined(best)
            if (table := draft(menu, fine.weights, fine.policy, relaxed.forms.scale)) is None:
                break
            design, values = tightened(self.steering, table)
            key = min(key, self.offer(design, values))
            if not (self.weighs_size or free_level or floored or family.allocation.free):
                reached = min(self.seed.loss, key[1] if key[0] == 0 else math.inf)
                search.claim = replace(search.claim, bound=relaxed.bound(best, menu, reached))
            if design.critical_value is None or abs(design.critical_value - setup.critical) < 0.005:
                break
            setup = replace(setup, critical=design.critical_value)
        return key

    def conditional(self, cap: int) -> None:
        search, sizes = self.search, Sizes(self.setup, cap)

        def key(interim: int) -> Key:
            menu = sizes.fine_menu(interim, cap)
            design = conditional_design(search, menu) if menu.usable else None
            found = NOTHING if design is None else self.offer(design, search.scorer.score(design))
            search.clock.tick(f"n1 = {menu.n1:,}")
            return found

        if scan := sizes.interims():
            start = min([*scan[::3], scan[-1]], key=key)
            climb(key, start, sizes.first, sizes.last, max(1, start // 4))
