"""The built-in solvers, in order of preference: the specialised ones, the general ones, then the cross-checks."""

from optdesign.hookspecs import hookimpl
from optdesign.solvers.adaptive_binary.catalogue import AdaptiveBinarySolver
from optdesign.solvers.adaptive_z.catalogue import AdaptiveZSolver, TwoStageRulesSolver
from optdesign.solvers.event_counts import EventCountSolver
from optdesign.solvers.general.descent import Descent
from optdesign.solvers.general.enumeration import Enumeration, FewDesigns
from optdesign.solvers.group_sequential.catalogue import GroupSequentialSolver, NamedBoundarySolver
from optdesign.solvers.milp.catalogue import FixedMilpSolver
from optdesign.solvers.one_arm.catalogue import ByCountSolver, SimonMilpSolver, SimonSolver, SingleStageSolver
from optdesign.solvers.solver import Solver
from optdesign.solvers.two_stage.catalogue import TwoStageSolver


@hookimpl
def optdesign_solvers() -> list[Solver]:
    return [
        SingleStageSolver(),
        EventCountSolver(),
        SimonSolver(),
        ByCountSolver(),
        TwoStageSolver(),
        AdaptiveZSolver(),
        TwoStageRulesSolver(),
        NamedBoundarySolver(),
        GroupSequentialSolver(),
        *map(FewDesigns, ("enumeration", "scipy", "pyomo")),
        AdaptiveBinarySolver(),
        Enumeration(),
        Descent(),
        FixedMilpSolver(),
        SimonMilpSolver(),
    ]
