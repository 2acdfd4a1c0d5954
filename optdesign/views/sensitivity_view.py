"""A sensitivity analysis, for a person."""

from itertools import groupby

from optdesign.results.result import Result
from optdesign.results.sensitivity import Sensitivity, Shift
from optdesign.views.document import Block, Facts, Heading, Paragraph, TableBlock
from optdesign.views.gain_words import baseline_name, lacks_gain, loss_share, measure
from optdesign.views.result_view import figure, headline, reason_blocks, warning_blocks
from optdesign.views.sweep_view import short_names, shown_input
from optdesign.words import VALUE_DIGITS, number


def ranked(answer: Sensitivity) -> dict[str, list[Shift]]:
    """Each input's shifts under its short name. First come those that break today's design, then the costliest."""
    groups = [list(shifts) for _, shifts in groupby(answer.shifts, lambda shift: shift.input)]
    named = zip(short_names([group[0].input for group in groups]), groups, strict=True)

    def harm(shifts: list[Shift]) -> tuple[bool, float, int]:
        moves = [
            abs(size - (size_of(answer.result) or 0)) for each in shifts if (size := size_of(each.best)) is not None
        ]
        return any(map(misses, shifts)), max(each.loss or 0 for each in shifts), max(moves, default=0)

    return dict(sorted(named, key=lambda pair: harm(pair[1]), reverse=True))


def size_of(result: Result | None) -> int | None:
    return None if result is None or result.design is None else result.design.n_max


def misses(shift: Shift) -> bool:
    return shift.kept is not None and bool(shift.kept.violations)


def sensitivity_blocks(answer: Sensitivity) -> list[Block]:
    today, label = answer.result, answer.result.objective.name
    blocks: list[Block] = [Heading(answer.problem.title or answer.problem.source)]
    if today.design is not None:
        facts = [(label, f"{number(today.objective.value, VALUE_DIGITS)} (to {today.objective.sense})")]
        if today.objective.baseline:
            facts.append(("Gain", f"{number(today.objective.gain, VALUE_DIGITS)} over {baseline_name(today)}"))
        if today.characteristics and today.characteristics.power is not None and not today.problem.lacks_test:
            facts.append((today.problem.trial.treatments.power_name.capitalize(), figure(today.characteristics.power)))
        if (trial := answer.problem.trial).null:
            facts.append(("Hypothesis", str(trial.endpoint.hypothesis)))
        blocks += [Heading(headline(today)), Facts(facts)]
    blocks += reason_blocks(today.warnings)

    notes: dict[str, int] = {}
    rows = []
    for name, shifts in ranked(answer).items():
        for shift in shifts:
            marks = [f"({notes.setdefault(note, len(notes) + 1)})" for note in _notes(shift, today)]
            value = f"x {1 + shift.change:g}" if isinstance(shift.value, str) else shown_input(shift.value, 4)
            best = shift.best.objective.value if shift.best else None
            power = shift.kept.characteristics.power if shift.kept and shift.kept.characteristics else None
            loss = " ".join(marks if marks and shift.loss is None else [number(shift.loss), *marks])
            figures = [value, number(size_of(shift.best)), number(best, VALUE_DIGITS), figure(power), loss]
            rows.append([name if shift is shifts[0] else "", *figures, loss_share(shift.loss_share_of_gain)])
    header = ["input", "set to", "best n", "best value", "power", "loss", "of gain"]
    idle = {"best value": all(row[2] == row[3] for row in rows), "power": all(row[4] == "-" for row in rows)}
    idle["of gain"] = measure(*(each.best for each in answer.shifts if each.best)) != "gain"
    shown = [index for index, name in enumerate(header) if not idle.get(name)]
    header, *rows = ([row[index] for index in shown] for row in (header, *rows))
    if rows:
        blocks.append(
            TableBlock(header, rows, f"Each input {100 * answer.by:g}% lower and higher, the others as they are")
        )
        kept = "The loss is that" if idle["power"] else "The power and the loss are those"
        blocks.append(Paragraph(f"{kept} of keeping today's design. The loss is in {label}, against the best there."))
        if not idle["of gain"]:
            text = f"The last column is the loss as a share of what that best design gains over {baseline_name(today)}."
            if any(each.best and lacks_gain(each.best) for each in answer.shifts):
                text += " Where that gain is not positive, no share is given."
            blocks.append(Paragraph(text))
    if notes:
        blocks.append(Paragraph("\n".join(f"({mark}) {note}" for note, mark in notes.items())))
    return blocks + warning_blocks(answer.warnings)


def _notes(shift: Shift, today: Result) -> list[str]:
    notes = [shift.reason] if shift.reason else []
    if shift.kept is not None and shift.kept.violations:
        notes.insert(0, f"Today's design then misses {'; '.join(shift.kept.violations)}.")
    # Those that put the best design itself in doubt.
    doubts = ("time_limit", "sizes_not_searched", "undefined", "max_n_binds", "condition_binds", "numerical_error")
    found = shift.best.warnings if shift.best else ()
    return notes + [each.message for each in found if each.code in doubts and each not in today.warnings]
