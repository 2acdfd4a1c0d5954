"""Loads one plugin, and turns whatever is wrong with it into a fault that the others survive."""

import hashlib
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import pluggy

from optdesign import hookspecs
from optdesign.designs.family import Family
from optdesign.errors import SpecError, suggest
from optdesign.formula.endpoint import Declaration
from optdesign.formula.objective import Objective
from optdesign.formula.ranking import Ranking
from optdesign.model.endpoints.base import Endpoint
from optdesign.model.endpoints.declared_types import DeclaredType, EndpointType
from optdesign.solvers.catalogue import LazySolver
from optdesign.solvers.solver import Solver
from optdesign.words import canonical

# hook: (what it returns a list of, whether an item is one)
HOOKS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "optdesign_objectives": ("Objective", lambda item: isinstance(item, Objective)),
    "optdesign_rankings": ("Ranking", lambda item: isinstance(item, Ranking)),
    "optdesign_endpoints": (
        "Endpoint",  # or, though this is not public, a class like the core's own
        lambda item: isinstance(item, Declaration) or (isinstance(item, type) and issubclass(item, Endpoint)),
    ),
    "optdesign_families": ("Family", lambda item: isinstance(item, type) and issubclass(item, Family)),
    "optdesign_solvers": ("Solver", lambda item: isinstance(item, LazySolver | Solver)),  # reading one would load it
}
PUBLIC_HOOKS = ("optdesign_objectives", "optdesign_rankings", "optdesign_endpoints")


@dataclass(frozen=True)
class Provider:
    """The package that a plugin came from, or its file. A file with no `__version__` has a digest for one."""

    name: str
    version: str | None


@dataclass(frozen=True, eq=False)
class Plugin:
    """`label` is its name in messages. One with a `fault` provides nothing."""

    label: str
    provider: Provider
    module: str
    provided: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # by hook
    fault: str | None = None

    @property
    def objectives(self) -> tuple[Objective, ...]:
        return self.provided.get("optdesign_objectives", ())

    @cached_property
    def endpoints(self) -> dict[str, EndpointType]:
        forms: dict[str, list[Declaration]] = {}
        classes = {}
        for each in self.provided.get("optdesign_endpoints", ()):
            if isinstance(each, Declaration):
                forms.setdefault(canonical(each.name), []).append(each)
            else:
                classes[each.type] = each
        return {**classes, **{name: DeclaredType(each) for name, each in forms.items()}}

    @property
    def names(self) -> tuple[str, str]:
        return self.provider.name, self.module

    @property
    def complaint(self) -> str:
        return f"The plugin {self.label} cannot be used: {self.fault}"


def installed_plugins() -> tuple[Plugin, ...]:
    return _installed_on(tuple(sys.path))


@cache
def _installed_on(path: tuple[str, ...]) -> tuple[Plugin, ...]:
    # Not pluggy's own loader, which stops at the first broken plugin and skips a repeated name in silence.
    plugins = []
    for distribution in _distributions():
        facts = distribution.metadata
        provider = Provider(facts["Name"], facts["Version"])
        for point in distribution.entry_points.select(group="optdesign"):
            label = f"{provider.name} {provider.version} ({point.value})"
            plugins.append(load_plugin(point.load, label, provider, point.value))
    return tuple(sorted(plugins, key=lambda plugin: plugin.label))


def _distributions() -> list[metadata.Distribution]:
    return list(dict.fromkeys(point.dist for point in metadata.entry_points(group="optdesign") if point.dist))


def file_plugin(path: Path) -> Plugin:
    """A file that cannot be read is bad input. What goes wrong inside it is the plugin's fault."""
    if path.suffix != ".py":
        raise SpecError(f"{path}: a plugin is a Python file, and its name ends in .py.")
    try:
        code = path.read_bytes()
    except OSError as error:
        raise SpecError(f"{path}: the plugin cannot be read: {error.strerror}. Check its name and folder.") from None
    digest = hashlib.sha256(code).hexdigest()[:12]
    module = types.ModuleType(f"optdesign_plugin_{digest}")
    module.__file__ = str(path)

    def run() -> types.ModuleType:
        sys.modules[module.__name__] = module  # dataclasses look their module up
        exec(compile(code, path, "exec", dont_inherit=True), vars(module))
        return module

    plugin = load_plugin(run, str(path), Provider(path.name, None), module.__name__)
    version = str(vars(module).get("__version__", f"sha256:{digest}"))
    return Plugin(plugin.label, Provider(path.name, version), plugin.module, plugin.provided, plugin.fault)


def load_plugin(load: Callable[[], Any], label: str, provider: Provider, module: str) -> Plugin:
    try:
        return Plugin(label, provider, module, _call_hooks(load()))
    except (Exception, SystemExit) as error:
        return Plugin(label, provider, module, fault=_explain(error, module))


def _call_hooks(plugin: object) -> dict[str, tuple[Any, ...]]:
    manager = pluggy.PluginManager("optdesign")
    manager.add_hookspecs(hookspecs)
    try:
        manager.register(plugin)
    except pluggy.PluginValidationError:
        raise SpecError("a hook must be a plain function that takes no arguments.") from None
    hooks = {hook.name: hook for hook in manager.get_hookcallers(plugin) or ()}
    for name in hooks.keys() - HOOKS.keys():
        raise SpecError(f"{name} is not a hook. {suggest(name, PUBLIC_HOOKS)}")
    for name in HOOKS.keys() - hooks.keys():
        if hasattr(plugin, name):
            raise SpecError(f"{name} is not marked as a hook. Put @hookimpl above it.")
    if not hooks:
        raise SpecError(
            "it has no hook. Define optdesign_objectives() or optdesign_endpoints(), with @hookimpl above it."
        )
    return {name: tuple(item for got in hook() or [None] for item in _items(name, got)) for name, hook in hooks.items()}


def _items(hook: str, returned: object) -> list[Any]:
    kind, is_one = HOOKS[hook]
    if not isinstance(returned, Iterable) or isinstance(returned, str | Mapping):
        remedy = " Put it in brackets." if is_one(returned) else ""
        found = "nothing" if returned is None else f"one {type(returned).__name__}"
        raise SpecError(f"{hook} returned {found}, and must return a list of {kind}.{remedy}")
    items = list(returned)
    for item in items:
        if not is_one(item):
            raise SpecError(f"{hook} returned a list with a {type(item).__name__} in it. Each must be of type {kind}.")
    return items


def _explain(error: BaseException, module: str) -> str:
    """The error, and the last line of the plugin's own code that led to it."""
    text = str(error) if isinstance(error, SpecError) else f"{type(error).__name__}: {error}"
    text = " ".join(text.split())
    text += "" if text.endswith((".", "?")) else "."
    if isinstance(error, TypeError) and any(word in text for word in ("GreaterThan", "LessThan", "Relational")):
        text += " To use a comparison as a number or to branch on it, write where(test) or where(test, a, b)."
    package = module.partition(":")[0].partition(".")[0]
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if str(frame.f_globals.get("__name__")).partition(".")[0] == package:
            return f"at line {line} of {Path(frame.f_code.co_filename).name}, {text}"
    return text
