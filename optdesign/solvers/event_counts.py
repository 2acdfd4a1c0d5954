"""Branch and bound over the patients n and the events d of a single-stage trial in calendar time.

    minimise loss(n, d)   subject to   excess_j(n, d) <= 0 for each constraint j,   n and d whole

At any true effect the chance of success moves one way with d. More events, or fewer patients, never bring the analysis
sooner, and more of either never enrols fewer. So the corners of a box of designs bound all that is in it.
"""

from itertools import product

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.fixed import FixedBatch, FixedFamily
from optdesign.formula.intervals import Interval
from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA
from optdesign.model.looks import Exit
from optdesign.model.outcomes import outcomes_at
from optdesign.model.priors import NO_EFFECTS, Points, Prior
from optdesign.scoring.payoff_ranges import has_range, payoff_range
from optdesign.scoring.scorer import Term
from optdesign.solvers.general import batches
from optdesign.solvers.search import Certificate, Search

REASON = "the variables are patients and events, so every pair in the range was scored or ruled out by a bound"
# The rows of an array of boxes. Both ends are included.
FIRST_STEP, LAST_STEP, FEWEST_EVENTS, MOST_EVENTS = range(4)
STEPS, EVENTS = slice(0, 2), slice(2, 4)
RATIO = 1.5  # between the ends of a first box, so that one quadrature rule suits all its designs
BLOCK = 6_000  # pairs of a box and a true effect to split at once
TRIED = 16  # of the best boxes of each round, whose centres are scored for a design to beat
CHEAP = 20_000  # a cap on n up to this is searched in full


def declines(search: Search) -> str | None:
    family, trial, scorer = search.family, search.trial, search.scorer
    assert isinstance(family, FixedFamily)
    if trial.treatments.are_several:
        return "its bounds are those of one treatment, and this trial has several"
    if family.threshold_is_free or family.allocation.free:
        return "it cannot search a threshold or an allocation beside the patients and events"
    if scorer.needs & DATA or not all(has_range(scorer.assumptions, term.payoff) for term in scorer.terms):
        return "it cannot bound a payoff that sees the data, or that ties an uncertain parameter to the design"
    if scorer.has_moving_kinks:
        return "it bounds many designs on one set of effects, and a payoff has a kink that moves with the design"
    planned = {Points((trial.null,)), Points((trial.alternative,))}
    if trial.endpoint.why_no_z() and any(term.scenario not in planned for term in scorer.terms):
        return "with this test, more events do not always move the chance of success the same way"
    return None


def run(search: Search) -> None:
    with np.errstate(all="ignore"):
        _BoxSearch(search).run()


