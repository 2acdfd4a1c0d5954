"""The best design at every combination of some inputs' values."""

import hashlib
import json
import os
import pickle
import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from types import MappingProxyType
from typing import Any

import numpy as np

from optdesign.errors import ResultWarning, SpecError, suggest
from optdesign.fields import number_or_none
from optdesign.formula.objective import Objective
from optdesign.parallel.job import Record, code_digest
from optdesign.parallel.run import ExecutionOptions, mapped
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock
from optdesign.results.figures import family_of
from optdesign.results.result import Result
from optdesign.results.storage.stored_points import doubtful_in_format_1, rescored, restored
from optdesign.results.storage.to_json import brief_json, plain
from optdesign.results.sweep import Point, Sweep
from optdesign.spec.fingerprints import fingerprints, spelt_out
from optdesign.spec.formulas.inequalities import Inequalities, read_inequalities
from optdesign.spec.load import Source, given, problem_and_goal, revised
from optdesign.spec.problem import Problem
from optdesign.spec.sweep_grid import SweepGrid, read_grid
from optdesign.spec.variants import Settings, general_warnings, portable, variant
from optdesign.studies.solve import solve, solve_goal
from optdesign.words import canonical

SAMPLE = 100  # points whose specs are read to tell a slip in the command from a few values out of range


