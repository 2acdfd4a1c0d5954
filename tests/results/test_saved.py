import json
from pathlib import Path

import pytest
from released.corrections import corrected
from released.surface import RELEASES
from support import SPECS, example

import optdesign
from optdesign import SpecError
from optdesign.spec.registry import Registry

# Written by release 0.1.0. Every later release must open them, so they are never written again.
FORMAT_1 = Path(__file__).parent.parent / "format1"
LATER = FORMAT_1.with_name("stored")  # likewise, for what later releases added to the format
FOLDERS = (FORMAT_1, LATER, *(release / "results" for release in RELEASES))
KEPT = [path for folder in FOLDERS for path in sorted(folder.glob("*.json"))]
WITH_SPEC = [path for path in KEPT if path.with_suffix(".toml").exists()]


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr("optdesign.solvers.sizes.coverage.choose", None)


def kept(name):
    return json.loads((FORMAT_1 / f"{name}.json").read_text())


def assert_holds(stored, now, place=""):
    """Every stored key is still there, with its value. Wording may change, and keys and warnings may be added."""
    if place.endswith(".warnings"):
        assert {each["code"] for each in stored} <= {each["code"] for each in now}, place
    elif isinstance(stored, dict):
        for key in stored.keys() - {"rule", "version", "plugins", "numerical_error"}:
            assert_holds(stored[key], now[key], f"{place}.{key}")
    elif isinstance(stored, list):
        for each in zip(stored, now, strict=True):
            assert_holds(*each, place)
    else:
        assert now == (pytest.approx(stored, rel=1e-6) if isinstance(stored, float) else stored), place


def test_there_is_a_saved_result_for_each_family():
    assert {corrected(path)["design"]["family"] for path in KEPT} == set(Registry().families)


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)
def test_a_format_1_result_opens_whole_with_no_search(path, request):
    stored = corrected(path, stored={"holds": True})
    if "conventions" not in stored:  # which are searched for afresh
        request.getfixturevalue("no_search")
    assert_holds(stored, optdesign.simulate(path, runs=100).to_dict())


@pytest.mark.parametrize("path", WITH_SPEC, ids=lambda path: path.stem)
def test_a_format_1_spec_still_means_the_same(path):
    assert_holds(corrected(path)["spec"], json.loads(json.dumps(dict(optdesign.load(path.with_suffix(".toml")).spec))))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_result_saved_by_powershell_opens(cli, tmp_path, encoding):
    printed = cli("solve", SPECS / "two-means.toml", "--set", "title=Étude 試験", "--json").out
    (path := tmp_path / "out.txt").write_bytes(printed.replace("\n", "\r\n").encode(encoding))
    ran = cli("evaluate", path)
    assert "Étude 試験" in ran.out
    assert "still hold" in ran.out


def test_a_setting_changes_the_truth_and_keeps_the_design(no_search):
    result = optdesign.evaluate(FORMAT_1 / "simon.json", settings={"endpoint.p1": 0.3})
    spec = kept("simon")["spec"]
    pinned = spec | {"endpoint": spec["endpoint"] | {"p1": 0.3}, "design": spec["design"] | result.design.to_dict()}
    assert result.design.to_dict() == kept("simon")["design"]
    assert result.characteristics == optdesign.evaluate(pinned).characteristics
    assert result.stored.holds
    assert "min_power" in result.violations
    assert "power" in {each.name for each in result.stored.moved} - {"alpha"}


def test_a_setting_drops_the_claim_of_optimality():
    simulation = optdesign.simulate(FORMAT_1 / "simon.json", runs=100, settings={"endpoint.p1": 0.5})
    assert (simulation.status, simulation.solver) == ("evaluated", None)


def test_a_new_objective_can_score_a_saved_design():
    saved = optdesign.solve(example("two-means", {"test.method": "z"})).to_dict()
    result = optdesign.evaluate(saved, settings={"objectives.harm.maximise": "expect(success, -0.1)"})
    assert 0 < result.objectives["harm"] < result.characteristics.alpha


@pytest.mark.parametrize(
    ("name", "settings", "says"),
    [
        ("simon", {"Design.n": 50}, "design is fixed"),
        ("fixed", {"endpoint.p1": 0.05}, "side of harm"),
        ("two-stage", {"endpoint.arms": 1}, "kind of endpoint"),
    ],
)
def test_a_setting_that_would_change_the_rule_is_refused(name, settings, says):
    with pytest.raises(SpecError, match=says):
        optdesign.evaluate(FORMAT_1 / f"{name}.json", settings=settings)


