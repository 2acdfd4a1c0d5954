"""The last analysis of a design: its patients, and any events and cluster size. Several families share it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict

import numpy as np
from pydantic import Field

from optdesign.arrays import Array, Numbers
from optdesign.designs.allocation import Allocation
from optdesign.designs.family import Integer, Values, require_pins
from optdesign.errors import SpecError
from optdesign.fields import AllocationRatio, CountSpan, Span, Table
from optdesign.model.event_times import LAST_SHARE
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.words import count_of

HALF = 0.5 + 1e-9  # a half that floating point puts just below must still round up


class SizeSettings(Table):
    n: CountSpan = Field(Span(), title="Patients in all", description="Patients in all arms together")
    n_control: CountSpan = Field(
        Span(), title="Patients on control", description='Patients on control, with allocation = "free"'
    )
    events: CountSpan = Field(Span(), description="Survival: the events at the last analysis")
    allocation: AllocationRatio = 1


class Sizing:
    """Its variables are `step`, or `n` and `n_control` if the allocation is free; then `events` or `cluster_size`.

    With events alone, `events` is the only one. Whether the events come in time is a constraint of the problem.
    """

    def __init__(self, trial: Trial, settings: SizeSettings) -> None:
        self.trial, self.settings, self.clusters = trial, settings, trial.enrolment.clusters
        self.allocation = Allocation.of(trial, settings.allocation)
        self.events_alone = trial.events_alone
        self.searches_cluster_size = self.clusters is not None and not self.clusters.size.pinned
        if settings.n_control != Span() and not self.allocation.free:
            raise SpecError('[design] n_control needs allocation = "free". Otherwise set n, the total of both arms.')
        self._check_events()
        self.smallest = self._smallest()
        if settings.n.pinned:
            self._check_pinned(settings.n.low)

    @property
    def size_span(self) -> Span:
        span, events = Span(max(self.smallest, self.settings.n.low), self.settings.n.high), self.settings.events
        if not self.events_alone:
            return span
        low, high = (int(self._holding(end).n) if math.isfinite(end) else end for end in (events.low, events.high))
        return Span(*span.within(low, high))

    def variables(self, low: int, high: int) -> list[Integer]:
        """Those of the looks with `low` to `high` patients. With a searched cluster size they cover others too."""
        low, high = self.size_span.within(low, high)
        allocation, settings = self.allocation, self.settings
        first, last = allocation.steps(low, high)
        if self.events_alone:
            fewest = 1 if first == 1 else allocation.size(first - 1) + 1
            return [Integer("events", *settings.events.within(fewest, allocation.size(last)), divisible=True)]
        if self.clusters is not None and self.searches_cluster_size:
            most = min(self.clusters.size.high, high // sum(allocation.units_at(allocation.first_step)))
            first = allocation.steps(math.ceil(low / max(1, most)) * allocation.unit, high)[0]
            sizes = Integer("cluster_size", allocation.unit, most, divisible=True)
            return [Integer("step", first, last, divisible=True), sizes]
        found = [Integer("step", first, last, divisible=True)]
        if allocation.free:
            fewest = self.trial.enrolment.to_enrol(1)
            control = settings.n_control.within(fewest, high - fewest)
            found = [Integer("n", low, high, divisible=True), Integer("n_control", *control, divisible=True)]
        if self.trial.event_driven:
            found.append(Integer("events", *settings.events.within(1, high - 1), divisible=True))
        return found

    def allows(self, values: Values) -> Numbers:
        if not self.allocation.free:
            return True
        return self.trial.endpoint.can_test(self.trial.sample(self.look(values)))

    def look(self, values: Mapping[str, Numbers], fractional: bool = False) -> Look:
        if self.events_alone:
            return self._holding(values["events"], fractional)
        if self.allocation.free:
            look = Look(values["n"] - values["n_control"], values["n_control"], fractional=fractional)
        else:
            look = self._at_step(values["step"], values.get("cluster_size", self.allocation.unit), fractional)
        return self._with_events(look, values["events"]) if self.trial.event_driven else look

    def near(self, steps: Array) -> dict[str, Array]:
        """Usual values of the variables, at these steps of the allocation."""
        look, settings = self.allocation.look(steps), self.settings
        if self.allocation.free:
            fewest = self.trial.enrolment.to_enrol(1)
            control = np.clip(look.n_control, *settings.n_control.within(fewest, math.inf)).astype(np.int64)
            look = Look(np.maximum(fewest, look.n - control), control)
        values = {"step": steps, "n": look.n, "n_control": look.n_control}
        if self.trial.event_driven:
            events = look.n if self.events_alone else look.n // 2
            values["events"] = np.clip(events, *settings.events.within(1, math.inf)).astype(np.int64)
        return values | ({"cluster_size": 0 * steps + self.allocation.unit} if self.searches_cluster_size else {})

    @property
    def searches_beside_size(self) -> bool:
        """Whether one n leaves the events or the cluster size open."""
        return self.searches_cluster_size or (self.trial.event_driven and not self.events_alone)

    def spread(self, values: Values, position: Array) -> dict[str, Array]:
        """About the same n, with the events or cluster size at `position`, from 0 to 1, in its logarithmic range."""
        if self.clusters is None:
            name, (low, high) = "events", self.settings.events.within(1, math.inf)
            most = values["n"] - 1
        else:
            name, low, high = "cluster_size", self.allocation.unit, self.clusters.size.high
            most = values["step"] * values["cluster_size"] // self.allocation.first_step
        spread = {**values, name: np.round(low * (np.clip(most, low, high) / low) ** position).astype(np.int64)}
        if self.clusters is not None:
            spread["step"] = values["step"] * values["cluster_size"] // spread[name]
        return spread

    def at_share(self, last: Look, share: Numbers) -> Look:
        """An interim look, with this share of the events or of the control arm, rounded half up."""

        def part(whole: Numbers) -> Numbers:
            return share * whole if last.fractional else np.floor(share * whole + HALF).astype(np.int64)[()]

        if last.events is not None:
            return replace(last, events=part(last.events))
        if self.allocation.free:
            return Look(part(last.n_treatment), part(last.n_control), fractional=last.fractional)
        size = self.allocation.unit if last.cluster_size is None else last.cluster_size
        return self._at_step(part(last.arms[self.trial.arms - 1] / size), size, last.fractional)

    def pinned(self, family: str) -> Look:
        """The look that the spec pins, or a SpecError that names what it leaves open."""
        settings, allocation = self.settings, self.allocation
        if self.searches_cluster_size:
            raise SpecError("[clusters] size is a range, and a design is evaluated only when pinned in full. Set it.")
        needed = {"n": not self.events_alone, "n_control": allocation.free, "events": self.trial.event_driven}
        loose = [key for key in needed if needed[key] and not getattr(settings, key).pinned]
        if loose == ["events"] and self.trial.timed and settings.events == Span():
            raise SpecError(
                "[design] does not pin events, and nothing else says when the analysis falls. Set events to a number, "
                "or follow_up under [enrolment] to the time after the last entry, or use solve to search."
            )
        require_pins(loose, f"{family} designs")
        values = {key: getattr(settings, key).low for key in needed if needed[key]}
        if not self.allows(values):
            fewest = self.trial.endpoint.fewest_in_arm
            raise SpecError(
                f"[design] n_control must leave each arm at least {count_of(fewest, 'patient')} to analyse."
            )
        return self.look(values if self.events_alone else values | {"step": allocation.last_step(settings.n.low)})

    def pin_events(self, latest: float) -> dict[str, Span]:
        """If only the events are open: the whole number expected after `follow_up`, or by `latest` if sooner."""
        trial, settings, follow_up = self.trial, self.settings, self.trial.enrolment.follow_up
        arms_pinned = settings.n.pinned and (settings.n_control.pinned or not self.allocation.free)
        has_date = follow_up is not None or math.isfinite(latest)
        if not (trial.timed_by_events and arms_pinned and has_date and settings.events == Span()):
            return {}
        n = settings.n.low
        arms = {"n": n, "n_control": settings.n_control.low} if self.allocation.free else {}
        look = self.look((arms or {"step": self.allocation.last_step(n)}) | {"events": 1})
        date = latest if follow_up is None else min(latest, float(trial.last_entry(look)) + follow_up)
        expected = float(trial.event_times(look, trial.alternative).by(date))
        if expected < 1:
            raise SpecError(
                f"[design] n = {n:,} is expected to give only {expected:.2g} of an event in the {date:.4g} "
                f"{trial.enrolment.time_unit} of the trial. Raise n, or follow the patients for longer."
            )
        events = math.floor(min(expected, self._most_events(look)))
        return {"events": Span(events, events)}

    def _most_events(self, look: Look) -> float:
        """That an analysis can wait for, under both the null and the alternative."""
        effects = np.array([self.trial.null, self.trial.alternative])
        return LAST_SHARE * float(np.min(self.trial.event_times(look, effects).eventually))

    def _at_step(self, step: Numbers, cluster_size: Numbers, fractional: bool) -> Look:
        if self.clusters is None:
            return self.allocation.look(step, fractional)
        arms = self.allocation.units_at(step)
        if fractional:
            arms = step * float(self.allocation.ratio), step * (self.trial.arms - 1)
        return Look(*(arm * cluster_size for arm in arms), fractional=fractional, cluster_size=cluster_size)

    def _with_events(self, look: Look, events: Numbers) -> Look:
        ratio = None if self.allocation.free or self.trial.arms == 1 else float(self.allocation.ratio)
        return replace(look, events=events, allocation=ratio)

    def _holding(self, events: Numbers, fractional: bool = False) -> Look:
        """The least size with whole arms that holds these events."""
        treated, control = self.allocation.ratio.as_integer_ratio()
        both = treated + control * (self.trial.arms - 1)
        step = events * control / both if fractional else (events - 1) * control // both + 1
        return self._with_events(self.allocation.look(step, fractional), events)

    def _smallest(self) -> int:
        """The least n that leaves the test enough to analyse."""
        trial, allocation, enrolment = self.trial, self.allocation, self.trial.enrolment
        if self.clusters is not None:
            return int(allocation.size(allocation.first_step))
        in_arm = trial.endpoint.fewest_in_arm
        if allocation.free or not (enrolment.dropout or in_arm > 1):
            others = (trial.arms - 1) * enrolment.to_enrol(in_arm)
            return int(others + enrolment.to_enrol(trial.endpoint.fewest - (trial.arms - 1) * in_arm))
        step = allocation.step_after(0)
        while not trial.endpoint.can_test(trial.sample(allocation.look(step))):
            step += 1
        return int(allocation.size(step))

    def _check_pinned(self, n: int) -> None:
        if n < self.smallest and (self.clusters is None or self.searches_cluster_size):
            raise SpecError(f"[design] n = {n} is too small for this test, which needs {self.smallest}.")
        if not (self.allocation.free or self.searches_cluster_size):
            self.allocation.split(n)
        if self.settings.n_control.low >= n:
            raise SpecError("[design] n_control must be below n.")

    def _check_events(self) -> None:
        trial, events, n = self.trial, self.settings.events, self.settings.n
        if events != Span() and not trial.event_driven:
            raise SpecError("[design] events needs a survival endpoint without event_probability. Otherwise set n.")
        if events.high < 1:
            raise SpecError("[design] events must be at least 1.")
        if self.events_alone:
            if self.allocation.free:
                raise SpecError(
                    '[design] allocation = "free" needs patients to weigh. With events alone, give a ratio.'
                )
            if n.pinned and not (events.pinned and n.low == self._holding(events.low).n):
                raise SpecError(
                    "[design] n follows from events, since this survival trial counts events alone. Set events, or "
                    "add median_control under [endpoint] and an [enrolment] table."
                )
        elif trial.event_driven and math.isfinite(events.low) and math.isfinite(n.high):
            self._check_reach(events.low, n.high)

    def _check_reach(self, events: int, n: int) -> None:
        allocation = self.allocation
        looks = [self._with_events(allocation.look(allocation.last_step(n)), events)]
        if allocation.free:
            looks = [Look(n - control, control) for control in self.settings.n_control.within(1, n - 1)]
        most = max(map(self._most_events, looks))
        if events > most:
            raise SpecError(
                f"[design] events = {events:,} cannot be reached: with n = {n:,}, at most {math.floor(most):,} are "
                f"ever expected{', after dropout' * bool(self.trial.enrolment.loss)}. Lower events, or raise n."
            )


class SizeKeys(TypedDict, total=False):
    events: int
    allocation: float | None
    n_clusters: int
    cluster_size: int


def size_keys(look: Look) -> SizeKeys:
    """The JSON keys, besides its arms, of one design's last look."""
    if look.events is not None:
        return {"events": round(float(look.events)), "allocation": look.allocation}
    if look.cluster_size is not None:
        return {"n_clusters": round(float(look.n / look.cluster_size)), "cluster_size": round(float(look.cluster_size))}
    return {}
