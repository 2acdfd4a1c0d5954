"""From a spec to a Problem."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from optdesign import limits
from optdesign.errors import Fault, Faults, ResultWarning, SpecError, located, shorten
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import characteristic
from optdesign.model.endpoints.normal import NormalEndpoint, NormalSettings
from optdesign.model.hypothesis import USUAL_ALPHA, TestSettings
from optdesign.model.trial import Trial
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Constraint, Goal, power_floors
from optdesign.scoring.informed import adoption
from optdesign.spec.draw_files import NO_FILES, Opener, beside, marking_used, table_warnings, tables_in, with_draws
from optdesign.spec.formulas.constraints import event_constraints
from optdesign.spec.formulas.definitions import stored_objectives
from optdesign.spec.formulas.endpoint_definition import stored_endpoint
from optdesign.spec.formulas.entries import Entry, read_entries
from optdesign.spec.formulas.goals import ResolvedGoals, check_goals, needs_test, resolve_goals
from optdesign.spec.formulas.inequalities import Inequalities, read_inequalities, with_inequalities
from optdesign.spec.formulas.resolve import Resolver
from optdesign.spec.formulas.spelling import Spelling
from optdesign.spec.formulas.unused import unused
from optdesign.spec.key_hints import advice
from optdesign.spec.own_priors import own_priors
from optdesign.spec.problem import Problem
from optdesign.spec.reading.read import SpecFile, apply_settings, leaves, read_spec, split_path
from optdesign.spec.reading.stored import is_saved, stored_label, stored_spec
from optdesign.spec.registry import Registry
from optdesign.spec.trial_tables import read_trial_tables
from optdesign.spec.validate import own_keys
from optdesign.spec.warnings import (
    analysis_prior_warnings,
    level_warnings,
    own_prior_warnings,
    prior_warnings,
    thousands_warnings,
)

Source = str | os.PathLike[str] | Mapping[str, Any]
TABLES = (
    "title",
    "endpoint",
    "test",
    "enrolment",
    "clusters",
    "design",
    "prior",
    "analysis_prior",
    "parameters",
    "objectives",
    "constraints",
)

# With no objective the problem is the classic one: the smallest trial that meets the constraints.
CLASSIC = Objective(
    "max_sample_size",
    "Patients enrolled, at most",
    minimise=characteristic.n_max,
    tie_break=characteristic.expected_n_null,
    title="Maximum sample size",
    unit="{size}",
)


def load(
    source: Source,
    *,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    objectives: Iterable[Objective] = (),
    constraints: Inequalities = (),
) -> Problem:
    """Read and check a spec: the path of a TOML file, or a mapping of the same shape.

    A saved result gives the spec that it carries, and its own objective stays the default.

    `settings` changes it first, by dotted keys such as "constraints.max_n". `plugins` are Python files to load.
    `objectives` join those that the spec names, and so do `constraints`, such as `characteristic.power >= 0.9`.
    """
    registry = Registry([Path(file) for file in plugins], objectives)
    return load_with(source, registry, settings, read_inequalities(constraints))


def load_with(
    source: Source, registry: Registry, settings: Mapping[str, Any] | None = None, tests: Inequalities = ()
) -> Problem:
    if isinstance(source, Mapping):
        return build_problem(source, "spec", registry, settings, tests, beside(source))
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"A spec is a path or a mapping, and this is a {type(source).__name__}.")
    with located(f"{source}:"):
        return build_problem(read_spec(Path(source)), str(source), registry, settings, tests, beside(source))


def changed(
    problem: Problem,
    settings: Mapping[str, Any] | None,
    objectives: Iterable[Objective] = (),
    constraints: Inequalities = (),
) -> Problem:
    """The same problem with some dotted keys set anew, and with more objectives and constraints."""
    extra, tests = tuple(objectives), read_inequalities(constraints)
    is_new = any(each not in problem.registry.given for each in extra)
    registry = problem.registry.joined_by(extra) if is_new else problem.registry
    other = build_problem(problem.spec, problem.source, registry, settings, tests, problem.opener)
    return replace(other, saved_label=problem.saved_label)


def revised(
    source: Problem | Source,
    objectives: Iterable[Objective] = (),
    settings: Mapping[str, Any] | None = None,
    constraints: Inequalities = (),
) -> Problem:
    """As `load`, from a spec or from a problem that is loaded already."""
    extra, tests = tuple(objectives), read_inequalities(constraints)
    if not isinstance(source, Problem):
        return load(source, settings=settings, objectives=extra, constraints=tests)
    is_same = not (settings or tests) and all(each in source.registry.given for each in extra)
    return source if is_same else changed(source, settings, extra, tests)


def as_problem(
    source: Problem | Source,
    objectives: Iterable[Objective] = (),
    settings: Mapping[str, Any] | None = None,
    constraints: Inequalities = (),
) -> Problem:
    """What a study was given, ready to use."""
    problem = revised(source, objectives, settings, constraints)
    with located(f"{problem.source}:"):
        if problem.unused:
            raise SpecError(*problem.unused)
    return problem


def given(objective: str | Objective | None) -> list[Objective]:
    """The objective, if it is not one that the spec names."""
    if not isinstance(objective, str | Objective | None):
        raise SpecError(
            f"objective takes a label or an Objective, and this is a {type(objective).__name__}. For a formula, write "
            "optdesign.maximise(formula) or optdesign.minimise(formula)."
        )
    return [objective] if isinstance(objective, Objective) else []


def problem_and_goal(
    source: Problem | Source,
    objective: str | Objective | None,
    settings: Mapping[str, Any] | None = None,
    constraints: Inequalities = (),
) -> tuple[Problem, Goal]:
    problem = as_problem(source, given(objective), settings, constraints)
    if not isinstance(objective, Objective):
        return problem, problem.goal(objective)
    return problem, next(goal for goal in problem.goals.values() if goal.objective is objective)


def build_problem(
    spec: Mapping[str, Any],
    source: str,
    registry: Registry,
    settings: Mapping[str, Any] | None = None,
    constraints: Inequalities = (),
    opener: Opener = NO_FILES,
) -> Problem:
    with located(f"{source}:"):
        guessed = spec.warnings if isinstance(spec, SpecFile) else ()
        label = None
        if is_saved(spec):
            label = stored_label(spec)
            if (endpoint := stored_endpoint(spec)) and endpoint.type not in registry.endpoints:
                registry = Registry(registry.files, registry.given, endpoint)
            spec, carried = stored_spec(spec), registry.lacking(stored_objectives(spec))
            registry = registry.joined_by(carried) if carried else registry
        spec = with_draws(apply_settings(spec, settings or {}), opener)
        if tests := read_inequalities(constraints):
            spec, registry = with_inequalities(spec, registry, tests)
        if len(values := list(islice(leaves(spec), limits.VALUES + 1))) > limits.VALUES:
            raise SpecError(f"has more than {limits.VALUES:,} values, which is the limit.")
        texts = [value for _, value in values if isinstance(value, str)]
        if sum(map(len, texts)) > limits.TEXT_CHARACTERS:
            raise SpecError(f"has more than {limits.TEXT_CHARACTERS:,} characters of formulas and text, the limit.")
        spelling = Spelling(registry, texts, {split_path(path)[-1] for path in settings or {}})
        problem = _build(own_keys(spec, "The spec"), source, spelling, (*guessed, *thousands_warnings(values)))
        return replace(problem, saved_label=label, opener=opener)


def _any_trial() -> Trial:
    settings = NormalSettings.model_validate({"delta": 1, "sd": 1})
    return Trial(NormalEndpoint(settings, TestSettings.model_validate({"alpha": "free"})))


def _stated_power(resolved: ResolvedGoals) -> float | None:
    """The least power under [constraints]; else that of the objectives, if they agree on one."""
    own = [each for goal in resolved.goals.values() for each in goal.constraints]
    shared, stated = power_floors(resolved.constraints), set(power_floors(own))
    power = max(shared or stated) if shared or len(stated) == 1 else 0
    return power if 0 < power < 1 else None


def _build(spec: dict[str, Any], source: str, spelling: Spelling, warnings: tuple[ResultWarning, ...]) -> Problem:
    faults, registry = Faults(), spelling.registry
    for key, value in spec.items():
        if key not in TABLES:
            faults.add(Fault(f"has no table or key {shorten(key)}. {advice(key, value, '', TABLES)}", (key,)))
    if not isinstance(title := spec.get("title", ""), str):
        faults.add(Fault("title must be text in quotes.", ("title",)))
    read = read_trial_tables(spec, registry, faults)
    parameters, entries, unread = read_entries(spec, spelling, faults)
    classic = {CLASSIC.name: Entry(CLASSIC.name, CLASSIC, {})}
    draws = tables_in(spec)
    resolver = Resolver(
        parameters, entries or classic, registry, unread, read.is_timed, draws.get("prior"), read.treatments
    )
    resolver.used |= {(None, name) for name in read.parameters_used}
    found = len(faults.found)
    resolved = resolve_goals(resolver, spec.get("constraints", {}), faults)
    if unread or len(faults.found) > found:
        # What could not be read or resolved may have used a parameter, but not one that nothing can name.
        faults.add(*unused(resolver, excused=spelling.may_be_used))
    elif entries or faults.found:  # with no objective yet, one that is passed to solve may still use them
        faults.add(*unused(resolver))
    # Where each name stands can be checked without a trial.
    assumptions = Assumptions(
        read.trial or _any_trial(),
        read.priors.get("prior"),
        resolver.values,
        resolver.uncertain,
        resolver.searched,
        read.priors.get("analysis_prior"),
        read.holds_prior,
        own_priors({label: each.prior for label, each in entries.items() if each.prior}, read.trial, faults),
    )
    check_goals(resolved, resolver, assumptions, read.families, "prior" in spec, faults)
    if read.lacks_test:
        if needs_test(resolved, bool(entries)):
            faults.add("needs a [test] table with alpha, the level of the test, such as alpha = 0.025.")
        message = (
            "No test is planned, and the choice of design rests on none. Any power or type I error is only a guide. "
            f"To plan a test, add [test] with alpha = {USUAL_ALPHA:g}, say."
        )
        if not all(adoption(assumptions, goal) is not None for goal in resolved.goals.values()):
            warnings = (*warnings, ResultWarning("no_test", message))
    faults.raise_any()
    families = tuple(family.for_power(_stated_power(resolved)) for family in read.families)
    levels = []
    if assumptions.trial.alpha is not None and not read.lacks_test:
        levels.append(Constraint("alpha", characteristic.alpha, assumptions.trial.alpha, True, origin="level"))
    elif read.max_alpha is not None:
        levels.append(Constraint("max_alpha", characteristic.alpha, read.max_alpha, True))
    tables = {"title": title, **read.tables, "parameters": parameters, **resolved.tables}
    if not entries:
        del tables["objectives"]
    return Problem(
        title=title,
        source=source,
        spec=marking_used({key: table for key, table in tables.items() if table}, draws, resolver.columns),
        assumptions=assumptions,
        families=families,
        goals=resolved.goals,
        constraints=(*levels, *event_constraints(assumptions.trial), *resolved.constraints),
        warnings=(
            *warnings,
            *read.warnings,
            *table_warnings(spec),
            *level_warnings(assumptions, resolved),
            *prior_warnings(assumptions, resolved),
            *own_prior_warnings(assumptions, resolved),
            *analysis_prior_warnings(assumptions, resolved, families),
            *resolver.warnings.values(),
            *registry.warnings,
        ),
        registry=registry,
        providers=registry.providers_behind(entry.objective for entry in resolver.entries_used()),
        unused=tuple(unused(resolver)),
        carried=registry.not_built_in(entry.objective for entry in resolver.entries_used()),
    )
