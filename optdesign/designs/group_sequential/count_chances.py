"""The exact chances of a one-arm trial that counts its responses at several looks.

The count is sufficient for the rate. So of the orders of results that give one count, the share that no earlier look
stops is the same at every rate, and the chance of an ending is that share times a binomial chance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Endings, Needs
from optdesign.designs.one_arm import response_rate
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats import binomial
from optdesign.stats.laws import Binomial
from optdesign.stats.selection import CountData, Pick, Selection


def carried_forward(shares: Array, size: int) -> Array:
    """Shares by count, along the last axis, once there are `size` patients."""
    before = shares.shape[-1] - 1
    if size <= binomial.MOST_WAYS:  # many times faster than one patient at a time
        orders, added = np.reshape(shares * binomial.ways(before), (-1, before + 1)), binomial.ways(size - before)
        return np.reshape([np.convolve(each, added) for each in orders], (*shares.shape[:-1], -1)) / binomial.ways(size)
    for n in range(before + 1, size + 1):
        last_responded = np.arange(n + 1) / n
        grown = np.zeros((*shares.shape[:-1], n + 1))
        grown[..., :-1] = shares * (1 - last_responded[:-1])
        grown[..., 1:] += shares * last_responded[1:]
        shares = grown
    return shares


def reaching(analysed: Array, futility: Array, efficacy: Array) -> list[Array]:
    """At each look, the share of each count that gets there. The bounds may have more axes after that of the looks."""
    found, going_on = [], np.ones((*futility.shape[1:], 1))
    for size, low, high in zip(analysed.tolist(), futility[..., None], efficacy[..., None], strict=True):
        found.append(carried_forward(going_on, size))
        counts = np.arange(size + 1)
        going_on = found[-1] * ((counts > low) & (counts <= high))
    return found


@dataclass(frozen=True)
class CountStages:
    """A trial fails at `futility` responses or fewer, and succeeds above `efficacy`. At the last look the two agree.

    The bounds are indexed [look], or [look, result] for the rest of a trial after each of several results. They and
    `analysed` then leave out what was `seen`.
    """

    enrolled: Array
    analysed: Array
    futility: Array
    efficacy: Array
    seen: Numbers = 0

    @cached_property
    def _reaching(self) -> list[Array]:
        return reaching(self.analysed, self.futility, self.efficacy)

    @property
    def last_reached(self) -> int:
        """The number of the last look that some trial gets to."""
        return sum(bool(each.any()) for each in self._reaching)

    def _by_look(self, values: Array) -> Array:
        """With an axis for any results, and one for the truths."""
        return values.reshape(-1, *[1] * self.futility.ndim)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = ()) -> Endings:
        rate, chances = np.asarray(response_rate(trial, truth))[..., None, :], []
        for look, shares in enumerate(self._reaching):
            size = self.analysed[look]
            counts = np.arange(size + 1)
            ends = shares * np.array(
                [counts <= self.futility[look, ..., None], counts > self.efficacy[look, ..., None]]
            )
            used = np.flatnonzero(ends.reshape(-1, size + 1).any(axis=0))
            found = ends[..., None, used] @ binomial.exactly(used[:, None], size, rate)
            chances.append(found[..., 0, :])
        number, sizes = self._by_look(np.arange(len(chances)) + 1), self._by_look(self.enrolled)
        looks = Look(sizes, 0 * sizes)
        exit = Exit(looks, number=number, early=number < len(chances), planned=looks[-1:])
        return Endings.at(trial, exit, truth, needs, *np.stack(chances, axis=1))

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> CountData:
        table = np.zeros((*self.futility.shape, self.analysed[-1] + 1))
        for row, shares in zip(table, self._reaching, strict=True):
            row[..., : shares.shape[-1]] = shares
        cell = np.arange(self.futility.size).reshape(*self.futility.shape, 1)

        def share(pick: Pick, count: Array) -> Array:
            return table.reshape(cell.size, -1)[pick(cell), count]

        failure = Selection(high=self.futility[..., None], share=share)
        success = Selection(low=self.efficacy[..., None] + 1, share=share)
        law = Binomial(self._by_look(self.analysed), response_rate(trial, truth))
        return CountData(failure, success, law, self.seen)

    def after(self, look: int, results: Array) -> "CountStages":
        """The rest of the trial, given each of these counts at the look with this index."""
        is_past = np.arange(len(self.analysed))[:, None] < look
        futility = np.where(is_past, -1, self.futility[:, None] - results)
        efficacy = np.where(is_past, 0, self.efficacy[:, None] - results)
        analysed = np.maximum(0, self.analysed - self.analysed[look])
        return CountStages(self.enrolled, analysed, futility, efficacy, results[:, None])
