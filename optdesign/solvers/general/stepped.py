"""The search over stepped variables, which have no slope: choices, and whole numbers that cannot be divided.

Each combination is valued by a descent over the other variables. A few combinations are all tried. Among many, a
pattern search starts from those that the Lagrangian ranks best, and the ranking is renewed until nothing is gained.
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
RANKED, STARTS, MOST_ROUNDS = 2_000, 12, 6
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

    if math.prod(counts) <= RANKED:
        listed = list(product(*map(range, counts)))
    else:
        listed = list(map(tuple, np.random.default_rng(0).integers(counts, size=(RANKED, len(counts))).tolist()))
    if len(listed) <= ALL_TRIED:
        evaluate(listed)
        return list(found.values())

    moves = neighbours(len(counts))
    if len(counts) > MOST_TOGETHER:
        moves = [move for move in moves if sum(map(abs, move)) == 1]
    starts = [inside(tuple(map(bisect_left, options, start[columns])))]
    evaluate(starts)
    for _ in range(MOST_ROUNDS):
        before = best() if found else None
        near = None if before is None else found[before]
        ranked = _ranked(space, rows(listed, start if near is None else near.row), near)
        starts = [*found, *(listed[at] for at in ranked[:STARTS])]
        if starts:
            pattern_search(evaluate, starts, inside, moves, together=True, better=operator.lt)
        if not found or best() == before:
            break
    return list(found.values())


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
