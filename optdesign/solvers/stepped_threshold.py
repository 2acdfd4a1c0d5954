"""A free threshold of a test that is summed over the counts of both arms.

Its chances move in steps with the threshold, so a descent finds no slope. A size has a line search instead, on finer
and finer grids. That may pass over a rule, so nothing is proved.
"""

from collections.abc import Iterable
from itertools import product

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.family import Integer
from optdesign.solvers.general import batches
from optdesign.solvers.line_search import Merit, line_search
from optdesign.solvers.search import Certificate, Search

REASON = (
    "the chances move in steps with the threshold, so the sizes that came near were searched on finer and finer grids"
)
LEVELS = np.array([-8, -2, -1, 0, 0.6, 1.1, 1.5, 1.9, 2.3, 2.8, 3.5, 4.5, 8])  # as normal quantiles
ROUNDS = 3
COARSE, NEAR = 12, 0.2  # at first sizes are about 1/12 apart; then come all within this share of the best


def declines(search: Search) -> str | None:
    return None


def run(search: Search) -> None:
    up_to = search.up_to()
    search.certificate = Certificate(up_to)
    sizes = [each for each in search.family.variables(search.sizes.low, up_to) if isinstance(each, Integer)]
    steps, *others = (range(each.low, each.high + 1) for each in sizes)

    def try_steps(tried: Iterable[int]) -> None:
        for point in product(tried, *others):
            _search_size(search, {each.name: np.array([value]) for each, value in zip(sizes, point, strict=True)})

    coarse = {step for step in steps if (step - steps.start) % (1 + step // COARSE) == 0}
    try_steps(sorted(coarse))
    rest = [step for step in steps if step not in coarse]
    if search.best_size and len(search.criteria) == 1 and not others:
        size = search.family.reference().allocation.size
        rest = [step for step in rest if abs(size(step) / search.best_size - 1) <= NEAR]
    try_steps(rest)


def _search_size(search: Search, size: dict[str, Array]) -> None:
    family = search.family

    def merit(tried: Array) -> Merit:
        batch = family.batch({name: value.repeat(tried.size) for name, value in size.items()} | {"z": tried.ravel()})
        scores = search.scorer.score(batch)
        batches.offer(search, batch, scores, -tried.ravel())
        return search.merit(scores, tried.size)[:2]

    values = size | {"z": np.zeros(1)}
    if batches.allowed(family, values).all() and not search.size_rules_out(n := int(family.batch(values).n_max[0])):
        line_search(merit, LEVELS[None], ROUNDS)
        search.clock.tick(f"n = {n:,}")
