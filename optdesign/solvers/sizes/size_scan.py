"""The size scan: single-stage designs at sizes a fixed ratio apart, which show how far any search must go."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from optdesign.arrays import Array, Numbers
from optdesign.designs.allocation import Allocation
from optdesign.designs.family import Values
from optdesign.designs.fixed import FixedBatch, FixedFamily, lowest_z
from optdesign.errors import SpecError
from optdesign.formula.program import names_in
from optdesign.formula.symbols import VERDICTS
from optdesign.model.hypothesis import USUAL_ALPHA
from optdesign.model.looks import Look
from optdesign.scoring.both_counts import sees_both_counts
from optdesign.solvers.line_search import Merit, line_search
from optdesign.solvers.sizes.steps import MANY, Steps, find_steps

if TYPE_CHECKING:
    from optdesign.solvers.search import Search

MARGIN = 3  # a search covers this many times the size of the best single-stage design
WELL_INSIDE = 0.75  # a best design larger than this share of the range calls for a wider one
WIDENINGS = 3  # a best design that still grows after the range has widened this often is taken to grow without end
SMALLEST_SEARCH = 40
SIZE_RATIO, SIZE_RATIO_IF_FREE = 1.1, 1.4  # each size costs more if more is searched at it, or its data are summed
PAST_LIMIT = 100  # the scan goes this far past a family's limit, to tell an endless objective from a large optimum
NEARLY = 0.01  # a loss or a violation within this share of the least is as good, for choosing a range
# As shares of the loss: what rounding explains, what is no change at all, and what is all but its limiting value.
ROUNDING, UNCHANGED, ALL_BUT_REACHED = 1e-12, 1e-9, 1e-6
USUAL_THRESHOLDS = np.array([-3, -1, 0, 0.7, 1.3, 2, 2.7, 4])
COARSE_ORDER = 6  # of the quadrature while a threshold is chosen, which leaves an error near 1e-7
POSITIONS, SPREAD_ROUNDS = np.linspace(0, 1, 9), 4  # for the events or cluster size at each n
PART = 6  # sizes to score at once, where each is slow
PRIOR_QUANTILES = (0.02, 0.25, 0.6, 0.95)
USUAL_POWERS = np.array([0.8, 2.0])  # as normal quantiles: 79% and 98%


class SizeScan(NamedTuple):
    """For each of a series of sizes, the best design of `family` that was tried, and the values of its variables."""

    family: FixedFamily
    batch: FixedBatch
    values: Values
    scores: list[Numbers]  # of the search's formulas
    violation: Array
    loss: Array

    @property
    def best(self) -> int:
        """The row with the least violation, and then the least loss."""
        return int(np.lexsort((self.loss, self.violation))[0])


def scan(search: "Search", low: int, high: int) -> SizeScan:
    family = search.family.reference()
    allocation, is_free = family.allocation, family.threshold_is_free
    first, last = allocation.steps(max(low, family.smallest), high)
    growth = max(1, last / first)
    is_costly = is_free or search.scorer.sees_data or family.sizing.searches_beside_size
    count = 2 + math.ceil(math.log(growth, SIZE_RATIO_IF_FREE if is_costly else SIZE_RATIO))
    steps = np.unique(np.round(first * growth ** np.linspace(0, 1, count)).astype(np.int64))
    steps = np.union1d(steps, [each for each in _beside_changes(search, allocation) if first <= each <= last])
    sizing, rough = family.sizing, search.scorer.rough.coarser(COARSE_ORDER)
    values = usual = sizing.near(steps.astype(np.int64))

    def best(tried: Array, rounds: int, change: Callable[[Values, Array], Values]) -> Array:
        def merit(table: Array) -> Merit:
            repeated = {name: np.repeat(column, table.shape[1]) for name, column in usual.items()}
            changed = change(repeated, table.ravel())
            return _merit(search, rough.score(family.at_level(sizing.look(changed), changed.get("z"))), table.size)

        return line_search(merit, tried, rounds)

    if sizing.searches_beside_size:
        usual = usual | ({"z": np.full(len(steps), _usual_threshold(search))} if is_free else {})
        values = usual = sizing.spread(usual, best(np.tile(POSITIONS, (len(steps), 1)), SPREAD_ROUNDS, sizing.spread))
    if is_free and all(names_in(each).isdisjoint(VERDICTS) for each in search.task.formulas):
        values["z"] = np.full(len(steps), _usual_threshold(search))  # any is as good, and a search starts from this
    elif is_free:
        values["z"] = best(_thresholds_to_try(search, sizing.look(values)), 1, lambda given, z: {**given, "z": z})
    scores = _scores(search, family, values)
    batch = family.at_level(sizing.look(values), values.get("z"))
    return SizeScan(family, batch, values, scores, *_merit(search, scores, len(steps)))


def _scores(search: "Search", family: FixedFamily, values: Values) -> list[Numbers]:
    """By rising size, and a few at a time where each is slow, so that a scan that is cut short leaves some designs."""
    count, parts = len(next(iter(values.values()))), []
    length = PART if search.scorer.sees_data or search.trial.endpoint.test_work else count
    scorer = search.scorer
    if any(sees_both_counts(scorer.assumptions, each, family) for each in scorer.formulas):
        scorer = scorer.coarser(COARSE_ORDER)  # which sums a large trial's counts on a lattice
    for start in range(0, count, length):
        own = {name: column[start : start + length] for name, column in values.items()}
        batch = family.at_level(family.sizing.look(own), own.get("z"))
        parts.append([np.broadcast_to(each, batch.n_max.shape) for each in scorer.score(batch)])
        if family is search.family and not family.one_rate and np.all(family.allows(own)):
            search.fallbacks.append(partial(search.offer, parts[-1], batch.n_max, partial(batch.design, search.trial)))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def look_at(family: FixedFamily, steps: Array) -> Look:
    """The scan's analysis at these steps of the allocation."""
    return family.sizing.look(family.sizing.near(steps))


