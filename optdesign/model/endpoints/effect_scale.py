"""What an endpoint's effects mean: their scale and sign, the planned one, and the edge of the null hypothesis."""

import copy
import math
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, WithJsonSchema

from optdesign import limits
from optdesign.arrays import Array, Numbers
from optdesign.errors import SpecError
from optdesign.fields import LARGEST_NUMBER, Count, Name, Restatement, Table
from optdesign.model.hypothesis import Hypothesis, TestSettings
from optdesign.model.truth import Others, TrialInput
from optdesign.words import as_given

LARGEST_LOG_RATIO = 600.0  # exp overflows a little beyond
AT_MARGIN = 1e-12  # a planned effect of 0.3 - 0.2 is at a margin of 0.1, whatever floating point says


def _check_arms(arms: int) -> int:
    if not 1 <= arms <= limits.ARMS:
        raise ValueError(f"must be from 1 to {limits.ARMS}. It counts the control and each treatment.")
    return arms


Arms = Annotated[
    Count, AfterValidator(_check_arms), WithJsonSchema({"type": "integer", "enum": list(range(1, limits.ARMS + 1))})
]


class EndpointSettings(Table):
    arms: Arms = Field(2, description="The treatments and their control together; 1 has no control")
    better: Annotated[Literal["higher", "lower"] | None, Name] = Field(
        None, title="Better is", description="Which direction is benefit; by default that of the planned effect"
    )
    name: str | None = Field(None, description='What the output calls the endpoint, such as "overall survival"')
    unit: str | None = Field(None, description='The unit of the endpoint, such as "mmHg"')


