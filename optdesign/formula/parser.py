"""Text to sympy, through Python's syntax tree and a whitelist. Nothing is evaluated."""

import ast
import keyword
import math
import re
import warnings
from functools import lru_cache

import sympy

from optdesign import limits
from optdesign.errors import SpecError, suggest
from optdesign.formula.functions import Expect, Phi, all_of, any_of, build, compare, negative, phi, where

# name: (what builds it, fewest arguments, most arguments)
FUNCTIONS = {
    "min": (lambda *args: build(sympy.Min, *args), 2, math.inf),
    "max": (lambda *args: build(sympy.Max, *args), 2, math.inf),
    "abs": (lambda x: build(sympy.Abs, x), 1, 1),
    "sqrt": (lambda x: build(sympy.Pow, x, sympy.S.Half), 1, 1),
    "exp": (lambda x: build(sympy.exp, x), 1, 1),
    "log": (lambda x: build(sympy.log, x), 1, 1),
    "Phi": (lambda x: build(Phi, x), 1, 1),
    "phi": (lambda x: build(phi, x), 1, 1),
    "where": (where, 3, 3),
    "expect": (lambda payoff, scenario: build(Expect, payoff, scenario), 2, 2),
}
SIGNS = {ast.Gt: ">", ast.GtE: ">=", ast.Lt: "<", ast.LtE: "<=", ast.Eq: "==", ast.NotEq: "!="}

# Python's keywords are fair names in a spec: health economists write lambda.
KEYWORD_MARK = "__keyword_"
KEYWORDS = re.compile(r"\b({})\b".format("|".join(set(keyword.kwlist) - {"and", "or", "not"})))
TOO_DEEP = f"is nested more than {limits.FORMULA_DEPTH} levels deep, which is the limit."


@lru_cache(maxsize=1024)
def parse(text: str) -> sympy.Expr:
    """The formula in `text`. Every name becomes a plain symbol, to be looked up later."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise SpecError(f"is longer than {limits.FORMULA_CHARACTERS:,} characters, which is the limit.")
    if "#" in text:  # Python would drop the rest in silence
        raise SpecError("has a # in it. Put comments outside the quotes.")
    source = KEYWORDS.sub(rf"{KEYWORD_MARK}\1", " ".join(text.split())).replace("^", "**")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (RecursionError, MemoryError):
        raise SpecError(TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise SpecError(TOO_DEEP) from None
        raise SpecError(
            f"is not a formula: cannot read {_shorten(text)!r}. Check its brackets, and write products as 2*n."
        ) from None
    return _convert(tree.body, 1)


def _convert(node: ast.expr, depth: int) -> sympy.Expr:
    if depth > limits.FORMULA_DEPTH:
        raise SpecError(TOO_DEEP)
    depth += 1
    match node:
        case ast.Constant(value=int() | float() as value):
            if abs(value) > 1e308:
                raise SpecError("has a number that is too large.")
            return sympy.Integer(value) if isinstance(value, int) else sympy.Float(value)
        case ast.Name(id=name):
            return sympy.Symbol(name.removeprefix(KEYWORD_MARK))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = [(_convert(term, depth), flip) for term, flip in _chain(node, ast.Add, ast.Sub)]
            return build(sympy.Add, *(negative(term) if flip else term for term, flip in terms))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = [(_convert(factor, depth), flip) for factor, flip in _chain(node, ast.Mult, ast.Div)]
            return build(sympy.Mul, *(build(sympy.Pow, factor, -1) if flip else factor for factor, flip in factors))
        case ast.BinOp(op=ast.Pow()):
            return build(sympy.Pow, _convert(node.left, depth), _convert(node.right, depth))
        case ast.UnaryOp(op=ast.USub()):
            return negative(_convert(node.operand, depth))
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand, depth)
        case ast.UnaryOp(op=ast.Not()):
            return where(_convert(node.operand, depth), 0, 1)
        case ast.BoolOp(values=values):
            tests = [_convert(value, depth + len(values)) for value in values]
            return all_of(tests) if isinstance(node.op, ast.And) else any_of(tests)
        case ast.Compare(ops=signs) if all(type(sign) in SIGNS for sign in signs):
            sides = [_convert(side, depth + len(signs) - 1) for side in (node.left, *node.comparators)]
            return all_of([compare(SIGNS[type(s)], a, b) for s, a, b in zip(signs, sides, sides[1:], strict=False)])
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return _call(name.removeprefix(KEYWORD_MARK), [_convert(arg, depth) for arg in node.args])
    raise SpecError(
        f"has {_describe(node)}, which a formula cannot hold. "
        "Use numbers, names, + - * / ^, comparisons and the functions " + ", ".join(FUNCTIONS) + "."
    )


def _chain(node: ast.expr, plain: type, inverse: type) -> list[tuple[ast.expr, bool]]:
    """The operands of a + b - c or a * b / c, so that a long sum counts as one level."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, (plain, inverse)):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(operands)]


def _call(name: str, args: list[sympy.Expr]) -> sympy.Expr:
    if name not in FUNCTIONS:
        raise SpecError(f"calls {name}, which is not a known function. {suggest(name, FUNCTIONS)}")
    make, fewest, most = FUNCTIONS[name]
    if not fewest <= len(args) <= most:
        wanted = f"{fewest}" if fewest == most else f"at least {fewest}"
        hint = " Write expect(payoff, scenario), with null, alternative or prior." if name == "expect" else ""
        raise SpecError(f"gives {name} {len(args)} argument(s), and it takes {wanted}.{hint}")
    return make(*args)


def _describe(node: ast.expr) -> str:
    try:
        return repr(_shorten(ast.unparse(node).replace(KEYWORD_MARK, "")))
    except (RecursionError, ValueError):
        return "a part"


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
