"""The real chance that a staged design succeeds, summed over the counts of both arms by running its own rule."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.base import FAR, Design, History
from optdesign.designs.two_looks import TwoLookDesign
from optdesign.model.looks import Look, Sample
from optdesign.model.trial import Trial
from optdesign.stats.pairs import Counts

NEGLIGIBLE = 1e-13  # of an arm's chance, at either end
LARGEST_GRID = 200_000  # pairs of counts at one look
MOST_COUNTS = 1_500  # in one arm, since the step from one look to the next takes the square of this

Arms = tuple[Counts, Counts]


class Chances(NamedTuple):
    success: float
    early_stop: float


def exact_chances(trial: Trial, design: Design, effect: float, obey_futility: bool = True) -> Chances | None:
    """None where the data are not a count in each arm, or there are too many pairs of counts."""
    if trial.treatments.are_several:
        return None
    if not design.is_staged:
        critical, sample = design.single_threshold, trial.sample(design.looks[0])
        success = None if critical is None else trial.endpoint.exact_success(sample, critical, effect)
        return None if success is None else Chances(success, 0.0)
    last = likely_totals(trial, trial.sample(design.looks[-1]), effect)
    if last is None:
        return None
    if math.prod(lengths := [len(arm.chances) for arm in last]) > LARGEST_GRID or max(lengths) > MOST_COUNTS:
        return None
    if design.decides_on_totals:
        return by_totals(trial, design, design.looks, effect, obey_futility)
    return _by_stages(trial, design, effect, obey_futility) if isinstance(design, TwoLookDesign) else None


def by_totals(
    trial: Trial, design: Design, looks: Sequence[Look], effect: float, obey_futility: bool, rise: float = 0
) -> Chances:
    """The design's rule at these looks, with every bound higher by `rise`.

    The chances of the trials that go on are convolved with those of the next stage, one arm at a time.
    """
    running, before, success = np.ones((1, 1)), (Counts(0, np.ones(1)),) * 2, 0.0
    for index, look in enumerate(looks):
        sample, stage = trial.sample(look), trial.sample(look, looks[index - 1] if index else None)
        now, added = likely_totals(trial, sample, effect), likely_totals(trial, stage, effect)
        assert now is not None and added is not None
        treated, control = map(_steps, before, added, now)
        running, z = treated @ running @ control.T, _statistic(trial, sample, now) - rise
        reached = running.sum()
        decision = design.decide(trial, index, History((z,) * (index + 1), z), obey_futility)
        stops = np.broadcast_to(decision.stops, z.shape).astype(bool).reshape(running.shape)
        success += running.ravel() @ (stops.ravel() & np.asarray(decision.success, bool))
        running, before = np.where(stops, 0.0, running), now
    return Chances(float(success), float(1 - reached))


def _by_stages(trial: Trial, design: TwoLookDesign, effect: float, obey_futility: bool) -> Chances:
    """The interim z sets the size of a second stage, and what the z of that stage alone must exceed."""
    first = design.looks[0]

    def law(sample: Sample) -> tuple[Array, Array]:
        arms = likely_totals(trial, sample, effect)
        assert arms is not None
        return _statistic(trial, sample, arms), np.outer(arms[0].chances, arms[1].chances).ravel()

    z, chances = law(trial.sample(first))
    exit, threshold = design.interim_decision(trial, z, obey_futility)
    threshold, sizes, passes = np.asarray(threshold), np.asarray(exit.look.n), np.asarray(threshold == -np.inf, float)
    tested = np.isfinite(threshold)
    for size in np.unique(sizes[tested]):
        rows = np.flatnonzero(tested & (sizes == size))
        later, weights = law(trial.sample(Look(*(np.asarray(arm)[rows[0]] for arm in exit.look.arms)), first))
        order = np.argsort(later)
        from_here = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
        passes[rows] = from_here[np.searchsorted(later[order], threshold[rows], "right")]
    return Chances(float(chances @ passes), float(chances @ np.asarray(exit.early, float)))


def likely_totals(trial: Trial, sample: Sample, effect: float) -> Arms | None:
    arms = trial.endpoint.arm_totals(sample, effect)
    return arms and (arms[0].without(NEGLIGIBLE), arms[1].without(NEGLIGIBLE))


def _statistic(trial: Trial, sample: Sample, arms: Arms) -> Array:
    data = np.array(np.meshgrid(arms[0].values, arms[1].values, indexing="ij")).reshape(2, -1)
    return np.clip(trial.endpoint.observe(data, sample), -FAR, FAR)


def _steps(before: Counts, added: Counts, now: Counts) -> Array:
    """The chance of each total now, given each total before."""
    return np.pad(added.chances, 1).take(now.values[:, None] - before.values - added.least + 1, mode="clip")
