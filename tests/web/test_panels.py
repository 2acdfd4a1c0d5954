"""What the panels hold, for the designs that take more than a size to describe."""

import json
import re
from base64 import b64decode
from html import escape

import tomli_w
from support import example

import optdesign
from optdesign.views.gain_words import unit_of

LOOKS = {
    "endpoint": {"type": "normal", "delta": 0.5, "sd": 1},
    "test": {"alpha": 0.025},
    "design": {"family": "group_sequential", "looks": 3, "efficacy": "pocock", "futility": [0, 0.5], "n": 160},
    "constraints": {"min_power": 0.7},
}
SAMPLED = {
    "endpoint": LOOKS["endpoint"],
    "test": {"alpha": "free"},
    "objectives": {
        "net": {"maximise": "expect(900*success - n, alternative) - 2000*alpha"},
        "cheap": {"maximise": "expect(300*success - n, alternative) - 500*alpha"},
    },
}


def panel(client, route, spec, **body):
    events = client.events(route, comparison=client.compare(tomli_w.dumps(spec))["id"], **body)
    assert events[-1] == {"done": True}
    return [each.get("html") or each["plot"] for each in events[:-1]]


def test_a_design_with_several_looks_has_its_plot_beside_its_rule_and_then_its_boundary_table(client):
    rule, plot, _, figures, *_ = panel(client, "design", LOOKS, row=0)
    result = optdesign.solve(LOOKS)
    assert escape(result.rule) in rule and plot.startswith('<img alt="Stopping boundaries')
    assert len(result.boundaries) == 5 and all(escape(row.rule) in figures for row in result.boundaries)


def test_a_front_says_nothing_of_a_commands_options(client, monkeypatch):
    monkeypatch.setattr("optdesign.web.panels.picture", repr)  # to draw would take most of the time
    for spec in (SAMPLED, example("six-objectives", {"constraints.max_n": 700}).spec):
        assert re.search(" --(json|points)", " ".join(str(optdesign.pareto(spec)).split()))
        words = panel(client, "front", spec)[-1]
        assert "The trade-off between" in words and not re.search(r"--\w", words)
    warned = set(re.findall(r"design (\d+)", words))
    assert warned and warned <= set(re.findall(r"<tr>\s*<t[dh][^>]*>(\d+)<", words))


def test_a_weighted_compromise_is_the_one_that_is_pinned_and_downloaded(client):
    spec, weights = dict(example("weighing").spec), {"sponsor": 1, "payer": 0.1, "exposure": 0.6}
    about = {"comparison": client.compare(tomli_w.dumps(spec))["id"]}
    overview, _ = client.events("weigh", weights=weights, **about)
    wanted, row = optdesign.compare(spec, weights=weights).compromise, len(overview["rows"]) - 1
    assert overview["weighted"] and overview["rows"][row]["n"] == wanted.design.n_max
    file, _ = client.events("download", row=row, kind="result.json", **about)
    assert json.loads(b64decode(file["file"]))["design"] == wanted.to_dict()["design"]
    assert "binds" in str(client.events("costs", **about))
    saved = json.load(client.send("pin", {"tab": "tab", "row": row, **about}))["saved"]
    later = client.compare(tomli_w.dumps(spec).replace("600", "200"))
    pinned, _ = client.events("pinned", comparison=later["id"], saved=saved)
    changes = dict(re.findall(r">(Sponsor|Payer|Exposure)<.*?>(same|[-\u2212][\d.]+%)<", pinned["html"], re.DOTALL))
    assert changes["Sponsor"] != changes["Payer"] == changes["Exposure"] == "same"


def test_a_trial_of_events_alone_has_them_as_its_size(client):
    spec = LOOKS | {"endpoint": {"type": "survival", "hazard_ratio": 0.7}, "design": {}}
    overview = client.compare(tomli_w.dumps(spec | {"constraints": {"min_power": 0.8}}))
    # By Schoenfeld, 4 (1.960 + 0.842)^2 / ln(0.7)^2 = 246.8. Two equal arms have 248 patients.
    assert overview["rows"][0]["n"] == 247 and "248" not in str(overview["rows"])


def test_a_declared_unit_is_filled_in_and_outlives_a_saved_result():
    wait = optdesign.Objective("wait", minimise=optdesign.expect(optdesign.outcome.duration, "null"), unit="{time}")
    enrolment = {"rate": 10, "time_unit": "weeks"}
    saved = optdesign.solve(LOOKS | {"design": {}, "enrolment": enrolment}, objective=wait).to_dict()
    assert unit_of(optdesign.evaluate(saved).problem, "wait") == "weeks"
