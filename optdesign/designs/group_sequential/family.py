"""The group-sequential designs that a spec allows."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, zip_longest
from typing import ClassVar

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs import staging
from optdesign.designs.base import Design
from optdesign.designs.family import Family, Integer, Real, Values, Variable
from optdesign.designs.fixed import FixedFamily, FixedSettings, single_stage
from optdesign.designs.group_sequential.boundary_family import BoundaryFamily
from optdesign.designs.group_sequential.chances import Stages, information_shares
from optdesign.designs.group_sequential.count_family import CountSequentialFamily
from optdesign.designs.group_sequential.design import GroupSequential, planned_analyses
from optdesign.designs.group_sequential.rescheduling import rescheduled
from optdesign.designs.group_sequential.rules import Rules
from optdesign.designs.group_sequential.settings import (
    CLOSEST_LOOKS,
    LARGEST_BOUND,
    MOST_LOOKS,
    SHAPES,
    Boundary,
    GroupSequentialSettings,
)
from optdesign.designs.group_sequential.z_by_chance import bounds_by_chance
from optdesign.designs.sizing import SizeSettings, Sizing, size_keys
from optdesign.errors import SpecError
from optdesign.fields import Span, Table
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.stats.roots import where_chance_is
from optdesign.stats.spending import LOWEST, Bounds
from optdesign.words import z_text

LEVEL_RANGE = (-3.0, 12.0)  # of a free level, as the z that has it
SIDES = {"efficacy": 1, "futility": -1}  # and the way in which each is crossed
LEAST_STAGE = 0.01  # as a share of the trial, where the timing is searched


@dataclass(frozen=True)
class SequentialBatch(Stages):
    rules: Rules = field(kw_only=True)

    def design(self, trial: Trial, index: int) -> GroupSequential:
        looks = self.looks[:, index].map(lambda each: np.round(each).astype(np.int64))
        last, rules = looks[-1].map(int), self.rules
        if (clusters := trial.enrolment.clusters) is not None and not clusters.is_whole:
            last.cluster_size = clusters.smallest
        analyses = planned_analyses(looks, self.futility[:, index], self.efficacy[:, index])
        names = rules.efficacy.name, rules.futility.name, rules.efficacy.parameter, rules.futility.parameter
        n, (treated, control) = last.n, last.arms
        return GroupSequential(
            n, treated, control, analyses, rules.binding, *names, **size_keys(last), harm_stop=self.harm_stop
        )


class GroupSequentialFamily(BoundaryFamily):
    """Its variables are those of its `sizing`, then any of `look_K`, `efficacy_K`, `futility_K`, `critical` and `z`.

    K numbers the interim looks from 1. `look_K` counts what the looks take their shares of: events, or else steps of
    the allocation. `z` is a free level, as the threshold that would have it in a single stage.
    """

    design_class: ClassVar[type[GroupSequential]] = GroupSequential
    size_limit = staging.SIZE_LIMIT
    posterior_needs_z = takes_several_arms = True
    most_looks, bound_words = MOST_LOOKS, "z values"

    def __init__(self, trial: Trial, settings: GroupSequentialSettings, power: float | None = None) -> None:
        staging.require_z_test(self.name, trial)
        if settings.at is not None:
            self._check_at(trial, settings, settings.at)
        super().__init__(trial, settings, power)
        self.allocation, sides = self.sizing.allocation, (self.settings.efficacy, self.settings.futility)
        self.rules = Rules(*sides, settings.binding_futility, self.beta, settings.harm_stop)
        self.level = None if trial.alpha is None else trial.alpha / trial.sides
        self.probability = trial.analysis.probability
        self._check_boundaries()
        self._check_bounds()
        if all(each.low == each.high for each in self.sizing.variables(0, self.size_limit)) and not self.free_timing:
            self._check_chances(self._pinned_sizes())

    @classmethod
    def create(cls, trial: Trial, settings: Table) -> Family:
        assert isinstance(settings, GroupSequentialSettings)
        if trial.treatments.are_several:
            from optdesign.designs.group_sequential.arms_family import MultiArmFamily  # a subclass

            return MultiArmFamily(trial, settings)
        if settings.keep not in (None, 1):  # a sweep over arms may come down to one treatment
            raise SpecError("[design] keep chooses among several treatments. Remove it, or raise [endpoint] arms.")
        return (CountSequentialFamily if trial.endpoint.counts_responses else cls)(trial, settings)

    @property
    def off_schedule(self) -> str:
        if self.settings.efficacy.spending is None:
            return ""
        return (
            "These bounds are for the planned analyses. At each analysis they will be recomputed from the spending "
            "function, at the information actually reached."
        )

    @property
    def follows_chances(self) -> bool:
        """Whether a chance sets some bound, which then moves with the size."""
        return self.probability is not None or self.settings.efficacy.is_chance or self.settings.futility.is_chance

    def followed_until(self, latest: float) -> "GroupSequentialFamily":
        return self.changed(**pins) if (pins := self.sizing.pin_events(latest)) else self

    def conventions(self) -> Mapping[str, Sequence[Family]]:
        if not self.searches_bounds:
            return {}
        found: dict[str, list[Family]] = {}
        for name in SHAPES:
            with suppress(SpecError):  # listed futility bounds may lie above it
                found[name] = [self.changed(efficacy=Boundary(name))]
        sizes = {key: getattr(self.settings, key) for key in SizeSettings.model_fields}
        return found | {
            "single_stage": [FixedFamily(self.trial, FixedSettings.model_validate({}).model_copy(update=sizes))]
        }

    @property
    def quick(self) -> bool:  # type: ignore[override]
        """Where one size settles the design."""
        return len(self.variables(0, self.size_limit)) == 1

    @property
    def size_span(self) -> Span:
        return self.sizing.size_span

    def at_any_size(self) -> "GroupSequentialFamily":
        return self.changed(at=None, n=Span(), n_control=Span(), events=Span(), n_clusters=Span())

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        efficacy, futility = self.settings.efficacy, self.settings.futility
        usual = 2.0 if self.level is None else float(-special.ndtri(self.level))
        interim = list(enumerate(self.timing[:-1].tolist(), 1))
        found: list[Variable] = list(self.sizing.variables(low, high))
        lowest = LOWEST if self.trial.sides == 1 else 0.0  # below 0, the two sides would overlap
        if self.free_timing:
            found += self._look_variables(next(each for each in found if each.name == self._counted))
        # Start each bound where many trials cross it: the gradient is 0 at a bound that none crosses.
        if efficacy.is_searched:
            for (k, t), listed in zip_longest(interim, futility.bounds):
                least = lowest if listed is None else max(lowest, listed)
                start = max(least, usual + 0.3 + (1 - t) ** 2)
                found.append(Real(f"efficacy_{k}", least, LARGEST_BOUND, start, absent=LARGEST_BOUND, is_z=True))
        if futility.is_searched:
            starts = usual * np.sqrt(self.timing) - 1.5 * np.sqrt(1 - self.timing)
            for k, start in enumerate(starts[:-1].tolist(), 1):
                found.append(
                    Real(f"futility_{k}", -LARGEST_BOUND, LARGEST_BOUND, start, absent=-LARGEST_BOUND, is_z=True)
                )
        skipped = {f"{side}_{look + 1}" for side in SIDES for look in getattr(self.settings, side).skipped}
        found = [each for each in found if each.name not in skipped]
        if self.settings.critical_value is not None or self.probability is not None:
            return found
        is_named = efficacy.spending is not None or efficacy.shape is not None
        if not is_named and (
            self.level is None or efficacy.is_searched or (futility.is_searched and self.rules.binding)
        ):
            start = usual + 0.2 if efficacy.is_searched else usual
            return [*found, Real("critical", lowest, LARGEST_BOUND, start, is_z=True, spends_level=True)]
        return [*found, Real("z", max(lowest, LEVEL_RANGE[0]), LEVEL_RANGE[1], usual)] if self.level is None else found

    @cached_property
    def _counted(self) -> str:
        """The variable of the last look that the interim looks take their shares of."""
        names = [each.name for each in self.sizing.variables(0, self.size_limit)]
        return next(name for name in ("events", "n_control", "step") if name in names)

    def _look_variables(self, last: Variable) -> list[Integer]:
        names, found = [*(f"look_{k}" for k in range(1, self.count)), last.name], []
        for k, (name, following) in enumerate(pairwise(names), 1):
            most, share = int(last.high) - (self.count - k), k / (k + 1)
            found.append(
                Integer(name, k, most, divisible=True, start=share, part_of=following, least_stage=LEAST_STAGE)
            )
        return found

    def reference(self) -> FixedFamily:
        return single_stage(self, self.sizing)

    def looks_at(self, values: Values, fractional: bool = False) -> Look:
        """Every look of each design, indexed [look, design]."""
        last = self.sizing.look(values, fractional)
        shares: Array = self.timing[:, None]
        if self.free_timing:
            counts = [*(values[f"look_{k}"] for k in range(1, self.count)), values[self._counted]]
            shares = np.array(np.broadcast_arrays(*counts)) / counts[-1]
        shape = np.broadcast_shapes(shares.shape, *(column.shape for column in values.values()))
        looks = self.sizing.at_share(last, shares)
        if self.settings.at is not None and looks.events is None and not fractional:
            looks = self._at_given_sizes(looks, np.array(self.settings.at)[:, None])
        return looks.map(lambda each: np.broadcast_to(each, shape))

    def _at_given_sizes(self, looks: Look, sizes: Array) -> Look:
        """A share that is rounded arm by arm may miss the size by a patient or a cluster."""
        if self.allocation.free:
            return replace(looks, treated=(sizes - looks.n_control,))
        steps = np.array([[self.allocation.last_step(int(size))] for size in sizes.ravel()])
        return self.sizing.look({"step": steps})

    def allows(self, values: Values) -> Numbers:
        """Each stage must add information, and someone to analyse in each arm."""
        with np.errstate(divide="ignore", invalid="ignore"):
            looks = self.looks_at(values)
            sample, time = self.trial.sample(looks), information_shares(self.trial, looks)
            counts = [sample.events] if sample.events is not None else [sample.n_treatment, sample.n_control]
            grows = (np.diff(np.array(counts[: self.trial.arms]), axis=1, prepend=0) > 0).all(axis=0)
            apart = np.diff(time, axis=0, prepend=0) >= CLOSEST_LOOKS / 2  # rounding may bring them closer
        return (grows & apart).all(axis=0) & self.sizing.allows(values)

    def batch(self, values: Values, fractional: bool = False) -> SequentialBatch:
        trial, looks = self.trial, self.looks_at(values, fractional)
        high, low = (
            [
                np.where(side * bound < LARGEST_BOUND, bound, side * np.inf)
                for bound in (values.get(f"{key}_{look}", side * np.inf) for look in range(1, self.count))
                if getattr(self.settings, key).is_searched
            ]
            for key, side in SIDES.items()
        )
        critical = values.get("critical", self.settings.critical_value)
        if self.probability is not None:
            critical = trial.analysis.threshold(trial.sample(looks[-1]), self.probability)
        level = special.ndtr(-values["z"]) if "z" in values else self.level
        bounds = self._bounds(looks, level, high, low, critical)
        bounds.futility[-1] = bounds.efficacy[-1] = np.minimum(bounds.efficacy[-1], LARGEST_BOUND)
        binds = self.rules.binding or self.settings.futility.name == "none"
        return SequentialBatch(
            looks, bounds.futility, bounds.efficacy, binds, harm_stop=self.rules.harm_stop, rules=self.rules
        )

    def _bounds(
        self, looks: Look, level: Numbers | None, high: Sequence[Array], low: Sequence[Array], critical: Numbers | None
    ) -> Bounds:
        """`high` and `low` are the interim bounds that a search tries."""
        trial, efficacy, futility = self.trial, self.settings.efficacy, self.settings.futility
        time = information_shares(trial, looks)
        alternative = trial.z_law(looks, trial.alternative) if futility.spending else None
        if efficacy.is_chance:
            high = bounds_by_chance(trial, efficacy, looks)

        def given(final: Numbers) -> Bounds:
            own = bounds_by_chance(trial, futility, looks, final) if futility.is_chance else low
            return self.rules.bounds(time, level, alternative, high, own, critical)

        if not futility.follows_final:
            return given(np.nan)
        final = np.minimum(self.rules.bounds(time, level, alternative, high, (), critical).efficacy[-1], LARGEST_BOUND)
        if self.rules.binding and critical is None:
            # A higher critical value raises the futility bounds, which then leave room for a lower one.
            start = final
            final = start + where_chance_is(lambda by: special.ndtr(start + by - given(start + by).efficacy[-1]), 0.5)
        return given(final)

    def close_batch(self, values: Values, fractional: bool = False) -> SequentialBatch:
        return replace(self.batch(values, fractional), close=True)

    def design_at(self, values: Mapping[str, float]) -> GroupSequential:
        return self.batch({name: np.array([value]) for name, value in values.items()}).design(self.trial, 0)

    def pinned(self) -> GroupSequential:
        self._require_pinned('"obrien_fleming"')
        self.sizing.pinned(self.name)
        return self.batch(self._pinned_sizes()).design(self.trial, 0)

    def restore(self, stored: Mapping[str, object]) -> Design:
        design = super().restore(stored)
        assert isinstance(design, GroupSequential)
        last, stages = design.looks[-1], design.stages
        if (last.events, *last.arms) != (design.events, design.n_treatment, design.n_control):
            raise SpecError("its last analysis is not of its own size")
        if not self.trial.timing.suits(last):
            raise SpecError("its analyses and its endpoint do not agree on whether events are counted")
        with np.errstate(divide="ignore", invalid="ignore"):
            stages_apart = np.diff(information_shares(self.trial, stages.looks), prepend=0) >= CLOSEST_LOOKS / 2
        if not stages_apart.all() or (stages.futility > stages.efficacy).any() or math.isinf(stages.efficacy[-1]):
            raise SpecError("its analyses or their bounds are out of order")
        return design

    def rescheduled(self, design: Design, reached: Sequence[float], final: bool | None) -> Design:
        assert isinstance(design, GroupSequential)
        return rescheduled(self.trial, design, self.rules, self.level, reached, final)

    def _pinned_sizes(self) -> Values:
        values = {each.name: np.array([each.low]) for each in self.sizing.variables(0, self.size_limit)}
        if np.all(self.sizing.allows(values)) and not np.all(self.allows(values)):
            if self.settings.at is not None:
                raise SpecError("[design] at has a look that adds nobody to analyse in an arm. Spread the looks.")
            key = self.trial.timing.look_key
            raise SpecError(
                f"[design] {key} = {getattr(self.settings, key).low:,} is too small for these {self.count} looks: once "
                f"rounded, some are too close to differ. Raise {key}, have fewer looks, or spread them under timing."
            )
        return values

    @staticmethod
    def _check_at(trial: Trial, settings: GroupSequentialSettings, at: Sequence[int]) -> None:
        """Each look must be a size that the design can have."""
        sizing = Sizing.of(trial, settings)
        if sizing.searches_cluster_size:
            raise SpecError("[design] at needs one size under [clusters], not a range. Set it, or use timing.")
        if trial.timing.look_key == "n" and not sizing.allocation.free:
            for size in at:
                sizing.allocation.split(size, "at")
        for earlier, later in pairwise([0, *at]):
            if later - earlier < CLOSEST_LOOKS * at[-1]:
                raise SpecError(
                    f"[design] at has {earlier:,} and {later:,} too close to differ. Keep each look at least "
                    f"{math.ceil(CLOSEST_LOOKS * at[-1]):,} after the one before, or drop it."
                )

    def _check_boundaries(self) -> None:
        settings = self.settings
        for key in ("efficacy", "futility"):
            if any(abs(bound or 0) >= LARGEST_BOUND for bound in getattr(settings, key).bounds):
                raise SpecError(f"[design] {key} must list z values within {LARGEST_BOUND:g} of 0. Mend it.")
        if settings.harm_stop and self.trial.sides == 1:
            raise SpecError(
                "[design] harm_stop mirrors the efficacy bound of a two-sided test. Write sides = 2 under [test] or, "
                "for one side, list futility bounds such as futility = [-2.5]."
            )
        if settings.harm_stop and (
            settings.efficacy.name == "none" or len(settings.efficacy.skipped) == self.count - 1
        ):
            raise SpecError("[design] harm_stop mirrors the interim efficacy bounds, and there are none. Set efficacy.")
        settings.check_one_threshold(self.probability)
        if settings.critical_value is not None and abs(settings.critical_value) >= LARGEST_BOUND:
            raise SpecError(f"[design] critical_value is a z value, so it must be within {LARGEST_BOUND:g} of 0.")

    def _check_chances(self, sizes: Values) -> None:
        """Where the spec pins the sizes."""
        trial, efficacy, futility = self.trial, self.settings.efficacy, self.settings.futility
        if not (self.follows_chances and np.all(self.allows(sizes))):
            return
        looks = self.looks_at(sizes)
        for key, side in (("efficacy", efficacy), ("futility", futility)):
            if side.name == "posterior" and np.isinf(bounds_by_chance(trial, side, looks)).all():
                raise SpecError(side.out_of_reach(key))
        if self.probability is not None:
            critical = trial.analysis.threshold(trial.sample(looks[-1]), self.probability)
            if not abs(critical) < LARGEST_BOUND:
                raise SpecError(
                    f"[test] probability = {self.probability:g} is a threshold that no plausible result can cross. "
                    "Widen [analysis_prior], or raise the size."
                )
        is_pinned = len(self.variables(0, self.size_limit)) == len(sizes)
        if efficacy.is_chance and is_pinned and self.batch(sizes).efficacy[-1] >= LARGEST_BOUND:
            raise SpecError(
                f"[design] efficacy = {{ posterior = {efficacy.cut_off:.12g} }} spends all of alpha = "
                f"{trial.alpha:g} before the last analysis. Raise that chance, or have fewer looks."
            )

    def _check_bounds(self) -> None:
        """At the planned shares, where the spec alone settles the bounds."""
        settings, level = self.settings, self.level
        efficacy, futility, is_listed = settings.efficacy, settings.futility, settings.futility.name == "listed"
        if level is not None and efficacy.name in ("listed", "haybittle_peto") and settings.critical_value is None:
            # Futility bounds that are still to be found could make room, unless the first look alone spends too much.
            unknown = self.free_timing or (self.rules.binding and not is_listed)
            rules = replace(self.rules, futility=futility if is_listed else replace(futility, name="none"))
            high = rules.bounds(self.timing, level).efficacy
            if special.ndtr(-high[0]) >= level if unknown else high[-1] == np.inf:
                raise SpecError(
                    f"[design] efficacy = {efficacy.as_written()} spends all of alpha = {self.trial.alpha:g} before "
                    "the last analysis. Raise the interim bounds, or use a spending function such as "
                    '"obrien_fleming_spending".'
                )
        if (
            is_listed
            and not (efficacy.is_searched or efficacy.is_chance)
            and (efficacy.name == "listed" or level is not None)
        ):
            alone = Rules(efficacy, replace(futility, name="none", bounds=()), False, harm_stop=settings.harm_stop)
            high = alone.bounds(self.timing, level or 0.5, critical=settings.critical_value).efficacy
            for look, (bottom, top) in enumerate(zip(futility.bounds, high, strict=False), 1):
                if bottom is not None and bottom > top:
                    raise SpecError(
                        f"[design] futility is {bottom:g} at look {look}, above the efficacy bound of {z_text(top)}. "
                        "Lower it: both are z values, signed so that benefit is positive."
                    )
