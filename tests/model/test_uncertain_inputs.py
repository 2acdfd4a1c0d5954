"""A prior on the control rate, the spread, recruitment and the like, against closed forms and nested quadrature."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from support import SPECS, codes

import optdesign
from optdesign.spec.registry import Registry
from optdesign.web.form import SpecForm

Z = stats.norm.isf(0.025)
SD = {"distribution": "gamma", "shape": 16, "scale": 0.0625}
P0 = {"distribution": "beta", "a": 5, "b": 20}
BELL = {"type": "normal", "mean": 0.3, "sd": 0.2}
SURE = {"type": "two_point", "p_effective": 1}


def means(inputs, prior=BELL, **tables):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.025},
        "design": {"n": 400},
        "prior": prior | {"inputs": inputs},
        **tables,
    }


def recruiting(rate, formula="expect(duration, prior)", **inputs):
    objectives = {"time": {"minimise": formula}}
    return means({"rate": rate, **inputs}, enrolment={"rate": 20, "follow_up": 3}, objectives=objectives)


def assurance_at(sd, n=400):
    error = 2 * sd / np.sqrt(n)
    return stats.norm.cdf((0.3 - Z * error) / np.hypot(0.2, error))


def over_sd(function):
    return integrate.quad(lambda sd: function(sd) * stats.gamma.pdf(sd, 16, scale=0.0625), 0, 5)[0]


def test_figures_with_and_without_each_input():
    result = optdesign.evaluate(recruiting({"distribution": "gamma", "shape": 5, "scale": 4}, sd=SD))
    vague, known = over_sd(assurance_at), assurance_at(1)
    expected = {(): (vague, 28), ("rate",): (vague, 23), ("sd",): (known, 28), ("rate", "sd"): (known, 23)}
    assert [row.held for row in result.uncertain_inputs] == list(expected)
    for row in result.uncertain_inputs:
        assert (row.assurance, row.expected_duration) == pytest.approx(expected[row.held], rel=2e-6)
    assert result.to_dict()["uncertain_inputs"][2]["held"] == ["sd"]
    assert "With sd known to be 1" in str(result)


def test_exact_assurance_is_the_beta_binomial_sum():
    result = optdesign.evaluate(SPECS / "assurance.toml", settings={"design.n": 200})
    counts = np.arange(101)
    pooled = (counts[:, None] + counts) / 200
    passes = (counts[:, None] - counts) / 100 > Z * np.sqrt(pooled * (1 - pooled) / 50)
    by_control = stats.betabinom.pmf(counts, 100, 8, 12) @ passes
    stored = result.to_dict()
    assert stored["exact"]["assurance"] == pytest.approx(by_control @ stats.betabinom.pmf(counts, 100, 5, 20), abs=1e-6)
    assert round(stored["exact"]["assurance"], 5) == 0.70182
    known = optdesign.evaluate(SPECS / "assurance.toml", settings={"design.n": 200, "prior.inputs": {}})
    known = pickle.loads(pickle.dumps(known))
    assert known.exact.assurance == pytest.approx(by_control @ stats.binom.pmf(counts, 100, 0.2), abs=1e-9)
    stored = known.to_dict()
    assert optdesign.evaluate(stored).stored.holds
    stored["exact"]["assurance"] = 0.8
    assert [each.name for each in optdesign.evaluate(stored).stored.differences] == ["exact.assurance"]


def test_an_interim_result_updates_the_inputs_too():
    design = {"family": "group_sequential", "looks": 2, "n": 400, "efficacy": [2.8], "critical_value": 2.0}
    goal = {"chance": {"maximise": "expect(success, prior)"}}
    result = optdesign.evaluate(means({"sd": SD}, SURE, design=design, objectives=goal, test={"alpha": "free"}))
    row = next(row for row in result.conditional if row.action == "continue" and row.result > 1)

    def likelihood(sd):
        return stats.norm.pdf(row.result - 0.3 * np.sqrt(50) / sd)

    def success(sd):
        return likelihood(sd) * stats.norm.sf(2 * np.sqrt(2) - row.result - 0.3 * np.sqrt(50) / sd)

    assert row.objectives["chance"] == pytest.approx(over_sd(success) / over_sd(likelihood), abs=1e-4)


def test_a_jump_along_an_input():
    spec = recruiting({"distribution": "lognormal", "meanlog": 3, "sdlog": 0.4}, "expect(duration < 30, prior)")
    expected = stats.norm.sf((np.log(400 / 27) - 3) / 0.4)
    assert optdesign.evaluate(spec).objective.value == pytest.approx(expected, abs=1e-7)


def test_the_optimum_is_that_of_brute_force():
    goal = {"profit": {"maximise": "expect(1500*success - n, prior)"}}
    result = optdesign.solve(means({"sd": SD}, design={}, objectives=goal))
    sizes = np.arange(2, 1500, 2)
    sds, weights = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 16, scale=0.0625)[:, None], 1 / 2000
    profits = 1500 * (weights * assurance_at(sds, sizes)).sum(axis=0) - sizes
    assert (result.status, result.design.n) == ("optimal", sizes[profits.argmax()])


def test_simon_optimum_is_that_of_brute_force():
    spec = {
        "endpoint": {"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.5},
        "test": {"alpha": 0.1},
        "design": {"family": "simon"},
        "prior": {"type": "two_point", "p_effective": 0.5, "inputs": {"p0": P0}},
        "objectives": {"profit": {"maximise": "expect(300*success*effect - n, prior)"}},
        "constraints": {"max_n": 16},
    }
    control = stats.beta.ppf((np.arange(4000) + 0.5) / 4000, 5, 20)
    rates = np.concatenate([[0.2], control, np.minimum(1, control + 0.3)])
    worth = np.concatenate([[0], 0 * control, 300 * (rates[4001:] - control)]) / 8000
    tables = [stats.binom.pmf(np.arange(n + 1)[:, None], n, rates) for n in range(17)]
    best = -np.inf
    for n1 in range(1, 16):
        for n2 in range(1, 17 - n1):
            level, gain = (np.einsum("ik,jk->ij", tables[n1] * each, tables[n2]) for each in (rates == 0.2, worth))
            first, total = np.arange(n1 + 1)[:, None], np.add.outer(np.arange(n1 + 1), np.arange(n2 + 1))
            for r1 in range(n1):
                cost = n1 + n2 * tables[n1][r1 + 1 :, 1:].sum(axis=0).mean()
                passing = [(first > r1) & (total > r) for r in range(r1, n1 + n2)]
                best = max([best, *(gain[each].sum() - cost for each in passing if level[each].sum() <= 0.1)])
    result = optdesign.solve(spec)
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(best, abs=2e-3)


@pytest.mark.parametrize(
    "rate",
    [
        {"distribution": "gamma", "shape": 1, "scale": 20},
        {"distribution": "uniform", "low": 0, "high": 40},
        {"distribution": "normal", "mean": 20, "sd": 8},
    ],
)
def test_a_rate_that_can_be_near_0_leaves_no_mean_duration(rate):
    with pytest.raises(optdesign.SpecError, match=r"does not exist.*rate"):
        optdesign.solve(recruiting(rate) | {"design": {}, "constraints": {"min_power": 0.8}})
    capped = optdesign.evaluate(recruiting(rate, "expect(min(duration, 120), prior)"))
    assert 23 < capped.objective.value < 120
    assert capped.uncertain_inputs[0].expected_duration is None


def test_an_error_in_the_assurance_is_reported():
    inputs = {"p0": {"distribution": "beta", "a": 0.5, "b": 0.5}}
    spec = means(inputs, BELL | {"mean": 0.2, "sd": 0.08}, endpoint={"type": "binary", "p0": 0.2, "p1": 0.4})
    assert any(each.message.endswith("in assurance.") for each in optdesign.evaluate(spec).warnings)
    assert "numerical_error" not in codes(optdesign.evaluate(means({"sd": SD})))


def test_events_that_may_never_come():
    spec = {
        "endpoint": {"type": "survival", "hazard_ratio": 0.7, "median_control": 12},
        "test": {"alpha": 0.025},
        "enrolment": {"rate": 20, "dropout": {"share": 0.2, "by": 12}},
        "design": {"n": 400, "events": 250},
    }
    for sdlog, warns in ((0.5, True), (0.05, False)):
        prior = SURE | {"inputs": {"median_control": {"distribution": "lognormal", "meanlog": 2.5, "sdlog": sdlog}}}
        assert ("events_out_of_reach" in codes(optdesign.evaluate(spec | {"prior": prior}))) == warns


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"icc": P0}, r"icc.*needs \[clusters\].*use sd"),
        ({"sd": {"distribution": "normal", "mean": 1, "sd": 1}}, "sd must be above 0.*Narrow"),
        ({"sd": {"distribution": "lognormal", "mean": 1, "sd": 0.2}}, r"meanlog is log\(mean\)"),
        ({"sd": 1.2}, "must be a distribution"),
    ],
)
def test_faults_name_the_input_and_the_remedy(inputs, words):
    with pytest.raises(optdesign.SpecError, match=words):
        optdesign.load(means(inputs))


def test_the_form_offers_the_inputs_that_the_trial_has():
    controls = SpecForm(Registry()).of(recruiting(SD)).walk()
    assert [each.path[2] for each in controls if each.path[:-1] == ("prior", "inputs")] == ["sd", "rate"]


def test_the_prior_on_the_effect_keeps_its_warnings():
    spec = means({"p0": P0}, BELL | {"sd": 0.3}, endpoint={"type": "binary", "p0": 0.2, "p1": 0.5})
    assert "prior_cut" in codes(optdesign.evaluate(spec))
