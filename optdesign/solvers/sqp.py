"""A local optimum over continuous variables x, with its Lagrange multipliers, by sequential quadratic programming.

    minimise loss(x)   subject to   excess_j(x) <= 0,   low <= x <= high

Far from a good design a stopping bound stops every trial or none, and SLSQP cannot leave that plateau. So each run is
confined to a trust region. At an optimum the Lagrangian's Hessian is diagonal in the bounds, since moving one changes
the value only where stopping and going on are worth the same. So with each variable scaled by its own curvature,
which the differences give for nothing, a run needs few steps however many looks there are.

At a kink or a jump, slopes mislead and SLSQP only backtracks. Such a run is ended, and Nelder and Mead's simplex method
may go on from there.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.progress import Clock

STEP = 1e-3  # for differences: large enough for a second derivative, and the slope's error is 1e-7 of it
# Left on each constraint, as a share of its limit: SLSQP ends a little outside, and the audit integrates a prior on
# other nodes.
SLACK = 3e-9
UNDEFINED = 1e6  # what a scaled formula counts as where it has no value
RESTORABLE = 1e-5  # an excess so small that removing it changes the Lagrangian only in the second order
MET = 3e-11  # an excess this small is rounding
ROUNDING = 1e-14  # as a share of a value
ACTIVE, NEARLY_ACTIVE = 1e-6, 0.2  # the room within which a constraint has a multiplier: at the end, and on the way
NO_SLOPE, FLATTEST = 1e-6, 1e-6  # of a constraint; and of the Lagrangian, as a share of its largest curvature
# As shares of how much the loss can vary: the gain that ends a run of SLSQP, and that a bound is not worth.
CONVERGED, NEGLIGIBLE = 1e-10, 1e-8
SMALL_CHANGE = 0.01  # in an excess, which its multiplier can price
SMALLEST_RADIUS = 0.02
MOST_RUNS, STEPS_IN_A_RUN, RESTORING_STEPS = 12, 20, 5
MOST_BACKTRACKS, MOST_STALLS = 5, 3  # in a run, which has then stalled; and of such runs
PATIENCE, FAR_OUTSIDE = 3, 1e-4  # steps for which a run may come no nearer to constraints that it misses by this much
SIMPLEX_WIDTH, SIMPLEX_PRECISION, SIMPLEX_POINTS = 0.03, 1e-7, 90  # the last is for each variable


@dataclass(frozen=True)
class Programme:
    """Variables should be of order 1. One whose range is a point is left alone, even at infinity.

    `table` takes points that lie close together, and the centre of the trust region. It gives a row for the loss and
    then for each excess, with a column for each point.
    """

    table: Callable[[Array, Array], Array]
    low: Array
    high: Array
    clock: Clock
    radius: Numbers = 1.0  # of the largest trust region, in each variable
    absent: Numbers = np.nan  # for each stopping bound, the value at which it stops no trial
    equality: int | None = None  # the constraint that must have no room
    follows_centre: bool = False  # whether `table` depends on the centre
    to_beat: float = np.inf  # a loss: where no constraint moves, a descent that plainly cannot reach it is given up
    follows_kinks: bool = False  # whether the simplex method goes on after a stall


class Optimum(NamedTuple):
    """`moves` says which variables can change each constraint there, indexed [constraint, variable]."""

    violation: float
    loss: float
    row: Array
    multipliers: Array
    moves: Array
    stalled: bool

    @property
    def merit(self) -> tuple[float, float]:
        return self.violation, self.loss


class _Local(NamedTuple):
    """The loss and then each excess, with their first and second derivatives in each free variable."""

    value: Array
    slope: Array
    curve: Array

    @property
    def movable(self) -> Array:
        """Which constraints the free variables can change."""
        return np.abs(self.slope[1:]).max(axis=1, initial=0) > NO_SLOPE


class _Ended(Exception):
    """Holds a run's last point, and whether it is stationary. SLSQP's own last steps onto the constraints are slow."""


def minimise(programme: Programme, start: Array) -> Optimum:
    """No worse than `start`. A stopping bound that is absent there stays so."""
    return _TrustRegion(programme, start).run()


def slsqp(
    loss: Callable[[Array], float],
    start: Array,
    bounds: Sequence[tuple[float | None, float | None]],
    constraints: Sequence[Mapping[str, object]],
    slope: Callable[[Array], Array] | None = None,
    **options: float,
) -> Any:
    """One run of scipy's SLSQP."""
    from scipy import optimize  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return optimize.minimize(
            loss, start, jac=slope, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )


