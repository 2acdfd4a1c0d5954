"""A search with one uncertain input, against the same search without it."""

import time
from functools import partial
from typing import Any

import optdesign
from benchmarks.harness import peak_megabytes, row, start_table, timed

BELL = {"type": "normal", "mean": 0.3, "sd": 0.2}
BETA = {"type": "beta", "a": 8, "b": 12}
MEANS = {"endpoint": {"type": "normal", "delta": 0.3, "sd": 1}, "prior": BELL}
RATES = {"endpoint": {"type": "binary", "p0": 0.2, "p1": 0.4}, "prior": BETA}
ONE_RATE = {"endpoint": {"type": "binary", "arms": 1, "p0": 0.2, "p1": 0.4}, "prior": BETA}
SURVIVAL = {"endpoint": {"type": "survival", "hazard_ratio": 0.7, "median_control": 12}, "prior": BELL}
DATES = {"enrolment": {"rate": 20}}
INPUTS = {
    "sd": {"distribution": "gamma", "shape": 16, "scale": 0.0625},
    "p0": {"distribution": "beta", "a": 5, "b": 20},
    "icc": {"distribution": "beta", "a": 2, "b": 38},
    "rate": {"distribution": "gamma", "shape": 5, "scale": 4},
    "median_control": {"distribution": "lognormal", "meanlog": 2.5, "sdlog": 0.25},
}
PROFIT = "2000 * success - n"
CASES: list[tuple[str, str, dict[str, Any], str]] = [
    ("means, fixed", "sd", MEANS, PROFIT),
    ("two rates, fixed", "p0", RATES, PROFIT),
    ("clusters, fixed", "icc", MEANS | {"clusters": {"size": 10, "icc": 0.05}}, PROFIT),
    ("means, a deadline", "rate", MEANS | DATES, "2000 * success * (duration < 30) - n"),
    ("survival, fixed", "median_control", SURVIVAL | DATES, f"{PROFIT} - 100 * years"),
    ("one rate, simon", "p0", ONE_RATE | {"design": {"family": "simon"}}, "300 * success - n"),
    ("two rates, two_stage", "p0", RATES | {"design": {"family": "two_stage"}}, PROFIT),
    ("means, three looks", "sd", MEANS | {"design": {"family": "group_sequential", "looks": 3}}, PROFIT),
    ("means, adaptive", "sd", MEANS | {"design": {"family": "adaptive"}}, PROFIT),
    ("means, the posterior", "sd", MEANS, "3000 * success * max(0, posterior_mean - posterior_sd) - n / 2"),
    ("one rate, the posterior", "p0", ONE_RATE, "3000 * success * max(0, posterior_mean - posterior_sd) - 2 * n"),
]


def main() -> None:
    start_table("One uncertain input", ["case", "input", "without", "with", "times as long", "peak MB"])
    for name, key, tables, payoff in CASES:
        spec = tables | {"test": {"alpha": 0.025}, "objectives": {"worth": {"maximise": f"expect({payoff}, prior)"}}}
        uncertain = spec | {"prior": spec["prior"] | {"inputs": {key: INPUTS[key]}}}
        if "posterior" not in payoff:  # the first search also imports its solver, but keeps a posterior's tables
            optdesign.solve(spec, time_limit=600)
        before, after = (
            timed(partial(optdesign.solve, each, time_limit=600), 1, time.process_time)[0] for each in (spec, uncertain)
        )
        row(name, f"`{key}`", f"{before:.2f} s", f"{after:.2f} s", f"{after / before:.1f}", f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
