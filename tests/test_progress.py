"""Clocks, and cancelling from another thread."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import example

import optdesign
from optdesign.progress import Cancelled, Clock, Monitor, TimeUp, reporter
from optdesign.solvers.archive import Incumbent


def test_a_clock_and_its_shares_are_interrupted_together():
    parent = Clock()
    first, second = parent.share(0.5), parent.share(0.5)
    first.share(0.5).interrupt()
    assert (parent.interrupted, second.remaining, parent.ending[0]) == (True, 0, "interrupted")
    with pytest.raises(TimeUp):
        second.tick("")
    assert not Clock().interrupted


def test_another_thread_reads_the_progress_and_cancels_and_gets_the_best_so_far(monkeypatch):
    monitor, found, waiting, offer = Monitor(), [], threading.Barrier(2, timeout=60), Incumbent.offer
    monkeypatch.setattr(Incumbent, "offer", lambda *args: found.append(offer(*args)))

    def pause(message):
        if found and not monitor.cancelled:
            waiting.wait()
            waiting.wait()

    def work():
        reporter.set(pause)
        with monitor.watching():
            return optdesign.solve(example("simon"))

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        waiting.wait()
        message = monitor.message
        monitor.cancel()
        assert Clock().remaining  # work outside the monitor goes on
        waiting.wait()
        result = running.result()
    assert "n" in message
    assert (result.status, result.violations) == ("best_found", ())
    assert any(each.code == "interrupted" and "cancel" in each.message for each in result.warnings)


STUDIES = {
    "solve": lambda: optdesign.solve(example("simon")),
    "compare": lambda: optdesign.compare(example("liu")),
    "sweep": lambda: optdesign.sweep(example("two-means"), {"test.alpha": [0.01, 0.05]}, workers=1),
    "detectable": lambda: optdesign.detectable(example("two-means"), n=100),
    "simulate": lambda: optdesign.simulate(example("two-means", {"design.n": 100})),
    "sensitivity": lambda: optdesign.sensitivity(example("liu")),
}


@pytest.mark.parametrize("study", STUDIES)
def test_cancelled_work_with_nothing_to_return_says_so(study):
    monitor = Monitor()
    monitor.cancel()
    with pytest.raises(Cancelled), monitor.watching():
        STUDIES[study]()


def test_ctrl_c_is_not_taken_for_a_cancellation():
    with pytest.raises(KeyboardInterrupt), Monitor().watching():
        raise KeyboardInterrupt
