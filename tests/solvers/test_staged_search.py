"""The searches of two-stage and adaptive designs on a z."""

import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, sparse
from scipy.special import ndtr, ndtri
from staged_oracle import fewest, means, success_and_size
from support import example, reference

import optdesign
from optdesign.model.looks import Look
from optdesign.progress import Clock, TimeUp
from optdesign.solvers.adaptive_z.warm_start import WarmStart
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.search import Search
from optdesign.solvers.task import Task

GROUP_SEQUENTIAL = {"efficacy_stop": True, "binding_futility": True}
LIU = {"n1": 100, "overrun": 120, "false_stop_probability": 0.05}


def loss(result):
    return result.objective.value * (1 if result.objective.sense == "minimise" else -1)


def assert_meets(result, delta, power):
    design = result.design.to_dict()
    assert success_and_size(design, 0)[0] <= 0.025 + 1e-9
    assert success_and_size(design, delta / 2)[0] >= power - 1e-9


@pytest.mark.parametrize("row", reference("adoptr"), ids=lambda row: f"{row['design']} {row['objective']}")
@pytest.mark.one_in(3)
def test_within_a_thousandth_of_adoptr(row):
    adapts, under = row["design"] == "two-stage", {None: "null", "alt": "alternative"}.get(row["objective"], "prior")
    family, design = ("adaptive", {}) if adapts else ("two_stage", GROUP_SEQUENTIAL)
    spec = fewest(row["delta"], family, design, under, row["target_power"])
    if under == "prior":
        spec["prior"] = {"type": "normal", "mean": row["prior_mean"], "sd": row["prior_sd"]}
    result = optdesign.solve(spec)
    assert result.objective.value == approx(2 * row["en_cont"], rel=1e-3)
    assert_meets(result, row["delta"], row["target_power"])
    if adapts:
        assert result.status == "best_found"
        assert 0 < result.solver.gap < 5e-4
        assert result.solver.bound < 2 * row["en_cont"]


@pytest.mark.parametrize(("delta", "under"), [(1.0, "null"), (1.3, "alternative"), (0.8, "alternative")])
@pytest.mark.one_in(2)
def test_futility_alone_agrees_with_brute_force(delta, under):
    """With the final test fixed, the best bound for given sizes is the highest that keeps the power."""
    sizes, least = [], int(4 * ((ndtri(0.975) + ndtri(0.8)) / delta) ** 2)
    for n in range(least + 2 - least % 2, int(1.45 * least), 2):
        for n1 in range(2, n, 2):
            design = {"family": "two_stage", "n1": n1, "n": n, "critical_value": ndtri(0.975), "overrun": 0}
            design["efficacy_bound"] = None

            def figures(bound, drift, design=design):
                return success_and_size(design | {"futility_bound": bound}, drift)

            bound = optimize.brentq(lambda bound: figures(bound, delta / 2)[0] - 0.8, -7, 5, xtol=1e-9)
            sizes.append(figures(bound, delta / 2 * (under != "null"))[1])
    assert optdesign.solve(fewest(delta, "two_stage", under=under)).objective.value == approx(min(sizes), rel=1e-6)


def test_a_flat_start_does_not_hide_the_feasible_designs():
    result = optdesign.solve(fewest(0.4, "two_stage", under="alternative"))
    assert result.objective.value < 198  # the single stage
    assert_meets(result, 0.4, 0.8)


def test_the_dual_agrees_with_a_linear_programme():
    """One variable for each cell of z, size and critical value, with no use of the closed form for the test."""
    edges, n1, drift = np.concatenate([[-9], np.linspace(0, 3, 61), [9]]), 16, 0.5
    n2, critical = (each.ravel() for each in np.meshgrid(np.arange(2, 36, 2), np.linspace(-0.5, 2.7, 25)))
    n2, critical = np.append(n2, [0, 0]), np.append(critical, [np.inf, -np.inf])
    null, alternative = (np.diff(ndtr(edges - mean))[:, None] for mean in (0, drift * n1**0.5))
    rows = [(null * ndtr(-critical)).ravel(), -(alternative * ndtr(drift * n2**0.5 - critical)).ravel()]
    one_each = sparse.kron(sparse.eye(len(null)), np.ones((1, len(n2))))
    best = n1 + optimize.linprog((alternative * n2).ravel(), rows, [0.025, -0.8], one_each, np.ones(len(null))).fun
    result = optdesign.solve(fewest(1.0, "adaptive", {"n1": n1}, "alternative"))
    assert result.solver.bound < result.objective.value < best < 1.001 * result.solver.bound


