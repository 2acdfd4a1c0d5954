"""Where a search's formulas have a jump or a kink as the trial grows. Sizes here are steps of the allocation."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.formula.functions import Phi, Relation, Where, difference, phi
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import DATA, OUTCOMES, STOPS, TRUTHS
from optdesign.model.looks import Exit, Look
from optdesign.scoring.scorer import Scorer

GROWING = frozenset({"n_max", *OUTCOMES}) - DATA - TRUTHS - STOPS - {"success", "p_control"}
JUMPS = Relation | sympy.sign | sympy.Heaviside | sympy.floor | sympy.ceiling
# Each of these turns, or is steepest, where its argument is 0.
RAMPS = sympy.exp | sympy.erf | sympy.erfc | sympy.tanh | sympy.atan | Phi
KINKS = RAMPS | sympy.Abs | phi
SHOULDERS = (-6, -2.5, 2.5, 6)  # arguments at which a ramp levels off: a bonus that it phases in is best taken there
RATIO = 1.01  # between the sizes that are compared, which below 100 is every size
SECTIONS = 32  # into which a range that holds a change is cut at once
MANY = 12  # a part of a formula with more jumps than this, as `floor` has, is a sawtooth
NONE = np.empty(0, np.int64)


class Steps(NamedTuple):
    """Each size is the first after a change. The `jumps` are all of them; the `breakpoints` leave out a sawtooth's."""

    jumps: Array = NONE
    breakpoints: Array = NONE  # the isolated jumps, and the kinks

    @property
    def kinks(self) -> Array:
        return np.setdiff1d(self.breakpoints, self.jumps)


def find_steps(scorer: Scorer, look_at: Callable[[Array], Look], first: int, last: int) -> Steps:
    parts = list(_parts(scorer))
    if not parts or last <= first:
        return Steps()
    count = 2 + math.ceil(math.log(last / first, RATIO))
    sizes = np.round(first * (last / first) ** np.linspace(0, 1, count)).astype(np.int64)
    jumps, breakpoints, assumptions = NONE, NONE, scorer.assumptions
    # A parameter that is uncertain spreads a jump into a ramp, around its median.
    medians = {name: each.at_score(np.zeros(1)) for name, each in assumptions.uncertain.items()}
    for part, effect, success in parts:

        def value(formula: sympy.Expr, at: Array, effect: float = effect, success: float = success) -> Array:
            program, look = compile_formula(formula), look_at(at)
            inputs = assumptions.inputs(Exit(look), np.array([effect]), program.names) | medians
            inputs |= {"success": np.float64(success), "n_max": np.asarray(look.n, float)}
            found = program({key: inputs.get(key, np.nan) for key in program.inputs})
            return np.broadcast_to(np.nan_to_num(found), at.shape)

        # What inner parts found joins the sizes compared, which finds a narrow window such as abs(n - 900) < 3.
        compared = np.sort(np.append(sizes, breakpoints))
        if isinstance(part, sympy.floor | sympy.ceiling):
            found = _changes(lambda at, part=part: value(part, at), compared)  # type: ignore[misc]
        else:
            signs = [lambda at, each=each: np.sign(value(each, at)) for each in _switches(part)]
            found = np.unique(np.concatenate([_changes(sign, compared) for sign in signs]))
        if isinstance(part, JUMPS | Where) and len(found):
            test = part.args[0] if isinstance(part, Where) else part
            found = np.union1d(found, found[found < last] + 1)  # a switch that lands on 0 changes its sign twice
            found = found[value(test, found) != value(test, found - 1)]
            jumps = np.union1d(jumps, found)
        if len(found) <= MANY:
            breakpoints = np.union1d(breakpoints, found)
        if isinstance(part, RAMPS) and 0 < len(found) <= MANY:
            for level in SHOULDERS:
                passed = _changes(lambda at, part=part, level=level: value(part.args[0], at) > level, compared)  # type: ignore[misc]
                breakpoints = np.union1d(breakpoints, passed)
    return Steps(jumps, breakpoints)


def _parts(scorer: Scorer) -> Iterator[tuple[sympy.Expr, float, float]]:
    """Each part that may have a jump or a kink, with a true effect and a result at which to follow it."""
    trial = scorer.assumptions.trial
    for formula in scorer.formulas:
        yield from ((part, trial.alternative, 1.0) for part in _parts_of(formula, False))
    for term in scorer.terms:
        for part in _parts_of(term.payoff, True):
            names, effects = names_in(part), [trial.alternative]
            if names & TRUTHS and term.scenario.is_discrete:
                effects = list(term.scenario.atoms) or effects
            results = (1.0, 0.0) if "success" in names else (1.0,)
            yield from product([part], effects, results)


@lru_cache(maxsize=1024)
def _parts_of(node: sympy.Expr, is_payoff: bool) -> tuple[sympy.Expr, ...]:
    """Innermost first. Outside a payoff, only a part with no expectation in it has a place that the size settles."""
    program = compile_formula(node)
    if not program.steps or not program.names & GROWING:
        return ()
    found = [part for arg in node.args for part in _parts_of(arg, is_payoff)]
    settled = is_payoff or all(isinstance(key, str) for key in program.inputs)
    if settled and any(names_in(each) & GROWING for each in _switches(node)):
        found.append(node)
    return tuple(dict.fromkeys(found))


def _switches(node: sympy.Expr) -> list[sympy.Expr]:
    if isinstance(node, Relation | sympy.Max | sympy.Min):
        return [difference(a, b) for a, b in combinations(node.args, 2)]
    is_even_power = isinstance(node, sympy.Pow) and node.exp.is_Number and node.exp > 0 and float(node.exp) % 2 == 0
    is_bare_test = isinstance(node, Where) and not isinstance(node.args[0], Relation)
    return [node.args[0]] if is_even_power or is_bare_test or isinstance(node, JUMPS | KINKS) else []


def _changes(function: Callable[[Array], Array], sizes: Array) -> Array:
    """Between each two of `sizes` at which `function` differs, the first size at which it has changed."""
    values = function(sizes)
    at = np.flatnonzero(values[1:] != values[:-1])
    low, high, before = sizes[at], sizes[at + 1], values[at]
    rows, parts = np.arange(len(at)), np.arange(1, SECTIONS + 1)
    while (high - low > 1).any():
        # Rounded up, so that all are above `low` and the last is `high`.
        tried = low[:, None] + ((high - low)[:, None] * parts + SECTIONS - 1) // SECTIONS
        first = (function(tried.ravel()).reshape(tried.shape) != before[:, None]).argmax(axis=1)
        low, high = np.where(first > 0, tried[rows, first - 1], low), tried[rows, first]
    return high
