"""All the stopping rules on counts that one schedule of looks allows: a bound on them, and a search among them.

A rule is a point: the value of each term, then `n_max`, then 1. Each term sums, over looks and counts, what an ending
is worth with no rule times the share of that count which ends so. A direction weighs the entries of a point.

Backward induction gives the least that a direction can be from each look and count, if every count decides for itself.
That bounds every rule with given earlier bounds, so the search fixes them look by look and drops what cannot win.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.group_sequential.count_family import BoundRanges, Schedule
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import depends_on_planned
from optdesign.progress import spend
from optdesign.scoring.count_table import is_exact, payoffs_by_count
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, PointBounds
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.search import Search
from optdesign.stats.selection import first_stage_counts

LOOK_WORK = 1_000  # of one look's arithmetic, however small its arrays
MOST_HELD = 1_000_000  # partial rules times counts
SPARE = 4  # times the width: so many choices get their bound in every direction

# From bounds indexed [rule, direction]. It must be above 0 wherever the bound in the first direction is.
Score = Callable[[Array], Array]


class LookPayoffs:
    """What each ending is worth, for designs of up to `up_to` patients. An undefined payoff counts as 0."""

    def __init__(self, search: Search, up_to: int) -> None:
        self.search, self.up_to, self.grid = search, up_to, grid_up_to(search, up_to)
        self.exact = is_exact(self.grid)
        needs = search.scorer.needs
        self._by_number, self._by_plan = "look" in needs, depends_on_planned(search.trial, needs)
        self._tables: dict[tuple[int, bool, int, int], Array] = {}
        self._least = [np.full(len(nodes), np.inf) for nodes in self.grid.nodes]
        self._most = [-each for each in self._least]

    def at(self, schedule: Schedule) -> list[Array]:
        """For each look, indexed [term, success, count]. One more term is 1 where a payoff is undefined."""
        tables, last = [], schedule[-1]
        for number, n in enumerate(schedule, 1):
            key = n, n < last, number * self._by_number, last * self._by_plan
            if key not in self._tables:
                self._tables[key] = self._tabulate(Exit(Look(n), number, n < last, planned=Look(last)))
            tables.append(self._tables[key])
        return tables

    @property
    def bounds(self) -> PointBounds:
        """Of the designs with the schedules so far."""
        low, high = ([each.sum() for each in ends] for ends in (self._least, self._most))
        return PointBounds(np.array([*low, 1, 1]), np.array([*high, self.up_to, 1]))

    def _tabulate(self, exit: Exit) -> Array:
        table = np.zeros((len(self._least) + 1, 2, int(self.search.trial.sample(exit.look).n) + 1))
        for term, (least, most) in enumerate(zip(self._least, self._most, strict=True)):
            payoffs, chances = payoffs_by_count(self.grid, term, exit)
            spend(LOOK_WORK + payoffs.size)
            if not (defined := np.isfinite(payoffs)).all():
                table[-1] += (~defined & (chances > 0)).any(axis=1)
                payoffs = np.where(defined, payoffs, 0)
            table[term] = np.einsum("snc,nc->sc", payoffs, chances)
            np.minimum(least, payoffs.min(axis=(0, 2)), out=least)
            np.maximum(most, payoffs.max(axis=(0, 2)), out=most)
        return table


class BoundCosts(NamedTuple):
    """One bound. A count at or below it costs `below`, and any other `above`; both are indexed [direction, count]."""

    below: Array
    above: Array


class Partial(NamedTuple):
    """Rules whose first `bounds` are chosen: the `shares` of each count that go on, and the `cost` of the others."""

    shares: Array
    cost: Array
    bounds: Array


class StoppingRules:
    """Those whose bounds lie in `ranges`. `ignoring` is the term, if any, that ignores the futility bounds."""

    def __init__(self, tables: list[Array], n_max: int, ranges: BoundRanges, ignoring: int | None) -> None:
        self.tables, self.n_max, self.ranges, self.ignoring = tables, n_max, ranges, ignoring
        sizes = [table.shape[-1] - 1 for table in tables]
        self.counts = [np.arange(size + 1) for size in sizes]
        self.steps = list(map(first_stage_counts, sizes, sizes[1:]))
        self.dropped = math.inf
        if ignoring is not None:
            self._overruled = [self._if_overruled(each) for each in (ranges.most_efficacy, ranges.least_efficacy)]

    def _if_overruled(self, efficacy: Array) -> list[Array]:
        """What the type I error gains from each count at each interim look, if the trial goes on."""
        found, onward = [], np.zeros(1)
        for look in range(len(self.steps), 0, -1):
            here = np.where(self.counts[look] > efficacy[look], self.tables[look][self.ignoring, 1], onward)
            found.append(onward := self.steps[look - 1] @ here)
        return found[::-1]

    def _induction(self, directions: Array) -> Iterator[tuple[Array, BoundCosts, BoundCosts]]:
        """From the last look back: the least cost of each count, and the choices of its two bounds."""
        weights, least = directions[:, TERMS], np.empty(0)
        for look in reversed(range(len(self.tables))):
            counts, table = self.counts[look], self.tables[look]
            fail, succeed = weights @ table[:-1, 0], weights @ table[:-1, 1]
            go_on = rest = succeed
            low, high, first, last = (each[look] + 1 for each in self.ranges)
            if look < len(self.steps):
                go_on = least @ self.steps[look].T
                rest = np.minimum(go_on, succeed)
                rest[:, :first], rest[:, last:] = go_on[:, :first], succeed[:, last:]
                if self.ignoring is not None:
                    ends = [weights[:, self.ignoring, None] * each[look] for each in self._overruled]
                    fail += np.minimum(*ends)
            least = np.minimum(fail, rest)
            least[:, :low], least[:, high:] = fail[:, :low], rest[:, high:]
            spend(LOOK_WORK + len(directions) * len(counts))
            yield least, BoundCosts(fail, rest), BoundCosts(go_on, succeed)

    def _constant(self, directions: Array) -> Array:
        return directions[:, N_MAX] * self.n_max + directions[:, CONSTANT]

    def least(self, directions: Array) -> Array:
        """No rule is below this in any of the directions."""
        *_, (first_look, _, _) = self._induction(directions)
        return first_look.sum(axis=1) + self._constant(directions)

    def cheapest(self, directions: Array) -> tuple[Array, Array]:
        """For each direction, the futility and efficacy bounds that come nearest to what each count would choose."""
        found: list[list[Array]] = []
        for look, (_, *both) in zip(reversed(range(len(self.tables))), self._induction(directions), strict=True):
            totals = (_at_each_bound(np.ones(each.below.shape), each.below - each.above) for each in both)
            low, high = (
                next(totals).argmin(axis=1) - 1,
                len(self.counts[look]) - 1 - next(totals)[:, ::-1].argmin(axis=1),
            )
            least_low, most_low, least_high, most_high = (each[look] for each in self.ranges)
            low = np.clip(low, least_low, most_low)
            found.append([low, np.clip(high, np.maximum(low, least_high), most_high) if found else low])
        futility, efficacy = np.transpose(found[::-1], (1, 2, 0))
        return futility, efficacy

    def search(self, directions: Array, score: Score, width: int | None) -> Iterator[tuple[Array, Array]]:
        """The futility and efficacy bounds, indexed [rule, look], of the rules with no score above 0, in parts.

        With a `width`, only so many of the best are kept at each step, and `dropped` is the least score of the others.
        """
        costs = [each for _, *both in reversed(list(self._induction(directions))) for each in both][:-1]
        start = Partial(np.ones((1, len(self.counts[0]))), self._constant(directions)[None], np.empty((1, 0), np.int16))
        # Depth first, so that memory holds one part of each step.
        at_once = max(1, MOST_HELD // (len(self.counts[-1]) + len(directions)) // (1 if width else len(costs)))
        stack, self.dropped = [iter([start])], math.inf
        while stack:
            if (rules := next(stack[-1], None)) is None or width:
                stack.pop()
            if rules is None:
                continue
            if (step := rules.bounds.shape[1]) < len(costs):
                stack.append(self._with_next_bound(rules, costs[step], score, at_once, width))
            else:
                yield rules.bounds[:, ::2], np.column_stack([rules.bounds[:, 1::2], rules.bounds[:, -1]])

    def _with_next_bound(
        self, rules: Partial, costs: BoundCosts, score: Score, at_once: int, width: int | None
    ) -> Iterator[Partial]:
        shares, (look, is_efficacy) = rules.shares, divmod(rules.bounds.shape[1], 2)
        if look and not is_efficacy:
            live = np.flatnonzero(shares.any(axis=0))
            shares = shares[:, live] @ self.steps[look - 1][live]
        first = _at_each_bound(shares, costs.below[0] - costs.above[0])
        first += rules.cost[:, :1] + shares @ costs.above[:1].T
        spend(LOOK_WORK + first.size)
        parents, places = np.nonzero(self._distinct(look, is_efficacy, shares) & (first <= 0))
        first = first[parents, places]
        order = np.argsort(first, kind="stable")
        if width:
            order = self._keeping(min(at_once, SPARE * width), order, first)
        for part in np.split(order, range(at_once, len(order), at_once)):
            rows, chosen = parents[part], places[part] - 1
            above = shares[rows] * (self.counts[look] > chosen[:, None])
            below = shares[rows] - above
            added = below @ costs.below.T, above @ costs.above.T
            scores = score(rules.cost[rows] + added[0] + added[1])
            spend(LOOK_WORK + above.size)
            kept = np.flatnonzero(scores <= 0)
            if width:
                kept = self._keeping(width, kept[np.argsort(scores[kept], kind="stable")], scores)
            if len(kept):
                # A futility bound ends the counts below it, and an efficacy bound those above.
                going_on, cost = (below if is_efficacy else above)[kept], added[is_efficacy][kept]
                bounds = np.column_stack([rules.bounds[rows[kept]], chosen[kept].astype(np.int16)])
                yield Partial(going_on, rules.cost[rows[kept]] + cost, bounds)

    def _keeping(self, most: int, order: Array, scores: Array) -> Array:
        if len(order) > most:
            self.dropped = min(self.dropped, float(scores[order[most]]))
        return order[:most]

    def _distinct(self, look: int, is_efficacy: int, shares: Array) -> Array:
        """Which bounds from -1 up are allowed. Of those that stop the same trials, it is the one that stops least."""
        low, high = (each[look] + 1 for each in self.ranges[2 * is_efficacy : 2 * is_efficacy + 2])
        allowed = np.zeros((len(shares), shares.shape[1] + 1), bool)
        if is_efficacy:
            allowed[:, low:high], allowed[:, high] = shares[:, low:high] > 0, True
        else:
            # A final threshold that no trial reaches still counts towards an error that ignores futility.
            matters = look == len(self.steps) and self.ignoring is not None
            allowed[:, low + 1 : high + 1], allowed[:, low] = (shares[:, low:high] > 0) | matters, True
        return allowed

    def points(self, futility: Array, efficacy: Array) -> Array:
        """Of the rules with these bounds, indexed [rule, entry]. A term is NaN if it is undefined."""
        terms = self._terms(futility, efficacy)
        if self.ignoring is not None:
            terms[:, self.ignoring] = self._terms(np.full_like(futility, -1), efficacy)[:, self.ignoring]
        terms[terms[:, -1] > 0] = np.nan
        return np.column_stack([terms[:, :-1], np.full(len(terms), self.n_max), np.ones(len(terms))])

    def _terms(self, futility: Array, efficacy: Array) -> Array:
        shares, terms = np.ones((len(futility), len(self.counts[0]))), np.zeros((len(futility), len(self.tables[0])))
        for look, (counts, table) in enumerate(zip(self.counts, self.tables, strict=True)):
            fails, succeeds = counts <= futility[:, look, None], counts > efficacy[:, look, None]
            terms += (shares * fails) @ table[:, 0].T + (shares * succeeds) @ table[:, 1].T
            if look < len(self.steps):
                shares = (shares * ~(fails | succeeds)) @ self.steps[look]
        return terms


def _at_each_bound(shares: Array, extra: Array) -> Array:
    """What each bound from -1 up adds, indexed [rule, bound + 1], if a count at or below it costs this `extra`."""
    total = np.zeros((len(shares), shares.shape[1] + 1))
    np.cumsum(shares * extra, axis=1, out=total[:, 1:])
    return total
