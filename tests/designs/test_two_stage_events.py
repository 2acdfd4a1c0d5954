"""Two-stage designs whose looks fall at numbers of events, or whose cluster size is searched."""

import json

import pytest
from support import reference

import optdesign

CALENDAR = {
    "endpoint": {"type": "survival", "hazard_ratio": 0.7, "median_control": 12},
    "test": {"alpha": 0.025},
    "enrolment": {"rate": 20, "dropout": {"share": 0.05, "by": 12}},
}
EVENTS_ALONE = {"endpoint": {"type": "survival", "hazard_ratio": 0.7}, "test": {"alpha": 0.025}}
ONE_ARM = {**CALENDAR, "endpoint": CALENDAR["endpoint"] | {"arms": 1, "hazard_ratio": 0.85}}
BOUNDS = {"family": "two_stage", "events1": 100, "events": 250, "futility_bound": 0.2, "efficacy_bound": 2.8}
PAYOFF = {
    "prior": {"type": "normal", "mean": 0.3, "sd": 0.15},
    "objectives": {"x": {"maximise": "expect(3000*success*estimate - n - events, prior)"}},
}


def figures(record):
    return {key: value for key, value in vars(record).items() if isinstance(value, int | float)}


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize(
    ("trial", "sizes"),
    [(CALENDAR, {"n": 501, "allocation": 2}), (ONE_ARM, {"n": 400}), (EVENTS_ALONE, {"allocation": 1.5})],
)
def test_it_agrees_with_a_group_sequential_design_of_the_same_bounds(trial, sizes, binding):
    shared = sizes | {"binding_futility": binding}
    looks = {"family": "group_sequential", "events": 250, "timing": [0.4, 1], "futility": [0.2], "efficacy": [2.8]}
    ours, theirs = (optdesign.evaluate({**trial, **PAYOFF, "design": each | shared}) for each in (BOUNDS, looks))
    assert ours.design.critical_value == pytest.approx(theirs.design.analyses[-1].efficacy_bound, abs=1e-6)
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=1e-5)
    assert figures(ours.characteristics) == pytest.approx(figures(theirs.characteristics), rel=1e-5)
    for own, other in zip(ours.boundaries, theirs.boundaries, strict=True):
        assert figures(own) == pytest.approx(figures(other), rel=1e-4)
    ours, theirs = (optdesign.evaluate(each, look=1, observed_z=1.1).interim for each in (ours, theirs))
    assert ours.conditional_power == pytest.approx(theirs.conditional_power, rel=1e-5)


@pytest.mark.parametrize("row", [row for row in reference("survival_rpact") if row["timing"] == "0.6 1"])
def test_it_agrees_with_rpact(row):
    # Whole events and patients move the figures by as much as these tolerances.
    events, step = round(row["events"]), 1 + round(row["allocation"])
    spec = {
        "endpoint": {"type": "survival", "hazard_ratio": row["hazard_ratio"], "median_control": row["median_control"]},
        "test": {"alpha": row["alpha"]} | ({"margin": row["margin"]} if row["margin"] else {}),
        "enrolment": {"duration": row["accrual_duration"], "dropout": {"share": row["dropout_by_12"], "by": 12}},
        "design": {"family": "two_stage", "allocation": row["allocation"], "n": step * round(row["n"] / step)},
    }
    # O'Brien and Fleming's spending function gives 2.6686 at 60% of the events.
    spec["design"] |= {"events": events, "events1": round(0.6 * events), "futility_stop": False}
    result = optdesign.evaluate(spec, settings={"design.efficacy_bound": 2.6686})
    found = result.characteristics
    assert found.power == pytest.approx(row["power"], abs=0.0015)
    assert [each.time for each in result.boundaries] == pytest.approx([*map(float, row["times"].split())], rel=0.004)
    assert found.expected_n_alternative == pytest.approx(row["expected_n_alternative"], rel=0.002)
    assert found.expected_duration_alternative == pytest.approx(row["expected_duration_alternative"], rel=0.004)


