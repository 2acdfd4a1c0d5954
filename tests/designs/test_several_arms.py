"""One stage with several treatments, against a peer, other integrals and plain simulation."""

import itertools
import json

import numpy as np
import pytest
from scipy import special, stats

import optdesign
from optdesign import Objective, SpecError, characteristic
from optdesign.views.report.protocol import protocol_paragraph

RUNS = 400_000
POWERS = ("marginal", "disjunctive", "conjunctive", "selection")
MEANS = {"type": "normal", "delta": [0.2, 0.5, 0.0], "sd": 1, "arms": 4}
RATES = {"type": "binary", "p0": 0.2, "p1": [0.4, 0.3], "arms": 3}
PRIOR = {"type": "normal", "mean": 0.1, "sd": 0.25}


def spec(endpoint=MEANS, n=240, test=(), design=(), **tables):
    design = {"n": n, **dict(design)} if n else dict(design)
    return {"endpoint": endpoint, "test": {"alpha": 0.025, **dict(test)}, "design": design, **tables}


def values(formulas, *args, **tables):
    objectives = {f"v{at}": {"maximise": each} for at, each in enumerate(formulas)}
    return list(optdesign.evaluate(spec(*args, objectives=objectives, **tables)).objectives.values())


def trials(effects, treated, control, seed=1):
    """The estimates and z values of normal trials, indexed [treatment, trial]."""
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(len(effects), RUNS)) / treated**0.5 - rng.normal(size=RUNS) / control**0.5
    estimates = np.reshape(effects, (len(effects), -1)) + errors
    return estimates, estimates / np.sqrt(1 / treated + 1 / control)


def agrees(value, draws):
    return value == pytest.approx(np.mean(draws), abs=4 * np.std(draws) / len(draws) ** 0.5)


def claims(z, critical, best, effective):
    passes = z > critical
    return passes[best], passes.any(0), passes[effective].all(0), passes[best] & (z.argmax(0) == best)


@pytest.mark.parametrize(
    ("arms", "n", "method", "alpha", "printed"),
    # Roots of pmvt in the R package mvtnorm 1.4.2: with 20 and 10 degrees of freedom, and with the variance known.
    [
        (4, 24, "t", 0.05, 2.19228),
        (5, 15, "t", 0.01, 3.45291),
        (9, 90, "z", 0.05, 2.38136),
        (3, 30, "z", 0.01, 2.55782),
    ],
)
def test_dunnetts_thresholds_are_those_of_mvtnorm(arms, n, method, alpha, printed):
    result = optdesign.evaluate(spec(MEANS | {"delta": 1, "arms": arms}, n, {"alpha": alpha, "method": method}))
    assert result.design.critical_value == pytest.approx(printed, abs=5e-4)
    assert result.characteristics.familywise_alpha == pytest.approx(alpha, abs=1e-11)


@pytest.mark.parametrize("allocation", [0.5, 1, 4])
def test_the_chance_of_any_claim_is_that_of_a_bivariate_normal(allocation):
    result = optdesign.evaluate(spec(MEANS | {"delta": [0.3, 0.1], "arms": 3}, 360, design={"allocation": allocation}))
    design, shared = result.design, allocation / (1 + allocation)
    drifts = np.array([0.3, 0.1]) / np.sqrt(1 / design.n_each + 1 / design.n_control)
    law = stats.multivariate_normal(cov=[[1, shared], [shared, 1]])
    assert 1 - law.cdf([design.critical_value] * 2) == pytest.approx(0.025, abs=1e-7)
    assert result.characteristics.disjunctive_power == pytest.approx(
        1 - law.cdf(design.critical_value - drifts), abs=1e-7
    )
    assert result.characteristics.conjunctive_power == pytest.approx(law.cdf(drifts - design.critical_value), abs=1e-7)


