"""The last analysis of a design: its patients, and any events and cluster size. Several families share it."""

import math
from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import cached_property
from typing import TypedDict

import numpy as np
from pydantic import Field

from optdesign.arrays import Array, Numbers
from optdesign.designs.allocation import Allocation
from optdesign.designs.family import Integer, Values, require_pins
from optdesign.errors import SpecError, listed
from optdesign.fields import LARGEST_COUNT, AllocationRatio, CountSpan, Span, Table
from optdesign.model.clusters import FEWEST_CLUSTERS
from optdesign.model.enrolment import Enrolment
from optdesign.model.event_times import LAST_SHARE
from optdesign.model.looks import Look
from optdesign.model.timing import ByEvents, EventsAlone
from optdesign.model.trial import Trial
from optdesign.words import count_of

LEAST_ARM = 1e-3  # a search of fractional patients may step past an empty control arm
HALF = 0.5 + 1e-9  # a half that floating point puts just below must still round up


class SizeSettings(Table):
    n: CountSpan = Field(Span(), title="Patients in all", description="Patients in all arms together")
    n_control: CountSpan = Field(
        Span(), title="Patients on control", description='Patients on control, with allocation = "free"'
    )
    events: CountSpan = Field(Span(), description="Survival: the events at the last analysis")
    n_clusters: CountSpan = Field(Span(), title="Clusters in all", description="Clusters in all arms together")
    allocation: AllocationRatio = 1