@pytest.mark.parametrize(("trial", "sizes"), [(CALENDAR, {"n": 500}), (EVENTS_ALONE, {})])
def test_virtual_patients_agree_and_the_result_reopens(trial, sizes, tmp_path):
    result = optdesign.evaluate({**trial, "design": BOUNDS | sizes})
    simulated = optdesign.simulate(result, runs=1000, seed=1).to_dict()["simulated"]
    for key in ("alpha", "power", "early_stop_null", "expected_n_null", "expected_n_alternative"):
        computed = getattr(result.characteristics, key)
        assert simulated[key]["estimate"] == pytest.approx(computed, abs=4 * simulated[key]["se"])
    (saved := tmp_path / "result.json").write_text(json.dumps(result.to_dict()))
    assert optdesign.evaluate(saved).design == result.design
    assert [row.events for row in result.boundaries] == [100, 100, 250]


CLUSTERS = {
    "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
    "test": {"alpha": 0.025},
    "clusters": {"size": {"min": 5, "max": 60}, "icc": 0.05},
}


def least(trial, cost, **design):
    aim = {"constraints": {"min_power": 0.8}, "objectives": {"x": {"minimise": f"expect({cost}, null)"}}}
    return optdesign.solve({**trial, **aim, "design": {"family": "two_stage"} | design})


@pytest.mark.parametrize(("trial", "cost"), [(EVENTS_ALONE, "events"), (CLUSTERS, "n + 20*n_clusters")])
def test_a_search_finds_what_group_sequential_does(trial, cost):
    looks = {"family": "group_sequential", "looks": 2, "timing": "free", "futility": "optimal", "efficacy": "none"}
    ours, theirs = least(trial, cost), least(trial, cost, **looks)
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=1e-6)
    assert optdesign.evaluate(ours.to_dict()).design == ours.design


def test_a_free_allocation_in_calendar_time_does_as_well_as_equal_arms():
    # The search once stopped at 372, among sizes so large that enrolment outlasts the trial. Equal arms give 327.47.
    trial = {**CALENDAR, "enrolment": {"rate": 20, "follow_up": 12}}
    assert least(trial, "n", allocation="free").objective.value < 327.48


@pytest.mark.parametrize(
    ("trial", "design", "message"),
    [
        (CALENDAR, {"n1": 100}, "n1 counts patients.*set events1"),
        (EVENTS_ALONE, {"overrun": 10}, "overrun counts patients"),
        (CALENDAR, {"events1": 100, "events": 100}, "events must be at least 101"),
        (CALENDAR, {"n": 200, "events": 250}, "cannot be reached"),
        (CALENDAR, {"n": 500, "events": 250, "futility_bound": 0}, "does not pin events1"),
        ({**EVENTS_ALONE, "endpoint": {"type": "normal", "delta": 1, "sd": 2}}, {"events1": 9}, "Otherwise set n1"),
        ({**CALENDAR, "enrolment": {"rate": 20, "follow_up": 6}}, {"n": 500, "events1": 400}, "Lower events1"),
        (CALENDAR, {"family": "adaptive"}, "Use two_stage, group_sequential or fixed"),
    ],
)
def test_a_look_of_the_wrong_kind_is_refused(trial, design, message):
    with pytest.raises(optdesign.SpecError, match=message):
        optdesign.evaluate({**trial, "design": {"family": "two_stage"} | design})


@pytest.mark.parametrize("change", [{"events1": 300}, {"events1": None}, {"allocation": 5.0}, {"n_control": None}])
def test_a_damaged_design_is_refused(change):
    saved = optdesign.evaluate({**CALENDAR, "design": BOUNDS | {"n": 500}}).to_dict()
    saved["design"] |= change
    with pytest.raises(optdesign.SpecError, match="damaged design"):
        optdesign.evaluate(saved)
