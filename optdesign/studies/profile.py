"""The profile of an objective against n: at each size, the best design of that size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.allocation import Allocation
from optdesign.designs.base import Design
from optdesign.designs.family import Batch, DesignList, Family, Integer, Variable
from optdesign.designs.fixed import FixedFamily, FixedSettings, single_stage
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.formula.symbols import characteristic
from optdesign.progress import WORK_PER_SECOND, Clock, CutShort, report
from optdesign.results.result import Result
from optdesign.scoring.goals import Goal
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.driver import best_of
from optdesign.solvers.sizes.size_scan import look_at
from optdesign.solvers.task import Task, size_bound
from optdesign.spec.problem import Problem

POINTS = 240  # on a curve that is scored at once
SAMPLE_POINTS = 40
WORK = 15 * WORK_PER_SECOND  # for one curve


@dataclass(frozen=True)
class Profile:
    """One family's curve. A size that is not `allowed` misses a constraint; one with no design at all is left out.

    `unsearched` counts the sizes that are missing because their search was too long.
    """

    title: str
    is_staged: bool
    is_discrete: bool  # its designs have whole numbers alone, so the curve is jagged
    n: Array
    value: Array
    power: Array
    allowed: Array
    unsearched: int = 0


@dataclass(frozen=True)
class SharedProfiles:
    """Several results' curves on one scale of n, from `low` to `high`, so that their optima can be compared."""

    curves: Sequence[tuple[Result, list[Profile]]]
    low: int
    high: int
    logarithmic: bool


def profiles_around(result: Result) -> list[Profile]:
    return profiles(result, *_size_range([result]))


def sample_values(result: Result) -> tuple[Array, Array]:
    """Sizes from 0, and the objective's part evsi for a single stage of each."""
    problem, high = result.problem, _size_range([result])[1]
    family = next((single_stage(each) for each in problem.families if each.runs_a_test), None)
    family = family or FixedFamily(problem.trial, FixedSettings.model_validate({}))
    first, last = family.allocation.steps(family.smallest, max(family.smallest + 1, min(high, family.size_limit)))
    steps = np.unique(np.round(first + (last - first) * np.linspace(0, 1, SAMPLE_POINTS) ** 2).astype(np.int64))
    batch = family.at_level(look_at(family, steps), None if problem.trial.alpha else np.zeros(len(steps)))
    (values,) = Scorer(problem.assumptions, [result.goal.parts["evsi"]]).score(batch)
    return np.append(0, batch.n_max), np.append(0, values)


