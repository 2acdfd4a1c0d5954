"""What the plugins provide, by name. Each problem has its own registry; none is global."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optdesign import __version__
from optdesign.designs import catalogue as families
from optdesign.errors import ResultWarning, SpecError, did_you_mean, suggest
from optdesign.formula.objective import Borrowed, Objective
from optdesign.formula.symbols import nodes_in
from optdesign.model.endpoints import ENDPOINTS
from optdesign.model.endpoints.declared_types import DeclaredType, EndpointType, FormulaType
from optdesign.solvers import catalogue as solvers
from optdesign.solvers.solver import Solver
from optdesign.spec.plugins import Plugin, Provider, file_plugin, installed_plugins, load_plugin
from optdesign.words import canonical

if TYPE_CHECKING:
    from optdesign.designs.family import Family
    from optdesign.formula.ranking import Ranking


@cache
def _core() -> tuple[Plugin, ...]:
    provider = Provider("optdesign-trials", __version__)
    return (
        load_plugin(lambda: families, families.__name__, provider, families.__name__),
        load_plugin(lambda: solvers, solvers.__name__, provider, solvers.__name__),
    )


class Registry:
    """The installed plugins, those in `files`, and the `objectives` and `endpoint` given directly.

    A broken plugin is left out with a warning, and so is a name that two installed plugins claim. A name that a file or
    a given objective claims again is an error at once, since it was asked for just now.
    """

    def __init__(
        self,
        files: Iterable[str | Path] = (),
        objectives: Iterable[Objective] = (),
        endpoint: DeclaredType | None = None,
    ) -> None:
        self.files = tuple(dict.fromkeys(Path(file) for file in files))
        self.locations = tuple(file.absolute() for file in self.files)  # the working folder may change
        self.given, self.given_endpoint = tuple(objectives), endpoint
        self.objectives: dict[str, Objective] = {}
        self.providers: dict[str, Provider] = {}
        self.clashes: dict[str, str] = {}  # the fault, by canonical name
        self._claims: dict[str, tuple[Objective, str]] = {}
        installed = (*_core(), *installed_plugins())
        self.plugins = (*installed, *map(file_plugin, self.files))
        for plugin in self.plugins:
            for objective in plugin.objectives:
                if self._claim(objective, plugin.label, at_once=plugin not in installed):
                    self.providers[objective.name] = plugin.provider
        for objective in self.given:
            if not isinstance(objective, Objective):
                raise SpecError(
                    f"objectives takes a list of Objective, and one is a {type(objective).__name__}. For a formula, "
                    "write optdesign.maximise(formula) or optdesign.minimise(formula)."
                )
            self._claim(objective, "an Objective passed in", at_once=True)
        self.endpoints = self._endpoints(installed)
        self.families: dict[str, type[Family]] = self._by_name("optdesign_families")
        self.rankings: list[Ranking] = list(self._by_name("optdesign_rankings").values())
        self.solvers: list[Solver] = self._gather("optdesign_solvers")

    def _claim(self, objective: Objective, owner: str, at_once: bool) -> bool:
        """Whether the name was free. One definition that arrives twice, as by a package and its file, is no clash."""
        key = canonical(objective.name)
        first, first_owner = self._claims.setdefault(key, (objective, owner))
        if first is not objective and first._definition() != objective._definition():
            remedy = "Rename one, or leave it out." if at_once else "Rename one, or uninstall it."
            if owner == first_owner and objective in self.given:
                remedy = 'Give each its own, as in maximise(expression, "profit").'
            self.clashes[key] = (
                f"Two objectives are named {objective.name}: from {first_owner} and from {owner}. {remedy}"
            )
            if at_once:
                raise SpecError(self.clashes[key])
            self.objectives.pop(first.name, None)
        if key in self.clashes:
            return False
        is_new = objective.name not in self.objectives
        self.objectives[objective.name] = objective
        return is_new

    def _endpoints(self, installed: tuple[Plugin, ...]) -> dict[str, EndpointType]:
        """The first of each name, so that no plugin can replace what is built in."""
        found: dict[str, EndpointType] = {kind.type: kind for kind in ENDPOINTS} | {"formula": FormulaType()}
        owners = dict.fromkeys(found, "optdesign")
        for plugin in sorted(self.plugins, key=lambda plugin: plugin.provider != _core()[0].provider):
            for name, kind in plugin.endpoints.items():
                first, owner = found.setdefault(name, kind), owners.setdefault(name, plugin.label)
                is_declared = isinstance(first, DeclaredType) and isinstance(kind, DeclaredType)
                if first is not kind and not (is_declared and first.formulas() == kind.formulas()):  # type: ignore[union-attr]
                    fault = f"Two endpoints are named {name}: from {owner} and from {plugin.label}. Rename the second."
                    if plugin not in installed:
                        raise SpecError(fault)
                    self.clashes[f"endpoint {name}"] = fault
        return found | ({self.given_endpoint.type: self.given_endpoint} if self.given_endpoint else {})

    def _gather(self, hook: str) -> list[Any]:
        return [item for plugin in self.plugins for item in plugin.provided.get(hook, ())]

    def _by_name(self, hook: str) -> dict[str, Any]:
        """The first of each name, so that no plugin can replace what is built in."""
        found: dict[str, Any] = {}
        for item in self._gather(hook):
            found.setdefault(item.name, item)
        return found

    @property
    def warnings(self) -> list[ResultWarning]:
        broken = [ResultWarning("plugin_broken", plugin.complaint) for plugin in self.plugins if plugin.fault]
        return broken + [ResultWarning("plugin_clash", fault) for fault in self.clashes.values()]

    def joined_by(self, objectives: Iterable[Objective]) -> "Registry":
        """Each takes the place of an earlier given one of its name, as when a notebook's cell is run again."""
        newer = tuple(objectives)
        names = {getattr(each, "name", None) for each in newer}
        return Registry(
            self.files, (*(each for each in self.given if each.name not in names), *newer), self.given_endpoint
        )

    def lacking(self, objectives: Iterable[Objective]) -> list[Objective]:
        return [each for each in objectives if self.find(each.name) is None]

    def not_built_in(self, objectives: Iterable[Objective]) -> tuple[Objective, ...]:
        """Those of `objectives` that another machine may lack: from a notebook, a file or another package."""
        ours = {name for name, provider in self.providers.items() if provider == _core()[0].provider}
        return tuple(dict.fromkeys(each for each in objectives if self.provides(each) and each.name not in ours))

    def provides(self, objective: Objective) -> bool:
        """False for a formula in a spec, even if its label is a registered name."""
        return self.objectives.get(objective.name) is objective

    def providers_behind(self, objectives: Iterable[Objective]) -> dict[str, Provider]:
        """The plugin of each of these, and of each objective that one is built on."""
        names = []
        for objective in objectives:
            names += [objective.name] if self.provides(objective) else []
            names += [node.name for node in nodes_in(objective._formulas()) if isinstance(node, Borrowed)]
        return {name: self.providers[name] for name in names if name in self.providers}

    def find(self, name: str) -> Objective | None:
        if name in self.objectives:
            return self.objectives[name]
        return next((each for known, each in self.objectives.items() if canonical(known) == canonical(name)), None)

    def objective(self, name: str) -> Objective:
        if (found := self.find(name)) is not None:
            return found
        if canonical(name) in self.clashes:
            raise SpecError(self.clashes[canonical(name)])
        if broken := " ".join(plugin.complaint for plugin in self.plugins if plugin.fault):
            near = f" {hint}" if (hint := did_you_mean(name, self.objectives)) else ""
            raise SpecError(f"{name} is not a registered objective.{near} It may belong to a broken plugin. {broken}")
        raise SpecError(
            f"{name} is not a registered objective. {suggest(name, self.objectives)} "
            "For one of your own, give maximise or minimise a formula, or load its file with --plugin."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Registry, (self.locations, self.given, self.given_endpoint)
