"""The best size by enbs, against evsi of the R package voi where R has it; then looks, and how the work grows.

It makes up a table of two rates. For a real one: python -m benchmarks.information FILE P0 P1 NET_BENEFIT
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import optdesign
from benchmarks.harness import has_r_package, peak_megabytes, row, run_r, start_table, timed

ENBS = {"incidence": 46_000, "horizon_years": 10, "fixed_cost": 7.5e6, "cost_per_patient": 17_500}
LOOKS = {"family": "group_sequential", "looks": 3, "efficacy": "optimal", "futility": "optimal"}
MADE_UP = "p0", "p1", "20000*qalys - cost"


def made_up(folder: str, rows: int) -> Path:
    rng = np.random.default_rng(1)
    control = rng.beta(50, 55, rows)
    treated = 1 / (1 + (1 - control) / control * rng.lognormal(0.7, 0.5, rows))
    qalys, cost = (control - treated) * rng.gamma(9, 0.06, rows), rng.normal(1800, 200, rows)
    table, file = np.column_stack([control, treated, control - treated, qalys, cost]), Path(folder, f"{rows}.csv")
    np.savetxt(file, table, "%.8g", ",", header="p0,p1,difference,qalys,cost", comments="")
    return file


def two_rates(file: Path, p0: str, p1: str, net_benefit: str) -> dict[str, Any]:
    return {
        "endpoint": {"type": "binary", "p0": 0.47, "p1": 0.28},
        "prior": {"type": "draws", "file": file, "columns": {"p0": p0, "p1": p1}},
        "objectives": {"enbs": ENBS | {"net_benefit": net_benefit}},
    }


def with_looks(file: Path) -> dict[str, Any]:
    return two_rates(file, *MADE_UP) | {
        "endpoint": {"type": "normal", "delta": 0.2, "sd": 0.5},
        "prior": {"type": "draws", "file": file, "columns": {"delta": "difference"}},
        "design": LOOKS | {"binding_futility": True},
    }


def solved(spec: dict[str, Any]) -> tuple[float, optdesign.Result]:
    """From the file, with its Monte Carlo error. Nothing is kept from one run to the next."""
    return timed(partial(optdesign.solve, spec), 3, time.process_time)


def main(folder: str) -> None:
    file, *names = (Path(sys.argv[1]), *sys.argv[2:5]) if sys.argv[1:] else (made_up(folder, 10_000), *MADE_UP)
    spec = two_rates(file, *names)
    seconds, best = solved(spec)
    at_100 = optdesign.evaluate(spec, settings={"design.n": 200}).objective.parts["evsi"]
    start_table("The value of a trial of two rates, in CPU time", ["", "sizes", "seconds", "EVSI at 100 an arm"])
    row("optdesign", f"all: {best.status} at n = {best.design.n}", f"{seconds:.2f}", f"{at_100:.1f}")
    rest, _ = timed(partial(optdesign.evaluate, spec, settings={"design.n": best.design.n}), 3, time.process_time)
    row("of which the search", "", f"{seconds - rest:.2f}", "")
    if has_r_package("voi"):
        theirs, evsi = run_r("information.R", file, *names)
        if abs(evsi - at_100) > 0.05 * at_100:  # its data are simulated
            raise SystemExit(f"The EVSI is {at_100} here, and {evsi} from voi.")
        row("voi", 20, f"{theirs:.2f}", f"{evsi:.1f}")
    start_table("As the table grows", ["rows", "two rates, s", "three optimal looks, s", "peak MB"])
    for rows in (10_000, 100_000):
        file = made_up(folder, rows)
        times = [f"{solved(each)[0]:.2f}" for each in (two_rates(file, *MADE_UP), with_looks(file))]
        row(f"{rows:,}", *times, f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
