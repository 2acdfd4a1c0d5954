"""Names for the array types that signatures use, and what numpy lacks."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A number or an array of numbers; the arguments of one call broadcast against each other.
Numbers: TypeAlias = Any


def stacked(*parts: Numbers) -> Array:
    """Broadcast together along a new first axis, as floats. It takes a fifth of the time of `np.broadcast_arrays`."""
    table = np.empty((len(parts), *np.broadcast(*parts).shape))
    for at, part in enumerate(parts):
        table[at] = part
    return table


def ranges(first: Array | int, last: Array) -> tuple[Array, Array]:
    """For every whole number in each range, the index of its range; and those numbers."""
    counts = np.maximum(0, last - first + 1)
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (first + counts - counts.cumsum())[rows]


def least_whole(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """By bisection, the least whole number above `low` from which on a test holds. It is taken to hold at `high`."""
    for _ in range(int((high - low - 1).max(initial=0)).bit_length()):
        middle = (low + high) // 2
        held = holds(middle) & (middle > low)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return high


def bisect(holds: Callable[[Numbers], Numbers], low: Numbers, high: Numbers, halvings: int) -> tuple[Numbers, Numbers]:
    """Narrow brackets around the point from which on a test holds."""
    for _ in range(halvings):
        middle = (low + high) / 2
        held = holds(middle)
        low, high = np.where(held, low, middle), np.where(held, middle, high)
    return low, high


class Workspace:
    """Memory that an inner loop uses again and again for its large temporary arrays.

    The system takes freed arrays back, and fetching their pages anew can take a quarter of a search's time.
    """

    SIZE = 1_000_000  # numbers, which is room for most searches. Pages that are never touched cost nothing

    def __init__(self) -> None:
        self._memory = np.empty(self.SIZE)

    def arrays(self, *shapes: tuple[int, ...]) -> list[Array]:
        """Arrays of these shapes, not yet filled. They hold until the next call."""
        sizes = [math.prod(shape) for shape in shapes]
        if sum(sizes) > len(self._memory):
            self._memory = np.empty(sum(sizes))
        found, start = [], 0
        for shape, size in zip(shapes, sizes, strict=True):
            found.append(self._memory[start : start + size].reshape(shape))
            start += size
        return found
