"""What the names and functions that speak of several treatments resolve to."""

from collections.abc import Sequence

import sympy

from optdesign.formula.functions import OfEachTreatment, OverTreated, Same, Where, build, replace
from optdesign.formula.symbols import OF_ARM, OUTCOMES


def outcome_for(name: str, treatments: int) -> sympy.Expr:
    if name == "mean_effect":
        return for_each_treatment(OverTreated, OUTCOMES["effect"], treatments)
    if name == "arms_rejected":
        return OUTCOMES["success"] if treatments == 1 else build(sympy.Mul, OUTCOMES["success"], OUTCOMES["rejected"])
    return OUTCOMES[name]


def of_selected(values: Sequence[sympy.Expr]) -> sympy.Expr:
    """The one of these that belongs to the selected treatment."""
    found = values[-1]
    for arm in range(len(values) - 1, 0, -1):
        found = build(Where, _is_arm(arm), values[arm - 1], found)
    return found


def for_each_treatment(kind: type[OfEachTreatment], formula: sympy.Expr, treatments: int) -> sympy.Expr:
    if treatments == 1:
        return formula
    each = {arm: _for_arm(formula, arm) for arm in range(1, treatments + 1)}
    if kind is OverTreated:
        return build(sympy.Add, *(build(sympy.Mul, OUTCOMES[f"share of {arm}"], own) for arm, own in each.items()))
    return build(sympy.Max, *each.values())


def _is_arm(arm: int) -> sympy.Expr:
    return build(Same, OUTCOMES["arm"], sympy.Integer(arm))


def _for_arm(formula: sympy.Expr, arm: int) -> sympy.Expr:
    own = {OUTCOMES[name]: OUTCOMES[key] for key, (name, at) in OF_ARM.items() if at == arm and name in OUTCOMES}
    return replace(formula, {**own, OUTCOMES["arm"]: sympy.Integer(arm)})
