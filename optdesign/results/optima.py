"""Finds the optima that a problem's losses rest on, and gives the losses their values."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.progress import Clock
from optdesign.results.chosen import with_all_chosen
from optdesign.results.result import ObjectiveValue
from optdesign.scoring.goals import Goal
from optdesign.solvers.archive import TIE
from optdesign.solvers.audit import audited_values, meets, numerical_error
from optdesign.solvers.driver import best_of_each, proves, require_finished, winner
from optdesign.solvers.infeasibility import is_infeasible
from optdesign.solvers.search import PROVED_GAP
from optdesign.solvers.task import Task
from optdesign.spec.formulas.baselines import without_trial
from optdesign.spec.formulas.compromise import (
    best_of_label,
    compromise_goal,
    compromise_objective,
    losses_in,
    per_gain,
    per_regret,
    scaled,
)
from optdesign.spec.load import changed
from optdesign.spec.problem import BestDesign, Problem


def with_optima(
    problem: Problem,
    solver: str | None = None,
    clock: Clock | None = None,
    known: Mapping[str, BestDesign] | None = None,
) -> Problem:
    """The problem with a value for every loss. The `known` optima are not searched for."""
    if not problem.lacking_optima:
        return problem
    clock, known = clock or Clock(), known or {}
    families = problem.families
    if not known.keys() >= set(problem.lacking_optima):
        problem = replace(problem, families=_unpinned(problem))
    for label in problem.lacking_optima:
        share = clock.share(1 / (len(problem.lacking_optima) + 1))
        problem = _holding(problem, label, known.get(label) or _searched(problem, label, solver, share))
    return _with_regrets_scaled(replace(problem, families=families))


def _unpinned(problem: Problem) -> tuple[Family, ...]:
    """A design that the spec pins in full is measured against the rest of its family, and not against itself."""
    family, *others = problem.families
    try:
        family.pinned()
        pins = [key for key, value in family.settings if isinstance(value, Span) and value.pinned]
        return problem.families if others else changed(problem, {f"design.{key}": None for key in pins}).families
    except SpecError:
        return problem.families


@lru_cache(maxsize=4)
def _with_default_optima(problem: Problem) -> Problem:
    return with_optima(problem)


def ready(problem: Problem, goal: Goal) -> tuple[Problem, Goal]:
    """For valuing a design that is given, where no search has found the optima yet."""
    if not problem.lacking_optima:
        return problem, goal
    problem = _with_default_optima(problem)
    return problem, problem.goals[goal.label]


def rests_on(problem: Problem, goal: Goal) -> dict[str, BestDesign]:
    """The optima behind the losses in its formulas and its constraints."""
    labels = losses_in(Task.of(problem, goal).formulas, problem.optima)
    return {label: problem.optima[label] for label in dict.fromkeys([*labels, *(goal.parties or ())])}


def _searched(problem: Problem, label: str, solver: str | None, clock: Clock) -> BestDesign:
    goal = problem.goals[label]
    # A shared rule on a loss cannot apply until that loss has its optimum.
    ruled = [each for each in problem.constraints if losses_in([each.quantity], problem.goals)]
    is_early = label in problem.optima_needed(each.quantity for each in ruled)
    task = Task.of(problem, goal).without(*(ruled if is_early else ()))
    try:
        solutions = best_of_each(problem, task, solver, clock)
        if (best := winner(solutions)) is None or best.design is None:
            require_finished([each.run for each in solutions], clock)
            return BestDesign(None, all(map(is_infeasible, solutions)))
    except SpecError as error:  # it matters only to what uses this loss
        return BestDesign(None, False, fault=f"for {label}, {error}")
    clock.raise_if_interrupted()
    value = goal.sign * best.key[0]
    tolerance = max(PROVED_GAP * abs(value), 1e-9)
    is_exact = numerical_error(problem.assumptions, goal.formula, best.design, value) <= tolerance
    are_proved = all(problem.optima[each].proved for each in losses_in(task.formulas, problem.optima))
    design = with_all_chosen(problem, goal, best.design.completed(problem.trial), best.family)
    return BestDesign(design, proves(solutions, best) and is_exact and are_proved)


def _holding(problem: Problem, label: str, optimum: BestDesign) -> Problem:
    goal, value, gain = problem.goals[label], math.nan, None
    if optimum.design is not None:
        known = (optimum.values or {}).get(label)
        if known is None:
            (value,) = audited_values(problem.assumptions, [goal.formula], optimum.design)
        else:
            value = known
        baseline = without_trial(goal.baseline, problem.assumptions) or 0.0
        gain = ObjectiveValue(label, goal.sense, value, {}, None, baseline).gain
    values = {best_of_label(label): value, per_gain(label): 1 / gain if gain and gain > 0 else math.nan}
    return _with_values(replace(problem, optima={**problem.optima, label: optimum}), values)


def _with_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    known = {**problem.assumptions.values, **{name: np.float64(value) for name, value in values.items()}}
    return replace(problem, assumptions=replace(problem.assumptions, values=known))


def _with_regrets_scaled(problem: Problem) -> Problem:
    """In a compromise with no weights, a party that no design causes any regret is left out."""
    for goal in [each for each in problem.goals.values() if each.parties is not None and each.weights is None]:
        solved = [problem.goals[label] for label in goal.parties or () if problem.optima[label].design]
        optima = {each.label: problem.optima[each.label] for each in solved}
        table = {label: each.values or values_under(problem, solved, each.design) for label, each in optima.items()}
        units = {}
        for party in solved:
            best = table[party.label][party.label] or 0.0
            regrets = [party.sign * (value - best) for row in table.values() if (value := row[party.label]) is not None]
            if max(regrets, default=0.0) > TIE * abs(best):
                units[party.label] = 1 / max(regrets)
        kept = compromise_goal(goal.label, goal.objective, None, [problem.goals[label] for label in units])
        conditions = tuple(each for party in solved for each in party.conditions)
        kept = replace(kept, parties=goal.parties, conditions=conditions, constraints=goal.constraints)
        problem = replace(problem, goals={**problem.goals, goal.label: kept})
        problem = _with_values(problem, {per_regret(label): unit for label, unit in units.items()})
    return problem


def values_under(problem: Problem, goals: Iterable[Goal], design: Design | None) -> dict[str, float | None]:
    """None where a formula does not hold."""
    assert design is not None
    goals = list(goals)
    formulas = [each for goal in goals for each in (goal.formula, *(one.quantity for one in goal.conditions))]
    values = dict(zip(formulas, audited_values(problem.assumptions, formulas, design), strict=True))
    found: dict[str, float | None] = {}
    for goal in goals:
        holds = all(meets(each, values[each.quantity]) for each in goal.conditions)
        found[goal.label] = values[goal.formula] if holds and math.isfinite(values[goal.formula]) else None
    return found


def with_compromise(problem: Problem, label: str, weights: Mapping[str, float] | None) -> Problem:
    """As if its spec had one more objective, a compromise among the others."""
    parties = problem.parties if weights is None else scaled(weights)
    goal = compromise_goal(
        label, compromise_objective(label, weights), weights, [problem.goals[each] for each in parties]
    )
    stated = problem.spec.get("objectives") or {each: {"use": each} for each in problem.goals}
    spec = {**problem.spec, "objectives": {**stated, label: {"compromise": weights or True}}}
    problem = replace(problem, spec=spec, goals={**problem.goals, label: goal})
    return problem if problem.lacking_optima else _with_regrets_scaled(problem)


def gain_of(problem: Problem, label: str) -> float | None:
    """The best gain under an objective whose optimum is held; None unless it is positive."""
    unit = float(problem.assumptions.values[per_gain(label)])
    return None if math.isnan(unit) else 1 / unit


def weights_of(problem: Problem, goal: Goal) -> dict[str, float | None]:
    """A compromise's weights on its parties' losses, with the largest as 1."""
    weights: dict[str, float | None] = dict(goal.weights or {})
    if goal.weights is None:
        for label in goal.parties or ():
            weights[label] = 0.0
            if label in goal.parts:
                gain = gain_of(problem, label)
                weights[label] = gain and gain * float(problem.assumptions.values[per_regret(label)])
    largest = max(filter(None, weights.values()), default=None)
    if largest is None:  # one design is best for all, whatever the weights
        return dict.fromkeys(weights, 1.0)
    return {label: weight and weight / largest for label, weight in weights.items()}


def optima_json(problem: Problem) -> dict[str, Any]:
    return {
        label: {
            "value": float(problem.assumptions.values[best_of_label(label)]),
            "proved": optimum.proved,
            "design": optimum.design.to_dict(),
            "chosen": dict(optimum.design.chosen),
        }
        for label, optimum in problem.optima.items()
        if optimum.design is not None
    }
