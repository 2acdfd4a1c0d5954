"""The z test of two proportions, of the null hypothesis that the first less the second is `difference`."""

import math

import numpy as np

from optdesign.arrays import Array, Numbers

DECIMALS = 13


def as_written(difference: Array) -> Array:
    """With no rounding error, so that 3 in 10 against a rate of 0.2 is not above a threshold of 0.1."""
    return np.asarray(np.round(difference, DECIMALS) + 0.0)


def variance(first: Numbers, n_first: Numbers, second: Numbers, n_second: Numbers) -> Numbers:
    """Of the difference between two observed rates."""
    return first * (1 - first) / n_first + second * (1 - second) / n_second


def null_variance(first: Numbers, n_first: Numbers, second: Numbers, n_second: Numbers, difference: float) -> Numbers:
    """The same, at the rates that are most likely under the null: Farrington and Manning (1990)."""
    if not difference:
        mean = (n_first * first + n_second * second) / (n_first + n_second)
        return mean * (1 - mean) * (1 / n_first + 1 / n_second)
    # The score equation is a cubic in the first rate, x^3 + b x^2 + c x + d, and its middle root is the possible one.
    weight = n_second / (n_first + n_second)
    mean = (1 - weight) * first + weight * second
    b = -(1 + mean + difference * (2 - weight))
    c = (1 - weight) * difference * (difference + 2 * first) + difference + mean
    d = -(1 - weight) * first * difference * (1 + difference)
    radius = np.sqrt(np.maximum(b * b / 9 - c / 3, 1e-100))
    angle = np.arccos(np.clip((b**3 / 27 - b * c / 6 + d / 2) / radius**3, -1, 1))
    rate = np.clip(2 * radius * np.cos((math.pi + angle) / 3) - b / 3, max(0, difference), min(1, 1 + difference))
    return np.maximum(0.0, variance(rate, n_first, rate - difference, n_second))


def rates_in_ratio(first: Numbers, n_first: Numbers, second: Numbers, n_second: Numbers, ratio: float) -> Numbers:
    """The most likely second rate if the first is `ratio` times it: Farrington and Manning (1990)."""
    # The score equation is a x^2 - b x + c = 0, and its smaller root is the possible one.
    a, c = ratio * (n_first + n_second), n_first * first + n_second * second
    b = n_first * (ratio + first) + n_second * (1 + ratio * second)
    return np.minimum(2 * c / (b + np.sqrt(np.maximum(0.0, b * b - 4 * a * c))), min(1, 1 / ratio))


def z_of_counts(
    first: Numbers,
    n_first: Numbers,
    second: Numbers,
    n_second: Numbers,
    pooled: bool,
    difference: float = 0.0,
    correction: Numbers = 0.0,
) -> Array:
    """`correction` is taken from the observed difference. Rates that then meet the null give 0, at any variance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.divide(first, n_first), n_first, np.divide(second, n_second), n_second
        spread = null_variance(*rates, difference) if pooled else variance(*rates)
        distance = rates[0] - rates[2] - difference - correction
        return np.where(distance == 0, 0.0, distance / np.sqrt(spread))
