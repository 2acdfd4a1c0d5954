"""Two stages for a response rate, where each interim count has its own second stage."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from optdesign.arrays import Array
from optdesign.designs.adaptive import AdaptiveFamily, AdaptiveSettings
from optdesign.designs.allocation import Allocation
from optdesign.designs.base import Design, Endings, Needs
from optdesign.designs.one_arm import (
    TwoCountDesign,
    response_rate,
)
from optdesign.designs.rule import RESPONSES, LookBounds, Rule, Step
from optdesign.designs.staging import OPTION_PHRASES
from optdesign.designs.two_looks import InterimDecision, second_stage_data
from optdesign.errors import Faults, SpecError, located
from optdesign.fields import Count, Name, Span, Table, to_count, to_number
from optdesign.model.enrolment import Enrolment
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats import binomial
from optdesign.stats.selection import Data
from optdesign.tolerances import AUDIT_TOLERANCE

Action = Literal["futility", "continue", "efficacy"]
ACTIONS = get_args(Action)  # in the order in which they follow each other as responses rise
OPTIONS = {"n1", "rules", "overrun", "allocation", "false_stop_probability", "min_conditional_power"}


@dataclass(frozen=True)
class CountRule:
    """What follows `responses` at the look. To continue is to enrol `n2` more, and need more than `r` in all."""

    responses: int
    action: Action
    n2: int | None = None
    r: int | None = None


@dataclass(frozen=True)
class CountAdaptive(TwoCountDesign):
    family = "adaptive"
    n1: int
    rules: tuple[CountRule, ...]
    overrun: int = 0

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """For each count: the patients added, and the later responses to exceed, which are infinite after a stop."""
        added = np.array([self.overrun if rule.n2 is None else rule.n2 for rule in self.rules])
        certain = {"futility": np.inf, "efficacy": -np.inf}
        thresholds = [certain[rule.action] if rule.r is None else rule.r - rule.responses for rule in self.rules]
        return added, np.array(thresholds, float)

    @property
    def looks(self) -> tuple[Look, Look]:
        return Look(self.n1), Look(self.n1 + int(self._columns[0].max()))

    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        added, thresholds = (each[np.asarray(result, np.int64)] for each in self._columns)
        first, largest = self.looks
        return InterimDecision.of(first, Look(self.n1 + added), np.isinf(thresholds), thresholds, self.overrun, largest)

    def second_stage(self, trial: Trial, truth: Truth) -> tuple[Exit, Array, Array]:
        """Given each count, along the first axis: where the trial ends, and its chances of failure and of success."""
        exit, thresholds = self.interim_decision(trial, np.arange(len(self.rules))[:, None])
        return exit, *trial.statistic(exit.look, truth, since=Look(self.n1)).tails(thresholds)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        if (n1 := len(self.rules) - 1) != trial.enrolment.analysed(self.n1):
            raise ValueError("the design needs one rule for each count among those analysed at its look")
        exit, fails, passes = self.second_stage(trial, truth)
        first = binomial.exactly(np.arange(n1 + 1)[:, None], n1, response_rate(trial, truth))
        return Endings.at(trial, exit, truth, needs, first * fails, first * passes)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        counts = np.arange(len(self.rules))[:, None]
        return second_stage_data(trial, self.looks[0], counts, self.interim_decision(trial, counts), truth)

    def decision_rule(self, trial: Trial) -> Rule:
        steps = []
        for (action, n2, r), run in groupby(self.rules, lambda rule: (rule.action, rule.n2, rule.r)):
            counts = [rule.responses for rule in run]
            steps.append(Step(counts[0], counts[-1], action, more=n2, threshold_from=r, threshold_to=r))
        return Rule(self.looks, (LookBounds(), LookBounds()), RESPONSES, overrun=self.overrun, steps=tuple(steps))

    def to_dict(self) -> dict[str, object]:
        stored = super().to_dict()
        del stored["rules"]
        return stored | {"rules": [asdict(rule) for rule in self.rules]}


class CountAdaptiveFamily(AdaptiveFamily):
    # Counts cannot hit a chance exactly, so for them it is a limit.
    option_phrases = OPTION_PHRASES | {
        "false_stop_probability": "a chance of at most {percent} of a stop for futility under the alternative"
    }
    size_limit, limit_note = 400, " of one arm with a binary endpoint"
    sources = ("Englert and Kieser (2013) for a second stage that depends on the interim result",)
    given: CountAdaptive | None

    def __init__(self, trial: Trial, settings: AdaptiveSettings) -> None:
        super().__init__(trial, settings)
        Allocation.of(trial, settings.allocation)
        for name, field in type(settings).model_fields.items():
            if name not in OPTIONS and getattr(settings, name) != field.default:
                raise SpecError(
                    f"[design] {name} belongs to adaptive designs that combine z values. A one-arm binary design "
                    "counts responses, and each of its second stages is optimised exactly. Remove it."
                )
        if settings.n1.high < (least := trial.enrolment.to_enrol(1)):
            raise SpecError(f"[design] n1 must be at least {least}.")
        self.given = None
        if settings.rules is not None:
            with located("[design] rules"):
                self.given = _read_design(settings.rules, settings.n1, settings.overrun, trial.enrolment)

    @property
    def size_span(self) -> Span:
        if self.given is not None:
            return Span(self.given.n_max, self.given.n_max)
        return Span(max(self.trial.enrolment.to_enrol(1), self.settings.n1.low) + self.settings.overrun)

    def pinned(self) -> CountAdaptive:
        if self.given is None:
            raise SpecError(
                "[design] does not pin rules, and an adaptive design is evaluated only when pinned in full. Give one "
                'rule for each interim count, such as { responses = 3, action = "continue", n2 = 17, r = 8 }, or use '
                "solve to search."
            )
        return self.given

    def restore(self, stored: Mapping[str, Any]) -> CountAdaptive:
        n1 = Span(stored["n1"], stored["n1"])
        return _read_design(stored["rules"], n1, stored.get("overrun", 0), self.trial.enrolment)

    def misses(self, design: Design) -> list[str]:
        assert isinstance(design, CountAdaptive)
        trial, settings, n1 = self.trial, self.settings, len(design.rules) - 1
        errors, powers = design.second_stage(trial, Truth.at(trial.null, trial.alternative))[2].T
        order = np.array([ACTIONS.index(rule.action) for rule in design.rules])
        # Going on with no chance of success gives up on the treatment as surely as a stop does.
        false_stop = binomial.exactly(np.arange(n1 + 1), n1, response_rate(trial, trial.alternative))[powers == 0].sum()
        excesses = {
            "futility below and efficacy above": -np.diff(order).min(),
            "a conditional error that never falls as responses rise": -np.diff(errors).min(),
            "false_stop_probability": false_stop - (settings.false_stop_probability or 1),
            "min_conditional_power": (settings.min_conditional_power or 0) - powers[order == 1].min(initial=1),
        }
        return [name for name, excess in excesses.items() if excess > AUDIT_TOLERANCE]


def _read_design(tables: Sequence[Mapping[str, object]], n1: Span, overrun: int, enrolment: Enrolment) -> CountAdaptive:
    faults, rules = Faults(), []
    for index, table in enumerate(tables, 1):
        with faults.gather(), located(f"entry {index}:"):
            rules.append(_CountRow.from_row(table).rule(overrun))
    faults.raise_any()
    counts = [rule.responses for rule in rules]
    size = n1.low if n1.pinned else enrolment.to_enrol(max([1, *counts]))
    if size > CountAdaptiveFamily.size_limit:
        raise SpecError(f"are for n1 = {size:,}, and the limit on n is {CountAdaptiveFamily.size_limit:,}.")
    if not n1.low <= size <= n1.high:
        raise SpecError(f"are for n1 = {size:,}, which is outside the range given for n1. Remove that range.")
    if sorted(counts) != list(range((most := enrolment.analysed(size)) + 1)):
        odd = next(count for count in [*range(most + 1), *counts] if counts.count(count) != (count <= most))
        end = f"{most:,}, the patients analysed of n1 = {size:,}" if most < size else f"n1 = {size:,}"
        raise SpecError(
            f"need one entry for each count of responses from 0 to {end}, and have {counts.count(odd)} for "
            f"responses = {odd:,}."
        )
    return CountAdaptive(size, tuple(sorted(rules, key=lambda rule: rule.responses)), overrun)


def _threshold(value: object) -> int:
    """r = -1 is a success whatever happens."""
    return -1 if to_number(value) == -1 else to_count(value)


class _CountRow(Table):
    responses: Count
    action: Annotated[Action, Name] = Field(description="Futility, continue or efficacy")
    n2: Count | None = None
    r: Annotated[int, BeforeValidator(_threshold)] | None = None

    def rule(self, overrun: int) -> CountRule:
        if self.action != "continue":
            if self.n2 or self.r is not None:
                raise SpecError(
                    f'stops for {self.action}, so it takes no n2 or r. Remove them, or set action = "continue".'
                )
            return CountRule(self.responses, self.action)
        if self.n2 is None or self.r is None:
            raise SpecError(f"needs {'n2' if self.n2 is None else 'r'}.")
        if self.n2 < max(1, overrun):
            raise SpecError(f"needs n2 of at least {f'the overrun, {overrun:,}' if overrun else 1}.")
        return CountRule(self.responses, self.action, self.n2, self.r)
