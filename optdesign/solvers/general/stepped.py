"""The search over stepped variables, which have no slope: choices, and whole numbers that cannot be divided.

Each combination is valued by a descent over the other variables. A few combinations are all tried. Among many, a
pattern search starts from those that the Lagrangian ranks best. Steps make the loss uneven, so the neighbours of every
combination that comes near the best are tried too.
"""

import math
import operator
from bisect import bisect_left
from itertools import product

import numpy as np

from optdesign.arrays import Array
from optdesign.solvers.general.space import Space
from optdesign.solvers.pattern_search import Key, Point, neighbours, pattern_search
from optdesign.solvers.sqp import MET, Optimum

ALL_TRIED = 40  # combinations
RANKED, RANKED_ONE_BY_ONE, STARTS = 4_000, 100, 6
NEAR, MOST_TRIED = 0.01, 400  # as a share of the loss; and the combinations after which no more neighbours are tried
MOST_TOGETHER = 3  # with more variables, each moves alone


def list_options(space: Space, start: Array) -> list[Optimum]:
    """The fractional optimum at each combination that was tried."""
    columns = np.flatnonzero(space.is_stepped & space.is_open).tolist()
    options = [space.options(at) for at in columns]
    counts = [len(each) for each in options]
    found: dict[Point, Optimum] = {}

    def best() -> Point:
        return min(found, key=lambda point: found[point].merit)

    def rows(points: list[Point], like: Array) -> Array:
        filled = np.tile(like, (len(points), 1))
        filled[:, columns] = [list(map(operator.getitem, options, point)) for point in points]
        return filled

    def evaluate(points: list[Point]) -> list[Key]:
        for point in points:
            if point not in found and space.allowed(row := rows([point], start))[0]:
                found[point] = space.descend(row[0], fractional=True)
        return [found[point].merit if point in found else (math.inf, math.inf) for point in points]

    def inside(point: Point) -> Point:
        return tuple(min(max(index, 0), count - 1) for index, count in zip(point, counts, strict=True))

    if math.prod(counts) <= ALL_TRIED:
        evaluate(list(product(*map(range, counts))))
        return list(found.values())

    axes = np.eye(len(counts), dtype=int)
    along_axes = list(map(tuple, np.vstack([axes, -axes]).tolist()))
    moves = neighbours(len(counts)) if len(counts) <= MOST_TOGETHER else along_axes
    evaluate([inside(tuple(map(bisect_left, options, start[columns])))])
    near = found[best()] if found else None
    listed = _sample(counts, RANKED if space.family.is_vectorised else RANKED_ONE_BY_ONE)
    ranked = _ranked(space, rows(listed, start if near is None else near.row), near)
    if starts := [*found, *(listed[at] for at in ranked[:STARTS])]:
        pattern_search(evaluate, starts, inside, along_axes, better=operator.lt)

    expanded: set[Point] = set()
    while len(found) < MOST_TRIED and (waiting := found.keys() - expanded):
        point, least = min(waiting, key=lambda each: (found[each].merit, each)), found[best()].loss
        if found[point].violation or found[point].loss > least + NEAR * abs(least) or space.search.clock.expired:
            break
        expanded.add(point)
        evaluate([inside(tuple(map(operator.add, point, move))) for move in moves])
    return list(found.values())


def _sample(counts: list[int], most: int) -> list[Point]:
    if math.prod(counts) <= most:
        return list(product(*map(range, counts)))
    return list(map(tuple, np.random.default_rng(0).integers(counts, size=(most, len(counts))).tolist()))


def _ranked(space: Space, rows: Array, near: Optimum | None) -> Array:
    """The indices of the rows that are designs, the most promising first."""
    kept = np.flatnonzero(space.allowed(rows))
    if near is None or not len(kept):
        return kept
    table = np.nan_to_num(space.table(rows[kept], fractional=True), nan=np.inf)
    loss, excesses = table[space.criterion], table[space.criteria :]
    # The other variables can make up for a miss only in a constraint that they move, and then at its price.
    priced = near.moves.any(axis=1) & (near.multipliers != 0)
    missed = np.maximum(0, excesses[~priced] - MET).sum(axis=0)
    with np.errstate(all="ignore"):
        return kept[np.lexsort((loss + near.multipliers[priced] @ excesses[priced], missed))]
