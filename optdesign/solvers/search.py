"""One search of one family: all that a solver is given, and where it leaves what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.fields import Table
from optdesign.formula.intervals import Interval
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import characteristic
from optdesign.progress import Clock
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.archive import Archive
from optdesign.solvers.sizes import size_scan
from optdesign.solvers.sizes.size_range import bounds_size, size_range
from optdesign.solvers.sizes.steps import Steps
from optdesign.solvers.task import Task
from optdesign.tolerances import AUDIT_TOLERANCE

Settings = TypeVar("Settings", bound=Table)
PROVED_GAP = 1e-6  # `optimal` means that no design is better by more than this share
AT_THE_LIMIT = 0.99  # a best design above this share of the family's limit would be larger if it could


@dataclass(frozen=True)
class Certificate:
    """What a solver knows of all the designs whose largest size is at most `up_to`.

    `proved`: none beats what was kept. Otherwise `bound`, if known, is a lower bound on their first loss.
    """

    up_to: int
    proved: bool = False
    bound: float | None = None


class Search:
    """`scorer` gives the values of the criteria, then of `constraints`. Plain limits on the size are in `sizes`.

    A solver calls `clock.tick` often, and keeps `certificate` true at all times, since a tick or a score may end it.
    """

    def __init__(self, task: Task, family: Family, archive: Archive, clock: Clock, up_to: int | None = None) -> None:
        self.task, self.family, self.archive, self.clock = task.fitted_to(family), family, archive, clock
        self.trial, self.criteria = family.trial, self.task.criteria
        self.sizes = size_range(family, self.task.constraints, task.assumptions.values)
        self.constraints = tuple(each for each in self.task.constraints if not bounds_size(each))
        formulas = [each.formula for each in self.criteria] + [each.quantity for each in self.constraints]
        self.scorer = Scorer(task.assumptions, formulas)
        self.certificate = Certificate(self.sizes.high)
        self._up_to = up_to
        self.reach = self.sizes.high  # lowered by a solver that can go no further
        self.undefined: list[int] = []  # the sizes of some designs at which a formula has no value
        self.unsearched: list[int] = []  # sizes that might hold a better design, and that the solver could not reach
        self.fallbacks: list[Callable[[], None]] = []  # these offer the size scan's designs, if time runs out

    @cached_property
    def steps(self) -> Steps:
        return size_scan.steps_of(self)

    @property
    def searched(self) -> int:
        """The largest size that the certificate holds for."""
        return min(self.certificate.up_to, self.sizes.high)

    def extend(self, size: int) -> None:
        """The solver's next run goes up to `size`."""
        self._up_to = min(self.sizes.high, size)

    @cached_property
    def scan(self) -> size_scan.SizeScan:
        """Single-stage designs of all sizes that the spec allows, a fixed ratio apart."""
        return size_scan.scan(self, self.sizes.low, size_scan.farthest(self))

    def up_to(self, cheap: int = 0) -> int:
        """The largest size to search: the spec's bound if that is at most `cheap`, else what the size scan suggests."""
        if self.sizes.bounded and self.sizes.high <= cheap:
            return self.sizes.high
        if self._up_to is None:
            self._up_to = size_scan.size_to_search(self)
        return self._up_to

    @property
    def best_size(self) -> int:
        """The size of the archive's first design, or 0 if it holds none."""
        return max((each.n_max for each in self.archive.designs[:1]), default=0)

    def widen(self, searched: int, best_size: float | None, factor: int = 2) -> int | None:
        """The size to search up to next, or None if the sizes up to `searched` were enough.

        `best_size` is that of the best design found. Pass None if there is none, and a larger size may give one.
        Raises SpecError if the best design is held back by the family's limit alone.
        """
        if best_size is not None and (self.task.may_truncate or best_size <= size_scan.WELL_INSIDE * searched):
            return None
        if searched < self.sizes.high:
            self._up_to = min(self.sizes.high, factor * searched)
            return self._up_to
        if not self.sizes.bounded and (best_size or 0) > AT_THE_LIMIT * self.sizes.high:
            raise size_scan.endless(self)
        return None

    @cached_property
    def level(self) -> float | None:
        """The most that the chance of success under the null may be, with the rules obeyed."""
        alphas = (characteristic.alpha, characteristic.alpha_if_obeyed)
        limits = [each.limit for each in self.constraints if each.is_upper and each.quantity in alphas]
        return min(limits) / self.trial.sides if limits and min(limits) < 1 else None

    @cached_property
    def _edges(self) -> list[tuple[bool, float]]:
        # The audit's wider tolerance, so that rounding in a bound cannot drop a feasible design.
        return [(each.is_upper, each.limit + each.sign * each.allowance(AUDIT_TOLERANCE)) for each in self.constraints]

    def settings(self, kind: type[Settings]) -> Settings:
        """The family's keys under [design], for a solver that knows which family it has."""
        assert isinstance(self.family.settings, kind)
        return self.family.settings

    def uses_terms(self, formula: sympy.Expr) -> bool:
        """Whether one of the search's formulas depends on more than the largest size."""
        inputs = compile_formula(formula).inputs
        return any(term.key in inputs for term in self.scorer.terms)

    @cached_property
    def size_alone(self) -> bool:
        """Whether the first criterion depends on nothing but the largest size."""
        return not self.uses_terms(self.criteria[0].formula)

    def losses(self, values: Sequence[Numbers]) -> list[Numbers]:
        return [value if each.sign > 0 else -value for each, value in zip(self.criteria, values, strict=False)]

    def excesses(self, values: Sequence[Numbers]) -> list[Numbers]:
        """By what share of its limit each constraint is missed; negative where it has room."""
        pairs = zip(self.constraints, values[len(self.criteria) :], strict=True)
        return [each.excess(value) / each.scale for each, value in pairs]

    def violation(self, values: Sequence[Numbers]) -> Array:
        """0 where all constraints hold; else the sum of the misses, infinite if undefined."""
        total = np.where(np.isfinite(values[0]), 0.0, np.inf)
        for each, excess in zip(self.constraints, self.excesses(values), strict=True):
            total = total + np.maximum(0, excess - each.allowance() / each.scale)
        return np.where(np.isnan(total), np.inf, total)

    def merit(self, values: Sequence[Numbers], count: int) -> list[Array]:
        """The violation and then each loss of `count` designs, to be compared in that order. Undefined is infinite."""
        table = np.empty((1 + len(self.criteria), count))
        for row, each in zip(table, (self.violation(values), *self.losses(values)), strict=True):
            row[:] = each
        return list(np.where(np.isfinite(table), table, np.inf))

    def offer(
        self, values: Sequence[Numbers], n_max: Array, make: Callable[[int], Design], preferences: Sequence[Array] = ()
    ) -> None:
        """Pass the feasible ones among these scored designs to the archive."""
        allowed = (n_max >= self.sizes.low) & (n_max <= self.sizes.high)
        total = sum(values[: len(self.criteria)])
        for each, value in zip(self.constraints, values[len(self.criteria) :], strict=True):
            allowed = allowed & ~np.greater(each.excess(value), each.allowance())
            total = total + np.minimum(np.abs(value), 1)  # NaN stays NaN
        rows = allowed.nonzero()[0]
        if not np.isfinite(total).all():
            defined = np.broadcast_to(np.isfinite(total), allowed.shape)[rows]
            self.note_undefined(n_max[rows[~defined]])
            rows = rows[defined]
        if len(rows):
            columns = [*self.losses(values), n_max, *preferences]
            columns = [
                (each if np.shape(each) == allowed.shape else np.broadcast_to(each, allowed.shape))[rows]
                for each in columns
            ]
            self.archive.offer(columns, lambda index: make(int(rows[index])))

    def offer_design(self, design: Design, *preferences: float) -> None:
        """Of designs that tie in every criterion and in size, the one with the least `preferences` is kept."""
        columns = [np.array([each]) for each in preferences]
        self.offer(self.scorer.score(design), np.array([design.n_max]), lambda _: design, columns)

    def note_undefined(self, sizes: Array) -> None:
        """A formula has no value at some designs of these sizes, if there are any."""
        if len(sizes):
            self.undefined += [int(sizes.min()), int(sizes.max())]

    @property
    def unknown_terms(self) -> list[Interval]:
        """A range for each term that says nothing of it."""
        return [(np.float64(-np.inf), np.float64(np.inf))] * len(self.scorer.terms)

    def promising(self, terms: Sequence[Interval], n_max: Interval) -> tuple[Numbers, Numbers]:
        """Whether a design with its terms in these ranges might be feasible and kept; and its least first loss."""
        ranges = self.scorer.combine_ranges(terms, n_max)
        least = [low if each.sign > 0 else -high for each, (low, high) in zip(self.criteria, ranges, strict=False)]
        wanted = self.archive.wants([*least, n_max[0]])
        for (is_upper, edge), (low, high) in zip(self._edges, ranges[len(self.criteria) :], strict=True):
            wanted = wanted & ~(np.greater(low, edge) if is_upper else np.less(high, edge))
        return wanted, least[0]

    def size_rules_out(self, n: int) -> bool:
        """Whether being of size `n` or more is enough to lose, whatever else a design does."""
        return not self.promising(self.unknown_terms, (n, max(n, self.sizes.family_limit)))[0]
