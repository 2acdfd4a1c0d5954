"""The built-in solvers, in order of preference: the specialised ones, the general ones, then the cross-checks."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from optdesign.designs.adaptive_counts import CountAdaptiveFamily
from optdesign.designs.adaptive_z import ZAdaptiveFamily
from optdesign.designs.family import Family
from optdesign.designs.fixed import FixedFamily
from optdesign.designs.group_sequential.count_family import CountSequentialFamily
from optdesign.designs.group_sequential.family import GroupSequentialFamily
from optdesign.designs.simon import SimonFamily
from optdesign.hookspecs import hookimpl
from optdesign.solvers.general.descent import Descent
from optdesign.solvers.general.enumeration import Enumeration, FewDesigns
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY, Solver


@dataclass
class LazySolver:
    """A module of this package with `REASON`, `declines` and `run`. Only a family that it takes imports it."""

    module: str
    name: str
    takes: Callable[[Family], bool]
    exhaustive: bool = False

    def _load(self) -> ModuleType:
        return import_module(f"{__package__}.{self.module}")

    @property
    def reason(self) -> str:
        return self._load().REASON

    def declines(self, search: Search) -> str | None:
        return self._load().declines(search) if self.takes(search.family) else OTHER_FAMILY

    def run(self, search: Search) -> None:
        self._load().run(search)


def _is(kind: type[Family]) -> Callable[[Family], bool]:
    return lambda family: isinstance(family, kind)


def _fixed_on_responses(family: Family) -> bool:
    return isinstance(family, FixedFamily) and family.searches_count


def _sequential_on_one_z(family: Family) -> bool:
    return isinstance(family, GroupSequentialFamily) and not family.trial.treatments.are_several


def _fixed_on_events(family: Family) -> bool:
    return isinstance(family, FixedFamily) and family.trial.timed_by_events


def _has_stepped_threshold(family: Family) -> bool:
    return isinstance(family, FixedFamily) and family.threshold_is_free and family.trial.endpoint.test_work > 0


def _fixed_or_simon_on_responses(family: Family) -> bool:
    return _fixed_on_responses(family) or isinstance(family, SimonFamily)


@hookimpl
def optdesign_solvers() -> list[Solver]:
    return [
        LazySolver("sizes.information_bound", "enumeration", _is(FixedFamily), exhaustive=True),
        LazySolver("one_arm.single_stage", "enumeration", _fixed_on_responses, exhaustive=True),
        LazySolver("event_counts", "enumeration", _fixed_on_events, exhaustive=True),
        LazySolver("stepped_threshold", "scipy", _has_stepped_threshold),
        LazySolver("one_arm.branch_and_bound", "enumeration", _is(SimonFamily), exhaustive=True),
        LazySolver("one_arm.by_count", "enumeration", _fixed_or_simon_on_responses, exhaustive=True),
        LazySolver("one_arm.several_looks", "enumeration", _is(CountSequentialFamily)),
        LazySolver("adaptive_z.solver", "scipy", _is(ZAdaptiveFamily)),
        LazySolver("adaptive_z.two_stage_rules", "scipy", _is(ZAdaptiveFamily)),
        LazySolver("group_sequential.one_size", "enumeration", _sequential_on_one_z),
        LazySolver("group_sequential.solver", "scipy", _sequential_on_one_z),
        *map(FewDesigns, ("enumeration", "scipy", "pyomo")),
        LazySolver("adaptive_binary.solver", "pyomo", _is(CountAdaptiveFamily)),
        Enumeration(),
        Descent(),
        LazySolver("milp.single_stage", "pyomo", _is(FixedFamily)),
        LazySolver("one_arm.milp", "pyomo", _is(SimonFamily)),
    ]
