"""Branch and bound over Simon designs, for any objective.

With a(n) analysed among n enrolled, and X1 and X the responses among a(n1) and a(n), a design stops for futility if
X1 <= r1, stops for efficacy if X1 > e1, and otherwise succeeds if X > r. The problem is

    minimise    loss(y)   over whole numbers with 0 <= r1 < e1 <= a(n1) < a(n) and r1 <= r < a(n)
    subject to  the constraints on y

where each term y[t] sums chance times payoff over the true rates and the four endings.

Sizes n are taken in rising blocks. A first stage is dropped for good once no larger size can make it win, so the list
of them often runs out, which proves the optimum with no cap on n. The same bounds serve any objective:

1. Each term gets a range over a set of designs, from its payoff's extremes over their sizes. Interval arithmetic turns
   those into ranges for the loss and the constraints.
2. By the Neyman-Pearson lemma, no rule on at most n patients with a given first stage succeeds more often than the
   randomised test on all n. So one design bounds all the smaller ones.
3. A linear loss that gains from success at some effects and not at others is bounded by its Bayes rule.

It keeps tables for each true effect, so `lagrangian` goes first where a prior has many.
"""

from typing import NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers, Workspace, ranges
from optdesign.designs.one_arm import response_rate
from optdesign.designs.simon import Simon, SimonFamily, SimonSettings
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import outcome
from optdesign.scoring.forms import linear_form
from optdesign.scoring.grid import NULL, Grid, add_at_effects, why_no_grid
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX
from optdesign.solvers.one_arm import lagrangian
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.one_arm.payoffs import PayoffTable, SizeRanges
from optdesign.solvers.one_arm.probabilities import (
    E1,
    FIRST_TABLE,
    N1,
    R1,
    InterimChances,
    RuleProbabilities,
    largest_table,
    require_room,
)
from optdesign.solvers.one_arm.thresholds import candidates, raise_thresholds
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes.size_scan import MARGIN
from optdesign.tolerances import SEARCH_TOLERANCE

REASON = "the variables are a few whole numbers, so every design in the range was scored or ruled out by a bound"
ALMOST_ALL = 0.8  # a table for this share of the range may as well cover it all
RANGE = 3  # the row of a node, after its first stage, that indexes its range of sizes
FEW_NODES = 2000  # nodes times true effects: below this, numpy's cost per call outweighs its cost per node
CHUNK = 50_000  # the same, at most, so that arrays stay in the cache
FEW_DIGITS = 1e-6  # a chance of failure below this is summed directly, and not taken from that of success
ROUNDING = 1e-11  # a bound summed in another order than the loss may differ from it by this share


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
        to_the_cap = search.sizes.bounded and not search.scorer.integrated
        self.wanted_up_to = search.sizes.high if to_the_cap else search.up_to()
        self.up_to = largest_table(search, self.wanted_up_to)
        self.firsts, self.workspace = np.empty((3, 0), np.intp), Workspace()
        self.next_n1, self.last_n1 = self.family.settings.n1.within(1, self.limit - 1)
        # A search for the least size wants the first size that works. Any other wants a good design early, to beat.
        self.by_size = search.scorer.programs[0].inputs == ("n_max",) and search.criteria[0].sign > 0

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
            if low > high:
                self._renew_firsts(low, 0)  # if none is left, the proof holds for all larger sizes too
                break
            if not self._renew_firsts(low, high):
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
            chances = self.nodes.chances
            is_tabulated = low <= chances.size
            high = chances.size if is_tabulated else min(self.up_to, 2 * low)
            n = np.arange(low, high + 1)
            analysed = self.search.trial.enrolment.analysed(n)
            most = chances.most_success[:, low:] if is_tabulated else chances.most_success_beyond(analysed)
            ranges = [table.range_given_success(most) for table in self.tables]
            open_ = self.search.promising(ranges, (n, n))[0] & (analysed > self.nodes.lowest_r)
            if open_.any():
                return int(n[open_.argmax()])
            low = high + 1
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
                self.firsts = np.hstack([self.firsts, _first_stages(self.family, self.nodes.chances, n1)])
        self.firsts, least = self.nodes.surviving(self.firsts, low, self.limit)
        self.least = min(self.least, least)
        return bool(self.firsts.size) or self.next_n1 <= self.last_n1


def lowest(bounds: Numbers) -> float:
    """The least of some lower bounds, of which NaN bounds nothing."""
    return float(np.fmax(np.min(bounds, initial=np.inf), -np.inf))


