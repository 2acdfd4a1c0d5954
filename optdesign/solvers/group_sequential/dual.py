"""A lower bound on the loss of every design, by Lagrangian duality.

For any multipliers, no feasible design of some size has a loss below the least Lagrangian at that size. A ratio N / D
is bounded through N - q D, where q is the best ratio found (Dinkelbach).

One induction also bounds a whole block of sizes: it takes the information of the largest, which can imitate any rule
of a smaller trial, and each ending's least payoff in the block. Blocks that might hold a better design are split.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.scoring.forms import linear_form, ratio_form
from optdesign.solvers.archive import TIE
from optdesign.solvers.group_sequential.induction import best_policy, scan_points
from optdesign.solvers.group_sequential.lagrangian import SequentialLagrangian
from optdesign.solvers.group_sequential.pruning import promising
from optdesign.solvers.search import PROVED_GAP
from optdesign.solvers.sqp import Optimum

FIRST_RATIO, PIECES = 1.1, 4  # of the sizes in one of the first blocks; and how many a block is split into
MOST_PAYOFFS = 30_000_000  # endings times effects that are tabulated, over all sizes
WORK_PER_LOOK = 20_000_000  # points of z times effects and nodes, over all inductions: about half a second
CELLS = 500_000  # of one array
NODES = 30  # about as many as an induction has at one look


class DualBound:
    """For a search in which one size varies. `least` holds a lower bound on the loss at each of `rows`."""

    def __init__(self, lagrangian: SequentialLagrangian, like: Array) -> None:
        self.lagrangian, self.space = lagrangian, lagrangian.space
        space = self.space
        varying = space.is_open & space.is_whole
        self.column = int(varying.argmax())
        sizes = np.arange(space.low[self.column], space.high[self.column] + 1)
        rows = np.where(np.arange(len(like)) == self.column, sizes[:, None], like)
        wanted, least = promising(space, rows)
        self.rows, self.least = rows[wanted], least[wanted].astype(float)
        if len(self.rows):
            allowed = space.allowed(self.rows)
            self.rows, self.least = self.rows[allowed], self.least[allowed]
        self.work_left = float(WORK_PER_LOOK * space.family.count)

    @staticmethod
    def fits(lagrangian: SequentialLagrangian) -> bool:
        space, search = lagrangian.space, lagrangian.space.search
        varying = space.is_open & space.is_whole
        endings = (1 + np.sum((space.high - space.low)[varying])) * space.family.count
        # Dates that events set bend at an effect that differs between sizes, which shared nodes cannot follow.
        is_smooth = not (search.trial.timed_by_events and search.scorer.integrated)
        return bool(
            is_smooth
            and varying.sum() <= 1
            and not space.family.free_timing
            and lagrangian.grid.exact
            and endings * max(len(lagrangian.grid.truth), space.family.count) <= MOST_PAYOFFS
            and ratio_form(search.scorer, search.criteria[0].formula) is not None
        )

    def open_rows(self, loss: float) -> Array:
        """The indices of the sizes that might beat `loss`, the most promising first."""
        at = np.flatnonzero(self.least < loss - PROVED_GAP * abs(loss) / 2)
        return at[np.argsort(self.least[at])]

    def tighten(self, optimum: Optimum, fractional: bool, loss: float, split: bool = True) -> None:
        """Raise the bounds by the multipliers of `optimum`. `loss` is the best so far."""
        at = np.sort(self.open_rows(loss))
        if not len(at) or (forms := self._forms(optimum, fractional, loss)) is None:
            return
        size = self.rows[at, self.column]
        labels = np.floor(np.log(size) / np.log(FIRST_RATIO)) if self.lagrangian.scales and split else size
        blocks = np.split(at, 1 + np.flatnonzero(np.diff(labels)))
        while blocks and self.work_left > 0:
            if not self._bound(blocks, *forms, loss):
                return
            self.space.search.clock.tick("bounding the other sizes")
            still = [block for block in blocks if len(block) > 1 and np.isin(block, self.open_rows(loss)).any()]
            blocks = [piece for block in still for piece in np.array_split(block, min(PIECES, len(block)))]

    def _forms(self, optimum: Optimum, fractional: bool, loss: float) -> tuple[Array, Array] | None:
        """The Lagrangian of the numerator less `loss` times the denominator; and that denominator."""
        space, search = self.space, self.space.search
        (formula, sign), batch = search.criteria[0], space.family.batch(space.values(optimum.row[None], True), True)
        ratio = ratio_form(search.scorer, formula)
        assert ratio is not None
        point = np.array([*np.ravel(search.scorer.expectations(batch)), batch.n_max[0], 1])
        top, bottom = np.array(ratio) / (ratio[1] @ point)
        # A constraint that is not linear is left out, which only widens the choice.
        multipliers = optimum.multipliers * [
            linear_form(search.scorer, c.quantity) is not None for c in search.constraints
        ]
        if space.level is not None and multipliers[space.level] < 0 and not batch.futility_binds:
            return None
        form = (
            sign * top - loss * bottom + multipliers @ self.lagrangian.tangents(optimum, fractional)[space.criteria :]
        )
        return (form, bottom) if np.isfinite(form).all() else None

    def _bound(self, blocks: list[Array], form: Array, denominator: Array, loss: float) -> bool:
        """Returns whether the induction applies."""
        lagrangian, effects = self.lagrangian, len(self.lagrangian.grid.truth)
        at_once = max(1, CELLS // (100 * max(effects, NODES)))
        for start in range(0, len(blocks), at_once):
            group = blocks[start : start + at_once]
            table, constant = self._least_payoffs(group, form)
            problem = lagrangian.stopping(lagrangian.stages(self.rows[[block[-1] for block in group]]), table)
            if problem is None or self.work_left < 0:
                return False
            self.work_left -= problem.time.size * (scan_points(problem.drift) + NODES) * (3 * effects + NODES) / 2
            with np.errstate(all="ignore"):
                least = best_policy(problem).least + constant
                if denominator[:-1].any():
                    table, constant = self._least_payoffs(group, denominator)
                    smallest = np.maximum(table.min(axis=(0, 1)).sum(axis=-1) + constant, self._floor(denominator))
                    least = np.where(smallest > 0, np.minimum(least, 0) / smallest, -np.inf)
            for block, value in zip(group, least, strict=True):
                self.least[block] = np.fmax(self.least[block], loss + value)
        return True

    def _floor(self, form: Array) -> float:
        """The least that a constraint on this very form allows it, as min_power does for a ratio to the power."""
        search, floors = self.space.search, [-np.inf]
        for each in search.constraints:
            if each.is_upper or (own := linear_form(search.scorer, each.quantity)) is None or not own.any():
                continue
            if (scale := form @ own / (own @ own)) > 0 and np.allclose(form, scale * own, rtol=TIE, atol=0):
                floors.append(scale * each.limit)
        return max(floors)

    def _least_payoffs(self, blocks: list[Array], form: Array) -> tuple[Array, Array]:
        """The least payoff of each ending over each block, and the least constant."""
        lagrangian, count = self.lagrangian, self.space.family.count
        members, owner = np.concatenate(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        table = np.full((2, count, len(blocks), len(lagrangian.grid.truth)), np.inf)
        constant, at_once = np.full(len(blocks), np.inf), max(1, CELLS // table[:, :, 0].size)
        for start in range(0, len(members), at_once):
            part = slice(start, start + at_once)
            found = lagrangian.payoffs(lagrangian.stages(self.rows[members[part]]), form)
            owners, firsts = np.unique(owner[part], return_index=True)
            table[:, :, owners] = np.minimum(table[:, :, owners], np.minimum.reduceat(found.table, firsts, axis=2))
            constant[owners] = np.minimum(constant[owners], np.minimum.reduceat(found.constant, firsts))
        return table, constant
