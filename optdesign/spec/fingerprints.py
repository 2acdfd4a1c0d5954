"""The hashes by which a checkpoint names its sweep. They must stay the same from release to release."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

import sympy

from optdesign.errors import SpecError
from optdesign.formula.objective import Borrowed, Objective
from optdesign.formula.symbols import nodes_in
from optdesign.spec.draw_files import tables_in, with_digests
from optdesign.spec.formulas.endpoint_definition import endpoint_json
from optdesign.spec.load import build_problem
from optdesign.spec.problem import Problem
from optdesign.spec.variants import Settings
from optdesign.words import canonical

DISTRIBUTION = "optdesign-trials"
USERS_TABLES = ("title", "parameters", "objectives", "constraints")  # their keys are not ours to add to
PARAMETER = re.compile(r"Parameter\('([^']+)'")


class ObjectiveText(NamedTuple):
    """An objective in full, as text. `formulas` has its own first, and ends with a default for each of `ranges`."""

    sense: str
    needs_prior: bool
    parts: list[str]
    conditions: list[str]
    formulas: list[str]
    ranges: list[tuple[str, str]]  # each parameter's name, and its range in words

    def parameters(self) -> dict[str, tuple[str, str]]:
        defaults = self.formulas[len(self.formulas) - len(self.ranges) :]
        return {name: (default, words) for (name, words), default in zip(self.ranges, defaults, strict=True)}


def fingerprints(problem: Problem, options: Sequence[object], variants: Sequence[Settings]) -> list[str]:
    """Today's, then those that format 1 could have given the same sweep.

    Today's covers what the user chose. It leaves out the code, the built-in formulas and keys at their defaults,
    which an upgrade may change or add to.
    """
    values = "".join(json.dumps(dict(settings)) for settings in variants)
    registry, spec = problem.registry, _without_defaults(problem)
    built_in = {name for name, provider in registry.providers.items() if provider.name == DISTRIBUTION}
    own = {name: each for name, each in registry.objectives.items() if name not in built_in}
    spec = with_digests(spec)
    values += "".join(_file_digests(problem, variants))
    text, blanks = (
        canonical(json.dumps(spec) + values),
        dict.fromkeys(built_in, ObjectiveText("", False, [], [], [""], [])),
    )
    named = {name: spelt_out(each, blanks) for name, each in own.items() if canonical(json.dumps(name))[1:-1] in text}
    spec |= endpoint_json(problem.trial.endpoint)
    identities = [json.dumps([spec, named, *options], sort_keys=True), *_format_1(problem, own, options)]
    return [hashlib.sha256((identity + values).encode()).hexdigest() for identity in identities]


def _file_digests(problem: Problem, variants: Sequence[Settings]) -> Iterator[str]:
    """Of the tables of draws that the sweep itself names."""
    named = (value for each in variants for key, value in each.items() if key.endswith("prior.file"))
    for file in dict.fromkeys(map(str, named)):
        with suppress(SpecError):  # its points say what is wrong
            yield problem.opener(file, []).digest


def spelt_out(objective: Objective, stand_ins: Mapping[str, ObjectiveText]) -> ObjectiveText:
    """Where it is built on an objective that is named in `stand_ins`, that spelling takes the place of today's."""
    whole = objective._formulas_and_defaults()
    borrowed = {_text(node): node for node in nodes_in(whole) if isinstance(node, Borrowed) and node.name in stand_ins}

    def spell(formula: sympy.Expr | None) -> str:
        text = _text(formula)
        for today in sorted(borrowed, key=len, reverse=True):  # the outermost first
            node = borrowed[today]
            text = text.replace(today, today.replace(_text(node.args[0]), stand_ins[node.name].formulas[0], 1))
        return text

    known = {each.name: (spell(each.default), each.range_in_words()) for each in objective.parameters}
    for node in borrowed.values():
        known |= stand_ins[node.name].parameters()
    formulas = latest = [spell(each) for each in objective._formulas()]
    ranges: dict[str, str] = {}
    while names := sorted(set(PARAMETER.findall("".join(latest))) - set(ranges)):  # as Objective.parameters has them
        latest = [known[name][0] for name in names]
        formulas, ranges = formulas + latest, ranges | {name: known[name][1] for name in names}
    parts, conditions = list(objective.parts), list(objective.conditions)
    return ObjectiveText(objective.sense, objective.needs_prior, parts, conditions, formulas, list(ranges.items()))


def _text(formula: sympy.Basic | None) -> str:
    return sympy.srepr(formula, order="none")


def _without_defaults(problem: Problem) -> dict[str, Any]:
    spec = dict(problem.spec)
    for name in sorted(set(spec) - set(USERS_TABLES)):
        for key in sorted(spec[name]):
            shorter = spec | {name: {other: value for other, value in spec[name].items() if other != key}}
            if _says_the_same(shorter, problem):
                spec = shorter
    return {name: table for name, table in spec.items() if table}


def _says_the_same(spec: Mapping[str, Any], problem: Problem) -> bool:
    with suppress(SpecError):
        return _in_full(build_problem(spec, problem.source, problem.registry)) == _in_full(problem)
    return False


def _in_full(problem: Problem) -> dict[str, Any]:
    """With the endpoint's defaults that the standard form leaves out."""
    defaults = problem.trial.endpoint.settings.model_dump(exclude_none=True)
    return {**problem.spec, "endpoint": defaults | problem.spec["endpoint"]}


def _format_1(problem: Problem, own: Mapping[str, Objective], options: Sequence[object]) -> Iterator[str]:
    """Format 1 hashed the source of release 0.1.0, the spec as that wrote it, and every objective that it knew.

    checkpoint_format_1.json holds that release's share: the hash, the order of its keys, and its objectives.
    """
    released = json.loads(files(__package__).joinpath("checkpoint_format_1.json").read_bytes())
    built_in = {name: ObjectiveText(*each) for name, each in released["objectives"].items()}
    objectives = dict(sorted((built_in | {name: spelt_out(each, built_in) for name, each in own.items()}).items()))
    families = [family.name for family in problem.families]
    design_keys = ["family", *(key for name in families for key in released["families"].get(name, ()))]
    for test_keys in released["test"]:  # a method that was left to its default came last
        order = released["tables"] | {"test": test_keys, "design": design_keys}
        spec = {
            name: table if keys is None else {key: table[key] for key in keys if key in table}
            for name, keys in order.items()
            if (table := problem.spec.get(name))
        }
        if not tables_in(spec) and _says_the_same(spec, problem):
            yield json.dumps([released["source"], spec, objectives, *options])
