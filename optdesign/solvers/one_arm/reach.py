"""How far a search of Simon designs can go, where that is short of the family's limit."""

import math

from optdesign.errors import SpecError
from optdesign.solvers.one_arm.exits import grid_up_to
from optdesign.solvers.search import Search
from optdesign.solvers.sizes.size_scan import WELL_INSIDE

LARGEST_TABLE = 40_000_000  # true effects times n squared; two such tables take 640 MB
FIRST_TABLE = 100  # patients; the tables grow when a block needs more


def largest_table(search: Search, wanted: int) -> int:
    """The largest size, up to `wanted`, at which the tables of the branch and bound fit in memory."""
    if wanted <= FIRST_TABLE or not (search.scorer.integrated or len(search.scorer.terms) > 3):
        return wanted
    return min(wanted, math.isqrt(LARGEST_TABLE // len(grid_up_to(search, wanted).truth)))


def require_room(search: Search, size: int, reach: int) -> None:
    """A range that is cut short at `reach` will do only if the best design, of about this `size`, lies well inside."""
    if size > WELL_INSIDE * reach and not search.task.may_truncate:
        raise SpecError(
            f"with this many true effects to average over, a simon design is searched only up to {reach:,} patients, "
            "and the best may be larger. Set max_n under [constraints] to that or less, or use a two_point prior."
        )
