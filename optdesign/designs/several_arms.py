"""How a trial of several treatments ends: its exits, and their chances in a single stage."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Endings, Needs
from optdesign.model.independent_priors import OneByOne
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.laws import Law, Normal, StudentT
from optdesign.stats.many_to_one import ManyToOne, at_score, dunnett_z
from optdesign.stats.selection import NormalData, Pick, Selection, one_test

ARMS_WORK = 250  # how many times more than with two arms a design costs to score
EXACT_SCORE = 5.0  # up to here, a t test's chance has the digits to be turned into a normal score
FARTHEST_SCORE = 1e9
SURE = 1e-16


def adjusted_z(trial: Trial, look: Look, z: Numbers) -> Numbers:
    """The level of each comparison in a single stage, as a z, if `z` is that of the trial."""
    treatments = trial.treatments
    if not treatments.are_several or treatments.adjustment == "none":
        return z
    if treatments.adjustment == "bonferroni":
        return -special.ndtri_exp(special.log_ndtr(-z) - np.log(len(treatments)))
    law = trial.statistic(look, trial.null)
    df = law.df if isinstance(law, StudentT) else None
    return dunnett_z(z, len(treatments), trial.control_share(look, trial.null), df)


def one_stage(trial: Trial, look: Look, threshold: Array, truth: Truth, needs: Needs) -> Endings:
    """There is an exit for each treatment that may be selected, and if that is needed, for each count that pass.

    `look` and `threshold` have an axis for the exits first, and one for the truths last.
    """
    truth, treatments = trial.treatments.whole(truth), trial.treatments
    tests, count = _tests(trial, look, threshold, truth), len(treatments)
    numbers = np.arange(1, count + 1).reshape(-1, *[1] * (threshold.ndim - 1))
    if "rejected" in needs:
        by_count = tests.by_count()
        success = by_count[1:].reshape(-1, *by_count.shape[2:])
        failure = np.concatenate([by_count[0], 0 * success[count:]])
        exit = Exit(look, arm=np.concatenate([numbers] * count), rejected=np.repeat(numbers, count, axis=0))
    else:
        (failure, success), exit = tests.chances(), Exit(look, arm=numbers)
    if not isinstance(truth, OneByOne):  # the powers are of planned effects
        claims = {"best_rejected": [treatments.best], "all_rejected": treatments.effective}
        chances = {name: tests.all_pass([arm - 1 for arm in arms]) for name, arms in claims.items() if name in needs}
        exit = with_claims(exit, success, **chances)
    return Endings.at(trial, exit, truth, needs, failure, success)


def with_claims(exit: Exit, success: Array, best_rejected: Numbers = 0.0, all_rejected: Numbers = 0.0) -> Exit:
    """Given the whole trial's chance of each claim. Only their means are ever taken, so all exits may share them."""
    succeeds = np.maximum(success.sum(axis=0), np.finfo(float).tiny)
    best, every = (np.minimum(each, succeeds) / succeeds for each in (best_rejected, all_rejected))
    return replace(exit, best_rejected=best, all_rejected=every)


def progress(looks: Sequence[Look]) -> Array:
    """At each look, what a treatment that is still in has had: its patients, or the events that are planned for all."""
    return np.array([each.treated[0] if each.events is None else each.events for each in looks], float)


def exit_at(looks: Sequence[Look], last: Array, each_arm: Sequence[Array]) -> Exit:
    """At the looks with the indices `last`, where each treatment has made this `progress`."""
    look = Look.stack(looks)[last]
    if look.events is not None:
        each_arm = [look.treated[0] * (each / look.events) for each in each_arm]
    return Exit(replace(look, treated=tuple(each_arm)), last + 1, last + 1 < len(looks), planned=looks[-1])


def selected_data(trial: Trial, exit: Exit, threshold: Array, truth: Truth) -> NormalData:
    """The estimate of the treatment that is selected: that of its own test, weighted by its chance of selection."""
    truth = trial.treatments.whole(truth)
    if np.ndim(exit.rejected):
        raise NotImplementedError("the estimate is not given along with the count of treatments that pass")
    table = special.ndtri(np.clip(_tests(trial, exit.look, threshold, truth).selected_given(), SURE, 1 - SURE))
    rows = np.arange(table[..., 0].size).reshape(table.shape[:-1])
    table = np.ascontiguousarray(table)
    own = one_test(trial.statistic(exit.look, truth.comparison(exit.arm)), threshold)

    def selected(alone: Selection) -> Selection:
        def share(pick: Pick, score: Array) -> Array:
            chance = special.ndtr(at_score(table, pick(rows), score))
            return chance if alone.share is None else chance * alone.share(pick, score)

        return alone._replace(share=share)

    return NormalData(selected(own.failure), selected(own.success))


def own_error(trial: Trial, look: Look) -> Array:
    """The part of a comparison's standard error that comes from the treated arm."""
    shared = trial.control_share(look, trial.alternative)
    return trial.estimate_law(look, trial.alternative).sd * np.sqrt(1 - shared)


def _tests(trial: Trial, look: Look, threshold: Array, truth: Truth) -> ManyToOne:
    """With the treatments on the axis of the exits."""
    effects = np.array(np.broadcast_arrays(*truth.effects))
    if (effects == effects[:1]).all():  # then one comparison serves for all
        effects = effects[:1]
    effects = effects.reshape(len(effects), *[1] * (threshold.ndim - effects.ndim), *effects.shape[1:])
    each, weights = truth.with_effect(effects), truth.weights if isinstance(truth, OneByOne) else None
    law, shared = trial.statistic(look, each), trial.control_share(look, each)

    def for_all(field: Numbers) -> Array:
        shape = np.broadcast_shapes(threshold.shape, effects.shape, truth.shape)
        return np.broadcast_to(field, (len(truth.effects), *shape[1:]))

    if isinstance(law, StudentT) and trial.treatments.adjustment == "dunnett":
        return ManyToOne.pooled(for_all(law.noncentrality), for_all(shared), threshold[0], for_all(law.df)[0], weights)
    return ManyToOne.of(for_all(_score(law, threshold)), for_all(shared), weights)


def _score(law: Law, threshold: Array) -> Array:
    """The normal quantile of the chance that one test passes. Separate t tests are joined as if they were z tests."""
    if isinstance(law, Normal):
        return np.clip((law.mean - threshold) / law.sd, -FARTHEST_SCORE, FARTHEST_SCORE)
    assert isinstance(law, StudentT)
    rough = (law.noncentrality - threshold) / np.sqrt(1 + threshold**2 / (2 * law.df))
    failure, success = law.tails(threshold)
    exact = np.where(success < failure, special.ndtri(success), -special.ndtri(failure))
    return np.where((rough > EXACT_SCORE) | ~np.isfinite(exact), rough, exact)
