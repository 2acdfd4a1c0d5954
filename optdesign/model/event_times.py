"""The events expected by a date, and the date of an expected number. Event and dropout times are exponential."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.model.accrual import Period

# The last event is never expected at a finite time. An analysis waits for at most this share of all there will be.
LAST_SHARE = 1 - 1e-6
CONVERGED = 1e-7  # a Newton step of this share of the time leaves an error of about its square
RISK_TIMES = 200
MOST_STEPS = 100
SMALL_EXPOSURE = 1e-5  # below, x - (1 - exp(-x)) loses its digits, and its series has them


@dataclass(frozen=True)
class EventTimes:
    """`shares` and `hazards` are those of each arm. `loss` is the hazard of dropout.

    No patient is followed for more than any `longest`.
    """

    periods: Sequence[Period]
    last_entry: Numbers
    shares: Sequence[Numbers]
    hazards: Sequence[Numbers]
    loss: float
    longest: float | None = None

    @property
    def eventually(self) -> Numbers:
        """The events expected if the trial never ends."""
        n = sum(rate * (end - start) for start, end, rate in self.periods)
        arms = zip(self.shares, self.hazards, strict=True)
        return n * sum(share * each / (each + self.loss) * self._gone_in_time(each) for share, each in arms)

    def _gone_in_time(self, hazard: Numbers) -> Numbers:
        """The share who have an event or are lost before their follow-up ends."""
        return 1.0 if self.longest is None else -np.expm1(-(hazard + self.loss) * self.longest)

    def by(self, time: Numbers) -> Numbers:
        return self._events_and_rate(time)[0]

    def time_of(self, events: Numbers) -> Array:
        most = self.eventually
        target = np.minimum(events, LAST_SHARE * most)
        during = np.asarray(self.by(self._bracket) >= target)
        time = np.zeros(np.shape(during))
        with np.errstate(all="ignore"):
            if np.any(rows := during & (target > 0)):
                time[rows] = self._only(rows)._within_bracket(_pick(target, rows))
            if self.longest is not None:  # only rounding leaves a row outside
                return np.where(during, time, self._bracket)
            if np.any(rows := ~during):
                time[rows] = self._only(rows)._after_enrolment(_pick(most - target, rows))
        return time

    @property
    def _bracket(self) -> Numbers:
        """After this date, no patient enters or reaches the end of follow-up."""
        return self.last_entry + (self.longest or 0.0)

    def _only(self, rows: Array) -> "EventTimes":
        periods = [Period(*(_pick(each, rows) for each in period)) for period in self.periods]
        shares, hazards = ([_pick(each, rows) for each in arms] for arms in (self.shares, self.hazards))
        return EventTimes(periods, _pick(self.last_entry, rows), shares, hazards, self.loss, self.longest)

    def risk_sets(self, events: float) -> Callable[[Array], Array]:
        """At one analysis, with its events in order of time since entry: the patients at risk after so many of them."""
        date = float(self.time_of(events))
        # Close at first, where a long wait has all its events.
        since = min(date, self.longest or date) * np.linspace(0, 1, RISK_TIMES) ** 3
        followed = sum(rate * (np.clip(date - since, start, end) - start) for start, end, rate in self.periods)
        hazards = np.array(self.hazards, float)
        arms = np.array(self.shares, float)[:, None] * followed * np.exp(-np.outer(hazards + self.loss, since))
        rates = hazards @ arms
        seen = np.append(0, np.cumsum((rates[1:] + rates[:-1]) * np.diff(since)))
        return lambda so_many: np.interp(so_many, seen * events / seen[-1], arms.sum(axis=0))

    def _at_risk(self, time: Numbers, hazard: Numbers) -> tuple[Numbers, Numbers]:
        """If all had this hazard: the patients at risk, and the time that they have spent at risk."""
        leaving = hazard + self.loss
        patients: Numbers = 0.0
        exposure: Numbers = 0.0
        for start, end, rate in self.periods:
            closed = np.clip(time, start, end)
            width, since = leaving * (closed - start), leaving * np.maximum(0.0, time - closed)
            at_close = -np.expm1(-width)
            gone_by_close = np.where(width < SMALL_EXPOSURE, width**2 / 2 * (1 - width / 3), width - at_close)
            patients = patients + rate * at_close * np.exp(-since)
            exposure = exposure + rate * (gone_by_close - at_close * np.expm1(-since))
        return patients / leaving, exposure / leaving**2

    def _events_and_rate(self, time: Numbers) -> tuple[Numbers, Numbers]:
        events: Numbers = 0.0
        rate: Numbers = 0.0
        for share, hazard in zip(self.shares, self.hazards, strict=True):
            patients, exposure = self._at_risk(time, hazard)
            if self.longest is not None:  # those who outlast it would go on like new entrants, that much later
                staying, late = 1 - self._gone_in_time(hazard), self._at_risk(time - self.longest, hazard)
                patients, exposure = patients - staying * late[0], exposure - staying * late[1]
            events, rate = events + share * hazard * exposure, rate + share * hazard * patients
        return events, rate

    def _within_bracket(self, target: Numbers) -> Array:
        """Newton's steps on the root of the events, which at first grows evenly. A wild step halves the bracket."""
        hazard = sum(share * each for share, each in zip(self.shares, self.hazards, strict=True))
        to_enter = target / self.periods[0].rate
        low, high = np.zeros(()), self._bracket
        time = np.minimum(high, np.sqrt(to_enter * (to_enter + 2 / hazard)))  # right for few events, and for many
        for _ in range(MOST_STEPS):
            events, rate = self._events_and_rate(time)
            low, high = np.where(events < target, time, low), np.where(events < target, high, time)
            step = 2 * (np.sqrt(target * events) - events) / rate
            done = np.abs(step) <= CONVERGED * time
            time = np.where(done | ((time + step > low) & (time + step < high)), time + step, (low + high) / 2)
            if done.all():
                break
        return np.asarray(time)

    def _after_enrolment(self, left: Numbers) -> Array:
        """The events to come are a sum of exponentials. Its logarithm is convex, so Newton's steps rise to the root."""
        arms = [
            (share * hazard / (hazard + self.loss) * self._at_risk(self.last_entry, hazard)[0], hazard + self.loss)
            for share, hazard in zip(self.shares, self.hazards, strict=True)
        ]
        time = self.last_entry
        for _ in range(MOST_STEPS):
            to_come = [(first * np.exp(leaving * (self.last_entry - time)), leaving) for first, leaving in arms]
            total = sum(each for each, _ in to_come)
            step = np.log(total / left) * total / sum(each * leaving for each, leaving in to_come)
            time = time + step
            if not np.any(np.abs(step) > CONVERGED * time):
                break
        return np.asarray(time)


def _pick(values: Numbers, rows: Array) -> Numbers:
    return np.broadcast_to(values, np.shape(rows))[rows] if np.ndim(values) else values
