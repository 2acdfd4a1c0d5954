"""A measurement on each patient: a z or t test of means."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.errors import SpecError
from optdesign.fields import Number, Positive
from optdesign.model.endpoints.base import BoundaryValue, Wording
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.endpoints.t_test import ZOrT
from optdesign.model.hypothesis import TestSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import TrialInput
from optdesign.words import number


def _check_correlation(value: float) -> float:
    if not -1 < value < 1:
        raise ValueError("must lie between -1 and 1. Give the correlation of the outcome with its baseline, as in 0.6.")
    return value


class NormalSettings(EndpointSettings):
    delta: Number = Field(
        title="Difference in means",
        json_schema_extra={"unit": "{endpoint.unit}"},
        description="The difference in means if the treatment works: treatment minus control",
    )
    sd: Positive = Field(
        title="Standard deviation",
        json_schema_extra={"unit": "{endpoint.unit}"},
        description="The standard deviation of one patient's outcome",
    )
    sd_control: Positive | None = Field(
        None,
        title="Standard deviation on control",
        json_schema_extra={"unit": "{endpoint.unit}"},
        description="That on control, if it differs; a t test is then Welch's",
    )
    baseline_correlation: Annotated[Number, AfterValidator(_check_correlation)] | None = Field(
        None, description="The correlation of the outcome with its baseline value, for an analysis adjusted for that"
    )


class NormalEndpoint(ZOrT):
    type = "normal"
    Settings = NormalSettings
    settings: NormalSettings
    key = "delta"
    methods = ("z", "t")

    def __init__(self, settings: NormalSettings, test: TestSettings) -> None:
        if settings.sd_control is not None and settings.arms == 1:
            raise SpecError(
                "[endpoint] sd_control needs a control arm, and this trial has none. Remove it, and sd holds for every "
                "patient; or compare with a control: the family fixed, with arms = 2 or more."
            )
        super().__init__(settings, test)
        self.planned_sds = self.sds

    @property
    def sds(self) -> tuple[Numbers, Numbers]:
        """On treatment and on control, of what the baseline leaves."""
        settings = self.settings
        unexplained = math.sqrt(1 - (settings.baseline_correlation or 0) ** 2)
        return unexplained * settings.sd, unexplained * (settings.sd_control or settings.sd)

    @property
    def inputs(self) -> dict[str, TrialInput]:
        return {"sd": TrialInput(self.settings.sd)}

    @property
    def is_welch(self) -> bool:
        return self.method == "t" and self.settings.sd_control is not None

    @property
    def pools_variance(self) -> bool:
        return not self.is_welch

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        treated, control = self.sds
        inverse_size = 1 / sample.n_treatment + ((control / treated) ** 2 / sample.n_control if self.arms == 2 else 0)
        error = treated * np.sqrt(inverse_size * sample.design_effect)
        return error, error

    def degrees_of_freedom(self, sample: Sample) -> Numbers:
        if not self.is_welch:
            return sample.units - self.arms + sample.pooled_df
        treated, control = self.planned_sds  # as the critical value has them, so that it keeps the level
        return _satterthwaite(treated**2 / sample.n_treatment, control**2 / sample.n_control, sample)

    def at_bound(self, sample: Sample, bound: float, above: bool) -> BoundaryValue:
        found = super().at_bound(sample, bound, above)
        return found._replace(rule=f"Welch's p < {found.p:.5g}") if self.is_welch else found

    @property
    def fewest(self) -> int:
        """A t test needs a patient more than it has arms, to estimate the variance."""
        return 2 * self.arms if self.is_welch else self.arms + (self.method == "t")

    @property
    def fewest_in_arm(self) -> int:
        return 2 if self.is_welch else 1

    def why_no_clusters(self) -> None:
        return None

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """Each arm's total and, for a t test, its sum of squares. The two arms of a plain t test share one."""
        # The two tests of equivalence are mirror images, and must see the same patients.
        sign = self.direction if self.hypothesis.is_equivalence else 1
        totals = rng.standard_normal((2, len(effect)))
        for row, sd, size in zip(totals, self.sds, (sample.n_treatment, sample.n_control), strict=True):
            row *= sign * sd * np.sqrt(size)
        totals[0] += sample.n_treatment * effect
        if self.method != "t":
            return totals
        freedoms = _freedoms(sample) if self.is_welch else [np.maximum(1, sample.units - self.arms)]
        return np.array([*totals, *(sd**2 * rng.chisquare(df) for sd, df in zip(self.sds, freedoms, strict=False))])

    def draw_clusters(self, rng: Generator, sizes: Sequence[Array], effect: Array, icc: Numbers) -> Array:
        """The sums of squares are those of the clusters' totals about their arm's mean, for each patient."""
        sign = self.direction if self.hypothesis.is_equivalence else 1
        totals, squares = np.zeros((2, 2, len(effect)))
        for arm, (size, sd, mean) in enumerate(zip(sizes[: self.arms], self.sds, (effect, 0.0), strict=False)):
            shared, own = sign * sd * rng.standard_normal((2, *size.shape))
            clusters = size * (mean + np.sqrt(icc) * shared) + np.sqrt((1 - icc) * size) * own
            totals[arm], patients = clusters.sum(axis=0), size.sum(axis=0)
            squares[arm] = ((clusters - size * totals[arm] / patients) ** 2).sum(axis=0) * len(size) / patients
        if not self.is_welch:
            squares = np.array([squares.sum(axis=0), 0 * effect])
        return np.array([*totals, *squares])

    def draw_arms(
        self, rng: Generator, sample: Sample, effects: Array, sizes: Sequence[Array] | None, icc: Numbers
    ) -> Array:
        if self.method != "t" or self.is_welch or self.arms == 1:
            return super().draw_arms(rng, sample, effects, sizes, icc)
        # Beside one patient or cluster, which adds nothing to the sum of squares, each arm is drawn alone.
        arms = zip([*sample.n_treatment, sample.n_control], [*effects, 0 * effects[0]], strict=True)
        each = [
            self.draw(rng, Sample(size, 1), effect)
            if sizes is None
            else self.draw_clusters(rng, (sizes[arm], np.maximum(1, sizes[arm][:1])), effect, icc)
            for arm, (size, effect) in enumerate(arms)
        ]
        totals, _, squares = np.stack(each, axis=1)[:3]
        of_pair = squares[:-1] + squares[-1]
        if np.any(sample.pooled_df):  # `observe` divides by the degrees of freedom of two arms
            of_pair = squares.sum(axis=0) * (sample.units - 2) / (sample.units - 2 + sample.pooled_df)
        return np.array(np.broadcast_arrays(totals[:-1], totals[-1], of_pair))

    def observe(self, data: Array, sample: Sample) -> Array:
        """Welch's t is given as the t with the same p-value on the planned degrees of freedom."""
        sizes = (sample.n_treatment, sample.n_control)[: self.arms]
        if self.is_welch:
            variances = [squares / df for squares, df in zip(data[2:], _freedoms(sample), strict=True)]
        elif self.method == "t":
            variances = [data[2] / (sample.units - self.arms)] * 2
        else:
            variances = [sd**2 * sample.design_effect for sd in self.sds]
        of_means = [variance / size for variance, size in zip(variances, sizes, strict=False)]
        statistic = (self.observed_effect(data, sample) - self.null) / np.sqrt(sum(of_means))
        if not self.is_welch:
            return statistic
        tail = special.stdtr(_satterthwaite(of_means[0], of_means[1], sample), -np.abs(statistic))
        return -np.sign(statistic) * special.stdtrit(self.degrees_of_freedom(sample), np.maximum(tail, 1e-100))

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        return data[0] / sample.n_treatment - (data[1] / sample.n_control if self.arms == 2 else 0)

    def success_rule(self, sample: Sample, critical: float) -> str | None:
        if not self.is_welch:
            return super().success_rule(sample, critical)
        df = float(self.degrees_of_freedom(sample))
        tests = "the one-sided p-value of Welch's test" + (" against the margin" if self.null else "")
        if self.hypothesis.is_equivalence:
            tests = "the larger one-sided p-value of Welch's tests against the two margins"
        return (
            f"{tests} is below {special.stdtr(df, -critical):.5g}: on the expected {df:,.1f} degrees of freedom, a t "
            f"above {number(critical, 5)}"
        )

    def show(self, natural: float) -> str:
        return f"{super().show(natural)} {self.settings.unit or ''}".rstrip()

    @property
    def wording(self) -> Wording:
        sd, control, correlation = self.settings.sd, self.settings.sd_control, self.settings.baseline_correlation
        on_control = "" if control is None else f" on treatment and {self.show(control)} on control"
        adjusted = f", adjusted for a baseline with correlation {correlation:g}" if correlation else ""
        baseline = ""
        if correlation:
            baseline = (
                " The analysis will be adjusted for the baseline value, whose assumed correlation with the outcome is "
                f"{correlation}."
            )
        return Wording(
            summary=f"normal, a difference of {self.planned:g} with standard deviation {sd:g}{on_control}{adjusted} "
            f"({self.benefit_words('mean')})",
            assumptions=f"The outcome is assumed to be normal, with a standard deviation of {self.show(sd)}"
            f"{on_control} and a true difference in means of {self.show(self.planned)} (treatment minus "
            f"{'control' if self.arms == 2 else 'a known reference'}){self.better_words('mean')}.{baseline}",
            quantity="difference in means" if self.arms == 2 else "difference from the reference mean",
            scale="difference in means",
            effect=f"the {'rise' if self.direction > 0 else 'fall'} in the mean with treatment",
            test="Welch t test" if self.is_welch else f"{self.method} test",
            test_details="standard deviation taken as known" if self.method == "z" else "",
            statistic=self.method,
            approximation="Satterthwaite's approximation" if self.is_welch else None,
            source="Welch (1947) and Satterthwaite (1946) for the test" if self.is_welch else "",
        )


def _freedoms(sample: Sample) -> list[Numbers]:
    """Of each arm's own variance."""
    return [np.maximum(1, units - 1) for units in sample.clusters or (sample.n_treatment, sample.n_control)]


def _satterthwaite(treated: Numbers, control: Numbers, sample: Sample) -> Numbers:
    """The degrees of freedom of a difference in means, from the variance of each mean."""
    share, (df_treated, df_control) = treated / (treated + control), _freedoms(sample)
    return 1 / (share**2 / df_treated + (1 - share) ** 2 / df_control)
