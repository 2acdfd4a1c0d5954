"""A design that was pinned, beside the same design under the inputs as they are now."""

from collections.abc import Iterator, Mapping

from optdesign.errors import SpecError, listed
from optdesign.results.result import Result
from optdesign.results.storage.saved import open_source
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import leaves
from optdesign.views.design_table import design_columns, table_of
from optdesign.views.document import Block, Paragraph, TableBlock, ValuesOf
from optdesign.views.report.choice import missed
from optdesign.web.titles import titled
from optdesign.words import VALUE_DIGITS, number


def pinned_blocks(saved: Mapping[str, object], problem: Problem) -> Iterator[Block]:
    """The page keeps the pinned design as a saved result, so that it outlives a reload."""
    then = open_source(saved, plugins=problem.registry.files, opener=problem.opener)
    if not isinstance(then, Result):
        raise SpecError("What is pinned is not a saved result. Pin the design again.")
    if then.monte_carlo and then.stored and not then.stored.holds:
        raise SpecError("The table of draws has changed since the design was pinned. Pin it again.")
    if then.goal.parties is not None and then.objective.name not in problem.goals:  # the comparison's own compromise
        then = open_source(then, settings={f"objectives.{then.objective.name}": None})
        assert isinstance(then, Result)
    if not (changes := _changes(then.problem, problem)):
        yield Paragraph("Now change an input, to see how this design would fare and how the best designs move.")
        return
    yield Paragraph(f"Changed since: {'; '.join(changes)}.")
    tables = {name: problem.spec.get(name) for name in (*then.problem.spec, *problem.spec) if name != "design"}
    try:
        now = open_source(then, settings=tables)
    except SpecError:
        yield Paragraph("The pinned design cannot be run as the trial is now described.")
        return
    assert isinstance(now, Result)
    words, figures = design_columns([then, now])
    cases = "the pinned design", ["with the inputs then", "with the inputs now"]
    yield from titled([table_of([cases, *words], figures, "")], problem)
    if labels := [label for label in problem.parties if label in then.objectives and label in now.objectives]:
        rows = [[ValuesOf(label), *_then_and_now(then.objectives[label], now.objectives[label])] for label in labels]
        yield from titled([TableBlock(["its value under", "then", "now", "change"], rows)], problem)
    if now.violations:
        yield Paragraph(f"It now misses {listed(missed(now))}.", warning=True)


def _then_and_now(then: float | None, now: float | None) -> list[str]:
    values = [number(then, VALUE_DIGITS), number(now, VALUE_DIGITS)]
    if values[0] == values[1]:
        return [*values, "same"]
    return [*values, f"{(now - then) / abs(then):+,.1%}" if then and now is not None else "-"]


def _changes(then: Problem, now: Problem) -> list[str]:
    before, after = _inputs(then), _inputs(now)
    return [
        f"{key} from {before.get(key, 'unset')} to {after.get(key, 'unset')}"
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _inputs(problem: Problem) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for keys, value in leaves({name: table for name, table in problem.spec.items() if name != "title"}):
        found.setdefault(".".join(keys), []).append(f"{value:,.12g}" if isinstance(value, float) else str(value))
    return {key: ", ".join(values) for key, values in found.items()}