class EffectScale:
    """An effect is the true distance from no difference, signed so that benefit is positive.

    The value of the setting `key` is the planned truth, which is `reference` if the treatment makes no difference.
    Their difference, or the logarithm of their ratio, is the effect.
    """

    key: str
    reference_key: ClassVar[str | None] = None  # the key that gives `reference`, if one does
    is_ratio: bool = False
    usually_better: str | None = None  # with a margin; None if the spec must say
    truth_names: ClassVar[frozenset[str]] = frozenset()  # the outcomes that `truths` adds

    def __init__(self, settings: EndpointSettings, test: TestSettings) -> None:
        self.settings, self.arms = settings, settings.arms
        self.planned: float = getattr(settings, self.key)
        self.better = settings.better or self._default_direction(test)
        self.direction = 1 if self.better == "higher" else -1
        self.hypothesis, self.margin_scale = self._hypothesis(test), test.margin_scale
        self.null, self.alternative = self.hypothesis.null, self.effect_at(self.planned)
        self._check_effects()

    @property
    def reference(self) -> float:
        return 1.0 if self.is_ratio else 0.0

    @property
    def has_null(self) -> bool:
        """False if the spec gives nothing to compare with, as it need not for a design that tests nothing."""
        return True

    @property
    def effect_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def null_effects(self) -> tuple[float, ...]:
        """The edges of the null hypothesis that can be true. Near a rate of 0 or 1, equivalence has only one."""
        low, high = self.effect_range
        return tuple(edge for edge in self.hypothesis.edges if self.hypothesis.margin is None or low < edge < high)

    @property
    def largest_effect(self) -> float:
        """A spec can state any benefit below this one."""
        extreme = LARGEST_NUMBER**self.direction if self.is_ratio else LARGEST_NUMBER * self.direction
        return min(self.effect_range[1], self.effect_at(extreme), *self.hypothesis.edges[1:])

    @property
    def historical_rate(self) -> float | None:
        """The response rate that is taken as known in place of a control arm, if there is one."""
        return None

    def contrast(self, effect: Numbers) -> Numbers:
        """Treatment against control, as people state it: a difference, or a ratio."""
        if self.is_ratio:
            return np.exp(np.clip(self.direction * effect, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))
        return self.direction * effect + 0.0

    def natural(self, effect: Numbers) -> Numbers:
        """The value of `key` at which this is the true effect."""
        return self.reference * self.contrast(effect) if self.is_ratio else self.reference + self.contrast(effect)

    def effect_at(self, natural: float) -> float:
        return (
            self.direction * (math.log(natural / self.reference) if self.is_ratio else natural - self.reference) + 0.0
        )

    def effects_at(self, naturals: Array) -> Array:
        """As `effect_at`, for many at once."""
        return self.direction * (np.log(naturals / self.reference) if self.is_ratio else naturals - self.reference)

    def planned_in(self, settings: EndpointSettings) -> float:
        """The value of `key` in the settings of one of the trial's treatments."""
        return getattr(settings, self.key, self.planned)

    def truths(self, effect: Numbers) -> dict[str, Numbers]:
        """The outcomes, besides the effect itself, that follow from it on this endpoint alone."""
        return {}

    @property
    def inputs(self) -> dict[str, TrialInput]:
        """The keys of its settings that a prior may make uncertain. Its arithmetic must take each as an array."""
        return {}

    def under(self, others: Others) -> Self:
        """With any of its `inputs` at these values. Effects are then measured from the control's true level."""
        if not (own := {key: others[key] for key in self.inputs if key in others}):
            return self
        return self.copy_with(settings=self.settings.model_copy(update=own))

    def copy_with(self, **changes: object) -> Self:
        other = copy.copy(self)
        vars(other).pop("mirrored", None)  # it was cached for the old values
        vars(other).update(changes)
        return other

    @property
    def control_level(self) -> Numbers:
        return self.reference

    def control_shift(self, others: Others) -> Numbers:
        """How far the control's true level is from the planned one, on the scale of effects."""
        if not any(each.of_control and key in others for key, each in self.inputs.items()):
            return 0.0
        true, planned = self.under(others).control_level, self.control_level
        return self.direction * (np.log(true / planned) if self.is_ratio else true - planned)

    @cached_property
    def mirrored(self) -> Self:
        """The same with every effect's sign turned. For equivalence, its one-sided test is that of the other margin."""
        other = copy.copy(self)
        other._turn()
        return other

    def _turn(self) -> None:
        self.direction, self.alternative = -self.direction, -self.alternative
        self.better = "higher" if self.direction > 0 else "lower"
        if self.hypothesis.is_equivalence:
            self.hypothesis = self.hypothesis.mirrored
            self.null = self.hypothesis.null

    # Words

    @property
    def restatement(self) -> Restatement | None:
        """If the spec gives the planned effect in other terms than `key`."""
        return self.settings.restated.get(self.key)

    @property
    def stated_key(self) -> str:
        return self.restatement.path if self.restatement else self.key

    def stated(self, natural: float) -> float:
        """A value of `key`, as one of `stated_key`."""
        return self.restatement.from_standard(self.settings, natural) if self.restatement else natural

    @property
    def planned_in_words(self) -> float:
        """In full if it was given, and rounded if it was worked out."""
        return float(f"{self.planned:.5g}") if self.restatement else self.planned

    def show(self, natural: float) -> str:
        """A value of `key`, for a sentence."""
        return as_given(natural)

    def show_contrast(self, contrast: float) -> str:
        """A difference or a ratio between the arms, for a sentence."""
        return f"{contrast:,.6g}" if self.is_ratio else self.show(contrast)

    @property
    def aim(self) -> str:
        """What a success shows, with any margin in the endpoint's own unit."""
        return self.hypothesis.in_words(self.show_contrast)

    def limits_words(self, scale: str) -> tuple[str, list[str]]:
        """What the null hypothesis of two arms is about, and its edges from low to high."""
        edges = sorted(float(self.contrast(edge)) for edge in self.hypothesis.edges)
        subject = f"{scale.removeprefix('log ')} (treatment {'over' if self.is_ratio else 'minus'} control)"
        return subject, [self.show_contrast(edge) for edge in edges]

    def benefit_words(self, measure: str) -> str:
        """Which way is up. Equivalence has no better side, though its effects still need a sign."""
        if self.hypothesis.is_equivalence:
            return f"a {self.better} {measure} is a positive effect"
        return f"a {self.better} {measure} is benefit"

    def better_words(self, measure: str) -> str:
        """The same for a protocol, to end a sentence. There equivalence needs no sign."""
        return "" if self.hypothesis.is_equivalence else f"; a {self.better} {measure} is better"

    def margins_words(self) -> str:
        """The two values of `key` between which equivalence lies."""
        ends = sorted(float(self.natural(edge)) for edge in self.hypothesis.edges)
        return " and ".join(self.show(float(f"{end:.6g}")) for end in ends)

    # Checks

    def _hypothesis(self, test: TestSettings) -> Hypothesis:
        own = "ratio" if self.is_ratio else "difference"
        if test.margin_scale not in (None, own):
            other = "" if self.is_ratio else ' For a ratio of means, use type = "ratio" under [endpoint].'
            raise SpecError(
                f'[test] margin_scale = "{test.margin_scale}" is for two rates by the method "pooled", "unpooled" or '
                f'"t". Remove it, and give the margin as a {own}.{other}'
            )
        return Hypothesis.of(test, self.direction, self.is_ratio)

    def _default_direction(self, test: TestSettings) -> str:
        if test.margin is None or (test.kind == "equivalence" and self.usually_better is None):
            return "lower" if self.planned < self.reference else "higher"
        if self.usually_better is None:
            raise SpecError(
                '[endpoint] needs better = "higher" or "lower", since a margin alone does not say which way is harm.'
            )
        return self.usually_better

    def _room_words(self, room: float) -> str:
        return f"It must be below {room:g}."

    def _check_effects(self) -> None:
        margin, stated = self.hypothesis.margin, f"{self.key} = {self.planned:g}"
        written = f"[{margin[0]:g}, {margin[1]:g}]" if isinstance(margin, tuple) else f"{margin or 0:g}"
        if self.restatement:
            stated = f"{self.stated_key} = {self.stated(self.planned):g} ({stated})"
        if margin is None and self.alternative == 0:
            same = self.reference_key or "no difference"
            raise SpecError(
                f"[endpoint] {stated} is the same as {same}: there is no effect to detect. Give the value "
                "worth finding or, to show non-inferiority, a margin under [test]."
            )
        if margin is None and self.alternative < 0:
            raise SpecError(
                f'[endpoint] {stated} is worse than {self.reference:g} when better = "{self.better}". Change one of '
                "them or, to show non-inferiority, give a margin under [test]."
            )
        if not self.null_effects:
            low, high = self.effect_range
            room = max(-low if edge < 0 else high for edge in self.hypothesis.edges)
            raise SpecError(
                f"[test] margin = {written} reaches past the possible values of {self.key}. {self._room_words(room)}"
            )
        inside = self.null * (1 - AT_MARGIN) < self.alternative < self.hypothesis.upper * (1 - AT_MARGIN)
        if self.hypothesis.is_equivalence and not inside:
            raise SpecError(
                f"[test] margin = {written} puts equivalence between {self.margins_words()}, and the planned {stated} "
                f"is not inside that, so no trial can show it. Change the margin or {self.key}."
            )
        if self.alternative - self.null <= AT_MARGIN * abs(self.null):
            raise SpecError(
                f"[test] margin = {written} puts the null hypothesis at {self.key} = {self.natural(self.null):.6g}, "
                f'and with better = "{self.better}" the planned {stated} is no better than that, so no trial can show '
                f"{self.hypothesis.kind.replace('_', '-')}. Change the margin, {self.key} or better."
            )
