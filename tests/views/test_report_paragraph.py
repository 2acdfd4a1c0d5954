"""The paragraph must hold every assumption, and say of each design only what is true of it."""

import re

import numpy as np
import pytest
from protocol_cases import CASES, result_of
from scipy import stats
from support import example, one_arm

import optdesign
from optdesign.studies.single_stages import conventional_designs
from optdesign.views.report.inputs_table import input_blocks
from optdesign.views.report.phrases import percent, rule_table
from optdesign.views.report.protocol import protocol_paragraph

NORMAL = {"type": "normal", "delta": -2.125, "sd": 5.0625}
FALLING = {"type": "binary", "p0": 0.1234567, "p1": 0.08}
SURVIVAL = {"type": "survival", "hazard_ratio": 0.7, "event_probability": 0.6}


def trial(endpoint, **tables):
    return {"endpoint": endpoint, "test": {"alpha": 0.025}, "constraints": {"min_power": 0.8}, **tables}


def with_tables(result):
    rows = [row for block in input_blocks(result) for row in getattr(block, "rows", ())]
    return "\n".join([protocol_paragraph(result), *map(": ".join, rows)])


def solved(spec):
    return with_tables(optdesign.solve(spec))


def given(spec):
    return with_tables(optdesign.evaluate(spec))


def assert_says(text, *phrases):
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_a_reader_can_recalculate_the_power_from_the_paragraph_alone():
    text = solved(trial(NORMAL, test={"alpha": 0.05, "sides": 2}, design={"allocation": 2}))
    patterns = [r"(\d+) on treatment", r"(\d+) on control", "deviation of ([0-9.]+) ", r"means of (\S+)"]
    patterns += ["level of (.*?)%", "power is (.*?)%"]
    treated, control, sd, delta, level, power = (float(re.search(each, text)[1]) for each in patterns)
    drift = -delta / (sd * (1 / treated + 1 / control) ** 0.5)
    assert power == pytest.approx(100 * stats.norm.cdf(drift - stats.norm.isf(level / 200)), abs=0.005)
    assert_says(text, "two-sided z test", "a lower mean is better", "2:1", "5% two-sided (2.5% in favour of")


@pytest.mark.parametrize(
    ("endpoint", "phrases"),
    [
        (FALLING, ["12.34567% on control and 8% on treatment", "a lower rate", "pooled", "by exact enumeration"]),
        (NORMAL | {"arms": 1}, ["single-arm", "5.0625", "-2.125 (treatment minus a known reference"]),
        (
            SURVIVAL,
            ["hazard ratio of 0.7", "60% of the patients", "412 patients analysed, about 247 events", "Schoenfeld"],
        ),
        (SURVIVAL | {"hazard_ratio": 1.4, "arms": 1}, ["over a known reference; a higher hazard"]),
    ],
)
def test_each_endpoint_states_its_assumptions(endpoint, phrases):
    text = solved(trial(endpoint))
    assert_says(text, *phrases, "a power of at least 80%", "level of 2.5%")
    assert ("randomised 1:1" in text) == ("arms" not in endpoint)


@pytest.mark.parametrize(
    ("endpoint", "prior", "phrase"),
    [
        (FALLING, {"type": "beta", "a": 2.5, "b": 30}, "the rate on treatment is a beta(2.5, 30)"),
        (FALLING, {"type": "normal", "mean": 0.04, "sd": 0.02}, "fall in the rate with treatment is normal"),
        (FALLING, {"type": "normal", "mean": 0.04, "sd": 0.02}, "0.04 and standard deviation 0.02, cut to"),
        (NORMAL, {"type": "normal", "mean": 2, "sd": 1}, "fall in the mean with treatment is normal, with mean 2"),
        (SURVIVAL, {"type": "normal", "mean": 0.3, "sd": 0.1}, "about minus the log hazard ratio"),
        (SURVIVAL | {"hazard_ratio": 1.4}, {"type": "normal", "mean": 0.3, "sd": 0.1}, "about the log hazard ratio"),
        (NORMAL, {"type": "two_point", "p_effective": 0.35}, "35% to the assumed effect"),
    ],
)
def test_a_prior_is_stated_on_its_own_scale(endpoint, prior, phrase):
    assert_says(solved(trial(endpoint, prior=prior)), phrase)


