"""`infeasible` is said only of what is proved, and a diagnosis offers only values that would do."""

import pytest
from support import codes, one_arm

import optdesign
from optdesign.solvers.group_sequential import solver as sequential_solver
from optdesign.studies import diagnosis

MEANS = {"type": "normal", "delta": 0.5, "sd": 1}
RATES = {"type": "binary", "p0": 0.2, "p1": 0.45}
RARE = {"type": "survival", "hazard_ratio": 0.7, "hazard_control": 0.01}
SEARCHED = {"family": "group_sequential", "looks": 2}


def trial(endpoint, design, **constraints):
    spec = {"endpoint": endpoint, "test": {"alpha": 0.025}, "design": design}
    dates = {"enrolment": {"duration": 2, "follow_up": 5}} if endpoint is RARE else {}
    return spec | dates | {"constraints": {"min_power": 0.8, **constraints}}


@pytest.mark.parametrize(
    "spec",
    [
        trial(MEANS, {"family": "two_stage"}, max_n=124),
        trial(MEANS, {"allocation": "free"}, max_n=124),
        trial(RATES, {"family": "two_stage"}, max_n=60),
        trial(RARE, {"allocation": "free"}, max_n=4000),
    ],
)
@pytest.mark.one_in(2)
def test_a_cap_that_no_test_can_meet_is_infeasible_and_each_remedy_works(spec):
    result = optdesign.solve(spec)
    assert result.status == "infeasible"
    assert {"min_power", "max_n"} <= {each.constraint for each in result.diagnosis}
    for each in result.diagnosis:
        table, room = "enrolment" if each.constraint == "follow_up" else "constraints", 1 + 1e-3
        limit = {"min_power": each.relax_to / room, "max_n": each.relax_to}.get(each.constraint, each.relax_to * room)
        assert optdesign.solve(spec, settings={f"{table}.{each.constraint}": limit}).design is not None, each


@pytest.mark.parametrize("endpoint", [MEANS, RATES, RARE])
@pytest.mark.parametrize("allocation", [1, 1.5, "free"])
def test_no_bound_rules_out_a_size_that_has_a_design(endpoint, allocation, monkeypatch):
    least = optdesign.solve(trial(endpoint, {"allocation": allocation})).design.n
    monkeypatch.setattr(sequential_solver, "run", lambda search: None)
    result = optdesign.solve(trial(endpoint, SEARCHED | {"allocation": allocation}, max_n=least))
    assert result.status == "not_found"


def test_limits_that_contradict_each_other_need_no_cap():
    assert optdesign.solve(trial(MEANS, {}, max_power=0.7)).status == "infeasible"


def test_a_search_that_proves_nothing_says_so_in_every_command(cli, tmp_path, monkeypatch):
    """One test of 5,200 has the power, and Pocock's bounds need more. Their search is a local one."""
    path = tmp_path / "trial.toml"
    path.write_text(
        'endpoint = { type = "survival", hazard_ratio = 0.7, hazard_control = 0.01 }\ntest.alpha = 0.025\n'
        'design = { family = "group_sequential", looks = 2, efficacy = "pocock" }\n'
        "enrolment = { duration = 2, follow_up = 5 }\nconstraints = { min_power = 0.8, max_n = 5200 }\n"
    )
    ran = cli("solve", path, "--json")
    assert (ran.status, ran.json["status"], ran.json["design"]) == (3, "not_found", None)
    assert [each["code"] for each in ran.json["warnings"]] == ["not_found"]
    assert "It needs" not in ran.json["warnings"][0]["message"]
    limits = {each["constraint"]: each["relax_to"] for each in ran.json["diagnosis"]}
    assert limits["follow_up"] > 5 and limits["max_n"] > 5200 and limits["min_power"] < 0.8
    monkeypatch.setattr(diagnosis, "remedies", lambda *_: [])  # for speed
    for words in (["solve"], ["compare"], ["sweep", "--vary", "test.alpha=0.025", "--workers", "1"]):
        ran = cli(*words, path)
        text = " ".join(ran.out.split())
        assert ran.status == 3 and "does not rule one out" in text, words
        assert "infeasible" not in text


def test_a_design_that_turns_up_in_the_diagnosis_is_the_answer(monkeypatch):
    run = sequential_solver.run
    monkeypatch.setattr(sequential_solver, "run", lambda search: run(search) if search.task.may_truncate else None)
    result = optdesign.solve(trial(MEANS, SEARCHED, max_n=200))
    assert (result.status, result.violations, result.diagnosis) == ("best_found", (), ())
    assert "not_optimised" in codes(result)


def test_a_free_level_with_a_cap_on_power():
    """The size scan goes to 1e12 patients, where the search for a threshold is long."""
    limits = {"max_n": 60, "min_assurance": 0.31, "min_power": 0.79, "max_power": 0.85}
    aim = {"value": {"maximise": "log(0.01 + assurance) - 0.37*log(expect(n, prior))"}}
    tables = {"prior": {"type": "beta", "a": 1, "b": 8}, "constraints": limits, "objectives": aim}
    result = optdesign.solve(one_arm(0.5, 0.85, "free", "fixed", **tables))
    assert result.status == "infeasible"
    assert all(0 <= each.relax_to <= 1 for each in result.diagnosis)
