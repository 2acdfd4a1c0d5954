"""A response or an event in each patient. The tests are in `one_rate.py`, `two_rates.py` and `exact_rates.py`."""

import math

import numpy as np
from numpy.random import Generator
from pydantic import Field

from optdesign.arrays import Array, Numbers
from optdesign.fields import Probability, RatioOfArms, Restatement
from optdesign.model.endpoints.base import Endpoint, Wording
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import TrialInput
from optdesign.stats import proportions
from optdesign.words import as_given, with_article


class BinarySettings(EndpointSettings):
    p0: Probability | None = Field(None, title="Rate on control", description="The control or historical rate")
    p1: Probability = Field(title="Rate on treatment", description="The rate on treatment if it works")
    odds_ratio: RatioOfArms | None = Field(
        None, description="The odds on treatment over those on control, in place of the rate on treatment"
    )
    risk_ratio: RatioOfArms | None = Field(
        None, description="The rate on treatment over that on control, in place of the rate on treatment"
    )
    case_split: bool | None = Field(
        None,
        title="Counts cases",
        description="With one arm: the size counts the cases in two arms, and a rate is their share on treatment",
    )

    @property
    def _control(self) -> float:
        if self.p0 is None:
            raise ValueError("needs p0, the rate that it is a ratio to. Add it, or give p1.")
        return self.p0

    def _from_odds_ratio(self, ratio: float) -> float:
        return ratio * self._control / (1 + (ratio - 1) * self._control)

    def _odds_ratio(self, rate: float) -> float:
        return rate * (1 - self._control) / (self._control * (1 - rate)) if rate < 1 else math.inf

    restatements = (
        Restatement("odds_ratio", "p1", _from_odds_ratio, _odds_ratio),
        Restatement("risk_ratio", "p1", lambda own, ratio: ratio * own._control, lambda own, rate: rate / own._control),
    )


class Binary(Endpoint):
    type = "binary"
    Settings = BinarySettings
    settings: BinarySettings
    key = "p1"
    reference_key = "p0"
    truth_names = frozenset({"p_treatment", "p_control"})
    error_varies = True

    @property
    def reference(self) -> float:
        return 0.0 if self.settings.p0 is None else self.settings.p0

    @property
    def has_null(self) -> bool:
        return self.settings.p0 is not None

    @property
    def inputs(self) -> dict[str, TrialInput]:
        return {} if self.settings.p0 is None else {"p0": TrialInput(self.settings.p0, highest=1.0, of_control=True)}

    @property
    def effect_range(self) -> tuple[float, float]:
        return (-self.reference, 1 - self.reference) if self.direction > 0 else (self.reference - 1, self.reference)

    def natural(self, effect: Numbers) -> Numbers:
        return np.minimum(1.0, np.maximum(0.0, self.reference + self.direction * effect))

    def truths(self, effect: Numbers) -> dict[str, Numbers]:
        return {"p_treatment": self.natural(effect), "p_control": np.asarray(self.reference)}

    def response_rate(self, effect: Numbers) -> Numbers:
        """The chance of the good outcome on treatment. Where a lower rate is better, that is to have no event."""
        return self.natural(effect) if self.direction > 0 else 1 - self.natural(effect)

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """The patients with the outcome, on treatment and on control."""
        treated = rng.binomial(sample.n_treatment, self.natural(effect))
        return np.array([treated, rng.binomial(sample.n_control, self.reference) if self.arms == 2 else 0 * treated])

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        other = self.reference if self.arms == 1 else data[1] / sample.n_control
        return proportions.as_written(self.direction * (data[0] / sample.n_treatment - other))

    def show(self, natural: float) -> str:
        return f"{as_given(100 * natural)}%"

    def show_contrast(self, contrast: float) -> str:
        return f"{as_given(100 * contrast)} percentage points"

    def _wording(self, summary: str, assumptions: str, **test: str) -> Wording:
        if restated := self.restatement:
            ratio = f"{with_article(restated.key.replace('_', ' '))} of {restated.given(self.settings):,.12g}"
            summary += f", from {ratio}"
            assumptions += f" The rate on treatment follows from {ratio}."
        effect = f"the {'rise' if self.direction > 0 else 'fall'} in the rate with treatment"
        return Wording(summary, assumptions, "rate on treatment", "difference in rates", effect, **test)
