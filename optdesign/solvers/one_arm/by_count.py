"""Single-stage and Simon designs, for formulas that see the responses.

A local search over the sizes finds a good design; then every pair of sizes is scored, if there are few enough.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.fixed import Fixed, FixedSettings
from optdesign.designs.simon import SimonFamily
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import depends_on_planned
from optdesign.scoring.count_table import by_count, by_threshold, is_exact
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.one_arm.size_pairs import SizePairs
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.solver import OTHER_FAMILY

REASON = "the variables are a few whole numbers, and the payoffs can be tabulated by the count of responses"
CHEAP = 100  # a cap up to this size is searched in full without a size scan
EVERY_PAIR_UP_TO = 200  # the work grows as the fourth power of the size
KEPT = 1_000  # tables


def declines(search: Search) -> str | None:
    return why_no_grid(search.scorer, by_count=True) if search.scorer.sees_data else OTHER_FAMILY


def run(search: Search, in_full: bool = True) -> None:
    up_to = search.up_to(CHEAP)
    search.certificate, tables = Certificate(up_to), _CountTables(search, up_to)
    offer: Callable[[int], None] = tables.offer_single_stage
    with np.errstate(all="ignore"):
        if isinstance(search.family, SimonFamily):
            pairs = SizePairs(tables, search, search.family)
            offer = pairs.offer_all
            pairs.search_locally(up_to)
            if up_to > EVERY_PAIR_UP_TO or not in_full:
                return
        for n in range(search.sizes.low, up_to + 1):
            if search.size_rules_out(n):
                up_to = search.sizes.family_limit
                break
            offer(n)
            search.clock.tick(f"n = {n:,} of {up_to:,}")
    search.certificate = Certificate(up_to, proved=is_exact(tables.grid))


class _CountTables:
    def __init__(self, search: Search, up_to: int) -> None:
        self.search, self.grid = search, grid_up_to(search, up_to)
        self.stops_depend_on_n = depends_on_planned(search.trial, search.scorer.needs)
        self._at = lru_cache(KEPT)(
            lambda size, number, n: by_count(self.grid, Exit(Look(size), number, size < n, planned=Look(n)))
        )

    def early(self, n1: int, n: int) -> Array:
        """Unless the timing ties a stop to the largest size, any size serves."""
        return self._at(n1, 1, n if self.stops_depend_on_n else n1 + 1)

    def late(self, n: int) -> Array:
        return self._at(n, 2, n)

    def offer_single_stage(self, n: int) -> None:
        search, terms = self.search, by_threshold(by_count(self.grid, Exit(Look(n), planned=Look(n))))
        low, high = search.settings(FixedSettings).r.within(0, terms.shape[1] - 2)
        r = np.arange(low, high + 1)
        sizes = np.full(len(r), n)
        values = search.scorer.combine(list(terms[:, r]), sizes)
        search.offer(values, sizes, lambda row: Fixed.on_responses(n, r[row]), [r])
