"""Enumeration, for a family whose variables x are all whole numbers or choices.

    minimise loss(x)   subject to   excess_j(x) <= 0 for each constraint j,   x in the product of its ranges

Every design is scored, by rising size, until the size alone is enough to lose. Larger single-stage designs are left
out if they would lose even with the better result at every true effect.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.family import Choice, DesignList, Family, Integer, Real, Values, Variable
from optdesign.designs.fixed import FixedBatch, FixedFamily
from optdesign.scoring.both_counts import sees_both_counts
from optdesign.scoring.goals import power_floors
from optdesign.scoring.scorer import Scorer
from optdesign.solvers.general import batches
from optdesign.solvers.general.nearby import with_short_rules
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.sizes.size_bounds import last_open_size
from optdesign.solvers.solver import OTHER_FAMILY

# Work is counted in pairs of a design and a true effect.
BLOCK = 24_000  # to score at once. With more, the system takes back the freed arrays, and each block fetches them anew
CHEAP = 200_000  # a bounded range with no more is searched in full, with no size scan
WORTH_BOUNDING, FIRST_PART = 30_000, 0.4  # with more, this share of the range is scored first, and the rest bounded
MOST_WORK = 60_000_000
ONE_BY_ONE = 1_000  # the further work of scoring a design outside an array
DATE_WORK = 10  # how many times more a design costs if events set its date, which takes a search for a root
LEAST_ALLOWED = 0.01  # the share of a product of ranges that is taken to be designs, however few are sampled
SAMPLE = 1_000
# A table of both arms' counts grows with the size, and follows quickly from that of a design in the same block.
TABLE_WORK, TABLE_WORK_PER_PATIENT, TABLES_AT_ONCE = 1_000, 5, 600
FEW = 2
CHECKED = 16  # sizes, a fixed ratio apart, at which shared nodes must give the values of their own


class Enumeration:
    name, exhaustive = "enumeration", True
    reason = "the only variables are whole numbers, so every design in the range was scored"

    def declines(self, search: Search) -> str | None:
        if not (variables := search.family.variables(search.sizes.low, search.sizes.high)):
            return OTHER_FAMILY
        if any(isinstance(each, Real) and each.low < each.high for each in variables):
            return "it cannot search a continuous variable, such as a threshold or a stopping bound"
        if _work(search, search.sizes.high) <= MOST_WORK:  # so there is no need to know how far the search must go
            return None
        if _work(search, up_to := _up_to(search)) > MOST_WORK:
            return f"there are too many designs to score, with n up to {up_to:,}"
        return None

    def run(self, search: Search) -> None:
        low, up_to = search.sizes.low, _up_to(search)
        search.certificate = Certificate(up_to)
        # The best design is mostly near a third of the range. Once it is known, bounds may rule out much of the rest.
        is_long = isinstance(search.family, FixedFamily) and _work(search, up_to) > WORTH_BOUNDING
        first = max(low, round(FIRST_PART * up_to)) if is_long else up_to
        scorer = _scorer_up_to(search, up_to) if is_long else search.scorer
        ended = _score_sizes(search, scorer, low, first, up_to)
        if not ended and first < up_to:
            last = last_open_size(search, first, up_to)
            ended = _score_sizes(search, scorer, first + 1, last, up_to) or search.size_rules_out(up_to)
        search.certificate = Certificate(search.sizes.family_limit if ended else up_to, proved=True)


class FewDesigns(Enumeration):
    """A family with next to nothing to search does not stand in the way of any solver's name."""

    reason = "the family has only a few designs, and each was scored"

    def __init__(self, name: str) -> None:
        self.name = name

    def declines(self, search: Search) -> str | None:
        return None if _has_few(search) else OTHER_FAMILY


def _scorer_up_to(search: Search, up_to: int) -> Scorer:
    """Single stages that differ only in size can share a few nodes of each prior, in place of many of their own."""
    scorer, family = search.scorer, search.family
    variables = family.variables(search.sizes.low, up_to)
    is_smooth = not (scorer.sees_data or scorer.has_moving_kinks or scorer.extremes)
    is_continuous = bool(scorer.integrated) and not any(term.scenario.is_discrete for term in scorer.integrated)
    if len(variables) > 1 or search.trial.treatments.are_several or not (is_smooth and is_continuous):
        return scorer
    places = np.unique(np.geomspace(1, _count(variables), CHECKED).round().astype(int)) - 1
    values = _values_at(variables, places)
    batch = family.batch(batches.select(values, batches.allowed(family, values)))
    if not isinstance(batch, FixedBatch) or not len(batch.n_max):
        return scorer
    return with_short_rules(scorer, batch, batch.look[0], batch.look[-1])


