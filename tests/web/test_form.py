"""The form that the schema gives, and its edits of the text."""

import json
import tomllib

import pytest
from support import ROOT, SPECS, example

import optdesign
from optdesign.spec.reading.read import apply_settings, leaves
from optdesign.spec.registry import Registry
from optdesign.web.drafts import opened, revised
from optdesign.web.editing import document_of, edited
from optdesign.web.form import SpecForm
from optdesign.web.messages import Draft, Edit
from optdesign.web.uploads import Uploads

FORM = SpecForm(Registry())
SIX = (SPECS / "six-objectives.toml").read_text()


def controls(text, form=FORM):
    return {".".join(map(str, each.path)): each for each in form.of(document_of(text)).walk()}


def edit(text, changes, set_aside=()):
    edits = [Edit(path=tuple(path.split(".")), toml=toml) for path, toml in changes.items()]
    return vars(revised(Draft(text=text, edits=edits, set_aside=set_aside), FORM))


@pytest.mark.parametrize("path", sorted(SPECS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_value_of_every_example_has_its_own_field(path):
    text = path.read_text(encoding="utf-8")
    found = controls(text)
    assert [name for name, each in found.items() if not each.known] == []
    assert [keys for keys, _ in leaves(tomllib.loads(text)) if not _reaches(found, keys)] == []


def _reaches(found, keys):
    return any(tuple(key for key in each.path if isinstance(key, str)) == keys for each in found.values())


def test_an_edit_changes_one_value_and_keeps_the_comments():
    assert edit(SIX, {"endpoint.p1": "0.25"})["text"] == SIX.replace("p1 = 0.3 ", "p1 = 0.25 ")


@pytest.mark.parametrize(
    "text",
    [
        SIX,
        'endpoint.type = "binary"\nendpoint.p1 = 0.3\ntest = { alpha = 0.05 }\nobjectives = { npv = {} }',
        "[objectives.npv]\n[test]\nalpha = 0.05\n[objectives.voi]\nconstraints.max_n = 9\n[endpoint]\np1 = 0.3",
    ],
    ids=["tables", "dotted and inline", "out of order"],
)
def test_an_edit_means_what_the_same_setting_does(text):
    changes = {
        "title": "A",
        "endpoint.p0": 0.2,
        "endpoint.p1": None,
        "test.sides": 2,
        "design.n.max": 300,
        "constraints.min_power": 0.9,
        "objectives.voi.constraints.max_n": 50,
        "objectives.mine.maximise": "power",
        "objectives.npv": None,
    }
    edits = [Edit(path=tuple(key.split(".")), toml=value and json.dumps(value)) for key, value in changes.items()]
    assert tomllib.loads(edited(text, edits)) == apply_settings(tomllib.loads(text), changes)


@pytest.mark.parametrize("typed", ["25%", "0,25", "{ min =", "0.3 # x", '1\n[x]\ny = "', "[" * 500, "1 2"])
def test_whatever_is_typed_is_kept(typed):
    assert controls(edit(SIX, {"endpoint.p1": typed})["text"])["endpoint.p1"].value == typed


def test_a_fault_has_the_path_of_its_field():
    (fault,) = edit(SIX, {"test.alpha": "5"})["faults"]
    assert fault["path"] == ("test", "alpha") and "For 5% write 0.05" in fault["message"]
    broken = edit(SIX + "[", {})
    assert broken["form"] is None and broken["text"] == SIX + "[" and "line " in broken["faults"][0]["message"]


def test_text_that_is_nearly_toml_can_be_edited():
    text = SIX.replace("[test]\nalpha = 0.025", "[Test]\nAlpha = 2.5%")
    assert controls(text)["Test.Alpha"].value == "2.5%"
    changed = edit(text, {"Test.Alpha": "0.05"})
    assert changed["faults"] == [] and "# responders on control" in changed["text"]


def test_only_the_fields_that_apply_are_shown():
    fixed, simon = controls(SIX), controls((SPECS / "simon.toml").read_text())
    assert {"endpoint.p1", "prior.a", "design.allocation", "parameters.qol_harm"} <= fixed.keys()
    assert not {"endpoint.sd", "prior.mean", "design.r1"} & fixed.keys()
    assert "design.r1" in simon and "parameters.qol_harm" not in simon
    assert "Log-rank test" not in [each.label for each in fixed["test.method"].options]


@pytest.mark.parametrize(
    ("key", "there", "back", "gone"),
    [("endpoint.type", '"normal"', '"binary"', "p0"), ("objectives.global_ethics", None, "{}", "qol_harm")],
)
def test_values_that_stop_applying_are_set_aside_and_come_back(key, there, back, gone):
    away = edit(SIX, {key: there})
    assert f"\n{gone} =" not in away["text"] and not any(gone in each["path"] for each in away["faults"])
    again = edit(away["text"], {key: back}, away["set_aside"])
    assert tomllib.loads(again["text"]) == tomllib.loads(SIX) and not again["set_aside"]


@pytest.mark.slow
def test_every_choice_and_button_gives_a_form_with_no_unknown_key():
    text = edit(SIX, {"prior.type": '"mixture"', "prior.components": '[{type = "point"}]'})["text"]
    for name, control in controls(text).items():
        if name.startswith(("parameters.", "objectives.")) and not name.endswith(("population", "npv")):
            continue
        for option in [*control.buttons, *(control.options if name.endswith(("type", "family")) else ())]:
            path = control.path if option.key is None else (*control.path, option.key)
            after = revised(Draft(text=text, edits=[Edit(path=path, toml=option.toml)]), FORM)
            assert "cannot set" not in str(after.faults), (name, option)
            assert all(each.known for each in after.form.walk()), (name, option)


@pytest.mark.parametrize(
    ("key", "kind", "as_list"), [("enrolment.rate", "value", "group"), ("design.timing", "choice", "list")]
)
def test_each_shape_of_a_union_can_be_reached(key, kind, as_list):
    text = '[design]\nfamily = "group_sequential"'
    first = controls(text)[key]
    (button,) = [each for each in first.buttons if each.label == "Give a list"]
    second = controls(text := edit(text, {key: button.toml})["text"])[key]
    assert (first.kind, second.kind) == (kind, as_list)
    assert controls(edit(text, {key: second.buttons[-1].toml})["text"])[key].kind == kind


def test_a_formula_is_typeset_and_its_names_become_fields():
    found = controls(edit(SIX, {"objectives.mine.maximise": '"expect(worth * success, prior) / n_max"'})["text"])
    assert '<span class="fraction">' in found["objectives.mine.maximise"].mathematics
    assert found["parameters.worth"].required and "parameters.success" not in found


def test_a_plugin_appears_with_no_change_to_the_page():
    form = SpecForm(Registry([ROOT / "tests/toys/odds.py", ROOT / "tests/released/net_value.py"]))
    empty = controls("", form)
    (kind,) = {each.toml for each in empty["endpoint.type"].options} - {
        each.toml for each in controls("")["endpoint.type"].options
    }
    assert "net_value" in [each.key for each in empty["objectives"].options]
    found = controls(f"[endpoint]\ntype = {kind}\n[objectives.net_value]", form)
    assert {f"endpoint.{key}" for key in form.registry.endpoints[json.loads(kind)].Settings.model_fields} < set(found)
    for parameter in form.registry.objectives["net_value"].parameters:
        assert found[f"parameters.{parameter.name}"].help == parameter.description


def test_an_upload_may_be_in_any_encoding_or_a_saved_result():
    assert opened(SIX.encode("utf-16"), Uploads()).text == SIX
    result = optdesign.solve(example("own-formula"))
    assert (
        optdesign.solve(tomllib.loads(opened(json.dumps(result.to_dict()).encode(), Uploads()).text)).design
        == result.design
    )


def test_a_compromise_with_no_weights_reopens_as_the_comparisons_own():
    saved = optdesign.compare(example("simon")).compromise.to_dict()
    found = opened(json.dumps(saved).encode(), Uploads())
    assert list(tomllib.loads(found.text)["objectives"]) == list(example("simon").goals)
    assert (found.picked, found.weights) == ("(compromise)", None)


def test_the_power_is_one_field_under_test_whoever_requires_it():
    def shown(text):
        fields = [each for each in controls(text)["test"].controls if each.path[-1] == "min_power"]
        return [(each.label, each.value) for each in fields if each.toml or each.prominent]

    assert shown(SIX) == [("Power for Expected sample size", "0.8")]
    assert shown(edit(SIX, {"objectives.expected_sample_size.constraints.min_power": None})["text"]) == [("Power", "")]


@pytest.mark.parametrize(("toml", "shown"), [("[0.5, 1]", "0.5, 1"), ("[]", ""), ('"0.5; 1"', "0.5; 1")])
def test_a_list_is_shown_as_it_is_typed_even_if_mistyped(toml, shown):
    timing = controls(f'[design]\nfamily = "group_sequential"\ntiming = {toml}')["design.timing"]
    assert (timing.kind, timing.value) == ("list", shown)


DOTTED = """objectives.npv.revenue = 200
endpoint.type = "normal"
parameters.cost.min = 1
endpoint.sd = 1
title = "A trial"  # kept

[test]
alpha = 0.025
"""


@pytest.mark.parametrize(
    ("path", "toml", "value"),
    [
        ("objectives.voi", "{}", {}),
        ("objectives.npv", "{ revenue = 1 }", {"revenue": 1}),
        ("objectives.voi.uptake", "0.5", 0.5),
        ("objectives.npv.revenue", None, None),
        ("objectives.npv", None, None),
        ("parameters.cost.min", None, None),
        ("parameters.cost", "3", 3),
        ("endpoint.delta", "0.3", 0.3),
        ("prior.type", '"normal"', "normal"),
    ],
)
def test_an_edit_among_dotted_keys_changes_nothing_else(path, toml, value):
    text = edited(DOTTED, [Edit(path=tuple(path.split(".")), toml=toml)])
    intended = apply_settings(tomllib.loads(DOTTED), {path: value})
    assert tomllib.loads(text) == {name: table for name, table in intended.items() if table}
    assert "# kept" in text


def test_a_borrowed_mixture_has_a_field_for_each_number():
    text = (SPECS / "borrowed-controls.toml").read_text().partition("[analysis_prior]")[0]
    text += '[analysis_prior.inputs.p0]\ndistribution = "mixture"\n'
    text += 'components = [{ weight = 1, distribution = "beta", a = 11, b = 32 }]\n'
    found = controls(text)
    assert [name for name, each in found.items() if not each.known] == []
    assert all(_reaches(found, ("analysis_prior", "inputs", "p0", "components", key)) for key in ("weight", "a", "b"))
    assert '"posterior"' in [each.toml for each in found["test.method"].options]


def test_a_cleared_value_keeps_its_place_and_its_comment():
    cleared = edit(SIX, {"parameters.population": None})["text"]
    assert "population" not in tomllib.loads(cleared)["parameters"]
    assert edit(cleared, {"parameters.population": "50000"})["text"] == SIX


@pytest.mark.parametrize(
    ("key", "label", "carried"),
    [
        ("design.n", "Give a range", {"min": 30, "max": 30}),
        ("parameters.population", "Give a distribution", {"distribution": "normal", "mean": 30}),
        ("enrolment.rate", "Give a list", [{"rate": 30}]),
        ("test.margin", "Give a list", [30]),
    ],
)
def test_another_form_of_a_field_keeps_its_number(key, label, carried):
    def pressed(text, label):
        (button,) = [each for each in controls(text)[key].buttons if each.label == label]
        return edit(text, {key: button.toml})["text"]

    table, name = key.split(".")
    there = pressed(edit(SIX, {key: "30"})["text"], label)
    assert tomllib.loads(there)[table][name] == carried
    assert tomllib.loads(pressed(there, "Give one value"))[table][name] == 30


def test_an_optional_table_can_be_removed_and_no_label_stands_twice_in_a_group():
    found = controls(SIX)
    assert [each.toml for each in found["prior"].buttons] == [None] and not found["endpoint"].buttons
    assert "prior" not in tomllib.loads(edit(SIX, {"prior": None})["text"])
    assert all(len({one.label for one in each.controls}) == len(each.controls) for each in found.values())


def test_a_renamed_objective_is_the_same_one_wherever_it_is_named():
    text = SIX + '[objectives.half]\nmaximise = "npv / 2"\n[constraints]\nmin_npv = 0\n'

    def renamed(label):
        return revised(Draft(text=text, edits=[Edit(path=("objectives", "npv"), toml=label, renames=True)]), FORM)

    spec = tomllib.loads((after := renamed("sponsor")).text)
    assert not after.faults and "[objectives.sponsor]  # the sponsor: expected profit" in after.text
    assert spec["objectives"]["sponsor"] == {"use": "npv"} and spec["objectives"]["half"] == {"maximise": "sponsor / 2"}
    assert spec["constraints"] == {"min_sponsor": 0}
    for taken in ("voi", "power", "population"):
        assert renamed(taken).text == text and "already has a meaning" in renamed(taken).faults[0]["message"]
