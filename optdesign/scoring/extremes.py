"""`highest` and `lowest`: the true effect at which the mean of a payoff is most extreme, for each design.

The mean is a sum of chances times payoffs. The chances are smooth on the scale of the design's standard error. A payoff
can change on any scale, but only near a zero or a turning point of one of the sums in it. So the scan takes half a
standard error at a step, and closes in geometrically on each such breakpoint. Every peak of the scan that could be the
highest is then refined.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from optdesign.arrays import Array, Numbers
from optdesign.designs.base import Scorable
from optdesign.formula.functions import Extreme, replace
from optdesign.formula.program import compile_formula, names_in
from optdesign.formula.symbols import OUTCOMES, TIMES, TRUTHS, nodes_in
from optdesign.model.looks import Exit
from optdesign.model.truth import Truth
from optdesign.scoring.assumptions import Assumptions
from optdesign.scoring.means import switches_in
from optdesign.stats.quadrature import join, sign_changes

OfEffects = Callable[[Array], Array]  # a function of the effects along the last axis

EVEN_POINTS, BREAKPOINT_SCAN = 33, 257
SUBDIVISIONS = np.linspace(0, 1, 5, endpoint=False)  # of each gap between a design's breakpoints
# Distances as multiples of the planned effect: towards a breakpoint, and out along a range with no end.
INWARD = np.concatenate([[0.0], 4.0 ** -np.arange(1, 21), -(4.0 ** -np.arange(1, 21))])
OUTWARD = np.concatenate([2.0 ** np.arange(-1, 8), 4.0 ** np.arange(4, 13)])
ZOOM, ZOOMS = np.linspace(0, 1, 9), 10  # each round narrows a peak fourfold
FARTHEST_LOG_HAZARD_RATIO = 40.0  # further out the model caps hazards, and an endless wait would seem to level off
MOST_PEAKS = 32
ROUNDING = 1e-12  # as a share of a value
STILL_RISING = 1e-6  # as a share of the value, over the last step outward
MOVE_WITH_THE_EFFECT = TRUTHS | TIMES | {"standard_error"}
FOLLOW_THE_EFFECT = dict.fromkeys([OUTCOMES["estimate"], OUTCOMES["posterior_mean"]], OUTCOMES["effect"])
DIGITS = 13  # a breakpoint is also tried as the decimal that it stands for, where `effect == 0.3` holds


class Peak(NamedTuple):
    """`value` is infinite if the mean grows without limit, and NaN if it is undefined anywhere in the range."""

    effect: Array
    value: Array


def range_of(assumptions: Assumptions, node: Extreme) -> tuple[float, float]:
    """The possible effects between its ends."""
    low, high = assumptions.trial.endpoint.effect_range
    if ends := [assumptions.scenario(end).mean for end in node.args[1:]]:
        return max(low, ends[0]), min(high, ends[1])
    return low, high


def find_peak(assumptions: Assumptions, node: Extreme, design: Scorable, mean: OfEffects) -> Peak:
    """`mean` gives the mean of the node's payoff at any effects."""
    trial, (low, high) = assumptions.trial, range_of(assumptions, node)
    centre = np.clip(trial.null, low, high)
    outward = centre + trial.distance * np.concatenate([-OUTWARD, OUTWARD])
    if names_in(node) & TIMES & trial.timing.varying_with_effect:
        outward = np.clip(outward, -FARTHEST_LOG_HAZARD_RATIO, FARTHEST_LOG_HAZARD_RATIO)
    first, last = (end if np.isfinite(end) else far for end, far in ((low, outward.min()), (high, outward.max())))
    near = np.clip(centre + 8 * trial.distance * np.array([-1, 1]), first, last)

    def spread(count: int) -> Array:
        return np.clip(
            join(outward, np.linspace(near[0], near[1], count), np.linspace(first, last, count)), first, last
        )

    edges = np.sort(np.atleast_1d(design.breakpoints(trial)))
    steps = edges[..., :-1, None] + np.diff(edges)[..., None] * SUBDIVISIONS
    breaks = _payoff_breakpoints(assumptions, node.args[0], design, np.unique(spread(BREAKPOINT_SCAN)))
    around = (breaks[..., None] + trial.distance * INWARD).reshape(*breaks.shape[:-1], -1)
    shared = np.unique(join(spread(EVEN_POINTS), np.array([centre, trial.alternative])))
    scan = np.clip(join(shared, steps.reshape(*edges.shape[:-1], -1), around, breaks.round(DIGITS)), first, last)
    scan = np.unique(scan) if scan.ndim == 1 else np.sort(scan)

    def height(effects: Array) -> Array:
        return node.sign * mean(effects)

    with np.errstate(invalid="ignore"):
        scan, heights = np.broadcast_arrays(scan, height(scan))
        effect, value = _highest(height, scan, heights)
        for end, far in ((low, first), (high, last)):
            if np.isinf(end):
                at_end = np.where(scan == far, heights, -np.inf).max(axis=-1)
                before = np.where(np.abs(scan - centre) <= abs(far - centre) / 2, heights, -np.inf).max(axis=-1)
                size = np.maximum(np.abs(value), np.abs(np.median(heights, axis=-1) - value))
                value = np.where(at_end - before > STILL_RISING * size, np.inf, value)
    return Peak(effect, node.sign * np.where(np.isnan(heights).any(axis=-1), np.nan, value))


def _highest(height: OfEffects, scan: Array, heights: Array) -> tuple[Array, Array]:
    effects, values = _refined_peaks(height, scan, heights)
    best = np.argmax(values, axis=-1)[..., None]
    return np.take_along_axis(effects, best, -1)[..., 0], np.take_along_axis(values, best, -1)[..., 0]


