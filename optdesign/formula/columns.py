"""The columns of a table of draws, as a resolved formula holds them."""

import sympy

from optdesign.formula.program import names_in

PREFIX = "column:"  # no name of a user's has a colon


def column(heading: str) -> sympy.Symbol:
    return sympy.Symbol(PREFIX + heading)


def columns_in(formula: sympy.Expr) -> dict[str, str]:
    """The heading of each, by the name of its symbol."""
    return {name: name.removeprefix(PREFIX) for name in sorted(names_in(formula)) if name.startswith(PREFIX)}
