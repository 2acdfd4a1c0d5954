"""What `interval` returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.spec.reading.stored import FORMAT


class Limits(NamedTuple):
    lower: float
    upper: float


@dataclass(frozen=True, repr=False)
class RateInterval(Displayed):
    """`estimate`, `lower` and `upper` are by `method`, which is "stagewise" where they allow for an interim look.

    `intervals` holds the three that allow for none. A design adds the `stage` at which the trial ended, the one-sided
    `p_value` against its null rate, and `success`, its decision; that is None if the trial had another size.
    """

    responses: int
    patients: int
    confidence: float
    method: str
    estimate: float
    lower: float
    upper: float
    intervals: Mapping[str, Limits]
    stage: int | None = None
    p_value: float | None = None
    success: bool | None = None
    warnings: tuple[ResultWarning, ...] = ()
    counted: str = "responses"  # or "events", under a design for which a lower rate is better

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        intervals = {name: limits._asdict() for name, limits in self.intervals.items()}
        return {"format": FORMAT, **vars(self), "intervals": intervals, "warnings": list(map(asdict, self.warnings))}

    def __repr__(self) -> str:
        return f"<RateInterval {self.estimate:.4g}, {self.lower:.4g} to {self.upper:.4g}: {self.method}>"
