"""Success on the posterior chance, against direct integration, closed forms and virtual trials."""

import json
import tomllib

import numpy as np
import pytest
from scipy import integrate, signal, special, stats
from support import SPECS, codes, example

import optdesign
from optdesign.model.looks import Sample
from optdesign.results.borrowing import drift

MEANS = {"type": "normal", "delta": 0.3, "sd": 1}
RATES = {"type": "binary", "p0": 0.25, "p1": 0.6}
SCEPTIC = {"type": "normal", "mean": 0, "sd": 0.15}
ON_TREATMENT = {"type": "beta", "a": 6, "b": 14}
ROBUST = {
    "distribution": "mixture",
    "components": [{"weight": 0.8, "distribution": "beta", "a": 11, "b": 32}, {"weight": 0.2, "a": 1, "b": 1}],
}


def spec(endpoint, analysis=None, test=None, n=None, **tables):
    tables |= {"analysis_prior": analysis} if analysis else {}
    tables |= {"design": {"n": n}} if n else {}
    return {"endpoint": endpoint, "test": {"method": "posterior", **(test or {"probability": 0.95})}, **tables}


def test_a_rule_that_always_succeeds_is_warned_of():
    always = {"family": "group_sequential", "looks": 2, "n": 10}
    result = optdesign.solve(spec(RATES | {"arms": 1}, design=always, objectives={"own": {"maximise": "power"}}))
    assert result.characteristics.alpha == pytest.approx(1)
    assert "high_alpha" in codes(result)


def robust_density(rate):
    return 0.8 * stats.beta.pdf(rate, 11, 32) + 0.2


def chances_by_integration(n, m, density, sign=1, margin=0.0):
    """With a uniform prior on treatment, indexed [treated, control]."""
    x, y = np.arange(n + 1)[:, None], np.arange(m + 1)

    def both(rate):
        weight = density(rate) * stats.binom.pmf(y, m, rate)
        above = stats.beta.sf(rate - sign * margin, 1 + x, 1 + n - x)
        return np.array(np.broadcast_arrays(weight * (above if sign > 0 else 1 - above), weight))

    claimed, total = integrate.quad_vec(both, 0, 1, epsabs=1e-9, points=[margin, 1 - margin])[0]
    return claimed / total


def success(passes, treated_rate, control_rate):
    n, m = np.array(passes.shape) - 1
    return stats.binom.pmf(range(n + 1), n, treated_rate) @ passes @ stats.binom.pmf(range(m + 1), m, control_rate)


def test_the_trial_of_baeten_has_the_published_rule_and_errors():
    result = optdesign.evaluate(example("borrowed-controls"))
    assert result.design.success_counts == (10, 11, 12, 12, 13, 13, 14)
    assert "10, 11, 12, 12, 13, 13 or 14" in str(result.rule)
    errors = drift(result.problem.trial, result.design, np.array([0.25, 0.5])).alpha
    assert errors == pytest.approx([0.0205, 0.541], rel=2e-3)
    (warning,) = (each.message for each in result.warnings if each.code == "borrowing_alpha")
    assert "43 control patients" in warning and "0.541 at 0.5" in warning
    assert result.plot("drift").axes[0].get_xlabel() == "True rate on control"


@pytest.mark.parametrize(("sign", "margin"), [(1, 0), (-1, 0.1)])
def test_a_mixture_on_control_gives_the_sums_of_direct_integration(sign, margin):
    p1, test = 0.25 + sign * 0.15, {"probability": 0.9} | ({"margin": margin} if margin else {})
    endpoint = RATES | {"p1": p1, "better": "higher" if sign > 0 else "lower"}
    result = optdesign.evaluate(spec(endpoint, {"inputs": {"p0": ROBUST}}, test, n=40))
    chances = chances_by_integration(20, 20, robust_density, sign, margin)
    assert result.problem.trial.analysis.posterior.table(20, 20) == pytest.approx(chances, abs=1e-7)
    assert result.characteristics.power == pytest.approx(success(chances > 0.9, p1, 0.25))
    assert result.characteristics.alpha == pytest.approx(success(chances > 0.9, 0.25 - sign * margin, 0.25))


