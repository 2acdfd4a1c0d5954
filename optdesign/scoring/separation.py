"""Splits a payoff so that each mean over uncertain parameters covers as little as it can.

The parameters are independent of each other and of the trial. So a mean passes through sums, and through products
whose factors share no uncertain parameter. Most payoffs end as a few one-dimensional integrals, however many
parameters are uncertain.
"""

from functools import lru_cache

import sympy

from optdesign.formula.functions import build
from optdesign.formula.program import Mean, names_in

MOST_EXPANSIONS = 200


@lru_cache(maxsize=1024)
def push_mean_down(payoff: sympy.Expr, uncertain: frozenset[str]) -> sympy.Expr:
    expansions = 0
    done: dict[sympy.Expr, sympy.Expr] = {}

    def mean(node: sympy.Expr) -> sympy.Expr:
        if node not in done:
            if not names_in(node) & uncertain:
                done[node] = node
            elif node.is_Add:
                done[node] = build(sympy.Add, *[mean(term) for term in node.args])
            else:
                done[node] = build(sympy.Mul, *[of_product(group) for group in linked(_factors(node))])
        return done[node]

    def linked(factors: list[sympy.Expr]) -> list[list[sympy.Expr]]:
        groups: list[tuple[frozenset[str], list[sympy.Expr]]] = []
        for factor in factors:
            names = names_in(factor) & uncertain
            touched = [group for group in groups if group[0] & names]
            groups = [group for group in groups if not group[0] & names]
            groups.append((names.union(*(g[0] for g in touched)), [f for g in touched for f in g[1]] + [factor]))
        return [members for _, members in groups]

    def of_product(factors: list[sympy.Expr]) -> sympy.Expr:
        nonlocal expansions
        whole = build(sympy.Mul, *factors)
        if not names_in(whole) & uncertain or whole.is_Add:
            return mean(whole)
        for index, factor in enumerate(factors):
            if factor.is_Add and expansions < MOST_EXPANSIONS:
                expansions += 1
                others = factors[:index] + factors[index + 1 :]
                return build(sympy.Add, *[mean(build(sympy.Mul, term, *others)) for term in factor.args])
        return build(Mean, whole)

    return mean(payoff)


def _factors(node: sympy.Expr) -> list[sympy.Expr]:
    return [factor for arg in node.args for factor in _factors(arg)] if node.is_Mul else [node]