class _TrustRegion:
    def __init__(self, programme: Programme, start: Array) -> None:
        self.programme, self.clock = programme, programme.clock
        self.point = self.centre = np.clip(start, programme.low, programme.high)
        self.absent, self.stalls = np.broadcast_to(programme.absent, start.shape), 0
        self.set_free(np.flatnonzero((programme.low < programme.high) & (self.point != self.absent)))
        self.is_equality = np.arange(len(self.local(self.point).value) - 1) == programme.equality

    def set_free(self, free: Array) -> None:
        self.free, self.low, self.high = free, self.programme.low[free], self.programme.high[free]
        self.known: dict[bytes, _Local] = {}

    def run(self) -> Optimum:
        radius, finished = 1.0, False
        for _ in range(MOST_RUNS if np.isfinite(self.merit(self.point)[1]) else 0):
            violation, loss = self.merit(self.point)
            # However short the time limit, a descent goes on until it has a feasible design to show.
            if not len(self.free) or self.stalls == MOST_STALLS or (not violation and self.clock.expired):
                break
            if self.least_loss_nearby() > self.programme.to_beat:
                break
            unit, scale = self.scales(self.point)
            if self.clock.expired and not self.merit(end := self.restored(self.point, scale))[0]:
                self.point = end
                break
            end, finished = self.run_in_region(unit, scale, radius)
            end = self.restored(end, scale)
            new_violation, new_loss = self.merit(end)
            reaches_equality = not new_violation and not self.meets_equality(self.point)
            if (new_violation, new_loss) < (violation, loss) or reaches_equality:
                self.point = end
                gained = new_violation < 0.9 * violation if violation else loss - new_loss > NEGLIGIBLE * unit
                if not self.drop_idle_bounds(unit) and (finished or not gained):
                    break
                if self.programme.follows_centre:
                    self.centre, self.known = self.point, {}
            elif finished or (radius := radius / 4) < SMALLEST_RADIUS:
                break
        stalled = self.stalls > 0 and not finished
        if stalled and self.programme.follows_kinks:
            self.follow_kinks()
        moves = np.zeros((len(self.is_equality), len(self.point)), bool)
        moves[:, self.free] = np.abs(self.local(self.point).slope[1:]) > NO_SLOPE
        return Optimum(*self.merit(self.point), self.point, self.multipliers(self.point, ACTIVE), moves, stalled)

    def table(self, points: Array) -> Array:
        self.clock.raise_if_interrupted()
        return self.programme.table(points, self.centre)

    def local(self, point: Array) -> _Local:
        """From a parabola through the point and two more in each variable: one on each side, or both inside a range."""
        if (key := point.tobytes()) not in self.known:
            own, step = point[self.free], np.minimum(STEP, (self.high - self.low) / 4)
            first = np.where(own + step > self.high, -2 * step, step)
            second = np.where(own - step < self.low, 2 * step, -step)
            axes = np.eye(len(point))[self.free]
            table = self.table(point + np.vstack([np.zeros(len(point)), first[:, None] * axes, second[:, None] * axes]))
            with np.errstate(invalid="ignore"):
                changes = (table[:, 1:] - table[:, :1]).reshape(len(table), 2, len(own))
                # A variable that changes nothing must not be moved by rounding.
                matters = np.abs(changes).max(axis=1) > ROUNDING * np.abs(table[:, :1])
                first_slope, second_slope = changes[:, 0] / first, changes[:, 1] / second
                curve = 2 * (first_slope - second_slope) / (first - second)
                slope = first_slope - curve * first / 2
            matters &= np.isfinite(slope)
            self.known[key] = _Local(table[:, 0], np.where(matters, slope, 0), np.where(matters, curve, 0))
        return self.known[key]

    def merit(self, point: Array) -> tuple[float, float]:
        value = self.local(point).value
        if not np.isfinite(value).all():
            return np.inf, np.inf
        return float(np.maximum(0, value[1:] - 2 * MET).sum()), float(value[0])

    def least_loss_nearby(self) -> float:
        """What each variable's parabola promises, with an allowance. Known only for a free, convex loss."""
        local = self.local(self.point)
        if local.movable.any() or (local.curve[0] <= 0).any():
            return -np.inf
        moves = local.slope[0] / local.curve[0]
        # One parabola errs in proportion to its move. Several also leave out how the variables interact.
        allowance = 2 * abs(moves[0]) if len(moves) == 1 else 1.0
        return float(local.value[0] - (1 + allowance) * (moves @ local.slope[0]) / 2)

    def meets_equality(self, point: Array) -> bool:
        return bool((self.local(point).value[1:][self.is_equality] > -ACTIVE).all())

    def multipliers(self, point: Array, room: float) -> Array:
        """Those that come nearest to making the Lagrangian flat, but in variables at the end of their range."""
        local = self.local(point)
        active = local.movable & ((local.value[1:] > -room) | self.is_equality)
        inside = (point[self.free] > self.low + ACTIVE) & (point[self.free] < self.high - ACTIVE)
        found = np.zeros(len(active))
        if active.any() and inside.any():
            from scipy import optimize

            either_sign = active & self.is_equality
            slopes = local.slope[:, inside]
            columns = np.vstack([slopes[1:][active], -slopes[1:][either_sign]]).T
            weights = optimize.nnls(columns, -slopes[0], maxiter=1000)[0]
            found[active] = weights[: active.sum()]
            found[either_sign] -= weights[active.sum() :]
        return found

    def scales(self, point: Array) -> tuple[float, Array]:
        """How much the loss can vary, and the root of each variable's curvature in that unit."""
        local, weights = self.local(point), np.append(1, self.multipliers(point, NEARLY_ACTIVE))
        unit = float(np.abs([local.slope[0], local.curve[0]]).max(initial=0)) or 1.0
        # The slope is a floor, so that no first step is longer than 1.
        curvature = np.maximum(np.abs(weights @ local.curve), np.abs(weights @ local.slope)) / unit
        return unit, np.sqrt(np.maximum(curvature, FLATTEST * max(curvature.max(initial=0), 1e-2)))

    def run_in_region(self, unit: float, scale: Array, radius: float) -> tuple[Array, bool]:
        """Where one run of SLSQP ends, and whether that is an optimum inside its region."""
        centre, free, first = self.point, self.free, self.local(self.point)
        reach = radius * np.broadcast_to(self.programme.radius, centre.shape)[free]
        low, high = np.maximum(self.low - centre[free], -reach), np.minimum(self.high - centre[free], reach)
        shift, divisor = np.full(len(first.value), SLACK), np.ones(len(first.value))
        shift[0], divisor[0] = -first.value[0], unit
        began_in_time, tried, accepted = not self.clock.expired, set[bytes](), [centre]

        def at(step: Array) -> Array:
            point = centre.copy()
            point[free] = np.clip(centre[free] + np.clip(step / scale, low, high), self.low, self.high)
            return point

        def value(step: Array) -> Array:
            point = at(step)
            if (key := point.tobytes()) not in tried:
                if len(tried) - len(accepted) >= MOST_BACKTRACKS:
                    self.stalls += 1
                    raise _Ended(accepted[-1], False)
                tried.add(key)
                if began_in_time and self.clock.expired:
                    raise _Ended(point, False)
                if self.is_stationary(point, unit, scale):
                    raise _Ended(point, True)
            scaled = (self.local(point).value + shift) / divisor
            return np.where(np.isfinite(scaled), scaled, UNDEFINED)

        def slope(step: Array) -> Array:
            if ((point := at(step)) != accepted[-1]).any():  # SLSQP asks for a slope only where its line search ends
                accepted.append(point)
                # From outside the constraints, SLSQP would go on long after it has stopped coming nearer to them.
                misses = [self.merit(each)[0] for each in accepted]
                if len(misses) > PATIENCE and min(misses) > max(FAR_OUTSIDE, 0.9 * min(misses[:-PATIENCE])):
                    self.stalls += 1
                    raise _Ended(min(accepted, key=self.merit), False)
            return self.local(point).slope / divisor[:, None] / scale

        # A constraint that no variable moves, such as a fixed level, would make the step singular.
        constraints = [
            {"type": kind, "fun": lambda y, i=rows: -value(y)[i], "jac": lambda y, i=rows: -slope(y)[i]}
            for kind, which in (("eq", self.is_equality), ("ineq", ~self.is_equality))
            if len(rows := 1 + np.flatnonzero(which & first.movable))
        ]
        try:
            found = slsqp(
                lambda y: value(y)[0],
                np.zeros(len(free)),
                list(zip(low * scale, high * scale, strict=True)),
                constraints,
                lambda y: slope(y)[0].copy(),
                maxiter=STEPS_IN_A_RUN,
                ftol=CONVERGED,
            )
        except _Ended as stop:
            return stop.args[0], stop.args[1]
        if not np.isfinite(found.x).all():
            return centre, False
        return at(found.x), bool(found.success and (np.abs(found.x / scale) < 0.999 * reach).all())

    def follow_kinks(self) -> None:
        """The simplex method needs no slope, but cannot follow a constraint."""
        from scipy import optimize

        violation, loss = self.merit(self.point)
        if violation or not len(self.free) or self.multipliers(self.point, ACTIVE).any():
            return
        start, bounds = self.point.copy(), optimize.Bounds(self.low, self.high)

        def value(free_values: Array) -> float:
            nonlocal loss
            point = start.copy()
            point[self.free] = free_values
            own, *excesses = self.table(point[None])[:, 0]
            if self.clock.expired or not (np.isfinite(own) and np.less_equal(excesses, 2 * MET).all()):
                return np.finfo(float).max
            if own < loss:
                self.point, loss = point, own
            return own

        simplex = start[self.free] + SIMPLEX_WIDTH * np.eye(len(self.free) + 1, len(self.free))
        options = {"initial_simplex": simplex, "maxfev": SIMPLEX_POINTS * len(self.free), "adaptive": True}
        options |= {"xatol": STEP, "fatol": SIMPLEX_PRECISION * abs(loss)}
        with np.errstate(over="ignore"):
            optimize.minimize(value, simplex[-1], method="Nelder-Mead", bounds=bounds, options=options)

    def is_stationary(self, point: Array, unit: float, scale: Array) -> bool:
        """Whether it is so near to an optimum that restoring the constraints is all that is left to do."""
        local = self.local(point)
        miss = np.where(self.is_equality, np.abs(local.value[1:]), local.value[1:])[local.movable]
        if not (np.isfinite(local.value).all() and (miss < RESTORABLE).all()):
            return False
        multipliers = self.multipliers(point, RESTORABLE)
        if np.abs(multipliers * ~self.is_equality) @ np.maximum(0, -local.value[1:] - ACTIVE) > CONVERGED * unit:
            return False
        slope = np.append(1, multipliers) @ local.slope / unit
        held = np.where(slope > 0, point[self.free] < self.low + ACTIVE, point[self.free] > self.high - ACTIVE)
        return bool(np.sum((slope / scale)[~held] ** 2) / 2 < CONVERGED)

    def restored(self, point: Array, scale: Array) -> Array:
        """The nearest point that meets the constraints, by Newton's method. SLSQP may end a little outside them."""
        held, free = self.is_equality.copy(), self.free
        for _ in range(RESTORING_STEPS):
            local = self.local(point)
            miss = local.value[1:] + SLACK
            wrong = local.movable & (np.where(self.is_equality, np.abs(miss), miss) > SLACK / 2)
            if not wrong.any() or not np.isfinite(miss).all():
                break
            held = local.movable & (held | wrong | (miss > -ACTIVE))
            mobility = ((point[free] > self.low + MET) & (point[free] < self.high - MET)) / scale
            step = np.linalg.lstsq(local.slope[1:][held] * mobility, -miss[held])[0] * mobility
            point = point.copy()
            point[free] = np.clip(point[free] + step / max(1, np.abs(step).max()), self.low, self.high)
        return point

    def drop_idle_bounds(self, unit: float) -> bool:
        """Remove the bounds that gain nothing. Left alone, they would creep outwards for ever."""
        bounds = self.free[~np.isnan(self.absent[self.free])]
        violation, loss = self.merit(self.point)
        if not len(bounds) or violation:
            return False
        without_each = np.where(np.eye(len(self.point), dtype=bool)[bounds], self.absent, self.point)
        table = self.table(np.vstack([self.point, without_each]))
        change = table[:, 1:] - table[:, :1]
        cost = np.append(1, self.multipliers(self.point, ACTIVE)) @ change
        idle = bounds[(cost < NEGLIGIBLE * unit) & (np.abs(change[1:]).max(axis=0, initial=0) < SMALL_CHANGE)]
        if not len(idle):
            return False
        point, free, known = self.point, self.free, self.known
        self.point = point.copy()
        self.point[idle] = self.absent[idle]
        self.set_free(np.setdiff1d(free, idle))
        if len(self.free):
            self.point = self.restored(self.point, self.scales(self.point)[1])
        if self.merit(self.point) <= (0, loss + len(idle) * NEGLIGIBLE * unit):
            return True
        self.set_free(free)
        self.point, self.known = point, known
        return False
