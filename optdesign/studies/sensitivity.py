"""One input at a time: how the optimum moves, and what keeping today's design loses, if that input is off."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from optdesign.errors import ResultWarning, SpecError, located, suggest
from optdesign.fields import number_or_none
from optdesign.formula.functions import SCENARIOS, OwnPrior
from optdesign.formula.objective import Objective
from optdesign.formula.program import names_in
from optdesign.model.endpoints.declared_types import parameters_in
from optdesign.parallel.job import Record
from optdesign.parallel.run import ExecutionOptions, mapped
from optdesign.progress import DEFAULT_TIME_LIMIT
from optdesign.results.figures import family_of, result_for
from optdesign.results.result import NO_DESIGN, Result
from optdesign.results.sensitivity import Sensitivity, Shift
from optdesign.results.storage.saved_format import carries_over
from optdesign.scoring.goals import Goal
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.held_prior import with_prior_held
from optdesign.spec.load import Source, problem_and_goal
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import is_rows
from optdesign.spec.sweep_grid import dotted, standard_key, tidy
from optdesign.spec.variants import general_warnings, variant
from optdesign.studies.sweep import SweepJob

DEFAULT_SHARE = 0.2
SWITCHES = ("endpoint.arms", "test.sides")  # numbers, but not amounts
CLUSTER_GUESSES = (
    "clusters.size",
    "clusters.icc",
    "clusters.cv",
    "clusters.dropout",
    "clusters.design_effect",
)  # but not the bounds of a searched size
# A weight cannot move alone, enrolment starts from 0, and an interval's level and a search's range are no guesses.
NO_GUESSES = re.compile(
    r"(objectives\..+\.)?prior\.(.*\.)?(weight|confidence)|enrolment\.rate\.1\.from|(parameters|objectives\..+)\..+\.(min|max)"
)
BELIEF_PAYS = (
    "The planned prior is worth more to this payoff than the true one, so no loss can be given. To analyse both "
    "designs alike, state [analysis_prior]."
)
NOISE = 1e-10  # a loss below this share of the value only shows where a descent stopped


def sensitivity(
    problem: Problem | Source,
    *,
    by: float = DEFAULT_SHARE,
    inputs: Iterable[str] | None = None,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Sensitivity:
    """Solve again with each input lower, and higher, by the share `by`, and score today's design there too.

    `inputs` are dotted keys; by default, every amount in the endpoint, the enrolment, the clusters, the prior and the
    objective's parameters. The other options are those of `sweep`.
    """
    if (share := number_or_none(by)) is None or not 0 < share < 1:
        hint = f"For {share:g}% write {share / 100:g}." if share and 1 <= share < 100 else "For 20% write 0.2."
        raise SpecError(f"by = {by} must be a share between 0 and 1. {hint}")
    execution = ExecutionOptions(workers, scheduler, checkpoint)
    checked, goal = problem_and_goal(problem, objective, settings, constraints)
    with located(f"{checked.source}:"):
        amounts = _chosen(checked, goal, [inputs] if isinstance(inputs, str) else inputs)
    job = SweepJob(checked, goal.label, solver, time_limit)
    shifts = [
        Shift(key, change, _scaled(key, value, 1 + change))
        for key, value in amounts.items()
        for change in (-share, share)
        if value != 0
    ]
    warnings = [
        ResultWarning("zero_input", f"{key} is 0, so no share of it moves it. Sweep it instead.")
        for key, value in amounts.items()
        if value == 0
    ]
    with mapped(job, [{}, *({shift.input: shift.value} for shift in shifts)], execution) as outcome:
        first, *records = outcome.records
        if first.text is None:
            raise SpecError(f"{checked.source}: {first.fault}")
        today = job.restore({}, first.text)
        done = [_judged(job, today, *pair) for pair in zip(shifts, records, strict=True)]
        return Sensitivity(today, share, tuple(done), (*general_warnings(checked), *warnings))


def _amounts(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if is_rows(value):
            value = {str(place): row for place, row in enumerate(value, 1)}
        if isinstance(value, Mapping):
            yield from _amounts(value, f"{prefix}{dotted(name)}.")
        elif (
            isinstance(value, int | float) and not isinstance(value, bool) and f"{prefix}{dotted(name)}" not in SWITCHES
        ):
            yield f"{prefix}{dotted(name)}", value


def _chosen(problem: Problem, goal: Goal, asked: Iterable[str] | None) -> dict[str, Any]:
    """Each input to move, with its present value: a number, or the text of a formula."""
    every = dict(_amounts(problem.spec))
    own = problem.spec.get("objectives", {})
    tables = {"parameters": problem.spec.get("parameters", {})} | {
        dotted("objectives", name): own[name] for name in own
    }
    for place, table in tables.items():
        for name, value in table.items():
            if isinstance(value, str) and name not in ("use", "maximise", "minimise") and value not in SCENARIOS:
                every[f"{place}.{dotted(name)}"] = value
    lists = {f"endpoint.{(key := problem.trial.endpoint.key)}": problem.spec["endpoint"].get(key)}
    lists |= {f"{place}.{dotted(name)}": value for place, table in tables.items() for name, value in table.items()}
    for key, values in lists.items():
        if isinstance(values, list):  # one for each treatment
            every |= {f"{key}.{at}": each for at, each in enumerate(values, 1) if not isinstance(each, Mapping)}
    if asked is None:
        used = _used(problem, goal)
        return {key: value for key, value in every.items() if _is_guess(key, used) and not NO_GUESSES.fullmatch(key)}
    for name, default in goal.inputs.items():
        if getattr(default, "is_number", False):
            every.setdefault(f"parameters.{name}", float(default))
    chosen = {}
    for key in map(standard_key, asked):
        if key not in every:
            tails = [each for each in every if each.endswith(f".{key}")]
            raise SpecError(f"has no amount {key} to move. {suggest(tails[0] if tails else key, every)}")
        chosen[key] = every[key]
    if not chosen:
        raise SpecError("no input was named. Name one, or leave the choice open.")
    return chosen


def _used(problem: Problem, goal: Goal) -> set[str]:
    """The dotted keys of the parameters on which this objective's optimum can depend."""
    formulas = [goal.formula, *(each.quantity for each in (*problem.constraints, *goal.constraints, *goal.conditions))]
    symbols = {name for formula in formulas for name in names_in(formula)}
    symbols |= parameters_in(problem.spec["endpoint"])
    own = problem.spec.get("objectives", {}).get(goal.label, {})
    # A symbol is NAME if it is shared, and LABEL.NAME if not. A formula leaves no symbol, but is among the inputs.
    keys = {dotted("objectives", *name.rsplit(".", 1)) if "." in name else f"parameters.{name}" for name in symbols}
    keys |= {dotted("objectives", each.label, "prior") for formula in formulas for each in formula.atoms(OwnPrior)}
    return keys | {
        dotted("objectives", goal.label, name) if name in own else f"parameters.{name}" for name in goal.inputs
    }


