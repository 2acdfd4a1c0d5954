"""The mean, at each ending, of a payoff that sees the trial's data.

A cell is one exit of one design at one true effect. Within it the payoff is averaged over the data that end the trial
that way: by a sum over counts, or by quadrature over the estimate, split where the payoff bends and graded towards a
point at which it divides by 0. Where the mean does not exist, it is NaN.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers, ranges
from optdesign.designs.base import Scorable
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA
from optdesign.model.looks import Exit
from optdesign.model.truth import Truth
from optdesign.progress import spend
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.data_kinks import given_result, is_straight, kinks_in, poles
from optdesign.scoring.means import rounded_in
from optdesign.scoring.observed import Observed
from optdesign.stats import binomial
from optdesign.stats.quadrature import legendre, sign_changes
from optdesign.stats.selection import CountData, NormalData, Selection

NEGLIGIBLE = 1e-15  # a share of the chance of a result that even the finest rule leaves out
NODES = 15_000  # to compute at once, which keeps the arrays in the processor's cache
# All in standard deviations of the estimate.
EDGES = np.array([-5.2, -2.6, 0, 2.6, 5.2])[:, None]
SCAN = np.array([-1e6, *np.linspace(-8.25, 8.25, 12), 1e6])[:, None]  # the ends find a pole, however far it is
APPROACH = np.array([1e-4, 1e-7, 1e-10])[:, None]  # the distances from a pole at which its growth is measured
NEAR_A_POLE, GRADED_UP_TO, GRADING = 0.01, 2.6, 3.0
MOST_STEPS = 30  # of a floor or a ceiling, between two points of the scan
NOISE = 1e-9  # a share of a payoff that rounding may explain


@dataclass(frozen=True)
class _Cells:
    """Some cells of an array of this shape. Called with a field, it gives their entries."""

    shape: tuple[int, ...]
    index: tuple[Array, ...]

    def __call__(self, field: Numbers) -> Numbers:
        field = np.asarray(field)
        if field.size == 1:
            return field.ravel()
        own = zip(field.shape, self.index[len(self.shape) - field.ndim :], strict=True)
        return field[tuple(index if length > 1 else 0 for length, index in own)]

    def __getitem__(self, rows: Array | slice) -> "_Cells":
        return _Cells(self.shape, tuple(each[rows] for each in self.index))

    def __len__(self) -> int:
        return len(self.index[0])


class DataPayoffs:
    """`chances` are those of the endings, times the weights of the effects. `inputs` are their other outcomes."""

    def __init__(
        self,
        assumptions: Assumptions,
        design: Scorable,
        exit: Exit,
        truth: Truth,
        chances: Array,
        inputs: Mapping[str, Numbers],
        payoff: sympy.Expr,
    ) -> None:
        self.assumptions, self.payoff, self.chances, self.inputs = assumptions, payoff, chances, inputs
        self.look, self.truth = (
            exit.look.comparison(exit.arm),
            assumptions.trial.treatments.whole(truth).comparison(exit.arm),
        )
        with np.errstate(all="ignore"):
            self.data = design.data_at(assumptions.trial, exit, truth)
            self.observed = Observed(assumptions, self.look, [payoff], truth.others)

    def means(self, order: int) -> Array:
        """Indexed as the chances are. `order` is that of the quadrature over the true effect."""
        table = np.zeros(self.chances.shape)
        with np.errstate(all="ignore"):
            for success, selection in enumerate((self.data.failure, self.data.success)):
                if DATA.isdisjoint(names_in(own := given_result(self.payoff, success))):
                    table[success] = self.assumptions.payoff(own, self.inputs)
                    continue
                for cells, reach in self._blocks(self.chances[success], order):
                    if isinstance(self.data, CountData):
                        table[success][cells.index] = self._summed(self.data, own, selection, cells, reach)
                    else:  # the error of a panel is spread over many cells, so fewer nodes do as well
                        table[success][cells.index] = self._integrated(own, selection, cells, reach, max(3, order - 2))
        return table

    def _blocks(self, chances: Array, order: int) -> Iterator[tuple[_Cells, Array]]:
        """The cells that matter, and how many standard deviations of the data do in each."""
        share = chances / chances.sum(axis=(0, -1), keepdims=True)
        negligible = max(NEGLIGIBLE, 0.1 ** (order + 2))  # well below the error of the quadrature itself
        cells = _Cells(share.shape, np.nonzero(share > negligible))
        reach = np.sqrt(2 * np.log(10 * cells(share) / negligible))
        nodes = np.full(len(cells), 4.0 * order)
        if isinstance(self.data, CountData):
            nodes += reach * np.sqrt(cells(self.data.law.n))
        ends = np.flatnonzero(np.diff(np.cumsum(nodes) // NODES)) + 1
        for start, end in zip([0, *ends], [*ends, len(cells)], strict=True):
            if end > start:
                spend(nodes[start:end].sum())
                yield cells[start:end], reach[start:end]

    def _known(self, formula: sympy.Expr, cells: _Cells) -> dict[str, Numbers]:
        return {name: cells(self.inputs[name]) for name in names_in(formula) if name in self.inputs}

    def _summed(self, data: CountData, payoff: sympy.Expr, selection: Selection, cells: _Cells, reach: Array) -> Array:
        n, rate = map(cells, data.law)
        low, high = np.maximum(0, cells(selection.low)), np.minimum(n, cells(selection.high))
        # Bernstein's inequality, from the likeliest count that ends this way.
        likeliest, width = np.clip(n * rate, low, high), reach * np.sqrt(n * rate * (1 - rate)) + reach**2 / 3
        ends = np.maximum(low, likeliest - width), np.minimum(high, likeliest + width)
        rows, counts = ranges(*(end.astype(np.int64) for end in ends))
        each = cells[rows]
        weights = binomial.exactly(counts, *map(each, data.law))
        if selection.share is not None:
            weights = weights * selection.share(each, counts)
        seen = self.observed.at_count(each(data.seen) + counts, names_in(payoff), each)
        return _averaged(rows, weights[None], self.assumptions.payoff(payoff, self._known(payoff, each) | seen), cells)

    @cached_property
    def _estimates(self) -> tuple[Numbers, Numbers]:
        """The mean and the standard deviation of the estimate, before any selection."""
        assert isinstance(self.data, NormalData)
        effect, error = self.assumptions.trial.estimate_law(self.look, self.truth)
        return effect + self.data.shift * error, self.data.spread * error

    def _outcomes(self, formula: sympy.Expr, cells: _Cells, scores: Array) -> dict[str, Numbers]:
        """At estimates that are these standard deviations from their mean. The cells are on the last axis."""
        mean, sd = map(cells, self._estimates)
        return self._known(formula, cells) | self.observed.at_estimate(mean + sd * scores, names_in(formula), cells)

    def _roots(self, switch: sympy.Expr, cells: _Cells, scan: list[Array]) -> Array:
        def at(scores: Array) -> Array:
            return (compile_formula(switch)(self._outcomes(switch, cells, scores.T)) + 0 * scores.T).T

        if is_straight(switch):
            here, ahead = at(np.tile([0.0, 1.0], (len(cells), 1))).T
            return np.fmax(here / (here - ahead), SCAN[0])[None]
        return sign_changes(at, _sorted(scan, len(cells))).T

    def _scan(self, switch: sympy.Expr, cells: _Cells) -> Array:
        """Close enough to part the steps of a `floor` or a `ceiling`, unless they are too many to follow."""
        scan = SCAN[1:-1]
        if (rounded := rounded_in(switch)) is None:
            return scan
        values = compile_formula(rounded)(self._outcomes(rounded, cells, scan))
        steps = np.nan_to_num(np.abs(np.diff(values, axis=0)), nan=0.0).max()
        if steps > MOST_STEPS:
            return scan
        return np.linspace(scan[0], scan[-1], (len(scan) - 1) * int(2 * steps + 1) + 1)

    def _integrated(self, payoff: sympy.Expr, selection: Selection, cells: _Cells, reach: Array, order: int) -> Array:
        low, high = (np.broadcast_to(cells(end), reach.shape) for end in (selection.low, selection.high))
        kinks: list[Array] = []
        for switch in kinks_in(self.assumptions, payoff):
            # Inner kinks join the scan, which finds a narrow window such as abs(estimate - 0.3) < 0.001.
            kinks.append(self._roots(switch, cells, [self._scan(switch, cells), *kinks]))
        edges, endless = [*kinks, *(selection.edges(cells) if selection.edges else [])], np.zeros(len(cells), bool)
        for divisor in poles(self.assumptions, payoff):
            for pole in self._roots(divisor, cells, [SCAN]):
                inside = (pole > SCAN[0]) & (pole > low - APPROACH[-1]) & (pole < high + APPROACH[-1])
                distances = np.abs(_sorted([low, high, *kinks], len(cells)).T - pole)
                nearest = np.where(distances > APPROACH[-1], distances, np.inf).min(axis=0)
                if len(rows := np.flatnonzero(inside)):
                    unbounded, diverges = self._growth(payoff, selection, cells[rows], pole[rows])
                    nearest[rows] = np.where(
                        unbounded & ~diverges, APPROACH[-1], np.minimum(nearest[rows], NEAR_A_POLE)
                    )
                    endless[rows] |= diverges
                steps = (
                    nearest
                    * GRADING ** np.arange(np.log(GRADED_UP_TO / min(nearest.min(), 1)) / np.log(GRADING) + 1)[:, None]
                )
                steps = np.where(steps < GRADING * GRADED_UP_TO, steps, np.inf)
                edges += [pole, pole - steps, pole + steps]
        # Where only a tail is selected, the density falls from its peak there by the same factors.
        peak = np.clip(0, low, high)
        low, high = np.maximum(low, -np.hypot(peak, reach)), np.minimum(high, np.hypot(peak, reach))
        edges = [low, high, np.sign(EDGES) * np.hypot(peak, EDGES), *edges]
        ends = np.fmin(np.maximum(_sorted(edges, len(cells)), low[:, None]), high[:, None])
        widths = np.diff(ends)
        rows, columns = np.nonzero((widths > 0) & ~endless[:, None])
        (nodes, weights), widths, each = legendre(order), widths[rows, columns], cells[rows]
        scores = ends[rows, columns] + nodes[:, None] * widths
        weights = np.exp(-0.5 * (scores * scores - peak[rows] ** 2)) * (weights[:, None] * widths)
        if selection.share is not None:
            weights *= selection.share(each, scores)
        values = self.assumptions.payoff(payoff, self._outcomes(payoff, each, scores))
        return np.where(endless, np.nan, _averaged(rows, weights, values, cells))

    def _growth(self, payoff: sympy.Expr, selection: Selection, cells: _Cells, pole: Array) -> tuple[Array, Array]:
        """Whether the payoff grows without bound towards a pole; and whether as fast as 1 / x, which has no mean."""
        unbounded, diverges = np.zeros((2, len(pole)), bool)
        for scores in (pole - APPROACH, pole + APPROACH):
            values = self.assumptions.payoff(payoff, self._outcomes(payoff, cells, scores)) + 0 * scores
            if selection.share is not None:
                values = values * selection.share(cells, scores)
            before, last = np.abs(np.diff(values, axis=0))
            selected = ((scores > cells(selection.low)) & (scores < cells(selection.high))).all(axis=0)
            grows = selected & (last > NOISE * np.abs(values[0]))
            unbounded |= grows & (last > before / 2)
            diverges |= grows & (last > before * APPROACH[1] / APPROACH[2] / 2)
        return unbounded, diverges


def _sorted(parts: list[Array], count: int) -> Array:
    """Rows of values for `count` cells, as one sorted row for each cell."""
    table, start = np.empty((count, sum(len(each) if each.ndim > 1 else 1 for each in parts))), 0
    for each in map(np.atleast_2d, parts):
        table[:, start : start + len(each)] = each.T
        start += len(each)
    table.sort()
    return table


def _averaged(rows: Array, weights: Array, values: Numbers, cells: _Cells) -> Array:
    """The weighted mean in each cell, of the columns that `rows` give to it."""
    totals = (weights * values).sum(axis=0)
    if not np.isfinite(totals).all():  # a payoff may be undefined for data that cannot lead here
        totals = np.where(weights > 0, weights * values, 0.0).sum(axis=0)
    total, mass = (np.bincount(rows, each, len(cells)) for each in (totals, weights.sum(axis=0)))
    return np.where(mass > 0, total / mass, 0.0)
