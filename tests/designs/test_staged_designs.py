"""Two-stage and adaptive designs on a z, as given."""

import json
from math import inf, log, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm
from staged_oracle import means, success_and_size
from support import reference

import optdesign
from optdesign.designs.two_stage_chances import Boundaries, final_critical_value
from optdesign.model.looks import Look
from optdesign.views.rule_tables import rule_rows

PINS = {"n1": 80, "n": 200, "futility_bound": 0.3, "efficacy_bound": 2.6, "overrun": 15}
RULES = [
    {"z_to": 0.2, "action": "futility"},
    {"z_from": 0.2, "z_to": 1, "action": "continue", "n2": 200, "c_from": 2.4, "c_to": 1.9},
    {"z_from": 1, "z_to": 2.5, "action": "continue", "n2": 120, "c_from": 1.8, "c_to": 0.6},
    {"z_from": 2.5, "action": "efficacy"},
]
GIVEN = {"two_stage": PINS, "adaptive": {"n1": 80, "rules": RULES, "overrun": 15}}


@pytest.mark.parametrize("row", reference("two_stage_rpact"))
def test_rpact_boundaries(row):
    """Its sizes are per arm and not whole, so they go to the batch that every design is scored by."""
    high = inf if row["efficacy_z1"] == "Inf" else row["efficacy_z1"]
    looks = (Look(row[size], row[size], fractional=True) for size in ("n1", "n"))
    trial = optdesign.load(means(row["delta"], "two_stage")).assumptions.trial
    endings = Boundaries(*looks, row["futility_z1"], high, row["final_z"], 0, True).endings(
        trial, np.array([0, row["delta"]])
    )
    sizes = endings.mean("n_control")
    assert endings.success.sum(axis=0)[1] == approx(row["power"], abs=1e-6)
    assert sizes == approx([row["en0"], row["en1"]], rel=1e-6)
    low = row["futility_z1"] if row["binding"] else -inf
    assert final_critical_value(row["alpha"], row["n1"] / row["n"], low, high) == approx(row["final_z"], abs=1e-5)


@pytest.mark.parametrize("family", GIVEN)
@pytest.mark.parametrize(
    ("endpoint", "drift", "spread"),
    [
        ({"type": "normal", "delta": -0.8, "sd": 2}, 0.2, 1),
        ({"type": "normal", "delta": 0.2, "sd": 1, "arms": 1}, 0.2, 1),
        ({"type": "survival", "hazard_ratio": 0.6, "event_probability": 0.7}, -log(0.6) * sqrt(0.7) / 2, 1),
        ({"type": "binary", "p0": 0.5, "p1": 0.3}, 0.1 / sqrt(0.24), sqrt(0.23 / 0.24)),
    ],
)
def test_figures_agree_with_quadrature(family, endpoint, drift, spread):
    result = optdesign.evaluate(means(1, family, GIVEN[family], endpoint=endpoint))
    design, figures = result.design.to_dict(), result.characteristics
    assert (figures.alpha_if_obeyed, figures.expected_n_null) == approx(success_and_size(design, 0), rel=1e-9)
    assert (figures.power, figures.expected_n_alternative) == approx(success_and_size(design, drift, spread), rel=1e-9)


@pytest.mark.parametrize("family", GIVEN)
@pytest.mark.parametrize("sd", [0.05, 3])
def test_a_prior_is_integrated(family, sd):
    result = optdesign.evaluate(means(0.4, family, GIVEN[family], prior={"type": "normal", "mean": 0.3, "sd": sd}))
    design, edges = result.design.to_dict(), [-0.5, 0, 0.3, 0.6, 1.2]
    assurance = quad(lambda d: norm.pdf(d, 0.3, sd) * success_and_size(design, d / 2)[0], -30, 30, points=edges)[0]
    assert result.characteristics.assurance == approx(assurance, abs=1e-7)


@pytest.mark.parametrize("alpha", [0.2, 0.025, 1e-7])
@pytest.mark.parametrize("binding", [True, False])
def test_the_critical_value_spends_the_level(alpha, binding):
    design = PINS | {"binding_futility": binding, "efficacy_bound": norm.isf(alpha / 5)}
    result = optdesign.evaluate(means(0.4, "two_stage", design, test={"alpha": alpha, "sides": 2}))
    followed = result.design.to_dict() | ({} if binding else {"futility_bound": None})
    assert 2 * success_and_size(followed, 0)[0] == approx(alpha, rel=1e-6)
    assert result.characteristics.alpha == approx(alpha, rel=1e-6)
    assert not result.violations
    assert (result.characteristics.alpha_if_obeyed < result.characteristics.alpha) != binding


def test_the_false_stop_probability_sets_the_bound():
    result = optdesign.evaluate(means(0.3, "two_stage", {"n1": 100, "n": 360, "false_stop_probability": 0.05}))
    assert result.design.futility_bound == approx(1.5 - norm.isf(0.05))
    assert result.characteristics.early_stop_alternative == approx(0.05)


