"""Losses and compromises as formulas.

A loss rests on an objective's optimum, which takes a search. So the optimum and the unit of the loss are symbols, and
results/optima.py gives them their values.
"""

from collections.abc import Iterable, Mapping

import sympy

from optdesign.errors import SpecError, shorten
from optdesign.fields import shown, to_number
from optdesign.formula.functions import build, difference, loss
from optdesign.formula.objective import Objective
from optdesign.formula.program import names_in
from optdesign.scoring.goals import Constraint, Goal

TITLE = "Compromise"


def best_of_label(label: str) -> str:
    return f"best({label})"


def per_gain(label: str) -> str:
    """The name of 1 over the objective's best gain."""
    return f"per_gain({label})"


def per_regret(label: str) -> str:
    """The name of 1 over the objective's largest regret among the objectives' own designs."""
    return f"per_regret({label})"


def share_lost(label: str, formula: sympy.Expr, sign: int, unit: str) -> sympy.Expr:
    """It is below 0 for a design that beats the optimum by missing that objective's own constraints."""
    best = sympy.Symbol(best_of_label(label))
    return build(sympy.Mul, sympy.Symbol(unit), difference(formula, best) if sign > 0 else difference(best, formula))


def losses_in(formulas: Iterable[sympy.Expr], labels: Iterable[str]) -> list[str]:
    """Those of `labels` whose optima the resolved formulas rest on."""
    names = frozenset().union(*map(names_in, formulas))
    return [label for label in labels if best_of_label(label) in names]


def read_weights(table: Mapping[str, object]) -> dict[str, float]:
    weights = {}
    for label, value in table.items():
        try:
            weights[label] = to_number(value)
            if weights[label] < 0:
                raise ValueError("must be at least 0.")
        except ValueError as error:
            raise SpecError(f"gives {shorten(str(label))} the weight {shown(value)}, which {error}") from None
    if not any(weights.values()):
        raise SpecError("gives no objective a weight above 0. Give each party's label a weight, as in payer = 3.")
    return weights


def scaled(weights: Mapping[str, float]) -> dict[str, float]:
    """So that the largest is 1. An objective with no weight is left out."""
    return {label: weight / max(weights.values()) for label, weight in weights.items() if weight}


def compromise_objective(label: str, weights: Mapping[str, float] | None) -> Objective:
    """With no weights, its formula is only a name: the parties and their scales are known once they are solved."""
    if weights is None:
        description = "The largest loss, with each measured against the largest that the parties' own designs cause it"
        return Objective(label, description, minimise=sympy.Symbol("largest_scaled_loss"), title=TITLE)
    terms = [loss(party) if w == 1 else build(sympy.Mul, w, loss(party)) for party, w in scaled(weights).items()]
    worst = build(sympy.Max, *terms) if terms[1:] else terms[0]
    return Objective(label, "The largest weighted loss", minimise=worst, title=TITLE)


def compromise_goal(
    label: str, objective: Objective, weights: Mapping[str, float] | None, parties: Iterable[Goal]
) -> Goal:
    """The largest of the parties' shares. Their sum breaks ties, so that no design beats the compromise on all."""
    shares, parts = {}, {}
    conditions: list[Constraint] = []
    for party in parties:
        name = party.label
        if weights is None:
            shares[name] = parts[name] = share_lost(name, party.formula, party.sign, per_regret(name))
        else:
            lost = share_lost(name, party.formula, party.sign, per_gain(name))
            shares[name], parts[name] = build(sympy.Mul, scaled(weights)[name], lost), build(sympy.Max, 0, lost)
        conditions += party.conditions
    worst = build(sympy.Max, 0, *shares.values())
    total = build(sympy.Add, *shares.values()) if shares else None
    return Goal(label, objective, worst, parts, total, tuple(conditions), parties=tuple(shares), weights=weights)
