"""A sensitivity analysis as bars, and the power curve behind a detectable effect."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optdesign.results.curves import operating
from optdesign.results.detectable import Detectable
from optdesign.results.sensitivity import Sensitivity, Shift
from optdesign.views.arm_words import in_proportion
from optdesign.views.plots import Plots, style
from optdesign.views.sensitivity_view import misses, ranked, size_of
from optdesign.words import count_of

MOST_BARS = 12
BARS: tuple[dict[str, Any], ...] = (
    {"color": style.COLOURS[0]},
    {"facecolor": "white", "edgecolor": style.COLOURS[1], "hatch": "/////"},
)


def detectable_plots(answer: Detectable) -> Plots:
    return {} if answer.design is None else {"power": lambda: [partial(_power, answer)]}


def sensitivity_plots(answer: Sensitivity) -> Plots:
    if answer.result.design is None or not answer.shifts:
        return {}
    return {"n": lambda: [partial(_sizes, answer)], "loss": lambda: [partial(_losses, answer)]}


def _sizes(answer: Sensitivity, axes: Axes) -> None:
    _bars(answer, axes, lambda shift: size_of(shift.best), size_of(answer.result) or 0)
    style.whole_numbers(axes.xaxis)
    style.label(axes, "Patients in all arms", "", "Size of the best design")
    style.legend(axes)


def _losses(answer: Sensitivity, axes: Axes) -> None:
    _bars(answer, axes, lambda shift: shift.loss, 0)
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=4)
    style.label(axes, f"Loss in {answer.result.objective.name}", "", "Loss if the design is kept")
    style.legend(axes)


def _bars(answer: Sensitivity, axes: Axes, measure: Callable[[Shift], float | None], today: float) -> None:
    every = ranked(answer)
    shown = dict(list(every.items())[:MOST_BARS])
    for side, word in enumerate(("lower", "higher")):
        shifts = [pair[side] for pair in shown.values()]
        places, ends = np.arange(len(shifts)) + 0.38 * side - 0.19, np.array([measure(each) for each in shifts], float)
        bars = axes.barh(places, np.nan_to_num(ends - today), 0.36, left=today, **BARS[side])
        bars[0].set_label(f"input {100 * answer.by:g}% {word}")
        for shift, place in zip(np.array(shifts)[np.isnan(ends)], places[np.isnan(ends)], strict=True):
            why = "no design" if shift.reason else "misses a constraint" if misses(shift) else "no value"
            axes.annotate(why, (today, place), (3, 0), textcoords="offset points", va="center", fontsize=7.5)
    axes.axvline(today, color=style.INK, linewidth=1)
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(shown)), [style.wrap(name, 24, 2) for name in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.grid(False, axis="y")
    if len(every) > len(shown):
        axes.plot([], [], " ", label=f"the {len(shown)} that matter most, of {len(every)}")


def _power(answer: Detectable, axes: Axes) -> None:
    assert answer.design is not None and answer.effect is not None
    assert answer.value is not None
    trial, endpoint = answer.problem.trial, answer.problem.trial.endpoint
    last = trial.null + max(1.6 * (answer.effect - trial.null), 1.15 * trial.distance)
    last = endpoint.hypothesis.edges[-1] if endpoint.hypothesis.is_equivalence else last
    curve = operating(trial, answer.design, np.linspace(trial.null, min(endpoint.effect_range[1], last), 201))
    axes.plot(list(map(endpoint.stated, curve.truth)), curve.success, **style.line())
    axes.axhline(answer.power, color=style.MUTED, linewidth=1, linestyle=":")
    axes.plot(
        values := [each for each in (answer.value, answer.other_value) if each is not None],
        [answer.power] * len(values),
        **style.best(),
        label="least favourable with this power" if trial.null else "smallest effect detected",
    )
    if answer.planned_power is not None:
        axes.plot(endpoint.stated(endpoint.planned), answer.planned_power, **style.point(3), label="effect as planned")
    axes.set_ylim(0, 1.02)
    quantity = re.sub("[_.]", " ", endpoint.stated_key) if endpoint.restatement else endpoint.wording.quantity
    power, patients = trial.treatments.power_name.capitalize(), count_of(answer.design.n_max, "patient")
    style.label(axes, f"True {quantity}{in_proportion(trial)}", power, f"{power} with {patients}")
    style.legend(axes)
