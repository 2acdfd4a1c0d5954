"""Virtual trials of a design, beside its computed figures."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from types import MappingProxyType
from typing import Any

import sympy

from optdesign import limits
from optdesign.designs.base import Design
from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.formula.objective import Objective
from optdesign.formula.plain_names import NAMES
from optdesign.formula.symbols import CHARACTERISTICS, DURATIONS, characteristics_for
from optdesign.model.trial import Trial
from optdesign.progress import DEFAULT_TIME_LIMIT
from optdesign.results.figures import finite
from optdesign.results.result import Result, fields_of
from optdesign.results.simulation import AGREEMENT, PARTIAL_NULL, Estimate, Simulation, disagreements, objective_key
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.scorer import LEVELS
from optdesign.simulation.estimates import estimate, false_claims
from optdesign.simulation.trials import draws_per_trial
from optdesign.spec.formulas.inequalities import Inequalities
from optdesign.spec.load import Source
from optdesign.spec.problem import Problem
from optdesign.studies.solve import result_of
from optdesign.words import number, rounded_safely

DEFAULT_RUNS, FEWEST_RUNS = 100_000, 100
# Some endpoints are drawn event by event. These bound its runs times its events.
DEFAULT_EVENTS, MOST_EVENTS = 100_000_000, 100_000_000_000


def simulate(
    problem: Result | Problem | Source,
    *,
    runs: int | None = None,
    seed: int = 1,
    objective: str | Objective | None = None,
    constraints: Inequalities = (),
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    solver: str | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Simulation:
    """`runs` virtual trials under each scenario: of a result's design, a saved result's, or a spec's best.

    `runs` is by default 100,000, or fewer for a large trial that is drawn event by event or cluster by cluster.
    """
    if runs is not None and not (_is_whole(runs) and FEWEST_RUNS <= runs <= limits.SIMULATION_RUNS):
        raise SpecError(
            f"runs = {runs} must be a whole number from {FEWEST_RUNS} to {limits.SIMULATION_RUNS:,}, the limit."
        )
    if not _is_whole(seed) or seed < 0:
        raise SpecError(f"seed = {seed} must be a whole number of 0 or more.")
    result = result_of(
        problem,
        objective=objective,
        constraints=constraints,
        settings=settings,
        plugins=plugins,
        solver=solver,
        time_limit=time_limit,
    )
    own = fields_of(result)
    if result.design is None:
        return Simulation(**own, runs=0, seed=int(seed), simulated=MappingProxyType({}))
    count = _run_count(result.problem, result.design, runs)
    simulated = _estimates(result, result.design, count, int(seed))
    answered = ("simulation_", "approximate_figures")
    earlier = [each for each in result.warnings if not each.code.startswith(answered)]
    own["warnings"] = (*earlier, *_unchecked(result.problem.trial, result.design), *_warnings(result, simulated))
    return Simulation(**own, runs=count, seed=int(seed), simulated=MappingProxyType(simulated))


def _is_whole(value: object) -> bool:
    return (isinstance(value, Integral) and not isinstance(value, bool)) or (
        isinstance(value, float) and value.is_integer()
    )


def _run_count(problem: Problem, design: Design, runs: int | None) -> int:
    steps = draws_per_trial(problem.trial, design)
    if runs is None:
        return min(DEFAULT_RUNS, max(1000, DEFAULT_EVENTS // steps // 1000 * 1000))
    if runs * steps > MOST_EVENTS:
        raise SpecError(
            f"{runs:,} runs of {steps:,} draws each pass the limit of {MOST_EVENTS:,} draws. "
            f"Ask for at most {MOST_EVENTS // steps:,} runs."
        )
    return int(runs)


def _estimates(result: Result, design: Design, runs: int, seed: int) -> dict[str, Estimate]:
    wanted: dict[str, tuple[sympy.Expr, float]] = {}
    trial = result.problem.trial
    treatments = len(trial.treatments)
    figures = characteristics_for(treatments) if treatments > 1 else CHARACTERISTICS
    for name, formula in figures.items():
        if name != "n_max" and (computed := getattr(result.characteristics, name)) is not None:
            wanted[name] = formula, computed
    for label, value in result.objectives.items():
        if value is not None:
            wanted[objective_key(label, treatments)] = result.problem.goals[label].formula, value
    drawn = estimate(result.problem.assumptions, design, [formula for formula, _ in wanted.values()], runs, seed)
    if (worst := _least_favourable(result.problem.assumptions, design)) is not None:
        levels = [index for index, name in enumerate(wanted) if name in LEVELS]
        formulas = [CHARACTERISTICS[name] for name in wanted if name in LEVELS]
        for index, found in zip(levels, estimate(worst, design, formulas, runs, seed), strict=True):
            drawn[index] = found
    estimates = {}
    for (name, (_, computed)), (value, se) in zip(wanted.items(), drawn, strict=True):
        # An ending too rare to turn up leaves no spread. The error is then still about what one such trial would add.
        one_trial = (_span(name, result, design) if name in figures else abs(computed)) / runs
        allowed = AGREEMENT * (se + one_trial) + 1e-9 * abs(computed)
        if name in figures:
            se = max(se, one_trial)
        estimates[name] = Estimate(finite(value), finite(se), computed, abs(value - computed) <= allowed)
    if design.n_max and (limit := estimates.get("familywise_alpha")):
        value, se = false_claims(trial, design, runs, seed)
        estimates[PARTIAL_NULL] = Estimate(value, se, limit.computed, value <= limit.computed + AGREEMENT * se)
    return estimates


def _least_favourable(assumptions: Assumptions, design: Design) -> Assumptions | None:
    """If the null hypothesis has several truths, the level is simulated at the one that it is computed at."""
    trial, critical = assumptions.trial, design.single_threshold
    if not trial.endpoint.has_many_nulls or critical is None:
        return None
    endpoint = trial.endpoint.least_favourable(trial.sample(design.looks[-1]), critical)
    return replace(assumptions, trial=replace(trial, endpoint=endpoint))


def _span(name: str, result: Result, design: Design) -> int:
    """How far one trial's share in a characteristic can vary."""
    first = int(design.looks[0].n) if design.is_staged else 0
    if name.startswith("expected_n"):
        if design.looks[0].events is not None:
            return design.n_max
        return first and design.n_max - first
    if name in DURATIONS:
        return 0
    if name.startswith("early_stop"):
        return min(1, first)
    return min(1, design.n_max) * (result.problem.trial.sides if name in LEVELS else 1)


