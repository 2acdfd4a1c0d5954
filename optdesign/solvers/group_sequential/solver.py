"""The best group-sequential design: its sizes, the times of its looks, and its bounds.

    minimise loss(sizes, shares, bounds)   subject to   excess_j(sizes, shares, bounds) <= 0,   whole sizes and looks

A descent over everything gives a fractional optimum and its multipliers. At those multipliers backward induction gives
the best of all bounds, which either confirms the optimum or restarts the descent. Then whole sizes are searched, and
the induction bounds every other size.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.solvers.group_sequential.descent import Optimum, descend
from optdesign.solvers.group_sequential.dual import DualBound
from optdesign.solvers.group_sequential.lagrangian import SequentialLagrangian
from optdesign.solvers.group_sequential.space import Space, first_space
from optdesign.solvers.group_sequential.whole import WholeSearch
from optdesign.solvers.pattern_search import Point
from optdesign.solvers.search import PROVED_GAP, Certificate, Search

REASON = "it has several sizes or bounds to choose: a descent over them all, then the whole numbers nearby"
INFLATIONS = (1.1, 1.5, 0.8)  # starting sizes, as multiples of the best single stage's
RESTARTS, MOST_SIZES, MOST_STEPS = 2, 8, 3


def declines(search: Search) -> str | None:
    return None


def run(search: Search) -> None:
    space = first_space(search, cheap=2 * search.sizes.low)
    search.certificate = Certificate(space.up_to)
    if (space.low > space.high).any():
        return
    start = _start(space, INFLATIONS[0])
    relaxed = descend(space, start, fractional=True)
    for inflation in INFLATIONS[1:] if relaxed.violation else ():
        if (relaxed := min(relaxed, descend(space, _start(space, inflation), True), key=_merit)).violation == 0:
            break
    while not relaxed.violation and (wider := search.widen(space.up_to, _size(space, relaxed))):
        space = Space(search, wider)
        search.certificate, relaxed = Certificate(wider), descend(space, relaxed.row, fractional=True)
    lagrangian = (
        SequentialLagrangian(space, relaxed.row) if SequentialLagrangian.fits(space) and not relaxed.violation else None
    )
    if lagrangian is not None and not space.size_alone:
        relaxed = _confirmed(lagrangian, relaxed, fractional=True)
    whole = WholeSearch(space)
    best = whole.run(relaxed, start if space.size_alone else relaxed.row)
    if lagrangian is not None and best is not None and not best.violation and DualBound.fits(lagrangian):
        _certify(DualBound(lagrangian, best.row), whole, relaxed, best)
    if best is not None and not best.violation and not space.size_alone:
        if search.trial.timed_by_events and (row := whole.fewest_patients(best))[0] < best.row[0]:
            relaxed = descend(space, row, fractional=True)
            if (again := whole.run(relaxed, relaxed.row)) is not None and not again.violation:
                whole.fewest_patients(again)
        _put_looks_on_steps(space, best)


def _put_looks_on_steps(space: Space, best: Optimum) -> None:
    """A step or a peak in the payoff may be worth most at an interim look, which takes a much larger trial."""
    search, bound = space.search, space.search.certificate.bound
    if bound is not None and not search.archive.wants([bound + PROVED_GAP * abs(bound)]):
        return
    ratios = np.ravel(search.steps.breakpoints / space.family.timing[:-1, None]) / _size(space, best)
    grows = space.is_size & np.not_equal(space.names, "cluster_size")
    rows = np.where(space.is_size, np.ceil(best.row * np.where(grows, ratios[:, None], 1)), space.usual)
    rows = rows[((rows >= space.low) & (rows <= space.high)).all(axis=1)]
    if not len(rows) or not len(rows := rows[space.allowed(rows)]):
        return
    whole = WholeSearch(space)  # a new one, since the earlier descents lacked each bound that `best` leaves out
    for row in rows[np.argsort(space.table(rows)[0])[:MOST_STEPS]]:
        found = whole.solve(whole.points(row[None])[0], row)
        whole.run(found, found.row)


def _confirmed(lagrangian: SequentialLagrangian, found: Optimum, fractional: bool) -> Optimum:
    """A descent cannot bring back a bound that was left out, nor leave a local optimum. The induction can."""
    for _ in range(0 if lagrangian.space.search.clock.expired else RESTARTS):
        if (row := lagrangian.better_bounds(found, fractional, PROVED_GAP * abs(found.loss) / 10)) is None:
            break
        if _merit(again := descend(lagrangian.space, row, fractional)) >= _merit(found):
            break
        found = again
    return found


def _certify(dual: DualBound, whole: WholeSearch, relaxed: Optimum, best: Optimum) -> None:
    """Bound every size, and solve those whose bound is still below the best loss."""
    space, search = dual.space, dual.space.search
    loss = float(space.table(best.row[None])[0, 0])
    if space.size_alone:  # the whole sizes' multipliers belong to the tie-break
        dual.tighten(relaxed, True, loss)
    else:
        tried: set[Point] = set()
        found = best
        # With a futility rule that does not bind, the bound is too far off to single out any size.
        for _ in range(MOST_SIZES if space.family.batch(space.values(best.row[None])).futility_binds else 1):
            tried.update(whole.points(found.row[None]))
            if not found.violation:
                split, found = found is best, _confirmed(dual.lagrangian, found, fractional=False)
                space.offer(found.row[None])
                loss = min(loss, found.loss)
                dual.tighten(found, False, loss, split)
            rivals = dual.rows[dual.open_rows(loss)[: MOST_SIZES + 1]]
            fresh = [point for point in whole.points(rivals) if point not in tried]
            if not fresh or dual.work_left < 0:  # the sizes left open then say nothing of where to look
                break
            found = whole.solve(fresh[0], best.row)
    search.certificate = Certificate(space.up_to, bound=float(dual.least.min(initial=loss)))


def _size(space: Space, found: Optimum) -> float:
    return float(np.ravel(space.family.sizing.look(space.values(found.row[None], True), True).n)[0])


def _merit(found: Optimum) -> tuple[float, float]:
    return found.violation, found.loss


def _start(space: Space, inflation: float) -> Array:
    """Usual bounds, at a little more than the best single stage's size, and at its level if that is free."""
    scan, row, names = space.search.scan, space.usual.copy(), np.array(space.names)
    best = scan.best
    for at in np.flatnonzero(space.is_size):
        size = scan.values[names[at]][best] if names[at] in scan.values else np.sqrt(space.low[at] * space.high[at])
        row[at] = size if names[at] == "cluster_size" else max(inflation * size, 2 * space.family.count)
    if "z" in scan.values:
        shift = scan.values["z"][best] - 2
        row[np.isin(names, ["critical", "z"]) | space.is_efficacy | space.is_futility] += shift
    return np.clip(row, space.low, space.high)
