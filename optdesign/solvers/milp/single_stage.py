"""Single-stage designs as a mixed-integer model. It is a check on enumeration.

There is a binary x[d] for each design d, with sum of x[d] = 1, and every row of a subproblem is linear in x.
"""

from functools import partial

import numpy as np

from optdesign.arrays import Array, ranges
from optdesign.designs.fixed import FixedBatch, FixedFamily
from optdesign.solvers.archive import TIE
from optdesign.solvers.milp.multiple_choice import ChoiceGroup, select
from optdesign.solvers.milp.subproblem import N_MAX, TERMS, LinearSubproblem, PointBounds
from optdesign.solvers.reductions import linearisation
from optdesign.solvers.search import Certificate, Search

REASON = "it was asked for, and a mixed-integer model can pick one design from a list"
MOST_DESIGNS = 100_000
BLOCK = 60_000  # pairs of a design and a true effect to score at once
CHEAP = 300  # a cap on size up to this is searched in full


def declines(search: Search) -> str | None:
    family = _family(search)
    if family.allocation.free or (family.threshold_is_free and not family.one_rate):
        return "it picks from a list of designs, and a free allocation or a free alpha gives too many to list"
    up_to = search.up_to(CHEAP)
    if any(each.name in ("events", "cluster_size") for each in family.sizing.variables(0, up_to)):
        return "it chooses the size alone, and here the events or the cluster size are searched"
    if _count(search, up_to) > MOST_DESIGNS:
        return f"it needs a variable for each design, up to {MOST_DESIGNS:,}, and n up to {up_to:,} gives more"
    return linearisation.declines(search)


def run(search: Search) -> None:
    up_to = search.up_to(CHEAP)
    search.certificate = Certificate(up_to)
    designs = _designs(search, up_to)
    points = _points(search, designs)
    values = search.scorer.combine(list(points.T[TERMS]), points[:, N_MAX])
    defined = np.isfinite(points).all(axis=1) & np.isfinite(values[0])
    search.note_undefined(designs.n_max[~defined])
    designs, points = _some(designs, defined), points[defined]
    if not len(points):
        search.certificate = Certificate(up_to, proved=True)
        return

    def solve(subproblem: LinearSubproblem) -> None:
        while True:
            rows = points @ subproblem.rows.T
            # One choice is the whole design, so a choice with any row above 0 can never be picked.
            kept = np.flatnonzero((rows <= 0).all(axis=1))
            if not len(kept):
                subproblem.lower_bound = subproblem.target
                return
            answer = select([ChoiceGroup(kept, rows[kept])], np.zeros(len(subproblem.rows)), [], search.clock)
            subproblem.lower_bound = subproblem.least_loss(answer.bound)
            if answer.choices is not None:
                least = rows[answer.choices[0], 0]
                ties = _some(designs, kept[rows[kept, 0] <= least + TIE])
                improved = subproblem.offer(points[answer.choices], partial(_offer, search, ties))
            search.clock.tick(f"n up to {up_to:,}")
            if answer.choices is None or not improved:
                return

    bounds = PointBounds(points.min(axis=0), points.max(axis=0))
    linearisation.solve_exactly(search, bounds, True, up_to, solve)


def _offer(search: Search, designs: FixedBatch, _: int) -> None:
    """Of designs that tie at one size, the one with the lowest threshold, and so the most powerful, is preferred."""
    search.offer(
        search.scorer.score(designs), designs.n_max, partial(designs.design, search.trial), [designs.threshold]
    )


def _family(search: Search) -> FixedFamily:
    assert isinstance(search.family, FixedFamily)
    return search.family


def _count(search: Search, up_to: int) -> float:
    family = _family(search)
    first, last = family.allocation.steps(search.sizes.low, up_to)
    low, high = family.settings.r.within(0, (first + last) / 2)
    return (last - first + 1) * (max(1, high - low + 1) if family.one_rate else 1)


def _designs(search: Search, up_to: int) -> FixedBatch:
    family = _family(search)
    first, last = family.allocation.steps(search.sizes.low, up_to)
    steps = np.arange(first, last + 1)
    look = family.allocation.look(
        steps[np.isin(family.allocation.size(steps), linearisation.allowed_sizes(search, up_to))]
    )
    if not family.one_rate:
        return family.at_level(look)
    low, high = family.settings.r.within(0, up_to)
    rows, r = ranges(low, np.minimum(high, search.trial.sample(look).n - 1))
    return FixedBatch.on_responses(look.n[rows], r)


def _some(designs: FixedBatch, which: Array | slice) -> FixedBatch:
    return FixedBatch(designs.look[which], designs.threshold[which])


def _points(search: Search, designs: FixedBatch) -> Array:
    points = np.ones((len(designs.n_max), len(search.scorer.terms) + 2))
    points[:, N_MAX] = designs.n_max
    for start in range(0, len(points), step := BLOCK // search.scorer.nodes_per_design):
        part = slice(start, start + step)
        for term, values in enumerate(search.scorer.expectations(_some(designs, part))):
            points[part, term] = values
    return points
