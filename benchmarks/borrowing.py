"""Trials that borrow their controls, at the usual size and at ten times that, in CPU time."""

import time
from functools import partial
from typing import Any

import optdesign
from benchmarks.harness import peak_megabytes, row, start_table, timed

COMPONENTS = [{"weight": 0.8, "a": 11, "b": 32}, {"weight": 0.2, "a": 1, "b": 1}]
BORROWED = {"inputs": {"p0": {"distribution": "mixture", "components": COMPONENTS}}}
POWER = {"constraints": {"min_power": 0.8}}
PROFIT = {
    "prior": {"type": "normal", "mean": 0.1, "sd": 0.08},
    "objectives": {"worth": {"maximise": "expect(12000 * success * effect - n, prior)"}},
}
CASES: list[tuple[str, Any, float, dict[str, Any], dict[str, Any]]] = [
    ("evaluate, calibrated", optdesign.evaluate, 0.37, {"alpha": 0.025}, {"design": {"n": 400}}),
    ("smallest trial, given", optdesign.solve, 0.367, {"probability": 0.975}, POWER),
    ("smallest trial, calibrated", optdesign.solve, 0.362, {"alpha": 0.025}, POWER),
    ("a utility, free", optdesign.solve, 0.37, {"probability": "free", "max_alpha": 0.05}, PROFIT),
    ("evaluate, calibrated", optdesign.evaluate, 0.29, {"alpha": 0.025}, {"design": {"n": 4000}}),
]


def main() -> None:
    start_table("Borrowed controls", ["case", "an arm", "time", "peak MB"])
    for name, study, p1, test, tables in CASES:
        endpoint = {"type": "binary", "p0": 0.25, "p1": p1}
        spec = {"endpoint": endpoint, "test": {"method": "posterior", **test}, "analysis_prior": BORROWED, **tables}
        seconds, result = timed(partial(study, spec), 1, time.process_time)
        row(name, f"{result.design.n_control:,}", f"{seconds:.2f} s", f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
