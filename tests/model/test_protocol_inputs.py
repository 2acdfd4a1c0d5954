"""Inputs in the terms of a protocol: restated effects, margins, clusters and follow-up."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import optdesign
from optdesign import SpecError
from optdesign.views.report.protocol import protocol_paragraph as paragraph
from tests.support import codes

TEST, POWER = {"alpha": 0.05, "sides": 2}, {"min_power": 0.9}
RATES = {"type": "binary", "p0": 0.26, "p1": 0.14}
MEANS = {"type": "normal", "delta": 1.9, "sd": 3.6}
COUNTS = {"type": "count", "rate0": 2, "rate1": 1.4, "dispersion": 0.5}
MEDIAN = {"type": "survival", "median_control": 12}
TIMED = {"duration": 24, "follow_up": 24}
LOOKS = {"family": "group_sequential", "looks": 3, "efficacy": "obrien_fleming"}


def spec(endpoint, test=TEST, **tables):
    return {"endpoint": endpoint, "test": test, **tables}


def solved(endpoint, test=TEST, **tables):
    return optdesign.solve(spec(endpoint, test, constraints=POWER, **tables))


def simulates(result, runs=20_000, within=0.012):
    simulated = optdesign.simulate(result, runs=runs, seed=1).simulated
    for name in ("alpha", "power"):
        assert simulated[name].estimate == pytest.approx(getattr(result.characteristics, name), abs=within)


RESTATED = [
    ({"type": "binary", "p0": 0.1}, {"odds_ratio": 1.5}, {"p1": 1 / 7}, "an odds ratio of 1.5"),
    ({"type": "binary", "p0": 0.3}, {"risk_ratio": 0.7}, {"p1": 0.21}, "a risk ratio of 0.7"),
    (MEDIAN, {"median_treatment": 16}, {"hazard_ratio": 0.75}, "a median of 16 months on treatment"),
    (
        MEDIAN,
        {"survival_treatment": {"share": 0.5, "at": 24}},
        {"hazard_ratio": 0.5},
        "50% event-free at 24 months on treatment",
    ),
    (
        {"type": "count", "rate0": 3, "rate1": 2, "exposure": 2},
        {"sd_control": 7.6},
        {"dispersion": (7.6**2 - 6) / 36},
        "a standard deviation of 7.6 on control",
    ),
]


@pytest.mark.parametrize(("shared", "given", "standard", "words"), RESTATED)
def test_a_restated_input_is_the_same_trial_and_is_kept_as_given(shared, given, standard, words):
    tables = {"enrolment": TIMED} if shared is MEDIAN else {}
    result, same = solved(shared | given, **tables), solved(shared | standard, **tables)
    assert result.design == same.design
    assert result.characteristics.power == pytest.approx(same.characteristics.power, abs=1e-12)
    saved = result.to_dict()
    assert given.items() <= saved["spec"]["endpoint"].items() and not standard.keys() & saved["spec"]["endpoint"].keys()
    assert optdesign.evaluate(saved).stored.holds
    assert words in paragraph(result)
    with pytest.raises(SpecError, match="say the same thing"):
        optdesign.load(spec(shared | given | standard, **tables))


def test_studies_move_the_key_that_was_given():
    trial = spec({"type": "binary", "p0": 0.1, "odds_ratio": 1.5}, constraints=POWER)
    result = optdesign.solve(trial)
    moved = optdesign.evaluate(result, settings={"endpoint.p0": 0.2})
    assert moved.problem.trial.endpoint.planned == pytest.approx(3 / 11)
    found = optdesign.detectable(trial, n=result.design.n)
    assert (found.key, found.value) == ("endpoint.odds_ratio", pytest.approx(1.5, abs=1e-3))
    assert "odds_ratio = 1.5" in str(found)
    shifts = optdesign.sensitivity(trial, workers=1).shifts
    assert {each.input for each in shifts} == {"endpoint.p0", "endpoint.odds_ratio"}


def test_each_treatment_may_have_its_own_ratio():
    ratios = solved({"type": "binary", "arms": 3, "p0": 0.2, "risk_ratio": [1.5, 2]})
    assert ratios.design == solved({"type": "binary", "arms": 3, "p0": 0.2, "p1": [0.3, 0.4]}).design
    assert ratios.problem.spec["endpoint"]["risk_ratio"] == [1.5, 2]
    assert "risk_ratio = 1.5 and 2 in turn" in ratios.problem.trial.describe_endpoint()


RATIO = {"alpha": 0.025, "margin_scale": "ratio"}


# gsDesign: nBinomial(p1, p2, delta0 = log(margin), scale = "RR", beta = 0.1, ratio = ...)
@pytest.mark.parametrize(
    ("p0", "p1", "better", "margin", "n"), [(0.9, 0.9, "higher", 0.8, 126), (0.1, 0.1, "lower", 1.5, 2346)]
)
def test_a_margin_on_the_risk_ratio_has_gsdesigns_size(p0, p1, better, margin, n):
    result = solved({"type": "binary", "p0": p0, "p1": p1, "better": better}, RATIO | {"margin": margin})
    assert result.design.n == n and "margin_scale" not in codes(result)
    assert f"risk ratio (treatment over control) is {margin}" in paragraph(result)
    simulated = optdesign.simulate(result, runs=20_000, seed=1).simulated
    assert simulated["power"].estimate == pytest.approx(result.exact.power, abs=0.008)
    assert result.exact.alpha == pytest.approx(0.025, abs=0.003)


def test_a_ratio_margin_follows_an_uncertain_control_rate():
    endpoint, test = {"type": "binary", "p0": 0.5, "p1": 0.5, "better": "higher"}, RATIO | {"margin": 0.8}
    prior = {"type": "mixture", "components": [{"type": "point", "effect": 0, "weight": 1}]}
    prior["inputs"] = {"p0": {"distribution": "uniform", "low": 0.3, "high": 0.7}}

    def at(rate, **tables):
        return optdesign.evaluate(spec(endpoint | {"p0": rate, "p1": rate}, test, design={"n": 600}, **tables))

    mean = integrate.fixed_quad(np.vectorize(lambda rate: at(rate).characteristics.power), 0.3, 0.7, n=6)[0] / 0.4
    assert at(0.5, prior=prior).characteristics.assurance == pytest.approx(mean, abs=1e-4)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_two_limits_are_on_the_endpoints_own_scale(better):
    endpoint = {"type": "normal", "delta": 0.1, "sd": 1, "better": better}
    result = optdesign.evaluate(spec(endpoint, {"alpha": 0.05, "margin": [-0.2, 0.6]}, design={"n": 200}))
    error, z = math.sqrt(2 / 100), stats.norm.isf(0.05)
    power = stats.norm.cdf(0.3 / error - z) + stats.norm.cdf(0.5 / error - z) - 1
    assert result.characteristics.power == pytest.approx(power, abs=1e-9)
    assert "is -0.2 or lower, or 0.6 or higher" in paragraph(result)
    simulates(result)


@pytest.mark.parametrize(
    ("endpoint", "test"),
    [
        (COUNTS | {"rate1": 2.2}, {"margin": [0.8, 1.5]}),
        (RATES | {"p1": 0.28}, {"margin": [0.8, 1.5], "margin_scale": "ratio"}),
        (RATES | {"p1": 0.28}, {"margin": [-0.05, 0.15]}),
    ],
)
def test_two_limits_agree_with_simulation(endpoint, test):
    result = solved(endpoint, {"alpha": 0.05, **test})
    assert optdesign.evaluate(result.to_dict()).stored.holds
    simulates(result)


@pytest.mark.parametrize("endpoint", [RATES, COUNTS])
def test_a_t_test_of_clusters_is_the_remedy_for_few_and_keeps_its_level(endpoint):
    clusters = {"size": 200, "icc": 0.01}
    by_z = solved(endpoint, clusters=clusters)
    assert 'method = "t"' in next(each.message for each in by_z.warnings if each.code == "few_clusters")
    by_t = solved(endpoint, TEST | {"method": "t"}, clusters=clusters)
    assert by_t.design.n_clusters > by_z.design.n_clusters and "few_clusters" not in codes(by_t)
    assert by_t.design.critical_value == pytest.approx(stats.t.isf(0.025, by_t.design.n_clusters - 2))
    simulates(by_t, within=0.02)


@pytest.mark.parametrize("design", [{}, LOOKS, {"family": "two_stage", "n1": 200, "futility_bound": 0}])
def test_a_design_effect_alone_multiplies_the_variance(design):
    design = design | {"n": 600}
    result = optdesign.evaluate(spec(MEANS | {"delta": 1}, clusters={"design_effect": 1.7}, design=design))
    wider = optdesign.evaluate(spec(MEANS | {"delta": 1, "sd": 3.6 * math.sqrt(1.7)}, design=design))
    assert result.characteristics.power == pytest.approx(wider.characteristics.power, abs=1e-9)
    assert "design effect of 1.7" in paragraph(result)
    simulates(result)


def test_rates_with_a_design_effect_have_no_exact_sums():
    assert solved(RATES, clusters={"design_effect": 2}).exact is None


@pytest.mark.parametrize("design", [{}, LOOKS])
def test_clusters_of_a_mean_size_that_is_not_whole_and_that_are_lost(design):
    clusters = {"size": 10.4, "icc": 0.07, "dropout": 0.2}
    result = optdesign.evaluate(spec(MEANS, clusters=clusters, design=design | {"n_clusters": 24}))
    assert (result.design.n, result.design.n_clusters, result.design.cluster_size) == (250, 24, 10.4)
    if not design:  # 9 of the 12 clusters of each arm are left
        error = 3.6 * math.sqrt(2 / (9 * 10.4) * (1 + 9.4 * 0.07))
        assert result.characteristics.power == pytest.approx(stats.norm.cdf(1.9 / error - stats.norm.isf(0.025)))
    assert optdesign.evaluate(result.to_dict()).stored.holds
    assert "24 clusters (12 per arm), with a mean of 10.4" in paragraph(result)
    assert "20% of the clusters, which leaves 18" in paragraph(result)
    simulates(result)


@pytest.mark.parametrize("n_clusters", [12, {"max": 12}])
def test_the_size_of_a_limited_number_of_clusters_is_searched(n_clusters):
    result = solved(MEANS, clusters={"size": {"min": 2}, "icc": 0.05}, design={"n_clusters": n_clusters})
    per_arm = 2 * (3.6 / 1.9 * (stats.norm.isf(0.025) + stats.norm.isf(0.1))) ** 2
    assert (result.design.n_clusters, result.design.cluster_size) == (12, math.ceil(0.95 / (6 / per_arm - 0.05)))


def test_events_come_only_within_each_patients_follow_up():
    enrolment = {"duration": 24, "patient_follow_up": 9, "dropout": {"share": 0.1, "by": 12}}
    design = LOOKS | {"n": 1000, "events": 320}
    result = optdesign.evaluate(spec(MEDIAN | {"hazard_ratio": 0.7}, enrolment=enrolment, design=design))
    hazards, loss = math.log(2) / 12 * np.array([0.7, 1]), -math.log(0.9) / 12

    def expected(date):
        def seen(entry):
            return np.mean(hazards / (hazards + loss) * -np.expm1(-(hazards + loss) * min(9, date - entry)))

        return 1000 / 24 * integrate.quad(seen, 0, min(date, 24), points=[max(0, date - 9)])[0]

    for each in result.design.analyses:
        assert each.time == pytest.approx(optimize.brentq(lambda t, n=each.events: expected(t) - n, 1, 33), abs=1e-5)
    assert "followed for at most 9 months" in paragraph(result)
    to_the_end = optdesign.evaluate(spec(MEDIAN | {"hazard_ratio": 0.7}, enrolment=enrolment, design={"n": 1000}))
    assert to_the_end.design.events == math.floor(expected(33))
    simulates(result, runs=1500, within=0.03)


def test_the_last_analysis_waits_for_the_least_follow_up():
    def wait(**least):
        objectives = {"soon": {"minimise": "expect(duration, alternative)"}}
        tables = {"enrolment": {"rate": 30, **least}, "objectives": objectives}
        result = optdesign.solve(spec(MEDIAN | {"hazard_ratio": 0.6}, constraints=POWER | {"max_n": 600}, **tables))
        return result, result.characteristics.duration_max - result.design.n / 30

    result, months = wait(min_follow_up=6)
    assert wait()[1] < 1 and 6 <= months < 6.3
    assert "follow-up of at least 6 months after the last entry" in paragraph(result)


CLUSTERS = {"size": 20, "icc": 0.05}
SURVIVAL = MEDIAN | {"hazard_ratio": 0.7}


@pytest.mark.parametrize(
    ("trial", "words"),
    [
        (spec({"type": "binary", "p0": 0.1, "odds_ratio": 0}), "odds_ratio = 0 must be above 0"),
        (spec({"type": "binary", "p0": 0.1, "odds_ratio": 1}), "odds_ratio = 1 .* no effect"),
        (spec({"type": "binary", "p0": 0.6, "risk_ratio": 2}), "risk_ratio = 2 gives p1 = 1.2"),
        (spec({"type": "binary", "odds_ratio": 2}), "odds_ratio = 2 needs p0"),
        (spec({"type": "binary", "p0": 0.1, "odds_ratio": 2, "risk_ratio": 2}), "odds_ratio and risk_ratio"),
        (spec({"type": "survival", "median_treatment": 16}), "median_treatment = 16 needs .* median_control"),
        (spec({"type": "count", "rate0": 9, "rate1": 6, "sd_control": 2}), "sd_control = 2 is below 3"),
        (spec(MEANS | {"better": "higher"}, RATIO | {"margin": 0.8}), "margin_scale .* is for two rates"),
        (spec(RATES, RATIO), "margin_scale needs a margin"),
        (spec(RATES | {"better": "lower"}, RATIO | {"margin": 5}), "must be below 3.846"),
        (spec(MEANS, {"alpha": 0.05, "margin": [3, -2]}), "a lower and then an upper limit"),
        (spec(RATES, {"alpha": 0.05, "margin": [0.8, 1.25]}), 'add margin_scale = "ratio"'),
        (spec(MEANS, {"alpha": 0.05, "margin": [-3, 1]}), r"margin = \[-3, 1\] .* not inside"),
        (spec(MEANS, {"alpha": 0.05, "margin": [-3, 4], "hypothesis": "superiority"}), "has two limits"),
        (spec(MEANS, {"method": "posterior", "probability": 0.95, "margin": [-3, 4]}), "not symmetric"),
        (spec(RATES, TEST | {"method": "t"}), "Give size and icc"),
        (spec(MEANS, TEST | {"method": "t"}, clusters={"design_effect": 2}), "in place of design_effect"),
        (spec(RATES, clusters=CLUSTERS | {"design_effect": 2}), "design_effect stands alone"),
        (spec(RATES, clusters={"design_effect": 0.5}), "design_effect = 0.5 must be from 1"),
        (spec(RATES, design={"n_clusters": 12}), r"n_clusters needs a \[clusters\]"),
        (spec(RATES, clusters=CLUSTERS, design={"n_clusters": 13}), "try 12 or 14"),
        (spec(RATES, clusters=CLUSTERS, design={"n_clusters": 12, "n": 240}), "Remove one"),
        (spec(RATES, clusters=CLUSTERS | {"dropout": 0.1}, design={"family": "two_stage"}), "Use group_sequential"),
        (spec(RATES, enrolment={"rate": 5, "patient_follow_up": 3}), "patient_follow_up is for survival"),
        (spec(SURVIVAL, enrolment=TIMED | {"min_follow_up": 30}), "min_follow_up must be below follow_up"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(trial, words):
    with pytest.raises(SpecError, match=words):
        optdesign.load(trial)


def test_two_fixed_effects_are_refused_where_an_uncertain_control_moves_the_null():
    rates = {"type": "binary", "p0": 0.3, "p1": 0.3, "better": "lower"}
    prior = {"type": "two_point", "p_effective": 0.5, "inputs": {"p0": {"distribution": "beta", "a": 6, "b": 14}}}
    optdesign.load(spec(rates, {"alpha": 0.025, "margin": 0.12}, prior=prior))
    with pytest.raises(SpecError, match="p0 moves the null"):
        optdesign.load(spec(rates, {"alpha": 0.025, "margin": 1.4, "margin_scale": "ratio"}, prior=prior))


def test_the_null_of_a_ratio_margin_moves_with_an_uncertain_control():
    rates = {"type": "binary", "p0": 0.3, "p1": 0.3, "better": "lower"}
    prior = {"type": "normal", "mean": -0.08, "sd": 0.03, "inputs": {"p0": {"distribution": "beta", "a": 30, "b": 70}}}
    tables = {"prior": prior, "design": {"n": 600}, "objectives": {"true": {"maximise": "expect(null_false, prior)"}}}
    result = optdesign.evaluate(spec(rates, {"alpha": 0.025, "margin": 1.4, "margin_scale": "ratio"}, **tables))
    expected = stats.beta(30, 70).expect(lambda p0: stats.norm.sf(-0.4 * p0, -0.08, 0.03))
    assert result.objective.value == pytest.approx(expected, abs=1e-5)
