"""A crossover of two periods and two sequences, with no carry-over (Hills and Armitage 1979).

Each subject's first period less their second is free of their own level. Half the difference between the sequences is
then free of the period too, and estimates the effect.
"""

import numpy as np
from numpy.random import Generator
from sympy import evaluate, log

from optdesign import Endpoint, Parameter
from optdesign_plugins.endpoints.common import compare_means, delta, inverse_size, log_variance, pooled_freedom, ratio

sd_within = Parameter(
    "sd_within",
    "The standard deviation within a subject: that of the difference between two periods, over the root of 2",
    label="Standard deviation within subjects",
    unit="{endpoint.unit}",
    positive=True,
)


def draw(rng: Generator, treated_first: int, control_first: int, delta: float, sd_within: float) -> tuple[float, float]:
    subjects = treated_first + control_first
    level = rng.normal(0, 2 * sd_within, subjects)  # this and the period's effect cancel, whatever their size
    first, second = level + rng.normal(0, sd_within, (2, subjects))
    second += sd_within
    first[:treated_first] += delta
    second[treated_first:] += delta
    halves = (first - second) / 2
    return compare_means(halves[:treated_first], halves[treated_first:])


def draw_logs(rng: Generator, treated_first: int, control_first: int, ratio: float, cv: float) -> tuple[float, float]:
    return draw(rng, treated_first, control_first, np.log(ratio), np.sqrt(np.log(1 + cv**2)))


ANALYSIS = "The analysis will allow for subject and period, and assumes no carry-over (Hills and Armitage 1979)."

with evaluate(False):
    difference = Endpoint(
        "crossover",
        "normal",
        layout="crossover",
        effect=delta,
        variance=sd_within**2 * inverse_size / 2,
        degrees_of_freedom=pooled_freedom,
        assumptions=ANALYSIS + " The outcome is assumed to be normal, with a standard deviation within subjects of "
        "{sd_within} and a true difference in means of {delta} (treatment minus control).",
        draw=draw,
    )
    on_log_scale = Endpoint(
        "crossover",
        "lognormal",
        layout="crossover",
        effect=log(ratio),
        variance=log_variance * inverse_size / 2,
        degrees_of_freedom=pooled_freedom,
        assumptions=ANALYSIS + " The outcome is assumed to be lognormal, with a coefficient of variation within "
        "subjects of {cv} and a true ratio of geometric means of {ratio} (treatment over control).",
        draw=draw_logs,
    )

endpoints = [difference, on_log_scale]
