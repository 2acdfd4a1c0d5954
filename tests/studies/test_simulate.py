import math

import numpy as np
import pytest
from scipy import stats
from support import SPECS, codes, example, one_arm

import optdesign
from optdesign import SpecError
from optdesign.designs.simon import Simon
from optdesign.formula.plain_names import NAMES
from optdesign.model.endpoints.one_rate import OneRate
from optdesign.model.looks import Sample
from optdesign.model.uncertainty import Distribution
from optdesign.simulation.estimates import estimate
from optdesign.simulation.tally import Tally
from optdesign.stats import binomial

SIMON = one_arm(0.2, 0.4, 0.05, design={"r1": 3, "n1": 13, "r": 12, "n": 43})
NORMAL = {"type": "normal", "delta": -2, "sd": 5}
Z_RULES = [
    {"z_to": 0.2, "action": "futility"},
    {"z_from": 0.2, "z_to": 1.2, "action": "continue", "n2": 160, "c_from": 2.3, "c_to": 1.7},
    {"z_from": 1.2, "z_to": 2.5, "action": "continue", "n2": 60, "c_from": 1.7, "c_to": 0.4},
    {"z_from": 2.5, "action": "efficacy"},
]
COUNT_RULES = [
    {"responses": 0, "action": "futility"},
    {"responses": 1, "action": "continue", "n2": 20, "r": 7},
    {"responses": 2, "action": "continue", "n2": 12, "r": 5},
    {"responses": 3, "action": "continue", "n2": 5, "r": 3},
    {"responses": 4, "action": "efficacy"},
]
MONEY = {
    "parameters": {
        "cost": "2 + 0.05*n",
        "revenue": "peak * exp(-0.002*n)",
        "peak": {"distribution": "gamma", "shape": 4, "scale": 20},
        "p_safe": {"distribution": "beta", "a": 18, "b": 2},
    },
    "objectives": {"npv": {}, "pearson_index": {}, "benefit_risk_ratio": {}},
}


def spec(endpoint, design, prior=None, **test):
    return {"endpoint": endpoint, "test": {"alpha": 0.025, **test}, "design": design} | (
        {"prior": prior} if prior else {}
    )


def simulated(source, runs=40_000, seed=1):
    return optdesign.simulate(optdesign.evaluate(source), runs=runs, seed=seed)


BELIEF = {"type": "normal", "mean": 1.5, "sd": 1.5}
TWO_STAGES = {"family": "two_stage", "n1": 60, "n": 180, "futility_bound": 0.5}
EXACT_MODELS = {
    "z": spec(NORMAL, {"n": 120, "allocation": 2}, BELIEF, sides=2),
    "t": spec(NORMAL | {"delta": 6}, {"n": 8}, BELIEF, method="t"),
    "one-arm t": spec(NORMAL | {"arms": 1}, {"n": 6}, {"type": "two_point", "p_effective": 0.3}, method="t"),
    "single stage": one_arm(
        0.2, 0.4, 0.05, "fixed", design={"n": 35}, prior={"type": "normal", "mean": 0.1, "sd": 0.3}
    ),
    "simon": SIMON | {"design": SIMON["design"] | {"e1": 7}, "prior": {"type": "beta", "a": 0.6, "b": 1.4}},
    "not binding": spec(NORMAL, TWO_STAGES | {"overrun": 21}, BELIEF),
    "binding": spec(NORMAL | {"arms": 1}, TWO_STAGES | {"efficacy_bound": 2.6, "binding_futility": True}, BELIEF),
    "adaptive z": spec(NORMAL, {"family": "adaptive", "n1": 60, "overrun": 10, "rules": Z_RULES}, BELIEF),
    "adaptive counts": one_arm(0.2, 0.4, 0.05, "adaptive", design={"n1": 4, "rules": COUNT_RULES}),
    "no trial": spec(NORMAL, {"family": "no_trial", "adopt": True}, BELIEF),
}


