"""Finds plugins, and holds what they provide. Each problem has its own registry; none is global."""

import sys
import types
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from optdesign import hookspecs
from optdesign.designs import catalogue as families
from optdesign.errors import SpecError, suggest
from optdesign.formula.objective import Objective
from optdesign.solvers import catalogue as solvers
from optdesign.words import canonical

if TYPE_CHECKING:
    from optdesign.designs.base import Family
    from optdesign.formula.ranking import Ranking


@dataclass(frozen=True)
class Provider:
    """The package or file that a plugin came from."""

    name: str
    version: str | None


@cache
def _entry_points() -> tuple[tuple[metadata.EntryPoint, Provider], ...]:
    found = metadata.entry_points(group="optdesign")
    return tuple((point, Provider(point.dist.name, point.dist.version)) for point in found if point.dist)


def _import_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"optdesign_plugin_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


class Registry:
    """The installed plugins, those in `files`, and `objectives` given directly."""

    def __init__(self, files: Iterable[str | Path] = (), objectives: Iterable[Objective] = ()) -> None:
        self.files = tuple(Path(file) for file in files)
        self.given = tuple(objectives)
        self.objectives: dict[str, Objective] = {}
        self.providers: dict[str, Provider] = {}
        self._manager = pluggy.PluginManager("optdesign")
        self._manager.add_hookspecs(hookspecs)
        for built_in in (families, solvers):
            self._manager.register(built_in)
        for point, provider in _entry_points():
            self._add(point.load(), provider)
        for file in self.files:
            try:
                self._add(_import_file(file), Provider(file.name, None))
            except Exception as error:
                raise SpecError(f"{file}: the plugin cannot be loaded. {type(error).__name__}: {error}") from None
        self.objectives |= {objective.name: objective for objective in self.given}
        self.families: dict[str, type[Family]] = {kind.name: kind for kind in self._gather("optdesign_families")}
        self.rankings: list[Ranking] = self._gather("optdesign_rankings")
        self.solvers: list[solvers.Solver] = self._gather("optdesign_solvers")

    def _add(self, plugin: Any, provider: Provider) -> None:
        self._manager.register(plugin)
        for implementation in self._manager.hook.optdesign_objectives.get_hookimpls():
            if implementation.plugin is plugin:
                provided: Any = implementation.function()
                for objective in provided:
                    self.objectives[objective.name] = objective
                    self.providers[objective.name] = provider

    def _gather(self, hook: str) -> list[Any]:
        return [item for items in reversed(getattr(self._manager.hook, hook)()) for item in items]

    def find(self, name: str) -> Objective | None:
        if name in self.objectives:
            return self.objectives[name]
        return next((each for known, each in self.objectives.items() if canonical(known) == canonical(name)), None)

    def objective(self, name: str) -> Objective:
        if (found := self.find(name)) is None:
            raise SpecError(
                f"{name} is not a registered objective. {suggest(name, self.objectives)} "
                "For one of your own, give maximise or minimise a formula, or load its file with --plugin."
            )
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Registry, (self.files, self.given)
