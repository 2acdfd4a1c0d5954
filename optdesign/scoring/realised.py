"""What a payoff really brings, when its posterior starts from a prior that is not the truth's.

`max(0, posterior(x))` is short for taking x when its posterior mean is above 0. Under the posterior's own prior the two
have one mean. Under another, the first is only what the analysis believes, and the second is what comes of it.
"""

from functools import lru_cache

import sympy

from optdesign.formula.functions import PosteriorOutcome, PosteriorQuantile, Where, build, compare, where
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, OUTCOMES, POSTERIORS, SIZES, STOPS


@lru_cache(maxsize=256)
def realised(node: sympy.Expr, parameters: frozenset[str]) -> sympy.Expr:
    """With the truth in place of each posterior mean that is paid in proportion. Every choice stays."""

    def is_seen(each: sympy.Expr) -> bool:
        known = parameters | DATA | SIZES | STOPS | {"success"}
        for outcome in compile_formula(each).posteriors:  # what a posterior averages over is not seen
            known = (known | {outcome.name}) - (names_in(outcome.call.args[0]) - outcome.uses)
        return names_in(each) <= known

    def paid(each: sympy.Expr) -> sympy.Expr:
        return realised(each, parameters)

    if POSTERIORS.isdisjoint(names_in(node)):
        return node
    if node == OUTCOMES["posterior_mean"]:
        return OUTCOMES["effect"]
    if isinstance(node, PosteriorOutcome) and not isinstance(node.call, PosteriorQuantile):
        return node.call.args[0]
    if node.is_Add:
        return build(sympy.Add, *map(paid, node.args))
    if not is_seen(node):
        return node
    if node.is_Mul and sum(paid(factor) != factor for factor in node.args) == 1:
        return build(sympy.Mul, *map(paid, node.args))
    if isinstance(node, Where):
        return where(node.args[0], *map(paid, node.args[1:]))
    if isinstance(node, sympy.Max | sympy.Min) and any(paid(arg) != arg for arg in node.args):
        first, rest = node.args[0], build(node.func, *node.args[1:])
        return where(compare(">=" if isinstance(node, sympy.Max) else "<=", first, rest), paid(first), paid(rest))
    return node