def _is_guess(key: str, used: set[str]) -> bool:
    """A guess about the world. The test, the constraints and the design are choices, and move only on request."""
    is_about_the_world = key.startswith(("endpoint.", "enrolment.", "prior.")) or key in CLUSTER_GUESSES
    return is_about_the_world or key in used or key.rpartition(".")[0] in used


def _scaled(key: str, value: float | str, factor: float) -> float | str:
    if key == "clusters.size" and isinstance(value, int):
        return round(float(value) * factor)
    return f"{tidy(factor)} * ({value})" if isinstance(value, str) else tidy(value * factor)


def _judged(job: SweepJob, today: Result, shift: Shift, record: Record) -> Shift:
    settings = {shift.input: shift.value}
    try:
        problem = variant(job.problem, settings)
    except SpecError:
        return replace(shift, reason=record.fault)
    # An effect is signed by its alternative, so a shift past no effect would pass harm off as benefit.
    if problem.trial.endpoint.direction != today.problem.trial.endpoint.direction:
        return replace(shift, reason="The treatment is then no better than the control, so no design is right.")
    goal = problem.goal(job.label)
    best = None if record.text is None else job.restore(settings, record.text)
    if best is not None and problem.lacking_optima:  # so that both designs' losses rest on the same optima
        problem = best.problem
    kept, held = None, problem
    if today.design is not None and carries_over(today.design, family_of(problem, today.design), today.problem.trial):
        held = with_prior_held(today.problem, problem)
        kept = result_for(held, held.goal(job.label), today.design, "evaluated")
    reason = record.fault or next(
        (each.message for each in (best.warnings if best else ()) if each.code in NO_DESIGN), None
    )
    if today.design is not None and kept is None:
        reason = reason or "Today's design cannot be run at this value, so it has no power or loss here."
    loss = None
    if best and kept and not kept.violations and best.objective.value is not None and kept.objective.value is not None:
        loss = goal.sign * (kept.objective.value - best.objective.value)
        if abs(loss) <= NOISE * abs(best.objective.value):
            loss = 0.0
        elif loss < 0 and held is not problem:
            loss, reason = None, BELIEF_PAYS
        elif loss < 0 and not shift.input.startswith("design."):
            # A search that proves nothing may fall short of today's design, which is then the best known.
            best, loss = replace(kept, status="best_found"), 0.0
    return replace(shift, best=best, kept=kept, loss=loss, reason=reason)
