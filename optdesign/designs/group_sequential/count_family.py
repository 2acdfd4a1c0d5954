"""The group-sequential designs that a spec allows for a one-arm rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.designs.family import Family, Integer, Values, Variable
from optdesign.designs.group_sequential.boundary_family import BoundaryFamily
from optdesign.designs.group_sequential.count_design import CountSequential
from optdesign.designs.group_sequential.count_rules import CountRules
from optdesign.designs.group_sequential.design import PlannedAnalysis
from optdesign.designs.group_sequential.settings import (
    MOST_COUNTED_LOOKS,
    MOST_LOOKS,
    SOURCES,
    Boundary,
    GroupSequentialSettings,
)
from optdesign.designs.simon import SimonFamily, SimonSettings
from optdesign.errors import SpecError
from optdesign.fields import Span
from optdesign.model.looks import Look
from optdesign.model.trial import Trial

Schedule = tuple[int, ...]  # the patients enrolled at each look
# The posterior chances at which protocols usually stop.
USUAL_CUT_OFFS = {"efficacy": (0.99, 0.999), "futility": (0.05, 0.1, 0.2, 0.4)}


class BoundRanges(NamedTuple):
    """The least and the most that each look's bounds may be. At the last look both are the final threshold."""

    least_futility: Array
    most_futility: Array
    least_efficacy: Array
    most_efficacy: Array


