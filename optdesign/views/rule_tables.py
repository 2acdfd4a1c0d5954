"""The table of a rule that words alone cannot give, and the phrases for counts that tables and sentences share."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from optdesign.designs.base import Design
from optdesign.designs.one_arm import counted_noun, counts_events
from optdesign.designs.rule import LookBounds, Rule, Step
from optdesign.model.trial import Trial
from optdesign.results.switches import Adoption, CountSwitches
from optdesign.views.posterior_words import count_rows
from optdesign.words import number, range_of_counts, z_text

Rows = list[list[str]]  # the header first
MOST_COUNT_ROWS = 24
MOST_Z_ROWS = 8  # with one action


def rule_rows(trial: Trial, design: Design, whole: bool = False) -> Rows:
    """None if words give the rule. A long table is shortened, unless it is wanted `whole`, to run the trial from."""
    rule = design.decision_rule(trial)
    if design.single_threshold is not None:
        return count_rows(trial, trial.sample(design.looks[0]), design.single_threshold, whole)
    if not rule.has_size_table:
        return _bound_rows(trial, rule) if has_bound_table(rule) else []
    if not rule.on_responses:
        return _z_rows(rule.steps, len(rule.steps), "z.4f") if whole else _z_rows(rule.steps, MOST_Z_ROWS, ".3f")
    rows = _count_rows(trial, rule)
    if not whole and len(rows) > 1 + MOST_COUNT_ROWS:
        rows[MOST_COUNT_ROWS - 2 : -2] = [["...", "(all are in the JSON)", "", "", ""]]
    return rows


def size_rows(trial: Trial, design: Design) -> Rows:
    """What follows each interim result, without the last column, which is the test."""
    if not design.decision_rule(trial).has_size_table:
        return []
    return [row[:-1] for row in rule_rows(trial, design, whole=True)]


def valued_rows(trial: Trial, design: Design, choices: Sequence[Adoption], test_is_idle: bool, whole: bool) -> Rows:
    """The design's own table, and below it that of any decision that the payoff takes from both arms' counts."""
    rows = size_rows(trial, design) if test_is_idle else rule_rows(trial, design, whole)
    for choice in choices:
        rows += _choice_rows(trial, choice, whole) if choice.by_control else []
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _choice_rows(trial: Trial, choice: Adoption, whole: bool) -> Rows:
    noun, rows = counted_noun(trial), []
    for words, group in groupby(choice.by_control, _treated_counts):
        first, *others = (each.control for each in group)
        rows.append([range_of_counts(first, max([first, *others])), words])
    if not whole and len(rows) > MOST_COUNT_ROWS:
        middle = rows[(len(rows) - MOST_COUNT_ROWS) // 2 :][: MOST_COUNT_ROWS - 2]
        rows = [["fewer", "(all are in the JSON)"], *middle, ["more", "(all are in the JSON)"]]
    verdict = "" if choice.success is None else f" after a {'success' if choice.success else 'failure'}"
    action = "adopt" if choice.is_adoption else "switch"
    return [[f"{noun} on control", f"{noun} on treatment to {action}{verdict}"], *rows]


def _treated_counts(row: CountSwitches) -> str:
    if row.adopts is None:
        return ", ".join(f"{count:,}" for count in row.at) or "no switch"
    if not row.at:
        return "any" if row.adopts[0] else "never"
    runs = zip([0, *row.at], [*(count - 1 for count in row.at), None], row.adopts, strict=True)
    return ", ".join(
        f"{low:,} or more" if high is None else range_of_counts(low, high) if low or not high else f"{high:,} or fewer"
        for low, high, adopts in runs
        if adopts
    )


def has_bound_table(rule: Rule) -> bool:
    if len(rule.bounds) < 2 or rule.steps:
        return False
    return len(rule.looks) > 2 or rule.boundary_names is not None or rule.looks[0].events is not None


def _bound_rows(trial: Trial, rule: Rule) -> Rows:
    analyses = trial.schedule(rule.looks, trial.alternative)
    columns: list[list[str | None]] = [["Analysis", *(str(index + 1) for index in range(len(analyses)))]]
    columns.append(["events", *(number(round(each.events)) if each.events else None for each in analyses)])
    if trial.timing.size_unit != "events":
        columns.append([trial.timing.size_unit, *(number(round(each.n)) for each in analyses)])
    columns.append([trial.enrolment.time_unit, *(f"{each.time:.1f}" if each.time else None for each in analyses)])
    if rule.on_responses:
        sizes = [int(look.n) for look in rule.looks]
        futility, efficacy = zip(*map(count_stops, [trial] * len(sizes), rule.bounds, sizes), strict=True)
        # In a table, "none" would read as no bound.
        futility, efficacy = (tuple("0" if each == "none" else each for each in side) for side in (futility, efficacy))
        if trial.enrolment.dropout:
            columns.append(["analysed", *(f"{trial.enrolment.analysed(n):,}" for n in sizes)])
        noun = counted_noun(trial)
        columns += [[f"futility if {noun}", *futility], [f"success if {noun}", *efficacy]]
    else:
        futility, efficacy = (
            tuple(None if bound is None else z_text(bound) for bound in side) for side in zip(*rule.bounds, strict=True)
        )
        name = rule.statistic.removeprefix("the ")
        columns.append([f"harm if {name} below", *(None if z is None else z_text(z) for z in rule.harm_bounds)])
        columns += [[f"futility if {name} below", *futility], [f"success if {name} above", *efficacy]]
    shown = [[cell or "-" for cell in column] for column in columns if any(column[1:])]
    return [list(row) for row in zip(*shown, strict=True)]


def _count_rows(trial: Trial, rule: Rule) -> Rows:
    n1, rows = int(rule.looks[0].n), []
    for step in rule.steps:
        if step.more is None or step.threshold_from is None:
            second = ["-", f"{n1 + rule.overrun:,}", "-"]
        else:
            n = n1 + step.more
            second = [f"{step.more:,}", f"{n:,}", more_than(trial, step.threshold_from, n) + of_analysed(trial, n)]
        rows.append([step_counts(trial, step, n1), step.action, *second])
    if counts_events(trial):
        rows.reverse()
    seen = f"{counted_noun(trial)} in {trial.enrolment.analysed(n1):,}"
    return [[seen, "action", "second stage", "n in all", "success needs"], *rows]


def _z_rows(steps: Sequence[Step], most: int, style: str) -> Rows:
    rows = [["interim z", "action", "more patients", "second-stage z to exceed"]]
    for first, last in _merged(steps, most):
        if first.low is None:
            where = "any" if last.high is None else f"below {last.high:{style}}"
        elif last.high is None:
            where = f"above {first.low:{style}}"
        else:
            where = _range(first.low, last.high, style)
        threshold = _range(first.threshold_from, last.threshold_to, style)
        rows.append([where, first.action, _range(first.more, last.more, ","), threshold])
    return rows


def _merged(steps: Sequence[Step], most: int) -> Iterator[tuple[Step, Step]]:
    """The first and last step of each row. In a run of more than `most` with one action, neighbours share a row."""
    for _, group in groupby(steps, lambda step: (step.action, None in (step.low, step.high))):
        run = list(group)
        length = math.ceil(len(run) / most)
        for start in range(0, len(run), length):
            row = run[start : start + length]
            yield row[0], row[-1]


def _range(start: float | None, end: float | None, style: str) -> str:
    if start is None:
        return ""
    first, last = format(start, style), format(end, style)
    return first if first == last else f"{first} to {last}"


def counted(trial: Trial, least: int, most: int, n: int) -> str:
    """Words for `least` to `most` responses among the first `n` enrolled; in events, if a lower rate is better."""
    everyone = int(trial.enrolment.analysed(n))
    if counts_events(trial):
        least, most = everyone - most, everyone - least
    if least <= 0:
        return f"{most:,} or fewer" if most else "none"
    if most >= everyone:
        return "all" if least == most and counts_events(trial) else f"{least:,} or more"
    return range_of_counts(least, most)


def more_than(trial: Trial, bound: float, n: int) -> str:
    least = math.floor(bound) + 1
    return counted(trial, least, int(trial.enrolment.analysed(n)), n) if counts_events(trial) else f"{least:,} or more"


def count_stops(trial: Trial, bounds: LookBounds, n: int) -> tuple[str | None, str | None]:
    """The counts among the first `n` enrolled that cross the futility bound, and the efficacy bound."""
    futility = None if bounds.futility is None else counted(trial, 0, math.ceil(bounds.futility) - 1, n)
    efficacy = None if bounds.efficacy is None else more_than(trial, bounds.efficacy, n)
    return futility, efficacy


def step_counts(trial: Trial, step: Step, n: int) -> str:
    assert step.low is not None and step.high is not None
    low, high = int(step.low), int(step.high)
    if low < high:
        return counted(trial, low, high, n)
    return f"{trial.enrolment.analysed(n) - low if counts_events(trial) else low:,}"


def of_analysed(trial: Trial, n: int) -> str:
    """Words to follow a count of responses."""
    return f" of the {trial.enrolment.analysed(n):,} analysed" if trial.enrolment.dropout else ""
