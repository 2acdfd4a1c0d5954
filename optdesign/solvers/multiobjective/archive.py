"""The Pareto archive: every design that no other beats on all criteria."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.progress import Clock
from optdesign.solvers.archive import TIE, Incumbent
from optdesign.solvers.reductions.exchange import needs_exchange
from optdesign.solvers.reductions.tuning import searched_in
from optdesign.solvers.search import Search
from optdesign.solvers.solver import SearchSpace, choose
from optdesign.solvers.task import Task

BLOCK = 200_000  # pairs of designs to compare at once


def enumerates(problem: SearchSpace, task: Task, family: Family, solver: str | None) -> bool:
    """Whether the solver for this search scores or bounds every design, and so can serve any archive."""
    search = Search(task, family, Incumbent(), Clock())
    if not search.sizes.empty and (searched_in(task) or needs_exchange(problem.solvers, search, solver)):
        return False
    # Patients and events trade three criteria over a whole surface, with too many designs on it to list.
    if len(task.criteria) > 2 and family.trial.timed_by_events:
        return search.sizes.empty
    return search.sizes.empty or choose(problem.solvers, search, solver).exhaustive


class ParetoArchive:
    """Of designs that tie on all `count` criteria it keeps one: the least by the columns that follow them."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._points = np.empty((count + 1, 0))  # the losses and the size, by rising first loss
        self._held: list[tuple[Design, tuple[float, ...]]] = []  # each with its family's preferences

    def wants(self, optimistic: Sequence[Numbers]) -> Numbers:
        # Whatever beats a design's lower bounds beats the design.
        columns = [*optimistic, *[-np.inf] * (self.count + 1)][: self.count + 1]
        bounds = np.fmax(np.array(np.broadcast_arrays(*columns), float), -np.inf)
        return ~_beaten(bounds.reshape(len(bounds), -1), self._points).reshape(bounds.shape[1:])

    def offer(self, columns: Sequence[Array], make: Callable[[int], Design]) -> None:
        table, edge = np.array(columns, float), self.count + 1
        rows = np.flatnonzero(~_beaten(table[:edge], self._points))
        if not len(rows):
            return
        rows = rows[undominated(table[:, rows], self.count)]
        staying = np.flatnonzero(~_beaten(self._points, table[:edge, rows]))
        held = [self._held[index] for index in staying.tolist()]
        held += zip(map(make, rows.tolist()), map(tuple, table[edge:, rows].T.tolist()), strict=True)
        points = np.hstack([self._points[:, staying], table[:edge, rows]])
        order = np.argsort(points[0], kind="stable")
        self._points, self._held = points[:, order], [held[index] for index in order.tolist()]

    def front(self) -> list[tuple[Design, tuple[float, ...]]]:
        """Each design with its losses and size, by rising first loss."""
        # Ties between separate offers are settled here. A design that came with no preferences yields.
        width = max((len(preferences) for _, preferences in self._held), default=0)
        padded = [[*preferences, *[math.inf] * (width - len(preferences))] for _, preferences in self._held]
        table = np.vstack([self._points, np.reshape(padded, (len(padded), width)).T])
        points = self._points.T.tolist()
        return [(self._held[at][0], tuple(points[at])) for at in undominated(table, self.count).tolist()]

    @property
    def designs(self) -> Sequence[Design]:
        """The largest first, since that one decides whether the search went far enough."""
        return [self._held[index][0] for index in np.argsort(-self._points[-1], kind="stable").tolist()]


def undominated(table: Array, count: int) -> Array:
    """The indices, by rising first loss, of the columns of `table` that none beats on its first `count` rows.

    Later rows choose between ties, and then the earlier column does.
    """
    ranks = np.array([_ranks(row) for row in table[:count]])
    order = np.lexsort((*table[count:][::-1], *ranks[::-1]))
    # In this order a design can be beaten, or tied, only by an earlier one.
    if count == 2:
        least = np.minimum.accumulate(ranks[1, order])
        return order[np.diff(least, prepend=len(order)) < 0]
    kept, ranks = [], ranks[1:, order]
    while len(order):
        kept.append(order[0])
        left = (ranks < ranks[:, :1]).any(axis=0)
        order, ranks = order[left], ranks[:, left]
    return np.array(kept, int)


def _ranks(values: Array) -> Array:
    """Whole numbers in the order of `values`, equal where those differ by rounding alone."""
    order = np.argsort(values)
    rising, ranks = values[order], np.zeros(len(values), int)
    ranks[order[1:]] = np.cumsum(np.diff(rising) > TIE * np.abs(rising[1:]))
    return ranks


def _beaten(points: Array, rivals: Array) -> Array:
    """Whether some rival is no worse on every loss, and is better on one or smaller. Rivals rise in the first loss."""
    beaten = np.zeros(points.shape[1], bool)
    if not rivals.shape[1]:
        return beaten
    slack = TIE * np.abs(rivals)
    low, high = rivals - slack, rivals + slack
    if len(points) == 3:
        # On a staircase, the last rival that is no worse on the first loss is the best of them on the second.
        step = np.maximum(0, np.searchsorted(low[0], points[0], side="right") - 1)
        low, high = low[:2].take(step, axis=1), high.take(step, axis=1)  # several times faster than indexing
        return np.asarray((low <= points[:2]).all(axis=0) & (high < points).any(axis=0))
    alive, start = np.arange(len(beaten)), 0
    while len(alive) and start < rivals.shape[1]:
        block, left = slice(start, start + max(1, BLOCK // len(alive))), points[:, None, alive]
        no_worse = (low[:-1, block, None] <= left[:-1]).all(axis=0)
        lost = (no_worse & (high[:, block, None] < left).any(axis=0)).any(axis=0)
        beaten[alive[lost]] = True
        alive, start = alive[~lost], block.stop
    return beaten
