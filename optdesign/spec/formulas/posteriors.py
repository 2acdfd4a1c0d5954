"""Resolves `posterior(x)` and `posterior_quantile(q)` into outcomes, which the scorer works out from the data."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
import sympy

from optdesign.errors import SpecError, listed
from optdesign.formula.functions import (
    POSTERIOR,
    SCENARIOS,
    Posterior,
    PosteriorOutcome,
    PosteriorQuantile,
    build,
    replace,
)
from optdesign.formula.notation import Text
from optdesign.formula.program import compile_formula, is_linear, names_in
from optdesign.formula.symbols import CHARACTERISTICS, DATA, OUTCOMES, POSTERIORS, SIZES, STOPS

KNOWN_AT_THE_END = SIZES | STOPS | {"success"}


def resolved_quantile(level: sympy.Expr, value: np.float64 | None) -> sympy.Expr:
    """`value` is that of `level`, if it has only one."""
    if value is None:
        raise SpecError(
            f"gives posterior_quantile {Text().write(level)}, which is not one number. It is always of the effect: "
            "write posterior_quantile(0.975), say."
        )
    if not 0 < value < 1:
        hint = f" For {value:g}% write {value / 100:g}." if 1 < value < 100 else ""
        raise SpecError(f"gives posterior_quantile {value:g}, which must be above 0 and below 1.{hint}")
    return _outcome(build(PosteriorQuantile, level), names_in(level))


def resolved_mean(formula: sympy.Expr, numbers: Collection[str]) -> sympy.Expr:
    """`numbers` name the parameters that are not uncertain."""
    names, program = names_in(formula), compile_formula(formula)
    if names & POSTERIORS:
        raise SpecError("has a posterior inside posterior(...). The inner one is known by then, so move it outside.")
    if seen := sorted(names & DATA):
        raise SpecError(
            f"has {listed(seen)} inside posterior(...), which takes a formula of the truth, such as effect > 0.1. "
            "The data are known by then, so move them outside."
        )
    if any(not isinstance(key, str) or key in CHARACTERISTICS or key in SCENARIOS for key in program.inputs):
        raise SpecError(
            "has a scenario, or a figure of the whole design such as power or an expect, inside posterior(...). "
            "Move it outside."
        )
    return _mean(formula, frozenset(numbers))


@lru_cache(maxsize=1024)
def with_posteriors_open(formula: sympy.Expr) -> sympy.Expr:
    """With each posterior replaced by its argument, which shows the names that those need."""
    return replace(formula, {each: each.call.args[0] for each in formula.atoms(PosteriorOutcome)})


def _mean(node: sympy.Expr, numbers: frozenset[str]) -> sympy.Expr:
    """What is known when the trial ends comes out of the mean, so that the rest is one formula for every design."""
    names, known = names_in(node), numbers | KNOWN_AT_THE_END
    if names <= known:
        return node
    if node == OUTCOMES["effect"]:
        return OUTCOMES["posterior_mean"]
    if names.isdisjoint(KNOWN_AT_THE_END) and not _is_straight(node, known):
        return _outcome(build(Posterior, node), names & numbers)
    if node.is_Add:
        return build(sympy.Add, *(_mean(term, numbers) for term in node.args))
    if node.is_Mul:
        return _of_product(node, numbers)
    raise SpecError(
        f"has {Text().write(node)} inside posterior(...). There {listed(sorted(names & KNOWN_AT_THE_END))} may only "
        "multiply a formula of the truth, or be added to one, as in posterior(n*effect - n)."
    )


def _of_product(node: sympy.Expr, numbers: frozenset[str]) -> sympy.Expr:
    known = [each for each in node.args if names_in(each) <= numbers | KNOWN_AT_THE_END]
    unknown = [each for each in node.args if each not in known]
    mixed = next((each for each in unknown if names_in(each) & KNOWN_AT_THE_END), None)
    if mixed is not None and len(unknown) > 1:
        unknown.remove(mixed)
        if mixed.is_Add:
            unknown = [build(sympy.Add, *(build(sympy.Mul, term, *unknown) for term in mixed.args))]
        else:  # anything but a product has the fault
            unknown = [*mixed.args, *unknown] if mixed.is_Mul else [mixed]
    return build(sympy.Mul, *known, _mean(build(sympy.Mul, *unknown), numbers))


def _is_straight(node: sympy.Expr, known: frozenset[str]) -> bool:
    """Whether it is a straight line in the effect, whose posterior mean mostly has a closed form."""
    return is_linear(node, lambda each: not names_in(each) <= known, lambda each: each == OUTCOMES["effect"])


def _outcome(call: sympy.Expr, parameters: frozenset[str]) -> sympy.Expr:
    return PosteriorOutcome(Text().write(call), call, parameters | {POSTERIOR})
