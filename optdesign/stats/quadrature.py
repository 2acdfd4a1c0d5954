"""Gaussian quadrature, split where an integrand bends or steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import special

from optdesign.arrays import Array, bisect

SECANTS, SECANT_ERROR = 7, 1e-12  # the error is a share of the bracket
NARROWINGS = 5  # halvings before the secants are tried again
SHORT_COUNTS = (8, 12, 16, 20, 26, 32, 40, 50, 64, 80)


@cache
def legendre(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def hermite(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for a mean over the standard normal."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


@cache
def sobol(dimensions: int, count: int, seed: int) -> Array:
    """Scrambled points from 0 to 1, with a row for each dimension."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(count).T


def panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights between each two of the sorted `edges`, along the last axis."""
    spans = np.empty((*edges.shape[:-1], edges.shape[-1] - 1, 2))
    spans[..., 0], spans[..., 1] = edges[..., :-1], edges[..., 1:] - edges[..., :-1]
    # A product of matrices is several times faster than broadcasting along so short an axis.
    nodes, weights = (spans.reshape(-1, 2) @ _from_span(order)).reshape(2, *edges.shape[:-1], -1)
    return nodes, weights


@cache
def _from_span(order: int) -> Array:
    """What takes a panel's start and width to its nodes, and to its weights."""
    nodes, weights = legendre(order)
    return np.array([[np.ones(order), nodes], [np.zeros(order), weights]])


def join(*parts: Array) -> Array:
    """The arrays side by side along the last axis, with the other axes broadcast."""
    shapes = {part.shape[:-1] for part in parts} - {()}
    if not shapes:
        return np.concatenate(parts, dtype=float)
    rows = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
    joined, start = np.empty((*rows, sum(part.shape[-1] for part in parts))), 0
    for part in parts:  # assignment broadcasts at a tenth of the cost of np.broadcast_to
        joined[..., start : start + part.shape[-1]] = part
        start += part.shape[-1]
    return joined


def sign_changes(function: Callable[[Array], Array], points: Array, halvings: int = 48) -> Array:
    """Where `function` crosses 0 between sorted `points`, along the last axis. Short rows repeat their first point."""
    points, values = np.broadcast_arrays(points, np.atleast_1d(function(points)))
    above = values > 0
    crosses = above[..., 1:] != above[..., :-1]
    count = int(crosses.sum(axis=-1).max(initial=0))
    at = np.argsort(~crosses, axis=-1, kind="stable")[..., :count]
    low, high = np.take_along_axis(points, at, -1), np.take_along_axis(points, at + 1, -1)
    starts_above = np.take_along_axis(above, at, -1)
    wanted = np.take_along_axis(crosses, at, -1)
    if not count:
        return low
    reach, ends = SECANT_ERROR * (high - low), [np.take_along_axis(values, at + end, -1) for end in (0, 1)]

    def is_past(point: Array) -> Array:
        return (function(point) > 0) != starts_above

    def by_secants(low: Array, high: Array, ends: list[Array]) -> Array | None:
        for guess in _secant_guesses(function, low, high, *ends):
            if (~is_past(guess - reach) & is_past(guess + reach) | ~wanted).all():
                return guess
        return None

    # Most kinks are where a straight or a smooth line crosses 0, and secants find that far sooner than halving.
    roots = by_secants(low, high, ends)
    if roots is None and halvings > NARROWINGS + 2 * SECANTS:
        # A line that levels off misleads them, so they try a narrower bracket. That cannot help at a jump or a flat 0.
        (low, high), halvings = bisect(is_past, low, high, NARROWINGS), halvings - NARROWINGS
        first, last = function(low), function(high)
        if ((np.abs(last - first) < np.abs(ends[1] - ends[0]) / 2) & (first != 0) & (last != 0) | ~wanted).all():
            roots = by_secants(low, high, [first, last])
    if roots is None:
        roots, _ = bisect(is_past, low, high, halvings)
    return np.where(wanted, roots, points[..., :1])


def _secant_guesses(
    function: Callable[[Array], Array], low: Array, high: Array, at_low: Array, at_high: Array
) -> Iterator[Array]:
    """The root of the chord, then that of a later secant."""
    (earlier, at_earlier), (guess, value) = (low, at_low), (high, at_high)
    for step in range(SECANTS):
        with np.errstate(all="ignore"):
            move = value * (guess - earlier) / (value - at_earlier)
        earlier, at_earlier, guess = guess, value, np.clip(guess - np.where(np.isfinite(move), move, 0.0), low, high)
        if step in (0, SECANTS - 1):
            yield guess
        value = function(guess)


def gauss_rule(nodes: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The Gauss rule with at most `count` nodes for a discrete distribution."""
    return next(_gauss_rules(nodes, weights, [count]))


def _gauss_rules(nodes: Array, weights: Array, counts: Sequence[int]) -> Iterator[tuple[Array, Array]]:
    """One for each of the rising `counts`, from one run of the Lanczos process."""
    total = weights.sum()
    centre = weights @ nodes / total
    spread = np.sqrt(weights @ (nodes - centre) ** 2 / total)
    if spread <= 1e-13 * abs(centre):
        yield np.array([centre]), np.array([total])
        return
    x = (nodes - centre) / spread
    rows = np.empty((max([1, *counts]), len(nodes)))
    rows[0] = np.sqrt(weights / total)
    basis = rows[:1]
    for count in counts:
        while len(basis) < count:
            vector = x * basis[-1]
            for _ in range(2):  # once leaves too much rounding error
                vector -= (basis @ vector) @ basis
            if (size := math.sqrt(vector @ vector)) < 1e-9:
                break
            rows[len(basis)] = vector / size
            basis = rows[: len(basis) + 1]
        roots, vectors = np.linalg.eigh((basis * x) @ basis.T)
        yield centre + spread * roots, total * vectors[0] ** 2


def compress(nodes: Array, weights: Array, kinks: Array, breakpoints: Array) -> tuple[Array, Array]:
    """Far fewer nodes that still integrate any step as wide as the gaps of `breakpoints`, between any two kinks."""
    given = (nodes, weights, np.sort(kinks), np.unique(breakpoints))
    rules = _short_pieces(*(np.asarray(each, float).tobytes() for each in given))
    return np.concatenate([x for x, _ in rules]), np.concatenate([w for _, w in rules])


@lru_cache(maxsize=32)  # the points of a sweep, and the edits of a spec, mostly keep its prior
def _short_pieces(*arrays: bytes) -> list[tuple[Array, Array]]:
    """A rule for each interval between the kinks."""
    nodes, weights, kinks, breakpoints = map(np.frombuffer, arrays)
    widths = np.gradient(breakpoints)[:, None] / 2.5

    def steps(x: Array, w: Array) -> Array:
        return special.ndtr((x - breakpoints[:, None]) / widths) @ w

    rules = []
    pieces = np.searchsorted(kinks, nodes)
    for piece in np.unique(pieces[weights > 0]):
        inside = (pieces == piece) & (weights > 0)
        rule = nodes[inside], weights[inside]
        exact = steps(*rule)
        counts = [count for count in SHORT_COUNTS if count < inside.sum()]
        for shorter in _gauss_rules(*rule, counts):
            if np.abs(steps(*shorter) - exact).max() < 1e-11:
                rule = shorter
                break
        rules.append(rule)
    return rules
