"""Where the level is free, the test's verdict can stand in for an informed choice.

    E max(0, posterior(x))   >=   E [success x],   with equality if the trial succeeds just where posterior(x) > 0

The right side does not see the data, so it is far quicker to search. Its best design is kept if the two sides agree
there, since it is then a local optimum of both.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from optdesign.formula.program import names_in
from optdesign.formula.symbols import DATA, OUTCOMES, VERDICTS
from optdesign.scoring.informed import with_choices_paid
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.run import Run
from optdesign.solvers.search import Certificate, Search
from optdesign.solvers.task import ONE_SIDE, Criterion, Task

AGREEMENT = 1e-4  # as a share of each formula


def by_verdict(search: Search, solve: Callable[[Task, Incumbent], Run]) -> Run | None:
    """None if the search itself is still to be made. `solve` searches a task that does not see the data."""
    if not isinstance(search.archive, Incumbent) or (task := _simpler(search)) is None:
        return None
    run = solve(task, found := Incumbent())
    if not found.designs:
        return None
    search.offer_design(design := found.designs[0])
    informed, by_success = (np.hstack(each.scorer.score(design)) for each in (search, run.search))
    if run.complete and not np.allclose(informed, by_success, rtol=AGREEMENT, atol=0):
        return None
    search.certificate = Certificate(run.search.certificate.up_to)
    search.unsearched, search.reach = run.search.unsearched, run.search.reach
    reason = f"{run.reason}; the search took a success to mean adoption, as it does in the design that it found"
    return Run(search, run.solver, reason, run.complete, exhaustive=False)


def _simpler(search: Search) -> Task | None:
    task = search.task
    if not (search.scorer.sees_data and search.family.runs_a_test and search.trial.alpha is None):
        return None
    if task.assumptions.analysis_prior or any(names_in(each) & VERDICTS for each in task.without(ONE_SIDE).formulas):
        return None
    paid = partial(with_choices_paid, task.assumptions, decide=lambda *_: OUTCOMES["success"])
    simpler = replace(
        task,
        criteria=tuple(Criterion(paid(formula), sign) for formula, sign in task.criteria),
        constraints=tuple(replace(each, quantity=paid(each.quantity)) for each in task.constraints),
    )
    return None if any(names_in(each) & DATA for each in simpler.formulas) else simpler
