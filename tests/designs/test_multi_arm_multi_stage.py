"""Several treatments at several looks: beside MAMS, the designs that it contains, and virtual trials."""

import json

import numpy as np
import pytest
from scipy import stats

import optdesign
from optdesign import SpecError
from optdesign.model.truth import Truth
from optdesign.simulation.trials import run_trials

MEANS = {"type": "normal", "delta": [0.545, 0.178, 0.178], "sd": 1, "arms": 4}
RATES = {"type": "binary", "p0": 0.4, "p1": [0.5, 0.42, 0.46], "arms": 4}
COUNTS = {"type": "count", "rate0": 2, "rate1": [1.7, 1.8], "arms": 3}
SURVIVAL = {"type": "survival", "hazard_ratio": [0.8, 0.85], "arms": 3}
LOOKS = {"family": "group_sequential", "looks": 2, "efficacy": "obrien_fleming"}
BINDING = LOOKS | {"futility": [0], "binding_futility": True}
KEEP = {"family": "group_sequential", "looks": 2, "efficacy": "none", "keep": 1}
PRIOR = {"type": "normal", "mean": 0.2, "sd": 0.2}


def spec(design, endpoint=MEANS, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.05}, "design": design, **tables}


def efficacy(result):
    return [each.efficacy_bound for each in result.design.analyses]


def test_the_size_and_the_bounds_are_those_of_mams():
    tables = {"test": {"alpha": 0.05, "power_type": "selection"}, "constraints": {"min_power": 0.9}}
    result = optdesign.solve(spec(BINDING, **tables))
    assert (result.status, result.design.n, result.design.n_each) == ("optimal", 328, 82)
    assert efficacy(result) == pytest.approx([2.931878650, 2.073151275], abs=1e-5)


def test_spending_follows_the_multivariate_normal():
    endpoint = MEANS | {"arms": 3, "delta": 0.5}
    result = optdesign.evaluate(spec(LOOKS | {"efficacy": "pocock_spending", "n": 200, "allocation": 0.5}, endpoint))
    arms, looks = [[1, 1 / 3], [1 / 3, 1]], [[1, 0.5**0.5], [0.5**0.5, 1]]
    first, last = efficacy(result)
    law = stats.multivariate_normal(cov=np.kron(looks, arms), seed=1)
    assert 1 - law.cdf([first, first, last, last]) == pytest.approx(0.05, abs=1e-4)
    assert 1 - law.cdf([first, first, 9, 9]) == pytest.approx(0.05 * np.log1p((np.e - 1) / 2), abs=1e-4)


def test_looks_with_no_bounds_are_a_single_stage():
    staged = optdesign.evaluate(spec(LOOKS | {"efficacy": "none", "looks": 3, "n": 240})).characteristics
    single = optdesign.evaluate(spec({"n": 240})).characteristics
    for kind in ("marginal", "disjunctive", "conjunctive", "selection"):
        assert getattr(staged, f"{kind}_power") == pytest.approx(getattr(single, f"{kind}_power"), abs=1e-5)


def test_bonferroni_gives_each_treatment_the_bounds_of_its_own_trial():
    several = optdesign.evaluate(spec(BINDING | {"n": 328}, test={"alpha": 0.06, "adjustment": "bonferroni"}))
    one = optdesign.evaluate(spec(BINDING | {"n": 164}, MEANS | {"arms": 2, "delta": 0.5}, test={"alpha": 0.02}))
    assert efficacy(several) == pytest.approx(efficacy(one), abs=1e-5)


PAYOFFS = {
    "objectives": {
        "selected": {"maximise": "expect(success*effect*arm - n**2/1e5, prior)"},
        "everyone": {"maximise": "expect(n_treatment*mean_effect + 10*arms_rejected, alternative)"},
    },
    "prior": PRIOR,
}
CLUSTERS = {"clusters": {"size": 10, "icc": 0.05}}
VIRTUAL = {
    "three looks": spec(LOOKS | {"looks": 3, "futility": [0, 0.5], "n": 240}, **PAYOFFS),
    "two go on": spec(BINDING | {"keep": 2, "n": 210}, **PAYOFFS),
    "rates": spec(BINDING | {"n": 2400}, RATES, enrolment={"dropout": 0.1}),
    "counts": spec(KEEP | {"n": 1000}, COUNTS),
    "events": spec(BINDING | {"events": 150}, SURVIVAL),
    "one stage of survival": spec({"n": 150}, SURVIVAL | {"event_probability": 0.7}),
    "pooled t": spec({"n": 16}, MEANS | {"delta": [1.5, 1, 0]}, test={"alpha": 0.05, "method": "t"}),
    "clusters": spec({"n": 240}, **CLUSTERS),
    "pick the winner": {
        "endpoint": {"type": "binary", "arms": 3, "p1": [0.25, 0.25, 0.4]},
        "design": {"family": "selection", "n": 45},
    },
}


