"""A formula for a reader: as text, as LaTeX, and as short equations that keep the author's names."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import sympy

from optdesign.formula.functions import OfEachTreatment, as_number, build
from optdesign.formula.notation import SUM, Latex, Text
from optdesign.formula.objective import Objective
from optdesign.formula.symbols import Named, branch_taken, symbols_in


def as_text(formula: sympy.Expr) -> str:
    """In a spec's own syntax."""
    return Text().write(formula)


def as_latex(formula: sympy.Expr) -> str:
    """With no dollar signs around it. Both MathJax and matplotlib's mathtext can set it."""
    return Latex().write(formula)


@dataclass(frozen=True)
class Equation:
    name: str
    formula: sympy.Expr

    @property
    def text(self) -> str:
        return f"{self.name} = {Text().write(self.formula, SUM)}"

    @property
    def latex_sides(self) -> tuple[str, str]:
        return Latex().symbol(self.name), Latex().write(self.formula, SUM)

    @property
    def latex(self) -> str:
        return " = ".join(self.latex_sides)


def equations(
    objective: Objective, label: str | None = None, is_timed: bool | None = None, several: bool = True
) -> list[Equation]:
    """The objective's formula, its parts, then each named term that these, its conditions or its tie break use."""
    others = [*objective.conditions.values(), *([] if objective.tie_break is None else [objective.tie_break])]
    return equations_of({label or objective.name: objective.formula}, objective.parts, others, is_timed, several)


def equations_of(
    formulas: Mapping[str, sympy.Expr],
    parts: Mapping[str, sympy.Expr],
    others: list[sympy.Expr],
    is_timed: bool | None = None,
    several: bool = True,
) -> list[Equation]:
    """`formulas`, then `parts`, then the named terms in these and in `others`, in the order of their first use.

    Without `several` treatments, what is taken over each of them is shown as it stands.
    """
    pending = [*formulas.items(), *parts.items()]
    symbols = symbols_in([*formulas.values(), *parts.values(), *others])
    taken = {name for name, _ in pending} | {each.name for each in symbols}
    shown = {formula: name for name, formula in reversed(pending) if formula.args}

    def shorten(node: sympy.Expr) -> sympy.Expr:
        node = node if is_timed is None else branch_taken(node, is_timed)
        if isinstance(node, OfEachTreatment) and not several:
            return shorten(node.args[0])
        if isinstance(node, Named) and node not in shown:
            # Terms from two models may share a name.
            choices = (node.name if k == 1 else f"{node.name}_{k}" for k in count(1))
            shown[node] = next(name for name in choices if name not in taken)
            taken.add(shown[node])
            pending.append((shown[node], node))
        return sympy.Symbol(shown[node]) if node in shown else spell_out(node)

    def spell_out(node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, Named):
            return shorten(node.formula) if node.formula not in shown else spell_out(node.formula)
        node = as_number(node)
        return build(node.func, *map(shorten, node.args)) if node.args else node

    found: list[Equation] = []
    for batch in ([], others):
        for formula in batch:
            shorten(formula)
        while len(found) < len(pending):
            name, formula = pending[len(found)]
            found.append(Equation(name, spell_out(formula)))
    return found


def aligned(lines: list[Equation]) -> str:
    """One LaTeX display, which needs amsmath or MathJax."""
    rows = " \\\\\n".join(" &= ".join(line.latex_sides) for line in lines)
    return f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"
