"""What `sweep` returns."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.result import NO_DESIGN, Result
from optdesign.results.storage.frames import frame_of
from optdesign.results.storage.sweep_files import csv_lines, flat_rows
from optdesign.results.storage.to_json import FORMAT, plain, provenance
from optdesign.spec.problem import Problem
from optdesign.spec.sweep_grid import SweepGrid

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Point:
    """One set of `inputs`. If it has no design, `reason` says why; if it failed, it has no `result` either."""

    inputs: Mapping[str, Any]
    _text: str | None  # the result as JSON
    _fault: str | None
    _restore: Callable[[Mapping[str, Any], str], Result]

    @property
    def status(self) -> Literal["optimal", "best_found", "infeasible", "not_found", "failed"]:
        return self.to_dict()["status"]

    @property
    def reason(self) -> str | None:
        return self.to_dict()["reason"]

    @cached_property
    def result(self) -> Result | None:
        """Built on first use, so that a large sweep stays small."""
        return None if self._text is None else self._restore(self.inputs, self._text)

    def to_dict(self) -> dict[str, Any]:
        status, reason, stored = "failed", self._fault, None
        if self._text is not None:
            stored = json.loads(self._text)
            stored["solver"]["seconds"] = None  # the one figure that would differ from run to run
            status = stored["status"]
            reason = next((each["message"] for each in stored["warnings"] if each["code"] in NO_DESIGN), None)
        return {"inputs": plain(self.inputs), "status": status, "reason": reason, "result": stored}

    def __repr__(self) -> str:
        return f"<Point {dict(self.inputs)}: {self.status}>"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """`points` are in the order of the values, with the last input changing fastest."""

    points: tuple[Point, ...]
    objective: str
    problem: Problem
    warnings: tuple[ResultWarning, ...]
    _grid: SweepGrid
    _resumed: int

    def to_dict(self) -> dict[str, Any]:
        return {**self._summary(), "points": [point.to_dict() for point in self.points]}

    def to_rows(self) -> list[dict[str, Any]]:
        """One flat dictionary for each point, with the columns of the CSV."""
        return list(flat_rows(self.points))

    def to_frame(self) -> "DataFrame":
        """A row for each point, with the columns of the CSV."""
        return frame_of(flat_rows(self.points))

    def to_csv(self) -> str:
        """What `--csv` prints."""
        return "".join(csv_lines(self.points))

    def _summary(self) -> dict[str, Any]:
        warnings = [asdict(each) for each in self.warnings]
        return {"format": FORMAT, "objective": self.objective, "warnings": warnings, **provenance(self.problem)}

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(axis.key for axis in self._grid.axes)}: {len(self.points):,} points>"
