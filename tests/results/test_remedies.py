"""What a warning says to type is typed, and then holds."""

import json
import math
import re

import pytest
from pytest import approx
from scipy import stats
from support import example

import optdesign

TABLES = {"alpha": "test", "max_alpha": "test", "margin": "test", "size": "clusters"}
TABLES |= dict.fromkeys(["min_power", "max_n"], "constraints") | dict.fromkeys(["low", "high", "a", "b"], "prior")
LOOKS = {"family": "group_sequential", "looks": 2, "efficacy": "obrien_fleming"}


def spec(endpoint, design=None, test=None, **tables):
    tables = {"constraints": {"min_power": 0.8}} | tables
    return {"endpoint": endpoint, "test": {"alpha": 0.025} | (test or {}), "design": design or {}, **tables}


def rates(p0, p1, **keys):
    return {"type": "binary", "p0": p0, "p1": p1, **keys}


def said(result):
    return {each.code: each.message for each in result.warnings}


def typed(case, code):
    remedy = re.split(r"[Ww]rite |(?:solve|state it|replace it) with ", said(optdesign.solve(case))[code])[1]
    keys = re.findall(r"(\w+) = (-?[\d.]*\d)", remedy)
    return optdesign.solve(case, settings={f"{TABLES.get(key, 'design')}.{key}": json.loads(v) for key, v in keys})


@pytest.mark.parametrize(
    "case",
    [
        spec(
            rates(0.05, 0.05, better="lower"),
            test={"alpha": 0.05, "margin": 0.025, "method": "unpooled"},
            enrolment={"dropout": 0.1},
        ),
        spec(rates(0.3, 0.7), {"allocation": 1.5}, {"method": "unpooled", "alpha": 0.05, "sides": 2}),
        spec(rates(0.8, 0.3), {"allocation": "free"}, {"method": "unpooled"}),
        spec(rates(0.8, 0.3), test={"method": "unpooled"}, constraints={"min_power": 0.8, "max_n": 24}),
        spec(rates(0.2, 0.45), LOOKS, {"method": "unpooled"}),
        spec(rates(0.1, 0.3), LOOKS | {"allocation": 2, "efficacy": "pocock"}, {"method": "unpooled"}),
    ],
)
def test_the_remedy_for_a_type_i_error_keeps_the_level(case):
    result = typed(case, "approximate_alpha")
    assert 0.6 * case["test"]["alpha"] < result.exact.alpha <= case["test"]["alpha"]
    assert result.characteristics.power >= 0.8 and ("family" in case["design"] or result.exact.power >= 0.8)
    assert "family" in case["design"] or "approximate_alpha" not in said(result)


def test_the_remedy_for_a_log_rank_test_keeps_the_level_in_simulation():
    result = typed(spec({"type": "survival", "hazard_ratio": 0.5}, {"allocation": 2}), "approximate_alpha")
    assert optdesign.simulate(result, runs=40_000).simulated["alpha"].estimate == approx(0.024, abs=0.002)


@pytest.mark.parametrize(
    ("case", "grows"),
    [
        (spec(rates(0.5, 0.8), {"allocation": 0.5}, {"method": "unpooled", "alpha": 0.05}), True),
        (
            spec(rates(0.5, 0.8), LOOKS | {"allocation": 0.5}, {"method": "unpooled"}, constraints={"min_power": 0.9}),
            True,
        ),
        (spec({"type": "count", "rate0": 1.5, "rate1": 0.6}), False),
    ],
)
def test_the_remedy_for_the_power_gives_the_power_asked_for(case, grows):
    result = typed(case, "approximate_power")
    assert 0 <= result.exact.power - case["constraints"]["min_power"] < 0.04
    assert (result.design.n_max > optdesign.solve(case).design.n_max) == grows


def test_a_staged_z_test_is_told_the_power_to_ask_for():
    result = typed(spec({"type": "normal", "delta": 1, "sd": 1}, LOOKS), "small_sample")
    assert 0.8 <= float(re.search(r"power of about ([\d.]*\d)", said(result)["small_sample"])[1]) < 0.83


def test_a_test_that_is_only_a_guide_gets_no_remedy():
    value = {"maximise": "expect(500*max(0, posterior_mean - 0.15) - n, prior)"}
    case = {"endpoint": {"type": "normal", "delta": 1, "sd": 1}, "design": {"n": 20}, "objectives": {"value": value}}
    case["prior"] = {"type": "normal", "mean": 0.2, "sd": 0.2}
    assert "small_sample" not in said(optdesign.evaluate(case))
    assert "small_sample" in said(optdesign.evaluate(case | {"test": {"alpha": 0.025}}))


