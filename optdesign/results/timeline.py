"""The patients and events that a design expects by each date, if it does not stop early."""

from dataclasses import dataclass

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.model.timing import Analysis
from optdesign.model.trial import Trial

DATES = 300
PAST_THE_END = 1.06


@dataclass(frozen=True)
class Timeline:
    """Under the alternative. `observed` counts the events where those set the dates, and else the outcomes due."""

    time: Array
    enrolled: Array
    observed: Array
    analyses: list[Analysis]


def timeline(trial: Trial, design: Design) -> Timeline:
    calendar, planned = trial.calendar, design.looks[-1]
    analyses = trial.schedule(design.looks, trial.alternative)
    time = np.linspace(0, PAST_THE_END * (analyses[-1].time or 0.0), DATES)
    enrolled, observed = calendar.accrual.entered(time, planned.n), calendar.observed(planned, trial.alternative, time)
    return Timeline(time, np.asarray(enrolled), np.asarray(observed), analyses)
