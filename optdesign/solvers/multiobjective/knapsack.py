"""The multiple-choice knapsack problem, as a mixed-integer linear model.

    maximise sum value[g, i] x[g, i]   subject to   sum cost[g, i] x[g, i] <= budget,   sum_i x[g, i] <= 1,   x binary

A Lagrangian bound and dominance discard most options before the model is built.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from optdesign.arrays import Array, bisect
from optdesign.progress import Clock
from optdesign.solvers.milp.highs import solve_model
from optdesign.solvers.milp.modelling import pyo, weighted_sum

Choice = tuple[int | None, ...]
# HiGHS's tolerances are absolute. With the budget and the total scaled to this, they are 1e-13 of each.
SCALE = 1e4
GAP = 1e-7  # a tenth of what `optimal` allows
ROUNDING = 1e-11  # as a share of the bound: slack, so that rounding in a sum cannot discard the best choice
MOST_GROUPS = 3  # more are merged before the MILP is built
BEAM = 1000  # the width of the beam search for a first good choice
BISECTIONS = 80  # enough to fix a price to the last digit
BLOCK = 2_000_000  # combinations to score at once
MOST_COMBINATIONS = 100_000_000


@dataclass(frozen=True)
class Packing:
    """`choice` is the index taken from each group, or None. No choice is worth more than `bound`."""

    choice: Choice
    bound: float
    finished: bool


class OptionGroup(NamedTuple):
    """Options, of which exactly one is taken. Row i of `picks` is option i's choice for each of `members`."""

    value: Array
    cost: Array
    members: tuple[int, ...]
    picks: Array

    def only(self, rows: Array) -> "OptionGroup":
        return OptionGroup(self.value[rows], self.cost[rows], self.members, self.picks[rows])


def pack(
    values: Sequence[Array], costs: Sequence[Array], budget: float, clock: Clock, passes: Callable[[Choice], bool]
) -> Packing:
    """Taking nothing from a group is worth 0 and costs 0, and no cost is below 0. `passes` audits a choice."""
    values, costs = ([np.append(each, 0.0) for each in side] for side in (values, costs))
    nothing = [len(each) - 1 for each in values]
    best, worth = nothing, 0.0

    def public(taken: Sequence[int]) -> Choice:
        return tuple(None if index == none else index for index, none in zip(taken, nothing, strict=True))

    def consider(taken: list[int]) -> bool:
        nonlocal best, worth
        if (passed := passes(public(taken))) and (value := _summed(values, taken)) > worth:
            best, worth = taken, value
        return passed

    price, rough = rough_choice(values, costs, budget)
    consider(rough)
    net = [value - price * cost for value, cost in zip(values, costs, strict=True)]
    bound = float(price * budget + sum(each.max() for each in net))

    def groups() -> list[OptionGroup]:
        # At any price, total value <= price * budget + the sum of each group's value less price * cost. So a choice
        # falls short of `bound` by at least the shortfall of each of its options, and one below `worth` can go.
        kept = [np.flatnonzero(each.max() - each <= bound - worth + ROUNDING * bound) for each in net]
        return [OptionGroup(values[at][rows], costs[at][rows], (at,), rows[:, None]) for at, rows in enumerate(kept)]

    if len(values) > MOST_GROUPS:
        whole, *rest = merge_groups(groups(), budget, worth - ROUNDING * bound, 1, clock, BEAM)
        if not rest and len(whole.value):
            consider(_taken([whole], [0]))
    left = merge_groups(groups(), budget, worth - ROUNDING * bound, MOST_GROUPS, clock)
    left = left if len(left[0].value) else groups()  # rounding can put the one best choice just past the budget
    model, unit = _model(left, budget, bound)
    first = outcome = solve_model(model, clock, options={"mip_rel_gap": GAP})
    while outcome.found:
        chosen = [option for option in model.take if model.take[option].value]
        if consider(_taken(left, [row for _, row in chosen])):
            break
        model.rows.add(pyo.quicksum(model.take[option] for option in chosen) <= len(chosen) - 1)
        outcome = solve_model(model, clock, options={"mip_rel_gap": GAP})
    return Packing(public(best), max(worth, min(bound, first.bound * unit)), outcome.finished)


def _model(groups: Sequence[OptionGroup], budget: float, bound: float) -> tuple[Any, float]:
    """One binary variable for each option; and the unit of the model's objective."""
    value_unit, cost_unit = (bound or 1.0) / SCALE, (budget or 1.0) / SCALE
    values, costs = (np.concatenate(each) for each in zip(*((g.value, g.cost) for g in groups), strict=True))
    model = pyo.ConcreteModel()
    options = [(at, row) for at, group in enumerate(groups) for row in range(len(group.value))]
    model.take = pyo.Var(options, domain=pyo.Binary)
    model.total = pyo.Objective(expr=weighted_sum(values / value_unit, model.take.values()), sense=pyo.maximize)
    model.rows = pyo.ConstraintList()
    if costs.any():
        model.rows.add(weighted_sum(costs / cost_unit, model.take.values()) <= budget / cost_unit)
    for at, group in enumerate(groups):
        model.rows.add(pyo.quicksum(model.take[at, row] for row in range(len(group.value))) == 1)
    return model, value_unit


