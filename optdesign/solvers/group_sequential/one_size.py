"""The best design where one whole number settles it: named boundaries, at given times.

Sizes are scored far apart, and then ever closer around the best. If it is affordable, every size that is not ruled
out is scored too, which proves the answer.
"""

import numpy as np

from optdesign.arrays import Array
from optdesign.solvers.group_sequential.pruning import promising
from optdesign.solvers.group_sequential.space import SequentialSpace, first_space
from optdesign.solvers.search import Certificate, Search

REASON = "its boundaries follow from one whole number, its size"
AT_ONCE, BLOCK = 24, 400  # sizes in a round of narrowing, and in a block of the proof
MOST_WORK = 400_000  # sizes times looks times true effects, for a proof: a second or two
USUAL_INFLATION = 0.15  # few boundaries need a larger share of extra patients than this for their power
SAWTOOTH = 2  # for each look: rounding the looks moves the best size by up to about so many steps


def declines(search: Search) -> str | None:
    space = SequentialSpace(search, search.sizes.high)
    open_sizes, open_others = space.is_open[space.is_whole].sum(), space.is_open[~space.is_whole].sum()
    return "it has more than a size to choose" if open_sizes > 1 or open_others or space.family.free_timing else None


def run(search: Search) -> None:
    space = first_space(search, cheap=BLOCK)
    search.certificate = Certificate(space.up_to)
    column = int(space.is_open.argmax())
    count = 0 if space.is_empty else int(space.high[column] - space.low[column]) + 1

    def rows(at: Array) -> Array:
        return space.low + at[:, None] * np.eye(len(space.low))[column]

    def still_open(at: Array) -> Array:
        return at[promising(space, rows(at))[0]] if len(at) else at

    def score(at: Array) -> None:
        if len(at := at[space.allowed(rows(at))]):
            keys.update(zip(at.tolist(), np.transpose(space.offer(rows(at))).tolist(), strict=True))
        search.clock.tick(f"n near {search.best_size:,}")

    keys: dict[int, list[float]] = {}
    left = still_open(np.arange(count))
    chosen = left
    if len(left) > AT_ONCE:  # power usually holds the best size a little above the least that is open
        chosen = left[np.unique(np.geomspace(1, len(left), AT_ONCE).round().astype(int)) - 1]
        if space.size_alone and left[0]:
            chosen = _spread(left[left <= left[0] + USUAL_INFLATION * (space.low[column] + left[0])])
    while len(chosen):
        score(chosen)
        left = still_open(np.setdiff1d(left, chosen, assume_unique=True))
        chosen = left
        if keys and len(left) > AT_ONCE:
            best, scored, near = min(keys, key=keys.__getitem__), np.array(list(keys)), SAWTOOTH * space.family.count
            low, high = scored[scored < best].max(initial=-1), scored[scored > best].min(initial=count)
            chosen = left[(left > min(low, best - near)) & (left < max(high, best + near))]
        chosen = _spread(chosen)
    if len(left) * space.family.count * max(10, search.scorer.nodes_per_design) > MOST_WORK:
        return
    while len(left):
        score(left[:BLOCK])
        left = still_open(left[BLOCK:])
    search.certificate = Certificate(space.up_to, proved=True)


def _spread(sizes: Array) -> Array:
    """As many of them as one round scores."""
    if len(sizes) <= AT_ONCE:
        return sizes
    return sizes[np.linspace(0, len(sizes) - 1, AT_ONCE + 2).round().astype(int)[1:-1]]
