"""The searches of count rules with dropout and a margin, against lists of every design."""

from fractions import Fraction

import numpy as np
import pytest
from adaptive_oracle import every_design
from binomial_oracle import Everything
from support import one_arm

import optdesign
from optdesign.model.outcomes import SETTLED
from optdesign.progress import Clock
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.catalogue import optdesign_solvers
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY
from optdesign.solvers.task import Task

# Keys of [test], and how far they put the rate at the null from p0.
MARGINS = {
    "no margin": ({}, 0.0),
    "non-inferiority": ({"margin": 0.15}, -0.15),
    "superiority": ({"margin": 0.05, "hypothesis": "superiority"}, 0.05),
}
NULL, ALTERNATIVE = [1, 0], [0, 1]


def spec(family, null_rate, p1, alpha, margin, dropout, formula, constraints, design):
    keys, shift = MARGINS[margin]
    tables = {"objectives": {"loss": {"minimise": formula}}, "constraints": constraints, "design": design}
    found = one_arm(round(null_rate - shift, 2), p1, alpha, family, enrolment={"dropout": float(dropout)}, **tables)
    found["endpoint"]["better"] = "higher"
    found["test"] |= keys
    return found


def assert_best(result, losses, name):
    assert len(losses), name
    assert (result.status, result.violations) == ("optimal", ()), name
    assert result.objective.value == pytest.approx(losses.min(), rel=1e-9), name


@pytest.mark.parametrize("solver", ["enumeration", "pyomo"])
@pytest.mark.parametrize(("family", "efficacy_stop"), [("fixed", False), ("simon", False), ("simon", True)])
@pytest.mark.parametrize(
    ("margin", "dropout"),
    [("no margin", Fraction(1, 10)), ("non-inferiority", Fraction(3, 10)), ("superiority", Fraction(11, 20))],
)
@pytest.mark.one_in(3)
def test_one_and_two_stages(solver, family, efficacy_stop, margin, dropout):
    cap = int(11 / (1 - dropout))
    designs = Everything(family, cap, efficacy_stop, [0.2, 0.6], dropout)
    power = designs.expect(lambda n, success, *_: success, ALTERNATIVE)
    alpha = designs.expect(lambda n, success, *_: success, NULL)
    size = designs.expect(lambda n, *_: n, NULL)
    analysed = designs.expect(lambda n, *_: n * (1 - dropout).numerator // dropout.denominator, NULL)
    early = designs.expect(lambda n, success, early, _: early, NULL)
    objectives = {
        "expected_n_null": size,
        "n_max": designs.n,
        "expected_n_null + 40*alpha - 20*power": size + 40 * alpha - 20 * power,
        # This one gains from enrolling a patient who will not be analysed.
        "expect(3*n_analysed - n + look, null)": 3 * analysed - size + (2 - early if family == "simon" else 1),
    }
    feasible, design = (alpha <= 0.1) & (power >= 0.8), {"efficacy_stop": True} if efficacy_stop else {}
    for formula, losses in objectives.items():
        problem = spec(family, 0.2, 0.6, 0.1, margin, dropout, formula, {"min_power": 0.8, "max_n": cap}, design)
        assert_best(optdesign.solve(problem, solver=solver), losses[feasible], formula)


@pytest.mark.parametrize(
    ("margin", "dropout", "cap", "design"),
    [
        ("no margin", Fraction(1, 10), 8, {}),
        ("non-inferiority", Fraction(3, 10), 10, {"overrun": 2}),
        ("superiority", Fraction(2, 5), 10, {"false_stop_probability": 0.1}),
        ("non-inferiority", Fraction(1, 4), 9, {"min_conditional_power": 0.6}),
    ],
)
def test_adaptive(margin, dropout, cap, design):
    d = every_design(0.2, 0.7, cap, design.get("overrun", 0), dropout)
    feasible = (d.alpha <= 0.1) & (d.power >= 0.72) & (d.false_stop <= design.get("false_stop_probability", np.inf))
    feasible &= d.least_conditional_power >= design.get("min_conditional_power", 0)
    objectives = {
        "expected_n_null": d.en0,
        "n_max": d.n_max,
        "(expected_n_null - 20*power) / (1 + expected_n_alternative)": (d.en0 - 20 * d.power) / (1 + d.en1),
        "expect(3*n_analysed - n + look, null)": 3 * d.analysed0 - d.en0 + 2 - d.stop0,
    }
    for formula, losses in objectives.items():
        problem = spec("adaptive", 0.2, 0.7, 0.1, margin, dropout, formula, {"min_power": 0.72, "max_n": cap}, design)
        assert_best(optdesign.solve(problem), losses[feasible], formula)


def test_simons_minimax_design_with_a_tenth_not_evaluable():
    # Simon (1989), Table 1: 4/18 and 10/33. It takes 20 and 37 enrolled to leave 18 and 33.
    tables = {"objectives": {"max_sample_size": {}}, "constraints": {"min_power": 0.8}, "enrolment": {"dropout": 0.1}}
    result = optdesign.solve(one_arm(0.2, 0.4, 0.05, **tables))
    design = result.design
    assert (result.status, design.r1, design.n1, design.r, design.n) == ("optimal", 4, 20, 10, 37)


@pytest.mark.parametrize("family", ["fixed", "simon", "adaptive"])
def test_a_cap_that_leaves_nobody_to_analyse_is_infeasible(family):
    problem = spec(family, 0.2, 0.7, 0.1, "no margin", 0.9, "expected_n_null", {"max_n": 9}, {})
    assert optdesign.solve(problem).status == "infeasible"


def test_a_second_stage_that_analyses_nobody_is_refused():
    pins = {"r1": 1, "n1": 10, "r": 3, "n": 11}  # both leave 9
    with pytest.raises(optdesign.SpecError, match="n leaves the second stage nobody"):
        optdesign.evaluate(spec("simon", 0.2, 0.7, 0.1, "no margin", 0.1, "n_max", {}, pins))


@pytest.mark.parametrize("family", ["fixed", "simon", "adaptive"])
def test_an_outcome_that_the_exit_does_not_settle_is_declined(family, monkeypatch):
    problem = optdesign.load(spec(family, 0.2, 0.7, 0.1, "no margin", 0.1, "expect(look, null)", {"max_n": 9}, {}))
    search = Search(Task.of(problem, problem.goal(None)), problem.families[0], Incumbent(), Clock())
    solvers = [
        each for each in optdesign_solvers() if getattr(each, "module", "").startswith(("one_arm", "adaptive_b"))
    ]
    assert None in [each.declines(search) for each in solvers]
    monkeypatch.setattr("optdesign.scoring.grid.SETTLED", SETTLED - {"look"})
    reasons = {each.declines(search) for each in solvers} - {OTHER_FAMILY}
    assert [reason.endswith("do not settle look") for reason in reasons] == [True]