class CountSequentialFamily(BoundaryFamily):
    """Its variables are `n`, any `look_K` and any `r`, the final threshold. Searched bounds have their own solver."""

    design_class = CountSequential
    most_looks, bound_words = MOST_COUNTED_LOOKS, "counts"

    def __init__(self, trial: Trial, settings: GroupSequentialSettings, power: float | None = None) -> None:
        super().__init__(trial, settings, power)
        settings = self.settings
        if settings.harm_stop:
            raise SpecError("[design] harm_stop needs a z, and one arm counts responses. Use a futility boundary.")
        self.final_is_given = settings.critical_value is not None or trial.analysis.probability is not None
        self.searches_final = not self.final_is_given and (self.searches_bounds or trial.alpha is None)
        self._known_rules: dict[Schedule, CountRules] = {}
        self._check_boundaries()
        awaits_power = settings.futility.spending is not None and power is None
        if settings.n.pinned and settings.n.low <= self.size_limit and not (self.free_timing or awaits_power):
            self._check_bounds(self.planned_schedule(settings.n.low))

    @property
    def size_limit(self) -> int:
        """A search of the bounds holds a square table for each look."""
        return 3000 if not (self.searches_bounds or self.searches_final) else 1000 if self.count <= MOST_LOOKS else 500

    @property
    def limit_note(self) -> str:
        return " on a one-arm rate"

    @property
    def size_span(self) -> Span:
        return Span(max(self.settings.n.low, int(self.trial.enrolment.to_enrol(self.count))), self.settings.n.high)

    @property
    def sources(self) -> Sequence[str]:
        return [each.replace(SOURCES["predictive"], "Lee and Liu (2008)") for each in super().sources]

    @property
    def quick(self) -> bool:  # type: ignore[override]
        return not (self.searches_bounds or self.searches_final or self.free_timing) and self.count <= MOST_LOOKS

    def at_any_size(self) -> "CountSequentialFamily | None":
        """A count that the spec gives suits only the size that it gives."""
        sides = self.settings.efficacy, self.settings.futility
        if self.settings.n.pinned and (self.settings.critical_value is not None or any(each.bounds for each in sides)):
            return None
        return self.changed(at=None, n=Span())

    def conventions(self) -> Mapping[str, Sequence[Family]]:
        if not self.searches_bounds:
            return {}
        settings, found = self.settings, dict[str, list[Family]]()
        keys = {"efficacy_stop": settings.efficacy.name != "none"}
        with suppress(SpecError):  # the test's threshold may be one that Simon's design does not take
            simon = SimonSettings.model_validate(keys).model_copy(update={"n": Span(high=settings.n.high)})
            found["simon"] = [SimonFamily(self.trial, simon)]
        searched = [side for side in USUAL_CUT_OFFS if getattr(settings, side).is_searched]
        timing = {"timing": None, "looks": self.count} if self.free_timing else {}
        for cut_offs in product(*(USUAL_CUT_OFFS[side] for side in searched)):
            sides = {side: Boundary("posterior", each) for side, each in zip(searched, cut_offs, strict=True)}
            with suppress(SpecError):  # no count may reach it
                family = self.changed(**sides, **timing)
                found.setdefault("posterior", []).append(family)
        return found

    def planned_schedule(self, n: int) -> Schedule:
        return tuple(np.asarray(self.sizing.at_share(Look(n), self.timing).n).tolist())

    def schedules(self, n: int) -> Iterator[Schedule]:
        """All that end at `n`."""
        if not self.free_timing:
            return filter(self.can_look_at, [self.planned_schedule(n)])
        return filter(self.can_look_at, ((*each, n) for each in combinations(range(1, n), self.count - 1)))

    def count_schedules(self, n: int) -> int:
        """At most so many end at `n`."""
        return math.comb(n - 1, self.count - 1) if self.free_timing else 1

    def can_look_at(self, schedule: Schedule) -> bool:
        """Each look must add a patient to analyse, and have one that a listed futility bound lets go on."""
        analysed = self.trial.enrolment.analysed(np.array([0, *schedule]))
        listed = zip(self.settings.futility.bounds, analysed[1:], strict=False)
        return bool((np.diff(analysed) > 0).all()) and all(bound is None or bound < n for bound, n in listed)

    def rules(self, schedule: Schedule) -> CountRules:
        """They are kept, with the bounds that they have worked out."""
        if schedule not in self._known_rules:
            analysed = np.asarray(self.trial.enrolment.analysed(np.array(schedule)), np.int64)
            sides = self.settings.efficacy, self.settings.futility, self.settings.binding_futility
            self._known_rules[schedule] = CountRules(self.trial, *sides, self.beta, analysed)
        return self._known_rules[schedule]

    def finals(self, rules: CountRules) -> range:
        """The counts that success at the last look may have to exceed."""
        size = int(rules.analysed[-1])
        if self.searches_final:
            return range(size)
        if self.settings.critical_value is not None:
            final = int(self.settings.critical_value)
        elif (probability := self.trial.analysis.probability) is not None:
            final = rules.final_by_posterior(probability)
        else:
            final = rules.final_by_level
        return range(final, final + (0 <= final < size))

    def ranges(self, rules: CountRules, finals: range) -> BoundRanges:
        """Of the designs with one of these final thresholds. No futility bound falls as that rises."""
        least_futility, most_futility = rules.futility_bounds(finals[0]), rules.futility_bounds(finals[-1])
        least_efficacy = most_efficacy = rules.efficacy_bounds
        if self.settings.futility.is_searched:
            most_futility = self.settings.futility.without_skipped(most_efficacy, -1)
        if self.settings.efficacy.is_searched:
            least_efficacy = self.settings.efficacy.without_skipped(least_futility, most_efficacy)
        interim = least_futility, most_futility, least_efficacy, most_efficacy
        return BoundRanges(*map(np.append, interim, [finals[0], finals[-1]] * 2))

    def design(self, schedule: Schedule, futility: Array, efficacy: Array) -> CountSequential:
        """`efficacy` ends with the final threshold."""
        settings, analyses = self.settings, []
        for look, (n, high) in enumerate(zip(schedule, efficacy.tolist(), strict=True)):
            low = int(futility[look]) if n < schedule[-1] and futility[look] >= 0 else None
            high = high if high < self.trial.enrolment.analysed(n) else None
            analyses.append(PlannedAnalysis(n, n, 0, None, None, low, high))
        sides = settings.efficacy, settings.futility
        names = sides[0].name, sides[1].name, sides[0].parameter, sides[1].parameter
        return CountSequential(schedule[-1], schedule[-1], 0, tuple(analyses), settings.binding_futility, *names)

    def variables(self, low: int, high: int) -> Sequence[Variable]:
        if self.searches_bounds:
            return []
        low, high = self.size_span.within(low, high)
        looks = range(1, self.count) if self.free_timing else ()
        found = [Integer("n", low, high), *(Integer(f"look_{k}", k, high - self.count + k) for k in looks)]
        return [*found, Integer("r", 0, high - 1)] if self.searches_final else found

    def allows(self, values: Values) -> Numbers:
        rows = zip(*(np.ravel(column).tolist() for column in np.broadcast_arrays(*values.values())), strict=True)
        return np.array([self._design_at(dict(zip(values, row, strict=True))) is not None for row in rows], bool)

    def design_at(self, values: Mapping[str, float]) -> CountSequential:
        design = self._design_at(values)
        assert design is not None
        return design

    def _design_at(self, values: Mapping[str, float]) -> CountSequential | None:
        schedule = self.planned_schedule(int(values["n"]))
        if self.free_timing:
            schedule = (*(int(values[f"look_{k}"]) for k in range(1, self.count)), schedule[-1])
        if not self.can_look_at(schedule):
            return None
        finals = self.finals(rules := self.rules(schedule))
        if (final := int(values.get("r", finals.start))) not in finals:
            return None
        return self.design(schedule, rules.futility_bounds(final), np.append(rules.efficacy_bounds, final))

    def pinned(self) -> CountSequential:
        self._require_pinned("{ posterior = 0.99 }")
        return self.design_at({"n": self.pins("n")[0]})

    def restore(self, stored: Mapping[str, object]) -> Design:
        design = super().restore(stored)
        assert isinstance(design, CountSequential)
        bounds = [bound for each in design.analyses for bound in (each.futility_bound, each.efficacy_bound)]
        if any(bound is not None and bound != int(bound) for bound in bounds):
            raise SpecError("its bounds are not counts of responses")
        stages = design.stages(self.trial)
        if design.n != stages.enrolled[-1] or (np.diff(stages.analysed, prepend=0) <= 0).any():
            raise SpecError("its analyses do not each add a patient, up to its own size")
        if (stages.futility > stages.efficacy).any() or stages.efficacy[-1] >= stages.analysed[-1]:
            raise SpecError("its bounds are out of order, or out of reach")
        return design

    def _check_boundaries(self) -> None:
        settings = self.settings
        efficacy = settings.efficacy
        if efficacy.shape is not None or efficacy.name == "haybittle_peto":
            raise SpecError(
                f"[design] efficacy = {efficacy.name} is a boundary on z, and a one-arm rate counts responses. Use a "
                'spending function such as "obrien_fleming_spending", { posterior = 0.99 } or a list of counts.'
            )
        settings.check_one_threshold(self.trial.analysis.probability)
        if efficacy.spending is not None and self.trial.alpha is None:
            raise SpecError(
                f"[design] efficacy = {efficacy.name} spends alpha, and [test] gives no number for that. Set alpha, or "
                'use efficacy = "optimal" or { posterior = 0.99 }.'
            )
        given = {"efficacy": efficacy.bounds, "futility": settings.futility.bounds}
        for key, bounds in (given | {"critical_value": (settings.critical_value,)}).items():
            if any(
                bound is not None and (bound != int(bound) or not 0 <= bound <= self.size_limit) for bound in bounds
            ):
                raise SpecError(
                    f"[design] {key} counts responses for a one-arm rate, and takes no z. Give whole numbers from 0: "
                    "the trial stops at a futility bound or fewer, and succeeds above an efficacy bound."
                )
        for look, (low, high) in enumerate(zip(given["futility"], given["efficacy"], strict=False), 1):
            if low is not None and high is not None and low > high:
                raise SpecError(
                    f"[design] futility is {low:g} at look {look}, above the efficacy bound of {high:g}. Lower it."
                )

    def _check_bounds(self, schedule: Schedule) -> None:
        """Where the spec pins the sizes."""
        settings, rules = self.settings, self.rules(schedule)
        if (np.diff(rules.analysed, prepend=0) <= 0).any():
            key = "n" if settings.at is None else "at"
            raise SpecError(
                f"[design] {key} gives looks at {list(schedule)}, and one adds nobody to analyse"
                f"{' after dropout' if self.trial.enrolment.dropout else ''}. Spread the looks, or have fewer."
            )
        listed = {"efficacy": settings.efficacy.bounds, "futility": settings.futility.bounds}
        listed["critical_value"] = (*[None] * (self.count - 1), settings.critical_value)
        for key, bounds in listed.items():
            for look, (bound, n) in enumerate(zip(bounds, rules.analysed, strict=False), 1):
                if bound is not None and bound >= n:
                    raise SpecError(
                        f"[design] {key} is {bound:g} at look {look}, which analyses {n:,} patients, so no count is "
                        "above it. Lower it."
                    )
        if not (finals := self.finals(rules)):
            raise SpecError(self._why_no_final(finals.start))
        if settings.efficacy.name == "posterior" and (rules.efficacy_bounds >= rules.analysed[:-1]).all():
            raise SpecError(settings.efficacy.out_of_reach("efficacy"))
        if settings.futility.is_chance and (rules.futility_bounds(finals[-1]) < 0).all():
            raise SpecError(settings.futility.out_of_reach("futility"))

    def _why_no_final(self, final: int) -> str:
        if (probability := self.trial.analysis.probability) is None:
            return (
                f"[design] has no final count that keeps alpha = {self.trial.alpha:g}: the trial is too small, or "
                "efficacy spends it all before the last analysis. Raise the size, or the interim efficacy bounds."
            )
        if final < 0:
            return (
                f"[test] probability = {probability:g} is passed even with no response. Raise it, or weaken the prior."
            )
        return f"[test] probability = {probability:g} is out of reach even if all respond. Lower it, or raise the size."
