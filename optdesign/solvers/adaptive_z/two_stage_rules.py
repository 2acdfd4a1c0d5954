"""For payoffs that see the data, which the choice of a second stage at each z cannot tabulate."""

from optdesign.designs.adaptive_z import ZAdaptiveFamily
from optdesign.solvers.adaptive_z.solver import run as run
from optdesign.solvers.search import Search
from optdesign.solvers.solver import OTHER_FAMILY

REASON = "the payoffs see the data, so only rules with one size of second stage were searched"


def declines(search: Search) -> str | None:
    if not (isinstance(family := search.family, ZAdaptiveFamily) and search.scorer.sees_data):
        return OTHER_FAMILY
    settings = family.settings
    if family.given is None and (settings.choose_n2 != "overall" or settings.min_conditional_power is not None):
        return (
            "the estimate and the posterior cannot be combined with choose_n2 or min_conditional_power. Remove "
            "that key, or use the family two_stage"
        )
    return None
