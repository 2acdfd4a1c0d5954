"""Simon's two stages for a response rate, with or without a stop for efficacy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Endings, Needs
from optdesign.designs.family import Family, Integer, Values, Variable
from optdesign.designs.one_arm import (
    TwoCountDesign,
    event_keys,
    one_rate,
    response_rate,
    two_exits,
)
from optdesign.designs.rule import LookBounds
from optdesign.designs.two_looks import InterimDecision
from optdesign.errors import SpecError
from optdesign.fields import CountSpan, InterimSize, Span, Table, TotalSize
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats import binomial
from optdesign.stats.laws import Binomial
from optdesign.stats.selection import Data


@dataclass(frozen=True)
class Simon(TwoCountDesign):
    family = "simon"
    r1: int
    n1: int
    r: int
    n: int
    e1: int | None = None

    @property
    def looks(self) -> tuple[Look, Look]:
        return Look(self.n1), Look(self.n)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        n1, n = map(trial.enrolment.analysed, (self.n1, self.n))
        rate, counts = response_rate(trial, truth), np.arange(n1 + 1)[:, None]
        first = binomial.exactly(counts, n1, rate)
        going_on = slice(self.r1 + 1, (n1 if self.e1 is None else self.e1) + 1)
        fails, passes = Binomial(n - n1, rate).tails(self.r - counts[going_on])
        success = np.array([first[going_on.stop :].sum(0), (first[going_on] * passes).sum(0)])
        failure = np.array([first[: going_on.start].sum(0), (first[going_on] * fails).sum(0)])
        return Endings.at(trial, two_exits(self.n1, self.n), truth, needs, failure, success)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.counts_at(trial, exit, truth, self.r1, self.n1 if self.e1 is None else self.e1, self.r)

    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        futile, effective = result <= self.r1, result > (self.n1 if self.e1 is None else self.e1)
        threshold = np.where(futile, np.inf, np.where(effective, -np.inf, self.r - result))
        return InterimDecision.of(*self.looks, futile | effective, threshold)

    def boundaries_at(self, trial: Trial) -> list[LookBounds]:
        return [LookBounds(self.r1 + 1, self.e1), LookBounds(efficacy=self.r)]

    def derived(self, trial: Trial) -> Mapping[str, object]:
        interim = {"max_events_to_continue": (self.r1, self.n1), "max_events_to_stop": (self.e1, self.n1)}
        return {**super().derived(trial), **event_keys(trial, **interim, max_events=(self.r, self.n))}


class SimonSettings(Table):
    r1: CountSpan = Field(Span(), title="Futility threshold", description="Stop if at most r1 of the first n1 respond")
    n1: InterimSize = Span()
    r: CountSpan = Field(Span(), title="Final threshold", description="Success is more than r responses in all")
    n: TotalSize = Span()
    e1: CountSpan = Field(
        Span(), title="Efficacy threshold", description="Stop with success if more than e1 of the first n1 respond"
    )
    efficacy_stop: bool = Field(False, description="Whether the trial may stop early with success")


class SimonFamily(Family):
    name = "simon"
    title = "Simon two-stage"
    Settings = SimonSettings
    settings: SimonSettings
    design_class = Simon

    def __init__(self, trial: Trial, settings: SimonSettings) -> None:
        one_rate(self.name, trial)
        super().__init__(trial, settings)
        self.efficacy_stop = settings.efficacy_stop or settings.e1 != Span()
        if self.efficacy_stop and not settings.efficacy_stop and "efficacy_stop" in settings.model_fields_set:
            raise SpecError("[design] sets e1, and efficacy_stop is false. Remove one of them.")
        order = [("r1", "n1", 1), ("n1", "n", 1), ("r", "n", 1), ("r1", "r", 0), ("r1", "e1", 1), ("e1", "n1", 1)]
        for small, large, gap in order:
            most, counted = getattr(settings, large).high, small != "n1" and large in ("n1", "n")
            if counted and most < math.inf:
                most = trial.enrolment.analysed(most)
            if max(0, getattr(settings, small).low) + gap > most:
                less = ", less its dropout," if counted and trial.enrolment.dropout else ""
                raise SpecError(
                    f"[design] {small} must be {'below' if gap else 'at most'} {large}{less} in a Simon design."
                )
        analysed = trial.enrolment.analysed
        if settings.n.high < math.inf and analysed(settings.n.high) <= analysed(max(0, settings.n1.low)):
            raise SpecError(
                "[design] n leaves the second stage nobody to analyse after dropout. Raise it, or lower n1."
            )

    @property
    def sources(self) -> Sequence[str]:
        return ["Simon (1989) for the design" + (", with a stop for efficacy added" if self.efficacy_stop else "")]

    @property
    def optimum_names(self) -> Mapping[str, str]:
        is_simons_search = self.settings.model_dump() == SimonSettings.model_validate({}).model_dump()
        return {"expected_n_null": "optimal", "n_max": "minimax"} if is_simons_search else {}

    @property
    def size_limit(self) -> int:
        return 500 if self.efficacy_stop else 3000

    @property
    def limit_note(self) -> str:
        return " with efficacy_stop" if self.efficacy_stop else ""

    @property
    def size_span(self) -> Span:
        settings, to_enrol = self.settings, self.trial.enrolment.to_enrol
        first = self.trial.enrolment.analysed(max(0, settings.n1.low))
        return Span(max(settings.n.low, to_enrol(max(1, first, settings.r.low) + 1)), settings.n.high)

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        settings = self.settings
        names = ["n1", "r1", "r", "e1"] if self.efficacy_stop else ["n1", "r1", "r"]
        counts = [Integer(name, *getattr(settings, name).within(0, high - 1)) for name in names]
        return Integer("n", *self.size_span.within(low, high)), *counts

    def allows(self, values: Values) -> Numbers:
        n1, n = (self.trial.enrolment.analysed(values[name]) for name in ("n1", "n"))
        r1, r, e1 = values["r1"], values["r"], values.get("e1", n1)
        # e1 = n1 stands for no stop for efficacy, which a spec that bounds e1 from above rules out.
        last = n1 - (self.settings.e1.high < math.inf)
        return (n1 < n) & (r1 < e1) & (e1 <= last) & (r1 <= r) & (r < n)

    def design_at(self, values: Mapping[str, float]) -> Simon:
        r1, n1, r, n = (int(values[name]) for name in ("r1", "n1", "r", "n"))
        e1 = int(values.get("e1", n1))
        return Simon(r1, n1, r, n, e1 if e1 < self.trial.enrolment.analysed(n1) else None)

    def pinned(self) -> Simon:
        efficacy = ["e1"] if self.efficacy_stop else []
        return Simon(*self.pins("r1", "n1", "r", "n", *efficacy))