@pytest.mark.parametrize("design", [{}, {"planned_n": 40}, {"overrun": 8}, {"allocation": 1.5}])
@pytest.mark.one_in(2)
def test_no_first_stage_beats_the_bound(design):
    result = optdesign.solve(fewest(1.0, "adaptive", design, "alternative"))
    allocation = result.problem.families[0].allocation
    for step in allocation.last_step(result.design.n1) + np.array([-2, -1, 1, 2]):
        other = optdesign.solve(fewest(1.0, "adaptive", design | {"n1": int(allocation.size(step))}, "alternative"))
        assert other.objective.value > result.solver.bound
        assert other.objective.value > result.objective.value * (1 - 1e-4)


def test_liu_comparison_of_designs():
    result = optdesign.solve(example("liu-staged"))
    values = [each.objective.value for each in result.families.values()]
    assert values == approx([5.14, 5.42, 5.55], abs=0.005)
    two_stage = result.families["two_stage"]
    assert (two_stage.status, two_stage.design.n) == ("optimal", 360)
    assert 0 < result.solver.gap < 5e-4
    assert result.characteristics.alpha == approx(0.025, abs=1e-10)
    for rule in result.design.rules[1:]:
        assert rule.n2 >= 120
        assert rule.c_from == approx((ndtri(0.975) - (100 / 360) ** 0.5 * rule.z_from) / (260 / 360) ** 0.5)


def test_liu_conditional_choice():
    """Each second stage is checked against the ratio given z, written out from its definition."""
    settings = {"design": {"family": "adaptive", **LIU, "planned_n": 360, "choose_n2": "conditional"}}
    result = optdesign.solve(example("liu-staged", settings))
    n = np.arange(220, 1000, 2)
    at_risk, revenue = 9.853 + 0.04892 * (1 - np.exp(-0.00015 * n)) / 0.00015, 970 * np.exp(-0.00015 * n) - 690.76
    for z in (0.125, 0.925, 2.025, 3.025):
        works = 1 / (1 + np.exp(1.125 - 1.5 * z))
        launched = works * ndtr(0.15 * (n - 100) ** 0.5 - (ndtri(0.975) * 360**0.5 - 10 * z) / 260**0.5)
        rule = next(rule for rule in result.design.rules if z < rule.ends[1])
        assert result.design.n1 + rule.n2 == approx(
            n[np.argmax(launched * (revenue - at_risk) / ((1 - launched) * at_risk))], abs=4
        )
    assert result.objective.value == approx(5.30, abs=0.005)


@pytest.mark.parametrize("design", [{}, {"planned_n": 90}])
def test_a_floor_on_conditional_power(design):
    free, floored = (
        optdesign.solve(fewest(0.6, "adaptive", design | each)) for each in ({}, {"min_conditional_power": 0.8})
    )

    def least(result):
        going_on = [rule for rule in result.design.rules if rule.n2]
        return min(ndtr(0.3 * rule.n2**0.5 - max(rule.c_from, rule.c_to)) for rule in going_on)

    assert least(free) < 0.75
    assert least(floored) > 0.8 - 1e-9
    assert free.objective.value < floored.objective.value < 1.1 * free.objective.value
    assert_meets(floored, 0.6, 0.8)


def test_pins_and_ranges_hold():
    ranges = {"n1": {"max": 30}, "n": {"min": 130}, "futility_bound": {"max": 0.1}, "efficacy_bound": 3.2}
    design = optdesign.solve(fewest(0.6, "two_stage", ranges)).design
    assert design.n1 <= 30 and design.n >= 130 and design.futility_bound <= 0.1 and design.efficacy_bound == 3.2
    design = optdesign.solve(fewest(0.6, "adaptive", {"n1": {"min": 50, "max": 60}, "overrun": 20}, max_n=100)).design
    assert design.n1 == 50 and design.n_max <= 100 and min(rule.n2 or 20 for rule in design.rules) >= 20


