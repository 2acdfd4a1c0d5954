"""An objective from Python, written as data and read back."""

import json
import subprocess
import sys

import numpy as np
import pytest
import sympy
from support import one_arm

import optdesign
from optdesign import Objective, Parameter, SpecError, characteristic, expect, named, outcome, timed, where
from optdesign.formula.functions import Where, as_number, build
from optdesign.formula.program import OPERATIONS, compile_formula
from optdesign.formula.symbols import Named
from optdesign.spec.formulas.definitions import as_json, stored_objectives
from optdesign.spec.registry import Registry

x, y = sympy.symbols("x y")
SPEC = one_arm(0.2, 0.4, 0.05, "fixed", prior={"type": "beta", "a": 2, "b": 5}, constraints={"max_n": 60})


def read_back(objective):
    (again,) = stored_objectives(json.loads(json.dumps({"definitions": as_json([objective])}, allow_nan=False)))
    return again


def values(formula):
    def bare(node):
        node = as_number(node.formula if isinstance(node, Named) else node)
        return build(node.func, *map(bare, node.args)) if node.args else node

    rng = np.random.default_rng(1)
    return compile_formula(bare(formula))({"x": rng.uniform(-1, 2, 50), "y": rng.uniform(0.1, 1, 50)})


@pytest.mark.parametrize("kind", OPERATIONS, ids=lambda kind: kind.__name__)
def test_every_operation_reads_back(kind):
    counts = {Where: 3, sympy.polygamma: 2, sympy.Pow: 2, sympy.Add: 3, sympy.Mul: 3, sympy.Max: 3, sympy.Min: 3}
    count = counts.get(kind) or max(kind.nargs) - (kind is sympy.log)
    args = [sympy.Integer(1) if kind is sympy.polygamma else x - y / 3, y, -x][:count]
    formula = build(kind, *args)
    again = read_back(Objective("one", maximise=formula)).formula
    assert again.func is kind
    assert np.isfinite(values(formula)).any()
    np.testing.assert_array_equal(values(again), values(formula))


@pytest.mark.parametrize(
    "formula",
    [
        -2 * x / 3 - y / 7 + 1e-5 / x - 1e300 * y * 1e-300,
        (-x) ** 2 - x**-2 + (-2.0) ** sympy.floor(x) + y ** sympy.Rational(-1, 3) + 1 / sympy.sqrt(y),
        sympy.pi * x + sympy.E + 10**30 * y / 7**30,
        3 * sympy.Piecewise((x, x > 1), (y, (x > 0) & (y < 0.5) | (x < -0.5))),
        where(x > 0, sympy.oo, -sympy.oo),
        named("inner", x + 0.1) * named("inner", y + 0.2),
        sympy.Add(*(sympy.exp(x / k) * 0.1234567891 for k in range(1, 600))),
        "2/3 * x - (y - x) - -y + (x * y) * (2/3) + 2^-x^2 + (x > y) * (0 < y <= 0.5)",
    ],
    ids=range(8),
)
def test_the_value_is_the_same_to_the_last_digit(formula):
    objective = Objective("one", maximise=formula)
    np.testing.assert_array_equal(values(read_back(objective).formula), values(objective.formula))


@pytest.mark.parametrize("objective", Registry().objectives.values(), ids=lambda each: each.name)
def test_each_built_in_reads_back_with_all_that_it_declares(objective):
    again = read_back(objective)
    assert as_json([again]) == as_json([objective])
    assert [each.name for each in again.parameters] == [each.name for each in objective.parameters]
    assert str(again) == str(objective)


def full_objective():
    worth = Parameter("worth", "Worth of a discovery", default=300, range=(0, None), label="Worth", unit="patients")
    look = Parameter("look", "A cost that has an outcome's name", default=worth / 100)
    burden = Objective("burden", minimise=expect(outcome.n, "prior"), conditions={"sites": outcome.n <= 50})
    gain = named("gain", worth * outcome.success * sympy.tanh(5 * outcome.posterior_mean) - look * outcome.look)
    return Objective(
        "mine",
        "A test of everything",
        maximise=expect(gain - where(timed, outcome.years, 1), "prior") - burden,
        parts={"worst": optdesign.lowest(outcome.success, 0.1, 0.3)},
        conditions={"enough": outcome.n >= 10},
        tie_break=-characteristic.alpha,
        baseline=-worth / 7,
    )


def test_a_fresh_process_opens_it_with_no_plugin(tmp_path):
    cap = Parameter("cap", default=45)
    result = optdesign.solve(SPEC, objective=full_objective(), constraints=[characteristic.n_max <= cap])
    (tmp_path / "saved.json").write_text(json.dumps(stored := result.to_dict()))
    code = (
        "import json, optdesign; print(json.dumps(optdesign.evaluate('saved.json').to_dict()));"
        "print(optdesign.report('saved.json', runs=100).paragraph)"
    )
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    again, paragraph = ran.stdout.split("\n", 1)
    for key in ("objective", "design", "spec", "definitions"):
        assert json.loads(again)[key] == stored[key]
    assert json.loads(again)["stored"]["holds"]
    assert str(result.design.n_max) in paragraph


def test_its_parameters_and_conditions_still_act():
    stored = optdesign.solve(SPEC, objective=full_objective()).to_dict()
    settings = {"parameters.worth": 1e5}
    direct = optdesign.solve(SPEC, objective=full_objective(), settings=settings)
    again = optdesign.solve(stored, settings=settings)
    assert again.objective.value == direct.objective.value
    assert 10 <= again.design.n_max <= 50 < optdesign.solve(SPEC, objective=optdesign.maximise("power")).design.n_max
    with pytest.raises(SpecError, match="worth = -1 must be at least 0"):
        optdesign.evaluate(stored, settings={"parameters.worth": -1})


def test_another_objective_of_the_same_name_is_no_sign_of_damage():
    stored = optdesign.solve(SPEC, objective=optdesign.maximise(characteristic.power)).to_dict()
    other = optdesign.evaluate(stored, objective=optdesign.maximise(2 * characteristic.power))
    assert other.objective.value == pytest.approx(2 * stored["objective"]["value"])
    assert other.status == "evaluated"
    assert "stored_figures_differ" not in [each.code for each in other.warnings]


def test_a_plugin_is_not_needed_and_wins_if_it_is_there(tmp_path):
    def plugin(name, worth):
        (path := tmp_path / f"{name}.py").write_text(
            "from optdesign import hookimpl, maximise\n@hookimpl\n"
            f"def optdesign_objectives(): return [maximise('{worth} * power - n_max', 'mine')]"
        )
        return [path]

    stored = optdesign.solve(optdesign.load({**SPEC, "objectives": {"mine": {}}}, plugins=plugin("old", 100))).to_dict()
    assert optdesign.evaluate(stored).stored.holds
    assert not optdesign.evaluate(stored, plugins=plugin("new", 200)).stored.holds


def test_a_built_in_is_not_carried():
    assert "definitions" not in optdesign.solve({**SPEC, "objectives": {"expected_sample_size": {}}}).to_dict()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formula": "open('x')"}, "damaged definition"),
        ({"sense": "up"}, "definitions.0.sense"),
        ({"names": [["a", {"kind": "outcome", "name": "nothing"}]]}, "unknown outcome nothing"),
    ],
)
def test_a_damaged_definition_is_named(change, message):
    stored = optdesign.solve(SPEC, objective=optdesign.maximise(characteristic.power)).to_dict()
    stored["definitions"][0] |= change
    with pytest.raises(SpecError, match=message):
        optdesign.evaluate(stored)
