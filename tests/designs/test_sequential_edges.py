"""Group-sequential designs where the futility rule or the rounding of the looks takes over."""

import warnings

import pytest
from support import codes

import optdesign
from optdesign.results.storage.stored_points import rescored
from optdesign.results.storage.to_json import brief_json


def spec(**design):
    return {
        "endpoint": {"type": "normal", "delta": -3, "sd": 8},
        "test": {"alpha": 0.025},
        "design": {
            "family": "group_sequential",
            "timing": [0.4, 0.8, 1],
            "efficacy": "obrien_fleming_spending",
            "futility": "obrien_fleming_spending",
        }
        | design,
        "constraints": {"min_power": 0.85},
    }


@pytest.mark.parametrize(("n", "words"), [(300, None), (400, "unfavourable"), (600, "meet at analysis 2")])
def test_a_binding_rule_that_leaves_the_last_analysis_no_test_is_warned_of(n, words):
    result = optdesign.evaluate(spec(n=n, binding_futility=True))
    assert codes(result) == ({"futility_decides"} if words else set())
    assert not words or (words in result.warnings[0].message and "below 0" in str(result.boundaries))


def test_that_warning_is_not_doubled_in_a_point_from_another_builds_checkpoint():
    result = optdesign.solve(spec(n=400, binding_futility=True))
    again = rescored(result.problem, result.goal, brief_json(result))
    assert [each.code for each in again.warnings] == ["futility_decides"]


def test_such_a_design_keeps_its_bounds_when_its_looks_fall_as_planned():
    planned = spec(n=1000, binding_futility=True, efficacy=[3.1, 3.1])
    table = optdesign.evaluate(planned, reached=[400]).interim.boundaries
    assert [row.z for row in table] == pytest.approx([row.z for row in optdesign.evaluate(planned).boundaries])


@pytest.mark.parametrize("power", [0.85, 0.95])
def test_futility_is_spent_at_the_detectable_effect_and_the_power_asked_for(power):
    found = optdesign.detectable(spec(), n=300, power=power)
    there = optdesign.evaluate(spec(n=300), settings={"endpoint.delta": found.value, "constraints.min_power": power})
    assert there.characteristics.power == pytest.approx(power, abs=1e-6)
    assert there.design.stages.futility == pytest.approx(found.design.stages.futility, abs=1e-5)


@pytest.mark.parametrize("futility", ["none", "optimal"])
def test_the_search_reaches_the_size_that_gives_each_stage_a_cluster(futility):
    large = spec(timing=[0.1, 0.2, 0.3, 1], futility=futility) | {"clusters": {"size": 100, "icc": 0.0001}}
    # Nine clusters an arm are the fewest whose shares round to different numbers.
    assert optdesign.solve(large, settings={"endpoint.delta": -6}).design.n_clusters == 18


def test_power_lost_to_an_early_futility_stop_is_not_put_down_to_the_t_test():
    large = spec(n=2000, timing=[0.2, 1], futility=[2]) | {"clusters": {"size": 100, "icc": 0.0001}}
    result = optdesign.evaluate(large)
    assert result.characteristics.power < 0.97 and "small_sample" not in codes(result)


def test_sizes_that_leave_an_arm_empty_are_passed_over_in_silence():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert optdesign.solve(spec(n_control=120, allocation="free")).design.n_control == 120
