"""The boundary table, for a data monitoring committee."""

from collections.abc import Callable, Mapping, Sequence

from optdesign.model.trial import Trial
from optdesign.results.boundaries import Bound, BoundaryTable
from optdesign.views.document import Block, Paragraph, TableBlock
from optdesign.views.trial_words import at_null
from optdesign.words import number

Cell = Callable[[Bound], str]


def boundary_blocks(table: BoundaryTable) -> list[Block]:
    """What crosses each bound, how likely that is, and how to read the two."""
    if not table:
        return [Paragraph("There are no boundaries, since nothing is tested.")]
    chances = [chances_table(table)] if table[-1].analysis > 1 else []  # one test's are its level and its power
    return [crossing_table(table), *chances, *([Paragraph(notes)] if (notes := boundary_notes(table)) else [])]


def crossing_table(table: BoundaryTable) -> TableBlock:
    trial = table.trial
    columns: dict[str, Cell] = {"crossed if": lambda row: row.rule}
    if (unit := trial.timing.look_unit) != "events":
        columns[unit] = lambda row: f"{'up to ' if row.statistic is None and row.analysis > 1 else ''}{row.n:,}"
    # At several looks a committee counts any events, and so does `reached`.
    if trial.timing.look_unit == "events" or (table[-1].events is not None and table[-1].analysis > 1):
        columns["events"] = lambda row: number(row.events)
    if any(row.z != row.statistic for row in table):
        columns["as a z"] = lambda row: "-" if row.z is None else f"{row.z:z.3f}"
    columns["one-sided p"] = lambda row: chance(row.nominal_p)
    if trial.sides == 2:
        columns["two-sided p"] = lambda row: chance(row.nominal_p_two_sided)
    columns[f"observed {trial.endpoint.wording.quantity}"] = lambda row: number(row.observed_effect)
    return _table(table, columns, "Boundaries", text_columns=3)


def chances_table(table: BoundaryTable) -> TableBlock:
    trial = table.trial
    columns: dict[str, Cell] = {}
    if unit := trial.timing.date_unit:
        columns[unit] = lambda row: f"{row.time:,.1f}"
    if "n" in trial.timing.varying_with_effect:
        columns["enrolled"] = lambda row: number(round(row.n or 0))
    columns[at_null(trial)] = lambda row: chance(row.chance_null)
    columns["with the planned effect"] = lambda row: chance(row.chance_alternative)
    if any(row.alpha_spent is not None for row in table):
        columns["alpha spent so far"] = lambda row: chance(row.alpha_spent)
    return _table(table, columns, "The chance of ending at each bound", text_columns=2)


def boundary_notes(table: BoundaryTable) -> str:
    trial, staged = table.trial, table[-1].analysis > 1
    tests = any(row.alpha_spent is not None for row in table)
    last_bound = next((row.z or 0 for row in reversed(table) if row.alpha_spent is not None), 0)
    stops_for_harm = any(row.bound == "harm" for row in table)
    notes = [
        (
            any(row.bound in ("adopt", "switch") for row in table),
            "A bound named adopt or switch is where the payoff changes. It tests nothing, and stops no trial.",
        ),
        (staged, "Each p-value is nominal: it makes no allowance for the other analyses."),
        (
            trial.treatments.are_several,
            "Each treatment is compared with the control by these bounds. The p-values are of one comparison.",
        ),
        (trial.null, "The p-values are against the margin."),
        (tests and trial.endpoint.hypothesis.is_equivalence, "A success must cross both bounds."),
        (tests and trial.endpoint.historical_rate is None, _observed_note(trial)),
        (
            any(row.statistic is not None and row.observed_effect is None for row in table),
            "Where none is given, no data of that size can reach the bound.",
        ),
        (staged and table[-1].time is not None, "Dates are those expected with the planned effect."),
        (
            staged and trial.sides == 2,
            "Alpha counts both sides."
            if stops_for_harm
            else "The chances are of the favourable side, and alpha counts both.",
        ),
        (
            staged and (trial.z_alpha or 0) > 0 and trial.endpoint.historical_rate is None and last_bound < 0,
            "The last bound is below 0, so a trial that reaches it can succeed on an unfavourable result.",
        ),
        (
            tests and not table.futility_binds,
            "The futility rule does not bind: the chances obey it, and alpha spent ignores it.",
        ),
    ]
    return " ".join(words for applies, words in notes if applies)


def _observed_note(trial: Trial) -> str:
    return (
        f"The observed {trial.endpoint.wording.quantity} is a guide, which holds if the rest of the data are as "
        "planned; the test statistic decides."
    )


def chance(value: float | None) -> str:
    """One that only rounds to 1 does not show as certain."""
    return ">0.9999" if value is not None and 0.99995 <= value < 1 else number(value, 3 if (value or 0) < 1e-3 else 4)


def _table(rows: Sequence[Bound], columns: Mapping[str, Cell], caption: str, text_columns: int) -> TableBlock:
    cells = [
        [str(row.analysis), row.bound.replace("_", " "), *(cell(row) for cell in columns.values())] for row in rows
    ]
    return TableBlock(["Look", "bound", *columns], cells, caption, text_columns)
