"""Where a payoff bends or jumps as the truth changes. A prior's quadrature must be split there."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.formula.functions import replace
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, SELECTIONS, SIZES, STOPS
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import varying_with_effect, varying_with_input
from optdesign.model.priors import Cuts
from optdesign.model.truth import AS_PLANNED, Others, Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.means import switches_in
from optdesign.stats.quadrature import join, sign_changes

ENDINGS = DATA | SIZES | STOPS | SELECTIONS | {"success"}
NONE = np.empty(0)
BEND_SCORES = (-6.0, -2.0, 0.0, 2.0, 6.0)
SCORE_SCAN = np.linspace(-6.5, 6.5, 53)


class InputSwitch(NamedTuple):
    """An expression that changes sign at a kink along the input `key`, at one true effect."""

    key: str
    switch: sympy.Expr
    effect: float


def switches(assumptions: Assumptions, payoff: sympy.Expr, moving: bool) -> list[sympy.Expr]:
    """Expressions that change sign at the kinks: those that move with the ending or an input, or the others."""
    varying = varying_with_effect(assumptions.trial)
    movers = ENDINGS.union(*(varying_with_input(assumptions.trial, key) for key in assumptions.prior.inputs))
    found = [switch for switch in switches_in(payoff, varying) if bool(names_in(switch) & movers) == moving]
    return [each for switch in found if DATA.isdisjoint(names_in(switch)) for each in sharpened(assumptions, switch)]


def sharpened(assumptions: Assumptions, switch: sympy.Expr) -> list[sympy.Expr]:
    """An uncertain parameter spreads a kink into a bend, which may be narrow. These mark its ends and its middle."""
    if not (names := sorted(names_in(switch).intersection(assumptions.uncertain))):
        return [switch]
    marks = np.array([assumptions.uncertain[name].at_score(np.array(BEND_SCORES)) for name in names])
    symbols = [sympy.Symbol(name) for name in names]
    return [replace(switch, dict(zip(symbols, map(sympy.Float, values), strict=True))) for values in marks.T]


def fixed_kinks(assumptions: Assumptions, payoffs: list[sympy.Expr]) -> Array:
    edges = np.array(assumptions.trial.endpoint.hypothesis.edges)
    kinks = edges if any("null_false" in names_in(each) for each in payoffs) else NONE
    for switch in dict.fromkeys(each for payoff in payoffs for each in switches(assumptions, payoff, moving=False)):
        if switch not in assumptions.known_kinks:
            # Inner kinks join the scan, which finds a narrow window such as abs(effect - 0.3) < 0.001.
            scan = np.sort(np.concatenate([assumptions.likely_effects(order=60), kinks]))
            assumptions.known_kinks[switch] = _roots(assumptions, switch, scan, Exit(Look(0, 0)), 0.0)
        kinks = np.concatenate([kinks, assumptions.known_kinks[switch]])
    return kinks


def moving_kinks(assumptions: Assumptions, switch: sympy.Expr, exit: Exit, others: Others = AS_PLANNED) -> Array:
    """The kinks at every exit of each design, along the last axis. The exits are on the first axis of `exit`.

    With `others`, there is a row of kinks for each of their values.
    """
    scan = assumptions.likely_effects()
    if others:  # a control that is not as planned shifts the effects
        scan = join(scan[:1] - np.ptp(scan), scan, scan[-1:] + np.ptp(scan))
        exit = exit.with_axis()
    return _roots_by_exit(assumptions, switch, scan, exit, lambda effect: Truth((effect,), others))


def input_switches(assumptions: Assumptions, payoff: sympy.Expr) -> tuple[InputSwitch, ...]:
    """The kinks along each uncertain input that no continuous prior on the effect smooths out."""
    trial, prior, found = assumptions.trial, assumptions.prior, []
    for key in prior.inputs:
        for switch in switches_in(payoff, varying_with_input(trial, key)):
            if DATA.isdisjoint(names := names_in(switch)):
                effects = prior.atoms if names & varying_with_effect(trial) else (trial.alternative,)
                found += [InputSwitch(key, *pair) for pair in product(sharpened(assumptions, switch), effects)]
    return tuple(found)


def input_cuts(assumptions: Assumptions, found: Sequence[InputSwitch], exit: Exit) -> Cuts:
    """The normal scores of each input at those kinks, with the other inputs as planned."""
    cuts: dict[str, Array] = {}
    for key, switch, effect in found:

        def truth_at(scores: Array, key: str = key, effect: float = effect) -> Truth:
            return Truth((np.float64(effect),), {key: assumptions.prior.inputs[key].at_score(scores)})

        cuts[key] = join(cuts.get(key, NONE), _roots_by_exit(assumptions, switch, SCORE_SCAN, exit, truth_at))
    return cuts


def _roots_by_exit(
    assumptions: Assumptions, switch: sympy.Expr, scan: Array, exit: Exit, truth_at: Callable[[Array], Truth]
) -> Array:
    results = (0.0, 1.0) if "success" in names_in(switch) else (1.0,)
    found = [_roots(assumptions, switch, scan, exit, result, truth_at) for result in results]
    has_exits = found[0].ndim > max(1, len(truth_at(scan).shape))
    return np.concatenate([each for roots in found for each in (roots if has_exits else [roots])], axis=-1)


def _roots(
    assumptions: Assumptions,
    switch: sympy.Expr,
    scan: Array,
    exit: Exit,
    success: float,
    truth_at: Callable[[Array], Truth] = Truth.of,
) -> Array:
    program, result = compile_formula(switch), {"success": np.float64(success)}
    return sign_changes(lambda x: program(assumptions.inputs(exit, truth_at(x), program.names) | result), scan)
