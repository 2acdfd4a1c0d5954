"""Two rates, with a margin R on their ratio: a test of p1 - R p0."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.model.endpoints.two_rates import TwoRates
from optdesign.model.hypothesis import Hypothesis, TestSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import Others
from optdesign.stats import proportions

RATIO_METHODS = (None, "pooled", "unpooled", "t")


class RatioOfRates(TwoRates):
    """Effects stay differences in rates, so the null lies at (R - 1) p0. The estimate is that plus p1 - R p0."""

    def _hypothesis(self, test: TestSettings) -> Hypothesis:
        self.on_logs = Hypothesis.of(test, self.direction, is_ratio=True)
        return self._at_control()

    def _at_control(self) -> Hypothesis:
        """The hypothesis about the difference, at this endpoint's control rate."""
        null, *upper = (self.direction * self.reference * (ratio - 1) for ratio in self._ratios)
        return replace(self.on_logs, null=null, upper=upper[0] if upper else math.inf, scale_words=" on the risk ratio")

    @property
    def _ratios(self) -> list[float]:
        """At the hypothesis's edges. The first is the one that this endpoint tests."""
        return [math.exp(self.direction * edge) for edge in self.on_logs.edges]

    def under(self, others: Others) -> Self:
        true = super().under(others)
        if true is not self:
            true.hypothesis = true._at_control()
            true.null = true.hypothesis.null
        return true

    def _turn(self) -> None:
        super()._turn()
        self.on_logs = self.on_logs.mirrored

    @property
    def control_weight(self) -> float:
        return self._ratios[0]

    def _variance(self, treated: Numbers, control: Numbers, sample: Sample, restricted: bool) -> Numbers:
        ratio, n_treated, n_control = self.control_weight, sample.n_treatment, sample.n_control
        if restricted:
            control = proportions.rates_in_ratio(treated, n_treated, control, n_control, ratio)
            treated = np.minimum(1.0, ratio * control)
        return sample.design_effect * proportions.variance(treated, n_treated, control, n_control / ratio**2)

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        rates = self.natural(effect), self.reference
        true = np.sqrt(self._variance(*rates, sample, restricted=False))
        return np.sqrt(self._variance(*rates, sample, restricted=True)) if self.method == "pooled" else true, true

    def observe_z(self, data: Array, sample: Sample) -> Array:
        rates = data[0] / sample.n_treatment, data[1] / sample.n_control
        distance = proportions.as_written(self.observed_effect(data, sample) - self.null)
        with np.errstate(divide="ignore", invalid="ignore"):
            z = distance / np.sqrt(self._variance(*rates, sample, self.method == "pooled"))
        return np.where(distance == 0, 0.0, z)

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        excess = data[0] / sample.n_treatment - self.control_weight * data[1] / sample.n_control
        return np.asarray(self.null + self.direction * excess)

    @property
    def aim(self) -> str:
        return str(self.hypothesis)

    def limits_words(self, scale: str) -> tuple[str, list[str]]:
        return "risk ratio (treatment over control)", [f"{ratio:,.6g}" for ratio in sorted(self._ratios)]

    def _room_words(self, room: float) -> str:
        return f"As a ratio to p0 it must be below {1 / self.reference:g}."
