"""A free threshold of a test that is summed over the counts of both arms.

Its chances move in steps with the threshold, so a descent finds no slope. Each size has a line search instead, on finer
and finer grids. That may pass over a rule, so nothing is proved.
"""

from itertools import product

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.family import Integer
from optdesign.solvers.general import batches
from optdesign.solvers.line_search import Merit, line_search
from optdesign.solvers.search import Certificate, Search

REASON = "the chances move in steps with the threshold, so each size had a search over finer and finer grids"
LEVELS = np.array([-8, -2, -1, 0, 0.6, 1.1, 1.5, 1.9, 2.3, 2.8, 3.5, 4.5, 8])  # as normal quantiles
ROUNDS = 3


def declines(search: Search) -> str | None:
    return None


def run(search: Search) -> None:
    up_to = search.up_to()
    search.certificate = Certificate(up_to)
    sizes = [each for each in search.family.variables(search.sizes.low, up_to) if isinstance(each, Integer)]
    for point in product(*(range(each.low, each.high + 1) for each in sizes)):
        _search_size(search, {each.name: np.array([value]) for each, value in zip(sizes, point, strict=True)})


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
