"""Names and numbers as people write and read them."""

import math
import re
from functools import lru_cache

from optdesign.numerals import PLAIN_SIGNS

BRITISH = {"imiz": "imis", "omiz": "omis", "aliz": "alis", "enrollm": "enrolm", "center": "centre", "favor": "favour"}
AMERICAN = re.compile("|".join(BRITISH))


@lru_cache(maxsize=1024)
def canonical(name: str) -> str:
    """One of our own names in its standard form, whatever its letter case, separators or spelling."""
    name = re.sub(r"[\s\-_]+", "_", name.translate(PLAIN_SIGNS).strip().casefold())
    return AMERICAN.sub(lambda match: BRITISH[match[0]], name)


def number(value: float | None, digits: int = 4) -> str:
    """A number for reading: thousands grouped, and `digits` significant digits or all its whole digits."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    if math.isclose(value, round(value), rel_tol=1e-14):  # a sum of chances times a whole size
        return f"{value:,.0f}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def rounded_safely(value: float, up: bool, digits: int = 3) -> str:
    """A limit for reading, rounded to the side on which it still holds."""
    if value == round(value):
        return number(value)
    unit = 10.0 ** min(0, math.floor(math.log10(abs(value))) + 1 - digits)
    steps = (math.ceil if up else math.floor)(round(value / unit, 9))
    return f"{steps * unit:,.15g}"
