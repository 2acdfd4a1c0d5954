"""Branch and bound over Simon designs, for any objective.

With a(n) analysed among n enrolled, and X1 and X the responses among a(n1) and a(n), a design stops for futility if
X1 <= r1, stops for efficacy if X1 > e1, and otherwise succeeds if X > r. The problem is

    minimise    loss(y)   over whole numbers with 0 <= r1 < e1 <= a(n1) < a(n) and r1 <= r < a(n)
    subject to  the constraints on y

where each term y[t] sums chance times payoff over the true rates and the four endings.

Sizes n are taken in rising blocks. A first stage is dropped for good once no larger size can make it win, so the list
of them often runs out, which proves the optimum with no cap on n.
"""

import numpy as np

from optdesign.arrays import Array, Workspace
from optdesign.designs.one_arm import response_rate
from optdesign.designs.simon import SimonFamily
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.one_arm import lagrangian
from optdesign.solvers.one_arm.bayes_bound import LinearLoss
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.one_arm.first_stages import first_stages
from optdesign.solvers.one_arm.nodes import NodeSearch, lowest
from optdesign.solvers.one_arm.payoffs import PayoffTable
from optdesign.solvers.one_arm.probabilities import N1, RuleProbabilities
from optdesign.solvers.one_arm.reach import FIRST_TABLE, largest_table, require_room
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes.size_scan import MARGIN
from optdesign.tolerances import SEARCH_TOLERANCE

REASON = "the variables are a few whole numbers, so every design in the range was scored or ruled out by a bound"
ALMOST_ALL = 0.8  # a table for this share of the range may as well cover it all


def declines(search: Search) -> str | None:
    return why_no_grid(search.scorer)


def run(search: Search) -> None:
    with np.errstate(all="ignore"):
        if not (lagrangian.suits(search) and lagrangian.settles(search)):
            _BlockSearch(search).run()


