"""The figures of a design that is given, with no search."""

from optdesign.errors import SpecError, located
from optdesign.formula.objective import Objective
from optdesign.problem import Problem
from optdesign.results import Result
from optdesign.spec.load import Source
from optdesign.studies.figures import result_for
from optdesign.studies.solve import problem_and_goal


def evaluate(problem: Problem | Source, *, objective: str | Objective | None = None) -> Result:
    """The design that the spec pins in full: its figures, and as `violations` each constraint that it misses."""
    checked, goal = problem_and_goal(problem, objective)
    with located(f"{checked.source}:"):
        if len(checked.families) > 1:
            raise SpecError("[design] lists several families, and evaluate takes one design. Set family to one name.")
        return result_for(checked, goal, checked.families[0].pinned(), "evaluated")
