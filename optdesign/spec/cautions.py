"""Warnings about a spec that is legal, and may not say what its writer meant."""

import math
from collections.abc import Iterable
from typing import Any

from optdesign.errors import Caution
from optdesign.formula.program import names_in
from optdesign.numerals import ONE_POINT, RoundDecimal
from optdesign.problem import Constraint
from optdesign.scoring.assumptions import Assumptions
from optdesign.spec.goals import Aims
from optdesign.trial.endpoints import BinaryTrial, SurvivalTrial, Trial
from optdesign.trial.priors import NormalPrior


def thousands_cautions(leaves: Iterable[tuple[tuple[str, ...], Any]]) -> list[Caution]:
    """TOML reads 4.000 as 4. A ratio near 1 is often padded so, but a larger number may well mean 4000."""
    cautions = []
    for keys, value in leaves:
        padded = isinstance(value, RoundDecimal) or (isinstance(value, str) and ONE_POINT.fullmatch(value))
        if padded and (read := float(value)) >= 2:
            message = f"{'.'.join(keys)} = {value} is read as {read:g}. For thousands write {read * 1000:.0f}."
            cautions.append(Caution("decimal_point", message))
    return cautions


def _constraints(aims: Aims) -> list[Constraint]:
    return aims.constraints + [constraint for goal in aims.goals.values() for constraint in goal.constraints]


def level_cautions(assumptions: Assumptions, aims: Aims) -> list[Caution]:
    """An error rate and its complement are easily swapped."""
    cautions, trial = [], assumptions.trial
    if trial.alpha is not None and trial.alpha >= 0.5:
        message = f"alpha = {trial.alpha:g} is the chance of a false positive, and is very high. For 5% write 0.05."
        cautions.append(Caution("high_alpha", message))
    for power in sorted({each.limit for each in _constraints(aims) if each.name == "min_power"}):
        if 0 < power < 0.5:
            message = f"min_power = {power:g} is very low. If it is beta, write min_power = {1 - power:.12g}."
            cautions.append(Caution("low_power", message))
    return cautions


def prior_cautions(assumptions: Assumptions, aims: Aims) -> list[Caution]:
    prior, cautions = assumptions.stated_prior, []
    if prior is None:
        formulas = [goal.formula for goal in aims.goals.values()] + [each.quantity for each in _constraints(aims)]
        if any("prior" in names_in(formula) for formula in formulas):
            cautions.append(Caution("no_prior", "The spec has no [prior], so prior means the alternative."))
    elif prior.mean < -1e-12 * assumptions.trial.alternative:
        message = (
            f"The prior's mean effect is {prior.mean:.3g}, on the side of harm. The effect is signed so that the "
            "stated alternative is positive: check the sign."
        )
        cautions.append(Caution("prior_favours_harm", message))
    if isinstance(prior, NormalPrior):
        cautions += _scale_cautions(prior.centre, assumptions.trial)
    if isinstance(prior, NormalPrior) and prior.share_cut > 1e-6:
        message = f"The normal prior is cut to the possible rates, which leaves out {100 * prior.share_cut:.2g}% of it."
        cautions.append(Caution("prior_cut", message))
    return cautions


def _scale_cautions(mean: float, trial: Trial) -> list[Caution]:
    """A prior's mean that repeats the endpoint's own figure is probably on the wrong scale."""
    if isinstance(trial, SurvivalTrial) and mean == trial.hazard_ratio:
        key, scale = "hazard_ratio", "log hazard ratio"
    elif isinstance(trial, BinaryTrial) and mean == trial.p1 and not math.isclose(mean, trial.alternative):
        key, scale = "p1", "difference in rates"
    else:
        return []
    message = (
        f"The prior's mean equals {key}, but it is read as a {scale}. On that scale {key} is {trial.alternative:.3g}."
    )
    return [Caution("prior_scale", message)]
