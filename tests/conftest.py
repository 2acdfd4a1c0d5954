import gc
import os
import signal
import sys
from collections import Counter

import pytest
from browser import Browser
from hypothesis import settings
from support import Ran
from threadpoolctl import threadpool_limits

from optdesign.cli import main

# The tests run on every core already, so more threads for linear algebra would only wait for each other.
threadpool_limits(1)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A script's background job inherits Ctrl-C ignored, and would pass that on to each process that a test interrupts.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "pthread_sigmask"):
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `one_in(k)`, one case in k runs in a quick run, and the others count as slow."""
    seen = Counter()
    for item in items:
        if (mark := item.get_closest_marker("one_in")) and not item.get_closest_marker("slow"):
            # Steps of the golden ratio, unlike every kth case, cannot keep in step with one of the parameters.
            if seen[item.function] * 0.618034 % 1 >= 1 / mark.args[0]:
                item.add_marker("slow")
            seen[item.function] += 1


def pytest_collection_finish():
    """The libraries and the collected tests live to the end, so the garbage collector need not keep visiting them."""
    gc.freeze()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the real command in this process, on an 80-column terminal."""
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["optdesign", *map(str, words)])
        try:
            main()
            status = 0
        except SystemExit as end:
            status = end.code or 0
        return Ran(status, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """The folder in which sweeps keep their points: never the user's own, nor another test's."""
    home = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    return home / "optdesign" / "sweeps"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