def test_few_clusters_gives_the_clusters_that_a_t_test_needs():
    def power(clusters):
        error = math.sqrt((0.3 * 0.7 + 0.15 * 0.85) * (1 + 199 * 0.005) / (100 * clusters))
        return stats.nct.sf(stats.t.isf(0.025, clusters - 2), clusters - 2, 0.15 / error)

    case = spec(rates(0.3, 0.15), test={"method": "unpooled"}, clusters={"size": 200, "icc": 0.005})
    assert f"power of {power(4):.3f}," in said(optdesign.solve(case))["few_clusters"]
    clusters = typed(case, "few_clusters").design.n_clusters
    assert power(clusters - 2) < 0.8 <= power(clusters)
    assert not optdesign.solve(case | {"clusters": {"size": 3, "icc": 0.005}}).warnings


def test_few_clusters_of_counts_in_a_test_of_equivalence():
    endpoint, test = {"type": "count", "rate0": 2, "rate1": 2}, {"hypothesis": "equivalence", "margin": 1.3}
    case = spec(endpoint, test=test, clusters={"size": 50, "icc": 0.01})
    assert "still meets min_power" in said(typed(case, "few_clusters"))["few_clusters"]


def test_a_ratio_typed_as_a_margin_is_told_its_logarithm():
    def case(sd):
        test = {"alpha": 0.05, "hypothesis": "equivalence", "margin": 1.25, "method": "t"}
        return spec({"type": "normal", "delta": 0, "sd": sd}, test=test)

    assert typed(case(0.3), "margin_scale").design.n == 64
    assert not optdesign.solve(case(1)).warnings


def test_a_ratio_typed_as_a_margin_of_rates_is_told_its_difference():
    case = spec(rates(0.9, 0.9, better="higher"), test={"margin": 0.8})
    assert "write margin = 0.18," in optdesign.load(case).warnings[0].message


def test_a_high_level_that_the_search_chose_is_told_its_limit():
    free = {"test.alpha": "free"}
    assert "max_alpha = 0.05" in said(optdesign.solve(example("liu", free), objective="npv"))["high_alpha"]
    assert "high_alpha" not in said(optdesign.solve(example("liu", free | {"test.max_alpha": 0.05}), objective="npv"))


def points(*effects):
    parts = [{"weight": 1 / len(effects), "type": "point", "effect": each} for each in effects]
    return {"type": "mixture", "components": parts}


HAZARDS = {"type": "survival", "hazard_ratio": 0.7}


@pytest.mark.parametrize(
    ("endpoint", "prior", "remedy"),
    [
        (HAZARDS, points(1, 0.7), "write effect = 0 for 1 and effect = 0.357 for 0.7."),
        (rates(0.3, 0.45), points(0.3, 0.5), "write effect = 0 for 0.3 and effect = 0.2 for 0.5."),
        (HAZARDS, {"type": "normal", "mean": 0.36, "sd": 0.2, "low": 0.5, "high": 1}, "high = 0.693 and low = 0."),
        (rates(0.4, 0.2), {"type": "beta", "a": 16, "b": 4}, "write a = 4 and b = 16."),
        (HAZARDS, points(0, 0.7), None),
        (HAZARDS, points(0.2, 0.5), None),
        (rates(0.3, 0.45), points(0.15, 0.3), None),
        (rates(0.4, 0.6), {"type": "beta", "a": 4, "b": 6}, None),
    ],
)
def test_each_form_of_prior_on_the_wrong_scale_is_told_what_to_write(endpoint, prior, remedy):
    warnings = said(optdesign.load(spec(endpoint, prior=prior)))
    assert warnings["prior_scale"].endswith(remedy) if remedy else "prior_scale" not in warnings


def test_only_a_cut_of_over_a_thousandth_of_the_whole_prior_is_told():
    def case(prior):
        return spec(rates(0.3, 0.4), prior=prior)

    normal = {"type": "normal", "mean": 0.1, "sd": 0.14}
    assert "prior_cut" not in said(typed(case(normal), "prior_cut"))
    parts = [normal | {"weight": 0.3}, {"weight": 0.7, "type": "point", "effect": 0}]
    assert not optdesign.load(case({"type": "mixture", "components": parts})).warnings


def test_a_posterior_rule_whose_type_one_error_is_far_above_what_it_suggests_says_so():
    spec = {
        "endpoint": {"type": "binary", "arms": 1, "p0": 0.3, "p1": 0.5},
        "test": {"method": "posterior", "probability": 0.95},
        "design": {"family": "group_sequential", "at": [15, 30], "futility": "none", "efficacy": {"posterior": 0.7}},
    }
    result = optdesign.evaluate(spec)
    assert 0.2 < result.characteristics.alpha < 0.5 and "high_alpha" in said(result)
    assert "high_alpha" not in said(optdesign.evaluate(spec, settings={"design.efficacy": {"posterior": 0.99}}))
