"""Virtual trials of several treatments, which all meet the same control. Arrays are indexed [treatment, trial]."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import FAR, Design, History
from optdesign.designs.several_arms import exit_at, progress
from optdesign.model.endpoints.survival import AT_RISK_PER_EVENT, FARTHEST_EFFECT, Survival
from optdesign.model.looks import Exit, Look, Sample
from optdesign.model.outcomes import Outcomes
from optdesign.model.trial import Trial
from optdesign.model.truth import Truth
from optdesign.simulation.cohorts import Runs, cluster_sizes
from optdesign.simulation.entries import Arrivals, drawn_timing, timing_outcomes
from optdesign.simulation.survival import power_sums, time_followed

NOBODY = Look(0, 0, events=0)


def run_several(rng: Generator, trial: Trial, design: Design, truth: Truth, obey_futility: bool) -> Runs:
    """Every arm is drawn at every look, and the rule sees only those that are still in."""
    looks, everyone = design.looks, np.arange(len(truth))
    arms = (SurvivalArms if follows_events(trial) else Arms)(rng, trial, looks, truth)
    shape, endpoint = arms.effects.shape, arms.trial.endpoint
    is_in, rejected, last = np.ones(shape, bool), np.zeros(shape, bool), np.zeros(shape, np.int64)
    selected, estimate, overall = np.zeros(len(truth), np.int64), np.zeros(len(truth)), []
    for index in range(len(looks)):
        running = is_in.any(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            data, sample = arms.analyse(index, is_in)
            effects = endpoint.observed_effect(data, sample)
            seen = np.clip(endpoint.observe(data, sample), -FAR, FAR) if trial.has_test else effects
        overall.append(seen := np.where(is_in, seen, -np.inf))
        decision = design.decide(trial, index, History(tuple(overall), seen), obey_futility)
        ahead = np.argmax((seen == seen.max(axis=0)) * (1 + rng.random(shape)), axis=0)  # a tie is settled by lot
        selected, estimate = np.where(running, ahead, selected), np.where(running, effects[ahead, everyone], estimate)
        rejected |= is_in & decision.success & (trial.has_test | (np.arange(shape[0])[:, None] == ahead))
        last[is_in], is_in = index, is_in & decision.going_on
    treatments = trial.treatments
    exit = replace(
        exit_at(looks, last.max(axis=0), [progress(looks)[each] for each in last]),
        arm=selected + 1,
        rejected=np.maximum(1, rejected.sum(axis=0)),
        best_rejected=rejected[treatments.best - 1],
        all_rejected=rejected[np.subtract(treatments.effective, 1)].all(axis=0) if trial.has_test else 1.0,
    )
    return Runs(exit, np.asarray(rejected.any(axis=0)), estimate, arms.outcomes(exit), (data, sample), rejected)


def follows_events(trial: Trial) -> bool:
    """Whether each patient's time to an event is drawn, since several log-rank tests share the control's."""
    return trial.treatments.are_several and trial.has_test and isinstance(trial.endpoint, Survival)


class Arms:
    """Each stage brings new patients. Who drops out is drawn, and so is each cluster. The control is the last row."""

    def __init__(self, rng: Generator, trial: Trial, looks: Sequence[Look], truth: Truth) -> None:
        self.rng, self.looks, self.trial = rng, looks, trial.under(truth.others)
        self.effects = np.array(np.broadcast_arrays(*trial.apparent(truth).effects))
        self.analysed, self.drawn, self.squares, self.in_trial = np.zeros(
            (4, len(self.effects) + 1, len(truth)), np.int64
        )
        self.data: Numbers = 0

    def analyse(self, index: int, is_in: Array) -> tuple[Array, Sample]:
        """Each comparison's data so far, with their rows first, and its sample."""
        trial, now, earlier = self.trial, self.looks[index], self.looks[index - 1] if index else NOBODY
        enrolment, sizes = trial.enrolment, None
        added = [now.treated[0] - earlier.treated[0]] * len(is_in) + [now.n_control - earlier.n_control]
        new = np.broadcast_to(np.array(added, np.int64)[:, None], self.analysed.shape)
        if enrolment.clusters is not None:
            clusters = trial.sample(now, earlier if index else None).clusters
            assert clusters is not None
            treated, control = clusters
            counts = [np.full(is_in.shape[1], round(float(each))) for each in [treated] * len(is_in) + [control]]
            sizes = [cluster_sizes(self.rng, enrolment, enrolment.cluster_size(now), each) for each in counts]
            new = np.array([each.sum(axis=0) for each in sizes])
            self.squares += np.array([(each**2).sum(axis=0) for each in sizes])
        elif trial.endpoint.needs_planned_sample:
            new = enrolment.analysed(new)
        elif enrolment.dropout:  # an arm is never left with too few to test
            kept = self.rng.binomial(new, float(1 - enrolment.dropout))
            new = np.maximum(kept, np.minimum(new, trial.endpoint.fewest))
        self.analysed += new
        self.in_trial += new * np.vstack([is_in, is_in.any(axis=0)])
        if (factor := enrolment.design_effect) is not None:  # so many independent patients hold the same information
            whole = np.floor(self.analysed / factor + self.rng.random(new.shape[1])).astype(np.int64)
            new = np.maximum(whole - self.drawn, 0 if index else trial.endpoint.fewest)
        self.drawn += new
        self.data = self.data + self._draw(index, self._sample(now, new), sizes, is_in)
        return self.data, self._sample(now, self.drawn)

    def _draw(self, index: int, stage: Sample, sizes: Sequence[Array] | None, is_in: Array) -> Array:
        clusters = self.trial.enrolment.clusters
        return self.trial.endpoint.draw_arms(self.rng, stage, self.effects, sizes, clusters.icc if clusters else 0.0)

    def _sample(self, look: Look, counts: Array) -> Sample:
        sample = replace(self.trial.sample(look), n_treatment=counts[:-1], n_control=counts[-1], design_effect=1)
        if (clusters := self.trial.enrolment.clusters) is not None:
            mean_size = (self.squares[:-1] + self.squares[-1]) / (self.analysed[:-1] + self.analysed[-1])
            sample.design_effect = 1 + (mean_size - 1) * clusters.icc
        elif np.any(sample.pooled_df):
            sample.pooled_df = counts.sum(axis=0) - sample.n - (len(counts) - 2)
        return sample

    def outcomes(self, exit: Exit) -> Outcomes:
        drawn = drawn_timing(self.rng, self.trial, exit, int(self.looks[0].n)) if self.trial.timed else {}
        return drawn | {"n_analysed": self.in_trial.sum(axis=0).astype(float)}


