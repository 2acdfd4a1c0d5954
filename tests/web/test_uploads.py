"""A table of draws reaches the page by an upload, and never by a path."""

import json

from web_client import Client

import optdesign
from optdesign.web.server import serving

TABLE = "difference;qalys\n" + "".join(f"0,{100 + 3 * row};{row % 7}\n" for row in range(60))
SPEC = """endpoint = {{ type = "normal", delta = 0.25, sd = 1 }}
test.alpha = 0.025
prior = {{ type = "draws", file = '{}', columns.delta = "difference" }}
objectives.value.maximise = "expect(300*success*qalys - n, prior)"
"""


def faults(client, text):
    return " ".join(each["message"] for each in json.load(client.send("draft", {"text": text}))["faults"])


def test_a_spec_names_only_what_was_sent(tmp_path):
    (file := tmp_path / "model.csv").write_text(TABLE)
    (spec := tmp_path / "trial.toml").write_text(text := SPEC.format(file))
    result = optdesign.solve(spec)
    with serving() as served:
        client = Client(served.address)
        assert "has not been sent to the page" in faults(client, text)
        assert client.send("draws?name=other.csv", TABLE.encode()).status == 200
        overview = client.compare(SPEC.format("other.csv"))
        assert overview["rows"][0]["n"] == result.design.n
        about = {"comparison": overview["id"]}
        saved = json.load(client.send("pin", {"tab": "tab", "row": 0, **about}))["saved"]
        assert "html" in client.events("pinned", saved=saved, **about)[0]
        saved["spec"]["prior"]["file"] = str(file)
        assert "has not been sent to the page" in json.dumps(client.events("pinned", saved=saved, **about))
        reopened = json.load(client.send("result", json.dumps(result.to_dict()).encode()))["text"]
        assert faults(client, reopened) == ""
    with serving(spec) as served:
        assert faults(Client(served.address), text) == ""


def test_the_form_offers_the_columns_of_a_table_that_was_sent(client):
    client.send("draws?name=offered.csv", TABLE.encode())
    text = SPEC.format("offered.csv").replace(', columns.delta = "difference"', "")
    form = json.load(client.send("draft", {"text": text}))["form"]
    for key in ("prior", "columns", "delta"):
        (form,) = [each for each in form["controls"] if each["path"][-1] == key]
    assert form["required"] and [each["label"] for each in form["options"]] == ["difference", "qalys"]
    chosen = {"path": form["path"], "toml": form["options"][0]["toml"]}
    assert json.load(client.send("draft", {"text": text, "edits": [chosen]}))["faults"] == []


def test_a_table_that_is_sent_again_replaces_the_old_one(client):
    text, sizes = SPEC.format("again.csv"), []
    for table in (TABLE, TABLE.replace("0,1", "0,4")):
        client.send("draws?name=again.csv", table.encode())
        sizes.append(client.compare(text)["rows"][0]["n"])
    assert sizes[0] != sizes[1]
