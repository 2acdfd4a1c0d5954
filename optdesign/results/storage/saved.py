"""A result's JSON, opened again. The design is taken as stored, and every figure is computed afresh."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning, SpecError, located
from optdesign.formula.objective import Objective
from optdesign.results.figures import RECOMPUTED_WARNINGS, family_of, result_for, result_without_design
from optdesign.results.result import Change, Result, StoredCheck
from optdesign.results.storage.saved_format import (
    Saved,
    SavedDesign,
    carries_over,
    counts_moved,
    read_saved,
    restore_design,
    with_stored_optima,
)
from optdesign.scoring.goals import Goal
from optdesign.spec.draw_files import Opener, beside
from optdesign.spec.formulas.definitions import as_json, stored_objectives
from optdesign.spec.formulas.inequalities import Inequalities, read_inequalities
from optdesign.spec.held_prior import held_if_pinned, with_prior_held
from optdesign.spec.load import Source, as_problem, build_problem, changed, given, problem_and_goal, revised
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import read_spec, split_path
from optdesign.spec.reading.stored import is_saved
from optdesign.spec.registry import Registry
from optdesign.words import canonical

# Far above rounding and the error of quadrature, and far below what a protocol prints.
SAME = 1e-6
NO_DESIGN = "holds no design, since none met the constraints. Relax them in the spec, and solve again."


def open_source(
    source: Result | Problem | Source,
    objective: str | Objective | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    constraints: Inequalities = (),
    opener: Opener | None = None,
) -> Result | Problem:
    """A result if `source` is one, saved or not, and otherwise the problem that it states.

    A table of draws that it names is by default a file beside it.
    """
    settings, files = settings or {}, tuple(Path(file) for file in plugins)
    extra, tests = given(objective), read_inequalities(constraints)
    if isinstance(source, Result | Problem) and files:
        raise SpecError("plugins apply only to a spec or a saved result. This one is loaded: give them to load.")
    if isinstance(source, Problem):
        return held_if_pinned(lambda each: revised(source, extra, each, tests), settings)
    if isinstance(source, Result):
        if not (settings or tests) and objective in (None, source.objective.name):
            return source
        with located(f"{source.problem.source}:"):
            problem, goal = _problem_and_goal(
                _under(source.problem, design_of(source), settings, extra, tests), objective, source.objective.name
            )
            return result_for(problem, goal, design_of(source), "evaluated")
    if isinstance(source, Mapping):
        name, content = "saved result" if is_saved(source) else "spec", source
    elif isinstance(source, str | os.PathLike):
        with located(f"{source}:"):
            name, content = str(source), read_spec(Path(source))
    else:
        return as_problem(source)
    if not is_saved(content):
        registry, opener = Registry(files, extra), opener or beside(source)
        return held_if_pinned(lambda each: build_problem(content, name, registry, each, tests, opener), settings)
    with located(f"{name}:"):
        saved = read_saved(content)
        # The stored figures are checked under the stored formula, even if the objective passed in has its name.
        carried = {each.name for each in stored_objectives(content)}
        registry = Registry(files, [each for each in extra if each.name not in carried])
        return _reopen(
            saved, build_problem(content, name, registry, opener=opener or beside(source)), objective, settings, tests
        )


def _problem_and_goal(problem: Problem, asked: str | Objective | None, own: str) -> tuple[Problem, Goal]:
    """The objective asked for, or else the result's own, unless a setting has taken its place."""
    return problem_and_goal(problem, asked or (own if own in problem.goals else None))


def _under(
    problem: Problem, design: Design, settings: Mapping[str, Any], objectives: list[Objective], tests: Inequalities
) -> Problem:
    """The problem with other assumptions, under which a design's rule still means the same."""
    for key in settings:
        if canonical(split_path(key)[0]) == "design":
            raise SpecError(f"cannot set {key}, since a result's design is fixed. Set it on the spec instead.")
    if not (settings or tests):
        return problem
    other = with_prior_held(problem, changed(problem, settings, objectives, tests))
    before, after = problem.trial, other.trial
    if (before.endpoint.type, before.arms) != (after.endpoint.type, after.arms):
        raise SpecError("the design is for another kind of endpoint. Leave [endpoint] type and arms as they are.")
    if before.endpoint.direction != after.endpoint.direction:
        raise SpecError(
            "the new alternative lies on the side of harm, and would turn the design's test round. For the chance of "
            'success there, set a formula with a negative effect: objectives.harm.maximise="expect(success, -0.1)".'
        )
    if not carries_over(design, family_of(other, design), before):
        raise SpecError(
            "the design's rule does not fit the patients who would then be analysed, their clusters or their events. "
            "Set this on the spec instead, and solve again."
        )
    if counts_moved(design, before, after):
        was, now = (each.sample(design.looks[-1]).n for each in (before, after))
        message = (
            f"The rule keeps the counts that were chosen for {was:,} patients analysed, and now has {now:,}. For "
            "counts that suit this dropout, set it on the spec and solve again."
        )
        other = replace(other, warnings=(*other.warnings, ResultWarning("counts_kept", message)))
    return other


