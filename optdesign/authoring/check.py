"""Checks a plugin, as a command or from a test."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from optdesign.authoring.endpoint_check import check_endpoint
from optdesign.authoring.examination import Examination
from optdesign.authoring.static_checks import check_symbols
from optdesign.errors import SpecError
from optdesign.formula.endpoint import Declaration
from optdesign.formula.objective import Objective
from optdesign.model.endpoints.declared import DeclaredEndpoint
from optdesign.model.endpoints.declared_types import DeclaredType
from optdesign.results.plugin_check import PluginCheck
from optdesign.spec.load import Source, as_problem, load_with
from optdesign.spec.plugins import Plugin
from optdesign.spec.registry import Registry
from optdesign.words import canonical

UNUSED = "The spec does not use it, so it was checked on made-up inputs."
Target = str | os.PathLike[str] | Objective | Declaration


def check_plugin(plugin: Target, *, spec: Source | None = None) -> PluginCheck:
    """Check an `Objective`, an `Endpoint`, a .py file, or an installed objective, endpoint or package by its name.

    It raises SpecError with every fault found, so the call alone makes a test. `spec` gives real inputs to check on;
    without it they are made up, within each parameter's range.
    """
    findings = examine(plugin, spec)
    if findings.faults:
        raise SpecError(*findings.faults)
    return findings


def examine(plugin: Target, spec: Source | None) -> PluginCheck:
    """As `check_plugin`, but it raises only if the plugin or the spec cannot be loaded."""
    registry, found = _find(plugin)
    objectives = [each for each in found if isinstance(each, Objective)]
    goals, stated = [], None
    if spec is not None:
        for objective in objectives:  # first, or the spec would be blamed for lacking an undeclared symbol
            check_symbols(objective, registry)
        problem = load_with(spec, registry)
        stated = problem.trial.endpoint if isinstance(problem.trial.endpoint, DeclaredEndpoint) else None
        names = {each.name for each in objectives}
        if not any(goal.objective.name in names for goal in problem.goals.values()):
            problem = as_problem(problem, objectives)
        problem = as_problem(problem)
        goals = [(problem, goal) for goal in problem.goals.values() if problem.registry.provides(goal.objective)]
    checks = []
    for objective in objectives:
        examination = Examination(objective, registry)
        own = next((each for each in goals if each[1].objective.name == objective.name), ())
        if spec is not None and not own:
            examination.warnings.append(UNUSED)
        checks.append(examination.run(*own))
    endpoints = []
    for form in (each for each in found if isinstance(each, Declaration)):
        own_inputs = stated if stated and stated.form is form else None
        check = check_endpoint(form, own_inputs)
        endpoints.append(replace(check, warnings=(*check.warnings, UNUSED)) if spec and not own_inputs else check)
    return PluginCheck(tuple(checks), tuple(endpoints))


def _find(target: Target) -> tuple[Registry, Sequence[Objective | Declaration]]:
    if isinstance(target, Objective):
        return Registry(objectives=[target]), [target]
    if isinstance(target, Declaration):
        return Registry(endpoint=DeclaredType([target])), [target]
    if not isinstance(target, str | os.PathLike):
        raise SpecError(
            f"A plugin is given as a name, a path, an Objective or an Endpoint, and this is a {type(target).__name__}."
        )
    name = os.fspath(target)
    if name.endswith(".py"):
        registry = Registry([name])
        return registry, _provided_by(registry.plugins[-1:], registry)
    registry = Registry()
    if found := registry.find(name):
        return registry, [found]
    if isinstance(kind := registry.endpoints.get(canonical(name)), DeclaredType):
        return registry, kind.forms
    if plugins := [each for each in registry.plugins if canonical(name) in map(canonical, each.names)]:
        return registry, _provided_by(tuple(plugins), registry)
    if os.path.isdir(name) and (files := sorted(Path(name).glob("optdesign_*.py"))):
        return _find(files[0])  # a starter package that is not installed yet
    return registry, [registry.objective(name)]


def _provided_by(plugins: tuple[Plugin, ...], registry: Registry) -> list[Objective | Declaration]:
    if faults := [plugin.complaint for plugin in plugins if plugin.fault]:
        raise SpecError(*faults)
    objectives = {each.name: registry.objective(each.name) for plugin in plugins for each in plugin.objectives}
    kinds = [kind for plugin in plugins for kind in plugin.endpoints.values() if isinstance(kind, DeclaredType)]
    if not (objectives or kinds):
        raise SpecError(
            f"The plugin {plugins[0].label} provides no objective or endpoint. Return one from optdesign_objectives "
            "or optdesign_endpoints."
        )
    return [*objectives.values(), *(form for kind in kinds for form in kind.forms)]
