"""What to type so that a design's real error rates are those that were asked for. None of it runs a solver.

One test is checked at the very size and threshold that are given. A staged design is searched for anew under the
remedy, so there nearby designs are checked, with room to spare.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import special

from optdesign.arrays import Numbers
from optdesign.designs.allocation import Allocation
from optdesign.designs.base import Design
from optdesign.designs.exact_sums import by_totals
from optdesign.designs.family import Family
from optdesign.errors import listed
from optdesign.fields import Span
from optdesign.model.looks import Look
from optdesign.model.trial import Trial
from optdesign.words import number, rounded_safely

MOST_GROWTH, MOST_SHRUNK = 64, 0.75  # as multiples of the size; a larger trial is too different to offer as a remedy
THRESHOLDS_TRIED, LEAST_RISE = 12, 0.005  # in z
SIZES_TRIED = 10  # of those to which a stricter level may lead
USUAL_DRIFT = 2.5  # the mean of z that a power of 0.8 needs at a level of 0.05; more power needs less growth
SHARE_OF_RISE = 0.85  # the bounds of several looks rise less with the level than the threshold of one test does
MOST_RESUMMED = 1_000  # patients; beyond, the sums are slow and the error of one test is a good guide
LEVEL_ROOM, SIZE_ROOM, POWER_ROOM = 0.02, 0.1, 0.04  # for a staged design: two shares, and a step in z


@dataclass(frozen=True)
class LastTest:
    """One test at a design's last look, and at other sizes. A step is an event, or else one of the allocation."""

    trial: Trial
    design: Design
    family: Family
    min_power: float  # 0 if none is asked for
    max_n: float

    @cached_property
    def last(self) -> Look:
        return self.design.looks[-1]

    @cached_property
    def unit(self) -> float:
        enrolment = self.trial.enrolment
        return 1 if enrolment.clusters is None else float(enrolment.cluster_size(self.last))

    @cached_property
    def allocation(self) -> Allocation:
        treated, control = self.design.largest_arms
        own = Allocation(self.trial.arms, Fraction(treated, control or treated), free=True)
        stated: Allocation = getattr(self.family, "allocation", own)
        return own if stated.free else stated

    @cached_property
    def step(self) -> int:
        return self.step_of(self.last)

    def step_of(self, look: Look) -> int:
        return int(look.events or round((look.n_control or look.n) / self.unit, 6))

    def at(self, step: int) -> Look:
        if self.last.events is not None:
            treated, control = (math.ceil(arm * step / self.step) for arm in self.last.arms)
            return replace(self.last, treated=(treated,), n_control=control, events=step)
        treated, control = (math.ceil(round(each * self.unit, 6)) for each in self.allocation.units_at(step))
        return replace(self.last, treated=(treated,), n_control=control)

    def first_where(self, holds: Callable[[Look], bool], start: int) -> Look | None:
        """From this step on. Chances of counts rise in a sawtooth, so a smaller size than this one may also hold."""
        low, reach = start, 0
        while not holds(self.at(start + reach)):
            if reach > MOST_GROWTH * start:
                return None
            low, reach = start + reach + 1, 4 * reach + 1
        return self.at(low + bisect_left(range(low, start + reach), True, key=lambda step: holds(self.at(step))))

    def threshold(self, effect: float, chance: float) -> float:
        """The z for which it has this chance of success."""
        if (own := self.design.single_threshold) is not None:
            return own
        law = self.trial.z_law(self.last, effect)
        return float(law.mean - law.sd * special.ndtri(chance))

    def power(self, look: Look, z: float) -> float:
        return float(self.trial.statistic(look, self.trial.alternative).above(z))

    @property
    def is_least_for_power(self) -> bool:
        """Whether the design is one test, and `min_power` keeps it from being smaller."""
        if (z := self.design.single_threshold) is None or self.step < 2:
            return False
        smaller = self.at(self.step - 1)
        can_test = self.trial.endpoint.can_test(self.trial.sample(smaller))
        return bool(can_test) and self.power(smaller, z) < self.min_power <= self.power(self.last, z)

    def real(self, look: Look, z: float, effect: float) -> float:
        real = self.trial.real_success(look, z, effect)
        return float(self.trial.statistic(look, effect).above(z)) if real is None else real

    def real_alpha(self, look: Look, z: float) -> float:
        return self.trial.sides * max(self.real(look, z, edge) for edge in self.trial.endpoint.null_effects)

    def keys(self, look: Look, *others: str) -> str:
        """What pins this size."""
        keys = [f"n = {look.n}"] if look.events is None else [f"events = {look.events}"]
        if getattr(self.family.settings, "n_clusters", Span()).pinned:
            keys = [f"n_clusters = {self.trial.enrolment.count_clusters(look):.0f}"]
        if self.allocation.free and look.events is None:
            keys.append(f"n_control = {look.n_control}")
        clusters = self.trial.enrolment.clusters
        also = f", and size = {self.unit:.0f} under [clusters]" if clusters and not clusters.size.pinned else ""
        return f"{listed([*others, *keys])} under [design]{also}{self.room_for(look.n)}"

    def room_for(self, n: Numbers) -> str:
        return f", and max_n = {math.ceil(n)} under [constraints]" if n > self.max_n else ""

    def solve_with(self, aim: str, setting: str, n: Numbers) -> str:
        """For a staged design, whose search should then come to about `n` patients."""
        room = self.room_for(n * (1 + SIZE_ROOM))
        return f"{aim}, solve with {setting}{room}. This warning may stay, to give the new real figure."


