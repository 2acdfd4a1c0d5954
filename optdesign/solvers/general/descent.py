"""The general local search, for a family with whole, real and stepped variables. It proves nothing.

    minimise loss(x)   subject to   excess_j(x) <= 0 for each constraint j

1. Relax: let the patients be fractional, and descend from a few starts. Stepped variables are listed.
2. Restart wherever a far move of one real variable pays. A descent cannot bring back a stopping bound that is absent.
3. Descend from the single stage that the family contains too, so that the answer is never worse than that.
4. Round each optimum that might win.
"""

import math
from collections.abc import Iterator

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.family import Choice, Integer, Real
from optdesign.solvers.general.rounding import Rounding
from optdesign.solvers.general.space import Space
from optdesign.solvers.general.stepped import list_options
from optdesign.solvers.search import PROVED_GAP, Certificate, Search
from optdesign.solvers.solver import OTHER_FAMILY
from optdesign.solvers.sqp import ACTIVE, Optimum

INFLATION, OTHER_INFLATIONS = 1.1, (1.5, 0.8)  # starting sizes, as multiples of the best single stage's
EARLY = 2.5  # for a start with early looks, each usual share is raised to this power
USUAL_Z = 2.0
SCAN_STARTS, RESTARTS, MOST_ROUNDED, MOST_STEPS = 3, 3, 40, 3
FAR_MOVES = np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3])  # of a real variable, from its start


class Descent:
    name, exhaustive = "scipy", False
    reason = "its variables can be treated as continuous: descents from several starts, then the whole numbers nearby"

    def declines(self, search: Search) -> str | None:
        if not (variables := search.family.variables(search.sizes.low, search.sizes.high)):
            return OTHER_FAMILY
        if len(variables) > 1 and all(isinstance(each, Integer) and not each.divisible for each in variables):
            return "none of its variables can be treated as continuous"
        return None

    def run(self, search: Search) -> None:
        sizes = search.sizes
        # Twice the least size leaves room for a second stage after a first that the spec holds high.
        up_to = sizes.high if sizes.bounded else min(sizes.high, max(search.up_to(), 2 * sizes.low))
        LocalSearch(Space(search, up_to)).run()


