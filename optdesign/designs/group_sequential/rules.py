"""From the two boundaries that a spec names to their bounds, at any shares of the information."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from optdesign.arrays import Array, Numbers
from optdesign.designs.group_sequential.settings import Boundary
from optdesign.stats.laws import Normal
from optdesign.stats.spending import Bounds, Side, scaled_to_level, spend

HAYBITTLE_PETO = 3.0


@dataclass(frozen=True)
class Rules:
    """`beta` is what futility spends: 1 less the power that is asked for."""

    efficacy: Boundary
    futility: Boundary
    binding: bool
    beta: float | None = None
    harm_stop: bool = False

    def bounds(
        self,
        time: Array,
        level: Numbers | None,
        alternative: Normal | None = None,
        efficacy: Sequence[Numbers] = (),
        futility: Sequence[Numbers] = (),
        critical: Numbers | None = None,
    ) -> Bounds:
        """The bounds at the shares `time`, with the looks along its first axis.

        `efficacy` and `futility` are the interim bounds that a search tries. Whatever the shares, the last look spends
        all that is left of the one-sided `level`, unless its `critical` value is given. Futility spending needs z's law
        under the `alternative`.
        """
        fill = partial(spend, time, alternative=alternative, harm_stop=self.harm_stop)
        low = Side(_given(self.futility, futility, time, -np.inf))
        if (function := self.futility.spending) is not None:
            assert self.beta is not None
            low = Side(low.bounds, function(np.minimum(time, 1), self.beta))
        if (shape := self.efficacy.shape) is not None:
            profile = (time / time[-1]) ** (shape - 0.5)
            without_skipped = partial(self.efficacy.without_skipped, absent=np.inf)
            if critical is not None:
                return fill(Side(without_skipped(critical * profile)), low, self.binding)
            assert level is not None
            # A futility rule that does not bind plays no part in the level, and is added afterwards.
            obeyed = low if self.binding else Side(np.array(-np.inf))
            found = scaled_to_level(
                profile,
                level,
                lambda high: fill(Side(without_skipped(high), level + 0 * time), obeyed, self.binding),
            )
            if self.binding or self.futility.name == "none":
                return found
            return fill(Side(found.efficacy), low, False)
        high = _given(self.efficacy, efficacy, time, np.inf)
        high[-1], spent = np.nan if critical is None else critical, None
        if critical is None:
            assert level is not None
            function = self.efficacy.spending
            spent = np.zeros_like(time) if function is None else function(np.minimum(time, 1), level)
            spent[-1] = level
        return fill(Side(high, spent), low, self.binding)


def _given(boundary: Boundary, kept: Sequence[Numbers], time: Array, absent: float) -> Array:
    """The bounds that need no solving; the others are NaN."""
    usual = np.nan if boundary.spending else HAYBITTLE_PETO if boundary.name == "haybittle_peto" else absent
    bounds = np.full(time.shape, usual)
    for look, bound in (*enumerate(boundary.bounds), *enumerate(kept)):
        bounds[look] = absent if bound is None else bound
    return boundary.without_skipped(bounds, absent)
