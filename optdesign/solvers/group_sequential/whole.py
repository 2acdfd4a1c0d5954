"""From a fractional optimum to whole patients, events and looks."""

import math

import numpy as np

from optdesign.arrays import Array
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.archive import TIE
from optdesign.solvers.group_sequential.descent import ACTIVE, MET, Optimum, descend, movable_by_bounds
from optdesign.solvers.group_sequential.space import Space
from optdesign.solvers.pattern_search import Key, Point, neighbours, pattern_search, proportional_moves

DESCENTS = 3  # from each round's most promising points
MOST_ROUNDS = 6
EXTRA_STEPS = (0, 1, 2, 4, 8)  # to round up by: the looks are rounded too, and so the first may not do


class WholeSearch:
    """A point holds the sizes and then, if the timing is free, the patients or events at each interim look.

    The best bounds at a point take a descent. So points are first ranked by the Lagrangian at the bounds of a nearby
    optimum, which errs only in the second order.
    """

    def __init__(self, space: Space) -> None:
        self.space, self.sizes = space, int(space.is_size.sum())
        self.solved: dict[Point, Optimum] = {}
        axes = np.eye(self.sizes + space.is_share.sum(), dtype=int)
        # With dropout, several sizes in a row analyse the same number of patients.
        radius = min(3, 1 + int(space.search.trial.enrolment.to_enrol(1))) if self.sizes < 3 else 1
        together = np.array(neighbours(self.sizes, radius)) @ axes[: self.sizes]
        self.moves = list(map(tuple, np.vstack([together, axes[self.sizes :], -axes[self.sizes :]]).tolist()))

    def _units(self, rows: Array) -> Array:
        """What the looks take their shares of."""
        last = self.space.family.sizing.look(self.space.values(rows))
        units = last.arms[self.space.search.trial.arms - 1] / (1 if last.cluster_size is None else last.cluster_size)
        return np.asarray(units if last.events is None else last.events)[:, None]

    def points(self, rows: Array) -> list[Point]:
        space = self.space
        rows = np.where(space.is_size, np.clip(np.round(rows), space.low, space.high), rows)
        counts = np.round(rows[:, space.is_share] * self._units(rows))
        order = np.arange(counts.shape[1])
        counts = np.maximum.accumulate(np.maximum(counts - order, 1), axis=1) + order  # each look after the last
        return list(map(tuple, np.hstack([rows[:, space.is_size], counts]).astype(int).tolist()))

    def rows(self, points: list[Point], like: Array) -> Array:
        rows, table = np.tile(like, (len(points), 1)), np.array(points)
        rows[:, self.space.is_size] = table[:, : self.sizes]
        rows[:, self.space.is_share] = table[:, self.sizes :] / self._units(rows)
        return rows

    def _inside(self, point: Point) -> Point:
        space = self.space
        sizes = np.clip(point[: self.sizes], space.low[space.is_size], space.high[space.is_size])
        return (*map(int, sizes), *point[self.sizes :])

    def ranked(self, near: Optimum, movable: Array | None) -> list[Point]:
        """Points around `near`, the most promising first. `movable` marks the constraints that bounds can meet."""
        space, scorer = self.space, self.space.scorer_near(near.row)
        keys: dict[Point, Key] = {}

        def evaluate(points: list[Point]) -> list[Key]:
            rows = self.rows(points, near.row)
            keys.update(dict.fromkeys(points, (math.inf,)))
            if len(kept := np.flatnonzero(space.allowed(rows))):
                rows = rows[kept]
                table = space.offer(rows) if movable is None else self._estimates(rows, near, movable, scorer)
                keys.update(zip((points[at] for at in kept), map(tuple, np.transpose(table).tolist()), strict=True))
            return [keys[point] for point in points]

        centre = self.points(near.row[None])[0]
        moves, same_looks = self.moves, (0,) * (len(centre) - self.sizes)
        if space.search.trial.timed_by_events:
            moves = [*moves, *(move + same_looks for move in proportional_moves(centre[: self.sizes]))]
        around = [centre, *(tuple(np.add(centre, move).tolist()) for move in moves)]
        pattern_search(evaluate, around, self._inside, moves, together=True)
        return sorted((point for point in keys if math.isfinite(keys[point][0])), key=keys.__getitem__)

    def _estimates(self, rows: Array, near: Optimum, movable: Array, scorer: Scorer) -> list[Array]:
        space = self.space
        table = np.nan_to_num(space.table(rows, scorer=scorer), nan=np.inf, posinf=np.inf, neginf=np.inf)
        losses, excesses = table[: space.criteria], table[space.criteria :]
        n = space.family.sizing.look(space.values(rows)).n
        outside = np.maximum(0, np.maximum(n - space.search.sizes.high, space.search.sizes.low - n))
        missed = outside + np.maximum(0, excesses[~movable] - MET).sum(axis=0)
        priced = near.multipliers[movable] @ np.minimum(excesses[movable], 1 / ACTIVE)
        if space.size_alone:  # the price then says only whether the constraints can be met
            return [missed, np.maximum(0, priced), losses[0], priced, *losses[1:]]
        return [missed, losses[0] + priced]

    def solve(self, point: Point, like: Array) -> Optimum:
        """The best bounds at one point, which are offered to the search."""
        if point not in self.solved:
            space = self.space
            found = self.solved[point] = descend(space, self.rows([point], like)[0], fractional=False)
            space.offer(found.row[None])
            space.search.clock.tick(f"n near {space.search.best_size:,}")
        return self.solved[point]

    def _key(self, found: Optimum) -> Key:
        space = self.space
        return (
            found.violation,
            *space.table(found.row[None], scorer=space.scorer_near(found.row))[: space.criteria, 0],
        )

    def run(self, relaxed: Optimum, like: Array) -> Optimum | None:
        """The best whole design met. Its descents start from the bounds of `like`."""
        best = self._nearby(relaxed, like)
        if relaxed.violation or (best is not None and not best.violation):
            return best
        return self._rounded_up(relaxed, like) or best

    def _rounded_up(self, relaxed: Optimum, like: Array) -> Optimum | None:
        """The first feasible design as all the sizes grow in proportion, from the next whole number of the coarsest.

        The ranking counts on the bounds to make up for rounding, which one that is all but absent cannot do.
        """
        space = self.space
        grows = space.is_size & space.is_open & np.not_equal(space.names, "cluster_size")
        if not grows.any():
            return None
        coarsest = relaxed.row[grows].min()
        for extra in EXTRA_STEPS:
            ratio = (math.ceil(coarsest) + extra) / coarsest
            row = np.where(grows, np.ceil(ratio * relaxed.row - ACTIVE), relaxed.row)
            point = self.points(row[None])[0]
            if space.allowed(self.rows([point], like))[0] and not (found := self.solve(point, like)).violation:
                return found
        return None

    def _nearby(self, relaxed: Optimum, like: Array) -> Optimum | None:
        space = self.space
        if not space.is_real.any():
            points = self.ranked(relaxed, None)
            return self.solve(points[0], like) if points else None
        if not relaxed.violation and space.search.clock.expired:  # its multipliers may rank nothing rightly
            return self._rounded_up(relaxed, relaxed.row)
        movable, near = movable_by_bounds(space, relaxed.row), relaxed
        best: Optimum | None = None
        for _ in range(MOST_ROUNDS):
            points, before = self.ranked(near, movable), best
            if space.size_alone and best is not None:
                points = self._next_sizes(best, points)
            for point in points[:DESCENTS]:
                found = self.solve(point, like if best is None or best.violation else best.row)
                best = found if best is None or self._key(found) < self._key(best) else best
            if best is None or best is before or (relaxed.violation and best.violation):
                break
            if not space.size_alone and not best.violation:
                near = best
        return best

    def fewest_patients(self, best: Optimum) -> Array:
        """Its row with as few as do no worse. Those who would enter after the last event give a descent no slope."""
        space, row = self.space, best.row.copy()
        losses = space.table(row[None])[: space.criteria]
        low, high = int(space.low[0]) - 1, int(row[0])
        middle = high - 1  # tried first, since most designs have no patient to spare
        while low < middle:
            row[0] = middle
            table = space.table(row[None]) if space.allowed(row[None])[0] else np.full((1 + len(losses), 1), np.inf)
            will_do = (table[: len(losses)] <= losses + TIE * np.abs(losses)).all() and (
                table[len(losses) :] <= MET
            ).all()
            low, high = (low, middle) if will_do else (middle, high)
            middle = (low + high) // 2
        row[0] = high
        space.offer(row[None])
        return row

    def _next_sizes(self, best: Optimum, points: list[Point]) -> list[Point]:
        """The estimate may put the edge of the feasible sizes a little off, so step across it."""
        size = self.points(best.row[None])[0][0]
        beyond = [each for each in points if (each[0] > size if best.violation else each[0] == size - 1)]
        return [each for each in beyond if each not in self.solved][:1]
