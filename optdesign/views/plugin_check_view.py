"""The findings on a plugin."""

from optdesign.results.plugin_check import ObjectiveCheck, PluginCheck
from optdesign.views.document import Block, Facts, Heading, Paragraph, TableBlock


def plugin_check_blocks(check: PluginCheck) -> list[Block]:
    return [block for each in (*check.objectives, *check.endpoints) for block in _objective(each)]


def _objective(check: ObjectiveCheck) -> list[Block]:
    blocks: list[Block] = [Heading(f"{check.name} {'fails' if check.faults else 'passes'}")]
    blocks += [Facts(check.passed)] if check.passed else []
    if endpoints := list(dict.fromkeys(each for family in check.runs_on.values() for each in family)):
        words = {True: "yes", False: "no", None: "-"}
        tried = {family: runs for family, runs in check.runs_on.items() if runs}
        rows = [[family, *(words[runs.get(each)] for each in endpoints)] for family, runs in tried.items()]
        caption = "Where it runs (- means that the family has no such design)"
        blocks.append(TableBlock(["family", *endpoints], rows, caption, text_columns=1 + len(endpoints)))
    return blocks + [Paragraph(warning, warning=True) for warning in check.warnings]
