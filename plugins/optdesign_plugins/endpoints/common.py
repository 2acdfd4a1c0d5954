"""What the tests of two means share."""

import numpy as np
from numpy.typing import NDArray
from sympy import evaluate, log

from optdesign import Parameter, outcome

Values = NDArray[np.float64]

delta = Parameter(
    "delta",
    "The difference in means if the treatment works: treatment minus control",
    label="Difference in means",
    unit="{endpoint.unit}",
)
ratio = Parameter(
    "ratio",
    "The ratio of geometric means if the treatment works: treatment over control",
    label="Ratio of geometric means",
    positive=True,
)
cv = Parameter(
    "cv",
    "The coefficient of variation, such as 0.3; in a crossover, that within a subject",
    label="Coefficient of variation",
    positive=True,
    range=(0, 10),
)

with evaluate(False):
    inverse_size = 1 / outcome.n_treatment + 1 / outcome.n_control
    log_variance = log(1 + cv**2)  # of the logarithm of a lognormal value
    pooled_freedom = outcome.n - 2


def compare_means(first: Values, second: Values) -> tuple[float, float]:
    """Their difference, and its standard error from the pooled variance."""
    means = first.sum() / len(first), second.sum() / len(second)
    residuals = np.concatenate([first - means[0], second - means[1]])
    pooled = residuals @ residuals / (len(residuals) - 2)
    return means[0] - means[1], np.sqrt(pooled * (1 / len(first) + 1 / len(second)))
