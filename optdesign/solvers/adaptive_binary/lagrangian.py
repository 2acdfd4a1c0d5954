"""The Lagrangian bound of one first-stage size, and the choices that its reduced costs rule out.

With a multiplier on each constraint the problem splits by interim count. Any multipliers of 0 or more give a valid
bound, since an improving design has no row above 0. So the small linear programs that propose them need not be trusted.

A choice is of no use if the weighted sum of the rows is not below 0 even when every other count takes its cheapest
choice that keeps the rule in order.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.progress import Clock
from optdesign.solvers.adaptive_binary.options import EFFICACY, FUTILITY, SURE_FAILURE, SURE_SUCCESS, FirstStage
from optdesign.solvers.milp.highs import in_own_thread, new_highs
from optdesign.solvers.milp.multiple_choice import ChoiceGroup, Precedence
from optdesign.solvers.milp.subproblem import CONSTANT, TERMS
from optdesign.solvers.one_arm.exits import ExitPayoffs, carried_back

LARGEST_MULTIPLIER = 1e5  # where no design is feasible, the best multipliers are infinite
MOST_ROUNDS = 40
DUAL_GAP = 1e-7  # a bound this close to the master problem's value cannot rise enough to matter
MULTIPLIER_SETS = 96
LARGE_SETS = 24  # of those sets, how many test feasibility alone
MOST_PASSES = 8
LARGE_GROUP = 500
LAST_DIGIT = 1e-15  # costs this close differ by rounding alone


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


@dataclass(frozen=True)
class ReducedProblem:
    """The choices that are left, and bounds on what the other counts add, for many sets of multipliers.

    `below[x, b, m]` is the least weighted sum of the counts below x, if x chooses in band b; `above` likewise.
    """

    stage: FirstStage
    groups: list[ChoiceGroup]
    constant: Array
    multipliers: Array  # indexed [row, set]
    below: Array
    above: Array


def precedences(stage: FirstStage, groups: list[ChoiceGroup]) -> list[Precedence]:
    ranks = [stage.rank[group.choices] for group in groups]
    return [Precedence(count, ranks[count], count + 1, ranks[count + 1]) for count in range(len(groups) - 1)]


def groups_of(stage: FirstStage, rows: Array, kept: Array) -> list[ChoiceGroup]:
    """The choices that are marked in `kept`, which is indexed [count, choice]."""
    used = np.flatnonzero(kept.any(axis=0))
    kept = kept[:, used]
    values = np.stack([stage.costs(row, used)[kept] for row in rows], axis=1)
    ends = np.cumsum(kept.sum(axis=1))[:-1]
    return [ChoiceGroup(used[marks], part) for marks, part in zip(kept, np.split(values, ends), strict=True)]


def shortlist(stage: FirstStage, rows: Array, best: Array, most: int | None = None) -> tuple[Array, bool]:
    """Marks, indexed [count, choice], on what the dual's multipliers `best` leave; and whether that is all of it.

    With `most`, only about so many are marked at each count.
    """
    row = best @ rows
    own = stage.open_costs(row)
    costs = own + row[CONSTANT]
    _add_earlier(costs, own, stage.rank)
    _add_earlier(costs[::-1, ::-1], own[::-1, ::-1], -stage.rank[::-1])
    kept = costs < 0
    if kept.any():
        dominated = _dominated(stage, rows)
        costs[:, dominated], kept[:, dominated] = np.inf, False
    if most is None or not len(crowded := np.flatnonzero(kept.sum(axis=1) > most)):
        return kept, True
    ties = costs[crowded] + LAST_DIGIT * stage.size
    kept[crowded] &= ties <= np.partition(ties, most, axis=1)[:, most, None]
    return kept, False


def _add_earlier(costs: Array, own: Array, rank: Array) -> None:
    """Add to each choice the least cost of all the earlier counts, if their ranks are to rise up to its own."""
    last, earlier = np.searchsorted(rank, rank, "right") - 1, np.zeros(len(rank))
    for count in range(1, len(own)):
        earlier = np.minimum.accumulate(earlier + own[count - 1]).take(last)
        costs[count] += earlier


def reduce(stage: FirstStage, rows: Array, best: Array, kept: Array) -> ReducedProblem | None:
    """Narrow a shortlist with other multipliers around `best`. None if no design is left."""
    if not kept.any(axis=1).all():
        return None
    groups, constant, multipliers = groups_of(stage, rows, kept), rows[:, CONSTANT], _around(best)
    # With many choices a few sets go first, which leaves fewer choices for the rest.
    many = max(len(group.choices) for group in groups) > LARGE_GROUP
    if many and _narrow(stage, groups, constant, multipliers[:, : MULTIPLIER_SETS // 8]) is None:
        return None
    bounds = _narrow(stage, groups, constant, multipliers)
    return None if bounds is None else ReducedProblem(stage, groups, constant, multipliers, *bounds)


def _narrow(stage: FirstStage, groups: list[ChoiceGroup], constant: Array, sets: Array) -> tuple[Array, Array] | None:
    """Drop choices from `groups` until no more go. Returns the bounds below and above, or None if a count has none.

    What one set of multipliers rules out tightens the bounds of all the others, so one pass is not enough.
    """
    least = np.array([_by_band(group.rows @ sets, stage.band[group.choices]) for group in groups])
    below, above = _neighbours(least)
    for _ in range(MOST_PASSES):
        others, changed = below + above + constant @ sets, False
        for count, group in enumerate(groups):
            if changed and len(group.choices) > LARGE_GROUP:  # slow to test, so it waits until the others settle
                continue
            costs, band = group.rows @ sets, stage.band[group.choices]
            kept = (costs + others[count, band]).max(axis=1) < 0
            if not kept.any():
                return None
            if not kept.all():
                groups[count], least[count] = group.only(kept), _by_band(costs[kept], band[kept])
                changed |= len(kept) <= LARGE_GROUP
        if not changed:
            break
        below, above = _neighbours(least)
    return below, above


def _dominated(stage: FirstStage, rows: Array) -> Array:
    """Going on to a foregone conclusion, if at every count a stop is as good in every row: the stop can replace it."""
    found = [np.empty(0, np.int64)]
    for stop, sure in ((FUTILITY, SURE_FAILURE), (EFFICACY, SURE_SUCCESS)):
        stops, others = np.flatnonzero(stage.band == stop), np.flatnonzero(stage.band == sure)
        both = np.append(stops, others)
        costs = (stage.costs(row, both) for row in rows)
        if len(stops) and all((each >= each[:, :1] - LAST_DIGIT * np.abs(each)).all() for each in costs):
            found.append(others)
    return np.concatenate(found)


def _by_band(costs: Array, band: Array) -> Array:
    """The least cost in each band, along the first axis."""
    starts = np.flatnonzero(np.concatenate(([True], band[1:] != band[:-1])))
    least = np.full((EFFICACY + 1, costs.shape[1]), np.inf)
    least[band[starts]] = np.minimum.reduceat(costs, starts, axis=0)
    return least


def _neighbours(least: Array) -> tuple[Array, Array]:
    below, above = np.zeros_like(least), np.zeros_like(least)
    for count in range(1, len(least)):
        np.minimum.accumulate(below[count - 1] + least[count - 1], out=below[count])
        np.minimum.accumulate((above[-count] + least[-count])[::-1], out=above[-count - 1, ::-1])
    return below, above


def _around(best: Array) -> Array:
    """Sets of multipliers near and far. Once some choices are made, the best for the rest is no longer `best`."""
    factors, extras = _scatter(len(best) - 1)
    # A constraint that is slack at first may bind later, so its multiplier is not left at 0.
    others = np.where(best[1:, None] > 0, best[1:, None] * factors, extras)
    return np.vstack([np.ones(MULTIPLIER_SETS), np.minimum(others, 10 * LARGEST_MULTIPLIER)])


@cache
def _scatter(constraints: int) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    spread = np.append(0, random.permutation(np.geomspace(0.03, 3, MULTIPLIER_SETS - 1)))
    together, apart = random.normal(size=MULTIPLIER_SETS), random.normal(size=(constraints, MULTIPLIER_SETS))
    extras = 10 ** random.uniform(-4, 1, apart.shape) * (random.random(apart.shape) < 0.4) * (spread > 0)
    factors = np.exp(spread * (0.5 * together + 0.7 * apart))
    # Very large multipliers test feasibility alone. Without them, rules that just miss it crowd out those that meet it.
    factors[:, -LARGE_SETS:] = np.exp(
        np.linspace(3, 10, LARGE_SETS) + random.uniform(0.5, 3, LARGE_SETS) * apart[:, -LARGE_SETS:]
    )
    return factors, extras
