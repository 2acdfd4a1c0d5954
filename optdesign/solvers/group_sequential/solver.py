"""The best group-sequential design: the general local search, with what backward induction adds to it.

At an optimum's multipliers the induction gives the best of all bounds, which either confirms the optimum or restarts
the descent. It also bounds every other size, which may prove the answer.
"""

from optdesign.arrays import Array
from optdesign.solvers.general.descent import LocalSearch
from optdesign.solvers.group_sequential.dual import DualBound
from optdesign.solvers.group_sequential.lagrangian import SequentialLagrangian
from optdesign.solvers.group_sequential.space import SequentialSpace, first_space
from optdesign.solvers.pattern_search import Point
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sqp import Optimum

REASON = "it has several sizes or bounds to choose: a descent over them all, then the whole numbers nearby"
MOST_SIZES = 8


def declines(search: Search) -> str | None:
    return None


def run(search: Search) -> None:
    space = first_space(search, cheap=2 * search.sizes.low)
    (_WithInduction if SequentialLagrangian.fits(space) else LocalSearch)(space).run()


class _WithInduction(LocalSearch):
    space: SequentialSpace
    _lagrangian: SequentialLagrangian | None = None

    def lagrangian(self, near: Optimum) -> SequentialLagrangian:
        if self._lagrangian is None:
            self._lagrangian = SequentialLagrangian(self.space, near.row)
        return self._lagrangian

    def better_reals(self, found: Optimum, fractional: bool, worth: float) -> Array | None:
        return self.lagrangian(found).better_bounds(found, fractional, worth)

    def finish(self, relaxed: Optimum, best: Optimum) -> None:
        if DualBound.fits(lagrangian := self.lagrangian(relaxed)):
            dual, loss = DualBound(lagrangian, best.row), float(self.space.table(best.row[None])[0, 0])
            if self.space.size_alone:  # the whole sizes' multipliers belong to the tie-break
                dual.tighten(relaxed, True, loss)
            else:
                loss = self._solve_open_sizes(dual, best, loss)
            self.search.certificate = Certificate(self.space.up_to, bound=float(dual.least.min(initial=loss)))
        super().finish(relaxed, best)

    def _solve_open_sizes(self, dual: DualBound, best: Optimum, loss: float) -> float:
        """Bound every size, and solve those whose bound is still below the best loss. Returns that loss."""
        space, rounding, found = self.space, self.rounding, best
        tried: set[Point] = set()
        # With a futility rule that does not bind, the bound is too far off to single out any size.
        binds = space.family.batch(space.values(best.row[None])).futility_binds
        for _ in range(MOST_SIZES if binds else 1):
            tried.add(rounding.point(found.row))
            if not found.violation:
                is_first, found = found is best, self.restarted(found, fractional=False)
                space.offer(found.row[None])
                loss = min(loss, found.loss)
                dual.tighten(found, False, loss, split=is_first)
            rivals = dual.rows[dual.open_rows(loss)[: MOST_SIZES + 1]]
            fresh = [point for point in map(rounding.point, rivals) if point not in tried]
            if not fresh or dual.work_left < 0:  # the sizes left open then say nothing of where to look
                break
            found = rounding.solve(fresh[0], best.row)
        return loss
