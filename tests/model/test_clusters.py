"""Cluster trials, against closed forms, brute force and drawn clusters."""

import math

import numpy as np
import pytest
from scipy import stats
from support import example

import optdesign

MEANS = {"type": "normal", "delta": 0.3, "sd": 1}
RATES = {"type": "binary", "p0": 0.3, "p1": 0.45}
COUNTS = {"type": "count", "rate0": 4, "rate1": 3.2, "dispersion": 0.3}


def clustered(endpoint=MEANS, size=20, icc=0.05, cv=0, test=None, **tables):
    clusters = {"size": size, "icc": icc, "cv": cv}
    return {"endpoint": endpoint, "test": {"alpha": 0.025, **(test or {})}, "clusters": clusters, **tables}


def test_epcentcare_needs_its_published_homes():
    design = optdesign.solve(example("nursing-homes")).to_dict()["design"]
    assert (design["n_clusters"], design["cluster_size"], design["n"]) == (30, 65, 1950)


def test_dropout_unequal_sizes_a_margin_and_t_combine():
    spec = clustered({**MEANS, "delta": 0, "better": "higher"}, 15, 0.1, 0.5, {"margin": 0.4, "method": "t"})
    spec |= {"enrolment": {"dropout": 0.15}, "design": {"allocation": 1.5}, "constraints": {"min_power": 0.9}}

    def power(control):
        treated, m = math.ceil(1.5 * control), 15 * 0.85
        error, df = math.sqrt((1 + (1.25 * m - 1) * 0.1) * (1 / treated + 1 / control) / m), treated + control - 2
        return stats.nct.sf(stats.t.ppf(0.975, df), df, 0.4 / error)

    control, result = next(each for each in range(2, 99) if power(each) >= 0.9), optdesign.solve(spec)
    assert result.design.largest_arms == (15 * math.ceil(1.5 * control), 15 * control)
    assert result.characteristics.power == pytest.approx(power(control))


@pytest.mark.parametrize("size", [{"min": 2, "max": 100}, {"max": 12}, {"min": 40}])
def test_the_cheapest_cluster_size(size):
    objectives = {"spend": {"minimise": "expect(2000*n_clusters + 50*n, prior)"}}
    result = optdesign.solve(clustered(size=size, constraints={"min_power": 0.8}, objectives=objectives))
    m = np.arange(size.get("min", 1), size.get("max", 500) + 1)
    each_arm = np.ceil(2 * ((stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) / 0.3) ** 2 * (1 + (m - 1) * 0.05) / m)
    assert (result.status, result.objective.value) == ("optimal", pytest.approx(min(2 * each_arm * (2000 + 50 * m))))


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_stages_are_whole_clusters(family):
    tables = {"constraints": {"min_power": 0.8}, "objectives": {"expected_sample_size": {}}}
    result = optdesign.solve(clustered(design={"family": family}, **tables))
    # One cluster of 20 tells as much as one patient with this standard deviation.
    alike = {"endpoint": {**MEANS, "sd": math.sqrt(1.95 / 20)}, "test": {"alpha": 0.025}, "design": {"family": family}}
    assert all(arm % 20 == 0 for look in result.design.looks for arm in look.arms)
    assert result.objective.value == pytest.approx(20 * optdesign.solve(alike | tables).objective.value, rel=2e-3)


@pytest.mark.parametrize(
    "spec",
    [
        clustered(test={"method": "t"}, design={"n": 240}),
        clustered(RATES, cv=0.5, design={"n": 800}, enrolment={"dropout": 0.2}),
        clustered(COUNTS, icc=0.2, design={"n": 1200}),
        clustered(design={"family": "group_sequential", "looks": 2, "efficacy": "pocock", "n": 800}),
    ],
)
def test_drawn_clusters_agree(spec):
    for name, figure in optdesign.simulate(optdesign.evaluate(spec), runs=5000).simulated.items():
        assert abs(figure.estimate - figure.computed) <= 4 * figure.se + 0.005, name


@pytest.mark.parametrize(
    ("spec", "says"),
    [
        (clustered(icc=1.5), "icc = 1.5 is not a probability"),
        (clustered(icc=-0.1), "icc = -0.1 must lie between 0 and 1"),
        (clustered(size=0), "size = 0 must be at least 1"),
        (clustered(design={"n": 40}), "too few clusters"),
        (clustered(design={"n": 90}), "try 80 or 120"),
        (clustered(design={"allocation": "free"}), "not offered with"),
        (clustered(size={"max": 9}, design={"family": "adaptive"}), "group_sequential"),
        (clustered({**RATES, "arms": 1}), "a rate with no control arm"),
        (clustered({"type": "survival", "hazard_ratio": 0.7}), r"\[clusters\] is offered for"),
    ],
)
def test_bad_input_names_the_remedy(spec, says):
    with pytest.raises(optdesign.SpecError, match=says):
        optdesign.load(spec)