def sweep(
    problem: Problem | Source,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Sweep:
    """The best design at every combination of the values in `vary`.

    Its keys are dotted, such as "endpoint.p1". Each has a list, an array, or text such as "100:1e6:41:log". Each point
    has `time_limit`. It uses `workers` processes, by default one for each core, or the Dask cluster at `scheduler`.
    After an interrupt the same call resumes, from the user's cache or from the file `checkpoint`.
    """
    if not isinstance(vary, Mapping):
        raise SpecError('vary maps each input to its values, as in {"endpoint.p1": [0.3, 0.4]}.')
    grid, execution = read_grid(vary), ExecutionOptions(workers, scheduler, checkpoint)
    extra, fixed, tests = given(objective), settings or {}, read_inequalities(constraints)
    loaded = load_for(grid, lambda point: revised(problem, extra, {**fixed, **point} if point else fixed, tests))
    checked, goal = problem_and_goal(loaded, objective)
    with swept(SweepJob(checked, goal.label, solver, time_limit), grid, execution) as answer:
        return answer


@dataclass(frozen=True, eq=False)
class SweepJob:
    """What all the points share, and how one of them is solved wherever it runs."""

    problem: Problem
    label: str
    solver: str | None
    time_limit: float  # for each point

    def __post_init__(self) -> None:
        """A slip that would spoil every point is refused at once."""
        Clock(self.time_limit)
        known = [each.name for each in self.problem.registry.solvers]
        if self.solver is not None and canonical(self.solver) not in known:
            raise SpecError(f"There is no solver {self.solver}. {suggest(self.solver, known)}")

    def run(self, inputs: Settings) -> Record:
        clock = Clock(self.time_limit)
        try:
            problem = variant(self.problem, inputs)
            record = Record(
                _as_text(solve_goal(problem, problem.goal(self.label), self.solver, clock, by_family=False))
            )
        except SpecError as error:
            faults = (fault.removeprefix(f"{self.problem.source}: ") for fault in error.args)
            record = Record(None, " ".join(f"For{each[3:]}" if each.startswith("for ") else each for each in faults))
        except Exception as error:  # one point's trouble must not cost the others
            record = Record(None, f"The search broke down with {type(error).__name__}: {error}")
        clock.raise_if_interrupted()  # a search that was cut short is not a finished point
        return record

    def restore(self, inputs: Settings, text: str) -> Result:
        problem = variant(self.problem, inputs)
        result = restored(problem, problem.goal(self.label), json.loads(text))
        if result.design is None or not family_of(problem, result.design).quick:
            return result
        near, near_gain = (partial(self._near, problem, of_gain) for of_gain in (False, True))
        return replace(result, _find_near_optimal=near, _find_near_best_gain=near_gain)

    def _near(self, problem: Problem, of_gain: bool) -> tuple[int, int] | None:
        result = solve(problem, objective=self.label, solver=self.solver, time_limit=self.time_limit)
        return result.near_best_gain if of_gain else result.near_optimal

    def revise(self, inputs: Settings, text: str, build: str) -> str | None:
        with suppress(SpecError, ValueError, LookupError, TypeError):  # what cannot be read is solved again
            problem, stored = variant(self.problem, inputs), json.loads(text)
            goal = problem.goal(self.label)
            if (result := rescored(problem, goal, stored)) and (
                build or not doubtful_in_format_1(problem, goal, stored)
            ):
                return _as_text(result)
        return None

    def packed(self) -> bytes:
        return pickle.dumps(partial(_unpacked, portable(self.problem), self.label, self.solver, self.time_limit))

    def fingerprints(self, points: Sequence[Settings]) -> list[str]:
        return fingerprints(self.problem, [self.label, self.solver, float(self.time_limit)], points)

    @cached_property
    def build(self) -> str:
        registry = self.problem.registry
        objectives = [spelt_out(each, {}) for _, each in sorted(registry.objectives.items())]
        versions = [each.provider.version for each in registry.plugins]
        return hashlib.sha256(json.dumps([code_digest(), objectives, versions]).encode()).hexdigest()[:12]


def _unpacked(problem: Callable[[], Problem], label: str, solver: str | None, time_limit: float) -> SweepJob:
    return SweepJob(problem(), label, solver, time_limit)


def _as_text(result: Result) -> str:
    return json.dumps(brief_json(result), allow_nan=False, separators=(",", ":"))


def load_for(grid: SweepGrid, loader: Callable[[Settings], Problem]) -> Problem:
    """A spec may leave out an input that the sweep supplies."""
    try:
        return loader({})
    except SpecError:
        for index in dict.fromkeys((0, len(grid) // 2, len(grid) - 1)):
            with suppress(SpecError):
                return loader(grid[index])
        raise


@contextmanager
def swept(job: SweepJob, grid: SweepGrid, execution: ExecutionOptions) -> Iterator[Sweep]:
    """The sweep, whose points are kept on disk until the block ends."""
    _refuse_if_hopeless(job, grid)
    with mapped(job, grid, execution) as outcome:
        restore = job.restore  # one object for all the points
        points = tuple(
            Point(_frozen(inputs), text, fault, restore)
            for inputs, (text, fault) in zip(grid, outcome.records, strict=True)
        )
        solved = [point.inputs for point, record in zip(points, outcome.records, strict=True) if record.text]
        warnings = (*general_warnings(job.problem), *_direction_warnings(job.problem, grid, solved))
        yield Sweep(points, job.label, job.problem, warnings, grid, outcome.resumed)


def _frozen(inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    return MappingProxyType(plain(inputs))


def _refuse_if_hopeless(job: SweepJob, grid: SweepGrid) -> None:
    """Raises the fault if no point makes a valid spec, as when a key is misspelt."""
    sample = range(len(grid)) if len(grid) <= SAMPLE else random.Random(0).sample(range(len(grid)), SAMPLE)
    faults = []
    for index in sample:
        try:
            variant(job.problem, grid[index])
        except SpecError as error:
            faults.append(error.args)
        else:
            return
    shared = [fault for fault in faults[0] if all(fault in each for each in faults)]
    if shared or len(grid) <= SAMPLE:
        raise SpecError(*(shared or faults[0]))


def _direction_warnings(problem: Problem, grid: SweepGrid, solved: Sequence[Settings]) -> list[ResultWarning]:
    """Where the spec leaves the direction of benefit to the planned effect, the extreme points show if it changes."""
    keys = [axis.key for axis in grid.axes if axis.key.startswith("endpoint.") and axis.numbers]
    if not keys or not solved:
        return []
    values = np.array([[number_or_none(inputs[key]) for key in keys] for inputs in solved])
    extremes = {int(np.argmax(values @ signs)) for signs in product((-1, 1), repeat=len(keys))}
    endpoints = [variant(problem, solved[index]).assumptions.trial.endpoint for index in extremes]
    if len({each.direction for each in endpoints if each.settings.better is None}) < 2:
        return []
    message = (
        "The values lie on both sides of no effect. Each point counts its own direction as benefit, so none "
        "describes a harmful treatment."
    )
    return [ResultWarning("direction_changes", message)]