def _averages(trial: Trial) -> list[str]:
    """What the computed figures take at its mean, and the simulation draws."""
    enrolment, clusters = trial.enrolment, trial.enrolment.clusters
    averages = []
    if trial.timed:
        averages.append("an even flow of patients")
    if enrolment.dropout and not trial.endpoint.needs_planned_sample:
        averages.append("a set number of dropouts")
    if clusters is not None and clusters.cv:
        averages.append("a design effect for unequal clusters")
    if trial.analysis.decides and trial.analysis.prior is not None and trial.endpoint.wording.statistic_meaning:
        averages.append("the planned standard error in the posterior chance")
    if enrolment.patient_follow_up is not None:
        averages.append("events that always come before follow-up ends")
    return averages


def _unchecked(trial: Trial, design: Design) -> list[ResultWarning]:
    if trial.enrolment.design_effect is not None:
        message = (
            "The simulation takes the design effect as given: it draws as many independent patients as hold the same "
            "information. To draw clusters, give size and icc under [clusters]."
        )
        return [ResultWarning("simulation_unchecked_variance", message)]
    if not (reason := trial.endpoint.why_variance_unchecked(trial.sample(design.looks[-1]))):
        return []
    message = (
        f"The simulation checks the rule and not the variance, since {reason}: each estimate is drawn with the "
        "variance that its formula gives. Check that formula against its source."
    )
    return [ResultWarning("simulation_unchecked_variance", message)]


def _warnings(result: Result, simulated: Mapping[str, Estimate]) -> list[ResultWarning]:
    trial, warnings = result.problem.trial, []
    if not (apart := list(disagreements(result, simulated))):
        return []
    titles = NAMES | {
        label: f'value of "{goal.objective.title or label}"' for label, goal in result.problem.goals.items()
    }
    apart = [f"the {titles.get(name, name.replace('_', ' '))}" for name in apart]
    if not (approximations := [*filter(None, [trial.endpoint.wording.approximation]), *_averages(trial)]):
        message = (
            f"The simulation disagrees on {listed(apart)}, and no approximation explains it. Try another seed and more "
            "runs: chance, or a payoff that rests on rare events, can do this. If it stays, trust neither figure."
        )
        return [ResultWarning("simulation_disagrees", message)]
    told = any(each.code == "approximate_alpha" for each in result.warnings)
    alpha = None if told else simulated.get("alpha")
    if alpha and not alpha.agrees and (alpha.estimate or 0) > (level := max(alpha.computed, trial.alpha or 0)):
        stricter = rounded_safely(level * alpha.computed / (alpha.estimate or 1), up=False, digits=2)
        key = "max_alpha" if trial.alpha is None else "alpha"
        change = f"{key} = {stricter}" if trial.analysis.probability is None else "a higher probability"
        message = (
            f"The real type I error is above its level: {number(alpha.estimate, 3)} in simulation, against "
            f"{number(level, 3)}. Try {change} under [test], and simulate again."
        )
        warnings.append(ResultWarning("simulation_alpha", message))
    message = (
        f"The computed figures rest on {listed(approximations)}, and the simulation differs from them in "
        f"{listed(apart)}. Quote the {'exact or the ' if result.exact else ''}simulated figures for these."
    )
    return [*warnings, ResultWarning("simulation_approximation", message)]
