"""`--solver pyomo` against enumeration, on the families that both can search."""

import pytest
from support import SPECS, example, one_arm

import optdesign

MONEY = {"cost": "1 + 0.05*n + 0.001*n^2", "revenue": "60 * exp(-0.004*n)"}
BETA = {"type": "beta", "a": 3, "b": 5}


def assert_same(problem, objective=None):
    listed, modelled = (optdesign.solve(problem, objective=objective, solver=name) for name in ("enumeration", "pyomo"))
    assert (modelled.solver.name, modelled.status, modelled.design) == ("pyomo", listed.status, listed.design)


@pytest.mark.parametrize(
    "design",
    [
        {"family": "simon"},
        {"family": "simon", "efficacy_stop": True},
        {"family": "simon", "n1": {"min": 9}, "r1": {"max": 1}},
        {"family": "simon", "e1": 4, "r": {"min": 6}},
        {"family": "fixed"},
        {"family": "fixed", "r": {"min": 7}},
    ],
    ids=str,
)
@pytest.mark.parametrize("objective", ["expected_sample_size", "max_sample_size", "npv", "pearson_index"])
@pytest.mark.one_in(3)
def test_the_same_design_for_a_response_rate(design, objective):
    tables = {"parameters": MONEY, "prior": BETA} if objective in ("npv", "pearson_index") else {}
    constraints = {"min_power": 0.8, "max_n": 22}
    assert_same(one_arm(0.2, 0.5, 0.05, design=design, objectives={objective: {}}, constraints=constraints, **tables))


@pytest.mark.parametrize("name", ["two-means", "survival", "liu"])
def test_the_same_design_for_two_arms(name):
    problem = example(name)
    for label in problem.labels:
        assert_same(problem, label)


@pytest.mark.parametrize("family", ["simon", "fixed"])
def test_both_prove_that_no_design_is_feasible(family):
    result = optdesign.solve(
        one_arm(0.2, 0.4, 0.05, family, constraints={"min_power": 0.8, "max_n": 15}), solver="pyomo"
    )
    assert result.status == "infeasible"
    assert result.warnings[-1].message.startswith("No design meets")


@pytest.mark.parametrize(
    ("words", "reason", "other"),
    [
        (["--solver", "pyomo", "--set", "endpoint.p1=0.25"], "a model for each pair of sizes", "enumeration"),
        (
            ["--solver", "pyomo", "--set", "endpoint.p1=0.22", "--set", "design.family=fixed"],
            "a variable",
            "enumeration",
        ),
        (["--solver", "enumeration", "--set", "design.family=adaptive"], "no method for this family", "pyomo"),
    ],
)
def test_a_forced_solver_says_why_it_cannot(cli, words, reason, other):
    ran = cli("solve", SPECS / "simon.toml", *words)
    message = " ".join(ran.err.split())
    assert ran.status == 2
    assert reason in message
    assert f"Use {other}" in message
