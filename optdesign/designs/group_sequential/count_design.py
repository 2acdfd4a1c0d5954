"""One group-sequential design for a one-arm rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Decision, Endings, History, Needs
from optdesign.designs.group_sequential.count_chances import CountStages
from optdesign.designs.group_sequential.count_rules import CountRules
from optdesign.designs.group_sequential.design import BoundaryDesign, held_note
from optdesign.designs.group_sequential.settings import Boundary, chance_note
from optdesign.designs.one_arm import analysed_keys, counts_events, event_keys
from optdesign.designs.rule import RESPONSES, LookBounds, Rule
from optdesign.designs.staging import or_else
from optdesign.errors import ResultWarning
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data


@dataclass(frozen=True)
class CountSequential(BoundaryDesign):
    """It stops at a look's `futility_bound` responses or fewer, and succeeds above its `efficacy_bound`.

    Sizes are of the enrolled, and counts are among the analysed.
    """

    @cached_property
    def looks(self) -> tuple[Look, ...]:
        return tuple(Look(int(each.n)) for each in self.analyses)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """For futility and efficacy. One that is absent is out of reach."""
        high = [or_else(each.efficacy_bound, each.n) for each in self.analyses]
        low = [or_else(each.futility_bound, -1) for each in self.analyses[:-1]] + high[-1:]
        return np.array(low, np.int64), np.array(high, np.int64)

    def stages(self, trial: Trial, obey_futility: bool = True) -> CountStages:
        (low, high), sizes = self._bounds, np.array([look.n for look in self.looks])
        if not obey_futility:
            low = np.append(np.full(len(low) - 1, -1), low[-1])
        return CountStages(sizes, np.asarray(trial.enrolment.analysed(sizes), np.int64), low, high)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self.stages(trial, obey_futility).endings(trial, truth, needs)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.stages(trial).data_at(trial, exit, truth)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        count, (low, high) = seen.overall[look], self._bounds
        success = count > high[look]
        futile = (count <= low[look]) & obey_futility
        return Decision(success | futile | (look + 1 == len(self.analyses)), success)

    def boundaries_at(self, trial: Trial) -> list[LookBounds]:
        return [
            LookBounds(None if each.futility_bound is None else each.futility_bound + 1, each.efficacy_bound)
            for each in self.analyses
        ]

    def interim_results(self, trial: Trial) -> Array:
        return np.arange(trial.sample(self.looks[0]).n + 1)

    def given(self, trial: Trial, look: int, results: Array, obey_futility: bool = True) -> "LaterCounts":
        enrolled = round(trial.schedule(self.looks, trial.alternative)[look].enrolled)
        return LaterCounts(self, self.stages(trial, obey_futility).after(look, results), look, enrolled)

    def derived(self, trial: Trial) -> Mapping[str, object]:
        """If a lower rate is better, the most events that go on, and that stop with success, at each interim look."""
        last = int(self._bounds[1][-1]), self.n
        found = {**analysed_keys(trial, n=self.n), **event_keys(trial, max_events=last)}
        if counts_events(trial):
            for key, side in (("max_events_to_continue", "futility_bound"), ("max_events_to_stop", "efficacy_bound")):
                at_each = (event_keys(trial, most=(getattr(each, side), int(each.n))) for each in self.analyses[:-1])
                found[key] = tuple(each["most"] for each in at_each)
        return found

    def completed(self, trial: Trial) -> Self:
        """With the expected date of each analysis."""
        dates = [each.time for each in trial.schedule(self.looks, trial.alternative)]
        analyses = tuple(replace(each, time=date) for each, date in zip(self.analyses, dates, strict=True))
        return replace(super().completed(trial), analyses=analyses)

    def warnings(self, trial: Trial) -> list[ResultWarning]:
        warnings = super().warnings(trial)
        if (last := self.stages(trial).last_reached) == len(self.analyses):
            return warnings
        message = (
            f"Every trial has stopped by analysis {last}, so none goes on to its full size. Drop the later looks, or "
            "widen the bounds."
        )
        return [*warnings, ResultWarning("futility_decides", message)]

    def decision_rule(self, trial: Trial) -> Rule:
        futility, efficacy = (side if side.is_chance else Boundary("none") for side in self.sides)
        stages = self.stages(trial)
        rules = CountRules(trial, efficacy, futility, self.binding_futility, None, stages.analysed)
        low = rules.futility_bounds(int(stages.efficacy[-1])) if futility.is_chance else None
        high = rules.efficacy_bounds if efficacy.is_chance else None
        return self._rule(trial, held_note(chance_note(*self.sides), self.analyses, low, high), RESPONSES)


@dataclass(frozen=True)
class LaterCounts:
    """The rest of one design's trial, after each of several results at the look with the index `look`."""

    design: CountSequential
    stages: CountStages
    look: int
    enrolled: int  # by a stop at that look
    futility_binds = True

    @property
    def n_max(self) -> int:
        return self.design.n_max

    @property
    def effective(self) -> Array:
        return self.stages.efficacy[self.look] < 0

    @property
    def stops(self) -> Array:
        return self.effective | (self.stages.futility[self.look] >= 0)

    @property
    def n(self) -> Array:
        return np.where(self.stops, self.enrolled, self.n_max)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self.stages.endings(trial, truth, needs)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.stages.data_at(trial, exit, truth)

    def breakpoints(self, trial: Trial) -> Array:
        return self.design.breakpoints(trial)
