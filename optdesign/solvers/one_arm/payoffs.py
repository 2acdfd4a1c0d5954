"""The payoff table of a term, its value for a rule on counts, and its bounds over many such rules.

A trial stops for futility or efficacy at n1, or goes on to n and there passes r or not. At each true effect a term is

    P(futility) at_futility(n1) + P(efficacy) at_efficacy(n1) + P(going on) at_failure(n) + P(passes) gain(n)

Chances are indexed [effect, design], and payoffs [effect, size].
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.formula.intervals import Interval
from optdesign.formula.program import names_in
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import depends_on_planned
from optdesign.scoring.grid import Grid
from optdesign.scoring.payoff_ranges import payoff_range
from optdesign.solvers.one_arm.exits import at_interim, at_second_look
from optdesign.solvers.one_arm.probabilities import InterimChances

ROUNDING = 1e-12  # of a chance near 1 in the tables
CANCELS = 1e-6  # a term that can be this small a share of its payoff at failure needs both tails


class SizeRanges(NamedTuple):
    """Ranges of sizes, with both ends included, and the one that each design lies in."""

    low: Array
    high: Array
    which: Array


class StopByLargestSize:
    """A term's payoff at an early stop, where the timing makes it depend on n too. It moves one way with n."""

    def __init__(self, grid: Grid, term: int) -> None:
        self.grid, self.term = grid, term

    def payoffs(self, n1: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Its least and most for n from `low` to `high`, indexed [success, effect, design]."""
        grid, term = self.grid, self.term
        exits = [Exit(Look(n1), 1, True, planned=Look(np.maximum(n, n1))) for n in (low, high)]
        if low is high:
            return (exact := grid.payoffs(term, exits[0])), exact
        assumptions, payoff = grid.scorer.assumptions, grid.scorer.terms[term].payoff
        corners = [grid.inputs(term, each) for each in exits]
        least, most = payoff_range(assumptions, payoff, corners)
        return grid.weighted(term, least * np.ones(len(n1))), grid.weighted(term, most * np.ones(len(n1)))

    def range(self, interim: InterimChances, spans: SizeRanges) -> Interval:
        """What the stops add to the term."""
        pairs, each = np.unique(interim.n1 * len(spans.low) + spans.which, return_inverse=True)
        n1, which = np.divmod(pairs, len(spans.low))
        low = spans.low[which]
        ends = self.payoffs(n1, low, low if spans.low is spans.high else spans.high[which])
        nodes, stops = self.grid.nodes[self.term], (interim.futility, interim.efficacy)
        least, most = (
            sum((chances[nodes] * end[at][:, each]).sum(0) for at, chances in enumerate(stops) if chances is not None)
            for end in ends
        )
        return least, most


class PayoffTable:
    """One term, tabulated by size. A table that is 0 throughout is None, which saves most of the arithmetic."""

    def __init__(
        self, effects: Array, late: Array, early: Array, stops_by_n: Sequence[tuple[float, StopByLargestSize]] = ()
    ) -> None:
        """`late` and `early` are indexed [success, effect, size], with one size if the payoff does not depend on it.

        `stops_by_n` are the payoffs at a stop that depend on n too. Each, times its weight, adds to `early`.
        """
        self.stops_by_n = stops_by_n
        self.late, self.early, self.effects = late, early, effects
        self.constant = late.shape[-1] == 1
        # A lone effect is indexed by a number, so that its arrays need no sum.
        self.index: Array | int = int(effects[0]) if len(effects) == 1 else effects
        tables = [table[0] if len(effects) == 1 else table for table in (*early, late[0], late[1] - late[0])]
        self.at_futility, self.at_efficacy, self.at_failure, self.gain = (
            table if table.any() else None for table in tables
        )
        self._by_result = late[:, 0] if len(effects) == 1 else late
        # Power and the type I error are in most searches, and need no arithmetic at all.
        self.is_chance = late.size == 2 and late is early and late.ravel().tolist() == [0, 1]
        # Where success all but cancels the payoff at failure, as in a risk, what is left may be below the rounding.
        self.cancels = self.at_failure is not None and self.gain is not None and all_but_cancels(late)

    @classmethod
    def of(cls, grid: Grid, term: int, sizes: Array, staged: bool = True) -> "PayoffTable":
        sizes = sizes if grid.varies_with_size(term) else sizes[:1]
        late = grid.payoffs(term, at_second_look(sizes) if staged else Exit(Look(sizes)))
        if staged and depends_on_planned(grid.scorer.assumptions.trial, names_in(grid.scorer.terms[term].payoff)):
            return cls(grid.nodes[term], late, np.zeros_like(late), [(1.0, StopByLargestSize(grid, term))])
        early = grid.payoffs(term, at_interim(sizes)) if staged and grid.varies_with_stop(term) else late
        return cls(grid.nodes[term], late, early)

    def value(self, interim: InterimChances, n: Array, passes: Array, fails: Array | None = None) -> Numbers:
        """`fails` is the chance of going on and not passing, where it is known to more digits than the rest give."""
        if self.cancels and fails is not None:
            failure, success = self._by_result
            at_the_end = self._at(fails, failure, n), self._at(passes, success, n)
        else:
            at_the_end = self._at(interim.going_on, self.at_failure, n), self._at(passes, self.gain, n)
        value = self._sum(self._stopped(interim), *at_the_end)
        if not self.stops_by_n:
            return value
        sizes = np.arange(n.max(initial=0) + 1)
        return value + self._range_of_stops(interim, SizeRanges(sizes, sizes, n))[0]

    def range(
        self, interim: InterimChances, spans: SizeRanges, least_passes: Array | None, most_passes: Array
    ) -> Interval:
        """Bounds the term of each design with this interim look, a size in its range, and `passes` between the two."""
        if self.is_chance:
            least = np.float64(0) if least_passes is None else least_passes[self.index]
            if interim.efficacy is None:
                return least, most_passes[self.index]
            return least + interim.efficacy[self.index], most_passes[self.index] + interim.efficacy[self.index]
        stopped, ends = self._stopped(interim), []
        for extreme in (np.fmin, np.fmax):
            failed = gained = None
            if self.at_failure is not None:
                failed = interim.going_on[self.index] * self.over(self.at_failure, spans, extreme)
            if self.gain is not None:
                gain = self.over(self.gain, spans, extreme)
                gained = gain * most_passes[self.index]
                other = 0.0 if least_passes is None else gain * least_passes[self.index]
                gained = np.minimum(gained, other) if extreme is np.fmin else np.maximum(gained, other)
            ends.append(self._sum(stopped, failed, gained))
        if self.cancels:
            ends = list(self._widened(ends[0], ends[1], interim, spans))
        if self.stops_by_n:
            ends = [end + more for end, more in zip(ends, self._range_of_stops(interim, spans), strict=True)]
        return ends[0], ends[1]

    def _widened(self, low: Numbers, high: Numbers, interim: InterimChances, spans: SizeRanges) -> Interval:
        """A range that allows for rounding, and is no wider than the payoffs themselves allow."""
        stopped, ends = self._stopped(interim), []
        going_on = interim.going_on[self.index]
        for extreme in (np.fmin, np.fmax):
            failure, success = (self.over(each, spans, extreme) for each in self._by_result)
            margin = ROUNDING * self._sum(np.abs(failure))
            surest = extreme(failure, success)
            limit = self._sum(stopped, going_on * surest)
            if interim.least_fails is not None:
                limit = limit + self._sum(interim.least_fails[self.index] * (failure - surest))
            ends.append(np.fmax(low - margin, limit) if extreme is np.fmin else np.fmin(high + margin, limit))
        return ends[0], ends[1]

    def least(self, interim: InterimChances, spans: SizeRanges, passes: Array) -> Numbers:
        """The low end of `range` where `passes` is known."""
        parts = [
            None if table is None else chances[self.index] * self.over(table, spans, np.fmin)
            for chances, table in ((interim.going_on, self.at_failure), (passes, self.gain))
        ]
        least = self._sum(self._stopped(interim), *parts)
        if self.cancels:
            least = self._widened(least, least, interim, spans)[0]
        return least + self._range_of_stops(interim, spans)[0] if self.stops_by_n else least

    def _range_of_stops(self, interim: InterimChances, spans: SizeRanges) -> Interval:
        ends = [np.sort(weight * np.array(stop.range(interim, spans)), axis=0) for weight, stop in self.stops_by_n]
        least, most = np.sum(ends, axis=0)
        return least, most

    @cached_property
    def _stop_extremes(self) -> tuple[Array, Array]:
        """Of a term's own table, for a stop at each size and any n."""
        sizes = np.maximum(1, np.arange(self.late.shape[-1]))
        return self.stops_by_n[0][1].payoffs(sizes, sizes, np.full_like(sizes, sizes[-1]))

    def range_given_success(self, most: Array) -> Interval:
        """Bounds the term of any design at all whose chance of success is at most `most`."""
        if self.is_chance:
            return np.float64(0), most[self.index]
        low, high = (extreme.reduce(self._either(extreme), axis=-1, keepdims=True) for extreme in (np.fmin, np.fmax))
        most = most[self.effects] * (1 + ROUNDING if self.cancels else 1)
        return (
            (low[0] + most * np.minimum(0, low[1] - low[0])).sum(0),
            (high[0] + most * np.maximum(0, high[1] - high[0])).sum(0),
        )

    def range_from(self, n1: Array) -> Interval:
        """Bounds the term of any design that enrols at least `n1`, which is a run of consecutive sizes."""
        if self.is_chance:
            return np.float64(0), np.float64(1)
        ends = []
        for extreme in (np.fmin, np.fmax):
            table = self._either(extreme)
            if not self.constant:
                # Sizes past the last n1 are folded into one before the running extreme is taken from the top down.
                rest = extreme.reduce(table[..., n1[-1] :], axis=(0, 2))[:, None]
                table = np.hstack([extreme(*table[..., n1[0] : n1[-1]]), rest])
                ends.append(extreme.accumulate(table[:, ::-1], axis=1)[:, ::-1].sum(0))
            else:
                ends.append(extreme(*table).sum(0))
        return ends[0], ends[1]

    def over(self, table: Array, spans: SizeRanges, extreme: np.ufunc) -> Array:
        """The extreme of a table in each design's range. fmin and fmax skip sizes at which it is undefined."""
        if self.constant:
            return table
        if spans.low is spans.high:
            return table.take(spans.low[spans.which], axis=-1)
        if len(spans.low) == 1:
            return extreme.reduce(table[..., spans.low[0] : spans.high[0] + 1], axis=-1, keepdims=True)
        edges = np.empty(2 * len(spans.low), np.intp)
        edges[::2], edges[1::2] = spans.low, spans.high + 1
        each = extreme.reduceat(table[..., : edges.max() + 1], edges, axis=-1)
        return each[..., ::2].take(spans.which, axis=-1)

    def _either(self, extreme: np.ufunc) -> Array:
        """The extreme payoff, whether or not the trial stopped early."""
        if self.stops_by_n:
            least, most = self._stop_extremes
            return extreme(self.late, least if extreme is np.fmin else most)
        return self.late if self.early is self.late else extreme(self.late, self.early)

    def _stopped(self, interim: InterimChances) -> Array | None:
        futility = self._at(interim.futility, self.at_futility, interim.n1)
        efficacy = self._at(interim.efficacy, self.at_efficacy, interim.n1)
        if futility is None:
            return efficacy
        return futility if efficacy is None else futility + efficacy

    def _at(self, chances: Array | None, table: Array | None, n: Array) -> Array | None:
        if chances is None or table is None:
            return None
        return chances[self.index] * (table if self.constant else table.take(n, axis=-1))

    def _sum(self, *parts: Array | None) -> Numbers:
        total = None
        for part in parts:
            if part is not None:
                total = part if total is None else total + part
        if total is None:
            return np.float64(0)
        return total if isinstance(self.index, int) else total.sum(0)


def all_but_cancels(payoffs: Array) -> bool:
    """Whether, at some size, a trial that always had the cheaper result would be paid next to nothing."""
    sizes = np.abs(payoffs)
    return bool((sizes.min(axis=0).sum(axis=0) < CANCELS * sizes[0].sum(axis=0)).any())
