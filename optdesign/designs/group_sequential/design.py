"""One group-sequential design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.group_sequential.chances import LaterStages, Stages
from optdesign.designs.group_sequential.settings import Boundary, chance_note
from optdesign.designs.group_sequential.z_by_chance import bounds_by_chance
from optdesign.designs.rule import LookBounds, Rule
from optdesign.designs.staging import finite_or_none, or_else
from optdesign.designs.two_looks import Z_STEP
from optdesign.errors import ResultWarning
from optdesign.model.analysis import SAME_BOUND, RatesByZ
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data
from optdesign.words import z_text


@dataclass(frozen=True)
class PlannedAnalysis:
    """`n` counts the patients whose outcome is due. Where `events` set the date, it counts those enrolled by then.

    Expected figures are under the alternative. An absent bound is None.
    """

    n: int | float
    n_treatment: int | None
    n_control: int | None
    events: int | float | None
    time: float | None
    futility_bound: float | None
    efficacy_bound: float | None


def planned_analyses(looks: Look, futility: Array, efficacy: Array) -> tuple[PlannedAnalysis, ...]:
    """Of one design on z, whose looks run along the arrays. Their dates are left out."""
    absent = [None] * len(efficacy)
    treated, control = (arm.tolist() for arm in looks.arms) if looks.events is None else (absent, absent)
    events = absent if looks.events is None else looks.events.tolist()
    low, high = [*map(finite_or_none, futility[:-1]), None], map(finite_or_none, efficacy)
    return tuple(map(PlannedAnalysis, looks.n.tolist(), treated, control, events, absent, low, high))


def held_note(note: str, analyses: Sequence[PlannedAnalysis], futility: Array | None, efficacy: Array | None) -> str:
    """A saved design keeps its bounds, which may no longer be those that its chances give under today's inputs."""
    for look, each in enumerate(analyses[:-1]):
        highest = or_else(each.efficacy_bound, math.inf)  # a futility bound is held there
        for bound, given in ((each.futility_bound, futility), (each.efficacy_bound, efficacy)):
            most = highest if given is futility else math.inf
            if bound is not None and given is not None and abs(bound - min(given[look], most)) > SAME_BOUND:
                return (
                    "The interim bounds are held as planned, and stand for other chances under these inputs. They "
                    f"were planned as follows. {note}"
                )
    return note


@dataclass(frozen=True)
class BoundaryDesign(Design):
    """`efficacy` and `futility` name the boundaries that the bounds in `analyses` came from."""

    family = "group_sequential"
    decides_on_totals = True
    n: int
    n_treatment: int
    n_control: int
    analyses: tuple[PlannedAnalysis, ...]
    binding_futility: bool
    efficacy: str
    futility: str
    efficacy_parameter: float | None = None
    futility_parameter: float | None = None

    @property
    def futility_binds(self) -> bool:
        return self.binding_futility or all(each.futility_bound is None for each in self.analyses)

    @property
    def sides(self) -> tuple[Boundary, Boundary]:
        """The boundaries for futility and for efficacy."""
        return Boundary(self.futility, self.futility_parameter), Boundary(self.efficacy, self.efficacy_parameter)

    def _rule(self, trial: Trial, note: str, statistic: str = "z", harm_stop: bool = False) -> Rule:
        futility, efficacy = self.sides
        return Rule(
            self.looks,
            tuple(self.boundaries_at(trial)),
            statistic,
            futility_binds=self.futility_binds,
            harm_stop=harm_stop,
            boundary_names=(futility.title, efficacy.title),
            note=note,
        )


