"""The designs that a report sets beside its own: single stages at usual powers, and sizes under other assumptions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from optdesign.designs.base import Design
from optdesign.designs.fixed import FixedFamily, FixedSettings
from optdesign.errors import SpecError
from optdesign.formula.symbols import characteristic
from optdesign.model.hypothesis import USUAL_ALPHA
from optdesign.model.trial import Trial
from optdesign.progress import DEFAULT_TIME_LIMIT, WORK_PER_SECOND, Clock, CutShort
from optdesign.results.figures import family_of, result_for
from optdesign.results.result import Result
from optdesign.results.storage.saved_format import fits
from optdesign.scoring.goals import Constraint, power_floors
from optdesign.solvers.audit import audited_values
from optdesign.solvers.driver import best_of
from optdesign.solvers.task import Criterion, Task, constraints_of
from optdesign.spec.formulas.constraints import event_constraints
from optdesign.spec.load import changed
from optdesign.spec.problem import Problem
from optdesign.words import rounded_safely

POWERS = (0.8, 0.9)
SHIFT = 0.2  # the share by which an assumption is taken to be off
USEFUL = (0.01, 0.9999)  # a power outside this range says nothing about the size
LEVELS = (1e-4, 0.5)  # a type I error outside this range is no level for a conventional test
NEAR_FLOOR = 0.05  # a power further than this above the one required was set by something else
SIZES = (characteristic.n_max, characteristic.expected_n_null, characteristic.expected_n_alternative)
WORK = WORK_PER_SECOND / 2  # for a search of the design's own kind under one other assumption


@dataclass(frozen=True)
class Conventional:
    """The smallest single-stage design with this `power` at this `level`, scored under the spec's own objectives."""

    power: float
    level: float
    result: Result


@dataclass(frozen=True)
class WhatIf:
    """The `trial` with another value of one `input`, which is "" for the effect and None for the trial as planned.

    `power` is that of the reported design. `needed` has the power `wanted`. It is the smallest single stage at this
    `level` or, with no level, what the design's own search gives.
    """

    input: str | None
    trial: Trial
    power: float | None
    wanted: float
    level: float | None
    needed: Design | None


def conventional_designs(
    result: Result,
    time_limit: float = DEFAULT_TIME_LIMIT,
    powers: tuple[float, ...] = POWERS,
    level: float | None = None,
) -> list[Conventional]:
    """None where nothing is tested, or where that power would take a trial past the limit on size."""
    if not (any(family.tests for family in result.problem.families) and result.problem.trial.has_test):
        return []
    level = level or usual_level(result.problem.trial)
    problem, found = _single_stage_problem(result.problem, level), []
    for power in powers:
        if (design := _smallest(problem, result, power, time_limit)) is not None:
            scored = result_for(problem, result.goal, design, "evaluated")
            found.append(Conventional(power, level, scored))
    return found


def at_own_power(result: Result, time_limit: float) -> Conventional | None:
    """For a design with interim looks, at its own level too."""
    design, power = result.design, _tested_power(result)
    if design is None or not design.is_staged or power is None:
        return None
    return next(iter(conventional_designs(result, time_limit, (power,), _own_level(result))), None)


def other_assumptions(result: Result, time_limit: float) -> list[WhatIf]:
    """The trial as planned, then with each assumption lower and higher."""
    problem, design = result.problem, result.design
    if design is None or (own := _tested_power(result)) is None:
        return []
    floor = max(power_floors(constraints_of(problem, result.goal)), default=0)
    wanted = floor if floor and own < floor + NEAR_FLOOR else own
    cases = list(_varied(problem))
    if not cases[1:]:
        return []
    sizes = _of_own_kind(result, [varied for _, varied in cases[1:]], time_limit) if wanted == floor else None
    level = None
    if sizes is None:
        level = _own_level(result)
        sizes = [_smallest(_single_stage_problem(varied, level), result, wanted, time_limit) for _, varied in cases]
    found = []
    for (name, varied), needed in zip(cases, sizes, strict=True):
        power = None
        if fits(design, family_of(varied, design)):
            power = audited_values(varied.assumptions, [characteristic.power], design)[0]
        found.append(WhatIf(name, varied.trial, power, wanted, level, needed))
    return found


def _of_own_kind(result: Result, problems: list[Problem], time_limit: float) -> list[Design | None] | None:
    """The design, and what its search gives for each problem. None unless all of those are soon proved."""
    design, goal, (family, *others) = result.design, result.goal, result.problem.families
    assert design is not None
    is_conventional = not design.is_staged and not result.problem.trial.analysis.decides
    if is_conventional or others or result.status != "optimal" or goal.formula not in SIZES or not family.quick:
        return None
    if family.size_span.pinned or result.problem.optima:
        return None
    found: list[Design | None] = [design]
    for problem in problems:
        task, clock = Task.of(problem, problem.goals[goal.label]), Clock(time_limit)
        try:
            solution = best_of(problem, task, problem.families[0], None, clock.allowing(WORK))
        except SpecError:
            return None
        clock.raise_if_interrupted()
        if clock.expired:
            raise CutShort
        if solution.design is None or not solution.proved:
            return None
        found.append(solution.design)
    return found


