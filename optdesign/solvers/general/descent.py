"""Descent with whole-number rounding, for a family with whole-number variables k and continuous ones x.

    minimise loss(k, x)   subject to   excess_j(k, x) <= 0 for each constraint j

From each of a few starts, Newton's method or else SLSQP solves the relaxation in which k may be fractional. A pattern
search then moves over the whole k nearby, and finds the best x for each. It proves nothing.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.family import Integer, Real, Values, Variable
from optdesign.formula.program import names_in
from optdesign.solvers.general import batches
from optdesign.solvers.general.newton import Minima, newton
from optdesign.solvers.line_search import Merit, line_search
from optdesign.solvers.pattern_search import Key, Point, neighbours, pattern_search, proportional_moves
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.slsqp import descend
from optdesign.solvers.solver import OTHER_FAMILY
from optdesign.solvers.trust_region import TrustRegionSQP
from optdesign.tolerances import AUDIT_TOLERANCE

STARTS = 3
SIZE_RATIO = 1.4  # between the sizes at which starts are sought
SAMPLES = 12  # of the other whole-number variables, for each of them, at each of those sizes
LINEAR_UP_TO = 3.0  # a continuous variable moves in equal steps up to about this value, and in equal ratios beyond
OFFSETS = np.array([-np.inf, -3, -1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1, 3, np.inf])  # that open a line search
# Each round narrows a line search fourfold. To sit on a constraint takes ten digits; elsewhere the loss is flat.
ROUNDS_ON_A_CONSTRAINT, ROUNDS = 17, 6
MOVES_FROM_AFAR, MOVES_FROM_NEARBY = 8, 5  # of Newton's method


class Descent:
    name, exhaustive = "scipy", False
    reason = "its variables can be treated as continuous: descents from several starts, then the whole numbers nearby"

    def declines(self, search: Search) -> str | None:
        if not (variables := search.family.variables(search.sizes.low, search.sizes.high)):
            return OTHER_FAMILY
        if len(variables) > 1 and not any(map(_is_continuous, variables)):
            return "none of its variables can be treated as continuous"
        return None

    def run(self, search: Search) -> None:
        up_to = search.sizes.high if search.sizes.bounded else search.up_to()
        search.certificate = Certificate(up_to)
        variables = search.family.variables(search.sizes.low, up_to)
        if all(each.low <= each.high for each in variables):
            space = _Space(search, variables)
            with np.errstate(invalid="ignore", divide="ignore"):
                for relaxed in space.relaxations():
                    space.round(relaxed)
                    search.clock.tick("descending")


def _is_continuous(variable: Variable) -> bool:
    return isinstance(variable, Real) or variable.divisible


class _Relaxed(NamedTuple):
    """The best row near a start, if patients could be divided. Only a clear minimum has a loss and a drift."""

    row: Array
    loss: float = math.nan
    drift: Array | None = None  # how fast the one continuous variable's best value moves with each variable, as scaled


class _Space:
    """A design is a row of its variables' values. A descent moves in asinh(value / unit) * unit.

    That is a logarithm for large values, in which a threshold that grows as the root of n follows a straight valley.
    """

    def __init__(self, search: Search, variables: Sequence[Variable]) -> None:
        self.search, self.variables = search, variables
        self.low, self.high = np.array([(each.low, each.high) for each in variables], float).T
        self.whole = np.array([isinstance(each, Integer) for each in variables])
        self.reals = np.flatnonzero(~self.whole & (self.low < self.high))
        self.unit = np.where(self.whole, 1.0, LINEAR_UP_TO)
        self.rounded: set[Point] = set()  # where a pattern search has started

    def scaled(self, rows: Array) -> Array:
        return np.arcsinh(rows / self.unit) * self.unit

    def unscaled(self, points: Array) -> Array:
        return np.clip(np.sinh(points / self.unit) * self.unit, self.low, self.high)

    def values(self, rows: Array, fractional: bool = False) -> Values:
        return {
            each.name: column if isinstance(each, Real) or (fractional and each.divisible) else _whole(column)
            for each, column in zip(self.variables, rows.T, strict=True)
        }

    def score(self, rows: Array, fractional: bool = False) -> list[Numbers]:
        """The search's formulas, which are undefined for a row that is no design."""
        search, values = self.search, self.values(rows, fractional)
        if (allowed := batches.allowed(search.family, values)).all():
            return search.scorer.score(search.family.batch(values, fractional))
        table = np.full((len(search.scorer.formulas), len(rows)), np.nan)
        if allowed.any():
            for column, scores in zip(table, self.score(rows[allowed], fractional), strict=True):
                column[allowed] = scores
        return list(table)

    def starts(self) -> Array:
        """The best design at each of a series of sizes, where that beats the sizes on either side."""
        scan = self.search.scan
        if scan.family is self.search.family:
            rows = np.clip(np.column_stack([scan.values[each.name] for each in self.variables]), self.low, self.high)
            order = np.lexsort((scan.loss, scan.violation))
        else:
            rows = self._best_of_each_size()
            order = np.lexsort(self.search.merit(self.score(rows), len(rows))[::-1])
        rank = np.argsort(order)
        padded = np.pad(rank, 1, constant_values=len(rank))
        valleys = np.flatnonzero((rank < padded[:-2]) & (rank < padded[2:]))
        return rows[valleys[np.argsort(rank[valleys])][:STARTS]]

    def _best_of_each_size(self) -> Array:
        """Of a sample of the other whole-number variables, with the continuous ones near their usual values."""
        low, high = self.scaled(self.low)[self.whole], self.scaled(self.high)[self.whole]
        sizes, samples = 2 + math.ceil((high[0] - low[0]) / math.log(SIZE_RATIO)), max(1, SAMPLES * (len(low) - 1))
        shares = np.random.default_rng(0).random((sizes, samples, len(low)))
        shares[..., 0] = np.linspace(0, 1, sizes)[:, None]
        rows = np.tile([getattr(each, "start", 0.0) for each in self.variables], (sizes * samples, 1))
        rows[:, self.whole] = np.round(np.sinh(low + shares.reshape(len(rows), -1) * (high - low)))
        rows = np.clip(rows, self.low, self.high)
        for column in self.reals.tolist():
            rows = self._line_search(rows, column, 1)
        merit = [each.reshape(sizes, samples) for each in self.search.merit(self.score(rows), len(rows))]
        return rows[np.arange(sizes) * samples + np.lexsort(merit[::-1])[:, 0]]

    def relaxations(self) -> Iterator[_Relaxed]:
        starts = self.starts()
        free = np.array([_is_continuous(each) for each in self.variables]) & (self.low < self.high)
        if not free.any():
            yield from map(_Relaxed, starts)
            return
        for start, row, loss, hessian in zip(starts, *self._newton(starts, free, True, MOVES_FROM_AFAR), strict=True):
            if math.isnan(loss):
                yield _Relaxed(self._descend(start, free, True))
            elif len(self.reals) != 1:
                yield _Relaxed(row, loss)
            else:  # its slope stays 0 along the valley
                drift = np.zeros(len(row))
                drift[free] = hessian[free[: self.reals[0]].sum()]
                yield _Relaxed(row, loss, -drift / drift[self.reals[0]] if drift[self.reals[0]] > 0 else None)

    def _newton(self, rows: Array, free: Array, fractional: bool, moves: int) -> Minima:
        """Each row at its minimum over the `free` columns."""
        unit = self.unit[free]

        def moved(points: Array) -> Array:
            filled = np.repeat(rows, points.shape[1], axis=0)
            filled[:, free] = np.sinh(points / unit).reshape(len(filled), -1) * unit
            return np.clip(filled, self.low, self.high)

        def loss(points: Array) -> Array:
            violation, first, *_ = self.search.merit(self.score(tried := moved(points), fractional), len(tried))
            return np.where(violation > 0, np.inf, first).reshape(points.shape[:2])

        start, low, high = (self.scaled(each)[..., free] for each in (rows, self.low, self.high))
        found = newton(loss, start, low, high, moves)
        return found._replace(points=moved(found.points[:, None]))

    def _descend(self, start: Array, free: Array, fractional: bool) -> Array:
        search, origin = self.search, self.scaled(start)

        def rows(points: Array) -> Array:
            filled = np.tile(origin, (len(points), 1))
            filled[:, free] = points
            return np.where(free, self.unscaled(filled), start)

        def score(points: Array) -> list[Numbers]:
            return self.score(rows(points), fractional)

        ranges = list(zip(self.scaled(self.low)[free], self.scaled(self.high)[free], strict=True))
        if len(self.reals) <= 1:
            return np.asarray(rows(descend(search, score, origin[free], ranges)[None])[0])
        # With no line search to follow, the descent must itself end inside the constraints. It leaves out one that
        # every design meets exactly, such as the test's own level, since that has no inside.
        nearby = score(origin[free] + np.linspace(-0.1, 0.1, 3)[:, None])
        on_limit = [np.all(~(np.abs(each) > AUDIT_TOLERANCE)) for each in search.excesses(nearby)]
        ignored = frozenset(np.flatnonzero(on_limit).tolist())
        sqp = TrustRegionSQP(search, ignored=ignored) if fractional else TrustRegionSQP.at_fixed_size(search, ignored)
        return np.asarray(rows(sqp.minimise(score, origin[free], ranges)[None])[0])

    def round(self, relaxed: _Relaxed) -> None:
        """Offer the whole-number designs around `relaxed`, and move on while a neighbour is better."""
        search, low, high = self.search, self.low[self.whole], self.high[self.whole]
        centre: Point = tuple(_whole(relaxed.row[self.whole]).tolist())
        if centre in self.rounded:
            return
        self.rounded.add(centre)

        def evaluate(points: list[Point]) -> list[Key]:
            rows = np.tile(relaxed.row, (len(points), 1))
            rows[:, self.whole] = points
            if relaxed.drift is not None:
                scaled = self.scaled(rows)
                scaled[:, self.reals[0]] += (scaled - self.scaled(relaxed.row)) @ relaxed.drift
                rows[:, self.reals] = self.unscaled(scaled)[:, self.reals]
            if search.archive.designs:
                search.clock.tick(f"n near {search.best_size:,}")
            keys: list[Key] = [(math.inf,)] * len(points)
            if len(kept := np.flatnonzero(batches.allowed(search.family, self.values(rows)))):
                for at, key in zip(kept, self._offer(self._with_best_reals(rows[kept])), strict=True):
                    keys[at] = key
            return keys

        def nearest(point: Point) -> Point:
            return tuple(int(min(max(value, least), most)) for value, least, most in zip(point, low, high, strict=True))

        # With dropout, several sizes in a row analyse the same number of patients.
        radius = int(search.trial.enrolment.to_enrol(1))
        around = moves = neighbours(len(centre))
        if len(centre) == 1:
            around, moves = neighbours(1, radius + 1), neighbours(1, radius)
        elif len(centre) == 2 and len(self.reals) <= 1:
            around = moves = neighbours(2, min(radius, 3) + 1)
        if search.trial.timed_by_events and [each.name for each in self.variables][len(centre) - 1] == "events":
            moves = [*moves, *proportional_moves(centre)]
        starts = [centre, *(tuple(np.add(centre, move).tolist()) for move in around)]
        # Where the relaxation's own minimum loses, only rounding could make up for it, so there is no need to move on.
        stride = int(search.archive.wants([relaxed.loss]))
        # Keys are compared exactly: on a flat loss, a chain of near ties would drift down to smaller sizes.
        pattern_search(evaluate, starts, nearest, moves, stride=stride, together=True, better=operator.lt)

    def _offer(self, rows: Array) -> list[Key]:
        search = self.search
        batch = search.family.batch(self.values(rows))
        scores, weakness = search.scorer.score(batch), -batches.power(search, batch)
        ties = [*search.family.preferences(self.values(rows)), weakness]
        batches.offer(search, batch, scores, *ties)
        return list(map(tuple, np.transpose([*search.merit(scores, len(rows)), batch.n_max, *ties]).tolist()))

    def _with_best_reals(self, rows: Array) -> Array:
        if len(self.reals) > 1:
            return np.array([self._descend(row, np.isin(np.arange(len(row)), self.reals), False) for row in rows])
        if not len(self.reals):
            return rows
        best, losses, _ = self._newton(rows, np.arange(len(self.low)) == self.reals[0], False, MOVES_FROM_NEARBY)
        if (left := np.isnan(losses)).any():
            rounds = ROUNDS_ON_A_CONSTRAINT if self.search.constraints else ROUNDS
            best[left] = self._line_search(rows[left], self.reals[0], rounds)
        return best

    def _line_search(self, rows: Array, column: int, rounds: int) -> Array:
        """Each row with the best value in this column."""
        search = self.search

        def with_column(values: Array) -> Array:
            filled = np.repeat(rows, values.shape[1], axis=0)
            filled[:, column] = values.ravel()
            return filled

        def merit(values: Array) -> Merit:
            scores = self.score(with_column(values))
            for at, each in enumerate(search.constraints, len(search.criteria)):
                if "prior" in names_in(each.quantity):  # the audit integrates it on other nodes, so leave room
                    scores[at] = scores[at] + AUDIT_TOLERANCE * each.sign * each.scale
            return search.merit(scores, values.size)

        tried = np.sinh(np.arcsinh(rows[:, column, None] / LINEAR_UP_TO) + OFFSETS / LINEAR_UP_TO) * LINEAR_UP_TO
        return with_column(line_search(merit, np.clip(tried, self.low[column], self.high[column]), rounds)[:, None])


def _whole(values: Array) -> Array:
    return np.round(values).astype(np.int64)