def _taken(groups: Sequence[OptionGroup], rows: Sequence[int]) -> list[int]:
    """The option of each original group."""
    pairs = zip(groups, rows, strict=True)
    picks = [pick for group, row in pairs for pick in zip(group.members, group.picks[row].tolist(), strict=True)]
    return [index for _, index in sorted(picks)]


def _at_price(values: Sequence[Array], costs: Sequence[Array], price: float) -> list[int]:
    """Each group's best option when money has this price. Between equals, the last."""
    pairs = zip(values, costs, strict=True)
    return [len(value) - 1 - int(np.argmax((value - price * cost)[::-1])) for value, cost in pairs]


def _summed(amounts: Sequence[Array], taken: Sequence[int]) -> float:
    return float(sum(each[index] for each, index in zip(amounts, taken, strict=True)))


def _price(values: Sequence[Array], costs: Sequence[Array], budget: float) -> float:
    """About the lowest price of money at which the groups, each choosing alone, stay within the budget."""
    pairs = zip(values, costs, strict=True)
    highest = 2 * max((value[cost > 0] / cost[cost > 0]).max(initial=0.0) for value, cost in pairs)
    _, price = bisect(lambda price: _summed(costs, _at_price(values, costs, price)) <= budget, 0.0, highest, BISECTIONS)
    return float(price)


def rough_choice(values: Sequence[Array], costs: Sequence[Array], budget: float) -> tuple[float, list[int]]:
    """A price of money, and the choice at it with the rest spent where it gains most. Each group has a free option."""
    price = _price(values, costs, budget)
    taken = _at_price(values, costs, price)
    for _ in values:
        left = budget - _summed(costs, taken)
        groups = zip(values, costs, taken, strict=True)
        gains = [np.where(cost - cost[index] <= left, value - value[index], 0.0) for value, cost, index in groups]
        group = int(np.argmax([each.max() for each in gains]))
        if gains[group].max() <= 0:
            break
        taken[group] = int(np.argmax(gains[group]))
    return price, taken


def merge_groups(
    groups: Sequence[OptionGroup], budget: float, floor: float, leave: int, clock: Clock, beam: int | None = None
) -> list[OptionGroup]:
    """Down to `leave` groups if it can, and with every choice worth `floor` still there, or one that is no worse.

    With a `beam`, only that many of the most promising combinations go on. That is quick, and may lose the best.

    This is the method of Nemhauser and Ullmann. Trials on flat curves offer countless combinations of nearly one value,
    which branch and bound would try one by one. Most are dominated by one that is worth as much and costs no more.
    """
    # The largest sums go first. Once those are settled, the bound on the rest is tight.
    first, *rest = sorted(groups, key=lambda group: -np.ptp(group.cost))
    hulls = [_hull(group) for group in rest]
    while len(rest) >= leave and clock.remaining and len(first.value) * len(rest[0].value) <= MOST_COMBINATIONS:
        second, hulls = rest.pop(0), hulls[1:]
        spend, gain = _relaxation(hulls)
        step, rows = max(1, BLOCK // len(second.value)), np.empty((2, 0), np.intp)
        for start in range(0, len(first.value), step):
            value = first.value[start : start + step, None] + second.value
            left = budget - first.cost[start : start + step, None] - second.cost
            # The rest gains no more than if its options could be mixed in fractions.
            promising = np.array(np.nonzero(value + np.interp(left, spend, gain, left=-np.inf) >= floor))
            rows = np.hstack([rows, promising + np.array([[start], [0]])])
            value, cost = first.value[rows[0]] + second.value[rows[1]], first.cost[rows[0]] + second.cost[rows[1]]
            rows = rows[:, _undominated(value, cost)]
        a, b = first.only(rows[0]), second.only(rows[1])
        first = OptionGroup(a.value + b.value, a.cost + b.cost, a.members + b.members, np.hstack([a.picks, b.picks]))
        if beam is not None:
            first = first.only(np.argsort(-first.value - np.interp(budget - first.cost, spend, gain))[:beam])
    return [first, *rest]


def _undominated(value: Array, cost: Array) -> Array:
    """By rising cost, the options worth more than every cheaper one."""
    order = np.argsort(cost, kind="stable")  # quick, since the costs come in rising runs
    rising = order[np.diff(np.maximum.accumulate(value[order]), prepend=-np.inf) > 0]
    return rising[np.diff(cost[rising], append=np.inf) > 0]  # of those that cost the same, the last is worth most


def _hull(group: OptionGroup) -> Array:
    """The costs and values at the corners of the options' concave envelope."""
    rows = _undominated(group.value, group.cost)
    corners: list[tuple[float, float]] = []
    for cost, value in zip(group.cost[rows].tolist(), group.value[rows].tolist(), strict=True):
        while len(corners) > 1:
            (cost_a, value_a), (cost_b, value_b) = corners[-2:]
            if (value_b - value_a) * (cost - cost_b) > (value - value_b) * (cost_b - cost_a):
                break
            corners.pop()
        corners.append((cost, value))
    return np.array(corners).T


def _relaxation(hulls: Sequence[Array]) -> Array:
    """The most that these groups gain together for each spend: their envelopes' edges, the steepest first."""
    edges = np.hstack([np.empty((2, 0)), *map(np.diff, hulls)])
    start = sum((hull[:, :1] for hull in hulls), np.zeros((2, 1)))
    return np.hstack([start, edges[:, np.argsort(-edges[1] / edges[0])]]).cumsum(axis=1)
