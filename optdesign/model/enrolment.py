"""How patients enter a trial, and which of them are analysed, for any endpoint."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from optdesign.arrays import Numbers
from optdesign.errors import SpecError
from optdesign.model.accrual import Accrual
from optdesign.model.clusters import Clusters, DesignEffect
from optdesign.model.enrolment_settings import PER_YEAR, DropoutOverTime, EnrolmentSettings
from optdesign.model.looks import Look, Sample
from optdesign.model.truth import TrialInput


@dataclass(frozen=True)
class Enrolment:
    """Patients are lost as the share `dropout`, or over time as `loss` says. With no `accrual` there is no time."""

    dropout: Fraction = Fraction(0)
    loss: DropoutOverTime | None = None
    accrual: Accrual | None = None
    follow_up: float | None = None
    time_unit: str = "months"
    clusters: Clusters | None = None
    design_effect: float | None = None  # where that is all that is known of the clusters
    patient_follow_up: float | None = None
    min_follow_up: float | None = None

    @classmethod
    def of(cls, settings: EnrolmentSettings, clusters: Clusters | DesignEffect | None = None) -> "Enrolment":
        lost = settings.dropout
        loss, share = (lost, 0.0) if isinstance(lost, DropoutOverTime) else (None, lost)
        # As a fraction, since in floating point 90 * (1 - 0.3) rounds down to 62.
        dropout = Fraction(share).limit_denominator(10**8)
        _check_follow_up(settings)
        return cls(
            dropout,
            loss,
            _accrual(settings),
            settings.follow_up,
            settings.time_unit,
            clusters if isinstance(clusters, Clusters) else None,
            clusters.design_effect if isinstance(clusters, DesignEffect) else None,
            settings.patient_follow_up,
            settings.min_follow_up,
        )

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None or self.design_effect is not None

    @property
    def units_lost(self) -> float:
        """The share of whole clusters if any are lost, or else of patients. What is left is rounded down."""
        return (self.clusters and self.clusters.dropout) or float(self.dropout)

    def as_analysed(self) -> "Enrolment":
        """With no dropout and no dates."""
        clusters = self.clusters and self.clusters.model_copy(update={"dropout": 0})
        return Enrolment(time_unit=self.time_unit, clusters=clusters, design_effect=self.design_effect)

    @property
    def per_year(self) -> float:
        """Units of time in a year."""
        return PER_YEAR[self.time_unit]

    @property
    def inputs(self) -> dict[str, TrialInput]:
        """Those that a prior may make uncertain. Of several rates, the last stands for all."""
        found = {}
        if self.clusters is not None:
            found["icc"] = TrialInput(self.clusters.icc, highest=1.0)
        if self.accrual is not None and self.accrual.rates:
            found["rate"] = TrialInput(self.accrual.rates[-1], moves_data=False, moves_dates=True)
        return found

    def under(self, others: Mapping[str, Numbers]) -> "Enrolment":
        """With any of its `inputs` at these values."""
        clusters, accrual = self.clusters, self.accrual
        if clusters is not None and "icc" in others:
            clusters = clusters.model_copy(update={"icc": others["icc"]})
        if accrual is not None and "rate" in others:
            accrual = replace(accrual, pace=others["rate"] / accrual.rates[-1])
        return replace(self, clusters=clusters, accrual=accrual)

    def analysed(self, enrolled: Numbers) -> Numbers:
        """Of whole patients in one arm."""
        lost, of = self.dropout.as_integer_ratio()
        return _like(enrolled, np.multiply(enrolled, float(of - lost)) // of) if lost else enrolled

    def to_enrol(self, analysed: Numbers) -> Numbers:
        """The fewest patients that leave this many in one arm."""
        lost, of = self.dropout.as_integer_ratio()
        return _like(analysed, -(np.multiply(analysed, -float(of)) // (of - lost))) if lost else analysed

    def cluster_size(self, look: Look) -> Numbers:
        assert self.clusters is not None
        return self.clusters.smallest if look.cluster_size is None else look.cluster_size

    def sample(self, look: Look) -> Sample:
        if look.events is not None:
            treated, control = look.shares
            return Sample(treated * look.n, control * look.n, events=look.events)
        kept = float(1 - self.dropout) if self.dropout else 1
        if self.clusters is not None:
            return self._in_clusters(look, self.clusters, self.cluster_size(look) * kept)
        if not self.dropout:
            arms = look.n_treatment, look.n_control
        elif look.fractional:
            arms = look.n_treatment * kept, look.n_control * kept
        else:
            arms = sum(map(self.analysed, look.treated)), self.analysed(look.n_control)
        return Sample(*arms, design_effect=self.design_effect or 1)

    def _in_clusters(self, look: Look, clusters: Clusters, analysed_in_each: Numbers) -> Sample:
        arms = self.clusters_in(look)
        if clusters.dropout:
            arms = [arm * float(clusters.kept) if look.fractional else clusters.analysed(arm) for arm in arms]
        treated, control = sum(arms[:-1]), arms[-1]
        return Sample(
            treated * analysed_in_each,
            control * analysed_in_each,
            clusters=(treated, control),
            design_effect=clusters.design_effect(analysed_in_each),
        )

    def clusters_in(self, look: Look) -> list[Numbers]:
        """Those enrolled on each treatment, and then on control."""
        assert self.clusters is not None
        arms = *look.treated, look.n_control
        if look.fractional or self.clusters.is_whole:
            return [arm / self.cluster_size(look) for arm in arms]
        return [self.clusters.within(arm) for arm in arms]

    def count_clusters(self, look: Look) -> Numbers:
        return sum(self.clusters_in(look))


def _check_follow_up(settings: EnrolmentSettings) -> None:
    if (least := settings.min_follow_up) is None:
        return
    if settings.follow_up is not None and settings.follow_up <= least:
        raise SpecError(
            "[enrolment] min_follow_up must be below follow_up, which is the longest wait after the last entry. To "
            "analyse at that time, give follow_up alone."
        )
    if settings.patient_follow_up is not None and settings.patient_follow_up <= least:
        raise SpecError(
            "[enrolment] min_follow_up must be below patient_follow_up, since no event is seen after that. If everyone "
            "is followed for the same time, give patient_follow_up alone."
        )


def _accrual(settings: EnrolmentSettings) -> Accrual | None:
    rate, duration = settings.rate, settings.duration
    if rate is not None and duration is not None:
        raise SpecError("[enrolment] gives both rate and duration, and with n each settles the other. Remove one.")
    if isinstance(rate, tuple):
        return Accrual(tuple(each.start for each in rate), tuple(each.rate for each in rate))
    if rate is not None:
        return Accrual((0.0,), (rate,))
    if duration is not None:
        return Accrual(duration=duration)
    of_dates = {"follow_up", "patient_follow_up", "min_follow_up", "time_unit"}
    if key := min(settings.model_fields_set & of_dates, default=None):
        raise SpecError(f"[enrolment] {key} needs rate or duration, to say when patients enter. Add one, or remove it.")
    return None


def _like(given: Numbers, whole: Numbers) -> Numbers:
    """Whole numbers, of the type that was given."""
    return int(whole) if isinstance(given, int) else np.asarray(whole, np.asarray(given).dtype)[()]
