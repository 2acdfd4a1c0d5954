"""What a staged design promises once an interim result is known."""

from functools import partial
from types import MappingProxyType

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.formula.symbols import characteristic
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.results.figures import family_of, finite
from optdesign.results.result import ConditionalFigures
from optdesign.scoring.availability import lacking
from optdesign.scoring.scorer import Scorer
from optdesign.spec.problem import Problem

BLOCK = 100  # interim results to score at once


def likelihood(trial: Trial, look: Look, results: Array, truth: Truth) -> Array:
    """Of each result at `look`, up to a factor that keeps it from underflowing."""
    log = trial.statistic(look, truth).log_likelihood(results[:, None])
    with np.errstate(invalid="ignore"):
        return np.exp(log - log.max(axis=-1, keepdims=True))


def conditional_figures(problem: Problem, design: Design) -> tuple[ConditionalFigures, ...]:
    """After each result at the first look."""
    trial, family = problem.trial, family_of(problem, design)
    if not len(all_results := design.interim_results(trial)):
        return ()
    chances = [] if lacking(characteristic.power, family) else [characteristic.power]
    scorer = Scorer(problem.assumptions, [*(goal.formula for goal in problem.goals.values()), *chances])
    rows = []
    for start in range(0, len(all_results), BLOCK):
        results = all_results[start : start + BLOCK]
        rest = design.given(trial, 0, results)
        terms = scorer.expectations(rest, partial(likelihood, trial, design.looks[0], results))
        errors = rest.endings(trial, Truth.at(trial.null)).mean("success")[:, 0]
        actions = np.where(rest.effective, "efficacy", np.where(rest.stops, "futility", "continue"))
        if (harm := design.decision_rule(trial).harm_bounds[0]) is not None:
            actions = np.where(results < harm, "harm", actions)
        columns = np.broadcast_arrays(results, actions, rest.n, errors, *scorer.combine(terms, design.n_max))
        for result, action, n, error, *values in zip(*(column.tolist() for column in columns), strict=True):
            objectives = MappingProxyType(dict(zip(problem.goals, map(finite, values), strict=False)))
            error, power = (error, finite(values[-1])) if chances else (None, None)
            rows.append(ConditionalFigures(result, action, n, error, power, objectives))
    return tuple(rows)
