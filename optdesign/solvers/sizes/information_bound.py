"""Branch and bound on the size of a single stage, for payoffs that see the data only through informed choices.

    minimise loss(n, I(n))   subject to the constraints,   where I(n) = E max(0, posterior mean of x after n patients)

I(n) never falls as n grows: a posterior mean is the mean of any later one, so Jensen's inequality applies. It is at
most E max(0, x). So its values at two sizes bound the loss at all those between, and few sizes need to be scored.
"""

from functools import lru_cache, partial

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.designs.family import Family, Integer, Values
from optdesign.designs.fixed import FixedFamily
from optdesign.designs.no_trial import NoTrial
from optdesign.fields import Span
from optdesign.formula.functions import SCENARIOS, Expect, build, replace
from optdesign.formula.program import is_linear, names_in
from optdesign.formula.symbols import SIZES, VERDICTS
from optdesign.model.looks import Exit
from optdesign.model.outcomes import varying_with_input
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.both_counts import sees_both_counts
from optdesign.scoring.informed import informed_choices, with_truth_known
from optdesign.scoring.kinks import ENDINGS
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes.size_bounds import term_range
from optdesign.solvers.sizes.size_scan import look_at
from optdesign.solvers.solver import OTHER_FAMILY

REASON = "the value of a sample cannot fall as it grows, which ruled out every size that was not scored"
SPLITS = 4  # blocks of sizes to halve in each round
FIRST_GAP = 32


