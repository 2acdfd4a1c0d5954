"""Shared by the families that count responses in one arm. Sizes are enrolled, and counts are of the analysed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.two_looks import SecondStage, TwoLookDesign
from optdesign.errors import SpecError
from optdesign.model.endpoints.one_rate import OneRate
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.stats.laws import Binomial
from optdesign.stats.selection import CountData, Pick, Selection, first_stage_counts
from optdesign.words import count_of


def one_rate(name: str, trial: Trial) -> OneRate:
    """The endpoint, which the family `name` needs to be one rate."""
    if not isinstance(trial.endpoint, OneRate):
        raise SpecError(
            f'[design] family {name} needs a one-arm binary endpoint (type = "binary", arms = 1), and this one is '
            f"{trial.endpoint.type} with {count_of(trial.arms, 'arm')}."
        )
    return trial.endpoint


def response_rate(trial: Trial, truth: Truth | Numbers) -> Numbers:
    assert isinstance(trial.endpoint, OneRate)
    return trial.endpoint.response_rate(trial.apparent(Truth.of(truth)).effect)


def two_exits(n1: int, n: int) -> Exit:
    """A stop at the interim look, and the end."""
    looks = Look(np.array([[n1], [n]]), np.zeros((2, 1)))
    return Exit(looks, number=np.array([[1], [2]]), early=np.array([[n1 < n], [False]]), planned=Look(n))


def analysed_keys(trial: Trial, **sizes: int) -> Mapping[str, object]:
    """With dropout, the JSON gives the patients analysed beside each size."""
    enrolment = trial.enrolment
    return {f"{key}_analysed": int(enrolment.analysed(n)) for key, n in sizes.items()} if enrolment.dropout else {}


@dataclass(frozen=True)
class TwoCountDesign(TwoLookDesign):
    """Its interim result is a count of responses."""

    def interim_results(self, trial: Trial) -> Array:
        return np.arange(trial.sample(self.looks[0]).n + 1)

    def success_needs(self, trial: Trial, results: Array) -> Array:
        return results + super().success_needs(trial, results) + 1

    def counts_at(self, trial: Trial, exit: Exit, truth: Truth, low: int, high: float, final: float) -> CountData:
        """`data_at` the `two_exits`, if it goes on above `low` and up to `high`, and then succeeds above `final`."""
        n1, n = (int(trial.sample(look).n) for look in self.looks)
        going_on = first_stage_counts(n1, n)[low + 1 : int(min(high, n1)) + 1].sum(axis=0)

        def share(pick: Pick, count: Array) -> Array:
            return np.where(pick(np.array([[True], [False]])), 1.0, going_on[count])

        failure = Selection(high=np.array([[low], [final]]), share=share)
        success = Selection(low=np.array([[high], [final]]) + 1, share=share)
        return CountData(failure, success, Binomial(trial.sample(exit.look).n, response_rate(trial, truth)))

    def breakpoints_given(self, trial: Trial, rest: SecondStage) -> Array:
        return self.breakpoints(trial)

    def derived(self, trial: Trial) -> Mapping[str, object]:
        return analysed_keys(trial, n1=int(self.looks[0].n), n=self.n_max)


def counts_events(trial: Trial) -> bool:
    return trial.endpoint.direction < 0


def counted_noun(trial: Trial) -> str:
    if trial.timing.size_unit == "cases":
        return "cases on treatment"
    return "events" if counts_events(trial) else "responses"


def event_keys(trial: Trial, **thresholds: tuple[int | None, int]) -> Mapping[str, object]:
    """If a lower rate is better, the JSON gives beside each threshold, with its size, the most events that pass it."""
    return {
        key: None if r is None else int(trial.enrolment.analysed(n)) - r - 1
        for key, (r, n) in thresholds.items()
        if counts_events(trial)
    }
