"""HiGHS and Pyomo inside someone else's process: cancelling, threads, output and logging."""

import _thread
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from optdesign.progress import Clock, Monitor
from optdesign.solvers.milp.highs import in_own_thread, new_highs, solve_model
from optdesign.solvers.milp.modelling import pyo, weighted_sum

SOLVING_IN_A_HOST = """
import gc, logging, os, sys
from concurrent.futures import ThreadPoolExecutor, wait
import highspy

def output():
    return sys.stdout, sys.stderr, [os.fstat(number).st_ino for number in (1, 2)]

def state():
    loggers = [logging.root, *(each for each in logging.root.manager.loggerDict.values() if hasattr(each, "handlers"))]
    handlers = [(each.name, each.handlers[:]) for each in loggers
                if any(not isinstance(handler, logging.NullHandler) for handler in each.handlers)]
    return output(), handlers, logging.root.level, logging.root.manager.disable

def hosts_own_run(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    assert highs.run() == highspy.HighsStatus.kOk

def solve(family):
    return optdesign.solve({
        "endpoint": {"type": "binary", "arms": 1, "p0": 0.05, "p1": 0.45},
        "test": {"alpha": 0.05},
        "design": {"family": family},
        "objectives": {"expected_sample_size": {}},
        "constraints": {"min_power": 0.75, "max_n": 8},
    }, solver="pyomo").status

before = state()
import optdesign
assert solve("adaptive") == "optimal"
hosts_own_run(3)  # refused if our run had started this thread's scheduler
assert solve("adaptive") == "optimal"
with ThreadPoolExecutor(4) as pool:
    running = [pool.submit(solve, family) for family in ("adaptive", "simon", "fixed", "adaptive")]
    while wait(running, 0.002).not_done:
        assert output() == before[0]
assert [each.result() for each in running] == ["optimal"] * 4
hosts_own_run(3)
assert state() == before and gc.isenabled()
print("the host's own line")
"""


@pytest.mark.slow
def test_solving_leaves_the_process_as_it_was():
    ran = subprocess.run([sys.executable, "-c", SOLVING_IN_A_HOST], capture_output=True, text=True, timeout=120)
    assert (ran.stderr, ran.stdout) == ("", "the host's own line\n")


def test_cancelling_stops_highs_in_mid_run():
    # A market split problem (Cornuejols and Dawande) of this size takes branch and bound many hours.
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(50), domain=pyo.Binary), pyo.ConstraintList()
    model.loss = pyo.Objective(expr=weighted_sum(np.ones(50), model.x.values()))
    for row in weights:
        model.rows.add(weighted_sum(row, model.x.values()) == int(row.sum()) // 2)
    with Monitor().watching() as monitor:
        clock = Clock(60)
        threading.Timer(0.3, monitor.cancel).start()
        result = solve_model(model, clock.share(60))
    assert not result.finished
    assert clock.elapsed < clock.seconds  # so it was not the time limit


def test_a_misspelt_option_is_refused():
    with pytest.raises(ValueError, match="mip_relative_gap"):
        new_highs({"mip_relative_gap": 0.0})


def test_ctrl_c_is_heard_where_it_cannot_end_a_wait():
    def work():
        time.sleep(0.2)
        _thread.interrupt_main()  # as on Windows, this wakes no thread
        for _ in range(1000):
            if clock.interrupted:
                return "heard"
            time.sleep(0.01)

    clock = Clock(60)
    assert in_own_thread(work, clock) == "heard"
