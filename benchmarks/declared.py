"""An endpoint that restates `normal` as a formula, against `normal` itself."""

import time
from dataclasses import astuple
from functools import partial

import optdesign
from benchmarks.harness import row, start_table, timed

NORMAL = {"type": "normal", "delta": 0.4, "sd": 1.3}
RESTATED = {
    "type": "formula",
    "effect": 0.4,
    "variance": "1.3^2 * (1/n_treatment + 1/n_control)",
    "degrees_of_freedom": "n - 2",
}
DESIGNS = {
    "fixed, t test": ("t", {}),
    "fixed, free allocation": ("z", {"allocation": "free"}),
    "two_stage": ("z", {"family": "two_stage"}),
    "group_sequential, named bounds": ("z", {"family": "group_sequential", "looks": 4, "efficacy": "pocock"}),
    "group_sequential, searched bounds": ("z", {"family": "group_sequential", "looks": 3, "efficacy": "optimal"}),
    "adaptive": ("z", {"family": "adaptive"}),
}


def main() -> None:
    header = ["design", "normal, CPU s", "formula, CPU s", "ratio", "largest relative difference in a figure"]
    start_table("A declared endpoint against the built-in one", header)
    for name, (method, design) in DESIGNS.items():
        spec = {
            "test": {"alpha": 0.025, "method": method},
            "design": design,
            "constraints": {"min_power": 0.8},
            "objectives": {"expected_sample_size": {}},
        }
        solves = [partial(optdesign.solve, spec | {"endpoint": each}) for each in (NORMAL, RESTATED)]
        (built_in, first), (declared, second) = (timed(each, clock=time.process_time) for each in solves)
        pairs = zip(astuple(first.characteristics), astuple(second.characteristics), strict=True)
        apart = max(abs(b / a - 1) for a, b in pairs if a)
        row(name, f"{built_in:.3f}", f"{declared:.3f}", f"{declared / built_in:.2f}", f"{apart:.0e}")


if __name__ == "__main__":
    main()
