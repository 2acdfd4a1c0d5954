"""A spec, checked and resolved: everything that a search needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import sympy

from optdesign.arrays import Numbers
from optdesign.designs.base import Family
from optdesign.errors import Caution, SpecError, suggest
from optdesign.formula.objective import Objective, Sense
from optdesign.scoring.assumptions import Assumptions
from optdesign.words import canonical

if TYPE_CHECKING:
    from optdesign.loading import Provider
    from optdesign.registry import Registry

# A search is ten times stricter than the audit, so that rounding cannot make the audit refuse its answer.
AUDIT_TOLERANCE = 1e-9
SEARCH_TOLERANCE = 1e-10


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

    @property
    def sense(self) -> Sense:
        return self.objective.sense

    @property
    def sign(self) -> int:
        """What turns the value into a loss. Searches always minimise."""
        return 1 if self.sense == "minimise" else -1


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A checked spec, made by `load`. Only `title`, `labels` and `spec` are public."""

    title: str
    source: str  # the file's name, for messages
    spec: Mapping[str, Any]  # in the spec's own format, with every name and number in its standard form
    assumptions: Assumptions
    families: tuple[Family, ...]
    goals: Mapping[str, Goal]
    constraints: tuple[Constraint, ...]  # shared by all objectives, the test's level among them
    cautions: tuple[Caution, ...]
    registry: "Registry"
    unused: tuple[str, ...] = ()  # faults that an objective passed to `solve` may yet mend
    providers: Mapping[str, "Provider"] = field(default_factory=dict)  # of each plugin's objective that it uses

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.goals)

    def goal(self, label: str | None) -> Goal:
        if label is None:
            return next(iter(self.goals.values()))
        for match in (str, canonical):
            for known, goal in self.goals.items():
                if match(known) == match(label):
                    return goal
        hint = suggest(label, self.goals)
        if self.registry.find(label):
            hint = f"Add [objectives.{label}] to the spec. {hint}"
        raise SpecError(f"{self.source}: the spec has no objective labelled {label}. {hint}")

    def __repr__(self) -> str:
        families = ", ".join(family.name for family in self.families)
        return f"<Problem {self.title!r}: {families}; objectives {', '.join(self.goals)}>"
