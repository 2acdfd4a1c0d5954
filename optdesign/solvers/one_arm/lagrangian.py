"""Simon designs under a prior, with the pairs of sizes ruled out by a Lagrangian bound.

A design that could be kept has no row above 0, and so no sum of the rows with weights of 0 or more. That sum splits by
interim count, and no design beats one in which each count takes its cheaper decision and each total its cheaper result.
The work does not grow with the number of true effects, as that of the branch and bound does.

1. One recursion, from the last patient back, gives that bound for all pairs of sizes.
2. Each n that is left gets multipliers of its own, which rule out most of its first stages.
3. In each pair that is left, the same bound drops most r1 and e1, and the other designs are scored.
4. The proof covers every size if no larger design could win even by learning the true rate in its second stage.
"""

import math

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.simon import SimonFamily, SimonSettings
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import characteristic, outcome
from optdesign.model.outcomes import depends_on_planned
from optdesign.scoring.grid import NULL
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem
from optdesign.solvers.one_arm.exits import ExitPayoffs, at_interim, at_second_look, carried_back
from optdesign.solvers.one_arm.payoffs import all_but_cancels
from optdesign.solvers.one_arm.probabilities import largest_table, require_room
from optdesign.solvers.one_arm.size_pairs import SizePairs
from optdesign.solvers.pattern_search import Key, Point, pattern_search
from optdesign.solvers.reductions.linearisation import SequentialLinearisation, best_key, scanned_design
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes.size_scan import MARGIN, SIZE_RATIO, WELL_INSIDE
from optdesign.solvers.task import Criterion
from optdesign.stats import binomial
from optdesign.stats.selection import first_stage_counts
from optdesign.tolerances import AUDIT_TOLERANCE

STRIDES = (16, 16, 5, 1)  # between the sizes that are bounded together. All but the last are to find a good design
LIKELIEST = 8  # values of r1, and of e1, among which a good design is looked for
FEW_PAIRS = 12  # so few are scored sooner than they are bounded
MOST_WORK = 30_000_000  # if more designs than this must be scored, the bound is too weak
MOST_CONSTRAINTS = 4
WIDE = 200  # patients
CHEAP = 100  # a cap up to this size is searched in full
TIES = -1e-10  # a gap below 0, which lets in the designs that tie
ROUNDING = 1e-12  # of a row, as a share of its range
# A multiplier is exp(point / RESOLUTION), or 0 at the lowest point.
RESOLUTION, LOWEST, HIGHEST = 512, -16 * 512, 10 * 512


def suits(search: Search) -> bool:
    """Whether the first loss, or the last constraint where that loss is the size, is slow for the branch and bound.

    It is if it averages a payoff for success over a continuous prior, or has more than one, as a ratio may, and
    many designs to search. In a wide range with stops for efficacy, any payoff for success is enough.
    """
    if not isinstance(search.archive, Incumbent) or len(search.constraints) > MOST_CONSTRAINTS:
        return False
    formula = search.criteria[0].formula
    if not search.uses_terms(formula) and search.constraints:
        formula = search.constraints[-1].quantity
    inputs, integrated = compile_formula(formula).inputs, search.scorer.integrated
    used = [term for term in search.scorer.terms if term.key in inputs and term.uses_success]
    # The Neyman-Pearson bounds are better for a plain chance of success at one effect.
    used = [term for term in used if term in integrated or term.payoff != outcome.success]
    if not used or depends_on_planned(search.trial, search.scorer.needs):
        return False
    assert isinstance(search.family, SimonFamily)
    stops = search.family.efficacy_stop
    if any(term in integrated for term in used) or (len(used) > 1 and (stops or search.sizes.high > CHEAP)):
        return True
    return stops and search.up_to(WIDE) > WIDE


