"""The sections that set other designs beside the chosen one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from optdesign.errors import listed
from optdesign.formula.symbols import characteristic
from optdesign.model.trial import Trial
from optdesign.results.comparison import losses
from optdesign.results.curves import false_positive
from optdesign.results.result import Result
from optdesign.scoring.goals import Goal
from optdesign.studies.report import ReportData
from optdesign.studies.single_stages import WhatIf
from optdesign.views.conventions_view import convention_blocks
from optdesign.views.document import Block, Bullets, Heading, Paragraph, Pictures, TableBlock
from optdesign.views.gain_words import (
    baseline_is_no_trial,
    baseline_name,
    gain_notes,
    lacks_gain,
    measure,
)
from optdesign.views.plots.tradeoffs import front_plots, objective_panels
from optdesign.views.report import choice
from optdesign.views.report.behaviour import other_size_panels
from optdesign.views.report.phrases import (
    average,
    brief,
    exact,
    exact_percent,
    for_print,
    needed,
    percent,
    size,
    with_unit,
    without_advice,
)
from optdesign.views.trial_words import analysed, at_null, planned_case
from optdesign.words import label_of

FRONT_ROWS = 12


def conventional(data: ReportData) -> Iterator[Block]:
    result = data.result
    if data.conventional:
        yield from _beside_single_stages(data)
    elif result.problem.trial.has_test and any(each.tests for each in result.problem.families) and not data.cut_short:
        yield Paragraph("A conventional trial with 80% power would be past the limit on size, so none is shown.")
    if result.families:
        named = [
            (each.title[0].upper() + each.title[1:], result.families[each.name]) for each in result.problem.families
        ]
        yield _designs("Kind of design", named, [result.objective.name], "The best design of each kind")
    yield from map(for_print, convention_blocks(result, "criterion"))


def _beside_single_stages(data: ReportData) -> Iterator[Block]:
    result, usual, trial = data.result, data.conventional, data.result.problem.trial
    same = (
        "assumptions and allocation"
        if result.problem.spec["design"].get("allocation", 1) not in (1, "free")
        else "assumptions"
    )
    words = (
        f"A conventional design is the smallest single-stage trial that has, under the same {same}, "
        f"80% or 90% {trial.treatments.power_name} at {_test_at(trial, usual[0].level)}."
    )
    if data.same_power and data.same_power.level != usual[0].level:
        words += f" The one with this design's power has a level of {exact_percent(data.same_power.level)}, to match."
    yield Paragraph(words)
    columns = [result, *(each.result for each in [data.same_power, *usual] if each)]
    rows = [[name, *cells] for name, cells in _figures(columns)]
    goal = result.goal
    if goal.parties is None and goal.formula not in (characteristic.n_max, characteristic.expected_n_null):
        values = [brief(each.objectives[goal.label]) for each in columns]
        rows.append([f"{choice.title(result.problem, goal)} ({_better(goal)} is better)", *values])
    if choice.has_limits(result):
        # A single stage is judged on the constraints alone, and not on what the spec asks of its own kind of design.
        aside = ", the plan of analyses aside" if result.design and result.design.is_staged else ""
        rows.append([f"Meets the requirements{aside}", *("no" if each.violations else "yes" for each in columns)])
    header = _beside_conventional(data)
    header[2:2] = ["One stage, same power"] if data.same_power else []
    yield TableBlock(header, rows, "This design beside the conventional ones")
    for each in usual:
        if set(each.result.violations) - {"min_power"}:  # the table shows that one
            missed = choice.missed(each.result)
            yield Paragraph(
                f"The design with {exact_percent(each.power)} power misses the "
                f"requirement{'s' if len(missed) > 1 else ''} of {listed(missed)}."
            )


def _test_at(trial: Trial, level: float) -> str:
    usual = ", with the usual test and no prior" if trial.analysis.decides else ""
    in_time = ", within any limit on time" if trial.timing.look_unit != trial.timing.size_unit else ""
    return f"a {trial.sidedness} level of {exact_percent(level)}{usual}{in_time}"


def _better(goal: Goal) -> str:
    return "higher" if goal.sign < 0 else "lower"


def what_if(data: ReportData) -> Iterator[Block]:
    if not data.what_if:
        return
    design, trial, planned = data.result.design, data.result.problem.trial, data.what_if[0]
    assert design is not None
    power, kind = trial.treatments.power_name, "Size"
    if design.is_staged:
        kind = "Maximum size" if planned.level is None else "Size of one stage"
    elif trial.analysis.decides and planned.level is not None:
        kind = "Size with no prior"
    header = ["Assumption", f"{label_of(power)} of this design", f"{kind} for {percent(planned.wanted)} {power}"]
    rows = [
        [_assumption(each), percent(each.power), needed(trial, each.needed) if each.needed else "-"]
        for each in data.what_if
    ]
    yield TableBlock(header, rows, "The power and the size under other assumptions")
    sized = "the design of this kind that the same criterion and requirements would choose"
    if planned.level is not None:
        sized = f"the smallest single-stage trial at {_test_at(trial, planned.level)}"
    notes = [f"Each row after the first changes one assumption. Each size is that of {sized}."]
    if any(each.input and each.trial.inputs[each.input].of_control for each in data.what_if):
        notes.append("With another rate on control, the effect is kept as it was stated.")
    if trial.endpoint.wording.approximation:
        notes.append(f"Like the design's own, these figures use {trial.endpoint.wording.approximation}.")
    if any(each.needed is None for each in data.what_if):
        notes.append("A dash for a size means that no such trial was found within the limits on size and time.")
    yield Paragraph(" ".join(notes))


def _assumption(case: WhatIf) -> str:
    trial, endpoint = case.trial, case.trial.endpoint
    effect = planned_case(trial).removeprefix("the true ")
    if not case.input:
        return label_of(effect) + (" (as planned)" if case.input is None else "")
    moved, field = trial.inputs[case.input], type(endpoint.settings).model_fields.get(case.input)
    name = "intracluster correlation" if field is None else field.title or case.input
    if moved.of_control:
        return f"{label_of(name)} is {endpoint.show(moved.planned)}, and {effect}"
    return f"{label_of(name)} is {with_unit(exact(moved.planned), field, trial)}"


def by_size(data: ReportData) -> Iterator[Block]:
    if panels := other_size_panels(data):
        yield Pictures(panels, "What a smaller or a larger trial would give. The star is this design.")
    result = data.result
    if lacks_gain(result) and result.solver:
        yield Paragraph(f"The best design gains nothing over {baseline_name(result)}, so no size is called near it.")
    elif (near := result.near_best_gain) and near[0] < near[1] and "objectives" in result.problem.spec:
        best = f"gain over {baseline_name(result)}" if result.objective.baseline else "value"
        yield Paragraph(
            f"The smallest design that comes within 1% of the best {best} has "
            f"{near[0]:,} patients, and the largest found has {near[1]:,}."
        )
    elif reason := result._near_gain.cut_short:
        yield Paragraph(f"The sizes that come within 1% of the best are not given: {reason}.")


def purposes(data: ReportData) -> Iterator[Block]:
    result, comparison = data.result, data.comparison
    problem, titles = result.problem, choice.distinct_titles(result.problem)
    if comparison is not None:
        over = " over running no trial" if _has_baselines(data) and baseline_is_no_trial(*comparison.results) else ""
        note = Paragraph(
            "Each aim asks for its own design. The last column gives what this design loses under that aim, as a share "
            f"of the aim's best {measure(*comparison.results)}{over}. {_compromise_words(data)}"
        )
        named = [(titles[each.objective.name], each) for each in comparison.results]
        if comparison.compromise.design is not None:
            named.append(("Compromise", comparison.compromise))
        table, shares = _designs("Aim", named, [], "The best design for each aim"), losses(result, comparison.parties)
        lost = [_share(shares.get(each.objective.name)) for each in comparison.results] + [""]
        rows = [[*row, cell] for row, cell in zip(table.rows, lost, strict=False)]
        yield replace(table, header=[*table.header, "Loss with this design"], rows=rows)
        yield note
        yield from _below_zero([shares])
        if all(each.design is None or not each.design.is_staged for each in comparison.results):
            yield from _curves(data)
        if data.other_warnings and not data.full:
            yield Paragraph("Some of these other designs carry warnings, which the full report gives.")
    elif len(problem.goals) > 1:
        rows = [[titles[label], brief(result.objectives[label])] for label in problem.parties]
        yield TableBlock(["Aim", "Value"], rows, "This design under each aim")
    yield from (Paragraph(message) for message in data.omissions)


def _compromise_words(data: ReportData) -> str:
    if data.result.goal.parties is not None:
        return "This design is the compromise."
    return (
        "The compromise is the design whose worst loss is smallest, with each aim's loss measured against the largest "
        "that the other aims' designs would cause it."
    )


def in_detail(data: ReportData) -> Iterator[Block]:
    result, comparison = data.result, data.comparison
    problem, columns = result.problem, [result, *(each.result for each in data.conventional)]
    if data.conventional and "objectives" in problem.spec:
        rows = [
            [f"{label} ({_better(goal)} is better)"] + [brief(each.objectives[label]) for each in columns]
            for label, goal in problem.goals.items()
            if goal.parties is None
        ]
        yield TableBlock(_beside_conventional(data), rows, "The conventional designs under each objective")
        if any(None in each.objectives.values() for each in columns):
            yield Paragraph("A dash for an objective means that its formula does not hold for that design.")
    if comparison is not None:
        named = [(each.objective.name, each) for each in comparison.results]
        yield from _losses([*named, ("(compromise)", comparison.compromise)], comparison.parties)
        rankings = {ranking.name: ranking for ranking in problem.registry.rankings}
        for name, label in comparison.picks.items():
            pick = "prefers no design to all the others" if label is None else f"prefers the design for {label}"
            yield Paragraph(f'The rule "{name.replace("_", " ")}" {pick}. {rankings[name].description}')
        if any(each.design is not None and each.design.is_staged for each in comparison.results):
            yield from _curves(data)  # each of their points is a search
    yield from _front(data)
    if data.other_warnings:
        yield Heading("Warnings about these other designs")
        yield Bullets(list(map(without_advice, data.other_warnings)))


def _curves(data: ReportData) -> Iterator[Block]:
    assert data.comparison is not None
    if panels := objective_panels(data.compared_profiles, data.comparison.compromise):
        yield Pictures(panels, "Each aim against the size of the trial. The star is its best design.")


def _beside_conventional(data: ReportData) -> list[str]:
    return ["", "This design", *(f"{exact_percent(each.power)} power" for each in data.conventional)]


def _has_baselines(data: ReportData) -> bool:
    return any(data.result.problem.baselines.values())


def _share(lost: float | None) -> str:
    return "-" if lost is None else f"{lost:z,.1%}"


def _below_zero(shares: Sequence[Mapping[str, float | None]]) -> Iterator[Block]:
    if any(lost is not None and _share(lost).startswith("-") for row in shares for lost in row.values()):
        yield Paragraph("A loss is below zero when a design need not meet another aim's requirements.")


def _losses(named: Sequence[tuple[str, Result]], optima: Sequence[Result]) -> Iterator[Block]:
    optima = [each for each in optima if each.design is not None]
    shares = [(name, losses(each, optima)) for name, each in named if each.design is not None]
    rows = [[name, *map(_share, row.values())] for name, row in shares]
    caption = f"What each design loses under each objective, as a share of that objective's best {measure(*optima)}"
    yield TableBlock(["Chosen for", *(each.objective.name for each in optima)], rows, caption)
    yield from map(Paragraph, gain_notes(optima))
    yield from _below_zero([row for _, row in shares])


def _front(data: ReportData) -> Iterator[Block]:
    if data.front is None or not (front := data.front.front):
        return
    front = tuple(sorted(front, key=lambda each: each.design.n_max if each.design else 0))
    shown = [front[index] for index in np.unique(np.linspace(0, len(front) - 1, FRONT_ROWS).round().astype(int))]
    yield Heading("The designs that no other beats")
    sizes = f"{data.front.n_from:,} to {data.front.n_to:,} patients"
    whole = f"There is no other with {sizes}." if data.front.complete else "This is a sample, and others may exist."
    yield Paragraph(
        "A design is on the front if every design that does better on one objective does worse on another. "
        f"{len(front):,} such design{'s were' if front[1:] else ' was'} found, under the requirements that "
        f"the objectives share. {whole}"
    )
    labels = data.front.labels
    rows = [[size(each), percent(_power(each)), *(brief(each.objectives[label]) for label in labels)] for each in shown]
    caption = "The front" if len(shown) == len(front) else f"A choice of {len(shown)} designs along the front"
    yield TableBlock(
        ["Patients", data.result.problem.trial.treatments.power_name.capitalize(), *labels],
        rows,
        caption,
        text_columns=0,
    )
    if len(front) > 1:
        yield Pictures(front_plots(data.front)["front"](), "The front. Each point is one design.")


def _designs(heading: str, named: Sequence[tuple[str, Result]], labels: Sequence[str], caption: str) -> TableBlock:
    results = [each for _, each in named]
    titles = choice.distinct_titles(results[0].problem)
    columns = _figures(results) + [(titles[key], [brief(each.objectives[key]) for each in results]) for key in labels]
    rows = [[name, *(cells[index] for _, cells in columns)] for index, (name, _) in enumerate(named)]
    return TableBlock([heading, *(name for name, _ in columns)], rows, caption)


def _figures(results: Sequence[Result]) -> list[tuple[str, list[str]]]:
    trial = results[0].problem.trial
    timing = trial.timing
    counts_events = timing.size_unit == "events"
    figures = [("Size" if counts_events else timing.size_unit.capitalize(), [size(each) for each in results])]
    if trial.enrolment.clusters is not None:
        lasts = [each.design.looks[-1] if each.design and each.design.n_max else None for each in results]
        clusters = [None if last is None else trial.enrolment.count_clusters(last) for last in lasts]
        figures.insert(0, ("Clusters", list(map(average, clusters))))
    if timing.look_unit != timing.size_unit:
        figures.append(("Events", [average(each.design.looks[-1].events if each.design else None) for each in results]))
    if unit := timing.date_unit:
        times = [each.characteristics.duration_max if each.characteristics else None for each in results]
        figures.append((f"{unit.capitalize()} to the last analysis", list(map(average, times))))
    if trial.enrolment.units_lost:
        counts = [analysed(trial, each.design) if each.design else None for each in results]
        figures.append(("Of whom analysed", list(map(average, counts))))
    if any(each.design and each.design.is_staged for each in results):
        means = [each.characteristics.expected_n_null if each.characteristics else None for each in results]
        figures.append(
            (
                f"{timing.size_unit.capitalize()} on average, {at_null(trial)}",
                [average(mean) for mean in means],
            )
        )
    if results[0].problem.lacks_test:
        return figures
    figures.append(
        (results[0].problem.trial.treatments.power_name.capitalize(), [percent(_power(each)) for each in results])
    )
    if not trial.has_test:
        return figures
    return [*figures, ("Chance of a false success", [percent(false_positive(each)) for each in results])]


def _power(result: Result) -> float | None:
    if result.problem.lacks_test:
        return None
    return result.characteristics.power if result.characteristics and result.characteristics.n_max else None
