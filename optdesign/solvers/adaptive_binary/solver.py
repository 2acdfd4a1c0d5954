"""Adaptive designs for a response rate, as one mixed-integer model for each first-stage size n1.

After k responses at the interim look, a design takes one option c: a stop, or n2 more patients and a threshold. With
x[k, c] = 1 for the option taken, each term t of the objective and the constraints is linear in x:

    y[t] = sum over k, c, rates p and success s of  x[k, c] P(k | n1, p) P(s | c, p) payoff[t](s, p, exit of c)

    minimise    loss(y)
    subject to  the constraints on y
                sum over c of x[k, c] = 1, for each k
                a conditional error that never falls as k rises

A Lagrangian bound rules out most n1, reduced costs rule out most options, a beam search tries what is left, and HiGHS
settles whatever that cannot. `linearisation` gives the linear subproblems of any other shape of formula.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from optdesign.arrays import Array
from optdesign.designs.adaptive import AdaptiveSettings
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.designs.fixed import Fixed, FixedFamily, FixedSettings
from optdesign.designs.simon import Simon, SimonFamily, SimonSettings
from optdesign.errors import SpecError
from optdesign.formula.program import names_in
from optdesign.formula.symbols import characteristic
from optdesign.progress import WORK_PER_SECOND, TimeUp, limited_by
from optdesign.scoring.grid import why_no_grid
from optdesign.solvers.adaptive_binary.beam_search import beam_search
from optdesign.solvers.adaptive_binary.lagrangian import (
    ReducedProblem,
    bound_each_size,
    precedences,
    reduce,
    relax,
    shortlist,
)
from optdesign.solvers.adaptive_binary.options import FirstStage, OptionsByCount, adaptive_design
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.milp.multiple_choice import ChoiceGroup, select
from optdesign.solvers.milp.subproblem import CONSTANT, N_MAX, TERMS, LinearSubproblem
from optdesign.solvers.one_arm import branch_and_bound, by_count, single_stage
from optdesign.solvers.one_arm.exits import ExitPayoffs
from optdesign.solvers.reductions import linearisation
from optdesign.solvers.reductions.adaptive_timing import largest_size_assumed
from optdesign.solvers.reductions.linearisation import (
    SequentialLinearisation,
    allowed_sizes,
    best_key,
    scanned_design,
    solve_with_retry,
)
from optdesign.solvers.search import PROVED_GAP, Certificate, Search
from optdesign.solvers.task import Criterion, size_bound

REASON = "each interim count makes one choice, which gives a mixed-integer model"
CHEAP = 150  # a cap on size up to this is searched in full
QUICK = 100  # a proof up to this size needs no warm start
ALMOST_ALL = 0.85  # a search of this share of the sizes may as well cover them all, and need no second run
LEAST_SIZE = Criterion(characteristic.n_max, 1)
GAP = PROVED_GAP / 2
SLACK = 1e-6  # by how much the constraints must be missed for that to prove infeasibility
# Partial rules that the beam search keeps, in rounds of rising effort. The first round is only to find good designs.
WIDTHS = (100, 1000, 10_000, 50_000)
SEARCH_AFTER = (8, 16, 64)  # so many first-stage sizes have been bounded
WIDE, SEARCH_AFTER_IF_WIDE = 200, (1, 4, 16, 64)  # with more patients, early designs pay: they narrow a long proof
FEW_SIZES = 8  # so few are bounded sooner one by one than all at once
QUICK_CHOICES = 150  # at each count, in the first round
LEAST_STEP = 2e-4  # how far above its bound a design is first looked for, as a share of the objective's range
CORE = 8  # the best designs from the beam search, whose choices HiGHS recombines
MOST_VARIABLES = 300_000  # about 1 GB
AT_LEAST_ONE = 1 - 1e-6  # a whole number that is not below this is 1 or more, whatever the rounding
WORK = 30 * WORK_PER_SECOND  # for each subfamily


def declines(search: Search) -> str | None:
    return why_no_grid(search.scorer, by_count=True) or linearisation.declines(search)


def run(search: Search) -> None:
    with largest_size_assumed(search):
        _run(search)


def _run(search: Search) -> None:
    if (up_to := search.up_to(CHEAP)) > ALMOST_ALL * search.sizes.high:
        up_to = search.sizes.high
    search_to = _search_then_shrink if _size_only_breaks_ties(search) else _search_to
    solve_with_retry(search, up_to, partial(search_to, search))


def _size_only_breaks_ties(search: Search) -> bool:
    others = [each for each in search.criteria if each != LEAST_SIZE]
    return LEAST_SIZE in search.criteria[1:] and others[:1] == [search.criteria[0]] and not _needs_size(search, others)


def _search_then_shrink(search: Search, up_to: int) -> None:
    """Search all sizes at once by the other criteria, then below the best design's size for as long as that ties."""
    task = replace(search.task, criteria=tuple(each for each in search.criteria if each != LEAST_SIZE))
    most = up_to
    while most >= search.sizes.low:
        loose = [loss + 2 * GAP * abs(loss) for loss in best_key(search)[:1]]
        part = Search(task, search.family, Incumbent(loose), search.clock, most)
        try:
            _search_to(part, most)
        finally:
            for design in part.archive.designs[:1]:
                search.offer_design(design)
            if most == up_to:
                search.certificate = part.certificate
                search.undefined += part.undefined
        if not 0 < search.best_size <= most:
            return
        most = search.best_size - 1


