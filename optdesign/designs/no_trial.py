"""Deciding with no trial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from optdesign.arrays import Array
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.designs.family import Family, Integer, Variable
from optdesign.designs.rule import Rule
from optdesign.errors import SpecError
from optdesign.fields import Span, Table
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.laws import Binomial
from optdesign.stats.selection import CountData, Data, Selection


@dataclass(frozen=True)
class NoTrial(Design):
    family = "no_trial"
    n: int
    adopt: bool

    @property
    def looks(self) -> tuple[Look]:
        return (Look(0, 0),)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        nobody, success = np.zeros((1, 1)), np.full((1, len(truth)), float(self.adopt))
        exit = Exit(Look(nobody, nobody), arm=trial.treatments.best, all_rejected=len(trial.treatments.effective) == 1)
        return Endings.at(trial, exit, trial.treatments.whole(truth), needs, 1 - success, success)

    def own_error(self, trial: Trial) -> Array:
        """Any will do, since no data choose among the treatments."""
        return np.asarray(trial.distance)

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        """Nothing is seen, so there is no estimate."""
        return CountData(Selection(), Selection(), Binomial(0, 0.5))

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        return Decision(True, self.adopt)

    def breakpoints(self, trial: Trial) -> Array:
        return np.empty(0)

    def decision_rule(self, trial: Trial) -> Rule:
        new = f"treatment {trial.treatments.best}" if trial.treatments.are_several else "the new treatment"
        return Rule(self.looks, note=f"Adopt {new}." if self.adopt else "Keep the current treatment.")


class NoTrialSettings(Table):
    adopt: bool | None = Field(None, description="Whether to adopt the treatment with no trial")


class NoTrialFamily(Family):
    name = "no_trial"
    title = "no trial"
    Settings = NoTrialSettings
    settings: NoTrialSettings
    design_class = NoTrial
    takes_several_arms = True
    size_limit = 0
    size_span = Span(0, 0)

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        if (adopt := self.settings.adopt) is not None:
            return [Integer("adopt", int(adopt), int(adopt))]
        # Adopting counts as a success, and without data it passes no stated threshold on the posterior chance.
        return [Integer("adopt", 0, int(self.trial.analysis.probability is None))]

    def design_at(self, values: Mapping[str, float]) -> NoTrial:
        return NoTrial(0, bool(values["adopt"]))

    def with_idle_test(self, design: Design, adopts: bool | None) -> Design:
        return design if adopts is None or self.settings.adopt is not None else NoTrial(0, adopts)

    def pinned(self) -> NoTrial:
        if self.settings.adopt is None:
            raise SpecError("[design] does not pin adopt. Set it to true or false, or use solve to search.")
        return NoTrial(0, self.settings.adopt)
