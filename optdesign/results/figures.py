"""From a design to a Result: its figures under every objective, as the audit computes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType

import sympy

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, SpecError
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.program import names_in
from optdesign.formula.symbols import characteristics_for
from optdesign.presenter import presenter
from optdesign.results.borrowing import borrowing_warnings
from optdesign.results.chosen import range_warnings, with_all_chosen
from optdesign.results.event_warnings import event_warnings, shortfall_warnings
from optdesign.results.exact import approximation_warnings, exact_figures
from optdesign.results.exact_arms import checked_figures
from optdesign.results.monte_carlo import few_draws_warnings, monte_carlo_error
from optdesign.results.optima import ready
from optdesign.results.remedies import LastTest
from optdesign.results.result import Characteristics, ObjectiveValue, Result, Status
from optdesign.results.switches import choices_of, takes_decision, values_test
from optdesign.scoring.availability import lacking
from optdesign.scoring.existence import why_no_prior_mean
from optdesign.scoring.goals import Constraint, Goal, power_floors
from optdesign.solvers.audit import audited_values, meets, numerical_error
from optdesign.solvers.search import PROVED_GAP
from optdesign.solvers.task import constraints_of
from optdesign.spec.problem import Problem
from optdesign.spec.warnings import chosen_level_warnings, power_warnings

LAST_DIGIT = 5e-5  # half a unit in the last place of a printed chance
# The warnings that follow from a design alone, and not from the search for it.
RECOMPUTED_WARNINGS = frozenset(
    {
        "no_value",
        "test_not_valued",
        "parameter_at_limit",
        "numerical_error",
        "approximate_alpha",
        "approximate_power",
        "approximate_figures",
        "small_sample",
        "few_clusters",
        "high_alpha",
        "borrowing_alpha",
        "low_coverage",
        "futility_decides",
        "look_ignores_time",
        "events_as_patients",
        "long_wait",
        "few_draws",
        "events_out_of_reach",
    }
)


def family_of(problem: Problem, design: Design) -> Family:
    return next(family for family in problem.families if family.name == design.family)


def result_for(
    problem: Problem, goal: Goal, design: Design, status: Status, warnings: Sequence[ResultWarning] = ()
) -> Result:
    """The design under `goal`, with the constraints that it misses as `violations`."""
    problem, goal = ready(problem, goal)
    family = family_of(problem, design)
    if problem.lacks_test and status != "evaluated":
        untried = () if design.n_max else choices_of(problem.assumptions.at(design.chosen), goal, design)
        adopts = next((each.adopts[0] for each in untried if each.adopts), None)
        design = family.with_idle_test(design, adopts).choosing(design.chosen)
    design = design.completed(problem.trial)
    if (design := with_all_chosen(problem, goal, design, family)).chosen:
        problem = replace(problem, assumptions=problem.assumptions.at(design.chosen))
        warnings = [*warnings, *range_warnings(problem, goal, design)]
    constraints = [each for each in constraints_of(problem, goal) if not lacking(each.quantity, family)]
    named = characteristics_for(len(problem.trial.treatments))
    figures = {name: formula for name, formula in named.items() if not lacking(formula, family)}
    formulas = [*figures.values(), *goal.parts.values(), *(each.quantity for each in constraints)]
    for each in problem.goals.values():
        formulas += [each.formula, *(condition.quantity for condition in each.conditions)]
    formulas = list(dict.fromkeys(formulas))
    values = dict(zip(formulas, audited_values(problem.assumptions, formulas, design), strict=True))
    values |= {each: math.nan for each in formulas if why_no_prior_mean(problem.assumptions, each)}

    warnings, objectives = [*problem.warnings, *warnings], {}
    for label, each in problem.goals.items():
        broken = [condition.name for condition in each.conditions if not meets(condition, values[condition.quantity])]
        objectives[label] = None if broken else finite(values[each.formula])
        if objectives[label] is None:
            cause = f"it needs {broken[0].partition(': ')[2]!r} to hold" if broken else "its formula is undefined there"
            warnings.append(ResultWarning("no_value", f"{label} has no value for this design: {cause}."))
    value = objectives[goal.label]
    error = None if value is None else finite(numerical_error(problem.assumptions, goal.formula, design, value))
    if value is not None and error and error > PROVED_GAP * abs(value) and error > 1e-9:
        message = f"Averaging over the uncertain inputs leaves an error of about {error:.2g} in the objective."
        warnings.append(ResultWarning("numerical_error", message))
    warnings += _input_errors(problem, design, figures, constraints, values)
    parts = {name: None if value is None else finite(values[part]) for name, part in goal.parts.items()}
    characteristics = {name: finite(values[figures[name]]) if name in figures else None for name in named}
    missed = [each.name for each in constraints if not meets(each, values[each.quantity])] + family.misses(design)
    summary = replace(Characteristics(**characteristics), n_max=design.n_max)  # type: ignore[arg-type]
    if several := problem.trial.treatments.are_several:
        exact, doubts = checked_figures(problem.trial, design, summary)
    else:
        exact, doubts = exact_figures(problem.trial, design, summary, problem.assumptions.stated_prior)
    warnings += doubts
    warnings += design.warnings(problem.trial)
    warnings += borrowing_warnings(problem.trial, design)
    warnings += event_warnings(problem.trial, design, goal, constraints)
    warnings += shortfall_warnings(problem.trial, design, problem.assumptions.scenario(SCENARIOS["prior"]))
    max_n = min((each.limit for each in constraints if each.name == "max_n"), default=math.inf)
    test = LastTest(problem.trial, design, family, max(power_floors(constraints), default=0), max_n)
    if not (problem.lacks_test or several):  # with no test planned, nobody will run the one that these are of
        warnings += approximation_warnings(test, summary, exact)
    warnings += chosen_level_warnings(problem.trial, summary.alpha, design.n_max)
    result = Result(
        status,
        ObjectiveValue(goal.label, goal.sense, value, MappingProxyType(parts), error, problem.baselines[goal.label]),
        design,
        summary,
        MappingProxyType(objectives),
        problem,
        warnings=tuple(warnings),
        violations=tuple(missed),
        exact=exact,
    )
    if value is not None:
        assurance = figures.get("assurance")
        sampled = monte_carlo_error(problem.assumptions, design, goal.formula, goal.parts, assurance, values)
        warnings += few_draws_warnings(sampled, result.objective.gain)
        result = replace(result, monte_carlo=sampled, warnings=tuple(warnings))
    if "test" in problem.spec and family.tests and takes_decision(goal) and not values_test(goal):
        return replace(result, warnings=(*warnings, ResultWarning("test_not_valued", presenter().not_valued(result))))
    return result


def _input_errors(
    problem: Problem,
    design: Design,
    figures: Mapping[str, sympy.Expr],
    constraints: Sequence[Constraint],
    values: Mapping[sympy.Expr, float],
) -> list[ResultWarning]:
    """For each figure under the prior that finer nodes for its inputs would move in a digit that is printed."""
    if not problem.assumptions.prior.inputs:
        return []
    names = {each.quantity: f"the figure that {each.name} limits" for each in constraints}
    names |= {formula: name for name, formula in figures.items()}
    warnings = []
    for formula, name in names.items():
        if "prior" in names_in(formula) and math.isfinite(value := values[formula]):
            error = numerical_error(problem.assumptions, formula, design, value)
            if error > LAST_DIGIT * max(1.0, abs(value)):
                message = f"Averaging over the uncertain inputs leaves an error of about {error:.2g} in {name}."
                warnings.append(ResultWarning("numerical_error", message))
    return warnings


def warned_of_power(result: Result, goals: Sequence[Goal]) -> Result:
    """A search for these goals found the result. If nothing asked for power, it now says so."""
    problem, figures = result.problem, result.characteristics
    constraints = [each for goal in goals for each in constraints_of(problem, goal)]
    has_test = figures is not None and problem.trial.has_test and any(each.runs_a_test for each in problem.families)
    found = power_warnings(goals, constraints, figures.power if figures and has_test else None)
    return replace(result, warnings=(*result.warnings, *found)) if found and not pinned_design(problem) else result


def result_without_design(problem: Problem, goal: Goal, warnings: Sequence[ResultWarning] = ()) -> Result:
    nothing: MappingProxyType[str, float | None] = MappingProxyType({})
    objective = ObjectiveValue(goal.label, goal.sense, None, nothing, None, problem.baselines[goal.label])
    objectives = MappingProxyType(dict.fromkeys(problem.goals))
    return Result("not_found", objective, None, None, objectives, problem, warnings=(*problem.warnings, *warnings))


def finite(value: float) -> float | None:
    return value + 0.0 if math.isfinite(value) else None  # adding 0.0 turns -0.0 into 0.0


def pinned_design(problem: Problem) -> Design | None:
    """The design that the spec pins in full, if it does."""
    try:
        return problem.families[0].pinned() if len(problem.families) == 1 else None
    except SpecError:  # it leaves a variable open
        return None
