"""The variables of one search. A design is a row of their values."""

from copy import copy
from typing import Self

import numpy as np
from scipy import special

from optdesign.arrays import Array
from optdesign.designs.family import Choice, DesignList, Integer, Real, Values
from optdesign.formula.symbols import characteristic
from optdesign.scoring.scorer import Scorer
from optdesign.solvers import sqp
from optdesign.solvers.general import batches
from optdesign.solvers.general.nearby import scorer_near
from optdesign.solvers.search import Search
from optdesign.solvers.sqp import Optimum

LINEAR_UP_TO = 6.0  # a real variable moves in equal steps up to about this value, and in equal ratios beyond
PLACES = 12.0  # the length of a part's range, as a coordinate
SINGLE_STAGE_PARTS = ("n_control",)
SIZE_RADIUS = 0.4  # of a trust region, in a size's logarithm


class Space:
    """A `table` has a row for each criterion's loss, then for each constraint's excess.

    A descent moves in `coordinates`, each within a fixed range: the logarithm of a size, the place of a part between
    the least and the most that its whole allows, and the inverse hyperbolic sine of a real variable.
    """

    def __init__(self, search: Search, up_to: int) -> None:
        self.search, self.family, self.up_to = search, search.family, up_to
        variables = self.variables = self.family.variables(search.sizes.low, up_to)
        self.is_single_stage = self.family.reference() is self.family
        self.names = [each.name for each in variables]
        self.low, self.high = np.array([(each.low, each.high) for each in variables], float).T
        self.is_real = np.array([isinstance(each, Real) for each in variables])
        self.is_whole = np.array([isinstance(each, Integer) for each in variables])
        self.is_divisible = np.array([isinstance(each, Integer) and each.divisible for each in variables])
        self.is_stepped = ~self.is_real & ~self.is_divisible

        # Each part, with the column of its whole. A whole comes before its own parts.
        parts = {at: each for at, each in enumerate(variables) if isinstance(each, Integer) and each.part_of}
        self.whole_of = {at: self.names.index(str(each.part_of)) for at, each in parts.items()}
        self.parts = {at: parts[at] for at in sorted(parts, key=lambda at: len(self._wholes(at)))}
        for at, part in reversed(self.parts.items()):
            whole = self.whole_of[at]
            self.low[whole] = max(self.low[whole], min(self.low[at] + part.gap, self.high[whole]))
        self.is_part = np.isin(np.arange(len(variables)), list(parts))
        # A part that the single stage lacks places an interim look.
        self.is_look = self.is_part & [name not in SINGLE_STAGE_PARTS for name in self.names]
        self.is_size = self.is_divisible & ~self.is_part
        self.grows = self.is_part | [isinstance(each, Integer) and each.start is None for each in variables]

        reals = {at: each for at, each in enumerate(variables) if isinstance(each, Real)}
        self.absent = np.full(len(variables), np.nan)
        for at, each in reals.items():
            if each.absent in (each.low, each.high):
                self.absent[at] = each.absent
        # As in every family, a stated level is spent in full. With a searched critical value that is a constraint.
        self.searches_critical = any(each.spends_level for each in reals.values())
        is_level = [each.origin == "level" and each.quantity == characteristic.alpha for each in search.constraints]
        self.level = is_level.index(True) if any(is_level) else None

        self.criteria, self.criterion = len(search.criteria), 0
        # At given sizes, a criterion on the size alone gives way to its tie-break.
        varying = [at for at, each in enumerate(search.criteria) if search.uses_terms(each.formula)]
        self.criterion_at_size = varying[0] if varying else 0
        self.size_alone = search.size_alone
        self._scorers: dict[bytes, Scorer] = {}

    @property
    def is_open(self) -> Array:
        return self.low < self.high

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high).any())

    def at_size(self, row: Array) -> Self:
        """The designs of this row's size, to be judged by the tie-break."""
        pinned, sets_size = copy(self), self.is_whole & ~self.grows
        sets_size[0] = True
        pinned.low, pinned.high = np.where(sets_size, row, self.low), np.where(sets_size, row, self.high)
        pinned.criterion, pinned.size_alone = self.criterion_at_size, False
        return pinned

    def values(self, rows: Array, fractional: bool = False) -> Values:
        rounded = self.is_whole & ~self.is_divisible if fractional else self.is_whole
        return {
            name: np.round(column).astype(np.int64) if is_rounded else column
            for name, column, is_rounded in zip(self.names, rows.T, rounded, strict=True)
        }

    def options(self, at: int) -> range | tuple[float, ...]:
        """The values of a stepped variable, rising."""
        variable = self.variables[at]
        return variable.options if isinstance(variable, Choice) else range(int(self.low[at]), int(self.high[at]) + 1)

    def allowed(self, rows: Array) -> Array:
        return batches.allowed(self.family, self.values(rows))

    def size(self, row: Array) -> float:
        return float(np.ravel(self.family.batch(self.values(row[None], True), True).n_max)[0])

    def scorer_near(self, row: Array) -> Scorer:
        """The search's scorer, or a quicker one for the sizes and looks of this row."""
        scorer = self.search.scorer
        is_quick = self.is_single_stage and not (scorer.moving_switches or scorer.sees_data)
        if is_quick or not scorer.integrated or self.is_stepped.any():
            return scorer
        if (key := row[self.is_whole].tobytes()) not in self._scorers:
            with np.errstate(all="ignore"):
                batch = self.family.batch(self.values(row[None], True), True)
                self._scorers[key] = (
                    scorer if isinstance(batch, DesignList) else scorer_near(scorer, batch, self.criteria)
                )
        return self._scorers[key]

    def table(self, rows: Array, fractional: bool = False, close: bool = False, scorer: Scorer | None = None) -> Array:
        """Rows that are `close` together may share their quadrature, which keeps its error out of their differences."""
        search, make = self.search, self.family.close_batch if close else self.family.batch
        search.clock.raise_if_interrupted()
        with np.errstate(all="ignore"):
            scores = (scorer or search.scorer).score(make(self.values(rows, fractional), fractional))
        return self.tabulated(scores, len(rows))

    def tabulated(self, scores: list[Array], count: int) -> Array:
        table = np.empty((len(scores), count))
        for row, each in zip(table, (*self.search.losses(scores), *self.search.excesses(scores)), strict=True):
            row[:] = each
        return table

    def offer(self, rows: Array) -> list[Array]:
        """Offer whole designs to the search. Returns the columns by which it ranks them."""
        search, values = self.search, self.values(rows)
        with np.errstate(invalid="ignore", divide="ignore"):
            batch = self.family.batch(values)
            scores, preferences = search.scorer.score(batch), self.family.preferences(values)
            if self.size_alone and not self.criterion_at_size and self.family.tests:
                preferences = [*preferences, -batches.power(search, batch)]
        batches.offer(search, batch, scores, *preferences)
        violation, *losses = search.merit(scores, len(rows))
        return [violation + self.outside(batch.n_max), *losses, batch.n_max, *preferences]

    def outside(self, n: Array) -> Array:
        """By how many patients each size misses its range, which the ranges of several variables may not rule out."""
        return np.maximum(0, np.maximum(n - self.search.sizes.high, self.search.sizes.low - n))

    def descend(self, start: Array, fractional: bool, follows_kinks: bool = False, to_beat: float = np.inf) -> Optimum:
        """Over all but the stepped variables if patients may be `fractional`; otherwise over the real ones."""
        moving = self.is_open & (~self.is_stepped if fractional else self.is_real)
        wanted = [self.criterion if fractional else self.criterion_at_size]
        wanted += range(self.criteria, len(self.search.scorer.formulas))
        origin, (low, high) = self.coordinates(start), self.ranges()
        scorers = {origin.tobytes(): self.scorer_near(start)}

        def table(points: Array, centre: Array) -> Array:
            if (key := centre.tobytes()) not in scorers:
                scorers[key] = self.scorer_near(self.rows(centre[None], start, moving)[0])
            return self.table(self.rows(points, start, moving), fractional, True, scorers[key])[wanted]

        programme = sqp.Programme(
            table,
            np.where(moving, low, origin),
            np.where(moving, high, origin),
            self.search.clock,
            radius=np.where(self.is_size, SIZE_RADIUS, 1.0),
            absent=_compressed(self.absent),
            equality=self.level if self.searches_critical else None,
            follows_centre=fractional and self.scorer_near(start) is not self.search.scorer,
            to_beat=to_beat,
            follows_kinks=follows_kinks or not fractional,
        )
        found = sqp.minimise(programme, origin)
        return found._replace(row=self.rows(found.row[None], start, moving)[0])

    def ranges(self) -> Array:
        """The least and the most of each coordinate."""
        ends = np.array([self.low, self.high])
        ends[:, self.is_size] = np.log(np.maximum(ends[:, self.is_size], 0.5))
        ends[:, self.is_real] = _compressed(ends[:, self.is_real])
        ends[:, self.is_part] = [[0], [PLACES]]
        return ends

    def coordinates(self, row: Array) -> Array:
        point = row.copy()
        point[self.is_size] = np.log(row[self.is_size])
        point[self.is_real] = _compressed(row[self.is_real])
        for at in self.parts:
            least, most = self._log_odds(at, row)
            share = min(row[at] / row[self.whole_of[at]], 1.0)
            point[at] = PLACES * (special.logit(share) - least) / (most - least) if most > least else 0.0
        return np.clip(point, *self.ranges())

    def rows(self, points: Array, like: Array, moving: Array) -> Array:
        """The inverse of `coordinates`. Variables that are not `moving` are as in the row `like`."""
        rows = np.repeat(like[None], len(points), axis=0)
        sizes, reals = moving & self.is_size, moving & self.is_real
        rows[:, sizes] = np.exp(points[:, sizes])
        rows[:, reals] = LINEAR_UP_TO * np.sinh(points[:, reals] / LINEAR_UP_TO)
        rows = np.where(points == _compressed(self.absent), self.absent, np.clip(rows, self.low, self.high))
        for at in self.parts:
            if moving[at]:
                least, most = self._log_odds(at, rows)
                share = special.expit(least + (most - least) * points[:, at] / PLACES)
                rows[:, at] = share * rows[:, self.whole_of[at]]
        return rows

    def _log_odds(self, at: int, rows: Array) -> tuple[Array, Array]:
        """Of the least and the most share of its whole that a part may have."""
        part, whole = self.parts[at], rows[..., self.whole_of[at]]
        least, gap = self.low[at], np.asarray(part.gap)
        if part.least_stage:
            total = next(
                each for each in self._wholes(at) if each not in self.parts or not self.parts[each].least_stage
            )
            stages = 1 + sum(at in self._wholes(each) for each in self.parts)
            shortest = part.least_stage * rows[..., total]
            least, gap = np.maximum(least, stages * shortest), np.maximum(gap, shortest)
        most = np.maximum(least, np.minimum(self.high[at], whole - gap))
        return special.logit(np.minimum(least / whole, 1 - 1e-9)), special.logit(np.minimum(most / whole, 1 - 1e-9))

    def _wholes(self, at: int) -> list[int]:
        """What a variable is a part of, what that is a part of, and so on."""
        return [self.whole_of[at], *self._wholes(self.whole_of[at])] if at in self.whole_of else []


def _compressed(values: Array) -> Array:
    return LINEAR_UP_TO * np.arcsinh(values / LINEAR_UP_TO)
