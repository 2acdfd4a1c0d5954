"""Adds to sampled fronts where a portfolio is most likely to gain by it."""

from collections.abc import Sequence

import numpy as np

from optdesign.progress import Clock
from optdesign.solvers.multiobjective.frontier import Frontier, FrontPoint, merged

VALUE, SPENT = 0, 1  # the places of the loss and the cost in a point's key
SAME_COST = 1e-6  # a limit within this share above a known cost would give the known design again
STEPS = 2000  # along each interpolated front


def refine(
    trials: Sequence[Sequence[Frontier]],
    chosen: Sequence[FrontPoint | None],
    budget: float,
    clock: Clock,
) -> None:
    """Search each trial again within what it could spend as things stand, and within its ideal share of the budget."""
    spent = [point.key[SPENT] if point else 0.0 for point in chosen]
    shares = iter(_ideal_shares([each for each, point in zip(trials, chosen, strict=True) if point], budget))
    searches = []
    for frontiers, point, cost in zip(trials, chosen, spent, strict=True):
        limits = [cost + budget - sum(spent), *([next(shares)] if point else [])]
        for frontier in frontiers:
            if not frontier.exact and (costs := [each.key[SPENT] for each in frontier.points]):
                searches += [(frontier, limit) for limit in limits if _is_new(limit, costs)]
    for frontier, limit in searches:
        if clock.remaining:
            frontier.search_within(VALUE, [limit], clock, searches_left=1)


def _is_new(limit: float, costs: Sequence[float]) -> bool:
    return min(costs) < limit < max(costs) and not any(0 <= limit - cost < SAME_COST * limit for cost in costs)


def _ideal_shares(running: Sequence[Sequence[Frontier]], budget: float) -> list[float]:
    """What each would spend if its front were a smooth curve through the designs found so far."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    from optdesign.solvers.multiobjective.knapsack import rough_choice

    if not running:
        return []
    values, costs = [], []
    for frontiers in running:
        front = merged([point for frontier in frontiers for point in frontier.points])
        value, cost = np.array([(-point.key[VALUE], point.key[SPENT]) for point in reversed(front)]).T
        dense = np.linspace(cost[0], cost[-1], STEPS) if len(cost) > 1 else cost
        values.append(PchipInterpolator(cost, value)(dense) if len(cost) > 1 else value)
        costs.append(dense)
    # Every one of these runs, so only what it spends beyond its cheapest design is open to choice.
    spare = max(0.0, budget - sum(each[0] for each in costs))
    _, taken = rough_choice([each - each[0] for each in values], [each - each[0] for each in costs], spare)
    return [float(each[index]) for each, index in zip(costs, taken, strict=True)]
