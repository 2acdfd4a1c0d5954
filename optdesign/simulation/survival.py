"""Survival trials in calendar time, patient by patient. Every look tests the same patients, followed for longer."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array
from optdesign.model.endpoints.survival import EventDriven
from optdesign.model.enrolment import Enrolment
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.outcomes import Outcomes
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.simulation.entries import Arrivals, timing_outcomes


class CalendarCohort:
    """Patients are indexed [trial, patient], the treated first.

    If too few events ever come, a look is at the last of them, or else at the end of a limited follow-up.
    """

    def __init__(self, rng: Generator, trial: Trial, looks: Sequence[Look], truth: Truth) -> None:
        assert isinstance(trial.endpoint, EventDriven)
        self.trial, self.endpoint, self.planned = trial, trial.endpoint, looks[-1]
        n, self.treated, runs = int(self.planned.n), int(self.planned.n_treatment), len(truth)
        true = trial.under(truth[:, None].others)
        assert isinstance(true.endpoint, EventDriven)
        self.entry = Arrivals(true, n).entries(rng, n, (runs, n))
        on_treatment, on_control = true.endpoint.hazards(truth.effect[:, None])
        to_event = rng.standard_exponential((runs, n))
        to_event[:, : self.treated] /= on_treatment
        to_event[:, self.treated :] /= on_control
        self.stay, self.longest = time_followed(rng, trial.enrolment, to_event), trial.enrolment.patient_follow_up
        self.event_date = self.entry + to_event
        self.event_date[self.stay < to_event] = np.inf
        self.in_order = np.sort(self.event_date, axis=1)
        self.ever = np.isfinite(self.in_order).sum(axis=1)
        self.so_far: Array | None = None

    def _date(self, rows: Array, events: Array) -> Array:
        date = self.in_order[rows, np.maximum(0, np.minimum(events, self.ever[rows]) - 1)]
        if self.longest is not None:
            return np.where(events <= self.ever[rows], date, self.entry[rows].max(axis=1) + self.longest)[:, None]
        return np.where(np.isfinite(date), date, self.entry[rows].max(axis=1))[:, None]

    def stage(self, running: Array, earlier: Look, now: Look) -> tuple[Array, Sample, Sample]:
        date = self._date(running, np.asarray(now.events))
        observed = np.minimum(self.stay[running], date - self.entry[running])  # below 0 for those yet to enter
        has_event, at_null = self.event_date[running] <= date, float(self.endpoint.natural(self.trial.null))
        treated = has_event[:, : self.treated].sum(axis=1)
        if self.trial.arms == 1:
            expected = at_null * self.endpoint.control_level * np.maximum(0.0, observed).sum(axis=1)
            data = np.array([self.endpoint.direction * (treated - expected), expected])
        else:
            data = self.endpoint.log_rank_data(treated, power_sums(observed, has_event, self.treated, at_null))
        if self.so_far is None:
            self.so_far = np.zeros_like(data)
        new, self.so_far[:, running] = data - self.so_far[:, running], data
        return new, self.trial.sample(now, since=earlier), self.trial.sample(now)

    def outcomes(self, exit: Exit) -> Outcomes:
        rows = np.arange(len(self.ever))
        date, in_full = (self._date(rows, np.asarray(look.events)) for look in (exit.look, self.planned))
        entered = self.entry <= date
        arms = (each.sum(axis=1).astype(float) for each in np.split(entered, [self.treated], axis=1))
        drawn = timing_outcomes(self.trial, date[:, 0], in_full[:, 0], *arms)
        events = (self.event_date <= date).sum(axis=1).astype(float)
        return drawn | {"n_due": drawn["n"], "n_analysed": drawn["n"], "events": events}


def time_followed(rng: Generator, enrolment: Enrolment, to_event: Array) -> Array:
    """Until the event, dropout or the end of a patient's follow-up, whichever is first."""
    stay = to_event
    if (loss := enrolment.loss) is not None and loss.share:
        stay = np.minimum(stay, rng.exponential(1 / loss.hazard, stay.shape))
    return stay if enrolment.patient_follow_up is None else np.minimum(stay, enrolment.patient_follow_up)


def power_sums(observed: Array, has_event: Array, treated: int, at_null: float) -> Array:
    """Of the powers 0 to 3 of each event's chance of being on treatment, if the hazard ratio were `at_null`."""
    order = np.argsort(-observed, axis=1)  # those at risk at each event then come before it
    on_treatment = np.cumsum(order < treated, axis=1, dtype=np.int32)
    trial, place = np.take_along_axis(has_event, order, axis=1).nonzero()
    at_risk = on_treatment[trial, place]
    share = at_null * at_risk / (place + 1 + (at_null - 1) * at_risk)
    return np.array([np.bincount(trial, each, len(order)) for each in (None, share, share**2, share**2 * share)])
