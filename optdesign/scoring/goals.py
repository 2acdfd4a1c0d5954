"""An objective and a constraint, as a search uses them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import sympy

from optdesign.arrays import Numbers
from optdesign.formula.objective import Objective, Sense
from optdesign.formula.symbols import ARM_CHARACTERISTICS, characteristic
from optdesign.model.treatments import Treatments
from optdesign.tolerances import SEARCH_TOLERANCE


@dataclass(frozen=True)
class Constraint:
    """`quantity` is at most, or at least, `limit`. Only those that the user set can be offered for relaxing."""

    name: str
    quantity: sympy.Expr
    limit: float
    is_upper: bool
    strict: bool = False
    origin: Literal["user", "level", "condition"] = "user"

    @property
    def sign(self) -> int:
        return 1 if self.is_upper else -1

    @property
    def scale(self) -> float:
        return abs(self.limit) or 1.0

    def excess(self, value: Numbers) -> Numbers:
        """By how much `value` misses the limit; negative if it has room."""
        return value - self.limit if self.is_upper else self.limit - value

    def allowance(self, tolerance: float = SEARCH_TOLERANCE) -> float:
        """The largest excess that counts as rounding: relative for small limits such as alpha, else absolute."""
        if self.strict:
            return -1e-12 * self.scale * SEARCH_TOLERANCE / tolerance
        return tolerance * max(min(1.0, self.scale), 1e-5 * self.scale)

    def holds(self, value: Numbers, tolerance: float = SEARCH_TOLERANCE) -> Numbers:
        return self.excess(value) <= self.allowance(tolerance)


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective as one spec uses it, with every parameter filled in."""

    label: str
    objective: Objective
    formula: sympy.Expr
    parts: Mapping[str, sympy.Expr] = field(default_factory=dict)
    tie_break: sympy.Expr | None = None
    conditions: tuple[Constraint, ...] = ()  # under which the formula holds
    constraints: tuple[Constraint, ...] = ()  # for this objective alone
    inputs: Mapping[str, Any] = field(default_factory=dict)  # each parameter used, as the spec or its default gives it
    parameter_formulas: Mapping[str, sympy.Expr] = field(default_factory=dict)  # those written as formulas, resolved
    baseline: sympy.Expr | None = None  # its value with no trial; None stands for 0
    parties: tuple[str, ...] | None = None  # for a compromise, the objectives that it weighs
    weights: Mapping[str, float] | None = None  # theirs, if they are stated

    @property
    def formulas(self) -> list[sympy.Expr]:
        """All that its own optimum and gain depend on."""
        own = [
            self.formula,
            self.tie_break,
            self.baseline,
            *(each.quantity for each in self.conditions + self.constraints),
        ]
        return [each for each in own if each is not None]

    @property
    def sense(self) -> Sense:
        return self.objective.sense

    @property
    def sign(self) -> int:
        """What turns the value into a loss. Searches always minimise."""
        return 1 if self.sense == "minimise" else -1


def power_floors(constraints: Iterable[Constraint]) -> list[float]:
    return [each.limit for each in constraints if each.quantity == characteristic.power and not each.is_upper]


def why_never_selected(treatments: Treatments, constraints: Iterable[Constraint]) -> str | None:
    """Treatments that are planned alike are selected equally often, so no design gives one of them more."""
    endpoint, ties = treatments.endpoint, treatments.planned.count(treatments.endpoint.planned)
    powers = [ARM_CHARACTERISTICS["selection_power"], *[characteristic.power] * (treatments.power_type == "selection")]
    for each in constraints if ties > 1 else ():
        if each.quantity in powers and each.origin == "user" and not each.is_upper and each.limit * ties >= 1:
            return (
                f"no design has a selection power of {each.limit:g}. The best {endpoint.stated_key}, "
                f"{endpoint.stated(endpoint.planned):g}, is planned for {ties} treatments, so each is selected at most "
                f"1 time in {ties}. Give {endpoint.stated_key} as a list with one best value, or ask for another power."
            )
    return None
