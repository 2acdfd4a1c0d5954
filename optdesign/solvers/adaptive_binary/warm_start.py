"""Single-stage and Simon designs, written as adaptive ones.

An adaptive search that goes size by size, or can only follow tangents, starts from the best of them, so it cannot end
below them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from optdesign.designs.adaptive import AdaptiveSettings
from optdesign.designs.base import Design
from optdesign.designs.family import Family
from optdesign.designs.fixed import Fixed, FixedFamily, FixedSettings
from optdesign.designs.simon import Simon, SimonFamily, SimonSettings
from optdesign.errors import SpecError
from optdesign.progress import WORK_PER_SECOND, TimeUp, limited_by
from optdesign.solvers.adaptive_binary.options import adaptive_design
from optdesign.solvers.archive import Incumbent
from optdesign.solvers.one_arm import branch_and_bound, by_count, single_stage
from optdesign.solvers.search import Search
from optdesign.solvers.task import size_bound

WORK = 30 * WORK_PER_SECOND  # for each subfamily


def offer_subfamilies(search: Search, up_to: int) -> None:
    """Offer the best design of each family that the adaptive one contains."""
    trial, n1 = search.trial, search.settings(AdaptiveSettings).n1
    runs: list[Callable[[Search], None]] = [single_stage.run, branch_and_bound.run]
    if search.scorer.sees_data:
        runs = [partial(by_count.run, in_full=False)] * 2
    _offer_best(search, up_to, FixedFamily(trial, FixedSettings.model_validate({})), runs[0])
    for efficacy_stop in (False, True):
        keys = {"n1": n1.as_written(), "efficacy_stop": efficacy_stop}
        with suppress(SpecError):  # the bounds on n1 leave no Simon design
            _offer_best(search, up_to, SimonFamily(trial, SimonSettings.model_validate(keys)), runs[1])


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
