"""A local optimum over any of a design's variables, with its Lagrange multipliers.

    minimise loss(x)   subject to   excess_j(x) <= 0,   and with equality for a level that is to be spent

At an optimum the Lagrangian's Hessian is diagonal in the bounds, since moving one bound changes the value only where
stopping and going on are worth the same. So with each variable scaled by its own curvature, which central differences
give for nothing, SLSQP needs few steps however many looks there are.
"""

import warnings
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.solvers.group_sequential.space import Space
from optdesign.solvers.slsqp import SLACK, UNDEFINED

STEP = 1e-3  # for central differences: large enough for a second derivative, and the slope's error is 1e-7 of it
RESTORABLE = 1e-5  # an excess so small that removing it changes the Lagrangian only in the second order
MET = 3e-11  # an excess this small is rounding
ACTIVE, NEARLY_ACTIVE = 1e-6, 0.2  # the room within which a constraint has a multiplier: at the end, and on the way
NO_SLOPE, FLATTEST = 1e-6, 1e-6  # of a constraint; and of the Lagrangian, as a share of its largest curvature
# As shares of how much the loss can vary: the gain that ends a run of SLSQP, and that a bound is not worth.
CONVERGED, NEGLIGIBLE = 1e-10, 1e-8
RADIUS, SIZE_RADIUS, SMALLEST_RADIUS = 1.0, 0.4, 0.02  # of the region of one run: in z, and in a size's logarithm
MOST_RUNS, STEPS_IN_A_RUN, RESTORING_STEPS = 12, 20, 5


class Optimum(NamedTuple):
    """`movable` says which constraints the variables that were free can change."""

    violation: float
    loss: float
    row: Array
    multipliers: Array
    movable: Array


class _Local(NamedTuple):
    """The loss and then each excess, with their first and second derivatives in each free variable."""

    value: Array
    slope: Array
    curve: Array


class _Ended(Exception):
    """Holds a run's last point, and whether it is stationary. SLSQP's own last steps onto the constraints are slow."""


def descend(space: Space, start: Array, fractional: bool) -> Optimum:
    """Over every variable if patients may be `fractional`; otherwise at the sizes and looks of `start`."""
    return _Descent(space, start, fractional, space.is_open if fractional else space.is_real).run()


def movable_by_bounds(space: Space, row: Array) -> Array:
    """Which constraints the bounds alone can change, at a row whose sizes may be fractional."""
    descent = _Descent(space, row, True, space.is_real)
    return descent.movable(descent.local(descent.point))


