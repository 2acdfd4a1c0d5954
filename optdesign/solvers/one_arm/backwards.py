"""Carries what a trial is worth at its end back to the interim look, for many pairs of sizes at once.

The total of responses is sufficient for the rate, so no true effect enters, however many the prior has.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from optdesign.arrays import Array
from optdesign.stats import binomial

SCALE = 2.0**500  # keeps what one order of 1,000 results is worth from underflow


def carried_back(final: Array, sizes: Array, analysed: Array) -> Iterator[tuple[int, Array, Array]]:
    """Each n1 from the top down, with the worth of going on from there, as `ways[count] * table[count, n]`.

    `final` holds chance times payoff, indexed [n, total], for the rising `sizes`. The table has those above n1, and the
    next step overwrites it.
    """
    table, spare = np.zeros((2, *final.T.shape))
    first, counts, ends = len(sizes), analysed.tolist(), sizes.tolist()  # lists are faster to index
    for n1 in range(int(sizes.max(initial=0)) - 1, 0, -1):
        size = counts[n1 + 1]
        if first and ends[first - 1] > n1:
            first -= 1
            table[: size + 1, first] = final[first, : size + 1] * SCALE / binomial.ways(size)
        for count in range(size, counts[n1], -1):
            # Each order of results goes on with a response, or with none.
            np.add(table[:count, first:], table[1 : count + 1, first:], out=spare[:count, first:])
            table, spare = spare, table
        yield n1, _scaled_ways(counts[n1]), table[: counts[n1] + 1, first:]


@cache
def _scaled_ways(n: int) -> Array:
    return binomial.ways(n) / SCALE
