"""Draws an objective, and the power, against the size of the trial."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from optdesign.arrays import Array, Numbers
from optdesign.errors import listed
from optdesign.results.result import Result
from optdesign.spec.problem import Problem
from optdesign.studies.profile import Profile
from optdesign.views.gain_words import baseline_is_no_trial, lacks_gain, unit_of
from optdesign.views.plots import style
from optdesign.views.report.choice import distinct_titles
from optdesign.views.trial_words import counted
from optdesign.words import label_of


def draw_objective(
    result: Result, curves: Sequence[Profile], axes: Axes, logarithmic: bool = False, rival: Result | None = None
) -> None:
    """The gain if the objective has a baseline, or else the value. `rival` is a compromise, to be marked as well."""
    objective = result.objective
    label, is_maximised = objective.name, objective.sense == "maximise"
    sign = -1 if objective.baseline and not is_maximised else 1

    def height(value: Numbers) -> Numbers:
        return sign * (value - objective.baseline)

    _draw_curves(curves, [np.asarray(height(each.value)) for each in curves], axes)
    for each in result.families.values():
        if each.design and not each.design.n_max and each.objective.value is not None and result.design != each.design:
            level = float(height(each.objective.value))
            axes.axhline(level, color=style.INK, linewidth=1, linestyle="-.", label="No trial")
    _mark(result, None if objective.value is None else float(height(objective.value)), axes)
    if rival is not None and rival.design is not None and (value := rival.objectives[label]) is not None:
        shape = style.point(3, markerfacecolor="white", zorder=6)
        axes.plot([rival.design.n_max], [height(value)], label=f"Compromise: {size_words(rival)}", **shape)
    unit = unit_of(result.problem, label)
    name = f"{label_of(unit) or 'Value'}\n({'higher' if is_maximised else 'lower'} is better)"
    if objective.baseline:
        name = f"Gain over {'no trial' if baseline_is_no_trial(result) else 'the baseline'}"
        if result.solver and lacks_gain(result):
            name += " (at best, none)"
        name += unit and f"\n({unit})"
    held = f", with {listed(result.chosen)} held" if result.chosen else ""
    _finish(result, curves, axes, name, title_of(result.problem, label) + held, logarithmic)


def draw_power(result: Result, curves: Sequence[Profile], axes: Axes) -> None:
    assert result.characteristics is not None
    _draw_curves(curves, [each.power for each in curves], axes)
    _mark(result, result.characteristics.power, axes)
    axes.set_ylim(0, 1.02)
    power = result.problem.trial.treatments.power_name.capitalize()
    _finish(result, curves, axes, power, f"{power} at each size", False)


def title_of(problem: Problem, label: str) -> str:
    """An objective's plain name. One that has none keeps its label, as words if it reads as a key."""
    goal = problem.goals.get(label)
    has_words = goal is not None and (goal.objective.title or re.fullmatch(r"[a-z][a-z\d_]*", label))
    return distinct_titles(problem)[label] if has_words else label


def size_words(result: Result) -> str:
    assert result.design is not None
    if not result.design.n_max:
        return "no trial"
    return f"n {'≤' if result.design.is_staged else '='} {result.design.n_max:,}"


def _draw_curves(curves: Sequence[Profile], heights: Sequence[Array], axes: Axes) -> None:
    for index, (curve, height) in enumerate(zip(curves, heights, strict=True)):
        if not curve.allowed.all():
            # Each interval reaches its allowed neighbours, so that the curve has no gaps.
            near = np.convolve(~curve.allowed, np.ones(3))[1:-1] > 0
            faint = style.line(color=style.MUTED, linestyle=":", linewidth=1.4)
            axes.plot(curve.n, np.where(near, height, np.nan), label="Misses a constraint", **faint)
        if curve.allowed.any():
            # A lone allowed size between two that are not would leave no line to see.
            dots = curve.is_discrete or len(curve.n) < 15
            shape = style.line(index, marker=style.MARKERS[index] if dots else "", markersize=3)
            name = f"Best {curve.title} design"
            axes.plot(curve.n, np.where(curve.allowed, height, np.nan), label=name, **shape)
        if curve.unsearched:
            axes.plot([], [], " ", label=f"Too slow to search: {curve.unsearched} of the {curve.title} sizes")


def _mark(result: Result, height: float | None, axes: Axes) -> None:
    if result.design is not None and height is not None:
        given = result.status == "evaluated" or any(
            each.size_limit and each.size_span.pinned for each in result.problem.families
        )
        word = "This design" if given else "Optimum" if result.status == "optimal" else "Best found"
        axes.plot([result.design.n_max], [height], label=f"{word}: {size_words(result)}", **style.best())


def _finish(result: Result, curves: Sequence[Profile], axes: Axes, y: str, title: str, logarithmic: bool) -> None:
    staged = any(each.is_staged for each in curves) or bool(result.design and result.design.is_staged)
    style.label(axes, f"{counted(result.problem.trial).capitalize()}s{', at most' * staged} (n)", y, title)
    if logarithmic:
        style.logarithmic(axes, "x")
    else:
        style.whole_numbers(axes.xaxis)
    style.legend(axes)
