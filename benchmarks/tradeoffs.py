"""Fronts and portfolios, each from its specs to its answer after imports."""

from typing import Any

import numpy as np

import optdesign
from benchmarks.harness import ROOT, peak_megabytes, row, start_table, timed

SPECS = ROOT / "specs"


def random_trials(count: int) -> list[dict[str, Any]]:
    draws = np.random.default_rng(count).uniform([0.1, 1, 0.005, 50], [0.4, 8, 0.03, 400], (count, 4)).round(3)
    return [
        {
            "endpoint": {"type": "normal", "delta": delta, "sd": 1},
            "test": {"alpha": 0.025},
            "parameters": {"cost": f"{fixed} + {each}*n", "revenue": revenue},
            "objectives": {"npv": {}},
        }
        for delta, fixed, each, revenue in draws.tolist()
    ]


def fronts() -> None:
    cases = {
        "Simon, 20% against 30%: expected and largest size": ("simon", {"endpoint.p1": 0.3}),
        "Simon, max n 60: three objectives for money": ("simon-profit", {}),
        "Fixed design: six objectives": ("six-objectives", {}),
    }
    start_table("Fronts", ["Problem", "designs", "complete", "median of 5", "peak MB so far"])
    for name, (spec, settings) in cases.items():
        problem = optdesign.load(SPECS / f"{spec}.toml", settings=settings)
        seconds, front = timed(lambda problem=problem: optdesign.pareto(problem))  # type: ignore[misc]
        row(name, len(front.front), front.complete, f"{seconds:.3g} s", f"{peak_megabytes():.0f}")


def portfolios() -> None:
    start_table("Portfolios of fixed designs", ["Candidates", "run", "status", "median of 3", "peak MB so far"])
    for count in (5, 20, 60):
        specs = random_trials(count)
        seconds, chosen = timed(lambda specs=specs: optdesign.portfolio(specs, budget=8 * len(specs)), 3)  # type: ignore[misc]
        run = sum(trial is not None for trial in chosen.trials)
        row(count, run, chosen.status, f"{seconds:.3g} s", f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    fronts()
    portfolios()
