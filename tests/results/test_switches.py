"""The rule that is printed is the rule that was valued, and a test that nobody planned limits nothing."""

import json

import numpy as np
import pytest
from scipy import stats

import optdesign
from optdesign.views.display import blocks_of
from optdesign.views.terminal import as_text

ADOPTION = "20000*max(0, posterior_mean - 0.15) - n"
TESTED = {"test": {"alpha": 0.025}}
RATE = {
    "endpoint": {"type": "binary", "p0": 0.9, "p1": 0.95, "arms": 1},
    "prior": {"type": "beta", "a": 9, "b": 1},
    "objectives": {"value": {"maximise": "expect(n*effect + (100 - n)*max(0, posterior_mean), prior)"}},
}


def means(payoff=ADOPTION, mean=0.2, **tables):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "prior": {"type": "normal", "mean": mean, "sd": 0.2},
        "objectives": {"value": {"maximise": f"expect({payoff}, prior)"}},
        "design": {"n": 204},
        **tables,
    }


def switch_z(n):
    """Where the conjugate posterior mean is 0.15."""
    variance = 4 / n
    return (0.2 - 0.05 * (0.04 + variance) / 0.04) / np.sqrt(variance)


def codes(result):
    return [each.code for each in result.warnings]


def test_an_unplanned_test_rules_out_no_size():
    def value(n):
        counts = np.arange(n + 1)
        return (100 - n) * stats.betabinom.pmf(counts, n, 9, 1) @ np.maximum(0, (9 + counts) / (10 + n) - 0.9)

    result = optdesign.solve({**RATE, "constraints": {"max_n": 40}})
    assert result.design.n == max(range(1, 41), key=value) == 15
    assert result.objective.value == pytest.approx(value(15))
    assert "Adopt the new treatment if responses >= 14 of 15" in result.rule  # 23/25 is the first above 0.9
    assert result.boundaries[0].chance_null == pytest.approx(stats.binom.sf(13, 15, 0.9))
    assert optdesign.evaluate({**RATE, "design": {"n": 15}}).violations == ()


def test_an_unplanned_test_does_not_hold_back_an_early_stop():
    design = {"family": "two_stage", "efficacy_stop": True, "futility_stop": False, "n1": 130, "n": 280}
    found = optdesign.solve(means(design=design))
    at_the_level = optdesign.evaluate(means(design=design | {"efficacy_bound": 1.961}))
    assert found.design.efficacy_bound < 1.9 and found.objective.value > at_the_level.objective.value + 1


@pytest.mark.parametrize("test", [{}, TESTED])
def test_every_text_gives_the_switch_and_not_the_idle_threshold(test):
    result = optdesign.evaluate(means(**test))
    paragraph = optdesign.report(result, runs=100).paragraph
    for text in (result.rule, str(result), as_text(blocks_of(result, brief=True)), paragraph):
        assert "above 0.1255 (z > 0.8962)" in " ".join(text.split()) and "1.96" not in text
    (row,) = result.boundaries
    assert (row.bound, row.z) == ("adopt", pytest.approx(switch_z(204)))
    assert row.chance_alternative == pytest.approx(stats.norm.sf(switch_z(204) - 0.3 * np.sqrt(51)))
    (decision,) = json.loads(json.dumps(result.to_dict()))["decisions"]
    assert decision["adopts"] == [False, True] and decision["switches"][0]["statistic"] == pytest.approx(row.z)
    assert ("test_not_valued" in codes(result)) == bool(test)


@pytest.mark.parametrize(("mean", "adopts"), [(0.2, True), (0.1, False)])
def test_with_no_trial_the_prior_decides(mean, adopts):
    result = optdesign.solve(means(mean=mean, design={"family": "no_trial"}))
    assert result.objective.value == pytest.approx(1000 * adopts)
    assert ("adopt the new" in result.rule, result.design.adopt) == (adopts, adopts)
    assert ("will be adopted" in optdesign.report(result, runs=100).paragraph) == adopts


def test_a_planned_test_does_not_hide_what_no_trial_decides():
    spec = means(design={"family": "no_trial"}, **TESTED)
    assert "adopt the new treatment" in optdesign.solve(spec).rule
    table = str(optdesign.sweep(spec, {"prior.mean": [0.1, 0.2]}, workers=1))
    assert table.index("keep") < table.index("adopt")


def test_each_look_has_its_own_switch():
    design = {"family": "group_sequential", "looks": 2, "n": 200, "efficacy": [2.5], "futility": [1.0]}
    result = optdesign.evaluate(means(design=design))
    assert [row.z for row in result.boundaries if row.bound == "adopt"] == pytest.approx([switch_z(100), switch_z(200)])
    assert "stop if z < 1.0000 or z > 2.5000" in result.rule and "success" not in result.rule
    assert "on a good result at 100 patients, adopt the new treatment." in result.rule


def test_a_payoff_may_use_both_the_test_and_its_own_switch():
    strict, lax = (optdesign.evaluate(means(f"success*(estimate > {cut})*effect", **TESTED)) for cut in (0.4, 0.1))
    assert "exceeds 1.9600" in strict.rule and "After a success, adopt the new treatment if" in strict.rule
    assert [row.observed_effect for row in strict.boundaries] == pytest.approx([1.959964 / np.sqrt(51), 0.4])
    assert lax.rule.endswith("exceeds 1.9600.") and "test_not_valued" not in codes(strict)


@pytest.mark.parametrize(
    ("payoff", "cuts", "adopts"),
    [
        ("min(0.3, max(0, estimate))", [0, 0.3], None),
        ("min(0.3, estimate)", [0.3], None),
        ("where(estimate > 0.1, effect, where(estimate > 0.2, 5, 0))", [0.1], [False, True]),
        ("-where(estimate > 0.1, max(0, -effect), max(0, effect))", [0.1], [False, True]),
        ("abs(estimate - 0.3) < 0.001", [0.299, 0.301], None),
    ],
)
def test_only_real_changes_of_branch_are_switches(payoff, cuts, adopts):
    (decision,) = optdesign.evaluate(means(payoff)).to_dict()["decisions"]
    assert [each["estimate"] for each in decision["switches"]] == pytest.approx(cuts, abs=1e-9)
    assert decision["adopts"] == adopts


def test_a_loss_against_the_truth_takes_no_decision():
    result = optdesign.evaluate(means("-abs(estimate - effect)", **TESTED))
    assert result.rule.endswith("exceeds 1.9600.") and "test_not_valued" not in codes(result)


def test_a_switch_is_given_on_the_scale_of_the_endpoint():
    spec = means("max(0, estimate - 0.2)", endpoint={"type": "survival", "hazard_ratio": 0.7}, design={"events": 100})
    assert "hazard ratio is below 0.8187 (z > 1.0000)" in optdesign.evaluate(spec).rule


def test_a_stop_for_harm_is_part_of_a_rule_that_the_payoff_decides():
    design = {"family": "group_sequential", "n": 200, "looks": 2, "efficacy": "pocock", "harm_stop": True}
    rule = optdesign.evaluate(means(design=design, test={"alpha": 0.05, "sides": 2})).to_dict()["rule"]
    assert "After 100 patients, stop if z < -2.1783 or z > 2.1783." in rule
    assert "After a stop on a poor result at 100 patients, keep the current treatment." in rule
