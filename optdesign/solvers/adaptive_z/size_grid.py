"""Which sizes an adaptive search tries for each stage."""

import math
import operator
from collections.abc import Callable

import numpy as np

from optdesign.arrays import Array
from optdesign.designs import staging
from optdesign.model.looks import Exit
from optdesign.solvers.adaptive_z.second_stages import TINY, AdaptiveSetup, SecondStageOptions
from optdesign.solvers.pattern_search import Key, pattern_search
from optdesign.solvers.sizes import sawtooth

COARSE, FINE = 40, 200  # sizes of the second stage: while searching, and in the table
SCAN_RATIO = 1.2  # between the sizes of the first stage that are scanned
MOST_JUMPS = 12
MOST_SIZES, MOST_WORK = 2000, 200_000  # at which payoffs are compared to find jumps; times the effects
ABRUPT = 0.2  # a change in the slope of a payoff that marks a jump
ROUNDING = 1e-9  # of a payoff, as a share of its largest value


class SizeGrid:
    """The steps of both stages, up to the step `cap`. Some payoff has a kink just before each size in `kinks`."""

    def __init__(self, setup: AdaptiveSetup, cap: int, kinks: Array) -> None:
        self.setup, self.cap = setup, cap
        allocation, settings = setup.allocation, setup.family.settings
        most = min(allocation.size(cap) - max(1, settings.overrun), (settings.planned_n or math.inf) - 1)
        self.first, self.last = allocation.steps(*settings.n1.within(1, most))
        while self.last >= self.first and self._least(self.last) > cap:
            self.last -= 1
        jumps = _jumps(setup, cap)
        self.has_every_jump = len(jumps) <= 2 * MOST_JUMPS
        # The best size often lies on a kink, where the sizes around it say nothing of it. So it counts as a jump.
        beside = [
            allocation.last_step(size - 1) + np.arange(2) for size in kinks[kinks <= allocation.size(cap)].tolist()
        ]
        self.jumps = np.concatenate([jumps[: 2 * MOST_JUMPS], *beside])
        self._options: dict[int, SecondStageOptions] = {}

    def _least(self, interim: int) -> int:
        return staging.first_final_step(self.setup.allocation, interim, self.setup.family.settings.overrun)

    def interims(self) -> list[int]:
        """A scan of the first stage: a fixed ratio apart, from both ends, and each side of each jump."""
        if self.first > self.last:
            return []
        apart = SCAN_RATIO ** np.arange(math.ceil(math.log(self.last, SCAN_RATIO)) + 1)
        scan = np.concatenate([apart[apart > self.last / 100], 3.0 ** np.arange(13), self.last + 1 - apart[::4]])
        stops = self.jumps - self.setup.allocation.last_step(self.setup.family.settings.overrun)
        return np.unique(np.clip(np.round([*scan, *stops]), self.first, self.last)).astype(int).tolist()

    def _finals(self, interim: int, count: int, most: int) -> Array:
        """Even in the root of the second stage's size, as its power is."""
        least = self._least(interim)
        if most - least < count:
            return np.arange(least, max(least, most) + 1)
        spread = interim + np.round(np.linspace(math.sqrt(least - interim), math.sqrt(most - interim), count) ** 2)
        nearby = sawtooth.best_nearby(self.setup.allocation, spread.astype(int))
        return np.unique(np.clip([least, *nearby, most, *self.jumps], least, most)).astype(int)

    def options(self, interim: int) -> SecondStageOptions:
        if interim not in self._options:
            self._options[interim] = SecondStageOptions(
                self.setup, interim, self._finals(interim, COARSE, self.cap), self.jumps[::2]
            )
        return self._options[interim]

    def fine_options(self, interim: int, largest: int) -> SecondStageOptions:
        """Closely spaced sizes, to a little beyond the step `largest`."""
        most = min(self.cap, math.ceil(1.2 * largest) + 2)
        finals = np.union1d(self._finals(interim, FINE, most), self.options(interim).finals)
        return SecondStageOptions(self.setup, interim, finals, self.jumps[::2])


def _jumps(setup: AdaptiveSetup, cap: int) -> Array:
    """The steps each side of a jump in some payoff, as at a cost that starts past a size. The largest come first."""
    steps = np.unique(np.round(np.linspace(1, cap, min(cap, MOST_SIZES, MOST_WORK // len(setup.grid.truth)))))
    if len(steps) < 6 or not setup.varying.any():
        return np.empty(0)

    def totals(at: Array) -> Array:
        exit = Exit(setup.allocation.look(at, fractional=True), number=2)  # so that rounding shows no jumps
        return np.nan_to_num(setup.payoffs(exit).sum(axis=2).reshape(-1, len(at)))

    with np.errstate(all="ignore"):
        values = totals(steps)
        slopes = np.diff(values) / np.diff(steps)
        usual = np.median([slopes[:, :-2], slopes[:, 1:-1], slopes[:, 2:]], axis=0)
        noise = ROUNDING * np.abs(values).max(axis=1, keepdims=True) + TINY
        spikes = np.abs(slopes[:, 1:-1] - usual) / (ABRUPT * np.abs(usual) + noise)
    found = []
    for at in np.argsort(-spikes.max(axis=0))[: min(MOST_JUMPS + 1, (spikes > 1).any(axis=0).sum())]:
        between = np.arange(steps[at + 1], steps[at + 2] + 1)
        edge = between[np.abs(np.diff(totals(between)[spikes[:, at].argmax()])).argmax()]
        found += [edge, edge + 1]
    return np.array(found)


def local_minimum(key: Callable[[int], Key], start: int, low: int, high: int, stride: int) -> None:
    """Call `key` on the steps from `low` to `high` that a pattern search visits."""
    pattern_search(
        lambda points: [key(step) for (step,) in points],
        [(start,)],
        lambda point: (min(max(point[0], low), high),),
        stride=stride,
        better=operator.lt,
    )
