"""The patients of many virtual trials, and what each analysis sees of them."""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.model.enrolment import Enrolment
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.outcomes import Outcomes
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.simulation.entries import drawn_timing


class Runs(NamedTuple):
    """How each trial ended."""

    exit: Exit
    success: Array
    estimate: Array  # from the data of the analysis that ended it
    drawn: Outcomes  # those that the exit does not settle
    last_seen: tuple[Array, Sample]  # the data of the trials that went furthest: with one look, of all
    rejected: Array | None = None  # for each of several treatments, whether it is declared better


class Cohort(Protocol):
    def stage(self, running: Array, earlier: Look, now: Look) -> tuple[Array, Sample, Sample]:
        """For the trials with these indices: the data that `now` adds, its sample, and the sample of all so far."""

    def outcomes(self, exit: Exit) -> Outcomes:
        """Those that were drawn, and do not follow from the exit alone."""


class StagedCohort:
    """Each stage brings new patients, or new events. Who drops out is drawn, unless the rule needs a set number."""

    def __init__(self, rng: Generator, trial: Trial, first: Look, truth: Truth) -> None:
        self.rng, self.trial, self.first, self.truth = rng, trial, first, truth
        self.analysed, self.independent = np.zeros((2, 2, len(truth)), np.int64)
        self.loses = bool(trial.enrolment.dropout) and not trial.endpoint.needs_planned_sample

    def stage(self, running: Array, earlier: Look, now: Look) -> tuple[Array, Sample, Sample]:
        trial, effect = self.trial.as_seen(self.truth[running])
        stage, total = trial.sample(now, since=earlier), trial.sample(now)
        if self.loses:
            kept = self.rng.binomial(np.subtract(now.arms, earlier.arms), float(1 - trial.enrolment.dropout))
            # A stage is never left with too few to test.
            kept = np.maximum(kept, np.minimum([stage.n_treatment, stage.n_control], trial.endpoint.fewest))
            self.analysed[:, running] += kept
            stage, total = Sample(*kept), Sample(*self.analysed[:, running])
        if (factor := trial.enrolment.design_effect) is not None:
            stage, total = self._effective(running, total, factor)
        return trial.endpoint.draw(self.rng, stage, effect), stage, total

    def _effective(self, running: Array, total: Sample, factor: float) -> tuple[Sample, Sample]:
        """With no clusters to draw, the data are those of as many independent patients as hold the same information."""
        arms = np.array(np.broadcast_arrays(total.n_treatment, total.n_control, running)[:2])
        whole = np.floor(arms / factor + self.rng.random(len(running))).astype(np.int64)  # up or down at random
        before = self.independent[:, running]
        self.independent[:, running] = now = np.maximum(whole, before + (arms > 0))
        return Sample(*(now - before)), Sample(*now)

    def outcomes(self, exit: Exit) -> Outcomes:
        drawn = (
            drawn_timing(self.rng, self.trial.under(self.truth.others), exit, int(self.first.n))
            if self.trial.timed
            else {}
        )
        return drawn | ({"n_analysed": self.analysed.sum(axis=0).astype(float)} if self.loses else {})


class ClusterCohort(StagedCohort):
    """Each cluster has its own size, dropouts and effect. The test knows the icc, and uses the sizes it finds."""

    def __init__(self, rng: Generator, trial: Trial, first: Look, truth: Truth) -> None:
        super().__init__(rng, trial, first, truth)
        self.loses, self.squares = True, np.zeros(len(truth))

    def stage(self, running: Array, earlier: Look, now: Look) -> tuple[Array, Sample, Sample]:
        trial, effect = self.trial.as_seen(self.truth[running])
        clusters = trial.enrolment.clusters
        stage, total = trial.sample(now, since=earlier), trial.sample(now)
        assert clusters is not None and stage.clusters is not None
        enrolment, counts = self.trial.enrolment, (np.asarray(np.round(each), np.int64) for each in stage.clusters)
        sizes = [cluster_sizes(self.rng, enrolment, enrolment.cluster_size(self.first), each) for each in counts]
        analysed = np.array([each.sum(axis=0) for each in sizes])
        squares = sum((each**2).sum(axis=0) for each in sizes)
        self.analysed[:, running] += analysed
        self.squares[running] += squares

        def found(planned: Sample, arms: Array, squares: Numbers) -> Sample:
            inflation = 1 + (squares / arms.sum(axis=0) - 1) * clusters.icc
            return replace(planned, n_treatment=arms[0], n_control=arms[1], design_effect=inflation)

        data = trial.endpoint.draw_clusters(self.rng, sizes, effect, clusters.icc)
        return data, found(stage, analysed, squares), found(total, self.analysed[:, running], self.squares[running])

    def outcomes(self, exit: Exit) -> Outcomes:
        drawn = super().outcomes(exit)
        look = exit.look
        return drawn | {
            "n_clusters": self.trial.enrolment.count_clusters(look) * drawn.get("n", exit.enrolled.n) / look.n
        }


def cluster_sizes(rng: Generator, enrolment: Enrolment, planned: Numbers, counts: Array) -> Array:
    """Patients analysed, indexed [cluster, trial]. Sizes follow a gamma distribution, rounded at random."""
    assert enrolment.clusters is not None
    cv, shape = enrolment.clusters.cv, (counts.max(), len(counts))
    sizes = np.full(shape, planned)
    if cv:
        sizes = (sizes * rng.gamma(cv**-2, cv**2, shape) + rng.random(shape)).astype(np.int64)
    elif not enrolment.clusters.is_whole:  # as even as whole patients allow
        sizes = np.diff(enrolment.clusters.patients(np.arange(shape[0] + 1)))[:, None] + np.zeros(shape, np.int64)
    if enrolment.dropout:
        sizes = rng.binomial(sizes, float(1 - enrolment.dropout))
    sizes[:1] = np.maximum(sizes[:1], sizes.sum(axis=0) == 0)  # an arm is never left empty
    return sizes * (np.arange(shape[0])[:, None] < counts)
