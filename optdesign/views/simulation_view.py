"""A simulation, for a person."""

import math

from optdesign.results.simulation import AGREEMENT, PARTIAL_NULL, Estimate, Simulation, objective_key
from optdesign.views.document import Block, Heading, Paragraph, TableBlock
from optdesign.views.result_view import (
    characteristic_names,
    figure,
    headline,
    result_blocks,
    rule_blocks,
    setting_blocks,
    stored_blocks,
    warning_blocks,
)
from optdesign.words import number


def simulation_page(simulation: Simulation) -> list[Block]:
    if simulation.design is None:
        return result_blocks(simulation)
    return [
        *setting_blocks(simulation.problem),
        Heading(headline(simulation)),
        *rule_blocks(simulation),
        *simulation_blocks(simulation),
        *stored_blocks(simulation),
        *warning_blocks(simulation.warnings),
    ]


def simulation_blocks(simulation: Simulation) -> list[Block]:
    """The table, and what it shows."""
    treatments = len(simulation.problem.trial.treatments)
    names = characteristic_names(simulation) | {objective_key(each, treatments): each for each in simulation.objectives}
    shown = [(name, simulation.simulated[key]) for key, name in names.items() if key in simulation.simulated]
    rows = [[name, *_cells(each)] for name, each in shown]
    caption = f"{simulation.runs:,} virtual trials under each scenario, seed {simulation.seed}"
    if all(each.agrees for _, each in shown):
        verdict = f"Each simulated figure is within {AGREEMENT:g} standard errors (SE) of the computed one."
    else:
        verdict = f"* More than {AGREEMENT:g} standard errors (SE) from the computed figure."
    if treatments > 1 and (partial := simulation.simulated.get(PARTIAL_NULL)):
        verdict += (
            f" Where only some treatments work, the family-wise error is at most {number(partial.estimate, 3)} (SE "
            f"{number(partial.se, 2)}), {'within' if partial.agrees else 'above'} the {number(partial.computed, 3)} "
            "computed where none does."
        )
    if exact := simulation.exact:
        verdict += f" The exact type I error is {figure(exact.alpha)}, and the exact power {figure(exact.power)}."
    header = ["Figure", "computed", "simulated", "SE"]
    return [TableBlock(header, [[name + mark, *cells] for name, mark, *cells in rows], caption), Paragraph(verdict)]


def _cells(each: Estimate) -> list[str]:
    """A mark if they disagree, then the three numbers, to the place of the second digit of the standard error."""
    mark, values = "" if each.agrees else " *", (each.computed, each.estimate, each.se)
    if not each.se or each.estimate is None or each.se < 1e-7 or abs(each.computed) >= 1e15:
        return [mark, *(number(value) for value in values)]
    places = max(0, 1 - math.floor(math.log10(each.se)))
    return [mark, *(f"{value:z,.{places}f}" for value in values)]
