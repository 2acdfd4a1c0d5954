"""Expectations that do not exist, because the payoff divides by an estimate, an effect or a rate that can be 0."""

from collections.abc import Sequence

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.base import Scorable
from optdesign.designs.fixed import FixedBatch, FixedFamily, FixedSettings
from optdesign.formula.functions import SCENARIOS, Expect, OwnPrior, build, replace
from optdesign.formula.notation import Text
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import TIMES, TRUTHS
from optdesign.model.looks import Exit, Look
from optdesign.model.truth import Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.data_kinks import divisors_in, poles
from optdesign.scoring.scorer import ROUGH_ORDER, Scorer
from optdesign.stats.quadrature import sign_changes

# Single-stage designs with these sizes and this threshold keep a success as far from no effect as any design would.
SIZES, STRICT_Z = (23, 211, 2_003, 200_003), 5.0
RINGS = 10.0 ** -np.arange(5, 10)  # distances from a pole, as shares of the planned effect
REMOTE = 1e-6  # a weight in the prior's quadrature
TAILS = np.array([1e-6, 1e-9])  # chances that an input is lower still


def why_no_mean(assumptions: Assumptions, formula: sympy.Expr, designs: Sequence[Scorable] | None = None) -> str | None:
    """Why `formula` has no value for any of the designs, as the end of a sentence; None if that is not the cause.

    With no designs, it judges by the formula alone whether any division is to blame.
    """
    if cause := why_no_prior_mean(assumptions, formula):
        return cause
    for term in compile_formula(formula).inputs:
        if isinstance(term, Expect) and (divisors := poles(assumptions, term.args[0])):
            scorer = Scorer(assumptions, [term], ROUGH_ORDER)
            if not any(np.isfinite(scorer.score(each)[0]).any() for each in designs or ()):
                divisor = Text().write(divisors[0])
                return (
                    f"takes a mean that does not exist: it divides by {divisor}, or takes its root or logarithm, and a "
                    "trial can end with that at or below 0. Keep it away from 0, as with "
                    f"where({divisor} > 0.1, ..., 0), or count only the successes of a test whose threshold is above 0."
                )
    return None


def why_never_a_mean(assumptions: Assumptions, formula: sympy.Expr) -> str | None:
    """The same, where no size, threshold or searched parameter would help."""
    if why_no_mean(assumptions, formula) is None or why_no_prior_mean(assumptions, formula):
        return None
    designs = _single_stage(assumptions, SIZES, STRICT_Z)
    ends = [assumptions.at({name: ends[end] for name, ends in assumptions.searched.items()}) for end in (0, 1)]
    # Under the null no result is too unlikely to be seen, and whether a mean exists does not depend on the effect.
    terms = {term: build(Expect, term.args[0], SCENARIOS["null"]) for term in formula.atoms(Expect)}
    low, high = (why_no_mean(each, replace(formula, terms), [designs]) for each in ends)
    return low and high


def _single_stage(assumptions: Assumptions, sizes: Sequence[int], z: float) -> FixedBatch:
    family = FixedFamily(assumptions.trial, FixedSettings.model_validate({}))
    steps = np.array([family.allocation.steps(max(size, family.smallest), family.size_limit)[0] for size in sizes])
    return family.at_level(family.sizing.look(family.sizing.near(steps)), z)


def why_no_prior_mean(assumptions: Assumptions, formula: sympy.Expr) -> str | None:
    """The same, for a divisor that is 0 at some true effect. A spec with one still loads, so that its results open."""
    prior, known = assumptions.prior, {*TRUTHS, "p_control", *assumptions.values}
    for term in compile_formula(formula).inputs:
        is_own = type(term) is Expect and isinstance(own := term.args[1], OwnPrior)
        if is_own and (cause := why_no_prior_mean(assumptions.under(own), replace(term, {own: SCENARIOS["prior"]}))):
            return cause
        if type(term) is not Expect or term.args[1] != SCENARIOS["prior"]:
            continue
        if key := next((key for key in prior.inputs if _waits_too_long(assumptions, term, key)), None):
            return (
                f"takes a mean that does not exist: [prior.inputs] lets {key} come so near 0 that the trial may go on "
                "without end. Give it a lognormal distribution, or cap the time, as with min(duration, 120)."
            )
        for divisor in [] if prior.is_discrete else divisors_in(term.args[0], TRUTHS):
            if names_in(divisor) <= known.difference(assumptions.searched) and any(
                _diverges(assumptions, term, pole) for pole in _zeros_of(assumptions, divisor)
            ):
                text = Text().write(divisor)
                return (
                    f"takes a mean that does not exist: it divides by {text}, which the prior lets reach 0. Keep it "
                    f"away from 0, as with where({text} > 0.1, ..., 0), or with low and high under [prior]."
                )
    return None


def _waits_too_long(assumptions: Assumptions, term: sympy.Expr, key: str) -> bool:
    """Whether the input's far lower tail adds about as much to the mean of a payoff of time as its near one."""
    if not assumptions.trial.inputs[key].moves_dates or TIMES.isdisjoint(names_in(term)):
        return False
    scorer, design = Scorer(assumptions, [term]), _single_stage(assumptions, SIZES[1:2], 0.0)
    scorer.terms = [each._replace(input_switches=()) for each in scorer.terms]  # so that it takes the rule given
    effects, weights = assumptions.prior.rule()
    added = []
    for chance, value in zip(TAILS, assumptions.prior.inputs[key].quantile(TAILS), strict=True):
        scorer.rules = {scorer.terms[0].scenario: (Truth((effects,), {key: np.full_like(effects, value)}), weights)}
        with np.errstate(all="ignore"):
            added.append(chance * float(np.abs(scorer.score(design)[0]).max()))
    near, far = added
    return far == np.inf or (near > 0 and far > 0.9 * near)


def _zeros_of(assumptions: Assumptions, divisor: sympy.Expr) -> Array:
    """Among the effects that the prior gives more than a remote chance, and at their ends."""
    effects, weights = assumptions.prior.rule()
    likely, program = np.sort(effects[weights > REMOTE]), compile_formula(divisor)
    beyond = 0.01 * np.ptp(likely)
    scan = np.array([likely[0] - beyond, *likely, likely[-1] + beyond])
    return sign_changes(lambda effect: program(assumptions.inputs(Exit(Look(0, 0)), effect, program.names)), scan)


def _diverges(assumptions: Assumptions, term: sympy.Expr, pole: float) -> bool:
    """Whether a ring of effects around the pole adds about as much to the mean as one a hundred times as wide."""
    scorer, distances = Scorer(assumptions, [term]), RINGS * assumptions.trial.distance
    effects, weights = assumptions.prior.rule(np.concatenate([pole - distances, pole + distances]))
    design = _single_stage(assumptions, SIZES[:1], 0.0)

    def added(start: int, side: int) -> float:
        inside = (side * (effects - pole) < distances[start]) & (side * (effects - pole) > distances[start + 2])
        scorer.rules = {scorer.terms[0].scenario: (Truth.of(effects[inside]), weights[inside])}
        return float(np.abs(scorer.score(design)[0]).max()) if inside.any() else 0.0

    return any(added(2, side) > 0.9 * added(0, side) for side in (-1, 1))
