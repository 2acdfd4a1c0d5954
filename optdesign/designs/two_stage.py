"""One interim look at z, with stopping bounds and a second stage of fixed size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic import Field

from optdesign.arrays import Array, Numbers, stacked
from optdesign.designs import staging
from optdesign.designs.allocation import (
    LARGEST_DENOMINATOR,
    LARGEST_RATIO,
    Allocation,
    shortest_ratio,
)
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.family import Family, Integer, Real, Values, Variable
from optdesign.designs.rule import LookBounds, Rule
from optdesign.designs.staging import finite_or_none, or_else
from optdesign.designs.two_looks import InterimDecision, TwoLookDesign
from optdesign.designs.two_stage_chances import HIGHEST, LOWEST, Boundaries, final_critical_value
from optdesign.errors import SpecError
from optdesign.fields import (
    AllocationRatio,
    InterimSize,
    Overrun,
    Probability,
    RealSpan,
    Span,
    Table,
    TotalSize,
)
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data
from optdesign.words import z_text


@dataclass(frozen=True)
class TwoStage(TwoLookDesign):
    family = "two_stage"
    decides_on_totals = True
    n1: int
    n: int
    futility_bound: float | None
    efficacy_bound: float | None
    critical_value: float
    overrun: int
    binding_futility: bool
    allocation: float | None  # None for one arm

    @cached_property
    def looks(self) -> tuple[Look, Look]:
        allocation = staging.allocation_of(self.allocation)
        return Look(*allocation.split(self.n1)), Look(*allocation.split(self.n))

    @property
    def futility_binds(self) -> bool:
        return self.binding_futility

    @property
    def boundaries(self) -> Boundaries:
        bounds = or_else(self.futility_bound, -math.inf), or_else(self.efficacy_bound, math.inf), self.critical_value
        futility, efficacy, critical = np.array(bounds)
        return Boundaries(*self.looks, futility, efficacy, critical, self.overrun, self.binding_futility)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        return self.boundaries.endings(trial, truth, needs, obey_futility)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.boundaries.data_at(trial, exit, truth)

    def breakpoints(self, trial: Trial) -> Array:
        return self.boundaries.breakpoints(trial)

    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        futile = (result < or_else(self.futility_bound, -math.inf)) & obey_futility
        effective = result > or_else(self.efficacy_bound, math.inf)
        n1, n = (trial.enrolment.sample(look).n for look in self.looks)
        line = (self.critical_value * math.sqrt(n) - result * math.sqrt(n1)) / math.sqrt(n - n1)
        threshold = np.select([futile, effective], [np.inf, -np.inf], line)
        return InterimDecision.of(*self.looks, futile | effective, threshold, self.overrun)

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        # The rule tests all patients together. That equals a test of the later ones only if the z is truly normal.
        if look == 1:
            return Decision(True, seen.overall[1] > self.critical_value)
        return super().decide(trial, look, seen, obey_futility)

    def decision_rule(self, trial: Trial) -> Rule:
        bounds = LookBounds(self.futility_bound, self.efficacy_bound), LookBounds(efficacy=self.critical_value)
        return Rule(self.looks, bounds, futility_binds=self.binding_futility, overrun=self.overrun)


@dataclass(frozen=True)
class TwoStageBatch(Boundaries):
    allocation: Allocation = field(kw_only=True)

    def design(self, trial: Trial, index: int) -> TwoStage:
        looks = [look[index].map(round) for look in (self.first, self.last)]
        return TwoStage(
            n1=looks[0].n,
            n=looks[1].n,
            futility_bound=finite_or_none(self.futility[index]),
            efficacy_bound=finite_or_none(self.efficacy[index]),
            critical_value=float(self.critical[index]),
            overrun=self.overrun,
            binding_futility=self.futility_binds,
            allocation=shortest_ratio(looks) if self.allocation.free else staging.stored_ratio(self.allocation),
        )


def _searched_range(span: Span) -> tuple[float, float]:
    return (span.low, span.high) if span.pinned else span.within(LOWEST, HIGHEST)


class TwoStageSettings(Table):
    n1: InterimSize = Span()
    n: TotalSize = Span()
    futility_bound: RealSpan = Field(Span(), description="Stop if the interim z is below this")
    efficacy_bound: RealSpan = Field(Span(), description="Stop with success if the interim z is above this")
    critical_value: RealSpan = Field(Span(), description="Success is a z of all n patients above this")
    futility_stop: bool = Field(True, description="Whether the trial may stop early for futility")
    efficacy_stop: bool = Field(False, description="Whether the trial may stop early with success")
    binding_futility: bool = Field(False, description="Whether the level relies on the futility rule being obeyed")
    false_stop_probability: Probability | None = Field(
        None, description="The chance, under the alternative, of a stop for futility"
    )
    overrun: Overrun = 0
    allocation: AllocationRatio = 1


class TwoStageFamily(Family):
    name = "two_stage"
    option_phrases = staging.OPTION_PHRASES
    Settings = TwoStageSettings
    settings: TwoStageSettings
    design_class = TwoStage
    size_limit = staging.SIZE_LIMIT

    def __init__(self, trial: Trial, settings: TwoStageSettings) -> None:
        staging.require_z_test(self.name, trial)
        super().__init__(trial, settings)
        self.allocation = Allocation.of(trial, settings.allocation)
        staging.require_patient_stages(self.name, trial, self.allocation)
        staging.check_overrun(trial, settings.overrun)
        self.efficacy_stop = settings.efficacy_stop or settings.efficacy_bound != Span()
        # With a level and no pin, the critical value is the one that spends the level.
        self.spends_level = trial.alpha is not None and not settings.critical_value.pinned
        self._check_stops()
        for key in ("n1", "n"):
            staging.check_size(self.allocation, getattr(settings, key), key)
        if (least := staging.smallest_size(self.allocation, settings.n1, settings.overrun)) > settings.n.high:
            raise SpecError(
                f"[design] n must be at least {least:,}, to hold n1 and then a second stage with any overrun and a "
                f"patient {staging.to_analyse(self.allocation)}in each arm."
            )

    @property
    def level_sets_stops(self) -> bool:
        return self.efficacy_stop or self.settings.binding_futility

    def _check_stops(self) -> None:
        settings, z_alpha = self.settings, self.trial.z_alpha
        if self.efficacy_stop and not settings.efficacy_stop and "efficacy_stop" in settings.model_fields_set:
            raise SpecError("[design] sets efficacy_bound, and efficacy_stop is false. Remove one of them.")
        given = {
            "futility_bound": settings.futility_bound != Span(),
            "false_stop_probability": settings.false_stop_probability is not None,
            "binding_futility": settings.binding_futility,
        }
        if given["futility_bound"] and given["false_stop_probability"]:
            raise SpecError("[design] false_stop_probability sets the futility bound. Remove it, or futility_bound.")
        if not settings.futility_stop and any(given.values()):
            raise SpecError(f"[design] sets {max(given, key=given.__getitem__)}, and futility_stop is false.")
        if not settings.futility_stop and not self.efficacy_stop:
            raise SpecError(
                '[design] allows no stop at all. Set efficacy_stop = true, or use family = "fixed". For a look with '
                'no stopping rule, use family = "group_sequential" with efficacy = "none".'
            )
        if settings.futility_bound.low > settings.efficacy_bound.high:
            raise SpecError("[design] futility_bound must be at most efficacy_bound.")
        if self.spends_level and z_alpha is not None and settings.efficacy_bound.high <= z_alpha:
            raise SpecError(
                f"[design] efficacy_bound must be above {z_text(z_alpha)}, or the interim look alone spends all of "
                "alpha."
            )

    @property
    def size_span(self) -> Span:
        least = staging.smallest_size(self.allocation, self.settings.n1, self.settings.overrun)
        return Span(max(least, self.settings.n.low), self.settings.n.high)

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        settings, allocation = self.settings, self.allocation
        low, high = self.size_span.within(low, high)
        interim = settings.n1.within(1, high - 1)
        sizes = {"step": allocation.steps(low, high), "interim_step": allocation.steps(*interim)}
        if allocation.free:
            sizes = {"n": (low, high), "n_control": (2, high - 2), "n1": (max(2, interim[0]), interim[1])}
        bounds = {
            "futility_bound": (settings.futility_stop and settings.false_stop_probability is None, 0.0),
            "efficacy_bound": (self.efficacy_stop, 3.0),
            "critical_value": (not self.spends_level, 2.0),
        }
        return [
            *(Integer(name, *ends, divisible=True) for name, ends in sizes.items()),
            *(
                Real(name, *_searched_range(span), start)
                for name, (is_variable, start) in bounds.items()
                if is_variable and (span := getattr(settings, name))
            ),
        ]

    def looks_at(self, values: Values, fractional: bool = False) -> tuple[Look, Look]:
        if not self.allocation.free:
            interim, final = values["interim_step"], values["step"]
            return self.allocation.look(interim, fractional), self.allocation.look(final, fractional)
        n1, n, control = values["n1"], values["n"], values["n_control"]
        if fractional:
            last = Look(n - control, control, fractional=True)
            return last.map(lambda arm: arm * n1 / n), last
        # A design records one ratio for both looks, so the interim look is the largest within n1 that keeps to it.
        per = np.minimum(control, LARGEST_DENOMINATOR)
        treated = np.maximum(1, (n - control) * per // control)
        first, last = (Look(-(-step * treated // per), step) for step in (n1 * per // (treated + per), control))
        return first, last

    def allows(self, values: Values) -> Numbers:
        settings, (first, last) = self.settings, self.looks_at(values)
        allowed = last.n - first.n >= settings.overrun
        for stage in (self.trial.sample(first), self.trial.sample(last, since=first)):
            allowed = allowed & (stage.n_treatment >= 1) & (stage.n_control >= self.trial.arms - 1)
        if self.allocation.free:
            balanced = np.maximum(*last.arms) <= LARGEST_RATIO * np.minimum(*last.arms)
            allowed = allowed & balanced & (first.n >= settings.n1.low) & (last.n >= settings.n.low)
            allowed = allowed & (last.n <= values["n"])
        return allowed

    def batch(self, values: Values, fractional: bool = False) -> TwoStageBatch:
        futility, efficacy = values.get("futility_bound", -np.inf), values.get("efficacy_bound", np.inf)
        looks = self.looks_at(values, fractional)
        found = self.with_bounds(*looks, futility, efficacy, values.get("critical_value", 0.0))
        return TwoStageBatch(**vars(found), allocation=self.allocation)

    def at_steps(
        self,
        allocation: Allocation,
        interim: Numbers,
        final: Numbers,
        bounds: Iterable[Numbers],
        fractional: bool = False,
    ) -> TwoStageBatch:
        """`allocation` is the family's own, or a choice for a free one. `bounds` are those of `with_bounds`."""
        found = self.with_bounds(allocation.look(interim, fractional), allocation.look(final, fractional), *bounds)
        return TwoStageBatch(**vars(found), allocation=allocation)

    def with_bounds(
        self, first: Look, last: Look, futility: Numbers, efficacy: Numbers, critical: Numbers
    ) -> Boundaries:
        """The designs with these looks and bounds. Each bound that the spec determines replaces the one given."""
        trial, settings = self.trial, self.settings
        if settings.false_stop_probability is not None:
            futility = staging.false_stop_bound(trial, first, settings.false_stop_probability)
        efficacy = np.clip(np.maximum(efficacy, futility), settings.efficacy_bound.low, settings.efficacy_bound.high)
        futility = np.minimum(futility, efficacy)
        if self.spends_level and trial.alpha is not None:
            obeyed = futility if settings.binding_futility else -np.inf
            share = trial.sample(first).n / trial.sample(last).n
            critical = final_critical_value(trial.alpha / trial.sides, share, obeyed, efficacy)
        critical = np.clip(critical, settings.critical_value.low, settings.critical_value.high)
        treated1, control1, treated, control, low, high, critical = stacked(
            *first.arms, *last.arms, futility, efficacy, critical
        )
        first, last = (
            Look(treated1, control1, fractional=first.fractional),
            Look(treated, control, fractional=last.fractional),
        )
        return Boundaries(first, last, low, high, critical, settings.overrun, settings.binding_futility)

    def pinned(self) -> TwoStage:
        settings = self.settings
        needed = {
            "futility_bound": settings.futility_stop and settings.false_stop_probability is None,
            "efficacy_bound": self.efficacy_stop,
            "critical_value": not self.spends_level,
        }
        n1, n, *_ = self.pins("n1", "n", *(name for name in needed if needed[name]))
        staging.stored_ratio(self.allocation)
        bounds = settings.futility_bound.low, settings.efficacy_bound.high, settings.critical_value.low
        interim, final = (np.array([self.allocation.last_step(size)]) for size in (n1, n))
        return self.at_steps(self.allocation, interim, final, bounds).design(self.trial, 0)

    def misses(self, design: Design) -> list[str]:
        assert isinstance(design, TwoStage)
        if (chance := self.settings.false_stop_probability) is None:
            return []
        wanted = staging.false_stop_bound(self.trial, design.looks[0], chance)
        return (
            []
            if abs(or_else(design.futility_bound, -math.inf) - wanted) < staging.AGREEMENT
            else ["false_stop_probability"]
        )
