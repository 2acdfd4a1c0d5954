"""What the conventional designs cost, beside the best one."""

from optdesign.errors import listed
from optdesign.results.result import Characteristics, Convention, Result
from optdesign.views.document import Block, Paragraph, TableBlock, ValuesOf
from optdesign.views.gain_words import loss_share, measure
from optdesign.words import VALUE_DIGITS, number

TITLES = {
    "obrien_fleming": "O'Brien-Fleming",
    "pocock": "Pocock",
    "single_stage": "Single stage",
    "simon": "Simon",
    "posterior": "Posterior rule",
}


def convention_values(result: Result) -> list[str]:
    """None after a search that was cut short, which leaves no time for three more."""
    if any(each.code in ("time_limit", "interrupted") for each in result.warnings):
        return []
    return [
        f"{TITLES[each.name]} gives {'no design' if each.value is None else number(each.value, VALUE_DIGITS)}"
        for each in result.conventions
    ] + [f"{title} not searched in time" for title in _unsearched(result)]


def _unsearched(result: Result) -> list[str]:
    return [TITLES[name] for name, each in result._conventions.items() if each is None]


def _kind(convention: Convention) -> str:
    if convention.name == "simon":
        return "Simon's design chooses its own two looks."
    if convention.name != "posterior":
        return "A named efficacy boundary keeps the same looks and setting of futility."
    keys = {} if convention.design is None else convention.design.to_dict()
    sides = {"futility": "for futility below", "efficacy": "with success above"}
    stops = [f"{words} {keys[f'{side}_parameter']}" for side, words in sides.items() if keys.get(side) == "posterior"]
    lead = "The posterior rule has the best of the usual cut-offs on the chance that the null is false"
    return f"{lead}: it stops {listed(stops)}." if stops else f"{lead}."


def convention_blocks(result: Result, criterion: str = "") -> list[Block]:
    """`criterion` heads the column of values, in place of the objective's label."""
    missing = _unsearched(result)
    left_out = [Paragraph(f"No time was left to compare this design with: {', '.join(missing)}.")] if missing else []
    if not result.conventions:
        return [*left_out]

    def cells(figures: Characteristics | None, value: float | None) -> list[str]:
        if figures is None:
            return ["-", "-", "none found"]
        return [number(figures.n_max), number(figures.power), number(value, VALUE_DIGITS)]

    rows = [["This design", *cells(result.characteristics, result.objective.value), "", ""]]
    rows += [
        [TITLES[each.name], *cells(each.characteristics, each.value), number(each.cost), loss_share(each.cost_share)]
        for each in result.conventions
    ]
    header = [
        "Design",
        "n at most",
        result.problem.trial.treatments.power_name,
        criterion or ValuesOf(result.objective.name),
        "cost",
        f"of the {measure(result)}",
    ]
    note = " ".join(["Each is the best of its kind.", *dict.fromkeys(filter(None, map(_kind, result.conventions)))])
    return [TableBlock(header, rows, "What convention costs"), Paragraph(note), *left_out]
