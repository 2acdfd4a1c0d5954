"""The first stages (n1, r1, e1) that a spec allows."""

import numpy as np

from optdesign.arrays import Array, ranges
from optdesign.designs.simon import SimonFamily
from optdesign.solvers.one_arm.probabilities import RuleProbabilities


def first_stages(family: SimonFamily, chances: RuleProbabilities, n1: Array) -> Array:
    """Columns (n1, r1, e1), with r1 changing fastest. An e1 of all those analysed stands for no stop for efficacy.

    Bounds that no trial would ever cross all give the same figures, so only the most extreme of them is listed.
    """
    settings, analysed = family.settings, chances.analysed[n1]
    e1 = analysed
    if family.efficacy_stop:
        last = analysed if settings.e1.high == np.inf else np.minimum(analysed - 1, settings.e1.high)
        # A stop for efficacy must by itself keep the level.
        first = np.maximum(max(1, settings.e1.low), 0 if chances.level is None else chances.critical[n1])
        first = np.minimum(first, analysed) if settings.e1.low == -np.inf else first
        rows, e1 = ranges(first, np.minimum(last, np.maximum(first, chances.most[n1])))
        n1, e1 = n1[rows], np.where(e1 >= chances.most[n1[rows]], last[rows], e1)
    lowest = max(0, settings.r1.low)
    highest = np.minimum(e1 - 1, min(settings.r1.high, settings.r.high, chances.size))
    start = np.maximum(lowest, np.minimum(highest, chances.fewest[n1] - 1))
    rows, r1 = ranges(start, highest)
    return np.array([n1[rows], np.where(r1 < chances.fewest[n1[rows]], lowest, r1), e1[rows]])