def for_one_test(test: LastTest, most_alpha: float, least_power: float, about: str, shrink: bool = False) -> str | None:
    """A threshold and a size that have these real error rates. To `shrink`, it lowers `min_power` too."""
    trial, own = test.trial, test.design.single_threshold
    assert own is not None
    z, floor = own, 0 if shrink else min(test.min_power, test.power(test.last, own))

    def has_power(look: Look) -> bool:
        if test.power(look, z) < floor:
            return False
        return not least_power or test.real(look, z, trial.alternative) >= least_power

    for _ in range(THRESHOLDS_TRIED):
        look = test.first_where(has_power, math.ceil(test.step * MOST_SHRUNK) if shrink else test.step)
        if look is None or (shrink and look.n >= test.last.n):
            return None
        if (alpha := test.real_alpha(look, z)) <= most_alpha:
            break
        rise = special.ndtri(min(alpha / trial.sides, 0.999)) - special.ndtri(most_alpha / trial.sides)
        z = math.ceil(1000 * (z + max(LEAST_RISE, float(rise)))) / 1000
    else:
        return None
    keys = test.keys(look) if z == own else test.keys(look, f"critical_value = {z:g}")
    if shrink:
        keys += f", and min_power = {rounded_safely(test.power(look, z), up=False)} under [constraints]"
    if z != own:
        keys += f", to test at a nominal level of {number(trial.sides * float(special.ndtr(-z)), 3)}"
    power = number(test.real(look, z, trial.alternative), 3)
    return f"Write {keys}: the real type I error is then {about}{number(alpha, 3)}, and the real power {power}."


def stricter_level(test: LastTest, level: float, computed: float, real: float, is_exact: bool) -> str | None:
    """For a staged design. The error of counts jumps from size to size, so the worst nearby is allowed for."""
    trial, design = test.trial, test.design
    z = test.threshold(trial.null, computed / trial.sides)
    by_own_rule = is_exact and design.decides_on_totals and design.n_max <= MOST_RESUMMED

    def real_alpha(step: int, rise: float) -> float:
        if not by_own_rule:
            return test.real_alpha(test.at(step), z + rise)
        looks = [test.at(math.ceil(test.step_of(each) * step / test.step)) for each in design.looks]
        return trial.sides * by_totals(trial, design, looks, trial.null, design.futility_binds, rise).success

    stricter, worst = computed, real
    for _ in range(THRESHOLDS_TRIED):
        stricter = float(rounded_safely(stricter * level / worst / (1 + LEVEL_ROOM), up=False, digits=2))
        rise = float(special.ndtri(computed / trial.sides) - special.ndtri(stricter / trial.sides))
        growth = (1 + rise / USUAL_DRIFT) ** 2
        steps = np.unique(np.ceil(test.step * np.linspace(1, growth + 0.05, SIZES_TRIED)))
        worst = max(real_alpha(int(step), SHARE_OF_RISE * rise) for step in steps)
        if worst <= level:
            setting = f"{'max_' if trial.alpha is None else ''}alpha = {stricter:g} under [test]"
            return test.solve_with(f"To stay within {level:.3g}", setting, design.n_max * growth)
    return None


def more_power(test: LastTest, wanted: float, to_ask: float, n: Numbers) -> str | None:
    """For a staged design."""
    to_ask = math.ceil(1000 * special.ndtr(special.ndtri(to_ask) + POWER_ROOM)) / 1000
    setting = f"min_power = {to_ask:g} under [constraints]"
    return test.solve_with(f"For a real power of {wanted:.3g}", setting, n) if to_ask < 1 else None
