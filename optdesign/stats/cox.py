"""Cox's estimate of a hazard ratio, from sums that add over the stages of a trial.

The estimate makes the events expected on treatment equal to those seen. Each event adds to the expected ones a smooth
function of p, its chance of being on treatment under the null. So a Gauss rule with two nodes stands for all the
events, and no simulated trial need store them.
"""

import numpy as np
from scipy import special

from optdesign.arrays import Array

NEWTON_STEPS = 6
EDGE = 1e-6  # keeps the nodes apart, and off 0 and 1


def log_hazard_ratio(treated: Array, sums: Array) -> Array:
    """Less that of the null. `treated` counts the events on treatment, and `sums` are those of 1, p, p^2 and p^3.

    With every event in one arm the estimate is infinite, so half an event is moved to the other.
    """
    events = np.maximum(sums[0], 1)
    mean, square, cube = sums[1:] / events
    sd = np.sqrt(np.maximum(square - mean**2, EDGE))
    half_skew = (cube - 3 * mean * square + 2 * mean**3) / sd**3 / 2
    nodes = half_skew + np.multiply.outer([-1, 1], np.hypot(1, half_skew))
    weights, log_odds = 1 / (1 + nodes**2), special.logit(np.clip(mean + sd * nodes, EDGE, 1 - EDGE))
    share = np.clip(treated, 0.5, events - 0.5) / events
    found = special.logit(share) - special.logit(np.clip(mean, EDGE, 1 - EDGE))
    for _ in range(NEWTON_STEPS):
        chances = special.expit(log_odds + found)
        miss, slope = share - (weights * chances).sum(axis=0), (weights * chances * (1 - chances)).sum(axis=0)
        found = found + np.clip(miss / np.maximum(slope, EDGE), -1, 1)
    return np.where(sums[1] - sums[2] > 0, found, 0.0)
