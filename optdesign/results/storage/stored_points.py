"""Results from the JSON that a sweep keeps of each point, and which of an earlier build's can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy

from optdesign.errors import ResultWarning
from optdesign.formula.functions import Relation
from optdesign.formula.symbols import SIZES, nodes_in, symbols_in
from optdesign.results.chosen import with_stored_chosen
from optdesign.results.figures import RECOMPUTED_WARNINGS, result_for, result_without_design
from optdesign.results.result import Relaxation, Result, SolverReport
from optdesign.results.storage.saved_format import SavedDesign, with_stored_optima
from optdesign.scoring.goals import Goal
from optdesign.spec.problem import Problem

BriefJson = Mapping[str, Any]

SAME_FIGURE = 1e-7  # as a share: rounding and quadrature, and well below the gap to which an optimum is proved
TINY_RISK = 1e-9  # one less a power above this has lost enough digits to mislead a search
FOLLOWS_THE_DESIGN = SIZES | {"n_max", "success", "stopped_early", "alpha", "alpha_if_obeyed"}


def restored(problem: Problem, goal: Goal, stored: BriefJson) -> Result:
    """The result that this build stored, with no new search."""
    if problem.lacking_optima:
        problem = with_stored_optima(problem, SavedDesign.model_validate(stored))
        goal = problem.goals[goal.label]
    if stored["design"] is None:
        diagnosis = tuple(Relaxation(**each) for each in stored["diagnosis"])
        result = replace(result_without_design(problem, goal), status=stored["status"], diagnosis=diagnosis)
    else:
        result = _scored(problem, goal, stored, [])
    warnings = tuple(ResultWarning(**each) for each in stored["warnings"])
    return replace(result, solver=SolverReport(**stored["solver"]), warnings=warnings)


def rescored(problem: Problem, goal: Goal, stored: BriefJson) -> Result | None:
    """Another build's design, scored afresh. None unless it is feasible and has the figures that were stored."""
    if stored["design"] is None:  # nothing shows that the verdict, or its diagnosis, still holds
        return None
    if problem.lacks_test:  # an earlier build held the search to a level that nobody planned
        return None
    known = RECOMPUTED_WARNINGS | {each.code for each in problem.warnings}
    of_search = [ResultWarning(**each) for each in stored["warnings"] if each["code"] not in known]
    result = _scored(problem, goal, stored, of_search)
    # The value alone would not do: with a change in the power, a smaller n may have become feasible.
    pairs = [(getattr(result.characteristics, name), was) for name, was in stored["characteristics"].items()]
    pairs.append((result.objective.value, stored["objective"]["value"]))
    if result.violations or not all(_same(now, was) for now, was in pairs):
        return None
    if result.status == "optimal" and any(each.code == "numerical_error" for each in result.warnings):
        return None
    return replace(result, solver=SolverReport(**stored["solver"]))


def _same(now: float | None, was: float | None) -> bool:
    return was is None or (now is not None and math.isclose(now, was, rel_tol=SAME_FIGURE))


def _scored(problem: Problem, goal: Goal, stored: BriefJson, warnings: list[ResultWarning]) -> Result:
    family = next(each for each in problem.families if each.name == stored["design"]["family"])
    design = with_stored_chosen(problem, goal.label, family.restore(stored["design"]), stored.get("chosen", {}))
    return result_for(problem, goal, design, stored["status"], warnings)


def doubtful_in_format_1(problem: Problem, goal: Goal, stored: BriefJson) -> bool:
    """Whether release 0.1.0 could have missed a better design here, which scoring its own again would not show."""
    figures = stored["characteristics"]
    # It extended the range of a claim to reach the winner, past what the other families had searched.
    if sum(bool(each.size_limit) for each in problem.families) > 1 and figures["n_max"] >= stored["solver"]["n_to"]:
        return True
    if figures["n_max"] and (figures["power"] or 0) > 1 - TINY_RISK:  # it took the risk as 1 - power
        return True
    # It guessed the range of n from a few sizes, which can miss a step further out.
    formulas = [goal.formula, *(each.quantity for each in (*problem.constraints, *goal.constraints))]
    return any(map(_is_step, nodes_in(formulas)))


def _is_step(node: sympy.Basic) -> bool:
    if not isinstance(node, Relation | sympy.floor | sympy.ceiling):
        return False
    if isinstance(node, Relation) and node.args[0].is_Symbol and node.args[1].is_zero:
        return False  # as in n > 0, which is the same for every trial
    return any(each.name in FOLLOWS_THE_DESIGN for each in symbols_in([node]))
