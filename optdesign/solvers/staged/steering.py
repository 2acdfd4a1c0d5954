"""Descents over the continuous variables of a staged design."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.boundaries import Boundaries
from optdesign.formula.program import compile_formula
from optdesign.scoring.scorer import Scorer, terms_of
from optdesign.solvers.descent import descend
from optdesign.solvers.search import Search

# Room that a descent leaves on each constraint, as a share of its limit: SLSQP ends a little outside, and the audit
# integrates a prior on other nodes.
MARGIN = 3e-9
NUDGE = 0.25  # a typical move of a variable, by which to judge how much the loss can change
PATIENCE = 20  # steps for which a descent may come no nearer to the constraints


@dataclass(frozen=True)
class Steering:
    """What a descent follows: criterion number `criterion`, within every constraint but those in `settled`."""

    search: Search
    criterion: int = 0
    settled: frozenset[int] = frozenset()

    def merit(self, values: Sequence[Numbers], count: int) -> tuple[Array, Array]:
        """The violation and the loss of each of `count` designs, to be compared in that order."""
        loss = np.broadcast_to(self.search.losses(values)[self.criterion], count)
        return np.broadcast_to(self.search.violation(values), count), np.where(np.isfinite(loss), loss, np.inf)

    def descend(
        self,
        score: Callable[[Array], Sequence[Numbers]],
        start: Array,
        bounds: Sequence[tuple[float, float]],
        tolerance: float = 1e-10,
    ) -> Array:
        """Where a descent from `start` ends. A variable whose bounds are equal stays there, even at infinity."""
        search, (lows, highs) = self.search, np.array(bounds, float).T
        start, free = np.clip(start, lows, highs), np.flatnonzero(lows < highs)
        if not len(free):
            return start

        def whole(points: Array) -> Array:
            filled = np.repeat(start[None], len(points), axis=0)
            filled[:, free] = points
            return filled

        nudges = NUDGE * np.vstack([np.zeros(len(free)), np.eye(len(free)), -np.eye(len(free))])
        near = self.merit(score(np.clip(whole(start[free] + nudges), lows, highs)), len(nudges))[1]
        if not np.isfinite(near[0]):
            return start
        # SLSQP measures the loss against its first value. Without this shift, a loss that is mostly a constant, such
        # as a population's life years, would look flat.
        unit = max(4 * np.abs(near[np.isfinite(near)] - near[0]).max(), 1e-5 * abs(near[0]))

        misses: list[tuple[float, Array]] = []

        def steered(points: Array) -> list[Numbers]:
            values = list(score(whole(points)))
            misses.append((float(np.ravel(search.violation(values))[0]), points[0]))
            _stop_if_stalled(misses)
            values[0] = search.criteria[0].sign * (search.losses(values)[self.criterion] - near[0] + unit)
            for index, each in enumerate(search.constraints):
                at = len(search.criteria) + index
                room = each.sign * each.scale
                values[at] = each.limit - room if index in self.settled else values[at] + MARGIN * room
            return values

        try:
            end = descend(search, steered, start[free], [bounds[at] for at in free], tolerance=tolerance)
        except _Stalled:
            end = min(misses, key=lambda each: each[0])[1]
        return whole(end[None])[0]


class _Stalled(Exception):
    pass


def _stop_if_stalled(misses: list[tuple[float, Array]]) -> None:
    """Where no point meets the constraints, SLSQP would go on for hundreds of steps."""
    if len(misses) > PATIENCE:
        before, since = (min(miss for miss, _ in part) for part in (misses[:-PATIENCE], misses[-PATIENCE:]))
        if min(before, since) > 1e-7 and since > 0.95 * before:
            raise _Stalled


def sized_constraints(search: Search) -> frozenset[int]:
    """The constraints that no bound or critical value can move."""
    return frozenset(
        at for at, each in enumerate(search.constraints) if not terms_of(search.task.assumptions, [each.quantity])
    )


def is_size_alone(search: Search) -> bool:
    """Whether the first criterion depends on nothing but the largest size."""
    formula = search.criteria[0].formula
    return "n_max" in compile_formula(formula).names and not terms_of(search.task.assumptions, [formula])


class BoundaryScorer:
    """Scores two-stage designs. The chance of success is slow over a prior, so only terms that need it get it."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.parts = scorer, []
        plain = [term in scorer.integrated and not term.uses_success for term in scorer.terms]
        for kind in set(plain):
            part, places = copy(scorer), [at for at, each in enumerate(plain) if each == kind]
            part.terms = [scorer.terms[at] for at in places]
            self.parts.append((part, places, not kind))

    def terms(self, batch: Boundaries) -> list[Numbers]:
        values: dict[int, Numbers] = {}
        for part, places, decides in self.parts:
            values.update(zip(places, part.expectations(replace(batch, decides=decides)), strict=True))
        return [values[at] for at in range(len(values))]

    def __call__(self, batch: Boundaries) -> list[Numbers]:
        return self.scorer.combine(self.terms(batch), batch.n_max)
