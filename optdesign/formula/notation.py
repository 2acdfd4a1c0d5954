"""One expression, written as a spec would type it or as LaTeX.

sympy's own printers reorder and simplify. These keep the order that a spec gave, and put gains before losses.
"""

from typing import ClassVar

import sympy

from optdesign.formula.functions import SCENARIOS, Expect, Extreme, Posterior, Relation, Same, Where, as_number
from optdesign.formula.symbols import OUTCOMES, Named, Parameter, symbols_in

# How tightly a piece of text holds together.
TEST, SUM, PRODUCT, POWER, ATOM = range(5)
Written = tuple[str, int]


class Text:
    """What a spec's parser reads back, for every function that it knows."""

    names: ClassVar[dict[str, str]] = {
        "Max": "max",
        "Min": "min",
        "Abs": "abs",
        "Where": "where",
        "Expect": "expect",
        "Highest": "highest",
        "Lowest": "lowest",
        "Loss": "loss",
        "Posterior": "posterior",
        "OverTreated": "over_treated",
        "BestTreatment": "best_treatment",
        "PosteriorQuantile": "posterior_quantile",
        "Heaviside": "heaviside",
    }
    signs: ClassVar[dict[str, str]] = {}
    times = " * "

    def write(self, node: sympy.Basic, needs: int = TEST) -> str:
        text, holds = self._visit(as_number(node))
        return text if holds >= needs else self.bracket(text, holds)

    def bracket(self, text: str, holds: int) -> str:
        return f"({text})"

    def symbol(self, name: str) -> str:
        return name

    def number(self, value: sympy.Expr) -> Written:
        if value.is_Rational:
            return str(value), ATOM if value.is_Integer else PRODUCT
        return repr(float(value)).removesuffix(".0"), ATOM

    def quotient(self, above: list[sympy.Expr], below: list[sympy.Expr]) -> str:
        return " / ".join([self.product(above), *(self.write(factor, POWER) for factor in below)])

    def stacked(self, factors: list[sympy.Expr]) -> str:
        """One side of a fraction that is set with a bar, and so needs no brackets."""
        return self.write(factors[0], SUM) if len(factors) == 1 else self.product(factors)

    def product(self, factors: list[sympy.Expr]) -> str:
        return self.times.join(self.write(factor, PRODUCT) for factor in factors) or "1"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Written:
        if exponent is sympy.S.Half:
            return f"sqrt({self.write(base)})", ATOM
        return f"{self.write(base, ATOM)}^{self.write(exponent, ATOM)}", POWER

    def call(self, node: sympy.Expr) -> str:
        name = type(node).__name__
        return f"{self.names.get(name, name)}({', '.join(map(self.write, node.args))})"

    def _visit(self, node: sympy.Expr) -> Written:
        if isinstance(node, sympy.Symbol | Named):
            return self.symbol(node.name), ATOM
        if isinstance(node, Relation):
            return self._comparison(node), TEST
        if node.is_Add:
            return self._sum(node), SUM
        if (size := _negated(node)) is not None:
            return "-" + self.write(size, PRODUCT), SUM
        if node.is_Number or node.is_NumberSymbol:
            return self.number(node)
        if node.is_Mul or _reciprocal(node) is not None:
            above, below = _fraction(node)
            return self.quotient(above, below) if below else self.product(above), PRODUCT
        if node.is_Pow:
            return self.power(*node.args)
        return (self.call(node) if node.args else self.symbol(str(node))), ATOM

    def _comparison(self, node: Relation) -> str:
        (left, right), sign = node.args, node.sign
        if _fixedness(left) > _fixedness(right):  # n <= population reads better than population >= n
            left, right, sign = right, left, sign.replace(">", "<")
        return f"{self.write(left, SUM)} {self.signs.get(sign, sign)} {self.write(right, SUM)}"

    def _sum(self, node: sympy.Expr) -> str:
        terms = list(node.args)
        if (first := next((term for term in terms if _negated(term) is None), None)) is not None:
            terms.remove(first)
            terms.insert(0, first)
        text = self.write(terms[0], SUM)
        for term in terms[1:]:
            size = _negated(term)
            text += f" + {self.write(term, SUM)}" if size is None else f" - {self.write(size, PRODUCT)}"
        return text


class Printed(Text):
    """With the signs of print in place of those of a keyboard."""

    signs: ClassVar[dict[str, str]] = {">=": "≥", "<=": "≤", "==": "=", "!=": "≠"}
    names: ClassVar[dict[str, str]] = Text.names | {"Phi": "Φ", "phi": "φ", "Phi_inv": "Φ⁻¹"}
    times = " \N{MULTIPLICATION SIGN} "

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Written:
        return (f"{self.write(base, ATOM)}²", POWER) if exponent == 2 else super().power(base, exponent)


