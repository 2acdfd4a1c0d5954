"""The outcomes that follow from what a trial saw. All are functions of its estimate and its sample."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers
from optdesign.formula.functions import POSTERIOR, PosteriorOutcome, PosteriorQuantile, Relation
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import MOMENTS, POSTERIORS
from optdesign.model.draws import Draws
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import Outcomes
from optdesign.model.posterior import PosteriorLaw, Quantity
from optdesign.model.priors import NO_EFFECTS, Prior
from optdesign.model.truth import AS_PLANNED, Others, Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.columns import over_rows
from optdesign.scoring.kinks import fixed_kinks, input_cuts, input_switches, moving_kinks, switches
from optdesign.stats.proportions import as_written
from optdesign.stats.quadrature import join
from optdesign.stats.selection import Pick

NOBODY = Exit(Look(0, 0))


def everything(field: Numbers) -> Numbers:
    return field


class Observed:
    """What these payoffs see, for an array of looks. `others` are the true inputs, where they are not as planned."""

    def __init__(
        self, assumptions: Assumptions, look: Look, payoffs: Iterable[sympy.Expr], others: Others = AS_PLANNED
    ) -> None:
        trial, payoffs = assumptions.trial, list(payoffs)
        self.endpoint, self.n = trial.endpoint, trial.sample(look).n
        self.asked = asked_of_posterior(assumptions, payoffs)
        needed = any(names_in(payoff) & POSTERIORS for payoff in payoffs)
        self.posterior = PosteriorLaw(assumptions.belief, trial, look, others) if needed else None

    def at_estimate(self, estimate: Array, needs: Collection[str], pick: Pick = everything) -> Outcomes:
        """Call it with numpy's warnings off: an empty sample has an estimate of NaN."""
        outcomes: Outcomes = {"estimate": estimate, POSTERIOR: np.float64(0)}
        if "responses" in needs:
            outcomes["responses"] = np.nan_to_num(np.round(pick(self.n) * self.endpoint.natural(estimate)))
        if self.posterior is None:
            return outcomes
        if not MOMENTS.isdisjoint(needs):
            outcomes["posterior_mean"], outcomes["posterior_sd"] = self.posterior.moments(pick, estimate)
        for name in self.asked.keys() & needs:
            outcomes[name] = self.posterior.of(self.asked[name], pick, estimate)
        return outcomes

    def at_count(self, count: Array, needs: Collection[str], pick: Pick = everything) -> Outcomes:
        """Where the test's statistic is a count."""
        estimate = count / pick(self.n) + self.endpoint.effect_range[0]
        return self.at_estimate(as_written(estimate), needs, pick)


def asked_of_posterior(assumptions: Assumptions, payoffs: Iterable[sympy.Expr]) -> dict[str, Quantity | float]:
    """By the name of each outcome: what it is the mean of, or the level of its quantile."""
    return {each.name: _asked(assumptions, each) for payoff in payoffs for each in compile_formula(payoff).posteriors}


def _asked(assumptions: Assumptions, outcome: PosteriorOutcome) -> Quantity | float:
    (argument,) = outcome.call.args
    if isinstance(outcome.call, PosteriorQuantile):
        return float(compile_formula(argument)(assumptions.values))
    return quantity_of(assumptions, argument, assumptions.belief)


@lru_cache(maxsize=64)
def quantity_of(assumptions: Assumptions, formula: sympy.Expr, prior: Prior) -> Quantity:
    """A formula of the truth, with its kinks under this prior. It is averaged over any uncertain parameters."""
    if isinstance(prior, Draws):
        formula, prior = over_rows(assumptions, prior, [formula])[formula]
    return term_quantity(assumptions, formula, prior)


@lru_cache(maxsize=64)
def term_quantity(assumptions: Assumptions, formula: sympy.Expr, prior: Prior) -> Quantity:
    """The same for a part of a term's payoff, whose scenario carries any columns already."""
    draws = prior if isinstance(prior, Draws) else None
    believed, names = replace(assumptions, stated_prior=prior, known_kinks={}), names_in(formula)
    kinks = NO_EFFECTS if draws else fixed_kinks(believed, [formula])
    moving = [] if draws else switches(believed, formula, moving=True)

    def at(truth: Truth) -> Array:
        with np.errstate(all="ignore"):
            return believed.payoff(formula, believed.inputs(NOBODY, truth, names)) + np.zeros(truth.shape)

    def splits(others: Others) -> Array:
        return join(kinks, *(moving_kinks(believed, switch, NOBODY, others) for switch in moving))

    is_step = names - assumptions.values.keys() <= {"effect", "p_treatment", "null_false"} and _is_step(formula)
    return Quantity(at, splits, input_cuts(believed, input_switches(believed, formula), NOBODY), is_step, draws)


def _is_step(node: sympy.Expr) -> bool:
    """Whether the effect enters it only through inequalities."""
    if isinstance(node, Relation):
        return node.sign in (">", ">=")
    return all(map(_is_step, node.args)) if node.args else names_in(node).isdisjoint({"effect", "p_treatment"})
