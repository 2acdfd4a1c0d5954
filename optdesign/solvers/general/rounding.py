"""From a fractional optimum to whole patients, events and looks.

The best real variables at whole sizes take a descent. So sizes are first ranked by the Lagrangian at the real values of
a nearby optimum, which errs only in the second order, and only the best few are solved.
"""

import math
import operator
from collections.abc import Iterable
from itertools import filterfalse, islice

import numpy as np

from optdesign.arrays import Array
from optdesign.solvers.archive import TIE
from optdesign.solvers.general.space import Space
from optdesign.solvers.pattern_search import Key, Point, neighbours, pattern_search, proportional_moves
from optdesign.solvers.sqp import ACTIVE, MET, Optimum

DESCENTS, MOST_DESCENTS = 3, 12  # from each round's most promising points: in any case, and while those might win
REPAIRABLE = 0.05  # a larger excess is too far from the optimum for its multiplier to price it
MOST_ROUNDS = 6
EXTRA_STEPS = (0, 1, 2, 4, 8)  # to round up by: the looks are rounded too, and so the first may not do
LONGEST_MOVE = 40  # along one variable, over the sawtooth that dropout makes


class Rounding:
    """A point holds the values of the whole-number variables. Only the divisible ones move."""

    def __init__(self, space: Space) -> None:
        self.space, self.whole = space, space.is_whole
        self.solved: dict[bytes, Optimum] = {}
        self.keys: dict[bytes, Key] = {}

    def run(self, relaxed: Optimum, like: Array) -> Optimum | None:
        """The best whole design met. Its descents start from the real values of `like`."""
        best = self._nearby(relaxed, like)
        if relaxed.violation or (best is not None and not best.violation):
            return best
        return self.rounded_up(relaxed, like) or best

    def _nearby(self, relaxed: Optimum, like: Array) -> Optimum | None:
        space = self.space
        if not (space.is_real & space.is_open).any():
            points = self._ranked(relaxed, None)
            return self.solve(next(iter(points)), like) if points else None
        if not relaxed.violation and space.search.clock.expired:  # its multipliers may rank nothing rightly
            return self.rounded_up(relaxed, relaxed.row)
        movable, near = np.asarray(relaxed.moves[:, space.is_real].any(axis=1)), relaxed
        best: Optimum | None = None
        points = self._ranked(near, movable)
        for _ in range(MOST_ROUNDS):
            before = best
            queue = self._across_the_edge(best, points) if space.size_alone and best else points
            for rank, point in enumerate(islice(filterfalse(self._is_out_of_reach, queue), MOST_DESCENTS)):
                if rank >= DESCENTS and best is not None and not self._may_win(points[point], relaxed, best):
                    break
                if best is None or best.violation:
                    found = self.solve(point, like)
                else:
                    found = self.solve(point, best.row, np.inf if space.size_alone else best.loss)
                best = found if best is None or self.key(found) < self.key(best) else best
            if best is None or best is before or (relaxed.violation and best.violation):
                break
            if not (space.size_alone or movable.any()) and self.point(best.row) == self.point(relaxed.row):
                break  # the ranking would be the same again
            if not space.size_alone and not best.violation:
                points = self._ranked(best, movable)
        return best

    def _may_win(self, estimate: Key, relaxed: Optimum, best: Optimum) -> bool:
        if self.space.size_alone or relaxed.violation:
            return False
        return best.violation > 0 or estimate < (0, best.loss - TIE * abs(best.loss))

    def _is_out_of_reach(self, point: Point) -> bool:
        """Whether the constraints were missed at its last look, or at one on the way there from the best design.

        Where the interim looks move, that takes misses at two of their times.
        """
        space = self.space
        if space.is_stepped.any():
            return False
        last = space.is_whole & ~space.is_look
        own = np.array(point)[last[self.whole]]
        feasible = [each for each in self.solved.values() if not each.violation]
        best = min(feasible, key=self.key).row[last] if feasible else own
        low, high = np.minimum(own, best), np.maximum(own, best)
        missed = [each.row[last] for each in self.solved.values() if each.violation]
        missed = [size for size in missed if not any((size == each.row[last]).all() for each in feasible)]
        on_the_way = sum(((low <= size) & (size <= high)).all() for size in missed)
        return bool(on_the_way > (1 if (space.is_look & space.is_open).any() else 0))

    def _across_the_edge(self, best: Optimum, points: Iterable[Point]) -> list[Point]:
        """The estimate may put the edge of the feasible sizes a little off, so take one step across it."""
        size = self.point(best.row)[0]
        beyond = [each for each in points if (each[0] > size if best.violation else each[0] == size - 1)]
        return [each for each in beyond if self._name(each, best.row) not in self.solved][:1]

    def rounded_up(self, relaxed: Optimum, like: Array) -> Optimum | None:
        """The first feasible design as all the sizes grow in proportion, from the next whole number of the coarsest.

        The ranking counts on the bounds to make up for rounding, which one that is all but absent cannot do.
        """
        space = self.space
        grows = space.grows & space.is_divisible & space.is_open
        coarsest = min(relaxed.row[grows & ~space.is_part], default=1.0)
        for extra in EXTRA_STEPS:
            ratio = (math.ceil(coarsest - ACTIVE) + extra) / coarsest
            point = self.point(np.where(grows, np.ceil(ratio * relaxed.row - ACTIVE), relaxed.row))
            if space.allowed(self.rows([point], like))[0] and not (found := self.solve(point, like)).violation:
                return found
        return None

    def solve(self, point: Point, like: Array, to_beat: float = np.inf) -> Optimum:
        """The best real values at one point, which are offered to the search unless they lose to `to_beat`."""
        space, name = self.space, self._name(point, like)
        if name not in self.solved:
            found = self.solved[name] = space.descend(self.rows([point], like)[0], False, to_beat=to_beat)
            loses = found.loss > to_beat + TIE * abs(to_beat) and space.search.archive.count == 1
            ranks = [np.inf] if loses else np.ravel(space.offer(found.row[None])).tolist()
            self.keys[name] = found.violation, *ranks
            space.search.clock.tick(f"n near {space.search.best_size:,}")
        return self.solved[name]

    def key(self, found: Optimum) -> Key:
        """By which to compare what `solve` gave."""
        return self.keys[self._name(self.point(found.row), found.row)]

    def _name(self, point: Point, like: Array) -> bytes:
        return self.rows([point], like)[0, ~self.space.is_real].tobytes()

    def point(self, row: Array) -> Point:
        """The nearest, with each part below its whole."""
        space = self.space
        row = np.clip(np.round(row), space.low, space.high)
        for at, part in space.parts.items():
            row[at] = max(space.low[at], min(row[at], row[space.whole_of[at]] - math.ceil(part.gap)))
        return tuple(row[self.whole].astype(int).tolist())

    def rows(self, points: list[Point], like: Array) -> Array:
        rows = np.tile(like, (len(points), 1))
        rows[:, self.whole] = points
        return rows

    def _ranked(self, near: Optimum, movable: Array | None) -> dict[Point, Key]:
        """Points around `near` with their estimates, the most promising first.

        `movable` marks the constraints that real variables can meet. With none of those, each point is offered.
        """
        space, centre = self.space, self.point(near.row)
        low, high = (ends[self.whole].astype(int).tolist() for ends in (space.low, space.high))
        keys: dict[Point, Key] = {}

        def evaluate(points: list[Point]) -> list[Key]:
            rows = self.rows(points, near.row)
            if len(kept := np.flatnonzero(space.allowed(rows))):
                table = space.offer(rows[kept]) if movable is None else self._estimates(rows[kept], near, movable)
                keys.update(zip((points[at] for at in kept), map(tuple, np.transpose(table).tolist()), strict=True))
            return [keys.get(point, (math.inf,)) for point in points]

        def inside(point: Point) -> Point:
            return tuple(map(min, map(max, point, low), high))

        moves = self._moves(centre)
        around = [centre, *(tuple(map(operator.add, centre, move)) for move in moves)]
        # Keys are compared exactly: on a flat loss, a chain of near ties would drift down to smaller sizes.
        pattern_search(evaluate, around, inside, moves, together=True, better=operator.lt)
        return {point: keys[point] for point in sorted(keys, key=keys.__getitem__) if math.isfinite(keys[point][0])}

    def _moves(self, centre: Point) -> list[Point]:
        space, trial = self.space, self.space.search.trial
        moving = (space.is_divisible & space.is_open)[self.whole]
        axes = np.eye(len(centre), dtype=int)
        # All the neighbours of many variables are too many, so the interim looks then move one at a time.
        together = axes[moving] if moving.sum() <= 3 else axes[moving & ~space.is_look[self.whole]]
        radius = min(3, 1 + int(trial.enrolment.to_enrol(1))) if len(together) < 3 else 1
        moves = [np.zeros(len(centre), int), *(move @ together for move in np.array(neighbours(len(together), radius)))]
        # The analysed patients are rounded down, so with dropout the loss is a sawtooth in each size.
        dropout = trial.enrolment.units_lost
        reach = min(LONGEST_MOVE, math.ceil(2 / min(dropout, 1 - dropout))) if dropout else 1
        moves += [length * axis for axis in axes[moving] for length in range(-reach, reach + 1)]
        if trial.timed_by_events and "events" in space.names:
            sizes = space.names.index("events") + 1
            moves += [np.pad(move, (0, len(centre) - sizes)) for move in proportional_moves(centre[:sizes])]
        return list(dict.fromkeys(tuple(move.tolist()) for move in moves))

    def _estimates(self, rows: Array, near: Optimum, movable: Array) -> list[Array]:
        space = self.space
        with np.errstate(all="ignore"):
            batch = space.family.batch(space.values(rows))
            table = space.tabulated(space.scorer_near(near.row).score(batch), len(rows))
        table[~np.isfinite(table)] = np.inf
        losses, excesses = table[: space.criteria], table[space.criteria :]
        allowed = np.where(movable, REPAIRABLE, MET)[:, None]
        missed = space.outside(batch.n_max) + np.maximum(0, excesses - allowed).sum(axis=0)
        priced = near.multipliers[movable] @ np.minimum(excesses[movable], 1 / ACTIVE)
        if space.size_alone:  # the price then says only whether the constraints can be met
            return [missed, np.maximum(0, priced), losses[0], priced, *losses[1:]]
        return [missed, losses[space.criterion] + priced]

    def fewest_patients(self, best: Optimum) -> Array:
        """Its row with as few as do no worse. Those who would enter after the last event give a descent no slope."""
        space, row = self.space, best.row.copy()
        losses = space.table(row[None])[: space.criteria, 0]
        limits = np.append(losses + TIE * np.abs(losses), np.full(len(space.search.constraints), MET))
        # With a free allocation both arms must shrink, which only fractional patients do in exact proportion.
        scaled = [0, *(at for at, whole in space.whole_of.items() if whole == 0 and space.is_open[at])]
        low, high = int(space.low[0]) - 1, int(row[0])
        middle = high - 1  # tried first, since most designs have no patient to spare
        while low < middle:
            row[scaled] = best.row[scaled] * middle / best.row[0]
            will_do = space.allowed(row[None])[0] and (space.table(row[None], len(scaled) > 1)[:, 0] <= limits).all()
            low, high = (low, middle) if will_do else (middle, high)
            middle = (low + high) // 2
        row[scaled] = best.row[scaled] * high / best.row[0]
        row = np.clip(row, space.low, space.high)
        if high < best.row[0]:
            space.offer(row[None])
        return row
