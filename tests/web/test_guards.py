"""Each guard, against a server that the test starts on loopback."""

import json
import re
import socket
import sys

import psutil
import pytest
from flask import Request
from support import SPECS
from web_client import LONG_SEARCH, Client, finished, wait_until

from optdesign.web.guards import Refusal, ServerLimits, check_request
from optdesign.web.server import serving

QUICK = (SPECS / "own-formula.toml").read_text()
MARKUP = '<img src=x onerror="alert(1)"> style="a"'


def test_it_listens_on_loopback_only(client):
    process = psutil.Process()
    connections = getattr(process, "net_connections", None) or process.connections  # as psutil 5 names it
    own = [each for each in connections("tcp") if each.status == psutil.CONN_LISTEN]
    assert {each.laddr.ip for each in own if each.laddr.port == client.port} == {"127.0.0.1"}


@pytest.mark.parametrize(("route", "body"), [("", None), ("static/main.js", None), ("draft", {"text": ""})])
def test_every_route_needs_the_token_its_own_host_and_its_own_origin(client, route, body):
    own = f"127.0.0.1:{client.port}"
    assert client.send(route, body, {"Origin": f"http://{own}"}).status == 200
    assert client.send(route, body, {"Host": f"localhost:{client.port}"}).status == 200
    refused = [
        ("token", f"/{route}", {}),
        ("token", f"{client.root[:-2]}/{route}", {}),
        ("token", f"/%C3%A9/{route}", {}),
        ("host", route, {"Host": f"trial.example:{client.port}"}),
        ("host", route, {"Host": "127.0.0.1"}),
        ("origin", route, {"Origin": "http://trial.example"}),
        ("origin", route, {"Origin": "null"}),
        ("origin", route, {"Origin": f"http://{own}0"}),
    ]
    for word, path, headers in refused:
        response = client.send(path, body, headers)
        words = response.read().decode()
        assert response.status == 403 and word in words and client.root.strip("/") not in words


def test_each_server_has_its_own_token(client):
    with serving() as other:
        second = Client(other.address)
        assert len(second.root) > 30 and second.send(client.root).status == 403


def test_the_policy_allows_nothing_inline_and_nothing_from_elsewhere(client):
    policy = client.send("").headers["Content-Security-Policy"]
    sources = {source for rule in policy.split(";") for source in rule.split()[1:]}
    assert policy.startswith("default-src 'none'") and sources == {"'none'", "'self'", "data:"}


def test_a_request_can_name_no_file_plugin_or_scheduler(client, tmp_path):
    plugin, ran = tmp_path / "plugin.py", tmp_path / "ran"
    plugin.write_text(f"open({str(ran)!r}, 'w')")
    for key in ("plugins", "scheduler", "spec", "output"):
        response = client.send("compare", {"tab": "a", "text": QUICK, key: str(plugin)})
        assert response.status == 400 and key in response.read().decode()
        (last,) = client.events("compare", text=f"{key} = {json.dumps(str(plugin))}\n{QUICK}")
        assert f"has no table or key {key}" in last["faults"][0]["message"]
    (last,) = client.events("compare", text=str(SPECS / "simon.toml"))
    assert "line 1" in last["faults"][0]["message"]
    about = {"comparison": client.compare(QUICK)["id"]}
    (last,) = client.events("download", **about, row=0, kind=str(tmp_path / "report.html"))
    assert "no such download" in last["faults"][0]["message"]
    saved = json.load(client.send("pin", {"tab": "tab", "row": 0, **about}))["saved"]
    client.events("pinned", **about, saved=saved | {"plugins": [{"name": str(plugin), "version": "1"}]})
    assert client.send("pinned", {"tab": "tab", **about, "saved": str(plugin)}).status == 400
    assert list(tmp_path.iterdir()) == [plugin]
    assert [client.send(f"static/{up}/app.py").status for up in ("..", "%2e%2e")] == [404, 404]


def test_text_stays_text(client):
    label = json.dumps(MARKUP)
    text = re.sub("title = .*", f"title = {label}", QUICK).replace("net_value", label)
    text += "[objectives.expected_sample_size]\nconstraints = { min_power = 0.8 }"
    overview = client.compare(text)
    pieces = client.events("design", comparison=overview["id"], row=0)
    pages = [overview["losses"], *(each.get("html") or each.get("plot") or "" for each in pieces)]
    assert overview["title"] == MARKUP and "&lt;img src=x" in pages[0] and "style=&quot;a&quot;" in "".join(pages[1:])
    assert [page for page in pages if "<img src=x" in page or ' style="' in page] == []