def test_a_simon_design_has_the_figures_of_simons_table():
    text = solved(example("simon"))
    assert_says(text, "3 or fewer", "13 or more of the 43", "74.73%", "20.6", "expected sample size under the null")
    assert "futility rule is binding" in text


@pytest.mark.parametrize(
    ("name", "phrase"), [("gehan", "at most 5% that nobody responds"), ("precision", "half-width")]
)
def test_a_design_that_tests_nothing_claims_no_power(name, phrase):
    text = solved(example(name))
    assert_says(text, "No hypothesis will be tested", phrase)
    assert not re.search("power|type I|significance", text)


def test_no_trial_enrols_nobody():
    text = solved(example("voi", {"parameters.population": 1000}))
    assert_says(text, "No trial is proposed: the new treatment will be adopted", "disease: 1,000 people", "mean 96,000")
    assert not re.search("will enrol|power is", text)


def test_a_futility_rule_that_does_not_bind_gives_both_errors():
    design = {"family": "two_stage", "n1": 80, "n": 200, "false_stop_probability": 0.05, "overrun": 10}
    text = given(trial(NORMAL, design=design))
    assert_says(text, "up to 200", "2.5% if it is overruled", "a chance of 5% of a stop", "10 patients")


def test_a_given_design_is_not_said_to_be_chosen_and_names_what_it_misses():
    text = given(trial(NORMAL, design={"n": 40}))
    assert_says(text, "taken as given", "does not meet these requirements: a power of at least 80%")
    assert "chosen" not in text


def test_inputs_are_followed_through_formulas_objectives_and_constraints():
    spec = trial(
        NORMAL,
        parameters={"worth": "2 * base", "base": {"distribution": "uniform", "low": 100, "high": 300}, "price": 1.5},
        objectives={
            "net": {"maximise": "gain - expected_n_null"},
            "gain": {"maximise": "expect(share * worth * success, alternative)", "share": 0.75},
            "other": {"minimise": "unrelated * n_max", "unrelated": 7},
        },
        constraints={"rules": ["expect(price * n, null) <= 900"]},
    )
    text = solved(spec)
    assert_says(
        text,
        "gain - expected sample size under the null",
        "Worth: 2 \N{MULTIPLICATION SIGN} base",
        "uniform distribution (low 100, high 300)",
    )
    assert_says(text, "Share (for gain): 0.75", "Price: 1.5", "patients enrolled] under the null hypothesis ≤ 900")
    assert "unrelated" not in text


def test_a_model_is_defined_down_to_its_inputs():
    text = with_tables(optdesign.solve(example("six-objectives"), objective="npv"))
    assert_says(text, "The criterion: expected revenue - expected cost", "Present value of sales: annual revenue")
    assert_says(text, "Discounted years: ", "Entry: ", "Patent life at the start of the trial: 12 years")
    assert "_" not in text


@pytest.mark.parametrize("name", CASES)
def test_every_paragraph_has_the_results_figures_and_no_jargon(name):
    result = result_of(name)
    design, figures, paragraph = result.design, result.characteristics, protocol_paragraph(result)
    jargon = (
        r"_|\b(p0|p1|n1|r1|sd|delta|alpha|rate0|rate1|solver|search|objective|proved|spec|JSON|None|nan)\b|signed so"
    )
    assert not re.findall(jargon + r"| [,.]|\.\.|  ", with_tables(result)) and "=" not in paragraph

    def stated(pattern):
        return float(re.search(pattern, paragraph)[1].replace(",", ""))

    if (events := design.looks[-1].events) is not None:
        assert stated(r"take place when ([\d,]+) events") == events
    if design.n_max and name != "events alone":
        assert stated(r"trial will enrol (?:up to )?(?:[^.]* clusters.*? or )?([\d,]+) patients") == design.n_max
    if design.n_max and figures.power is not None:
        assert stated(r"The power is ([\d.]+)%") == pytest.approx(100 * figures.power, abs=0.005)
        assert stated(r"type I error is ([\d.]+)%") == pytest.approx(100 * figures.alpha, abs=0.005)
    if design.is_staged and figures.power is not None:
        assert stated(r"stopping early is ([\d.]+)%") == pytest.approx(100 * figures.early_stop_null, abs=0.005)
        assert stated(r"expected [a-z ]+ is ([\d,.]+) and") == pytest.approx(figures.expected_n_null, abs=0.05)