def test_a_pinned_critical_value_keeps_the_level():
    result = optdesign.solve(fewest(0.6, "two_stage", GROUP_SEQUENTIAL | {"critical_value": 2}, "alternative"))
    assert result.design.critical_value == 2
    assert_meets(result, 0.6, 0.8)


def test_an_idle_stop_is_dropped():
    """The ethics of a treatment that is taken to work never gain from a stop for futility."""
    design = optdesign.solve(example("ethics", {"design": {"family": "two_stage", "efficacy_stop": True}})).design
    assert design.futility_bound is None and design.efficacy_bound < 2.5


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_a_free_allocation_follows_the_square_root_rule(family):
    spec = fewest(0.5, family, {"allocation": "free"})
    result = optdesign.solve(spec | {"objectives": {"cost": {"minimise": "expect(4*n_treatment + n_control, null)"}}})
    assert result.design.allocation == approx(0.5, abs=0.03)


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_the_least_largest_size_is_that_of_one_stage(family):
    """No rule beats the Neyman-Pearson test on all patients, and the rounding up leaves room for a stop."""
    result = optdesign.solve(means(0.5, family, constraints={"min_power": 0.8}))
    assert result.design.n_max == 126
    assert result.characteristics.expected_n_null < 100
    assert_meets(result, 0.5, 0.8)


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
def test_a_cap_that_is_too_small_is_diagnosed(family):
    result = optdesign.solve(fewest(0.5, family, max_n=100))
    limits = {each.constraint: each.relax_to for each in result.diagnosis}
    assert limits == {"max_n": 126, "min_power": approx(ndtr(2.5 - ndtri(0.975)), abs=1e-5)}


def random_problem(seed):
    pick = random.Random(seed).choice
    endpoints = [
        {"type": "normal", "delta": pick([0.15, 0.4]), "sd": 1, "arms": pick([1, 2])},
        {"type": "binary", "p0": 0.3, "p1": pick([0.15, 0.5])},
        {"type": "survival", "hazard_ratio": 0.65, "event_probability": 0.8},
    ]
    money = {"cost": "40 + n", "revenue": "4000 * exp(-n / 2000)"}
    aims = [
        {"objectives": {"expected_sample_size": {"under": "prior"}}, "constraints": {"min_power": pick([0.7, 0.9])}},
        {"objectives": {pick(["npv", "pearson_index", "benefit_risk_ratio"]): money}},
        {"objectives": {"curved": {"maximise": "log(power) - sqrt(expected_n_null) / 30"}}},
        {
            "objectives": {"net": {"maximise": "expect(3e4*(effect-0.05)*success - n, prior)"}},
            "test": {"alpha": "free"},
        },
    ]
    return {
        "endpoint": endpoints[seed % 3],
        "test": {"alpha": pick([0.01, 0.05]), "sides": pick([1, 2])},
        "prior": {"type": "two_point", "p_effective": pick([0.3, 0.6])},
        **aims[seed % 4],
    }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.one_in(3)
def test_a_wider_family_never_scores_worse(seed):
    designs = [{"family": "fixed"}, {"family": "two_stage"}, {"family": "two_stage", "efficacy_stop": True}]
    designs += [{"family": "two_stage", **GROUP_SEQUENTIAL}, {"family": "adaptive"}]
    losses = [loss(optdesign.solve(random_problem(seed) | {"design": design})) for design in designs]
    assert all(wider <= narrower + 1e-8 * abs(narrower) for narrower, wider in pairwise(losses))
    assert losses[-1] < losses[-2] < losses[0]


@pytest.mark.parametrize("name", ["staged-means", "ethics-adaptive", "voi-two-stage"])
def test_in_each_example_the_more_flexible_family_wins(name):
    result = optdesign.solve(example(name))
    assert result.design.family == ("two_stage" if name == "voi-two-stage" else "adaptive")
    assert all(loss(each) > loss(result) for key, each in result.families.items() if key != result.design.family)