def test_a_payoff_on_the_estimate_follows_the_borrowing_rule():
    worth = {"worth": {"maximise": "expect(success*estimate, alternative)"}}
    result = optdesign.evaluate(spec(RATES, {"inputs": {"p0": ROBUST}}, n=20, objectives=worth))
    passes, counts = chances_by_integration(10, 10, robust_density) > 0.95, np.arange(11)
    assert result.objective.value == pytest.approx(success(passes * (counts[:, None] - counts) / 10, 0.6, 0.25))


def test_a_prior_on_the_difference_of_two_rates():
    posterior = optdesign.load(spec(RATES, SCEPTIC)).trial.analysis.posterior
    rates = (np.arange(1000) + 0.5) / 1000
    joint = stats.norm.pdf(rates[:, None] - rates, 0, 0.15)
    joint *= np.outer(stats.binom.pmf(7, 12, rates), stats.binom.pmf(3, 10, rates) / joint.sum(axis=0))
    expected = (np.tril(joint, -1).sum() + np.trace(joint) / 2) / joint.sum()
    assert posterior.table(12, 10)[7, 3] == pytest.approx(expected, abs=1e-5)


def test_a_level_gives_the_least_probability_that_keeps_it():
    result = optdesign.evaluate(spec(RATES, {"inputs": {"p0": ROBUST}}, {"alpha": 0.05}, n=30))
    chances = chances_by_integration(15, 15, robust_density)
    passes = chances > result.design.probability
    assert result.characteristics.alpha == pytest.approx(success(passes, 0.25, 0.25))
    assert success(passes, 0.25, 0.25) <= 0.05 < success(chances >= chances[~passes].max(), 0.25, 0.25)


def test_a_free_probability_for_two_rates_is_the_best_of_all_rules():
    payoff = "expect(success, alternative) - 2*expect(success, null) - n_max/100"
    tables = {"objectives": {"worth": {"maximise": payoff}}, "constraints": {"max_n": 24}}
    result = optdesign.solve(spec(RATES, test={"probability": "free"}, **tables))
    best = -np.inf
    for n in range(1, 13):
        chances = chances_by_integration(n, n, lambda rate: 1)
        rules = (chances > each + 1e-8 for each in np.unique(chances))
        best = max(best, *(success(each, 0.6, 0.25) - 2 * success(each, 0.25, 0.25) - n / 50 for each in rules))
    assert result.objective.value == pytest.approx(best)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_one_rate_is_the_smallest_trial_whose_rule_has_the_power(better):
    p0, p1 = (0.2, 0.4) if better == "higher" else (0.8, 0.6)
    endpoint = {"type": "binary", "arms": 1, "p0": p0, "p1": p1, "better": better}
    design = optdesign.solve(spec(endpoint, constraints={"min_power": 0.8})).design
    for n in range(1, 100):
        counts = np.arange(n + 1)
        passes = stats.beta.sf(0.2, 1 + counts, 1 + n - counts) > 0.95
        if stats.binom.pmf(counts, n, 0.4) @ passes >= 0.8:
            break
    assert (design.n, design.r, design.probability) == (n, passes.argmax() - 1, 0.95)


def test_one_rate_against_an_uncertain_historical_rate():
    endpoint = RATES | {"arms": 1}
    analysis = optdesign.load(spec(endpoint, {"inputs": {"p0": ROBUST}})).trial.analysis
    expected = chances_by_integration(20, 0, robust_density)[:, 0]
    assert analysis.chance(Sample(20), np.arange(21)) == pytest.approx(expected, abs=1e-7)


def test_a_mixture_with_a_point_and_a_cut_normal():
    parts = [{"weight": 0.4, "type": "point", "effect": 0}, {"weight": 0.6, **SCEPTIC, "low": -0.1}]
    result = optdesign.evaluate(spec(MEANS, {"type": "mixture", "components": parts}, n=400))
    estimate, slab = 0.1 * result.design.critical_value, stats.truncnorm(-0.1 / 0.15, np.inf, scale=0.15)

    def mass(low):
        return 0.6 * integrate.quad(lambda at: slab.pdf(at) * stats.norm.pdf(estimate, at, 0.1), low, 2)[0]

    assert mass(0) / (mass(-0.1) + 0.4 * stats.norm.pdf(estimate, 0, 0.1)) == pytest.approx(0.95)


