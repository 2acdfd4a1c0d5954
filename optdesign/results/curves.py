"""What a design does at each true effect, and after each interim result."""

from dataclasses import dataclass

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.results.result import Result

EFFECTS = 160
BEYOND_MARGINS = 1.25
INTERIM_VALUES = 800  # of a continuous statistic


@dataclass(frozen=True)
class OperatingCurve:
    """What a design does, with its rules obeyed. `truth` is the effect in the endpoint's own terms."""

    truth: Array
    success: Array
    early_stop: Array
    expected_n: Array


@dataclass(frozen=True)
class RuleCurve:
    """After each `result` at the first look. `needed` is what `Design.success_needs` gives.

    `error` and `power` are the chances of success under the null and the alternative.
    """

    result: Array
    n: Array
    futility: Array
    efficacy: Array
    needed: Array
    error: Array
    power: Array

    @property
    def is_discrete(self) -> bool:
        return _is_discrete(self.result)


def operating(trial: Trial, design: Design, effects: Array | None = None) -> OperatingCurve:
    effects = _effects_to_show(trial, design) if effects is None else effects
    endings = design.endings(trial, Truth.of(effects), ("n", "stopped_early"))
    power = design.power_at(trial, effects) if trial.treatments.are_several else endings.mean("success")
    return OperatingCurve(trial.endpoint.natural(effects), power, *map(endings.mean, ("stopped_early", "n")))


def _effects_to_show(trial: Trial, design: Design) -> Array:
    """From below the null to beyond the alternative, and as far as it takes for the power to climb."""
    endpoint = trial.endpoint
    low, high = trial.null - 0.4 * trial.distance, trial.alternative + 0.6 * trial.distance
    if endpoint.hypothesis.is_equivalence:
        low, high = BEYOND_MARGINS * np.array(endpoint.hypothesis.edges)
    elif design.n_max and endpoint.has_null:
        error = float(endpoint.standard_errors(trial.sample(design.looks[-1]), trial.alternative)[1])
        wide = np.clip(trial.null + np.linspace(-8, 12, 81) * error, *endpoint.effect_range)
        success = design.power_at(trial, wide)
        climbing = wide[(success > 0.02) & (success < 0.98) & (wide <= endpoint.power_rises_until)]
        low, high = climbing.min(initial=low), climbing.max(initial=high)
    low, high = np.clip([low, high], *endpoint.effect_range)
    return np.union1d(np.linspace(low, high, EFFECTS), [*endpoint.null_effects, trial.alternative])


def rule(trial: Trial, design: Design) -> RuleCurve:
    """For a design that offers `interim_results`."""
    results = design.interim_results(trial)
    if not _is_discrete(results):
        results = np.linspace(results[0], results[-1], INTERIM_VALUES)
    rest = design.given(trial, 0, results)
    error, power = rest.endings(trial, Truth.at(trial.null, trial.alternative)).mean("success").T
    needed = design.success_needs(trial, results)
    return RuleCurve(results, rest.n, rest.stops & ~rest.effective, rest.effective, needed, error, power)


def _is_discrete(results: Array) -> bool:
    return np.issubdtype(results.dtype, np.integer)


def false_positive(result: Result, obeyed: bool = False) -> float | None:
    """The chance of success under the null. A two-sided alpha counts the other tail too, which is no success."""
    figures = result.characteristics
    if result.design is None or figures is None or figures.alpha is None or not figures.n_max:
        return None
    design, trial = result.design, result.problem.trial
    if trial.endpoint.has_many_nulls:
        return figures.alpha / trial.sides
    return float(design.endings(trial, Truth.at(trial.null), (), obeyed or design.futility_binds).success.sum())
