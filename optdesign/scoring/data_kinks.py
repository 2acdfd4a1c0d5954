"""Where a payoff bends, jumps or divides by 0 as the estimate changes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.formula.functions import Where, build
from optdesign.formula.program import compile_formula, is_linear, names_in
from optdesign.formula.symbols import DATA, OUTCOMES, outcome
from optdesign.model.endpoints.base import BREAKPOINT_GAP
from optdesign.model.looks import Exit
from optdesign.model.priors import Prior
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.kinks import sharpened
from optdesign.scoring.means import switches_in
from optdesign.scoring.observed import Observed
from optdesign.stats.quadrature import join, sign_changes

GAPS = np.arange(-3, 4)  # of the breakpoints around a kink
BULK = 1e-7  # the share of the prior, on each side, that is not split evenly
NEAR_AN_END = np.array([0.02, 0.1, 0.4])  # in gaps: near a rate of 0 or 1 the standard error is smaller
HALVINGS = 12  # a breakpoint need only be near its kink
BEYOND = np.array([2.0, 5, 8])  # standard errors past the prior's effects, at which a kink still shows


@lru_cache(maxsize=1024)
def given_result(payoff: sympy.Expr, success: int) -> sympy.Expr:
    """The payoff of a failure or a success, less what that multiplies by 0. Often it then needs no data."""
    if payoff == outcome.success:
        return sympy.Integer(success)
    if "success" not in names_in(payoff):
        return payoff
    args = [given_result(arg, success) for arg in payoff.args]
    if payoff.is_Mul and sympy.S.Zero in args:
        return sympy.S.Zero
    if isinstance(payoff, Where) and args[0].is_Number:
        return args[2] if args[0].is_zero else args[1]
    node = build(payoff.func, *args)
    if all(arg.is_Number for arg in args) and np.isfinite(value := compile_formula(node)({})):
        return sympy.Float(value) if value else sympy.S.Zero
    return node


def kinks_in(assumptions: Assumptions, payoff: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that change sign at the kinks in the data, innermost first."""
    return [each for switch in switches_in(payoff, DATA) for each in sharpened(assumptions, switch)]


@lru_cache(maxsize=1024)
def is_straight(node: sympy.Expr) -> bool:
    """Whether it is a straight line in the estimate, whose root needs no search."""
    return is_linear(node, lambda each: not DATA.isdisjoint(names_in(each)), lambda each: each == OUTCOMES["estimate"])


def poles(assumptions: Assumptions, payoff: sympy.Expr) -> list[sympy.Expr]:
    """Expressions that change sign where the payoff divides by 0, or takes its root or logarithm."""
    return [each for each in divisors_in(payoff, DATA) if names_in(each).isdisjoint(assumptions.uncertain)]


@lru_cache(maxsize=1024)
def divisors_in(node: sympy.Expr, names: frozenset[str]) -> tuple[sympy.Expr, ...]:
    """The same, as `names` change."""
    if names.isdisjoint(names_in(node)):
        return ()
    found = [each for arg in node.args for each in divisors_in(arg, names)]
    smooth = node.is_Pow and node.exp.is_Number and float(node.exp).is_integer() and node.exp >= 0
    if (node.is_Pow and not smooth) or isinstance(node, sympy.log):
        found += _zeros(node.args[0], names)
    return tuple(dict.fromkeys(found))


def _zeros(node: sympy.Expr, names: frozenset[str]) -> list[sympy.Expr]:
    """A square touches 0 with no change of sign, so its base stands for it."""
    if (names_in(node) & names) <= {"posterior_sd"}:
        return []
    if node.is_Pow or isinstance(node, sympy.Abs):
        return _zeros(node.args[0], names)
    if node.is_Mul or isinstance(node, sympy.Max | sympy.Min):
        return [each for arg in node.args for each in _zeros(arg, names)]
    return [node]


def data_breakpoints(
    assumptions: Assumptions, payoffs: Sequence[sympy.Expr], prior: Prior, exit: Exit, known: Array, order: int
) -> Array:
    """More effects at which to split a prior's quadrature, beside the design's own `known` ones.

    A kink in the estimate makes the mean payoff climb over a few standard errors of the true effect.
    """
    trial, results = assumptions.trial, [given_result(payoff, success) for payoff in payoffs for success in (0, 1)]
    switches = dict.fromkeys(each for own in results for find in (kinks_in, poles) for each in find(assumptions, own))
    sample, (effects, weights) = trial.sample(exit.look), prior.rule(order=4)
    effects, weights = np.sort(effects), weights[np.argsort(effects)]
    with np.errstate(all="ignore"):
        observed = Observed(assumptions, exit.look, switches)
        error = np.nan_to_num(trial.endpoint.standard_errors(sample, trial.alternative)[1], nan=1.0, posinf=1.0)
        scan, kinks = join(effects[0] - BEYOND * error, effects, effects[-1] + BEYOND * error), error[..., :0]
        for switch in switches:

            def at(estimate: Array, switch: sympy.Expr = switch) -> Array:
                names, effect = names_in(switch), np.clip(estimate, *trial.endpoint.effect_range)
                inputs = assumptions.inputs(exit, effect, names) | observed.at_estimate(estimate, names)
                return compile_formula(switch)(inputs) + 0 * estimate

            kinks = join(kinks, sign_changes(at, np.sort(join(scan, kinks)), HALVINGS))
    # On one lattice for each design, so that kinks which lie close together share their breakpoints.
    gap = BREAKPOINT_GAP * error.min(axis=0)
    stride = np.floor(BREAKPOINT_GAP * error / gap + 1e-9)[..., None]
    places = (np.round(kinks[..., None] / gap[..., None] / stride) + GAPS) * stride
    # A payoff may also be steep with no kink, as the posterior is near a point of the prior.
    low, high = effects[np.searchsorted(np.cumsum(weights), [BULK, 1 - BULK])]
    wide = np.maximum(1, np.ceil((high - low) / gap / order))
    even = (np.floor(low / gap / wide) + np.arange(order + 1)) * wide
    ends = [end + side * NEAR_AN_END * gap for end, side in zip(trial.endpoint.effect_range, (1, -1), strict=True)]
    places = np.sort(join(even, *places.reshape(*kinks.shape[:-1], kinks.shape[-1] * len(GAPS)))) * gap
    covered = (np.abs(places[..., None] - known[..., None, :]) < gap[..., None] / 2).any(axis=-1)
    useless = covered | (np.diff(places, prepend=-np.inf) == 0) | (places < effects[0]) | (places > effects[-1])
    places = np.sort(np.where(useless, np.inf, places))[..., : (~useless).sum(axis=-1).max()]
    return join(places, *(each for each in ends if np.isfinite(each).all()))
