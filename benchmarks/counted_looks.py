"""The best stopping rule for a one-arm rate with several looks, in CPU seconds, and beside a list of every rule."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import binom

import optdesign
from benchmarks.harness import peak_megabytes, row, start_table, timed

AT = [15, 30, 45, 60]
ALPHA, POWER = 0.05, 0.8
BOTH = {"efficacy": "optimal"}
UTILITY = {
    "test": {"alpha": "free"},
    "prior": {"type": "beta", "a": 2, "b": 5},
    "constraints": {},
    "objectives": {"value": {"maximise": "expect(4000*success*effect - n, prior)"}},
}
TO_150 = {"looks": 4, "n": {"max": 150}}
# The rate on treatment, keys under [design], and any other tables.
CASES: dict[str, tuple[float, dict[str, Any], dict[str, Any]]] = {
    "4 looks to 60, futility": (0.36, {"at": AT}, {}),
    "4 looks to 60, both bounds": (0.36, {"at": AT} | BOTH, {}),
    "the same, futility not binding": (0.36, {"at": AT, "binding_futility": False} | BOTH, {}),
    "the same, a utility under a prior": (0.36, {"at": AT} | BOTH, UTILITY),
    "4 looks, size up to 150, futility": (0.32, TO_150, {}),
    "4 looks, size up to 150, both bounds": (0.32, TO_150 | BOTH, {}),
    "4 looks, size up to 150, a utility": (0.32, TO_150 | BOTH, UTILITY),
    "4 looks to 600, futility": (0.245, {"at": [10 * each for each in AT]}, {}),
    "4 looks to 600, both bounds": (0.245, {"at": [10 * each for each in AT]} | BOTH, {}),
    "4 looks, size up to 1,000, futility": (0.245, {"looks": 4, "n": {"max": 1000}}, {}),
    "10 looks to 60, futility": (0.36, {"looks": 10, "n": 60}, {}),
    "10 looks to 60, both bounds": (0.36, {"looks": 10, "n": 60} | BOTH, {}),
    "40 looks to 80, futility": (0.34, {"looks": 40, "n": 80}, {}),
    "200 looks to 200, both bounds": (0.29, {"looks": 200, "n": 200} | BOTH, {}),
    "2 looks, free timing, size up to 150": (0.32, {"looks": 2, "timing": "free", "n": {"max": 150}}, {}),
    "3 looks, free timing, size up to 150": (0.32, {"looks": 3, "timing": "free", "n": {"max": 150}}, {}),
}


def problem(rate: float, design: dict[str, Any], tables: dict[str, Any]) -> optdesign.Problem:
    usual = {"family": "group_sequential", "efficacy": "none", "futility": "optimal", "binding_futility": True}
    spec = {
        "endpoint": {"type": "binary", "arms": 1, "p0": 0.2, "p1": rate},
        "test": {"alpha": ALPHA},
        "design": usual | design,
        "constraints": {"min_power": POWER},
        "objectives": {"expected_sample_size": {}},
    }
    return optdesign.load(spec | tables)


def by_listing(rate: float, both: bool) -> float:
    """The least expected size of all distinct rules. They share their earlier looks, and the last two are arrays."""
    rates = np.array([0.2, rate])[:, None, None]
    steps = [
        binom.pmf(np.arange(n + 1) - np.arange(before + 1)[:, None], n - before, rates)
        for before, n in zip([0, *AT], AT, strict=False)
    ]

    def best(look: int, going_on: np.ndarray, succeeded: np.ndarray, size: float) -> float:
        here, counts = (going_on[:, None] @ steps[look])[:, 0], np.arange(AT[look] + 1)
        low, high = np.triu_indices(AT[look] + 1) if both else (counts, np.full_like(counts, AT[look]))
        distinct = (here[0, low] > 0) & ((here[0, high] > 0) | (not both))
        low, high = low[distinct], high[distinct]
        stays = (counts >= low[:, None]) & (counts <= high[:, None])
        going, won = here[:, None] * stays, succeeded[:, None] + here @ (counts > high[:, None]).T
        sizes = size + (AT[look + 1] - AT[look]) * going[0].sum(axis=1)
        if look + 2 < len(AT):
            return min(
                best(look + 1, going[:, at], won[:, at], sizes[at]) for at in np.flatnonzero(going[0].any(axis=1))
            )
        alpha, power = won[..., None] + (going @ steps[-1])[..., ::-1].cumsum(axis=-1)
        return float(sizes[((alpha <= ALPHA) & (power >= POWER)).any(axis=1)].min(initial=np.inf))

    return best(0, np.ones((2, 1)), np.zeros(2), AT[0])


def main() -> None:
    optdesign.solve(problem(*next(iter(CASES.values()))))  # so that no case pays for the imports
    start_table("20% against a higher rate", ["Design", "value", "status", "gap", "CPU seconds", "peak MB so far"])
    for name, case in CASES.items():
        seconds, result = timed(partial(optdesign.solve, problem(*case)), 1, time.process_time)
        gap = "-" if result.solver is None or result.solver.gap is None else f"{result.solver.gap:.2%}"
        row(name, f"{result.objective.value:.8g}", result.status, gap, f"{seconds:.2f}", f"{peak_megabytes():.0f}")
    start_table("Every rule listed, at 4 looks to 60", ["Bounds", "value", "CPU seconds"])
    for name, both in (("futility", False), ("both", True)):
        seconds, value = timed(partial(by_listing, 0.36, both), 1, time.process_time)
        row(name, f"{value:.8g}", f"{seconds:.2f}")


if __name__ == "__main__":
    main()
