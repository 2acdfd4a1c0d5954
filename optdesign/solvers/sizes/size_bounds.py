"""Rules out the large sizes of a single-stage family, by interval arithmetic on each payoff."""

import math
from collections.abc import Sequence

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.fixed import FixedFamily
from optdesign.formula.intervals import Interval
from optdesign.formula.program import names_in
from optdesign.formula.symbols import SIZES
from optdesign.model.looks import Exit, Look
from optdesign.model.outcomes import Outcomes
from optdesign.scoring.payoff_ranges import payoff_range
from optdesign.scoring.scorer import Term
from optdesign.solvers.search import Search
from optdesign.solvers.sizes import size_scan

ARMS = frozenset({"n_treatment", "n_control"})
RATIO = 1.05  # between the ends of a block of sizes that is bounded at once


def last_open_size(search: Search, searched: int, high: int) -> int:
    """No design above this size, and up to `high`, can be kept. It is at least `searched`."""
    if not isinstance(family := search.family, FixedFamily) or search.scorer.extremes:
        return high
    if search.trial.treatments.are_several:  # a payoff then varies with the treatment that is selected
        return high
    first, last = family.allocation.steps(searched + 1, high)
    others = {each.name for each in family.variables(searched, high)[1:]} - {"r", "z"}  # a threshold moves no outcome
    any_arms = others == {"n_control"} and search.scorer.needs & SIZES <= {"n", *ARMS}
    if (others and not any_arms) or first > last:
        return high
    edges = np.geomspace(first, last + 1, 2 + math.ceil(math.log(last / first, RATIO)))
    edges = np.unique(np.round(edges).astype(np.int64))
    ends = [Exit(size_scan.look_at(family, each)) for each in (edges[:-1], edges[1:] - 1)]
    smallest, largest = (np.asarray(each.look.n) for each in ends)
    if any_arms:
        smallest = np.append(searched, largest[:-1]) + 1
        largest = np.append(largest[:-1], high)
        ends = [Exit(Look(*arms)) for n in (smallest, largest) for arms in ((n, 0 * n), (0 * n, n))]
    wanted = search.promising([term_range(search, term, ends) for term in search.scorer.terms], (smallest, largest))[0]
    return int(largest[np.broadcast_to(wanted, largest.shape)].max(initial=searched))


def term_range(search: Search, term: Term, ends: list[Exit], known: Sequence[Outcomes] = ()) -> Interval:
    """Whatever its chance of success, a design is paid between the extremes of the payoff at each true effect.

    No outcome turns back as the size rises, so its values at the ends of a block hold all those between. `known`
    gives more such values at each end.
    """
    assumptions = search.task.assumptions
    truth, weights = term.scenario.truths(search.scorer.kinks)
    corners = [assumptions.inputs(each, truth[:, None], names_in(term.payoff)) for each in ends]
    corners = [each | more for each, more in zip(corners, known, strict=True)] if known else corners
    low, high = payoff_range(assumptions, term.payoff, corners)

    def mean(payoffs: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return payoffs[0] if len(payoffs) == 1 else (weights[:, None] * payoffs).sum(axis=0)

    return np.fmax(mean(low.min(axis=0)), -np.inf), np.fmin(mean(high.max(axis=0)), np.inf)
