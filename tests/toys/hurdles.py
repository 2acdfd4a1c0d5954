"""A toy family in one file: three equal stages, each of which must pass a test of its own patients."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from optdesign import hookimpl
from optdesign.designs.base import Curve, Decision, Design, Endings
from optdesign.designs.family import Family, Integer
from optdesign.designs.rule import LookBounds, Rule
from optdesign.errors import SpecError
from optdesign.fields import CountSpan, Span, Table
from optdesign.model.looks import Exit, Look

STAGES = 3


@dataclass(frozen=True)
class Hurdles(Design):
    family = "hurdles"
    n: int
    critical_value: float

    @property
    def looks(self):
        arm = self.n // (2 * STAGES)
        return tuple(Look(arm * stage, arm * stage) for stage in range(1, STAGES + 1))

    def endings(self, trial, truth, needs=(), obey_futility=True):
        reached, failure = np.ones(truth.shape), []
        for earlier, look in zip((None, *self.looks), self.looks, strict=False):
            fails, passes = trial.statistic(look, truth, since=earlier).tails(self.critical_value)
            failure.append(reached * fails)
            reached = reached * passes
        number = np.arange(1, STAGES + 1)[:, None]
        arm = number * self.looks[0].n_control
        exits = Exit(Look(arm, arm), number, number < STAGES)
        return Endings.at(trial, exits, truth, needs, np.array(failure), (number == STAGES) * reached)

    def decide(self, trial, look, seen, obey_futility=True):
        passes, last = seen.stage > self.critical_value, look + 1 == STAGES
        return Decision(last | ~passes, last & passes)

    def decision_rule(self, trial):
        bounds = [LookBounds(futility=self.critical_value)] * (STAGES - 1) + [LookBounds(efficacy=self.critical_value)]
        return Rule(self.looks, tuple(bounds), by_stage=True, note=f"The patients come in {STAGES} stages.")

    def curves(self, trial):
        sizes, hurdles = np.array([look.n for look in self.looks]), np.full(STAGES, self.critical_value)
        return {"hurdles": Curve("The hurdles", "z of one stage", sizes, {"To exceed": hurdles})}


class HurdlesSettings(Table):
    n: CountSpan = Field(Span(), description="Patients in all")


class HurdlesFamily(Family):
    name = "hurdles"
    Settings = HurdlesSettings
    design_class = Hurdles
    size_limit = 1800

    def __init__(self, trial, settings):
        if trial.arms != 2 or trial.alpha is None or trial.endpoint.why_no_z():
            raise SpecError("[design] family hurdles needs a z test of two arms, at a given level.")
        super().__init__(trial, settings)

    def variables(self, low, high):
        low, high = self.size_span.within(low, high)
        fewest = self.trial.enrolment.to_enrol(1)
        return [Integer("arm", max(fewest, -(-low // (2 * STAGES))), high // (2 * STAGES))]

    def design_at(self, values):
        level = (self.trial.alpha / self.trial.sides) ** (1 / STAGES)
        return Hurdles(2 * STAGES * int(values["arm"]), float(-special.ndtri(level)))


@hookimpl
def optdesign_families():
    return [HurdlesFamily]
