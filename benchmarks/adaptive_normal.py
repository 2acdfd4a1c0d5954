"""Adaptive and group-sequential designs for a normal endpoint, against adoptr where R has it; then larger trials."""

import optdesign
from benchmarks.harness import has_r_package, peak_megabytes, reference, row, run_r, start_table, timed

DESIGNS = {
    "two-stage": {"family": "adaptive"},
    "group-sequential": {"family": "two_stage", "efficacy_stop": True, "binding_futility": True},
}
INPUTS = ("design", "delta", "alpha", "target_power", "objective", "prior_mean", "prior_sd")
AGREEMENT = 1e-3  # our whole-patient design may need this share more patients than adoptr's fractional one
CONVERGED = 1e-2  # if adoptr's is behind by more than this share, it did not solve the same problem


def problem_for(case: dict[str, str]) -> optdesign.Problem:
    spec = {
        "endpoint": {"type": "normal", "delta": float(case["delta"]), "sd": 1},
        "test": {"alpha": float(case["alpha"])},
        "design": DESIGNS[case["design"]],
        "objectives": {"expected_sample_size": {"under": case["objective"].replace("alt", "alternative")}},
        "constraints": {"min_power": float(case["target_power"])},
    }
    if case["objective"] == "prior":
        spec["prior"] = {"type": "normal", "mean": float(case["prior_mean"]), "sd": float(case["prior_sd"])}
    return optdesign.load(spec)


def search(case: dict[str, str]) -> tuple[float, float, str]:
    """The seconds, the expected size per arm, and the gap to the bound."""
    problem = problem_for(case)
    seconds, result = timed(lambda: optdesign.solve(problem))
    if result.objective.value is None or result.solver is None:
        raise SystemExit(f"No design was found for {case}.")
    return seconds, result.objective.value / 2, "" if result.solver.gap is None else f"{result.solver.gap:.3%}"


def main() -> None:
    peer, cases = has_r_package("adoptr"), reference("adoptr")
    header = ["family", "delta, power, scenario", "size per arm", "gap", "optdesign", "peak MB"]
    start_table("Least expected size, normal endpoint", [*header, "adoptr's size", "adoptr", "times faster"])
    for case in cases:
        seconds, ours, gap = search(case)
        theirs, cells = float(case["en_cont"]), ["not installed", ""]
        if peer:
            peer_seconds, theirs, error, power = run_r("adaptive_normal.R", *(case[key] or "NA" for key in INPUTS))
            if error > 1.01 * float(case["alpha"]) or power < 0.99 * float(case["target_power"]):
                raise SystemExit(f"adoptr's design for {case} has a type I error of {error} and a power of {power}.")
            cells = [f"{peer_seconds:.3g} s", f"{peer_seconds / seconds:.0f}"]
        if not -CONVERGED <= ours / theirs - 1 <= AGREEMENT:
            raise SystemExit(f"The expected sizes for {case} differ: {ours} here, and {theirs} from adoptr.")
        inputs = DESIGNS[case["design"]]["family"], f"{case['delta']}, {case['target_power']}, {case['objective']}"
        row(*inputs, f"{ours:.3f}", gap, f"{seconds:.2f} s", f"{peak_megabytes():.0f}", f"{theirs:.3f}", *cells)
    start_table("The same searches on larger trials", header)
    for case in cases[:2]:
        for delta in ("0.1", "0.03", "0.01"):
            seconds, ours, gap = search(case | {"delta": delta})
            inputs = DESIGNS[case["design"]]["family"], f"{delta}, {case['target_power']}, {case['objective']}"
            row(*inputs, f"{ours:,.1f}", gap, f"{seconds:.2f} s", f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
