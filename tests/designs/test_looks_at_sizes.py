"""Looks that are given as patients or events."""

import pytest

import optdesign

MEANS = {"type": "normal", "delta": 0.3, "sd": 1}


def spec(endpoint=MEANS, **design):
    design = {"family": "group_sequential", "efficacy": "obrien_fleming_spending"} | design
    return {"endpoint": endpoint, "test": {"alpha": 0.025}, "design": design}


@pytest.mark.parametrize(
    ("endpoint", "key"), [(MEANS, "n"), ({"type": "survival", "hazard_ratio": 0.7}, "events")], ids=["n", "events"]
)
def test_at_stands_for_the_timing_and_the_size(endpoint, key):
    given = optdesign.evaluate(spec(endpoint, at=[100, 300, 400]))
    assert given.design == optdesign.evaluate(spec(endpoint, timing=[0.25, 0.75, 1], **{key: 400})).design


@pytest.mark.parametrize("arms", [{"allocation": 1.5}, {"allocation": "free", "n_control": 51}])
def test_each_look_has_its_size_however_the_arms_round(arms):
    design = optdesign.evaluate(spec(at=[3, 50, 83, 100], **arms)).design
    assert [each.n for each in design.analyses] == [3, 50, 83, 100]


@pytest.mark.parametrize(
    ("design", "says"),
    [
        ({"at": [200, 100]}, r"out of order.*\[100, 200\]"),
        ({"at": [0.5, 1]}, "go under timing"),
        ({"at": [101, 200]}, "at = 101 does not split.*100 or 102"),
        ({"at": [100, 200], "n": 300}, "at ends at 200.*Remove n"),
        ({"at": [100, 200], "timing": [0.3, 1]}, "both at and timing"),
        ({"at": [100, 200], "looks": 3}, "looks = 3, and at lists 2"),
        ({"at": list(range(10, 230, 10))}, "at has 22 looks.*limit of 20"),
    ],
)
def test_bad_looks_name_the_key_and_the_remedy(design, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.evaluate(spec(**design))
