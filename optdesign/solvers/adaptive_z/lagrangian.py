"""The Lagrangian relaxation within a cap on size: the dual at each size of the first stage, and a bound on the loss."""

import math

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.scoring.forms import linear_form, ratio_form, tangent
from optdesign.solvers.adaptive_z.dual import DualPoint, LinearForms, dual_at, maximise_dual, value_of
from optdesign.solvers.adaptive_z.policy import best_policy
from optdesign.solvers.adaptive_z.rule_table import FixedSizeTask
from optdesign.solvers.adaptive_z.second_stages import TINY, SecondStageOptions
from optdesign.solvers.adaptive_z.size_grid import SCAN_RATIO, SizeGrid, local_minimum
from optdesign.solvers.adaptive_z.warm_start import WarmStart
from optdesign.solvers.sizes import sawtooth

MOST_ROUNDS = 10
NEGLIGIBLE = 1e-5  # a share of the loss that is within the error of the quadrature
# Taken off the bound, as a share of the loss: several times the error of the quadrature and of the stopping bounds.
ALLOWANCE = 2e-5
FINE_ORDER = 12  # quadrature nodes in each panel, when the error of the usual number is measured
LONGEST_CYCLE = 12  # of the rounding of the treated arm, for which every place in the cycle is tried


class Lagrangian:
    """A formula that is not linear is replaced by its tangent, in rounds: for a ratio, Dinkelbach's method."""

    def __init__(self, task: FixedSizeTask, sizes: SizeGrid, start: WarmStart, slack: float) -> None:
        """Each constraint is to hold with `slack` to spare, as a share of its limit."""
        self.search, self.sizes, self.slack = task.search, sizes, slack
        self.criterion = task.search.criteria[task.criterion]
        self.constraints = [each for at, each in enumerate(self.search.constraints) if at not in task.ignored]
        self.n_max = sizes.setup.allocation.size(sizes.cap)
        self.terms = start.terms  # where the tangents touch
        self.forms = self._tangents()
        self.multipliers = start.multipliers(self.forms, size_is_free=not task.criterion)
        self.interim = min(max(sizes.setup.allocation.last_step(round(start.n1)), sizes.first), sizes.last)
        self.duals: dict[int, DualPoint] = {}
        self.least_dual = math.inf  # that of `interim`

    def _tangents(self) -> LinearForms:
        def form(formula: sympy.Expr) -> Array:
            full = linear_form(self.search.scorer, formula)
            *on_terms, on_size, constant = (
                tangent(self.search.scorer, formula, self.terms, self.n_max) if full is None else full
            )
            return np.array([*on_terms, constant + on_size * self.n_max])

        one, loss = np.eye(len(self.terms) + 1)[-1], self.criterion.sign * form(self.criterion.formula)
        rows = [each.sign * (form(each.quantity) - each.limit * one) / each.scale for each in self.constraints]
        excesses = np.array(rows).reshape(-1, len(one)) + self.slack * one
        excesses[~excesses[:, :-1][:, self.sizes.setup.varying].any(axis=1)] = -one  # no choice moves these
        parts = loss * np.append(self.terms, 1.0)
        return LinearForms(loss, excesses, max(abs(parts.sum()), 1e-3 * np.abs(parts).max(), TINY))

    def _is_linear(self, formulas: list[sympy.Expr]) -> bool:
        return all(linear_form(self.search.scorer, each) is not None for each in formulas)

    def solve(self) -> DualPoint | None:
        """The dual at the best size of the first stage, or None if no rule can meet the constraints."""
        if self.sizes.first > self.sizes.last:
            return None
        linear = self._is_linear([self.criterion.formula, *(each.quantity for each in self.constraints)])
        before = math.nan  # the dual of the last round
        for round_ in range(MOST_ROUNDS):
            if not (np.isfinite(self.forms.loss).all() and np.isfinite(self.forms.excesses).all()):
                return None
            self.duals, self.least_dual, is_last = {}, math.inf, linear or round_ == MOST_ROUNDS - 1
            # While the tangents still move, any good first stage will do to move them. Only the last need the scan.
            best = None if is_last else self._nearby_interim()
            if best is None or (round_ and self._has_settled(best, before)):
                best = self._best_interim()
                if best is None or is_last or (round_ and self._has_settled(best, before)):
                    break
            self.terms = self._line_search(best, shortest=0.05 if round_ else 0.5)
            self.forms, before = self._tangents(), best.estimate
        return best

    def _has_settled(self, best: DualPoint, before: float) -> bool:
        """Whether the tangents promise no gain, or the same one again, which whole sizes then keep out of reach."""
        gain, negligible = value_of(self.forms.loss, self.terms) - best.estimate, NEGLIGIBLE * self.forms.scale
        return bool(abs(gain) < negligible or abs(best.estimate - before) < negligible / 10)

    def _line_search(self, best: DualPoint, shortest: float) -> Array:
        """The best terms on the way to those of `best`. For a ratio it is the end; a curved loss could oscillate."""
        search, shares = self.search, np.linspace(1, shortest, 20)
        points = self.terms[:, None] + shares * (best.policy.terms - self.terms)[:, None]
        values = search.scorer.combine(list(points), self.n_max)
        merit = np.broadcast_to(search.losses(values)[search.criteria.index(self.criterion)], shares.shape)
        for each, multiplier in zip(self.constraints, best.multipliers, strict=True):
            merit = merit + multiplier * search.excesses(values)[search.constraints.index(each)]
        return points[:, np.nan_to_num(merit, nan=np.inf).argmin()]

    def _nearby_interim(self) -> DualPoint | None:
        """The best of the scan's sizes that a walk from the present one reaches."""
        scan = sorted({self.interim, *self.sizes.interims()})
        local_minimum(lambda at: (self._dual_value(scan[at]),), scan.index(self.interim), 0, len(scan) - 1, 1)
        return self.duals[self.interim] if math.isfinite(self.least_dual) else None

    def _best_interim(self) -> DualPoint | None:
        sizes = self.sizes
        for interim in [self.interim, *sorted(sizes.interims(), key=lambda each: abs(math.log(each / self.interim)))]:
            self._dual_value(interim)
        stride = max(1, round(self.interim * (SCAN_RATIO - 1) / 2))
        local_minimum(lambda interim: (self._dual_value(interim),), self.interim, sizes.first, sizes.last, stride)
        # Rounding makes the value a sawtooth: that of the treated arm, in each of its cycles, and that of dropout.
        allocation, centre = sizes.setup.allocation, None
        cycle = min(allocation.ratio.denominator, LONGEST_CYCLE)
        while centre != self.interim:
            centre = self.interim
            for interim in [*range(centre - cycle, centre + cycle + 1), *sawtooth.minima_near(allocation, centre)]:
                if sizes.first <= interim <= sizes.last:
                    self._dual_value(interim)
        return self.duals[self.interim] if math.isfinite(self.least_dual) else None

    def _dual_value(self, interim: int) -> float:
        """It is left short of its maximum once it shows that this size loses."""
        options = self.sizes.options(interim)
        if not options.usable:
            return math.inf
        if interim not in self.duals:
            self.search.clock.tick(f"n1 = {options.n1:,}")
            if math.isinf(cutoff := self.least_dual):
                # A dual above the worst loss of any rule shows that no rule meets the constraints.
                cutoff = NEGLIGIBLE * self.forms.scale - self._least(options, -self.forms.loss)
            known = [each for each in self.duals if math.isfinite(self.duals[each].value)]
            nearest = min(known, key=lambda each: abs(math.log(each / interim)), default=None)
            start, curvature = self.multipliers, None
            if nearest is not None:
                start, curvature = self.duals[nearest].multipliers, self.duals[nearest].curvature
            found = self.duals[interim] = maximise_dual(options, self.forms, start, cutoff, curvature)
            if found.estimate < cutoff:
                self.interim, self.least_dual, self.multipliers = interim, found.estimate, found.multipliers
        return self.duals[interim].estimate

    def _least(self, options: SecondStageOptions, form: Array) -> float:
        """The least value of a linear form over all rules."""
        least = value_of(form, best_policy(options, form[:-1], self.forms.scale).terms)
        return float(least) if np.isfinite(least) else -math.inf

    def refined(self, best: DualPoint, least_step: int) -> tuple[SecondStageOptions, DualPoint]:
        """The dual on closely spaced sizes, which extend at least to `least_step`."""
        options = self.sizes.fine_options(self.interim, max(least_step, best.policy.largest))
        return options, maximise_dual(options, self.forms, best.multipliers, math.inf, best.curvature)

    def bound(self, best: DualPoint, fine_options: SecondStageOptions, attained: float) -> float | None:
        """The least loss of any rule, or None where the dual does not bound it. Some design has the loss `attained`."""
        sizes, setup = self.sizes, self.sizes.setup
        ratio = ratio_form(self.search.scorer, self.criterion.formula)
        fine = dual_at(fine_options, self.forms, best.multipliers, FINE_ORDER)
        if (
            ratio is None
            or not self._is_linear([each.quantity for each in self.constraints])
            or not (setup.grid.exact and sizes.has_every_jump and math.isfinite(fine.value))
            # The sizes that were not tried are judged by their neighbours, which a long sawtooth would defeat.
            or setup.allocation.ratio.denominator > LONGEST_CYCLE
            or sawtooth.period(setup.allocation)
            or not all(sizes.options(at).has_one_threshold(dual.weights) for at, dual in self.duals.items())
        ):
            return None
        least = min(each.estimate for each in self.duals.values())
        *on_terms, on_size, constant = ratio[1]
        if any(on_terms) or on_size:
            # The tangent at a ratio r is r + (N - r D) / D0, so a shortfall there is at most D0 / min D as large.
            denominator = np.array([*on_terms, constant])
            denominator /= value_of(denominator, self.terms)
            touching = float(value_of(self.forms.loss, self.terms))
            # With no shortfall, N >= r D. So all that counts at such a first stage is that D is not negative.
            safe = [at for at, dual in self.duals.items() if at != self.interim and dual.estimate >= touching]
            doubtful = self.duals.keys() - {at for at in safe if sizes.options(at).is_never_negative(denominator)}
            if (smallest := min(self._least(sizes.options(at), denominator) for at in doubtful)) <= 0:
                return None
            least = touching - max(0.0, touching - least) / smallest
        # Finer sizes and quadrature measure the error of the estimate, at the best size of the first stage.
        least -= 2 * abs(best.estimate - fine.estimate) + best.policy.grid_error / 4 + ALLOWANCE * self.forms.scale
        # A design that comes within half the allowance shows that the grids were too coarse to trust.
        return float(least) if least + ALLOWANCE / 2 * self.forms.scale < attained else None
