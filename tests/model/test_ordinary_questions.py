"""Questions as protocols put them, and what is assumed where a spec is silent."""

import math
import re

import pytest
from scipy import stats
from support import codes

import optdesign
from optdesign.errors import did_you_mean
from optdesign.views.report.protocol import protocol_paragraph

SURVIVAL = {"type": "survival", "hazard_ratio": 0.7}
COUNT = {"type": "count", "rate0": 0.22, "rate1": 0.132, "dispersion": 1.4}
POWER = {"min_power": 0.9}
LOOKS = {"family": "group_sequential", "looks": 2, "efficacy": "obrien_fleming_spending"}


def spec(endpoint, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.025}, **tables}


def message(result, code):
    return next(each.message for each in result.warnings if each.code == code)


def followed(design=None, enrolment=None, **tables):
    enrolment = {"duration": 12, "follow_up": 12} if enrolment is None else enrolment
    return spec(SURVIVAL | {"median_control": 13}, design={"n": 500, **(design or {})}, enrolment=enrolment, **tables)


def events_by_two_years(treated, control):
    hazards = (0.7 * math.log(2) / 13, math.log(2) / 13)
    shares = [1 - (math.exp(-12 * each) - math.exp(-24 * each)) / (12 * each) for each in hazards]
    return math.floor(treated * shares[0] + control * shares[1])


@pytest.mark.parametrize("study", [optdesign.evaluate, optdesign.solve])
@pytest.mark.parametrize(
    ("stated", "arms"),
    [
        (followed(), (250, 250)),
        (followed(LOOKS), (250, 250)),
        (followed({"allocation": "free", "n_control": 100}), (400, 100)),
        (followed({"allocation": 4}, {"rate": 500 / 12, "follow_up": 12}), (400, 100)),
        (followed({}, {"duration": 12}, constraints={"max_duration": 24}), (250, 250)),
    ],
)
def test_patients_followed_until_a_date_have_the_events_expected_by_then(study, stated, arms):
    result, events = study(stated), events_by_two_years(*arms)
    assert result.design.events == events
    power = stats.norm.cdf(-math.log(0.7) * math.sqrt(events * arms[0] * arms[1]) / 500 - stats.norm.isf(0.025))
    assert result.characteristics.power == pytest.approx(power, abs=0.002 if result.design.is_staged else 1e-9)
    assert not result.violations and "power_ignored" not in codes(result)


def test_a_power_that_is_asked_for_still_chooses_the_events():
    assert optdesign.solve(followed(constraints={"min_power": 0.8})).design.events == 247


@pytest.mark.parametrize("study", [optdesign.evaluate, optdesign.solve])
def test_patients_with_no_date_are_asked_for_one(study):
    with pytest.raises(optdesign.SpecError, match="follow_up under"):
        study(followed({}, {"duration": 12}))


def test_conditional_power_needs_no_stopping_rule():
    design = {"family": "group_sequential", "efficacy": "none", "timing": [0.4, 1], "n": 400}
    stated = spec({"type": "normal", "delta": 0.1, "sd": 1}, design=design)
    expected = stats.norm.sf((stats.norm.isf(0.025) - math.sqrt(0.4) - 0.6) / math.sqrt(0.6))
    assert optdesign.evaluate(stated, look=1, observed_z=1).interim.conditional_power == pytest.approx(expected)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(("rate", "at_margin"), [(0.9, 0.75), (0.1, 0.25)])
def test_equivalence_of_rates_near_an_end_has_its_level_at_the_possible_margin(rate, at_margin, better):
    test = {"alpha": 0.05, "hypothesis": "equivalence", "margin": 0.15, "method": "unpooled"}
    endpoint = {"type": "binary", "p0": rate, "p1": rate, "better": better}
    result = optdesign.solve({"endpoint": endpoint, "test": test, "constraints": {"min_power": 0.8}})
    assert result.design.n == 2 * math.ceil(0.18 * ((stats.norm.isf(0.05) + stats.norm.isf(0.1)) / 0.15) ** 2)
    error, z = 0.0, stats.norm.isf(0.05)
    for treated in range(70):
        for control in range(70):
            se = math.sqrt((treated * (69 - treated) + control * (69 - control)) / 69**3)
            if 0.15 - abs(treated - control) / 69 > z * se:
                error += stats.binom.pmf(treated, 69, at_margin) * stats.binom.pmf(control, 69, rate)
    assert result.exact.alpha == pytest.approx(error)
    simulated = optdesign.simulate(result, runs=20_000, seed=1).simulated["alpha"]
    assert simulated.estimate == pytest.approx(error, abs=0.006)


