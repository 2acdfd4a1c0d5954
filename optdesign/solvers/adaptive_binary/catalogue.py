"""The solver for adaptive designs on a response rate."""

from optdesign.designs.adaptive_counts import CountAdaptiveFamily
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.reductions.adaptive_timing import largest_size_assumed
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY


class AdaptiveBinarySolver:
    name, exhaustive = "pyomo", False
    reason = "each interim count makes one choice, which gives a mixed-integer model"

    def declines(self, search: Search) -> str | None:
        if not isinstance(search.family, CountAdaptiveFamily):
            return OTHER_FAMILY
        from optdesign.solvers.reductions import linearisation

        return why_no_grid(search.scorer, by_count=True) or linearisation.declines(search)

    def run(self, search: Search) -> None:
        from optdesign.solvers.adaptive_binary import solver

        with largest_size_assumed(search):
            solver.run(search)