class Latex(Text):
    """Only commands that both MathJax and matplotlib's mathtext know."""

    names: ClassVar[dict[str, str]] = {
        "Max": r"\max",
        "Min": r"\min",
        "exp": r"\exp",
        "log": r"\log",
        "Phi": r"\Phi",
        "phi": r"\phi",
        "Phi_inv": r"\Phi^{-1}",
        "gamma": r"\Gamma",
        "Loss": r"\mathrm{loss}",
        "loggamma": r"\log\Gamma",
        "digamma": r"\psi",
        "PosteriorQuantile": r"\mathrm{posterior\_quantile}",
    }
    signs: ClassVar[dict[str, str]] = {">=": r"\geq", "<=": r"\leq", Same.sign: "=", "!=": r"\neq"}
    times = r" \cdot "

    def bracket(self, text: str, holds: int) -> str:
        return rf"\mathbf{{1}}\left[{text}\right]" if holds == TEST else rf"\left({text}\right)"

    def symbol(self, name: str) -> str:
        escaped = "".join(c if c.isalnum() or c in ".-" else r"\_" if c == "_" else r"\ " for c in name)
        return escaped if len(name) == 1 else rf"\mathrm{{{escaped}}}"

    def number(self, value: sympy.Expr) -> Written:
        if value.is_Rational and not value.is_Integer:
            return rf"\frac{{{value.p}}}{{{value.q}}}", PRODUCT
        digits, _, exponent = super().number(value)[0].partition("e")
        if exponent:
            return rf"{digits} \times 10^{{{int(exponent)}}}", PRODUCT
        return digits.replace("inf", r"\infty"), ATOM

    def quotient(self, above: list[sympy.Expr], below: list[sympy.Expr]) -> str:
        top, bottom = self.stacked(above), self.stacked(below)
        return rf"\frac{{{top}}}{{{bottom}}}"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Written:
        if exponent is sympy.S.Half:
            return rf"\sqrt{{{self.write(base, SUM)}}}", POWER
        return f"{self.write(base, ATOM)}^{{{self.write(exponent, SUM)}}}", POWER

    def call(self, node: sympy.Expr) -> str:
        args = [self.write(arg, SUM) for arg in node.args]
        if isinstance(node, Extreme):
            over = r" \leq ".join([*args[1:2], self.symbol("effect"), *args[2:]])
            return rf"\{'max' if node.sign > 0 else 'min'}_{{{over}}} \mathrm{{E}}\left[{args[0]}\right]"
        if isinstance(node, Expect):
            is_effect = states_effect(node)
            return rf"\mathrm{{E}}_{{{(self.symbol('effect') + ' = ') * is_effect}{args[1]}}}\left[{args[0]}\right]"
        if type(node) is Posterior:
            kind = "P" if isinstance(node.args[0], Relation) else "E"
            return rf"\mathrm{{{kind}}}\left[{self.write(node.args[0])} \mid \mathrm{{data}}\right]"
        if isinstance(node, sympy.Abs):
            return rf"\left|{args[0]}\right|"
        if isinstance(node, sympy.floor | sympy.ceiling):
            shape = "floor" if isinstance(node, sympy.floor) else "ceil"
            return rf"\left\l{shape} {args[0]}\right\r{shape}"
        if isinstance(node, Where):
            test = self.write(node.args[0])
            return rf"\left({args[1]}\ \ \mathrm{{if}}\ {test},\ \mathrm{{else}}\ {args[2]}\right)"
        name = type(node).__name__
        return rf"{self.names.get(name, self.symbol(name))}\left({', '.join(args)}\right)"


def states_effect(node: Expect) -> bool:
    """Whether its scenario is a value of the effect, and not a name."""
    return node.args[1] not in SCENARIOS.values() and not isinstance(node.args[1], Parameter)


def _fixedness(node: sympy.Expr) -> int:
    symbols = symbols_in([node])
    return 0 if any(symbol.name in OUTCOMES for symbol in symbols) else 1 if symbols else 2


def _negated(node: sympy.Expr) -> sympy.Expr | None:
    """x, if the node is written -x."""
    if node.is_Number:
        return -node if node.is_extended_negative else None
    if node.is_Mul and (size := _negated(node.args[0])) is not None:
        factors = node.args[1:] if size is sympy.S.One else (size, *node.args[1:])
        return sympy.Mul(*factors, evaluate=False)
    return None


def _reciprocal(node: sympy.Expr) -> sympy.Expr | None:
    """x, if the node is written 1 / x."""
    if node.is_Pow and node.exp.is_Rational and node.exp.is_negative:
        return node.base if node.exp == -1 else sympy.Pow(node.base, -node.exp, evaluate=False)
    return None


def _fraction(node: sympy.Expr) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    above, below = [], []
    for factor in sympy.Mul.make_args(node):
        if factor.is_Rational and not factor.is_Integer:
            above += [sympy.Integer(factor.p)] * (factor.p != 1)
            below.append(sympy.Integer(factor.q))
        elif (divisor := _reciprocal(factor)) is not None:
            below.append(divisor)
        else:
            above.append(factor)
    return above, below
