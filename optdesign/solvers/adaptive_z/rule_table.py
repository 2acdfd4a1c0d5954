"""From a policy, which may differ at every z, to a short table of rules that meets the constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers, stacked
from optdesign.designs.adaptive_z import ZAdaptive, planned_line
from optdesign.designs.z_rules import rules_from
from optdesign.solvers import sqp
from optdesign.solvers.adaptive_z.policy import LEAST_DENSITY, Policy
from optdesign.solvers.adaptive_z.second_stages import SecondStageOptions
from optdesign.solvers.search import Search
from optdesign.stats.bivariate import band_success
from optdesign.stats.laws import Normal

WIDTH = 0.05  # of the narrowest rule, and rules meet at its multiples
MERGING_LOSS = 2e-6  # the share of the loss given up to save one rule
MOST_SHIFT = 1.0  # how far a stopping bound or a critical value may move when a table is polished
MOST_WIDENING = 0.2
NO_WIDTH = 1e-9  # stands in for the width of a rule that has been squeezed out
ATTEMPTS = 3


class FixedSizeTask(NamedTuple):
    """What is left of a search once the largest size is given: one criterion, and the constraints not `ignored`."""

    search: Search
    criterion: int
    ignored: frozenset[int]

    @classmethod
    def of(cls, search: Search, ignored: frozenset[int]) -> "FixedSizeTask":
        """A criterion on the size alone gives way to the tie-break."""
        on_size = {at for at, each in enumerate(search.constraints) if not search.uses_terms(each.quantity)}
        return cls(search, int(search.size_alone and len(search.criteria) > 1), ignored | on_size)


class Adjustment(NamedTuple):
    """The variables with which a table is put on its constraints."""

    futility_bound: Numbers
    efficacy_bound: Numbers
    rise: Numbers  # in every critical value
    widening: Numbers  # of each rule, towards a neighbour with a smaller size


@dataclass(frozen=True)
class RuleTable:
    """Rule i goes on from `edges[i]` to `edges[i + 1]` with the option `chosen[i]`.

    It succeeds if z2 + slope[i] z1 > level[i]. A point is an `Adjustment`, as an array.
    """

    options: SecondStageOptions
    edges: Array
    chosen: Array
    slope: Array
    level: Array

    @property
    def unadjusted(self) -> Adjustment:
        return Adjustment(self.edges[0], math.inf if self.options.setup.planned else self.edges[-1], 0.0, 0.0)

    @property
    def limits(self) -> tuple[Adjustment, Adjustment]:
        """The least and the most of each variable."""
        options, setup, (low, high, _, _) = self.options, self.options.setup, self.unadjusted
        rise = MOST_SHIFT * (not setup.planned or setup.family.trial.alpha is None)
        widening = MOST_WIDENING * (len(set(self.chosen)) > 1)
        least = Adjustment(low - MOST_SHIFT, high - MOST_SHIFT, -rise, -widening)
        most = Adjustment(low + MOST_SHIFT, high + MOST_SHIFT, rise, widening)
        if setup.planned and setup.family.settings.min_conditional_power is not None:
            # Only the moves that keep the floor.
            at_floor = (self.level[0] - options.highest[self.chosen[0]]) / self.slope[0]
            least, most = least._replace(futility_bound=min(low, at_floor), widening=0.0), most._replace(rise=0.0)
        if options.futility is not None:
            least, most = least._replace(futility_bound=low), most._replace(futility_bound=low)
        return least, most

    def _adjusted(self, points: Array) -> tuple[Array, Array, Array]:
        """The edges, and the critical value at each end of each rule, with the points on the last axis."""
        low, high, rise, widening = Adjustment(*points.T)
        planned = self.options.setup.planned
        end = np.maximum(low, self.edges[-1] if planned else high)
        inner = self.edges[1:-1, None] - np.sign(np.diff(self.chosen))[:, None] * widening
        edges = np.vstack([low, np.clip(np.maximum.accumulate(inner), low, end), end])
        level = self.level[:, None] + rise * (np.hypot(1, self.slope[:, None]) if planned else 1.0)
        highest = np.inf if planned else self.options.highest[self.chosen, None]
        c_from, c_to = (np.minimum(level - self.slope[:, None] * z, highest) for z in (edges[:-1], edges[1:]))
        if not planned:
            return edges, c_from, c_to
        # No trial reaches the last rule, which is open and so has one critical value.
        return np.vstack([edges, high]), np.vstack([c_from, c_to[-1]]), np.vstack([c_to, c_to[-1]])

    @property
    def _all_chosen(self) -> Array:
        """With the open rule of a planned design."""
        return np.append(self.chosen, self.chosen[-1:]) if self.options.setup.planned else self.chosen

    def design(self, adjustment: Adjustment) -> ZAdaptive:
        options, setup = self.options, self.options.setup
        edges, c_from, c_to = (each[:, 0] for each in self._adjusted(np.array([adjustment])))
        rules = rules_from(edges, options.n2[self._all_chosen], c_from, c_to)
        return setup.family.design(setup.allocation, options.n1, rules, setup.critical + float(adjustment.rise))

    def terms(self, points: Array) -> Array:
        """Indexed [term, point], on the search's shared effects."""
        options, chosen, (edges, c_from, c_to) = self.options, self._all_chosen, self._adjusted(points)
        low, high = edges[:-1, :, None], edges[1:, :, None]
        slope = (c_from - c_to)[..., None] / np.maximum(high - low, NO_WIDTH)
        first = Normal(*(each[options.deciding] for each in options.first))
        second = Normal(*(each.T[chosen, None] for each in options.second))
        success = band_success(first, second, low, high, slope, c_from[..., None] + slope * low)
        return (
            np.einsum("ter,rpe->pt", options.failures[..., chosen], options.first.between(low, high))
            + np.einsum("ter,rpe->pt", options.gains[..., chosen], success)
            + options.stopped_terms(low[0], high[-1])
            + options.setup.constants(options.setup.critical + Adjustment(*points.T).rise)
        ).T