@pytest.mark.parametrize("family", ["two_stage", "adaptive"])
@pytest.mark.parametrize(("stop", "code"), [(TimeUp, "time_limit"), (KeyboardInterrupt, "interrupted")])
def test_a_search_that_is_cut_short_returns_a_design(monkeypatch, family, stop, code):
    def tick(self, message):
        raise stop

    monkeypatch.setattr(Clock, "tick", tick)
    result = optdesign.solve(fewest(0.4, family))
    assert (result.status, [each.code for each in result.warnings]) == ("best_found", [code])
    assert_meets(result, 0.4, 0.8)


def test_the_dual_recovers_from_multipliers_of_zero(monkeypatch):
    monkeypatch.setattr(WarmStart, "multipliers", lambda self, forms, size_is_free: np.zeros(len(forms.excesses)))
    assert optdesign.solve(fewest(0.6, "adaptive")).solver.gap < 5e-4


def test_a_cost_that_jumps_is_seen():
    spec = fewest(0.4, "adaptive") | {"objectives": {"cost": {"minimise": "expect(n + 40*(n > 210), alternative)"}}}
    result = optdesign.solve(spec)
    assert 210 in [result.design.n1 + rule.n2 for rule in result.design.rules if rule.n2]
    assert result.solver.gap < 5e-4


def test_a_best_size_far_past_the_single_stage_is_found():
    """At a fixed level only a high futility bound can hold back a treatment that costs too much."""
    settings = {"parameters.population": 1e8, "test.alpha": 0.025}
    fixed, staged = (
        optdesign.solve(example("voi", settings | {"design.family": each})) for each in ("fixed", "two_stage")
    )
    assert staged.design.n > 10 * fixed.design.n
    assert staged.objective.value > fixed.objective.value


def test_a_floor_can_need_a_larger_trial_than_any_two_stage_design():
    design = {"false_stop_probability": 0.005, "min_conditional_power": 0.7}
    result = optdesign.solve(means(0.6, "adaptive", design, test={"alpha": 0.2}, constraints={"min_power": 0.6}))
    assert result.design is not None and not result.violations


def aiming(formula, family):
    return {
        "endpoint": {"type": "normal", "delta": 0.3, "sd": 1},
        "test": {"alpha": 0.025},
        "design": {"family": family},
        "objectives": {"aim": {"maximise": formula}},
    }


def test_a_best_size_on_a_bend_is_found_with_a_close_bound():
    formula = "expect(3000 * success - 0.2 * n - 20 * max(0, n - 500), alternative)"
    two_stage, adaptive = (optdesign.solve(aiming(formula, family)) for family in ("two_stage", "adaptive"))
    assert two_stage.design.n_max == adaptive.design.n_max == 500
    assert adaptive.objective.value > two_stage.objective.value
    assert 0 < adaptive.solver.gap < 2e-4


@pytest.mark.slow
def test_a_second_stage_that_grows_without_end_is_refused():
    """Patients cost nothing here. The larger the second stage, the more of them are on a treatment that works."""
    spec = {
        "endpoint": {"type": "binary", "p0": 0.1, "p1": 0.3},
        "test": {"alpha": 0.025},
        "design": {"family": "adaptive"},
        "prior": {"type": "two_point", "p_effective": 0.5},
        "objectives": {"personal_benefit_risk": {"side_effects": 0.05, "accrual_rate": 400, "life_expectancy": 20}},
    }
    with pytest.raises(optdesign.SpecError, match="keeps improving"):
        optdesign.solve(spec)


def test_a_warm_start_that_always_succeeds_still_gives_a_grid_of_effects():
    spec = aiming("expect(3000 * success * effect - n, prior)", "adaptive") | {
        "endpoint": {"type": "binary", "p0": 0.2, "p1": 0.3},
        "prior": {"type": "normal", "mean": 0.15, "sd": 0.05},
    }
    problem = optdesign.load(spec)
    start = WarmStart(Search(Task.of(problem, problem.goal(None)), problem.families[0], Incumbent(), Clock()), 100)
    start.boundaries = start.local.space.family.with_bounds(Look(1, 1), Look(2, 2), -np.inf, np.inf, 0.0)
    start.boundaries = replace(start.boundaries, critical=np.array(-50.0))
    assert np.ptp(start.boundaries.breakpoints(problem.assumptions.trial)) == 0
    grid = start.grid(100, Look(50, 50))
    assert grid.rules[0].truth.effect @ grid.rules[0].weights == approx(0.15)
