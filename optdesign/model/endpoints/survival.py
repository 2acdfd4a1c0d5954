"""The time to an event: a log-rank test, by Schoenfeld's approximation."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from optdesign.arrays import Array, Numbers
from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.fields import (
    POSITIVE_SCHEMA,
    PROBABILITY_SCHEMA,
    Positive,
    Probability,
    RatioOfArms,
    Restatement,
    Share,
    Table,
    check_positive,
)
from optdesign.model.endpoints.base import AtRisk, Endpoint, Wording
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.enrolment_settings import PER_YEAR, read_row, row_schema
from optdesign.model.hypothesis import TestSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import Others, TrialInput
from optdesign.stats import cox
from optdesign.stats.log_rank import LogRank, one_arm_chance

FEW_EVENTS = 50
# With equal arms and no margin, the approximation errs too little to check from so many events. It takes twice as
# many if those still at risk at the end are fewer than this share of the events.
MANY_EVENTS, SOME_LEFT = 200, 0.25
FARTHEST_EFFECT = 50.0  # a prior's tail must not overflow a hazard
AT_RISK_PER_EVENT = 2  # with events alone, a check on the approximation must assume some number of patients
CONTROL_KEYS = ("median_control", "hazard_control", "survival_control", "event_probability")


class Landmark(Table):
    share: Probability = Field(description="The share who have had no event")
    at: Positive = Field(description="The time from entry at which they have had none")


LandmarkKey = Annotated[
    Landmark | None,
    PlainValidator(lambda value: read_row(Landmark, value, "{ share = 0.7, at = 24 }")),
    PlainSerializer(lambda value: value and value.model_dump()),
    WithJsonSchema(row_schema(share=PROBABILITY_SCHEMA, at=POSITIVE_SCHEMA)),
]


class SurvivalSettings(EndpointSettings):
    hazard_ratio: RatioOfArms = Field(description="The hazard on treatment over that on control, if it works")
    event_probability: Annotated[Share, AfterValidator(check_positive)] | None = Field(
        None, description="The share of patients who have an event during the trial"
    )
    median_control: Positive | None = Field(
        None,
        title="Median on control",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="The median time to an event on control",
    )
    hazard_control: Positive | None = Field(
        None, title="Hazard on control", description="Events per patient and unit of time at risk, on control"
    )
    survival_control: LandmarkKey = Field(
        None, title="Survival on control", description="The share on control with no event at some time"
    )
    median_treatment: Positive | None = Field(
        None,
        title="Median on treatment",
        json_schema_extra={"unit": "{enrolment.time_unit}"},
        description="The median time to an event on treatment, in place of the hazard ratio",
    )
    survival_treatment: LandmarkKey = Field(
        None,
        title="Survival on treatment",
        description="The share on treatment with no event at some time, in place of the hazard ratio",
    )

    @property
    def given(self) -> list[str]:
        """Its keys that say how often events come."""
        return [key for key in CONTROL_KEYS if getattr(self, key) is not None]

    @property
    def control_hazard(self) -> float | None:
        if self.median_control is not None:
            return math.log(2) / self.median_control
        if self.survival_control is not None:
            return -math.log(self.survival_control.share) / self.survival_control.at
        return self.hazard_control

    def _exposure(self, time: float) -> float:
        """The control's cumulative hazard by that time."""
        if (hazard := self.control_hazard) is None:
            raise ValueError(
                "needs the control arm's survival too. Add median_control, hazard_control or survival_control, or give "
                "hazard_ratio."
            )
        return hazard * time

    restatements = (
        Restatement(
            "median_treatment",
            "hazard_ratio",
            lambda own, median: math.log(2) / own._exposure(median),
            lambda own, ratio: math.log(2) / own._exposure(ratio),
        ),
        Restatement(
            "survival_treatment",
            "hazard_ratio",
            lambda own, share: -np.log(share) / own._exposure(own.survival_treatment.at),
            lambda own, ratio: math.exp(-ratio * own._exposure(own.survival_treatment.at)),
            part="share",
        ),
    )


