"""The search for a design and its searched parameters together, which lets any solver take them.

From a few starts it alternates: the best design for the parameters, then the best parameters for that design. That can
stall where neither gains by moving alone, so it also moves to other sizes and to other parameters, and lets the other
side follow. It proves nothing.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from optdesign.designs.base import Design
from optdesign.errors import SpecError
from optdesign.progress import TimeUp
from optdesign.scoring.goals import Constraint
from optdesign.solvers.archive import Incumbent, is_better
from optdesign.solvers.audit import audited_key, audited_values
from optdesign.solvers.reductions.tuning import searched_in, tuned, violation
from optdesign.solvers.run import Run
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.task import Task, size_bound

STARTS = (0.5, 0.15, 0.85)  # as shares of each range
NUDGES = (0.1, 0.02, 0.004)  # likewise
ROUNDS, SIZE_MOVES = 8, 60
WORTH_A_ROUND = 1e-7  # as a share of the loss
BAND, LEAST_BAND = 0.1, 8  # a move to another size allows this share more, since not every size is a design's
REASON = "; the searched parameters and the design were improved in turn, which proves nothing"


def alternate(search: Search, solve: Callable[[Task, Incumbent], Run]) -> Run:
    """Give `search` the best design found. `solve` searches a task whose parameters are all held.

    The run returned is the last such search, so what follows up on it holds the parameters too.
    """
    state = _Alternation(search, solve)
    try:
        state.explore()
        complete = True
    except (TimeUp, KeyboardInterrupt) as stop:
        if isinstance(stop, KeyboardInterrupt):
            search.clock.interrupt()
        complete = False
    if (best := state.best) is not None and (key := audited_key(search.task, best)) is not None:
        search.archive.offer(list(np.array(key)[:, None]), lambda _: best)
    run = state.run or Run(search, "enumeration", "no search was finished", False)
    run.search.certificate = Certificate(run.search.certificate.up_to)
    return replace(run, reason=run.reason + REASON, complete=complete)


class _Alternation:
    def __init__(self, search: Search, solve: Callable[[Task, Incumbent], Run]) -> None:
        self.search, self.task, self.solve = search, search.task, solve
        self.ranges = {name: self.task.assumptions.searched[name] for name in searched_in(self.task)}
        self.coupled = [each for each in self.task.constraints if searched_in(self.task, [each.quantity])]
        self.best: Design | None = None
        self.key: tuple[float, ...] = ()  # the violation, the losses, then the size
        self.run: Run | None = None
        self.seen: list[Design] = []

    def explore(self) -> None:
        quick = self.search.family.quick
        for share in STARTS if quick else STARTS[:1]:
            self._try({name: low + share * (high - low) for name, (low, high) in self.ranges.items()}, scan=True)
        if self.best is None:
            return
        if quick or self.key[0]:
            self._move_size()
        if quick and self.best.is_staged:
            self._nudge()
        for _ in range(ROUNDS):
            self._consider(tuned(self.task, self.best, scan=False))
            before = self.key
            # Not cut short, so that an objective which improves without end is refused as ever.
            self._try(self.best.chosen, in_full=True)
            if self.key[0] == before[0] and before[1] - self.key[1] <= WORTH_A_ROUND * abs(before[1]):
                break

    def _move_size(self) -> None:
        """Steps that double while they gain, and halve when they do not."""
        step, side = 1, 1
        for _ in range(SIZE_MOVES):
            assert self.best is not None
            n = self.best.n_max
            for side in (side, -side):  # noqa: B020
                if self._try_band(n + side * step, side * max(LEAST_BAND, math.ceil(BAND * n))):
                    step = 2 * abs(self.best.n_max - n)
                    break
            else:
                if step <= self.search.trial.arms:
                    return
                step = max(1, step // 4)

    def _try_band(self, near: int, width: int) -> bool:
        """Without the constraints on the parameters, a search may run to a far end that no values can rescue."""
        while self.best is not None:
            low, high = sorted([near, near + width])
            if self._try(self.best.chosen, size_bound(low, False), size_bound(high, True)):
                return True
            if not (self.coupled and width):
                break
            width = int(width / 2)
        return False

    def _nudge(self) -> None:
        for share in NUDGES:
            for name, (low, high) in self.ranges.items():
                for move in (share * (high - low), -share * (high - low)):
                    assert self.best is not None
                    self._try({**self.best.chosen, name: min(high, max(low, self.best.chosen[name] + move))})

    def _try(self, values: Mapping[str, float], *sizes: Constraint, scan: bool = False, in_full: bool = False) -> bool:
        """Whether the best design for these values, with the best values for it, is the best so far."""
        held = replace(self.task.adding(*sizes), assumptions=self.task.assumptions.holding(values))
        held = held if in_full else replace(held, may_truncate=True)
        design = None
        # With other values, a design may meet the constraints that these rule it out by.
        tasks = [held, held.without(*self.coupled)] if self.coupled and not in_full else [held]
        for task in tasks:
            is_whole = task is held and not sizes
            try:
                run = self.solve(task, found := Incumbent())
            except SpecError:
                if is_whole and (in_full or self.run is None):  # any other search is only a trial move
                    raise
                continue
            if is_whole:
                self.run = run
            design = found.designs[0] if found.designs else None
            if not run.complete:
                self._consider(design and design.choosing(values))
                raise TimeUp
            if design is not None:
                break
        if design is None or design in self.seen:
            return False
        self.seen.append(design)
        scan = scan or not self.key or self.key[0] > 0  # values that miss a constraint are no guide
        gained = self._consider(tuned(self.task, design.choosing(values), scan, polish=False))
        self.search.clock.tick(f"searched parameters, n near {design.n_max:,}")
        return gained

    def _consider(self, design: Design | None) -> bool:
        if design is None:
            return False
        criteria, constraints = self.task.criteria, self.task.constraints
        values = audited_values(self.task.assumptions, self.task.formulas, design)
        losses = [each.sign * value for each, value in zip(criteria, values, strict=False)]
        missed = 0.0
        if audited_key(self.task, design) is None:  # with no constraint missed, a formula is undefined
            missed = violation(constraints, values[len(losses) :]) or math.inf
        key = (missed, *losses, design.n_max)
        if better := not self.key or is_better(key, self.key):
            self.best, self.key = design, key
        return better