def test_a_reader_can_recalculate_a_sequential_designs_level_from_its_paragraph():
    text = protocol_paragraph(result_of("events alone"))
    events = [*re.search(r"at (\d+) and (\d+) events", text).groups(), re.search(r"when (\d+) events", text)[1]]
    bounds = [*re.search(r"above (\S+) and (\S+)", text).groups(), re.search(r"exceeds (\S+)\.", text)[1]]
    events, bounds = np.array([events, bounds], float)
    correlation = np.sqrt(np.minimum.outer(events, events) / np.maximum.outer(events, events))
    assert 1 - stats.multivariate_normal(cov=correlation, seed=1).cdf(bounds) == pytest.approx(0.025, abs=1e-4)


def test_a_reader_can_recalculate_a_cluster_trials_power_with_dropout():
    tables = {"clusters": {"size": 20, "icc": 0.05, "cv": 0.4}, "enrolment": {"dropout": 0.1}}
    text = solved(trial(NORMAL | {"unit": "mmHg"}, **tables))
    patterns = [r"clusters \((\d+) per arm", r"(\d+) analysed in each", r"intracluster correlation of ([\d.]+)"]
    patterns += [r"in size of ([\d.]+)", r"Standard deviation: (\S+) mmHg", r"means of (\S+)", "power is (.*?)%"]
    clusters, size, icc, cv, sd, delta, power = (float(re.search(each, text)[1]) for each in patterns)
    variance = 2 * sd**2 * (1 + ((1 + cv**2) * size - 1) * icc) / (clusters * size)
    assert power == pytest.approx(100 * stats.norm.cdf(-delta / variance**0.5 - stats.norm.isf(0.025)), abs=0.005)
    assert_says(text, "cluster-randomised", "multiplied by the design effect")


def test_a_reader_can_recalculate_the_events_and_the_date_of_a_survival_trial():
    text = protocol_paragraph(result_of("calendar"))
    patterns = [r"enrol (\d+)", r"when (\d+) events", r"ratio of (\S+)", r"median of (\S+)", r"be (\S+) patients a"]
    patterns += [r"dropout of (\S+)%", r"% by (\S+) months", r"expected (\S+) months after the first"]
    n, events, ratio, median, rate, lost, by, date = (float(re.search(each, text)[1]) for each in patterns)
    assert events == np.ceil(4 * ((stats.norm.isf(0.025) + stats.norm.ppf(0.8)) / np.log(ratio)) ** 2)
    hazards, loss = np.log(2) / median * np.array([[1], [ratio]]), -np.log(1 - lost / 100) / by
    followed = date + np.array([[[-0.05]], [[0.05]]]) - (np.arange(n) + 0.5) / rate
    before, after = n * (hazards / (hazards + loss) * (1 - np.exp(-(hazards + loss) * followed))).mean(axis=(1, 2))
    assert before < events < after


def test_only_a_size_that_was_searched_for_is_called_the_smallest():
    assert_says(solved(trial(NORMAL)), "This is the smallest sample size that gives a power of at least 80%.")
    text = solved(trial(NORMAL, design={"n": 400}))
    assert "set in advance" in text and not re.search("smallest|minimise", text)