@pytest.mark.parametrize("name", EXACT_MODELS)
def test_an_exact_model_agrees_on_every_figure(name):
    simulation = simulated(EXACT_MODELS[name] | MONEY)
    assert {"alpha", "power", "assurance", "expected_n_prior", *MONEY["objectives"]} <= set(simulation.simulated)
    for each in simulation.simulated.values():
        assert abs(each.estimate - each.computed) <= 4 * each.se + 1e-9
        assert each.agrees
    assert not any(code.startswith("simulation") for code in codes(simulation))


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_example_agrees_or_is_warned_about(path):
    simulation = optdesign.simulate(path, runs=20_000)
    apart = [name for name, each in simulation.simulated.items() if not each.agrees]
    if apart:
        assert simulation.problem.assumptions.trial.endpoint.wording.approximation
        (warning,) = (each for each in simulation.warnings if each.code == "simulation_approximation")
        # With no prior stated, the figures under it repeat those under the alternative.
        repeats = {"alpha_if_obeyed"} | (
            set() if "prior" in simulation.problem.spec else {"assurance", "expected_n_prior"}
        )
        words = NAMES | {label: goal.objective.title or label for label, goal in simulation.problem.goals.items()}
        assert all(words.get(name, name) in warning.message for name in set(apart) - repeats)
    for name in {"alpha", "power"} & set(simulation.simulated):
        each = simulation.simulated[name]
        real = getattr(simulation.exact, name) if simulation.exact else each.computed
        assert abs(each.estimate - real) <= 4 * each.se + 0.02 * (bool(apart) and not simulation.exact)


def test_no_probability_code_is_used(monkeypatch):
    problem = optdesign.load(SIMON)
    design = optdesign.evaluate(problem).design
    for owner, name in [(binomial, "more_than"), (binomial, "exactly"), (OneRate, "statistic"), (Simon, "endings")]:
        monkeypatch.setattr(owner, name, None)
    ((power, se),) = estimate(problem.assumptions, design, [optdesign.characteristic.power], 50_000, 3)
    assert power == pytest.approx(0.80021, abs=4 * se)
    assert se == pytest.approx(math.sqrt(0.8 * 0.2 / 50_000), rel=0.02)


def test_a_fault_in_the_exact_calculation_is_caught(monkeypatch):
    real = binomial.more_than
    monkeypatch.setattr(binomial, "more_than", lambda r, n, rate: real(r + 1, n, rate))
    simulation = simulated(SIMON)
    assert not simulation.simulated["power"].agrees
    assert "simulation_disagrees" in codes(simulation)
    assert "Power *" in str(simulation)


def test_the_standard_error_of_a_ratio_is_its_spread_over_seeds():
    problem = optdesign.load(EXACT_MODELS["not binding"] | MONEY)
    design, formulas = optdesign.evaluate(problem).design, [goal.formula for goal in problem.goals.values()]
    found = np.array([estimate(problem.assumptions, design, formulas, 1000, seed) for seed in range(300)])
    assert found[:, :, 0].std(axis=0) == pytest.approx(found[:, :, 1].mean(axis=0), rel=0.13)


def test_an_ending_too_rare_to_turn_up_is_not_called_certain():
    simulation = simulated(spec(NORMAL, {"n": 1200}, alpha=1e-8), runs=1000)
    alpha = simulation.simulated["alpha"]
    assert (alpha.estimate, alpha.se, alpha.agrees) == (0, 0.001, True)


def test_a_small_binary_trial_is_warned_about():
    simulation = simulated(spec({"type": "binary", "p0": 0.3, "p1": 0.8}, {"n": 20}, method="unpooled"))
    assert {"simulation_approximation", "approximate_alpha"} <= codes(simulation)
    alpha = simulation.simulated["alpha"]
    assert alpha.estimate == pytest.approx(simulation.exact.alpha, abs=4 * alpha.se)


def test_a_staged_trial_above_its_level_is_warned_about():
    design = {"family": "two_stage", "n1": 10, "n": 20, "futility_bound": 0}
    simulation = simulated(spec({"type": "binary", "p0": 0.3, "p1": 0.8}, design, method="unpooled"))
    assert simulation.simulated["alpha"].estimate > 0.04
    assert "approximate_alpha" in codes(simulation)


def test_two_binary_stages_test_all_patients_together():
    design = {"family": "two_stage", "n1": 8, "n": 30, "futility_bound": -1e7}
    staged = simulated(spec({"type": "binary", "p0": 0.5, "p1": 0.1}, design)).simulated["power"]
    single = optdesign.evaluate(spec({"type": "binary", "p0": 0.5, "p1": 0.1}, {"n": 30})).exact.power
    assert staged.estimate == pytest.approx(single, abs=4 * staged.se)