def _refined_peaks(height: OfEffects, scan: Array, heights: Array, all_peaks: bool = False) -> tuple[Array, Array]:
    """The local peaks that could be the highest, or all of them, and their heights."""
    padded = np.concatenate([heights[..., :1], heights, heights[..., -1:]], axis=-1)
    left, right, slack = padded[..., :-2], padded[..., 2:], ROUNDING * np.abs(heights)
    drop = heights - np.minimum(left, right)
    # A smooth peak rises above its best sample by less than that sample's drop to a neighbour.
    ceiling = np.where((heights + slack >= np.maximum(left, right)) & (drop > 2 * slack), heights + drop, -np.inf)
    top = np.argmax(heights, axis=-1)[..., None]
    np.put_along_axis(ceiling, top, np.inf, -1)
    least = -np.inf if all_peaks else np.take_along_axis(heights, top, -1)
    at = np.argsort(-ceiling, axis=-1)[..., : np.clip((ceiling > least).sum(axis=-1).max(), 1, MOST_PEAKS)]
    effects, values = np.take_along_axis(scan, at, -1), np.take_along_axis(heights, at, -1)
    low, high = (np.take_along_axis(scan, np.clip(at + side, 0, scan.shape[-1] - 1), -1) for side in (-1, 1))
    for _ in range(ZOOMS):
        tried = np.minimum(low[..., None] + (high - low)[..., None] * ZOOM, high[..., None])
        found = np.broadcast_to(height(flat := tried.reshape(*tried.shape[:-2], -1)), flat.shape).reshape(tried.shape)
        best = np.argmax(found, axis=-1)[..., None]
        better = found.max(axis=-1) > values
        effects = np.where(better, np.take_along_axis(tried, best, -1)[..., 0], effects)
        values, step = np.where(better, found.max(axis=-1), values), (high - low) * ZOOM[1]
        low, high = np.maximum(low, effects - step), np.minimum(high, effects + step)
    return effects, values


@lru_cache(maxsize=256)
def _inner_sums(payoff: sympy.Expr) -> tuple[sympy.Expr, ...]:
    """What the payoff's functions, powers and tests act on, where that varies with the effect. Innermost first."""
    if payoff.is_Add or payoff.is_Mul:
        return tuple(dict.fromkeys(each for arg in payoff.args for each in _inner_sums(arg)))
    sums = [
        node
        for node in reversed(nodes_in(payoff.args))
        if (node.is_Add or node.func is sympy.log or node == OUTCOMES["effect"])
        and names_in(node) & MOVE_WITH_THE_EFFECT
    ]
    return tuple(
        sorted(
            dict.fromkeys([*sums, *switches_in(payoff, MOVE_WITH_THE_EFFECT)]), key=lambda each: len(nodes_in([each]))
        )
    )


def _payoff_breakpoints(assumptions: Assumptions, payoff: sympy.Expr, design: Scorable, scan: Array) -> Array:
    """Along the last axis, the effects near which the payoff may change faster than any even scan would show."""
    trial = assumptions.trial
    fixed = np.array([trial.null] if "null_false" in names_in(payoff) else [])
    moving: list[Array] = []
    if sums := _inner_sums(replace(payoff, FOLLOW_THE_EFFECT)):
        exit = design.endings(trial, Truth.at(trial.null)).exit
    for part in sums:
        # Inner breakpoints join the scan, which finds a narrow window such as abs(effect - 0.3) < 0.001.
        points = np.sort(join(scan, fixed, *moving))
        if names_in(part) & OUTCOMES.keys() <= TRUTHS | {"p_control"}:
            key = sympy.Tuple(part, scan[0], scan[-1])
            if key not in assumptions.known_kinks:
                found = _zeros_and_turns(assumptions, part, exit, 0.0, np.union1d(scan, fixed))
                assumptions.known_kinks[key] = np.unique(found)
            fixed = np.concatenate([fixed, assumptions.known_kinks[key]])
        else:
            for success in (0.0, 1.0) if "success" in names_in(part) else (1.0,):
                found = _zeros_and_turns(assumptions, part, exit, success, points)
                moving += list(found) if found.ndim == np.ndim(design.n_max) + 2 else [found]
    return join(np.unique(fixed.round(DIGITS + 2)), *moving)


def _zeros_and_turns(assumptions: Assumptions, part: sympy.Expr, exit: Exit, success: float, scan: Array) -> Array:
    program = compile_formula(part)
    known: dict[str, Numbers] = {name: each.quantile(0.5) for name, each in assumptions.uncertain.items()}
    known["success"] = np.float64(success)
    if not program.names <= {*known, *assumptions.inputs(exit, scan[..., :1], program.names)}:
        return np.empty(0)  # it depends on the data, and the mean over them is as smooth as the chances

    def at(effects: Array) -> Array:
        return np.asarray(program(assumptions.inputs(exit, effects, program.names) | known))

    with np.errstate(invalid="ignore"):
        scan, values = np.broadcast_arrays(scan, at(scan))
        turns = []
        if ((np.diff(values) > 0).any(axis=-1) & (np.diff(values) < 0).any(axis=-1)).any():
            turns += [_refined_peaks(at, scan, values, True)[0]]
            turns += [_refined_peaks(lambda effects: -at(effects), scan, -values, True)[0]]
        points = np.sort(join(scan, *turns))
        return join(sign_changes(at, points), *turns)
