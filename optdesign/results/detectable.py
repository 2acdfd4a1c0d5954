"""What `detectable` returns."""

from dataclasses import asdict, dataclass
from typing import Any

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning
from optdesign.results.display import Displayed
from optdesign.results.result import Characteristics, ExactFigures, Status
from optdesign.results.storage.to_json import FORMAT, plain, provenance
from optdesign.spec.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Detectable(Displayed):
    """With at most `n` patients, `design` has `power` at `effect`, which is the endpoint's `key` set to `value`.

    `characteristics` and `exact` are at that effect. `planned_power` is the same design's at the spec's own effect.
    If no effect is detected, the status is infeasible and these are all None. If the spec plans no effect, the
    planned figures are None. For equivalence, the design has that power at every value from `value` to `other_value`.
    """

    status: Status
    n: int
    power: float
    key: str
    planned_effect: float | None
    problem: Problem
    warnings: tuple[ResultWarning, ...]
    effect: float | None = None
    value: float | None = None
    planned_power: float | None = None
    design: Design | None = None
    characteristics: Characteristics | None = None
    exact: ExactFigures | None = None
    other_value: float | None = None

    def to_dict(self) -> dict[str, Any]:
        design, simple = (
            self.design,
            ("status", "n", "power", "effect", "key", "value", "other_value", "planned_effect", "planned_power"),
        )
        origin = provenance(self.problem)
        if self.planned_effect is None:  # the value in its place is not the user's
            del origin["spec"]["endpoint"][self.problem.trial.endpoint.key]
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in simple},
            "design": design and plain(design.to_dict()),
            "arms": design and dict(zip(("n_treatment", "n_control"), design.largest_arms, strict=True)),
            "characteristics": self.characteristics and asdict(self.characteristics),
            "exact": self.exact and asdict(self.exact),
            "warnings": [asdict(each) for each in self.warnings],
            **origin,
        }

    def __repr__(self) -> str:
        return f"<Detectable {self.status}: {self.key} = {self.value} with n = {self.n} and power {self.power:g}>"
