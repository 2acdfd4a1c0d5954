"""How far a design's figures would move with another table of draws from the same model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations

import numpy as np
import sympy

from optdesign.designs.base import Design
from optdesign.errors import ResultWarning
from optdesign.formula.functions import compare
from optdesign.formula.program import names_in
from optdesign.formula.symbols import POSTERIORS
from optdesign.model.draws import Draws
from optdesign.progress import limited_by
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.informed import with_choices_paid
from optdesign.scoring.scorer import Scorer
from optdesign.words import number

BATCHES = 20  # a standard error from so many is itself good to about a sixth
LARGEST_SHARE = 0.01  # of the gain
ROUNDING = 1e-7


@dataclass(frozen=True)
class MonteCarloError:
    """Standard errors, with the `rows` taken as independent. A figure's is None if it has none.

    `bias` is the most by which the value seems too high, since a posterior over the rows also learns their noise.
    """

    rows: int
    value: float | None
    bias: float | None
    parts: Mapping[str, float | None]
    assurance: float | None

    @property
    def total(self) -> float:
        return math.hypot(self.value or 0.0, self.bias or 0.0)


def monte_carlo_error(
    assumptions: Assumptions,
    design: Design,
    formula: sympy.Expr,
    parts: Mapping[str, sympy.Expr],
    assurance: sympy.Expr | None,
    values: Mapping[sympy.Expr, float],
) -> MonteCarloError | None:
    """`values` are those of the formulas on the whole table."""
    if not isinstance(draws := assumptions.prior, Draws):
        return None
    wanted = [formula, *parts.values(), assurance]
    formulas = [each for each in dict.fromkeys(wanted) if each is not None and "prior" in names_in(each)]

    def real(error: float, of: sympy.Expr) -> float | None:
        return None if not math.isfinite(error) else float(error) if error > ROUNDING * abs(values[of]) else 0.0

    errors: dict[sympy.Expr | None, float | None] = {each: 0.0 for each in wanted if each is not None}
    bias = None
    with np.errstate(invalid="ignore"), limited_by(None):
        if formulas:
            tables = [replace(assumptions, stated_prior=part) for part in draws.split(min(BATCHES, len(draws.rows)))]
            found = np.array([np.ravel(Scorer(each, formulas).score(design)) for each in tables])
            spreads = found.std(axis=0, ddof=1) / math.sqrt(len(tables))
            errors |= {each: real(spread, each) for each, spread in zip(formulas, spreads, strict=True)}
        if names_in(formula) & POSTERIORS and assumptions.analysis_prior is None:
            bias = real(values[formula] - _cross_validated(assumptions, draws, formula, design), formula)
    of_parts = {name: errors[part] for name, part in parts.items()}
    return MonteCarloError(len(draws.rows), errors[formula], bias, of_parts, errors.get(assurance))


def _cross_validated(assumptions: Assumptions, draws: Draws, formula: sympy.Expr, design: Design) -> float:
    """Each half of the rows decides, and the other half pays. No noise is shared, so it errs on the low side."""
    paid = with_choices_paid(assumptions, formula, partial(compare, ">"))
    halves = permutations(draws.split(2))
    crossed = (replace(assumptions, stated_prior=paying, analysis_prior=deciding) for paying, deciding in halves)
    return float(np.mean([Scorer(each, [paid]).score(design) for each in crossed]))


def few_draws_warnings(error: MonteCarloError | None, gain: float | None) -> list[ResultWarning]:
    if error is None or not gain or (share := error.total / abs(gain)) <= LARGEST_SHARE:
        return []
    needed = float(f"{error.rows * (share / LARGEST_SHARE) ** 2 * 1.05:.2g}")
    message = (
        f"With {error.rows:,} draws the value has a Monte Carlo error of about {number(float(f'{error.total:.2g}'))}, "
        f"or {share:,.1%} of the gain. For 1%, run the model for about {needed:,.0f} draws."
    )
    if (error.bias or 0.0) > (error.value or 0.0):
        message += " Most of it is bias: a trial this large would tell the table's rows apart."
    return [ResultWarning("few_draws", message)]
