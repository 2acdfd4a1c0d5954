"""Whole patients in each arm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from optdesign.arrays import Numbers
from optdesign.errors import SpecError, listed
from optdesign.model.clusters import FEWEST_CLUSTERS
from optdesign.model.enrolment import Enrolment
from optdesign.model.looks import Look
from optdesign.model.trial import Trial

LARGEST_RATIO = 1000
LARGEST_DENOMINATOR = 10_000  # of a ratio


@dataclass(frozen=True)
class Allocation:
    """Sizes come in steps: step m has m controls and the treated arm rounded up from it, or m patients in one arm.

    In a cluster trial the steps count clusters, each of `unit` patients. `arms` are those of one comparison, and all
    the `treatments` are of one size.
    """

    arms: int
    ratio: Fraction = Fraction(1)
    free: bool = False
    enrolment: Enrolment = field(default_factory=Enrolment)
    treatments: int = 1

    @property
    def unit(self) -> float:
        """Where the size of a cluster is searched, the least."""
        return 1 if self.enrolment.clusters is None else self.enrolment.clusters.smallest

    @classmethod
    def of(cls, trial: Trial, setting: float | Literal["free"]) -> "Allocation":
        if trial.arms == 1 and setting != 1:
            raise SpecError("[design] allocation needs two arms. Remove it, or set [endpoint] arms = 2.")
        if setting != 1 and (reason := trial.endpoint.why_equal_arms()):
            raise SpecError(f"[design] allocation would change nothing, since {reason}. Remove it, or use those two.")
        if setting == "free":
            if trial.enrolment.clusters is not None:
                raise SpecError(
                    '[design] allocation = "free" is not offered with [clusters]. Give a ratio, or sweep it.'
                )
            return cls(trial.arms, free=True, enrolment=trial.enrolment, treatments=len(trial.treatments))
        if not 1 / LARGEST_RATIO <= setting <= LARGEST_RATIO:
            raise SpecError(f"[design] allocation = {setting:g} is outside the limits of 0.001 to 1,000.")
        # As a fraction, since in floating point 1.1 * 100 rounds up to 111.
        ratio = Fraction(setting).limit_denominator(LARGEST_DENOMINATOR)
        return cls(trial.arms, ratio, enrolment=trial.enrolment, treatments=len(trial.treatments))

    def at(self, step: Numbers) -> tuple[Numbers, Numbers]:
        """Patients on each treatment and on control."""
        treated, control = self.units_at(step)
        if (clusters := self.enrolment.clusters) is None:
            return treated, control
        return clusters.patients(treated), clusters.patients(control)

    def units_at(self, step: Numbers) -> tuple[Numbers, Numbers]:
        if self.arms == 1:
            return step, 0 * step
        return -(-step * self.ratio.numerator // self.ratio.denominator), step

    def look(self, step: Numbers, fractional: bool = False) -> Look:
        if fractional:
            treated, control = step * float(self.ratio * self.unit), step * self.unit * (self.arms - 1)
        else:
            treated, control = self.at(step)
        return Look((treated,) * self.treatments, control, fractional=fractional)

    def size(self, step: Numbers) -> Numbers:
        treated, control = self.at(step)
        return self.treatments * treated + control

    def last_step(self, n: int) -> int:
        """The largest step with at most `n` patients."""
        treated, control = self.ratio.as_integer_ratio()
        clusters, count = self.enrolment.clusters, self.treatments
        units = int(n) if clusters is None else int(clusters.within(int(n)))
        step = units // count if self.arms == 1 else units * control // (count * treated + control)
        while step > 0 and self.size(step) > n:  # each arm is rounded up
            step -= 1
        return step

    def step_after(self, step: int) -> int:
        """The first step at which each arm analyses a patient, or a cluster, more than at `step`."""
        losing, fewest = self.enrolment.clusters or self.enrolment, FEWEST_CLUSTERS if self.enrolment.clusters else 1
        treated, control = (losing.to_enrol(max(fewest, losing.analysed(arm) + 1)) for arm in self.units_at(int(step)))
        return int(treated if self.arms == 1 else max(control, (treated - 1) // self.ratio + 1))

    def steps(self, low: int, high: int) -> tuple[int, int]:
        """The first and last step with `low` to `high` patients, and one to analyse in each arm."""
        return max(self.first_step, self.last_step(low - 1) + 1), self.last_step(high)

    @property
    def first_step(self) -> int:
        return self.step_after(0) if self.enrolment.dropout or self.enrolment.clusters else 1

    def split(self, n: int, key: str = "n") -> tuple[int, int]:
        step = self.last_step(n)
        if self.enrolment.clusters is not None:
            self._check_clusters(n, step, key)
        if self.size(step) != n or step < 1:
            near = [str(self.size(each)) for each in (step, step + 1) if each > 0]
            raise SpecError(
                f"[design] {key} = {n} does not split into arms with allocation {float(self.ratio):g}. It counts the "
                f"patients of all arms together: try {listed(near, 'or')}, or {self.size(max(n, 1))} if {max(n, 1)} "
                f"was meant for {'the control' if self.arms == 2 else 'each'} arm."
                if self.arms + self.treatments > 2
                else f"[design] {key} must be at least 1."
            )
        if self.enrolment.dropout and step < (first := self.step_after(0)):
            raise SpecError(
                f"[design] {key} = {n} leaves an arm with nobody after dropout. It needs {self.size(first)}."
            )
        return self.at(step)

    def _check_clusters(self, n: int, step: int, key: str) -> None:
        if step < self.first_step:
            raise SpecError(
                f"[design] {key} = {n} gives too few clusters: each arm needs {FEWEST_CLUSTERS} of {self.unit:,.6g} "
                "patients to analyse. It counts all arms together, and must be at least "
                f"{self.size(self.first_step):,}."
            )
        if self.size(step) != n:
            raise SpecError(
                f"[design] {key} = {n} does not split into arms of whole clusters of {self.unit:,.6g}. It counts the "
                f"patients of all arms together: try {self.size(step)} or {self.size(step + 1)}."
            )


def shortest_ratio(looks: Sequence[Look]) -> float:
    """The allocation with the fewest decimals that gives these looks their arms. Some allocation must give them."""
    most = min(Fraction(look.n_treatment, look.n_control) for look in looks)
    for decimals in range(5):
        ratio = Fraction(math.floor(most * 10**decimals), 10**decimals)
        if all(math.ceil(ratio * look.n_control) == look.n_treatment for look in looks):
            return float(ratio)
    return float(most)
