"""What is known of a size before any bounds are tried."""

import numpy as np
from scipy import special

from optdesign.arrays import Array
from optdesign.designs.group_sequential.chances import ROUNDING
from optdesign.formula.symbols import characteristic
from optdesign.solvers.group_sequential.space import SequentialSpace


def promising(space: SequentialSpace, rows: Array) -> tuple[Array, Array]:
    """Whether a design with the sizes of each row might be feasible and kept; and its least first loss."""
    search, trial = space.search, space.search.trial
    last = space.family.sizing.look(space.values(rows))
    ranges = search.unknown_terms
    if search.level is not None:
        with np.errstate(divide="ignore", invalid="ignore"):  # a row may leave an arm empty
            null, alternative = (trial.z_law(last, effect) for effect in (trial.null, trial.alternative))
        # By the Neyman-Pearson lemma, no rule has more power than one test of all the data at the same level.
        if max(np.abs(each).max(initial=0) for each in (null.mean, null.sd - 1, alternative.sd - 1)) < ROUNDING:
            power = np.float64(0), special.ndtr(alternative.mean + special.ndtri(search.level))
            terms = zip(search.scorer.terms, ranges, strict=True)
            ranges = [power if term.key == characteristic.power else unknown for term, unknown in terms]
    wanted, least = search.promising(ranges, (last.n, last.n))
    inside = (last.n >= search.sizes.low) & (last.n <= search.sizes.high)
    return wanted & inside, np.broadcast_to(least, inside.shape)
