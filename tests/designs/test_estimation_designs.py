"""Gehan's design and designs for precision."""

import pytest
from scipy import stats
from support import example

import optdesign


def test_gehans_first_stage_of_14_for_a_rate_of_a_fifth():
    result = optdesign.solve(example("gehan"))
    assert (result.design.n1, result.design.n) == (14, 28)
    assert (result.characteristics.alpha, result.characteristics.power) == (None, None)
    assert result.characteristics.expected_n_alternative == pytest.approx(28 - 14 * 0.8**14)


def test_a_miss_probability_met_exactly_is_enough():
    problem = example("gehan", {"endpoint.p1": 0.5, "design.miss_probability": 0.125})
    assert optdesign.solve(problem).design.n1 == 3


def wilson(n):
    z = stats.norm.isf(0.025)
    return z * (0.35 * 0.65 / n + z**2 / (4 * n**2)) ** 0.5 / (1 + z**2 / n)


HALF_WIDTHS = {
    "wald": lambda n: stats.norm.isf(0.025) * (0.35 * 0.65 / n) ** 0.5,
    "wilson": wilson,
    "exact": lambda n: (
        (stats.beta.isf(0.025, 0.35 * n + 1, 0.65 * n) - stats.beta.ppf(0.025, 0.35 * n, 0.65 * n + 1)) / 2
    ),
}


@pytest.mark.parametrize("interval", HALF_WIDTHS)
def test_precision_takes_the_smallest_size_that_is_narrow_enough(interval):
    n = optdesign.solve(example("precision", {"design.interval": interval})).design.n
    assert HALF_WIDTHS[interval](n) <= 0.15 < HALF_WIDTHS[interval](n - 1)


def test_a_cap_below_the_size_needed_is_diagnosed():
    result = optdesign.solve(example("precision", {"constraints.max_n": 30}))
    assert [(each.constraint, each.relax_to) for each in result.diagnosis] == [("max_n", 39)]


def test_a_design_that_tests_nothing_refuses_a_limit_on_power():
    with pytest.raises(optdesign.SpecError, match="success"):
        optdesign.solve(example("gehan", {"constraints.min_power": 0.8}))


def test_a_design_that_its_settings_decide_is_not_said_to_be_best_for_the_objective():
    spec = {
        "endpoint": {"type": "binary", "arms": 1, "p1": 0.3},
        "design": {"family": "precision", "half_width": 0.1},
        "objectives": {"value": {"maximise": "expect(100 * sqrt(n) - n, alternative)"}},  # best at n = 2,500
    }
    result = optdesign.solve(spec)
    assert result.design.n == 81 and "Proved optimal" not in str(result) and "whatever the objective" in str(result)
    assert "follows from requiring" in optdesign.report(result).paragraph
