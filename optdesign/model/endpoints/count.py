"""A number of events in each patient, Poisson or negative binomial: a Wald test of the log rate ratio."""

import copy
import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field

from optdesign.arrays import Array, Numbers
from optdesign.errors import ResultWarning
from optdesign.fields import Number, Positive, Restatement
from optdesign.model.endpoints.base import Wording
from optdesign.model.endpoints.cluster_t import CLUSTER_T_WORDS, ZOrClusterT
from optdesign.model.endpoints.effect_scale import EndpointSettings
from optdesign.model.looks import Sample
from optdesign.model.truth import TrialInput
from optdesign.stats import pairs, winner
from optdesign.stats.pairs import Counts
from optdesign.words import count_of

FEW_EVENTS = 25  # in one arm; below, the logarithm of the count is far from normal
FARTHEST_EFFECT = 30.0  # a prior's tail must not overflow a rate
MOST_SUMMED = 1000  # planned events in an arm. With more, a tie is rare and the normal approximation serves
MOST_TIMES_PLANNED = 100  # a prior's far tail must not lengthen a sum over counts
FEWEST_EVENTS = 0.5  # counted for an arm that has none, so that its rate has a logarithm
LEAST_SCALE = 1e-9  # of a gamma distribution that stands for a constant
LARGEST_MEAN = 1e18  # that numpy can draw a Poisson count for


def _not_negative(value: float) -> float:
    if value < 0:
        raise ValueError("must be 0 or more. For Poisson counts, leave it out.")
    return value


class CountSettings(EndpointSettings):
    rate0: Positive = Field(
        title="Event rate on control", description="Events per patient and unit of time, on control"
    )
    rate1: Positive = Field(
        title="Event rate on treatment", description="Events per patient and unit of time, on treatment if it works"
    )
    exposure: Positive = Field(1, description="The time for which each patient will be observed")
    dispersion: Annotated[Number, AfterValidator(_not_negative)] = Field(
        0, description="The k of a negative binomial count, whose variance is mean + k mean^2; 0 is Poisson"
    )
    sd_control: Positive | None = Field(
        None,
        title="Standard deviation on control",
        description="Of one patient's count over the exposure, in place of the dispersion",
    )

    def _from_sd(self, sd: float) -> float:
        mean = self.rate0 * self.exposure
        if sd**2 < mean * (1 - 1e-12):
            raise ValueError(
                f"is below {math.sqrt(mean):.4g}, which a Poisson count with the control's mean of {mean:g} has. Give "
                "it for the count over the whole exposure, or leave it out for Poisson counts."
            )
        return max(0.0, (sd**2 - mean) / mean**2)

    def _sd(self, dispersion: float) -> float:
        mean = self.rate0 * self.exposure
        return math.sqrt(mean + dispersion * mean**2)

    restatements = (Restatement("sd_control", "dispersion", _from_sd, _sd),)


