"""The search over the final threshold r, for objectives that may prefer a stricter test than the level demands."""

from collections.abc import Callable, Iterator

import numpy as np
import sympy

from optdesign.arrays import Array
from optdesign.solvers.search import Search
from optdesign.tolerances import AUDIT_TOLERANCE


def candidates(search: Search) -> Iterator[tuple[sympy.Expr, int, float | None]]:
    """What a Bayes rule may bound: the first loss, then each constrained quantity, with its sign and upper limit."""
    yield *search.criteria[0], None
    for each in search.constraints:
        yield each.quantity, each.sign, each.sign * each.limit + each.allowance(AUDIT_TOLERANCE)


def raise_thresholds(
    r: Array,
    passes: Array,
    last: Array,
    score: Callable[[Array, Array], Array],
    promising: Callable[[Array, Array, Array, Array], Array],
) -> None:
    """Try each design's thresholds above `r`, at which it `passes` with these chances, up to `last`, by bisection.

    `score(rows, r)` offers designs and returns their chances. `promising(rows, r, least, most)` says whether a
    threshold from r up, with chances between the two, could be kept: passing gets rarer as r rises, so those at two
    thresholds bound all between them.
    """
    rows, low, high, most, least = np.arange(len(r)), r + 1, last, passes, np.zeros_like(passes)
    step = 0
    while True:
        keep = low <= high
        if keep.any():
            keep &= promising(rows, low, least, most)
        if not keep.any():
            return
        rows, low, high, most, least = (each[..., keep] for each in (rows, low, high, most, least))
        # The next threshold up often settles the matter, so the steps start small.
        middle = np.minimum((low + high) // 2, low + step)
        found, step = score(rows, middle), 4 * step + 3
        rows, low, high, most, least = (
            np.concatenate(halves, axis=-1)
            for halves in ((rows, rows), (low, middle + 1), (middle - 1, high), (most, found), (found, least))
        )
