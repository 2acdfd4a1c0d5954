"""The branch that a payoff takes, for given data. A choice that rests on the true effect is no decision, and stays."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from optdesign.arrays import Numbers
from optdesign.formula.columns import columns_in
from optdesign.formula.functions import Expect, Relation, Where, build
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, TRUTHS
from optdesign.scoring.means import rounded_in, switches_in


def payoffs_in(formula: sympy.Expr, sign: int = 1) -> Iterator[tuple[sympy.Expr, int]]:
    """Each payoff that sees the data, with -1 if the formula subtracts it or divides by it, and else 1."""
    if DATA.isdisjoint(names_in(formula)):
        return
    if isinstance(formula, Expect):
        yield formula.args[0], sign
        return
    if formula.is_Mul or formula.is_Pow:
        sign *= (-1) ** sum(bool(arg.is_Number and arg < 0) for arg in formula.args)
    for arg in formula.args:
        yield from payoffs_in(arg, sign)


def choices_in(payoff: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that change sign where the data alone move the payoff to another branch, innermost first."""
    kinks = [each for each in switches_in(payoff, DATA) if rounded_in(each) is None]  # rounding decides nothing
    return [each for each in kinks if TRUTHS.isdisjoint(names_in(each)) and not columns_in(each)]


def branch(node: sympy.Expr, known: Mapping[str, Numbers]) -> sympy.Expr:
    """What is left of a payoff once each choice that `known` settles is made. `known` holds single numbers."""
    if not node.args:
        return node
    args = [branch(arg, known) for arg in node.args]
    if node.is_Mul and sympy.S.Zero in args:
        return sympy.S.Zero
    if isinstance(node, Where) and not np.isnan(test := _value(node.args[0], known)):
        return args[1] if test else args[2]
    if isinstance(node, Relation | sympy.sign | sympy.Heaviside) and not np.isnan(value := _value(node, known)):
        return sympy.Rational(value)
    if isinstance(node, sympy.Abs) and not np.isnan(value := _value(node.args[0], known)):
        return args[0] if value > 0 else build(sympy.Mul, sympy.S.NegativeOne, args[0])
    if isinstance(node, sympy.Max | sympy.Min):
        values = np.array([_value(arg, known) for arg in node.args])
        if not np.isnan(values).any():
            return args[int(values.argmax() if isinstance(node, sympy.Max) else values.argmin())]
    return build(node.func, *args)


def _value(node: sympy.Expr, known: Mapping[str, Numbers]) -> float:
    """NaN if it is not known."""
    return np.asarray(compile_formula(node)(known), float).item() if names_in(node) <= known.keys() else np.nan