class LocalSearch:
    def __init__(self, space: Space) -> None:
        self.space, self.search, self.scan = space, space.search, space.search.scan
        self.rounding = Rounding(space)

    def run(self) -> None:
        self.search.certificate = Certificate(self.space.up_to)
        if not self.space.is_empty:
            self.round(self.relax())
            if not self.space.is_single_stage:  # a best design at the family's limit is an error
                self.search.widen(self.space.up_to, self.search.best_size)

    def relax(self) -> list[Optimum]:
        """Fractional optima, the best first, in a range of sizes that is widened until it holds none of them back."""
        optima = self.first_optima()
        for inflation in () if self.space.is_single_stage else OTHER_INFLATIONS:
            if all(each.violation for each in optima):
                optima += self.descend(self.start(inflation))
        if not optima:
            return []
        best = min(optima, key=lambda each: each.merit)
        while not (self.space.is_single_stage or best.violation):
            if (wider := self.search.widen(self.space.up_to, self.space.size(best.row))) is None:
                break
            self.space = type(self.space)(self.search, wider)
            self.search.certificate, self.rounding = Certificate(wider), Rounding(self.space)
            best = self.space.descend(best.row, fractional=True)
        if best.stalled and not len(self.search.steps.jumps):  # the search by intervals deals with jumps
            best = self.space.descend(best.row, fractional=True, follows_kinks=True)
        if not self.space.is_single_stage:  # whose threshold the size scan has tried far and wide
            best = self.restarted(best, fractional=True)
        # The size scan has one allocation, so it says little of a free one.
        is_far_ahead = not self.scan.family.allocation.free and self._beats_sizes_near(best, self.scan.best)
        if not (np.isnan(self.space.absent).all() or is_far_ahead):
            start = self.start(1.0)
            single = self.space.descend(np.where(np.isnan(self.space.absent), start, self.space.absent), True)
            optima.append(single)
            if single.merit < best.merit:
                optima.append(self.restarted(single, fractional=True))
        return sorted([best, *optima], key=lambda each: each.merit)

    def descend(self, start: Array) -> list[Optimum]:
        if (self.space.is_stepped & self.space.is_open).any():
            return list_options(self.space, start)
        return [self.space.descend(start, fractional=True)]

    def first_optima(self) -> list[Optimum]:
        space, scan = self.space, self.scan
        if not space.is_single_stage:
            optima = self.descend(self.start(INFLATION))
            # A payoff that sees the data is slow to score, so it gets a second start only if the first went badly.
            is_settled = self.search.scorer.sees_data and not any(each.stalled or each.violation for each in optima)
            if (space.is_look & space.is_open).any() and not is_settled:
                optima += self.descend(self.start(INFLATION, power=EARLY))
            return optima
        # From each size of the scan that beats both its neighbours, unless it is too far behind to catch up.
        rank = np.argsort(np.lexsort((scan.loss, scan.violation)))
        padded = np.pad(rank, 1, constant_values=len(rank))
        minima = np.flatnonzero((rank < padded[:-2]) & (rank < padded[2:]))
        optima = []
        for at in minima[np.argsort(rank[minima])][:SCAN_STARTS]:
            if space.is_part.any() or not any(self._beats_sizes_near(each, at) for each in optima):
                optima += self.descend(self.start(1.0, at))
        return optima

    def _beats_sizes_near(self, found: Optimum, at: int) -> bool:
        """Whether it leads this row of the size scan by more than the loss changes between that row's neighbours."""
        loss = self.scan.loss
        with np.errstate(invalid="ignore"):
            return bool(found.merit < (0, loss[at] - np.ptp(loss[max(0, at - 1) : at + 2])))

    def start(self, inflation: float, at: int | None = None, power: float = 1) -> Array:
        """Usual values, around a single stage of the size scan: the best, or the one in the row `at`."""
        space, row = self.space, self.space.low.copy()
        at = self.scan.best if at is None else at
        single = {name: float(column[at]) for name, column in self.scan.values.items()}
        for column, variable in enumerate(space.variables):
            if variable.name in single:
                row[column] = single[variable.name] * (inflation if space.grows[column] else 1)
            elif isinstance(variable, Real):
                row[column] = variable.start + (single.get("z", USUAL_Z) - USUAL_Z if variable.is_z else 0)
            elif isinstance(variable, Choice):
                row[column] = variable.options[len(variable.options) // 2]
            elif column == 0:
                size = math.ceil(inflation * self.scan.batch.n_max[at])
                row[column] = space.family.variables(size, size)[0].low
            else:
                row[column] = variable.start or math.sqrt(max(1, variable.low) * variable.high)
        row = np.clip(np.where(space.is_stepped & space.is_whole, np.round(row), row), space.low, space.high)
        for column, part in space.parts.items():
            if part.name not in single:
                row[column] = (part.start or 0.5) ** power * row[space.whole_of[column]]
        return np.clip(row, space.low, space.high)

    def restarted(self, found: Optimum, fractional: bool) -> Optimum:
        for _ in range(RESTARTS):
            if found.violation or self.space.size_alone or self.search.clock.expired:
                break
            if (row := self.better_reals(found, fractional, PROVED_GAP * abs(found.loss) / 10)) is None:
                break
            if (again := self.space.descend(row, fractional)).merit >= found.merit:
                break
            found = again
        return found

    def better_reals(self, found: Optimum, fractional: bool, worth: float) -> Array | None:
        """Its row with the far move of one real variable that lowers the Lagrangian most, if by more than `worth`."""
        space, start, rows = self.space, self.start(1.0), [found.row]
        for at in np.flatnonzero(space.is_real & space.is_open):
            values = np.clip(np.append(start[at] + FAR_MOVES, space.absent[at]), space.low[at], space.high[at])
            for value in np.unique(values[~np.isnan(values)]):
                rows.append(np.where(np.arange(len(start)) == at, value, found.row))
        if len(rows) == 1:
            return None
        table = space.table(np.array(rows), fractional, scorer=space.scorer_near(found.row))
        loss, excesses = table[space.criterion], table[space.criteria :]
        with np.errstate(invalid="ignore"):
            lagrangian = loss + found.multipliers @ excesses
        # A constraint with no multiplier has no price, so it must hold as it is.
        usable = np.isfinite(lagrangian) & (excesses[found.multipliers == 0] < ACTIVE).all(axis=0)
        best = int(np.argmin(np.where(usable, lagrangian, np.inf)))
        return rows[best] if lagrangian[best] < lagrangian[0] - worth else None

    def round(self, optima: list[Optimum]) -> None:
        best: Optimum | None = None
        for relaxed in self._distinct(optima):
            if best is not None and (relaxed.violation or not (best.violation or self._may_win(relaxed, best))):
                break
            like = relaxed.row
            if self.space.size_alone and best is None and not self.space.is_single_stage:
                # The least size has no use for stopping bounds, but its tie-break has.
                like = np.where(self.space.is_real, self.start(INFLATION), like)
            found = self.rounding.run(relaxed, like)
            if found is not None and (best is None or self.rounding.key(found) < self.rounding.key(best)):
                best = found
        if best is not None and not best.violation:
            self.finish(optima[0], best)

    def _distinct(self, optima: list[Optimum]) -> list[Optimum]:
        """The first of those that round to one design."""
        distinct: dict[bytes, Optimum] = {}
        for each in optima:
            rounded = np.where(self.space.is_divisible, np.round(each.row), each.row)
            name = np.where(self.space.is_real, each.row == self.space.absent, rounded).tobytes()
            distinct.setdefault(name, each)
        return list(distinct.values())[:MOST_ROUNDED]

    def _may_win(self, relaxed: Optimum, best: Optimum) -> bool:
        if self.space.size_alone:  # other stepped values may do better by the tie-break
            ties = self.space.is_stepped.any()
            return math.ceil(relaxed.row[0] - ACTIVE) < best.row[0] + ties
        return relaxed.loss < best.loss - PROVED_GAP * abs(best.loss) / 10

    def finish(self, relaxed: Optimum, best: Optimum) -> None:
        """Try what a descent cannot see from the best whole design."""
        space = self.space
        if space.size_alone:
            if space.criterion_at_size and (space.is_part & space.is_open).any():
                self._break_ties(best)
            return
        if self.search.trial.timed_by_events and (row := self.rounding.fewest_patients(best))[0] < best.row[0]:
            relaxed = space.descend(row, fractional=True)
            if (again := self.rounding.run(relaxed, relaxed.row)) is not None and not again.violation:
                self.rounding.fewest_patients(again)
        bound = self.search.certificate.bound
        if bound is None or self.search.archive.wants([bound + PROVED_GAP * abs(bound)]):
            self._put_looks_on_steps(best)

    def _break_ties(self, best: Optimum) -> None:
        """The size is settled, and now the tie-break places the looks."""
        inner = LocalSearch(self.space.at_size(best.row))
        inner.round(sorted(inner.first_optima(), key=lambda each: each.merit))

    def _put_looks_on_steps(self, best: Optimum) -> None:
        """A step or a peak in a payoff may be worth most at an interim look."""
        space = self.space
        if self.space.is_single_stage or not len(self.search.steps.breakpoints):
            return
        rounding = Rounding(space)  # a new one, since the earlier descents lacked each bound that `best` leaves out
        points = list(dict.fromkeys(map(rounding.point, self._rows_on_steps(best))))
        if not points:
            return
        rows = rounding.rows(points, np.where(space.is_real, self.start(1.0), best.row))
        if len(rows := rows[space.allowed(rows)]):
            for row in rows[np.argsort(space.table(rows)[space.criterion])[:MOST_STEPS]]:
                found = rounding.solve(rounding.point(row), row)
                rounding.run(found, found.row)

    def _rows_on_steps(self, best: Optimum) -> Iterator[Array]:
        """Its row with an interim look on each side of each step: by scaling the whole trial, or by moving a look."""
        space = self.space
        design = space.family.batch(space.values(best.row[None])).design(self.search.trial, 0)
        scaled = [space.grows, *np.eye(len(best.row), dtype=bool)[space.is_look & space.is_open]]
        for look in design.looks[:-1]:
            for ratio in self.search.steps.breakpoints / look.n:
                for columns in scaled:
                    after = np.where(columns, np.ceil(ratio * best.row - ACTIVE), best.row)
                    if ((after >= space.low) & (after <= space.high))[columns].all():
                        yield from (after, after - columns)