@pytest.mark.parametrize("name", VIRTUAL)
@pytest.mark.one_in(2)
def test_virtual_trials_confirm_the_figures(name):
    source, runs = VIRTUAL[name], 3000 if VIRTUAL[name]["endpoint"]["type"] == "survival" else 20_000
    result = optdesign.evaluate(source, objective="selected" if "objectives" in source else None)
    simulated = optdesign.simulate(result, runs=runs).simulated
    assert "selection_power" in simulated
    assert ("familywise_alpha_partial_null" in simulated) == ("test" in source)
    assert {key: each for key, each in simulated.items() if not each.agrees} == {}


def test_the_log_rank_tests_of_small_stages_keep_the_level():
    result = optdesign.evaluate(spec(LOOKS | {"n": 90}, SURVIVAL | {"event_probability": 0.4}))
    ended = run_trials(np.random.default_rng(1), result.problem.trial, result.design, Truth.of(np.zeros(10_000)))
    assert ended.success.mean() == pytest.approx(0.05, abs=0.008)


def test_the_scale_of_the_futility_bounds_is_searched():
    tables = {"constraints": {"min_power": 0.9}, "objectives": {"expected_sample_size": {"under": "null"}}}
    result = optdesign.solve(spec(BINDING | {"futility": "optimal", "n": 360}, **tables))
    bound = result.design.analyses[0].futility_bound
    lower, higher = (
        optdesign.evaluate(spec(BINDING | {"futility": [bound + by], "n": 360}, **tables)) for by in (-0.01, 0.01)
    )
    assert lower.objective.value > result.objective.value
    assert higher.characteristics.power < 0.9


def test_a_look_takes_one_z_for_each_treatment():
    interim = optdesign.evaluate(spec(BINDING | {"n": 328}), look=1, observed_z=[1.5, -0.2, -1]).interim
    assert [each.decision for each in interim.treatments] == ["continue", "drop", "drop"]
    needed = 2.0731513 * 2**0.5 - 1.5
    assert interim.conditional_error == pytest.approx(stats.norm.sf(needed), abs=1e-5)
    assert interim.conditional_power == pytest.approx(stats.norm.sf(needed - 0.545 * (41 / 2) ** 0.5), abs=1e-5)
    last = optdesign.evaluate(spec(BINDING | {"n": 328}), look=2, observed_z=[2.1, None, 2.0]).interim
    assert (last.decision, [each.decision for each in last.treatments]) == ("success", ["better", "out", "stop"])


@pytest.mark.parametrize(
    ("look", "observed_z", "says"),
    [(1, 1.0, "each of the 3"), (1, [1, None, 1], "none is dropped"), (2, [1, 1, None], "keep = 1")],
)
def test_the_values_of_z_must_fit_the_treatments(look, observed_z, says):
    with pytest.raises(SpecError, match=says):
        optdesign.evaluate(spec(KEEP | {"n": 300}), look=look, observed_z=observed_z)


def test_a_saved_design_keeps_its_rule(tmp_path):
    result = optdesign.evaluate(spec(KEEP | {"n": 300}))
    (tmp_path / "kept.json").write_text(json.dumps(result.to_dict()))
    assert optdesign.evaluate(tmp_path / "kept.json").characteristics == result.characteristics


@pytest.mark.parametrize(
    ("source", "says"),
    [
        (spec(KEEP | {"n": 303}), "does not split into arms with keep = 1"),
        (spec(KEEP | {"keep": 4}), "more than the 3 treatments"),
        (spec(KEEP | {"keep": 2}, MEANS | {"arms": 2, "delta": 0.5}), "keep chooses among several"),
        (spec({"keep": 1}), "keep"),
        (spec(KEEP | {"allocation": "free"}), "keep is not offered with allocation"),
        (spec(LOOKS | {"looks": 6}), "the limit is 5"),
        (spec(LOOKS | {"futility": {"conditional_power": 0.2}}), "not offered with several treatments"),
        (spec(LOOKS | {"harm_stop": True}, test={"alpha": 0.05, "sides": 2}), "harm_stop"),
        (spec(LOOKS, enrolment={"rate": 10, "follow_up": 3}), "Remove follow_up"),
        (spec(LOOKS | {"efficacy": [1.8], "n": 328}), "spends all of alpha"),
    ],
)
def test_what_is_not_offered_is_refused(source, says):
    with pytest.raises(SpecError, match=says):
        optdesign.evaluate(source)
