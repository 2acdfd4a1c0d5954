"""What the page shows of a comparison. Each panel comes in pieces, so that its words do not wait for its plots."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from optdesign.formula.symbols import characteristic
from optdesign.progress import DEFAULT_TIME_LIMIT
from optdesign.results.comparison import Comparison, losses, worst_loss
from optdesign.results.figures import family_of
from optdesign.results.result import Result
from optdesign.spec.problem import Problem
from optdesign.studies.explain import explained
from optdesign.studies.pareto import pareto
from optdesign.views.design_table import rule_facts
from optdesign.views.display import blocks_of
from optdesign.views.document import Block, Bullets, Facts, Formulas, Heading, Paragraph, Quotation, TableBlock
from optdesign.views.gain_words import loss_share, unit_of
from optdesign.views.objective_view import Reference
from optdesign.views.plots import plots_of
from optdesign.views.report.choice import is_modelled, optimum_name
from optdesign.views.report.inputs import plain_writer
from optdesign.views.report.inputs_table import input_blocks
from optdesign.views.report.protocol import protocol_paragraph
from optdesign.views.result_view import (
    claim,
    headline,
    objective_facts,
    setting_blocks,
    setting_facts,
    verdict,
    warning_blocks,
)
from optdesign.views.uncertain_view import uncertain_input_blocks
from optdesign.views.weighing_words import compromise_facts, constraint_sentences
from optdesign.web.fragments import fragment, picture
from optdesign.web.titles import COMPROMISE, full_title, names_of, plain_objective_facts, titled

Piece = Mapping[str, object]

NO_PRIOR = "none, so the planned effect stands in for it"
FRONT = (
    "The front is the designs that no other beats under every objective at once. To move along it is to gain under "
    "one objective and lose under another, so the choice among them is a matter of weights."
)
LOSSES_HELD = (
    "Here each loss is still measured from that objective's best design within the constraints. To remove a "
    "constraint from the inputs can move those designs, and the compromise with them."
)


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
    comparison, problem, names = compared.comparison, compared.problem, names_of(compared.problem)
    blocks = _without_setting(comparison, problem)
    table = next(block for block in blocks if isinstance(block, TableBlock))
    named = [(cells[0], result) for cells, result in zip(table.rows, compared.results, strict=False)]
    elsewhere = [table, *rule_facts(named)]  # a design's rule is in its own panel
    on_sliders = {"Compromise", *dict(compromise_facts(comparison.compromise))}
    blocks = [_without_facts(block, on_sliders) for block in blocks if block not in elsewhere]
    weighs, (worded,) = len(problem.goals) > 1, titled([table], problem)
    assert isinstance(worded, TableBlock)
    *header, proved = worded.header
    value_column = table.header.index("best value")
    searched = {key.removeprefix(".") for _, result in named if result.design for key in result.design.chosen}
    header = [plain_writer(problem).symbol(each.rpartition(".")[2]) if each in searched else each for each in header]
    if not weighs and _is_its_size(first := comparison.results[0]) and first.design is not None:
        header = header[:value_column]  # it would repeat the size
    rows = [
        {
            "cells": [label, *cells[1 : len(header)], *[loss_share(worst_loss(result, comparison.parties))] * weighs],
            "title": names[label],
            "meaning": full_title(problem, label).removeprefix(f"{names[label]} ").removesuffix(names[label]),
            "unit": unit_of(problem, label) if result.design is not None else "",
            "aim": problem.goals[label].objective.description if label in problem.goals else "",
            "n": _size(result),
            "unproved": result.design is not None and result.status != "optimal",
        }
        for cells, (label, result) in zip(worded.rows, named, strict=True)
    ]
    claims = [[row[0], row[-1]] for row in table.rows]
    proofs = TableBlock([header[0], proved], claims, "What each search has proved")
    lost = losses(comparison.compromise, comparison.parties)
    parties = [
        {
            "label": label,
            "title": names[label],
            "weight": comparison.weights.get(label) or 0.0,
            "lost": None if share is None else loss_share(max(share, 0.0)),
        }
        for label, share in lost.items()
    ]
    return {
        "id": compared.id,
        "title": problem.title,
        "setting": fragment([Facts(_setting(problem))]),
        "caption": table.caption,
        "header": [*header, *["worst loss"] * weighs],
        "value_column": value_column,
        "rows": rows,
        "weighs": weighs,
        "parties": parties,
        "weighted": comparison.compromise.goal.weights is not None,
        "losses": fragment(titled([*blocks, proofs], problem)),
    }


def _size(result: Result) -> float | None:
    if result.design is None:
        return None
    return result.design.looks[-1].events if result.problem.trial.timing.size_unit == "events" else result.design.n_max


def _setting(problem: Problem) -> list[tuple[str, str]]:
    endpoint = problem.trial.endpoint
    key, quantity = f"{endpoint.key} has ", f"the {endpoint.wording.quantity} has "
    facts = [(name, text.replace(key, quantity, text.startswith(key))) for name, text in setting_facts(problem)]
    if problem.assumptions.stated_prior is None:
        return [(name, NO_PRIOR if name == "Prior" else text) for name, text in facts]
    return facts


def _without_facts(block: Block, names: Collection[str]) -> Block:
    return Facts([pair for pair in block.pairs if pair[0] not in names]) if isinstance(block, Facts) else block


def curves(compared: Compared) -> Iterator[Piece]:
    first, *others = compared.comparison.results
    if not others and _is_its_size(first) and "size" in plots_of(first):
        plots = _plots(first, lambda kind: kind == "size")
    else:
        plots = _plots(compared.comparison)
    yield next(plots, {"html": fragment([Paragraph("These designs have no curve against n.")])})
    yield from plots


def front(compared: Compared) -> Iterator[Piece]:
    from optdesign.views.plots.tradeoffs import front_panels

    compromise = compared.comparison.compromise
    star = f" A star marks the compromise, with n = {compromise.design.n_max:,}." if compromise.design else ""
    yield {"html": fragment([Paragraph(FRONT + star)])}
    found = pareto(compared.problem)
    for panel in front_panels(found.front, found.labels, compromise):
        yield {"plot": picture(panel)}
    yield {"html": fragment(titled(_without_setting(found, compared.problem), compared.problem))}


def costs(compared: Compared) -> Iterator[Piece]:
    is_constrained = False
    labels = [*compared.problem.goals, *[COMPROMISE] * (len(compared.problem.goals) > 1)]
    for label, result in zip(labels, compared.results, strict=False):
        if (found := explained(result, None, DEFAULT_TIME_LIMIT)).constraints:
            blocks: list[Block] = [Bullets(list(constraint_sentences(found)))]
            blocks += [Paragraph(LOSSES_HELD)] * (label == COMPROMISE)
        elif result.design is None and label != COMPROMISE:  # to leave no design is the greatest cost
            blocks = warning_blocks(result.warnings)
        else:
            continue
        is_constrained = True
        yield {"html": fragment(titled([Heading(label), *blocks], compared.problem))}
    binding = "A constraint binds if the best design without it is better."
    yield {"html": fragment([Paragraph(binding if is_constrained else "None of these designs has a constraint.")])}


OF_COMPARISON = {"curves": curves, "front": front, "costs": costs}


def design(compared: Compared, row: int) -> Iterator[Piece]:
    result = compared.results[row]
    blocks = list(titled(_described(result, result is compared.comparison.compromise), compared.problem))
    if result.design is not None:
        blocks += [Heading("For the protocol"), Quotation(protocol_paragraph(result)), *input_blocks(result)]
    # The boundaries are quick to draw, and belong beside the rule. A single one needs no picture.
    beside_rule = ["boundaries"] if result.design is not None and result.design.is_staged else []
    not_below = ["boundaries", *["objective"] * _is_its_size(result)]
    rule_ends = next((place for place, block in enumerate(blocks) if isinstance(block, Facts)), len(blocks))
    yield {"html": fragment(blocks[:rule_ends])}
    yield from _plots(result, lambda kind: kind in beside_rule)
    yield {"html": fragment(blocks[rule_ends:])}
    yield from _plots(result, lambda kind: kind not in not_below)
    if is_modelled(result.problem, result.goal):
        formulas = fragment([Formulas(Reference(result.goal.objective).equations())])
        yield {"html": f"<details><summary>The objective as mathematics</summary>{formulas}</details>"}


def _is_its_size(result: Result) -> bool:
    """Such an objective's curve against n is only a diagonal."""
    return result.goal.formula == characteristic.n_max


