"""The exact solvers for a one-arm response rate."""

from optdesign.designs.fixed import FixedFamily
from optdesign.designs.simon import SimonFamily
from optdesign.model.outcomes import depends_on_planned
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY


class SingleStageSolver:
    name, exhaustive = "enumeration", True
    reason = "the only variables are a size and a count, so every pair in the range was scored or ruled out by a bound"

    def declines(self, search: Search) -> str | None:
        fits = isinstance(search.family, FixedFamily) and search.family.one_rate
        return why_no_grid(search.scorer) if fits else OTHER_FAMILY

    def run(self, search: Search) -> None:
        from optdesign.solvers.one_arm import single_stage

        single_stage.run(search)


class SimonSolver:
    name, exhaustive = "enumeration", True
    reason = "the variables are a few whole numbers, so every design in the range was scored or ruled out by a bound"

    def declines(self, search: Search) -> str | None:
        return why_no_grid(search.scorer) if isinstance(search.family, SimonFamily) else OTHER_FAMILY

    def run(self, search: Search) -> None:
        from optdesign.solvers.one_arm import branch_and_bound

        branch_and_bound.run(search)


class ByCountSolver:
    name, exhaustive = "enumeration", True
    reason = "the variables are a few whole numbers, and the payoffs can be tabulated by the count of responses"

    def declines(self, search: Search) -> str | None:
        family = search.family
        fits = isinstance(family, SimonFamily) or (isinstance(family, FixedFamily) and family.one_rate)
        return why_no_grid(search.scorer, by_count=True) if fits and search.scorer.sees_data else OTHER_FAMILY

    def run(self, search: Search) -> None:
        from optdesign.solvers.one_arm import by_count

        by_count.run(search)


class SimonMilpSolver:
    name, exhaustive = "pyomo", False
    reason = "it was asked for, and each pair of sizes gives a mixed-integer model of the bounds"

    def declines(self, search: Search) -> str | None:
        if not isinstance(search.family, SimonFamily):
            return OTHER_FAMILY
        from optdesign.solvers.one_arm import milp

        if depends_on_planned(search.trial, search.scorer.needs):
            return "it tabulates a stop by its own size, and with this timing that depends on the largest size too"
        return why_no_grid(search.scorer) or milp.declines(search)

    def run(self, search: Search) -> None:
        from optdesign.solvers.one_arm import milp

        milp.run(search)
