"""A design's decision rule as data. `views/rule_words.py` words it, and `views/rule_tables.py` tabulates it."""

from dataclasses import dataclass
from typing import NamedTuple

from optdesign.model.looks import Look

RESPONSES = "responses"  # the statistic of a rule that counts them in one arm


class LookBounds(NamedTuple):
    """A trial stops for futility at a statistic below `futility`, and succeeds at one above `efficacy`."""

    futility: float | None = None
    efficacy: float | None = None


class Step(NamedTuple):
    """The `action` ("futility", "continue" or "efficacy") after an interim result from `low` to `high`.

    None is an open end. To continue is to enrol `more`, and success must then exceed a threshold that runs from
    `threshold_from` to `threshold_to`: the responses of both stages together, or the z of the second alone.
    """

    low: float | None
    high: float | None
    action: str
    more: int | None = None
    threshold_from: float | None = None
    threshold_to: float | None = None


class IntervalEstimate(NamedTuple):
    """What a trial that tests nothing achieves: the `half_width` of a confidence interval at the planned rate."""

    confidence: float
    interval: str
    half_width: float
    # If the planned rate is the true one:
    stop_probability: float | None = None
    performance: "Performance | None" = None


class Performance(NamedTuple):
    """The chances that an interval covers the true rate, and that it is no wider than `half_width` each way."""

    coverage: float
    half_width: float
    width_probability: float


@dataclass(frozen=True)
class Rule:
    """`bounds` has one entry for each of the `looks`, or none if no bounds on one statistic give the rule.

    `statistic` is "z", "t", `RESPONSES`, or a family's own name for it, such as "the largest z". It is of all the data
    so far, unless it is `by_stage`.
    """

    looks: tuple[Look, ...]
    bounds: tuple[LookBounds, ...] = ()
    statistic: str = "z"
    by_stage: bool = False
    futility_binds: bool = True
    harm_stop: bool = False  # whether an interim look also stops below minus its efficacy bound
    overrun: int = 0  # the patients enrolled while an interim result is awaited
    boundary_names: tuple[str, str] | None = None  # futility and efficacy, "" for one with no name; they get a table
    steps: tuple[Step, ...] = ()  # where the one interim result sets the size of the second stage
    estimate: IntervalEstimate | None = None
    note: str = ""  # whole sentences of the family's own, in words that suit both the terminal and a protocol

    @property
    def on_responses(self) -> bool:
        return self.statistic == RESPONSES

    @property
    def harm_bounds(self) -> list[float | None]:
        """For each look, the statistic below which the trial stops for harm."""
        mirrored = [None if each.efficacy is None else -abs(each.efficacy) for each in self.bounds[:-1]]
        return [*mirrored, None] if self.harm_stop else [None] * len(self.looks)

    @property
    def second_sizes(self) -> list[int]:
        """The size of the second stage in each step that continues."""
        return [step.more for step in self.steps if step.more is not None]

    @property
    def has_size_table(self) -> bool:
        """Whether it takes a table to say what follows the interim result. A list of counts says where all stop."""
        return bool(self.second_sizes if self.on_responses else self.steps)
