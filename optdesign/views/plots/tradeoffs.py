"""The plots of a comparison and of a front."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optdesign.arrays import Array
from optdesign.results.comparison import Comparison
from optdesign.results.figures import family_of
from optdesign.results.front import Front
from optdesign.results.result import Result
from optdesign.studies.profile import Profile, SharedProfiles, shared_profiles
from optdesign.views.document import Panel
from optdesign.views.gain_words import unit_of
from optdesign.views.plots import Plots, style
from optdesign.views.plots.compared_bounds import bounds_panels
from optdesign.views.plots.objective import draw_objective, size_words, title_of

MOST_PAIRS = 6
MOST_NOTES = 6


@dataclass(frozen=True)
class FrontView:
    """A front under two of its objectives, by rising `x`. `weighted` marks a design that some weighted sum picks."""

    labels: tuple[str, str]
    x: Array
    y: Array
    weighted: Array
    sizes: tuple[str, ...]
    families: Array


def front_plots(front: Front) -> Plots:
    return {"front": lambda: front_panels(front.front, front.labels)}


def comparison_plots(comparison: Comparison) -> Plots:
    plots = {"objective": lambda: objective_panels(shared_profiles(comparison.results), comparison.compromise)}
    bounds = bounds_panels(comparison.results)
    return plots | {"boundaries": lambda: bounds} if bounds else plots


def objective_panels(shared: SharedProfiles, compromise: Result) -> list[Panel]:
    def draw(result: Result, curves: Sequence[Profile], axes: Axes) -> None:
        axes.update_datalim([(shared.low, 0), (shared.high, 0)], updatey=False)
        draw_objective(result, curves, axes, shared.logarithmic, compromise if len(shared.curves) > 1 else None)

    return [partial(draw, result, curves) for result, curves in shared.curves if curves]


def front_views(front: Sequence[Result], labels: Sequence[str]) -> list[FrontView]:
    """Every pair of objectives; or, if those are too many, the first against each of the others."""
    pairs = list(combinations(labels, 2))
    views = []
    for across, up in pairs if len(pairs) <= MOST_PAIRS else pairs[: len(labels) - 1]:
        rows = sorted(front, key=lambda each: each.objectives[across] or 0.0)
        x, y = np.array([(each.objectives[across], each.objectives[up]) for each in rows], float).reshape(-1, 2).T
        weighted = np.array([getattr(each, "weights", None) is not None for each in rows])
        families = np.array([family_of(each.problem, each.design).title for each in rows if each.design is not None])
        views.append(FrontView((across, up), x, y, weighted, tuple(map(size_words, rows)), families))
    return views


def front_panels(front: Sequence[Result], labels: Sequence[str], compromise: Result | None = None) -> list[Panel]:
    if not front:
        return []
    problem = front[0].problem
    better = {each: "higher" if problem.goals[each].sign < 0 else "lower" for each in labels}
    notes = {each: "; ".join(filter(None, [unit_of(problem, each), f"{better[each]} is better"])) for each in labels}
    names = {each: f"{title_of(problem, each)}\n({notes[each]})" for each in labels}
    return [partial(_draw_front, view, names, compromise) for view in front_views(front, labels)]


def _draw_front(view: FrontView, names: dict[str, str], compromise: Result | None, axes: Axes) -> None:
    size = 6 if len(view.x) < 40 else 3
    if view.weighted.any():
        chosen, rest = view.weighted, ~view.weighted
        axes.plot(view.x[chosen], view.y[chosen], color=style.COLOURS[0], linewidth=0.8)
        axes.plot(view.x[chosen], view.y[chosen], label="Best for some weights", **style.point(markersize=size))
        if rest.any():
            hollow = style.point(1, markersize=size, markerfacecolor="white", zorder=2.5)
            axes.plot(view.x[rest], view.y[rest], label="Best for no weights", **hollow)
    else:
        for index, family in enumerate(np.unique(view.families).tolist()):
            own = view.families == family
            axes.plot(
                view.x[own],
                view.y[own],
                label=f"{family[0].upper()}{family[1:]} designs",
                **style.point(index, markersize=size),
            )
    if compromise is not None and compromise.design is not None:
        across, up = np.array([compromise.objectives[label] for label in view.labels], float)
        axes.plot(across, up, label=f"The compromise: {size_words(compromise)}", **style.best())
    axes.margins(0.2, 0.12)
    axes.locator_params("x", nbins=4 if np.abs(view.x).max() > 1e4 else 6)
    for axis, values in ((axes.xaxis, view.x), (axes.yaxis, view.y)):
        if (values == np.round(values)).all():
            style.whole_numbers(axis)
    for index in noted(view):
        right, up = _free_corner(view, index)
        place: dict[str, Any] = {"xytext": (4 * right, 4 * up), "textcoords": "offset points", "zorder": 4}
        place |= {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
        backing = {"facecolor": "#ffffffcc", "linewidth": 0, "pad": 0.5}
        axes.annotate(view.sizes[index], (view.x[index], view.y[index]), fontsize=8, bbox=backing, **place)
    style.label(axes, names[view.labels[0]], names[view.labels[1]], "The front")
    style.legend(axes)


def _scaled(view: FrontView) -> list[Array]:
    return [(each - each.min()) / (np.ptp(each) or 1) for each in (view.x, view.y)]


def _free_corner(view: FrontView, index: int) -> tuple[int, int]:
    """The side of a point, as signs of x and y, on which its text would hide the least of the front."""
    x, y = (each - each[index] for each in _scaled(view))

    def crowd(corner: tuple[int, int]) -> float:
        inside = (corner[0] * x >= 0) & (corner[1] * y >= 0)
        return float((inside / (0.05 + np.hypot(x, 2 * y)) ** 3).sum())

    return min([(1, 1), (1, -1), (-1, 1), (-1, -1)], key=crowd)


def noted(view: FrontView) -> list[int]:
    """The designs to name: the ends first, then any that leave room for their text."""
    x, y = _scaled(view)
    chosen: list[int] = []
    for index in [0, len(x) - 1, int(y.argmin()), int(y.argmax()), *np.argsort(~view.weighted, kind="stable").tolist()]:
        room = (0.2, 0.1) if len(x) <= 2 * MOST_NOTES else (0.3, 0.3)
        if all(abs(x[index] - x[each]) > room[0] or abs(y[index] - y[each]) > room[1] for each in chosen):
            chosen.append(index)
    return chosen[:MOST_NOTES]
