"""Runs the right solver on each family, and keeps the best answer that passes the audit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.errors import ResultWarning, SpecError
from optdesign.progress import Clock, TimeUp, limited_by
from optdesign.scoring.existence import why_no_prior_mean
from optdesign.scoring.goals import why_never_selected
from optdesign.solvers.archive import Archive, Incumbent, is_better
from optdesign.solvers.audit import audited_key, rests_on_rounding
from optdesign.solvers.reductions.alternation import alternate
from optdesign.solvers.reductions.exchange import exchange, needs_exchange
from optdesign.solvers.reductions.tuning import searched_in
from optdesign.solvers.reductions.verdict import by_verdict
from optdesign.solvers.run import Run as Run
from optdesign.solvers.search import AT_THE_LIMIT, PROVED_GAP, Certificate, Search
from optdesign.solvers.sizes import ideal_designs, size_scan
from optdesign.solvers.sizes.coverage import Coverage
from optdesign.solvers.solver import SearchSpace
from optdesign.solvers.task import Task


@dataclass(frozen=True)
class FamilySolution:
    """The best design of one family, if it has a feasible one. `key` is its audited losses, then its size."""

    run: Run
    design: Design | None
    key: tuple[float, ...]
    proved: bool
    bound: float | None  # on the first loss

    @property
    def family(self) -> Family:
        return self.run.search.family


def run_search(
    problem: SearchSpace, task: Task, family: Family, archive: Archive, solver: str | None, clock: Clock
) -> Run:
    """Fill `archive` from one family, with the solver that is forced or fits. What it keeps is not yet audited."""
    search = Search(task, family, archive, clock)
    for formula in search.scorer.formulas:
        if cause := why_no_prior_mean(task.assumptions, formula):
            raise SpecError(f"a formula {cause}")
    if cause := why_never_selected(task.assumptions.trial.treatments, task.constraints):
        raise SpecError(cause)
    if search.sizes.empty:
        search.certificate = Certificate(search.sizes.high, proved=True)
        return Run(search, solver or "enumeration", "the limits on the size leave no design", True)

    def solve(simpler: Task, found: Archive) -> Run:
        return run_search(problem, simpler, family, found, solver, clock)

    coverage = None
    try:
        with limited_by(clock):
            if (is_open := searched_in(search.task)) or needs_exchange(problem.solvers, search, solver):
                reduce = alternate if is_open else exchange
                return reduce(search, solve)
            if (run := by_verdict(search, solve)) is not None:
                return run
            coverage = Coverage(problem, search, solver)
            coverage.run()
        # With no time left, a solver that proves nothing may have settled for what it had.
        complete = search.certificate.proved or not clock.expired
    except (TimeUp, KeyboardInterrupt) as stop:
        if isinstance(stop, KeyboardInterrupt):
            clock.interrupt()
        # A proof of the first sizes is not the one that was being sought.
        complete, search.certificate = False, replace(search.certificate, proved=False)
        with limited_by(None):
            for offer in search.fallbacks:
                offer()
    if coverage is None:
        return Run(search, solver or "enumeration", "no search was finished", False, False)
    return Run(search, coverage.solver.name, coverage.solver.reason, complete, coverage.solver.exhaustive)


def best_of(
    problem: SearchSpace, task: Task, family: Family, solver: str | None, clock: Clock, to_beat: Sequence[float] = ()
) -> FamilySolution:
    archive = Incumbent(to_beat)
    run = run_search(problem, task, family, archive, solver, clock)
    certificate = run.search.certificate
    if certificate.bound is not None and not certificate.bound > -math.inf:  # an open bound says nothing
        certificate = replace(certificate, bound=None)
    for rank, design in enumerate(archive.designs):
        if (key := audited_key(run.search.task, design)) is not None:
            claims = certificate.proved or certificate.bound is not None
            if claims and not run.exhaustive and rests_on_rounding(run.search.task, design, key[0]):
                certificate = Certificate(certificate.up_to)
            bound = archive.key[0] if certificate.proved else certificate.bound
            proved = bound is not None and key[0] - bound <= PROVED_GAP * abs(key[0])
            if certificate.proved and rank == 0:
                bound, proved = key[0], True
            return FamilySolution(run, design, key, proved, None if bound is None else min(bound, key[0]))
    return FamilySolution(run, None, (), certificate.proved and not archive.designs, certificate.bound)


def quick_first(families: Sequence[Family]) -> list[Family]:
    """So that the slow ones get the time that the quick ones leave."""
    return sorted(families, key=lambda each: not each.quick)


def best_of_each(problem: SearchSpace, task: Task, solver: str | None, clock: Clock) -> list[FamilySolution]:
    """One solution for each family, in the spec's order."""
    jobs = [partial(best_of, problem, task, family, solver) for family in quick_first(problem.families)]
    solutions = {each.family: each for each in clock.in_turn(jobs, lambda each: each.run.complete)}
    # A proof that stops short of another family's winner says nothing about it, so it is taken further.
    reached = 0
    while (best := winner(list(solutions.values()))) and best.design is not None and best.design.n_max > reached:
        reached = best.design.n_max
        proofs = [each.run.search for each in solutions.values() if each.proved]
        short = [each.family for each in proofs if each.searched < reached <= each.sizes.high]
        for family in quick_first(short):
            with suppress(SpecError):  # it is too far for the family's solver
                wider = best_of(problem, replace(task, least_up_to=reached), family, solver, clock)
                if wider.proved or winner([solutions[family], wider]) is wider:
                    solutions[family] = wider
    return [solutions[family] for family in problem.families]


