"""Terms that see a count of responses, tabulated by the total count at an exit.

The total is sufficient for the rate. So whatever the rule, a term is the sum, over exits, results and totals, of this
table times the share of the ways to get that total which end that way, and that share is free of the rate.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.one_arm import response_rate
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, TRUTHS
from optdesign.model.looks import Exit
from optdesign.scoring.data_kinks import given_result
from optdesign.scoring.grid import Grid
from optdesign.scoring.means import switches_in
from optdesign.scoring.observed import Observed
from optdesign.stats import binomial


def is_exact(grid: Grid) -> bool:
    """A kink in the true effect that moves with the count falls between the grid's effects."""
    switches = (switch for term in grid.scorer.integrated for switch in switches_in(term.payoff, TRUTHS))
    return grid.exact and all(DATA.isdisjoint(names_in(switch)) for switch in switches)


def payoffs_by_count(grid: Grid, term: int, exit: Exit) -> tuple[Array, Array]:
    """Weight times payoff at one exit, indexed [success, effect, count]; and the chance of each count with no rule."""
    assumptions, payoff = grid.scorer.assumptions, grid.scorer.terms[term].payoff
    trial, needs = assumptions.trial, names_in(payoff)
    sample = trial.sample(exit.look)
    counts = np.arange(sample.n + 1)
    table = np.empty((2, len(grid.nodes[term]), len(counts)))
    with np.errstate(all="ignore"):
        inputs = grid.inputs(term, grid.with_plan(exit))
        inputs |= Observed(assumptions, exit.look, [payoff]).at_count(counts, needs)
        for success in (0, 1):
            table[success] = grid.weighted(term, assumptions.payoff(given_result(payoff, success), inputs))
    return table, binomial.exactly(counts, sample.n, response_rate(trial, grid.truth[grid.nodes[term], None]))


def by_count(grid: Grid, exit: Exit) -> Array:
    """Indexed [term, success, count]."""
    return np.array([times(*payoffs_by_count(grid, term, exit)).sum(axis=1) for term in range(len(grid.nodes))])


def times(payoffs: Array, chances: Array) -> Array:
    """A payoff may be undefined at a count that cannot occur."""
    with np.errstate(invalid="ignore"):
        return payoffs * chances if np.isfinite(payoffs).all() else np.where(chances > 0, payoffs * chances, 0.0)


def by_threshold(table: Array) -> Array:
    """From [term, success, ..., count] to the sum over counts, for each count r that success must exceed."""
    total = np.cumsum(table[:, 0], axis=-1)
    total[..., :-1] += np.cumsum(table[:, 1, ..., :0:-1], axis=-1)[..., ::-1]
    return total
