"""Sequential linearisation: turns a search into a series of linear subproblems, by the shape of its formulas.

A linear objective, or a ratio of linear forms, is one subproblem. Any other formula is replaced by its tangents, again
and again, and then nothing is proved. Each further criterion adds a subproblem, with earlier ones held at their best.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.base import Design
from optdesign.formula.functions import replace
from optdesign.formula.program import compile_formula
from optdesign.formula.symbols import characteristic
from optdesign.scoring.forms import ratio_form, tangent
from optdesign.scoring.goals import Constraint
from optdesign.solvers.archive import TIE, Incumbent, is_better
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem, PointBounds
from optdesign.solvers.search import Certificate, Search

FURTHER = 3  # how many times further to search when no design was found
ROUNDING = 1e-11  # the share by which a loss may move when it is summed in another order
MOST_TANGENTS = 30
LEAST_GAIN = 1e-5  # as a share of the loss: a smaller one is not worth another subproblem
SMALLEST_UNIT = 1e-6  # of a row, as a share of its range, so that a tiny limit cannot give huge coefficients


def declines(search: Search) -> str | None:
    if not isinstance(search.archive, Incumbent):
        return "a mixed-integer model gives one best design, and this study needs many"
    return None


def solve_exactly(
    search: Search, bounds: PointBounds, exact: bool, up_to: int, solve: Callable[[LinearSubproblem], None]
) -> None:
    """For a family whose every choice fixes `n_max`, and which is small enough to leave no gap but rounding."""
    search.certificate, linearisation = Certificate(up_to), SequentialLinearisation(search, bounds, ROUNDING, exact)
    try:
        for subproblem in linearisation:
            solve(subproblem)
    finally:
        lower_bound, key = linearisation.lower_bound, best_key(search)
        proved = lower_bound >= (key[0] - 100 * ROUNDING * abs(key[0]) if key else math.inf)
        search.certificate = Certificate(up_to, proved, lower_bound if math.isfinite(lower_bound) else None)


def solve_with_retry(search: Search, up_to: int, solve: Callable[[int], None]) -> None:
    """Solves up to this size, and once more with larger ones if that gives no design.

    A limit that no single stage can meet, as on the expected size, misleads the size scan about how far to go.
    """
    solve(up_to)
    if not best_key(search) and (wider := search.widen(up_to, None, FURTHER)):
        solve(wider)


def best_key(search: Search) -> tuple[float, ...]:
    assert isinstance(search.archive, Incumbent)
    return search.archive.key


def scanned_design(search: Search) -> Design:
    """The best single-stage design of the size scan, feasible or not."""
    scan = search.scan
    return scan.batch.design(search.trial, scan.best)


def allowed_sizes(search: Search, up_to: int) -> Array:
    """The values of `n_max` up to `up_to` that the constraints on it alone allow. No row is made for those."""
    sizes = np.arange(max(1, search.sizes.low), up_to + 1)
    for each in search.constraints:
        if not search.uses_terms(each.quantity):
            value = compile_formula(each.quantity)({**search.task.assumptions.values, "n_max": sizes.astype(float)})
            sizes = sizes[np.broadcast_to(each.holds(value), sizes.shape)]
    return sizes


class SequentialLinearisation:
    """Iterate over it and solve each subproblem in turn. With `n_max`, it is for designs of that largest size only.

    `exact` says whether the solver's points are exact. `gap` is the share by which a proof may fall short.
    """

    def __init__(self, search: Search, bounds: PointBounds, gap: float, exact: bool, n_max: int | None = None) -> None:
        self.search, self.bounds, self.gap, self.exact = search, bounds, gap, exact
        self.n_max = n_max
        self.constant: list[float] = []  # the leading losses, as far as `n_max` settles them
        self.first: LinearSubproblem | None = None  # the subproblem that can prove something

    @property
    def lower_bound(self) -> float:
        """A bound on the first loss."""
        lower_bound = -math.inf if self.first is None else self.first.lower_bound
        if self.first is not None and self.first.feasibility_only:
            lower_bound = math.inf if self.first.point is None and lower_bound >= self.first.target else -math.inf
        return self.constant[0] if self.constant and lower_bound < math.inf else lower_bound

    @property
    def provable(self) -> bool:
        """Whether no formula has to be replaced by its tangents."""
        forms = [self._ratio(*each) for each in self.search.criteria]
        rows = [self._exact_rows(each.quantity, each) for each in self.search.constraints]
        return self.exact and all(each is not None for each in [*forms, *rows])

    def relaxation(self) -> LinearSubproblem | None:
        """The first criterion, under those constraints that are linear. None if it is not a ratio of linear forms."""
        if (ratio := self._ratio(*self.search.criteria[0])) is None:
            return None
        limits = [row for each in self.search.constraints for row in self._exact_rows(each.quantity, each) or []]
        return LinearSubproblem(self.search, self.bounds, ratio, limits, self._to_beat(0), self.gap)

    def __iter__(self) -> Iterator[LinearSubproblem]:
        search = self.search
        limits = [each for each in search.constraints if search.uses_terms(each.quantity)]
        for formula, sign in search.criteria:
            if self.n_max is None or search.uses_terms(formula):
                break
            inputs = {**search.task.assumptions.values, "n_max": np.float64(self.n_max)}
            self.constant.append(sign * float(compile_formula(formula)(inputs)))
        if not all(map(math.isfinite, self.constant)):
            search.undefined.append(self.n_max or 0)
            self.constant = [math.inf]
            return
        # Where few designs or none are feasible, bounds on the objective say little and bounds on a constraint much.
        if self._to_beat(len(self.constant)) == math.inf:
            yield from self._subproblems(None, limits, True)
            if self.lower_bound == math.inf:
                return
        for index in range(len(self.constant), len(search.criteria)):
            before, (formula, sign) = best_key(search), search.criteria[index]
            if self._to_beat(index) == -math.inf:
                return
            yield from self._subproblems(index, limits, index == len(self.constant))
            if not (key := best_key(search)) or (self.n_max is not None and key == before):
                return
            limit = sign * (key[index] + TIE * abs(key[index]))
            limits = [*limits, Constraint("tie", formula, limit, sign > 0)]

    def _to_beat(self, index: int) -> float:
        key = best_key(self.search)
        if not key or is_better(self.constant, key):
            return math.inf
        return -math.inf if is_better(key, self.constant) or index >= len(key) else key[index]

    def _subproblems(
        self, index: int | None, constraints: Sequence[Constraint], leads: bool
    ) -> Iterator[LinearSubproblem]:
        """For the criterion at `index`, or with None for any design that meets the constraints."""
        rows = [self._exact_rows(each.quantity, each) for each in constraints]
        limits = [row for found in rows for row in found or []]
        nonlinear = [each for each, found in zip(constraints, rows, strict=True) if found is None]
        ratio = self._ratio(*self.search.criteria[index]) if index is not None else self._feasibility_objective(limits)
        if ratio is None or nonlinear:
            yield from self._linearised(index, ratio, limits, nonlinear)
            return
        best = 0.0 if limits else math.inf  # with no objective
        if index is not None:
            best = self._to_beat(index)
        subproblem = LinearSubproblem(self.search, self.bounds, ratio, limits, best, self.gap)
        subproblem.feasibility_only, subproblem.needs_proof = index is None, leads and self.exact
        if subproblem.needs_proof:
            self.first = subproblem
        yield subproblem

    def _linearised(
        self, index: int | None, ratio: tuple[Array, Array] | None, limits: list[Array], nonlinear: list[Constraint]
    ) -> Iterator[LinearSubproblem]:
        """Linearise at the best design so far. Where that misleads, add an outer-approximation cut at the design."""
        search, centre = self.search, self._start()
        cuts: list[Array] = []
        step = 0.0  # by how much the objective's old tangents must beat the best: with 0 a kink would stall the search
        for _ in range(MOST_TANGENTS):
            before, best = best_key(search), math.inf if index is None else self._to_beat(index)
            form = ratio or (self._tangent(*search.criteria[index or 0], centre), self._one)
            rows = [*limits, *(self._tangent_row(each, centre) for each in nonlinear)]
            rows += [(cut - (best - step) * self._one) / self.bounds.unit(cut) for cut in cuts if best < math.inf]
            subproblem = LinearSubproblem(search, self.bounds, form, rows, best, self.gap)
            subproblem.feasibility_only, subproblem.needs_proof = index is None, False
            yield subproblem
            improved = best_key(search) != before
            if subproblem.point is None:
                if (step := step / 4) <= LEAST_GAIN * abs(best):
                    return
                continue
            if improved and index is None:
                return
            missed = [each for each in nonlinear if self._tangent_row(each, subproblem.point) @ subproblem.point > 0]
            limits = [*limits, *(self._tangent_row(each, subproblem.point) for each in missed)]
            if ratio is None:
                cut = self._tangent(*search.criteria[index or 0], subproblem.point)
                promised = subproblem.best  # by the tangent that was tried
                if cut @ subproblem.point > promised + LEAST_GAIN * abs(promised):
                    cuts += [cut] if cuts else [cut, form[0]]
                    step = step or max(0.0, self._to_beat(index or 0) - subproblem.best) / 4
                elif not (improved or missed):
                    return
            elif not (improved or missed):
                return
            if improved:
                centre = self._start()
            elif not best_key(search):
                centre = subproblem.point

    def _start(self) -> Array:
        """The best design so far, or else the best single-stage one."""
        search = self.search
        design = search.archive.designs[0] if search.archive.designs else scanned_design(search)
        return np.array([*search.scorer.expectations(design), design.n_max, 1.0], float)

    @property
    def _one(self) -> Array:
        return np.eye(len(self.bounds.low))[CONSTANT]

    def _feasibility_objective(self, limits: list[Array]) -> tuple[Array, Array]:
        """With no objective, the first constraint takes its place, and a design must bring it below 0."""
        return (limits[0] if limits else 0 * self._one), self._one

    def _sized(self, formula: sympy.Expr) -> sympy.Expr:
        return formula if self.n_max is None else replace(formula, {characteristic.n_max: sympy.Integer(self.n_max)})

    def _ratio(self, formula: sympy.Expr, sign: int) -> tuple[Array, Array] | None:
        """`sign` times `formula`, over a denominator that is never negative."""
        with np.errstate(all="ignore"):
            ratio = ratio_form(self.search.scorer, self._sized(formula))
        if ratio is None or not np.isfinite(ratio).all():
            return None
        low, high = self.bounds.range(ratio[1])
        if low >= 0:
            return sign * ratio[0], ratio[1]
        return (-sign * ratio[0], -ratio[1]) if high <= 0 else None

    def _exact_rows(self, quantity: sympy.Expr, constraint: Constraint) -> list[Array] | None:
        if isinstance(quantity, sympy.Max if constraint.is_upper else sympy.Min):
            parts = [self._exact_rows(part, constraint) for part in quantity.args]
            return None if any(part is None for part in parts) else [row for part in parts for row in part or []]
        ratio = self._ratio(quantity, constraint.sign)
        return None if ratio is None else [self._row(*ratio, constraint)]

    def _row(self, numerator: Array, denominator: Array, constraint: Constraint) -> Array:
        # Half the search's allowance, so that rounding in a row cannot make the search refuse its answer.
        allowance = constraint.allowance() * (2 if constraint.strict else 0.5)
        row = numerator - (constraint.sign * constraint.limit + allowance) * denominator
        unit = self.bounds.unit(row)
        return row / (min(unit, max(constraint.scale, SMALLEST_UNIT * unit)) if constraint.limit else unit)

    def _tangent(self, formula: sympy.Expr, sign: int, point: Array) -> Array:
        """Where the formula has no slope, as a root has none at 0, it is taken nearer the middle of all designs."""
        for share in (0, 0.01, 0.1, 1):
            at = point + share * ((self.bounds.low + self.bounds.high) / 2 - point)
            with np.errstate(all="ignore"):
                form = sign * tangent(self.search.scorer, self._sized(formula), at[TERMS], at[N_MAX])
            if np.isfinite(form).all():
                return form
        return 0 * self._one

    def _tangent_row(self, constraint: Constraint, point: Array) -> Array:
        return self._row(self._tangent(constraint.quantity, constraint.sign, point), self._one, constraint)
