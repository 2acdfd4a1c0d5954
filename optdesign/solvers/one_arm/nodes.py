"""The nodes of the Simon search, each a first stage with a range of sizes n.

A node is scored at the top of its range, which bounds the rest of it. If it survives, the rest is split.
"""

import sys
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.simon import Simon, SimonSettings
from optdesign.scoring.grid import NULL
from optdesign.solvers.one_arm.bayes_bound import LinearLoss
from optdesign.solvers.one_arm.payoffs import PayoffTable, SizeRanges
from optdesign.solvers.one_arm.probabilities import E1, N1, R1, InterimChances, RuleProbabilities
from optdesign.solvers.one_arm.thresholds import raise_thresholds, stricter_may_pay
from optdesign.solvers.search import Search

RANGE = 3  # the row of a node, after its first stage, that indexes its range of sizes
FEW_NODES = 2000  # nodes times true effects: below this, numpy's cost per call outweighs its cost per node
CHUNK = 50_000  # the same, at most, so that arrays stay in the cache
FEW_DIGITS = 1e-6  # a chance of failure below this is summed directly, and not taken from that of success
ROUNDING = 1e-11  # a bound summed in another order than the loss may differ from it by this share


def lowest(bounds: Numbers) -> float:
    """The least of some lower bounds, of which NaN bounds nothing."""
    return float(np.fmax(np.min(bounds, initial=np.inf), -np.inf))


class _Scored(NamedTuple):
    nodes: Array
    n: Array
    r: Array
    passes: Array


class NodeSearch:
    """Nodes are columns (n1, r1, e1, index of the range of sizes).

    They are picked by `take` and `compress`, which are faster than indexing, and keep each row in one piece.
    """

    def __init__(
        self, search: Search, chances: RuleProbabilities, tables: list[PayoffTable], linear: LinearLoss | None
    ) -> None:
        self.search, self.chances, self.tables, self.linear = search, chances, tables, linear
        chances.both_tails = any(table.cancels for table in tables)
        self.few = max(1, FEW_NODES // len(chances.rates))
        self.chunk = max(FEW_NODES, CHUNK // len(chances.rates))
        self.lowest_r, self.highest_r = search.settings(SimonSettings).r.within(0, chances.size)
        self.waiting: list[_Scored] = []  # designs whose stricter thresholds are still to be tried
        self.least_waiting, self.stricter_may_pay = np.inf, stricter_may_pay(search)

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
        nodes = nodes.compress(np.where(highs < lows, 0, analysed[highs])[which] > analysed[nodes[N1]], axis=1)
        if not nodes.size:
            return
        if nodes.shape[1] <= (self.chunk if self.search.archive.designs or widest == parts else self.few):
            self._bound(nodes, lows, highs)
            return
        # The best bounds go first, so that what they find rules out the rest.
        bounds = []
        for start in range(0, nodes.shape[1], self.chunk):
            self.search.clock.tick(self.progress)
            wanted, least = self._screen(nodes[:, start : start + self.chunk], lows, highs)
            bounds.append(np.where(wanted, np.fmin(np.fmax(least, -np.inf), sys.float_info.max), np.inf))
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
            if (survives := survives.copy()).any():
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
