"""A formula as HTML. Unlike MathML it breaks across lines, and needs no mathematical font."""

from html import escape
from typing import ClassVar

import sympy

from optdesign.formula.display import Equation
from optdesign.formula.functions import Expect, Extreme, Where
from optdesign.formula.notation import ATOM, POWER, PRODUCT, SUM, TEST, Text, Written, states_effect
from optdesign.words import printable


class Html(Text):
    names: ClassVar[dict[str, str]] = {
        "Max": "max",
        "Min": "min",
        "Phi": "Φ",
        "phi": "φ",
        "gamma": "Γ",
        "Phi_inv": "Φ⁻¹",
        "loggamma": "log Γ",
        "digamma": "ψ",
    }
    signs: ClassVar[dict[str, str]] = {">": "&gt;", "<": "&lt;", ">=": "≥", "<=": "≤", "==": "=", "!=": "≠"}
    times = " · "

    def bracket(self, text: str, holds: int) -> str:
        return f"<b>1</b>[{text}]" if holds == TEST else f"({text})"

    def symbol(self, name: str) -> str:
        # As an entity, a hyphen in a label is not taken for a minus sign.
        return f"<var>{escape(printable(name)).replace('-', '&#45;')}</var>"

    def number(self, value: sympy.Expr) -> Written:
        text, holds = super().number(value)
        digits, _, exponent = text.partition("e")
        return (f"{digits} &times; 10<sup>{int(exponent)}</sup>", PRODUCT) if exponent else (text, holds)

    def quotient(self, above: list[sympy.Expr], below: list[sympy.Expr]) -> str:
        top, bottom = self.stacked(above), self.stacked(below)
        return f'<span class="fraction"><span>{top}</span><span>{bottom}</span></span>'

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Written:
        if exponent is sympy.S.Half:
            return f"√({self.write(base, SUM)})", POWER
        return f"{self.write(base, ATOM)}<sup>{self.write(exponent, SUM)}</sup>", POWER

    def call(self, node: sympy.Expr) -> str:
        args, name = [self.write(arg, SUM) for arg in node.args], type(node).__name__
        if isinstance(node, Extreme):
            over = " ≤ ".join([*args[1:2], "effect", *args[2:]])
            return f"{'max' if node.sign > 0 else 'min'}<sub>{over}</sub> E[{args[0]}]"
        if isinstance(node, Expect):
            is_effect = states_effect(node)
            return f"E<sub>{'effect = ' if is_effect else ''}{args[1]}</sub>[{args[0]}]"
        if isinstance(node, Where):
            return f"({args[1]} if {self.write(node.args[0])}, else {args[2]})"
        return f"|{args[0]}|" if name == "Abs" else f"{self.names.get(name, escape(name))}({', '.join(args)})"


def typeset(equation: Equation) -> str:
    return f"{Html().symbol(equation.name)} = {Html().write(equation.formula, SUM).replace('-', '&minus;')}"
