"""A design whose looks fell at other sizes than planned.

A spending function takes each look's share of the planned information, so a look's bounds depend on no later one. A
posterior chance is taken at the size reached. Any other boundary keeps its interim bounds. The final analysis spends
what is left of the level, wherever it falls, unless a posterior probability is the test.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.group_sequential.chances import information_shares
from optdesign.designs.group_sequential.design import GroupSequential, PlannedAnalysis
from optdesign.designs.group_sequential.rules import Rules
from optdesign.designs.group_sequential.settings import CLOSEST_LOOKS, LARGEST_BOUND, MOST_LOOKS, Boundary
from optdesign.designs.group_sequential.z_by_chance import bounds_by_chance
from optdesign.designs.staging import finite_or_none
from optdesign.errors import SpecError
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.stats.laws import STANDARD, Normal
from optdesign.stats.recursion import crossing
from optdesign.stats.spending import LOWEST, Bounds, Side, spend, with_harm
from optdesign.words import number

SAME_BOUND = 1e-6
MOST_OVERRUN = 3  # times the planned size; more is treated as a typing error


@dataclass(frozen=True)
class Rescheduled(GroupSequential):
    """For a trial `as_analysed`. Its looks need not have whole arms."""

    schedule: tuple[Look, ...] = field(kw_only=True)

    @property
    def looks(self) -> tuple[Look, ...]:
        return self.schedule


def rescheduled(
    trial: Trial,
    design: GroupSequential,
    rules: Rules,
    level: float | None,
    reached: Sequence[float],
    final: bool | None,
) -> Rescheduled:
    """After looks at the counts `reached`. `final` says whether the last ends the trial; None is as planned."""
    plan = Look.stack([_analysed(trial, look) for look in design.looks])
    trial = trial.as_analysed()
    planned = np.asarray(trial.counted(plan), float)
    stages, spends = design.stages, rules.efficacy.spending is not None

    def null_law(looks: Look) -> Normal:
        """A spending function takes z to be standard. Other bounds may have been fitted to a corrected test's own z."""
        return STANDARD if spends else trial.z_law(looks, trial.null)

    # With no spending function it keeps its own level, unless binding futility left too few trials to spend alpha.
    if level is None or not (spends or stages.efficacy[-1] <= LOWEST):
        law = null_law(plan)
        low, high = ((each - law.mean) / law.sd for each in (stages.lower(stages.futility_binds), stages.efficacy))
        level = float(crossing(information_shares(trial, plan), low, high, np.zeros(1))[1].sum())

    def looks_at(counts: Array) -> Look:
        if plan.events is not None:
            return replace(plan.map(lambda each: np.resize(each, len(counts))), events=counts)
        # Between the planned looks, so that a look that falls as planned has its own arms, however they were rounded.
        treated = counts * np.interp(counts, planned, np.divide(plan.n_treatment, planned))
        control = counts * np.interp(counts, planned, np.divide(plan.n_control, planned))
        size = None if plan.cluster_size is None else np.resize(plan.cluster_size, len(counts))
        return Look(treated, control, fractional=True, cluster_size=size)

    def bounds_at(counts: Array, origins: Sequence[int | None]) -> Bounds:
        def kept(boundary: Boundary, side: str) -> Boundary:
            bounds: Iterable[float | None]
            bounds = (None if at is None else getattr(design.analyses[at], f"{side}_bound") for at in origins[:-1])
            if boundary.name == "posterior":
                bounds = map(finite_or_none, np.ravel(bounds_by_chance(trial, boundary, looks_at(counts))))
            own = boundary if boundary.spending else Boundary("listed", bounds=tuple(bounds))
            return replace(own, skipped=tuple(look for look, at in enumerate(origins[:-1]) if at in boundary.skipped))

        time = information_shares(trial, looks_at(np.append(counts, planned[-1])))[:-1]
        own = replace(rules, efficacy=kept(rules.efficacy, "efficacy"), futility=kept(rules.futility, "futility"))
        found = own.bounds(time, level, trial.z_law(looks_at(counts), trial.alternative))
        if (probability := trial.analysis.probability) is not None:
            critical = trial.analysis.threshold(trial.sample(looks_at(counts)[-1]), probability)
            found.efficacy[-1] = found.futility[-1] = critical
            return found
        law = null_law(looks_at(counts))
        obeyed = found.futility if rules.binding else np.full_like(found.futility, -np.inf)
        obeyed = with_harm(obeyed, found.efficacy) if rules.harm_stop else obeyed
        low, high = ((each - law.mean) / law.sd for each in (obeyed, found.efficacy))
        last = spend(time, Side(np.append(high[:-1], np.nan), np.full_like(time, level)), Side(low), True)
        found.efficacy[-1] = found.futility[-1] = (law.mean + law.sd * last.efficacy)[-1]
        return found

    again = bounds_at(planned, range(len(planned)))
    if not np.allclose(
        [again.futility[:-1], again.efficacy[:-1]], [stages.futility[:-1], stages.efficacy[:-1]], 0, SAME_BOUND
    ):
        raise SpecError(
            "the design's bounds do not follow from its spending functions under these settings, so earlier looks "
            "would change. With reached, keep the endpoint, alpha and min_power that the design was made for."
        )
    _check(reached, float(planned[-1]), trial.counted_name)
    counts, origins = _schedule(planned, reached, final)
    found, looks = bounds_at(counts, origins), looks_at(counts)
    if not found.efficacy[-1] < LARGEST_BOUND:
        raise SpecError(
            "at the sizes in reached, the interim efficacy bounds spend all of alpha, and no final analysis can keep "
            "the level. Check reached. Only a spending function keeps the level wherever the looks fall."
        )
    schedule = tuple(looks[at].map(float) for at in range(len(counts)))
    futility, efficacy = [*map(finite_or_none, found.futility[:-1]), None], map(finite_or_none, found.efficacy)
    analyses = tuple(
        PlannedAnalysis(float(look.n), None, None, None, None, *bounds)
        for look, *bounds in zip(schedule, futility, efficacy, strict=True)
    )
    same = {each.name: getattr(design, each.name) for each in fields(design) if each.name != "analyses"}
    return Rescheduled(**same, analyses=analyses, schedule=schedule)


