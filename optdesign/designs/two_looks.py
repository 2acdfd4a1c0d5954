"""Designs whose one interim result settles the size of the second stage, and what that stage must show."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Decision, Design, Endings, History, Needs
from optdesign.model.endpoints.base import FARTHEST_Z
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import outcomes_at
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.quadrature import join
from optdesign.stats.selection import CountData, Data, NormalData, Selection, one_test

Z_STEP = 0.25


class InterimDecision(NamedTuple):
    """What follows each interim result. `exit` is where the trial ends.

    It succeeds if the statistic of the later patients alone exceeds `threshold`. That is -inf for a certain success
    and inf for a certain failure, as after a stop.
    """

    exit: Exit
    threshold: Numbers

    @property
    def stops(self) -> Numbers:
        return self.exit.early

    @classmethod
    def of(
        cls, first: Look, last: Look, stops: Numbers, threshold: Numbers, overrun: int = 0, planned: Look | None = None
    ) -> "InterimDecision":
        """`planned` is the design's largest look, if `last` varies."""
        look = first.with_numbers(np.where(stops, *both) for both in zip(first.numbers, last.numbers, strict=True))
        exit = Exit(
            look,
            number=np.where(stops, 1, 2),
            early=stops,
            overrun=overrun,
            planned=last if planned is None else planned,
            interim=None if planned is None else first,
        )
        return cls(exit, threshold)


@dataclass(frozen=True)
class TwoLookDesign(Design):
    @abstractmethod
    def interim_decision(self, trial: Trial, result: Array, obey_futility: bool = True) -> InterimDecision:
        """For each interim count of responses or z. Each field has the shape of `result`."""

    def decide(self, trial: Trial, look: int, seen: History, obey_futility: bool = True) -> Decision:
        exit, threshold = self.interim_decision(trial, seen.overall[0], obey_futility)
        if look == 0:
            return Decision(exit.early, threshold < 0, exit.look, exit.overrun)
        return Decision(True, seen.stage > threshold)

    def interim_results(self, trial: Trial) -> Array:
        """Values of z from -1 to 4, and further to show where the rule changes."""
        z = np.arange(-8, 12 + Z_STEP, Z_STEP)
        changes = z[1:][np.diff(self.interim_decision(trial, z).stops.astype(int)) != 0]
        return z[(z >= changes.min(initial=-0.5) - 2 * Z_STEP) & (z <= changes.max(initial=3.5) + 2 * Z_STEP)]

    def given(self, trial: Trial, look: int, results: Array, obey_futility: bool = True) -> "SecondStage":
        decision = self.interim_decision(trial, results[None, :, None], obey_futility)
        enrolled = outcomes_at(trial, decision.exit, trial.alternative)["n"]
        return SecondStage(self, results, decision, np.round(np.ravel(enrolled)).astype(np.int64))

    def success_needs(self, trial: Trial, results: Array) -> Array:
        threshold = self.interim_decision(trial, results).threshold
        return np.where(np.isfinite(threshold), threshold, np.nan)

    def breakpoints_given(self, trial: Trial, rest: "SecondStage") -> Array:
        seen = trial.endpoint.test_breakpoints(trial.sample(self.looks[0]), rest.results[:, None])
        threshold = np.clip(rest.decision.threshold, -FARTHEST_Z, FARTHEST_Z)
        return join(seen, trial.endpoint.test_breakpoints(trial.sample(rest.end, self.looks[0]), threshold)[0])


@dataclass(frozen=True)
class SecondStage:
    """The continuation of a design with two looks. `decision` is indexed [1, result, 1]."""

    design: TwoLookDesign
    results: Array
    decision: InterimDecision
    n: Array
    futility_binds = True

    @property
    def n_max(self) -> int:
        return self.design.n_max

    @property
    def stops(self) -> Array:
        return np.ravel(self.decision.stops)

    @property
    def threshold(self) -> Array:
        return np.ravel(self.decision.threshold)

    @property
    def effective(self) -> Array:
        return self.stops & (self.threshold < 0)

    @cached_property
    def end(self) -> Look:
        """After a stop the threshold is infinite, so any second stage that is not empty gives the certain result."""
        first, stops = self.design.looks[0], self.decision.stops
        stand_in = replace(first.map(lambda each: 3 * each), cluster_size=first.cluster_size)
        pairs = zip(stand_in.numbers, self.decision.exit.look.numbers, strict=True)
        return first.with_numbers(np.where(stops, *both) for both in pairs)

    def endings(self, trial: Trial, truth: Truth, needs: Needs = (), obey_futility: bool = True) -> Endings:
        stage_law = trial.increment_law if self.design.decides_on_totals else trial.statistic
        law = stage_law(self.end, truth, self.design.looks[0])
        return Endings.at(trial, self.decision.exit, truth, needs, *law.tails(self.decision.threshold))

    def data_at(self, trial: Trial, exit: Exit, truth: Truth) -> Data:
        return second_stage_data(trial, self.design.looks[0], self.results[:, None], self.decision, truth)

    def breakpoints(self, trial: Trial) -> Array:
        return self.design.breakpoints_given(trial, self)


def second_stage_data(trial: Trial, first: Look, results: Array, decision: InterimDecision, truth: Truth) -> Data:
    """The data of both stages together, given the result of the first."""
    look = decision.exit.look
    with np.errstate(all="ignore"):  # after a stop the second stage is empty
        later = one_test(trial.statistic(look, truth, since=first), decision.threshold)
        if isinstance(later, CountData):
            return later._replace(seen=results)
    share, law = information_share(trial, first, look, truth), trial.z_law(first, truth)
    failure, success = (
        Selection(np.where(decision.stops, -np.inf, each.low), np.where(decision.stops, np.inf, each.high))
        for each in (later.failure, later.success)
    )
    return NormalData(failure, success, np.sqrt(share) * (results - law.mean) / law.sd, np.sqrt(1 - share))


def information_share(trial: Trial, first: Look, last: Look, truth: Truth) -> Array:
    before, after = (trial.estimate_law(look, truth).sd for look in (first, last))
    return np.minimum(1.0, (after / before) ** 2)
