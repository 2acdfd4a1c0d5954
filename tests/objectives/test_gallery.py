"""Each spec of the gallery, against a calculation that shares no code with optdesign."""

import re

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.stats import beta, betabinom, norm, truncnorm
from support import ROOT, SPECS

import optdesign

PAGE = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
Z = norm.ppf(0.975)
EVEN = np.arange(2, 1002, 2)


def excess(mean, sd, level):
    """The mean of max(0, X - level) for a normal X."""
    return (mean - level) * norm.sf(level, mean, sd) + sd * norm.pdf((level - mean) / sd)


def posterior_sd(prior_sd, sd, n):
    return (prior_sd**-2 + n / (4 * sd**2)) ** -0.5


def best(sizes, values):
    return sizes[np.argmax(values)], np.max(values)


def another_dose():
    """Given the largest of three treated means, the effect is its posterior mean, and the control is integrated out."""
    each, scores = np.arange(200, 350), np.linspace(-8, 8, 801)[:, None]
    largest = 3 * norm.pdf(scores) * norm.cdf(scores) ** 2 * 0.02
    critical = optimize.brentq(lambda c: (largest * norm.cdf(scores - c * 2**0.5)).sum() - 0.025, 2, 3)
    spread = np.sqrt(0.04 + 1 / each)
    success = norm.cdf((0.1 + spread * scores) * np.sqrt(each) - critical * 2**0.5)
    worth = (largest * success * (0.1 + 0.04 / spread * scores)).sum(axis=0)
    return best(4 * each, 20000 * worth - 4 * each - 1600)


def approval_bands(n):
    """The posterior means at which conditional approval starts to pay, and full approval pays more."""
    return 61032 + 10e6 / (0.4 * (4000 - 5 * n)), 61032 + 110e6 / (0.6 * (4000 - 5 * n))


def conditional_approval():
    n = EVEN[EVEN <= 400]
    spread, (conditional, full) = np.sqrt(49638**2 - posterior_sd(49638, 181601, n) ** 2), approval_bands(n)
    gain = 0.4 * excess(96000, spread, conditional) + 0.6 * excess(96000, spread, full)
    return best(n, (4000 - 5 * n) * gain - 5000 * n)


def expected_power():
    n, effects = np.arange(1, 400), np.linspace(0.1, 0.7, 601)
    density = truncnorm.pdf(effects, 0.35 / 0.4, 0.95 / 0.4, -0.25, 0.4)
    least = n[integrate.simpson(norm.cdf(np.outer(np.sqrt(n), effects) - Z) * density, x=effects) >= 0.8][0]
    return least, least


def information_gain():
    return best(EVEN, 500 * np.log(1 + EVEN * 0.2**2 / 4) - EVEN)


def least_regret():
    peak = -optimize.minimize_scalar(lambda z: -z * norm.sf(z), bracket=(0.1, 0.7, 2)).fun
    n, value = best(EVEN, -(EVEN + 10000 * peak * 2 / np.sqrt(EVEN)))
    return n, -value


def phase_2_and_3():
    """At any size, phase III should follow just those estimates that make it worth its cost."""
    effect, z = -np.log(0.75), Z + norm.ppf(0.9)

    def worth(estimate):
        reaches = [norm.cdf((effect - each) * z / estimate - Z) for each in (0, 0.051293, 0.162519)]
        return 1000 * sum(reaches) - 150 - 4 * (z / estimate) ** 2 / 0.7

    estimates = np.linspace(optimize.brentq(worth, 0.05, effect), 3, 4001)
    n = EVEN[EVEN >= 40]
    density = norm.pdf(estimates, effect, np.sqrt(4 / (0.7 * n[:, None])))
    return best(n, integrate.simpson(worth(estimates) * density, x=estimates) - 100 - 0.75 * n)


def rank_test():
    n = EVEN[norm.cdf(0.15 * np.sqrt(3 * EVEN) - Z) >= 0.9][0]
    return n, n


def stepped_wedge():
    """By generalised least squares on the means of each cluster and period."""
    clusters = [np.column_stack([np.arange(5) > step, np.eye(5)]) for step in np.repeat(range(4), 3)]
    for size in range(1, 100):
        weights = np.linalg.inv(0.05 + 0.95 / size * np.eye(5))
        variance = np.linalg.inv(sum(each.T @ weights @ each for each in clusters))[0, 0]
        if norm.cdf(0.25 / np.sqrt(variance) - Z) >= 0.8:
            return 60 * size, 60 * size


def risk_averse():
    """By the definition: sort the profits, and average the worse half."""
    effects = np.linspace(-1.1, 1.7, 40001)
    weights = norm.pdf(effects, 0.3, 0.2) * (effects[1] - effects[0])
    sales = np.append(1000 * effects, 0)
    order, values = np.argsort(sales), []
    for n in (sizes := EVEN[(EVEN % 50 == 0) | (abs(EVEN - 580) < 50)]):
        won = weights * norm.cdf(effects * np.sqrt(n) / 2 - Z)
        shares = np.diff(np.minimum(np.cumsum(np.append(won, 1 - won.sum())[order]), 0.5), prepend=0)
        values.append(shares @ sales[order] / 0.5 - 10 - 0.1 * n)
    return best(sizes, values)


def uptake():
    left = posterior_sd(1.045, 2, EVEN)
    mean, spread = 2.09 - 1.5 * left, np.sqrt(1.045**2 - left**2)
    share = (excess(mean, spread, 1.67) - excess(mean, spread, 2.5)) / (2.5 - 1.67)
    return best(EVEN, 5e6 * share - 2000 * EVEN)


def credible_interval():
    def mean_length(n):
        counts = np.arange(n + 1)
        low, high = beta.interval(0.95, 2 + counts, 8 + n - counts)
        return betabinom.pmf(counts, n, 2, 8) @ (high - low)

    n = next(n for n in range(1, 1000) if mean_length(n) <= 0.1)
    return n, n


def patient_horizon():
    """Under a uniform prior every count is as likely as any other."""

    def responses(treated, control):
        first, second = ((np.arange(n + 1) + 1) / (n + 2) for n in (treated, control))
        return (treated + control) / 2 + (100 - treated - control) * np.maximum.outer(first, second).mean()

    value, n = max((responses(a, b), a + b) for a in range(1, 20) for b in range(1, 21 - a))
    return n, value


@pytest.mark.parametrize("path", sorted((SPECS / "gallery").iterdir()), ids=lambda path: path.stem)
@pytest.mark.one_in(2)
def test_the_best_size_and_its_value(path):
    n, value = globals()[path.stem.replace("-", "_")]()
    result = optdesign.solve(path)
    assert (result.design.n, result.objective.value) == (n, pytest.approx(value, rel=1e-6))
    assert "# Source: " in path.read_text(encoding="utf-8")
    ((shown_n, shown_value),) = re.findall(rf"{path.name}\).*\| (\d+) \| ([\d,.]+) \|$", PAGE, re.MULTILINE)
    assert (int(shown_n), float(shown_value.replace(",", ""))) == (n, pytest.approx(value, rel=1e-5))
    if path.stem == "conditional-approval":
        weight = 1 - (posterior_sd(49638, 181601, n) / 49638) ** 2
        estimates = [96000 + (each - 96000) / weight for each in approval_bands(n)]
        assert [result.chosen["conditional"], result.chosen["full"]] == pytest.approx(estimates, rel=1e-3)