def cell_edges(options: SecondStageOptions, low: float, high: float, jumps: Sequence[float] = ()) -> Array:
    """The two ends and any jumps, and round values of z between them, spaced more widely far from the critical one."""
    end = max(options.nodes[-1], math.ceil(low) + 1.0) if math.isinf(high) else high
    start = max(low, min(end, options.setup.critical + 3) - 10)
    fine = np.arange(math.floor(start / WIDTH), math.ceil(min(end, start + 10) / WIDTH)) * WIDTH
    inner = np.unique(np.round(np.concatenate([fine, np.round(options.nodes, 1)]), 2))
    at_jumps = np.round(jumps, 3)
    inner = np.union1d(inner[np.abs(inner[:, None] - [low, end, *at_jumps]).min(axis=1) > WIDTH / 2], at_jumps)
    return np.array([low, *inner[(inner > low) & (inner < end)], end])


def tabulate(
    options: SecondStageOptions, weights: Array, policy: Policy, scale: float, least_step: int
) -> RuleTable | None:
    """Some rule ends at `least_step` or beyond. None if the floor on conditional power leaves a z with no rule."""
    payoffs, edges = options.weighted(weights), cell_edges(options, policy.low, policy.high, policy.jumps)
    middles = (edges[1:] + edges[:-1]) / 2
    likelihoods, density = options.likelihoods(middles)
    losses, _ = options.losses(payoffs, middles, likelihoods)
    losses[options.critical_values(payoffs, edges[:-1]) > options.highest] = np.inf
    if not np.isfinite(least := losses.min(axis=1)).all():
        return None
    regrets = (losses - least[:, None]) * np.maximum(LEAST_DENSITY, density * np.diff(edges))[:, None]
    needed = min(int(np.searchsorted(options.finals, least_step)), len(options.finals) - 1)
    starts, chosen = _merge_cells(regrets, needed, MERGING_LOSS * scale)
    edges, slope, level = edges[[*starts, -1]], payoffs.slope[chosen], payoffs.level[chosen]
    if options.setup.planned or policy.low == policy.high:
        return RuleTable(options, edges, chosen, slope, level)
    if not options.unit_variance:
        ends, rows = options.critical_values(payoffs, edges, floored=False), np.arange(len(chosen))
        slope = (ends[rows, chosen] - ends[rows + 1, chosen]) / np.diff(edges)
        level = ends[rows, chosen] + slope * edges[:-1]
    # The critical value is linear within a rule, so one is split where its line meets the floor on conditional power.
    with np.errstate(all="ignore"):
        bends = np.round((level - options.highest[chosen]) / slope, 3)
    split = np.union1d(edges, bends[(bends > edges[:-1] + WIDTH / 2) & (bends < edges[1:] - WIDTH / 2)])
    source = np.searchsorted(edges, split[:-1], "right") - 1
    return RuleTable(options, split, chosen[source], slope[source], level[source])


