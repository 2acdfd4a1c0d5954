"""Several arms and several looks, against MAMS where R has it; then how time grows with the arms and the looks."""

import time
from statistics import median

import optdesign
from benchmarks.harness import has_r_package, peak_megabytes, row, run_r, start_table, timed
from optdesign.designs.group_sequential.arms_family import efficacy_bounds

BEST, OTHERS, ALPHA, POWER = 0.545, 0.178, 0.05, 0.9
BOUND_AGREEMENT = 5e-3  # with three looks, the bounds of MAMS move by about 0.001 between runs


def spec(treatments: int, looks: int, **design: object) -> dict[str, object]:
    bounds = {"efficacy": "obrien_fleming", "futility": [0] * (looks - 1), "binding_futility": True}
    return {
        "endpoint": {"type": "normal", "delta": [BEST] + [OTHERS] * (treatments - 1), "sd": 1, "arms": treatments + 1},
        "test": {"alpha": ALPHA, "power_type": "selection"},
        "design": {"family": "group_sequential", "looks": looks, **bounds, **design},
        "constraints": {"min_power": POWER},
    }


def search(treatments: int, looks: int, runs: int) -> tuple[float, int]:
    """The median CPU seconds of a whole solve, with its audit, and its patients an arm."""
    problem, seconds = optdesign.load(spec(treatments, looks)), []
    for _ in range(runs):
        efficacy_bounds.cache_clear()
        started = time.process_time()
        result = optdesign.solve(problem)
        seconds.append(time.process_time() - started)
    return median(seconds), result.to_dict()["design"]["n_each"]


def one_design(treatments: int, looks: int) -> float:
    efficacy_bounds.cache_clear()
    problem = optdesign.load(spec(treatments, looks, n=120 * (treatments + 1)))
    return timed(lambda: optdesign.evaluate(problem), 1, time.process_time)[0]


def beside_mams(treatments: int, looks: int) -> None:
    seconds, each = search(treatments, looks, 5)
    cells = [f"{treatments} treatments, {looks} looks", each, f"{seconds:.2f} s"]
    if not has_r_package("MAMS"):
        row(*cells, "not installed", "", "")
        return
    peer_seconds, in_stage, *bounds = run_r("multi_arm.R", treatments, looks, BEST, OTHERS, ALPHA, POWER)
    # MAMS has stages of one size, so the bounds are compared at its size.
    theirs = round(in_stage) * looks
    analyses = optdesign.evaluate(spec(treatments, looks, n=theirs * (treatments + 1))).to_dict()["design"]["analyses"]
    gap = max(abs(own["efficacy_bound"] - bound) for own, bound in zip(analyses, bounds, strict=True))
    if gap > BOUND_AGREEMENT or abs(theirs - each) >= looks:
        raise SystemExit(f"MAMS has {theirs} an arm and the bounds {bounds}. Ours: {each}, and {analyses}.")
    row(*cells, theirs, f"{peer_seconds:.3g} s", f"{peer_seconds / seconds:.1f}")


def main() -> None:
    start_table("Beside MAMS", ["work", "patients an arm", "optdesign", "MAMS's size", "its time", "times faster"])
    beside_mams(3, 2)
    beside_mams(4, 3)
    start_table("One design's bounds and figures", ["looks", "2 treatments", "4 treatments", "8 treatments", "peak MB"])
    for looks in (2, 3, 4, 5):
        row(looks, *(f"{one_design(treatments, looks):.2f} s" for treatments in (2, 4, 8)), f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
