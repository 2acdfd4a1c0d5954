"""A formula with plain words in place of its names, for a reader who has never seen the spec."""

from collections.abc import Mapping

import sympy

from optdesign.formula.functions import (
    BestTreatment,
    Expect,
    Extreme,
    Loss,
    OverTreated,
    Posterior,
    PosteriorQuantile,
    Relation,
    Where,
)
from optdesign.formula.notation import ATOM, SUM, TEST, Printed, Written, states_effect
from optdesign.formula.plain_names import NAMES
from optdesign.words import label_of


def mid_sentence(words: str) -> str:
    """Without the capital that starts it, unless that belongs to an abbreviation."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


class Plain(Printed):
    def __init__(self, labels: Mapping[str, str]) -> None:
        self.labels = labels

    def symbol(self, name: str) -> str:
        return mid_sentence(self.labels.get(name) or NAMES.get(name) or label_of(name))

    def bracket(self, text: str, holds: int) -> str:
        return f"(1 if {text}, else 0)" if holds == TEST else f"({text})"

    def number(self, value: sympy.Expr) -> Written:
        return (f"{float(value):,.15g}", ATOM) if value.is_Integer or value.is_Float else super().number(value)

    def call(self, node: sympy.Expr) -> str:
        args = [self.write(arg, SUM) for arg in node.args]
        if isinstance(node, Extreme):
            over = f"true effects from {args[1]} to {args[2]}" if args[2:] else "all true effects"
            return f"the {'highest' if node.sign > 0 else 'lowest'} mean of [{args[0]}] over {over}"
        if isinstance(node, Expect):
            return f"mean of [{args[0]}] {'at a true effect of' if states_effect(node) else 'under'} {args[1]}"
        if isinstance(node, PosteriorQuantile):
            return f"the effect's posterior quantile at {args[0]}"
        if isinstance(node, Posterior):
            kind = "chance that" if isinstance(node.args[0], Relation) else "mean of"
            return f"posterior {kind} [{self.write(node.args[0])}]"
        if isinstance(node, Loss):
            return f"the share of the best gain lost under [{args[0]}]"
        if isinstance(node, OverTreated):
            return f"mean over the treated patients of [{args[0]}]"
        if isinstance(node, BestTreatment):
            return f"the largest for any treatment of [{args[0]}]"
        if isinstance(node, Where):
            return f"({args[1]} if {self.write(node.args[0])}, else {args[2]})"
        return f"{self.names.get(type(node).__name__, type(node).__name__)}({'; '.join(args)})"
