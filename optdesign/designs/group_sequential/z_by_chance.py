"""The z at each interim look at which a chance of success equals a boundary's cut-off.

Conditional power and the predictive chance are those of passing the last look's critical value, with no look between.
Looks run along the first axis of each array.
"""

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.group_sequential.chances import information_shares
from optdesign.designs.group_sequential.settings import LARGEST_BOUND, Boundary
from optdesign.model.analysis import NormalAnalysis
from optdesign.model.endpoints.base import STEP
from optdesign.model.looks import Look
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.stats.quadrature import join
from optdesign.stats.roots import where_chance_is

LEAST_CHANCE = 1e-15  # a normal score is taken no further out


def bounds_by_chance(trial: Trial, boundary: Boundary, looks: Look, critical: Numbers = np.nan) -> list[Array]:
    """One that no trial could reach is infinite."""
    if boundary.name == "posterior":
        bounds = trial.analysis.threshold(trial.sample(looks[:-1]), boundary.cut_off) + np.zeros(looks[:-1].n.shape)
    elif boundary.name == "conditional_power":
        time = information_shares(trial, looks)[:-1]
        bounds = np.sqrt(time) * (critical + np.sqrt(1 - time) * special.ndtri(boundary.cut_off))
    else:
        bounds = where_chance_is(lambda z: predictive_chance(trial, looks, z, critical), boundary.cut_off)
    return list(np.where(np.abs(bounds) < LARGEST_BOUND, bounds, np.copysign(np.inf, bounds)))


def predictive_chance(trial: Trial, looks: Look, z: Numbers, critical: Numbers) -> Array:
    """Under the analysis posterior, after `z` at each interim look."""
    analysis, time, sample = trial.analysis, information_shares(trial, looks)[:-1], trial.sample(looks[:-1])
    # What the later data must add, in standard errors of this look's estimate.
    needed, noise = (critical / np.sqrt(time) - z) * time / (1 - time), np.sqrt(time / (1 - time))
    if isinstance(analysis, NormalAnalysis) and analysis.prior is not None:
        error = trial.endpoint.standard_errors(sample, trial.null)[0]
        return _under_prior(trial, analysis.prior, *np.broadcast_arrays(z, error, needed, noise))

    def score(at: Numbers) -> Array:
        return special.ndtri(np.clip(analysis.chance(sample, at), LEAST_CHANCE, 1 - LEAST_CHANCE))

    # The posterior is taken as normal, as it is under a flat prior. The score of its chance is then its mean over its
    # standard deviation, and rises with z by that standard deviation.
    spread = score(0.5 + 0 * time) - score(-0.5 + 0 * time)
    mean = spread * (score(0 * time) + spread * z)
    return special.ndtr((mean - needed) / np.hypot(spread, noise))


def _under_prior(trial: Trial, prior: Prior, z: Array, error: Array, needed: Array, noise: Array) -> Array:
    z, error, needed, noise = (each[..., None] for each in (z, error, needed, noise))
    effects, weights = prior.of_effect.rule(trial.null + error * join(z + STEP, needed + STEP * noise))
    drift = (effects - trial.null) / error
    with np.errstate(divide="ignore"):
        posterior = special.softmax(np.log(weights) - 0.5 * (z - drift) ** 2, axis=-1)
    return (posterior * special.ndtr((drift - needed) / noise)).sum(axis=-1)