class Sizing:
    """Patients alone. Its variable is `step`, or `n` and `n_control` if the allocation is free.

    Several treatments must be of one size, so there a free allocation has `n_each` in place of `n_control`.
    """

    size_pins: tuple[str, ...] = ("n",)  # the settings that pin the size
    searches_cluster_size = False
    searches_beside_size = False  # whether one n leaves the events or the cluster size open

    def __init__(self, trial: Trial, settings: SizeSettings) -> None:
        self.trial, self.settings = trial, settings
        self.allocation = Allocation.of(trial, settings.allocation)
        if settings.n_control != Span() and not self.allocation.free:
            raise SpecError('[design] n_control needs allocation = "free". Otherwise set n, the total of all arms.')
        self._check_events()
        self.smallest = self._smallest()
        if settings.n_clusters != Span():
            self._take_clusters()
        if self.settings.n.pinned:
            self._check_pinned(self.settings.n.low)

    @staticmethod
    def of(trial: Trial, settings: SizeSettings) -> "Sizing":
        """The kind that suits the trial."""
        if (clusters := trial.enrolment.clusters) is not None:
            return (ClusterSizing if clusters.size.pinned else SearchedClusterSizing)(trial, settings)
        kinds: dict[type, type[Sizing]] = {ByEvents: CalendarEventSizing, EventsAlone: EventsAloneSizing}
        return kinds.get(type(trial.timing), Sizing)(trial, settings)

    @property
    def size_span(self) -> Span:
        return Span(max(self.smallest, self.settings.n.low), self.settings.n.high)

    def variables(self, low: int, high: int) -> list[Integer]:
        """Those of the looks with `low` to `high` patients. With a searched cluster size they cover others too."""
        low, high = self.size_span.within(low, high)
        if not self.allocation.free:
            return [Integer("step", *self.allocation.steps(low, high), divisible=True)]
        fewest = self.trial.enrolment.to_enrol(1)
        control = self.settings.n_control.within(fewest, high - fewest)
        if (count := self.allocation.treatments) > 1:
            each = max(fewest, -((control[1] - low) // count)), (high - control[0]) // count
            if self.settings.n_control.pinned:
                return [Integer("n_each", *each, divisible=True)]
            usual = 1 / (count + math.sqrt(count))  # Dunnett's square-root rule
            return [
                Integer("n", low, high, divisible=True),
                Integer("n_each", *each, divisible=True, start=usual, part_of="n", gap=fewest),
            ]
        return [
            Integer("n", low, high, divisible=True),
            Integer("n_control", *control, divisible=True, part_of="n", gap=fewest),
        ]

    def allows(self, values: Values) -> Numbers:
        if not self.allocation.free:
            return True
        look, span = self.look(values), self.settings.n_control
        can_test = self.trial.endpoint.can_test(self.trial.sample(look))
        return can_test & (look.n_control >= span.low) & (look.n_control <= span.high)

    def look(self, values: Mapping[str, Numbers], fractional: bool = False) -> Look:
        if not self.allocation.free:
            return self.allocation.look(values["step"], fractional)
        if (count := self.allocation.treatments) == 1:
            return Look(values["n"] - values["n_control"], values["n_control"], fractional=fractional)
        each = values["n_each"] if "n_each" in values else (values["n"] - values["n_control"]) // count
        control = values["n"] - count * each if "n" in values else self.settings.n_control.low + 0 * each
        return Look((each,) * count, np.maximum(control, LEAST_ARM) if fractional else control, fractional=fractional)

    def near(self, steps: Array) -> dict[str, Array]:
        """Usual values of the variables, at these steps of the allocation."""
        look = self.allocation.look(steps)
        if self.allocation.free:
            fewest = self.trial.enrolment.to_enrol(1)
            control = np.clip(look.n_control, *self.settings.n_control.within(fewest, math.inf)).astype(np.int64)
            count = self.allocation.treatments
            look = Look((np.maximum(fewest, (look.n - control) // count),) * count, control)
        return {"step": steps, "n": look.n, "n_control": look.n_control, "n_each": look.treated[0]}

    def spread(self, values: Values, position: Array) -> dict[str, Array]:
        """About the same n, with the events or cluster size at `position`, from 0 to 1, in its logarithmic range."""
        return dict(values)

    def at_share(self, last: Look, share: Numbers) -> Look:
        """An interim look, with this share of the events or of the control arm, rounded half up."""
        if self.allocation.free:
            return last.map(lambda arm: _part(arm, share, last.fractional))
        return self.allocation.look(
            _part(last.comparison(1).arms[self.trial.arms - 1], share, last.fractional), last.fractional
        )

    def pinned(self, family: str) -> Look:
        """The look that the spec pins, or a SpecError that names what it leaves open."""
        require_pins(self._loose(), f"{family} designs")
        values = {key: getattr(self.settings, key).low for key in self._keys()}
        if not self.allows(values):
            fewest = self.trial.endpoint.fewest_in_arm
            raise SpecError(
                f"[design] n_control must leave each arm at least {count_of(fewest, 'patient')} to analyse."
            )
        if "n" in values:
            values["step"] = self.allocation.last_step(values["n"])
        return self.look(values)

    def pin_events(self, latest: float) -> dict[str, Span]:
        """If only the events are open: the whole number expected after `follow_up`, or by `latest` if sooner."""
        return {}

    def in_time(self, look: Look, wait: float, deadline: float) -> Look:
        """With only the events expected within `wait` of the last entry, and by the `deadline`."""
        return look

    def _keys(self) -> list[str]:
        """The settings that together pin a look."""
        return ["n", "n_control"] if self.allocation.free else ["n"]

    def _loose(self) -> list[str]:
        return [key for key in self._keys() if not getattr(self.settings, key).pinned]

    def _smallest(self) -> int:
        """The least n that leaves the test enough to analyse."""
        trial, allocation, enrolment = self.trial, self.allocation, self.trial.enrolment
        in_arm = trial.endpoint.fewest_in_arm
        if allocation.free or not (enrolment.dropout or in_arm > 1):
            others = (trial.all_arms - 1) * enrolment.to_enrol(in_arm)
            return int(others + enrolment.to_enrol(trial.endpoint.fewest - (trial.arms - 1) * in_arm))
        step = allocation.step_after(0)
        while not trial.endpoint.can_test(trial.sample(allocation.look(step))):
            step += 1
        return int(allocation.size(step))

    def _check_pinned(self, n: int) -> None:
        self._check_enough(n)
        if not self.allocation.free:
            self.allocation.split(n)
        if self.settings.n_control.low >= n:
            raise SpecError("[design] n_control must be below n.")
        control, count = self.settings.n_control, self.allocation.treatments
        if control.pinned and (spare := (n - control.low) % count):
            raise SpecError(
                f"[design] n = {n} less n_control = {control.low} does not split evenly among {count} treatments. "
                f"Try n = {n - spare} or {n - spare + count}."
            )

    def _check_enough(self, n: int) -> None:
        if n < self.smallest:
            raise SpecError(f"[design] n = {n} is too small for this test, which needs {self.smallest}.")

    def _take_clusters(self) -> None:
        raise SpecError("[design] n_clusters needs a [clusters] table with size and icc. Otherwise set n.")

    def _check_events(self) -> None:
        if self.settings.events != Span():
            raise SpecError("[design] events needs a survival endpoint without event_probability. Otherwise set n.")


class ClusterSizing(Sizing):
    """Whole clusters of the size that the spec pins. `step` counts those on control."""

    size_pins = ("n", "n_clusters")

    def look(self, values: Mapping[str, Numbers], fractional: bool = False) -> Look:
        return self._at_step(values["step"], values.get("cluster_size", self.allocation.unit), fractional)

    def at_share(self, last: Look, share: Numbers) -> Look:
        enrolment = self.trial.enrolment
        step = enrolment.clusters_in(last)[0 if self.trial.arms == 1 else -1]
        return self._at_step(_part(step, share, last.fractional), enrolment.cluster_size(last), last.fractional)

    def _at_step(self, step: Numbers, cluster_size: Numbers, fractional: bool) -> Look:
        if not (fractional or self.searches_cluster_size):
            return replace(self.allocation.look(step), cluster_size=cluster_size)
        arms = self.allocation.units_at(step)
        if fractional:
            arms = step * float(self.allocation.ratio), step * (self.trial.arms - 1)
        treated, control = (arm * cluster_size for arm in arms)
        return Look((treated,) * self.allocation.treatments, control, fractional=fractional, cluster_size=cluster_size)

    def _smallest(self) -> int:
        return int(self.allocation.size(self.allocation.first_step))

    def _check_pinned(self, n: int) -> None:
        self.allocation.split(n)

    @cached_property
    def _steps(self) -> Span:
        """Those that `n_clusters` allows."""
        counting, span = replace(self.allocation, enrolment=Enrolment()), self.settings.n_clusters
        first = max(self.allocation.first_step, counting.last_step(max(1, span.low) - 1) + 1)
        last = span.high if math.isinf(span.high) else counting.last_step(span.high)
        if first > last:
            near = [str(counting.size(each)) for each in (last, first) if each >= self.allocation.first_step]
            raise SpecError(
                f"[design] n_clusters must split into arms, with at least {FEWEST_CLUSTERS} to analyse in each. It "
                f"counts all arms together: try {listed(near, 'or')}."
            )
        return Span(first, last)

    def _take_clusters(self) -> None:
        if self.settings.n.pinned and self.settings.n_clusters.pinned:
            raise SpecError(
                "[design] sets both the patients and n_clusters, and with size under [clusters] each settles the "
                "other. Remove one."
            )
        ends = (end if math.isinf(end) else int(self.allocation.size(end)) for end in astuple(self._steps))
        self._limit_patients(*ends)

    def _limit_patients(self, low: float, high: float) -> None:
        n = Span(*self.settings.n.within(low, high))
        if n.low > n.high:
            raise SpecError("[design] n and n_clusters allow no design between them. Widen or remove one.")
        self.settings = self.settings.model_copy(update={"n": n})


class SearchedClusterSizing(ClusterSizing):
    """Its variables are `step` and `cluster_size`."""

    searches_cluster_size = searches_beside_size = True

    @property
    def _least_cluster(self) -> int:
        return int(self.allocation.unit)

    @property
    def _largest_cluster(self) -> int:
        assert self.trial.enrolment.clusters is not None
        return self.trial.enrolment.clusters.size.high

    def variables(self, low: int, high: int) -> list[Integer]:
        (low, high), allocation = self.size_span.within(low, high), self.allocation
        most = min(self._largest_cluster, high // (allocation.size(allocation.first_step) // self._least_cluster))
        steps = self._steps.within(*allocation.steps(math.ceil(low / max(1, most)) * self._least_cluster, high))
        return [
            Integer("step", *steps, divisible=True),
            Integer("cluster_size", self._least_cluster, most, divisible=True, start=self._least_cluster),
        ]

    def near(self, steps: Array) -> dict[str, Array]:
        values = super().near(steps) | {"cluster_size": np.full_like(steps, self._least_cluster)}
        return self.spread(values, np.zeros(()))

    def spread(self, values: Values, position: Array) -> dict[str, Array]:
        in_arm = values["step"] * values["cluster_size"]
        least = np.clip(in_arm // min(self._steps.high, LARGEST_COUNT), self._least_cluster, self._largest_cluster)
        size = _between(least, self._largest_cluster, in_arm // self._steps.low, position)
        return {**values, "cluster_size": size, "step": np.clip(in_arm // size, *astuple(self._steps)).astype(np.int64)}

    def _take_clusters(self) -> None:
        fewest, most = (end if math.isinf(end) else self.allocation.size(end) for end in astuple(self._steps))
        self._limit_patients(fewest, most if math.isinf(most) else most // self._least_cluster * self._largest_cluster)

    def pinned(self, family: str) -> Look:
        raise SpecError("[clusters] size is a range, and a design is evaluated only when pinned in full. Set it.")

    def _check_pinned(self, n: int) -> None:
        self._check_enough(n)


class EventSizing(Sizing):
    """Each analysis falls at a number of events."""

    def at_share(self, last: Look, share: Numbers) -> Look:
        return replace(last, events=_part(last.events, share, last.fractional))

    def _with_events(self, look: Look, events: Numbers) -> Look:
        ratio = None if self.allocation.free or self.trial.arms == 1 else float(self.allocation.ratio)
        return replace(look, events=events, allocation=ratio)

    def _allowed_events(self, events: Array) -> Array:
        return np.clip(events, *self.settings.events.within(1, math.inf)).astype(np.int64)

    def _check_events(self) -> None:
        if self.settings.events.high < 1:
            raise SpecError("[design] events must be at least 1.")


class EventsAloneSizing(EventSizing):
    """Its one variable is `events`. The size is the least with whole arms that holds them."""

    size_pins = ("n", "events")

    @property
    def size_span(self) -> Span:
        events = self.settings.events
        low, high = (int(self._holding(end).n) if math.isfinite(end) else end for end in (events.low, events.high))
        return Span(*super().size_span.within(low, high))

    def variables(self, low: int, high: int) -> list[Integer]:
        first, last = self.allocation.steps(*self.size_span.within(low, high))
        fewest = 1 if first == 1 else self.allocation.size(first - 1) + 1
        return [Integer("events", *self.settings.events.within(fewest, self.allocation.size(last)), divisible=True)]

    def look(self, values: Mapping[str, Numbers], fractional: bool = False) -> Look:
        return self._holding(values["events"], fractional)

    def near(self, steps: Array) -> dict[str, Array]:
        values = super().near(steps)
        return values | {"events": self._allowed_events(values["n"])}

    def _keys(self) -> list[str]:
        return ["events"]

    def _holding(self, events: Numbers, fractional: bool = False) -> Look:
        treated, control = self.allocation.ratio.as_integer_ratio()
        both = treated * self.allocation.treatments + control * (self.trial.arms - 1)
        step = events * control / both if fractional else (events - 1) * control // both + 1
        for _ in range(self.allocation.treatments - 1 if not fractional else 0):  # each treated arm is rounded up
            step = step - (self.allocation.size(step - 1) >= events)
        return self._with_events(self.allocation.look(step, fractional), events)

    def _check_events(self) -> None:
        super()._check_events()
        events, n = self.settings.events, self.settings.n
        if self.allocation.free:
            raise SpecError('[design] allocation = "free" needs patients to weigh. With events alone, give a ratio.')
        if n.pinned and not (events.pinned and n.low == self._holding(events.low).n):
            raise SpecError(
                "[design] n follows from events, since this survival trial counts events alone. Set events, or "
                "add median_control under [endpoint] and an [enrolment] table."
            )


class CalendarEventSizing(EventSizing):
    """Its variables are those of the patients, then `events`. The problem's constraints see that they come in time."""

    searches_beside_size = True

    def variables(self, low: int, high: int) -> list[Integer]:
        events = self.settings.events.within(1, self.size_span.within(low, high)[1] - 1)
        return [*super().variables(low, high), Integer("events", *events, divisible=True)]

    def look(self, values: Mapping[str, Numbers], fractional: bool = False) -> Look:
        return self._with_events(super().look(values, fractional), values["events"])

    def near(self, steps: Array) -> dict[str, Array]:
        values = super().near(steps)
        return values | {"events": self._allowed_events(values["n"] // 2)}

    def spread(self, values: Values, position: Array) -> dict[str, Array]:
        return {**values, "events": _between(*self.settings.events.within(1, math.inf), values["n"] - 1, position)}

    def pinned(self, family: str) -> Look:
        if self._only_events_open():
            raise SpecError(
                "[design] does not pin events, and nothing else says when the analysis falls. Set events to a number, "
                "or follow_up under [enrolment] to the time after the last entry, or use solve to search."
            )
        return super().pinned(family)

    def pin_events(self, latest: float) -> dict[str, Span]:
        trial, n, enrolment = self.trial, self.settings.n.low, self.trial.enrolment
        follow_up = enrolment.patient_follow_up if enrolment.follow_up is None else enrolment.follow_up
        at_earliest = follow_up is None and math.isinf(latest)
        follow_up = enrolment.min_follow_up if at_earliest else follow_up
        if not self._only_events_open() or (follow_up is None and math.isinf(latest)):
            return {}
        arms = {"n": n, "n_control": self.settings.n_control.low, "step": self.allocation.last_step(n)}
        look = self.look(arms | {"events": 1})
        date = latest if follow_up is None else min(latest, float(trial.last_entry(look)) + follow_up)
        expected = float(trial.event_times(look, trial.alternative).by(date))
        if expected < 1:
            raise SpecError(
                f"[design] n = {n:,} is expected to give only {expected:.2g} of an event in the {date:.4g} "
                f"{trial.enrolment.time_unit} of the trial. Raise n, or follow the patients for longer."
            )
        events = math.floor(min(math.ceil(expected) if at_earliest else expected, self._most_events(look)))
        return {"events": Span(events, events)}

    def in_time(self, look: Look, wait: float, deadline: float) -> Look:
        if math.isinf(min(wait, deadline)):
            return look
        date = np.minimum(deadline, self.trial.last_entry(look) + wait)
        return replace(look, events=np.maximum(1, self.trial.event_times(look, self.trial.alternative).by(date)))

    def _keys(self) -> list[str]:
        return [*super()._keys(), "events"]

    def _only_events_open(self) -> bool:
        return self._loose() == ["events"] and self.settings.events == Span()

    def _most_events(self, look: Look) -> float:
        """That an analysis can wait for, under both the null and the alternative."""
        effects = np.array([self.trial.null, self.trial.alternative])
        return LAST_SHARE * float(np.min(self.trial.event_times(look, effects).eventually))

    def _check_events(self) -> None:
        super()._check_events()
        allocation, events, n = self.allocation, self.settings.events.low, self.settings.n.high
        if math.isinf(events) or math.isinf(n):
            return
        looks = [self._with_events(allocation.look(allocation.last_step(n)), events)]
        if allocation.free:
            looks = [Look(n - control, control) for control in self.settings.n_control.within(1, n - 1)]
        most = max(map(self._most_events, looks))
        if events > most:
            raise SpecError(
                f"[design] events = {events:,} cannot be reached: with n = {n:,}, at most {math.floor(most):,} are "
                f"ever expected{', after dropout' if self.trial.enrolment.loss else ''}"
                f"{', within patient_follow_up' if self.trial.enrolment.patient_follow_up else ''}. "
                "Lower events, or raise n."
            )


def _part(whole: Numbers, share: Numbers, fractional: bool) -> Numbers:
    return share * whole if fractional else np.floor(share * whole + HALF).astype(np.int64)[()]


def _between(low: Numbers, high: float, most: Array, position: Array) -> Array:
    """Whole numbers at `position`, from 0 to 1, on a logarithmic scale from `low` to the lesser of the other two."""
    return np.round(low * (np.clip(most, low, high) / low) ** position).astype(np.int64)


class SizeKeys(TypedDict, total=False):
    events: int
    allocation: float | None
    n_clusters: int
    cluster_size: int | float


def size_keys(look: Look) -> SizeKeys:
    """The JSON keys, besides its arms, of one design's last look."""
    if look.events is not None:
        return {"events": round(float(look.events)), "allocation": look.allocation}
    if look.cluster_size is not None:
        size = float(look.cluster_size)
        clusters = sum(math.floor(round(arm / size, 6)) for arm in (*look.treated, look.n_control))
        return {"n_clusters": clusters, "cluster_size": int(size) if size.is_integer() else size}
    return {}
