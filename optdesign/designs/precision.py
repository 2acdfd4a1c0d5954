"""One stage, sized to estimate a response rate to a given precision. It tests nothing."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from optdesign.arrays import Array
from optdesign.designs.base import Curve, Decision, Design, Endings, History, Needs
from optdesign.designs.family import Family, Integer, Variable
from optdesign.designs.one_arm import analysed_keys, one_rate
from optdesign.designs.rule import IntervalEstimate, Performance, Rule
from optdesign.errors import ResultWarning, SpecError
from optdesign.fields import Name, Probability, Span, Table, TotalSize
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.confidence import INTERVAL_NAMES, rate_interval
from optdesign.stats.pairs import responses
from optdesign.stats.selection import Data, one_test
from optdesign.tolerances import SEARCH_TOLERANCE

COVERAGE_SHORTFALL = 0.05
SIZE_LIMIT = 10_000_000
HALF_WIDTH_HELP = "Half the width of the confidence interval for the rate, if the observed rate is p1"
HALF_WIDTH_PHRASE = "a confidence interval with a half-width of at most {points} percentage points"


def half_width_at(rate: float, n: int, confidence: float, interval: str) -> float:
    lower, upper = rate_interval(rate * n, n, confidence, interval)
    return float(upper - lower) / 2


def size_for_precision(rate: float, half_width: float, confidence: float, interval: str) -> int:
    # At a fixed observed rate each interval narrows as n grows, so bisection is valid.
    sizes = range(1, SIZE_LIMIT + 1)
    index = bisect_left(sizes, True, key=lambda n: half_width_at(rate, n, confidence, interval) <= half_width)
    if index == len(sizes):
        raise SpecError(f"[design] half_width = {half_width:g} needs more than {SIZE_LIMIT:,} patients, the limit.")
    return sizes[index]


@dataclass(frozen=True)
class Precision(Design):
    family = "precision"
    n: int
    confidence: float
    interval: str
    half_width: float | None = None  # the one that the spec asks for

    @property
    def looks(self) -> tuple[Look]:
        return (Look(self.n),)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        certain = np.ones((1, len(truth)))
        return Endings.at(trial, Exit(Look(np.full((1, 1), self.n))), truth, needs, certain, 0 * certain)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return one_test(trial.statistic(exit.look, truth), np.inf)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        return Decision(True, False)

    def breakpoints(self, trial: Trial) -> Array:
        return np.empty(0)

    def decision_rule(self, trial: Trial) -> Rule:
        n = trial.enrolment.analysed(self.n)
        half_width = half_width_at(trial.endpoint.planned, n, self.confidence, self.interval)
        estimate = IntervalEstimate(self.confidence, self.interval, half_width, performance=self.performance(trial))
        return Rule(self.looks, estimate=estimate)

    def performance(self, trial: Trial) -> Performance:
        """At the planned rate, summed over the counts."""
        rate, n = trial.endpoint.planned, int(trial.enrolment.analysed(self.n))
        wanted, counts = self.half_width or half_width_at(rate, n, self.confidence, self.interval), responses(n, rate)
        lower, upper = rate_interval(counts.values, n, self.confidence, self.interval)
        covers, narrow = (lower <= rate) & (rate <= upper), (upper - lower) / 2 <= wanted * (1 + SEARCH_TOLERANCE)
        return Performance(float(counts.chances @ covers), wanted, float(counts.chances @ narrow))

    def warnings(self, trial: Trial) -> list[ResultWarning]:
        if (coverage := self.performance(trial).coverage) >= self.confidence - COVERAGE_SHORTFALL:
            return []
        better = '"wilson" or "exact"' if self.interval == "wald" else '"exact"'
        message = (
            f"The {100 * self.confidence:g}% {INTERVAL_NAMES[self.interval]} interval covers a true rate of "
            f"{trial.endpoint.planned:g} only {100 * coverage:.3g}% of the time. Set interval = "
            f"{better} under [design]."
        )
        return [ResultWarning("low_coverage", message)]

    def curves(self, trial: Trial) -> Mapping[str, Curve]:
        rate, enrolment = trial.endpoint.planned, trial.enrolment

        def width(n: int) -> float:
            return half_width_at(rate, enrolment.analysed(n), self.confidence, self.interval)

        sizes = np.linspace(max(enrolment.to_enrol(1), self.n // 4), 2.5 * self.n + 5, 120).astype(int)
        sizes = np.union1d(sizes, [self.n])
        lines = {f"At an observed rate of {rate:g}": np.array(list(map(width, sizes.tolist())))}
        measure = f"Half-width of the {100 * self.confidence:g}% interval"
        return {"precision": Curve("Precision", measure, sizes, lines, (self.n, width(self.n)))}

    def derived(self, trial: Trial) -> Mapping[str, object]:
        real = self.performance(trial)
        return {
            **analysed_keys(trial, n=self.n),
            "coverage": real.coverage,
            "width_probability": real.width_probability,
        }


class PrecisionSettings(Table):
    n: TotalSize = Span()
    half_width: Probability | None = Field(None, description=HALF_WIDTH_HELP)
    confidence: Probability = Field(0.95, description="The confidence level of the interval")
    interval: Annotated[Literal["wald", "wilson", "exact"], Name] = Field("wald", description="The kind of interval")


class PrecisionFamily(Family):
    name = "precision"
    title = "single-stage"
    option_phrases: ClassVar[Mapping[str, str]] = {"half_width": HALF_WIDTH_PHRASE, "confidence": "", "interval": ""}
    Settings = PrecisionSettings
    settings: PrecisionSettings
    tests = False
    quick = False
    has_one_design = True
    design_class = Precision
    size_limit = SIZE_LIMIT

    def __init__(self, trial: Trial, settings: PrecisionSettings) -> None:
        rate, to_enrol = one_rate(self.name, trial).planned, trial.enrolment.to_enrol
        super().__init__(trial, settings)
        if settings.half_width is None and not settings.n.pinned:
            raise SpecError(f"[design] family precision needs half_width: {HALF_WIDTH_HELP.lower()}.")
        self.needed = to_enrol(1)
        if settings.n.high < self.needed:
            raise SpecError(f"[design] n must be at least {self.needed}.")
        if settings.half_width is not None:
            self.needed = to_enrol(
                size_for_precision(rate, settings.half_width, settings.confidence, settings.interval)
            )

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        """The least size that is precise enough is the one design."""
        n = max(low, self.needed)
        return [Integer("n", n, min(n, high))]

    def design_at(self, values: Mapping[str, float]) -> Precision:
        return Precision(int(values["n"]), self.settings.confidence, self.settings.interval, self.settings.half_width)

    def restore(self, stored: Mapping[str, object]) -> Design:
        return super().restore({"half_width": self.settings.half_width, **stored})

    def misses(self, design: Design) -> list[str]:
        return ["half_width"] if design.n_max < self.needed else []

    def pinned(self) -> Precision:
        return self.design_at({"n": self.pins("n")[0]})