def _score_sizes(search: Search, scorer: Scorer, first: int, last: int, up_to: int) -> bool:
    """True if it came to a size that is enough to lose, and so are all the larger ones."""
    if first > last:
        return False
    family = search.family
    # Several treatments take more work in a single stage, but split their own arrays into blocks.
    block = BLOCK * family.design_work if isinstance(family, FixedFamily) else BLOCK
    length = max(1, block // _work_per_design(search, scorer))
    length = TABLES_AT_ONCE if _counts_both(search) else length
    for low, high in _size_bands(family, first, last, length):
        if search.size_rules_out(low):
            return True
        variables = family.variables(low, high)
        for start in range(0, count := _count(variables), length):
            _offer(search, scorer, _values_at(variables, np.arange(start, min(start + length, count))))
            if count > FEW:
                search.clock.tick(f"n = {high:,} of {up_to:,}")
    return False


def _offer(search: Search, scorer: Scorer, values: Values) -> None:
    family = search.family
    if not (allowed := batches.allowed(family, values)).all():
        values = batches.select(values, allowed)
    floors = power_floors(search.task.constraints)
    if floors and allowed.any() and not np.all(hopeful := family.most_power(values) >= max(floors)):
        values = batches.select(values, hopeful)
    batch = family.batch(values)
    if isinstance(batch, DesignList):
        designs = (each for each in batch.designs if not floors or each.most_power(search.trial) >= max(floors))
        batch = DesignList([each for each in designs if not family.misses(each)])
    if not len(batch.n_max):
        return
    scores = scorer.score(batch)
    # Designs share a size only if there is a second variable, and a tie matters only between those that may be kept.
    may_tie = len(values) > 1 and np.any(search.archive.wants(search.losses(scores)) & (search.violation(scores) == 0))
    batches.offer(
        search, batch, scores, *family.preferences(values), *([-batches.power(search, batch)] if may_tie else [])
    )


def _size_bands(family: Family, low: int, high: int, length: int) -> Iterator[tuple[int, int]]:
    """Rising ranges of size, halved until each has at most `length` designs, or halving would repeat some."""
    if low < high and (count := _count(family.variables(low, high))) > length:
        middle = (low + high) // 2
        halves = (low, middle), (middle + 1, high)
        if sum(_count(family.variables(*half)) for half in halves) <= count:
            for half in halves:
                yield from _size_bands(family, *half, length)
            return
    yield low, high


def _length(variable: Variable) -> int:
    if isinstance(variable, Choice):
        return len(variable.options)
    return 1 if variable.low == variable.high else max(0, math.floor(variable.high - variable.low) + 1)


def _count(variables: Sequence[Variable]) -> int:
    return math.prod(map(_length, variables))


def _values_at(variables: Sequence[Variable], index: Array) -> Values:
    """The points with these places in the product of the ranges."""
    places = np.unravel_index(index, list(map(_length, variables)))
    return {
        each.name: np.array(each.options)[place] if isinstance(each, Choice) else each.low + place
        for each, place in zip(variables, places, strict=True)
    }


def _has_few(search: Search) -> bool:
    variables = search.family.variables(search.sizes.low, search.sizes.high)
    is_whole = bool(variables) and all(isinstance(each, Integer) for each in variables)
    return is_whole and _count(variables) <= FEW and not search.family.is_vectorised


def _up_to(search: Search) -> int:
    sizes = search.sizes
    in_full = _has_few(search) or (sizes.bounded and _work(search, sizes.high) <= CHEAP)
    return sizes.high if in_full else search.up_to()


def _counts_both(search: Search) -> bool:
    return any(sees_both_counts(search.scorer.assumptions, each, search.family) for each in search.scorer.formulas)


def _work_per_design(search: Search, scorer: Scorer) -> int:
    own = scorer.nodes_per_design * search.family.design_work + search.trial.endpoint.test_work
    work = own + (0 if search.family.is_vectorised else ONE_BY_ONE)
    return work * (DATE_WORK if search.trial.timing.varying_with_effect else 1)


def _work(search: Search, up_to: int) -> float:
    """An estimate. Where there is much, a sample shows what share of the product of the ranges are designs."""
    variables = search.family.variables(search.sizes.low, up_to)
    by_table = TABLE_WORK + TABLE_WORK_PER_PATIENT * up_to
    each = by_table if _counts_both(search) else _work_per_design(search, search.scorer)
    work = (count := _count(variables)) * each
    if len(variables) == 1 or not CHEAP < work <= MOST_WORK / LEAST_ALLOWED:
        return work
    sample = _values_at(variables, np.random.default_rng(0).integers(count, size=SAMPLE))
    return work * max(LEAST_ALLOWED, float(batches.allowed(search.family, sample).mean()))
