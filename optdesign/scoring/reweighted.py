"""A design with its chances changed, to see what a formula would then be worth."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Endings, Needs, Scorable
from optdesign.model.looks import Exit
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.selection import Data


@dataclass(frozen=True)
class Reweighted:
    """`change` takes the chances of the endings, and the true effects of the best treatment."""

    design: Scorable
    change: Callable[[Array, Array], Array]

    @property
    def n_max(self) -> Numbers:
        return self.design.n_max

    @property
    def futility_binds(self) -> bool:
        return self.design.futility_binds

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        endings = self.design.endings(trial, truth, needs, obey_futility)
        effect = np.maximum.reduce(truth.effects) if truth.effects[1:] else truth.effect
        return replace(endings, probability=self.change(endings.probability, effect))

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return self.design.data_at(trial, exit, truth)

    def breakpoints(self, trial: Trial) -> Array:
        return self.design.breakpoints(trial)
