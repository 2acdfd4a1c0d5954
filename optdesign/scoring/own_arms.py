"""Which payoffs a single stage can average over one treatment's prior at a time."""

import sympy

from optdesign.formula.functions import build
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, OF_ARM, SELECTIONS, TRUTHS
from optdesign.model.trial import Trial

# The outcomes that turn on which treatment is selected, or on its test.
OF_SELECTED = (TRUTHS - OF_ARM.keys()) | DATA | SELECTIONS | {"success", "standard_error"}
Parts = tuple[sympy.Expr, sympy.Expr | None]


def split_by_arm(trial: Trial, payoff: sympy.Expr) -> Parts | None:
    """The part that sees only the selected treatment's truth, and any rest, if that is a sum over the treatments.

    The mean of the rest is then the same whatever the trial shows. None if the payoff needs whole truths.
    """
    if names_in(payoff) & trial.timing.varying_with_effect:  # the events of all arms set the date
        return None
    return _split(payoff)


def _split(node: sympy.Expr) -> Parts | None:
    names = names_in(node)
    arms = {OF_ARM[key][1] for key in OF_ARM.keys() & names & TRUTHS}
    if not arms:
        return node, None
    if len(arms) == 1 and names.isdisjoint(OF_SELECTED):
        return sympy.S.Zero, node
    if node.is_Add:
        if None in (found := list(map(_split, node.args))):
            return None
        selected, rest = ([each[at] for each in found if each and each[at] is not None] for at in (0, 1))
        return build(sympy.Add, *selected), build(sympy.Add, *rest)
    holding = [each for each in node.args if names_in(each) & TRUTHS & OF_ARM.keys()]
    factors = [each for each in node.args if each not in holding]
    if not node.is_Mul or len(holding) > 1 or any(names_in(each) & OF_SELECTED for each in factors):
        return None
    if (parts := _split(holding[0])) is None:
        return None
    return build(sympy.Mul, *factors, parts[0]), build(sympy.Mul, *factors, parts[1])
