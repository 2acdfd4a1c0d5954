"""The views' blocks in the page's words: a title where they give a label or a key, and a unit beside each value."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from optdesign.formula.objective import Objective
from optdesign.results.result import Result
from optdesign.solvers.task import constraints_of
from optdesign.spec.problem import Problem
from optdesign.views.document import Block, Bullets, Facts, Heading, Paragraph, TableBlock, ValuesOf
from optdesign.views.gain_words import unit_of
from optdesign.views.report.choice import constraint_words, title
from optdesign.views.report.inputs import plain_writer
from optdesign.views.result_view import objective_facts
from optdesign.words import VALUE_DIGITS, canonical, label_of, number

COMPROMISE = "(compromise)"  # its row in the views' tables
COLUMNS = {"alpha": "type I error", "family": "kind of design", "Family": "Kind of design"}


def objective_name(label: str, objective: Objective | None) -> str:
    """Its title, unless the spec calls it something else."""
    return (objective.title if objective and canonical(objective.name) == canonical(label) else "") or label_of(label)


def names_of(problem: Problem) -> dict[str, str]:
    own = {label: goal.objective if goal.parties is None else None for label, goal in problem.goals.items()}
    return {label: objective_name(label, each) for label, each in own.items()} | {COMPROMISE: "The compromise"}


def full_title(problem: Problem, label: str) -> str:
    """With its scenario, whatever the spec calls it. A typed formula has none."""
    goal = problem.goals.get(label)
    return title(problem, goal) if goal is not None and goal.objective.title else ""


def titled(blocks: Iterable[Block], problem: Problem) -> Iterator[Block]:
    """Within a sentence, a label that is also an ordinary word stays as it is."""
    names = names_of(problem)
    codes = {label for label, name in names.items() if "_" in label or label.lower() not in name.lower()}
    alone = COLUMNS | {family.name: label_of(family.title) for family in problem.families} | names

    def words(text: str) -> str:
        if isinstance(text, ValuesOf) and (unit := unit_of(problem, text)) not in names.get(text, "").lower():
            return f"{names[text]} ({unit})"
        return alone.get(text) or re.sub(r"\w+", lambda each: names[each[0]] if each[0] in codes else each[0], text)

    for block in blocks:
        if isinstance(block, Heading | Paragraph):
            yield replace(block, text=words(block.text))
        elif isinstance(block, Bullets):
            yield Bullets(list(map(words, block.items)))
        elif isinstance(block, Facts):
            yield Facts([(words(name), words(text)) for name, text in block.pairs])
        elif isinstance(block, TableBlock):
            yield replace(block, header=list(map(words, block.header)), rows=[[*map(words, row)] for row in block.rows])
        else:
            yield block


def plain_objective_facts(result: Result) -> Iterator[tuple[str, str]]:
    """Those of the terminal, with words for its keys."""
    problem, goal, plain = result.problem, result.goal, plain_writer(result.problem)
    limits = [constraint_words(problem, each) for each in constraints_of(problem, goal) if each.origin == "user"]
    chosen = [f"{plain.symbol(name)} = {number(value, VALUE_DIGITS)}" for name, value in result.chosen.items()]
    aim = goal.objective.description if goal.parties is not None else full_title(problem, goal.label) or goal.label
    reworded = {label_of(goal.sense): aim, "Subject to": "; ".join(limits), "Chosen": "; ".join(chosen)}
    elsewhere = ("evsi", "evpi") if result.information else ()  # in the sentences on the value of information
    for name, text in objective_facts(result):
        if name in ("Value", "Gain") and (unit := unit_of(problem, goal.label)):
            value, _, rest = text.partition(" ")
            text = f"{value} {unit} {rest}".strip()
        if name.strip() not in elsewhere:
            yield f"  {plain.symbol(name.strip())}" if name.startswith(" ") else name, reworded.get(name, text)