def test_equivalence_is_the_chance_between_the_margins():
    test = {"probability": 0.9, "margin": 0.3, "hypothesis": "equivalence"}
    result = optdesign.evaluate(spec(MEANS | {"delta": 0}, test=test, n=200))
    error = np.sqrt(0.02)
    estimate = result.design.critical_value * error - 0.3
    assert np.diff(stats.norm.cdf([-0.3, 0.3], estimate, error)) == pytest.approx(0.9)
    assert result.characteristics.power == pytest.approx(1 - 2 * stats.norm.cdf(estimate / error))


@pytest.mark.parametrize(
    "tables",
    [
        spec(MEANS, SCEPTIC | {"sd": 0.5}, {"probability": 0.9, "margin": 0.3, "hypothesis": "equivalence"}, n=200)
        | {"endpoint": MEANS | {"delta": 0.05}},
        spec({"type": "survival", "hazard_ratio": 0.7}, SCEPTIC | {"sd": 0.3}, design={"events": 200}),
        spec({"type": "count", "rate0": 1, "rate1": 0.7}, SCEPTIC | {"sd": 0.3}, n=300),
        spec({"type": "formula", "effect": 0.3, "variance": "4/n"}, SCEPTIC, n=300),
        spec(RATES | {"arms": 1}, n=20),
        spec(RATES, {"inputs": {"p0": ROBUST}}, n=40),
    ],
)
def test_virtual_trials_that_compute_their_own_posterior_agree(tables):
    simulated = optdesign.simulate(optdesign.evaluate(tables), runs=4000).simulated
    assert simulated["alpha"].agrees and simulated["power"].agrees
    assert 0.2 < simulated["power"].computed < 0.99


def test_a_saved_rule_is_held_while_the_truth_moves(tmp_path):
    planned = optdesign.evaluate(spec(RATES, {"inputs": {"p0": ROBUST}}, {"alpha": 0.05}, n=30))
    (tmp_path / "rates.json").write_text(json.dumps(planned.to_dict()))
    moved = optdesign.evaluate(tmp_path / "rates.json", settings={"endpoint.p0": 0.4})
    assert moved.design.success_counts == planned.design.success_counts
    assert moved.violations == ("alpha",)

    (tmp_path / "means.json").write_text(json.dumps(optdesign.evaluate(spec(MEANS, SCEPTIC, n=400)).to_dict()))
    wider = optdesign.evaluate(tmp_path / "means.json", settings={"endpoint.sd": 2}).design
    assert wider.probability == 0.95
    assert wider.critical_value == pytest.approx(special.ndtri(0.95) * np.hypot(1, 0.2 / 0.15))


def test_the_paragraph_states_both_priors_and_the_rule():
    result = optdesign.evaluate(example("borrowed-controls", {"prior": {"type": "beta", "a": 6, "b": 4}}))
    paragraph = optdesign.report(result).paragraph
    for words in ("beta(0.5, 1)", "beta(11, 32)", "43 patients", "beta(6, 4)", "above 0.95", "54.1% at 50%"):
        assert words in paragraph


def test_the_prior_that_historical_writes_can_be_borrowed(cli):
    history = optdesign.historical(SPECS / "five-fu.csv", robust=0)
    parts = history.control_prior.p0["components"]
    mean = sum(each["weight"] * each["a"] / (each["a"] + each["b"]) for each in parts)
    assert mean == pytest.approx(history.uncertain_spread.predictive_mean, abs=0.003)
    printed = cli("historical", SPECS / "five-fu.csv", "--robust", 0.1).out
    table = tomllib.loads(printed[printed.index("[analysis_prior") :])
    assert table["analysis_prior"]["inputs"]["p0"]["components"][-1]["weight"] == 0.1
    assert "borrowing_alpha" in codes(optdesign.evaluate(spec(RATES, n=40) | table))


