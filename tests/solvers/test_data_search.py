"""Searches whose payoffs see the data, against brute force and published values."""

from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats
from support import SPECS, codes, one_arm

import optdesign

PAYOFF = "100 * success * max(0, posterior_mean - posterior_sd) + 2 * (responses > 3) * effect - 0.4 * n"
MOST, LEVEL = 11, 0.1


def problem(family, payoff=PAYOFF, most=MOST, **design):
    tables = {"prior": {"type": "beta", "a": 2, "b": 3}, "constraints": {"max_n": most}}
    objectives = {"worth": {"maximise": f"expect({payoff}, prior)"}}
    return one_arm(0.2, 0.5, LEVEL, family, design=design, objectives=objectives, **tables)


def second_stages(n1, first, most):
    """Each (n, r, level, value) that may follow this count, from the conjugate formulas. A stop has n = n1."""
    for n in range(n1, most + 1):
        later = np.arange(n - n1 + 1)
        total = first + later
        posterior = stats.beta(2 + total, 3 + n - total)
        mean, sd = posterior.mean() - 0.2, posterior.std()
        chances = stats.betabinom.pmf(first, n1, 2, 3) * stats.betabinom.pmf(later, n - n1, 2 + first, 3 + n1 - first)
        at_null = stats.binom.pmf(first, n1, 0.2) * stats.binom.pmf(later, n - n1, 0.2)
        for r in range(-1, most + 1):
            worth = 100 * (total > r) * np.maximum(0, mean - sd) + 2 * (total > 3) * mean - 0.4 * n
            yield n, r, at_null @ (total > r), chances @ worth


@pytest.fixture(scope="module")
def parts():
    """The level and the value that each (n1, count, n, r) adds."""
    firsts = [(n1, first) for n1 in range(1, MOST + 1) for first in range(n1 + 1)]
    return {(*each, n, r): np.array(rest) for each in firsts for n, r, *rest in second_stages(*each, MOST)}


def best(designs):
    return max(value for level, value in designs if level <= LEVEL)


def test_a_single_stage(parts):
    designs = [sum(parts[n, k, n, r] for k in range(n + 1)) for n in range(1, MOST + 1) for r in range(n)]
    found = optdesign.solve(problem("fixed"))
    assert (found.status, found.objective.value) == ("optimal", pytest.approx(best(designs)))


@pytest.mark.parametrize("efficacy_stop", [False, True])
@pytest.mark.one_in(2)
def test_simon(parts, efficacy_stop):
    designs = [
        sum(
            parts[(n1, k, n1, MOST) if k <= r1 else (n1, k, n1, -1) if k > e1 else (n1, k, n, r)] for k in range(n1 + 1)
        )
        for n in range(2, MOST + 1)
        for n1 in range(1, n)
        for r1 in range(n1)
        for e1 in range(r1 + 1 if efficacy_stop else n1, n1 + 1)
        for r in range(r1, n)
    ]
    found = optdesign.solve(problem("simon", efficacy_stop=efficacy_stop))
    assert (found.status, found.objective.value) == ("optimal", pytest.approx(best(designs)))


def test_adaptive_counts(parts):
    def options(k):
        """With the conditional error, which may never fall as responses rise."""
        ends = [(2, MOST), (2, -1), *((n, r) for n in range(3, 9) for r in range(k, k + n - 2))]
        return [(parts[2, k, n, r][0] / stats.binom.pmf(k, 2, 0.2), parts[2, k, n, r]) for n, r in ends]

    designs = [
        a[1] + b[1] + c[1] for a, b, c in product(*map(options, range(3))) if a[0] <= b[0] + 1e-12 <= c[0] + 2e-12
    ]
    found = optdesign.solve(problem("adaptive", most=8, n1=2))
    assert (found.status, found.objective.value) == ("optimal", pytest.approx(best(designs)))


def test_a_kink_between_the_effects_of_a_table_proves_nothing():
    assert optdesign.solve(problem("simon", "success * (estimate > effect) - 0.01 * n")).status == "best_found"


def test_staged_designs_on_a_z_do_better_than_one_stage():
    trial = {
        "endpoint": {"type": "normal", "delta": 0.6, "sd": 1},
        "test": {"alpha": 0.025},
        "objectives": {"worth": {"maximise": "expect(400 * success * min(estimate, 0.7) - n, alternative)"}},
    }
    families = [
        {},
        {"family": "two_stage", "efficacy_stop": True},
        {"family": "adaptive"},
        {"family": "group_sequential", "looks": 2},
    ]
    single, *staged = (optdesign.solve(trial | {"design": each}).objective.value for each in families)
    assert min(staged) > single