def settles(search: Search) -> bool:
    """Search, and say whether that was enough. If not, what was found stays in the archive for another search."""
    wanted = search.up_to(CHEAP)
    up_to = min(wanted, binomial.MOST_WAYS)
    likely = max(search.sizes.low, wanted // MARGIN, scanned_design(search).n_max) if up_to < wanted else 0
    is_last = up_to < wanted and largest_table(search, wanted) <= up_to  # no other search goes further
    if likely > WELL_INSIDE * up_to and not is_last:
        return False
    search.certificate = Certificate(up_to)
    payoffs = ExitPayoffs(search, up_to, search.settings(SimonSettings).n1)
    relaxed = SequentialLinearisation(search, payoffs.bounds, TIES, payoffs.exact).relaxation()
    # A tiny risk needs digits that running sums lose.
    if relaxed is None or any(map(all_but_cancels, payoffs.table)):
        return False
    if search.sizes.low > up_to or likely > SIZE_RATIO * up_to:
        require_room(search, likely, up_to)
    if search.sizes.low <= up_to and not _PairSearch(relaxed, payoffs).run():
        return False
    if is_last:
        search.reach = up_to
    return up_to == wanted or is_last or search.best_size <= WELL_INSIDE * search.certificate.up_to


def _weights(points: list[Point]) -> Array:
    """A 1 for the row that leads, and then the multipliers."""
    multipliers = np.exp(np.divide(points, RESOLUTION)) * np.greater(points, LOWEST)
    return np.hstack([np.ones((len(points), 1)), multipliers])


class _PairSearch:
    """`open` is indexed [n1, n], and marks the pairs that are neither scored nor ruled out."""

    def __init__(self, relaxed: LinearSubproblem, payoffs: ExitPayoffs) -> None:
        search, up_to = relaxed.search, payoffs.up_to
        assert isinstance(search.family, SimonFamily)
        self.search, self.up_to, self.relaxed, self.payoffs = search, up_to, relaxed, payoffs
        self.results = 2 if search.family.efficacy_stop else 1  # that a stop may have
        self.pairs = SizePairs(payoffs, search, search.family)
        # The row that leads is that of the first loss. If that is the size, it is that of the last constraint.
        self.by_size = not search.uses_terms(search.criteria[0].formula)
        self.order = slice(None, 0, -1) if self.by_size else slice(None)
        self.units = np.array([payoffs.bounds.unit(row) for row in relaxed.rows[self.order]])
        self.open = np.zeros((up_to + 1, up_to + 1), bool)
        for n in range(max(1, search.sizes.low), up_to + 1):
            firsts = self.pairs.first_sizes(n)
            self.open[firsts.start : max(0, firsts.stop), n] = True
        late, early = payoffs.defined.reshape(2, -1)
        self.open &= early[:, None] & late
        self._close_sizes()

    def run(self) -> bool:
        """False if the bound is too weak."""
        search = self.search
        if not len(self.units):
            return False
        # The first pair is the nearest to the best single stage with a look halfway.
        guess, queue = scanned_design(search).n_max, np.argwhere(self.open)
        distance = np.abs(queue - [guess / 2, guess]).sum(axis=1)
        queue = queue[distance.argsort(kind="stable")[:1]]
        weights = np.eye(len(self._rows()))[0]
        for stride in STRIDES:
            if len(queue):
                weights = self._best_weights(*queue[0])
                self.pairs.offer(queue[0, 0], queue[0, 1], True, weights @ self._rows(), LIKELIEST)
                if not (self.by_size or best_key(search)):
                    return False
            queue, least = self._bound_pairs(weights, np.flatnonzero(self.open.any(axis=0))[::stride])
            if stride == 1 and self.payoffs.exact and not self.by_size:
                bound = min(self.relaxed.best, self.relaxed.least_loss(least))
                search.certificate = Certificate(self.up_to, bound=bound)
            self._score(queue[:FEW_PAIRS], weights)
        # The counts are whole, so each n has its own best multipliers.
        for n in dict.fromkeys(queue[:, 1].tolist()):
            own, effort = queue[queue[:, 1] == n], FEW_PAIRS
            while len(own := own[self.open[own[:, 0], n]]):
                if self.pairs.work > MOST_WORK:
                    return False
                if len(own) > FEW_PAIRS:
                    weights = self._best_weights(*own[0])
                    own = self._bound_pairs(weights, np.array([n]))[0]
                self._score(own[:effort], weights)
                effort *= 4
        up_to = search.sizes.family_limit if self._larger_sizes_lose() else self.up_to
        search.certificate = Certificate(up_to, proved=self.payoffs.exact)
        return True

    def _score(self, queue: Array, weights: Array) -> None:
        for n1, n in queue.tolist():
            row = weights @ self._rows()
            if self.open[n1, n]:
                self.pairs.offer(n1, n, True, row)
                self.open[n1, n] = False

    def _rows(self) -> Array:
        """For the best design so far."""
        if (key := best_key(self.search)) and key[0] < self.relaxed.best:
            self.relaxed.beat(key[0])
            self._close_sizes()
        rows = self.relaxed.rows[self.order] / self.units[:, None]
        rows[:, CONSTANT] -= ROUNDING
        return rows

    def _close_sizes(self) -> None:
        """Those at which the size alone is enough to lose."""
        unknown = self.search.unknown_terms
        sizes = np.arange(self.up_to + 1)
        self.open &= self.search.promising(unknown, (sizes, sizes))[0]
        if self.search.criteria == (Criterion(characteristic.n_max, -1),):  # one design shows that a size will do
            self.open &= sizes != self.search.best_size

    def _best_weights(self, n1: int, n: int) -> Array:
        """Those that give this pair about its highest bound. Any others would be valid too."""
        rows, payoffs = self._rows(), self.payoffs
        shares, constants = first_stage_counts(*payoffs.analysed[[n1, n]]), rows[:, N_MAX] * n + rows[:, CONSTANT]
        late, early = (rows[:, TERMS] @ each.swapaxes(0, 1) for each in (payoffs.late(n), payoffs.early(n1, n)))

        def evaluate(points: list[Point]) -> list[Key]:
            weights = _weights(points)
            least = np.minimum((weights @ late).min(axis=0) @ shares.T, (weights @ early[: self.results]).min(axis=0))
            return [(-bound,) for bound in (least.sum(axis=1) + weights @ constants).tolist()]

        def nearest(point: Point) -> Point:
            return tuple(min(max(each, LOWEST), HIGHEST) for each in point)

        starts = [(point,) * (len(rows) - 1) for point in range(LOWEST, HIGHEST, RESOLUTION)]
        best = pattern_search(evaluate, starts, nearest, stride=RESOLUTION // 2, together=True)
        return _weights([best or ()])[0]

    def _bound_pairs(self, weights: Array, sizes: Array) -> tuple[Array, float]:
        """Closes what pairs these weights can, of those with an n among `sizes`.

        Returns the others by their bounds, or first by size if that leads; and the least bound.
        """
        search, payoffs, row = self.search, self.payoffs, weights @ self._rows()
        waiting = self.open[:, sizes]
        firsts = np.flatnonzero(waiting.any(axis=1))
        late = payoffs.weighted_by_total(row[TERMS], payoffs.exit(sizes, False))
        low, high = (int(firsts[0]), int(firsts[-1])) if len(firsts) else (len(waiting), 0)
        # A view, since a copy of these exits would take as long as the rest.
        early = payoffs.by_total[payoffs.exit(low, True) : payoffs.exit(high, True) + 1, :, : self.results]
        early = np.einsum("t,etsk->esk", row[TERMS], early[..., : payoffs.analysed[high] + 1])
        stops, is_waiting = early.min(axis=1), set(firsts.tolist())
        bounds = np.tile(row[N_MAX] * sizes + row[CONSTANT], (len(waiting), 1))
        for n1, ways, going_on in carried_back(late.min(axis=1), sizes, payoffs.analysed):
            if n1 < low:
                break
            if n1 in is_waiting:
                least = np.minimum(going_on[1:], (stops[n1 - low, 1 : len(ways)] / ways[1:])[:, None])
                # With no responses, every design stops for futility.
                bounds[n1, -going_on.shape[1] :] += early[n1 - low, 0, 0] + ways[1:] @ least
        search.clock.tick(f"bounding n up to {self.up_to:,}")
        self.open[:, sizes] = waiting = waiting & ~(bounds > 0)
        queue, least = np.argwhere(waiting), bounds[waiting]
        queue[:, 1] = sizes[queue[:, 1]]
        order = np.lexsort((least, queue[:, 1] * search.criteria[0].sign) if self.by_size else (least,))
        return queue[order], least.min(initial=math.inf)

    def _larger_sizes_lose(self) -> bool:
        """Whether no design past the range could be kept, even if by going on it learnt the true rate."""
        search, payoffs, row = self.search, self.payoffs, self._rows()[0]
        sizes = np.arange(self.up_to + 1, search.sizes.family_limit + 1)
        if self.by_size or not (len(sizes) and payoffs.exact):
            return False
        ends = [np.tensordot(row[TERMS], payoffs.grid.table(exit(sizes)), 1) for exit in (at_interim, at_second_look)]
        going_on = np.min(ends, axis=(0, 1, 3))
        early = payoffs.weighted_by_total(row[TERMS], slice(self.up_to + 1, None))
        if search.level is not None:  # a stop for efficacy must by itself keep the level
            level = search.level * (1 + AUDIT_TOLERANCE)
            critical = binomial.critical_count(payoffs.analysed, payoffs.rates[NULL], level)
            early[:, 1][np.arange(early.shape[-1]) <= critical[:, None]] = np.inf
        stops = early[:, : self.results].min(axis=1)
        constant = row[CONSTANT] + min(row[N_MAX] * sizes)
        if not going_on.sum() + constant > 0:  # a first stage past the range already fails the test
            return False
        by_count = [chances @ going_on for chances in binomial.by_size(payoffs.rates, payoffs.analysed[-1])]
        return all(
            np.minimum(by_count[size], stops[n1, : size + 1]).sum() + constant > 0
            for n1, size in enumerate(payoffs.analysed.tolist())
            if size
        )