class _BlockSearch:
    def __init__(self, search: Search) -> None:
        assert isinstance(search.family, SimonFamily)
        self.search, self.family, self.limit = search, search.family, search.sizes.family_limit
        self.up_to = search.sizes.high if search.sizes.bounded and not search.scorer.integrated else search.up_to()
        self.firsts, self.workspace = np.empty((3, 0), np.intp), Workspace()
        self.next_n1, self.last_n1 = self.family.settings.n1.within(1, self.limit - 1)
        # A search for the least size wants the first size that works. Any other wants a good design early, to beat.
        self.by_size = search.scorer.programs[0].inputs == ("n_max",) and search.criteria[0].sign > 0
        self.wanted_up_to, self.up_to = self.up_to, largest_table(search, self.up_to)

    def run(self) -> None:
        search = self.search
        search.certificate = Certificate(self.up_to)
        if self.up_to < self.wanted_up_to:
            require_room(search, max(search.sizes.low, search.up_to() // MARGIN), self.up_to)
        self._make_tables(0, new_grid=True)
        low = self._first_open_size()
        if low <= self.up_to:
            self._tabulate(low)
        width = 3 + low // (50 if self.by_size else 3)
        done = 0  # first stages below this size have been tried on the current block
        if FIRST_TABLE < low <= self.up_to and not self.by_size:
            # Small first stages are few, and a design found among them rules out most large ones unlisted.
            self._renew_firsts(low, 2 * low // 3)
            self._search_block(self.firsts, low, min(self.up_to, low + width - 1))
            done = self.next_n1
        while True:
            high = min(self.up_to, low + width - 1)
            if not self._renew_firsts(low, high if low <= high else 0) or low > high:
                break
            self._search_block(self.firsts[:, self.firsts[N1] >= done] if done else self.firsts, low, high)
            low, width, done = high + 1, 2 * width, 0
        self.nodes.finish()
        exhausted = not self.firsts.size and self.next_n1 > self.last_n1
        if self.up_to < self.wanted_up_to and not exhausted:
            require_room(search, search.best_size, self.up_to)
        search.certificate = Certificate(self.limit if exhausted else self.up_to, proved=self.grid.exact)

    def _search_block(self, firsts: Array, low: int, high: int) -> None:
        if firsts.size:
            self._tabulate(high)
            bound = min(self.least, self.nodes.least_waiting)
            self.search.certificate = Certificate(self.up_to, bound=bound if self.grid.exact else None)
            self.nodes.search_block(firsts, low, high, self.by_size)

    def _tabulate(self, needed: int) -> None:
        if needed > self.nodes.chances.size:
            self.nodes.finish()
            del self.nodes  # frees the old tables before the new ones are made
            self._make_tables(needed, new_grid=bool(self.search.scorer.integrated))

    def _make_tables(self, needed: int, new_grid: bool) -> None:
        search, size = self.search, max(needed + FIRST_TABLE, 0 if self.by_size else needed * 3 // 2)
        size = self.up_to if size > ALMOST_ALL * self.up_to else size
        if new_grid:
            self.grid = grid_up_to(search, size)
            sizes = np.arange(self.limit + 2)
            sizes[0], sizes[-1] = 1, self.limit
            self.tables = [PayoffTable.of(self.grid, term, sizes) for term in range(len(self.grid.nodes))]
            self.linear = LinearLoss.of(search, self.grid, self.tables, len(sizes))
        level = None if search.level is None else search.level * (1 + SEARCH_TOLERANCE)
        analysed = search.trial.enrolment.analysed(np.arange(size + 1))
        rates = response_rate(search.trial, self.grid.truth)
        chances = RuleProbabilities(rates, analysed, level, self.family.efficacy_stop, self.workspace)
        self.nodes: NodeSearch = NodeSearch(search, chances, self.tables, self.linear)

    def _first_open_size(self) -> int:
        """No rule on n patients succeeds more often than the best randomised test of them all."""
        low = self.search.sizes.low
        while low <= self.up_to:
            if self.search.scorer.integrated:  # the grid of true effects grows with the tables
                self._tabulate(low)
            size = self.nodes.chances.size
            n = np.arange(low, (size if low <= size else min(self.up_to, 2 * low)) + 1)
            analysed = self.search.trial.enrolment.analysed(n)
            most = (
                self.nodes.chances.most_success[:, low:]
                if low <= size
                else self.nodes.chances.most_success_beyond(analysed)
            )
            ranges = [table.range_given_success(most) for table in self.tables]
            open_ = self.search.promising(ranges, (n, n))[0] & (analysed > self.nodes.lowest_r)
            if open_.any():
                return int(n[open_.argmax()])
            low = int(n[-1]) + 1
        return low

    def _renew_firsts(self, low: int, below: int) -> bool:
        """Hold the first stages with n1 `below` that may win at a size from `low` up. False if none can."""
        if low > self.limit:
            return False
        if self.by_size and self.search.archive.designs and self.search.size_rules_out(low):
            self.firsts, self.last_n1 = self.firsts[:, :0], 0
            return False
        self.least = np.inf  # a bound on the first loss of all those designs
        if self.next_n1 <= self.last_n1:
            end = min(below, self.last_n1 + 1)
            n1 = np.arange(self.next_n1, max(end, self.next_n1) + 1)
            ranges = [table.range_from(n1) for table in self.tables]
            wanted, least = self.search.promising(ranges, (np.maximum(low, n1 + 1), self.limit))
            self.least = lowest(np.ravel(least)[-1])
            wanted, self.next_n1 = np.broadcast_to(wanted, n1.shape), int(n1[-1])
            if not wanted[-1]:  # the ranges only narrow as n1 grows
                self.last_n1 = 0
            if len(n1 := n1[:-1][wanted[:-1]]):
                self._tabulate(int(n1[-1]) + 1)
                self.firsts = np.hstack([self.firsts, first_stages(self.family, self.nodes.chances, n1)])
        self.firsts, least = self.nodes.surviving(self.firsts, low, self.limit)
        self.least = min(self.least, least)
        return bool(self.firsts.size) or self.next_n1 <= self.last_n1
