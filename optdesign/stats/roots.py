"""The z at which a chance takes a given value. Its normal score is nearly a line in z, so secants need few steps."""

from collections.abc import Callable

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers

STEPS = 80  # the search nearly always ends in under ten
WIDEST_Z = 1e4  # no trial reaches it
CLOSE = 1e-11


def rising_root(miss: Callable[[Array], Array], start: Numbers, low: Numbers, high: Numbers, tolerance: float) -> Array:
    """Where a function with a slope of about 1 is 0. If it jumps over 0, or never gets there, it errs upwards.

    Any step that would leave the bracket halves it instead, on a scale that crosses a wide one quickly.
    """
    z = last = start
    last_miss = None
    for _ in range(STEPS):
        now = miss(z)
        low, high = np.where(now > 0, low, z), np.where(now > 0, z, high)
        is_root = ~(np.abs(now) > tolerance)
        if np.all(done := is_root | (high - low < tolerance)):
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            step = z - (np.clip(now, -1, 1) if last_miss is None else now * (z - last) / (now - last_miss))
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        last, last_miss, z = z, now, np.where(done, z, np.where((step > low) & (step < high), step, middle))
    return np.asarray(np.where(is_root, z, high))


def where_chance_is(chance: Callable[[Array], Array], probability: Numbers) -> Array:
    """The z at which a chance that rises with it equals `probability`."""
    target = special.ndtri(probability)

    def miss(z: Array) -> Array:
        return special.ndtri(np.clip(chance(z), 1e-300, 1 - 1e-16)) - target

    return rising_root(miss, target, -WIDEST_Z, WIDEST_Z, CLOSE)
