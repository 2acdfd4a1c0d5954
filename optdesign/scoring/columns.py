"""Prepares payoffs for a prior that is a table of draws.

Each part of a payoff that the truth alone settles is worked out once, row by row, and becomes a column of its own.
Most payoffs are then linear in the columns, and can be summed over a few nodes. Any other is summed over every row.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.formula.columns import column, columns_in
from optdesign.formula.functions import Where, build
from optdesign.formula.program import compile_formula, is_linear, names_in
from optdesign.formula.symbols import TRUTHS
from optdesign.model.draws import Draws
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import outcomes_at
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.means import switches_in

OF_TRUTH = TRUTHS | {"p_control"}
Values = tuple[tuple[str, np.float64], ...]


def over_rows(
    assumptions: Assumptions, draws: Draws, payoffs: Sequence[sympy.Expr]
) -> dict[sympy.Expr, tuple[sympy.Expr, Draws]]:
    """Each payoff in terms of new columns, and the prior that carries them."""
    fixed = frozenset(assumptions.values.keys() - assumptions.searched.keys())
    # Of several treatments, the effect is that of the one that the trial selects.
    settled = fixed if assumptions.trial.treatments.are_several else fixed | OF_TRUTH
    found = [_separated(payoff, settled) for payoff in payoffs]
    priors = {}
    for linear in {_is_linear(payoff) for payoff, _ in found}:
        parts = frozenset(part for payoff, own in found if _is_linear(payoff) == linear for part in own)
        names = sorted(fixed & frozenset().union(*map(names_in, parts)))
        priors[linear] = _carrying(draws, parts, tuple((name, assumptions.values[name]) for name in names), linear)
    return {given: (payoff, priors[_is_linear(payoff)]) for given, (payoff, _) in zip(payoffs, found, strict=True)}


def _at_rows(draws: Draws, formula: sympy.Expr, values: Values) -> Array:
    """A formula of the truth, at each row."""
    names = names_in(formula)
    inputs = outcomes_at(draws.trial, Exit(Look(0, 0)), draws.truth, names) if names & OF_TRUTH else {}
    inputs |= {name: draws.column(heading) for name, heading in columns_in(formula).items()}
    with np.errstate(all="ignore"):
        return np.broadcast_to(compile_formula(formula)(dict(values) | inputs), draws.rows.shape).astype(float)


@lru_cache(maxsize=32)
def _carrying(draws: Draws, parts: frozenset[sympy.Expr], values: Values, linear: bool) -> Draws:
    columns = {_symbol(part).name: _at_rows(draws, part, values) for part in sorted(parts, key=_symbol_name)}
    # A value that is undefined in one row may not matter there, and must not spread to others.
    return draws.carrying(columns, linear and all(np.isfinite(each).all() for each in columns.values()))


def _symbol(part: sympy.Expr) -> sympy.Symbol:
    return column(_symbol_name(part))


@lru_cache(maxsize=1024)
def _symbol_name(part: sympy.Expr) -> str:
    return sympy.srepr(part, order="none")


@lru_cache(maxsize=1024)
def _separated(payoff: sympy.Expr, known: frozenset[str]) -> tuple[sympy.Expr, frozenset[sympy.Expr]]:
    """The payoff with a symbol for each part that becomes a column, and those parts."""
    parts = set()

    def is_settled(node: sympy.Expr) -> bool:
        return names_in(node) <= known | columns_in(node).keys()

    def is_rough(node: sympy.Expr) -> bool:
        has_pole = any(names_in(each) & OF_TRUTH for each in node.atoms(sympy.Pow, sympy.log))
        return bool(columns_in(node) or "null_false" in names_in(node) or switches_in(node, OF_TRUTH) or has_pole)

    @cache
    def visit(node: sympy.Expr) -> sympy.Expr:
        if is_rough(node) and is_settled(node):
            parts.add(node)
            return _symbol(node)
        if not (is_rough(node) and node.args):
            return node
        args = _factors(node) if node.is_Mul else node.args
        if node.is_Mul and len(settled := [each for each in args if is_settled(each) and is_rough(each)]) > 1:
            args = [build(sympy.Mul, *settled), *(each for each in args if each not in settled)]
        return build(node.func, *map(visit, args))

    return visit(payoff), frozenset(parts)


def _factors(node: sympy.Expr) -> list[sympy.Expr]:
    return [factor for arg in node.args for factor in _factors(arg)] if node.is_Mul else [node]


@lru_cache(maxsize=1024)
def _is_linear(node: sympy.Expr) -> bool:
    """In the columns, with coefficients that are smooth in the truth."""

    def is_variable(part: sympy.Expr) -> bool:
        if isinstance(part, Where):
            return not columns_in(part.args[0]) and all(map(_is_linear, part.args[1:]))
        return bool(part.is_Symbol)

    return not switches_in(node, OF_TRUTH) and is_linear(node, lambda part: bool(columns_in(part)), is_variable)
