"""What the page shows of a comparison. Each panel comes in pieces, so that its words do not wait for its plots."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from optdesign.results.comparison import Comparison
from optdesign.results.result import Result
from optdesign.spec.problem import Problem
from optdesign.studies.pareto import pareto
from optdesign.views.design_table import rule_facts
from optdesign.views.display import blocks_of
from optdesign.views.document import Block, Facts, Formulas, Heading, Paragraph, Quotation, TableBlock
from optdesign.views.objective_view import Reference
from optdesign.views.plots import plots_of
from optdesign.views.report.inputs_table import input_blocks
from optdesign.views.report.protocol import protocol_paragraph
from optdesign.views.result_view import setting_blocks
from optdesign.web.fragments import fragment, picture

Piece = Mapping[str, object]


@dataclass(frozen=True)
class Compared:
    """A comparison on the page, with the table that has one of its designs in each row."""

    id: str
    problem: Problem
    comparison: Comparison

    @property
    def results(self) -> list[Result]:
        return [*self.comparison.results, self.comparison.compromise]


def overview(compared: Compared) -> Piece:
    blocks, problem = _without_setting(compared.comparison, compared.problem), compared.problem
    table = next(block for block in blocks if isinstance(block, TableBlock))
    named = [(cells[0], result) for cells, result in zip(table.rows, compared.results, strict=False)]
    elsewhere = [table, *rule_facts(named)]  # a design's rule is in its own panel
    aims = {label: goal.objective for label, goal in problem.goals.items()}
    rows = [
        {
            "cells": list(cells),
            "title": objective.title if (objective := aims.get(cells[0])) else "",
            "aim": objective.description if objective else "",
            "n": result.design and result.design.n_max,
        }
        for cells, (_, result) in zip(table.rows, named, strict=True)
    ]
    return {
        "id": compared.id,
        "title": problem.title,
        "setting": fragment(block for block in setting_blocks(problem) if not isinstance(block, Heading)),
        "caption": table.caption,
        "header": list(table.header),
        "rows": rows,
        "weighs": len(problem.goals) > 1,
        "losses": fragment(block for block in blocks if block not in elsewhere),
    }


def curves(compared: Compared) -> Iterator[Piece]:
    plots = _plots(compared.comparison)
    yield next(plots, {"html": fragment([Paragraph("These designs have no curve against n.")])})
    yield from plots


def front(compared: Compared) -> Iterator[Piece]:
    found = pareto(compared.problem)
    yield from _plots(found)
    yield {"html": fragment(_without_setting(found, compared.problem))}


def design(compared: Compared, row: int) -> Iterator[Piece]:
    result = compared.results[row]
    blocks = _without_setting(result, compared.problem)
    if result.design is not None:
        blocks += [Heading("For the protocol"), Quotation(protocol_paragraph(result)), *input_blocks(result)]
    # The boundaries are quick to draw, and belong beside the rule.
    beside_rule = ["boundaries"] if result.design is not None and result.design.is_staged else []
    rule_ends = next((place for place, block in enumerate(blocks) if isinstance(block, Facts)), len(blocks))
    yield {"html": fragment(blocks[:rule_ends])}
    yield from _plots(result, lambda kind: kind in beside_rule)
    yield {"html": fragment(blocks[rule_ends:])}
    yield from _plots(result, lambda kind: kind not in beside_rule)
    if result is not compared.comparison.compromise:
        objective = compared.problem.goal(result.objective.name).objective
        yield {"html": fragment([Heading("The objective in full"), Formulas(Reference(objective).equations())])}


def _without_setting(answer: object, problem: Problem) -> list[Block]:
    """The page gives the title and the trial once, at its top."""
    setting = setting_blocks(problem)
    return [block for block in blocks_of(answer) if block not in setting]


def _plots(answer: object, is_wanted: Callable[[str], bool] = bool) -> Iterator[Piece]:
    for kind, make in plots_of(answer).items():
        for panel in make() if is_wanted(kind) else ():
            yield {"plot": picture(panel)}
