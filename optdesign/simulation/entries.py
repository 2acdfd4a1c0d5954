"""Patients arrive at random, as a Poisson process at the spec's rate."""

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.model.looks import Exit
from optdesign.model.outcomes import Outcomes
from optdesign.model.trial import Trial


class Arrivals:
    """On a clock that counts the patients expected so far, the gaps between arrivals are standard exponentials."""

    def __init__(self, trial: Trial, planned: Numbers) -> None:
        accrual = trial.enrolment.accrual
        assert accrual is not None
        self.pace = accrual.pace
        self.starts = np.array(accrual.starts or [0.0])
        self.rates = np.array([planned / accrual.duration] if accrual.duration else accrual.rates)
        self.counts = np.append(0.0, np.cumsum(np.diff(self.starts) * self.rates[:-1]))

    def date(self, count: Array) -> Array:
        count = count / self.pace
        period = np.searchsorted(self.counts, count, "right") - 1 if len(self.rates) > 1 else 0
        return np.asarray(self.starts[period] + (count - self.counts[period]) / self.rates[period])

    def entries(self, rng: Generator, n: int, shape: tuple[int, ...]) -> Array:
        """Dates of entry in trials of `n` patients. The trials run along the last axis but one.

        Given the arrival after the last, the n before it are spread evenly, and come in a random order.
        """
        return self.date(rng.random(shape) * rng.gamma(n + 1, size=(shape[-2], 1)))

    def count(self, date: Array) -> Array:
        period = np.searchsorted(self.starts, date, "right") - 1
        return self.pace * (self.counts[period] + (date - self.starts[period]) * self.rates[period])


def drawn_timing(rng: Generator, trial: Trial, exit: Exit, first: int) -> Outcomes:
    """The dates and patients of trials whose outcome comes a fixed time after entry. The first look is at `first`."""
    assert exit.planned is not None
    look, planned, wait = exit.look, exit.planned.n, trial.enrolment.follow_up or 0.0
    if not planned:
        return {}
    arrivals = Arrivals(trial, planned)
    at_first = rng.gamma(first, size=len(look.n))
    at_exit = at_first + rng.gamma(look.n - first)
    duration = arrivals.date(at_exit) + wait
    in_full = arrivals.date(at_exit + rng.gamma(np.maximum(0, planned - look.n))) + wait
    # A trial that goes on to its last look has still enrolled all who came while it waited for its first.
    due, count = np.where(exit.early, look.n, first), np.where(exit.early, at_exit, at_first)
    meanwhile = rng.poisson(np.maximum(0.0, arrivals.count(arrivals.date(count) + wait) - count))
    share = np.maximum(look.n, np.minimum(planned, due + meanwhile)) / look.n
    return timing_outcomes(trial, duration, in_full, share * look.n_treatment, share * look.n_control)


def timing_outcomes(trial: Trial, duration: Array, in_full: Array, treated: Array, control: Array) -> Outcomes:
    per_year = trial.enrolment.per_year
    return {
        "duration": duration,
        "years": duration / per_year,
        "planned_duration": in_full,
        "planned_years": in_full / per_year,
        "n": treated + control,
        "n_treatment": treated,
        "n_control": control,
    }