def test_counts_are_analysed_after_their_exposure():
    result = optdesign.solve(spec(COUNT | {"exposure": 2}, enrolment={"duration": 3}, constraints=POWER))
    assert result.characteristics.duration_max == pytest.approx(5)
    assert "exposure_assumed" not in codes(result)


@pytest.mark.parametrize(
    ("exposure", "follow_up", "remedy"),
    [({}, 1.5, "exposure = 1.5"), ({"exposure": 2}, 1.5, "follow_up = 2"), ({"exposure": 1}, 12, None), ({}, 1, None)],
)
def test_a_follow_up_that_does_not_fit_the_exposure_is_warned_of(exposure, follow_up, remedy):
    problem = optdesign.load(spec(COUNT | exposure, enrolment={"duration": 2, "follow_up": follow_up}))
    result = optdesign.evaluate(problem, settings={"design.n": 1000})
    assert remedy in message(result, "exposure_assumed") if remedy else "exposure_assumed" not in codes(result)


@pytest.mark.parametrize(
    ("enrolment", "warned"), [({"rate": 20}, True), ({"rate": 20, "follow_up": 9}, False), ({}, False)]
)
def test_dates_that_allow_no_time_for_events_are_warned_of(enrolment, warned):
    stated = spec(SURVIVAL | {"event_probability": 0.6}, enrolment=enrolment, design={"n": 400})
    assert ("follow_up_assumed" in codes(optdesign.evaluate(stated))) == warned


@pytest.mark.parametrize(
    ("formula", "warned"),
    [
        ("expect(0.1*n - 200*success, alternative)", True),
        ("5000*n_max", True),
        ("expect(0.1*events - 200*success, alternative)", False),
        ("(expect(n, null) + expect(n, alternative))/2", False),
        ("n_max", False),
    ],
)
def test_events_that_are_priced_as_patients_are_warned_of(formula, warned):
    result = optdesign.evaluate(spec(SURVIVAL, design={"events": 300}, objectives={"value": {"minimise": formula}}))
    assert ("events_as_patients" in codes(result)) == warned


def test_a_wait_for_nearly_every_event_is_warned_of_with_a_remedy_that_works():
    stated = spec(SURVIVAL | {"median_control": 13}, enrolment={"duration": 12}, constraints=POWER)
    offered = re.search(r"follow_up = ([\d.]+)", message(optdesign.solve(stated), "long_wait"))[1]
    mended = optdesign.solve(stated, settings={"enrolment.follow_up": offered})
    assert "long_wait" not in codes(mended) and mended.design.events < 0.75 * mended.design.n


@pytest.mark.parametrize("method", ["fisher", "barnard"])
@pytest.mark.parametrize("sides", [1, 2])
def test_a_two_sided_exact_test_says_what_it_is(method, sides):
    test = {"alpha": 0.05, "sides": sides, "method": method}
    result = optdesign.evaluate(
        {"endpoint": {"type": "binary", "p0": 0.1, "p1": 0.3}, "test": test, "design": {"n": 40}}
    )
    for text in (str(result), protocol_paragraph(result)):
        assert ("one side at half the level" in " ".join(text.split())) == (sides == 2)


def test_the_treated_hazard_is_turned_into_a_hazard_ratio():
    with pytest.raises(optdesign.SpecError, match="the hazard on treatment divided by hazard_control"):
        optdesign.load(spec(SURVIVAL | {"hazard_treatment": 0.04}))


@pytest.mark.parametrize(
    ("typed", "known"),
    [
        ("median_experimental", "median_control"),
        ("min_alpha", "max_alpha"),
        ("non_binding_futility", "binding_futility"),
        ("p_ineffective", "p_effective"),
        ("survival_probability", "event_probability"),
        ("event_free_probability", "event_probability"),
        ("rate2", "rate1"),
    ],
)
def test_no_hint_offers_a_key_of_the_opposite_meaning(typed, known):
    assert not did_you_mean(typed, [known])
    assert known in did_you_mean(known[1:], [known])