def shared_profiles(results: Sequence[Result]) -> SharedProfiles:
    found = [each for each in results if each.design is not None]
    sizes = [each.design.n_max for each in found if each.design is not None]
    low, high = _size_range(found)
    if logarithmic := len(sizes) > 1 and 0 < 8 * min(sizes) < max(sizes):
        low = max(1, min(sizes) // 3)
    curves = [(each, profiles(each, low, high, logarithmic)) for each in found]
    reached = [n for _, group in curves for curve in group if len(curve.n) for n in curve.n[[0, -1]].tolist()] + sizes
    return SharedProfiles(curves, min(reached, default=low), max(reached, default=high), logarithmic)


def _size_range(results: Sequence[Result]) -> tuple[int, int]:
    """Sizes that show these designs with room on both sides."""
    rivals = [each for result in results for each in (result, *result.families.values())]
    sizes = [each.design.n_max for each in rivals if each.design is not None and each.design.n_max]
    # Where no trial wins, the best trial may be tiny, and the plot should still show some of a usual size.
    least = 200 if any(each.design and not each.design.n_max for each in results) else 20
    return 1, max(least, math.ceil((2.5 if len(results) == 1 else 1.6) * max(sizes, default=80)))


def profiles(result: Result, low: int, high: int, logarithmic: bool = False) -> list[Profile]:
    """A curve for each family that is quick to search. The single-stage design stands in for the others."""
    problem, goal = result.problem, result.goal
    known = {each.design.family: each.design for each in (*result.families.values(), result) if each.design}
    found, clock = [], Clock(result._time_limit)
    for family, span in _families(problem):
        design, first, last = known.get(family.name), low, min(high, family.size_limit)
        if design is not None and design.is_staged:  # each size is a search, so stay near the best
            first, last = max(first, design.n_max * 3 // 5), min(last, max(design.n_max * 8 // 5, design.n_max + 10))
        first = int(max(first, family.size_span.low))
        held = replace(problem, assumptions=problem.assumptions.holding(design.chosen if design else {}))
        profile = _profile(held, goal, family, first, max(first, last), logarithmic, design, clock.allowing(WORK))
        inside = (profile.n >= span.low) & (profile.n <= span.high)
        found.append(replace(profile, allowed=profile.allowed & inside))
    return [each for each in found if len(each.n) or each.unsearched]


def _families(problem: Problem) -> list[tuple[Family, Span]]:
    """Each with the sizes that the spec allows it. A pinned n is a choice to be questioned, and not a limit."""
    testing = [each for each in problem.families if each.runs_a_test]
    found = [
        (free, Span() if family.size_span.pinned else family.size_span)
        for family in testing
        if family.quick and (free := family.at_any_size()) is not None
    ]
    return found or [(single_stage(family), Span()) for family in testing[:1]]


def _is_discrete(variables: Sequence[Variable]) -> bool:
    return bool(variables) and all(isinstance(each, Integer) and not each.divisible for each in variables)


def _spread(first: int, last: int, count: int, logarithmic: bool, also: Sequence[int]) -> Array:
    spaced = (np.geomspace if logarithmic and first > 0 else np.linspace)(first, max(first, last), count)
    return np.union1d(np.round(spaced), also).astype(np.int64)


def _profile(
    problem: Problem,
    goal: Goal,
    family: Family,
    low: int,
    high: int,
    logarithmic: bool,
    known: Design | None,
    clock: Clock,
) -> Profile:
    """Where one variable settles the design, all sizes are scored at once. Otherwise each is a search."""
    variables, own_size = family.variables(low, high), [] if known is None else [known.n_max]
    if len(variables) == 1 and isinstance(only := variables[0], Integer) and only.low <= only.high:
        own = [int(family.variables(n, n)[0].low) for n in own_size]
        values = _spread(only.low, only.high, POINTS, logarithmic, own)
        batch = family.batch({only.name: values[np.broadcast_to(family.allows({only.name: values}), values.shape)]})
        is_staged = len(batch.n_max) > 0 and batch.design(family.trial, 0).is_staged
        return Profile(family.title, is_staged, False, *_scored(problem, goal, batch))
    # Fewer sizes where each takes a longer search.
    few = 0 < len(variables) <= 3
    count = (90 if few else 60) if _is_discrete(variables) else (24 if few else 10)
    allocation = getattr(family, "allocation", None) or Allocation.of(family.trial, 1)
    first, last = allocation.steps(low, high)
    sizes = np.unique([*allocation.size(_spread(first, last, count, logarithmic, ())), *own_size])
    loosen = known is None or not known.is_staged
    designs, allowed, unsearched = _searched(problem, goal, family, sizes, loosen, clock)
    scorer = Scorer(problem.assumptions, [goal.formula, characteristic.power])
    value, power = np.array([list(map(float, scorer.score(each))) for each in designs]).reshape(-1, 2).T
    n, is_staged = np.array([each.n_max for each in designs], np.int64), any(each.is_staged for each in designs)
    return Profile(
        family.title, is_staged, _is_discrete(variables), n, value, power, np.array(allowed, bool), unsearched
    )


def _scored(problem: Problem, goal: Goal, batch: Batch | DesignList) -> tuple[Array, Array, Array, Array]:
    constraints = Task.of(problem, goal).constraints
    formulas = [goal.formula, characteristic.power, *(each.quantity for each in constraints)]
    n, value, power, *rest = np.broadcast_arrays(batch.n_max, *Scorer(problem.assumptions, formulas).score(batch))
    defined, allowed = np.isfinite(value), np.ones(len(n), bool)
    for constraint, quantity in zip(constraints, rest, strict=True):
        allowed &= constraint.holds(quantity)
        if constraint.origin == "condition":  # past it the formula means nothing
            defined &= constraint.holds(quantity)
    return n[defined], value[defined], power[defined], allowed[defined]


def _searched(
    problem: Problem, goal: Goal, family: Family, sizes: Array, loosen: bool, clock: Clock
) -> tuple[list[Design], list[bool], int]:
    """The best design of each size, whether it meets the constraints, and how many searches were cut short.

    With `loosen`, a design that does not meet them will do.
    """
    task, designs, allowed, unsearched = Task.of(problem, goal), [], [], 0
    loose = task.without(*(each for each in task.constraints if each.origin == "user"))
    tasks = [task, loose] if loosen and loose.constraints != task.constraints else [task]
    for done, n in enumerate(sizes.tolist()):
        report(f"plotting {goal.label}, n = {n:,}")
        for each in tasks:
            share = clock.allowing(4 * clock.work_left / (len(sizes) - done))
            try:
                design = _best_of_size(problem, each, family, n, share)
            except CutShort:
                unsearched += 1
                break
            # With no constraints a staged design shrinks to something absurd.
            if design is not None and (each is task or not design.is_staged):
                designs.append(design)
                allowed.append(each is task)
                break
    return designs, allowed, unsearched


def _best_of_size(problem: Problem, task: Task, family: Family, n: int, clock: Clock) -> Design | None:
    try:
        solution = best_of(problem, task.adding(size_bound(n, True), size_bound(n, False)), family, None, clock)
    except SpecError:  # past a solver's limit
        return None
    clock.raise_if_interrupted()
    if not solution.run.complete:
        raise CutShort
    return solution.design
