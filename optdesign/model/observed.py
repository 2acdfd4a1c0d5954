"""The outcomes that follow from what a trial saw. All are functions of its estimate and its sample."""

from collections.abc import Collection

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.formula.symbols import POSTERIORS
from optdesign.model.looks import Look
from optdesign.model.outcomes import Outcomes
from optdesign.model.posterior import Posterior
from optdesign.model.priors import Prior
from optdesign.model.trial import Trial
from optdesign.model.truth import AS_PLANNED, Others
from optdesign.stats.proportions import as_written
from optdesign.stats.selection import Pick


def everything(field: Numbers) -> Numbers:
    return field


class Observed:
    """The outcomes in `needs`, for an array of looks. `others` are the true inputs, where they are not as planned."""

    def __init__(
        self, trial: Trial, prior: Prior, look: Look, needs: Collection[str], others: Others = AS_PLANNED
    ) -> None:
        self.endpoint, self.n = trial.endpoint, trial.sample(look).n
        self.posterior = None if POSTERIORS.isdisjoint(needs) else Posterior(prior, trial, look, others)

    def at_estimate(self, estimate: Array, needs: Collection[str], pick: Pick = everything) -> Outcomes:
        """Call it with numpy's warnings off: an empty sample has an estimate of NaN."""
        outcomes: Outcomes = {"estimate": estimate}
        if "responses" in needs:
            outcomes["responses"] = np.nan_to_num(np.round(pick(self.n) * self.endpoint.natural(estimate)))
        if self.posterior is not None and not POSTERIORS.isdisjoint(needs):
            outcomes["posterior_mean"], outcomes["posterior_sd"] = self.posterior.at(pick, estimate)
        return outcomes

    def at_count(self, count: Array, needs: Collection[str], pick: Pick = everything) -> Outcomes:
        """Where the test's statistic is a count."""
        estimate = count / pick(self.n) + self.endpoint.effect_range[0]
        return self.at_estimate(as_written(estimate), needs, pick)
