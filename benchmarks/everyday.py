"""Everyday jobs, each from its spec to its answer after imports; then the start-up of the command."""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable

import optdesign
from benchmarks.harness import ROOT, peak_megabytes, reference, row, start_table, timed
from benchmarks.simon import both_designs, simon_problem

SPECS = ROOT / "specs"
LIBRARIES = "import numpy, scipy.special, sympy, pydantic, typer, rich"


def simons_tables() -> None:
    rows = reference("simon_1989")
    for optimal, minimax in zip(rows[::2], rows[1::2], strict=True):
        found = both_designs(simon_problem(*(float(optimal[key]) for key in ("p0", "p1", "alpha", "beta"))))
        if found != [int(each[key]) for each in (optimal, minimax) for key in ("r1", "n1", "r", "n")]:
            raise SystemExit(f"The designs differ from Simon's for {optimal}.")


def solving(name: str, objective: str | None, settings: dict[str, object]) -> Callable[[], object]:
    return lambda: optdesign.solve(optdesign.load(SPECS / f"{name}.toml", settings=settings), objective=objective)


def jobs() -> None:
    wide = {"endpoint.p0": 0.3, "endpoint.p1": 0.4, "constraints.min_power": 0.9, "constraints.max_n": 300}
    own = {"objectives.own.minimise": "expect(n, null)"}
    work = {
        "Six objectives compared, with the compromise": lambda: optdesign.compare(SPECS / "six-objectives.toml"),
        "Simon's 51 scenarios, optimal and minimax, no cap": simons_tables,
        "Expected size on a Simon design, max n 300: built in": solving("simon", "optimal", wide | own),
        "The same, typed as a formula in the spec": solving("simon", "own", wide | own),
        "NPV on a Simon design, max n 150": solving("simon-profit", "npv", {"constraints.max_n": 150}),
        "Two means 0.005 standard deviations apart, n above a million": solving(
            "two-means", None, {"endpoint.delta": 0.005}
        ),
    }
    start_table("Everyday jobs", ["Job", "first run", "median of 5 more", "peak MB so far"])
    for name, job in work.items():
        row(name, f"{timed(job, 1)[0]:.3g} s", f"{timed(job)[0]:.3g} s", f"{peak_megabytes():.0f}")


def start_up() -> None:
    commands = {
        f"`{LIBRARIES}`": ["-c", LIBRARIES],
        "`optdesign solve specs/simon.toml`": ["-m", "optdesign", "solve", str(SPECS / "simon.toml")],
        "`optdesign --help`": ["-m", "optdesign", "--help"],
        "`optdesign --version`": ["-m", "optdesign", "--version"],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    # As after an ordinary install, modules are compiled once and not on each run.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # In turns, so that a busy spell on the machine slows them alike.
    for _ in range(15):
        for name, words in commands.items():
            call = [sys.executable, *words]
            seconds[name].append(timed(lambda call=call: subprocess.run(call, capture_output=True, check=True), 1)[0])
    medians = [statistics.median(each) for each in seconds.values()]
    start_table("Start-up", ["Whole process", "median of 15", "against the imports"])
    for name, median in zip(commands, medians, strict=True):
        row(name, f"{median:.2f} s", f"{median / medians[0]:.2f}")


if __name__ == "__main__":
    for name in ("solve", "compare"):
        getattr(optdesign, name)  # the package imports on first use
    jobs()
    start_up()
