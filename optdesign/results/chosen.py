"""The searched parameters of a result: their values for any design, and the names that a user knows them by."""

from collections.abc import Mapping

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning
from optdesign.scoring.goals import Goal
from optdesign.solvers.reductions.tuning import searched_in, tuned
from optdesign.solvers.task import Task
from optdesign.spec.problem import Problem

AT_THE_END = 1e-6  # as a share of a range


def with_all_chosen(problem: Problem, goal: Goal, design: Design, family: Family) -> Design:
    """A design keeps its values. Any other is the best for it under `goal`, or else the first goal that uses it."""
    ranges = problem.assumptions.searched
    if not ranges and not design.chosen:
        return design
    kept = {key: value for key, value in design.chosen.items() if key in ranges and _within(value, *ranges[key])}
    design = design.choosing(kept, afresh=True)
    for each in (goal, *problem.goals.values()):
        task = Task.of(problem, each).fitted_to(family)
        if not design.chosen.keys() >= set(searched_in(task)):
            design = tuned(task, design, held=design.chosen)
    return design.choosing({key: design.chosen.get(key, float(problem.assumptions.values[key])) for key in ranges})


def _within(value: float, low: float, high: float) -> bool:
    return low <= value <= high


def shown_names(problem: Problem, label: str) -> dict[str, str]:
    """By the name in resolved formulas. One that is another objective's own has that label in front."""
    keys = problem.assumptions.searched
    short = {key: key.removeprefix(f"{label}.").removeprefix(".") for key in keys}
    return {
        key: name if list(short.values()).count(name) == 1 else key.removeprefix(".") for key, name in short.items()
    }


def with_stored_chosen(problem: Problem, label: str, design: Design, stored: Mapping[str, float]) -> Design:
    names = shown_names(problem, label)
    return design.choosing({key: stored[name] for key, name in names.items() if name in stored}) if names else design


def range_warnings(problem: Problem, goal: Goal, design: Design) -> list[ResultWarning]:
    warnings, names = [], shown_names(problem, goal.label)
    if not names:
        return []
    for key in searched_in(Task.of(problem, goal)):
        low, high = problem.assumptions.searched[key]
        for word, end in (("min", low), ("max", high)):
            if abs(design.chosen[key] - end) <= AT_THE_END * (high - low):
                message = f"An input that was searched is at the end of its range, {end:g}."
                message += f" To see if more is to be had, move the {word} of {names[key]}."
                warnings.append(ResultWarning("parameter_at_limit", message))
    return warnings
