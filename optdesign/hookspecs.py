"""The hooks that a plugin may implement."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from optdesign.designs.base import Family
    from optdesign.formula.objective import Objective
    from optdesign.formula.ranking import Ranking
    from optdesign.solvers.catalogue import Solver

hookspec = pluggy.HookspecMarker("optdesign")
hookimpl = pluggy.HookimplMarker("optdesign")


@hookspec
def optdesign_objectives() -> "Iterable[Objective]":
    """The objectives that this plugin provides."""
    return ()


@hookspec
def optdesign_rankings() -> "Iterable[Ranking]":
    """Rules that pick one design out of those that a comparison finds."""
    return ()


@hookspec
def optdesign_families() -> "Iterable[type[Family]]":
    """Design families. Not public: its types may change."""
    return ()


@hookspec
def optdesign_solvers() -> "Iterable[Solver]":
    """Solvers, in order of preference. Not public: its types may change."""
    return ()