class Survival(Endpoint):
    """A known share of the patients have an event."""

    type = "survival"
    Settings = SurvivalSettings
    settings: SurvivalSettings
    key = "hazard_ratio"
    methods = ("schoenfeld",)
    is_ratio = True
    usually_better = "lower"

    @classmethod
    def create(cls, settings: EndpointSettings, test: TestSettings) -> Endpoint:
        assert isinstance(settings, SurvivalSettings)
        if len(settings.given) > 1:
            raise SpecError(
                f"[endpoint] gives {listed(settings.given)}, and each says how often events come. Keep one."
            )
        return (Survival if settings.event_probability else EventDriven)(settings, test)

    def share_with_event(self, sample: Sample) -> Numbers:
        return self.settings.event_probability

    def events(self, sample: Sample) -> Numbers:
        return self.share_with_event(sample) * sample.n

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        error = np.sqrt(self.inverse_size(sample) / self.share_with_event(sample))
        return error, error

    def control_share(self, sample: Sample, effect: Numbers) -> Numbers:
        return sample.n_treatment / sample.n

    def real_success(self, sample: Sample, critical: float, effect: float, at_risk: AtRisk | None) -> float | None:
        events, true, chances = float(self.events(sample)), float(self.natural(effect)), []
        at_risk = at_risk or partial(self._at_risk, sample)
        some_left = at_risk(np.array([events]))[0] >= SOME_LEFT * events
        if sample.n_treatment == sample.n_control and not self.null and events >= MANY_EVENTS * (1 if some_left else 2):
            return None
        for test in self.one_sided_tests:
            at_null = float(test.natural(test.null))
            if self.arms == 1:
                chances.append(one_arm_chance(events, true / at_null, test.direction, critical))
            else:
                share = float(sample.n_treatment / sample.n)
                chances.append(LogRank(events, share, at_risk, true, at_null).chance(test.direction, critical))
        return max(0.0, sum(chances) - len(chances) + 1)

    def _at_risk(self, sample: Sample, events: Array) -> Array:
        return sample.n - events

    def warnings(self, samples: Sequence[Sample]) -> list[ResultWarning]:
        if len(samples) < 2 or self.settings.event_probability is None:
            return []
        first, last = samples[0], samples[-1]
        message = (
            f"The first look is taken to have the {self.events(first):,.0f} events of {first.n:,} patients before any "
            f"more enter, so that a stop saves up to {last.n - first.n:,}. Events take time, and enrolment may be over "
            "by then. For the real saving, replace event_probability with median_control, and add [enrolment]. The "
            "families for that are two_stage and group_sequential."
        )
        return [ResultWarning("look_ignores_time", message)]

    def follow_up_warnings(self, follow_up: float | None, unit: str) -> list[ResultWarning]:
        if follow_up is not None or (share := self.settings.event_probability) is None:
            return []
        message = (
            f"The dates allow no time for events: {100 * share:.12g}% of the patients are taken to have had one on the "
            f"day that the last of them enters. Give the {unit} that this takes, as in follow_up = "
            f"{PER_YEAR[unit]:.0f} under [enrolment], or replace event_probability with median_control."
        )
        return [ResultWarning("follow_up_assumed", message)]

    def doubt(self, samples: Sequence[Sample]) -> str | None:
        if 0 < (events := self.events(samples[0])) < FEW_EVENTS:
            return f"Schoenfeld's approximation, with only about {events:.2g} events at the first analysis"
        return None

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """Times are exponential, and a stage ends at its expected events."""
        hazard_ratio, at_null = (
            self.natural(np.clip(effect, -FARTHEST_EFFECT, FARTHEST_EFFECT)),
            self.natural(self.null),
        )
        events = np.floor(self.events(sample) + rng.random(len(effect)))  # up or down at random, so the mean is right
        if self.arms == 1:
            # Time on study up to the last event, in units of the null's hazard: the events that the null expects.
            expected = rng.gamma(events) * at_null / hazard_ratio
            return np.array([self.direction * (events - expected), expected])
        return self.log_rank_data(*_draw_events(rng, sample, hazard_ratio, at_null, events))

    def log_rank_data(self, treated: Array, sums: Array) -> Array:
        """Two arms' data: the score and its variance, then the arguments of `cox.log_hazard_ratio`."""
        return np.array([self.direction * (treated - sums[1]), sums[1] - sums[2], treated, *sums])

    def observe(self, data: Array, sample: Sample) -> Array:
        return np.where(data[1] > 0, data[0] / np.sqrt(data[1]), 0.0)

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        """Cox's estimate; with one arm, from the observed over the expected events."""
        if self.arms == 2:
            return self.null + self.direction * cox.log_hazard_ratio(data[2], data[3:])
        step = np.where(data[1] > 0, data[0] / data[1], 0.0)
        return self.null + self.direction * np.log1p(self.direction * step)

    def draws_per_trial(self, sample: Sample) -> int:
        return max(1, round(self.events(sample))) if self.arms == 2 else 1

    @property
    def wording(self) -> Wording:
        brief, in_full = self._frequency_words()
        return Wording(
            summary=f"survival, hazard ratio {self.planned_in_words:g}{brief} ({self.benefit_words('hazard')})",
            assumptions=f"The outcome is the time to an event, with an assumed hazard ratio of "
            f"{self.show(self.planned_in_words)} (treatment over {'control' if self.arms == 2 else 'a known reference'}"
            f"{self.better_words('hazard')}){in_full}.",
            quantity="hazard ratio",
            scale="log hazard ratio",
            effect=f"{'minus ' if self.direction < 0 else ''}the log hazard ratio",
            test="log-rank test" if self.arms == 2 else "one-sample log-rank test",
            test_details="assuming proportional hazards",
            approximation="Schoenfeld's approximation",
            source="Schoenfeld (1983) for the power of the log-rank test" if self.arms == 2 else "",
        )

    def _frequency_words(self) -> tuple[str, str]:
        share = self.settings.event_probability or 0
        in_full = f", and {100 * share:.12g}% of the patients analysed are expected to have an event"
        return f" with event probability {share:g}", in_full

    def remark(self, samples: Sequence[Sample]) -> str:
        counts = [float(self.events(sample)) for sample in samples]
        *earlier, last = (f"{'about ' * (abs(count - round(count)) > 1e-6)}{count:,.0f}" for count in counts)
        looks = "looks are" if earlier[1:] else "look is"
        noun = "event" if earlier in (["1"], ["about 1"]) else "events"
        interim = f"; the interim {looks} taken to have {listed(earlier)} {noun}" if earlier else ""
        expected = f"{last} event is" if last in ("1", "about 1") else f"{last} events are"
        return f"With all {samples[-1].n:,.0f} patients analysed, {expected} expected{interim}."


