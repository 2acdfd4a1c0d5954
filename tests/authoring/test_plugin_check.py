"""`plugin check` and `plugin new`."""

import pytest
import sympy
from support import SPECS

import optdesign
from optdesign import Objective, Parameter, SpecError, check_plugin, expect, outcome, where
from optdesign.spec.registry import Registry
from optdesign_plugins.voi import voi

n, success, effect = outcome.n, outcome.success, outcome.effect
worth = Parameter("worth", "Worth of a success", positive=True)
limit = Parameter("limit", "Most patients", positive=True)
MEANS = {
    "endpoint": {"type": "normal", "delta": 0.5, "sd": 1},
    "test": {"alpha": 0.025},
    "prior": {"type": "normal", "mean": 0.3, "sd": 0.2},
    "constraints": {"max_n": 200},
}
FAULTS = {
    "undeclared": (expect(sympy.Symbol("bonus") * success, "prior"), "bonus is not declared"),
    "outside": (expect(success, "prior") - n, "uses n outside expect"),
    "nested": (expect(optdesign.characteristic.power * n, "prior"), "inside expect"),
    "function": (expect(sympy.zeta(n), "prior"), "function zeta"),
    "log": (expect(sympy.log(100 - n), "prior"), "not finite at n = 100 and"),
    "pole": (expect(success / (n - 151), "prior"), "not finite at n = 151,"),
    "harm": (expect(sympy.sqrt(effect) * success, "prior"), "not finite at n = 2 and"),
    "swings": (expect(sympy.sin(3000 * effect), "prior"), "disagrees with 40,000 simulated trials"),
}


@pytest.mark.parametrize("spec", [None, MEANS], ids=["made up", "spec"])
@pytest.mark.parametrize("kind", FAULTS)
def test_each_kind_of_fault_fails_with_its_cause(kind, spec):
    formula, message = FAULTS[kind]
    with pytest.raises(SpecError, match=message):
        check_plugin(Objective("broken", maximise=formula), spec=spec)


def test_a_part_is_checked_too():
    with pytest.raises(SpecError, match="its part each is not finite"):
        check_plugin(Objective("broken", minimise="n_max", parts={"each": "log(10 - n_max)"}))


@pytest.mark.parametrize("name", [name for name, by in Registry().providers.items() if by.name == "optdesign-trials"])
@pytest.mark.one_in(3)
def test_every_built_in_passes(name):
    (found,) = check_plugin(name).objectives
    assert not found.warnings and "Simulation" in dict(found.passed)
    assert found.runs_on["simon"] == {"one-arm binary": True} and found.runs_on["adaptive"]["two-arm binary"]
    assert found.runs_on["fixed"]["normal"] == (name != "global_ethics")
    assert found.runs_on["gehan"]["one-arm binary"] == name.endswith(("sample_size", "duration", "enbs"))


def test_a_condition_excuses_the_sizes_that_it_rules_out():
    guarded = Objective("guarded", maximise=expect(sympy.log(21 - n) * success, "prior"), conditions=[n <= 20])
    assert "from 2 to 20," in dict(check_plugin(guarded).objectives[0].passed)["Values"]
    with pytest.raises(SpecError, match="no made-up inputs meet its conditions"):
        check_plugin(Objective("never", minimise="n_max", conditions=[limit < -1]))


def test_an_event_too_rare_to_simulate_is_no_disagreement():
    assert not check_plugin(Objective("rare", minimise=expect(success, -1.2))).faults


def test_a_ratio_does_not_run_where_it_divides_by_zero():
    (found,) = check_plugin(Objective("odds", maximise=expect(success / outcome.n_control, "prior"))).objectives
    assert found.runs_on["fixed"]["normal"] and not found.runs_on["fixed"]["one-arm binary"]
    assert not found.runs_on["no_trial"]["normal"]


def test_it_warns_of_a_range_that_allows_a_division_by_zero():
    rate = Parameter("rate", "Patients per year", range=(0, None))
    (warning,) = check_plugin(Objective("years", minimise=expect(n / rate, "null"))).objectives[0].warnings
    assert "rate = 0" in warning and "positive=True" in warning


def test_it_warns_when_a_borrowed_formula_leaves_its_condition_behind():
    (warning,) = check_plugin(Objective("half", maximise=voi.formula / 2)).objectives[0].warnings
    assert "conditions=voi.conditions" in warning
    assert not check_plugin(Objective("half", maximise=voi / 2)).objectives[0].warnings


def test_a_normal_approximation_is_not_blamed_on_the_plugin():
    assert "Stand-ins" in dict(check_plugin("global_ethics", spec=SPECS / "ethics.toml").objectives[0].passed)


def test_a_jump_in_the_effect_passes():
    assert not check_plugin(Objective("step", maximise=expect(worth * where(effect > 0.31) * success, "prior"))).faults


def test_the_command_exits_2_on_a_fault_and_still_prints_json(cli, tmp_path):
    (file := tmp_path / "bad.py").write_text(
        "from optdesign import *\n@hookimpl\ndef optdesign_objectives():\n"
        "    return [Objective('bad', minimise=outcome.n), Objective('good', minimise=characteristic.n_max)]"
    )
    ran = cli("plugin", "check", file, "--json")
    assert ran.status == 2 and "bad: uses n outside expect" in ran.err
    assert [bool(each["faults"]) for each in ran.json["objectives"]] == [True, False] and not ran.json["passed"]
    assert "Did you mean npv" in cli("plugin", "check", "npvv").err


@pytest.mark.parametrize(
    "name", ["taken", "link", "npv", "power", "trials", "plugins", "2fast", "a b", ".", "no/where"]
)
def test_new_refuses_a_bad_or_taken_name_and_changes_nothing(name, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "example.toml").write_text("mine")
    (tmp_path / "link").symlink_to("elsewhere")
    assert cli("plugin", "new", name).status == 2
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["example.toml", "link", "taken"]
    assert (tmp_path / "taken" / "example.toml").read_text() == "mine"


@pytest.mark.parametrize("name", ["My-Gain", "json"])
def test_a_new_package_passes_before_it_is_installed(name, cli, tmp_path):
    assert cli("plugin", "new", tmp_path / name).status == 0
    ran = cli("plugin", "check", tmp_path / name, "--spec", tmp_path / name / "example.toml")
    assert ran.status == 0 and ran.out.startswith(f"{name} passes")
