"""Optimal boundaries against a plain search that shares no code with ours, published figures, and two_stage."""

import numpy as np
import pytest
from scipy import optimize, special
from support import example

import optdesign

DELTA = 1 / 3
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
OPTIMAL = {"futility": "optimal", "binding_futility": True}


def spec(design, objective, power=0.9, **tables):
    return {
        "endpoint": {"type": "normal", "delta": DELTA, "sd": 1},
        "test": {"alpha": 0.05},
        "design": {"family": "group_sequential", **design},
        "objectives": {"goal": objective},
        "constraints": {"min_power": power} if power else {},
    } | tables


def figures(sizes, low, high, effect):
    """The chance of success, and the expected size."""
    score, mass, before, success, size = np.zeros(1), np.ones(1), 0.0, 0.0, 0.0
    for n, bottom, top in zip(sizes, low, high, strict=True):
        mean, sd = score + effect * (n - before) / 4, np.sqrt((n - before) / 4)
        bottom, top = np.array([max(bottom, -5), max(bottom, top)]) * np.sqrt(n / 4)
        size, success = size + mass.sum() * (n - before), success + mass @ special.ndtr((mean - top) / sd)
        score, before = bottom + (top - bottom) * (NODES + 1) / 2, n
        kernel = np.exp(-0.5 * ((score[:, None] - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
        mass = (top - bottom) / 2 * WEIGHTS * (kernel @ mass)
    return success, size


def plain_search(n, looks, loss, binding=True, power=0.9):
    """The least `loss` over all the bounds at one size. It is given each effect's chance of success and size."""
    sizes = 2 * np.floor(n / 2 * np.arange(1, looks + 1) / looks + 0.5)

    def at(x, effect, obey=True):
        return figures(sizes, [*(x[: looks - 1] if obey else [-9] * (looks - 1)), x[-1]], x[looks - 1 :], effect)

    constraints = [
        {"type": "eq", "fun": lambda x: 100 * (at(x, 0, binding)[0] - 0.05)},
        {"type": "ineq", "fun": lambda x: 100 * (at(x, DELTA)[0] - power)},
    ]
    start = [*np.linspace(0, 0.8, looks - 1), *np.linspace(2.6, 1.8, looks)]
    found = optimize.minimize(
        lambda x: loss(lambda effect: at(x, effect)) / 30,
        start,
        method="SLSQP",
        bounds=[(-3, 1.9)] * (looks - 1) + [(1, 6)] * looks,
        constraints=constraints,
        options={"ftol": 1e-8},
    )
    assert found.success
    return 30 * found.fun


CASES = {
    "null": ({"minimise": "expect(n, null)"}, lambda at: at(0)[1], {}),
    "not binding": ({"minimise": "expect(n, alternative)"}, lambda at: at(DELTA)[1], {"binding": False}),
    "ratio": ({"minimise": "expect(n, 0.1) / power"}, lambda at: at(0.1)[1] / at(DELTA)[0], {"power": 0.5}),
    "no limit on power": (
        {"minimise": "expect(n - 900 * success, 0.25)"},
        lambda at: at(0.25) @ np.array([-900, 1]),
        {"power": 0},
    ),
    "not linear": (
        {"minimise": "sqrt(expect(n, null) * expect(n, 0.5))"},
        lambda at: (at(0)[1] * at(0.5)[1]) ** 0.5,
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_plain_search_never_does_better(name):
    objective, loss, options = CASES[name]
    design = {"looks": 3, "futility": "optimal", "binding_futility": options.get("binding", True)}
    result = optdesign.solve(spec(design, objective, options.get("power", 0.9)))
    value, n = result.objective.value, result.design.n
    theirs = [plain_search(size, 3, loss, **options) for size in (n, n - 6, n + 2)]
    assert theirs[0] == pytest.approx(value, rel=2e-6)
    assert min(theirs) > value - 2e-6 * abs(value)
    if name == "not linear":
        assert (result.status, result.solver.bound) == ("best_found", None)
    else:
        assert result.solver.bound < min(theirs) + 1e-6 * abs(value)
        assert result.solver.gap < (0.03 if name == "not binding" else 1e-4)


@pytest.mark.parametrize(
    ("looks", "under", "best", "optgs"),
    [
        (2, "null", 107.488, 107.505),
        (2, "alternative", 117.295, 117.313),
        (3, "null", 94.558, 94.773),
        (3, "alternative", 107.027, 107.381),
    ],
)
def test_expected_sizes_beat_optgs(looks, under, best, optgs):
    """Sizes an arm. `best` has fractional patients and equal steps, which rounding the looks may slightly better."""
    result = optdesign.solve(spec({"looks": looks, **OPTIMAL}, {"minimise": f"expect(n, {under})"}))
    assert result.status == "optimal"
    assert best - 0.25 < result.objective.value / 2 < min(optgs, best + 0.01)


@pytest.mark.parametrize("binding", [True, False])
def test_two_looks_at_any_time_agree_with_two_stage(binding):
    objective = {"minimise": "expect(n, prior)"}
    tables = {"prior": {"type": "normal", "mean": 0.2, "sd": 0.15}}
    ours = {"looks": 2, "timing": "free", "futility": "optimal", "binding_futility": binding}
    theirs = {"family": "two_stage", "efficacy_stop": True, "binding_futility": binding}
    found = [optdesign.solve(spec(design, objective, **tables)) for design in (ours, theirs)]
    assert found[0].objective.value == pytest.approx(found[1].objective.value, rel=1e-5)
    assert found[0].status == "best_found"


def test_a_free_level_is_chosen_as_two_stage_chooses_it():
    objective = {"maximise": "expect(4000 * effect * success - n, prior)"}
    tables = {"prior": {"type": "normal", "mean": 0.05, "sd": 0.2}, "test": {"alpha": "free"}}
    ours = optdesign.solve(spec({"looks": 2, "timing": "free", **OPTIMAL}, objective, None, **tables))
    two = {"family": "two_stage", "efficacy_stop": True, "binding_futility": True}
    theirs = optdesign.solve(spec(two, objective, None, **tables))
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=1e-5)
    named = optdesign.solve(spec({"looks": 2, "efficacy": "pocock_spending"}, objective, None, **tables))
    assert named.objective.value < ours.objective.value
    assert named.characteristics.alpha > 0.1


def test_a_step_in_the_cost_holds_the_size_at_its_edge():
    objective = {"minimise": "expect(n + 500 * (n > 340), null)"}
    result = optdesign.solve(spec({"looks": 3, **OPTIMAL}, objective))
    assert result.design.n == 340
    assert result.objective.value == pytest.approx(plain_search(340, 3, lambda at: at(0)[1]), rel=2e-6)


def test_the_worst_case_is_below_optgs():
    result = optdesign.solve(spec({"looks": 2, **OPTIMAL}, {"minimise": "highest(n)"}))
    assert 132.9 < result.objective.value / 2 < 133.286 + 0.02  # OptGS 1.1.1, with fractional patients


def test_convention_costs_what_its_own_search_shows():
    problem = spec({"looks": 3}, {"minimise": "expect(n, alternative)"})
    result = optdesign.solve(problem)
    stored = {each["name"]: each for each in result.to_dict()["conventions"]}
    designs = {
        name: {"family": "group_sequential", "looks": 3, "efficacy": name} for name in ("obrien_fleming", "pocock")
    }
    for name, design in (designs | {"single_stage": {"family": "fixed"}}).items():
        other = optdesign.solve(problem | {"design": design})
        assert stored[name]["value"] == pytest.approx(other.objective.value)
        assert stored[name]["cost"] == pytest.approx(other.objective.value - result.objective.value)
        assert stored[name]["cost"] > 0
        assert not other.conventions


def test_too_small_a_limit_says_what_would_do():
    problem = spec({"looks": 2, **OPTIMAL}, {"minimise": "expect(n, null)"})
    result = optdesign.solve(problem | {"constraints": {"min_power": 0.9, "max_n": 200}})
    assert result.status == "infeasible"
    assert {each.constraint: each.relax_to for each in result.diagnosis}["max_n"] == 310  # the single stage's size


def test_a_comparison_plots_each_objectives_bounds():
    objectives = {name: {"minimise": f"expect(n, {name})"} for name in ("null", "alternative")}
    problem = spec({"looks": 2, **OPTIMAL}, {}) | {"objectives": {f"n_{key}": each for key, each in objectives.items()}}
    comparison = optdesign.compare(problem)
    drawn = [axes.lines[0].get_ydata().tolist() for axes in comparison.plot("boundaries").axes]
    assert drawn == [[look.efficacy_bound for look in each.design.analyses] for each in comparison.results]
    assert drawn[0][0] > drawn[1][0] + 0.3


def test_the_smallest_trial_gives_each_look_a_patient_in_each_arm():
    result = optdesign.solve(spec({"looks": 4, **OPTIMAL}, {"minimise": "expect(n, null)"}, power=None))
    assert [each.n for each in result.design.analyses] == [2, 4, 6, 8]


def test_a_searched_efficacy_bound_leaves_listed_futility_bounds_as_they_are():
    result = optdesign.solve(spec({"looks": 3, "futility": [0, 2.8]}, {"minimise": "expect(n, alternative)"}))
    assert [each.futility_bound for each in result.design.analyses] == [0, 2.8, None]


def test_no_patient_is_planned_who_would_enter_after_the_last_event():
    result = optdesign.solve(example("six-boundaries"), objective="expected_sample_size")
    assert result.design.analyses[-1].n == pytest.approx(result.design.n, abs=2)


def test_a_payoff_that_asks_whether_the_null_is_false_is_still_proved():
    prior = {"type": "normal", "mean": 0.2, "sd": 0.2}
    named, written = (
        optdesign.solve(
            spec({"looks": 3, **OPTIMAL}, {"maximise": f"expect(3000 * success * {works} - n, prior)"}, prior=prior)
        )
        for works in ("null_false", "(effect > 0)")
    )
    assert (named.status, written.status, named.design.n_max) == ("optimal", "optimal", written.design.n_max)
    assert named.objective.value == pytest.approx(written.objective.value, rel=1e-9)
