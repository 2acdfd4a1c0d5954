"""Text to sympy, through Python's syntax tree and a whitelist. Nothing is evaluated."""

import ast
import math
from collections.abc import Callable
from functools import lru_cache, partial

import sympy

from optdesign import limits
from optdesign.errors import SpecError, shorten, suggest
from optdesign.formula import functions
from optdesign.formula.functions import Expect, Phi, Phi_inv, all_of, any_of, build, compare, negative, phi, where
from optdesign.formula.tokens import tokenise
from optdesign.words import count_of

AS_IN_SYMPY = ("sign", "erf", "erfc", "erfinv", "gamma", "sin", "cos", "tan", "asin", "atan", "sinh", "cosh", "tanh")
# name: (what builds it, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], int, float]] = {
    "min": (partial(build, sympy.Min), 2, math.inf),
    "max": (partial(build, sympy.Max), 2, math.inf),
    "abs": (partial(build, sympy.Abs), 1, 1),
    "sqrt": (lambda x: build(sympy.Pow, x, sympy.S.Half), 1, 1),
    "exp": (partial(build, sympy.exp), 1, 1),
    "log": (partial(build, sympy.log), 1, 1),
    "Phi": (partial(build, Phi), 1, 1),
    "phi": (partial(build, phi), 1, 1),
    "Phi_inv": (partial(build, Phi_inv), 1, 1),
    "floor": (functions.floor, 1, 1),
    "ceiling": (functions.ceiling, 1, 1),
    "loggamma": (functions.loggamma, 1, 1),
    "digamma": (functions.digamma, 1, 1),
    "where": (where, 3, 3),
    "expect": (partial(build, Expect), 2, 2),
    "highest": (functions.highest, 1, 3),
    "lowest": (functions.lowest, 1, 3),
    "loss": (functions.loss, 1, 1),
    "posterior": (functions.posterior, 1, 1),
    "posterior_quantile": (functions.posterior_quantile, 1, 1),
    "over_treated": (functions.over_treated, 1, 1),
    "best_treatment": (functions.best_treatment, 1, 1),
    "heaviside": (partial(build, sympy.Heaviside), 1, 2),
    "polygamma": (partial(build, sympy.polygamma), 2, 2),
    **{name: (partial(build, getattr(sympy, name)), 1, 1) for name in AS_IN_SYMPY},
}
SIGNS = {ast.Gt: ">", ast.GtE: ">=", ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}

# What other tools call these functions. Excel's LOG is to base 10, so it must not pass for ours.
FOREIGN = {
    "LOG": "Write log(x) for the natural logarithm, or log(x)/log(10).",
    "ln": "Write log(x), which is the natural logarithm.",
    "log10": "Write log(x)/log(10).",
    "if": "Write where(test, a, b).",
    "ifelse": "Write where(test, a, b).",
    "pnorm": "Write Phi(x).",
    "dnorm": "Write phi(x).",
    "qnorm": "Write Phi_inv(p).",
    "phi_inv": "Write Phi_inv(p).",
    "ceil": "Write ceiling(x).",
    "round": "Write floor(x + 0.5).",
    "lgamma": "Write loggamma(x).",
    "gammaln": "Write loggamma(x).",
    "pow": "Write a^b.",
    "e": "Write expect(payoff, scenario) for a mean, or exp(x).",
    "phi": "Write Phi(x) for the normal distribution function, or phi(x) for its density.",
}
TOO_DEEP = f"is nested more than {limits.FORMULA_DEPTH} levels deep, which is the limit."
Atoms = list[str | float]


@lru_cache(maxsize=1024)
def parse(text: str) -> sympy.Expr:
    """The formula in `text`. Every name becomes a plain symbol, to be looked up later."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise SpecError(f"is longer than {limits.FORMULA_CHARACTERS:,} characters, which is the limit.")
    source, atoms = tokenise(text)
    if not source:
        raise SpecError("is empty. Give a number or a formula.")
    try:
        return _convert(ast.parse(source, mode="eval").body, atoms, 1)
    except (RecursionError, MemoryError):
        raise SpecError(TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in str(error):
            raise SpecError(TOO_DEEP) from None
        raise SpecError(
            f"is not a formula: cannot read {shorten(text)!r}. Put one sign between each two terms, as in 2*n."
        ) from None


def _convert(node: ast.expr, atoms: Atoms, depth: int) -> sympy.Expr:
    if depth > limits.FORMULA_DEPTH:
        raise SpecError(TOO_DEEP)
    depth += 1
    match node:
        case ast.Name(id=name):
            atom = atoms[int(name[1:])]
            return {str: sympy.Symbol, int: sympy.Integer, float: sympy.Float}[type(atom)](atom)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = [(_convert(term, atoms, depth), flip) for term, flip in _chain(node, ast.Add, ast.Sub)]
            return build(sympy.Add, *(negative(term) if flip else term for term, flip in terms))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = [(_convert(factor, atoms, depth), flip) for factor, flip in _chain(node, ast.Mult, ast.Div)]
            return build(sympy.Mul, *(build(sympy.Pow, factor, -1) if flip else factor for factor, flip in factors))
        case ast.BinOp(op=ast.Pow()):
            return build(sympy.Pow, _convert(node.left, atoms, depth), _convert(node.right, atoms, depth))
        case ast.UnaryOp(op=ast.USub()):
            return negative(_convert(node.operand, atoms, depth))
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, atoms, depth)
        case ast.UnaryOp(op=ast.Not()):
            return where(_convert(node.operand, atoms, depth), 0, 1)
        case ast.BoolOp(values=values):
            tests = [_convert(value, atoms, depth + len(values)) for value in values]
            return all_of(tests) if isinstance(node.op, ast.And) else any_of(tests)
        case ast.Compare(ops=signs):
            sides = [_convert(side, atoms, depth + len(signs) - 1) for side in (node.left, *node.comparators)]
            return all_of([compare(SIGNS[type(s)], a, b) for s, a, b in zip(signs, sides, sides[1:], strict=False)])
        case ast.Call(func=ast.Name(id=name), keywords=[]) if isinstance(called := atoms[int(name[1:])], str):
            return _call(called, [_convert(arg, atoms, depth) for arg in node.args])
        case ast.Call(keywords=[]):
            raise SpecError("has no sign before a bracket. Write products as 2*(n + 1).")
        case ast.Tuple(elts=[_, *_]):
            raise SpecError("has a comma that neither parts arguments nor belongs to a number.")
    raise SpecError("has a sign or bracket with nothing to act on.")


def _chain(node: ast.expr, plain: type, inverse: type) -> list[tuple[ast.expr, bool]]:
    """The operands of a + b - c or a * b / c, so that a long sum counts as one level."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, (plain, inverse)):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(operands)]


def _call(written: str, args: list[sympy.Expr]) -> sympy.Expr:
    name = written if written in FUNCTIONS else written.lower()
    hint = None if written in FUNCTIONS else FOREIGN.get(written, FOREIGN.get(name))
    if hint or name not in FUNCTIONS:
        hint = hint or f"{suggest(name, FUNCTIONS)} For a product write {shorten(written)}*(...)."
        raise SpecError(f"calls {shorten(written)}, which is not a known function. {hint}")
    make, fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        wanted = f"{fewest}" if fewest == most else f"at least {fewest}" if most == math.inf else f"{fewest} or {most}"
        hint = " Write expect(payoff, scenario), with null, alternative or prior." if name == "expect" else ""
        raise SpecError(f"gives {name} {count_of(len(args), 'argument')}, and it takes {wanted}.{hint}")
    return make(*args)