class EventDriven(Survival):
    """Each analysis falls at a number of events. With no hazard on control there are no dates, only events."""

    time_unit = "months"  # for its words

    def in_time_unit(self, unit: str) -> Self:
        return self.copy_with(time_unit=unit)

    def share_with_event(self, sample: Sample) -> Numbers:
        return self.events(sample) / sample.n

    def events(self, sample: Sample) -> Numbers:
        return 0 * sample.n if sample.events is None else sample.events

    def _at_risk(self, sample: Sample, events: Array) -> Array:
        return AT_RISK_PER_EVENT * sample.n - events

    @property
    def inputs(self) -> dict[str, TrialInput]:
        if (hazard := self.settings.control_hazard) is None:
            return {}
        # With a control arm the test sees only the events, however long they take.
        level = partial(TrialInput, of_control=True, moves_data=self.arms == 1, moves_dates=True)
        inputs = {"median_control": level(math.log(2) / hazard), "hazard_control": level(hazard)}
        if (landmark := self.settings.survival_control) is not None:
            inputs["survival_control"] = level(landmark.share, highest=1)
        return inputs

    def under(self, others: Others) -> Self:
        if "survival_control" in others and (landmark := self.settings.survival_control) is not None:
            others = {"hazard_control": -np.log(others["survival_control"]) / landmark.at}
        if "hazard_control" in others:  # the median is read first, however the spec gave the planned hazard
            others = {"median_control": math.log(2) / others["hazard_control"]}
        return super().under(others)

    @property
    def control_level(self) -> Numbers:
        return self.settings.control_hazard

    def hazards(self, effect: Numbers) -> tuple[Numbers, float]:
        """On treatment and on control."""
        control = self.settings.control_hazard
        assert control is not None
        return control * self.natural(np.clip(effect, -FARTHEST_EFFECT, FARTHEST_EFFECT)), control

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        arms = (np.round(AT_RISK_PER_EVENT * arm) for arm in (sample.n_treatment, sample.n_control))
        return super().draw(rng, Sample(*arms, events=sample.events), effect)

    def _frequency_words(self) -> tuple[str, str]:
        settings, where = self.settings, "on control" if self.arms == 2 else "in the reference"
        control = self._arm_words(settings.survival_control, settings.median_control, settings.hazard_control)
        if not control:
            return "", ""
        words = f"{control} {where}"
        if treated := self._arm_words(settings.survival_treatment, settings.median_treatment):
            words += f" and {treated} on treatment"
        return f" with {words}", f". Times to an event are assumed to be exponential, with {words}"

    def _arm_words(self, survival: Landmark | None, median: float | None, hazard: float | None = None) -> str:
        if survival is not None:
            return f"{100 * survival.share:.12g}% event-free at {self.show(survival.at)} {self.time_unit}"
        if median is not None:
            return f"a median of {self.show(median)} {self.time_unit}"
        return "" if hazard is None else f"a hazard of {self.show(hazard)} a {self.time_unit.removesuffix('s')}"

    def remark(self, samples: Sequence[Sample]) -> str:
        return ""