@pytest.mark.parametrize(("table", "key", "value"), [("design", "r", 11), ("characteristics", "power", 0.95)])
def test_an_edited_result_no_longer_holds_or_claims_anything(table, key, value):
    saved = kept("simon")
    saved[table][key] = value
    result = optdesign.simulate(saved, runs=100)
    assert not result.stored.holds
    assert "power" in {each.name for each in result.stored.differences}
    assert result.status == "evaluated"
    assert "no longer hold" in str(result)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("simon", "n1", "13"),
        ("simon", "n1", 13.5),
        ("simon", "n1", 500),
        ("simon", "n", 10**12),
        ("simon", "r1", -5),
        ("simon", "family", "fixed"),
        ("simon", "colour", 1),
        ("fixed", "n", 7),
        ("fixed", "critical_value", None),
        ("two-stage", "n1", 0),
        ("adaptive-z", "rules", []),
        ("adaptive-counts", "rules", [{"responses": 0}]),
    ],
)
def test_a_damaged_design_is_refused(name, key, value):
    saved = kept(name)
    saved["design"][key] = value
    with pytest.raises(SpecError, match="damaged"):
        optdesign.evaluate(saved)


@pytest.mark.parametrize("key", ["format", "spec", "design", "status", "objective", "characteristics"])
def test_a_result_that_lacks_a_part_is_refused(key):
    with pytest.raises(SpecError, match="Save it again"):
        optdesign.evaluate({name: part for name, part in kept("simon").items() if name != key})


@pytest.mark.parametrize("command", ["evaluate", "simulate", "solve"])
def test_a_later_format_is_refused(cli, tmp_path, command):
    (path := tmp_path / "later.json").write_text('{"format": 2, "all": "new"}')
    ran = cli(command, path)
    assert ran.status == 2
    assert "format 2, from a later release" in ran.err


def test_an_infeasible_result_has_no_design_to_open():
    with pytest.raises(SpecError, match="holds no design"):
        optdesign.evaluate(optdesign.solve(example("two-means", {"constraints.max_n": 10})).to_dict())


def test_solve_searches_a_saved_result_again():
    assert optdesign.solve(FORMAT_1 / "simon.json").design.to_dict() == kept("simon")["design"]


def test_solve_saves_what_json_prints_and_loses_nothing(cli, tmp_path):
    path, spec = tmp_path / "design.json", SPECS / "two-means.toml"
    printed = cli("solve", spec, "--json", "-o", path).out
    assert path.read_text() == printed
    assert cli("solve", spec, "--set", "constraints.max_n=10", "-o", path).status == 3
    assert cli("solve", spec, "-o", tmp_path / "spec.toml").status == 2
    assert path.read_text() == printed
    assert list(tmp_path.iterdir()) == [path]


MEANS = {"endpoint": {"type": "normal", "delta": 0.3, "sd": 1}}
CLUSTERS = {**MEANS, "clusters": {"size": 10, "icc": 0.05}}
DATED = {"endpoint": {"type": "survival", "hazard_ratio": 0.7, "median_control": 12}, "enrolment": {"rate": 20}}


@pytest.mark.parametrize(
    ("tables", "settings"),
    [
        (CLUSTERS, {"clusters.size": 20}),
        (CLUSTERS, {"clusters": None}),
        (MEANS, {"clusters": {"size": 33, "icc": 0.05}}),
        (MEANS, {"clusters": {"size": {"min": 5, "max": 30}, "icc": 0.05}}),
        (DATED, {"endpoint.median_control": None, "endpoint.event_probability": 0.3}),
    ],
)
def test_a_setting_that_the_stored_clusters_or_events_would_override_is_refused(tables, settings):
    stored = optdesign.solve({**tables, "test": {"alpha": 0.025}, "constraints": {"min_power": 0.8}}).to_dict()
    with pytest.raises(optdesign.SpecError, match="their clusters or their events"):
        optdesign.evaluate(stored, settings=settings)


def test_every_study_of_a_saved_result_keeps_its_objective(cli, tmp_path):
    spec = {
        "endpoint": {"type": "normal", "delta": 0.5, "sd": 1},
        "test": {"alpha": 0.025},
        "parameters": {"cost": "n"},
        "objectives": {
            "first": {"maximise": "expect(5000*success - cost, alternative)"},
            "second": {"maximise": "expect(500*success - cost, alternative)"},
        },
    }
    result, path = optdesign.solve(spec, objective="second"), tmp_path / "design.json"
    path.write_text(json.dumps(result.to_dict()))
    assert cli("solve", path, "--json").json["design"] == result.design.to_dict()
    assert cli("solve", path, "--objective", "first", "--json").json["design"]["n"] > result.design.n
    for source in (path, result.to_dict(), optdesign.load(path)):
        assert optdesign.solve(source, settings={"endpoint.sd": 1.1}).objective.name == "second"
    assert optdesign.sweep(path, {"endpoint.sd": [1]}).points[0].result.design == result.design
    assert optdesign.portfolio([path], budget=1000).trials[0].design == result.design
    for words in (["sensitivity"], ["detectable", "--n", 100, "--power", 0.8], ["sweep", "--vary", "endpoint.sd=1,2"]):
        by_default, named = (cli(*words, path, *more) for more in ([], ["--objective", "second"]))
        assert (by_default.status, by_default.out) == (0, named.out)
    assert optdesign.solve(path, settings={"objectives.second": None}).objective.name == "first"
