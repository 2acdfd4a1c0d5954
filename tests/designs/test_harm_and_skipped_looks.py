"""Two-sided designs that stop for harm, and boundaries that leave out a look."""

import numpy as np
import pytest
from scipy import stats

import optdesign
from optdesign import SpecError
from optdesign.views.report.protocol import protocol_paragraph

MEANS = {"type": "normal", "delta": 0.3, "sd": 1}
ONE_ARM = {"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.4}
HARM = {"looks": 3, "n": 360, "efficacy": "pocock", "harm_stop": True}


def spec(design, alpha=0.05, sides=2, endpoint=MEANS, **tables):
    design = {"family": "group_sequential", **design}
    return {"endpoint": endpoint, "test": {"alpha": alpha, "sides": sides}, "design": design, **tables}


def bounds(result, side="efficacy"):
    return [getattr(each, f"{side}_bound") for each in result.design.analyses]


# gsDesign with test.type = 2, then gsProbability at 360 patients: the last bound, the expected sizes and the power.
@pytest.mark.parametrize(
    ("looks", "efficacy", "alpha", "last", "under_null", "under_alternative", "power"),
    [
        (4, "pocock", 0.05, 2.361298, 351.76393, 255.71868, 0.733534),
        (4, "pocock", 0.4, 1.320594, 285.75274, 157.63166, 0.956151),
        (3, "obrien_fleming", 0.05, 2.004036, 358.21938, 302.07743, 0.805580),
        (3, "obrien_fleming", 0.4, 1.001025, 320.10096, 199.69240, 0.972307),
        (5, "obrien_fleming_spending", 0.05, 2.031032, 357.63630, 288.86376, 0.802783),
        (3, "pocock_spending", 0.05, 2.295938, 352.70271, 263.25162, 0.746105),
    ],
)
def test_two_sided_designs_match_gsdesign(looks, efficacy, alpha, last, under_null, under_alternative, power):
    result = optdesign.evaluate(spec(HARM | {"looks": looks, "efficacy": efficacy}, alpha))
    figures = result.characteristics
    assert (bounds(result)[-1], figures.power, figures.alpha) == pytest.approx((last, power, alpha), abs=2e-6)
    sizes = figures.expected_n_null, figures.expected_n_alternative
    assert sizes == pytest.approx((under_null, under_alternative), abs=2e-4)


def test_a_stop_for_harm_is_in_the_rule_the_table_and_the_monitoring():
    result = optdesign.evaluate(spec(HARM | {"futility": ["none", 0]}))
    first, second = (row for row in result.boundaries if row.bound == "harm")
    assert (first.z, first.chance_null) == pytest.approx((-bounds(result)[0], stats.norm.sf(bounds(result)[0])))
    stops = sum(row.chance_null for row in result.boundaries if row.analysis < 3)
    assert second.chance_null > 0 and stops == pytest.approx(result.characteristics.early_stop_null)
    assert "Stop for harm" in result.rule and "also stop, for harm" in protocol_paragraph(result)
    saved = result.to_dict()
    decisions = [optdesign.evaluate(saved, look=k, observed_z=z).interim.decision for k, z in ((1, -4.5), (2, -1))]
    assert decisions == ["harm", "futility"]
    as_planned = optdesign.evaluate(saved, reached=[120, 240, 360]).interim
    assert as_planned.efficacy_bound == pytest.approx(bounds(result)[-1], abs=1e-7)


def test_without_it_the_text_says_so():
    result = optdesign.evaluate(spec(HARM | {"harm_stop": False}))
    assert "does not stop for harm" in result.rule and "will not stop for harm" in protocol_paragraph(result)
    assert optdesign.evaluate(result, look=1, observed_z=-4.5).interim.decision == "continue"


@pytest.mark.parametrize(
    "design",
    [
        HARM | {"futility": "pocock_spending", "futility_looks": [2]},
        HARM | {"efficacy": "optimal", "efficacy_looks": [2], "futility": "optimal", "binding_futility": True},
    ],
)
def test_simulation_agrees(design):
    objectives = {"size": {"minimise": "expect(n, alternative)"}}
    result = optdesign.solve(spec(design, 0.2, constraints={"min_power": 0.85}, objectives=objectives))
    assert result.characteristics.alpha == pytest.approx(0.2, abs=1e-6)
    assert all(each.agrees for each in optdesign.simulate(result, runs=20_000, seed=1).simulated.values())


def test_what_a_skipped_look_would_spend_goes_to_the_next():
    design = {"at": [100, 200, 300, 400], "efficacy": "pocock_spending", "efficacy_looks": [2, 3]}
    result = optdesign.evaluate(spec(design, 0.025, 1))
    assert bounds(result)[:2] == [None, pytest.approx(stats.norm.isf(0.025 * np.log1p((np.e - 1) / 2)))]
    late = optdesign.evaluate(result, reached=[110, 240]).interim
    assert late.efficacy_bound == pytest.approx(stats.norm.isf(0.025 * np.log1p((np.e - 1) * 0.6)))


@pytest.mark.parametrize("efficacy", ["obrien_fleming", "haybittle_peto", {"posterior": 0.999}])
def test_a_look_with_no_bound_is_as_no_look(efficacy):
    skipping = optdesign.evaluate(spec({"at": [100, 200, 400], "efficacy": efficacy, "efficacy_looks": [2]}, sides=1))
    without = optdesign.evaluate(spec({"at": [200, 400], "efficacy": efficacy}, sides=1))
    assert bounds(skipping) == [None, *map(pytest.approx, bounds(without))]


@pytest.mark.parametrize("boundary", ["optimal", "pocock_spending"])
def test_one_arm_skips_looks_too(boundary):
    design = {"at": [10, 20, 30, 45], "efficacy": boundary, "futility": boundary}
    design |= {"efficacy_looks": [3], "futility_looks": [2]}
    tables = {
        "constraints": {"min_power": 0.8},
        "objectives": {"size": {"minimise": "expect(n, null) + expect(n, alternative)"}},
    }
    result = optdesign.solve(spec(design, 0.05, 1, ONE_ARM, **tables))
    assert [each is None for each in bounds(result)] == [True, True, False, False]
    assert [each is None for each in bounds(result, "futility")] == [True, False, True, True]


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        (spec(HARM, sides=1), "sides = 2"),
        (spec(HARM | {"efficacy": "none"}), "there are none"),
        (spec(HARM, endpoint=ONE_ARM), "one arm counts responses"),
        (spec({"family": "two_stage", "harm_stop": True}), "belongs to group_sequential"),
        (spec(HARM | {"efficacy_looks": [4]}), "last interim look is 2"),
        (spec(HARM | {"efficacy_looks": [0]}), "from 1"),
        (spec(HARM | {"futility_looks": [1]}), 'futility is "none"'),
        (spec(HARM | {"futility": [0, 0], "futility_looks": [1]}), "Remove futility_looks"),
    ],
)
def test_bad_input(trial, words):
    with pytest.raises(SpecError, match=words):
        optdesign.load(trial)