def _draw_events(
    rng: Generator, sample: Sample, hazard_ratio: Array, at_null: Numbers, events: Array
) -> tuple[Array, Array]:
    """The events on treatment, and the sums of the powers 0 to 3 of each event's chance of that at the ratio `at_null`.

    The test sees only the order of the event times. Each next event falls in an arm in proportion to that arm's summed
    hazard, so the order is drawn one event at a time, and no time need be stored or sorted.
    """
    order = np.argsort(-events, kind="stable")  # the trials still waiting for an event are then always the first few
    n_treatment, at_risk = (np.asarray(size, float)[order] for size in (sample.n_treatment, sample.n))
    treated, extra_hazard = n_treatment.copy(), hazard_ratio[order] - 1
    # What all trials share is held once, and broadcast.
    at_risk, extra_hazard = (each[:1] if (each == each[:1]).all() else each for each in (at_risk, extra_hazard))
    shares, squares, cubes = np.zeros((3, len(order)))
    for waiting in np.searchsorted(-events[order], -np.arange(events.max(initial=0))):
        share = treated[:waiting] / at_risk[:waiting]
        expected = share if at_null == 1 else share * at_null / (1 + share * (at_null - 1))
        shares[:waiting] += expected
        squares[:waiting] += (square := expected * expected)
        cubes[:waiting] += square * expected
        extra = share * extra_hazard[:waiting]
        treated[:waiting] -= rng.random(waiting) * (1 + extra) < share + extra
        at_risk[:waiting] -= 1
    back = np.argsort(order)
    return (n_treatment - treated)[back], np.array([events, shares[back], squares[back], cubes[back]])
