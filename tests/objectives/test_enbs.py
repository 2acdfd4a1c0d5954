"""The expected net benefit of sampling, against its closed form and sums over rows and counts."""

import numpy as np
import pytest
from scipy import stats
from support import codes

import optdesign

MEAN, SD, PRICE, COST = 0.2, 0.15, 5000, 1100
PEOPLE = 3000 * (1 - np.exp(-0.35)) / 0.035
ENBS = {"incidence": 3000, "horizon_years": 10, "fixed_cost": 1e6, "cost_per_patient": 2000}
NORMAL = {
    "endpoint": {"type": "normal", "delta": 0.25, "sd": 1},
    "prior": {"type": "normal", "mean": MEAN, "sd": SD},
    "objectives": {"enbs": ENBS | {"net_benefit": f"{PRICE}*effect - {COST}"}},
}


def worth(sd):
    """Of learning a normal net benefit whose posterior mean has this standard deviation: the unit normal loss."""
    z = abs(PRICE * MEAN - COST) / sd
    return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def evsi(n):
    return worth(PRICE * SD**2 / np.sqrt(SD**2 + 4 / n))


def from_draws(draws, columns, **tables):
    prior = {"type": "draws", "draws": draws, "columns": columns}
    return NORMAL | {"prior": prior, "objectives": {"enbs": ENBS}} | tables


def normal_draws(rows=2000, noise=0):
    effects = stats.norm.ppf((np.arange(rows) + 0.5) / rows, MEAN, SD)
    return {"d": np.tile(effects, 2), "net_benefit": np.add.outer([-noise, noise], PRICE * effects - COST).ravel()}


def test_a_normal_prior_has_its_closed_form():
    sizes = np.arange(2, 3000, 2)
    values = PEOPLE * evsi(sizes) - 1e6 - 2000 * sizes
    result = optdesign.solve(NORMAL)
    assert (result.status, result.design.n, result.warnings) == ("optimal", sizes[values.argmax()], ())
    assert result.objective.value == pytest.approx(values.max(), rel=1e-7)
    assert result.objective.parts["evpi"] == pytest.approx(worth(PRICE * SD), rel=1e-7)
    close = sizes[values >= 0.99 * values.max()]
    assert result.near_optimal == (close[0], close[-1])
    known = result.information
    assert (known.adopt_now, known.chance_of_benefit) == (False, pytest.approx(stats.norm.sf(COST / PRICE, MEAN, SD)))
    threshold = MEAN + (COST / PRICE - MEAN) * (1 + 4 / result.design.n / SD**2)
    assert f"Adopt the new treatment if the observed difference in means is above {threshold:.4f}" in result.rule


def test_draws_from_a_normal_prior_reproduce_its_closed_form():
    result = optdesign.evaluate(from_draws(normal_draws(noise=800), {"delta": "d"}, design={"n": 400}))
    assert result.objective.parts["evsi"] == pytest.approx(evsi(400), rel=1e-3)
    assert result.information.evppi == pytest.approx(worth(PRICE * SD), rel=1e-3)
    assert result.information.evpi > 1.3 * result.information.evppi
    assert optdesign.simulate(result, runs=20_000).simulated["enbs"].agrees


@pytest.mark.parametrize("rate", [0.035, 0])
def test_only_later_patients_gain(rate):
    timed = NORMAL | {"enrolment": {"rate": 200, "follow_up": 0.5, "time_unit": "years"}, "design": {"n": 400}}
    people = 3000 * ((np.exp(-rate * 2.5) - np.exp(-rate * 10)) / rate if rate else 7.5)
    result = optdesign.evaluate(timed, settings={"objectives.enbs.discount_rate": rate})
    assert result.objective.value == pytest.approx(people * evsi(400) - 1.8e6, rel=1e-7)
    assert optdesign.evaluate(timed, settings={"design.n": 2000}).objective.value == pytest.approx(-5e6)


def test_it_says_when_no_trial_pays():
    result = optdesign.solve(NORMAL, settings={"objectives.enbs.fixed_cost": 1e8})
    assert result.warnings[0].message.startswith("No trial pays") and "keep the current" in result.warnings[0].message


