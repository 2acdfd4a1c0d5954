"""What a compromise gives up, and what each constraint costs, in plain sentences."""

from collections.abc import Iterator, Mapping, Sequence

from optdesign.errors import listed
from optdesign.formula.symbols import characteristic
from optdesign.results.figures import finite
from optdesign.results.optima import weights_of
from optdesign.results.result import ConstraintCost, Result
from optdesign.solvers.task import constraints_of
from optdesign.spec.formulas.compromise import best_of_label
from optdesign.studies.diagnosis import CHANCES
from optdesign.views.document import Block, Bullets, Facts, Heading, Paragraph, TableBlock
from optdesign.views.gain_words import loss_share, unit_of
from optdesign.views.report.choice import best_measure, constraint_words, distinct_titles
from optdesign.views.report.phrases import brief, percent
from optdesign.views.report.plain_formula import mid_sentence
from optdesign.words import number

COSTS = "What each constraint costs"


def compromise_facts(result: Result) -> list[tuple[str, str]]:
    """By the parties' labels. There are none unless the result is a compromise."""
    if result.goal.parties is None:
        return []
    lost = [f"{loss_share(share)} under {label}" for label, share in result.losses.items() if share is not None]
    facts = [("Gives up", f"{listed(lost)}, each as a share of the best gain")] if lost else []
    return [*facts, ("Weights", weight_words(result, {label: label for label in result.goal.parties}))]


def own_prior_facts(result: Result) -> list[tuple[str, str]]:
    return [("Own prior", f"for {label}, {prior.description}") for label, prior in result.own_priors.items()]


def compromise_blocks(result: Result) -> list[Block]:
    """For a report: each party's weight, and what it gives up."""
    if (parties := result.goal.parties) is None:
        return []
    problem, rows = result.problem, []
    weights = result.goal.weights or weights_of(problem, result.goal)
    for label in parties:
        weight, best = weights[label], problem.optima[label].design
        figures = [finite(float(problem.assumptions.values[best_of_label(label)])), result.objectives[label]]
        cells = ["-" if weight is None else f"{weight:.3g}", f"{best.n_max:,}" if best else "-", *map(brief, figures)]
        rows.append([distinct_titles(problem)[label], *cells, loss_share(result.losses[label])])
    words = (
        "This design is a compromise. Each aim has a design of its own, and what it gives up is a share of the "
        f"{best_measure(problem, result.goal)} that it has there."
    )
    if result.goal.weights is None:
        words += (
            " No weights were stated. Those shown make each aim's largest loss among the aims' designs count alike."
        )
    header = ["Aim", "Weight", "Its own size", "Its best value", "With this design", "Gives up"]
    return [Paragraph(words), TableBlock(header, rows, "What each aim gives up")]


def weight_words(result: Result, names: Mapping[str, str]) -> str:
    goal = result.goal
    weights = goal.weights or weights_of(result.problem, goal)
    words = listed(
        [f"{names.get(label, label)} {weight:.3g}" for label, weight in weights.items() if weight is not None]
    )
    if goal.weights:
        return words
    rule = "each loss is measured against the largest that the parties' own designs cause it"
    return f"none were given, so {rule}" + (f". That comes to {words}" if None not in weights.values() else "")


def constraint_blocks(result: Result) -> list[Block]:
    sentences = list(constraint_sentences(result))
    return [Heading(COSTS), Bullets(sentences)] if sentences else []


def compared_constraint_blocks(shown: Sequence[tuple[str, Result]]) -> list[Block]:
    facts = [
        ("" if place else name, sentence)
        for name, each in shown
        for place, sentence in enumerate(constraint_sentences(each))
    ]
    return [Heading(COSTS), Facts(facts)] if facts else []


def constraint_sentences(result: Result) -> Iterator[str]:
    """One for each constraint of a result that was explained."""
    if result.constraints == () and result.design is not None:
        yield "There are no constraints, so none has a cost."
    constraints = {each.name: each for each in constraints_of(result.problem, result.goal)}
    for each in result.constraints or ():
        if (constraint := constraints.get(each.name)) is None:
            continue
        subject = (
            f"The requirement {'that' if ' ' in each.name else 'of'} {constraint_words(result.problem, constraint)}"
        )
        figure = percent(each.value) if constraint.quantity in CHANCES else number(each.value)
        if each.binds is None:
            yield f"{subject} has no known cost: the search without it did not reach a best design."
        elif each.binds:
            yield f"{subject} binds. Without it {_better(result, each)}."
        else:
            verdict = "costs nothing" if each.proved else "seems to cost nothing"
            yield f"{subject} {verdict}" + (
                "." if each.value is None or " " in each.name else f": this design has {figure}."
            )


def _better(result: Result, constraint: ConstraintCost) -> str:
    goal, cost = result.goal, constraint.cost or 0.0
    size = f"a size of {constraint.n_without:,}" if constraint.n_without else "no trial"
    design = f"the best design{'' if constraint.proved else ' found'} has {size}"
    if goal.formula == characteristic.n_max:
        return f"{design}, which is {number(cost)} {'fewer' if goal.sign > 0 else 'more'}"
    if goal.parties is not None:
        return f"{design}, and its largest weighted loss is {loss_share(cost / (result.objective.value or 1))} smaller"
    name = mid_sentence(distinct_titles(result.problem)[goal.label])
    share = result.objective.share_of_gain(cost)
    of_gain = f" ({loss_share(share)} of this design's {'gain' if result.objective.baseline else 'value'})"
    named = f"the {name}" if goal.objective.title else f'"{name}"'
    amount = f"{number(cost)} {unit_of(result.problem, goal.label)}".strip()
    return f"{design}, and {named} is {'lower' if goal.sign > 0 else 'higher'} by {amount}{of_gain if share else ''}"
