"""The exits of a one-arm binomial trial: how many it has analysed at each, and what each pays."""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import product

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.one_arm import response_rate
from optdesign.fields import Span
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import depends_on_planned
from optdesign.model.timing import PATIENTS
from optdesign.scoring.count_table import is_exact, payoffs_by_count, times
from optdesign.scoring.grid import Grid
from optdesign.solvers.milp.subproblem import CONSTANT, TERMS, PointBounds
from optdesign.solvers.search import Search
from optdesign.stats import binomial

SCALE = 2.0**500  # keeps what one order of 1,000 results is worth from underflow


def grid_up_to(search: Search, n: int, planned: Look | None = None) -> Grid:
    """The true effects for designs that enrol at most `n`."""
    if not search.scorer.integrated:
        return Grid(search.scorer, np.empty(0), planned)
    sample = search.trial.sample(Look(n))
    return Grid(search.scorer, search.trial.endpoint.breakpoints(sample, sample), planned)


def at_interim(n1: Array, overrun: int = 0) -> Exit:
    return Exit(Look(n1), 1, True, overrun)


def at_second_look(n: Array) -> Exit:
    return Exit(Look(n), 2)


class ExitPayoffs:
    """Every term at every exit of a two-stage trial that enrols at most `up_to`, for the mixed-integer models.

    `table` is indexed [term, success, rate, exit]. The exits are every size at the end, then every size at an early
    stop, with its `overrun`. `analysed` is indexed by the number enrolled, and so is `entered`: all who have come
    in by the time that so many are analysed. Any timing is that of a design of `up_to` patients.

    The terms in `counted` see the responses. Their `table` is 0, and `by_count` has them, indexed [exit, term, success,
    total of responses].
    """

    def __init__(self, search: Search, up_to: int, n1: Span, overrun: int = 0) -> None:
        grid, sizes = grid_up_to(search, up_to, Look(up_to)), np.arange(up_to + 1)
        self.grid = grid
        self.up_to, self.exact, self.rates = up_to, grid.exact, response_rate(search.trial, grid.truth)
        self.analysed = search.trial.enrolment.analysed(sizes)
        self.entered, self.overrun, trial = sizes, overrun, search.trial
        if depends_on_planned(trial, search.scorer.needs & PATIENTS):
            stop = Exit(Look(sizes), early=True, planned=Look(up_to))
            entered = trial.enrolled(stop, trial.time_of(stop.look, 0.0, stop.planned)).n
            self.entered = np.ceil(np.round(entered, 6)).astype(np.int64)
        self.smallest = int(np.searchsorted(self.analysed, 1))  # the least size that analyses anyone
        exits = at_second_look(sizes), at_interim(np.maximum(1, sizes - overrun), overrun)
        table = np.concatenate([grid.table(each) for each in exits], axis=-1)
        self.counted = [index for index, term in enumerate(search.scorer.terms) if term.sees_data]
        lowest, highest = self._tabulate_counts(grid, table, overrun) if self.counted else np.zeros((2, len(table)))
        self._counted_range = lowest, highest
        reachable = np.tile(sizes >= max(self.smallest, n1.low) + overrun, 2)
        self.defined = np.isfinite(table).all(axis=(0, 1, 2)) & reachable
        search.note_undefined(np.tile(sizes, 2)[reachable & ~self.defined])
        table[..., ~self.defined] = 0.0
        self.table, possible = table, self.defined | ~self.defined.any()
        low = table.min(axis=(1, 3), where=possible, initial=np.inf).sum(axis=1)
        high = table.max(axis=(1, 3), where=possible, initial=-np.inf).sum(axis=1)
        self.bounds = PointBounds(np.append(low + lowest, [1, 1]), np.append(high + highest, [up_to, 1]))

    def _tabulate_counts(self, grid: Grid, table: Array, overrun: int) -> Array:
        """Returns the least and the most that each term in `counted` can be, and 0 for the others."""
        self.by_count = np.zeros((table.shape[-1], len(self.counted), 2, self.analysed[-1] + 1))
        self.exact, ranges = is_exact(grid), np.zeros((2, len(table)))
        for place, term in enumerate(self.counted):
            low, high = np.full(len(grid.nodes[term]), np.inf), np.full(len(grid.nodes[term]), -np.inf)
            for n, early in product(range(self.smallest, self.up_to + 1), (False, True)):
                if n + overrun * early > self.up_to:
                    continue
                payoffs, chances = payoffs_by_count(grid, term, Exit(Look(n), 1 if early else 2, early, overrun))
                at, worth = self.exit(n + overrun * early, early), times(payoffs, chances).sum(axis=1)
                if np.isfinite(payoffs).all():
                    self.by_count[at, place, :, : worth.shape[1]] = worth
                    low, high = np.minimum(low, payoffs.min(axis=(0, 2))), np.maximum(high, payoffs.max(axis=(0, 2)))
                else:  # the exit is left out, though some rule may never reach it with that count
                    table[term, ..., at], self.exact = np.nan, False
            ranges[:, term] = np.nan_to_num([low.sum(), high.sum()], posinf=0.0, neginf=0.0)
        return ranges

    @cached_property
    def by_total(self) -> Array:
        """Chance times payoff, summed over the rates, and indexed [exit, term, success, total of responses]."""
        sizes, shape = np.arange(self.up_to + 1), self.table.shape
        table = self.table.reshape(-1, *shape[2:])
        rows = np.flatnonzero(table.any(axis=(1, 2)))  # most terms pay nothing at one of the results
        table = np.ascontiguousarray(np.moveaxis(table[rows], -1, 0))
        found = np.zeros((shape[-1], shape[0] * shape[1], self.analysed[-1] + 1))
        analysed = self.analysed[np.append(sizes, np.maximum(0, sizes - self.overrun))]
        for size, chances in enumerate(binomial.by_size(self.rates, self.analysed[-1])):
            exits = np.flatnonzero(analysed == size)
            sums = chances @ table[exits].reshape(-1, shape[2]).T
            found[exits[:, None], rows, : size + 1] = sums.T.reshape(len(exits), len(rows), size + 1)
        found = found.reshape(shape[-1], *shape[:2], -1)
        if self.counted:
            found[:, self.counted] = self.by_count
        return found

    def early(self, n1: int, n: int) -> Array:
        return self.by_total[self.up_to + 1 + n1 + self.overrun, ..., : self.analysed[n1] + 1]

    def late(self, n: int) -> Array:
        return self.by_total[n, ..., : self.analysed[n] + 1]

    def weighted_by_total(self, weights: Array, exits: Array | slice = slice(None)) -> Array:
        """A weighted sum of the terms, indexed [exit, success, total of responses]."""
        return np.einsum("t,etsk->esk", weights, self.by_total[exits])

    def exit(self, enrolled: Array | int, early: Array | bool) -> Array:
        return np.asarray(enrolled + (self.up_to + 1) * early)

    def weighted(self, weights: Array) -> Array:
        """A weighted sum of the terms, indexed [success, exit, rate]."""
        return np.einsum("t,tsre->ser", weights, self.table, order="C")

    def perfect_information_bound(self, row: Array, least: int, most: int) -> float:
        """No design that stops at `least` or ends by `most` beats one that knows the true rate and picks its end."""
        exits = np.append(self.exit(np.arange(least, most + 1), False), self.exit(least, True))
        table = np.einsum("t,tsre->sre", row[TERMS], self.table[..., exits[self.defined[exits]]])
        counted = np.minimum(*(row[TERMS] * end for end in self._counted_range)).sum()
        return float(table.min(axis=(0, 2), initial=np.inf).sum() + counted + row[CONSTANT])


def carried_back(final: Array, sizes: Array, analysed: Array) -> Iterator[tuple[int, Array, Array]]:
    """Each n1 from the top down, with the worth of going on from there, as `ways[count] * table[count, n]`.

    `final` holds chance times payoff, indexed [n, total], for the rising `sizes`. The table has those above n1, and the
    next step overwrites it. The total is sufficient for the rate, so no true effect enters, however many the prior has.
    """
    table, spare = np.zeros((2, *final.T.shape))
    first, counts, ends = len(sizes), analysed.tolist(), sizes.tolist()  # lists are faster to index
    for n1 in range(int(sizes.max(initial=0)) - 1, 0, -1):
        size = counts[n1 + 1]
        if first and ends[first - 1] > n1:
            first -= 1
            table[: size + 1, first] = final[first, : size + 1] * SCALE / binomial.ways(size)
        for count in range(size, counts[n1], -1):
            # Each order of results goes on with a response, or with none.
            np.add(table[:count, first:], table[1 : count + 1, first:], out=spare[:count, first:])
            table, spare = spare, table
        yield n1, _scaled_ways(counts[n1]), table[: counts[n1] + 1, first:]


@cache
def _scaled_ways(n: int) -> Array:
    return binomial.ways(n) / SCALE