class CountEndpoint(ZOrClusterT):
    type = "count"
    Settings = CountSettings
    settings: CountSettings
    key = "rate1"
    reference_key = "rate0"
    methods = ("wald", "t")
    is_ratio = True
    usually_better = "lower"
    error_varies = True

    @property
    def reference(self) -> float:
        return self.settings.rate0

    @property
    def inputs(self) -> dict[str, TrialInput]:
        return {
            "rate0": TrialInput(self.settings.rate0, of_control=True),
            "dispersion": TrialInput(self.settings.dispersion),
        }

    def _means(self, effect: Numbers) -> tuple[Numbers, float]:
        """Of one patient's count, on treatment and on control."""
        rate = self.natural(np.clip(effect, -FARTHEST_EFFECT, FARTHEST_EFFECT))
        return self.settings.exposure * rate, self.settings.exposure * self.reference

    def standard_errors(self, sample: Sample, effect: Numbers) -> tuple[Numbers, Numbers]:
        (treated, control), k = self._means(effect), self.settings.dispersion
        variance = (1 / treated + k) / sample.n_treatment
        if self.arms == 2:
            variance = variance + (1 / control + k) / sample.n_control
        error = np.sqrt(variance * sample.design_effect)
        return error, error

    @property
    def power_rises_until(self) -> float:
        """As events vanish, the variance grows no faster than e^effect. So z rises for at least 2 past the null."""
        return min(super().power_rises_until, self.null + 2 if self.direction < 0 else math.inf)

    def why_no_clusters(self) -> None:
        return None

    def arm_totals(self, sample: Sample, effect: float) -> tuple[Counts, Counts] | None:
        if sample.is_clustered:
            return None
        k, arms = (
            self.settings.dispersion,
            zip((sample.n_treatment, sample.n_control), self._means(effect), strict=True),
        )
        treated, control = (pairs.events(float(n * mean), k / max(1, int(n))) for n, mean in arms)
        return None if treated is None or control is None else (treated, control)

    def ranked(self) -> Self:
        ranked = copy.copy(self)
        ranked.can_tie = True
        return ranked

    def totals(self, n: float, effects: Array) -> winner.Totals | None:
        if n * (planned := self.settings.exposure * self.planned) > MOST_SUMMED:
            return None
        means = n * np.minimum(self._means(effects)[0], MOST_TIMES_PLANNED * np.maximum(planned, self._means(0.0)[1]))
        return winner.events(means, self.settings.dispersion / n, self.direction > 0)

    @property
    def time_to_outcome(self) -> float:
        return self.settings.exposure

    def _assumes_exposure(self, follow_up: float | None) -> bool:
        return "exposure" not in self.settings.model_fields_set and follow_up not in (None, self.settings.exposure)

    def follow_up_warnings(self, follow_up: float | None, unit: str) -> list[ResultWarning]:
        exposure = self.settings.exposure
        observed = f"The power takes each patient's events over {count_of(exposure, unit.removesuffix('s'))}"
        if follow_up and self._assumes_exposure(follow_up):
            message = (
                f"{observed}, the default exposure: follow_up = {follow_up:g} sets only the dates. If events are "
                f"counted for all that time, and the rates are per {unit.removesuffix('s')}, write exposure = "
                f"{follow_up:g} under [endpoint]. Otherwise state the exposure in the rates' own unit of time."
            )
        elif follow_up is not None and follow_up < exposure:
            message = (
                f"{observed}, but follow_up = {follow_up:g} dates the analysis before the last patients have had "
                f"that exposure. Write follow_up = {exposure:g} under [enrolment], or lower exposure."
            )
        else:
            return []
        return [ResultWarning("exposure_assumed", message)]

    def as_stated(self, table: dict[str, Any], follow_up: float | None) -> dict[str, Any]:
        return {
            key: value for key, value in table.items() if key != "exposure" or not self._assumes_exposure(follow_up)
        }

    def doubt(self, samples: Sequence[Sample]) -> str | None:
        (treated, control), first = self._means(self.alternative), samples[0]
        events = min([treated * first.n_treatment, control * first.n_control][: self.arms])
        if self.can_tie and events > MOST_SUMMED:
            return f"the normal approximation, with over {MOST_SUMMED:,} events in an arm"
        if 0 < events < FEW_EVENTS and not self.can_tie:
            return f"the normal approximation, with only about {events:.2g} events in one arm at the first analysis"
        return None

    def draw(self, rng: Generator, sample: Sample, effect: Array) -> Array:
        """Each arm's events. A patient's own rate is gamma distributed, and so is the sum of an arm's rates."""
        arms = zip((sample.n_treatment, sample.n_control), self._means(effect), strict=True)
        return np.array([self._total(rng, patients, mean) for patients, mean in arms])

    def _total(self, rng: Generator, patients: Numbers, mean: Numbers) -> Array:
        k = self.settings.dispersion
        frailty = rng.gamma(patients / k, k) if np.any(k) else patients
        return np.asarray(rng.poisson(np.minimum(frailty * mean, LARGEST_MEAN)), float)

    def draw_clusters(self, rng: Generator, sizes: Sequence[Array], effect: Array, icc: Numbers) -> Array:
        """A patient's count is a part that the cluster shares plus a part of their own, and keeps its distribution."""
        if self.method == "t":
            totals = [
                self._cluster_totals(rng, size, mean, icc)
                for size, mean in zip(sizes, self._means(effect), strict=True)
            ]
            return self.with_spread(totals, sizes)
        totals = []
        for arm, size in enumerate(sizes):
            mean = self._means(effect)[arm]
            shared = self._total(rng, np.full(size.shape, icc), mean)
            totals.append((size * shared).sum(axis=0) + self._total(rng, (1 - icc) * size.sum(axis=0), mean))
        return np.array(totals)

    def _cluster_totals(self, rng: Generator, size: Array, mean: Numbers, icc: Numbers) -> Array:
        """Each cluster's own rate is gamma distributed. A shared count is mostly 0, which would flatter a t test."""
        extra = (1 + self.settings.dispersion * mean) * (1 + (size - 1) * icc) - 1  # variance over the mean, less 1
        scale = np.maximum(extra, LEAST_SCALE)
        return np.asarray(rng.poisson(np.minimum(rng.gamma(size * mean / scale, scale), LARGEST_MEAN)), float)

    def observed_variance(self, data: Array, sample: Sample) -> Array:
        """The variance of a mean's logarithm is its own over its square."""
        patients = np.array([sample.n_treatment, sample.n_control])
        return np.asarray((data[2:] * (patients / np.maximum(data[:2], FEWEST_EVENTS)) ** 2).sum(axis=0))

    def observe_z(self, data: Array, sample: Sample) -> Array:
        """The dispersion is taken as known."""
        (treated, control), k = np.maximum(data, FEWEST_EVENTS), self.settings.dispersion
        variance = 1 / treated + k / sample.n_treatment
        if self.arms == 2:
            variance = variance + 1 / control + k / sample.n_control
        return (self.observed_effect(data, sample) - self.null) / np.sqrt(variance * sample.design_effect)

    def observed_effect(self, data: Array, sample: Sample) -> Array:
        treated, control = np.maximum(data[:2], FEWEST_EVENTS)
        other = self.settings.exposure * self.reference if self.arms == 1 else control / sample.n_control
        return self.direction * np.log(treated / sample.n_treatment / other)

    @property
    def best_result(self) -> str:
        return f"{'most' if self.direction > 0 else 'fewest'} events per patient"

    @property
    def wording(self) -> Wording:
        k, exposure = self.settings.dispersion, self.settings.exposure
        given = ""
        if (sd := self.settings.sd_control) is not None:
            k, given = float(f"{k:.5g}"), f" (from a standard deviation of {self.show(sd)} on control)"
        kind = (f"negative binomial with dispersion {self.show(k)}" if k else "Poisson") + given
        spread = f", and a count with mean m has variance m + {self.show(k)} m\N{SUPERSCRIPT TWO}" if k else ""
        other = "on control" if self.arms == 2 else "as a known reference"
        has_source = self.arms == 2 and self.settings.dispersion > 0
        return Wording(
            summary=f"count, {kind}, a rate of {self.planned:g} on treatment against {self.reference:g} {other}, "
            f"exposure {exposure:g} ({self.benefit_words('rate')})",
            assumptions=f"The outcome is a count of events, assumed to be {kind}, with a rate per patient and "
            f"unit of time of {self.show(self.reference)} {other} and {self.show(self.planned)} on treatment"
            f"{self.better_words('rate')}. Each patient is observed for {self.show(exposure)} "
            f"unit{'s' if exposure != 1 else ''} of time{spread}.",
            quantity="event rate on treatment",
            scale="log rate ratio",
            effect=f"{'minus ' if self.direction < 0 else ''}the log rate ratio",
            approximation=None if self.can_tie else "the normal approximation",
            source="Zhu and Lakkis (2014) for the variance of the log rate ratio" if has_source else "",
            **(CLUSTER_T_WORDS if self.method == "t" else {"test": "Wald test of the log rate ratio"}),
        )
