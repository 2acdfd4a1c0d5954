"""Every kind of answer pickles and copies."""

import copy
import pickle
import shutil
import subprocess
import sys

import pytest
from support import ROOT, SPECS, example

import optdesign
from optdesign import Objective, expect, outcome

OWN = Objective("own", maximise=expect(300 * outcome.success - outcome.n, "alternative"), baseline=20)
SEQUENTIAL = {"design.family": "group_sequential", "design.looks": 2, "objectives.expected_sample_size": {}}
SEARCHED = {
    "parameters.t": {"min": 0, "max": 4},
    "objectives.own": {"maximise": "500 - n_max - (t - 1)^2", "baseline": "300 + t"},
}
ANSWERS = {
    "solve": lambda: optdesign.solve(example("voi")),
    "own objective": lambda: optdesign.solve(example("simon", {"constraints.max_n": 50}), objective=OWN),
    "families": lambda: optdesign.solve(example("simon", {"design.family": ["simon", "fixed"]})),
    "adaptive": lambda: optdesign.solve(example("simon", {"design.family": "adaptive", "endpoint.p1": 0.7})),
    "two stages": lambda: optdesign.solve(example("staged-means", {"design.family": "two_stage"})),
    "group sequential": lambda: optdesign.solve(example("two-means", SEQUENTIAL)),
    "searched parameter": lambda: optdesign.solve(example("two-means", SEARCHED), objective="own"),
    "infeasible": lambda: optdesign.solve(example("simon", {"constraints.max_n": 10})),
    "saved": lambda: optdesign.evaluate(optdesign.solve(example("simon")).to_dict()),
    "compare": lambda: optdesign.compare(example("liu")),
    "pareto": lambda: optdesign.pareto(example("simon")),
    "portfolio": lambda: optdesign.portfolio([SPECS / "portfolio-asthma.toml"], budget=1e9),
    "sweep": lambda: optdesign.sweep(example("two-means"), {"test.alpha": [0.01, 0.05]}, workers=1),
    "sensitivity": lambda: optdesign.sensitivity(example("two-means"), workers=1),
    "detectable": lambda: optdesign.detectable(example("two-means"), n=100),
    "simulate": lambda: optdesign.simulate(example("simon"), runs=200),
    "interval": lambda: optdesign.interval(3, 10),
    "historical": lambda: optdesign.historical(SPECS / "five-fu.csv"),
    "report": lambda: optdesign.report(example("precision"), runs=100),
    "check_plugin": lambda: optdesign.check_plugin("max_sample_size"),
}


@pytest.mark.parametrize("kind", ANSWERS)
@pytest.mark.one_in(3)
def test_a_copy_says_the_same(kind):
    answer = ANSWERS[kind]()
    copies = [pickle.loads(pickle.dumps(answer)), copy.deepcopy(answer), copy.copy(answer)]
    for each in [*copies, pickle.loads(pickle.dumps(copies[0]))]:
        assert type(each) is type(answer) and each is not answer
        assert (each.to_dict(), str(each)) == (answer.to_dict(), str(answer))


def test_a_copy_can_be_worked_with_and_stays_read_only():
    result = ANSWERS["own objective"]()
    other = pickle.loads(pickle.dumps(result))
    assert optdesign.solve(other.problem, objective="own").design == result.design
    moved = [optdesign.evaluate(each, settings={"endpoint.p1": 0.5}).objective.value for each in (result, other)]
    assert moved[0] == moved[1] != result.objective.value
    with pytest.raises(TypeError):
        other.objectives["own"] = 0


def test_a_plugins_result_opens_in_another_process_and_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "released" / "borrowing.py", tmp_path)
    problem = optdesign.load(SPECS / "liu.toml", plugins=["borrowing.py"], settings={"objectives.npv_less_burden": {}})
    result = optdesign.solve(problem, objective="npv_less_burden")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    ran = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(result), capture_output=True, cwd=ROOT)
    assert ran.stdout.decode().split() == str(result).split(), ran.stderr.decode()
