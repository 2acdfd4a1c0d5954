"""Checks that each name in a resolved formula stands where it has a meaning, for this trial and these families."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from optdesign.designs.family import Family
from optdesign.errors import SpecError, listed
from optdesign.formula.columns import PREFIX, columns_in
from optdesign.formula.functions import SCENARIOS, Expect, Extreme, OwnPrior, PosteriorOutcome, PosteriorQuantile, build
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import CHARACTERISTICS, OUTCOMES, POSTERIORS
from optdesign.model.draws import Draws
from optdesign.model.outcomes import missing_outcomes
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.availability import lacking
from optdesign.scoring.existence import why_never_a_mean, why_no_prior_mean
from optdesign.scoring.observed import quantity_of


def check_formula(
    formula: sympy.Expr,
    assumptions: Assumptions,
    families: Sequence[Family],
    parameters: Mapping[str, sympy.Expr] | None = None,
    has_prior: bool = False,
) -> None:
    """`parameters` are those given as formulas, resolved, so that a fault can name the one that brings it."""
    program = compile_formula(formula)

    def through(key: str | sympy.Expr, within: sympy.Expr) -> str:
        formulas = (parameters or {}).items()
        names = [name for name, each in formulas if key in compile_formula(each).inputs and within.has(each)]
        return f" (through {listed(names)})" if names else ""

    for name in sorted(program.names):
        if name in OUTCOMES or any(name == each.name for each in program.posteriors):
            shown = name.replace(PREFIX, "")
            other = ", or n_max for the largest size" if name == "n" else ", or power" if name == "success" else ""
            raise SpecError(
                f"uses {shown} outside expect{through(name, formula)}, and it varies by trial. "
                f"Write expect({shown}, prior){other}."
            )
        if heading := columns_in(formula).get(name):
            raise SpecError(f'uses the column "{heading}" outside expect. Move it inside expect(..., prior).')
        if name in assumptions.uncertain:
            raise SpecError(f"uses {name} outside expect, and it is a distribution. Move it inside expect(...).")
    _check_no_scenario(program.names)
    for term in program.inputs:
        if isinstance(term, Expect):
            for key in compile_formula(term.args[0]).inputs:
                if isinstance(key, Expect) or key in CHARACTERISTICS or key == "familywise_alpha":
                    raise SpecError(
                        "has a figure of the whole design, such as power, n_max or another expect, inside "
                        f"expect{through(key, term.args[0])}. Move it outside, or use the outcomes success and n."
                    )
            _check_no_scenario(compile_formula(term.args[0]).names)
            if isinstance(term.args[-1], OwnPrior) and (columns := columns_in(term)):
                raise SpecError(
                    f'uses the column "{min(columns.values())}" under a prior of its own, and only the rows of [prior] '
                    "have it. Remove the objective's prior, or write that quantity as a formula in effect."
                )
            if (isinstance(term, Extreme) or term.args[1] != SCENARIOS["prior"]) and (columns := columns_in(term)):
                raise SpecError(
                    f'uses the column "{min(columns.values())}" at a fixed effect, and it has values only under the '
                    "prior. Write expect(..., prior)."
                )
            if isinstance(term.args[-1], OwnPrior) and names_in(term) & POSTERIORS and not assumptions.analysis_prior:
                raise SpecError(
                    "takes a posterior under an objective's own prior. Add [analysis_prior], the belief that the "
                    "posterior starts from, or move the objective's prior to [prior]."
                )
            for end in (0, 1):  # of the searched parameters' ranges
                at_end = assumptions.at({name: ends[end] for name, ends in assumptions.searched.items()})
                if isinstance(term, Extreme):
                    _check_ends(term, at_end)
                else:
                    _check_scenario(term.args[1], at_end)
    needed = sorted(names_in(formula) & POSTERIORS)
    if needed and not (assumptions.stated_prior or assumptions.analysis_prior):
        if has_prior:  # it could not be read, and that fault is reported
            return
        raise SpecError(
            f"needs {listed(needed)}, and so a [prior]: a belief about the true effect. Add one, or use estimate."
        )
    if needed and isinstance(assumptions.belief, Draws) and assumptions.belief.truth.effects[1:]:
        raise SpecError(
            "needs a posterior, which a table of draws gives for one treatment only. Use arms = 2, a prior that is a "
            "distribution, or a formula in success."
        )
    if families:
        for each in sorted(formula.atoms(PosteriorOutcome), key=str):
            _check_posterior(each, assumptions)
    for family in families:
        if (fault := lacking(formula, family)) is not None:
            raise SpecError(fault)
    if (fault := why_never_a_mean(assumptions, formula)) is not None:
        raise SpecError(fault)


def _check_posterior(outcome: PosteriorOutcome, assumptions: Assumptions) -> None:
    argument = OUTCOMES["effect"] if isinstance(outcome.call, PosteriorQuantile) else outcome.call.args[0]
    if fault := missing_outcomes(assumptions.trial, names_in(argument)):
        raise SpecError(fault)
    belief, mean = assumptions.belief, build(Expect, argument, SCENARIOS["prior"])
    for heading in columns_in(argument).values():
        if assumptions.analysis_prior and not (isinstance(belief, Draws) and heading in belief.table.columns):
            raise SpecError(
                f'takes the posterior of the column "{heading}", which [analysis_prior] lacks. Remove that table, or '
                "give it draws with this column."
            )
    if columns_in(argument) and not isinstance(belief, Draws):  # it could not be read, and that fault is reported
        return
    if fault := why_no_prior_mean(replace(assumptions, stated_prior=belief), mean):
        raise SpecError(fault)
    quantity = quantity_of(assumptions, argument, belief)
    truth, weights = (quantity.draws or belief).truths()
    if not np.isfinite(quantity.at(truth)[weights > 0]).all():
        raise SpecError(
            f"takes {outcome.name.replace(PREFIX, '')}, which has no value at some truths that the prior allows. "
            "Check its powers, logs and divisions."
        )


def _check_no_scenario(names: frozenset[str]) -> None:
    if name := min(names.intersection(SCENARIOS), default=None):
        raise SpecError(f"uses {name} as a number. It is a scenario: write expect(payoff, {name}).")


def _check_ends(node: Extreme, assumptions: Assumptions) -> None:
    name, named = type(node).__name__.lower(), (SCENARIOS["null"], SCENARIOS["alternative"])
    if not all(end in named or set(compile_formula(end).inputs) <= assumptions.values.keys() for end in node.args[1:]):
        raise SpecError(f"gives {name} an end that is not null, alternative or a fixed number.")
    if ends := [assumptions.scenario(end).mean for end in node.args[1:]]:
        low, high = assumptions.trial.endpoint.effect_range
        if ends[0] > ends[1]:
            raise SpecError(f"gives {name} the effects from {ends[0]:g} to {ends[1]:g}. Put the lower end first.")
        if ends[0] > high or ends[1] < low:
            raise SpecError(
                f"gives {name} effects of {ends[0]:g} to {ends[1]:g}, and only {low:g} to {high:g} is possible here."
            )


def _check_scenario(scenario: sympy.Expr, assumptions: Assumptions) -> None:
    if scenario in SCENARIOS.values() or isinstance(scenario, OwnPrior):
        return
    if not names_in(scenario) <= assumptions.values.keys():
        raise SpecError("gives expect a scenario that is not null, alternative, prior or a fixed number.")
    low, high = assumptions.trial.endpoint.effect_range
    if not low - 1e-12 <= (effect := assumptions.scenario(scenario).mean) <= high + 1e-12:
        raise SpecError(f"asks for a true effect of {effect:g}, and only {low:g} to {high:g} is possible here.")
