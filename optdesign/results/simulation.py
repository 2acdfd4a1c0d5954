"""What `simulate` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from optdesign.formula.symbols import ARM_CHARACTERISTICS, CHARACTERISTICS
from optdesign.results.result import Result

# Chance alone puts one figure in 16,000 this many standard errors out.
AGREEMENT = 4.0
# Where some treatments work. Its `computed` is the error where none does, which it must not exceed.
PARTIAL_NULL = "familywise_alpha_partial_null"


@dataclass(frozen=True)
class Estimate:
    """One figure from the virtual trials. It `agrees` if it lies within 4 standard errors of the computed one."""

    estimate: float | None
    se: float | None
    computed: float
    agrees: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """A result with its check. `simulated` holds each characteristic, and each objective by its label."""

    runs: int
    seed: int
    simulated: Mapping[str, Estimate]

    def to_dict(self) -> dict[str, Any]:
        simulated = {name: asdict(each) for name, each in self.simulated.items()}
        return super().to_dict() | {"runs": self.runs, "seed": self.seed, "simulated": simulated}

    def __repr__(self) -> str:
        return f"<Simulation of {self.runs:,} runs: {self.design}>"


def disagreements(result: Result, simulated: Mapping[str, Estimate]) -> dict[str, Estimate]:
    # These come from the very trials of another figure, so naming them would say the same twice.
    repeats = {"alpha_if_obeyed"} if result.design and result.design.futility_binds else set()
    repeats |= set() if result.problem.assumptions.stated_prior else {"assurance", "expected_n_prior"}
    return {name: each for name, each in simulated.items() if not each.agrees and name not in repeats}


def objective_key(label: str, treatments: int = 1) -> str:
    """Where `simulated` keeps an objective: under its label, unless a characteristic has that name."""
    is_taken = label in CHARACTERISTICS or (treatments > 1 and label in (*ARM_CHARACTERISTICS, PARTIAL_NULL))
    return f"objectives.{label}" if is_taken else label