def _search_to(search: Search, up_to: int) -> None:
    search.certificate = Certificate(up_to)
    offer_as_adaptive(search, scanned_design(search), up_to)  # so that the shortest time limit leaves a design
    options = OptionsByCount(search, up_to)
    ranges, lower_bounds = list(_size_ranges(search, up_to)), []
    try:
        # A proof finds the subfamilies' best for itself. Only one that goes size by size may be late in doing so.
        if (up_to > QUICK and len(ranges) > 1) or not _linearisation(search, options.payoffs, up_to).provable:
            offer_subfamilies(search, up_to)
        for least, most in ranges:
            lower_bounds.append(-math.inf)
            if search.size_rules_out(least):
                key = best_key(search)  # it bounds this range and all later ones
                lower_bounds[-1] = key[0] if key else math.inf
                del ranges[len(lower_bounds) :]
                break
            _search_range(search, options, least, most, lower_bounds)
    finally:
        lower_bounds += [_interval_bound(search, options.payoffs, *each) for each in ranges[len(lower_bounds) :]]
        bound = min(lower_bounds, default=math.inf)
        search.certificate = Certificate(up_to, bound == math.inf, bound if math.isfinite(bound) else None)


def _linearisation(search: Search, payoffs: ExitPayoffs, most: int) -> SequentialLinearisation:
    return SequentialLinearisation(search, payoffs.bounds, GAP, payoffs.exact, most if _needs_size(search) else None)


def _size_ranges(search: Search, up_to: int) -> Iterator[tuple[int, int]]:
    """Ranges of the largest size. It is not a sum over counts, so where a row needs it, each size is taken alone."""
    sizes = allowed_sizes(search, up_to)
    breaks = np.diff(sizes) > (0 if _needs_size(search) else 1)
    for run in np.split(sizes, np.flatnonzero(breaks) + 1) if len(sizes) else []:
        yield int(run[0]), int(run[-1])


def _needs_size(search: Search, criteria: Sequence[Criterion] = ()) -> bool:
    formulas = [each.quantity for each in search.constraints if search.uses_terms(each.quantity)]
    formulas += [each.formula for each in criteria or search.criteria]
    return any("n_max" in names_in(formula) for formula in formulas)


def _interval_bound(search: Search, payoffs: ExitPayoffs, least: int, most: int) -> float:
    """A bound on the first loss for sizes that a search did not reach, from the range of each term."""
    ends = payoffs.bounds if payoffs.exact else np.outer([-np.inf, np.inf], np.ones(len(payoffs.bounds.low)))
    terms = list(zip(*ends, strict=True))[TERMS]
    return float(np.fmax(search.promising(terms, (least, most))[1], -np.inf))


