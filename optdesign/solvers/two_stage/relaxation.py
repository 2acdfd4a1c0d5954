"""The continuous relaxation: the best two-stage designs if patients could be divided."""

import math
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.fixed import lowest_z
from optdesign.designs.two_stage import TwoStageFamily
from optdesign.designs.two_stage_chances import Boundaries
from optdesign.fields import Span
from optdesign.formula.symbols import characteristic
from optdesign.model.looks import Look
from optdesign.progress import report
from optdesign.solvers.search import Search
from optdesign.solvers.trust_region import NEARLY_FEASIBLE, Ranges, TrustRegionSQP, is_size_alone
from optdesign.solvers.two_stage.scoring import BoundaryScorer

# The first designs tried: multiples of the best single-stage size, shares of it before the look, and the distance of
# each bound from the interim z that is on course for the critical value.
MULTIPLES, SHARES, DISTANCES = (0.75, 1.05, 1.3, 2.0), (0.1, 0.3, 0.5, 0.8), ((0.7, 1.2), (1.5, 1.5), (2.5, 2.5))
LATE = 0.4  # a share above which a look counts as late
FAR = 8.0  # a bound this far from every likely z stops no trial
LARGEST_RATIO = 1000
TOLERANCE = 1e-8  # of the SQP; the bounds are optimised again at whole sizes
EDGE = 1e-7  # a size within this share of the end of its range is held back by it
FEASIBLE = 1e-6  # a violation that this second optimisation can mend
# A second local optimum is kept if its loss is within this share of the best, and its n1 differs by this share of n.
CLOSE_LOSS, DISTINCT_LOOK = 1e-3, 0.1
T = TypeVar("T")


class _Variables(NamedTuple, Generic[T]):
    """The coordinates of a point, each of order 1."""

    log_n: T
    look: T  # the place of n1 in its range, from 0 to 1
    futility: T
    efficacy: T
    critical: T
    log_ratio: T


class RelaxedDesign(NamedTuple):
    """A design whose sizes need not be whole. `bounds` are futility, efficacy and the critical value."""

    n1: float
    n: float
    ratio: float
    bounds: Array
    loss: float = -math.inf  # the first, where it is known and the constraints hold