def declines(search: Search) -> str | None:
    assumptions = search.task.assumptions
    if not _choices(search):
        return OTHER_FAMILY
    size, *others = search.family.variables(search.sizes.low, search.sizes.high)
    if not isinstance(size, Integer) or size.low >= size.high or (others and not _has_idle_count(search)):
        return "it searches the size alone"
    if search.scorer.extremes or assumptions.analysis_prior:
        return "it bounds only a choice by a posterior mean under the prior"
    if not _learns_from_all_data(search):
        return "its bound needs a posterior that rests on all the data"
    symbols = _choices(search)
    for term in (term for term in search.scorer.terms if term.sees_data):
        payoff, is_prior = replace(term.payoff, symbols), term.key.args[1] == SCENARIOS["prior"]  # type: ignore[union-attr]
        if not (is_prior and _is_free_of_truth(search, payoff) and _is_linear(payoff, set(symbols.values()))):
            return "it bounds only payoffs that are linear in their informed choices"
    bounds = _Bounds(search)
    ends = np.array([(bounds.last + 1) // 2, bounds.last])
    wanted, least = bounds.promising(ends, ends, perfect=True)
    return None if search.sizes.bounded or not wanted[1] or least[1] > least[0] else "nothing holds the size down"


def run(search: Search) -> None:
    bounds = _Bounds(search)
    search.certificate = Certificate(search.sizes.high)
    steps, new = np.array([bounds.last + 1]), np.array([bounds.first])
    while len(new):
        bounds.measure(new)
        _offer(search, bounds, new)
        steps = np.union1d(steps, new)
        gaps = np.flatnonzero(np.diff(steps) > 1)
        low, high = steps[gaps], steps[gaps + 1]
        wanted, least = bounds.promising(low, high, inside=1)
        best = np.flatnonzero(wanted)[np.argsort(least[wanted], kind="stable")[:SPLITS]]
        # A large trial is slow to score, so sizes are approached from below.
        new = np.minimum((low + high) // 2, 2 * low + FIRST_GAP)[best]
        search.clock.tick(f"{len(steps):,} sizes scored")
    search.certificate = Certificate(search.sizes.high, proved=True)


def _offer(search: Search, bounds: "_Bounds", steps: Array) -> None:
    """The most promising first, which may rule out the others."""
    while len(steps := steps[(found := bounds.promising(steps, steps))[0]]):
        place = int(found[1][found[0]].argmin())
        if np.all(search.family.allows(values := bounds.values(steps[[place]]))):
            batch = search.family.batch(values)
            search.offer(search.scorer.score(batch), batch.n_max, partial(batch.design, search.trial))
        steps = np.delete(steps, place)


class _Bounds:
    """Sizes are counted in steps of the allocation. The step after the last has perfect information."""

    def __init__(self, search: Search) -> None:
        self.search, self.symbols, assumptions = search, _choices(search), search.task.assumptions
        only = search.family.variables(search.sizes.low, search.sizes.high)[0]
        assert isinstance(only, Integer)
        self.variable, self.first, self.last = only.name, int(only.low), int(only.high)
        means = tuple(build(Expect, choice, SCENARIOS["prior"]) for choice in self.symbols)
        self.scorer, self.known = Scorer(assumptions, means), _known(assumptions, search.family, means)
        self.terms = [term._replace(payoff=replace(term.payoff, self.symbols)) for term in search.scorer.terms]
        anywhere = assumptions.scenario(SCENARIOS["alternative"])  # one truth is quicker than a table of them
        self.terms = [
            term._replace(scenario=anywhere) if _is_free_of_truth(search, term.payoff) else term for term in self.terms
        ]
        self.constants = {
            term: term_range(search, term, [Exit(look_at(_family(search), np.array([self.first])))])
            for term, whole in zip(self.terms, search.scorer.terms, strict=True)
            if ENDINGS.isdisjoint(names_in(whole.payoff))
        }
        if not self.known:
            self.known[-1] = np.ravel(Scorer(assumptions, list(map(with_truth_known, means))).score(NoTrial(0, False)))

    def values(self, steps: Array) -> Values:
        """A count for success is the least that keeps the level."""
        family = _family(self.search)
        if not family.searches_count:
            return {self.variable: steps}
        at_level = family.at_level(look_at(family, steps)).threshold.astype(np.int64)
        return {self.variable: steps, "r": np.minimum(at_level, family.trial.enrolment.analysed(steps) - 1).clip(0)}

    def measure(self, steps: Array) -> None:
        if missing := [step for step in steps.tolist() if step not in self.known]:
            values = self.scorer.score(self.search.family.batch(self.values(np.array(missing))))
            self.known.update(zip(missing, np.array(values).T, strict=True))

    def promising(self, low: Array, high: Array, inside: int = 0, perfect: bool = False) -> tuple[Array, Array]:
        """As `Search.promising`, for the sizes that are this far `inside` each pair of steps."""
        search, ends, informed = self.search, [], []
        for steps, shift in ((low, inside), (high, -inside)):
            ends.append(Exit(look_at(_family(search), steps + shift)))
            rows = [self.known[-1 if perfect or step > self.last else step] for step in steps.tolist()]
            informed.append(
                dict(zip(map(str, self.symbols.values()), np.reshape(rows, (-1, len(self.symbols))).T, strict=True))
            )
        ranges = [self.constants.get(term) or term_range(search, term, ends, informed) for term in self.terms]
        wanted, least = search.promising(ranges, (ends[0].look.n, ends[1].look.n))
        return np.broadcast_to(wanted, low.shape), np.broadcast_to(least, low.shape)


@lru_cache(maxsize=8)
def _known(assumptions: Assumptions, family: Family, means: tuple[sympy.Expr, ...]) -> dict[int, Array]:
    """I by the step, and at -1 its limit. The searches for sizes near the best use them again."""
    return {}


def _family(search: Search) -> FixedFamily:
    assert isinstance(search.family, FixedFamily)
    return search.family


def _has_idle_count(search: Search) -> bool:
    """Whether the count of responses for success matters only to the level."""
    family = _family(search)
    formulas = search.task.without(*(each for each in search.constraints if each.origin == "level")).formulas
    is_open = family.searches_count and family.settings.r == Span() and not family.trial.threshold_is_free
    return is_open and not any(names_in(each) & VERDICTS for each in formulas)


def _choices(search: Search) -> dict[sympy.Expr, sympy.Symbol]:
    found = (each for term in search.scorer.terms for each in informed_choices(search.task.assumptions, term.payoff))
    return {choice: sympy.Symbol(f"informed:{place}") for place, choice in enumerate(dict.fromkeys(found))}


def _learns_from_all_data(search: Search) -> bool:
    """Each arm's count holds all that its data say, as does an estimate with one standard error at every truth."""
    trial, prior = search.trial, search.task.assumptions.prior
    if _family(search).one_rate or sees_both_counts(
        search.task.assumptions, next(iter(_choices(search))), search.family
    ):
        return True
    if trial.endpoint.error_varies or trial.treatments.are_several:
        return False
    return not any(trial.inputs[key].moves_data for key in prior.input_keys)


def _is_free_of_truth(search: Search, payoff: sympy.Expr) -> bool:
    """Whether the size and the informed choices settle it."""
    assumptions, trial = search.task.assumptions, search.trial
    moved = (varying_with_input(trial, key) for key in assumptions.prior.input_keys)
    settled = SIZES.difference(trial.timing.varying_with_effect, {"standard_error"}, *moved)
    return names_in(payoff) <= {*settled, *assumptions.values, *map(str, _choices(search).values())}


def _is_linear(node: sympy.Expr, symbols: set[sympy.Symbol]) -> bool:
    return is_linear(node, lambda each: each.has(*symbols), lambda each: each in symbols)
