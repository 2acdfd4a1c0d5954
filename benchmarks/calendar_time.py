"""Three looks in calendar time, with spending for efficacy and futility, against gsDesign's gsSurv where R has it."""

import time
from statistics import median

import optdesign
from benchmarks.harness import has_r_package, row, run_r, start_table

SPEC = {
    "endpoint": {"type": "survival", "hazard_ratio": 0.7, "median_control": 12},
    "test": {"alpha": 0.025},
    "enrolment": {"duration": 24, "follow_up": 12, "dropout": {"share": 0.05, "by": 12}},
    "design": {
        "family": "group_sequential",
        "looks": 3,
        "efficacy": "obrien_fleming_spending",
        "futility": {"hwang_shih_decani": -2},
    },
    "constraints": {"min_power": 0.9},
}
# Our events are whole, and so are our arms.
AGREEMENT = 0.01


def main() -> None:
    problem, seconds = optdesign.load(SPEC), []
    for _ in range(11):
        started = time.process_time()
        result = optdesign.solve(problem)
        seconds.append(time.process_time() - started)
    design = result.to_dict()["design"]
    start_table("Three looks in calendar time", ["", "events", "patients", "CPU seconds"])
    row("optdesign", design["events"], design["n"], f"{median(seconds):.3f}")
    if has_r_package("gsDesign"):
        peer_seconds, events, patients = run_r("calendar_time.R")
        if max(abs(design["events"] / events - 1), abs(design["n"] / patients - 1)) > AGREEMENT:
            raise SystemExit(f"gsSurv has {events} events and {patients} patients. Ours: {result.design}.")
        row("gsSurv", f"{events:.1f}", f"{patients:.1f}", f"{peer_seconds:.3f}")


if __name__ == "__main__":
    main()
