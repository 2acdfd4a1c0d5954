"""When patients enter a trial."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Numbers


class Period(NamedTuple):
    """A time in which patients enter at an even rate."""

    start: Numbers
    end: Numbers
    rate: Numbers


@dataclass(frozen=True)
class Accrual:
    """Patients enter at each of `rates` from its own start, or else evenly over `duration`, until `planned` have.

    The true rates are `pace` times those planned.
    """

    starts: tuple[float, ...] = ()
    rates: tuple[float, ...] = ()
    duration: float | None = None
    pace: Numbers = 1

    def periods(self, planned: Numbers) -> list[Period]:
        """Those after the last entry have no length."""
        if self.duration is not None:
            return [Period(0.0, self.duration, planned / self.duration)]
        periods, left = [], planned
        for start, end, planned_rate in zip(self.starts, (*self.starts[1:], math.inf), self.rates, strict=True):
            if planned_rate:
                rate = planned_rate * self.pace
                entering = np.minimum(left, rate * (end - start))
                periods.append(Period(start, start + entering / rate, rate))
                left = left - entering
        return periods

    def entered(self, time: Numbers, planned: Numbers) -> Numbers:
        total = sum(rate * (np.clip(time, start, end) - start) for start, end, rate in self.periods(planned))
        return np.where(time >= self.time_of(planned, planned), planned, total)  # so that all means exactly all

    def time_of(self, patients: Numbers, planned: Numbers) -> Numbers:
        """When the last of the first `patients` enters."""
        if self.duration is not None:
            return self.duration * (patients / np.where(planned > 0, planned, 1))
        time: Numbers = 0.0
        for start, end, _ in self.periods(patients):
            time = np.where(end > start, end, time)
        return time
