"""The figures of a design that is given, with no search."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optdesign.errors import SpecError, located
from optdesign.formula.objective import Objective
from optdesign.results.figures import result_for
from optdesign.results.interim import Progress, at_look
from optdesign.results.result import Result
from optdesign.results.storage.saved import design_of, open_source
from optdesign.scoring.existence import why_no_mean
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, problem_and_goal
from optdesign.spec.problem import Problem
from optdesign.studies.analysis_date import analysed_at_its_date


def evaluate(
    problem: Result | Problem | Source,
    *,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    look: int | None = None,
    observed_z: float | Sequence[float | None] | None = None,
    reached: Sequence[float] | None = None,
    final: bool | None = None,
    responses: int | None = None,
) -> Result:
    """The design of a result, saved or not, or the one that a spec pins in full.

    It gives the design's figures, and as `violations` each constraint that it misses. `settings` changes the
    assumptions first, by dotted keys such as "endpoint.p1". For a saved result, `stored` says whether its figures hold.

    For a trial under way, `interim` has the decision and the conditional and predictive power after `observed_z` at
    `look`. `reached` lists the events, or the patients analysed, at each look so far, and the bounds are then those
    for these sizes. `final` says whether this look ends the trial, if that is not as planned. For a one-arm rate, give
    `responses`, the patients with the outcome so far, in place of `observed_z`. With several treatments, `observed_z`
    lists each one's z, with None for one that was dropped earlier.
    """
    opened = open_source(problem, objective, settings, plugins, constraints)
    result, progress = _evaluated(opened, objective), Progress(look, observed_z, reached, final, responses)
    if all(each is None for each in progress):
        return result
    with located(f"{result.problem.source}:"):
        return at_look(result, progress)


def _evaluated(opened: Result | Problem, objective: str | Objective | None) -> Result:
    if isinstance(opened, Result):
        if opened.status == "evaluated" and type(opened) is Result:
            return opened
        with located(f"{opened.problem.source}:"):
            goal = opened.problem.goal(opened.objective.name)
            return replace(result_for(opened.problem, goal, design_of(opened), "evaluated"), stored=opened.stored)
    checked, goal = problem_and_goal(opened, objective)
    with located(f"{checked.source}:"):
        if len(checked.families) > 1:
            raise SpecError("[design] lists several families, and evaluate takes one design. Set family to one name.")
        design = analysed_at_its_date(checked, goal).families[0].pinned()
        result = result_for(checked, goal, design, "evaluated")
        if result.objective.value is None and (
            cause := why_no_mean(result.problem.assumptions, goal.formula, [design])
        ):
            raise SpecError(f"for this design, {goal.label} {cause}")
        return result
