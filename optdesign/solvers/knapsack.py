"""At most one option from each group, for the most value within a budget: a Pyomo MILP."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from optdesign.arrays import Array
from optdesign.progress import Clock
from optdesign.solvers.milp.highs import solve_model, weighted_sum

Choice = tuple[int | None, ...]
# HiGHS's tolerances are absolute. With the budget and the total scaled to this, they are 1e-13 of each.
SCALE = 1e4


@dataclass(frozen=True)
class Packing:
    """`choice` is the index taken from each group, or None. No choice is worth more than `bound`."""

    choice: Choice
    bound: float
    finished: bool


def pack(
    values: Sequence[Array], costs: Sequence[Array], budget: float, clock: Clock, passes: Callable[[Choice], bool]
) -> Packing:
    """Taking nothing from a group is worth 0 and costs 0, and no cost is below 0. `passes` audits a choice."""
    values, costs = ([np.append(each, 0.0) for each in side] for side in (values, costs))
    nothing = [len(each) - 1 for each in values]

    def public(taken: Sequence[int]) -> Choice:
        return tuple(None if index == none else index for index, none in zip(taken, nothing, strict=True))

    price, best = rough_choice(values, costs, budget)
    best = best if passes(public(best)) else nothing
    worth = sum(each[index] for each, index in zip(values, best, strict=True))
    # At any price, total value <= price * budget + the sum of each group's value less price * cost. So a choice falls
    # short of `bound` by at least the shortfall of each of its options, and one that falls below `worth` can go.
    net = [value - price * cost for value, cost in zip(values, costs, strict=True)]
    bound = float(price * budget + sum(each.max() for each in net))
    kept = [np.flatnonzero(each.max() - each <= bound - worth + 1e-9 * bound) for each in net]

    options = [(group, int(index)) for group, indices in enumerate(kept) for index in indices]
    value_unit, cost_unit = (bound or 1.0) / SCALE, (budget or 1.0) / SCALE
    model = pyo.ConcreteModel()
    model.take = pyo.Var(options, domain=pyo.Binary)
    takes = [model.take[option] for option in options]
    total = weighted_sum([values[group][index] / value_unit for group, index in options], takes)
    spent = weighted_sum([costs[group][index] / cost_unit for group, index in options], takes)
    model.total = pyo.Objective(expr=total, sense=pyo.maximize)
    model.rows = pyo.ConstraintList()
    if any(costs[group][index] for group, index in options):
        model.rows.add(spent <= budget / cost_unit)
    for group, indices in enumerate(kept):
        model.rows.add(pyo.quicksum(model.take[group, int(index)] for index in indices) == 1)
    while True:
        outcome = solve_model(model, clock, options={"mip_rel_gap": 1e-9})
        taken = [index for group, index in options if outcome.found and model.take[group, index].value]
        if not outcome.found or passes(public(taken)):
            break
        model.rows.add(pyo.quicksum(model.take[option] for option in enumerate(taken)) <= len(taken) - 1)
    if outcome.found and (found := sum(each[index] for each, index in zip(values, taken, strict=True))) > worth:
        best, worth = taken, found
    return Packing(public(best), float(max(worth, min(bound, outcome.bound * value_unit))), outcome.finished)


def _at_price(values: Sequence[Array], costs: Sequence[Array], price: float) -> list[int]:
    """Each group's best option when money has this price. Between equals, the last."""
    pairs = zip(values, costs, strict=True)
    return [len(value) - 1 - int(np.argmax((value - price * cost)[::-1])) for value, cost in pairs]


def _spent(costs: Sequence[Array], taken: Sequence[int]) -> float:
    return float(sum(cost[index] for cost, index in zip(costs, taken, strict=True)))


def _price(values: Sequence[Array], costs: Sequence[Array], budget: float) -> float:
    """About the lowest price of money at which the groups, each choosing alone, stay within the budget."""
    pairs = zip(values, costs, strict=True)
    low, high = 0.0, 2 * max((value[cost > 0] / cost[cost > 0]).max(initial=0.0) for value, cost in pairs)
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (low, middle) if _spent(costs, _at_price(values, costs, middle)) <= budget else (middle, high)
    return high


def rough_choice(values: Sequence[Array], costs: Sequence[Array], budget: float) -> tuple[float, list[int]]:
    """A price of money, and the choice at it with the rest spent where it gains most. Each group has a free option."""
    price = _price(values, costs, budget)
    taken = _at_price(values, costs, price)
    for _ in values:
        left = budget - _spent(costs, taken)
        groups = zip(values, costs, taken, strict=True)
        gains = [np.where(cost - cost[index] <= left, value - value[index], 0.0) for value, cost, index in groups]
        group = int(np.argmax([each.max() for each in gains]))
        if gains[group].max() <= 0:
            break
        taken[group] = int(np.argmax(gains[group]))
    return price, taken