class SurvivalArms(Arms):
    """Each stage's patients are followed until the arms that are still in have had their events between them.

    Their arrays are indexed [arm, trial, patient].
    """

    def __init__(self, rng: Generator, trial: Trial, looks: Sequence[Look], truth: Truth) -> None:
        super().__init__(rng, trial, looks, truth)
        self.truth, self.events, self.dated = truth, np.zeros(len(truth)), {}  # type: ignore[var-annotated]

    def _draw(self, index: int, stage: Sample, sizes: Sequence[Array] | None, is_in: Array) -> Array:
        rng, trial, look, runs = self.rng, self.trial, self.looks[index], len(self.truth)
        endpoint, counts = trial.endpoint, np.vstack([stage.n_treatment, stage.n_control])
        assert isinstance(endpoint, Survival)
        is_in, in_calendar = np.vstack([is_in, np.ones(runs, bool)]), trial.timed_by_events
        if look.events is None:
            events = endpoint.events(Sample((counts * is_in).sum(axis=0)))
        else:
            planned = np.array([*look.treated, look.n_control])[:, None]
            events = (look.events - (self.looks[index - 1].events if index else 0)) * (planned * is_in).sum(0) / look.n
            counts = np.broadcast_to(planned * (1 if in_calendar else AT_RISK_PER_EVENT), counts.shape)
        events = np.maximum(1, np.floor(events + rng.random(runs))).astype(np.int64)  # so that the mean is right
        hazards = np.vstack([endpoint.natural(np.clip(self.effects, -FARTHEST_EFFECT, FARTHEST_EFFECT)), np.ones(runs)])
        exists = np.arange(counts.max()) < counts[..., None]
        stay = rng.standard_exponential(exists.shape) / hazards[..., None]
        entry, has_event = np.zeros((1, 1, 1)), exists
        if in_calendar:
            true = self.trial.under(self.truth[:, None].others)
            to_event = stay / true.endpoint.control_level
            entry = Arrivals(true, look.n).entries(rng, look.n, exists.shape)
            stay = time_followed(rng, trial.enrolment, to_event)
            has_event = exists & (stay == to_event)
        dates = np.where(has_event & is_in[..., None], entry + stay, np.inf)
        in_order = np.sort(np.hstack(list(dates)), axis=1)
        events = np.clip(np.isfinite(in_order).sum(axis=1), 1, events)  # if too few ever come, it is at the last
        date = np.nan_to_num(in_order[np.arange(runs), events - 1], posinf=entry.max())[:, None]
        # Those who are still followed must be at risk at the last event, and not tie with it.
        observed = np.where(exists, np.minimum(stay, np.nextafter(date - entry, np.inf)), -np.inf)
        has_event = dates <= date
        self.events += events * is_in[:-1].any(axis=0)
        if in_calendar:
            entered = (exists & (entry <= date)).sum(axis=-1).astype(float)
            self.dated = timing_outcomes(trial, date[:, 0], date[:, 0], entered[:-1].sum(axis=0), entered[-1])
            self.dated |= {"n_due": self.dated["n"], "n_analysed": self.dated["n"]}
        at_null, data = float(endpoint.natural(trial.null)), []
        for own, own_events in zip(observed[:-1], has_event[:-1], strict=True):
            pair = np.hstack([own, observed[-1]]), np.hstack([own_events, has_event[-1]])
            data.append(endpoint.log_rank_data(own_events.sum(axis=1), power_sums(*pair, own.shape[1], at_null)))
        return np.stack(data, axis=1)

    def outcomes(self, exit: Exit) -> Outcomes:
        return (super().outcomes(exit) if exit.look.events is None else self.dated) | {"events": self.events}
