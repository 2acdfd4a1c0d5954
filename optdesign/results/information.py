"""What is known of a net benefit now, and what it would be worth to know more."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.designs.no_trial import NoTrial
from optdesign.formula.columns import columns_in
from optdesign.formula.functions import SCENARIOS, Expect, build, compare
from optdesign.model.draws import Draws
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.both_counts import CONTROL_RATE, sees_both_counts
from optdesign.scoring.informed import with_truth_known
from optdesign.scoring.observed import quantity_of
from optdesign.solvers.audit import audited_values

KNOTS = {1: (0, 1, 3, 7, 15), 2: (0, 1, 3, 5)}  # to try along each predictor, by their number
FINE_ORDER = 200


@dataclass(frozen=True)
class Information:
    """The net benefit's mean under the prior, and its chance of being above 0.

    `evpi` is the value of perfect information on everything, and `evppi` of that on what the trial measures.
    """

    net_benefit: float
    chance_of_benefit: float
    evpi: float
    evppi: float

    @property
    def adopt_now(self) -> bool:
        return self.net_benefit > 0


def information_of(assumptions: Assumptions, choice: sympy.Expr, design: Design) -> Information:
    """`choice` is max(0, posterior(x)), for the net benefit x."""
    (benefit,) = (with_truth_known(arg) for arg in choice.args if not arg.is_zero)
    payoffs = [benefit, compare(">", benefit, sympy.S.Zero), with_truth_known(choice)]
    means = [build(Expect, each, SCENARIOS["prior"]) for each in payoffs]
    mean, chance, perfect = audited_values(assumptions, means, NoTrial(0, False))
    prior, measured = assumptions.prior, perfect
    if prior.input_keys or columns_in(benefit) or assumptions.uncertain:
        quantity = quantity_of(assumptions, benefit, prior)
        truth, weights = (quantity.draws or prior).truths(order=10 if prior.inputs else FINE_ORDER)
        values, predictors = quantity.at(truth), [truth.effect + assumptions.trial.apparent_shift(truth.others)]
        if CONTROL_RATE in truth.others and sees_both_counts(assumptions, choice, design):
            predictors.append(truth.others[CONTROL_RATE])
        if isinstance(prior, Draws) or len(truth.others) >= len(predictors):
            values = _regression(predictors, values, weights)
        measured = min(perfect, float(weights @ np.maximum(0, values)))
    current = max(0.0, mean)
    return Information(mean, chance, perfect - current, max(0.0, measured - current))


def _regression(predictors: list[Array], values: Array, weights: Array) -> Array:
    """The fitted values of a linear spline, with as many knots as generalised cross-validation chooses."""
    root, size = np.sqrt(weights), 1 / (weights @ weights)
    fits: list[tuple[float, Array]] = []
    for count in KNOTS[len(predictors)]:
        bases = []
        for each in predictors:
            knots = np.quantile(each, np.linspace(0, 1, count + 2)[:-1], weights=weights, method="inverted_cdf")
            bases.append(np.vstack([np.ones(len(each)), np.maximum(0, each - knots[:, None]) / (np.ptp(each) or 1)]))
        basis = reduce(lambda first, second: (first[:, None] * second).reshape(-1, len(values)), bases).T
        if not fits or basis.shape[1] < size / 2:
            fitted = basis @ np.linalg.lstsq(basis * root[:, None], values * root)[0]
            fits.append((weights @ (values - fitted) ** 2 / max(1e-9, 1 - basis.shape[1] / size) ** 2, fitted))
    return min(fits, key=lambda fit: fit[0])[1]
