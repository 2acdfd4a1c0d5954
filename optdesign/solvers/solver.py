"""What a solver provides, and the choice between solvers."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from optdesign.designs.family import Family
from optdesign.errors import SpecError, listed, suggest
from optdesign.solvers.search import Search
from optdesign.words import canonical

OTHER_FAMILY = "it has no method for this family"


@runtime_checkable
class Solver(Protocol):
    """One algorithm. Listing it must import nothing heavy: see `catalogue.LazySolver`."""

    name: str  # what a user asks for. The algorithms of one kind share it
    exhaustive: bool  # whether it scores or bounds every design, and so can fill a Pareto archive

    @property
    def reason(self) -> str:
        """Why it fits, for the user."""

    def declines(self, search: Search) -> str | None:
        """Why it cannot take this search, if it cannot."""

    def run(self, search: Search) -> None:
        """Offer designs to `search`, and keep `search.certificate` true."""


class SearchSpace(Protocol):
    """The families to search, and the solvers at hand. A loaded spec is one."""

    @property
    def families(self) -> Sequence[Family]: ...

    @property
    def solvers(self) -> Sequence[Solver]: ...

    @property
    def source(self) -> str:
        """Where it came from, for messages."""


def choose(solvers: Sequence[Solver], search: Search, forced: str | None) -> Solver:
    """The first solver that accepts the search, among those of the name `forced` if there is one."""
    names = list(dict.fromkeys(solver.name for solver in solvers))
    if forced is not None and (forced := canonical(forced)) not in names:
        raise SpecError(f"there is no solver {forced}. {suggest(forced, names)}")
    refusals: dict[str, str] = {}
    for solver in sorted(solvers, key=lambda each: each.name != forced):
        if (refusal := solver.declines(search)) is not None:
            if refusals.get(solver.name, OTHER_FAMILY) == OTHER_FAMILY:
                refusals[solver.name] = refusal
        elif forced is None or forced == solver.name:
            return solver
        else:
            raise SpecError(
                f"the solver {forced} cannot take this {search.family.name} problem: {refusals[forced]}. "
                f"Use {solver.name}, or leave the choice of solver open."
            )
    reasons = listed([f"{name}: {reason}" for name, reason in refusals.items()])
    raise SpecError(f"no solver can take this {search.family.name} problem ({reasons}).")