def _analysed(trial: Trial, look: Look) -> Look:
    if look.events is not None:
        return look
    sample = trial.sample(look)
    size = None if sample.clusters is None else sample.n / sample.units
    return Look(sample.n_treatment, sample.n_control, fractional=True, cluster_size=size)


def _check(reached: Sequence[float], most: float, name: str) -> None:
    meaning = (
        f"It counts the {name} at each look so far, of {number(most)} planned in all, with no thousands separator."
    )
    if len(reached) > MOST_LOOKS:
        raise SpecError(f"reached has {len(reached):,} looks, and the limit is {MOST_LOOKS}. {meaning}")
    if reached[0] < 1:
        raise SpecError(f"reached = {reached[0]:g} is below 1. {meaning}")
    for earlier, later in pairwise([0, *reached]):
        if later - earlier < CLOSEST_LOOKS / 2 * max(most, reached[-1]):
            fault = "out of order" if later < earlier else "too close to differ"
            raise SpecError(f"reached has {earlier:g} and then {later:g}, which are {fault}. {meaning}")
    if reached[-1] > MOST_OVERRUN * most:
        raise SpecError(f"reached = {reached[-1]:g} is over {MOST_OVERRUN} times the plan. {meaning}")


def _schedule(planned: Array, reached: Sequence[float], final: bool | None) -> tuple[Array, list[int | None]]:
    """The count at every look, held or still to come, and the index of the planned look that each stands for.

    A planned look that has been overtaken is dropped. One that is held beyond the planned number stands for none.
    """
    last, margin = len(planned) - 1, CLOSEST_LOOKS / 2 * planned[-1]
    ahead: list[int] = list(range(last))
    origins: list[int | None] = []
    for look, count in enumerate(reached, 1):
        origins.append(ahead.pop(0) if ahead else None)
        ahead = [at for at in ahead if planned[at] >= count + margin]
        if count > planned[-1] - margin:
            if look < len(reached) or final is False:
                raise SpecError(
                    f"reached has {count:g} at look {look}, which is all of the planned {number(planned[-1])}. That "
                    "look spends the rest of alpha, so it is the final analysis, and none can follow."
                )
            final = True
    if origins[-1] is None if final is None else final:
        return np.array(reached, float), origins
    return np.array([*reached, *planned[ahead], planned[-1]]), [*origins, *ahead, last]