def _merge_cells(regrets: Array, needed: int, tolerance: float) -> tuple[list[int], Array]:
    """The first cell and the option of each rule. `regrets` is by cell and option; one rule takes `needed` or more."""
    # The largest sizes often serve only rare values of z. Those that gain next to nothing are dropped.
    if_capped = np.minimum.accumulate(regrets, axis=1).sum(axis=0)
    regrets = regrets[:, : 1 + max(needed, int(np.argmax(if_capped <= 5 * tolerance)))]
    if regrets.argmin(axis=1).max() < needed:
        regrets[regrets[:, needed:].min(axis=1).argmin(), :needed] = np.inf
    regrets -= regrets.min(axis=1, keepdims=True)
    starts, totals = [0], [regrets[0]]
    for cell in range(1, len(regrets)):
        if (merged := totals[-1] + regrets[cell]).min() <= tolerance:
            totals[-1] = merged
        else:
            starts, totals = [*starts, cell], [*totals, regrets[cell]]
    return starts, np.argmin(totals, axis=1)


def planned_table(options: SecondStageOptions, edges: Array, chosen: Array) -> RuleTable:
    """The planned test, with the option `chosen` in each cell."""
    planned = options.setup.family.settings.planned_n
    assert planned is not None
    starts = np.flatnonzero(np.diff(chosen, prepend=-1))
    slope, level = (np.full(len(starts), each) for each in planned_line(options.n1, planned, options.setup.critical))
    return RuleTable(options, edges[[*starts, -1]], chosen[starts], slope, level)


def polish(task: FixedSizeTask, table: RuleTable) -> tuple[ZAdaptive, list[Numbers]]:
    """The design once it is on its constraints, and its values."""
    search, options, point = task.search, table.options, np.array(table.unadjusted)
    n_max, offset = options.n1 + options.n2[table.chosen].max(), np.zeros(1)
    least, most = table.limits
    if not options.setup.planned and options.futility is None:
        # The other variables are usually enough, and the rules then meet at round values.
        least, most = least._replace(widening=0.0), most._replace(widening=0.0)
    for attempt in range(ATTEMPTS):

        def scored(points: Array, centre: Array, offset: Array = offset) -> Array:
            values = search.scorer.combine(list(table.terms(points) + offset), n_max)
            excesses = [each for at, each in enumerate(search.excesses(values)) if at not in task.ignored]
            return stacked(points[:, 0], search.losses(values)[task.criterion], *excesses)[1:]

        point = sqp.minimise(sqp.Programme(scored, np.array(least), np.array(most), search.clock), point).row
        design = table.design(Adjustment(*point))
        terms = search.scorer.expectations(design)
        values = search.scorer.combine(terms, design.n_max)
        if design.n_max < search.sizes.low:
            # The one rule that is large enough was squeezed out. From now on rules may only widen.
            start, (_, widest) = table.unadjusted, table.limits
            least = least._replace(efficacy_bound=start.efficacy_bound, widening=0.0)
            most = most._replace(futility_bound=start.futility_bound, widening=widest.widening)
            point = np.array(start)
            continue
        if search.violation(values) == 0:
            break
        # The shared effects may integrate a prior less well than the design's own. Allow for the difference.
        offset = np.array(terms)[:, None] - table.terms(point[None])
        if not attempt:
            least, most = table.limits
    return design, values
