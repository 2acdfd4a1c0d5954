"""`posterior(x)` and `posterior_quantile(q)`: identities, closed forms, simulation and bad input."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import optdesign
from optdesign import SpecError, expect, outcome, posterior, posterior_quantile, where
from optdesign.formula.notation import Text

from .test_data_outcomes import BELL, BETA, EVERY, FIXED, NORMAL, RATE, RATES, spec, values, with_formulas

SD = {"inputs": {"sd": {"distribution": "uniform", "low": 0.8, "high": 1.3}}}
P0 = {"inputs": {"p0": {"distribution": "beta", "a": 10, "b": 40}}}
TRIALS = {
    **{name: EVERY[name] for name in ("group_sequential", "spike", "cut prior", "two points", "equivalence")},
    **{name: EVERY[name] for name in ("simon, one rate", "lost, one rate", "lower, one rate", "two rates", "count")},
    "uncertain sd": spec(NORMAL, FIXED, BELL | SD),
    "unseen control": spec(RATE, {"n": 20}, BETA | P0),
    "no_trial": spec(NORMAL, {"family": "no_trial", "adopt": True}),
}


@pytest.mark.parametrize("name", TRIALS)
def test_a_posterior_mean_weighs_what_the_data_settle_as_the_truth_does(name):
    seen = "n" if name == "no_trial" else "(estimate > 0.2)"
    quantities = ["effect > 0.1", "null_false", "exp(effect) + max(0, effect)"]
    found = values(
        TRIALS[name],
        *(f"expect((1 + {seen}) * {kind}({each}), prior)" for each in quantities for kind in ("posterior", "")),
    )
    assert found[::2] == pytest.approx(found[1::2], abs=3e-7)


@pytest.mark.parametrize("name", ["equivalence", "two rates"])
def test_a_quantile_has_its_share_of_the_truths_below_it(name):
    assert values(TRIALS[name], "expect(effect < posterior_quantile(0.9), prior)") == pytest.approx([0.9], abs=2e-6)


def test_a_cut_prior_has_the_quantiles_of_a_cut_normal():
    prior, formula = BELL | {"low": 0.1, "high": 0.5}, "expect(posterior_quantile(0.9), alternative)"
    (before,) = values(spec(NORMAL, {"family": "no_trial", "adopt": True}, prior), formula)
    assert before == pytest.approx(stats.truncnorm.ppf(0.9, -0.75, 1.25, 0.25, 0.2), abs=1e-8)
    scores, weights = np.polynomial.hermite_e.hermegauss(40)  # at 100 patients the error is the prior's sd
    means, sd = (0.25 + 0.3 + 0.2 * scores) / 2, 0.2 / math.sqrt(2)
    after = stats.truncnorm.ppf(0.9, (0.1 - means) / sd, (0.5 - means) / sd, means, sd) @ weights / weights.sum()
    assert values(spec(NORMAL, {"n": 100}, prior), formula) == pytest.approx([after], abs=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_count_has_a_beta_posterior(sign):
    """A mixture of two alike takes the quadrature, and one alone the closed form."""
    endpoint = RATE | ({} if sign > 0 else {"p0": 0.6, "better": "lower"})
    counts = np.arange(31)
    chances, after = stats.binom.pmf(counts, 30, 0.4), stats.beta(2 + counts, 35 - counts)
    quantile = sign * (after.ppf(0.5 + sign * 0.3) - endpoint["p0"])
    for prior in BETA, {"type": "mixture", "components": [{"weight": 0.5, **BETA}] * 2}:
        found = values(
            spec(endpoint, {"n": 30}, prior),
            "expect(posterior_quantile(0.8), alternative)",
            "expect(posterior(0.3 < p_treatment < 0.5), alternative)",
        )
        assert found == pytest.approx([chances @ quantile, chances @ (after.cdf(0.5) - after.cdf(0.3))], abs=1e-8)


def test_a_quantile_stays_at_a_point_of_the_prior():
    (share,) = values(EVERY["spike"] | {"design": {"n": 4}}, "expect(abs(posterior_quantile(0.3)) < 1e-3, 0.1)")
    assert share > 0.9


def test_points_beside_a_normal_have_the_quantiles_and_chances_of_a_fine_sum():
    points = [{"weight": 0.3, "type": "point", "effect": 0}, {"weight": 0.2, "type": "point", "effect": 0.3}]
    prior = {"type": "mixture", "components": [*points, {"weight": 0.5, "type": "normal", "mean": 0.2, "sd": 0.2}]}
    effects = np.append(0.2 + 0.2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), [0, 0.3])
    weights = np.append(np.full(20_000, 0.5 / 20_000), [0.3, 0.2])

    def chance(estimate, among):
        after = weights * np.exp(-0.5 * ((estimate - effects) / 0.2) ** 2)
        return after @ among / after.sum()

    scores, shares = np.polynomial.hermite_e.hermegauss(30)
    expected = {
        f"posterior(effect {sign} 0)": np.average([chance(0.1 + 0.2 * z, among) for z in scores], weights=shares)
        for sign, among in {">": effects > 0, ">=": effects >= 0}.items()
    }
    for cut in (-0.05, 0.1, 0.35):  # the quantile is above it where over 0.4 of the posterior is
        estimate = optimize.brentq(lambda each, above: chance(each, above) - 0.4, -2, 2, (effects > cut,))
        expected[f"posterior_quantile(0.6) > {cut}"] = stats.norm.sf(estimate, 0.1, 0.2)
    found = values(spec(NORMAL, {"n": 100}, prior), *(f"expect({each}, 0.1)" for each in expected))
    assert found == pytest.approx(list(expected.values()), abs=1e-4)


def test_a_normal_prior_gives_the_closed_forms():
    error = 2 / math.sqrt(120)
    weight = 0.04 / (0.04 + error**2)
    mean, sd = 0.25 + weight * 0.05, error * math.sqrt(weight)
    found = values(
        spec(NORMAL, FIXED),
        "expect(posterior(effect > 0.1) > 0.9, alternative)",
        "expect(posterior(exp(3*effect)), alternative)",
        "expect(posterior_quantile(0.975), alternative)",
    )
    passes = stats.norm.sf(0.1 + stats.norm.ppf(0.9) * sd, mean, weight * error)
    growth = math.exp(3 * mean + 4.5 * (sd**2 + (weight * error) ** 2))
    assert found == pytest.approx([passes, growth, mean + stats.norm.ppf(0.975) * sd], rel=1e-6)


def test_what_is_known_at_the_end_comes_out_of_the_mean_and_an_uncertain_parameter_does_not():
    trial = EVERY["two_stage"] | {"parameters": {"price": {"distribution": "uniform", "low": 0, "high": 4}, "cost": 2}}
    found = values(
        trial,
        "expect(max(0, posterior(price*(1000 - n)*(effect > 0.2)*(look + effect) - cost*n)), prior)",
        "expect(max(0, 2*(1000 - n)*(look*posterior(effect > 0.2) + posterior(effect*(effect > 0.2))) - 2*n), prior)",
    )
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_a_parameter_inside_can_be_searched():
    trial = with_formulas(spec(NORMAL, FIXED), "expect(-posterior((effect - guess)^2), prior)")
    result = optdesign.solve(trial | {"parameters": {"guess": {"min": 0, "max": 1}}})
    assert result.design.chosen["guess"] == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize("name", ["uncertain sd", "simon, one rate"])
def test_simulation_agrees(name):
    formula = "expect((posterior(effect > 0.1) > 0.8) + posterior(effect^2) + posterior_quantile(0.1), prior)"
    trial = with_formulas(TRIALS[name], formula) | {"analysis_prior": BELL | {"mean": 0.1}}
    result = optdesign.simulate(trial, runs=2000, seed=1)
    assert result.simulated["f0"].agrees


def test_a_formula_from_python_is_saved_pickled_and_printed(tmp_path):
    gain = where(posterior(outcome.effect > 0.1) > 0.9) + posterior_quantile(0.5)
    result = optdesign.evaluate(spec(NORMAL, FIXED), objective=optdesign.maximise(expect(gain, "prior")))
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    reopened = optdesign.evaluate(tmp_path / "result.json")
    copied = optdesign.evaluate(pickle.loads(pickle.dumps(result.problem)), objective=result.objective.name)
    assert reopened.objective.value == copied.objective.value == result.objective.value
    assert "posterior(effect > 0.1) > 0.9" in Text().write(reopened.goal.objective.formula)


def test_a_parameter_may_be_called_posterior():
    trial = spec(NORMAL, FIXED, parameters={"posterior": 3})
    assert values(trial, "expect(posterior*posterior(effect), prior)") == pytest.approx([0.75])


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ("expect(posterior(estimate > 0), prior)", "has estimate inside posterior"),
        ("expect(posterior(posterior(effect > 0)), prior)", "a posterior inside posterior"),
        ("expect(posterior(posterior_mean), prior)", "a posterior inside posterior"),
        ("expect(posterior(power*effect), prior)", "a figure of the whole design"),
        ("expect(posterior(effect > 1/n), prior)", "n may only multiply"),
        ("expect(posterior(p_treatment), prior)", "only a binary endpoint has"),
        ("expect(posterior(efect > 0), prior)", "Did you mean effect"),
        ("expect(posterior(log(effect)), prior)", "no value at some truths"),
        ("expect(posterior(1/effect), prior)", "mean that does not exist"),
        ("expect(posterior_quantile(97.5), prior)", "For 97.5% write 0.975"),
        ("expect(posterior_quantile(0), prior)", "above 0 and below 1"),
        ("expect(posterior_quantile(effect), prior)", "always of the effect"),
        ("posterior(effect > 0)", r"uses posterior\(effect > 0\) outside expect"),
    ],
)
def test_bad_input_names_its_cause(formula, says):
    with pytest.raises(SpecError, match=says):
        values(spec(NORMAL, FIXED), formula)


def test_a_posterior_needs_a_prior_but_not_a_control_rate():
    trial = {
        "endpoint": {"type": "binary", "arms": 1, "p1": 0.4},
        "design": {"family": "precision", "n": 30, "half_width": 0.2},
    }
    with pytest.raises(SpecError, match=r"needs posterior\(...\), and so a \[prior\]"):
        values(trial, "expect(posterior(p_treatment), alternative)")
    assert values(trial | {"analysis_prior": BETA}, "expect(posterior(p_treatment), alternative)") == pytest.approx(
        [14 / 37]
    )


def test_a_fault_in_the_analysis_prior_names_its_own_table():
    with pytest.raises(SpecError, match=r"\[analysis_prior\] mean = 3 is not a possible effect") as error:
        optdesign.load(spec(RATES, FIXED, analysis_prior=BELL | {"mean": 3}))
    assert error.value.faults[0].path == ("analysis_prior", "mean")
