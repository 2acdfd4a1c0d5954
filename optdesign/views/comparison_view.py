"""A comparison of objectives, for a person."""

from collections.abc import Sequence

from optdesign.errors import listed
from optdesign.results.comparison import Comparison, regrets, shares_of_gain
from optdesign.results.result import Result
from optdesign.views.design_table import design_columns, gathered_warnings, rule_facts, short, table_of
from optdesign.views.document import Block, Facts, Paragraph, TableBlock, ValuesOf
from optdesign.views.gain_words import gain_notes, loss_share, measure
from optdesign.views.report.choice import constraint_words
from optdesign.views.result_view import setting_blocks, warning_blocks
from optdesign.views.weighing_words import compared_constraint_blocks, compromise_facts
from optdesign.words import VALUE_DIGITS, number


def comparison_blocks(comparison: Comparison) -> list[Block]:
    results, compromise = comparison.results, comparison.compromise
    shown = [(result.objective.name, result) for result in results]
    if len(results) > 1 and any(result.design for result in results):
        shown.append(("(compromise)", compromise))
    blocks = [*setting_blocks(results[0].problem), _designs(shown), *rule_facts(shown)]
    feasible = [(name, result) for name, result in shown if result.design is not None]
    if len(results) > 1 and feasible:
        blocks += [*_losses(feasible, comparison.parties), *_verdicts(comparison)]
    blocks += compared_constraint_blocks(shown)
    return [*blocks, *warning_blocks([*gathered_warnings(shown), *comparison.warnings])]


def _designs(shown: Sequence[tuple[str, Result]]) -> TableBlock:
    results = [result for _, result in shown]
    words, figures = design_columns(results)
    values = ["" if each.goal.parties is not None else number(each.objective.value, VALUE_DIGITS) for each in results]
    figures.append(
        (
            "best value",
            [
                value if each.design else each.status.replace("_", " ")
                for each, value in zip(results, values, strict=True)
            ],
        )
    )
    if results[0].problem.assumptions.uncertain:
        errors = [None if each.goal.parties is not None else each.objective.numerical_error for each in results]
        figures.append(("numerical error", ["" if error is None else f"{error:.1g}" for error in errors]))
    figures.append(("optimal for n up to", [_claim(each) for each in results]))
    return table_of([("objective", [name for name, _ in shown]), *words], figures, "The best design for each objective")


def _losses(shown: Sequence[tuple[str, Result]], optima: Sequence[Result]) -> list[Block]:
    optima = [result for result in optima if result.design is not None]
    lost = [(name, regrets(result, optima)) for name, result in shown]
    header = ["design chosen for", *(result.objective.name for result in optima)]
    in_units = [[name, *map(short, row.values())] for name, row in lost]
    in_shares = [[name, *map(loss_share, shares_of_gain(row, optima).values())] for name, row in lost]
    caption = f"What each design loses under each objective, as a share of the best {measure(*optima)}"
    blocks: list[Block] = [
        TableBlock(header, in_shares, caption),
        *map(Paragraph, gain_notes(optima)),
        TableBlock([header[0], *map(ValuesOf, header[1:])], in_units, "The same losses, in each objective's own units"),
    ]
    for best in optima:
        label, own = best.objective.name, best.problem.goals[best.objective.name].constraints
        if any((row[label] or 0) < -1e-9 * abs(best.objective.value or 0) for _, row in lost):
            needs = [constraint_words(best.problem, each) for each in own if each.origin == "user"]
            cause = "its own search missed that design"
            if needs:
                cause = f"that design need not meet its requirement of {listed(needs)}"
            blocks.append(Paragraph(f"A loss under {label} is below 0 because {cause}."))
    return blocks


def _verdicts(comparison: Comparison) -> list[Block]:
    compromise, facts = comparison.compromise, []
    if compromise.design is not None:
        facts += [("Compromise", f"n = {compromise.design.n_max:,}"), *compromise_facts(compromise)]
    rankings = {ranking.name: ranking for ranking in compromise.problem.registry.rankings}
    for name, label in comparison.picks.items():
        pick = "No design is preferred to all the others" if label is None else f"The design for {label}"
        facts.append((name.replace("_", " ").capitalize(), f"{pick}. {rankings[name].description}".strip()))
    return [Facts(facts)] if facts else []


def _claim(result: Result) -> str:
    if result.design is None or result.solver is None:
        return "-"
    return f"{result.solver.n_to:,}" if result.status == "optimal" else "not proved"
