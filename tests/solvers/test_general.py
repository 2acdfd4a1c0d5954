"""The general solvers, against brute force and against the specialised ones."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats
from support import example

import optdesign
from optdesign.designs.family import Choice, Family, Integer, Real
from optdesign.designs.fixed import Fixed, FixedBatch
from optdesign.fields import Table
from optdesign.model.looks import Look
from optdesign.progress import Clock
from optdesign.solvers.driver import best_of
from optdesign.solvers.general import enumeration
from optdesign.solvers.general.descent import Descent
from optdesign.solvers.general.enumeration import Enumeration
from optdesign.solvers.task import Task
from optdesign.spec.load import as_problem

UTILITY = {"maximise": "expect(3000 * success * (effect - 0.25) - 3 * n_treatment - n_control, prior)"}
SIZE = {"minimise": "n_max"}


def means(objective, delta=0.5, constraints=(), **tables):
    return {
        "endpoint": {"type": "normal", "delta": delta, "sd": 1, "better": "higher"},
        "test": {"alpha": 0.025},
        "prior": {"type": "two_point", "p_effective": 0.6},
        "objectives": {"aim": objective},
        "constraints": dict(constraints),
    } | tables


def utility(treated, control, z=1.959963984540054):
    power = stats.norm.sf(z - 0.5 / np.sqrt(1 / treated + 1 / control))
    return 3000 * (0.6 * 0.25 * power - 0.4 * 0.25 * stats.norm.sf(z)) - 3 * treated - control


def solved(spec, solver=None, family=None):
    """By this solver alone, or over a family that the spec cannot name."""
    problem = as_problem(spec)
    space = Space([solver] if solver else problem.solvers)
    searched = family(problem.assumptions.trial, Table()) if family else problem.families[0]
    return best_of(space, Task.of(problem, problem.goal(None)), searched, None, Clock())


@dataclass
class Space:
    solvers: list


@pytest.mark.parametrize("solver", ["enumeration", "scipy"])
def test_a_free_allocation_matches_brute_force(solver):
    treated, control = np.meshgrid(np.arange(1, 300), np.arange(1, 300))
    best = np.argmax(values := utility(treated, control))
    result = optdesign.solve(means(UTILITY, design={"allocation": "free"}), solver=solver)
    assert (result.design.n_treatment, result.design.n_control) == (treated.flat[best], control.flat[best])
    assert result.objective.value == pytest.approx(values.max(), rel=1e-10)
    assert result.status == ("optimal" if solver == "enumeration" else "best_found")


def test_a_free_threshold_matches_brute_force():
    each = [optimize.minimize_scalar(lambda z, m=m: -utility(m, m, z), bounds=(-3, 4)).fun for m in range(1, 80)]
    result = optdesign.solve(means(UTILITY, test={"alpha": "free"}))
    assert result.design.n_control == 1 + np.argmin(each)
    assert result.objective.value == pytest.approx(-min(each), rel=1e-8)


@pytest.mark.parametrize(("delta", "margin"), [(0, 0.3), (-0.1, 0.4), (0.5, None)])
@pytest.mark.parametrize("dropout", [0, 0.15, 0.8])
@pytest.mark.parametrize("alpha", [0.025, "free"])
def test_sizes_with_a_margin_and_dropout_match_the_formula(delta, margin, dropout, alpha):
    analysed = np.ceil(2 * ((stats.norm.isf(0.025) + stats.norm.ppf(0.9)) / (delta + (margin or 0))) ** 2)
    test = {"alpha": alpha} | ({"margin": margin} if margin else {})
    limits = {"min_power": 0.9} | ({"max_alpha": 0.025} if alpha == "free" else {})
    spec = means(SIZE, delta, limits, test=test, enrolment={"dropout": dropout})
    for solver in (None, "scipy"):
        assert optdesign.solve(spec, solver=solver).design.n == 2 * np.ceil(round(analysed / (1 - dropout), 9))


class Clusters(Family):
    """Equal arms of `clusters` groups of `members`, scored one by one. It says no more than a family must."""

    name, size_limit = "clusters", 2000

    def variables(self, low, high):
        return Integer("clusters", 1, min(12, high // 2)), Integer("members", 5, 9)

    def design_at(self, values):
        arm = values["clusters"] * values["members"]
        return Fixed(2 * arm, arm, arm, self.trial.z_alpha, None)


class OwnThreshold(Family):
    """Twice as many on control, with a threshold of its own."""

    name, size_limit = "own_threshold", 100_000

    def variables(self, low, high):
        return Integer("treated", max(1, -(-low // 3)), high // 3, divisible=True), Real("z", -5, 50, 2)

    def batch(self, values, fractional=False):
        return FixedBatch(Look(values["treated"], 2 * values["treated"], fractional=fractional), values["z"])


class ListedThreshold(Family):
    """Equal arms, scored one by one, with a threshold from a list."""

    name, size_limit = "listed_threshold", 80
    threshold = Choice("z", (-0.5, 0.25, 1.0, 1.5, 3.0))

    def variables(self, low, high):
        return Integer("arm", max(1, low // 2), high // 2), self.threshold

    def design_at(self, values):
        return Fixed(2 * values["arm"], values["arm"], values["arm"], values["z"], None)


class FreeThreshold(ListedThreshold):
    threshold = Real("z", -5, 5, 2)


@pytest.mark.parametrize("solver", [Enumeration(), Descent()])
def test_a_choice_is_listed(solver):
    best = max(utility(arm, arm, z) for arm in range(1, 41) for z in ListedThreshold.threshold.options)
    spec = means(UTILITY, test={"alpha": "free"}, constraints={"max_n": 80})
    assert -solved(spec, solver, ListedThreshold).key[0] == pytest.approx(best, rel=1e-10)


def test_a_size_that_cannot_be_divided_is_searched_beside_a_real_variable():
    each = [optimize.minimize_scalar(lambda z, m=m: -utility(m, m, z), bounds=(-3, 4)).fun for m in range(1, 41)]
    spec = means(UTILITY, test={"alpha": "free"}, constraints={"max_n": 80})
    assert solved(spec, family=FreeThreshold).key[0] == pytest.approx(min(each), rel=1e-8)


def test_a_new_family_of_whole_numbers_is_enumerated():
    arms = [clusters * members for clusters, members in product(range(1, 13), range(5, 10))]
    solution = solved(means(UTILITY), family=Clusters)
    assert solution.design.n_control == max(arms, key=lambda arm: utility(arm, arm))
    assert (solution.run.solver, solution.proved) == ("enumeration", True)


def test_a_new_family_with_a_continuous_variable_is_descended():
    each = [optimize.minimize_scalar(lambda z, m=m: -utility(m, 2 * m, z), bounds=(-3, 4)).fun for m in range(1, 60)]
    solution = solved(means(UTILITY, test={"alpha": "free"}), family=OwnThreshold)
    assert (solution.run.solver, solution.design.n_treatment) == ("scipy", 1 + np.argmin(each))
    assert solution.key[0] == pytest.approx(min(each), rel=1e-8)


@pytest.mark.parametrize(("family", "most"), [("fixed", 60), ("simon", 11)])
def test_enumeration_agrees_with_the_binomial_solvers(family, most):
    changes = {"design.family": family, "constraints.max_n": most, "endpoint.p0": 0.1, "endpoint.p1": 0.55}
    general, special = (solved(example("simon", changes), solver) for solver in (Enumeration(), None))
    assert general.proved and special.run.reason != general.run.reason
    assert general.key == pytest.approx(special.key, rel=1e-10)


@pytest.mark.parametrize("efficacy", [False, True])
def test_two_stages_agree_with_two_looks_at_a_free_time(efficacy):
    """The families have their own variables and their own arithmetic."""
    aim = {"minimise": "expected_n_null + expected_n_alternative"}
    looks = {"looks": 2, "timing": "free", "futility": "optimal", "efficacy": "optimal" if efficacy else "none"}
    designs = {"family": "two_stage", "efficacy_stop": efficacy}, {"family": "group_sequential"} | looks
    one, other = (solved(means(aim, 0.8, {"min_power": 0.8}, design=design)) for design in designs)
    assert one.key[0] == pytest.approx(other.key[0], rel=1e-6)


def test_an_exact_test_far_past_the_limit_is_refused_rather_than_called_infeasible():
    with pytest.raises(optdesign.SpecError, match="more than 1,000,000 patients"):
        optdesign.solve(example("simon", {"design.family": "fixed", "endpoint.p0": 0.2, "endpoint.p1": 0.2001}))


def test_descent_takes_over_where_there_are_too_many_designs_to_score():
    spec = means(SIZE, 0.02, {"min_power": 0.9}, design={"allocation": "free"})
    with pytest.raises(optdesign.SpecError, match=r"too many designs.*Use scipy"):
        optdesign.solve(spec, solver="enumeration")
    needed = 4 * ((stats.norm.isf(0.025) + stats.norm.ppf(0.9)) / 0.02) ** 2
    assert optdesign.solve(spec).design.n == np.ceil(needed)


@pytest.mark.parametrize("bonus", [0, 1e5])
def test_bounds_on_the_larger_sizes_keep_a_later_peak(bonus):
    """Under a normal prior the chance of success has a closed form. The bonus makes a second peak."""
    aim = f"expect((1e5 + {bonus} * (n > 2600)) * success - 20 * n, prior)"
    prior = {"type": "normal", "mean": 0.3, "sd": 0.1}
    result = optdesign.solve(means({"maximise": aim}, prior=prior, constraints={"max_n": 3000}))
    n = np.arange(2, 3001, 2)
    assurance = stats.norm.cdf((0.3 - stats.norm.isf(0.025) * np.sqrt(4 / n)) / np.sqrt(0.01 + 4 / n))
    values = (1e5 + bonus * (n > 2600)) * assurance - 20 * n
    assert (result.status, result.design.n) == ("optimal", n[values.argmax()])
    assert result.objective.value == pytest.approx(values.max(), rel=1e-9)


@pytest.mark.parametrize(
    ("worth", "function", "shares_nodes"),
    [("effect", lambda effect: effect, True), ("abs(effect) ^ 1.5", lambda x: abs(x) ** 1.5, False)],
)
def test_sizes_share_the_nodes_of_a_prior_only_where_that_is_right(worth, function, shares_nodes, monkeypatch):
    shared, original = [], enumeration.with_short_rules

    def recorded(*given):
        shared.append(bool((scorer := original(*given)).rules))
        return scorer

    monkeypatch.setattr(enumeration, "with_short_rules", recorded)
    objective = {"maximise": f"expect(40000 * success * ({worth}) - n, prior)"}
    result = optdesign.solve(means(objective, prior={"type": "normal", "mean": 0.2, "sd": 0.1}))
    effects, sizes = np.linspace(-0.7, 1.1, 2001), np.arange(2, 4000, 2)
    power = stats.norm.sf(stats.norm.isf(0.025) - effects * np.sqrt(sizes[:, None] / 4))
    values = 40000 * np.trapezoid(power * function(effects) * stats.norm.pdf(effects, 0.2, 0.1), effects) - sizes
    assert (shared, result.design.n) == ([shares_nodes], sizes[values.argmax()])
