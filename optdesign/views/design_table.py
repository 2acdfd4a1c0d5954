"""Several designs side by side, one a row."""

import re
from collections.abc import Callable, Sequence

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning, listed
from optdesign.results.result import NO_DESIGN, Characteristics, Result
from optdesign.views.document import Block, Facts, Heading, TableBlock
from optdesign.views.enrolment_words import date
from optdesign.views.result_view import figure, rule_blocks
from optdesign.views.rule_tables import rule_rows
from optdesign.views.trial_words import analysed
from optdesign.words import number

Column = tuple[str, list[str]]
MOST_INTERIMS = 5  # in a cell; the rule has them all
FIGURES = re.compile(r"\b\d[\d,.]*(e[+-]\d+)?")


def design_columns(results: Sequence[Result | None]) -> tuple[list[Column], list[Column]]:
    """The columns of words, and those of numbers, that tell these designs apart."""
    pairs = [(r.design, r.characteristics) if r and r.design and r.characteristics else None for r in results]
    designs = [pair[0] for pair in pairs if pair]

    def column(name: str, cell: Callable[[Design, Characteristics], str]) -> Column:
        return name, [cell(*pair) if pair else "-" for pair in pairs]

    def varies(cells: Column) -> bool:
        return len(set(cells[1]) - {"-"}) > 1

    def of_test(name: str) -> Column:
        """A test that nobody planned has no figures."""
        tested = [None if each is None or each.problem.lacks_test else each.characteristics for each in results]
        return name, [figure(getattr(each, name, None)) for each in tested]

    family, alpha = column("family", lambda d, _: d.family), of_test("alpha")
    staged = any(design.is_staged for design in designs)
    figures = [column("n at most" if staged else "total n", lambda d, _: f"{d.n_max:,}")]
    if any(design.largest_arms[1] or design.looks[-1].treated[1:] for design in designs):
        if all(len(_sizes(design)) == 1 for design in designs):
            figures.append(column("per arm", lambda d, _: f"{max(_sizes(d)):,}"))
        else:
            figures.append(column("treated + control", lambda d, _: "{:,} + {:,}".format(*d.largest_arms)))
    trials = [each.problem.trial if each else None for each in results]
    if any(trial and trial.enrolment.units_lost for trial in trials):
        counts = [
            analysed(trial, pair[0]) if trial and pair else None for trial, pair in zip(trials, pairs, strict=True)
        ]
        figures.append(("analysed", list(map(number, counts))))
    known = [trial for trial in trials if trial]
    if {trial.timing.size_unit for trial in known} == {"events"}:
        figures = []
    look_key = "events" if any(trial.timing.look_key == "events" for trial in known) else "n"
    if look_key == "events":
        figures.append(column("events", lambda d, _: number(d.looks[-1].events)))
    if any(trial.enrolment.clusters for trial in known):
        clusters = [
            trial.enrolment.count_clusters(pair[0].looks[-1]) if trial and pair and trial.enrolment.clusters else None
            for trial, pair in zip(trials, pairs, strict=True)
        ]
        figures.append(("clusters", ["-" if each is None else number(round(each)) for each in clusters]))
    if staged:
        name = f"{look_key} at interim"
        figures.append(column(name, lambda d, _: _interims(d)))
    if units := {unit for trial in known if (unit := trial.timing.date_unit)}:
        name = (units.pop() if len(units) == 1 else "duration") + (" at most" if staged else "")
        figures.append(column(name, lambda _, c: "-" if c.duration_max is None else date(c.duration_max)))
    figures += [alpha] if varies(alpha) else []
    power = known[0].treatments.power_name if known else "power", of_test("power")[1]
    figures += [power] if set(power[1]) != {"-"} else []
    # By the names in resolved formulas, which are the same in every row.
    for key in dict.fromkeys(key for design in designs for key in design.chosen):
        figures.append((key.removeprefix("."), [number(pair[0].chosen.get(key)) if pair else "-" for pair in pairs]))
    return [family] if varies(family) else [], figures


def _interims(design: Design) -> str:
    sizes = [number(look.events or look.n) for look in design.looks[:-1]]
    return "; ".join(sizes if len(sizes) <= MOST_INTERIMS else [*sizes[:2], "...", sizes[-1]]) or "-"


def _sizes(design: Design) -> set[int]:
    """Those of its arms at the last look."""
    last = design.looks[-1]
    return {int(each) for each in (*last.treated, last.n_control) if each} or {0}


def rule_facts(shown: Sequence[tuple[str, Result]]) -> list[Block]:
    """Single-stage tests at one level differ only in size, and the table gives that."""
    designs = [result.design for _, result in shown if result.design is not None]
    levels = {f"{result.characteristics.alpha or 0:.6g}" for _, result in shown if result.characteristics}
    decides = any(design.is_staged for design in designs) or any(result.choices for _, result in shown)
    if len(levels) <= 1 and len(designs) != 1 and not decides:
        return []
    return rules_of(shown)


def rules_of(shown: Sequence[tuple[str, Result]]) -> list[Block]:
    found = [(name, result) for name, result in shown if result.design is not None]
    if not any(map(needs_table, (result for _, result in found))):
        return [Facts([(name, str(result.rule)) for name, result in found])] if found else []
    return [block for name, result in found for block in (Heading(name), *rule_blocks(result))]


def needs_table(result: Result) -> bool:
    return result.design is not None and bool(rule_rows(result.problem.trial, result.design))


def gathered_warnings(named: Sequence[tuple[str, Result]]) -> list[ResultWarning]:
    """Each warning once, with whose it is. Of those that differ only in their figures, the first stands for all."""
    groups: dict[tuple[str, str], list[tuple[str, str]]] = {}
    for name, result in named:
        for each in result.warnings:
            wording = each.message if each.code in NO_DESIGN else FIGURES.sub("", each.message)
            wording = wording.replace(result.objective.name, "") if each.code == "numerical_error" else wording
            groups.setdefault((each.code, wording), []).append((name.strip("()"), each.message))
    warnings = []
    for (code, _), group in groups.items():
        message = group[0][1]
        whose = [name for name, text in group if text == message]
        if rest := [name for name, text in group if text != message]:
            message += f" Likewise for {_some(rest)}."
        warnings.append(ResultWarning(code, message if len(whose) == len(named) else f"For {_some(whose)}: {message}"))
    return warnings


def _some(names: Sequence[str], most: int = 6) -> str:
    return listed(names if len(names) <= most else [*names[:2], f"{len(names) - 2:,} more"])


def table_of(words: Sequence[Column], figures: Sequence[Column], caption: str) -> TableBlock:
    header, cells = zip(*words, *figures, strict=True)
    return TableBlock(header, list(zip(*cells, strict=True)), caption, len(words))


def short(value: float | None) -> str:
    """Three significant digits, with k, M or B for thousands, millions or billions."""
    if value is None:
        return "-"
    rounded = float(f"{value:.3g}")
    for size, mark in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(rounded) < 1e3 * size:
            return f"{rounded / size:g}{mark}"
    return f"{rounded + 0.0:,g}"
