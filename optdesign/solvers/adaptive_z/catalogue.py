"""The solver of adaptive designs on a z statistic."""

from optdesign.designs.adaptive_z import ZAdaptiveFamily
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.reductions.adaptive_timing import largest_size_assumed
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY


class AdaptiveZSolver:
    name, exhaustive = "scipy", False
    reason = "the best second stage can be chosen for each interim z on its own, at a price for each constraint"

    def declines(self, search: Search) -> str | None:
        fits = isinstance(search.family, ZAdaptiveFamily) and not search.scorer.sees_data
        return why_no_grid(search.scorer) if fits else OTHER_FAMILY

    def run(self, search: Search) -> None:
        from optdesign.solvers.adaptive_z import solver

        with largest_size_assumed(search):
            solver.run(search)


class TwoStageRulesSolver(AdaptiveZSolver):
    """For payoffs that see the data, which the choice of a second stage at each z cannot tabulate."""

    reason = "the payoffs see the data, so only rules with one size of second stage were searched"

    def declines(self, search: Search) -> str | None:
        if not (isinstance(family := search.family, ZAdaptiveFamily) and search.scorer.sees_data):
            return OTHER_FAMILY
        settings = family.settings
        if family.given is None and (settings.choose_n2 != "overall" or settings.min_conditional_power is not None):
            return (
                "the estimate and the posterior cannot be combined with choose_n2 or min_conditional_power. Remove "
                "that key, or use the family two_stage"
            )
        return None
