"""From a spec to a Problem."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from optdesign.errors import Faults, SpecError, located, suggest
from optdesign.formula.objective import Objective
from optdesign.formula.program import names_in
from optdesign.formula.symbols import characteristic
from optdesign.problem import Caution, Constraint, Problem
from optdesign.registry import Registry
from optdesign.scoring.assumptions import Assumptions
from optdesign.spec.entries import Entry, Value, read_entry, read_parameters
from optdesign.spec.goals import Aims, check_aims, resolve_aims
from optdesign.spec.read import apply_settings, read_spec
from optdesign.spec.resolve import Resolver
from optdesign.spec.setting import read_setting
from optdesign.spec.validate import as_table, own_keys
from optdesign.trial.priors import NormalPrior

Source = str | os.PathLike[str] | Mapping[str, Any]
TABLES = ("title", "endpoint", "test", "design", "prior", "parameters", "objectives", "constraints")

# With no objective the problem is the classic one: the smallest trial that meets the constraints.
CLASSIC = Objective(
    "max_sample_size",
    "Patients enrolled, at most",
    minimise=characteristic.n_max,
    tie_break=characteristic.expected_n_null,
)


def load(
    source: Source,
    *,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    objectives: Iterable[Objective] = (),
) -> Problem:
    """Read and check a spec: the path of a TOML file, or a mapping of the same shape.

    `settings` changes it first, by dotted keys such as "constraints.max_n". `plugins` are Python files to load.
    `objectives` join those that the spec names.
    """
    registry = Registry([Path(file) for file in plugins], objectives)
    if isinstance(source, Mapping):
        return build_problem(source, "spec", registry, settings)
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"A spec is a path or a mapping, and this is a {type(source).__name__}.")
    with located(f"{source}:"):
        return build_problem(read_spec(Path(source)), str(source), registry, settings)


def changed(problem: Problem, settings: Mapping[str, Any]) -> Problem:
    """The same problem with some dotted keys set anew."""
    return build_problem(problem.spec, problem.source, problem.registry, settings)


def as_problem(source: Problem | Source, objectives: Iterable[Objective] = ()) -> Problem:
    """What a study was given, ready to use, with `objectives` among its own."""
    extra = tuple(objectives)
    if not isinstance(source, Problem):
        problem = load(source, objectives=extra)
    elif any(each not in source.registry.given for each in extra):
        problem = build_problem(
            source.spec, source.source, Registry(source.registry.files, source.registry.given + extra)
        )
    else:
        problem = source
    with located(f"{problem.source}:"):
        if problem.unused:
            raise SpecError(*problem.unused)
    return problem


def build_problem(
    spec: Mapping[str, Any], source: str, registry: Registry, settings: Mapping[str, Any] | None = None
) -> Problem:
    with located(f"{source}:"):
        return _build(own_keys(apply_settings(spec, settings or {}), "The spec"), source, registry)


def _build(spec: dict[str, Any], source: str, registry: Registry) -> Problem:
    faults = Faults()
    for key in spec:
        if key not in TABLES:
            faults.add(f"has no table or key {key}. {suggest(key, TABLES)}")
    if not isinstance(title := spec.get("title", ""), str):
        faults.add("title must be text in quotes.")
    setting = read_setting(spec, registry, faults)
    with faults.gather():
        parameters, entries = _read_entries(spec, registry)
        resolver = Resolver(parameters, entries or {CLASSIC.name: Entry(CLASSIC.name, CLASSIC, {})}, registry)
        aims = resolve_aims(resolver, as_table(spec.get("constraints", {}), "[constraints]"))
        # With no objective yet, one that is passed to solve may still use them.
        faults.found += resolver.unused() if entries else []
        if setting.trial is not None:
            assumptions = Assumptions(setting.trial, setting.prior, resolver.values, resolver.uncertain)
            check_aims(aims, resolver, assumptions, setting.families)
    faults.raise_any()
    levels = []
    if assumptions.trial.alpha is not None:
        levels.append(Constraint("alpha", characteristic.alpha, assumptions.trial.alpha, True, origin="level"))
    elif setting.max_alpha is not None:
        levels.append(Constraint("max_alpha", characteristic.alpha, setting.max_alpha, True))
    tables = {"title": title, **setting.tables, "parameters": parameters, **aims.tables}
    if not entries:
        del tables["objectives"]
    return Problem(
        title=title,
        source=source,
        spec={key: table for key, table in tables.items() if table},
        assumptions=assumptions,
        families=tuple(setting.families),
        goals=aims.goals,
        constraints=(*levels, *aims.constraints),
        cautions=(*_prior_cautions(assumptions, aims), *resolver.cautions.values()),
        registry=registry,
        unused=tuple(resolver.unused()),
    )


def _read_entries(spec: Mapping[str, Any], registry: Registry) -> tuple[dict[str, Value], dict[str, Entry]]:
    faults, parameters, entries = Faults(), {}, {}
    with faults.gather():
        parameters = read_parameters(as_table(spec.get("parameters", {}), "[parameters]"), "[parameters]")
    for label, table in as_table(spec.get("objectives", {}), "[objectives]").items():
        with faults.gather():
            entries[label] = read_entry(label, table, registry)
    for objective in registry.given:
        if (
            all(entry.objective is not objective for entry in entries.values())
            and registry.find(objective.name) is objective
        ):
            if objective.name in entries:
                faults.add(f"[objectives.{objective.name}] has the name of the objective passed in. Rename one.")
            entries[objective.name] = Entry(objective.name, objective, {"use": objective.name})
    faults.raise_any()
    return parameters, entries


def _prior_cautions(assumptions: Assumptions, aims: Aims) -> list[Caution]:
    prior, cautions = assumptions.stated_prior, []
    if prior is None:
        own = [constraint for goal in aims.goals.values() for constraint in goal.constraints]
        formulas = [goal.formula for goal in aims.goals.values()] + [each.quantity for each in aims.constraints + own]
        if any("prior" in names_in(formula) for formula in formulas):
            cautions.append(Caution("no_prior", "The spec has no [prior], so prior means the alternative."))
    elif prior.mean < -1e-12 * assumptions.trial.alternative:
        message = (
            f"The prior's mean effect is {prior.mean:.3g}, on the side of harm. The effect is signed so that the "
            "stated alternative is positive: check the sign."
        )
        cautions.append(Caution("prior_favours_harm", message))
    if isinstance(prior, NormalPrior) and prior.share_cut > 1e-6:
        message = f"The normal prior is cut to the possible rates, which leaves out {100 * prior.share_cut:.2g}% of it."
        cautions.append(Caution("prior_cut", message))
    return cautions
