"""A lognormal measurement in parallel arms: a t test of the logarithms."""

import numpy as np
from numpy.random import Generator
from sympy import evaluate, log

from optdesign import Endpoint
from optdesign_plugins.endpoints.common import compare_means, inverse_size, log_variance, pooled_freedom, ratio


def draw(rng: Generator, n_treatment: int, n_control: int, ratio: float, cv: float) -> tuple[float, float]:
    sigma = np.sqrt(np.log(1 + cv**2))
    treated = ratio * rng.lognormal(0, sigma, n_treatment)
    control = rng.lognormal(0, sigma, n_control)
    return compare_means(np.log(treated), np.log(control))


with evaluate(False):
    endpoint = Endpoint(
        "ratio",
        "lognormal",
        effect=log(ratio),
        variance=log_variance * inverse_size,
        degrees_of_freedom=pooled_freedom,
        assumptions="The outcome is assumed to be lognormal, and will be analysed on the log scale. Its coefficient of "
        "variation is assumed to be {cv}, and the true ratio of geometric means {ratio} (treatment over control).",
        draw=draw,
    )