@pytest.mark.parametrize("adjustment", ["dunnett", "bonferroni", "none"])
def test_the_four_powers_of_small_t_tests(adjustment):
    effects, rng = np.array([0.8, 1.4, 0.0, 0.0]), np.random.default_rng(2)
    result = optdesign.evaluate(
        spec(MEANS | {"delta": list(effects[:3])}, 40, {"method": "t", "adjustment": adjustment})
    )
    means, variances = effects[:, None] + rng.normal(size=(4, RUNS)) / 10**0.5, rng.chisquare(9, (4, RUNS)) / 9
    pooled = variances.mean(axis=0) if adjustment == "dunnett" else (variances[:3] + variances[3]) / 2
    found = claims((means[:3] - means[3]) / np.sqrt(pooled / 5), result.design.critical_value, 1, [0, 1])
    for kind, draws in zip(POWERS, found, strict=True):
        value = getattr(result.characteristics, f"{kind}_power")
        is_exact = adjustment == "dunnett" or kind == "marginal"
        assert agrees(value, draws) if is_exact else value == pytest.approx(draws.mean(), abs=0.012)


def test_with_no_adjustment_the_level_is_of_one_comparison():
    figures = optdesign.evaluate(spec(test={"adjustment": "none", "alpha": 0.05, "sides": 2})).characteristics
    assert figures.alpha == pytest.approx(0.05)
    assert agrees(figures.familywise_alpha, 2 * (trials([0] * 3, 60, 60)[1] > 1.959964).any(0))


def test_power_is_of_the_named_type_and_success_is_any_claim():
    given = spec(test={"power_type": "conjunctive"})
    figures = optdesign.evaluate(given).characteristics
    found = values(["power", "1 - power", "expect(success, alternative)"], test=given["test"])
    assert found == pytest.approx([figures.conjunctive_power, 1 - figures.conjunctive_power, figures.disjunctive_power])
    in_python = optdesign.evaluate(given, objective=Objective("own", maximise=characteristic.power))
    assert in_python.objective.value == pytest.approx(figures.conjunctive_power)


def test_with_one_treatment_the_new_names_are_the_old_ones():
    formulas = ["selection_power - power", "expect(arm + arms_rejected - success + mean_effect - effect, prior)"]
    assert values(formulas, MEANS | {"delta": 0.3, "arms": 2}, prior=PRIOR) == pytest.approx([0, 1])


def test_outcomes_under_the_plan_and_under_independent_priors():
    cost = np.array([0.3, 0.1, 0.2])
    formulas = {
        "success * effect": lambda: success * effect,
        "success * max(0, effect - cost) + arm": lambda: success * np.maximum(0, effect - cost[arm]) + arm + 1,
        "success * (1 - null_false)": lambda: success * (effect <= 0),
        "effect * (arms_rejected >= 2)": lambda: effect * (passes.sum(0) >= 2),
        "success * max(0.4, estimate)": lambda: success * np.maximum(0.4, estimates.max(0)),
        "(1 - success) * estimate": lambda: (1 - success) * estimates.max(0),
        "success + over_treated(max(effect, cost))": lambda: success + np.maximum(effects, cost[:, None]).mean(0),
        "success * mean_effect": lambda: success * effects.mean(0),
    }
    critical = optdesign.evaluate(spec()).design.critical_value
    planned, drawn = np.array(MEANS["delta"])[:, None], np.random.default_rng(3).normal(0.1, 0.25, (3, RUNS))
    for scenario, truths in {"alternative": planned, "prior": drawn}.items():
        effects = np.broadcast_to(truths, (3, RUNS))
        estimates, z = trials(effects, 60, 60)
        passes, arm = z > critical, z.argmax(0)
        success, effect = 1 * passes.any(0), effects[arm, np.arange(RUNS)]
        found = values(
            [f"expect({each}, {scenario})" for each in formulas], prior=PRIOR, parameters={"cost": list(cost)}
        )
        for value, (name, simulated) in zip(found, formulas.items(), strict=True):
            assert agrees(value, simulated()), (scenario, name)


def test_a_vague_prior_and_a_large_trial_have_a_closed_form():
    """The selected effect is the largest of the estimates, shrunk. Of three standard normals that is 1.5 / sqrt(pi)."""
    (value,) = values(["expect(effect, prior)"], MEANS, 4000, prior=PRIOR | {"mean": 0, "sd": 1})
    assert value == pytest.approx(1.5 / np.pi**0.5 / np.sqrt(1 + 1 / 1000), rel=2e-5)


def test_in_a_two_point_prior_each_treatment_has_its_own_alternative():
    endpoint, prior = MEANS | {"delta": [0.5, 0.3], "arms": 3}, {"type": "two_point", "p_effective": 0.4}
    effects = (np.random.default_rng(4).random((2, RUNS)) < 0.4) * np.array([[0.5], [0.3]])
    success = (trials(effects, 80, 80)[1] > 2.212135).any(0)
    found = values(["assurance", "expect(success * mean_effect, prior)"], endpoint, prior=prior)
    assert agrees(found[0], success) and agrees(found[1], success * effects.mean(0))


