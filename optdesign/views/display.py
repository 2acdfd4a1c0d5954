"""The view of each type of answer. `optdesign.presenter` declares the functions that are called here."""

from collections.abc import Callable, Iterable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Literal

from optdesign.views.decision_words import unused_test_warning
from optdesign.views.document import Block
from optdesign.views.html import as_html, as_page
from optdesign.views.markdown import as_markdown
from optdesign.views.rule_words import valued_rule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from optdesign.formula.objective import Objective
    from optdesign.results.result import Result
    from optdesign.studies.report import ReportData

# Classes and functions are named, so that showing one answer does not import every study.
VIEWS = {
    "BoundaryTable": "boundary_view:boundary_blocks",
    "Comparison": "comparison_view:comparison_blocks",
    "Detectable": "detectable_view:detectable_blocks",
    "Front": "front_view:front_blocks",
    "HistoricalRates": "history_view:history_blocks",
    "PluginCheck": "plugin_check_view:plugin_check_blocks",
    "Portfolio": "portfolio_view:portfolio_blocks",
    "RateInterval": "interval_view:interval_blocks",
    "Report": "report.protocol:report_blocks",
    "Result": "result_view:result_blocks",
    "ResultAtLook": "interim_view:interim_blocks",
    "Sensitivity": "sensitivity_view:sensitivity_blocks",
    "Simulation": "simulation_view:simulation_page",
    "Sweep": "sweep_view:abridged_sweep_blocks",
}
BRIEF_VIEWS = VIEWS | {"Comparison": "brief_view:brief_comparison", "Result": "brief_view:brief_result"}


def blocks_of(answer: object, brief: bool = False) -> list[Block]:
    views = BRIEF_VIEWS if brief else VIEWS
    name = next(views[kind.__name__] for kind in type(answer).__mro__ if kind.__name__ in views)
    view: Callable[[object], Iterable[Block]] = resolve_name(f"optdesign.views.{name}")
    return list(view(answer))


def text(answer: object) -> str:
    from optdesign.views.terminal import as_text  # rich is slow to import

    return as_text(blocks_of(answer))


def html(answer: object) -> str:
    return as_html(blocks_of(answer))


def reference(objective: "Objective", markdown: bool) -> str:
    from optdesign.views.objective_view import Reference

    return Reference(objective).markdown(latex=True) if markdown else Reference(objective).text()


def figure(answer: object, kind: str | None) -> "Figure":
    from optdesign.views.plots import figure_of

    return figure_of(answer, kind)


def rule(result: "Result") -> str:
    return valued_rule(result)


def not_valued(result: "Result") -> str:
    return unused_test_warning(result)


def paragraph(result: "Result") -> str:
    from optdesign.views.report.protocol import protocol_paragraph

    return protocol_paragraph(result)


def report_file(data: "ReportData", form: Literal["html", "markdown"]) -> str:
    from optdesign.views.report.outline import report_document

    return {"html": as_page, "markdown": as_markdown}[form](report_document(data))


def word_file(data: "ReportData") -> bytes:
    from optdesign.views.report.outline import report_document
    from optdesign.views.word import as_word  # python-docx is slow to import

    return as_word(report_document(data))
