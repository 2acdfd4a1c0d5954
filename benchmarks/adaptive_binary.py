"""Adaptive designs for a response rate: Englert and Kieser's 33 problems, and what the bounds and pruning save."""

import math
import sys
from collections.abc import Mapping
from functools import partial

import numpy as np

import optdesign
from benchmarks.harness import peak_megabytes, reference, row, start_table, timed
from optdesign.progress import Clock
from optdesign.solvers.adaptive_binary.lagrangian import groups_of, precedences
from optdesign.solvers.adaptive_binary.options import FirstStage, OptionsByCount
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.milp.multiple_choice import select
from optdesign.solvers.reductions.linearisation import SequentialLinearisation
from optdesign.solvers.search import Search
from optdesign.solvers.task import Task
from optdesign.spec.problem import Problem

SECONDS, MOST_GAP, MOST_MEGABYTES = 60, 1e-3, 2000
PLAIN_SECONDS, PLAIN_LARGEST, LEAST_RATIO = 180, 33, 20


def problem_of(case: Mapping[str, str], capped: bool) -> Problem:
    cap = {"max_n": int(case["n_max"])} if capped else {}
    return optdesign.load(
        {
            "endpoint": {"type": "binary", "arms": 1, "p0": float(case["p0"]), "p1": float(case["p1"])},
            "test": {"alpha": float(case["alpha"])},
            "design": {"family": "adaptive"},
            "objectives": {"expected_sample_size": {}},
            "constraints": {"min_power": 1 - float(case["beta"]), **cap},
        }
    )


def name_of(case: Mapping[str, str]) -> str:
    return ", ".join(case[key] for key in ("p0", "p1", "alpha", "beta"))


def plain(problem: Problem) -> float | None:
    """The least loss from the whole model for each first stage, with no cutoff; None if time runs out."""
    clock = Clock(PLAIN_SECONDS)
    search = Search(Task.of(problem, problem.goal(None)), problem.families[0], Incumbent(), clock)
    options, least = OptionsByCount(search, search.sizes.high), math.inf
    subproblem = next(
        each
        for each in SequentialLinearisation(search, options.payoffs.bounds, 0.0, exact=True)
        if not each.feasibility_only
    )
    for n1 in range(1, search.sizes.high + 1):
        stage = FirstStage(options, n1, search.sizes.high)
        groups = groups_of(stage, subproblem.rows, np.ones((n1 + 1, len(stage.size)), bool))
        answer = select(groups, subproblem.rows[:, -1], precedences(stage, groups), clock)
        if not clock.remaining:
            return None
        if answer.choices is not None:
            least = min(least, float(subproblem.numerator @ stage.point(answer.choices)))
    return least


def published(cases: list[dict[str, str]], capped: bool) -> bool:
    title = "within the published largest size" if capped else "with no cap on size"
    header = ["p0, p1, alpha, beta", "Published E[n]", "Ours", "n1", "Largest n", "Searched to", "Status", "Gap"]
    start_table(f"Englert and Kieser's problems, {title}", [*header, "Seconds", "Peak MB so far"])
    passed = True
    for case in cases:
        seconds, result = timed(partial(optdesign.solve, problem_of(case, capped), time_limit=SECONDS), runs=3)
        value, design, report = result.objective.value, result.design, result.solver
        assert value is not None and design is not None and report is not None
        gap = math.inf if report.gap is None else report.gap
        sizes = design.looks[0].n, design.n_max, report.n_to
        measured = f"{gap:.0e}", f"{seconds:.2f}", f"{peak_megabytes():.0f}"
        row(name_of(case), f"{float(case['en0']):.4f}", f"{value:.4f}", *sizes, result.status, *measured)
        passed &= value <= float(case["en0"]) + 1e-7 and gap <= MOST_GAP  # the table has seven decimals
    return passed and peak_megabytes() < MOST_MEGABYTES


def against_plain(cases: list[dict[str, str]]) -> bool:
    header = ["p0, p1, alpha, beta", "Largest n", "Ours (s)", "Plain (s)", "Times faster"]
    start_table("Against the same Pyomo model with no bounds or pruning", header)
    passed = True
    for case in cases:
        problem = problem_of(case, capped=True)
        ours, result = timed(partial(optdesign.solve, problem))
        theirs, value = timed(partial(plain, problem), runs=1)
        if value is not None and not math.isclose(value, result.objective.value or math.nan, rel_tol=1e-6):
            row(name_of(case), case["n_max"], f"{result.objective.value}", f"{value}", "the answers differ")
            passed = False
            continue
        over = "over " * (value is None)
        row(name_of(case), case["n_max"], f"{ours:.3f}", f"{over}{theirs:.1f}", f"{over}{theirs / ours:.0f}")
        passed &= theirs / ours >= LEAST_RATIO
    return passed


def main() -> int:
    cases = reference("adaptive_englert_kieser")
    optdesign.solve(problem_of(cases[0], capped=True))  # so that no timing includes the import of Pyomo
    small = [case for case in cases if int(case["n_max"]) <= PLAIN_LARGEST]
    passed = [published(cases, capped=True), published(cases, capped=False), against_plain(small)]
    if not all(passed):
        print("\nA published size was not matched, or a target was missed.", file=sys.stderr)
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
