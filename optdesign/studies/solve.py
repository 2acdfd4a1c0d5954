"""The best design for one objective."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

from optdesign.errors import ResultWarning, SpecError, located
from optdesign.formula.objective import Objective
from optdesign.formula.program import names_in
from optdesign.progress import DEFAULT_TIME_LIMIT, Clock, report_objective
from optdesign.results.figures import result_for, result_without_design, warned_of_power
from optdesign.results.optima import gain_of, rests_on, with_optima
from optdesign.results.result import NO_DESIGN, Result, SolverReport, Status
from optdesign.results.storage.saved import open_source
from optdesign.scoring.blame import blame
from optdesign.scoring.goals import Goal
from optdesign.scoring.informed import adoption
from optdesign.solvers import explanations
from optdesign.solvers.driver import (
    FamilySolution,
    best_of_each,
    falling_short,
    proves,
    require_finished,
    sizes_searched,
    unsearched_sizes,
    winner,
)
from optdesign.solvers.infeasibility import is_infeasible
from optdesign.solvers.sizes.size_range import bounds_size
from optdesign.solvers.task import Task
from optdesign.spec.formulas.compromise import per_gain
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, problem_and_goal
from optdesign.spec.problem import Problem
from optdesign.studies.analysis_date import with_events_settled
from optdesign.studies.compromise import best_compromise
from optdesign.studies.diagnosis import diagnosed
from optdesign.studies.explain import explained
from optdesign.words import range_of_counts


def solve(
    problem: Problem | Source,
    *,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    explain: bool = False,
) -> Result:
    """The best design for `objective`: a label in the spec, an `Objective`, or by default the spec's first.

    `constraints` are inequalities that join the spec's, and `settings` changes it by dotted keys.
    At `time_limit` seconds, or on Ctrl-C, it returns the best design so far as `best_found`.
    With `explain`, the result's `constraints` say which of them bind and what each costs, at one more search each.
    """
    checked, goal = problem_and_goal(problem, objective, settings, constraints)
    result = solve_goal(checked, goal, solver, clock := Clock(time_limit))
    return explained(result, solver, time_limit) if explain and not clock.interrupted else result


def result_of(
    source: Result | Problem | Source,
    *,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Result:
    """The result that `source` is or holds, with no search. For a spec, its best design."""
    opened = open_source(source, objective, settings, plugins, constraints)
    if isinstance(opened, Result):
        return opened
    return solve(opened, objective=objective, solver=solver, time_limit=time_limit)


def solve_goal(problem: Problem, goal: Goal, solver: str | None, clock: Clock, by_family: bool = True) -> Result:
    if problem.lacking_optima:
        problem = with_optima(problem, solver, clock)
        goal = problem.goals[goal.label]
    report_objective(goal.label)
    if (refusal := _without_losses(problem, goal, solver, clock)) is not None:
        return refusal
    if goal.parties is not None:
        with located(f"{problem.source}:"):
            found = best_compromise(problem, goal, Task.of(problem, goal), solver, clock)
        # The parties' designs meet every other constraint, so only these can need a diagnosis.
        is_limited = goal.constraints or problem.optima_needed(each.quantity for each in problem.constraints)
        if found.design is not None or not is_limited:
            return found
    result = _solved(problem, goal, solver, clock, by_family)
    return result if all(each.proved for each in rests_on(problem, goal).values()) else _unproved(result)


def _without_losses(problem: Problem, goal: Goal, solver: str | None, clock: Clock) -> Result | None:
    """The answer, if it rests on the loss of an objective that has no design."""
    optima = rests_on(problem, goal)
    names = frozenset().union(*map(names_in, Task.of(problem, goal).formulas))
    needed = [label for label in optima if per_gain(label) in names]
    if not any(each.design for each in optima.values()):
        needed = list(optima)
    for label in needed:
        if fault := optima[label].fault:
            raise SpecError(f"{problem.source}: {fault}")
        if optima[label].design is None:
            party = problem.goals[label]
            plain = tuple(each for each in problem.constraints if not problem.optima_needed([each.quantity]))
            why = solve_goal(replace(problem, constraints=plain), party, solver, clock, by_family=False)
            # A party's own constraints do not bind the others.
            is_proved = optima[label].proved and set(party.constraints) <= set(goal.constraints)
            status: Status = "infeasible" if is_proved else "not_found"
            reasons = " ".join(each.message for each in why.warnings if each.code in NO_DESIGN)
            warning = ResultWarning(
                status, f"The loss under {label} has no best design to start from. {reasons}".strip()
            )
            blank = result_without_design(problem, goal, [warning])
            return replace(blank, status=status, diagnosis=why.diagnosis, solver=why.solver)
        if gain_of(problem, label) is None:
            raise SpecError(
                f"{problem.source}: loss({label}) is a share of the best gain under {label}, and that is not positive. "
                f"Give [objectives.{label}] a baseline, its value if no trial is run, or leave it out."
            )
    return None


def _unproved(result: Result) -> Result:
    """A loss is only as sure as the optimum that it is measured from."""
    statuses: dict[Status, Status] = {"optimal": "best_found", "infeasible": "not_found"}
    return replace(
        result,
        status=statuses.get(result.status, result.status),
        solver=result.solver and replace(result.solver, bound=None, gap=None),
        families=MappingProxyType({name: _unproved(each) for name, each in result.families.items()}),
        warnings=tuple(
            replace(each, code="not_found") if each.code == "infeasible" else each for each in result.warnings
        ),
    )


def _solved(problem: Problem, goal: Goal, solver: str | None, clock: Clock, by_family: bool) -> Result:
    with located(f"{problem.source}:"):
        problem = with_events_settled(problem, goal)
    started, task = clock.elapsed, Task.of(problem, goal)
    with located(f"{problem.source}:"), located(f"for {goal.label},"):
        solutions = best_of_each(problem, task, solver, clock)
        if (best := winner(solutions)) is None:
            _refuse_if_unknown(problem, goal, solutions, clock)
    if best is None:
        result = diagnosed(problem, goal, task, solutions, clock)
    else:
        result = _found(problem, goal, best, solutions, clock)
    if by_family and len(solutions) > 1:
        each = {
            one.family.name: _with_report(_found(problem, goal, one, [one], None), one, [one], clock.elapsed - started)
            for one in solutions
            if one.design is not None or one.run.complete
        }
        result = replace(result, families=MappingProxyType(each))
    return _with_report(result, best or solutions[0], solutions, clock.elapsed - started)


def _refuse_if_unknown(problem: Problem, goal: Goal, solutions: Sequence[FamilySolution], clock: Clock) -> None:
    require_finished([each.run for each in solutions], clock)
    sizes = {n for each in solutions for n in each.run.search.undefined}
    if sizes == {0}:
        raise SpecError(
            "a formula has no value with no trial, where n is 0: a ratio to what the trial costs divides by 0 there. "
            "List a family that runs a trial under [design]."
        )
    if sizes:
        raise SpecError(
            "a formula overflows or is not a real number for every design that meets the constraints."
            f"{blame(goal, problem.assumptions, sizes)} Check its powers, logs and divisions."
        )


def _found(
    problem: Problem, goal: Goal, best: FamilySolution, solutions: Sequence[FamilySolution], clock: Clock | None
) -> Result:
    """With a clock, it also spends time on whether a limit on the size binds."""
    if best.design is None:
        blank = result_without_design(problem, goal)
        return replace(blank, status="infeasible") if is_infeasible(best) else blank
    warnings = [warning for each in solutions for warning in _warnings(each, goal)]
    short = falling_short(solutions, best.design)
    for each in solutions:
        rivals = [best.design.n_max] if each in short and each.proved else []
        warnings += unsearched_sizes(each.run, each.design.n_max if each.design else 0, rivals)
    bound = best.run.search.sizes.constraint
    if clock is not None and bound is not None and (held := explanations.size_limit(problem, best, clock)).may_bind:
        if bounds_size(bound) and bound.origin == "user":
            at_limit = best.design.n_max + 2 * best.family.trial.arms > bound.limit + 1
            verdict = "is reached" if at_limit else "may bind"
            finding = f"{verdict}: a larger trial may do better. To allow one, relax {bound.name}"
            if size := held.better_size:
                finding = f"binds: a trial of {size:,} does better. To allow it, relax {bound.name} to {size}"
            warnings.append(ResultWarning("max_n_binds", f"The limit of {bound.limit:,.0f} on the size {finding}."))
        elif bound.name != "range":
            reason = bound.name.partition(": ")[2] if bound.origin == "condition" else ""  # after the objective's label
            cause = f"the model's condition that {reason.replace('_', ' ')}" if reason else "a constraint"
            remedy = "" if reason else f" To allow a larger trial, relax {bound.name}."
            warnings.append(ResultWarning("condition_binds", f"The size is held down by {cause}.{remedy}"))
    result = warned_of_power(result_for(problem, goal, best.design, "best_found", warnings), [goal])
    proved = proves(solutions, best)
    exact = all(warning.code != "numerical_error" for warning in result.warnings)
    limit = best.run.search.clock.root
    result = replace(result, _time_limit=limit.seconds, _time_left=limit.remaining)
    near = partial(explanations.near_optimal, problem, best, limit.remaining) if best.run.complete else None
    result = replace(result, _find_near_best_gain=near and partial(near, result.objective.baseline))
    if near and result.monte_carlo and result.monte_carlo.value:
        result = replace(
            result, _find_within_error=partial(near, (result.objective.value or 0) - result.monte_carlo.value, 1)
        )
    if adoption(problem.assumptions, goal) is not None and clock is not None and (result.objective.gain or 0) <= 0:
        result = replace(result, warnings=(_no_trial_pays(result, proved), *result.warnings))
    return replace(result, status="optimal" if proved and exact else "best_found", _find_near_optimal=near)


def _no_trial_pays(result: Result, proved: bool) -> ResultWarning:
    finding = "No trial pays" if proved else "No trial that was found pays"
    adopt = result.information is not None and result.information.adopt_now
    advice = "adopt the new treatment" if adopt else "keep the current treatment"
    message = f"{finding}: each costs more than its information is worth. On current evidence, {advice}."
    return ResultWarning("no_trial_pays", message)


def _warnings(solution: FamilySolution, goal: Goal) -> list[ResultWarning]:
    warnings, name, undefined = [], solution.family.name, solution.run.search.undefined
    if not solution.run.complete:
        code, cause = solution.run.search.clock.ending
        warnings.append(ResultWarning(code, f"{cause} ended the search of {name} designs. A better one may exist."))
    if undefined:
        sizes = range_of_counts(min(undefined), max(undefined))
        message = (
            f"The objective, or a constraint, is undefined for {name} designs with n = {sizes}. They were left out."
        )
        warnings.append(
            ResultWarning("undefined", message + blame(goal, solution.run.search.task.assumptions, undefined))
        )
    return warnings


def _with_report(result: Result, best: FamilySolution, solutions: Sequence[FamilySolution], seconds: float) -> Result:
    sign = best.run.search.criteria[0].sign
    bounds = [each.bound for each in solutions if each.design is not None or not each.proved]
    bound = gap = None
    if best.design is not None and None not in bounds:
        least = min(each for each in bounds if each is not None)
        bound, gap = sign * least + 0.0, (best.key[0] - least) / (abs(best.key[0]) or 1.0)
    n_from, n_to = sizes_searched(solutions, best.run, best.design)
    return replace(result, solver=SolverReport(best.run.solver, best.run.reason, bound, gap, n_from, n_to, seconds))