class _Descent:
    def __init__(self, space: Space, start: Array, fractional: bool, variables: Array) -> None:
        self.space, self.start, self.fractional = space, start, fractional
        self.criterion = 0 if fractional else space.criterion_at_size
        self.variables = variables
        self.absent = np.select([space.is_efficacy, space.is_futility], [space.high, space.low], np.nan)
        self.point = space.coordinates(start)
        self.free = np.flatnonzero(self.variables & (self.point != self.absent))
        self.known: dict[bytes, _Local] = {}
        self.scorer = space.scorer_near(start)  # finding the kinks anew at each step would take most of the time
        count = len(self.local(self.point).value) - 1
        self.is_equality = np.arange(count) == (space.level if space.searches_critical else None)

    def rows(self, points: Array) -> Array:
        return np.where(self.variables, self.space.rows(points), self.start)

    def table(self, points: Array) -> Array:
        self.space.search.clock.raise_if_interrupted()
        table = self.space.table(self.rows(points), self.fractional, close=True, scorer=self.scorer)
        return table[[self.criterion, *range(self.space.criteria, len(table))]]

    def local(self, point: Array) -> _Local:
        if (key := point.tobytes()) not in self.known:
            moves, count = STEP * np.eye(len(point))[self.free], len(self.free)
            table = self.table(point + np.vstack([0 * point, moves, -moves]))
            here, ahead, behind = table[:, :1], table[:, 1 : count + 1], table[:, count + 1 :]
            with np.errstate(invalid="ignore"):
                derivatives = (ahead - behind) / (2 * STEP), (ahead - 2 * here + behind) / STEP**2
            self.known[key] = _Local(here[:, 0], *(np.where(np.isfinite(each), each, 0) for each in derivatives))
        return self.known[key]

    def movable(self, local: _Local) -> Array:
        return np.abs(local.slope[1:]).max(axis=1, initial=0) > NO_SLOPE

    def merit(self, point: Array) -> tuple[float, float]:
        value = self.local(point).value
        if not np.isfinite(value).all():
            return np.inf, np.inf
        return float(np.maximum(0, value[1:] - 2 * MET).sum()), float(value[0])

    def multipliers(self, point: Array, room: float) -> Array:
        """Those that come nearest to making the Lagrangian flat, but in variables at the end of their range."""
        from scipy import optimize  # slow to import

        local, (low, high) = self.local(point), self.space.ranges[:, self.free]
        active = self.movable(local) & ((local.value[1:] > -room) | self.is_equality)
        inside = (point[self.free] > low + ACTIVE) & (point[self.free] < high - ACTIVE)
        found = np.zeros(len(active))
        if active.any() and inside.any():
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

    def run(self) -> Optimum:
        radius, clock = 1.0, self.space.search.clock
        for _ in range(MOST_RUNS if np.isfinite(self.merit(self.point)[1]) else 0):
            # However short the time limit, a descent goes on until it has a feasible design to show.
            if not len(self.free) or (not self.merit(self.point)[0] and clock.expired):
                break
            (violation, loss), (unit, scale) = self.merit(self.point), self.scales(self.point)
            if clock.expired and not self.merit(end := self.restored(self.point, scale))[0]:
                self.point = end
                break
            end, finished = self.slsqp(unit, scale, radius)
            end = self.restored(end, scale)
            if self.merit(end) < (violation, loss) or (not self.merit(end)[0] and not self.is_on_level(self.point)):
                self.point = end
                gained = self.merit(end)[0] < 0.9 * violation or (
                    not violation and loss - self.merit(end)[1] > NEGLIGIBLE * unit
                )
                if not self.drop_idle_bounds(unit) and (finished or not gained):
                    break
                if self.fractional and self.space.search.scorer.integrated:
                    self.scorer, self.known = self.space.scorer_near(self.rows(self.point[None])[0]), {}
            elif finished or (radius := radius / 4) < SMALLEST_RADIUS:
                break
        found = self.multipliers(self.point, ACTIVE), self.movable(self.local(self.point))
        return Optimum(*self.merit(self.point), self.rows(self.point[None])[0], *found)

    def is_stationary(self, point: Array, unit: float, scale: Array) -> bool:
        """Whether it is so near to an optimum that restoring the constraints is all that is left to do."""
        local, (low, high) = self.local(point), self.space.ranges[:, self.free]
        miss = np.where(self.is_equality, np.abs(local.value[1:]), local.value[1:])[self.movable(local)]
        if not (np.isfinite(local.value).all() and (miss < RESTORABLE).all()):
            return False
        multipliers = self.multipliers(point, RESTORABLE)
        if np.abs(multipliers * ~self.is_equality) @ np.maximum(0, -local.value[1:] - ACTIVE) > CONVERGED * unit:
            return False
        slope = np.append(1, multipliers) @ local.slope / unit
        held = np.where(slope > 0, point[self.free] < low + ACTIVE, point[self.free] > high - ACTIVE)
        return bool(np.sum((slope / scale)[~held] ** 2) / 2 < CONVERGED)

    def is_on_level(self, point: Array) -> bool:
        return bool((self.local(point).value[1:][self.is_equality] > -ACTIVE).all())

    def slsqp(self, unit: float, scale: Array, radius: float) -> tuple[Array, bool]:
        """Where one run ends, and whether that is an optimum inside its region."""
        from scipy import optimize

        centre, free, first = self.point, self.free, self.local(self.point)
        reach = radius * np.where(self.space.is_size, SIZE_RADIUS, RADIUS)[free]
        low, high = np.clip(self.space.ranges[:, free] - centre[free], -reach, reach)
        shift, divisor = np.full(len(first.value), SLACK), np.ones(len(first.value))
        shift[0], divisor[0] = -first.value[0], unit

        def at(step: Array) -> Array:
            point = centre.copy()
            point[free] += np.clip(step / scale, low, high)
            return point

        clock = self.space.search.clock
        began_in_time = not clock.expired

        def value(step: Array) -> Array:
            if began_in_time and clock.expired:
                raise _Ended(at(step), False)
            if self.is_stationary(at(step), unit, scale):
                raise _Ended(at(step), True)
            return np.nan_to_num((self.local(at(step)).value + shift) / divisor, False, UNDEFINED, UNDEFINED, UNDEFINED)

        def slope(step: Array) -> Array:
            return self.local(at(step)).slope / divisor[:, None] / scale

        constraints = [
            {"type": kind, "fun": lambda y, i=rows: -value(y)[i], "jac": lambda y, i=rows: -slope(y)[i]}
            for kind, which in (("eq", self.is_equality), ("ineq", ~self.is_equality))
            if len(rows := 1 + np.flatnonzero(which & self.movable(first)))
        ]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                found = optimize.minimize(
                    lambda y: value(y)[0],
                    np.zeros(len(free)),
                    jac=lambda y: slope(y)[0].copy(),
                    method="SLSQP",
                    bounds=list(zip(low * scale, high * scale, strict=True)),
                    constraints=constraints,
                    options={"maxiter": STEPS_IN_A_RUN, "ftol": CONVERGED},
                )
        except _Ended as stop:
            return stop.args[0], stop.args[1]
        if not np.isfinite(found.x).all():
            return centre, False
        return at(found.x), bool(found.success and (np.abs(found.x / scale) < 0.999 * reach).all())

    def restored(self, point: Array, scale: Array) -> Array:
        """The nearest point that meets the constraints, by Newton's method. SLSQP may end a little outside them."""
        held = self.is_equality.copy()
        for _ in range(RESTORING_STEPS):
            local = self.local(point)
            miss, movable = local.value[1:] + SLACK, self.movable(local)
            wrong = movable & (np.where(self.is_equality, np.abs(miss), miss) > SLACK / 2)
            if not wrong.any() or not np.isfinite(miss).all():
                break
            held = movable & (held | wrong | (miss > -ACTIVE))
            low, high = self.space.ranges[:, self.free]
            mobility = ((point[self.free] > low + MET) & (point[self.free] < high - MET)) / scale
            step = np.linalg.lstsq(local.slope[1:][held] * mobility, -miss[held])[0] * mobility
            point = point.copy()
            point[self.free] = np.clip(point[self.free] + step / max(1, np.abs(step).max() / RADIUS), low, high)
        return point

    def drop_idle_bounds(self, unit: float) -> bool:
        """Remove the bounds that gain nothing. Left alone, they would creep outwards for ever."""
        bounds = [at for at in self.free if not np.isnan(self.absent[at])]
        if not bounds or self.merit(self.point)[0]:
            return False
        points = np.where(np.eye(len(self.point), dtype=bool)[bounds], self.absent, self.point)
        change = np.diff(self.table(np.vstack([self.point, points]))[:, [[0, 1 + at] for at in range(len(bounds))]])[
            ..., 0
        ]
        cost = np.append(1, self.multipliers(self.point, ACTIVE)) @ change
        # The multipliers price only small changes in the constraints.
        idle = np.array(bounds)[(cost < NEGLIGIBLE * unit) & (np.abs(change[1:]).max(axis=0, initial=0) < 0.01)]
        if not len(idle):
            return False
        before, loss = (self.point, self.free, self.known), self.merit(self.point)[1]
        self.point, self.free, self.known = self.point.copy(), np.setdiff1d(self.free, idle), {}
        self.point[idle] = self.absent[idle]
        if len(self.free):
            self.point = self.restored(self.point, self.scales(self.point)[1])
        if self.merit(self.point) > (0, loss + len(idle) * NEGLIGIBLE * unit):
            self.point, self.free, self.known = before
            return False
        return True
