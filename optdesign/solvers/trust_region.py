"""Trust-region SQP: a local search over continuous variables x.

    minimise loss(x)   subject to   excess_j(x) <= 0 for each constraint j,   low <= x <= high

Far from a good design a stopping bound stops every trial or none, and SLSQP cannot leave that plateau. So each run of
SLSQP is confined to a box around the best point so far.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.formula.program import compile_formula
from optdesign.solvers.search import Search
from optdesign.solvers.slsqp import SLACK, descend

NEARLY_FEASIBLE = 1e-7  # a violation small enough to come from SLSQP's own tolerance
LEAST_GAIN = 1e-8  # a fall in the loss below this share is within the precision of a run
TYPICAL_MOVE = 0.25  # of a variable, by which to judge how much the loss can change
PATIENCE = 20  # steps for which a run may come no nearer to the constraints
MOST_REGIONS = 12
SMALLEST_RADIUS = 0.1
Score = Callable[[Array], Sequence[Numbers]]  # the search's formulas at each row of an array of points
Ranges = Sequence[tuple[float, float]]  # the least and the most of each variable


class _Iterate(NamedTuple):
    violation: float
    loss: float
    point: Array

    def improves_on(self, other: "_Iterate") -> bool:
        if other.violation > NEARLY_FEASIBLE:
            return self.violation < 0.5 * other.violation
        return self.loss < other.loss - LEAST_GAIN * abs(other.loss)


class _Stalled(Exception):
    """Ends a run that is out of time, or that cannot reach the constraints and would go on for hundreds of steps."""


@dataclass(frozen=True)
class TrustRegionSQP:
    """Minimises the search's criterion number `criterion`, within every constraint but those numbered in `ignored`."""

    search: Search
    criterion: int = 0
    ignored: frozenset[int] = frozenset()

    @classmethod
    def at_fixed_size(cls, search: Search, ignored: frozenset[int] = frozenset()) -> "TrustRegionSQP":
        """For variables that leave the largest size alone. A criterion on that size gives way to the tie-break."""
        on_size = {at for at, each in enumerate(search.constraints) if not search.uses_terms(each.quantity)}
        return cls(search, int(is_size_alone(search) and len(search.criteria) > 1), ignored | on_size)

    def merit(self, values: Sequence[Numbers], count: int) -> tuple[Array, Array]:
        """The violation and the loss of each of `count` designs, to be compared in that order."""
        loss = np.broadcast_to(self.search.losses(values)[self.criterion], count)
        return np.broadcast_to(self.search.violation(values), count), np.where(np.isfinite(loss), loss, np.inf)

    def minimise(self, score: Score, start: Array, ranges: Ranges, tolerance: float = 1e-9) -> Array:
        """The best point met. Variables should be of order 1; one whose range is a point stays there, even infinity.

        The region moves on if a run ends at its edge, and shrinks if a run ends worse than a point that it passed.
        """
        lows, highs = np.array(ranges, float).T
        best = _Iterate(math.inf, math.inf, np.clip(start, lows, highs))
        free, radius = np.flatnonzero(lows < highs), 1.0
        for _ in range(MOST_REGIONS if len(free) else 0):
            centre = best.point
            region = np.maximum(lows, centre - radius), np.minimum(highs, centre + radius)
            if not (path := self._run_slsqp(score, centre, free, region, tolerance)):
                break
            best, last = min([best, *path], key=lambda each: (each.violation, each.loss)), path[-1]
            if self._will_do(best):
                break
            at_edge = np.abs(best.point[free] - centre[free]).max() > 0.999 * radius
            overshot = best.violation == 0 and (best.improves_on(last) or last.violation > NEARLY_FEASIBLE)
            if overshot and radius > SMALLEST_RADIUS:
                radius /= 4
            elif not ((at_edge or best.violation or last.violation) and best.improves_on(path[0])):
                break
        return best.point

    def _will_do(self, found: _Iterate) -> bool:
        """Once the time is up, the first feasible point does."""
        return not found.violation and self.search.clock.expired

    def _run_slsqp(
        self, score: Score, start: Array, free: Array, region: tuple[Array, Array], tolerance: float
    ) -> list[_Iterate]:
        """Each point that SLSQP tries, in order. There are none if the loss is undefined at `start`."""
        search = self.search
        path: list[_Iterate] = []

        def with_fixed(points: Array) -> Array:
            filled = np.repeat(start[None], len(points), axis=0)
            filled[:, free] = points
            return filled

        moves = TYPICAL_MOVE * np.vstack([np.zeros(len(free)), np.eye(len(free)), -np.eye(len(free))])
        around = np.clip(with_fixed(start[free] + moves), *region)
        origin = unit = math.nan

        def shifted(points: Array) -> list[Numbers]:
            nonlocal origin, unit
            search.clock.raise_if_interrupted()
            filled = with_fixed(points)
            values = list(score(filled if path else np.vstack([filled, around])))
            if not path:
                near = self.merit(values, len(filled) + len(around))[1][len(filled) :]
                if not math.isfinite(origin := near[0]):
                    raise _Stalled
                # SLSQP measures the loss against its first value. Without this shift, a loss that is mostly a constant,
                # such as a population's life years, would look flat.
                unit = max(4 * np.abs(near[np.isfinite(near)] - origin).max(), 1e-5 * abs(origin))
                values = [np.ravel(each)[: len(filled)] for each in values]
            violation, loss = 0.0, search.losses(values)[self.criterion]
            for index, each in enumerate(search.constraints):
                at, outward = len(search.criteria) + index, each.sign * each.scale
                values[at] = each.limit - outward if index in self.ignored else values[at] + SLACK * outward
                excess = each.excess(float(np.ravel(values[at])[0])) / each.scale
                violation += math.inf if math.isnan(excess) else max(0.0, excess - SLACK / 2)
            here = float(np.ravel(loss)[0])
            defined = math.isfinite(here)
            path.append(_Iterate(violation, here, filled[0]) if defined else _Iterate(math.inf, math.inf, start))
            if (len(path) > PATIENCE and _has_stalled(path)) or self._will_do(path[-1]):
                raise _Stalled
            values[0] = search.criteria[0].sign * (loss - origin + unit)
            return values

        with suppress(_Stalled):
            ranges = list(zip(*(ends[free] for ends in region), strict=True))
            descend(search, shifted, start[free], ranges, tolerance=tolerance)
        return path


def _has_stalled(path: list[_Iterate]) -> bool:
    before, since = (min(each.violation for each in part) for part in (path[:-PATIENCE], path[-PATIENCE:]))
    return since > NEARLY_FEASIBLE and since > 0.95 * before


def is_size_alone(search: Search) -> bool:
    """Whether the first criterion depends on nothing but the largest size."""
    formula = search.criteria[0].formula
    return "n_max" in compile_formula(formula).names and not search.uses_terms(formula)
