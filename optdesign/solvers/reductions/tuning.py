"""The best values of the searched parameters for one design: a scan of their ranges, SLSQP, then a compass search.

It proves nothing. Of all the values that it tries it keeps the best, so a step that goes astray does no harm.
"""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.formula.program import names_in
from optdesign.scoring.goals import Constraint
from optdesign.solvers.audit import audited_values
from optdesign.solvers.sqp import slsqp
from optdesign.solvers.task import Task

Point = tuple[float, ...]  # each parameter as a share of its range

SCAN = np.linspace(0, 1, 17)
SCATTERED = 8  # further points for each parameter, if there are several
ITERATIONS, SLOPE_STEP, FIRST_STEP = 40, 1e-7, 0.01  # of SLSQP; the steps are shares of a range
FLAT, LEAST_SCALE = 1e-10, 1e-3  # as shares of the loss
MARGIN = 1e-10  # as a share of a limit, since SLSQP may end just outside it
COMPASS_STEPS, MOST_MOVES = 8.0 ** -np.arange(2, 11), 12


def searched_in(task: Task, formulas: Sequence[sympy.Expr] | None = None) -> list[str]:
    """The searched parameters that these formulas use; by default, any of the task's."""
    if formulas is None:
        formulas = task.formulas
    return [name for name in task.assumptions.searched if any(name in names_in(each) for each in formulas)]


def violation(constraints: Sequence[Constraint], values: Sequence[float]) -> float:
    """0 if all hold; else the sum of the misses, as shares of their limits."""
    misses = [
        (each.excess(value) - each.allowance()) / each.scale for each, value in zip(constraints, values, strict=True)
    ]
    return math.inf if np.isnan(misses).any() else float(np.maximum(0, misses).sum())


def tuned(task: Task, design: Design, scan: bool = True, polish: bool = True, held: Collection[str] = ()) -> Design:
    """`design` with values for the task's searched parameters. Those that it has are the start, or are `held`."""
    settled = set(held)
    limited = searched_in(task, [each.quantity for each in task.constraints])
    # A later criterion has only the parameters that no earlier one uses. Any left over make the most room.
    for criterion in (*task.criteria, None):
        own = [name for name in searched_in(task, [criterion.formula] if criterion else []) if name not in settled]
        if own or criterion is None:
            names = list(dict.fromkeys([*own, *(name for name in limited if name not in settled)]))
            design = _Tuning(task, design, names, criterion).best(scan, polish) if names else design
            settled.update(own)
    return design


class _Tuning:
    def __init__(self, task: Task, design: Design, names: list[str], criterion: tuple[sympy.Expr, int] | None) -> None:
        self.assumptions, self.design, self.names = task.assumptions.at(design.chosen), design, names
        self.low, self.high = np.array([task.assumptions.searched[name] for name in names]).T
        self.constraints = [each for each in task.constraints if not names_in(each.quantity).isdisjoint(names)]
        self.criterion = criterion
        start = (np.array([self.assumptions.values[name] for name in names]) - self.low) / (self.high - self.low)
        self.point: Point = tuple(start.tolist())
        self.key = (math.inf, math.inf)
        self.score: Callable[[Point], Array] = cache(self._score)

    def best(self, scan: bool, polish: bool) -> Design:
        self.offer(np.array(self.point))
        if scan:
            self._scan()
        self._descend()
        if polish:
            self._polish()
        return self._design_at(self.point)

    def offer(self, point: Array) -> Array:
        """The loss there, then each constraint's excess."""
        return self.score(tuple(np.clip(point, 0, 1).tolist()))

    def _design_at(self, point: Point) -> Design:
        values = np.clip(self.low + np.array(point) * (self.high - self.low), self.low, self.high)
        return self.design.choosing(dict(zip(self.names, values.tolist(), strict=True)))

    def _score(self, point: Point) -> Array:
        formulas = [each.quantity for each in self.constraints] + ([self.criterion[0]] if self.criterion else [])
        values = audited_values(self.assumptions, formulas, self._design_at(point))
        excesses = [each.excess(value) / each.scale for each, value in zip(self.constraints, values, strict=False)]
        loss = self.criterion[1] * values[-1] if self.criterion else max(excesses)
        missed = violation(self.constraints, values[: len(excesses)])
        key = missed if self.criterion else float(missed > 0), float(loss)
        if math.isfinite(loss) and key < self.key:
            self.point, self.key = point, key
        return np.array([loss, *excesses])

    def _scan(self) -> None:
        count = len(self.names)
        for point in np.random.default_rng(0).random((SCATTERED * count * (count > 1), count)):
            self.offer(point)
        for axis in np.eye(count, dtype=bool):
            for point in np.where(axis, SCAN[:, None], self.point):
                self.offer(point)

    def _descend(self) -> None:
        start = np.array(self.point)
        with suppress(FloatingPointError):
            if self.criterion is None:
                # The largest excess has a kink at its least, so it is a variable that bounds them all.
                _slsqp(lambda x: x[-1], lambda x: x[-1] - self._finite(x[:-1])[1:], start, self._finite(start)[0])
                return
            loss, steps = self._finite(start)[0], np.where(start < 0.5, 1, -1) * SLOPE_STEP * np.eye(len(start))
            slope = np.linalg.norm([self._finite(start + step)[0] - loss for step in steps]) / SLOPE_STEP
            scale = max(slope / FIRST_STEP, LEAST_SCALE * abs(loss)) or 1.0
            _slsqp(lambda x: self._finite(x)[0] / scale, lambda x: -self._finite(x)[1:] - MARGIN, start)

    def _finite(self, point: Array) -> Array:
        if not np.isfinite(values := self.offer(point)).all():
            raise FloatingPointError
        return values

    def _polish(self) -> None:
        """For a kink or a step, at which slopes mislead."""
        axes = np.eye(len(self.names))
        for step in COMPASS_STEPS:
            for _ in range(MOST_MOVES):
                centre = self.point
                losses = [self.offer(self.point + step * move)[0] for move in (*axes, *-axes)]
                if self.point == centre:
                    break
            if not self.key[0] and np.ptp([*losses, self.key[1]]) <= FLAT * abs(self.key[1]):
                return


def _slsqp(loss: Callable[[Array], float], room: Callable[[Array], Array], shares: Array, *others: float) -> None:
    """From `shares`, each between 0 and 1, and any unbounded `others`. The callers keep what it tries."""
    bounds = [(0, 1)] * len(shares) + [(None, None)] * len(others)
    constraints = [{"type": "ineq", "fun": room}]
    slsqp(loss, np.append(shares, others), bounds, constraints, maxiter=ITERATIONS, eps=SLOPE_STEP, ftol=FLAT / 10)