def _search_range(search: Search, options: OptionsByCount, least: int, most: int, lower_bounds: list[float]) -> None:
    """Raises the last of `lower_bounds` to a bound on the first loss of these designs.

    Smaller designs are let in at first, since they are seldom better and keeping them out slows the search.
    """
    settings, payoffs = options.settings, options.payoffs
    low, high = settings.n1.within(payoffs.smallest, most - settings.overrun)
    for required in (0, least) if least > low + settings.overrun else (0,):
        linearisation, too_small = _linearisation(search, payoffs, most), False
        try:
            for subproblem in linearisation:
                if _infeasible_for_any_test(subproblem, options, most):
                    subproblem.lower_bound = math.inf
                    continue
                FirstStageSearch(subproblem, options, range(low, high + 1), most, required).solve(_guess(search, most))
                if subproblem.point is not None and subproblem.point[N_MAX] < least:
                    too_small |= not _settles(search, int(subproblem.point[N_MAX]), linearisation.lower_bound)
        finally:
            lower_bounds[-1] = max(lower_bounds[-1], linearisation.lower_bound)
        if not too_small:
            return


def _settles(search: Search, n_max: int, lower_bound: float) -> bool:
    """Whether a design of this size was kept, and is as good as any that `lower_bound` bounds."""
    designs, key = search.archive.designs, best_key(search)
    return bool(designs) and designs[0].n_max == n_max and key[0] - lower_bound <= PROVED_GAP * abs(key[0])


def _infeasible_for_any_test(subproblem: LinearSubproblem, options: OptionsByCount, most: int) -> bool:
    """Whether the rows that depend on success alone cannot be met with `most` patients, even by a randomised test.

    Any design that ends by then is such a test: the total of responses is sufficient for the rate.
    """
    table = options.payoffs.table[..., options.payoffs.defined]
    varies = np.append((table != table[..., :1]).any(axis=(1, 2, 3)), [True, False])
    varies[options.payoffs.counted] = True
    rows: list[Array] = [row for row in subproblem.rows[1:] if not row[varies].any()]
    stage = FirstStage(options, most - options.settings.overrun, most)
    if len(rows) < 2 or options.settings.overrun or options.settings.false_stop_probability or len(stage.size) < 2:
        return False
    objective = -SLACK * np.eye(len(varies))[CONSTANT]
    return relax(stage, np.array([objective, *rows]), np.ones(len(rows) + 1), subproblem.search.clock).bound >= 0


def _guess(search: Search, most: int) -> float:
    """A first stage to try first: that of the best design so far, or half of the best single stage."""
    designs = search.archive.designs
    return designs[0].looks[0].n if designs else min(most, scanned_design(search).n_max) / 2


@dataclass(eq=False)
class _Candidate:
    """A first-stage size that may yet hold a better design. None of its designs has a loss below `lower_bound`."""

    n1: int
    multipliers: Array
    lower_bound: float = -math.inf
    width: int = 0  # of the widest beam so far
    relaxed: float | None = None  # the Lagrangian bound on the first row, less the row's constant