def design_of(result: Result) -> Design:
    if result.design is None:
        raise SpecError(NO_DESIGN)
    return result.design


def _reopen(
    saved: Saved, problem: Problem, objective: str | Objective | None, settings: Mapping[str, Any], tests: Inequalities
) -> Result:
    # An earlier release left a compromise's own objective out of the spec, so that result opens as a given design.
    problem = with_stored_optima(problem, saved)
    _, goal = _problem_and_goal(problem, None, saved.objective.name)
    if (design := restore_design(problem, saved)) is None:
        raise SpecError(NO_DESIGN)
    as_saved = result_for(problem, goal, design, "evaluated")
    stale = _changes(saved, as_saved)
    other, chosen = _problem_and_goal(_under(problem, design, settings, given(objective), tests), objective, goal.label)
    is_redefined = chosen.objective is not goal.objective and as_json([chosen.objective]) != as_json([goal.objective])
    if settings or tests or chosen.label != saved.objective.name or is_redefined:
        result = result_for(other, chosen, design, "evaluated")
    elif stale or as_saved.violations:
        result = as_saved
    else:
        result = _with_search(as_saved, saved, goal)
    check = StoredCheck(saved.version, not stale, stale, _changes(saved, result) if settings else ())
    if stale:
        first = stale[0]
        message = (
            f"The stored figures no longer hold: {first.name} was {first.stored} and is now {first.now}"
            f"{f', and {len(stale) - 1} more differ' if stale[1:] else ''}. The file was edited, or a plugin or "
            "optdesign has changed. Solve the spec again."
        )
        result = replace(result, warnings=(*result.warnings, ResultWarning("stored_figures_differ", message)))
    return replace(result, stored=check)


def _with_search(result: Result, saved: Saved, goal: Goal) -> Result:
    """With what only a search could tell, as it was stored."""
    problem = result.problem
    families = {}
    for name, entry in saved.families.items():
        design = restore_design(problem, entry)
        own = result_for(problem, goal, design, "evaluated") if design else result_without_design(problem, goal)
        families[name] = own if own.violations or _changes(entry, own) else _with_certificate(own, entry)
    near_gain = saved.near_best_gain if _same(saved.objective.baseline, result.objective.baseline) else None
    return replace(
        _with_certificate(result, saved),
        families=MappingProxyType(families),
        constraints=saved.constraints,
        _find_near_optimal=saved.near_optimal.ends if saved.near_optimal else None,
        _find_within_error=saved.within_error.ends if saved.within_error else None,
        _find_near_best_gain=near_gain.ends if near_gain else None,
    )


def _with_certificate(result: Result, entry: SavedDesign) -> Result:
    fresh = {each.code for each in result.warnings} | RECOMPUTED_WARNINGS
    kept = [each for each in entry.warnings if each.code not in fresh and not each.code.startswith("simulation_")]
    return replace(result, status=entry.status, solver=entry.solver, warnings=(*result.warnings, *kept))


def _changes(entry: SavedDesign, result: Result) -> tuple[Change, ...]:
    exact = [name for name in entry.exact or {} if result.exact and name in ("alpha", "power", "assurance")]
    tables: list[tuple[str, Mapping[str, float | None], Mapping[str, float | None]]] = [
        ("", entry.characteristics or {}, asdict(result.characteristics) if result.characteristics else {}),
        ("exact.", entry.exact or {}, {name: getattr(result.exact, name) for name in exact}),
        ("objectives.", entry.objectives, result.objectives),
    ]
    if entry.objectives.get(label := entry.objective.name) != entry.objective.value:
        tables.append(("objective.", {"value": entry.objective.value}, {"value": result.objectives.get(label)}))
    return tuple(
        Change(prefix + name, value, now[name])
        for prefix, stored, now in tables
        for name, value in stored.items()
        if name in now and not _same(value, now[name])
    )


def _same(stored: float | None, now: float | None) -> bool:
    if stored is None or now is None:
        return stored is now
    return math.isclose(stored, now, rel_tol=SAME, abs_tol=1e-14)
