"""One interim look at z, with stopping bounds and a second stage of fixed size."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from optdesign.designs.fixed import HIGHEST_Z, FixedFamily, lowest_z, single_stage
from optdesign.designs.rule import LookBounds, Rule
from optdesign.designs.sizing import SizeSettings, Sizing
from optdesign.designs.staging import finite_or_none, or_else
from optdesign.designs.two_looks import InterimDecision, TwoLookDesign
from optdesign.designs.two_stage_chances import Boundaries, final_critical_value
from optdesign.errors import SpecError
from optdesign.fields import (
    AllocationRatio,
    CountSpan,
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
from optdesign.words import count_of, z_text


@dataclass(frozen=True)
class TwoStage(TwoLookDesign):
    """The interim look is at `n1` patients or, where events set the dates, at `events1` events."""

    family = "two_stage"
    decides_on_totals = omits_unset_keys = True
    n1: int | None
    n: int
    futility_bound: float | None
    efficacy_bound: float | None
    critical_value: float
    overrun: int
    binding_futility: bool
    allocation: float | None  # None for one arm
    # Each of these is in the JSON only where it applies.
    events1: int | None = None
    events: int | None = None
    n_control: int | None = None
    n_clusters: int | None = None
    cluster_size: int | None = None

    @cached_property
    def looks(self) -> tuple[Look, Look]:
        if self.n1 is None:
            control = self.n_control or 0
            last = Look(self.n - control, control, events=self.events, allocation=self.allocation)
            return replace(last, events=self.events1), last
        allocation = staging.allocation_of(self.allocation)
        first, last = (Look(*allocation.split(n), cluster_size=self.cluster_size) for n in (self.n1, self.n))
        return first, last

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
        n1, n = map(trial.counted, self.looks)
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
        first, last = (look[index].map(round) for look in (self.first, self.last))
        ratio = staging.stored_ratio(replace(self.allocation, free=False))
        if self.allocation.free:
            ratio = shortest_ratio([first, last]) if last.events is None else last.n_treatment / last.n_control
        return TwoStage(
            n1=first.n if first.events is None else None,
            n=last.n,
            futility_bound=finite_or_none(self.futility[index]),
            efficacy_bound=finite_or_none(self.efficacy[index]),
            critical_value=float(self.critical[index]),
            overrun=self.overrun,
            binding_futility=self.futility_binds,
            allocation=ratio,
            events1=first.events,
            events=last.events,
            n_control=None if last.events is None else last.n_control,
            n_clusters=last.cluster_size and last.n // last.cluster_size,
            cluster_size=last.cluster_size,
        )


class TwoStageSettings(Table):
    n1: InterimSize = Span()
    n: TotalSize = Span()
    events1: CountSpan = Field(
        Span(), title="Events at the interim", description="Survival: the events at the interim look, in place of n1"
    )
    events: CountSpan = Field(Span(), description="Survival: the events at the last analysis")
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
    """Its variables are `step` and `interim_step`, or for a free allocation `n`, `n_control` and `n1`; then bounds."""

    name = "two_stage"
    option_phrases = staging.OPTION_PHRASES
    Settings = TwoStageSettings
    settings: TwoStageSettings
    design_class = TwoStage
    size_limit = staging.SIZE_LIMIT
    design_work = 60

    def __init__(self, trial: Trial, settings: TwoStageSettings) -> None:
        staging.require_z_test(self.name, trial)
        super().__init__(trial, settings)
        self.allocation = Allocation.of(trial, settings.allocation)
        staging.require_even_stages(self.name, trial, self.allocation)
        staging.check_overrun(trial, settings.overrun)
        self.efficacy_stop = settings.efficacy_stop or settings.efficacy_bound != Span()
        # With a level and no pin, the critical value is the one that spends the level.
        self.spends_level = trial.alpha is not None and not settings.critical_value.pinned
        self._check_stops()
        self._check_sizes()

    @classmethod
    def create(cls, trial: Trial, settings: Table) -> Family:
        assert isinstance(settings, TwoStageSettings)
        if trial.timing.look_key == "events":
            return TwoStageOnEvents(trial, settings)
        clusters = trial.enrolment.clusters
        return (cls if clusters is None or clusters.size.pinned else TwoStageOnClusterSizes)(trial, settings)

    def _check_sizes(self) -> None:
        settings = self.settings
        self._refuse_events()
        for key in ("n1", "n"):
            staging.check_size(self.allocation, getattr(settings, key), key)
        if (least := staging.smallest_size(self.allocation, settings.n1, settings.overrun)) > settings.n.high:
            raise SpecError(
                f"[design] n must be at least {least:,}, to hold n1 and then a second stage with any overrun and a "
                f"patient {staging.to_analyse(self.allocation)}in each arm."
            )

    def _refuse_events(self) -> None:
        for key, other in (("events1", "n1"), ("events", "n")):
            if getattr(self.settings, key) != Span():
                raise SpecError(
                    f"[design] {key} needs a survival endpoint without event_probability. Otherwise set {other}."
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
        if not settings.futility_stop and (keys := [key for key in given if given[key]]):
            raise SpecError(f"[design] sets {keys[0]}, and futility_stop is false.")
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
        if allocation.free:
            sizes = [
                Integer("n", low, high, divisible=True),
                Integer("n_control", 2, high - 2, divisible=True, part_of="n", gap=2),
                Integer(
                    "n1", max(2, interim[0]), interim[1], divisible=True, part_of="n", gap=max(2, settings.overrun)
                ),
            ]
        else:
            gap = max(allocation.first_step, settings.overrun / allocation.look(1, fractional=True).n)
            sizes = [
                Integer("step", *allocation.steps(low, high), divisible=True),
                Integer("interim_step", *allocation.steps(*interim), divisible=True, part_of="step", gap=gap),
            ]
        return [*sizes, *self._bound_variables()]

    def _bound_variables(self) -> list[Real]:
        settings, z_alpha = self.settings, self.trial.z_alpha if self.spends_level else None
        usual = self.trial.z_alpha or 2.0

        def bound(name: str, low: float, high: float, start: float, absent: float | None = None) -> Real:
            span = getattr(settings, name)
            low, high = np.clip([low, high], span.low, span.high).tolist()
            return Real(name, low, high, min(max(start, low), high), absent, is_z=True)

        found = []
        if "futility_bound" in self._bounds:
            # Past z_alpha, too few trials would go on for a binding rule to spend the level.
            most = z_alpha - 1e-3 if settings.binding_futility and z_alpha is not None else HIGHEST_Z
            found.append(bound("futility_bound", -HIGHEST_Z, most, 0.7 * usual - 1.1, absent=-HIGHEST_Z))
        if self.efficacy_stop:
            # At z_alpha, the interim look would spend all of the level.
            least = -HIGHEST_Z if z_alpha is None else z_alpha + 1e-4
            found.append(bound("efficacy_bound", least, HIGHEST_Z, usual + 0.5, absent=HIGHEST_Z))
        if not self.spends_level:
            found.append(bound("critical_value", lowest_z(self.trial), HIGHEST_Z, usual))
        return found

    @property
    def _bounds(self) -> list[str]:
        """Those that nothing else in the spec determines."""
        is_chosen = {
            "futility_bound": self.settings.futility_stop and self.settings.false_stop_probability is None,
            "efficacy_bound": self.efficacy_stop,
            "critical_value": not self.spends_level,
        }
        return [name for name in is_chosen if is_chosen[name]]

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
        futility = np.where(futility > -HIGHEST_Z, futility, -np.inf)
        efficacy = np.where(efficacy < HIGHEST_Z, efficacy, np.inf)
        looks = self.looks_at(values, fractional)
        found = self.with_bounds(*looks, futility, efficacy, values.get("critical_value", 0.0))
        return TwoStageBatch(**vars(found), allocation=self.allocation)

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
            share = trial.counted(first) / trial.counted(last)
            critical = final_critical_value(trial.alpha / trial.sides, share, obeyed, efficacy)
        critical = np.clip(critical, settings.critical_value.low, settings.critical_value.high)
        low, high, critical, *sizes = stacked(futility, efficacy, critical, *first.numbers, *last.numbers)
        first, last = first.with_numbers(sizes), last.with_numbers(sizes[len(first.numbers) :])
        return Boundaries(first, last, low, high, critical, settings.overrun, settings.binding_futility)

    def pinned(self) -> TwoStage:
        settings, looks = self.settings, self._pinned_looks()
        bounds = settings.futility_bound.low, settings.efficacy_bound.high, settings.critical_value.low
        found = self.with_bounds(looks[0].map(np.atleast_1d), looks[1].map(np.atleast_1d), *bounds)
        return TwoStageBatch(**vars(found), allocation=self.allocation).design(self.trial, 0)

    def _pinned_looks(self) -> tuple[Look, Look]:
        n1, n, *_ = self.pins("n1", "n", *self._bounds)
        staging.stored_ratio(self.allocation)
        return self.allocation.look(self.allocation.last_step(n1)), self.allocation.look(self.allocation.last_step(n))

    def restore(self, stored: Mapping[str, object]) -> Design:
        design = super().restore(stored)
        assert isinstance(design, TwoStage)
        first, last = design.looks
        if not (self.trial.timing.suits(first) and self.trial.timing.suits(last)):
            raise SpecError("its analyses and its endpoint do not agree on whether events are counted")
        if last.events is not None and not 0 < (design.events1 or 0) < last.events:
            raise SpecError("its analyses are out of order")
        if last.events is not None and abs(last.n_treatment - last.shares[0] * last.n) >= 1:
            raise SpecError("its arms do not follow its allocation")
        return design

    def misses(self, design: Design) -> list[str]:
        assert isinstance(design, TwoStage)
        if (chance := self.settings.false_stop_probability) is None:
            return []
        wanted = staging.false_stop_bound(self.trial, design.looks[0], chance)
        is_met = abs(or_else(design.futility_bound, -math.inf) - wanted) < staging.AGREEMENT
        return [] if is_met else ["false_stop_probability"]


class SizedTwoStage(TwoStageFamily):
    """Where n alone does not settle the last look. Its variables begin with those of its `sizing`."""

    @cached_property
    def sizing(self) -> Sizing:
        sizes = {key: getattr(self.settings, key) for key in ("n", "events", "allocation")}
        return Sizing.of(self.trial, SizeSettings.model_validate({}).model_copy(update=sizes))

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        return [*self._size_variables(*self.size_span.within(low, high)), *self._bound_variables()]

    def reference(self) -> FixedFamily:
        return single_stage(self, self.sizing)

    @abstractmethod
    def _size_variables(self, low: int, high: int) -> list[Integer]: ...


class TwoStageOnEvents(SizedTwoStage):
    """Both looks fall at numbers of events. The interim one is the variable `events1`."""

    def _check_sizes(self) -> None:
        settings = self.settings
        _ = self.sizing  # building it checks n and events
        for key, is_given in (("n1", settings.n1 != Span()), ("overrun", settings.overrun)):
            if is_given:
                raise SpecError(
                    f"[design] {key} counts patients, and this trial's interim look falls at a number of events. "
                    "Remove it, and set events1 to pin the look."
                )
        if settings.events1.high < 1:
            raise SpecError("[design] events1 must be at least 1.")
        if settings.events.high < (least := self._fewest_events):
            raise SpecError(f"[design] events must be at least {least:,}, to hold events1 and then one more.")
        if settings.n.high < least:
            raise SpecError(f"[design] n must be at least {least:,}, to hold events1 and then one more event.")

    @property
    def _fewest_events(self) -> int:
        return max(1, self.settings.events1.low) + 1

    @property
    def size_span(self) -> Span:
        return Span(*self.sizing.size_span.within(self._fewest_events, math.inf))

    def _size_variables(self, low: int, high: int) -> list[Integer]:
        *patients, events = self.sizing.variables(low, high)
        interim = Integer(
            "events1", *self.settings.events1.within(1, events.high - 1), divisible=True, part_of="events"
        )
        return [*patients, replace(events, low=max(events.low, self._fewest_events)), interim]

    def looks_at(self, values: Values, fractional: bool = False) -> tuple[Look, Look]:
        last = self.sizing.look(values, fractional)
        return replace(last, events=values["events1"]), last

    def allows(self, values: Values) -> Numbers:
        return (values["events1"] < values["events"]) & self.sizing.allows(values)

    def followed_until(self, latest: float) -> Family:
        if self.allocation.free or not (pins := self.sizing.pin_events(latest)):
            return self
        if (events := pins["events"].low) < self._fewest_events:
            raise SpecError(
                f"[design] has only {count_of(events, 'event')} to expect by the end of the trial, too few for the "
                "interim look and one after it. Lower events1, raise n, or follow the patients for longer."
            )
        return TwoStageOnEvents(self.trial, self.settings.model_copy(update=pins))

    def _pinned_looks(self) -> tuple[Look, Look]:
        staging.stored_ratio(self.allocation)
        last = self.sizing.pinned(self.name)
        return replace(last, events=self.pins("events1", *self._bounds)[0]), last


class TwoStageOnClusterSizes(SizedTwoStage):
    """The size of a cluster is searched. `interim_step` counts clusters, as `step` does."""

    def _check_sizes(self) -> None:
        self._refuse_events()
        if (least := self.size_span.low) > self.settings.n.high:
            raise SpecError(f"[design] n must be at least {least:,}, to hold n1 and then a cluster more in each arm.")

    def _size_variables(self, low: int, high: int) -> list[Integer]:
        step, size = self.sizing.variables(low, high)
        fewest, most = self.allocation.steps(1, min(high, self.settings.n1.high))
        interim = Integer("interim_step", fewest, min(most, step.high - 1), divisible=True, part_of="step")
        return [replace(step, low=max(step.low, fewest + 1)), size, interim]

    def looks_at(self, values: Values, fractional: bool = False) -> tuple[Look, Look]:
        # A limit on n1 holds both variables at once, so no range can keep it. The interim look is moved inside it.
        per_step = self.sizing.look({**values, "step": 1}, fractional=True).n
        least, most = (end / per_step for end in self.settings.n1.within(0, self.size_limit))
        if not fractional:
            least, most = np.ceil(least).astype(np.int64), np.floor(most).astype(np.int64)
        step = np.maximum(self.allocation.first_step, np.clip(values["interim_step"], least, most))
        interim = {**values, "step": step}
        return self.sizing.look(interim, fractional), self.sizing.look(values, fractional)

    def allows(self, values: Values) -> Numbers:
        settings, (first, last) = self.settings, self.looks_at(values)
        in_range = (settings.n1.low <= first.n) & (first.n <= settings.n1.high)
        return in_range & (last.n - first.n >= max(1, settings.overrun))

    def _pinned_looks(self) -> tuple[Look, Look]:
        self.sizing.pinned(self.name)  # which refuses a range
        return super()._pinned_looks()