class _BoxSearch:
    def __init__(self, search: Search) -> None:
        assert isinstance(search.family, FixedFamily)
        self.search, self.family, self.scorer = search, search.family, search.scorer
        self.scenarios: dict[Prior, list[Term]] = {}
        for term in self.scorer.terms:
            self.scenarios.setdefault(term.scenario, []).append(term)

    def run(self) -> None:
        search, up_to = self.search, self.search.up_to(CHEAP)
        length = max(TRIED, BLOCK // self.scorer.nodes_per_design)
        search.certificate = Certificate(up_to)
        steps, events = self.family.variables(search.sizes.low, up_to)
        ranges = product(_ranges(int(steps.low), int(steps.high)), _ranges(int(events.low), int(events.high)))
        new = np.array([(*along_n, *along_events) for along_n, along_events in ranges], np.int64).reshape(-1, 4).T
        waiting, least = new[:, :0], np.empty(0)
        while new.size or waiting.size:
            new, bounds = self._survivors(new)
            waiting, least = np.hstack([waiting, new]), np.append(least, bounds)
            order = np.argsort(least, kind="stable")
            order = order[np.broadcast_to(search.archive.wants([least[order]]), order.shape)]
            best = waiting[:, order[: TRIED if search.archive.count == 1 else length]]
            self._offer(best[STEPS].sum(axis=0) // 2, best[EVENTS].sum(axis=0) // 2)
            search.clock.tick(f"{len(order):,} ranges of patients and events to go")
            new = _halved(_halved(waiting[:, order[:length]], STEPS), EVENTS)
            waiting, least = waiting[:, order[length:]], least[order[length:]]
        everything = search.size_rules_out(up_to + 1)
        search.certificate = Certificate(search.sizes.family_limit if everything else up_to, proved=True)

    def _offer(self, steps: Array, events: Array) -> None:
        if len(steps):
            batch = self.family.batch({"step": steps, "events": events})
            batches.offer(self.search, batch, self.scorer.score(batch), events)

    def _survivors(self, boxes: Array) -> tuple[Array, Array]:
        """Scores the boxes that are all corners. Of the rest, returns those that may be kept, with their least loss."""
        boxes = boxes[:, boxes[FEWEST_EVENTS] < self.family.allocation.size(boxes[LAST_STEP])]
        small = (np.diff(boxes[STEPS], axis=0)[0] <= 1) & (np.diff(boxes[EVENTS], axis=0)[0] <= 1)
        designs = _halved(_halved(boxes[:, small], STEPS), EVENTS)
        self._offer(designs[FIRST_STEP], designs[FEWEST_EVENTS])
        if not (boxes := boxes[:, ~small]).size:
            return boxes, np.empty(0)
        pairs = product(boxes[STEPS], boxes[EVENTS])
        corners = [self.family.batch({"step": steps, "events": events}) for steps, events in pairs]
        ranges: dict[Term, Interval] = {}
        for scenario, terms in self.scenarios.items():
            ranges.update(zip(terms, self._term_ranges(scenario, terms, corners), strict=True))
        sizes = corners[0].n_max, corners[-1].n_max
        wanted, least = self.search.promising([ranges[term] for term in self.scorer.terms], sizes)
        wanted, least, _ = np.broadcast_arrays(wanted, np.fmax(least, -np.inf), sizes[0])
        return boxes[:, wanted], least[wanted]

    def _term_ranges(self, scenario: Prior, terms: list[Term], corners: list[FixedBatch]) -> list[Interval]:
        trial, assumptions = self.search.trial, self.scorer.assumptions
        breakpoints = NO_EFFECTS if scenario.is_discrete else corners[-1].breakpoints(trial)
        truth, weights = scenario.truths(self.scorer.kinks, breakpoints, self.scorer.order)
        looks = [each.look[:, None] for each in corners]
        needs = {"success"}.union(*(names_in(term.payoff) for term in terms))
        outcomes = [outcomes_at(trial, Exit(look), truth.map(np.atleast_2d), needs) for look in looks]
        chances = [trial.statistic(looks[at], truth).tails(corners[at].threshold[:, None]) for at in (0, -1)]
        found = []
        for term in terms:
            low, high = payoff_range(assumptions, term.payoff, outcomes)
            least = np.minimum(*(failure * low[0] + success * low[1] for failure, success in chances))
            most = np.maximum(*(failure * high[0] + success * high[1] for failure, success in chances))
            least, most = (least * weights).sum(axis=-1), (most * weights).sum(axis=-1)
            found.append((np.fmax(least, -np.inf), np.fmin(most, np.inf)))
        return found


def _ranges(low: int, high: int) -> list[tuple[int, int]]:
    ranges = []
    while low <= high:
        ranges.append((low, min(high, int(RATIO * low))))
        low = ranges[-1][1] + 1
    return ranges


def _halved(boxes: Array, side: slice) -> Array:
    low, high = boxes[side]
    middle = (low + high) // 2
    lower, upper = boxes.copy(), boxes.copy()
    lower[side], upper[side] = (low, middle), (middle + 1, high)
    return np.hstack([lower, upper[:, low < high]])
