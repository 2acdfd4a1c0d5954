"""Which of the user's parameters makes an objective undefined."""

from collections.abc import Collection

import numpy as np

from optdesign.errors import listed
from optdesign.formula.columns import columns_in
from optdesign.formula.functions import Extreme
from optdesign.formula.program import compile_formula, names_in
from optdesign.model.draws import Draws
from optdesign.model.looks import Exit, Look
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.existence import why_no_mean
from optdesign.scoring.goals import Goal


def blame(goal: Goal, assumptions: Assumptions, sizes: Collection[int]) -> str:
    """A sentence, after a space, that names the parameters with no value at one of these sizes; or nothing."""
    n = np.array(sorted(sizes), float)[:, None, None]
    control = n // 2 * (assumptions.trial.arms - 1)
    outcomes = assumptions.inputs(Exit(Look(n - control, control)), assumptions.prior.rule()[0], names_in(goal.formula))
    outcomes["success"] = np.array([[0.0], [1.0]])
    if isinstance(prior := assumptions.prior, Draws):
        outcomes |= {name: prior.column(heading) for name, heading in columns_in(goal.formula).items()}
    known = {*outcomes, *assumptions.uncertain}
    failing = {
        name: formula
        for name, formula in goal.parameter_formulas.items()
        if known.issuperset(compile_formula(formula).inputs)
        and not np.isfinite(assumptions.payoff(formula, outcomes)).all()
    }
    # One that only passes on the failure of another is not the cause.
    causes = [name for name, own in failing.items() if not any(own != it and own.has(it) for it in failing.values())]
    if not causes and (cause := why_no_mean(assumptions, goal.formula)):
        return f" Perhaps it {cause}"
    if not causes and any(len(node.args) == 1 for node in goal.formula.atoms(Extreme)):
        return " A highest or lowest over all effects may have no limit: give it a low and a high end."
    return f" There {listed(causes)} {'has' if len(causes) == 1 else 'have'} no finite value." if causes else ""
