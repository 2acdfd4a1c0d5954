"""Named stopping boundaries. Looks run along the first axis of an array, and designs along the others."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.stats.laws import Normal
from optdesign.stats.recursion import NO_CHANCE, Running

LOWEST = -8.0  # an efficacy bound at which every trial that is left succeeds
ON_LEVEL = 1e-11  # in z; nearer than this to the level, rounding has the last word
LEVEL_MARGIN = 1 - 1e-9  # keeps the recursion's own error from carrying a design over its level

Spending = Callable[[Array, Numbers], Array]  # the error spent by each share of the information, out of a total


def obrien_fleming_spending(time: Array, total: Numbers) -> Array:
    return 2 * special.ndtr(special.ndtri(total / 2) / np.sqrt(time))


def pocock_spending(time: Array, total: Numbers) -> Array:
    return total * np.log1p((math.e - 1) * time)


def hwang_shih_decani(gamma: float, time: Array, total: Numbers) -> Array:
    return total * (np.expm1(-gamma * time) / math.expm1(-gamma) if gamma else time)


def power_spending(power: float, time: Array, total: Numbers) -> Array:
    return total * time**power


class Side(NamedTuple):
    """One boundary: its `bounds` where they are given, and NaN where it is to have `spent` that much error by then.

    The error of a side with nothing `spent` is not followed.
    """

    bounds: Array
    spent: Array | None = None


class Bounds(NamedTuple):
    """An absent bound is infinite. At the last look both are the critical value.

    `alpha` is the level of one side, or 0 if no efficacy bound was solved for.
    """

    futility: Array
    efficacy: Array
    alpha: Array


def with_harm(low: Numbers, high: Numbers) -> Array:
    """The lower bound of a look that also stops below minus its efficacy bound."""
    return np.maximum(low, -np.abs(high))


def spend(
    time: Array,
    efficacy: Side,
    futility: Side,
    binding: bool,
    alternative: Normal | None = None,
    harm_stop: bool = False,
) -> Bounds:
    """Fills in the bounds look by look. Efficacy spends under the null, and futility under the `alternative` law of z.

    A futility bound is lowered to the efficacy bound if it would pass it. A `harm_stop` always binds.
    """
    high, low = (np.array(np.broadcast_to(side.bounds, time.shape)) for side in (efficacy, futility))
    null = effective = Running.start(time.shape[1:])
    alpha, beta = np.zeros((2, *time.shape[1:]))

    def lowest(bound: Numbers, look: int) -> Numbers:
        return with_harm(bound, high[look]) if harm_stop else bound

    for look, now in enumerate(time):
        if efficacy.spent is not None:
            if (missing := np.isnan(high[look])).any():
                found = null.bound_above(now, LEVEL_MARGIN * efficacy.spent[look] - alpha)
                high[look] = np.where(missing, np.maximum(found, LOWEST), high[look])
            alpha = alpha + null.above(now, high[look])
        if look + 1 == len(time):
            break
        if futility.spent is not None and alternative is not None:
            mean, sd = (np.broadcast_to(each, time.shape)[look] for each in alternative)
            if (missing := np.isnan(low[look])).any():
                found = mean + sd * effective.bound_below(now, futility.spent[look] - beta)
                low[look] = np.where(missing, found, low[look])
            low[look] = np.minimum(low[look], high[look])
            bottom, top = (lowest(low[look], look) - mean) / sd, (high[look] - mean) / sd
            beta = beta + Running(effective.time, -effective.score, effective.mass).above(now, -bottom)
            if look + 2 < len(time):
                effective = effective.past(now, bottom, top, time[look + 1])
        low[look] = np.minimum(low[look], high[look])
        if efficacy.spent is not None:
            null = null.past(now, lowest(low[look] if binding else -np.inf, look), high[look], time[look + 1])
    low[-1] = high[-1]
    return Bounds(low, high, alpha)


def scaled_to_level(shape: Array, level: Numbers, bounds_for: Callable[[Array], Bounds]) -> Bounds:
    """The bounds at the multiple of `shape`, which ends at 1, that has this level.

    On the scale of z the level is nearly linear in the multiple, so the secant method needs few steps.
    """
    target = -special.ndtri(LEVEL_MARGIN * level) + np.zeros(shape.shape[1:])
    scale, slope = target / shape.min(axis=0), shape.min(axis=0)
    before: tuple[Array, Array] | None = None
    for _ in range(60):
        found = bounds_for(scale * shape)
        miss = -special.ndtri(np.clip(found.alpha, NO_CHANCE, LEVEL_MARGIN)) - target
        open_ = np.abs(miss) > ON_LEVEL
        if not open_.any():
            break
        if before is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                secant = (miss - before[1]) / (scale - before[0])
            slope = np.where(secant > 0, secant, slope / 2)
        before, scale = (scale, miss), scale - open_ * np.clip(miss / slope, -1, 1)
    return found
