"""The general solver searches a family with three arms, and one with stepped cut-offs, as well as a grid does."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

import optdesign

DELTA, ALPHA = 0.5, 0.025
SPEC = {"endpoint": {"type": "normal", "delta": DELTA, "sd": 1}, "test": {"alpha": ALPHA}}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


def solved(toy, objective, design=(), **constraints):
    tables = {"design": {"family": toy, **dict(design)}, "objectives": {"aim": objective}, "constraints": constraints}
    return optdesign.solve(optdesign.load(SPEC | tables, plugins=[Path(__file__).with_name(f"{toy}.py")]))


def integral(function, low, high):
    """Of a function of a standard normal score, along a new last axis."""
    score = low + (high - low) * (1 + NODES) / 2
    mass = WEIGHTS * (high - low) / 2 * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return (mass * function(score)).sum(axis=-1, keepdims=True)


def at_level(chance, shape):
    """The critical value at which a falling chance is ALPHA, by bisection."""
    low, high = np.zeros(shape), np.full(shape, 8.0)
    for _ in range(28):
        above = chance(middle := (low + high) / 2) > ALPHA
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return high


def dose_succeeds(dose, control, critical, own, other):
    """By integration over this dose's mean, where the family integrates over its lead."""
    error = np.sqrt(1 / dose + 1 / control)

    def given(score):
        mean = own + score / np.sqrt(dose)
        return special.ndtr((mean - other) * np.sqrt(dose)) * special.ndtr((mean - critical * error) * np.sqrt(control))

    return integral(given, -7, 7)


@pytest.fixture(scope="module")
def doses():
    dose, control = np.meshgrid(np.arange(50, 86), np.arange(84, 128, dtype=float))
    dose, control = dose[..., None], control[..., None]
    critical = at_level(lambda each: 2 * dose_succeeds(dose, control, each, 0, 0), dose.shape)
    effects = DELTA, 0.8 * DELTA
    return 2 * dose + control, *(dose_succeeds(dose, control, critical, *pair) for pair in (effects, effects[::-1]))


def test_three_arms_under_a_payoff_of_the_selected_dose(doses):
    n, first, second = doses
    result = solved("two_doses", {"maximise": "expect(2500*success*effect - n, alternative)"}, {"share": 0.8})
    assert result.objective.value == pytest.approx((2500 * DELTA * (first + 0.8 * second) - n).max(), rel=1e-6)
    assert result.characteristics.alpha == pytest.approx(ALPHA, abs=1e-8)


def test_three_arms_of_the_least_size(doses):
    n, first, second = doses
    result = solved("two_doses", {"minimise": "n_max"}, {"share": 0.8}, min_power=0.85)
    assert result.design.n_max == n[first + second >= 0.85].min()


@pytest.fixture(scope="module")
def cut_offs():
    """The largest size, the power and the expected sizes under the null and the alternative, of each design."""
    n = np.arange(100, 200, 4)[:, None, None, None]
    low = special.ndtri(np.arange(40, 95, 5) / 100)[:, None, None]
    high = special.ndtri([0.98, 0.985, 0.99, 0.995])[:, None]

    def success(critical, mean):
        later = integral(lambda x: special.ndtr(x + 2 * mean - critical * np.sqrt(2)), low - mean, high - mean)
        return special.ndtr(mean - high) + later

    critical = at_level(lambda each: success(each, 0), np.broadcast(low, high).shape)
    mean = DELTA * np.sqrt(n / 8)
    sizes = [n / 2 * (1 + special.ndtr(high - each) - special.ndtr(low - each)) for each in (0, mean)]
    return np.where(success(critical, 0) <= ALPHA, success(critical, mean), -np.inf), *sizes


def test_stepped_cut_offs_under_a_floor_on_power(cut_offs):
    power, null, alternative = cut_offs
    result = solved("cut_offs", {"minimise": "expected_n_null + expected_n_alternative"}, min_power=0.8)
    assert result.objective.value == pytest.approx((null + alternative)[power >= 0.8].min(), rel=1e-3)


def test_stepped_cut_offs_under_a_utility(cut_offs):
    power, null, _ = cut_offs
    result = solved("cut_offs", {"maximise": "300*power - expected_n_null"})
    assert result.objective.value == pytest.approx((300 * power - null).max(), rel=1e-3)
