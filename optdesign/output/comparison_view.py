"""A comparison of objectives, for a person."""

from typing import TYPE_CHECKING

from optdesign.output.document import Block, Table
from optdesign.output.result_view import figure, setting_blocks, warning_blocks
from optdesign.words import number

if TYPE_CHECKING:
    from optdesign.studies.compare import Comparison


def comparison_blocks(comparison: "Comparison") -> list[Block]:
    results, designs = comparison.results, []
    for result in results:
        figures = result.characteristics
        sizes = [number(figures.n_max), figure(figures.power)] if figures else ["-", "-"]
        designs.append([result.objective.name, result.status, *sizes, number(result.objective.value, 6)])
    regret = [[label, *map(number, row.values())] for label, row in comparison.regret.items()]
    return [
        *setting_blocks(results[0].problem),
        Table(["objective", "status", "n", "power", "value"], designs, "The best design for each objective", 2),
        Table(["design for", *comparison.regret], regret, "What each design loses under each objective"),
        *warning_blocks(warning for result in results for warning in result.warnings),
    ]