class _Scored(NamedTuple):
    nodes: Array
    n: Array
    r: Array
    passes: Array


class NodeSearch:
    """A node is a first stage with a range of sizes n. Its score at the top bounds the rest, which is then split.

    Nodes are columns (n1, r1, e1, index of the range of sizes).
    They are picked by `take` and `compress`, which are faster than indexing, and keep each row in one piece.
    """

    def __init__(
        self, search: Search, chances: RuleProbabilities, tables: list[PayoffTable], linear: "LinearLoss | None"
    ) -> None:
        self.search, self.chances, self.tables, self.linear = search, chances, tables, linear
        chances.both_tails = any(table.cancels for table in tables)
        self.few = max(1, FEW_NODES // len(chances.rates))
        self.chunk = max(FEW_NODES, CHUNK // len(chances.rates))
        self.lowest_r, self.highest_r = search.settings(SimonSettings).r.within(0, chances.size)
        self.waiting: list[_Scored] = []  # designs whose stricter thresholds are still to be tried
        self.least_waiting, self.stricter_may_pay = np.inf, _stricter_may_pay(search)

    def surviving(self, firsts: Array, low: int, high: int) -> tuple[Array, float]:
        """The first stages that may be kept with some size in a range, and a bound on their first loss."""
        kept, least = [firsts[:, :0]], np.inf
        span = SizeRanges(np.array([low]), np.array([high]), np.zeros(1, np.intp))
        for start in range(0, firsts.shape[1], self.chunk):
            piece = firsts[:, start : start + self.chunk]
            interim = self.chances.interim(piece)
            wanted, loss = self._promising(interim, span, None, interim.going_on)
            kept.append(piece.compress(wanted, axis=1))
            least = min(least, lowest(loss[wanted] if np.shape(loss) == wanted.shape else loss))
        return np.hstack(kept), least

    def search_block(self, firsts: Array, low: int, high: int, by_size: bool) -> None:
        self.progress = f"n = {low:,} to {high:,}"
        nodes = np.vstack([firsts, np.zeros(firsts.shape[1], np.intp)])
        step = max(1, 2 * self.few // nodes.shape[1]) if by_size else high - low + 1
        for start in range(low, high + 1, step):
            if start > low and self.search.size_rules_out(start):
                break
            self._branch(nodes, np.array([start]), np.array([min(high, start + step - 1)]), step if by_size else 1)

    def finish(self) -> None:
        """Try the stricter thresholds of the designs that are waiting."""
        if not self.waiting:
            return
        firsts, n, r, passes = (np.concatenate(each, axis=-1) for each in zip(*self.waiting, strict=True))
        self.waiting, sizes = [], self.chances.sizes
        if self.linear is not None:
            distinct, firsts[RANGE] = np.unique(n, return_inverse=True)
            keep = self._bayes_bound(firsts, distinct, distinct, r)[0]
            firsts, n, r, passes = (each[..., keep] for each in (firsts, n, r, passes))

        def promising(rows: Array, r: Array, least: Array, most: Array) -> Array:
            interim = self.chances.with_least_fails(self.chances.interim(firsts[:, rows]), n[rows], r)
            return self._promising(interim, SizeRanges(sizes, sizes, n[rows]), least, most)[0]

        def score(rows: Array, r: Array) -> Array:
            self.search.clock.tick(self.progress)
            return self._score(firsts[:, rows], self.chances.interim(firsts[:, rows]), n[rows], r)

        raise_thresholds(r, passes, np.minimum(self.chances.analysed[n] - 1, self.highest_r), score, promising)
        self.least_waiting = np.inf

    def _branch(self, nodes: Array, lows: Array, highs: Array, fewest_parts: int) -> None:
        """Split each node's range of sizes into parts, and bound the parts."""
        widths = np.maximum(0, highs - lows + 1)
        widest = int(widths[nodes[RANGE]].max(initial=0))
        if not widest:
            return
        parts = min(widest, max(fewest_parts, self.few // nodes.shape[1]))
        edges = lows + widths * np.arange(parts + 1)[:, None] // parts
        which = (nodes[RANGE] + len(lows) * np.arange(parts)[:, None]).ravel()
        lows, highs = edges[:-1].ravel(), edges[1:].ravel() - 1
        nodes = np.tile(nodes, parts)
        nodes[RANGE] = which
        analysed = self.chances.analysed  # the second stage must analyse someone
        most_analysed = np.where(highs < lows, 0, analysed[highs])
        nodes = nodes.compress(most_analysed[which] > analysed[nodes[N1]], axis=1)
        if not nodes.size:
            return
        # With no design to beat, few nodes are bounded at once, unless each has a single size.
        at_once = self.chunk if self.search.archive.designs or widest == parts else self.few
        if nodes.shape[1] <= at_once:
            self._bound(nodes, lows, highs)
            return
        # The best bounds go first, so that what they find rules out the rest.
        bounds = []
        for start in range(0, nodes.shape[1], self.chunk):
            self.search.clock.tick(self.progress)
            wanted, least = self._screen(nodes[:, start : start + self.chunk], lows, highs)
            least = np.nan_to_num(least, nan=-np.inf, neginf=-np.inf)  # so that +inf marks only the nodes ruled out
            bounds.append(np.where(wanted, least, np.inf))
        least = np.concatenate(bounds)
        order = least.argsort(kind="stable")[: np.count_nonzero(least < np.inf)]
        while len(order):
            count = self.chunk if self.search.archive.designs else max(self.few, min(self.chunk, len(order) // 8))
            self._bound(nodes.take(np.sort(order[:count]), axis=1), lows, highs)
            order = order[count:]
            order = order[np.broadcast_to(self.search.archive.wants([least[order]]), order.shape)]

    def _screen(self, nodes: Array, lows: Array, highs: Array) -> tuple[Array, Numbers]:
        """Which nodes pass the bounds that need no search for r, and their least first loss."""
        if self.linear is None:
            return self._single_stage_bound(nodes, lows, highs)
        if self.linear.limit is not None:
            survives, first_loss = self._single_stage_bound(nodes, lows, highs)
            survives = survives.copy()  # it may be a read-only view
            if survives.any():
                survives[survives] = self._bayes_bound(nodes[:, survives], lows, highs, None)[0]
            return survives, first_loss
        wanted, least = self._bayes_bound(nodes, lows, highs, None)
        if wanted.any():
            wanted[wanted] = self._single_stage_bound(nodes[:, wanted], lows, highs)[0]
        return wanted, least

    def _bayes_bound(self, nodes: Array, lows: Array, highs: Array, smallest: Array | None) -> tuple[Array, Array]:
        """Score each node at its best threshold, or at `smallest` if the level forces a higher one."""
        assert self.linear is not None
        chances, interim = self.chances, self.chances.interim(nodes)
        used, which = np.unique(nodes[RANGE], return_inverse=True)
        spans = SizeRanges(lows[used], highs[used], which)
        rule, n = self.linear.rule(chances, spans.low, spans.high), spans.high[which]
        r = rule.r[which] if smallest is None else np.maximum(rule.r[which], smallest)
        passes = chances.passes(nodes, n, r)
        least = self.linear.lower_bound(interim, spans, passes)
        if smallest is not None:
            # Lagrange: a rule might also spend what is left of the level, at the price of the next total down.
            spent = passes[NULL] if interim.efficacy is None else passes[NULL] + interim.efficacy[NULL]
            least -= rule.price[which, r] * ((1.0 if chances.level is None else chances.level) - spent)
        least[~rule.valid[which]] = -np.inf
        safe, limit = least - ROUNDING * np.abs(least), self.linear.limit
        wanted = np.full(n.shape, self.search.archive.wants([safe]) if limit is None else ~(safe > limit))
        if smallest is None and wanted.any():
            nodes = nodes[:, wanted]
            self._offer(nodes, chances.interim(nodes), n[wanted], np.maximum(r[wanted], nodes[R1]), passes[:, wanted])
        return wanted, least

    def _single_stage_bound(self, nodes: Array, lows: Array, highs: Array) -> tuple[Array, Numbers]:
        """No two-stage rule succeeds more often than the best randomised single-stage test of its size."""
        interim = self.chances.with_least_fails(self.chances.interim(nodes), highs[nodes[RANGE]])
        most = self.chances.most_success.take(highs[nodes[RANGE]], axis=1)
        if interim.efficacy is not None:
            most -= interim.efficacy
        return self._promising(interim, SizeRanges(lows, highs, nodes[RANGE]), None, np.minimum(interim.going_on, most))

    def _bound(self, nodes: Array, lows: Array, highs: Array) -> None:
        """Score each node at the top of its range, and branch on the sizes below where the bound allows."""
        self.search.clock.tick(self.progress)
        nodes = nodes.compress(self._screen(nodes, lows, highs)[0], axis=1)
        if not nodes.size:
            return
        chances, interim, n = self.chances, self.chances.interim(nodes), highs[nodes[RANGE]]
        r = chances.smallest_r(nodes, interim, n)
        if self.lowest_r:
            r = np.maximum(r, self.lowest_r)
        passes = self._score(nodes, interim, n, r)
        if not self.stricter_may_pay and (n <= lows[nodes[RANGE]]).all():
            return
        spent = 0.0 if interim.efficacy is None else interim.efficacy[NULL]
        most = np.fmin(interim.going_on, chances.most_passes(chances.analysed[n], r, passes, spent))
        wanted, least = self._promising(interim, SizeRanges(lows, highs, nodes[RANGE]), None, most)
        keep = wanted.nonzero()[0]
        if self.linear is not None and chances.level is not None and len(keep):
            keep = keep[self._bayes_bound(nodes[:, keep], lows, highs, r[keep])[0]]
        if not len(keep):
            return
        nodes = nodes.take(keep, axis=1)
        if self.stricter_may_pay:
            self.least_waiting = min(self.least_waiting, lowest(least))
            self.waiting.append(_Scored(nodes, n[keep], r[keep], passes[:, keep]))
            if sum(len(each.n) for each in self.waiting) > self.chunk:
                self.finish()
        self._branch(nodes, lows, highs - 1, 2)

    def _score(self, firsts: Array, interim: InterimChances, n: Array, r: Array) -> Array:
        """Offer these designs, and return their chances of passing r."""
        # With r = r1, every trial that goes on passes.
        passes = interim.going_on if np.array_equal(r, firsts[R1]) else self.chances.passes(firsts, n, r)
        self._offer(firsts, interim, n, r, passes)
        return passes

    def _offer(self, firsts: Array, interim: InterimChances, n: Array, r: Array, passes: Array) -> None:
        fails = None
        if self.chances.both_tails:
            fails = interim.going_on - passes
            if len(rows := np.flatnonzero((fails + interim.futility < FEW_DIGITS).any(axis=0))):
                fails[:, rows] = self.chances.fails(firsts[:, rows], n[rows], r[rows])
        values = self.search.scorer.combine([table.value(interim, n, passes, fails) for table in self.tables], n)
        analysed = self.chances.analysed

        def make(row: int) -> Simon:
            n1, r1, e1 = firsts[:RANGE, row].tolist()
            return Simon(r1, n1, int(r[row]), int(n[row]), e1 if e1 < analysed[n1] else None)

        # A size of 0 is outside every size range, which turns away a threshold that the spec does not allow.
        sizes = np.where((r < analysed[n]) & (r >= self.lowest_r) & (r <= self.highest_r), n, 0)
        self.search.offer(values, sizes, make, [r, firsts[N1], firsts[R1], -firsts[E1]])

    def _promising(
        self, interim: InterimChances, spans: SizeRanges, least: Array | None, most: Array
    ) -> tuple[Array, Numbers]:
        ranges = [table.range(interim, spans, least, most) for table in self.tables]
        wanted, loss = self.search.promising(ranges, (spans.low[spans.which], spans.high[spans.which]))
        shape = interim.n1.shape
        return (wanted if np.shape(wanted) == shape else np.broadcast_to(wanted, shape)), loss


def _first_stages(family: SimonFamily, chances: RuleProbabilities, n1: Array) -> Array:
    """Columns (n1, r1, e1), with r1 changing fastest. An e1 of all those analysed stands for no stop for efficacy.

    Bounds that no trial would ever cross all give the same figures, so only the most extreme of them is listed.
    """
    settings, analysed = family.settings, chances.analysed[n1]
    e1 = analysed
    if family.efficacy_stop:
        last = analysed if settings.e1.high == np.inf else np.minimum(analysed - 1, settings.e1.high)
        # A stop for efficacy must by itself keep the level.
        first = np.maximum(max(1, settings.e1.low), 0 if chances.level is None else chances.critical[n1])
        first = np.minimum(first, analysed) if settings.e1.low == -np.inf else first
        rows, e1 = ranges(first, np.minimum(last, np.maximum(first, chances.most[n1])))
        n1, e1 = n1[rows], np.where(e1 >= chances.most[n1[rows]], last[rows], e1)
    lowest = max(0, settings.r1.low)
    highest = np.minimum(e1 - 1, min(settings.r1.high, settings.r.high, chances.size))
    start = np.maximum(lowest, np.minimum(highest, chances.fewest[n1] - 1))
    rows, r1 = ranges(start, highest)
    return np.array([n1[rows], np.where(r1 < chances.fewest[n1[rows]], lowest, r1), e1[rows]])


def _stricter_may_pay(search: Search) -> bool:
    """False if success counts only in the level and in floors on its chance. The smallest r is then never worse."""
    terms = {term.key: term for term in search.scorer.terms if term.uses_success}
    programs, count = search.scorer.programs, len(search.criteria)
    if any(key in terms for program in programs[:count] for key in program.inputs):
        return True
    for constraint, program in zip(search.constraints, programs[count:], strict=True):
        for term in (terms[key] for key in program.inputs if key in terms):
            is_level = isinstance(term.key, str) and constraint.is_upper and not constraint.strict
            is_floor = not constraint.is_upper and term.payoff == outcome.success
            if program.steps or not (is_level or is_floor):
                return True
    return False


class BayesRule(NamedTuple):
    """For each range of n, if `valid`: success pays above the total `r`, at `price` per unit of type I error."""

    r: Array
    valid: Array
    price: Array  # indexed [range, total]


class LinearLoss:
    """A search's first loss, or else a constrained quantity that must stay under `limit`, as one term.

    It gains from success at some true effects and loses at others. Bounding each effect alone would assume that a trial
    succeeds exactly when it should. But success can depend only on the total count, and the best that any rule can do
    is to accept the totals at which success pays on average.
    """

    def __init__(self, table: PayoffTable, per_size: float, constant: float, limit: float | None) -> None:
        self.table, self.per_size, self.constant, self.limit = table, per_size, constant, limit

    @classmethod
    def of(cls, search: Search, grid: Grid, tables: list[PayoffTable], length: int) -> "LinearLoss | None":
        """None unless one of them is linear, and gains from success at some effects but not at others."""
        for formula, sign, limit in candidates(search):
            if (found := cls._merged(search, grid, tables, length, formula, sign)) is not None:
                return cls(*found, limit)
        return None

    @staticmethod
    def _merged(
        search: Search, grid: Grid, tables: list[PayoffTable], length: int, formula: sympy.Expr, sign: int
    ) -> tuple[PayoffTable, float, float] | None:
        inputs = compile_formula(formula).inputs
        used = [table for term, table in zip(search.scorer.terms, tables, strict=True) if term.key in inputs]
        if sum(len(table.effects) for table in used if table.gain is not None) < 2:
            return None
        if (form := linear_form(search.scorer, formula)) is None:
            return None
        late, early = np.zeros((2, 2, len(grid.truth), length))
        stops = []
        for term, table, weight in zip(search.scorer.terms, tables, sign * form, strict=False):
            if weight and isinstance(term.key, str) and search.trial.sides == 2:
                return None  # a two-sided alpha is capped at 1, which is not linear
            if weight:
                stops += [(weight * own, stop) for own, stop in table.stops_by_n]
                for total, part in ((late, table.late), (early, table.early)):
                    add_at_effects(total, table.effects, weight * part)
        gain = late[1] - late[0]
        if not ((gain > 0).any(axis=0) & (gain < 0).any(axis=0)).any():
            return None
        return PayoffTable(np.arange(len(grid.truth)), late, early, stops), sign * form[N_MAX], sign * form[CONSTANT]

    def rule(self, chances: RuleProbabilities, lows: Array, highs: Array) -> BayesRule:
        """A smaller trial is a larger one that ignores some patients, so each range is judged at its top."""
        assert self.table.gain is not None
        gain = self.table.over(self.table.gain, SizeRanges(lows, highs, np.arange(len(lows))), np.fmin)
        by_total = [chances.totals(n) for n in highs.tolist()]
        loss = np.array([gain[:, span] @ each for span, each in enumerate(by_total)])
        totals = np.arange(loss.shape[1])
        r = np.where(loss > 0, totals, 0).max(axis=1)
        above = totals > r[:, None]
        price = np.where(above, -loss / np.array([each[NULL] for each in by_total]), 0.0)
        # "More than r" is the best rule only if no lower total pays, and higher totals pay more and more.
        faults = np.isnan(loss) | ((loss < 0) & ~above)
        faults[:, 1:] |= price[:, 1:] < price[:, :-1]
        return BayesRule(r, ~faults.any(axis=1), price)

    def lower_bound(self, interim: InterimChances, spans: SizeRanges, passes: Array) -> Array:
        """A lower bound on the loss: each payoff takes its best value in the range."""
        sizes = (spans.low if self.per_size > 0 else spans.high)[spans.which]
        return self.table.least(interim, spans, passes) + self.per_size * sizes + self.constant
