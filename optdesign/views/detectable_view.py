"""The smallest detectable effect, for a person."""

import math

from optdesign.results.detectable import Detectable
from optdesign.views.arm_words import in_proportion
from optdesign.views.document import Block, Facts, Heading, Paragraph, TableBlock
from optdesign.views.result_view import figure, setting_blocks, warning_blocks
from optdesign.views.rule_tables import rule_rows
from optdesign.views.rule_words import describe, enrol
from optdesign.words import count_of, number, with_article

CLAIMS = {
    "optimal": "No design of {families} with at most {size} {does_better}.",
    "best_found": "This is the smallest effect found for {families}; it is not proved to be the smallest.",
    "evaluated": "This is for the design as the spec pins it.",
}


def detectable_blocks(answer: Detectable) -> list[Block]:
    problem, design = answer.problem, answer.design
    blocks = setting_blocks(problem)
    if design is None or answer.effect is None or answer.value is None or answer.characteristics is None:
        return blocks * (answer.planned_effect is not None) + [Paragraph(each.message) for each in answer.warnings]
    trial = problem.trial
    endpoint, words = trial.endpoint, trial.endpoint.wording
    key, at_null = endpoint.stated_key, endpoint.stated(endpoint.natural(trial.null))
    value = f"{key} = {_safely(answer.value, at_null)}"
    if answer.other_value is not None:
        low, high = sorted([answer.value, answer.other_value])
        value = f"{key} from {_safely(low, 2 * low - high)} to {_safely(high, 2 * high - low)}"
        lead = f"Truths at which {endpoint.hypothesis} is shown with"
    elif trial.null:
        lead = f"Least favourable truth at which {endpoint.hypothesis} is shown with"
    else:
        lead = "Smallest effect detected with"
    blocks.append(Heading(f"{lead} {trial.treatments.power_name} {answer.power:g}: {value}"))
    # With a margin an effect may be negative, so its name must carry the sign.
    effect = f"{words.effect} being" if trial.null else f"{with_article(words.scale)} of"
    planned = [
        ("As planned", f"{key} = {endpoint.stated(endpoint.planned):g}, {effect} {number(answer.planned_effect)}"),
        (f"{trial.treatments.power_name.capitalize()} as planned", figure(answer.planned_power)),
    ]
    size = count_of(answer.n, "patient")
    if trial.timing.size_unit == "events":
        size = count_of(design.looks[-1].events or 0, "event")
        extent = f"at most {size}" if design.is_staged else size
    else:
        extent = (
            f"n {'at most' if design.is_staged else '='} {enrol(trial, *design.largest_arms, design.looks[-1].treated)}"
        )
    facts = [
        ("Effect", f"{effect} {_safely(answer.effect, trial.null)}{in_proportion(trial)}"),
        *(planned if answer.planned_effect is not None else []),
        ("Design", f"{design.family}, {extent}"),
        ("Type I error", figure(answer.characteristics.alpha)),
    ]
    blocks += [Facts(facts), Paragraph(describe(trial, design))]
    if table := rule_rows(trial, design):
        blocks.append(TableBlock(table[0], table[1:], text_columns=2))
    names = [each.name for each in problem.families if each.runs_a_test]
    does_better = "detects a smaller effect"
    if answer.other_value is not None:
        does_better = f"has that power nearer to {at_null:g}"
    claim = CLAIMS[answer.status].format(
        families=f"the {' or '.join(names)} family", size=size, does_better=does_better
    )
    return [*blocks, Paragraph(claim), *warning_blocks(answer.warnings)]


def _safely(value: float, null: float) -> str:
    """Rounded away from the null, so that the power still holds at the figure shown."""
    places = max(0, 3 - math.floor(math.log10(min(abs(value - null) or 1, abs(value) or 1))))
    steps = (math.ceil if value > null else math.floor)(round(value * 10**places, 6))
    return f"{steps / 10**places:,.{places}f}"
