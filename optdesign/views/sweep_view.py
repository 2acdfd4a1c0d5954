"""A sweep, for a person."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from optdesign.designs.family import Family
from optdesign.errors import listed
from optdesign.fields import Span
from optdesign.results.sweep import Sweep
from optdesign.views.decision_words import ACTIONS
from optdesign.views.document import Block, Heading, Paragraph, TableBlock
from optdesign.views.result_view import figure, warning_blocks
from optdesign.words import VALUE_DIGITS, count_of, number

PAGE = 100  # rows under one header
ABRIDGED = 60  # the most rows that Python prints
FIGURES = ("n", "per arm", "n_treatment", "n_control", "alpha", "power", "value")  # after the variables
HYPOTHESIS_KEYS = ("test.margin", "test.margin_scale", "test.hypothesis", "endpoint.better", "endpoint.type")
NO_TRIAL = {
    "adopt": "adopt: run no trial, and adopt the new treatment.",
    "keep": "keep: run no trial, and keep the current treatment.",
}
HEADERS = {
    "n_treatment": "treated",
    "n_control": "control",
    "futility_bound": "futility z",
    "efficacy_bound": "efficacy z",
    "critical_value": "critical value",
    "n_analysed": "n analysed",
    "n1_analysed": "n1 analysed",
}


def short_names(keys: Sequence[str]) -> list[str]:
    """Each key without its table, where that leaves no doubt."""
    plain = ("parameters", "endpoint", "constraints")
    names = [key.partition(".")[2] if key.partition(".")[0] in plain and "." in key else key for key in keys]
    return [name if names.count(name) == 1 else key for name, key in zip(names, keys, strict=True)]


def shown_input(value: Any, digits: int = 6) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = number(value, digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def shown_values(values: Sequence[Any]) -> list[str]:
    """With as few digits as tell them apart."""
    distinct = len({shown_input(value, 17) for value in values})
    candidates = ([shown_input(value, digits) for value in values] for digits in (4, 6, 9, 12, 17))
    return next(texts for texts in candidates if len(set(texts)) == distinct)


class Row(NamedTuple):
    inputs: list[str]
    cells: dict[str, str]
    marks: str  # the numbers of its notes


def sweep_blocks(sweep: Sweep, abridged: bool = False, width: int = 80) -> Iterator[Block]:
    axes = sweep._grid.axes
    names = short_names([axis.key for axis in axes])
    texts = [dict(zip(map(repr, axis.values), shown_values(axis.values), strict=True)) for axis in axes]
    notes, statuses, rows = Notes(), Counter[str](), []
    for point in sweep.points:
        stored = point.to_dict()
        statuses[stored["status"]] += 1
        inputs = [each[repr(stored["inputs"][axis.key])] for axis, each in zip(axes, texts, strict=True)]
        rows.append(Row(inputs, _cells(stored, sweep.problem.registry.families), notes.marks(stored)))
    columns, marked = _columns(rows), len({row.marks for row in rows}) > 1
    shared = _shared(rows, columns)
    legend = [words for name, words in NO_TRIAL.items() if any(row.cells["design"] == name for row in rows)]
    tally = _tally(statuses)
    if abridged and len(rows) > ABRIDGED:
        gap = Row(["..."] * len(axes), dict.fromkeys(columns, ""), "")
        rows = [*rows[: ABRIDGED // 2], gap, *rows[-ABRIDGED // 2 :]]
        notes.keep({mark for row in rows for mark in row.marks.split(",")})
        tally += " The CSV and the JSON have every row, with its warnings."

    yield Heading(sweep.problem.title or sweep.problem.source)
    sense = sweep.problem.goals[sweep.objective].sense
    lead = f"The best design at each {listed(names)}. The objective is {sweep.objective}, to {sense}."
    trial = sweep.problem.trial
    if trial.null and not any(axis.key in HYPOTHESIS_KEYS for axis in axes):
        lead += f" The test is for {trial.endpoint.hypothesis}."
    if trial.treatments.are_several or any(
        axis.key == "endpoint.arms" and max(map(int, axis.values)) > 2 for axis in axes
    ):
        kind = (
            "that of each row" if any(axis.key == "test.power_type" for axis in axes) else trial.treatments.power_type
        )
        lead += f" With several treatments the type of power is {kind}, and any treated count is of one arm."
    if shared:
        lead += f" Every design has {listed(f'{HEADERS.get(name, name)} {text}' for name, text in shared.items())}."
    yield Paragraph(lead)
    table = [(name, [row.inputs[index] for row in rows]) for index, name in enumerate(names)]
    for name in columns:
        cells = [row.cells.get(name, "-") for row in rows]
        if name not in shared and all(cells != given for _, given in table[: len(names)]):
            table.append((sweep.objective if name == "value" else HEADERS.get(name, name), cells))
    yield from _tables(table + [("note", [row.marks for row in rows])] * marked, len(names), width)
    yield Paragraph(tally)
    if legend:
        yield Paragraph("\n".join(legend))
    yield from notes.blocks(marked)
    yield from warning_blocks(sweep.warnings)


def _tables(columns: list[tuple[str, list[str]]], inputs: int, width: int) -> Iterator[TableBlock]:
    """Pages of rows. Columns that do not fit go on in a table below, which repeats all the inputs."""
    widths = [2 + max(map(len, [*cells, *name.replace("_", "_ ").split()])) for name, cells in columns]
    groups = [list(range(inputs))]
    for index in range(inputs, len(columns)):
        if len(groups[-1]) > inputs and sum(widths[each] for each in (*groups[-1], index)) > width + 2:
            groups.append(list(range(inputs)))
        groups[-1].append(index)
    if len(groups) > 1 and len(groups[-1]) == inputs + 1 < len(groups[-2]):  # a lone column reads as an afterthought
        groups[-1].insert(inputs, groups[-2].pop())
    for start in range(0, len(columns[0][1]), PAGE):
        for group in groups:
            rows = list(zip(*(columns[index][1][start : start + PAGE] for index in group), strict=True))
            yield TableBlock([columns[index][0] for index in group], rows, text_columns=0)


def _shared(rows: Sequence[Row], columns: Sequence[str]) -> dict[str, str]:
    """The error rates that are the same for all designs, as limits often make them. A sentence says those once."""
    designs = [row.cells for row in rows if "n" in row.cells]
    alike = [name for name in ("alpha", "power") if name in columns and len({each.get(name) for each in designs}) == 1]
    return {name: designs[0][name] for name in alike} if len(designs) > 1 else {}


def _cells(stored: dict[str, Any], families: Mapping[str, type[Family]]) -> dict[str, str]:
    if not (result := stored["result"]) or not (design := result["design"]):
        return {"design": stored["status"].replace("_", " ")}
    figures, arms = result["characteristics"], result["arms"]
    fields = families[design["family"]].Settings.model_fields
    options = {name for name, field in fields.items() if not isinstance(field.default, Span)}
    numbers = {name: value for name, value in design.items() if type(value) in (int, float)}
    cells = {name: number(value) for name, value in numbers.items() if name not in {*options, *arms}}
    cells |= {"design": design["family"], "n": number(figures["n_max"])}
    if not figures["n_max"]:
        cells["design"] = "adopt" if ACTIONS[True] in result["rule"].lower() else "keep"
    elif arms["n_control"]:
        cells |= {name: number(size) for name, size in arms.items()} | {"per arm": number(arms["n_control"])}
        cells["n_treatment"] = cells.pop("n_each", cells["n_treatment"])
    cells |= {f"chosen {name}": number(value) for name, value in result.get("chosen", {}).items()}
    cells |= {name: figure(figures[name]) for name in ("alpha", "power") if figures[name] is not None}
    return cells | {"value": number(result["objective"]["value"], VALUE_DIGITS)}


def _columns(table: Sequence[Row]) -> list[str]:
    """Those that say something. A critical value with no other variable only repeats alpha."""
    rows = [row.cells for row in table]
    present = {name for row in rows for name in row}
    if present <= {"design", "critical_value", *FIGURES}:
        present.discard("critical_value")
    if all(row.get("value") == row.get("n") for row in rows):
        present.discard("value")
    even = all(row.get("n_treatment") == row.get("n_control") for row in rows)
    present -= {"n_treatment", "n_control"} if even else {"per arm"}
    variables = dict.fromkeys(
        name for row in sorted(rows, key=len, reverse=True) for name in row if name not in ("design", *FIGURES)
    )
    return [name for name in ("design", *variables, *FIGURES) if name in present]


def _tally(statuses: Counter[str]) -> str:
    words = {
        "optimal": "proved optimal",
        "best_found": "the best found",
        "infeasible": "infeasible",
        "not_found": "with no design found",
        "failed": "failed",
    }
    counts = [f"{statuses[status]:,} {said}" for status, said in words.items() if statuses[status]]
    return f"{count_of(statuses.total(), 'point')}: {listed(counts)}."


class Notes:
    """Reasons and warnings, each numbered and said once."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[str, bool], int] = {}

    def marks(self, stored: dict[str, Any]) -> str:
        warnings = stored["result"]["warnings"] if stored["result"] else []
        notes = [(stored["reason"], False)] if stored["reason"] else []
        notes += [(each["message"], True) for each in warnings if each["code"] != stored["status"]]
        return ",".join(str(self.numbers.setdefault(note, len(self.numbers) + 1)) for note in notes)

    def keep(self, marks: set[str]) -> None:
        self.numbers = {note: mark for note, mark in self.numbers.items() if str(mark) in marks}

    def blocks(self, marked: bool) -> Iterator[Block]:
        lines = [
            f"{f'({mark}) ' if marked else ''}{'Warning: ' if is_warning else ''}{message}"
            for (message, is_warning), mark in self.numbers.items()
        ]
        if lines:
            yield Paragraph("\n".join(lines))


def abridged_sweep_blocks(sweep: Sweep) -> list[Block]:
    return list(sweep_blocks(sweep, abridged=True))