def test_many_bounds_are_left_to_the_table_and_a_two_sided_success_names_its_side():
    design = {"family": "group_sequential", "looks": 8, "efficacy": "obrien_fleming", "n": 400}
    text = given(trial(NORMAL, design=design, test={"alpha": 0.05, "sides": 2}))
    assert_says(text, "above its bound in the table of boundaries (O'Brien-Fleming)", "in favour of the treatment if z")


def test_a_plugin_names_its_objective_and_its_inputs(tmp_path):
    (plugin := tmp_path / "own.py").write_text("""
from optdesign import Objective, Parameter, expect, hookimpl, outcome
w = Parameter("w", label="Worth of a success", unit="euros", default=900)
@hookimpl
def optdesign_objectives():
    return [Objective("nv", title="Net value", maximise=expect(w * outcome.success - outcome.n, "alternative"))]
""")
    text = with_tables(optdesign.solve(optdesign.load(trial(NORMAL, objectives={"nv": {}}), plugins=[plugin])))
    assert_says(text, "to maximise the net value", "Worth of a success: 900 euros")
    assert re.search(r"mean of \[(success . )?worth of a success", text)
    with pytest.raises(optdesign.SpecError, match="label and unit must be text"):
        optdesign.Parameter("w", unit=3)


def test_a_misleading_approximation_is_set_right_by_the_simulation():
    endpoint = {"type": "survival", "hazard_ratio": 0.3, "event_probability": 0.7}
    spec = trial(endpoint, test={"alpha": 0.025}, design={"n": 30, "allocation": 2})
    checked = optdesign.simulate(optdesign.evaluate(spec))
    assert_says(
        protocol_paragraph(checked), f"trials the type I error is {percent(checked.simulated['alpha'].estimate)}"
    )


def test_no_row_of_a_long_rule_is_left_out():
    rules = [{"responses": count, "action": "continue", "n2": 10 + count, "r": 30} for count in range(31)]
    counts = optdesign.evaluate(one_arm(0.4, 0.6, 0.05, "adaptive", design={"rules": rules}))
    assert [row[2:] for row in rule_table(counts).rows] == [[str(10 + k), str(40 + k), "31 or more"] for k in range(31)]
    rules = [{"z_to": 0, "action": "futility"}, {"z_from": 3, "action": "efficacy"}]
    rules[1:1] = [
        {"z_from": k / 10, "z_to": (k + 1) / 10, "action": "continue", "n2": 200 - 2 * k, "c_from": 2, "c_to": 1.9}
        for k in range(30)
    ]
    by_z = optdesign.evaluate(trial(NORMAL, design={"family": "adaptive", "n1": 60, "rules": rules}))
    assert len(rule_table(by_z).rows) == 32
    assert rule_table(by_z).rows[2] == ["0.1000 to 0.2000", "continue", "198", "2.0000 to 1.9000"]
    assert "JSON" not in protocol_paragraph(by_z)


def test_a_chance_never_rounds_to_certainty():
    assert [percent(each) for each in (0.999999, 1e-9, 0.025)] == ["over 99.99%", "under 0.0001%", "2.5%"]


@pytest.mark.parametrize(("enrolment", "limits"), [({"follow_up": 12}, {}), ({}, {"max_duration": 32}), ({}, {})])
def test_a_conventional_survival_trial_can_reach_its_events_in_time(enrolment, limits):
    spec = CASES["calendar"] | {"enrolment": {"rate": 20, **enrolment}, "constraints": {"min_power": 0.8, **limits}}
    usual = conventional_designs(result := optdesign.solve(spec))[0].result
    assert usual.design == result.design and usual.design.n > usual.design.events == 247


def test_the_conventional_designs_are_those_of_the_usual_formula():
    result = optdesign.solve(example("voi"))  # alpha is free there
    for usual, power in zip(conventional_designs(result), (0.8, 0.9), strict=True):
        per_arm = 2 * (181601 * (stats.norm.isf(0.025) + stats.norm.ppf(power)) / 24819) ** 2
        assert usual.result.design.n_control == int(per_arm) + 1
        assert usual.result.objectives["voi"] is None  # more patients than the formula allows
