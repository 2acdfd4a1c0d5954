"""A toy family with stepped cut-offs: two equal stages, whose bounds are posterior chances from short lists.

It has no `batch`, so its designs are scored one by one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from optdesign import hookimpl
from optdesign.designs.base import Decision, Design
from optdesign.designs.family import Choice, Family, Integer, Real
from optdesign.designs.two_stage_chances import Boundaries
from optdesign.fields import Table
from optdesign.model.looks import Look

GO_ON = tuple(each / 100 for each in range(40, 95, 5))
STOP = (0.98, 0.985, 0.99, 0.995)


@dataclass(frozen=True)
class CutOffs(Design):
    """With a flat prior, the posterior chance of benefit is Phi(z)."""

    family = "cut_offs"
    n: int
    go_on: float
    stop: float
    critical_value: float

    @property
    def n_max(self):
        return self.n

    @property
    def looks(self):
        return tuple(Look(arm, arm, fractional=True) for arm in (self.n / 4, self.n / 2))

    def endings(self, trial, truth, needs=(), obey_futility=True):
        bounds = np.append(special.ndtri([self.go_on, self.stop]), self.critical_value)
        return Boundaries(*self.looks, *bounds, 0, True).endings(trial, truth, needs)

    def decide(self, trial, look, seen, obey_futility=True):
        if look == 1:
            return Decision(True, seen.overall[1] > self.critical_value)
        chance = special.ndtr(seen.overall[0])
        return Decision((chance < self.go_on) | (chance > self.stop), chance > self.stop)

    def describe(self, trial):
        return (
            f"After {self.n // 2:,} of {self.n:,} patients, go on if the chance of benefit is from {self.go_on:g} to "
            f"{self.stop:g}. At the end, declare success if z exceeds {self.critical_value:.4f}."
        )


class CutOffsFamily(Family):
    name = "cut_offs"
    Settings = Table
    design_class = CutOffs
    size_limit = 10_000

    def variables(self, low, high):
        return [
            Integer("arm", max(1, -(-low // 4)), high // 4, divisible=True),
            Choice("go_on", GO_ON),
            Choice("stop", STOP),
            Real("critical", 0, 8, 2, is_z=True, spends_level=True),
        ]

    def design_at(self, values):
        return CutOffs(4 * values["arm"], values["go_on"], values["stop"], values["critical"])


@hookimpl
def optdesign_families():
    return [CutOffsFamily]
