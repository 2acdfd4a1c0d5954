"""With dropout, each arm's analysed patients are rounded down, so a loss is a sawtooth in each size.

Its local minima lie at the sizes that lose least to that rounding. A search by single steps cannot pass between them.
"""

import math

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.allocation import Allocation
from optdesign.model.looks import Look

MINIMA = 2  # tried on each side of a size
LONGEST_PERIOD = 200  # in steps; a longer one comes from so little dropout that its minima are too far apart to matter


def rounding_loss(allocation: Allocation, steps: Array) -> Array:
    """The analysed patients that rounding takes away at each step."""
    arms, enrolment = allocation.at(steps), allocation.enrolment
    return np.round(enrolment.sample(Look(*arms, fractional=True)).n - enrolment.sample(Look(*arms)).n, 6)


def period(allocation: Allocation) -> int:
    """About how many steps lie between two local minima. Without dropout it is 0."""
    dropout = allocation.enrolment.units_lost
    return min(LONGEST_PERIOD, math.ceil(1 / min(dropout, 1 - dropout))) if dropout else 0


def minima_near(allocation: Allocation, step: int) -> list[int]:
    """The nearest local minima of `rounding_loss` on each side of `step`. They may be outside any limit on size."""
    if not (length := period(allocation)):
        return []
    steps = np.arange(max(0, step - MINIMA * length - 1), step + MINIMA * length + 2)
    loss = rounding_loss(allocation, steps)
    minima = steps[1:-1][(loss[1:-1] <= loss[:-2]) & (loss[1:-1] < loss[2:])]
    return [*minima[minima < step][-MINIMA:].tolist(), *minima[minima > step][:MINIMA].tolist()]


def best_nearby(allocation: Allocation, steps: Array) -> Array:
    """For each of a rising series of steps, the one that loses least among those nearer to it than to the others."""
    if not (length := period(allocation)):
        return steps
    offsets = np.array(sorted(range(-length, length + 1), key=abs))
    within = np.abs(offsets) <= np.gradient(steps)[:, None] / 2
    losses = np.where(within, rounding_loss(allocation, steps[:, None] + offsets), np.inf)
    return steps + offsets[losses.argmin(axis=1)]