@pytest.mark.parametrize("family", GIVEN)
def test_the_rule_gives_the_figures_in_simulation(family):
    result = optdesign.simulate(means(0.4, family, GIVEN[family], test={"alpha": 0.05}), runs=40_000, seed=1).to_dict()
    for name in ("alpha", "power", "expected_n_null", "expected_n_alternative"):
        simulated = result["simulated"][name]
        assert abs(simulated["estimate"] - result["characteristics"][name]) < 4 * simulated["se"]


@pytest.mark.parametrize("family", GIVEN)
def test_a_design_survives_json(family):
    result = optdesign.evaluate(means(0.4, family, GIVEN[family]))
    assert result.problem.families[0].restore(json.loads(json.dumps(result.to_dict()))["design"]) == result.design


def test_unequal_arms_are_whole_at_every_ending():
    design = {"n1": 25, "n": 63, "futility_bound": 0, "allocation": 1.5, "overrun": 7}
    result = optdesign.evaluate(means(0.4, "two_stage", design))
    ended = result.design.interim_decision(result.problem.assumptions.trial, np.array([-1.0, 1.0])).exit.enrolled
    assert result.design.looks[0].arms == (15, 10)
    assert (ended.n_treatment.tolist(), ended.n_control.tolist()) == ([20, 38], [12, 25])


def test_rules_in_words():
    words = optdesign.evaluate(means(0.4, "two_stage", PINS)).rule
    assert all(part in words for part in ("80 (40 on", "below 0.3000", "above 2.6000", "15 more", "does not bind"))
    result = optdesign.evaluate(means(0.4, "adaptive", GIVEN["adaptive"]))
    assert "120 to 200 more" in result.rule
    assert rule_rows(result.problem.trial, result.design)[2] == ["0.200 to 1.000", "continue", "200", "2.400 to 1.900"]


@pytest.mark.parametrize(
    "option", [{"min_conditional_power": 0.9}, {"false_stop_probability": 0.2}, {"planned_n": 200}]
)
def test_given_rules_that_miss_an_option_are_reported(option):
    result = optdesign.evaluate(means(0.4, "adaptive", GIVEN["adaptive"] | option, test={"alpha": 0.05}))
    assert set(result.violations) - {"alpha"} == set(option)


def changed(at, **keys):
    return {"n1": 80, "rules": [rule | keys if index == at else rule for index, rule in enumerate(RULES)]}


@pytest.mark.parametrize(
    ("family", "design", "message"),
    [
        ("two_stage", {"n1": 80, "n": 200}, "does not pin futility_bound"),
        ("two_stage", PINS | {"n": 90}, "n must be at least 96"),
        ("two_stage", PINS | {"n1": 81}, "try 80 or 82"),
        ("two_stage", PINS | {"n1": {"min": 0, "max": 1}}, "allows no size"),
        ("two_stage", PINS | {"efficacy_bound": 1.9}, "above 1.9600"),
        ("two_stage", PINS | {"futility_bound": 3}, "at most efficacy_bound"),
        ("two_stage", PINS | {"efficacy_stop": False}, "efficacy_stop is false"),
        ("two_stage", PINS | {"futility_stop": False}, "sets futility_bound, and futility_stop is false"),
        ("two_stage", PINS | {"false_stop_probability": 0.1}, "sets the futility bound"),
        ("two_stage", PINS | {"allocation": "free"}, "pinned in full"),
        ("two_stage", {"futility_stop": False}, "no stop at all"),
        ("adaptive", {"n1": 80}, "does not give rules"),
        ("adaptive", {"rules": RULES}, "must pin n1"),
        ("adaptive", {"n1": 80, "planned_n": 80}, "must be above n1"),
        ("adaptive", {"choose_n2": "conditional"}, "needs planned_n"),
        ("adaptive", {"n1": 80, "rules": RULES[1:]}, "rule 1 must be open below"),
        ("adaptive", {"n1": 80, "rules": RULES[:3]}, "no z_to"),
        ("adaptive", changed(2, z_from=1.1), "rule 3 must start where"),
        ("adaptive", changed(1, n2=201), "rule 2, n1 \\+ n2 = 281 does not split"),
        ("adaptive", changed(1, n2=0), "a patient in each arm"),
        ("adaptive", changed(1, c_to=None), "needs c_to"),
        ("adaptive", changed(0, n2=10), "stops. Remove n2"),
        ("adaptive", changed(1, c_form=1), "Did you mean c_from"),
        ("adaptive", changed(3, action="continue", n2=20, c_from=1, c_to=0), "must be equal"),
        ("adaptive", changed(1) | {"overrun": 150}, "rule 3 leaves the second stage short of the overrun"),
    ],
)
def test_bad_designs_are_refused(family, design, message):
    with pytest.raises(optdesign.SpecError, match=message):
        optdesign.evaluate(means(0.4, family, design))


@pytest.mark.parametrize("family", GIVEN)
def test_the_t_test_is_refused(family):
    with pytest.raises(optdesign.SpecError, match="t test is for fixed designs"):
        optdesign.load(means(0.4, family, test={"alpha": 0.025, "method": "t"}))