def test_a_large_request_is_refused():
    with serving(limits=ServerLimits(request_bytes=1000)) as served:
        client = Client(served.address)
        assert client.send("upload", b"#" * 1000).status == 200
        response = client.send("upload", b"#" * 1001)
        assert response.status == 413 and b"larger than 1,000 bytes" in response.read()
        assert client.send("upload", b"1\r\n#\r\n0\r\n\r\n", {"Transfer-Encoding": "chunked"}).status == 411


def test_searches_are_limited_in_number_and_replace_only_their_own(monkeypatch):
    monkeypatch.setattr("optdesign.web.searches.SECONDS_TO_WIND_DOWN", 0.1)
    with serving(limits=ServerLimits(searches=2)) as served:
        client = Client(served.address)
        first, second = (client.send("compare", {"tab": tab, "text": LONG_SEARCH}) for tab in "ab")
        third = client.send("compare", {"tab": "c", "text": QUICK})
        assert third.status == 429 and b"limit of 2 searches" in third.read()
        monkeypatch.undo()
        monkeypatch.setattr("optdesign.web.searches.SECONDS_TO_WIND_DOWN", 60)
        assert client.compare(QUICK, "a")["rows"][0]["n"] == 502
        assert finished(first) == [{"cancelled": True}] and served.searches.running == 1
        second.close()  # as when its tab is closed
        wait_until(lambda: not served.searches.running)


def test_a_search_is_limited_in_time():
    with serving(limits=ServerLimits(seconds=0.3)) as served:
        (last,) = Client(served.address).events("compare", text=LONG_SEARCH)
        assert "limit of 0.3 seconds" in last["refusal"] and not served.searches.running


def test_each_tab_keeps_its_own_comparison_and_no_earlier_one(client):
    earlier, other = client.compare(QUICK, "a"), client.compare(QUICK.replace("2000", "1000"), "b")
    client.compare(QUICK, "a")
    assert client.send("pin", {"tab": "a", "comparison": earlier["id"], "row": 0}).status == 410
    pinned = json.load(client.send("pin", {"tab": "b", "comparison": other["id"], "row": 0}))
    assert pinned["saved"]["design"]["n"] == other["rows"][0]["n"] < 502


def test_an_unexpected_error_loses_nothing(client, monkeypatch, caplog):
    monkeypatch.setattr("optdesign.web.drafts.build_problem", lambda *_, **__: 1 / 0)
    draft = json.load(client.send("draft", {"text": QUICK, "edits": [{"path": ["endpoint", "sd"], "toml": "2"}]}))
    assert "sd = 2" in draft["text"] and draft["form"] and "terminal" in draft["faults"][0]["message"]
    (last,) = client.events("compare", text=draft["text"])  # an earlier test's spec may still be held
    assert "terminal" in last["refusal"] and "ZeroDivisionError" in caplog.text


def test_the_command_says_what_is_wrong(cli, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = cli("serve", "--no-browser", "--port", taken.getsockname()[1])
    assert ran.status == 2 and "cannot be used" in ran.err
    ran = cli("serve", "--no-browser", tmp_path / "absent.toml")
    assert ran.status == 2 and "absent.toml: cannot be read" in ran.err
    monkeypatch.setitem(sys.modules, "flask", None)
    ran = cli("serve")
    assert ran.status == 2 and "needs the extra [web]" in ran.err


def test_only_port_80_may_be_left_out_of_an_address():
    def passes(port, host, origin):
        try:
            check_request(Request.from_values("/token/", headers={"Host": host, "Origin": origin}), "token", port)
        except Refusal:
            return False
        return True

    for name in ("127.0.0.1", "localhost"):
        assert passes(80, name, f"http://{name}") and passes(80, f"{name}:80", f"http://{name}")
        assert not passes(80, name, f"http://{name}:8080") and not passes(80, f"{name}:8080", f"http://{name}:8080")
        assert not passes(8080, name, f"http://{name}") and not passes(8080, f"{name}:8080", f"http://{name}")
    assert not passes(80, "trial.example", "http://trial.example")
