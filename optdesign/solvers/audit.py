"""Every answer is scored once more, outside its solver, from its own rule and on finer quadrature."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from optdesign.designs.base import Design
from optdesign.formula.functions import SCENARIOS
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA
from optdesign.model.priors import Points
from optdesign.progress import limited_by
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Constraint
from optdesign.scoring.reweighted import Reweighted
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.task import Task
from optdesign.tolerances import AUDIT_TOLERANCE

AUDIT_ORDER = 16
LOST_CHANCE = 1e-13  # what a solver's sums may lose of a chance near 1
NOTICEABLE = 1e-7  # as a share of a loss


def audited_values(assumptions: Assumptions, formulas: Sequence[sympy.Expr], design: Design) -> list[float]:
    with limited_by(None):  # a design that was found in time must not be lost here
        return [float(value) for value in Scorer(assumptions.at(design.chosen), formulas, AUDIT_ORDER).score(design)]


def meets(constraint: Constraint, value: float) -> bool:
    return bool(constraint.holds(value, AUDIT_TOLERANCE))


def audited_key(task: Task, design: Design) -> tuple[float, ...] | None:
    """The design's losses and then its size, or None if it misses a constraint or a loss is undefined."""
    values = audited_values(task.assumptions, task.formulas, design)
    losses = [each.sign * value for each, value in zip(task.criteria, values, strict=False)]
    if all(map(meets, task.constraints, values[len(losses) :])) and all(map(math.isfinite, losses)):
        return (*losses, design.n_max)
    return None


def rests_on_rounding(task: Task, design: Design, loss: float) -> bool:
    """Whether the first loss depends on a chance of failure so small that a linear model of the design loses it."""
    formula, sign = task.criteria[0]
    moved = Reweighted(design, lambda chances, _: chances + LOST_CHANCE * (chances[::-1] - chances))
    moved_loss = sign * float(Scorer(task.assumptions, [formula], AUDIT_ORDER).score(moved)[0])
    return loss != 0 and abs(moved_loss - loss) > NOTICEABLE * abs(loss)


def numerical_error(assumptions: Assumptions, formula: sympy.Expr, design: Design, value: float) -> float:
    """How far `value` moves on other, finer nodes. It is an estimate, and 0 where every sum is finite."""
    is_finite = isinstance(assumptions.scenario(SCENARIOS["prior"]), Points) and not assumptions.own_priors
    if not assumptions.uncertain and is_finite and DATA.isdisjoint(names_in(formula)):
        return 0.0
    moves = []
    for check in (1, 2) if assumptions.uncertain else (1,):
        scorer = Scorer(replace(assumptions, check=check), [formula], AUDIT_ORDER + 7 * check)
        if scorer.integrated or scorer.sees_data or assumptions.uncertain:
            moves.append(abs(float(scorer.score(design)[0]) - value))
    return max(moves, default=0.0)
