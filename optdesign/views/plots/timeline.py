"""Patients and events against time."""

from matplotlib.axes import Axes

from optdesign.designs.base import Design
from optdesign.model.trial import Trial
from optdesign.results.timeline import timeline
from optdesign.views.enrolment_words import date
from optdesign.views.plots import style

MOST_NAMED = 5  # analyses whose dates fit in the key


def draw_timeline(trial: Trial, design: Design, axes: Axes) -> None:
    line, calendar = timeline(trial, design), trial.calendar
    axes.plot(line.time, line.enrolled, label="Patients enrolled", **style.line())
    if (line.observed != line.enrolled).any():
        axes.plot(line.time, line.observed, label=calendar.observed_name, **style.line(1))
    dates = [each.time or 0.0 for each in line.analyses]
    reached = [getattr(each, calendar.look_key) for each in line.analyses]
    when = ", ".join(map(date, dates)) if len(dates) <= MOST_NAMED else f"{date(dates[0])} to {date(dates[-1])}"
    name = f"Analys{'e' if len(dates) > 1 else 'i'}s at {when} {trial.enrolment.time_unit}"
    axes.plot(dates, reached, label=name, **style.point(2, clip_on=False))
    axes.set_xlim(0, line.time[-1])
    axes.set_ylim(0, 1.06 * line.enrolled.max())
    style.whole_numbers(axes.yaxis)
    counted = calendar.counts_name
    style.label(axes, f"{trial.enrolment.time_unit.capitalize()} from the first entry", counted, f"{counted} over time")
    style.legend(axes)
