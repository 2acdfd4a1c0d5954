"""The Lagrangian bound of one first-stage size.

With a multiplier on each constraint the problem splits by interim count. Any multipliers of 0 or more give a valid
bound, since an improving design has no row above 0. So the small linear programs that propose them need not be trusted.
"""

from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.progress import Clock
from optdesign.solvers.adaptive_binary.options import FirstStage
from optdesign.solvers.milp.highs import in_own_thread, new_highs
from optdesign.solvers.milp.subproblem import CONSTANT, TERMS
from optdesign.solvers.one_arm.backwards import carried_back
from optdesign.solvers.one_arm.exits import ExitPayoffs

LARGEST_MULTIPLIER = 1e5  # where no design is feasible, the best multipliers are infinite
MOST_ROUNDS = 40
DUAL_GAP = 1e-7  # a bound this close to the master problem's value cannot rise enough to matter


class LagrangianBound(NamedTuple):
    """`bound` is on the first row. `multipliers` has a 1 for that row, then one for each constraint."""

    bound: float
    multipliers: Array


def relax(stage: FirstStage, rows: Array, start: Array, clock: Clock) -> LagrangianBound:
    """Improve the multipliers from `start` by column generation, until they are best or the bound passes 0."""
    best, path = _price(stage, rows, start)
    if best.bound >= 0 or len(rows) == 1:
        return best
    return in_own_thread(lambda: _generate_columns(stage, rows, best, path), clock)


def bound_each_size(payoffs: ExitPayoffs, row: Array, most: int) -> Array:
    """The least that a row can be for the designs that end by `most`, indexed by n1.

    No design beats one in which each count takes its cheapest size, and each total its cheaper result.
    """
    cheaper = payoffs.weighted_by_total(row[TERMS]).min(axis=1)
    cheaper[~payoffs.defined] = np.inf
    bounds = np.full(most + 1, -np.inf)
    for n1, ways, going_on in carried_back(cheaper[: most + 1], np.arange(most + 1), payoffs.analysed):
        if n1 + payoffs.overrun <= most:
            stopping = cheaper[payoffs.exit(n1 + payoffs.overrun, True), : len(ways)]
            going_on = going_on[:, max(0, payoffs.overrun - 1) :]
            bounds[n1] = np.minimum(stopping, ways * going_on.min(axis=1)).sum() + row[CONSTANT]
    return bounds


def _price(stage: FirstStage, rows: Array, multipliers: Array) -> tuple[LagrangianBound, Array]:
    """The bound at these multipliers, and each count's cheapest choice."""
    row = multipliers @ rows
    costs = stage.open_costs(row)
    path = costs.argmin(axis=1)
    return LagrangianBound(float(costs[stage.counts, path].sum() + row[CONSTANT]), multipliers), path


def _generate_columns(stage: FirstStage, rows: Array, best: LagrangianBound, path: Array) -> LagrangianBound:
    master = _MasterProblem(len(path), rows)
    # Stopping either way is enough to meet most constraints, which keeps the first multipliers modest.
    for end in (0, len(stage.size) - 1):
        master.add(stage.terms(np.where(stage.is_open(end), end, path)))
    found = None
    for _ in range(MOST_ROUNDS):
        master.add(stage.terms(path))
        value, multipliers = master.solve()
        if found and np.array_equal(multipliers, found.multipliers):  # the new choices were within its tolerance
            break
        found, path = _price(stage, rows, multipliers)
        best = found if found.bound > best.bound else best
        if best.bound >= min(0, value - DUAL_GAP):
            break
    return best


class _MasterProblem:
    """The best mixture of the choices met so far. It may miss a constraint, at the price of the largest multiplier."""

    def __init__(self, counts: int, rows: Array) -> None:
        self.counts, self.rows, self.highs = counts, rows, new_highs({"presolve": "off"})
        limits, ones = len(rows) - 1, np.ones(counts)
        lower, upper = np.append(ones, np.full(limits, -np.inf)), np.append(ones, -rows[1:, CONSTANT])
        none = np.empty(0, np.int32)
        self.highs.addRows(counts + limits, lower, upper, 0, none, none, np.empty(0))
        self._add(np.full(limits, LARGEST_MULTIPLIER), counts + np.arange(limits)[:, None], -np.ones((limits, 1)))

    def add(self, terms: Array) -> None:
        """A column for each count: a 1 in that count's row, and what its choice adds to each constraint."""
        values = terms @ self.rows[:, :CONSTANT].T
        costs, values[:, 0] = values[:, 0].copy(), 1.0
        places = np.tile(self.counts - 1 + np.arange(len(self.rows)), (self.counts, 1))
        places[:, 0] = np.arange(self.counts)
        self._add(costs, places, values)

    def _add(self, costs: Array, places: Array, values: Array) -> None:
        count, starts = len(costs), np.arange(0, places.size, places.shape[1], dtype=np.int32)
        bounds = np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, costs, *bounds, places.size, starts, places.astype(np.int32).ravel(), values.ravel())

    def solve(self) -> tuple[float, Array]:
        """Its value, and the multipliers that it proposes."""
        self.highs.run()
        prices = np.nan_to_num(self.highs.getSolution().row_dual[self.counts :])
        if len(prices) != len(self.rows) - 1:
            return -np.inf, np.eye(len(self.rows))[0]
        value = self.highs.getObjectiveValue() + self.rows[0, CONSTANT]
        return value, np.append(1.0, np.clip(-prices, 0, LARGEST_MULTIPLIER))
