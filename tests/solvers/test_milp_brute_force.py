"""The mixed-integer model for adaptive designs, against a list of all designs on tiny problems."""

import numpy as np
import pytest
from adaptive_oracle import every_design
from support import one_arm

import optdesign
from optdesign.progress import Clock
from optdesign.scoring.forms import linear_form
from optdesign.solvers.adaptive_binary import solver as adaptive_solver
from optdesign.solvers.adaptive_binary.beam_search import BeamResult
from optdesign.solvers.adaptive_binary.lagrangian import bound_each_size
from optdesign.solvers.adaptive_binary.options import OptionsByCount
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.search import Search
from optdesign.solvers.task import Task

MOST = 8
RATES = [(0.2, 0.7, 0.1), (0.5, 0.9, 0.15), (0.05, 0.45, 0.05)]
POWER = 0.75

# Each as a formula to minimise, and the same from the oracle's figures.
OBJECTIVES = {
    "linear": ("expected_n_null", lambda d: d.en0),
    "mixed": (
        "expect(n^2, null) / 5 + expected_n_alternative - 9*power",
        lambda d: d.squares0 / 5 + d.en1 - 9 * d.power,
    ),
    "ratio": (
        "(expected_n_null - 20*power) / (1 + expected_n_alternative)",
        lambda d: (d.en0 - 20 * d.power) / (1 + d.en1),
    ),
    "negative denominator": ("power / (0.5 - expected_n_null)", lambda d: d.power / (0.5 - d.en0)),
    "with the largest size": ("0.2*sqrt(n_max) + expected_n_null", lambda d: 0.2 * np.sqrt(d.n_max) + d.en0),
    "rewarding the largest size": ("expected_n_null - n_max", lambda d: d.en0 - d.n_max),
    "rewarding patients": ("-expected_n_alternative - 5*early_stop_null", lambda d: -d.en1 - 5 * d.stop0),
}
# Each as keys of [constraints] and [design], and the designs that they allow.
LIMITS = {
    "a floor on n": ({"min_n": 8}, {}, lambda d: d.n_max >= 8),
    "early stops": ({"max_early_stop_null": 0.6}, {}, lambda d: d.stop0 <= 0.6),
    "a ratio": ({"rules": ["n_max / expected_n_null <= 1.3"]}, {}, lambda d: d.n_max / d.en0 <= 1.3),
    "the larger of two": (
        {"rules": ["max(expected_n_null, expected_n_alternative) <= 4.4"]},
        {},
        lambda d: np.maximum(d.en0, d.en1) <= 4.4,
    ),
    "a gap in the sizes": ({"rules": ["abs(n_max - 7) >= 1"]}, {}, lambda d: d.n_max != 7),
    "a pinned first stage": ({}, {"n1": 4}, lambda d: d.n1 == 4),
    "a bounded first stage": ({}, {"n1": {"min": 3, "max": 5}}, lambda d: (d.n1 >= 3) & (d.n1 <= 5)),
    "false stops": ({}, {"false_stop_probability": 0.05}, lambda d: d.false_stop <= 0.05),
    "conditional power": ({}, {"min_conditional_power": 0.8}, lambda d: d.least_conditional_power >= 0.8),
    "an overrun": ({}, {"overrun": 2}, lambda d: True),
}


def solved(rates, formula, constraints=None, design=None):
    objectives = {"loss": {"minimise": formula}} if formula else {"max_sample_size": {}}
    constraints = {"min_power": POWER, "max_n": MOST, **(constraints or {})}
    return optdesign.solve(
        one_arm(*rates, "adaptive", objectives=objectives, constraints=constraints, design=design or {})
    )


def feasible(rates, overrun=0):
    designs = every_design(*rates[:2], MOST, overrun)
    return designs, (designs.alpha <= rates[2]) & (designs.power >= POWER)


def assert_optimal(result, losses):
    if not len(losses):
        assert result.status == "infeasible"
        return
    assert (result.status, result.violations) == ("optimal", ())
    assert result.objective.value == pytest.approx(losses.min(), rel=1e-9)
    assert result.solver.bound <= losses.min() + 1e-12


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("name", OBJECTIVES)
def test_it_finds_the_best_of_all_designs(rates, name):
    (formula, loss), (designs, allowed) = OBJECTIVES[name], feasible(rates)
    assert allowed.any()
    assert_optimal(solved(rates, formula), loss(designs)[allowed])


@pytest.mark.parametrize("rates", RATES[:2])
@pytest.mark.parametrize("name", LIMITS)
def test_it_finds_the_best_that_a_limit_allows(rates, name):
    constraints, design, allows = LIMITS[name]
    designs, allowed = feasible(rates, design.get("overrun", 0))
    assert_optimal(solved(rates, "expected_n_null", constraints, design), designs.en0[allowed & allows(designs)])