class FirstStageSearch:
    """The designs with a first stage among `sizes`, and from `least` to `most` patients at their largest."""

    def __init__(
        self, subproblem: LinearSubproblem, options: OptionsByCount, sizes: Sequence[int], most: int, least: int = 0
    ) -> None:
        self.subproblem, self.options, self.clock = subproblem, options, subproblem.search.clock
        self.least, self.most = least, most
        self.open = [_Candidate(n1, np.eye(len(self._rows))[0]) for n1 in sizes]
        for each in self.open:
            fewest = each.n1 + options.settings.overrun
            self._raise_bound(each, options.payoffs.perfect_information_bound(subproblem.rows[0], fewest, most))

    def solve(self, guess: float) -> None:
        """Start from the size nearest to `guess`. Sets the subproblem's lower bound, even if time runs out."""
        try:
            self._bound_all(guess)
            for width in WIDTHS if self.subproblem.needs_proof else WIDTHS[:1]:
                for each in self._still_open():
                    self._search(each, width)
        finally:
            self.subproblem.lower_bound = min([self.subproblem.target, *(each.lower_bound for each in self.open)])

    @property
    def _rows(self) -> Array:
        """The subproblem's rows, which do not use `n_max` here, and one that makes some count reach `least`."""
        rows = self.subproblem.rows
        return np.vstack([rows, np.append(np.zeros(rows.shape[1] - 2), [-1, AT_LEAST_ONE])]) if self.least else rows

    def _is_open(self, each: _Candidate) -> bool:
        return each.lower_bound < self.subproblem.target and not self.subproblem.done

    def _still_open(self) -> list[_Candidate]:
        target = -math.inf if self.subproblem.done else self.subproblem.target
        return sorted((each for each in self.open if each.lower_bound < target), key=lambda each: each.lower_bound)

    def _raise_bound(self, each: _Candidate, bound: float) -> None:
        each.lower_bound = max(each.lower_bound, self.subproblem.least_loss(bound))

    def _bound_all(self, guess: float) -> None:
        """The lowest bound first. Now and then the best size so far is searched, since a design drops most others."""
        done: list[_Candidate] = []
        waiting = sorted(self._still_open(), key=lambda each: abs(each.n1 - guess))
        while waiting:
            each = waiting[0]
            self.clock.tick(f"bounding n1 = {each.n1:,}, for n up to {self.most:,}")
            if done:
                each.multipliers = min(done, key=lambda other: abs(other.n1 - each.n1)).multipliers
            start = each.multipliers
            self._relax(each)
            if each.multipliers is not start or not done:
                self._bound_others(each)
            done.append(each)
            still_open = self._still_open()
            best = next((other for other in still_open if other in done), None)
            is_due = len(done) in (SEARCH_AFTER_IF_WIDE if self.most > WIDE else SEARCH_AFTER)
            if best is not None and (best is still_open[0] or is_due):
                self._search(best, WIDTHS[0])
            waiting = [other for other in self._still_open() if other not in done]

    def _bound_others(self, source: _Candidate) -> None:
        """The multipliers of one size bound all the others, for about the cost of bounding one."""
        if len(self._still_open()) < FEW_SIZES:
            return
        rows = self.subproblem.rows
        bounds = bound_each_size(self.options.payoffs, source.multipliers[: len(rows)] @ rows, self.most)
        for each in self.open:
            self._raise_bound(each, bounds[each.n1])

    def _relax(self, each: _Candidate, stage: FirstStage | None = None) -> float:
        """A bound on the first row. If linear, a new target moves it and leaves the multipliers the best."""
        rows = self._rows
        if each.relaxed is None or not self.subproblem.is_linear:
            stage = stage or FirstStage(self.options, each.n1, self.most, self.least)
            bound, each.multipliers = relax(stage, rows, each.multipliers, self.clock)
            each.relaxed = bound - rows[0, CONSTANT]
        self._raise_bound(each, each.relaxed + rows[0, CONSTANT])
        return each.relaxed + rows[0, CONSTANT]

    def _search(self, each: _Candidate, width: int) -> None:
        """Look for a better design until none is found. After the widest beam, HiGHS takes whatever is left."""
        if not self._is_open(each) or width <= each.width:
            return
        each.width, before = width, self.subproblem.best
        self._improve_fully(each, width)
        if self.subproblem.best < before and not self.subproblem.is_linear:  # the first row has turned
            self._bound_others(each)

    def _improve_fully(self, each: _Candidate, width: int) -> None:
        stage, quick = FirstStage(self.options, each.n1, self.most, self.least), width == WIDTHS[0]
        # The gap between the bound and the best design shrinks about as the square of the size.
        step = max(LEAST_STEP, 8 / self.most**2) if quick else math.inf
        bound = self._relax(each, stage)
        while self._is_open(each):
            self.clock.tick(f"n1 = {each.n1:,}")
            # A cutoff just above the bound prunes far more than a poor design would. It rises until one is found.
            cutoff = min(0.0, bound + step)
            if self._improve(each, stage, cutoff):
                if quick and self.subproblem.is_linear:
                    return
                bound = self._relax(each, stage)
            elif cutoff < 0:
                step *= 4
            else:
                return

    def _improve(self, each: _Candidate, stage: FirstStage, cutoff: float) -> bool:
        """Look among the designs whose first row is below `cutoff`, and raise the lower bound by what that proves."""
        rows = self._rows.copy()
        rows[0, CONSTANT] -= cutoff
        kept, whole = shortlist(stage, rows, each.multipliers, QUICK_CHOICES if each.width == WIDTHS[0] else None)
        if (reduced := reduce(stage, rows, each.multipliers, kept)) is None:
            self._raise_bound(each, cutoff if whole else -math.inf)
            return False
        paths, dropped, useful = beam_search(reduced, each.width, self.clock)
        best = min(0.0, float(rows[0] @ np.append(stage.terms(paths[0]).sum(axis=0), 1))) if len(paths) else 0.0
        self._raise_bound(each, cutoff + min(best, dropped) if whole else -math.inf)
        if len(paths):
            return self._solve_core(reduced, paths[:CORE])
        return each.width == WIDTHS[-1] and self._is_open(each) and self._solve_rest(each, reduced, useful)

    def _solve_core(self, reduced: ReducedProblem, paths: Array) -> bool:
        stage = reduced.stage
        groups = [group.only(np.isin(group.choices, used)) for group, used in zip(reduced.groups, paths.T, strict=True)]
        improved = self._offer(stage, paths)
        answer = select(groups, reduced.constant, precedences(stage, groups), self.clock)
        return (answer.choices is not None and self._offer(stage, answer.choices[None])) or improved

    def _solve_rest(self, each: _Candidate, reduced: ReducedProblem, useful: list[Array]) -> bool:
        groups: list[ChoiceGroup] = [group.only(kept) for group, kept in zip(reduced.groups, useful, strict=True)]
        if sum(len(group.choices) for group in groups) > MOST_VARIABLES:
            return False
        answer = select(groups, reduced.constant, precedences(reduced.stage, groups), self.clock)
        self._raise_bound(each, answer.bound)
        return answer.choices is not None and self._offer(reduced.stage, answer.choices[None])

    def _offer(self, stage: FirstStage, paths: Array) -> bool:
        def offer(index: int) -> None:
            self.subproblem.search.offer_design(stage.design(paths[index]), stage.size[paths[index]].sum())

        return self.subproblem.offer(np.array([stage.point(path) for path in paths]), offer)