class ContinuousRelaxation:
    def __init__(self, search: Search, up_to: int, size: float | None = None) -> None:
        """The starts are around `size`, or else around the best single stage."""
        assert isinstance(search.family, TwoStageFamily)
        self.search, self.family, self.up_to = search, search.family, up_to
        self.score = BoundaryScorer(search.scorer)
        settings, allocation, scan = self.family.settings, self.family.allocation, search.scan
        spent = self.family.spends_level and not np.isfinite(settings.critical_value.high)
        is_level = [each.quantity == characteristic.alpha and each.origin == "level" for each in search.constraints]
        self.levels = frozenset(np.flatnonzero(is_level).tolist() if spent else ())  # they hold by construction
        best = scan.best
        self.size = float(np.clip(size or scan.batch.n_max[best], search.sizes.low, up_to))
        self.critical = float(np.clip(scan.batch.threshold[best], *settings.critical_value.within(-math.inf, math.inf)))
        self.smallest_stage = allocation.size(allocation.step_after(0))

    @property
    def bound_ranges(self) -> Ranges:
        """Where each bound is searched. The ends are equal for one that is absent, pinned or follows from others."""
        family, settings, far = self.family, self.family.settings, FAR + 3 * abs(self.critical)
        futility, efficacy, critical = (-math.inf, -math.inf), (math.inf, math.inf), (self.critical, self.critical)
        z_alpha = self.search.trial.z_alpha if family.spends_level else None
        if settings.futility_stop and settings.false_stop_probability is None:
            # Past z_alpha, too few trials would go on for a binding rule to spend the level.
            most = z_alpha - 1e-3 if settings.binding_futility and z_alpha is not None else far
            futility = _clipped(-FAR, most, settings.futility_bound)
        if family.efficacy_stop:
            # At z_alpha, the interim look would spend all of the level.
            efficacy = _clipped(-FAR if z_alpha is None else z_alpha + 1e-4, far, settings.efficacy_bound)
        if z_alpha is None:
            critical = _clipped(lowest_z(self.search.trial), far, settings.critical_value)
        return [futility, efficacy, critical]

    @property
    def _ranges(self) -> _Variables[tuple[float, float]]:
        allocation, low, high = self.family.allocation, self.search.sizes.low, self.up_to
        ratios = -math.log(LARGEST_RATIO), math.log(LARGEST_RATIO)
        if not allocation.free:
            low, high = map(allocation.size, allocation.steps(low, high))
            ratios = math.log(allocation.ratio), math.log(allocation.ratio)
        looks = 0.0, 0.0 if self.family.settings.n1.pinned else 1.0
        futility, efficacy, critical = self.bound_ranges
        return _Variables((math.log(low), math.log(max(low, high))), looks, futility, efficacy, critical, ratios)

    def optima(self) -> list[RelaxedDesign]:
        """The distinct local optima that are nearly as good as the best, the best first."""
        report("descending")  # not a tick, so that however short the time limit, there is a design to return
        sqp, ranges = TrustRegionSQP(self.search, ignored=self.levels), self._ranges
        ends = [self._descend(sqp, start, ranges) for start in self._starts(ranges, sqp)]
        violation, loss = sqp.merit(self._values(np.array(ends)), len(ends))
        optima: list[RelaxedDesign] = []
        for at in (order := np.lexsort((loss, np.maximum(violation, FEASIBLE)))):
            found, feasible = self._design(ends[at]), violation[at] < FEASIBLE
            close = feasible and float(loss[at]) - float(loss[order[0]]) < CLOSE_LOSS * abs(loss[at])
            if not optima or (close and abs(found.n1 - optima[0].n1) > DISTINCT_LOOK * found.n):
                optima.append(found._replace(loss=loss[at]) if feasible else found)
        return optima[:1] if is_size_alone(self.search) else optima

    def _descend(self, sqp: TrustRegionSQP, start: Array, ranges: _Variables[tuple[float, float]]) -> Array:
        """SQP zigzags across a bend in the size, where the best design often lies. So it takes one side at a time."""
        (low, high), allocation = ranges.log_n, self.family.allocation
        if bends := [size for size in self.search.steps.bends.tolist() if low + EDGE < math.log(size) <= high]:
            before = [math.log(max(1, allocation.size(allocation.last_step(size - 1)))) for size in bends]
            sides = [
                (first, max(first, last)) for first, last in zip([low, *np.log(bends)], [*before, high], strict=True)
            ]
            at, point, ends = int((np.log(bends) <= start[0]).sum()), start, {}
            while 0 <= at < len(sides) and at not in ends:
                point = ends[at] = sqp.minimise(self._values, point, ranges._replace(log_n=sides[at]), TOLERANCE)
                at += 1 if point[0] > sides[at][1] - EDGE else -1 if point[0] < sides[at][0] + EDGE else 0
            violation, loss = sqp.merit(self._values(found := np.array([*ends.values()])), len(ends))
            if violation.min() < FEASIBLE:
                return np.asarray(found[np.where(violation < FEASIBLE, loss, np.inf).argmin()])
        return sqp.minimise(self._values, start, ranges, TOLERANCE)

    def at_size(self, design: RelaxedDesign, n: int, sqp: TrustRegionSQP) -> RelaxedDesign:
        """The best design of size `n`; or `design`, if none is found that meets the constraints."""
        log_n, log_ratio = np.clip(math.log(n), *self._ranges.log_n), math.log(design.ratio)
        ranges = self._ranges._replace(log_n=(log_n, log_n), log_ratio=(log_ratio, log_ratio))
        end = sqp.minimise(self._values, self._starts(ranges, sqp)[0], ranges, TOLERANCE)
        violation, _ = sqp.merit(self._values(end[None]), 1)
        return self._design(end) if violation < NEARLY_FEASIBLE else design

    def batch(self, n1: Numbers, n: Numbers, ratio: Numbers, *bounds: Numbers) -> Boundaries:
        on_control = 1 / (1 + ratio) if self.search.trial.arms == 2 else 0.0
        first, last = (Look(size * (1 - on_control), size * on_control, fractional=True) for size in (n1, n))
        return self.family.with_bounds(first, last, *bounds)

    def _starts(self, ranges: Ranges, sqp: TrustRegionSQP) -> list[Array]:
        """The best of a scan with an early look, and with a late one."""
        points = []
        for multiple, share, (below, above) in product(MULTIPLES, SHARES, DISTANCES):
            on_course, spread = math.sqrt(share) * self.critical, math.sqrt(1 - share)
            futility, efficacy = on_course - below * spread, max(on_course + above * spread, self.critical + above / 4)
            points.append(_Variables(math.log(multiple * self.size), share, futility, efficacy, self.critical, 0.0))
        tried = np.clip(points, *np.array(ranges).T)
        violation, loss = sqp.merit(self._values(tried), len(tried))
        tried = tried[np.lexsort((loss, violation))]
        late = _Variables(*tried.T).look > LATE
        return [tried[at] for at in sorted({int(late.argmax()), int(late.argmin())})]

    def _decoded(self, points: Array) -> tuple[Numbers, ...]:
        """The arguments of `batch`."""
        at, settings = _Variables(*points.T), self.family.settings
        n, low = np.exp(at.log_n), min(max(self.smallest_stage, settings.n1.low), settings.n1.high)
        high = np.clip(n - max(settings.overrun, self.smallest_stage), low, settings.n1.high)
        return low + at.look * (high - low), n, np.exp(at.log_ratio), at.futility, at.efficacy, at.critical

    def _values(self, points: Array) -> list[Numbers]:
        return self.score(self.batch(*self._decoded(points)))

    def _design(self, point: Array) -> RelaxedDesign:
        n1, n, ratio, *bounds = map(float, self._decoded(point))
        return RelaxedDesign(n1, n, ratio, np.array(bounds))


def _clipped(low: float, high: float, allowed: Span) -> tuple[float, float]:
    return min(max(low, allowed.low), allowed.high), min(max(high, allowed.low), allowed.high)