def usual_level(trial: Trial) -> float:
    return USUAL_ALPHA * trial.sides if trial.alpha is None else trial.alpha


def _own_level(result: Result) -> float:
    """Where no level is stated, the design's type I error stands for one."""
    trial, error = result.problem.trial, result.characteristics and result.characteristics.alpha
    if trial.alpha is None and error and LEVELS[0] < error < LEVELS[1]:
        return float(rounded_safely(error, up=True, digits=3))
    return usual_level(trial)


def _tested_power(result: Result) -> float | None:
    figures = result.characteristics
    if figures is None or not figures.n_max or result.test_is_idle or not result.problem.trial.has_test:
        return None
    return figures.power if figures.power is not None and USEFUL[0] < figures.power < USEFUL[1] else None


def _varied(problem: Problem) -> Iterator[tuple[str | None, Problem]]:
    for name, settings in _shifts(problem.trial):
        try:
            varied = changed(problem, settings) if settings else problem
        except SpecError:  # no trial can have that value
            continue
        if varied.trial.endpoint.direction == problem.trial.endpoint.direction:
            yield name, varied


def _shifts(trial: Trial) -> Iterator[tuple[str | None, dict[str, Any]]]:
    """Each input's name, with the settings that move it. The effect stays as planned while another input moves."""
    endpoint, key = trial.endpoint, f"endpoint.{trial.endpoint.stated_key}"

    def stated(values: list[float]) -> float | list[float]:
        rounded = [float(f"{endpoint.stated(each):.4g}") for each in values]
        return rounded if trial.treatments.are_several else rounded[0]

    yield None, {}
    for factor in (1 - SHIFT, 1 + SHIFT):
        effects = trial.treatments.effects_at(endpoint.null + factor * (endpoint.alternative - endpoint.null))
        yield "", {key: stated([float(endpoint.natural(each)) for each in effects])}
    if trial.analysis.decides:  # its bounds would move with the other inputs, and be another design's
        return
    for name, each in trial.inputs.items():
        if not (each.moves_data and each.planned) or (each.of_control and trial.arms == 1):
            continue
        for sign in (-1, 1):
            value = float(f"{each.planned + sign * SHIFT * min(each.planned, each.highest - each.planned):.4g}")
            settings: dict[str, Any] = {f"{'endpoint' if name in endpoint.inputs else 'clusters'}.{name}": value}
            if each.of_control and endpoint.restatement is None:
                effects = trial.treatments.effects_at(endpoint.alternative)
                settings[key] = stated([float(endpoint.under({name: value}).natural(one)) for one in effects])
            yield name, settings


def _single_stage_problem(problem: Problem, level: float) -> Problem:
    if problem.trial.analysis.decides:  # the convention is the endpoint's usual test, which borrows nothing
        test = {"test.alpha": level} | dict.fromkeys(("test.method", "test.probability", "test.max_alpha"))
        # The design's own looks and bounds need not suit that test.
        unset = dict.fromkeys(f"design.{key}" for key in problem.spec["design"] if key != "allocation")
        problem = changed(problem, test | unset)
    allocation = problem.spec["design"].get("allocation", 1)
    settings = FixedSettings.model_validate({"allocation": 1 if allocation == "free" else allocation})
    return replace(problem, families=(FixedFamily(replace(problem.trial, alpha=level), settings),))


def _smallest(problem: Problem, result: Result, power: float, time_limit: float) -> Design | None:
    """Of a problem whose one family is a single stage. It keeps any limit on time that `result` was under."""
    (family,) = problem.families
    in_time = event_constraints(problem.trial)
    if in_time:  # the fewest patients would otherwise wait longest for their events
        limits = constraints_of(result.problem, result.goal)
        in_time += [each for each in limits if each.name in ("max_duration", "max_duration_max")]
    constraints = (
        Constraint("alpha", characteristic.alpha, usual_level(family.trial), True, origin="level"),
        Constraint("min_power", characteristic.power, power, False),
        *in_time,
    )
    try:
        task = Task(
            replace(problem.assumptions, trial=family.trial), (Criterion(characteristic.n_max, 1),), constraints
        )
        solution = best_of(problem, task, family, None, clock := Clock(time_limit))
    except SpecError:
        return None
    clock.raise_if_interrupted()
    if not solution.run.complete:
        raise CutShort
    return solution.design
