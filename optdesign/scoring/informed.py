"""An informed choice is the largest of some posterior means, as in max(0, posterior(x))."""

from collections.abc import Callable

import sympy

from optdesign.formula.functions import SCENARIOS, Expect, Posterior, PosteriorOutcome, Where, build, replace
from optdesign.formula.program import is_linear, names_in
from optdesign.formula.symbols import DATA, OUTCOMES, nodes_in
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.goals import Goal

POSTERIOR_MEAN = OUTCOMES["posterior_mean"]


def informed_choices(assumptions: Assumptions, formula: sympy.Expr) -> list[sympy.Expr]:
    def varies(node: sympy.Expr) -> bool:
        return not names_in(node) <= assumptions.values.keys()

    def is_mean(node: sympy.Expr) -> bool:
        """Whether it is the posterior mean of something that the trial does not change."""
        return isinstance(node.call, Posterior) if isinstance(node, PosteriorOutcome) else node == POSTERIOR_MEAN

    larger = [node for node in nodes_in([formula]) if isinstance(node, sympy.Max) and names_in(node) & DATA]
    return [node for node in larger if all(is_linear(arg, varies, is_mean) for arg in node.args)]


def with_truth_known(formula: sympy.Expr) -> sympy.Expr:
    """With each posterior mean as it would be with perfect information."""
    means = {each: each.call.args[0] for each in formula.atoms(PosteriorOutcome)}
    return replace(formula, means | {POSTERIOR_MEAN: OUTCOMES["effect"]})


def with_choices_paid(
    assumptions: Assumptions, formula: sympy.Expr, decide: Callable[[sympy.Expr, sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    """Each informed choice of two options, under the prior, pays what the option that is chosen is truly worth.

    `decide` gives the test for the first option, from the posterior means of both. That option is the uncertain one.
    """
    changes = {}
    for term in formula.atoms(Expect):
        payoff, scenario = term.args
        if scenario != SCENARIOS["prior"]:
            continue
        paid = {}
        for choice in informed_choices(assumptions, payoff):
            if len(choice.args) == 2:
                options = sorted(choice.args, key=lambda arg: DATA.isdisjoint(names_in(arg)))
                paid[choice] = build(Where, decide(*options), *map(with_truth_known, options))
        changes[term] = replace(term, paid)
    return replace(formula, changes)


def adoption(assumptions: Assumptions, goal: Goal) -> sympy.Expr | None:
    """The max(0, posterior(x)) in a part named evsi. Such an objective is one of the value of information."""
    found = informed_choices(assumptions, goal.parts["evsi"]) if "evsi" in goal.parts else []
    is_against_zero = len(found) == 1 and len(found[0].args) == 2 and any(arg.is_zero for arg in found[0].args)
    return found[0] if is_against_zero else None
