"""What worked at each release still works. Later releases may add to it, but not drop or change any of it."""

import json

import pytest
from released import surface
from released.corrections import corrected

import optdesign

SURFACES = [corrected(release / "surface.json") for release in surface.RELEASES]
ROUNDING = 1e-7  # as a share: quadrature and descent may be rearranged, which moves the last digits
FLAT_OPTIMUM = 1e-4  # a real variable at a flat optimum is known to about the square root of the value's precision


def each_released(table):
    """A test for each name in the table, which gets what each release recorded under it."""
    records = {}
    for recorded in SURFACES:
        for name, released in recorded[table].items():
            records.setdefault(name, []).append(released)
    return pytest.mark.parametrize(("name", "records"), records.items(), ids=list(records))


def examples():
    """Each example and objective once, with the answer of each release that recorded one."""
    records = {}
    for release in surface.RELEASES:
        for case, released in corrected(release / "answers.json").items():
            name, objective = case.split()
            records.setdefault((surface.example(release, name), objective), []).append(released)
    return [
        pytest.param(spec, objective, answers, id=f"{spec.relative_to(surface.HERE).as_posix()} {objective}")
        for (spec, objective), answers in records.items()
    ]


def assert_still_callable(released, now):
    """Arguments keep their names, places and defaults. New ones are optional, and a required one may become so."""
    by_name = {name: (kind, default) for name, kind, default in now}
    for place, (name, kind, default) in enumerate(released):
        assert name in by_name
        assert default in ("required", by_name[name][1]), name
        if kind != "KEYWORD_ONLY":
            assert now[place][:2] == [name, kind]
    required = {name for name, kind, default in now if default == "required" and not str(kind).startswith("VAR_")}
    assert required <= {name for name, _, default in released if default == "required"}


def assert_still_offered(released, now):
    if isinstance(released, list):
        assert_still_callable(released, now)
    elif isinstance(released, dict):
        assert (now["name"], now["sense"]) == (released["name"], released["sense"])
        assert set(released["parameters"]) <= set(now["parameters"])


@each_released("exports")
def test_exports(name, records):
    for released in records:
        assert_still_offered(released, surface.exports()[name])


@each_released("symbols")
def test_symbols_of_formulas(name, records):
    assert set().union(*records) - set(surface.symbols()[name]) == set()


@each_released("plugin_modules")
def test_what_the_built_in_plugins_offer(name, records):
    now = surface.plugin_modules()[name]
    for offers in records:
        for offer, released in offers.items():
            assert_still_offered(released, now[offer])


def test_both_plugin_hooks_are_called():
    plugins = [surface.HERE / "net_value.py", surface.HERE / "cautious.py"]
    problem = optdesign.load(
        surface.HERE / "specs" / "simon.toml", settings={"objectives.net_value.value": 100}, plugins=plugins
    )
    compared = optdesign.compare(problem).to_dict()
    assert "net_value" in compared["results"][0]["objectives"]
    assert "smallest_adequate" in str(compared["picks"])


@each_released("commands")
def test_commands_and_their_flags(name, records):
    now = surface.commands()[name]
    for released in records:
        assert_still_callable(released["arguments"], now["arguments"])
        for flag, was in released["flags"].items():
            assert now["flags"][flag]["switch"] == was["switch"], flag
            assert now["flags"][flag]["repeatable"] >= was["repeatable"], flag
        for flag, state in now["flags"].items():
            assert not state["required"] or released["flags"][flag]["required"], flag


@each_released("json_keys")
def test_json_keys_and_exit_status(name, records):
    now = surface.json_keys(name)
    for released in records:
        assert now["status"] == released["status"]
        assert set(released["keys"]) - set(now["keys"]) == set()


@each_released("attributes")
def test_attributes_of_answers(name, records):
    assert set().union(*records) - set(surface.attributes(name)) == set()


@pytest.mark.parametrize(("spec", "objective", "answers"), examples())
def test_answers_of_the_examples(spec, objective, answers):
    now = optdesign.solve(spec, objective=objective)
    for released in answers:
        assert_same_answer(released, now)


def assert_same_answer(released, now):
    """A proved optimum stays as it is. A design that was only the best found may improve."""
    assert now.violations == ()
    assert set(released["warnings"]) <= {each.code for each in now.warnings}
    if released["status"] == "best_found":
        sign = 1 if released["sense"] == "maximise" else -1
        assert sign * (now.objective.value - released["value"]) >= -ROUNDING * abs(released["value"])
        return
    assert now.status == "optimal"
    assert now.objective.value == pytest.approx(released["value"], rel=ROUNDING)
    design = json.loads(json.dumps(now.design.to_dict()))
    for key, value in released["design"].items():
        if key == "rules":
            assert [{key: rule[key] for key in was} for rule, was in zip(design[key], value, strict=True)] == value
        else:
            assert design[key] == (pytest.approx(value, abs=FLAT_OPTIMUM) if isinstance(value, float) else value), key
    for key, value in released["characteristics"].items():
        assert getattr(now.characteristics, key) == (value and pytest.approx(value, rel=FLAT_OPTIMUM)), key
