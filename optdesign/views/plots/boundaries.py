"""A design's bounds against its size: as z values, and on the endpoint's own scale."""

from functools import partial

from matplotlib.axes import Axes

from optdesign.results.boundaries import Bound, BoundaryTable
from optdesign.results.interim import Interim, ResultAtLook
from optdesign.views.plots import Plots, style

# Each bound's colour and marker.
LOOKS = {"efficacy": 2, "futility": 1, "harm": 0, "lower_margin": 2, "upper_margin": 0, "adopt": 3, "switch": 3}
MOST_LABELLED = 10  # bounds whose values fit beside them


def boundary_plots(table: BoundaryTable, seen: Interim | None = None) -> Plots:
    """One test has the same z as any other at its level, so only its observed effect is drawn."""
    panels = [partial(_draw_z, table, seen)] if any(row.analysis > 1 and row.z is not None for row in table) else []
    if any(row.observed_effect is not None for row in table):
        panels.append(partial(_draw_effect, table, seen))
    return {"boundaries": lambda: panels} if panels else {}


def interim_plots(result: ResultAtLook) -> Plots:
    return boundary_plots(result.interim.boundaries, result.interim)


def _draw_z(table: BoundaryTable, seen: Interim | None, axes: Axes) -> None:
    _draw_bounds(table, "z", "z.2f", axes)
    if seen is not None and seen.observed_z is not None:
        _draw_result(table, seen, seen.observed_z, axes)
    is_z = all(row.z == row.statistic for row in table)
    _finish(table, "z" if is_z else "The z with the same p-value", "Stopping boundaries", axes)


def _draw_effect(table: BoundaryTable, seen: Interim | None, axes: Axes) -> None:
    endpoint = table.trial.endpoint
    _draw_bounds(table, "observed_effect", "z.3g", axes)
    if seen is not None and seen.observed_effect is not None:
        _draw_result(table, seen, seen.observed_effect, axes)
    axes.axhline(endpoint.planned, label="Planned effect", color=style.MUTED, linestyle=":", linewidth=1.2)
    for index, edge in enumerate(endpoint.hypothesis.edges):
        name = "" if index else "Margin" if edge else "No effect"
        axes.axhline(float(endpoint.natural(edge)), label=name, color=style.MUTED, linewidth=0.9)
    _finish(table, f"Observed {endpoint.wording.quantity}", "The result that reaches each bound", axes)


def _draw_bounds(table: BoundaryTable, scale: str, digits: str, axes: Axes) -> None:
    points = {
        name: [
            (_size(table, row), value)
            for row in table
            if row.bound == name and (value := getattr(row, scale)) is not None
        ]
        for name in LOOKS
    }
    upward = 1 if scale == "z" else table.trial.endpoint.direction
    for name, own in points.items():
        if not own:
            continue
        look = style.point(LOOKS[name], clip_on=False) | style.line(LOOKS[name], linewidth=1.2)
        # At the last analysis the critical value parts failure from success, so the two boundaries meet.
        last = [row for row in table if row.analysis == table[-1].analysis and row.alpha_spent is not None]
        closing = points["efficacy"][-1:] if name == "futility" and last and last[-1].z is not None else []
        if name == "futility" and any(own[-1][0] < _size(table, row) < _size(table, table[-1]) for row in table):
            closing = []  # or the line would suggest a bound at the looks that have none
        if name == "switch":  # one look may have several
            look["linestyle"] = "none"
        words = name.replace("_", " ").capitalize()
        if name == "futility" and not table.futility_binds:
            words += " (not binding)"
        axes.plot(*zip(*own, *closing, strict=True), label=words, markevery=list(range(len(own))), **look)
        offset = 0, 10 * upward * (-1 if name in ("futility", "harm") else 1)
        for point in own if len(table) <= MOST_LABELLED else ():
            text = format(point[1], digits).replace("-", "\N{MINUS SIGN}")
            axes.annotate(text, point, offset, textcoords="offset points", ha="center", va="center", fontsize=8)


def _draw_result(table: BoundaryTable, seen: Interim, value: float, axes: Axes) -> None:
    axes.plot(_size(table, seen), value, "*", label="Observed", color=style.INK, markersize=11, clip_on=False)


def _size(table: BoundaryTable, row: Bound | Interim) -> float:
    return getattr(row, table.trial.timing.look_key) or 0


def _finish(table: BoundaryTable, measure: str, title: str, axes: Axes) -> None:
    axes.set_xlim(0, 1.08 * _size(table, table[-1]))
    axes.margins(y=0.14)
    style.whole_numbers(axes.xaxis)
    style.label(axes, f"{table.trial.timing.look_unit.capitalize()} at the analysis", measure, title)
    style.legend(axes)
