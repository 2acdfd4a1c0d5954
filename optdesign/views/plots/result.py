"""The plots of one design."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optdesign.designs.base import Curve, Design
from optdesign.model.trial import Trial
from optdesign.results import curves
from optdesign.results.borrowing import borrowed
from optdesign.results.figures import family_of
from optdesign.results.result import Result
from optdesign.studies.profile import Profile, profiles_around
from optdesign.views.arm_words import in_proportion
from optdesign.views.document import Panel
from optdesign.views.gain_words import unit_of
from optdesign.views.plots import Plots, style
from optdesign.views.plots.boundaries import boundary_plots
from optdesign.views.plots.drift import draw_drift
from optdesign.views.plots.information import draw_information
from optdesign.views.plots.objective import draw_objective, draw_power, title_of
from optdesign.views.plots.timeline import draw_timeline
from optdesign.views.result_view import figure
from optdesign.views.trial_words import at_null, counted

TEST_PLOTS = ("size", "power", "conditional")  # those that show the chance of success


def result_plots(result: Result, profiles: list[Profile] | None = None) -> Plots:
    """`profiles` are the result's curves against n, if they are at hand."""
    design = result.design
    if design is None:
        return {}
    trial, tests = result.problem.trial, family_of(result.problem, design).tests
    by_size = cache(lambda: profiles_around(result) if profiles is None else profiles)

    @cache
    def rule() -> curves.RuleCurve:
        curve = curves.rule(trial, design)
        return replace(curve, needed=np.full(len(curve.result), np.nan)) if result.test_is_idle else curve

    def conditional() -> list[Panel]:
        chances: list[Panel] = [partial(_draw_conditional, trial, rule())]
        values = [(row.objectives[result.objective.name], row.n) for row in result.conditional]
        # An objective that is constant, or is just the size, would only repeat the rule.
        differs = any(value is not None and not np.isclose(value, n) for value, n in values)
        varies = len({f"{value:.9g}" for value, _ in values if value is not None}) > 1
        return [*chances, partial(_draw_conditional_value, result, rule())] if differs and varies else chances

    def at_first_look(panels: list[Panel]) -> list[Panel]:
        return [partial(_say_first, each) for each in panels] if len(design.looks) > 2 else panels

    plots: dict[str, Callable[[], Sequence[Panel]]] = {}
    if tests:
        plots["objective"] = lambda: [partial(draw_objective, result, by_size())] if by_size() else []
    if result.information is not None:
        plots["information"] = lambda: [partial(draw_information, result)]
    if tests and design.n_max:
        # With a free threshold each size has its own level, and their powers cannot be compared.
        if not design.is_staged and not trial.threshold_is_free:
            plots["size"] = lambda: [partial(draw_power, result, by_size())] if by_size() else []
        plots["power"] = lambda: [partial(_draw_success, trial, design)]
    if design.n_max and borrowed(trial):
        plots["drift"] = lambda: [partial(draw_drift, trial, design)]
    plots |= boundary_plots(result.boundaries)
    if design.is_staged:
        plots["expected_size"] = lambda: [partial(_draw_expected_size, trial, design)]
    if trial.timed and design.n_max:
        plots["timeline"] = lambda: [partial(draw_timeline, trial, design)]
    if len(design.interim_results(trial)):
        plots["rule"] = lambda: at_first_look(_rule_panels(trial, rule()))
        if tests:
            plots["conditional"] = lambda: at_first_look(conditional())
    for kind in TEST_PLOTS if result.test_is_idle else ():
        if result.information is not None and result.problem.lacks_test:
            plots.pop(kind, None)
        elif kind in plots:
            plots[kind] = partial(_of_idle_test, plots[kind])
    return plots | {kind: partial(_own_panels, curve) for kind, curve in design.curves(trial).items()}


def _of_idle_test(make: Callable[[], Sequence[Panel]]) -> list[Panel]:
    def draw(panel: Panel, axes: Axes) -> None:
        panel(axes)
        if not axes.get_ylabel().startswith("Value"):
            axes.set_ylabel(f"{axes.get_ylabel()}\n(of a test that is not valued)")

    return [partial(draw, each) for each in make()]


def _say_first(panel: Panel, axes: Axes) -> None:
    """Of several interim looks, these plots are of the first."""
    panel(axes)
    axes.set_xlabel(f"{axes.get_xlabel()}, at the first look")


def _draw_success(trial: Trial, design: Design, axes: Axes) -> None:
    curve = curves.operating(trial, design)
    ends = curves.operating(trial, design, np.array([trial.null_effect, trial.alternative]))
    obeyed = "" if design.futility_binds else ", futility rule obeyed"
    name = trial.treatments.power_name.capitalize() if trial.treatments.are_several else "Success"
    axes.plot(curve.truth, curve.success, label=f"{name}{obeyed}", **style.line())
    if design.is_staged:
        axes.plot(curve.truth, curve.early_stop, label="Early stop", **style.line(2))
    for index, case in list(enumerate([_null_name(trial), "Planned effect"]))[0 if trial.has_test else 1 :]:
        shape = style.point(3 - 2 * index, clip_on=False)
        axes.plot(ends.truth[index], ends.success[index], label=f"{case}: {figure(ends.success[index])}", **shape)
    if other_margin := trial.endpoint.null_effects[1:]:
        other = curves.operating(trial, design, np.array(other_margin))
        axes.plot(other.truth, other.success, **style.point(3, clip_on=False))
    axes.set_ylim(0, 1.02)
    title = f"{name if trial.treatments.are_several else 'Chance of success'} at each true effect"
    style.label(axes, f"True {trial.endpoint.wording.quantity}{in_proportion(trial)}", "Chance", title)
    style.legend(axes)


