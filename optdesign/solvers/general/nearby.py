"""Quicker scorers for designs that are alike."""

from copy import copy

import numpy as np

from optdesign.designs.base import Scorable
from optdesign.model.looks import Look
from optdesign.model.truth import Truth
from optdesign.scoring.kinks import moving_kinks
from optdesign.scoring.scorer import Scorer

AGREEMENT = 2e-10  # as a share of each term: a tenth of the slack that a descent leaves on a constraint
LOSS_AGREEMENT = 1e-6  # an error in the loss moves the optimum, which costs only its square
DATA_ORDER = 6
FINER = (1.0, 1.5)  # breakpoints this many times closer than the design needs, tried in turn


def scorer_near(scorer: Scorer, batch: Scorable, criteria: int) -> Scorer:
    """For a batch of one. Each kink that moves with the sizes is held where it is, and each prior has few nodes.

    The first `criteria` formulas are losses, and the rest are constraints.
    """
    held, trial = copy(scorer), scorer.assumptions.trial
    if scorer.assumptions.prior.inputs and scorer.has_moving_kinks:
        return held
    exit = batch.endings(trial, Truth.at(trial.null)).exit
    found = [moving_kinks(scorer.assumptions, switch, exit).ravel() for switch in scorer.moving_switches]
    held.kinks, held.moving_switches = np.unique(np.concatenate([scorer.kinks, *found])), []
    looks = exit.look.map(np.ravel)
    if scorer.sees_data:
        coarse = held.coarser(DATA_ORDER)
        tolerance = np.where(np.arange(len(scorer.formulas)) < criteria, LOSS_AGREEMENT, AGREEMENT)
        rough, exact = (np.hstack(each.score(batch)) for each in (coarse, held))
        return coarse if np.isclose(rough, exact, rtol=tolerance, atol=0).all() else held
    if np.size(looks.n) == 1:  # a single test has few nodes already
        return held
    return with_short_rules(held, batch, looks[0], looks[-1])


def with_short_rules(scorer: Scorer, batch: Scorable, first: Look, last: Look) -> Scorer:
    """With a few nodes of each prior that serve all designs whose looks lie between `first` and `last`.

    A short rule is made for smooth payoffs, so it is used only if it is seen to be right for the designs of `batch`.
    """
    trial = scorer.assumptions.trial
    breakpoints = trial.endpoint.breakpoints(trial.sample(first), trial.sample(last))
    scenarios = dict.fromkeys(term.scenario for term in scorer.integrated)
    with np.errstate(all="ignore"):
        terms = scorer.expectations(batch)
        for finer in FINER:
            steps = np.linspace(breakpoints[0], breakpoints[-1], round(finer * len(breakpoints)))
            short = copy(scorer)
            short.rules = {each: each.short_truths(scorer.kinks, steps) for each in scenarios}
            pairs = zip(short.expectations(batch), terms, strict=True)
            if all(np.allclose(found, exact, rtol=AGREEMENT, atol=0) for found, exact in pairs):
                return short
    return scorer
