"""The best two-stage design: sizes n1 < n, bounds f <= e on the interim z, and a critical value c for the final z.

    minimise loss(n1, n, f, e, c)   subject to   excess_j(n1, n, f, e, c) <= 0,   n1 and n split into whole arms

The continuous relaxation is solved from several starts. Then the whole sizes near each optimum are searched, with the
best bounds at each. Both searches are local. Only where no bound is free is every pair of sizes scored, for a proof.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import islice

from optdesign.designs.allocation import Allocation
from optdesign.designs.two_stage import TwoStageFamily
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.two_stage.integer_search import IntegerSearch
from optdesign.solvers.two_stage.relaxation import LARGEST_RATIO, ContinuousRelaxation, RelaxedDesign

REASON = "its bounds are continuous: descents from several starts, then the best bounds for whole numbers nearby"
MOST_WORK = 1_000_000  # pairs of a design and a true effect, up to which every pair of sizes is scored


def declines(search: Search) -> str | None:
    return None


def run(search: Search) -> None:
    sizes = search.sizes
    # Twice the least size leaves room for a second stage after an n1 that the spec holds high.
    relaxation = ContinuousRelaxation(
        search, sizes.high if sizes.bounded else min(sizes.high, max(search.up_to(), 2 * sizes.low))
    )
    search.certificate = Certificate(relaxation.up_to)
    allocation = relaxation.family.allocation
    if not allocation.free and all(low == high for low, high in relaxation.bound_ranges):
        whole = IntegerSearch(relaxation, allocation)
        if whole.count() * search.scorer.nodes_per_design <= MOST_WORK:
            whole.enumerate()
            search.certificate = Certificate(relaxation.up_to, proved=True)
            return
    relaxation, optima = solve_relaxation(relaxation)
    search.certificate = Certificate(relaxation.up_to)
    offer_whole_sizes(relaxation, optima)
    if relaxation.up_to >= sizes.high:  # the whole sizes may have gone on to the family's limit, which is an error
        search.widen(relaxation.up_to, search.best_size)


def solve_relaxation(relaxation: ContinuousRelaxation) -> tuple[ContinuousRelaxation, list[RelaxedDesign]]:
    """The local optima, in a range of sizes that is widened until it no longer holds the best one back."""
    search, optima = relaxation.search, relaxation.optima()
    while wider := search.widen(relaxation.up_to, optima[0].n, 4):
        relaxation = ContinuousRelaxation(search, wider, optima[0].n)
        optima = relaxation.optima()
    return relaxation, optima


def offer_whole_sizes(
    relaxation: ContinuousRelaxation, optima: list[RelaxedDesign], nearest_only: bool = False
) -> None:
    for optimum in optima:
        for allocation in allocations(relaxation.family, optimum.ratio):
            IntegerSearch(relaxation, allocation).offer_near(optimum, nearest_only)


def allocations(family: TwoStageFamily, ratio: float) -> list[Allocation]:
    """For a free allocation: 1, then a simple fraction near `ratio`, then three digits. Each splits any pinned size."""
    if not family.allocation.free:
        return [family.allocation]
    pins = [span.low for span in (family.settings.n1, family.settings.n) if span.pinned]
    near = [Fraction(f"{ratio * 1.01**shift:.3g}") for shift in sorted(range(-150, 151), key=abs)]
    simple = [Fraction(ratio).limit_denominator(10)] * (ratio > 0.1)
    found: list[Allocation] = []
    for choices in (near, simple, [Fraction(1)]):
        allowed = (
            replace(family.allocation, ratio=each, free=False)
            for each in choices
            if Fraction(1, LARGEST_RATIO) <= each <= LARGEST_RATIO
        )
        fitting = (each for each in allowed if all(each.size(max(1, each.last_step(n))) == n for n in pins))
        found += islice(fitting, 1)
    return list(dict.fromkeys(found[::-1]))