def _described(result: Result, has_sliders: bool) -> Iterator[Block]:
    """The terminal's account, without its keys and the solver's name."""
    if result.design is None:
        yield from warning_blocks(result.warnings)
        return
    family, heading = result.design.family, headline(result)
    plain_heading = heading.replace(family, family_of(result.problem, result.design).title, 1)
    if name := optimum_name(result):  # "Optimal" would mislead above a minimax design
        plain_heading = f"The {name}{heading.partition(family)[2]}"
    facts = Facts(list(plain_objective_facts(result)))
    repeated = ["Weights"] * has_sliders + ["Value", "Within 1%"] * _is_its_size(result)
    in_words: list[tuple[Block, Block]] = [
        (Heading(heading), Heading(plain_heading)),
        (Facts(objective_facts(result)), _without_facts(facts, repeated)),
        (Paragraph(claim(result)), Paragraph(verdict(result))),
        *zip(uncertain_input_blocks(result), uncertain_input_blocks(result, in_words=True), strict=True),
    ]
    for block in _without_setting(result, result.problem):
        yield next((plain for terse, plain in in_words if terse == block), block)


def _without_setting(answer: object, problem: Problem) -> list[Block]:
    """The page gives the title and the trial once, at its top."""
    setting = setting_blocks(problem)
    return [block for block in blocks_of(answer) if block not in setting]


def _plots(answer: object, is_wanted: Callable[[str], bool] = bool) -> Iterator[Piece]:
    for kind, make in plots_of(answer).items():
        for panel in make() if is_wanted(kind) else ():
            yield {"plot": picture(panel)}
