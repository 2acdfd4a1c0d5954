"""Gehan's two stages: stop if nobody responds, else go on to estimate the rate. It tests nothing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from optdesign.arrays import Array
from optdesign.designs.base import Design, Endings, Needs
from optdesign.designs.family import Family, Integer, Variable
from optdesign.designs.one_arm import (
    TwoCountDesign,
    counts_events,
    one_rate,
    response_rate,
    two_exits,
)
from optdesign.designs.precision import (
    HALF_WIDTH_HELP,
    HALF_WIDTH_PHRASE,
    SIZE_LIMIT,
    half_width_at,
    size_for_precision,
)
from optdesign.designs.rule import RESPONSES, IntervalEstimate, LookBounds, Rule
from optdesign.designs.two_looks import InterimDecision
from optdesign.errors import SpecError
from optdesign.fields import InterimSize, Probability, Span, Table, TotalSize
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Gehan(TwoCountDesign):
    family = "gehan"
    n1: int
    n: int

    @property
    def looks(self) -> tuple[Look, Look]:
        return Look(self.n1), Look(self.n)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        nobody = (1 - response_rate(trial, truth)) ** trial.enrolment.analysed(self.n1)
        chances = np.array([nobody, 1 - nobody])
        exits = two_exits(self.n1, self.n)
        exits.number = 2 - exits.early  # with no second stage, nothing is decided at the first look
        return Endings.at(trial, exits, truth, needs, chances, 0 * chances)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.counts_at(trial, exit, truth, 0, np.inf, np.inf)

    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        return InterimDecision.of(*self.looks, (result == 0) & (self.n1 < self.n), np.full(result.shape, np.inf))

    def breakpoints(self, trial: Trial) -> Array:
        first = trial.sample(self.looks[0])
        return trial.endpoint.breakpoints(first, first)

    def decision_rule(self, trial: Trial) -> Rule:
        n1, n = map(trial.enrolment.analysed, (self.n1, self.n))
        half_width = half_width_at(trial.endpoint.planned, n, CONFIDENCE, "wald")
        nobody = float((1 - response_rate(trial, trial.alternative)) ** n1)
        estimate = IntervalEstimate(CONFIDENCE, "wald", half_width, stop_probability=nobody)
        return Rule(self.looks, (LookBounds(futility=1), LookBounds()), RESPONSES, estimate=estimate)


class GehanSettings(Table):
    n1: InterimSize = Span()
    n: TotalSize = Span()
    miss_probability: Probability = Field(0.05, description="The largest chance, at p1, that nobody of n1 responds")
    half_width: Probability | None = Field(None, description=HALF_WIDTH_HELP)


class GehanFamily(Family):
    name = "gehan"
    title = "Gehan two-stage"
    sources = ("Gehan (1961) for the design",)
    option_phrases: ClassVar[Mapping[str, str]] = {
        "half_width": HALF_WIDTH_PHRASE,
        "miss_probability": "a chance of at most {percent} that nobody responds in the first stage at the assumed rate",
    }
    Settings = GehanSettings
    settings: GehanSettings
    tests = False
    quick = False
    has_one_design = True
    design_class = Gehan
    size_limit = SIZE_LIMIT

    def __init__(self, trial: Trial, settings: GehanSettings) -> None:
        rate, to_enrol = one_rate(self.name, trial).planned, trial.enrolment.to_enrol
        super().__init__(trial, settings)
        if settings.half_width is None and not settings.n.pinned:
            raise SpecError(f"[design] family gehan needs half_width: {HALF_WIDTH_HELP.lower()}.")
        if settings.n1.high < to_enrol(1) or max(to_enrol(1), settings.n1.low) > settings.n.high:
            raise SpecError(f"[design] n1 must be at least {to_enrol(1)}, and at most n.")
        log_of_none = math.log(rate) if counts_events(trial) else math.log1p(-rate)
        # Rounded first, so that a chance of exactly miss_probability passes.
        self.first = to_enrol(math.ceil(round(math.log(settings.miss_probability) / log_of_none, 9)))
        self.needed = to_enrol(
            size_for_precision(rate, settings.half_width, CONFIDENCE, "wald") if settings.half_width else 1
        )
        if self.first > SIZE_LIMIT:
            raise SpecError(f"[endpoint] p1 = {rate:g} needs more than {SIZE_LIMIT:,} patients, the limit.")

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        """The least sizes that meet the options are the one design."""
        n1 = max(self.first, self.settings.n1.low)
        n = max(n1, low, self.needed)
        return Integer("n", n, min(n, high)), Integer("n1", n1, min(n1, self.settings.n1.high))

    def misses(self, design: Design) -> list[str]:
        assert isinstance(design, Gehan)
        missed = []
        if design.n1 < self.first:
            missed.append("miss_probability")
        if design.n < self.needed:
            missed.append("half_width")
        return missed

    def pinned(self) -> Gehan:
        return Gehan(*self.pins("n1", "n"))
