"""Pattern search (Hooke and Jeeves) over whole numbers.

    find x   such that   key(x) <= key(x + move)   for every move that leads to an allowed point

A move that pays is repeated at twice the length. When none pays the stride is halved, until it is below 1.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product

from optdesign.solvers.archive import is_better

Point = tuple[int, ...]
Key = tuple[float, ...]  # compared from the left, and less is better


def neighbours(dimensions: int, radius: int = 1) -> list[Point]:
    """Every move of at most `radius` in each coordinate, the shortest first."""
    moves = product(range(-radius, radius + 1), repeat=dimensions)
    return sorted(filter(any, moves), key=lambda move: sum(map(abs, move)))


def proportional_moves(sizes: Sequence[float]) -> list[Point]:
    """One event more or fewer, which is the last of `sizes`, with the change in the patients that keeps its date.

    A rare event takes many patients, so no neighbour meets a limit on both the power and the date. The events by a
    date grow in proportion to the patients if enrolment has a fixed duration, and up to twice as fast at a fixed rate.
    """
    *patients, events = sizes
    moves = []
    for change in (1, -1):
        for share in (1, 0.5):
            moves.append((*(math.ceil(change * share * each / events) for each in patients), change))
    return moves


def pattern_search(
    evaluate: Callable[[list[Point]], Iterable[Key]],
    starts: Sequence[Point],
    nearest: Callable[[Point], Point | None],
    moves: Sequence[Point] = (),
    *,
    stride: int = 1,
    together: bool = False,
    better: Callable[[Key, Key], bool] = is_better,
) -> Point | None:
    """A local minimum reached from the best of `starts`, or None if none of them is allowed.

    `evaluate` gives the key of each point, and sees no point twice. `nearest` gives the closest allowed point, or None
    to skip it. With `together` all moves are evaluated in one call, which suits a vectorised score.
    """
    seen: set[Point] = set()
    best: Point | None = None
    least: Key = ()

    def improves(points: Iterable[Point]) -> bool:
        nonlocal best, least
        fresh = [each for each in dict.fromkeys(map(nearest, points)) if each is not None and each not in seen]
        seen.update(fresh)
        before = best
        for point, key in zip(fresh, evaluate(fresh) if fresh else (), strict=True):
            if best is None or better(key, least):
                best, least = point, key
        return best != before

    def moved(group: Sequence[Point], length: int) -> list[Point]:
        assert best is not None
        return [tuple(at + length * step for at, step in zip(best, move, strict=True)) for move in group]

    if not improves(starts):
        return None
    moves = moves or neighbours(len(starts[0]))
    while stride:
        before = best
        for group in [moves] if together else [[move] for move in moves]:
            length = stride
            while improves(moved(group, length)):
                length *= 2
        if best == before:
            stride //= 2
    return best
