"""The stopping bounds that each objective of a comparison chose, side by side."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from optdesign.arrays import Array
from optdesign.results.result import Result
from optdesign.views.document import Panel
from optdesign.views.plots import style
from optdesign.views.plots.objective import size_words, title_of


def bounds_table(result: Result) -> Array:
    """Rows of the size, the futility bound and the efficacy bound at each look. An absent bound is NaN."""
    trial, design = result.problem.trial, result.design
    if design is None or not design.is_staged or not design.decides_on_totals:
        return np.empty((3, 0))
    sizes = [look.n if look.events is None else look.events for look in design.looks]
    table = np.vstack([sizes, np.array(design.boundaries_at(trial), float).T])
    if result.test_is_idle:  # what parts the results at the end is the payoff's own switch
        last = [row.statistic for row in result.boundaries if row.analysis == len(sizes)]
        table[2, -1] = last[0] if len(last) == 1 else np.nan
    return table


def bounds_panels(results: Sequence[Result]) -> list[Panel]:
    tables = [(each, table) for each in results if (table := bounds_table(each)).size]
    everything = np.hstack([np.empty((3, 0)), *(table for _, table in tables)])
    return [partial(_draw, result, table, everything) for result, table in tables]


def _draw(result: Result, table: Array, everything: Array, axes: Axes) -> None:
    """All panels share their scales, which `everything` spans."""
    sizes, futility, efficacy = table
    axes.update_datalim([(0, np.nanmin(everything[1:])), (everything[0].max(), np.nanmax(everything[1:]))])
    upper = "Stop above; at the end, switch" if result.test_is_idle else "Success above"
    axes.plot(sizes, efficacy, label=upper, **style.line(0, marker="^"))
    if not np.isnan(futility[:-1]).all():
        axes.plot(sizes, np.append(futility[:-1], efficacy[-1]), label="Futility below", **style.line(1, marker="v"))
    trial = result.problem.trial
    counted, size = "Patients analysed", size_words(result)
    if result.design is not None and (events := result.design.looks[-1].events) is not None:
        counted, size = "Events", f"at most {events:,} events"
    title = f"{title_of(result.problem, result.objective.name)}: {size}"
    style.label(axes, counted, trial.endpoint.wording.statistic, title)
    style.legend(axes)
