"""Ordered categories under proportional odds (Whitehead 1993). The test is the Wilcoxon test with ties."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.random import Generator
from sympy import Add, Expr, evaluate, log

from optdesign import Endpoint, Parameter, SpecError
from optdesign_plugins.endpoints.common import inverse_size

ROUNDING = 0.0051  # by which printed shares may miss a total of 1

shares_control = Parameter(
    "shares_control",
    "The share of control patients in each category, best first",
    label="Shares on control",
    range=(0, 1),
)
odds_ratio = Parameter(
    "odds_ratio", "The odds of a better category on treatment over those on control", label="Odds ratio", positive=True
)


def cut_points(shares: Sequence[float]) -> list[float]:
    """The share of control patients in each category or a better one, but for the last."""
    if abs((total := sum(shares)) - 1) > ROUNDING:
        raise SpecError(
            f"shares_control adds up to {total:.4g}. Give every category's share, so that they add up to 1."
        )
    if sum(share > 0 for share in shares) < 2:
        raise SpecError("shares_control has everyone in one category. Give at least two a share above 0.")
    return [min(1.0, each / total) for each in accumulate(shares[:-1])]


def variance(shares_control: Sequence[float]) -> Expr:
    with evaluate(False):
        # Treatment multiplies the odds at each cut point.
        both = [(c + odds_ratio * c / (1 - c + odds_ratio * c)) / 2 for c in cut_points(shares_control)]
        mean_shares = [high - low for low, high in pairwise([0, *both, 1])]
        return 3 * inverse_size / (1 - Add(*(share**3 for share in mean_shares)))


def draw(
    rng: Generator, n_treatment: int, n_control: int, odds_ratio: float, shares_control: Sequence[float]
) -> tuple[float, float]:
    """Each patient has a logistic score, which treatment shifts. The estimate is one step from no effect: Z / V."""
    scores = rng.logistic(size=n_treatment + n_control)
    scores[:n_treatment] -= np.log(odds_ratio)
    categories = np.searchsorted(cut_points(shares_control), 1 / (1 + np.exp(-scores)))
    n, totals = len(categories), np.bincount(categories)
    worse_less_better = n - 2 * totals.cumsum() + totals
    score = worse_less_better[categories[:n_treatment]].sum() / (n + 1)
    # Its exact variance over all allocations of these patients.
    information = n_treatment * n_control * (totals @ worse_less_better**2.0) / (n * (n - 1) * (n + 1) ** 2)
    return (score / information, information**-0.5) if information else (0.0, np.inf)


with evaluate(False):
    endpoint = Endpoint(
        "ordinal",
        "ordered categories",
        effect=log(odds_ratio),
        variance=variance,
        options={shares_control: list},
        better="higher",
        assumptions="The outcome is ordinal, and will be analysed under proportional odds (Whitehead 1993). From the "
        "best category to the worst, the shares on control are assumed to be {shares_control}. The true odds ratio "
        "for a better category is assumed to be {odds_ratio}.",
        draw=draw,
    )