def test_draws_give_each_treatment_a_column(tmp_path):
    rows = np.random.default_rng(5).multivariate_normal([0.1, 0.3], [[0.04, 0.03], [0.03, 0.04]], 200)
    (tmp_path / "draws.csv").write_text("low,high\n" + "\n".join(f"{a},{b}" for a, b in rows))
    (path := tmp_path / "trial.toml").write_text(
        '[endpoint]\ntype = "normal"\ndelta = 0.3\nsd = 1\narms = 3\n[test]\nalpha = 0.025\n[design]\nn = 240\n'
        '[prior]\ntype = "draws"\nfile = "draws.csv"\ncolumns = { delta = ["low", "high"] }\n'
        '[objectives.value]\nmaximise = "expect(success * max(0, effect) + over_treated(abs(effect)), prior)"\n'
    )
    effects = np.tile(rows.T, RUNS // 200)
    z = trials(effects, 80, 80)[1]
    worth = (z > 2.212135).any(0) * np.maximum(0, effects[z.argmax(0), np.arange(RUNS)]) + np.abs(effects).mean(0)
    result = optdesign.evaluate(path)
    assert agrees(result.objective.value, worth)
    (tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    assert optdesign.evaluate(tmp_path / "saved.json").stored.holds
    with pytest.raises(SpecError, match="a list of 3 columns"):
        optdesign.load(path, settings={"endpoint.arms": 4})


@pytest.mark.parametrize("kind", POWERS)
def test_exact_figures_of_rates_by_brute_force(kind):
    result = optdesign.evaluate(spec(RATES, 75, {"power_type": kind}))
    counts = np.array(list(itertools.product(range(26), repeat=3))).T
    rates, pooled = counts / 25, (counts[:2] + counts[2]) / 50
    z = (rates[:2] - rates[2]) / np.sqrt(np.maximum(1e-9, pooled * (1 - pooled) * 2 / 25))
    found = dict(zip(POWERS, claims(z, result.design.critical_value, 0, [0, 1]), strict=True))
    found["selection"] = found["selection"] / (1 + (counts[0] == counts[1]))  # a tie goes by lot
    planned, null = (stats.binom.pmf(counts.T, 25, each).prod(axis=1) for each in ([0.4, 0.3, 0.2], 0.2))
    assert (result.exact.power, result.exact.alpha) == pytest.approx(
        (planned @ found[kind], null @ found["disjunctive"])
    )


def test_two_rates_are_correlated_as_their_variances_say():
    """A rare event on control adds little variance, so the tests are far less alike than the allocation suggests."""
    result = optdesign.evaluate(spec(RATES | {"p0": 0.02, "p1": 0.08}, 600, {"power_type": "conjunctive"}))
    score, shared = special.ndtri(result.characteristics.marginal_power), 0.02 * 0.98 / (0.02 * 0.98 + 0.08 * 0.92)
    expected = stats.multivariate_normal(cov=[[1, shared], [shared, 1]]).cdf([score, score])
    assert result.characteristics.power == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("endpoint", "test", "tables"),
    [
        (RATES | {"p1": 0.2, "better": "higher"}, {"margin": 0.1}, {"enrolment": {"dropout": 0.15}}),
        ({"type": "count", "rate0": 1, "rate1": 0.7, "dispersion": 0.5}, {"sides": 2}, {}),
        ({"type": "survival", "hazard_ratio": 0.7, "event_probability": 0.6}, {}, {}),
        (MEANS | {"delta": 0.4}, {"method": "t"}, {"clusters": {"size": 10, "icc": 0.05}}),
    ],
)
def test_bonferroni_is_each_two_arm_test_at_a_share_of_the_level(endpoint, test, tables):
    three, two = (
        optdesign.solve(spec(endpoint | {"arms": arms}, None, test | own, constraints={"min_power": 0.8}, **tables))
        for arms, own in ((3, {"adjustment": "bonferroni"}), (2, {"alpha": 0.0125}))
    )
    assert three.design.n_each == three.design.n_control == two.design.n_control
    assert three.characteristics.power == pytest.approx(two.characteristics.power, abs=1e-9)


def test_the_events_of_all_arms_set_the_date():
    endpoint = {"type": "survival", "hazard_ratio": [0.5, 1.0], "median_control": 12, "arms": 3}
    result = optdesign.evaluate(spec(endpoint, 300, design={"events": 150}, enrolment={"duration": 10}))
    date, hazards = result.characteristics.duration_max, np.log(2) / 12 * np.array([0.5, 1, 1])
    with_event = 1 - (np.exp(-hazards * (date - 10)) - np.exp(-hazards * date)) / (10 * hazards)
    assert 100 * with_event.sum() == pytest.approx(150)
    assert result.characteristics.power == pytest.approx(special.ndtr(np.log(2) * 5 - 2.212135), abs=1e-6)
    assert "fewer events" in next(each.message for each in result.warnings if each.code == "approximate_power")


def test_a_free_allocation_is_the_smallest_of_all_splits():
    given = spec(MEANS | {"delta": 1.0}, None, design={"allocation": "free"}, constraints={"min_power": 0.9})
    n = optdesign.solve(given).design.n

    def best_power(n):
        pins = ({"design.n": n, "design.n_control": n - 3 * each} for each in range(n // 6, n // 4 + 1))
        return max(optdesign.evaluate(given, settings=each).characteristics.power for each in pins)

    assert best_power(n - 1) < 0.9 <= best_power(n)


def test_built_in_objectives_count_participants_by_their_own_arm():
    cost, effects = np.array([0.0, 0.1, 0.3]), np.random.default_rng(6).normal(0.1, 0.25, (3, RUNS))
    parameters = {"population": 1000, "enrolled_fraction": 1, "treatment_cost": list(cost), "side_effects": 0.05}
    parameters |= {"cost_per_patient": 0, "fixed_cost": 0}
    objectives = {"voi": {}, "population_benefit_risk": {}}
    result = optdesign.evaluate(spec(prior=PRIOR, parameters=parameters, objectives=objectives))
    z = trials(effects, 60, 60)[1]
    later = 760 * (z > result.design.critical_value).any(0)

    def total(each):
        return 60 * each.sum(0) + later * each[z.argmax(0), np.arange(RUNS)]

    assert agrees(result.objective.value, total(effects - cost[:, None]))
    assert result.objective.parts["value_without_trial"] == pytest.approx(1000 * 0.1)
    ratio = total(np.maximum(0, effects)).mean() / total(0.05 + np.maximum(0, -effects)).mean()
    assert result.objectives["population_benefit_risk"] == pytest.approx(ratio, rel=0.005)


def test_pick_the_winner():
    given = {"endpoint": {"type": "binary", "arms": 3, "p1": [0.25, 0.25, 0.4]}, "design": {"family": "selection"}}
    assert optdesign.evaluate(given, settings={"design.n": 126}).characteristics.power == pytest.approx(
        0.8560, abs=5e-5
    )
    means = given | {"endpoint": MEANS | {"delta": [0.0, 0.3], "arms": 2}}
    assert optdesign.evaluate(means, settings={"design.n": 100}).characteristics.power == pytest.approx(
        special.ndtr(1.5)
    )
    prior = {"type": "beta", "a": 2, "b": 5}
    value = {"rate": {"maximise": "expect(p_treatment, prior)"}}
    found = optdesign.evaluate(given | {"prior": prior, "objectives": value}, settings={"design.n": 30}).objective.value
    most = np.diff(stats.betabinom.cdf(np.arange(-1, 11), 10, 2, 5) ** 3)  # the chance of each largest count
    assert found == pytest.approx(most @ (2 + np.arange(11)) / 17)


@pytest.mark.parametrize(
    ("rates", "dispersion", "each"), [([1, 0.3, 1], 0, 4), ([1.1, 1.2, 1.3], 0.8, 30), ([0.9, 0.95, 1], 0, 900)]
)
def test_a_tie_in_counts_is_no_win(rates, dispersion, each):
    endpoint = {"type": "count", "arms": 3, "rate0": 1, "rate1": rates, "dispersion": dispersion}
    result = optdesign.evaluate({"endpoint": endpoint, "design": {"family": "selection", "n": 3 * each}})
    counts, rates = np.arange(2000), np.sort(rates)[:, None]
    law = stats.nbinom(each / dispersion, 1 / (1 + dispersion * rates)) if dispersion else stats.poisson(each * rates)
    if rates.min() < 1:
        expected = law.pmf(counts)[0] @ law.sf(counts)[1:].prod(axis=0)
    else:
        expected = law.pmf(counts)[2] @ law.cdf(counts - 1)[:2].prod(axis=0)
    assert result.characteristics.power == pytest.approx(expected, abs=1e-9)
    assert "approxima" not in str(result)


@pytest.mark.parametrize(
    ("given", "says"),
    [
        (spec(MEANS | {"delta": [0.2, 0.4, 0.4]}, None, {"power_type": "selection"}), "at most 1 time in 2"),
        ({"endpoint": MEANS | {"arms": 3, "delta": 0.4}}, "at most 1 time in 3"),
        ({"endpoint": MEANS | {"arms": 3, "delta": [0, 0.1, 0.4], "sd_control": 2}}, "this trial has none"),
        ({"endpoint": MEANS | {"arms": 3}, "clusters": {"size": 10, "icc": 0.05}}, "Give design_effect"),
    ],
)
def test_a_selection_that_cannot_be_made_says_why(given, says):
    with pytest.raises(SpecError, match=says):
        optdesign.solve({"design": {"family": "selection"}, "constraints": {"min_power": 0.8}} | given)


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"endpoint.arms": 3}, "delta = .* has 3 values, and arms = 3 is 2 treatments and a control"),
        ({"endpoint.arms": 10}, "arms = 10 must be from 1 to 9"),
        ({"endpoint.delta.2": "much"}, 'delta = "much" is not a number'),
        ({"design.n": 242}, "try 240 or 244"),
        ({"design.allocation": "free", "design.n_control": 80}, "does not split evenly among 3 treatments"),
        ({"design.family": "two_stage"}, "family two_stage takes two arms at most"),
        ({"design.family": "selection", "endpoint.arms": 3}, r"\[test\] does not fit family selection"),
        ({"test.method": "t", "endpoint.sd_control": 2}, 'set adjustment = "bonferroni"'),
        ({"test.hypothesis": "equivalence", "test.margin": 1}, "takes two arms only"),
        ({"endpoint": RATES, "test.method": "fisher"}, "takes two arms only"),
        ({"test.method": "posterior"}, "takes two arms at most"),
        ({"parameters.cost": [1, 2], "objectives.own.maximise": "expect(cost, null)"}, "one value for each treatment"),
        ({"objectives.own.maximise": "expect(arms_rejected * estimate, null)"}, "an expect of its own"),
        ({"prior": PRIOR, "objectives.own.maximise": "expect(posterior_mean, prior)"}, "two arms at most"),
    ],
)
def test_bad_input(settings, says):
    with pytest.raises(SpecError, match=says):
        optdesign.evaluate(spec(), settings=settings)


