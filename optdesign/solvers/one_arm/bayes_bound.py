"""A bound on a linear loss that gains from success at some true effects and loses from it at others.

Bounding each effect alone would assume that a trial succeeds exactly when it should. But success can depend only on
the total count, and the best that any rule can do is to accept the totals at which success pays on average.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.formula.program import compile_formula
from optdesign.scoring.forms import linear_form
from optdesign.scoring.grid import NULL, Grid, add_at_effects
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX
from optdesign.solvers.one_arm.payoffs import PayoffTable, SizeRanges
from optdesign.solvers.one_arm.probabilities import InterimChances, RuleProbabilities
from optdesign.solvers.search import Search
from optdesign.tolerances import AUDIT_TOLERANCE


class BayesRule(NamedTuple):
    """For each range of n, if `valid`: success pays above the total `r`, at `price` per unit of type I error."""

    r: Array
    valid: Array
    price: Array  # indexed [range, total]


def candidates(search: Search) -> Iterator[tuple[sympy.Expr, int, float | None]]:
    """The first loss, and then each constrained quantity: its formula, its sign, and what it must stay under."""
    yield *search.criteria[0], None
    for each in search.constraints:
        yield each.quantity, each.sign, each.sign * each.limit + each.allowance(AUDIT_TOLERANCE)


class LinearLoss:
    """A search's first loss, or else a constrained quantity that must stay under `limit`, as one term."""

    def __init__(self, table: PayoffTable, per_size: float, constant: float, limit: float | None) -> None:
        self.table, self.per_size, self.constant, self.limit = table, per_size, constant, limit

    @classmethod
    def of(cls, search: Search, grid: Grid, tables: list[PayoffTable], length: int) -> "LinearLoss | None":
        """None unless one of them is linear, and gains from success at some effects but not at others."""
        for formula, sign, limit in candidates(search):
            if (found := cls._merged(search, grid, tables, length, formula, sign)) is not None:
                return cls(*found, limit)
        return None

    @staticmethod
    def _merged(
        search: Search, grid: Grid, tables: list[PayoffTable], length: int, formula: sympy.Expr, sign: int
    ) -> tuple[PayoffTable, float, float] | None:
        inputs = compile_formula(formula).inputs
        used = [table for term, table in zip(search.scorer.terms, tables, strict=True) if term.key in inputs]
        if sum(len(table.effects) for table in used if table.gain is not None) < 2:
            return None
        if (form := linear_form(search.scorer, formula)) is None:
            return None
        late, early = np.zeros((2, 2, len(grid.truth), length))
        timed = []
        for term, table, weight in zip(search.scorer.terms, tables, sign * form, strict=False):
            if weight and isinstance(term.key, str) and search.trial.sides == 2:
                return None  # a two-sided alpha is capped at 1, which is not linear
            if weight:
                timed += [(weight * own, stop) for own, stop in table.timed]
                for total, part in ((late, table.late), (early, table.early)):
                    add_at_effects(total, table.effects, weight * part)
        gain = late[1] - late[0]
        if not ((gain > 0).any(axis=0) & (gain < 0).any(axis=0)).any():
            return None
        return PayoffTable(np.arange(len(grid.truth)), late, early, timed), sign * form[N_MAX], sign * form[CONSTANT]

    def rule(self, chances: RuleProbabilities, lows: Array, highs: Array) -> BayesRule:
        """A smaller trial is a larger one that ignores some patients, so each range is judged at its top."""
        assert self.table.gain is not None
        gain = self.table.over(self.table.gain, SizeRanges(lows, highs, np.arange(len(lows))), np.fmin)
        by_total = [chances.totals(n) for n in highs.tolist()]
        loss = np.array([gain[:, span] @ each for span, each in enumerate(by_total)])
        totals = np.arange(loss.shape[1])
        r = np.where(loss > 0, totals, 0).max(axis=1)
        above = totals > r[:, None]
        price = np.where(above, -loss / np.array([each[NULL] for each in by_total]), 0.0)
        # "More than r" is the best rule only if no lower total pays, and higher totals pay more and more.
        faults = np.isnan(loss) | ((loss < 0) & ~above)
        faults[:, 1:] |= price[:, 1:] < price[:, :-1]
        return BayesRule(r, ~faults.any(axis=1), price)

    def lower_bound(self, interim: InterimChances, spans: SizeRanges, passes: Array) -> Array:
        """A lower bound on the loss: each payoff takes its best value in the range."""
        sizes = (spans.low if self.per_size > 0 else spans.high)[spans.which]
        return self.table.least(interim, spans, passes) + self.per_size * sizes + self.constant
