"""What the page calls each objective, where the views give its label."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from optdesign.formula.objective import Objective
from optdesign.spec.problem import Problem
from optdesign.views.document import Block, Bullets, Facts, Heading, Paragraph, TableBlock
from optdesign.words import canonical, label_of

COMPROMISE = "(compromise)"  # its row in the views' tables


def objective_name(label: str, objective: Objective | None) -> str:
    """Its title, unless the spec calls it something else."""
    return (objective.title if objective and canonical(objective.name) == canonical(label) else "") or label_of(label)


def names_of(problem: Problem) -> dict[str, str]:
    own = {label: goal.objective if goal.parties is None else None for label, goal in problem.goals.items()}
    return {label: objective_name(label, each) for label, each in own.items()} | {COMPROMISE: "The compromise"}


def titled(blocks: Iterable[Block], problem: Problem) -> Iterator[Block]:
    """Within a sentence, a label that is also an ordinary word stays as it is."""
    names = names_of(problem)
    codes = {label for label, name in names.items() if "_" in label or label.lower() not in name.lower()}

    def words(text: str) -> str:
        return names.get(text) or re.sub(r"\w+", lambda each: names[each[0]] if each[0] in codes else each[0], text)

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
