"""Past a limit, a refusal within 5 s under a 2 GB cap. Below it, time and memory at ten times the usual size.

Each case runs the real command once, in a process of its own, so the times include start-up.
"""

import os
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROOT, row, start_table

CAP_BYTES = 2 * 2**30
DEADLINE = 5.0
HEAD = '[endpoint]\ntype = "normal"\ndelta = 0.5\nsd = 1\n[test]\nalpha = 0.025\n[constraints]\nmin_power = 0.8\n'


def with_parameters(formulas: list[str]) -> str:
    """A spec that minimises the mean of the last of the parameters x0, x1, ..."""
    lines = "".join(f'x{index} = "{formula}"\n' for index, formula in enumerate(formulas))
    return f'{HEAD}[objectives.mine]\nminimise = "expect(x{len(formulas) - 1}, null)"\n[parameters]\n{lines}'


def long_sum(terms: int) -> str:
    return "+".join(f"n/{index + 1}" for index in range(terms))


def chain(levels: int, link: str) -> str:
    return with_parameters(["n", *(link.format(f"x{index}") for index in range(levels))])


SPECS_PAST = {
    "a file of 100 MB": HEAD + "#" * 100_000_000,
    "a key of 400,000 parts": "a." * 400_000 + "a = 1",
    "lists 400,000 deep": "a = " + "[" * 400_000 + "]" * 400_000,
    "a number of 900,000 digits": "a = " + "9" * 900_000,
    "300,000 curly quotes": "a = " + "\u201c" * 300_000,
    "JSON with 9 million values": '{"a": [' + "0," * 9_000_000 + "0]}",
    "50,000 parameters": with_parameters(["1"] * 50_000),
    "40,000 objectives": HEAD + "".join(f"[objectives.a{index}]\n" for index in range(40_000)),
    "a formula of 60,000 characters": with_parameters([long_sum(9000)]),
    "100 formulas of 7,000 characters": with_parameters([long_sum(1200)] * 100),
    "a formula 4,000 levels deep": with_parameters(["(" * 4000 + "n" + ")" * 4000]),
    "900 parameters in a chain": chain(900, "{0} + 1"),
    "parameters that double 90 times": chain(90, "{0} + {0}"),
    "a tower of powers": with_parameters(["n + 9^9^9^9^9"]),
}
TINY = "--set endpoint.delta=1e-5"
CLOSE = "--set endpoint.p1=0.2001"
COMMANDS_PAST = {
    "fixed, n = 1e9": "evaluate two-means.toml --set design.n=1e9",
    "fixed, min_n = 1e9": "solve two-means.toml --set constraints.min_n=1e9",
    "fixed, a tiny effect": f"solve two-means.toml {TINY}",
    "fixed, one arm, a tiny effect": f"solve simon.toml --set design.family=fixed {CLOSE}",
    "simon, a tiny effect": f"solve simon.toml {CLOSE}",
    "adaptive, one arm, a tiny effect": f"solve simon.toml --set design.family=adaptive {CLOSE}",
    "two_stage, a tiny effect": f"solve two-means.toml --set design.family=two_stage {TINY}",
    "adaptive, a tiny effect": f"solve two-means.toml --set design.family=adaptive {TINY}",
    "gehan, a tiny rate": "solve gehan.toml --set endpoint.p1=1e-12",
    "precision, a tiny width": "solve precision.toml --set design.half_width=1e-9",
    "a sweep of 1e12 points": "sweep two-means.toml --vary endpoint.sd=1:2:1000000 --vary endpoint.delta=1:2:1000000",
    "1e12 simulated trials": "simulate simon.toml --runs 1000000000000",
}
NULL_SIZE = "--set objectives.mine.use=expected_sample_size"
# The usual command, and what makes it ten times as large. A tenth of the squared effect needs ten times the patients.
SIZES = {
    "formula of 30, then 300 terms": ("solve usual.toml", "solve long.toml"),
    "fixed, n of 126": ("solve two-means.toml", "--set endpoint.delta=0.158"),
    "fixed, one arm, n of 35": ("solve simon.toml --set design.family=fixed", "--set endpoint.p1=0.256"),
    "simon, n of 43": ("solve simon.toml", "--set endpoint.p1=0.256"),
    "two_stage": (f"solve two-means.toml --set design.family=two_stage {NULL_SIZE}", "--set endpoint.delta=0.158"),
    "adaptive": (f"solve two-means.toml --set design.family=adaptive {NULL_SIZE}", "--set endpoint.delta=0.158"),
    "adaptive, one arm, for 60 s at most": (
        "solve simon.toml --set design.family=adaptive --time-limit 60",
        "--set endpoint.p1=0.262",
    ),
    "sweep of 100 points": (
        "sweep two-means.toml --workers 1 --vary endpoint.sd=1:2:100",
        "--vary endpoint.delta=0.4:0.5:10",
    ),
    "100,000 simulated trials": ("simulate simon.toml --runs 100000", "--runs 1000000"),
}


class Run(NamedTuple):
    status: int
    seconds: float
    cpu_seconds: float
    megabytes: float
    errors: str

    def cells(self) -> list[str]:
        return [f"{self.seconds:.1f} ({self.cpu_seconds:.1f})", f"{self.megabytes:.0f}"]


def run(command: str, folder: Path) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "optdesign", *shlex.split(command)],
        cwd=folder,
        env=os.environ | {"XDG_CACHE_HOME": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    ) as child:
        errors = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    seconds, cpu_seconds = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Run(os.waitstatus_to_exitcode(status), seconds, cpu_seconds, megabytes, errors)


def main() -> int:
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(ROOT / "specs", Path(name) / "specs"))
        commands = {}
        for index, case in enumerate(list(SPECS_PAST)):
            # Dropped once written, since a child's peak memory starts from that of its parent.
            (folder / f"past{index}.toml").write_text(SPECS_PAST.pop(case), encoding="utf-8")
            commands[case] = f"solve past{index}.toml"
        start_table("Refusals under a 2 GB cap", ["input", "refused", "seconds (CPU)", "peak MB"])
        for case, command in (commands | COMMANDS_PAST).items():
            ran = run(command, folder)
            refused = ran.status == 2 and "Usage:" not in ran.errors and "more memory" not in ran.errors
            failures += not refused or ran.seconds > DEADLINE
            row(case, "yes" if refused else f"no, exit {ran.status}", *ran.cells())
        (folder / "usual.toml").write_text(with_parameters([long_sum(30)]))
        (folder / "long.toml").write_text(with_parameters([long_sum(300)]))
        start_table("Ten times the usual size", ["usual size", "seconds (CPU)", "peak MB", "at 10x", "MB at 10x"])
        for case, (usual, larger) in SIZES.items():
            runs = [run(each, folder) for each in (usual, f"{usual} {larger}" if larger.startswith("--") else larger)]
            failures += any(ran.status for ran in runs)
            row(case, *(cell for ran in runs for cell in ([f"exit {ran.status}", ""] if ran.status else ran.cells())))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
