"""Every design that no other beats on all objectives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.formula.objective import Objective
from optdesign.progress import DEFAULT_POINTS, DEFAULT_TIME_LIMIT, Clock, report
from optdesign.results.figures import result_for
from optdesign.results.front import Front, with_weights
from optdesign.results.optima import rests_on, with_optima
from optdesign.results.result import SolverReport
from optdesign.scoring.goals import Goal
from optdesign.solvers.multiobjective.frontier import check_points, covered_by, merged, trace_each, warnings_of
from optdesign.solvers.task import Criterion, Task, constraints_of
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source, as_problem, given
from optdesign.spec.problem import Problem
from optdesign.spec.warnings import power_warnings
from optdesign.studies.solve import solve_goal

MOST_DESIGNS = 20_000


def pareto(
    problem: Problem | Source,
    *,
    objectives: Iterable[str | Objective] = (),
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    points: int = DEFAULT_POINTS,
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Front:
    """The front of `objectives` under the shared constraints. Each is a label or an `Objective`; by default, all.

    It is complete where the designs can be enumerated, and elsewhere a sample of at most `points` for each family.
    At `time_limit` seconds, or on Ctrl-C, it returns what it has found.
    """
    check_points(points)
    checked, goals = _problem_and_goals(problem, objectives, settings, constraints)
    labels, clock = tuple(goal.label for goal in goals), Clock(time_limit)
    checked = with_optima(checked, solver, clock)
    goals = [checked.goals[label] for label in labels]
    # Results are shown under the first objective, within the conditions of all.
    lead = replace(goals[0], constraints=(), conditions=tuple(each for goal in goals for each in goal.conditions))
    task = replace(Task.of(checked, lead), criteria=tuple(Criterion(goal.formula, goal.sign) for goal in goals))
    frontiers = trace_each(checked, task, labels, solver, clock, points)
    found = merged([point for frontier in frontiers for point in frontier.points])
    largest = max((point.design.n_max for point in found), default=0)
    complete, (n_from, n_to) = all(each.covers(largest) for each in frontiers), covered_by(frontiers, largest)
    warnings = [*checked.warnings, *_own_constraints(goals), *warnings_of(frontiers, clock, largest)]
    if not found:
        refusal = solve_goal(checked, lead, solver, Clock(time_limit))
        reasons = tuple(dict.fromkeys([*refusal.warnings, *warnings]))
        return Front((), labels, complete, n_from, n_to, checked, reasons, refusal.diagnosis)
    if len(found) > MOST_DESIGNS:
        raise SpecError(
            f"{checked.source}: the front has {len(found):,} designs, and the limit is {MOST_DESIGNS:,}. "
            "Narrow it under [constraints], as with min_n and max_n."
        )
    results, seconds = [], clock.elapsed
    for done, (design, _, run) in enumerate(found):
        report(f"auditing design {done + 1:,} of {len(found):,}")
        result = result_for(checked, lead, design, "best_found")
        if result.violations or any(result.objectives[label] is None for label in labels):
            complete = False
            continue
        reason = f"{run.reason}; this design is on the front of {listed(labels)}"
        results.append(replace(result, solver=SolverReport(run.solver, reason, None, None, n_from, n_to, seconds)))
    if results and results[0].characteristics is not None:
        constraints = [each for goal in goals for each in constraints_of(checked, goal)]
        warnings += power_warnings(goals, constraints, results[0].characteristics.power)
    if len(results) < len(found):
        warnings.append(
            ResultWarning("audit", f"{len(found) - len(results)} designs failed the audit and were left out.")
        )
    are_sure = all(each.proved for goal in goals for each in rests_on(checked, goal).values())
    if complete and are_sure and all(each.code != "numerical_error" for result in results for each in result.warnings):
        results = [replace(result, status="optimal") for result in results]
    return Front(with_weights(results, goals), labels, complete, n_from, n_to, checked, tuple(warnings))


def _problem_and_goals(
    source: Problem | Source,
    objectives: Iterable[str | Objective],
    settings: Mapping[str, Any] | None,
    constraints: Inequalities,
) -> tuple[Problem, list[Goal]]:
    chosen = [objectives] if isinstance(objectives, str | Objective) else list(objectives)
    problem = as_problem(source, [one for each in chosen for one in given(each)], settings, constraints)
    labels = {goal.objective: label for label, goal in problem.goals.items()}
    goals = [problem.goal(labels[each] if isinstance(each, Objective) else each) for each in chosen or problem.parties]
    if len(goals := list(dict.fromkeys(goals))) < 2:
        remedy = "Name another" if len(problem.goals) > 1 else "Add another, such as [objectives.max_sample_size]"
        raise SpecError(
            f"{problem.source}: a front needs two or more objectives, and has only {goals[0].label}. {remedy}."
        )
    return problem, goals


def _own_constraints(goals: Sequence[Goal]) -> list[ResultWarning]:
    return [
        ResultWarning(
            "own_constraint_ignored",
            f"{goal.label} has its own {listed(names)}, which a front does not apply. To apply it to every design, "
            "set it under [constraints].",
        )
        for goal in goals
        if (names := [each.name for each in goal.constraints if each.origin == "user"])
    ]
