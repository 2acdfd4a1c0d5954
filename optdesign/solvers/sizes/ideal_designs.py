"""Ideal designs, such as a test that is never wrong, show which sizes to try and whether more patients would help.

This guides a search, and proves nothing.
"""

from dataclasses import replace

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.fixed import HIGHEST_Z
from optdesign.formula.symbols import characteristic
from optdesign.scoring.reweighted import Reweighted
from optdesign.solvers.search import Search
from optdesign.solvers.sizes import size_scan
from optdesign.solvers.task import Task
from optdesign.stats.laws import Normal
from optdesign.tolerances import AUDIT_TOLERANCE

# An ideal first stage lets the trial go on above these true effects, in planned distances from the null.
CUTS = (-np.inf, 0.5, 1.5)
BLUR = 0.3  # of those cuts, in the same unit: a useless treatment gets past the second in 5% of trials


def local_minima(search: Search) -> list[int]:
    """The sizes at which a design might beat both its neighbours and the archive, the most promising first.

    Early stops make a large trial pay where a single stage of its size would not. So each design of the size scan is
    also scored as if a first stage of next to no patients had screened out the poor treatments.
    """
    scan, steps = search.scan, search.steps
    sizes, least = scan.batch.n_max, np.full(len(scan.loss), np.inf)
    marks = np.searchsorted(sizes, steps.breakpoints)
    # Elsewhere a local minimum is the sawtooth of an exact test, or of `floor`.
    at_breakpoint = np.isin(np.arange(len(sizes)), marks[:, None] + np.arange(-2, 3))
    for cut in CUTS[:1] if scan.family is search.family else CUTS:
        values = size_scan.with_stops_met(search, _screened(search, cut))
        violation, *losses = search.merit(values, len(sizes))
        wanted = (violation == 0) & search.archive.wants([*losses, sizes])
        for loss in np.where(violation == 0, losses, np.inf)[: search.archive.count]:
            if np.isfinite(loss).any():
                margin = size_scan.UNCHANGED * np.abs(np.where(np.isfinite(loss), loss, 0.0))
                # A loss that is still falling where an open range ends has no local minimum there.
                padded = np.concatenate([[np.inf], loss, [np.inf if search.sizes.bounded else -np.inf]])
                is_minimum = (loss + margin < padded[:-2]) & (loss - margin <= padded[2:])
                is_minimum &= wanted & (at_breakpoint | (loss - margin <= loss.min()))
                least[is_minimum] = np.minimum(least, losses[0])[is_minimum]
    return sizes[np.argsort(least, kind="stable")[: np.isfinite(least).sum()]].tolist()


def _screened(search: Search, cut: float) -> list[Numbers]:
    scan, trial, scorer = search.scan, search.trial, search.scorer.rough
    if cut == -np.inf:
        return list(scan.scores)
    screen = Normal(trial.null + cut * trial.distance, BLUR * trial.distance)
    family = scan.family
    first = np.array([family.allocation.steps(family.smallest, family.size_limit)[0]])
    futile = replace(family.at_level(size_scan.look_at(family, first), 0.0), threshold=np.full(1, HIGHEST_Z))
    going_on = scorer.expectations(Reweighted(scan.batch, lambda chances, effect: chances * screen.below(effect)))
    stopped = scorer.expectations(Reweighted(futile, lambda chances, effect: chances * screen.above(effect)))
    return scorer.combine([a + b for a, b in zip(going_on, stopped, strict=True)], scan.batch.n_max)


def needs_more_patients(search: Search) -> bool:
    """For a search that found nothing: whether only the family's limit on the size stands in the way."""
    if search.sizes.bounded or search.sizes.empty or not search.family.tests:
        return False
    scan, null = search.scan, search.trial.null
    if (feasible := scan.batch.n_max[scan.violation == 0]).size:
        return bool(feasible.min() > search.sizes.high)
    if search.trial.timed_by_events:  # the test sees events, and more patients may bring no more
        return False

    def never_wrong(chances: Array, effect: Array) -> Array:
        is_right = np.array([effect <= null, effect > null])  # to fail, and to succeed
        return chances.sum(axis=0) * is_right.reshape(2, 1, -1, effect.shape[-1])

    values = size_scan.with_stops_met(search, search.scorer.score(Reweighted(scan.batch, never_wrong)))
    return bool(search.merit(values, len(scan.loss))[0][-1] == 0)


def assurance_is_out_of_reach(task: Task) -> bool:
    """Whether a floor on assurance is above that of a test that finds every benefit, and otherwise keeps the level."""
    floors = [
        each.limit for each in task.constraints if each.quantity == characteristic.assurance and not each.is_upper
    ]
    levels = [each.limit for each in task.constraints if each.quantity == characteristic.alpha and each.is_upper]
    if not floors or not levels:
        return False
    trial, prior = task.assumptions.trial, task.assumptions.prior
    if any(trial.inputs[key].moves_data for key in prior.input_keys):  # the level is kept only at the planned inputs
        return False
    null = trial.null
    effects, weights = prior.rule(np.array([null]))
    return bool(weights @ np.where(effects > null, 1.0, min(levels)) < max(floors) - AUDIT_TOLERANCE)
