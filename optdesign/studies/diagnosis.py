"""The answer when a search finds no design: whether there is none, which constraints to relax, and how far."""

from collections.abc import Sequence
from dataclasses import replace

from optdesign.errors import ResultWarning, listed
from optdesign.formula.symbols import ARM_CHARACTERISTICS, CHARACTERISTICS, PROBABILITIES
from optdesign.progress import Clock
from optdesign.results.figures import result_for, result_without_design
from optdesign.results.result import Relaxation, Result, Status
from optdesign.scoring.goals import Constraint, Goal
from optdesign.solvers.audit import audited_key
from optdesign.solvers.driver import FamilySolution
from optdesign.solvers.explanations import remedies
from optdesign.solvers.infeasibility import is_infeasible
from optdesign.solvers.sizes.size_range import bounds_size
from optdesign.solvers.task import Task
from optdesign.spec.problem import Problem
from optdesign.words import rounded_safely

CHANCES = {(CHARACTERISTICS | ARM_CHARACTERISTICS)[name] for name in PROBABILITIES}


def diagnosed(problem: Problem, goal: Goal, task: Task, solutions: Sequence[FamilySolution], clock: Clock) -> Result:
    needed, enough, cut_short, diagnosis = [], [], [], []
    for constraint, best, complete, is_least in remedies(problem, task, clock):
        if not complete:
            cut_short.append(constraint.name)
        if best is None or best.design is None:
            continue
        limit = _possible(constraint, constraint.sign * best.key[0])
        if constraint.holds(limit):  # so it need not be relaxed at all
            if audited_key(task.fitted_to(best.family), best.design) is not None:
                return result_for(problem, goal, best.design, "best_found", [_not_optimised(constraint)])
            continue
        diagnosis.append(Relaxation(constraint.name, limit))
        name, figure = _named(constraint), _figure(constraint, limit)
        if is_least:
            above, below = ("more than", "less than") if constraint.strict else ("at least", "at most")
            needed.append(f"{name} of {above if constraint.is_upper else below} {figure}")
        else:
            enough.append(f"{name} of {figure}")
    status, verdict = _verdict(solutions)
    sentences = [verdict]
    if needed:
        sentences.append(f"It needs {', or '.join(needed)}.")
    if enough:
        sentences.append(
            f"It would {'also ' if needed else ''}do to have {', or '.join(enough)}, as may a smaller change."
        )
    if not diagnosis and not cut_short:
        sentences.append("Relaxing any one constraint alone gave no design.")
    warnings = [ResultWarning(status, " ".join(sentences))]
    if cut_short:
        code, cause = clock.ending
        message = (
            f"{cause} ended the search for how far to relax {listed(cut_short)}, so the least change is not known."
        )
        warnings.append(ResultWarning(code, message))
    return replace(result_without_design(problem, goal, warnings), status=status, diagnosis=tuple(diagnosis))


def _verdict(solutions: Sequence[FamilySolution]) -> tuple[Status, str]:
    unsettled = [each for each in solutions if not is_infeasible(each)]
    if not unsettled:
        return "infeasible", "No design meets the constraints."
    if not all(each.proved for each in unsettled):
        return "not_found", "No design was found that meets the constraints, but the search does not rule one out."
    size = min(each.run.up_to for each in unsettled)
    return (
        "not_found",
        f"No design meets the constraints with up to {size:,} patients, which is as far as was searched.",
    )


def _not_optimised(relaxed: Constraint) -> ResultWarning:
    message = (
        f"The search for the best design found none. This one turned up when {_named(relaxed)} was relaxed. It meets "
        "every constraint, but a much better one may exist. To look for it, set a smaller max_n, or try another family."
    )
    return ResultWarning("not_optimised", message)


def _possible(constraint: Constraint, limit: float) -> float:
    """A size is whole, and rounding must not take a chance outside 0 to 1."""
    if bounds_size(constraint):
        return int(limit)
    return min(1.0, max(0.0, limit)) if constraint.quantity in CHANCES else limit


def _figure(constraint: Constraint, limit: float) -> str:
    """A chance near 1 gets more digits, since to three it may be certainty."""
    is_near_one = constraint.quantity in CHANCES and limit > 0.999
    return rounded_safely(limit, up=constraint.is_upper, digits=9 if is_near_one else 3)


def _named(constraint: Constraint) -> str:
    is_key = constraint.name.startswith(("min_", "max_")) or constraint.name.isidentifier()
    return constraint.name if is_key else f"a limit in {constraint.name!r}"
