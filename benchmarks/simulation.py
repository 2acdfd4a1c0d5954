"""The time of 1,000,000 virtual trials under each scenario, and whether memory grows with their number."""

import tracemalloc
from functools import partial

import optdesign
from benchmarks.harness import ROOT, peak_megabytes, row, start_table, timed

RUNS = 1_000_000
TWO_STAGES = {"design.family": "two_stage", "design.n1": 4000, "design.n": 9600, "design.futility_bound": 0}
CASES = [
    ("Simon", "simon", {}),
    ("two rates, fixed", "two-rates", {}),
    ("two rates, two stages", "two-rates", TWO_STAGES),
    ("two rates, a beta prior, six objectives", "six-objectives", {}),
    ("two means, t test", "two-means", {"test.method": "t"}),
    ("two means, a normal prior, voi", "voi", {}),
    (
        "two means, adaptive",
        "two-means",
        {"design.family": "adaptive", "test.method": "z", "objectives.expected_sample_size": {}},
    ),
    ("survival, event by event", "survival", {}),
]


def traced_megabytes(result: optdesign.Result, runs: int) -> float:
    """The most that one simulation allocates at once, arrays included."""
    tracemalloc.start()
    optdesign.simulate(result, runs=runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    start_table("Simulation", ["design", "seconds for 1,000,000 runs", "MB at 100,000 runs", "MB at 1,000,000 runs"])
    for name, example, settings in CASES:
        result = optdesign.solve(optdesign.load(ROOT / "specs" / f"{example}.toml", settings=settings))
        assert result.design is not None, f"{name} has no design to simulate"
        seconds, _ = timed(partial(optdesign.simulate, result, runs=RUNS), runs=3)
        row(name, f"{seconds:.2f}", *(f"{traced_megabytes(result, runs):.1f}" for runs in (RUNS // 10, RUNS)))
    print(f"\nThe whole process, searches included, peaked at {peak_megabytes():.0f} MB.")


if __name__ == "__main__":
    main()