def _null_name(trial: Trial) -> str:
    return at_null(trial).removeprefix("with ").capitalize()


def _draw_expected_size(trial: Trial, design: Design, axes: Axes) -> None:
    curve, most = curves.operating(trial, design), design.n_max
    axes.plot(curve.truth, curve.expected_n, label="On average", **style.line())
    axes.axhline(most, label=f"At most: {most:,}", **style.line(1))
    axes.set_ylim(0, 1.06 * most)
    style.whole_numbers(axes.yaxis)
    style.label(
        axes, f"True {trial.endpoint.wording.quantity}", f"{counted(trial).capitalize()}s", "Size at each true effect"
    )
    style.legend(axes)


def _rule_panels(trial: Trial, rule: curves.RuleCurve) -> list[Panel]:
    panels: list[Panel] = [partial(_draw_rule, trial, rule)]
    if not rule.is_discrete and np.isfinite(rule.needed).any():
        panels.append(partial(_draw_threshold, trial, rule))
    return panels


def _draw_rule(trial: Trial, rule: curves.RuleCurve, axes: Axes) -> None:
    axes.plot(rule.result, rule.n, label="Patients in all", drawstyle="steps-mid", **_series(rule, 0))
    if rule.is_discrete and np.isfinite(rule.needed).any():
        name = f"{trial.endpoint.wording.statistic.capitalize()} needed in all"
        axes.plot(rule.result, rule.needed, label=name, **_series(rule, 1))
    axes.set_ylim(0, 1.06 * rule.n.max())
    style.whole_numbers(axes.yaxis)
    _finish_interim(trial, rule, axes, "Patients", "What follows the interim look")


def _draw_threshold(trial: Trial, rule: curves.RuleCurve, axes: Axes) -> None:
    statistic = trial.endpoint.wording.statistic
    axes.plot(rule.result, rule.needed, label=f"Success is a {statistic} above this", **style.line())
    measure = f"{statistic} of the later {trial.timing.look_unit} alone"
    _finish_interim(trial, rule, axes, measure, "What the second stage must show")


def _draw_conditional(trial: Trial, rule: curves.RuleCurve, axes: Axes) -> None:
    axes.plot(rule.result, rule.power, label="Planned effect (power)", **_series(rule, 0))
    axes.plot(rule.result, rule.error, label=f"{_null_name(trial)} (type I error)", **_series(rule, 1))
    axes.set_ylim(-0.02, 1.02)
    _finish_interim(trial, rule, axes, "Chance of success", "Prospects after the interim look")


def _draw_conditional_value(result: Result, rule: curves.RuleCurve, axes: Axes) -> None:
    trial, label = result.problem.trial, result.objective.name
    seen, values = np.array([(row.result, row.objectives[label]) for row in result.conditional], float).T
    axes.plot(seen, values, label="Given the interim result", **style.line(marker="o", markersize=3))
    if result.objective.value is not None:
        axes.axhline(result.objective.value, label="Before the trial", **style.line(1))
    name = f"Value ({unit})" if (unit := unit_of(result.problem, label)) else "Value"
    _finish_interim(trial, rule, axes, name, f"{title_of(result.problem, label)} after the interim look")


def _series(rule: curves.RuleCurve, index: int) -> dict[str, Any]:
    dots = rule.is_discrete and len(rule.result) < 60
    return style.line(index, marker=style.MARKERS[index] if dots else "", markersize=3.5)


def _finish_interim(trial: Trial, rule: curves.RuleCurve, axes: Axes, y: str, title: str) -> None:
    """Shades the results that stop the trial."""
    half = (rule.result[1] - rule.result[0]) / 2
    edges = np.append(rule.result - half, rule.result[-1] + half)
    for stops, name, hatch in ((rule.futility, "Stop for futility", ""), (rule.efficacy, "Stop with success", "///")):
        if stops.any():
            look: dict[str, Any] = {
                "facecolor": "none" if hatch else "#00000016",
                "edgecolor": "#c4c4c4",
                "linewidth": 0,
            }
            look |= {"transform": axes.get_xaxis_transform(), "where": np.repeat(stops, 2), "zorder": 0}
            axes.fill_between(np.repeat(edges, 2)[1:-1], 0, 1, label=name, hatch=hatch, **look)
    axes.set_xlim(edges[0], edges[-1])
    if rule.is_discrete:
        style.whole_numbers(axes.xaxis)
    statistic = trial.endpoint.wording.statistic
    if rule.is_discrete:
        seen = f"{statistic.capitalize()} among the first {rule.result[-1]:,}"
        if trial.enrolment.dropout:
            seen += " analysed"
    else:
        seen = f"Interim {statistic} ({'0 is the margin' if trial.null else 'benefit is above 0'})"
    style.label(axes, seen, y, title)
    style.legend(axes)


def _own_panels(curve: Curve) -> list[Panel]:
    return [partial(_draw_own, curve)]


def _draw_own(curve: Curve, axes: Axes) -> None:
    for index, (name, y) in enumerate(curve.lines.items()):
        axes.plot(
            curve.n,
            y,
            label=name,
            **style.line(index, marker=style.MARKERS[index % len(style.MARKERS)] if len(y) < 15 else ""),
        )
    if curve.mark is not None:
        axes.plot(*curve.mark, label=f"This design: n = {curve.mark[0]:,}", **style.best())
    axes.axhline(0, linewidth=0)  # keeps 0 in view
    style.whole_numbers(axes.xaxis)
    style.label(axes, "Patients (n)", curve.measure, curve.title)
    style.legend(axes)
