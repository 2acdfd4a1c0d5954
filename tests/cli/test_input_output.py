"""Output survives the terminal or pipe that it is sent to."""

import os
import re
import subprocess
import sys

import pytest
from support import SPECS

from optdesign import SpecError
from optdesign.files import check_output, write_atomically
from optdesign.views.document import Facts, Heading, TableBlock
from optdesign.views.terminal import as_text

SOLVE = ("solve", SPECS / "two-means.toml")


def run(*words, stdout=subprocess.PIPE, **environment):
    command = [sys.executable, *words] if words[0] == "-c" else [sys.executable, "-m", "optdesign", *words]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


@pytest.mark.parametrize("words", ["--help", "--version", "solve --help"])
def test_help_needs_no_heavy_import(words):
    code = (
        "import atexit, sys, optdesign.cli\n"
        "atexit.register(lambda: print({'numpy', 'scipy', 'sympy', 'matplotlib', 'pyomo'} & set(sys.modules)))\n"
        "optdesign.cli.main()"
    )
    ran = run("-c", code, *words.split())
    assert (ran.returncode, ran.stdout.splitlines()[-1]) == (0, b"set()")


@pytest.mark.parametrize("columns", [1, 20, 33, 50])
@pytest.mark.one_in(2)
def test_a_narrow_terminal_loses_no_number(cli, monkeypatch, columns):
    def numbers():
        return set(re.findall(r"\d[\d,.]*\d", cli("solve", SPECS / "voi.toml").out))

    wide = numbers()
    monkeypatch.setenv("COLUMNS", str(columns))
    assert len(wide) > 10 and {each for each in wide - numbers() if not re.fullmatch(r"\d\.\d\d?", each)} == set()


def test_a_number_wider_than_the_terminal_stays_whole():
    blocks = [
        TableBlock(["name", "value"], [["a_rather_long_label", "1,234,567,890"]]),
        Facts([("x" * 18, "1,234.5678")]),
    ]
    assert "1,234,567,890" in as_text(blocks, 20) and "1,234.5678" in as_text(blocks, 20)


def test_a_terminal_that_is_not_utf8():
    ran = run(*SOLVE, "--set", "title=Étude \u2013 試験", PYTHONIOENCODING="cp437")
    assert (ran.returncode, ran.stdout.decode("cp437").splitlines()[0]) == (0, "Étude - \\u8a66\\u9a13")


def test_no_color_means_no_escape_codes(cli, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[" in cli(*SOLVE).out
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in cli(*SOLVE).out


def test_control_characters_and_markup_in_user_text(cli):
    assert as_text([Heading("a\x1b[2J\rb\u202e[red]c")]) == "a [2J b [red]c"
    ran = cli(*SOLVE, "--set", "test.x\x1b[2J\ny=1")
    assert ran.status == 2 and "\x1b" not in ran.err and len(ran.err.splitlines()) == 1


def test_a_closed_pipe_is_no_fault():
    reader, writer = os.pipe()
    os.close(reader)
    ran = run("examples", "simon", stdout=writer)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_a_fault():
    with open("/dev/full", "wb") as full:
        ran = run("examples", "simon", stdout=full)
    assert ran.returncode == 2 and ran.stderr.startswith(b"The result cannot be written: No space")


@pytest.mark.parametrize(
    ("name", "says"), [("absent/a.png", "cannot be written"), ("folder.png", "a folder"), ("a.toml", "must end in")]
)
def test_an_unwritable_path_is_reported_before_the_search(cli, monkeypatch, tmp_path, name, says):
    (tmp_path / "folder.png").mkdir()
    monkeypatch.setattr("optdesign.studies.solve.best_of_each", lambda *_: pytest.fail("the search began"))
    ran = cli(*SOLVE, "--plot", tmp_path / name)
    assert (ran.status, ran.out) == (2, "") and says in ran.err


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(monkeypatch, tmp_path):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.html").write_text("old")
    check_output(path, [".html"])
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SpecError, match="No space"):
        write_atomically(path, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