@dataclass(frozen=True)
class GroupSequential(BoundaryDesign):
    """Its bounds are on z."""

    events: int | None = None
    allocation: float | None = None
    n_clusters: int | None = None
    cluster_size: int | float | None = None
    harm_stop: bool = False

    @cached_property
    def looks(self) -> tuple[Look, ...]:
        if self.events is not None:
            arms = self.n_treatment, self.n_control
            return tuple(Look(*arms, events=each.events, allocation=self.allocation) for each in self.analyses)
        return tuple(
            Look(each.n_treatment or 0, each.n_control or 0, cluster_size=self.cluster_size) for each in self.analyses
        )

    @cached_property
    def stages(self) -> Stages:
        high = [or_else(each.efficacy_bound, math.inf) for each in self.analyses]
        low = [or_else(each.futility_bound, -math.inf) for each in self.analyses[:-1]] + high[-1:]
        return Stages(
            Look.stack(self.looks), np.array(low), np.array(high), self.futility_binds, harm_stop=self.harm_stop
        )

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self.stages.endings(trial, truth, needs, obey_futility)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.stages.data_at(trial, exit, truth)

    def breakpoints(self, trial: Trial) -> Array:
        return self.stages.breakpoints(trial)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        z, stages = seen.overall[look], self.stages
        success = z > stages.efficacy[look]
        too_low = z < stages.lower(obey_futility)[look]
        return Decision(success | too_low | (look + 1 == len(self.analyses)), success)

    def boundaries_at(self, trial: Trial) -> list[LookBounds]:
        return [LookBounds(each.futility_bound, each.efficacy_bound) for each in self.analyses]

    def harm_chances(self, trial: Trial, truth: Truth) -> Array:
        """Of a stop for harm, indexed [look, truth]: the failures at each look, if it had no futility bound."""
        looks, chances = np.arange(len(self.analyses)), np.zeros((len(self.analyses), len(truth)))
        for look in looks[:-1]:
            stages = replace(self.stages, futility=np.where(looks == look, -np.inf, self.stages.futility))
            chances[look] = stages.endings(trial, truth).failure[look]
        return chances

    def interim_results(self, trial: Trial) -> Array:
        """Values of z from -1 to 4, and further to show the first look's bounds."""
        bounds = np.array([self.stages.lower(True)[0], self.stages.efficacy[0]])
        shown = np.clip(bounds[np.isfinite(bounds)], -8, 12) / Z_STEP
        return Z_STEP * np.arange(min([-4, *np.floor(shown) - 1]), max([16, *np.ceil(shown) + 1]) + 1)

    def given(self, trial: Trial, look: int, results: Array, obey_futility: bool = True) -> LaterStages:
        stages = replace(self.stages, futility=self.stages.lower(obey_futility))
        return LaterStages(stages, look, results, trial.schedule(self.looks, trial.alternative)[look].enrolled)

    def completed(self, trial: Trial) -> Self:
        """With the expected patients, events and date of each analysis."""
        analyses = tuple(
            replace(each, time=expected.time, n=expected.n)
            if self.events is not None
            else replace(each, time=expected.time, events=expected.events)
            for each, expected in zip(self.analyses, trial.schedule(self.looks, trial.alternative), strict=True)
        )
        return self if analyses == self.analyses else replace(self, analyses=analyses)

    def warnings(self, trial: Trial) -> list[ResultWarning]:
        warnings, last = super().warnings(trial), float(self.stages.efficacy[-1])
        if last >= 0 or not self.binding_futility or (trial.z_alpha or 0) <= 0:
            return warnings
        closed = np.flatnonzero(self.stages.futility >= self.stages.efficacy)[0] + 1
        fault = (
            f"The bounds meet at analysis {closed}, so no trial goes on to its full size"
            if closed < len(self.analyses)
            else f"The last analysis declares success if z exceeds {z_text(last)}, even on an unfavourable result"
        )
        message = (
            f"{fault}: the binding futility rule stops nearly every trial under the null. Use a smaller trial, lower "
            "or earlier futility bounds, or binding_futility = false."
        )
        return [*warnings, ResultWarning("futility_decides", message)]

    def decision_rule(self, trial: Trial) -> Rule:
        sides, stages = self.sides, self.stages
        by_chance = [
            np.ravel(bounds_by_chance(trial, side, stages.looks, stages.efficacy[-1])) if side.is_chance else None
            for side in sides
        ]
        note = chance_note(*sides)
        if any(side.uses_prior for side in sides) and isinstance(trial.analysis, RatesByZ):
            note += " A z has that chance if the control arm is as planned."
        return self._rule(trial, held_note(note, self.analyses, *by_chance), harm_stop=self.harm_stop)