def test_every_text_names_the_power_and_the_adjustment():
    result = optdesign.solve(spec(n=None, test={"power_type": "selection"}, constraints={"min_power": 0.8}))
    paragraph = optdesign.report(result).paragraph
    assert "The selection power, the chance that treatment 2 is declared better and is selected" in paragraph
    assert "Dunnett's method" in paragraph and "1:1:1:1" in paragraph and "(disjunctive power)" in paragraph
    assert "selection" in str(result) and f"{result.design.n_each} on each of 3 treatments" in result.rule


def test_a_detectable_effect_has_the_named_power():
    given = spec(test={"power_type": "conjunctive"})
    effect = optdesign.detectable(given, power=0.8).effect
    scaled = {"endpoint.delta": [0.4 * effect, effect, 0]}
    assert optdesign.evaluate(given, settings=scaled).characteristics.conjunctive_power == pytest.approx(0.8)


def test_the_protocol_claims_what_the_margin_tests_and_counts_every_arm():
    endpoint = MEANS | {"better": "higher"}
    looks = {"family": "group_sequential", "looks": 2, "efficacy": "pocock"}
    for design in ({}, looks):
        result = optdesign.evaluate(spec(endpoint, 400, {"margin": 0.3}, design, enrolment={"dropout": 0.1}))
        words = protocol_paragraph(result) + result.to_dict()["rule"]
        assert "declared non-inferior" in words
        assert "declared better" not in words
        assert "better than" not in words
    assert "the first 200 patients (180 evaluable)" in words
