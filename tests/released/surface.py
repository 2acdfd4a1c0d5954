"""Describes what a program can rely on, through public names only.

Each release's surface.json holds what these functions gave then. It is never regenerated.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

import sympy
import typer

import optdesign
import optdesign_plugins
from optdesign.cli import app, main

HERE = Path(__file__).parent
RELEASES = [HERE, *sorted(HERE.glob("[0-9]*-*/"))]  # the first release's files are in this folder itself


def questions(table):
    """One table of every release's questions.toml, as each name's release and question."""
    return {
        name: (release, question)
        for release in RELEASES
        for name, question in tomllib.loads((release / "questions.toml").read_text()).get(table, {}).items()
    }


def example(release, name):
    """A release holds no copy of a spec that it did not change."""
    copies = [each / "specs" / f"{name}.toml" for each in RELEASES[: RELEASES.index(release) + 1]]
    return next(filter(Path.exists, reversed(copies)))


def call(question):
    """The answer to {function: its arguments}."""
    [(function, arguments)] = question.items()
    return getattr(optdesign, function)(**arguments)


def signature(function):
    """Each argument's name, kind and default."""
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def exports():
    """Each exported name, with its signature if a program calls it."""
    built_for_the_user = ("Problem", "Result", "Comparison", "SpecError")
    found = {name: getattr(optdesign, name) for name in optdesign.__all__}
    found = {name: each.__new__ if name == "Parameter" else each for name, each in found.items()}
    return {
        name: signature(each)
        if inspect.isfunction(each) or name in ("Objective", "Ranking")
        else "class"
        if name in built_for_the_user
        else "object"
        for name, each in found.items()
    }


def symbols():
    return {
        name: [each for each in dir(getattr(optdesign, name)) if not each.startswith("_")]
        for name in ("outcome", "characteristic")
    }


def plugin_modules():
    """The formulas, objectives, functions and hooks that each built-in plugin offers to others."""

    def describe(value):
        if inspect.isfunction(value):
            return signature(value) if value.__module__.startswith("optdesign_plugins") else None
        if isinstance(value, optdesign.Objective):
            return {"name": value.name, "sense": value.sense, "parameters": [each.name for each in value.parameters]}
        return "object" if isinstance(value, sympy.Basic | optdesign.Ranking | str) else None

    modules = [f"optdesign_plugins.{each.name}" for each in pkgutil.iter_modules(optdesign_plugins.__path__)]
    return {
        module: {
            name: described
            for name, value in vars(importlib.import_module(module)).items()
            if not name.startswith("_") and (described := describe(value)) is not None
        }
        for module in modules
    }


def commands():
    """The arguments and flags of each command, and whether each is required, repeatable or a switch."""

    def walk(command, words):
        for name, inner in getattr(command, "commands", {}).items():
            yield from walk(inner, [*words, name])
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield (
            " ".join(words),
            {
                "arguments": [
                    [f"argument {at}", each.nargs, "required" if each.required else "optional"]
                    for at, each in enumerate(arguments)
                ],
                "flags": {
                    flag: {"required": each.required, "repeatable": each.multiple, "switch": each.is_flag}
                    for each in command.params
                    if each not in arguments
                    for flag in (*each.opts, *each.secondary_opts)
                },
            },
        )

    return dict(walk(typer.main.get_command(app), ["optdesign"]))


def run(words):
    """The exit status and the output of the command, run in this process."""
    out = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with mock.patch.object(sys, "argv", ["optdesign", *map(str, words)]), contextlib.redirect_stdout(out):
        try:
            main()
            status = 0
        except SystemExit as end:
            status = end.code or 0
    return status, out.buffer.getvalue().decode()


def json_keys(name):
    """The exit status, and the path of every key with the type of its value."""

    def paths(value, path):
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from paths(inner, f"{path}.{key}")
        elif isinstance(value, list):
            for inner in value:
                yield from paths(inner, f"{path}[]")
        yield path
        if value is not None:
            yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"

    _, line = questions("commands")[name]
    with contextlib.chdir(HERE.parent):
        status, printed = run([*line.split(), "--json"])
    return {"status": status, "keys": sorted(set(paths(json.loads(printed), "")))}


def attributes(name):
    """The path of every public attribute that can be reached from an answer.

    A problem is opaque but for its spec, and a design but for the variables in its JSON. The trial and the goal
    that an answer holds are not documented, and are opaque too.
    """

    def paths(value, path):
        yield path
        if isinstance(value, Mapping):
            value = list(value.values())
        if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
            for inner in value[:2]:
                yield from paths(inner, f"{path}[]")
        elif isinstance(value, optdesign.Problem):
            yield from (f"{path}.{each}" for each in ("spec", "source") if hasattr(value, each))
        elif path.endswith((".boundaries.trial", ".goal")):
            return
        elif hasattr(value, "to_dict") and path.endswith(".design"):
            yield from (f"{path}.{each}" for each in ("to_dict", *value.to_dict()) if hasattr(value, each))
        elif isinstance(value, optdesign.Result) and path:
            yield f"{path} is a Result"
        elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
            for each in dir(value):
                if each in ("_repr_html_", "_repr_pretty_") or not each.startswith("_"):
                    yield from paths(getattr(value, each), f"{path}.{each}")

    _, question = questions("calls")[name]
    with contextlib.chdir(HERE.parent):
        return sorted(set(paths(call(question), "")))
