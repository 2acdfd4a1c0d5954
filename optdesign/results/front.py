"""What `pareto` returns."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.result import Relaxation, Result, Status, fields_of
from optdesign.results.storage.frames import frame_of
from optdesign.results.storage.rows import row_of
from optdesign.results.storage.to_json import FORMAT, brief_json, provenance
from optdesign.scoring.goals import Goal
from optdesign.solvers.multiobjective.weights import Weights, weight_ranges
from optdesign.spec.problem import Problem

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class FrontResult(Result):
    """A design on a front. `optimal` means that none in the range searched beats it on all the front's objectives.

    With two objectives, `weights` is the range of weight on the first at which it is the best weighted sum, if any.
    """

    weights: Weights = None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"weights": self.weights and list(self.weights)}


def with_weights(results: Sequence[Result], goals: Sequence[Goal]) -> tuple[FrontResult, ...]:
    losses = [[goal.sign * (result.objectives[goal.label] or 0.0) for goal in goals] for result in results]
    ranges = weight_ranges(losses) if len(goals) == 2 else [None] * len(results)
    return tuple(
        FrontResult(**fields_of(result), weights=weights) for result, weights in zip(results, ranges, strict=True)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Front(Displayed):
    """`front` holds the designs that no other beats on all of `labels`, best first by the first.

    If `complete`, no other design with `n_from` to `n_to` patients belongs in it; otherwise it is a sample.
    """

    front: tuple[FrontResult, ...]
    labels: tuple[str, ...]
    complete: bool
    n_from: int
    n_to: int
    problem: Problem
    warnings: tuple[ResultWarning, ...] = ()
    diagnosis: tuple[Relaxation, ...] = ()

    @property
    def status(self) -> Status:
        if not self.front:
            return "infeasible" if any(each.code == "infeasible" for each in self.warnings) else "not_found"
        return "optimal" if all(result.status == "optimal" for result in self.front) else "best_found"

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "status": self.status,
            "complete": self.complete,
            "labels": list(self.labels),
            "n_from": self.n_from,
            "n_to": self.n_to,
            "front": [
                brief_json(each)
                | {"weights": each.weights and list(each.weights), "boundaries": each.boundaries.to_list()}
                for each in self.front
            ],
            "warnings": [asdict(warning) for warning in self.warnings],
            **({} if self.front else {"diagnosis": [asdict(each) for each in self.diagnosis]}),
            **provenance(self.problem),
        }

    def to_frame(self) -> "DataFrame":
        """A row for each design, in the front's order."""
        columns = None if self.front else ["status", *(f"value.{label}" for label in self.labels)]
        return frame_of(map(row_of, self.front), columns)

    def __repr__(self) -> str:
        return f"<Front of {len(self.front)} designs: {' against '.join(self.labels)}>"