def test_a_mean_that_exists_for_no_design_is_named():
    trial = {"endpoint": {"type": "normal", "delta": 0.6, "sd": 1}, "test": {"alpha": 0.6}}
    with pytest.raises(optdesign.SpecError, match="does not exist: it divides by estimate"):
        optdesign.solve(trial | {"objectives": {"cost": {"minimise": "expect(success / estimate^2 + n, alternative)"}}})


def programme_value(n, go):
    """Of specs/programme.toml, by the estimate x of phase II. Given x, each part of the prior stays normal."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x = go + nodes + 1  # from go to go + 2
    variance, z_alpha = 4 / (0.7 * n), stats.norm.isf(0.025)
    precision = (z_alpha + stats.norm.ppf(0.9)) / x  # of phase III
    value = -100 - 0.75 * n
    for share, mean, sd in [(0.3, 0.371064, 0.138013), (0.7, 0.127833, 0.09759)]:
        trust = sd**2 / (sd**2 + variance)
        margins = mean + trust * (x - mean) - np.array([[0], [0.051293], [0.162519]])
        shows = stats.norm.cdf((margins * precision - z_alpha) / np.sqrt(1 + trust * variance * precision**2))
        net = 1000 * shows.sum(axis=0) - 150 - 4 * precision**2 / 0.7
        value += share * weights @ (net * stats.norm.pdf(x, mean, np.sqrt(sd**2 + variance)))
    return value


def test_the_programme_beats_drugdevelopr():
    """drugdevelopR 1.0.2 searches a grid and rounds its sizes up: 74.92 at 100 events and a hazard ratio of 0.80."""
    found = optdesign.solve(SPECS / "programme.toml")
    peak = optimize.minimize(lambda at: -programme_value(*at), [140, 0.22], method="Nelder-Mead").x
    sizes = 2 * (peak[0] // 2 + np.arange(2))
    best = max(-optimize.minimize_scalar(lambda go, n=n: -programme_value(n, go), bounds=(0.1, 0.4)).fun for n in sizes)
    assert best > 74.92
    assert found.objective.value == pytest.approx(best, rel=1e-6)
    design, parts = found.design, found.objective.parts
    error = np.sqrt(4 / (0.7 * design.n))
    # The estimate's own distribution under each part of the prior gives two of the parts in one integral each.
    laws = [
        (0.3, stats.norm(0.371064, np.hypot(0.138013, error))),
        (0.7, stats.norm(0.127833, np.hypot(0.09759, error))),
    ]
    go, z = design.critical_value * error, stats.norm.isf(0.025) + stats.norm.ppf(0.9)
    size = sum(weight * law.expect(lambda x: 4 * z**2 / (0.7 * x**2), lb=go) for weight, law in laws)
    assert parts["chance_of_phase3"] == pytest.approx(sum(weight * law.sf(go) for weight, law in laws))
    assert parts["expected_phase3_n"] == pytest.approx(size)


@pytest.mark.parametrize("family", ["fixed", "simon", "adaptive"])
def test_the_programme_has_a_value_where_the_estimate_can_be_exactly_0(family):
    gains = {"gain_small": 1000, "gain_medium": 1000, "gain_large": 1000, "effect_medium": 0.1, "effect_large": 0.2}
    costs = {"fixed_cost": 0, "cost_per_patient": 1, "phase3_fixed_cost": 100, "phase3_cost_per_patient": 1}
    tables = {"prior": {"type": "two_point", "p_effective": 0.5}, "objectives": {"programme_value": {}}}
    spec = one_arm(0.25, 0.5, "free", family, parameters=gains | costs, constraints={"max_n": 8}, **tables)
    result = optdesign.solve(spec)
    assert result.status == "optimal" and "undefined" not in codes(result)
    if family == "fixed":  # 2 of 8 is the null rate, so to call it a success changes nothing
        at_0, above = (optdesign.evaluate(spec, settings={"design.n": 8, "design.r": r}) for r in (1, 2))
        assert at_0.objective.value == pytest.approx(above.objective.value)
