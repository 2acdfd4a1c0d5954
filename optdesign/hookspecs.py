"""The hooks that a plugin may implement. `spec.plugins` checks the type of what each returns."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("optdesign")
hookimpl = pluggy.HookimplMarker("optdesign")


@hookspec
def optdesign_objectives() -> Iterable[object]:
    """Each `Objective` that this plugin provides."""
    return ()


@hookspec
def optdesign_rankings() -> Iterable[object]:
    """Each `Ranking`: a rule that picks one design out of those that a comparison finds."""
    return ()


@hookspec
def optdesign_endpoints() -> Iterable[object]:
    """Each `Endpoint`: what a trial measures, as an effect and the variance of its estimate."""
    return ()


@hookspec
def optdesign_families() -> Iterable[object]:
    """Subclasses of `Family`. Not public: its types may change."""
    return ()


@hookspec
def optdesign_solvers() -> Iterable[object]:
    """Each `Solver`, in order of preference. Not public: its types may change."""
    return ()