def offer_subfamilies(search: Search, up_to: int) -> None:
    """Offer the best design of each family that the adaptive one contains, so that the search cannot end below them."""
    trial, n1 = search.trial, search.settings(AdaptiveSettings).n1
    run_fixed, run_simon = single_stage.run, branch_and_bound.run
    if search.scorer.sees_data:
        run_fixed = run_simon = partial(by_count.run, in_full=False)
    _offer_best(search, up_to, FixedFamily(trial, FixedSettings.model_validate({})), run_fixed)
    for efficacy_stop in (False, True):
        keys = {"n1": n1.as_written(), "efficacy_stop": efficacy_stop}
        with suppress(SpecError):  # the bounds on n1 leave no Simon design
            _offer_best(search, up_to, SimonFamily(trial, SimonSettings.model_validate(keys)), run_simon)


def _offer_best(search: Search, up_to: int, family: Family, run: Callable[[Search], None]) -> None:
    task = replace(search.task.adding(size_bound(up_to, True)), may_truncate=True)
    narrower = Search(task, family, Incumbent(), search.clock.allowing(WORK), up_to)
    if not narrower.sizes.empty:
        with suppress(TimeUp, SpecError), limited_by(narrower.clock):
            run(narrower)
    for design in narrower.archive.designs[:1]:
        offer_as_adaptive(search, design, up_to)


def offer_as_adaptive(search: Search, design: Design, up_to: int) -> None:
    """Both with a stop wherever the result is already settled, and as it is. A single stage gets a look halfway."""
    assert isinstance(design, Simon | Fixed) and design.r is not None
    settings, n = search.settings(AdaptiveSettings), design.n_max
    if isinstance(design, Simon):
        n1, r1, e1 = design.n1, design.r1, n if design.e1 is None else design.e1
    else:
        n1, r1, e1 = min(max(search.trial.enrolment.to_enrol(1), n // 2, settings.n1.low), settings.n1.high), -1, n
    if n - n1 < max(1, settings.overrun) or n > up_to:
        return
    first, in_all = map(search.trial.enrolment.analysed, (n1, n))
    counts, second = np.arange(first + 1), in_all - first
    needed = np.select([counts <= r1, counts > e1], [second, -1], design.r - counts)
    for stops in ((needed < 0) | (needed >= second), (counts <= r1) | (counts > e1)):
        adaptive = adaptive_design(n1, stops, np.full(first + 1, n - n1), needed, settings.overrun)
        if not search.family.misses(adaptive):
            search.offer_design(adaptive)
