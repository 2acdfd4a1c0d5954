"""What a prior on the control rate is worth, and what it does to the type I error if that rate has drifted."""

from typing import NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.errors import ResultWarning
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.model.uncertainty import Distribution
from optdesign.stats.beta_mixture import BetaMixture
from optdesign.words import number

RATES = np.linspace(0.005, 0.995, 199)
DRIFTS = (0.05, 0.1, 0.25)  # of the control rate, to the side that flatters the treatment
SCORES = np.linspace(-6, 6, 241)


class Drift(NamedTuple):
    """At each true control rate: the type I error, and the power at the planned difference. NaN where there is none."""

    rates: Array
    alpha: Array
    power: Array


def borrowed(trial: Trial) -> Distribution | None:
    """The prior on the control rate, if the test has one and there is a control arm."""
    prior = trial.analysis_plan.prior
    return prior.inputs["p0"] if prior and trial.analysis.borrows and trial.arms == 2 else None


def worth(distribution: Distribution) -> float:
    """In patients. Any distribution but betas is worth what the beta with its mean and variance is."""
    if all(each.kind == "beta" for _, each in distribution.parts):
        rows = [(weight, each.first, each.second) for weight, each in distribution.parts]
        return max(0.0, BetaMixture(*np.array(rows).T).effective_size)
    rates, weights = distribution.quantile(special.ndtr(SCORES)), special.softmax(-0.5 * SCORES**2)
    mean = rates @ weights
    return max(0.0, float(mean * (1 - mean) / ((rates - mean) ** 2 @ weights) - 1))


def drift(trial: Trial, design: Design, rates: Array = RATES) -> Drift:
    def success(effect: float) -> Array:
        treated = rates + trial.endpoint.direction * effect
        chances = design.endings(trial, Truth((np.full(len(rates), effect),), {"p0": rates})).mean("success")
        return np.where((treated >= 0) & (treated <= 1), chances, np.nan)

    return Drift(rates, success(trial.null), success(trial.alternative))


def drifted_errors(trial: Trial, design: Design) -> list[tuple[float, float]]:
    """Control rates with the type I error at each: the planned one, and then a few that are better than it."""
    rates = np.round(trial.endpoint.reference + trial.endpoint.direction * np.array([0, *DRIFTS]), 12)
    found = drift(trial, design, rates[(rates > 0) & (rates < 1)])
    return [(float(rate), float(alpha)) for rate, alpha in zip(found.rates, found.alpha, strict=True) if alpha >= 0]


def largest_error(trial: Trial, design: Design) -> float:
    """Over the control rates of the plot."""
    return float(np.nanmax(drift(trial, design).alpha))


def borrowing_warnings(trial: Trial, design: Design) -> list[ResultWarning]:
    if (prior := borrowed(trial)) is None or not design.n_max:
        return []
    (planned, alpha), *others = drifted_errors(trial, design)
    moved = "".join(f", {number(error, 3)} at {rate:g}" for rate, error in others)
    remedy = (
        "give the vague component of inputs.p0 more weight, or add one"
        if len(prior.parts) > 1
        else 'write inputs.p0 as distribution = "mixture", with a component of weight = 0.2, a = 1 and b = 1'
    )
    message = (
        f"The analysis borrows about {worth(prior):,.0f} control patients, so the type I error moves with the true "
        f"control rate. It is {number(alpha, 3)} at the planned {planned:g}{moved}, and at worst "
        f"{largest_error(trial, design):.3f}. To limit that, {remedy}."
    )
    return [ResultWarning("borrowing_alpha", message)]
