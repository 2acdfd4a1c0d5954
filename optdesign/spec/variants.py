"""One problem under many settings, here or in another process."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import sympy

from optdesign.errors import ResultWarning, SpecError, located
from optdesign.formula.objective import Objective
from optdesign.spec.draw_files import Opener
from optdesign.spec.load import build_problem, changed
from optdesign.spec.problem import Problem
from optdesign.spec.registry import Registry

Settings = Mapping[str, object]
FORMULA_HOOKS = ("optdesign_objectives", "optdesign_rankings")


def variant(problem: Problem, settings: Settings) -> Problem:
    try:
        varied = changed(problem, settings)
    except SpecError as error:
        # The spec's standard form names its test, which may not suit another number of arms.
        unsuited = any(fault.path == ("test", "method") for fault in error.faults)
        if not unsuited or "endpoint.arms" not in settings or "test.method" in settings:
            raise
        varied = changed(problem, {"test.method": None, **settings})
    with located(f"{varied.source}:"):
        if varied.unused:
            raise SpecError(*varied.unused)
    # Which plugins are broken differs from machine to machine, and a variant's answer must not.
    local = varied.registry.warnings
    return replace(varied, warnings=tuple(each for each in varied.warnings if each not in local))


def general_warnings(problem: Problem) -> list[ResultWarning]:
    """Those that no variant repeats: about the plugins, and about how the file was read."""
    repeated = variant(problem, {}).warnings
    return [each for each in problem.warnings if each not in repeated]


def portable(problem: Problem) -> Callable[[], Problem]:
    """A function that pickles, and makes the problem anew.

    Objectives travel as formulas. Only a plugin file that holds more, such as an endpoint, is read again.
    """
    registry = problem.registry
    objectives = {name: pickle.dumps(each) for name, each in registry.objectives.items() if _can_travel(each)}
    with_code = {
        each.label for each in registry.plugins if any(v for k, v in each.provided.items() if k not in FORMULA_HOOKS)
    }
    files = [file.resolve() for file in registry.files if str(file) in with_code]
    given = [each.name for each in registry.given]
    endpoint = pickle.dumps(registry.given_endpoint)
    return partial(_rebuilt, dict(problem.spec), problem.source, files, objectives, given, endpoint, problem.opener)


def _rebuilt(
    spec: Settings,
    source: str,
    files: list[Path],
    objectives: Mapping[str, bytes],
    given: list[str],
    endpoint: bytes,
    opener: Opener,
) -> Problem:
    with sympy.evaluate(False):  # or sympy would rearrange the formulas, and the last digits would differ
        known, stored = {name: pickle.loads(each) for name, each in objectives.items()}, pickle.loads(endpoint)
    registry = Registry(files, endpoint=stored)
    registry.objectives = known
    registry.given = tuple(registry.objectives[name] for name in given)
    return build_problem(spec, source, registry, opener=opener)


def _can_travel(objective: Objective) -> bool:
    """False if it holds a function of the plugin's own. No spec can use such an objective, since none compiles it."""
    formulas = objective._formulas_and_defaults()
    homes = {type(node).__module__ or "" for each in formulas for node in sympy.preorder_traversal(each)}
    return all(home.startswith(("sympy.", "optdesign.")) for home in homes)
