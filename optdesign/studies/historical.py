"""How much a response rate has varied between earlier studies, and what that does to a one-arm trial."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from optdesign.arrays import Array
from optdesign.errors import ResultWarning, SpecError, located
from optdesign.fields import number_or_none
from optdesign.formula.symbols import characteristic
from optdesign.model.priors import BetaPrior, Points, Prior
from optdesign.model.truth import Truth
from optdesign.results.history import Beta, ControlPrior, FalsePositives, HistoricalRates, UncertainSpread
from optdesign.results.result import Result
from optdesign.results.storage.saved import design_of, open_source
from optdesign.solvers.audit import audited_values
from optdesign.spec.load import Source
from optdesign.spec.problem import Problem
from optdesign.spec.reading.study_table import read_studies
from optdesign.spec.reading.text import read_bytes
from optdesign.stats import beta_mixture
from optdesign.stats.random_effects import SpreadPosterior, quantiles, spread_posterior
from optdesign.studies.solve import result_of

FEW_STUDIES = 5
MOST_MODELLED = 200  # with more studies the spread is well known, and the model slow
MEDIAN_AND_ENDS = [0.5, 0.025, 0.975]
FARTHEST_LOGIT = 200.0
ROBUST = 0.2


def historical(
    file: str | os.PathLike[str],
    *,
    design: Result | Problem | Source | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[str | os.PathLike[str]] = (),
    robust: float = ROBUST,
) -> HistoricalRates:
    """The spread of the rates in a table of studies, with columns for patients and for responders, a rate or a percent.

    `design` is a one-arm result, saved or not, or a spec to solve, changed first by `settings`.
    `robust` is the weight of the vague component in `control_prior`.
    """
    if (vague := number_or_none(robust)) is None or not 0 <= vague < 1:
        raise SpecError(f"robust = {robust} must be a weight of 0 or more, and below 1. For 20% write 0.2.")
    if settings and design is None:
        raise SpecError("a setting changes a spec, and none is given. Give one as the design, or remove the setting.")
    with located(f"{file}:"):
        studies, warnings = read_studies(read_bytes(Path(file)))
    rates, sizes = np.array([study.rate for study in studies]), np.array([study.patients for study in studies])
    mean, observed = float(rates.mean()), float((rates - rates[0]).var(ddof=1))
    # p(1 - p)/(n - 1) is unbiased for the binomial variance of an observed rate.
    sampling = float(np.mean(rates * (1 - rates) / (sizes - 1)))
    variance = max(0.0, observed - sampling)
    beta = _matching_beta(mean, variance)
    if not variance:
        estimate = f"estimated at {observed - sampling:.2g} and so " if observed < sampling else ""
        message = (
            f"The rates differ no more than sampling alone explains. The between-study variance is {estimate}reported "
            "as zero, which no beta distribution matches."
        )
        warnings.append(ResultWarning("no_spread", message))
    elif beta is None:
        warnings.append(
            ResultWarning("no_beta", "The rates lie so near both 0 and 1 that no beta distribution matches them.")
        )
    if len(studies) < FEW_STUDIES:
        warnings.append(
            ResultWarning("few_studies", f"With only {len(studies)} studies, the spread is very uncertain.")
        )
    chances = uncertain = new_study = prior = None
    if len(studies) <= MOST_MODELLED:
        posterior = spread_posterior(rates * sizes, sizes)
        new_study = posterior.predictive()
        uncertain = _summary(posterior, *new_study)
        prior = _control_prior(beta_mixture.fitted(*new_study), vague)
    else:
        message = f"With over {MOST_MODELLED} studies the spread is taken as known, and no interval is given for it."
        warnings.append(ResultWarning("spread_taken_as_known", message))
    if design is not None:
        result = _one_arm_result(design, settings, plugins)
        chances = _false_positives(result, mean, variance, new_study)
        warnings += [each for each in result.warnings if each.code == "stored_figures_differ"]
        if beta is not None and chances.around_p0 is None:
            message = f"No rate with a mean of p0 = {chances.p0:g} can vary this much. Check p0 against the studies."
            warnings.append(ResultWarning("spread_too_wide", message))
    pooled = float(rates @ sizes / sizes.sum())
    spread = mean, math.sqrt(variance), pooled, observed, sampling, beta
    return HistoricalRates(*spread, tuple(studies), chances, tuple(warnings), uncertain, prior)


def _control_prior(fit: beta_mixture.BetaMixture, robust: float) -> ControlPrior:
    """Rounded, so that it can be typed. The first component takes up what rounding leaves of the weights."""
    rows = [
        [round(weight * (1 - robust), 3), float(f"{a:.4g}"), float(f"{b:.4g}")]
        for weight, a, b in zip(*fit, strict=True)
    ]
    rows = rows[:1] + [row for row in (*rows[1:], [robust, 1, 1]) if row[0]]
    rows[0][0] = round(1 - sum(row[0] for row in rows[1:]), 12)
    components = [{"weight": float(weight), "distribution": "beta", "a": a, "b": b} for weight, a, b in rows]
    patients = max(0.0, beta_mixture.BetaMixture(*np.array(rows).T).effective_size)
    return ControlPrior({"distribution": "mixture", "components": components}, robust, patients)


def _summary(posterior: SpreadPosterior, logits: Array, weights: Array) -> UncertainSpread:
    rates = special.expit(logits)
    mean = float(rates @ weights)
    _, lower, upper = quantiles(rates, weights, MEDIAN_AND_ENDS)
    predictive = [mean, math.sqrt((rates - mean) ** 2 @ weights), lower, upper]
    spreads = posterior.rate_sd_quantiles(MEDIAN_AND_ENDS) + posterior.spread_quantiles(MEDIAN_AND_ENDS)
    return UncertainSpread(*spreads, *predictive)


def _matching_beta(mean: float, variance: float) -> Beta | None:
    if not 0 < variance < mean * (1 - mean):
        return None
    size = mean * (1 - mean) / variance - 1
    return Beta(mean * size, (1 - mean) * size)


def _one_arm_result(
    source: Result | Problem | Source, settings: Mapping[str, Any] | None, plugins: Iterable[str | os.PathLike[str]]
) -> Result:
    opened = open_source(source, None, settings, plugins)
    problem = opened.problem if isinstance(opened, Result) else opened
    if problem.trial.endpoint.historical_rate is None or not all(family.tests for family in problem.families):
        raise SpecError(
            f"{problem.source}: only a one-arm binary design that tests against p0 rests on a historical rate. "
            'Give one with type = "binary" and arms = 1, of the family fixed, simon or adaptive.'
        )
    return result_of(opened)


def _false_positives(
    result: Result, mean: float, variance: float, new_study: tuple[Array, Array] | None
) -> FalsePositives:
    """`new_study` has the logits that a new study's true rate may take, and their chances."""
    from scipy.optimize import brentq

    with located(f"{result.problem.source}:"):
        design, assumptions = design_of(result), result.problem.assumptions
    trial = assumptions.trial
    p0, direction = trial.endpoint.historical_rate, trial.endpoint.direction
    assert p0 is not None

    def chance(centre: float, spread: float) -> float | None:
        """The treatment is at the edge of the null hypothesis: the true control rate, moved by any margin."""
        prior: Prior = Points((direction * (centre - p0) + trial.null,))
        if spread:
            if (beta := _matching_beta(centre, spread)) is None:
                return None
            prior = BetaPrior(beta.a, beta.b, p0 - direction * trial.null, direction)
        return audited_values(replace(assumptions, stated_prior=prior), [characteristic.assurance], design)[0]

    planned, margin = chance(p0, 0.0) or 0.0, abs(trial.null) or None
    known = FalsePositives(str(result.rule), p0, planned, chance(p0, variance), chance(mean, variance), margin)
    if new_study is None:
        return known
    logits, weights = new_study

    def predictive(shift: float) -> float:
        effects = np.clip(direction * (special.expit(logits + shift) - p0) + trial.null, *trial.endpoint.effect_range)
        return float(design.endings(trial, Truth.of(effects)).mean("success") @ weights)

    def off_p0(shift: float) -> float:
        return float(special.expit(logits + shift) @ weights - p0)

    to_p0 = predictive(brentq(off_p0, -FARTHEST_LOGIT, FARTHEST_LOGIT)) if 0 < p0 < 1 else None
    return replace(known, predictive=predictive(0.0), predictive_around_p0=to_p0)
