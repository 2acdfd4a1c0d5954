"""Sweeps as lines, or as maps of two inputs."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter

from optdesign.arrays import Array
from optdesign.results.sweep import Sweep
from optdesign.spec.sweep_grid import Axis
from optdesign.views.document import Panel
from optdesign.views.plots import Plots, style
from optdesign.views.plots.sweep_data import (
    Surface,
    edges,
    positions,
    spans_decades,
    surface,
    without_zeros,
    worth_drawing,
)
from optdesign.views.sweep_view import shown_values

TITLES = {
    "n": ("Size of the best design", "Patients in all arms"),
    "power": ("Power", "Chance of success under the alternative"),
    "alpha": ("Type I error", "alpha"),
    "critical_value": ("Threshold for success", "Critical value"),
}
UNLISTED = "_nolegend_"
MARKED = 15  # a line with no more points than this shows each
NO_TRIAL = {"facecolor": "#ececec", "edgecolor": "#b5b5b5", "hatch": "..", "linewidth": 0}
NO_DESIGN = {"facecolor": "white", "edgecolor": "#b5b5b5", "hatch": "///", "linewidth": 0}


def sweep_plots(answer: Sweep) -> Plots:
    data = surface(answer)
    if data.no_design.all():
        return {}
    draw = _map if data.layout.is_map else _lines

    def panels(kind: str) -> list[Panel]:
        return [partial(draw, answer, data, kind)]

    return {kind: partial(panels, kind) for kind in worth_drawing(data)}


def _words(sweep: Sweep, kind: str) -> tuple[str, str]:
    sense = sweep.problem.goals[sweep.objective].sense
    return TITLES.get(kind, (f"Best value, to {sense}", sweep.objective))


def _lines(sweep: Sweep, data: Surface, kind: str, axes: Axes) -> None:
    plan = data.layout
    order, x = positions(plan.across)
    rows = data.figures[kind][:, order]
    logarithmic = kind in ("n", "value") and plan.across.logarithmic and spans_decades(rows)
    for index, (y, label) in enumerate(zip(without_zeros(rows) if logarithmic else rows, plan.labels, strict=True)):
        look = {**style.point(index), **style.line(index), "markersize": 4.5, "markevery": _marked(y, index, len(rows))}
        if plan.across.numbers is None:  # nothing lies between two names
            look["linestyle"] = "none"
        axes.plot(x, y, **look, label=label or UNLISTED)
    if kind == "value" and plan.across.key.startswith("design.") and np.isfinite(rows).any():
        row, column = np.unravel_index(np.nanargmin(sweep.problem.goals[sweep.objective].sign * rows), rows.shape)
        name = f"best here: {plan.names[plan.across.key]} = {shown_values(plan.across.values)[order[column]]}"
        axes.plot(x[column], rows[row, column], **style.best(), label=name)
    borders = np.clip(edges(x, plan.across.logarithmic), *(x[[0, -1]] if plan.across.numbers else (-1, len(x))))
    for name, look, where in _regions(data):
        if len(rows) > 1:
            name += " for every line"
        for count, (start, end) in enumerate(_runs(np.asarray(where[:, order].all(axis=0)))):
            axes.axvspan(borders[start], borders[end], **look, zorder=0.6, label=UNLISTED if count else name)
    _scale(axes, "x", plan.across)
    if logarithmic:
        style.logarithmic(axes, "y")
    elif kind == "n":
        style.whole_numbers(axes.yaxis)
    title, measure = _words(sweep, kind)
    style.label(axes, plan.names[plan.across.key], measure, title)
    style.legend(axes)


def _marked(y: Array, index: int, lines: int) -> list[bool]:
    """All of a few points. Of many, those that no line reaches, and some more if lines must be told apart."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    step = max(1, len(y) // 6)
    some = (lines > 1) & (np.arange(len(y)) % step == index % step)
    return (alone | some | (len(y) <= MARKED)).tolist()


def _map(sweep: Sweep, data: Surface, kind: str, axes: Axes) -> None:
    plan, (up,) = data.layout, data.layout.others
    (columns, x), (rows, y) = positions(plan.across), positions(up)
    cells = np.ix_(rows, columns)
    values = np.where(data.no_trial & (kind != "value"), np.nan, data.figures[kind])[cells]
    x_edges, y_edges = edges(x, plan.across.logarithmic), edges(y, up.logarithmic)
    # A logarithmic scale has no colour for 0, so it will do only if each 0 is explained by the hatching.
    explained = np.isfinite(without_zeros(values)) | np.isnan(values) | data.no_trial[cells]
    if logarithmic := kind in ("n", "value") and spans_decades(values) and bool(explained.all()):
        values = without_zeros(values)
    norm = LogNorm() if logarithmic else Normalize()
    mesh = axes.pcolormesh(x_edges, y_edges, values, cmap=style.COLOUR_MAP, norm=norm, rasterized=values.size > 2500)
    for name, look, where in _regions(data):
        blank = where[cells] & np.isnan(values)
        boxes = [(row, *run) for row in range(len(y)) for run in _runs(blank[row])]
        for count, (row, start, end) in enumerate(boxes):
            size = x_edges[end] - x_edges[start], y_edges[row + 1] - y_edges[row]
            corner = x_edges[start], y_edges[row]
            axes.add_patch(Rectangle(corner, *size, **look, antialiased=False, label=UNLISTED if count else name))
    title, measure = _words(sweep, kind)
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.set_label(style.wrap(measure, 34), fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
    axes.tick_params(axis="x", labelsize=7.5)  # the bar takes some of the width
    if logarithmic:
        assert norm.vmin and norm.vmax
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if norm.vmax < 150 * norm.vmin else (1,)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.ax.yaxis.set_major_formatter(style.PlainNumbers())
    axes.grid(False)
    _scale(axes, "x", plan.across)
    _scale(axes, "y", up)
    style.label(axes, plan.names[plan.across.key], plan.names[up.key], title)
    style.legend(axes)


def _regions(data: Surface) -> list[tuple[str, dict[str, Any], Array]]:
    return [("no trial is best", NO_TRIAL, data.no_trial), ("no design", NO_DESIGN, data.no_design)]


def _runs(flags: Array) -> list[list[int]]:
    """Where each run of true values starts, and where the next false one stands."""
    return np.flatnonzero(np.diff(np.pad(flags, 1))).reshape(-1, 2).tolist()


def _scale(axes: Axes, which: str, axis: Axis) -> None:
    drawn = axes.xaxis if which == "x" else axes.yaxis
    if axis.numbers is None:
        names = [style.wrap(text, 14) for text in shown_values(axis.values)]
        drawn.set_ticks(range(len(names)), names)
    elif axis.logarithmic:
        style.logarithmic(axes, which)
    elif all(each == round(each) for each in axis.numbers):
        style.whole_numbers(drawn)