@pytest.mark.parametrize("rates", RATES)
def test_ties_in_the_largest_size_go_to_the_least_expected_size(rates):
    designs, allowed = feasible(rates)
    result = solved(rates, None)
    assert_optimal(result, designs.n_max[allowed])
    smallest = allowed & (designs.n_max == result.design.n_max)
    assert result.characteristics.expected_n_null == pytest.approx(designs.en0[smallest].min(), rel=1e-9)


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("overrun", [0, 2])
def test_the_bound_on_all_first_stages_at_once_is_below_every_design(rates, overrun):
    spec = one_arm(
        *rates, "adaptive", objectives={"loss": {"minimise": OBJECTIVES["mixed"][0]}}, design={"overrun": overrun}
    )
    problem = optdesign.load(spec)
    search = Search(Task.of(problem, problem.goal(None)), problem.families[0], Incumbent(), Clock(60))
    payoffs = OptionsByCount(search, MOST).payoffs
    row = linear_form(search.scorer, search.criteria[0].formula + 12 * optdesign.characteristic.alpha)
    designs = every_design(*rates[:2], MOST, overrun)
    losses = OBJECTIVES["mixed"][1](designs) + 12 * designs.alpha
    least = [losses[designs.n1 == n1].min() for n1 in range(1, MOST - max(1, overrun) + 1)]
    bounds = bound_each_size(payoffs, row, MOST)[1 : len(least) + 1]
    assert (bounds <= np.add(least, 1e-12)).all()
    assert bounds == pytest.approx(least, abs=0.1)


@pytest.mark.parametrize("rates", RATES)
def test_a_front_has_no_design_that_a_smaller_one_ties(rates):
    # The chance of an early stop takes few values, so many designs tie.
    objectives = {"stops": {"maximise": "early_stop_null"}, "max_sample_size": {}}
    front = optdesign.pareto(
        one_arm(
            *rates, "adaptive", objectives=objectives, constraints={"min_power": POWER, "max_n": MOST}, design={"n1": 3}
        )
    )
    designs, allowed = feasible(rates)
    allowed &= designs.n1 == 3
    assert front.front
    for each in front.front:
        as_good = allowed & (designs.stop0 >= each.objectives["stops"] - 1e-12)
        assert each.design.n_max == designs.n_max[as_good].min()
        assert designs.stop0[as_good & (designs.n_max == each.design.n_max)].max() == pytest.approx(
            each.objectives["stops"]
        )


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize("name", ["linear", "ratio"])
def test_highs_finds_the_best_when_the_beam_search_gives_up(monkeypatch, rates, name):
    def gives_up(reduced, width, clock):
        everything = [np.ones(len(group.choices), bool) for group in reduced.groups]
        return BeamResult(np.empty((0, len(everything)), int), -np.inf, everything)

    monkeypatch.setattr(adaptive_solver, "beam_search", gives_up)
    monkeypatch.setattr(adaptive_solver, "WIDTHS", (1, 2))
    (formula, loss), (designs, allowed) = OBJECTIVES[name], feasible(rates)
    assert_optimal(solved(rates, formula), loss(designs)[allowed])


@pytest.mark.parametrize("rates", RATES)
@pytest.mark.parametrize(
    ("formula", "rules", "loss", "allows"),
    [
        ("expected_n_null^2 + expected_n_alternative^2", [], lambda d: d.en0**2 + d.en1**2, lambda d: True),
        ("-power * (9 - expected_n_null)", [], lambda d: -d.power * (9 - d.en0), lambda d: True),
        (
            "max(1.2*expected_n_null, expected_n_alternative)",
            [],
            lambda d: np.maximum(1.2 * d.en0, d.en1),
            lambda d: True,
        ),
        (
            "-power",
            ["expected_n_null * expected_n_alternative <= 26"],
            lambda d: -d.power,
            lambda d: d.en0 * d.en1 <= 26,
        ),
    ],
)
@pytest.mark.one_in(3)
def test_other_formulas_come_close_and_are_not_called_optimal(rates, formula, rules, loss, allows):
    designs, allowed = feasible(rates)
    least = loss(designs)[allowed & allows(designs)].min()
    result = solved(rates, formula, {"rules": rules})
    assert (result.status, result.violations, result.solver.bound) == ("best_found", (), None)
    assert least - 1e-9 <= result.objective.value <= least + 0.005 * abs(least)


def test_an_infeasible_problem_says_what_would_do():
    rates = (0.2, 0.55, 0.05)
    designs, allowed = feasible(rates)
    assert not allowed.any()
    result = solved(rates, "expected_n_null")
    needs = {each.constraint: each.relax_to for each in result.diagnosis}
    assert result.status == "infeasible"
    assert needs["min_power"] == pytest.approx(designs.power[designs.alpha <= 0.05].max(), rel=1e-9)
    statuses = [solved(rates, "expected_n_null", {"max_n": needs["max_n"] - less}).status for less in (0, 1)]
    assert statuses == ["optimal", "infeasible"]


def test_a_free_alpha_is_chosen_by_the_objective():
    designs = every_design(0.2, 0.7, MOST)
    result = solved((0.2, 0.7, "free"), "expected_n_null + 30*alpha")
    assert_optimal(result, (designs.en0 + 30 * designs.alpha)[designs.power >= POWER])
