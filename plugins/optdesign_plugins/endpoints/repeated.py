"""A normal outcome measured several times: a t test of one summary for each patient (Frison and Pocock 1992)."""

import numpy as np
from numpy.random import Generator
from sympy import Add, Expr, evaluate

from optdesign import Endpoint, Parameter
from optdesign_plugins.endpoints.common import Values, compare_means, delta, inverse_size, pooled_freedom

sd = Parameter(
    "sd", "The standard deviation of one measurement", label="Standard deviation", unit="{endpoint.unit}", positive=True
)
correlation = Parameter(
    "correlation",
    "The correlation of two measurements of one patient; with ar1, of two in a row",
    label="Correlation between measurements",
    range=(-1, 1),
)
summary = Parameter("summary", "What is compared: each patient's mean, or their change from baseline", label="Summary")
measures = Parameter("measures", "The measurements that each mean is of", label="Measurements", range=(1, 200))
structure = Parameter(
    "structure", "All pairs are equally correlated, or less so the farther apart (ar1)", label="Correlation structure"
)


def measurements(rng: Generator, patients: int, sd: float, correlation: float, count: int, structure: str) -> Values:
    """Indexed [patient, time], with a mean of 0."""
    apart = np.abs(np.arange(count) - np.arange(count)[:, None])
    matrix = correlation ** (apart if structure == "ar1" else np.minimum(apart, 1))
    return sd * rng.standard_normal((patients, count)) @ np.linalg.cholesky(matrix).T


def variance_of_mean(summary: str, measures: int, structure: str) -> Expr:
    with evaluate(False):
        pairs = [2 * (measures - lag) * correlation ** (lag if structure == "ar1" else 1) for lag in range(1, measures)]
        mean_correlation = Add(measures, *pairs) / measures**2 if pairs else 1
        return sd**2 * mean_correlation * inverse_size


def draw_means(
    rng: Generator,
    n_treatment: int,
    n_control: int,
    delta: float,
    sd: float,
    correlation: float,
    summary: str,
    measures: int,
    structure: str,
) -> tuple[float, float]:
    values = measurements(rng, n_treatment + n_control, sd, correlation, measures, structure)
    values[:n_treatment] += delta
    means = values.mean(axis=1)
    return compare_means(means[:n_treatment], means[n_treatment:])


def draw_changes(
    rng: Generator, n_treatment: int, n_control: int, delta: float, sd: float, correlation: float, summary: str
) -> tuple[float, float]:
    baseline, later = measurements(rng, n_treatment + n_control, sd, correlation, 2, "exchangeable").T
    later[:n_treatment] += delta
    changes = later - baseline
    return compare_means(changes[:n_treatment], changes[n_treatment:])


def mean(kind: str, words: str, conditions: dict[str, Expr]) -> Endpoint:
    return Endpoint(
        "repeated",
        "repeated measures",
        effect=delta,
        variance=variance_of_mean,
        degrees_of_freedom=pooled_freedom,
        options={summary: ["mean"], measures: int, structure: [kind]},
        conditions=DISTINCT | conditions,
        assumptions="The outcome is each patient's mean of {measures} measurements (Frison and Pocock 1992). These are "
        "assumed to be normal, each with a standard deviation of {sd}, and with a correlation of {correlation} "
        + words
        + TRUE_DIFFERENCE,
        draw=draw_means,
    )


TRUE_DIFFERENCE = ". The true difference in means is assumed to be {delta} (treatment minus control)."

with evaluate(False):
    DISTINCT = {"no measurement settles another": correlation**2 < 1}
    CAN_EXIST = {"no correlation matrix has so many measurements so opposed": 1 + (measures - 1) * correlation > 0}
    endpoints = [
        mean("exchangeable", "between any two", CAN_EXIST),
        mean("ar1", "between two in a row, raised to the power of their distance for others", {}),
        Endpoint(
            "repeated",
            "repeated measures",
            effect=delta,
            variance=2 * sd**2 * (1 - correlation) * inverse_size,
            degrees_of_freedom=pooled_freedom,
            options={summary: ["change"]},
            conditions=DISTINCT,
            assumptions="The outcome is the change from baseline. Both measurements are assumed to be normal, with a "
            "standard deviation of {sd} and a correlation of {correlation}" + TRUE_DIFFERENCE,
            draw=draw_changes,
        ),
    ]
