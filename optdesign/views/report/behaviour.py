"""The sections on how the chosen design decides, and what to expect of it."""

from collections.abc import Iterator, Sequence

from optdesign.results.boundaries import BoundaryTable
from optdesign.results.curves import false_positive
from optdesign.results.figures import family_of
from optdesign.results.result import Result
from optdesign.studies.report import ReportData
from optdesign.views.boundary_view import boundary_blocks
from optdesign.views.document import Block, Panel, Paragraph, Pictures, TableBlock
from optdesign.views.plots import plots_of
from optdesign.views.plots.result import TEST_PLOTS, result_plots
from optdesign.views.report.phrases import average, for_print, percent, rule_table, rule_words
from optdesign.views.trial_words import at_null, null_case, planned_case
from optdesign.views.uncertain_view import uncertain_input_blocks
from optdesign.words import label_of

SHORT_BOUNDS = 9  # rows, as with five looks; with more, the chance of each goes to the appendix
MAIN_PLOTS = 2


def in_brief(data: ReportData) -> Iterator[Block]:
    result = data.result
    assert result.design is not None
    if _leads_with_bounds(result):
        yield from _bounds_in_brief(result.boundaries)
    elif table := rule_table(result):
        yield table
    yield from _characteristics(data)
    if panels := _panels(data, _main_kinds(data))[:MAIN_PLOTS]:
        sizes = " A star marks its own size among others." if {*_main_kinds(data)} & {*size_kinds(data)} else ""
        yield Pictures(panels, f"How the design performs.{sizes}")


def _leads_with_bounds(result: Result) -> bool:
    """Whether the boundary table is the whole rule of a trial with interim looks."""
    design = result.design
    return design is not None and design.is_staged and design.decides_on_totals and bool(result.boundaries)


def _bounds_in_brief(bounds: BoundaryTable) -> list[Block]:
    """A trial is run from the first table, so that is never cut."""
    return _bounds(bounds)[: None if len(bounds) <= SHORT_BOUNDS else 1]


def _bounds(bounds: BoundaryTable) -> list[Block]:
    return list(map(for_print, boundary_blocks(bounds)))


def in_detail(data: ReportData) -> Iterator[Block]:
    result = data.result
    design, trial = result.design, result.problem.trial
    assert design is not None
    if not design.n_max:
        return
    yield Paragraph(rule_words(result))
    if (words := trial.endpoint.wording).statistic_meaning and family_of(result.problem, design).tests:
        margin = " The benefit is measured from the margin." if trial.null else ""
        yield Paragraph(f"Here {words.statistic} is {words.statistic_meaning}.{margin}")
    above = _bounds_in_brief(result.boundaries) if _leads_with_bounds(result) else []
    if result.boundaries:
        yield from (block for block in _bounds(result.boundaries) if block not in above)
    shown = [*_main_kinds(data), *size_kinds(data)]
    if not design.is_staged:
        shown.append("boundaries")  # its one point is in the table
    panels = _panels(data, _main_kinds(data))[MAIN_PLOTS:]
    if panels := panels + _panels(data, [kind for kind in plots_of(result) if kind not in shown]):
        yield Pictures(panels, "The course of the trial, and what follows each result.")


def size_kinds(data: ReportData) -> list[str]:
    """The plots that set the design among other sizes."""
    result = data.result
    assert result.design is not None
    kinds = [kind for kind in ("objective", "size") if kind in plots_of(result)]
    # With no stated objective the first plot is n against n.
    if "objectives" not in result.problem.spec and (kinds[1:] or not result.problem.trial.has_test):
        kinds = [kind for kind in kinds if kind != "objective"]
    return kinds + [kind for kind, curve in result.design.curves(result.problem.trial).items() if curve.mark]


def _main_kinds(data: ReportData) -> list[str]:
    """The two plots that say most. A staged design's curve against n takes a search at each size, so it comes last."""
    result, plots = data.result, plots_of(data.result)
    assert result.design is not None
    sizes = size_kinds(data)
    if data.comparison is not None or result.design.is_staged or result.information is not None:
        sizes = [kind for kind in sizes if kind != "objective"]
    bounds = ["boundaries"] if _leads_with_bounds(result) else []
    kinds = ("power", "drift", *bounds, "expected_size", *sizes, "timeline")
    return [kind for kind in kinds if kind in plots and kind not in _idle_kinds(result)][:MAIN_PLOTS]


def _idle_kinds(result: Result) -> tuple[str, ...]:
    return TEST_PLOTS if result.test_is_idle else ()


def other_size_panels(data: ReportData) -> list[Panel]:
    return _panels(data, [kind for kind in size_kinds(data) if kind not in _main_kinds(data)])


def _panels(data: ReportData, kinds: Sequence[str]) -> list[Panel]:
    plots = result_plots(data.result, data.profiles if {"objective", "size"} & set(kinds) else None)
    return [panel for kind in kinds if kind not in _idle_kinds(data.result) for panel in plots[kind]()]


def _characteristics(data: ReportData) -> Iterator[Block]:
    result = data.result
    design, figures, assumptions = result.design, result.characteristics, result.problem.assumptions
    assert design is not None and figures is not None
    if not design.n_max:
        return
    obeyed = false_positive(result, obeyed=True)
    treatments, any_success = assumptions.trial.treatments, figures.power
    if treatments.are_several and assumptions.trial.has_test:  # its power may ask for more than some success
        any_success = figures.disjunctive_power
    cases = [
        (f"If {null_case(assumptions.trial)}", obeyed, figures.early_stop_null, figures.expected_n_null),
        (
            f"If {planned_case(assumptions.trial)}",
            any_success,
            figures.early_stop_alternative,
            figures.expected_n_alternative,
        ),
    ]
    if assumptions.stated_prior is not None:
        cases.append(
            ("Averaged over the prior belief", figures.assurance, data.early_stop_prior, figures.expected_n_prior)
        )
    rows = [[case, percent(success), percent(early), average(n)] for case, success, early, n in cases if n is not None]
    columns = [0]
    if figures.power is not None and not result.test_is_idle:
        columns.append(1)
    if design.is_staged:
        columns += [2, 3]
    counted = assumptions.trial.timing.size_unit.capitalize()
    header = ["Scenario", "Chance of success", "Chance of an early stop", f"{counted} on average"]
    if treatments.are_several:
        header[1] = (
            "Chance that some treatment succeeds" if assumptions.trial.has_test else label_of(treatments.power_name)
        )
    if len(columns) > 1 and (rows[1:] or design.is_staged):
        rows = [[row[index] for index in columns] for row in rows]
        yield TableBlock([header[index] for index in columns], rows, "What to expect of the trial")
    yield from map(for_print, uncertain_input_blocks(result, in_words=True, chance=percent))
    if not design.futility_binds and not result.test_is_idle:
        yield Paragraph(
            "These figures assume that the trial stops when the futility rule says so. If it always went on, the "
            f"chance of success {at_null(assumptions.trial)} would be {percent(false_positive(result))}."
        )
