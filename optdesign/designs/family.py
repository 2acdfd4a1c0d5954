"""What every family of designs provides. With `variables` and `design_at` alone, the general solvers can search it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design, Scorable
from optdesign.errors import SpecError, listed
from optdesign.fields import Span, Table
from optdesign.model.trial import Trial

if TYPE_CHECKING:
    from optdesign.designs.fixed import FixedFamily

# Any that `Design.derived` may have added.
DERIVED_KEYS = (
    "n_analysed",
    "n1_analysed",
    "max_events",
    "max_events_to_continue",
    "max_events_to_stop",
    "success_counts",
    "coverage",
    "width_probability",
)
Values = Mapping[str, Array]  # each variable's value in each of several designs


@dataclass(frozen=True)
class Integer:
    """A whole-number variable. A `divisible` one may take any value in a fractional batch.

    One that does not grow with the trial, such as the size of a cluster, has a usual value as its `start`.

    A divisible one may be `part_of` another, as an interim look is of the next. It stays at least `gap` below that one,
    and its `start` is its usual share. `least_stage` keeps a chain of parts apart by this share of their whole.
    """

    name: str
    low: int
    high: int
    divisible: bool = False
    start: float | None = None
    part_of: str | None = None
    gap: float = 1
    least_stage: float = 0


@dataclass(frozen=True)
class Real:
    """A continuous variable, scaled so that a change of 1 matters. `start` is a usual value.

    A stopping bound is `absent`, and stops no trial, at one end of its range. With all such bounds absent, a design
    should be a single stage.
    """

    name: str
    low: float
    high: float
    start: float
    absent: float | None = None
    is_z: bool = False  # whether `start` suits a threshold of z = 2 in a single stage, and should follow a better one
    spends_level: bool = False  # whether it must take up all that is left of a stated level


@dataclass(frozen=True)
class Choice:
    """A variable that moves the chances in steps, so that it has no slope. Its `options` rise, and are listed."""

    name: str
    options: tuple[float, ...]

    @property
    def low(self) -> float:
        return self.options[0]

    @property
    def high(self) -> float:
        return self.options[-1]


Variable = Integer | Real | Choice


class Batch(Scorable, Protocol):
    """Designs that are scored together, as arrays."""

    def design(self, trial: Trial, index: int) -> Design: ...


@dataclass(frozen=True)
class DesignList:
    """Designs that are scored one by one."""

    designs: Sequence[Design]

    @property
    def n_max(self) -> Array:
        return np.array([each.n_max for each in self.designs], None if self.designs else np.int64)

    def design(self, trial: Trial, index: int) -> Design:
        return self.designs[index]


class Family(ABC):
    """The designs of one kind that a spec allows."""

    name: ClassVar[str]
    Settings: ClassVar[type[Table]]  # its keys under [design]
    design_class: ClassVar[type[Design]]
    tests: ClassVar[bool] = True  # whether its trials end in success or failure
    takes_posterior: ClassVar[bool] = False  # whether its last look follows [test] method = "posterior"
    posterior_needs_z: ClassVar[bool] = False  # whether it takes that rule as a threshold on z, even for two rates
    # Whether a search is quick enough to repeat, to learn which sizes come close and whether max_n binds.
    quick: ClassVar[bool] = True
    has_one_design: ClassVar[bool] = False  # whether its settings decide the design, whatever the objective
    takes_several_arms: ClassVar[bool] = False
    has_control: ClassVar[bool] = True  # if not, `arms` counts the treatments alone, and no hypothesis is tested
    design_work: int = 1  # how many times more than a single stage one of its designs costs to score
    # How a report states each option, with its {value}, {percent} or {points}. An option with "" is not listed.
    option_phrases: ClassVar[Mapping[str, str]] = {}

    def __init__(self, trial: Trial, settings: Table) -> None:
        """Raises SpecError if the family does not fit the trial, or its settings each other."""
        self.trial, self.settings = trial, settings
        given = getattr(settings, "critical_value", None)  # a range, a number, or left out
        if trial.sides == 2 and (given.high if isinstance(given, Span) else given or 0) < 0:
            raise SpecError("[design] critical_value must be at least 0 in a two-sided test. Raise it.")

    @classmethod
    def create(cls, trial: Trial, settings: Table) -> "Family":
        """The family for this trial. One name may stand for a different class on each kind of endpoint."""
        return cls(trial, settings)

    @property
    def follows_alternative(self) -> bool:
        """Whether a design's bounds are worked out from the planned effect."""
        return False

    @property
    def level_sets_stops(self) -> bool:
        """Whether the test's level limits when its designs may stop."""
        return False

    @property
    def stops_on_posterior(self) -> bool:
        """Whether the analysis prior sets when its designs stop."""
        return False

    def with_idle_test(self, design: Design, adopts: bool | None) -> Design:
        """A search leaves a threshold that nothing values at any point. This gives it a sensible one.

        `adopts` is the payoff's own decision, if that is the same whatever the data.
        """
        return design

    def for_power(self, power: float | None) -> "Family":
        """The family once it is told the power that the spec asks for, if that is one value."""
        return self

    def followed_until(self, latest: float) -> "Family":
        """With pinned patients and open events: the family that analyses after `follow_up`, or at the date `latest`."""
        return self

    def conventions(self) -> Mapping[str, Sequence["Family"]]:
        """The usual choices, by name, that its best design is to be set beside. Each is the best of its families."""
        return {}

    def rescheduled(self, design: Design, reached: Sequence[float], final: bool | None) -> Design:
        """One of its designs after looks at the counts `reached`, for the trial `as_analysed`."""
        raise SpecError(
            f"the bounds of {self.title} designs hold only at their planned sizes. Leave out reached, or use family = "
            '"group_sequential".'
        )

    @property
    def title(self) -> str:
        """Its name in a sentence, before "design"."""
        return self.name.replace("_", "-")

    @property
    def sources(self) -> Sequence[str]:
        """What a protocol cites, each to follow "The methods follow": "Simon (1989) for the design"."""
        return ()

    @property
    def set_in_advance(self) -> Sequence[str]:
        """The parts of its rule that the spec gives, so that no search chooses them: "the efficacy boundary"."""
        return ()

    @property
    def optimum_names(self) -> Mapping[str, str]:
        """What the field calls its design that minimises a characteristic, under a level and a power alone."""
        return {}

    @property
    def off_schedule(self) -> str:
        """A protocol's sentence on an analysis that does not fall where it was planned."""
        return ""

    @property
    @abstractmethod
    def size_limit(self) -> int:
        """The largest n that is ever searched."""

    @property
    def runs_a_test(self) -> bool:
        """Whether its designs have patients, and end in success or failure."""
        return self.tests and self.size_limit > 0

    @property
    def limit_note(self) -> str:
        """To follow the family's name, if a setting is what sets `size_limit`."""
        endpoint = self.trial.endpoint
        return f' with [test] method = "{endpoint.method}"' if self.size_limit == endpoint.size_limit else ""

    @property
    def size_span(self) -> Span:
        """What the spec's own pins and bounds allow for the largest size."""
        return Span(*getattr(self.settings, "n", Span()).within(0, math.inf))

    @abstractmethod
    def variables(self, low: int, high: int) -> Sequence[Variable]:
        """What picks one of its designs with `low` to `high` patients, within the spec's own bounds.

        The size never falls as the first variable rises. A family with none leaves its search to its own solver.
        """

    def allows(self, values: Values) -> Numbers:
        """Which of these values, each within its own range, together make a design."""
        return True

    def most_power(self, values: Values) -> Numbers:
        """A bound on the power at these allowed values, if one is far cheaper than scoring the designs."""
        return 1.0

    def design_at(self, values: Mapping[str, float]) -> Design:
        """By default the variables are the design's fields."""
        build: Callable[..., Design] = self.design_class
        return build(**values)

    def batch(self, values: Values, fractional: bool = False) -> Batch | DesignList:
        """The designs at allowed values. A family whose chances work on arrays overrides this, for speed."""
        rows = zip(*(column.tolist() for column in values.values()), strict=True)
        return DesignList([self.design_at(dict(zip(values, row, strict=True))) for row in rows])

    @property
    def is_vectorised(self) -> bool:
        return type(self).batch is not Family.batch

    def close_batch(self, values: Values, fractional: bool = False) -> Batch | DesignList:
        """The same, for designs that differ so little that they may share their quadrature."""
        return self.batch(values, fractional)

    def reference(self) -> "FixedFamily":
        """Its own single stage. The size scan scores that, to set the range of sizes and the start of a search.

        A variable starts from the reference's variable of the same name, if there is one. A family whose single stage
        is not a test of two arms returns a subclass with its own `at_level`.
        """
        from optdesign.designs.fixed import single_stage  # which is a family itself

        return single_stage(self)

    def preferences(self, values: Values) -> list[Array]:
        """What is made small, in this order, between designs of one size and value."""
        return [values["events"]] if "events" in values else []

    def at_any_size(self) -> "Family | None":
        """The family whose best design at each size is plotted; None if the spec's pins leave only one size."""
        return None if self.size_span.pinned else self

    def pinned(self) -> Design:
        """The one design that the spec pins in full, or a SpecError that names what it leaves open."""
        variables = self.variables(*map(int, self.size_span.within(0, self.size_limit)))
        self._require_pins([each.name for each in variables if each.low != each.high])
        return self.design_at({each.name: each.low for each in variables})

    def restore(self, stored: Mapping[str, object]) -> Design:
        """The design that `to_dict` gave as `stored`."""
        own = set(self.design_class.own_keys())
        build: Callable[..., Design] = self.design_class
        design = build(**{key: value for key, value in stored.items() if key in own})
        if unknown := stored.keys() - own - {"family", *DERIVED_KEYS}:
            raise KeyError(*unknown)
        return design

    def misses(self, design: Design) -> list[str]:
        """The options of this family that `design` does not meet."""
        return []

    def pins(self, *names: str) -> list[Numbers]:
        self._require_pins([name for name in names if not getattr(self.settings, name).pinned])
        return [getattr(self.settings, name).low for name in names]

    def _require_pins(self, loose: Sequence[str]) -> None:
        require_pins(loose, f"{self.name} designs")


def require_pins(loose: Sequence[str], designs: str) -> None:
    if loose:
        raise SpecError(
            f"[design] does not pin {listed(loose)}, and {designs} are evaluated only when pinned in full. Set "
            f"{loose[0]} to a number, or use solve to search."
        )