def steps_of(search: "Search") -> Steps:
    """Where the search's formulas jump or bend, in patients."""
    family = search.family.reference()
    first, last = family.allocation.steps(family.smallest, farthest(search))  # an early stop may be below min_n
    return Steps(*map(family.allocation.size, find_steps(search.scorer, partial(look_at, family), first, last)))


def _beside_changes(search: "Search", allocation: Allocation) -> list[int]:
    """The steps each side of every breakpoint, and of as many of a sawtooth's jumps as the scan has other sizes."""
    jumps, breakpoints = search.steps
    if len(jumps) > MANY:
        jumps = jumps[np.unique(np.log(jumps) // math.log(SIZE_RATIO), return_index=True)[1]]
    return [allocation.last_step(size) - before for size in (*jumps, *breakpoints) for before in (0, 1)]


def _usual_threshold(search: "Search") -> float:
    return float(-special.ndtri(max(search.level or USUAL_ALPHA, np.finfo(float).tiny)))


def _merit(search: "Search", scores: list[Numbers], count: int) -> Merit:
    """The violation and the first loss."""
    return search.merit(with_stops_met(search, list(scores)), count)[:2]


def with_stops_met(search: "Search", values: list[Numbers]) -> list[Numbers]:
    """A constraint that only an early stop can meet is left to the search itself."""
    if not isinstance(search.family, FixedFamily):
        for index, each in enumerate(search.constraints, len(search.criteria)):
            if "stopped_early" in names_in(each.quantity):
                values[index] = each.limit - each.sign * each.scale
    return values


def _thresholds_to_try(search: "Search", look: Look) -> Array:
    """Rising values of z for each size. A best z may be a usual one, or grow with n to track some effect."""
    trial = search.trial
    error = trial.endpoint.standard_errors(trial.sample(look), trial.null)[0][:, None]
    effects, weights = search.task.assumptions.prior.rule()
    order = np.argsort(effects)
    likely = np.interp(PRIOR_QUANTILES, np.cumsum(weights[order]), effects[order])
    tracked = np.array([*(likely - trial.null), trial.distance / 2]) / error
    usual = np.broadcast_to(USUAL_THRESHOLDS, (len(error), len(USUAL_THRESHOLDS)))
    lowest = lowest_z(trial) if search.level is None else -special.ndtri(max(search.level, np.finfo(float).tiny))
    return np.sort(np.maximum(np.hstack([usual, tracked, trial.distance / error - USUAL_POWERS]), lowest), axis=1)


def size_to_search(search: "Search") -> int:
    """Raises SpecError if the best design has no finite size, or one past the family's limit."""
    allowed = search.sizes
    if allowed.bounded and allowed.high <= max(SMALLEST_SEARCH, allowed.low):
        return allowed.high
    found = search.scan
    sizes, feasible = found.batch.n_max, found.violation == 0
    loss = np.where(feasible, found.loss, np.inf)
    if not feasible.any():
        vast = found.family.size_limit**2
        # A mean over the data that exists at no size would seem to at a vast one, where the estimate is never near 0.
        may_help = not search.scorer.sees_data or np.isfinite(found.violation).any()
        if may_help and not allowed.bounded and (scan(search, farthest(search), vast).violation == 0).any():
            raise past_limit(search)
        best = sizes[_first_within(found.violation, NEARLY)]
    elif not allowed.bounded and feasible[-1] and _never_stops_falling(loss[feasible]):
        if not search.task.may_truncate:
            # Where the test sets the limit, the scan ends too soon to tell that no size is best.
            raise past_limit(search) if found.family.limit_note else endless(search)
        best = sizes[_first_within(loss, NEARLY)] / MARGIN
    else:
        best = sizes[_first_within(loss, ROUNDING)]
        if best > SIZE_RATIO * search.family.size_limit and not allowed.bounded:
            raise past_limit(search, best)
    return min(allowed.high, max(SMALLEST_SEARCH, search.task.least_up_to, math.ceil(MARGIN * best)))


def _first_within(values: Array, share: float) -> int:
    return int(np.argmax(values <= values.min() + share * abs(values.min())))


def farthest(search: "Search") -> int:
    high = search.sizes.high
    return high if search.sizes.bounded else max(high, min(PAST_LIMIT * high, search.family.reference().size_limit))


def _never_stops_falling(loss: Array) -> bool:
    """Whether the loss is still falling at the last size, or has crept up on a value that it never quite reaches."""
    above = loss - loss.min()
    scale = max(abs(loss.min()), above.max() / 1000)  # a loss that tends to 0 is measured against its own fall
    if above[-1] > 10 * ROUNDING * scale or above.max() <= UNCHANGED * scale:
        return False
    # Where events end the trial first, larger sizes tie, and the scan's rough choice of events makes some look worse.
    last_is_alone = above[:-1].min() > ROUNDING * scale
    return bool(last_is_alone or ((above > ROUNDING * scale) & (above < ALL_BUT_REACHED * scale)).any())


def endless(search: "Search", searched: int | None = None) -> SpecError:
    """`searched` is the end of the range, if that is all the evidence there is."""
    verdict = "so no size is best" if searched is None else f"as far as the search went, to n = {searched:,}"
    return SpecError(
        f"the objective keeps improving as the trial grows, {verdict}. Set max_n under [constraints], "
        f"to at most {search.family.size_limit:,} for {search.family.name} designs"
        f"{search.family.limit_note}, or put a cost on patients."
    )


def past_limit(search: "Search", best: int | None = None) -> SpecError:
    """`best` is the size of the best single-stage design, if the size scan found one."""
    family, level = search.family, search.trial.alpha
    if level is not None and any(each.name == "max_alpha" and each.limit < level for each in search.constraints):
        return SpecError(
            f"no design of up to {family.size_limit:,} patients was found that meets the constraints. The bound "
            f"on alpha does not change the test, whose level is {level:g}. Set alpha under [test] instead."
        )
    probability = search.trial.analysis.probability
    if probability is not None and any(each.name == "max_alpha" for each in search.constraints):
        return SpecError(
            f"no design of up to {family.size_limit:,} patients was found that meets the constraints. In a large trial "
            f"the type I error of [test] probability = {probability:g} nears {1 - probability:.4g}. Raise probability, "
            "or replace it and max_alpha by alpha. To try every small size, set max_n under [constraints]."
        )
    limit = f"more than {family.size_limit:,} patients, which is the limit for {family.name} designs{family.limit_note}"
    if best is None or isinstance(family, FixedFamily):
        return SpecError(
            f"the best design needs {limit}. Check the size of the effect, or set a smaller max_n under [constraints]."
        )
    remedy = "Check the size of the effect, or use the family fixed."
    if (search.scan.batch.n_max[search.scan.violation == 0] <= family.size_limit).any():
        remedy += f" For the best design within the limit, set max_n = {family.size_limit} under [constraints]."
    return SpecError(f"the best single-stage design, near n = {best:,}, needs {limit}. {remedy}")
