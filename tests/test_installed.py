"""The wheel, in a fresh environment outside the checkout, and the plugin tutorial as written.

The environment borrows this one's third-party packages, so that nothing is downloaded.
"""

import json
import os
import re
import shlex
import signal
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path
from subprocess import PIPE

import pytest
from support import ROOT, SPECS
from web_client import Client

import optdesign

OFFLINE = ["--no-index", "--no-build-isolation", "--no-compile", "--disable-pip-version-check"]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def run(wheel, tmp_path_factory):
    """Runs one command of the fresh environment, in an empty folder, and gives what it printed."""
    home, folder = tmp_path_factory.mktemp("environment"), tmp_path_factory.mktemp("empty")
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    # A folder named in a .pth file does not have its own .pth files read, so an editable checkout stays out of sight.
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    variables = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "PYTEST"))}

    def command(program, *words):
        if program in ("pip", "pytest"):
            program, words = "python", ["-m", program, *words, *(OFFLINE if program == "pip" else [])]
        line = [Path(paths["scripts"], program), *words]
        done = subprocess.run(line, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout

    command("pip", "install", "--no-deps", "--ignore-installed", wheel)
    command.home, command.folder, command.scripts = home, folder, Path(paths["scripts"])
    command.options = {"cwd": folder, "env": variables, "text": True}
    return command


def test_the_wheel_holds_every_file_of_the_packages_and_every_example(wheel):
    places = {"optdesign": ROOT / "optdesign", "optdesign_plugins": ROOT / "plugins/optdesign_plugins"}
    wanted = {
        f"{name}/{path.relative_to(folder).as_posix()}"
        for name, folder in (places | {"optdesign/specs": SPECS}).items()
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }
    with zipfile.ZipFile(wheel) as archive:
        held = set(archive.namelist())
    assert {name for name in held if ".dist-info" not in name} == wanted
    assert {"optdesign/py.typed", "optdesign_plugins/py.typed"} <= held and any("LICENSE" in name for name in held)


def test_the_wheel_solves_its_own_example_with_its_own_plugin(run):
    found = run("python", "-c", "import optdesign as a, optdesign_plugins as b; print(a.__file__); print(b.__file__)")
    assert [Path(line).is_relative_to(run.home) for line in found.splitlines()] == [True, True]
    (run.folder / "trial.toml").write_text(run("optdesign", "examples", "simon"))
    result = json.loads(run("optdesign", "solve", "trial.toml", "--json"))
    assert [result["design"][key] for key in ("r1", "n1", "r", "n")] == [3, 13, 12, 43]
    assert {(each["name"], each["version"]) for each in result["plugins"]} == {
        ("optdesign-trials", optdesign.__version__)
    }


def test_the_wheel_serves_the_page_until_it_is_interrupted(run):
    pytest.importorskip("flask")
    with subprocess.Popen([run.scripts / "optdesign", "serve", "--no-browser"], **run.options, stdout=PIPE) as server:
        try:
            client = Client(server.stdout.readline().strip())
            assert [client.send(name).status for name in ("", "static/main.js", "blocks.css")] == [200] * 3
            rows = client.compare(json.load(client.send("start"))["text"])["rows"]
            assert [row["n"] for row in rows if row["cells"][0] == "expected_sample_size"] == [588]
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
        finally:
            server.kill()


@pytest.mark.slow
def test_the_tutorial_as_written(run):
    section = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8").partition("## 3. A package")[2]
    lines = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].splitlines()
    printed = {line: run(*shlex.split(line, comments=True)) for line in lines}
    solved = [output for line, output in printed.items() if " solve " in line]
    assert [re.search(r"Optimal design: (\w+)", each)[1] for each in solved] == ["fixed", "simon", "adaptive"]
    # Each family here can do whatever the one before it can.
    values = [float(re.search(r"\nMaximises .*?(?:= |gains )([\d.]+)", each)[1]) for each in solved]
    assert values[0] < values[1] <= values[2]
    everything = "".join(printed.values())
    assert "optdesign-true-value 0.1.0" in everything and "true_value passes" in everything and "2 passed" in everything
