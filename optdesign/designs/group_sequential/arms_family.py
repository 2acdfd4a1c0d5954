"""The multi-arm multi-stage designs that a spec allows. All treatments share the bounds."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.designs.family import DesignList, Family, Integer, Real, Values, Variable
from optdesign.designs.group_sequential.arms_design import MultiArmSequential
from optdesign.designs.group_sequential.chances import drift_of, information_shares
from optdesign.designs.group_sequential.design import planned_analyses
from optdesign.designs.group_sequential.family import LEVEL_RANGE, GroupSequentialFamily
from optdesign.designs.group_sequential.rules import HAYBITTLE_PETO, Rules
from optdesign.designs.group_sequential.settings import LARGEST_BOUND, PARAMETERS, Boundary, GroupSequentialSettings
from optdesign.designs.sizing import size_keys
from optdesign.designs.staging import or_else
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.stats.multi_stage import MOST_LOOKS, ArmLaw, MultiStage
from optdesign.stats.roots import rising_root
from optdesign.stats.spending import LOWEST

FUTILITY_SCALE = (0.0, 1.5, 12.0)  # the least, a usual one, and that at which there is no bound
SHAPE_UNIT = 4.0  # a search takes this multiple of Wang and Tsiatis's parameter, so that a change of 1 matters
LEVEL_MARGIN, ON_LEVEL = 1 - 1e-8, 1e-9  # the second is in z, and less than what the first leaves
MOST_RATIO = 2.5  # of a treatment to the control. Beyond it the control's path needs too many nodes
DIGITS = 12
ONE_COMPARISON = "is not offered with several treatments and several looks"


class MultiArmFamily(GroupSequentialFamily):
    """Its variables are the sizes and the looks, then any of `shape`, `futility_scale` and `z`.

    An "optimal" efficacy boundary is Wang and Tsiatis's with the best parameter. "Optimal" futility bounds are
    c sqrt(t) - s sqrt(1 - t) with the best scale s, where c is Bonferroni's threshold.
    """

    design_class = MultiArmSequential
    takes_posterior = False

    def __init__(self, trial: Trial, settings: GroupSequentialSettings, power: float | None = None) -> None:
        self.treatments, self.stated_size = len(trial.treatments), settings.n
        self.keep = settings.keep if (settings.keep or math.inf) < self.treatments else None
        _check_offered(trial, settings, self.keep)
        # With `keep`, the sizing is that of the trial in which every treatment goes on.
        super().__init__(trial, settings.model_copy(update={"n": Span()}) if self.keep else settings, power)
        if self.count > MOST_LOOKS:
            raise SpecError(
                f"[design] has {self.count} looks, and with several treatments the limit is {MOST_LOOKS}. Have fewer."
            )
        self.design_work = 500 * 6 ** (self.count - 1) * (8 if self.keep else 1)
        if self.keep:
            self.settings = settings
            self._check_kept_size()

    @property
    def sources(self) -> Sequence[str]:
        if self.trial.treatments.adjustment != "dunnett" or (self.keep or 1) > 1:
            return super().sources
        if self.keep:
            return ["Stallard and Todd (2003) for selecting one treatment at the first analysis", *super().sources]
        return ["Magirr, Jaki and Whitehead (2012) for several arms and stages", *super().sources]

    @property
    def is_vectorised(self) -> bool:
        return False

    @property
    def size_span(self) -> Span:
        if not self.keep:
            return super().size_span
        return Span(*self.stated_size.within(self._size(self.allocation.first_step), math.inf))

    def conventions(self) -> Mapping[str, Sequence[Family]]:
        return {name: each for name, each in super().conventions().items() if name != "single_stage" or not self.keep}

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        found: list[Variable] = [self._kept_steps(low, high)] if self.keep else list(self.sizing.variables(low, high))
        if self.free_timing:
            found += self._look_variables(next(each for each in found if each.name == self._counted))
        if self.settings.efficacy.is_searched:
            least, usual, most = (SHAPE_UNIT * each for each in PARAMETERS["wang_tsiatis"])
            found.append(Real("shape", least, most, usual))
        if self.settings.futility.is_searched:
            least, usual, most = FUTILITY_SCALE
            found.append(Real("futility_scale", least, most, usual, absent=most))
        if self.level is None and self.settings.critical_value is None:
            found.append(Real("z", 0.0, LEVEL_RANGE[1] / 2, 2.0))
        return found

    def _size(self, step: int) -> int:
        return int(self._as_kept(self.looks_at({"step": np.array([step])})).n[-1, 0])

    def _kept_steps(self, low: int, high: int) -> Integer:
        low, high = self.size_span.within(low, high)
        first, beyond = (bisect_left(range(int(high) + 2), each, key=self._size) for each in (low, high + 1))
        return Integer("step", first, beyond - 1, divisible=True)

    def _check_kept_size(self) -> None:
        if not self.stated_size.pinned:
            return
        n = self.stated_size.low
        if (steps := self._kept_steps(n, n)).low > steps.high:
            sizes = " or ".join(str(self._size(step)) for step in sorted({max(1, steps.high), steps.low}))
            raise SpecError(
                f"[design] n = {n} does not split into arms with keep = {self.keep}. It is the most patients that can "
                f"be enrolled, in all arms together: try {sizes}."
            )

    def _as_kept(self, looks: Look) -> Look:
        """With only the first stage of the treatments that `keep` leaves out."""
        each, going_on = looks.treated[0], self.keep or self.treatments
        first = np.broadcast_to(each[:1], each.shape)
        return replace(looks, treated=(each,) * going_on + (first,) * (self.treatments - going_on))

    def allows(self, values: Values) -> Array:
        looks = self.looks_at(values)
        return super().allows(values) & (looks.treated[0][-1] <= np.ceil(MOST_RATIO * looks.n_control[-1]))

    def most_power(self, values: Values) -> Numbers:
        """The best treatment's own test has at most the level, so by Neyman and Pearson one stage has more power.

        That holds with `keep` too: the treatment that leads at the first look is likelier to cross than a given one.
        """
        trial, looks = self.trial, self.looks_at(values)
        is_of_best = trial.treatments.power_type != "disjunctive"
        if not is_of_best or trial.z_alpha is None or self.settings.critical_value is not None:
            return 1.0
        drift = drift_of(trial.z_law(looks, trial.alternative), information_shares(trial, looks))
        return 1.0 if drift is None else special.ndtr(drift - trial.z_alpha)

    def batch(self, values: Values, fractional: bool = False) -> DesignList:  # type: ignore[override]
        looks = self._as_kept(self.looks_at(values, fractional))
        columns = {name: np.broadcast_to(each, looks.n.shape[1:]) for name, each in values.items()}
        return DesignList(
            [
                self._design(looks[:, index], {name: float(each[index]) for name, each in columns.items()})
                for index in range(looks.n.shape[1])
            ]
        )

    close_batch = batch  # type: ignore[assignment]

    def _design(self, looks: Look, values: Mapping[str, float]) -> MultiArmSequential:
        trial, efficacy, futility = self.trial, self.settings.efficacy, self.settings.futility
        if "shape" in values:
            efficacy = Boundary("wang_tsiatis", values["shape"] / SHAPE_UNIT)
        time = information_shares(trial, looks)
        level = float(special.ndtr(-values["z"])) if "z" in values else self.level
        low, binds = self._futility(looks, time, level, values), self.rules.binding
        # Without Dunnett's adjustment, each treatment has the bounds of a trial of its own.
        together = trial.treatments.adjustment == "dunnett"
        if level is not None and trial.treatments.adjustment == "bonferroni":
            level /= self.treatments
        null = (self.treatments, self.keep) if together else (1, None)
        shared, obeyed = float(trial.control_share(looks[-1], trial.null)), low if binds else np.full_like(low, -np.inf)
        rounded = tuple(time.round(DIGITS).tolist()), tuple(obeyed.round(DIGITS).tolist()), round(shared, DIGITS)
        high = efficacy_bounds(efficacy, level, self.settings.critical_value, *rounded, *null)
        looks = looks.map(lambda each: each.astype(float) if looks.fractional else np.round(each).astype(np.int64))
        last = looks[-1].map(lambda each: each.item())
        names: tuple[Any, ...] = efficacy.name, futility.name, efficacy.parameter, futility.parameter
        if (clusters := trial.enrolment.clusters) is not None and not clusters.is_whole:
            last.cluster_size = clusters.smallest
        keys: dict[str, Any] = {**size_keys(last), **({} if last.events is None else {"events": last.events})}
        own: dict[str, Any] = {"n_each": last.treated[0], "treatments": self.treatments, "keep": self.keep}
        analyses = planned_analyses(looks, np.minimum(low, high), np.array(high))
        return MultiArmSequential(last.n, *last.arms, analyses, binds, *names, **(keys | own))

    def _futility(self, looks: Look, time: Array, level: float | None, values: Mapping[str, float]) -> Array:
        futility = self.settings.futility
        if futility.spending is not None:  # it spends the chance that the best treatment is dropped
            alone = Rules(Boundary("none"), futility, False, self.rules.beta)
            law = self.trial.z_law(looks, self.trial.alternative)
            return alone.bounds(time, None, law, critical=LARGEST_BOUND).futility
        if values.get("futility_scale", math.inf) < FUTILITY_SCALE[-1]:
            final = self.settings.critical_value if level is None else -special.ndtri(level / self.treatments)
            return final * np.sqrt(time) - values["futility_scale"] * np.sqrt(1 - time)
        listed = [or_else(each, -math.inf) for each in futility.bounds]
        return np.array(listed + [-math.inf] * (len(time) - len(listed)))

    def restore(self, stored: Mapping[str, object]) -> Design:
        design = super().restore(stored)
        assert isinstance(design, MultiArmSequential)
        if design.treatments != self.treatments or len(design.analyses) > MOST_LOOKS:
            raise SpecError("its treatments or looks are not those of the trial")
        return design

    def rescheduled(self, design: Design, reached: Sequence[float], final: bool | None) -> Design:
        raise SpecError("with several treatments the bounds hold only at the planned sizes. Leave out reached.")

    def _pinned_sizes(self) -> Values:
        if not self.keep:
            return super()._pinned_sizes()
        values = {"step": np.array([self._kept_steps(self.stated_size.low, self.stated_size.low).low])}
        if not self.allows(values).all():
            raise SpecError(f"[design] n = {self.stated_size.low:,} is too small for {self.count} looks. Raise it.")
        return values

    def pinned(self) -> MultiArmSequential:
        self._require_pinned('"obrien_fleming"')
        if self.keep:
            self.pins("n")
        else:
            self.sizing.pinned(self.name)
        design = self.batch(self._pinned_sizes()).design(self.trial, 0)
        assert isinstance(design, MultiArmSequential)
        if design.stages.efficacy[-1] >= LARGEST_BOUND:
            raise SpecError(
                f"[design] efficacy = {self.settings.efficacy.as_written()} spends all of alpha, over "
                f"{self.treatments} treatments, before the last analysis. Raise the interim bounds."
            )
        return design


def _check_offered(trial: Trial, settings: GroupSequentialSettings, keep: int | None) -> None:
    if (settings.keep or 0) > len(trial.treatments):
        raise SpecError(
            f"[design] keep = {settings.keep} is more than the {len(trial.treatments)} treatments. Lower it."
        )
    for key in ("efficacy", "futility"):
        if (side := getattr(settings, key)).is_chance:
            raise SpecError(f"[design] {key} by {side.name} {ONE_COMPARISON}. Use a named boundary, or list z values.")
    for key in ("harm_stop", "efficacy_looks", "futility_looks"):
        if getattr(settings, key) not in (None, False):
            instead = "A futility bound drops a harmful treatment."
            if key != "harm_stop":
                instead = 'A list of z values may skip a look with "none".'
            raise SpecError(f"[design] {key} {ONE_COMPARISON}. Remove it. {instead}")
    if trial.timing.varying_with_date:
        raise SpecError(
            f"[enrolment] has patients enter while results are awaited, which {ONE_COMPARISON}: those of a dropped "
            "arm would not be counted. Remove follow_up or, for survival, the dates; or use the family fixed."
        )
    if settings.allocation != "free" and settings.allocation > MOST_RATIO:
        raise SpecError(f"[design] allocation above {MOST_RATIO:g} {ONE_COMPARISON}. Lower it: a control is shared.")
    clusters = trial.enrolment.clusters
    open_sizes = {
        'allocation = "free". Give a ratio, or sweep it': settings.allocation == "free",
        'timing = "free". List the shares, or sweep them': settings.timing == "free",
        "at. Give timing and n": settings.at is not None,
        "looks at events. Under [endpoint], give event_probability": trial.timing.look_key == "events",
        "a range of cluster sizes. Give one size": clusters is not None and not clusters.size.pinned,
    }
    if keep and (words := next((words for words, applies in open_sizes.items() if applies), None)):
        raise SpecError(f"[design] keep is not offered with {words}.")


@lru_cache(maxsize=4096)
def efficacy_bounds(
    boundary: Boundary,
    level: float | None,
    critical: float | None,
    time: tuple[float, ...],
    futility: tuple[float, ...],
    shared: float,
    treatments: int,
    keep: int | None,
) -> tuple[float, ...]:
    """Those at which, if no treatment works, some z crosses with the chance `level`; or that end at `critical`."""
    shares = np.array(time)

    def error(high: Array) -> float:
        """By as many looks as there are bounds."""
        count = len(high)
        low = np.append(np.minimum(futility[:count], high)[:-1], high[-1])
        null = ArmLaw(np.zeros((count, 1)), np.ones((count, 1)), np.array([shared]))
        return MultiStage(shares[:count], low, high, [null] * treatments, keep).success()

    if boundary.shape is not None:
        profile = shares ** (boundary.shape - 0.5)
        if critical is None:
            critical = _at_level(lambda scale: error(scale * profile), level, treatments)
        return tuple((critical * profile).tolist())
    high = [or_else(each, math.inf) for each in boundary.bounds]
    high = high or [HAYBITTLE_PETO if boundary.name == "haybittle_peto" else math.inf] * (len(time) - 1)
    if boundary.spending is not None:
        high = []
        for spent in boundary.spending(shares[:-1], level).tolist():
            high.append(_at_level(lambda bound: error(np.append(high, bound)), spent, treatments))
    if critical is None:
        critical = _at_level(lambda bound: error(np.append(high, bound)), level, treatments)
    return (*high, critical)


def _at_level(error: Callable[[float], float], level: float | None, treatments: int) -> float:
    """The bound that has this error."""
    assert level is not None
    bonferroni = -special.ndtri(level / treatments)
    if level < 1e-14:  # too little for the recursion to resolve
        return float(min(LARGEST_BOUND, bonferroni))

    def miss(bound: Array) -> Array:
        return special.ndtri(LEVEL_MARGIN * level) - special.ndtri(np.clip(error(float(bound)), 1e-300, LEVEL_MARGIN))

    return float(rising_root(miss, bonferroni, LOWEST, LARGEST_BOUND, ON_LEVEL))