def test_a_mixture_as_a_belief_about_an_input():
    def assurance(p0):
        prior = {"type": "beta", "a": 6, "b": 4, "inputs": {"p0": p0}}
        tables = {"endpoint": RATES, "test": {"alpha": 0.025}, "design": {"n": 60}, "prior": prior}
        return optdesign.evaluate(tables).characteristics.assurance

    apart = [assurance({"distribution": "beta", "a": each["a"], "b": each["b"]}) for each in ROBUST["components"]]
    assert assurance(ROBUST) == pytest.approx(0.8 * apart[0] + 0.2 * apart[1], abs=2e-5)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (spec(MEANS, test={"alpha": 0.025, "probability": 0.975}), "probability and alpha each set"),
        (spec(MEANS, test={"probability": 95}), "write 0.95"),
        (spec(MEANS, test={"margin": 0.1}), "needs probability"),
        (spec(MEANS, test={"method": "z", "probability": 0.9}), 'threshold of method = "posterior"'),
        (spec(MEANS, SCEPTIC | {"mean": 0.5}), "succeeds with no data"),
        (spec(MEANS, SCEPTIC | {"high": 0}), "no result can reach"),
        (spec(RATES, test={"probability": 0.999}, n=6), "cannot be reached"),
        (spec(RATES | {"arms": 1, "p0": 0.01}, test={"probability": 0.9}, n=3), "passed by every result"),
        (spec(MEANS, SCEPTIC | {"inputs": {"sd": {"distribution": "gamma", "shape": 9, "scale": 0.1}}}), "borrow on"),
        (spec(RATES | {"arms": 1}, design={"family": "simon"}), "fixed or group_sequential"),
        (spec(RATES, {"inputs": {"p0": ROBUST}}, design={"family": "group_sequential", "looks": 2}), "family fixed"),
        (spec(RATES, ON_TREATMENT, design={"family": "group_sequential", "looks": 2}), "count in each arm"),
        (spec(RATES, ON_TREATMENT, clusters={"size": 10, "icc": 0.05}), "count in each arm"),
        (spec(RATES, design={"family": "two_stage"}), "fixed or group_sequential"),
        (spec(RATES, {"inputs": {"p0": ROBUST | {"components": ROBUST["components"][:1]}}}), "add up to 0.8"),
    ],
)
def test_bad_input_names_the_remedy(tables, words):
    with pytest.raises(optdesign.SpecError, match=words):
        optdesign.evaluate(tables)


@pytest.mark.parametrize(("probability", "family"), [(0.95, "fixed"), ("free", "no_trial")])
def test_a_stated_probability_is_not_bypassed_by_adopting_with_no_trial(probability, family):
    tables = {
        "design": {"family": ["fixed", "no_trial"], "n": 200},
        "prior": SCEPTIC | {"mean": 0.3},
        "objectives": {"value": {"maximise": "expect(2000*effect*success - n, prior)"}},
    }
    assert optdesign.solve(spec(MEANS, test={"probability": probability}, **tables)).design.family == family


def test_two_rates_with_several_looks_are_close_to_the_exact_posterior_rule():
    design = {"family": "group_sequential", "at": [100, 200], "efficacy": {"posterior": 0.995}}
    result = optdesign.evaluate(spec(RATES | {"p1": 0.42}, test={"probability": 0.975}, design=design))
    early, late = (chances_by_integration(n, n, np.ones_like) > cut for n, cut in ((50, 0.995), (100, 0.975)))
    for rate, computed, within in (
        (0.25, result.characteristics.alpha, 0.002),
        (0.42, result.characteristics.power, 0.01),
    ):
        half = np.outer(*(stats.binom.pmf(range(51), 50, each) for each in (rate, 0.25)))
        exact = half[early].sum() + signal.fftconvolve(half * ~early, half)[late].sum()
        assert computed == pytest.approx(exact, abs=within)
    assert "If the control arm is as planned" in result.to_dict()["rule"]


def test_a_report_does_not_hold_a_posterior_design_to_the_usual_level():
    design = {"family": "group_sequential", "at": [60, 120], "efficacy": {"posterior": 0.96}}
    assert "above 0.96" in optdesign.report(optdesign.evaluate(spec(MEANS, design=design)), runs=100).paragraph