def test_two_rates_are_summed_over_rows_and_counts():
    rng = np.random.default_rng(3)
    control, treated = rng.beta(20, 25, 1200), rng.beta(10, 22, 1200)
    benefit = 9000 * (control - 1.2 * treated) - 500 + rng.normal(0, 300, 1200)

    def value(arm):
        first, second = (stats.binom.pmf(np.arange(arm + 1)[:, None], arm, rates) for rates in (treated, control))
        informed = np.maximum(0, (first * benefit) @ second.T / 1200).sum()
        return PEOPLE * (informed - max(0, benefit.mean())) - 1e6 - 40_000 * 2 * arm

    rates = {"endpoint": {"type": "binary", "p0": 0.45, "p1": 0.3}}
    given = from_draws({"c": control, "t": treated, "net_benefit": benefit}, {"p0": "c", "p1": "t"}, **rates)
    result = optdesign.solve(given, settings={"objectives.enbs.cost_per_patient": 40_000})
    values = [value(arm) for arm in range(1, 70)]
    assert (result.status, result.design.n) == ("optimal", 2 + 2 * np.argmax(values))
    assert result.objective.value == pytest.approx(max(values), rel=1e-6)


def test_one_rate_is_summed_over_rows_and_counts():
    rates = np.random.default_rng(4).beta(8, 12, 500)
    benefit = 5000 * (rates - 0.38)

    def value(n):
        informed = np.maximum(0, stats.binom.pmf(np.arange(n + 1)[:, None], n, rates) @ benefit / 500).sum()
        return PEOPLE * (informed - max(0, benefit.mean())) - 1e6 - 20_000 * n

    one_arm = {"endpoint": {"type": "binary", "arms": 1, "p0": 0.25, "p1": 0.45}}
    given = from_draws({"p": rates, "net_benefit": benefit}, {"p1": "p"}, **one_arm)
    result = optdesign.solve(given, settings={"objectives.enbs.cost_per_patient": 20_000})
    values = [value(n) for n in range(1, 120)]
    assert (result.design.n, result.objective.value) == (1 + np.argmax(values), pytest.approx(max(values)))


def test_dates_that_move_with_the_effect_leave_the_rule_one_of_adopting():
    survival = {"endpoint": {"type": "survival", "hazard_ratio": 0.8, "median_control": 12}}
    timed = {"enrolment": {"rate": 30, "time_unit": "months"}, "design": {"n": 600, "events": 400}}
    assert "Adopt the new treatment if" in optdesign.evaluate(NORMAL | survival | timed).rule


def test_a_trial_that_tells_the_rows_apart_is_warned_of():
    rng = np.random.default_rng(5)
    noise = {"d": rng.normal(MEAN, SD, 400), "net_benefit": rng.normal(0, 1000, 400)}  # the trial can teach nothing
    result = optdesign.evaluate(from_draws(noise, {"delta": "d"}, design={"n": 20_000}))
    assert result.monte_carlo.bias > 0.6 * PEOPLE * result.objective.parts["evsi"] > 0
    assert result.information.evppi < result.objective.parts["evsi"]


def test_optimal_looks_add_to_the_best_single_stage():
    looks = {"family": "group_sequential", "looks": 2, "efficacy": "optimal", "futility": "optimal"}
    result = optdesign.solve(from_draws(normal_draws(), {"delta": "d"}, design=looks | {"binding_futility": True}))
    sizes = np.arange(2, 3000, 2)
    assert result.objective.value > 1.02 * (PEOPLE * evsi(sizes) - 1e6 - 2000 * sizes).max()
    assert optdesign.simulate(result, runs=20_000).simulated["enbs"].agrees and "no_test" not in codes(result)


def test_adopting_with_no_trial_gains_exactly_nothing():
    effects = np.random.default_rng(0).normal(0.3, 0.15, 200)
    draws = {"d": effects, "net_benefit": PRICE * effects - COST}
    tables = {"design": {"family": ["fixed", "no_trial"]}, "constraints": {"max_n": 10}}
    result = optdesign.solve(from_draws(draws, {"delta": "d"}, **tables), settings={"objectives.enbs.fixed_cost": 1e9})
    assert (result.status, result.design.n_max, result.information.adopt_now) == ("optimal", 0, True)
    assert (result.objective.value, result.objective.parts["evsi"]) == (0, 0)
    assert [each.code for each in result.warnings] == ["no_trial_pays"]
