"""What `sensitivity` returns."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.result import Result
from optdesign.results.storage.frames import frame_of
from optdesign.results.storage.rows import row_of
from optdesign.results.storage.to_json import FORMAT, brief_json, provenance
from optdesign.spec.problem import Problem

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Shift:
    """`input` is off by the share `change`, and so has `value`.

    `best` is the optimum there, and `kept` today's design there. `loss` is how much worse `kept` is, in the objective's
    units; it is None if `kept` misses a constraint. `reason` says why there is no best design, if there is none.
    """

    input: str
    change: float
    value: float | str
    best: Result | None = None
    kept: Result | None = None
    loss: float | None = None
    reason: str | None = None

    @property
    def loss_share_of_gain(self) -> float | None:
        """The loss over the best gain there, if that is positive."""
        return None if self.best is None else self.best.objective.share_of_gain(self.loss)

    def to_dict(self) -> dict[str, Any]:
        results = {"best": _timeless(self.best), "kept": _timeless(self.kept)}
        return {**vars(self), **results, "loss_share_of_gain": self.loss_share_of_gain}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """`result` is today's best design. `shifts` has each input, lower and then higher, in the spec's order."""

    result: Result
    by: float
    shifts: tuple[Shift, ...]
    warnings: tuple[ResultWarning, ...]

    @property
    def problem(self) -> Problem:
        return self.result.problem

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "by": self.by,
            "result": _timeless(self.result),
            "shifts": [shift.to_dict() for shift in self.shifts],
            "warnings": [asdict(each) for each in self.warnings],
            **provenance(self.problem),
        }

    def to_frame(self) -> "DataFrame":
        """A row for each shift: the input and its value, what today's design loses there, and the best design there."""
        return frame_of(
            {
                "input": shift.input,
                "change": shift.change,
                "input_value": shift.value,
                "loss": shift.loss,
                "loss_share_of_gain": shift.loss_share_of_gain,
                **(row_of(shift.best) if shift.best else {}),
                "reason": shift.reason,
            }
            for shift in self.shifts
        )

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.result.objective.name} to {len(self.shifts) // 2} inputs, by {self.by:g}>"


def _timeless(result: Result | None) -> dict[str, Any] | None:
    """Without the one figure that would differ from run to run."""
    stored = None if result is None else brief_json(result)
    if stored and stored["solver"]:
        stored["solver"]["seconds"] = None
    return stored
