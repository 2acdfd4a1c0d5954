"""A Pareto front, for a person."""

import numpy as np

from optdesign.errors import listed
from optdesign.results.front import Front
from optdesign.solvers.multiobjective.weights import Weights
from optdesign.views.design_table import design_columns, gathered_warnings, needs_table, rule_facts, table_of
from optdesign.views.document import Block, CommandHint, Paragraph, ValuesOf
from optdesign.views.result_view import reason_blocks, setting_blocks, warning_blocks
from optdesign.words import VALUE_DIGITS, count_of, number

MOST_ROWS, MOST_RULES = 25, 12


def front_blocks(front: Front) -> list[Block]:
    blocks = setting_blocks(front.problem)
    if not front.front:
        return blocks + reason_blocks(front.warnings)
    count = len(front.front)
    rows = np.unique(np.linspace(0, count - 1, MOST_ROWS).round().astype(int)).tolist()
    results, names = [front.front[row] for row in rows], [f"{row + 1:,}" for row in rows]
    words, figures = design_columns(results)
    for label in front.labels:
        figures.append((ValuesOf(label), [number(each.objectives[label], VALUE_DIGITS) for each in results]))
    if weighted := len(front.labels) == 2 and count > 1:
        figures.append((f"weight on {front.labels[0]}", [_range(each.weights) for each in results]))
    aims = listed(f"{label} ({front.problem.goals[label].sense})" for label in front.labels)
    blocks += [Paragraph(f"The trade-off between {aims}."), table_of([("design", names), *words], figures, "")]
    hints = [] if front.complete else ["For a larger sample, raise --points."]
    if len(results) > MOST_RULES or any(map(needs_table, results)):
        hints.append("--json gives every design with its rule.")
    else:
        blocks += rule_facts(list(zip(names, results, strict=True)))
    blocks += [Paragraph(_claim(front, len(rows))), *([CommandHint(" ".join(hints))] if hints else [])]
    if weighted:
        among = "" if front.complete else " of those found"
        unweighted = " No weight selects a design marked -." if any(each.weights is None for each in results) else ""
        blocks.append(
            Paragraph(
                f"With a weight w in its range on {front.labels[0]}, and 1 - w on {front.labels[1]}, each in its own "
                f"units, a design is the best{among}.{unweighted}"
            )
        )
    named = [(f"design {place}", result) for place, result in zip(names, results, strict=True)]
    return blocks + warning_blocks([*front.warnings, *gathered_warnings(named)])


def _claim(front: Front, shown: int) -> str:
    count, sizes = len(front.front), f"n from {front.n_from:,} to {front.n_to:,}"
    if not front.complete:
        claim = (
            f"This is a sample of the front: {count_of(count, 'design')}. There may be others between them, "
            "and none is proved unbeaten."
        )
    elif count == 1:
        claim = f"There is no trade-off: for {sizes}, this design is the best under every objective."
    else:
        claim = f"The front has {count:,} designs. Every other with {sizes} is beaten or equalled by one of them."
    return claim + (f" The table shows {shown}, evenly spaced." if shown < count else "")


def _range(weights: Weights) -> str:
    if weights is None:
        return "-"
    # Objectives in very different units crowd the weights against 0 or 1.
    return " to ".join(f"1 - {1 - end:.2g}" if 0.9995 <= end < 1 else f"{end:.3g}" for end in weights)
