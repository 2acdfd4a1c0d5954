"""Parameters that are chosen along with the design."""

import json

import numpy as np
import pytest
from scipy import stats
from support import one_arm

import optdesign
from optdesign import SpecError

MEANS = {"endpoint": {"type": "normal", "delta": 0.5, "sd": 1}, "test": {"alpha": 0.025}}
# The mean of the square about t is least at the mean, and is then the variance.
SPREAD = MEANS | {
    "parameters": {"t": {"min": -1, "max": 2}, "weight": 2000},
    "objectives": {"spread": {"minimise": "n_max + weight*expect((success - t)^2, alternative)"}},
    "constraints": {"min_n": 60},
}


def power(n):
    return stats.norm.cdf(0.5 * np.sqrt(n / 4) - stats.norm.isf(0.025))


@pytest.fixture(scope="module")
def best():
    return optdesign.solve(SPREAD)


def test_the_joint_optimum(best):
    n = np.arange(60, 600, 2)
    values = n + 2000 * power(n) * (1 - power(n))
    assert (best.status, best.solver.bound, best.design.n) == ("best_found", None, n[values.argmin()])
    assert best.objective.value == pytest.approx(values.min(), rel=1e-9)
    assert best.chosen == {"t": pytest.approx(power(best.design.n), abs=1e-6)}
    assert "t = 0.9" in str(best)


def test_a_parameter_that_only_constraints_use():
    rules = ["expect(estimate > t, null) <= 0.05", "expect(estimate > t, alternative) >= 0.9"]
    result = optdesign.solve(MEANS | {"parameters": {"t": {"min": -1, "max": 1}}, "constraints": {"rules": rules}})
    assert result.design.n == 2 * np.ceil(2 * ((stats.norm.isf(0.05) + stats.norm.isf(0.1)) / 0.5) ** 2)
    assert not result.violations


def test_a_simon_design_matches_the_formula_with_the_parameter_worked_out():
    def solved(formula, **tables):
        spec = one_arm(0.1, 0.4, 0.1, objectives={"own": {"minimise": formula}}, constraints={"max_n": 18}, **tables)
        return optdesign.solve(spec)

    known = solved("expected_n_null + 100*sqrt(1 - power)")
    found = solved("expected_n_null + 50*(t + (1 - power)/t)", parameters={"t": {"min": 0.01, "max": 1}})
    assert found.design == known.design
    assert found.objective.value == pytest.approx(known.objective.value)


def test_a_result_keeps_its_values_when_saved_simulated_or_given_other_assumptions(best, tmp_path):
    (file := tmp_path / "saved.json").write_text(json.dumps(best.to_dict()))
    assert optdesign.evaluate(file).stored.holds
    assert optdesign.evaluate(file, settings={"endpoint.delta": 0.4}).chosen == best.chosen
    assert optdesign.evaluate(file, settings={"parameters.t": 0}).chosen == {}
    simulation = optdesign.simulate(file, runs=20_000)
    assert simulation.chosen == best.chosen
    assert all(each.agrees for each in simulation.simulated.values())


def test_each_objective_gets_the_best_values_of_its_own_for_a_given_design():
    size = {"minimise": "expect((n - t)^2, null) + n_max", "t": {"min": 0, "max": 50}}
    objectives = {"size": size, **SPREAD["objectives"]}
    result = optdesign.evaluate(SPREAD | {"design": {"n": 80}, "objectives": objectives})
    assert result.chosen == pytest.approx({"size.t": 50, "t": power(80)}, abs=1e-6)
    assert any("range, 50. " in each.message and "max of size.t" in each.message for each in result.warnings)


def test_a_sweep_has_a_column_for_it():
    (row,) = optdesign.sweep(SPREAD, vary={"parameters.weight": [1000]}, workers=1).to_rows()
    assert row["chosen.t"] == pytest.approx(power(row["n"]), abs=1e-6)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"min": 0}, "needs max"),
        ({"min": 1, "max": 1}, "min to be below max"),
        ({"min": 0, "max": "n"}, "not a number"),
        ({"min": 0, "max": 1, "step": 1}, "no key step"),
    ],
)
def test_faults(table, words):
    with pytest.raises(SpecError, match=words):
        optdesign.load(SPREAD | {"parameters": {"t": table, "weight": 1}})


def test_a_compromise_has_the_best_value_for_its_own_size():
    objectives = SPREAD["objectives"] | {"max_sample_size": {}}
    compromise = optdesign.compare(SPREAD | {"objectives": objectives}).compromise
    assert compromise.chosen["t"] == pytest.approx(power(compromise.design.n), abs=1e-4)


def test_the_protocol_states_the_value(best):
    text = optdesign.report(best, runs=1000).paragraph
    assert f"({best.chosen['t']:.6f}) was chosen with the design" in text


@pytest.mark.parametrize(("delta", "allocation", "n"), [(0.3, 1, 350), (0.5, 2, 144)])
@pytest.mark.one_in(2)
def test_a_threshold_between_two_error_rates_gives_the_classic_size(delta, allocation, n):
    rules = ["expect(estimate > c, null) <= 0.025", "expect(estimate > c, alternative) >= 0.8"]
    spec = {
        "endpoint": {"type": "normal", "delta": delta, "sd": 1},
        "design": {"allocation": allocation},
        "parameters": {"c": {"min": 0, "max": 1}},
        "constraints": {"rules": rules},
    }
    assert optdesign.solve(spec).design.n == n  # (z(0.975) + z(0.8))^2 (1 + r)^2 / (r delta^2), in whole arms