@pytest.mark.parametrize("hazard_ratio", [0.4, 2.5])
def test_the_log_rank_statistic_is_that_of_real_event_times(hazard_ratio):
    endpoint = {"type": "survival", "hazard_ratio": hazard_ratio, "event_probability": 0.5}
    trial, rng = optdesign.load(spec(endpoint, {"n": 30, "allocation": 2})).assumptions.trial, np.random.default_rng(5)
    sample, endpoint = Sample(np.full(20_000, 20), np.full(20_000, 10)), trial.endpoint
    ours = endpoint.observe(endpoint.draw(rng, sample, np.full(20_000, trial.alternative)), sample)
    theirs = []
    for _ in range(400):
        times = rng.exponential([1 / hazard_ratio] * 20 + [1] * 10)
        end = np.sort(times)[14]
        samples = (stats.CensoredData.right_censored(np.minimum(t, end), t > end) for t in (times[:20], times[20:]))
        theirs.append(stats.logrank(*samples).statistic * np.sign(hazard_ratio - 1))
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01


@pytest.mark.parametrize("arms", [1, 2])
@pytest.mark.parametrize("hazard_ratio", [0.8, 1.25])
def test_a_large_staged_survival_trial_is_near_its_approximation(arms, hazard_ratio):
    endpoint = {"type": "survival", "hazard_ratio": hazard_ratio, "event_probability": 0.83, "arms": arms}
    design = TWO_STAGES | {"n1": 50 * arms**2, "n": 150 * arms**2}
    power = simulated(spec(endpoint, design), runs=4000).simulated["power"]
    assert power.estimate == pytest.approx(power.computed, abs=0.05 if arms == 1 else 0.025)


@pytest.mark.parametrize("cut", [(-1, 2), (4, math.inf), (-math.inf, -6)])
def test_a_cut_distribution_is_drawn_inside_its_cut(cut):
    values = Distribution("normal", 0, 1, cut).draw(np.random.default_rng(2), 5000)
    assert stats.kstest(values, stats.truncnorm(*cut).cdf).pvalue > 0.01


def test_a_tally_of_blocks_is_that_of_the_whole():
    whole = 1e12 + np.random.default_rng(0).normal(size=(3, 1000)).cumsum(axis=0)
    tally = Tally(3)
    for block in np.split(whole, [7, 400], axis=1):
        tally.add(block)
    assert tally.means == pytest.approx(whole.mean(axis=1), abs=1e-3)
    assert tally.covariance == pytest.approx(np.cov(whole) / 1000, rel=1e-5)


def test_the_seed_decides_the_trials():
    first, again, other = (simulated(SIMON, 1000, seed).simulated for seed in (7, 7, 8))
    assert first == again != other


def test_an_objective_named_like_a_characteristic_keeps_its_own_estimate():
    found = simulated(SIMON | {"objectives": {"power": {"maximise": "expect(3 * success, alternative)"}}}).simulated
    assert found["objectives.power"].estimate == pytest.approx(3 * found["power"].estimate)


@pytest.mark.parametrize("bad", [{"runs": 0}, {"runs": 10**9}, {"runs": 1000.5}, {"seed": -1}, {"seed": "a"}])
def test_bad_options_are_refused(bad):
    with pytest.raises(SpecError, match=next(iter(bad))):
        optdesign.simulate(SIMON, **bad)


def test_too_many_events_are_refused():
    with pytest.raises(SpecError, match="at most"):
        simulated(example("survival", {"design.n": 1_000_000}), runs=10**6)


def test_the_command_gives_the_result_with_its_estimates(cli):
    answer = cli("simulate", SPECS / "two-means.toml", "--runs", 1000, "--seed", 4, "--json").json
    assert (answer["status"], answer["runs"], answer["seed"]) == ("optimal", 1000, 4)
    assert set(answer["simulated"]["power"]) == {"estimate", "se", "computed", "agrees"}
    assert cli("simulate", SPECS / "two-means.toml", "--set", "constraints.max_n=10").status == 3
