"""Runs a design's rule on drawn data."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import FAR, Design, History
from optdesign.designs.posterior_threshold import posterior_threshold
from optdesign.model.analysis import TIE
from optdesign.model.looks import Exit, Look
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.simulation.cohorts import ClusterCohort, Cohort, Runs, StagedCohort
from optdesign.simulation.several_arms import follows_events, run_several
from optdesign.simulation.survival import CalendarCohort

# Trials to run at once. A seed gives the same figures only while these stay the same.
BLOCK, EVENT_BLOCK = 25_000, 5_000
MOST_HELD = 200_000  # patients or clusters, in all the trials that run at once
WORK_PER_UNIT = 5  # of a patient or a cluster at one look, beside that of an event
KINDS = np.int64, np.int64, np.int64, bool, float  # of a trial's two arms, last look, success and estimate


def run_trials(rng: Generator, trial: Trial, design: Design, truth: Truth, obey_futility: bool = True) -> Runs:
    """One trial for each truth."""
    if design.looks[0].treated[1:]:
        return run_several(rng, trial, design, trial.treatments.whole(truth), obey_futility)
    if trial.treatments.are_several:  # there is no trial, so the choice among them is made in advance
        runs = _run(rng, trial, design, truth.comparison(1), obey_futility)
        chosen = design.endings(trial, Truth.at(trial.null)).exit
        return runs._replace(exit=replace(chosen, look=runs.exit.look, planned=runs.exit.planned))
    if not trial.endpoint.hypothesis.is_equivalence:
        return _run(rng, trial, design, truth, obey_futility)
    # A copy of the generator draws the same patients for the test against the other margin.
    mirrored = replace(trial, endpoint=trial.endpoint.mirrored)
    other = _run(copy.deepcopy(rng), mirrored, design, truth.with_effect(-truth.effect), obey_futility)
    runs = _run(rng, trial, design, truth, obey_futility)
    return runs._replace(success=runs.success & other.success)


def _run(rng: Generator, trial: Trial, design: Design, truth: Truth, obey_futility: bool) -> Runs:
    looks, running = design.looks, np.arange(len(truth))
    overrun, cohort = 0, _cohort(rng, trial, looks, truth)
    probability = posterior_threshold(trial, design)

    def reached(arms: Sequence[Numbers], events: Numbers) -> Look:
        treated, control, events = (_each(np.asarray(each, np.int64), running) for each in (*arms, events or 0))
        return replace(
            looks[0], treated=(treated,), n_control=control, events=None if looks[0].events is None else events
        )

    data: Numbers = 0
    overall: tuple[Array, ...] = ()
    earlier, now = reached((0, 0), 0), reached(looks[0].arms, looks[0].events)
    for index in range(len(looks)):
        with np.errstate(divide="ignore", invalid="ignore"):  # an empty stage has no statistic, and none is used
            endpoint = trial.as_seen(truth[running])[0].endpoint  # the analysis knows the true spread
            new, stage, so_far = cohort.stage(running, earlier, now)
            data = data + new if index else new
            alone = _finite(endpoint.observe(new, stage))
            overall = (*overall, _finite(endpoint.observe(data, so_far)) if index else alone)
            decision = design.decide(trial, index, History(overall, alone), obey_futility)
            if probability is not None and index + 1 == len(looks):
                analysis = trial.as_seen(truth[running])[0].analysis
                decision = decision._replace(success=analysis.observed_chance(data, so_far) > probability + TIE)
            latest = *now.arms, index, decision.success, endpoint.observed_effect(data, so_far)
        if not index:
            ended = [np.full(len(truth), value, kind) for value, kind in zip(latest, KINDS, strict=True)]
        else:
            for column, value in zip(ended, latest, strict=True):
                column[running] = value
        overrun = decision.overrun or overrun
        if index + 1 == len(looks) or not len(going_on := np.flatnonzero(_each(decision.stops, running) == 0)):
            break
        following = decision.next_look or looks[index + 1]
        arms = [arm[going_on] if np.ndim(arm) else arm for arm in following.arms]
        running, data = running[going_on], data.take(going_on, axis=1)
        overall = tuple(each[going_on] for each in overall)
        earlier = reached([arm[going_on] for arm in now.arms], looks[index].events)
        now = reached(arms, looks[index + 1].events)
    treated, control, last, success, estimate = ended
    events = None if looks[0].events is None else np.array([each.events for each in looks], np.int64)[last]
    look = replace(looks[0], treated=(treated,), n_control=control, events=events)
    exit = Exit(look, number=last + 1, early=last + 1 < len(looks), overrun=overrun, planned=looks[-1])
    return Runs(exit, success, np.where(look.n > 0, estimate, np.nan), cohort.outcomes(exit), (data, so_far))


def _follows_each_patient(trial: Trial, looks: Sequence[Look]) -> bool:
    """Whether a look waits for events, whose dates then have to be drawn."""
    return looks[0].events is not None and trial.timed


def _cohort(rng: Generator, trial: Trial, looks: Sequence[Look], truth: Truth) -> Cohort:
    if _follows_each_patient(trial, looks):
        return CalendarCohort(rng, trial, looks, truth)
    has_clusters = trial.enrolment.clusters is not None and looks[0].n
    return (ClusterCohort if has_clusters else StagedCohort)(rng, trial, looks[0], truth)


def draws_per_trial(trial: Trial, design: Design) -> int:
    """The work of one trial, in events drawn one by one."""
    work = trial.endpoint.draws_per_trial(trial.sample(design.looks[-1]))
    return max(work, WORK_PER_UNIT * _held(trial, design) * len(design.looks))


def trials_at_once(trial: Trial, design: Design) -> int:
    if held := _held(trial, design):
        return max(1, min(BLOCK, MOST_HELD // held))
    return BLOCK if draws_per_trial(trial, design) == 1 else EVENT_BLOCK


def _held(trial: Trial, design: Design) -> int:
    """The patients or clusters of one trial that are in memory together."""
    if _follows_each_patient(trial, design.looks) or follows_events(trial):
        return design.n_max * (1 + trial.treatments.are_several)  # each comparison sorts the control again
    return 0 if trial.enrolment.clusters is None else round(float(trial.sample(design.looks[-1]).units))


def _each(value: Numbers, running: Array) -> Array:
    return np.broadcast_to(value, running.shape)


def _finite(statistic: Array) -> Array:
    return np.clip(statistic, -FAR, FAR) if statistic.dtype.kind == "f" else statistic
