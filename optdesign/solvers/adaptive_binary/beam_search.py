"""Beam search over the choices that are left, from the count with the most at stake outwards.

A few likely counts cause nearly all of the gap between the Lagrangian bound and the optimum. Once they have chosen, the
bound on the rest is tight, so nearly every partial rule is dropped after a few steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optdesign.arrays import Array
from optdesign.progress import Clock
from optdesign.solvers.adaptive_binary.lagrangian import ReducedProblem

BLOCK = 250_000  # array elements to compute at once
MANY_CHOICES = 100
NOT_ZERO = 1e-12  # keeps a quotient finite, and in order, where either part is 0
LOW, HIGH = 0, 1  # the ends of the run of counts that have chosen
SHORTLIST = 8  # pairs that get the full bound, for each that can be kept


class BeamResult(NamedTuple):
    """`paths` are improving designs, the best first, as a choice for each count.

    Any other improving design has a first row of at least `dropped`, and takes only the choices marked in `useful`.
    """

    paths: Array
    dropped: float
    useful: list[Array]


@dataclass(frozen=True)
class _PartialRules:
    """Partial rules: their rows so far, their choices at both ends, and the multipliers that bound each best."""

    totals: Array
    ends: Array
    tightest: Array


def beam_search(reduced: ReducedProblem, width: int, clock: Clock) -> BeamResult:
    """Keep at most `width` partial rules at each step. Of more, those with the best bounds are kept."""
    groups, multipliers = reduced.groups, reduced.multipliers
    weights = [np.ptp(group.rows, axis=0) @ multipliers[:, 0] for group in groups]
    # A count with few choices costs little to settle, and the bounds are tighter for it.
    urgency = [
        (weight + NOT_ZERO) / max(NOT_ZERO, len(group.choices) - 1)
        for weight, group in zip(weights, groups, strict=True)
    ]
    low = high = count = int(np.argmax(weights))
    rules = _PartialRules(reduced.constant[None], np.zeros((1, 2), np.int64), np.zeros(1, np.int64))
    steps: list[tuple[int, Array, Array]] = []
    dropped, useful = np.inf, [np.ones(len(group.choices), bool) for group in groups]
    while True:
        # Once rules have been dropped nothing is proved, so a count with many choices is not worth the full width.
        room = width
        if dropped < np.inf:
            room = min(width, max(MANY_CHOICES, width * MANY_CHOICES // len(groups[count].choices)))
        parents, picks, tightest, lost = _extend(reduced, rules, count, low, high, room, clock)
        ends = rules.ends[parents]
        ends[:, [count <= low, count >= high]] = groups[count].choices[picks, None]
        rules = _PartialRules(rules.totals[parents] + groups[count].rows[picks], ends, tightest)
        steps.append((count, parents, picks))
        if (dropped := min(dropped, lost)) == np.inf:
            trusted = len(steps)
        elif len(steps) == 1:
            trusted = 0
        low, high = min(low, count), max(high, count)
        if not len(parents) or len(steps) == len(groups):
            break
        downwards = high == len(groups) - 1 or (low > 0 and urgency[low - 1] > urgency[high + 1])
        count = low - 1 if downwards else high + 1

    if trusted:
        for count, picks in _traced(steps[:trusted], np.arange(len(steps[trusted - 1][1]))):
            useful[count] = np.isin(np.arange(len(useful[count])), picks)
    wanted = np.flatnonzero((rules.totals <= 0).all(axis=1))
    paths = np.empty((len(wanted), len(groups)), np.int64)
    for count, picks in _traced(steps, wanted[np.argsort(rules.totals[wanted, 0])]):
        paths[:, count] = groups[count].choices[picks]
    return BeamResult(paths, dropped, useful)


def _traced(steps: list[tuple[int, Array, Array]], rules: Array) -> list[tuple[int, Array]]:
    """The picks, at each count, of these rules of the last step."""
    found = []
    for count, parents, picks in reversed(steps):
        found.append((count, picks[rules]))
        rules = parents[rules]
    return found


def _extend(
    reduced: ReducedProblem, rules: _PartialRules, count: int, low: int, high: int, width: int, clock: Clock
) -> tuple[Array, Array, Array, float]:
    """The pairs of a rule and a choice at `count` that may yet improve, and the least bound left out."""
    stage, group, multipliers = reduced.stage, reduced.groups[count], reduced.multipliers
    bands, ranks = stage.band[group.choices], stage.rank[group.choices]
    old, new = rules.totals @ multipliers, group.rows @ multipliers
    if count <= low:
        new += reduced.below[count, bands]
    else:
        old += reduced.below[low, stage.band[rules.ends[:, LOW]]]
    if count >= high:
        new += reduced.above[count, bands]
    else:
        old += reduced.above[high, stage.band[rules.ends[:, HIGH]]]

    # First a quick bound on every pair, from the one set of multipliers that was tightest for its rule.
    by_set, own = np.ascontiguousarray(new.T), old[np.arange(len(old)), rules.tightest]
    pairs, bounds, ceiling = np.empty(0, np.int64), np.empty(0), 0.0
    for start in range(0, len(old), step := 1 + BLOCK // len(ranks)):
        clock.tick(f"n1 = {stage.n1:,}")
        part = slice(start, start + step)
        (quick,) = stage.workspace.arrays((len(own[part]), len(ranks)))
        by_set.take(rules.tightest[part], axis=0, out=quick, mode="clip")
        quick += own[part, None]
        promising = quick < ceiling
        if count < low:
            promising &= ranks <= stage.rank[rules.ends[part, LOW], None]
        elif count > high:
            promising &= ranks >= stage.rank[rules.ends[part, HIGH], None]
        found = np.flatnonzero(promising)
        pairs, bounds = np.append(pairs, found + start * len(ranks)), np.append(bounds, quick.ravel()[found])
        kept, lost = _least(bounds, SHORTLIST * width)
        pairs, bounds, ceiling = pairs[kept], bounds[kept], min(ceiling, lost)

    parents, picks = np.divmod(pairs, len(ranks))
    tightest = np.empty(len(pairs), np.int64)
    for start in range(0, len(pairs), step := BLOCK // 8 // old.shape[1]):
        part = slice(start, start + step)
        full = old[parents[part]] + new[picks[part]]
        tightest[part] = full.argmax(axis=1)
        bounds[part] = full[np.arange(len(full)), tightest[part]]
    alive = np.flatnonzero(bounds < 0)
    kept, lost = _least(bounds[alive], width)
    alive = alive[kept]
    return parents[alive], picks[alive], tightest[alive], min(lost, ceiling or np.inf)


def _least(bounds: Array, count: int) -> tuple[Array | slice, float]:
    """Where the `count` least are, and the least of the others."""
    if len(bounds) <= count:
        return slice(None), np.inf
    order = np.argpartition(bounds, count)
    return order[:count], float(bounds[order[count]])