def require_finished(runs: Sequence[Run], clock: Clock) -> None:
    """With no design in hand, only finished searches that no limit of a family held back can say that none exists."""
    clock.raise_if_interrupted()
    if not all(run.complete for run in runs):
        raise SpecError("the time limit came before any design was found. Raise it, or lower max_n.")
    for run in runs:
        if ideal_designs.needs_more_patients(run.search):
            raise size_scan.past_limit(run.search)


def winner(solutions: Sequence[FamilySolution]) -> FamilySolution | None:
    """Between equals, the family that the spec lists first."""
    best = None
    for solution in solutions:
        if solution.design is not None and (best is None or is_better(solution.key, best.key)):
            best = solution
    return best


def falling_short(solutions: Sequence[FamilySolution], design: Design) -> list[FamilySolution]:
    """Those whose search did not reach the size of this design."""
    return [each for each in solutions if each.family.size_limit and not each.run.covers(design.n_max)]


def proves(solutions: Sequence[FamilySolution], best: FamilySolution) -> bool:
    """Whether they prove that no family has a better design."""
    settled = all(each.proved or (each.bound is not None and each.bound >= best.key[0]) for each in solutions)
    return settled and best.design is not None and not falling_short(solutions, best.design)


def sizes_searched(solutions: Sequence[FamilySolution], run: Run, design: Design | None) -> tuple[int, int]:
    """The range that holds for all families, of those that have sizes to search; else that of `run`."""
    runs = [each.run for each in solutions if each.family.size_limit] or [run]
    size = design.n_max if design else 0
    n_to = max(min(each.up_to for each in runs), min(size if each.covers(size) else each.up_to for each in runs))
    return min(each.run.search.sizes.low for each in solutions), n_to


def unsearched_sizes(run: Run, found: int, rivals: Sequence[int] = ()) -> list[ResultWarning]:
    """A warning, if a size that was left out might hold a better design.

    `found` is the size of the run's own design, and `rivals` are more sizes that might.
    """
    if not (sizes := [*run.search.unsearched, *rivals]):
        return _held_at_the_limit(run, found)
    name, size = run.search.family.name, min(sizes)
    if size <= run.up_to:
        message = (
            f"The formulas have too many steps to search the {name} designs between each two, and those near n = "
            f"{size:,} might do better. To search them, set min_n and max_n around it."
        )
    else:
        message = (
            f"No {name} design with more than {run.up_to:,} patients was searched, and one near n = {size:,} might do "
            "better. Try that size with another family, or set max_n to rule it out."
        )
    return [ResultWarning("sizes_not_searched", message)]


def _held_at_the_limit(run: Run, found: int) -> list[ResultWarning]:
    """A warning, if a design of this size calls for a wider range, and the family or its solver has none."""
    search, family, limit = run.search, run.search.family, run.up_to
    if limit < search.reach or found <= size_scan.WELL_INSIDE * limit:
        return []
    if run.covers(limit + 1) or search.size_rules_out(limit + 1):
        return []
    note = family.limit_note if limit == family.size_limit else " under this prior"
    message = (
        f"The limit of {limit:,} patients for {family.name} designs{note} "
        f"{'binds' if found > AT_THE_LIMIT * limit else 'may bind'}: the best has {found:,}, and larger sizes were not "
        "searched. One of them may do better. Try another family, or set max_n to rule them out."
    )
    return [ResultWarning("sizes_not_searched", message)]
