"""Small pieces of a report's prose."""

import re
from collections.abc import Iterable
from dataclasses import replace

from pydantic.fields import FieldInfo

from optdesign.designs.base import Design
from optdesign.formula.symbols import PROBABILITIES
from optdesign.model.trial import Trial
from optdesign.results.result import Result
from optdesign.results.simulation import PARTIAL_NULL
from optdesign.views.document import Block, TableBlock
from optdesign.views.rule_tables import valued_rows
from optdesign.views.rule_words import valued_rule
from optdesign.views.trial_words import adopts, counted
from optdesign.words import count_of, label_of, number

ACTIONS = {"futility": "stop for futility", "efficacy": "stop with success"}
# What marks a sentence as meant for whoever writes the spec: an order, a table, a key or a command.
ADVICE = re.compile(
    r"^(Or |Otherwise )?(add|check|drop|enrol|give|lower|narrow|quote|raise|remove|set|solve|state|try|use|write)\b"
    r"|^(To [a-z]+|If .* was meant|If it stays|The families for)\b|^(For|If) .*, (replace|restate|run|solve|write)\b"
    r"|\[[a-z_.]+\]|\w\w = |\boptdesign [a-z]|\s--[a-z]|^This warning",
    re.IGNORECASE,
)
KEY_WORDS = {"min_power": "the power required", "max_n": "the limit on size"}


def exact(value: float) -> str:
    """An input, with every digit that it was given."""
    return f"{value:,.15g}"


def exact_percent(value: float) -> str:
    return f"{100 * value:.13g}%"


def with_unit(shown: str, field: FieldInfo | None, trial: Trial) -> str:
    """The value of one of the endpoint's keys."""
    extra = field and field.json_schema_extra
    unit = str(extra.get("unit", "")) if isinstance(extra, dict) else ""
    units = {"{endpoint.unit}": trial.endpoint.settings.unit or "", "{enrolment.time_unit}": trial.enrolment.time_unit}
    return f"{shown} {units.get(unit, unit)}".strip()


def percent(chance: float | None) -> str:
    """A computed chance. One that only rounds to 0 or 1 does not show as certain."""
    if chance is None:
        return "-"
    if chance >= 0.99995:
        return "over 99.99%"
    return "under 0.0001%" if 0 < chance < 1e-6 else f"{100 * chance:.{4 if chance >= 0.01 else 3}g}%"


def average(patients: float | None) -> str:
    return "-" if patients is None else f"{patients:,.1f}".removesuffix(".0")


def amount(value: float | None, digits: int = 6) -> str:
    """An objective's value. A whole number that carries rounding error shows as whole."""
    return number(None if value is None else float(f"{value:.12g}"), digits)


def brief(value: float | None) -> str:
    """The same for a table, where a long number would crowd out a column."""
    for size, unit in ((1e9, "bn"), (1e6, "m")):
        if value is not None and size <= abs(value) < 1e15:
            return f"{number(value / size, 5)}\N{NO-BREAK SPACE}{unit}"
    return amount(value, 5)


def figure_words(key: str, value: float | None, digits: int = 5) -> str:
    """A characteristic or an objective, by its key in a simulation."""
    return percent(value) if key in PROBABILITIES or key == PARTIAL_NULL else amount(value, digits)


def rule_words(result: Result) -> str:
    """The rule, without its pointer to the JSON: a report prints the whole table."""
    return valued_rule(result, table_is_whole=True)


def patients(count: int) -> str:
    return count_of(count, "patient")


def needed(trial: Trial, design: Design) -> str:
    """A design's largest size, in all that counts for it."""
    last = design.looks[-1]
    if trial.enrolment.clusters is not None:
        return f"{count_of(round(trial.enrolment.count_clusters(last)), 'cluster')} ({patients(design.n_max)})"
    if last.events is None:
        return count_of(design.n_max, counted(trial))
    if trial.timing.size_unit == "events":
        return count_of(last.events, "event")
    return f"{count_of(last.events, 'event')} in {patients(design.n_max)}"


def rule_table(result: Result) -> TableBlock | None:
    """With no row left out, since a trial is run from it."""
    assert result.design is not None
    trial = result.problem.trial
    table = valued_rows(trial, result.design, result.choices, result.test_is_idle, whole=True)
    if not table:
        return None
    header, *rows = table
    rows = [[ACTIONS.get(cell, cell) for cell in row] for row in rows]
    header = [name.replace("n in all", f"{counted(trial)}s in all").capitalize() for name in header]
    return TableBlock(header, rows, "Decision rules", text_columns=2)


def for_print(block: Block) -> Block:
    """A table that the terminal shares, with capitals to its columns and a printer's signs."""
    if not isinstance(block, TableBlock):
        return block
    rows = [[cell.replace("<=", "≤").replace(">=", "≥") for cell in row] for row in block.rows]
    return replace(block, header=list(map(label_of, block.header)), rows=rows)


def sentences(parts: Iterable[str]) -> str:
    return " ".join(filter(None, parts))


def without_advice(warning: str) -> str:
    """What a warning finds, for a reader who has no spec to change. Its first sentence is always a finding."""
    first, *rest = re.split(r"(?<=[.?])\s+(?=[A-Z])", warning)
    text = sentences([first, *(each for each in rest if not ADVICE.search(each))])
    text = re.sub(r"\bn = (\d(?:[\d,]*\d)?(?: to \d(?:[\d,]*\d)?)?)", r"\1 patients", text)
    text = re.sub(r"(_[a-z]+) = ", r"\1 of ", text)
    text = re.sub(r"\b[a-z]+(?:_[a-z]+)+\b", lambda key: KEY_WORDS.get(key[0], key[0].replace("_", " ")), text)
    return re.sub(r"\[([a-z]+)\]", r"\1", text)


def size(result: Result) -> str:
    """For a cell of a table."""
    if result.design is None:
        return "no design"
    if not result.design.n_max:
        return "adopt untested" if adopts(result) else "no trial"
    trial, events = result.problem.trial, result.design.looks[-1].events
    count = count_of(events or 0, "event") if trial.timing.size_unit == "events" else number(result.design.n_max)
    return f"{'up to ' if result.design.is_staged else ''}{count}"
