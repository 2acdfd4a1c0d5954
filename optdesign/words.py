"""Names and numbers as people write and read them."""

import math
import re
import unicodedata
from functools import lru_cache

from optdesign.numerals import PLAIN_SIGNS

VALUE_DIGITS = 6  # to which an objective's value is shown
BRITISH = {"imiz": "imis", "omiz": "omis", "aliz": "alis", "enrollm": "enrolm", "center": "centre", "favor": "favour"}
AMERICAN = re.compile("|".join(BRITISH))
CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
PLAIN_FORMS = dict(zip("\u2212\u2013\u2014\u2018\u2019\u201c\u201d\u00a0\u00d7", "---''\"\" x", strict=True))


@lru_cache(maxsize=1024)
def canonical(name: str) -> str:
    """One of our own names in its standard form, whatever its letter case, separators or spelling."""
    name = re.sub(r"[\s\-_]+", "_", unicodedata.normalize("NFC", name).translate(PLAIN_SIGNS).strip().casefold())
    return AMERICAN.sub(lambda match: BRITISH[match[0]], name)


def label_of(key: str) -> str:
    """A key as words, for one that has no title of its own."""
    words = key.replace("_", " ")
    return words[:1].upper() + words[1:]


def printable(text: str, encoding: str = "utf-8") -> str:
    """Text that `encoding` can hold. A title must not move the cursor, or recolour or reorder what follows."""
    text = CONTROLS.sub(" ", text)
    return text if text.isascii() else "".join(_encodable(letter, encoding) for letter in text)


def _encodable(letter: str, encoding: str) -> str:
    if not letter.encode(encoding, "ignore").decode(encoding) and letter in PLAIN_FORMS:
        return PLAIN_FORMS[letter]
    return letter.encode(encoding, "backslashreplace").decode(encoding)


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


def z_text(z: float) -> str:
    """A bound, as a rule gives it."""
    return f"{z:z.4f}"


def as_given(value: float) -> str:
    """An input for a sentence: in full, unless it is a fraction that runs on, such as a third."""
    runs_on = float(f"{value:.9g}") != float(f"{value:.12g}")
    return f"{float(f'{value:.5g}') if runs_on else value:,.12g}"


def rounded_safely(value: float, up: bool, digits: int = 3) -> str:
    """A limit for reading, rounded to the side on which it still holds."""
    if value == round(value):
        return number(value)
    unit = 10.0 ** min(0, math.floor(math.log10(abs(value))) + 1 - digits)
    steps = (math.ceil if up else math.floor)(round(value / unit, 9))
    return f"{steps * unit:,.15g}"


def count_of(count: float, noun: str) -> str:
    """As in "1 arm" and "1,200 patients"."""
    return f"{count:,.15g} {noun}{'' if count == 1 else 's'}"


def with_article(words: str) -> str:
    """After "a" or "an", as the first letter suggests."""
    return f"{'an' if words[:1].lower() in 'aeiou' else 'a'} {words}"


def range_of_counts(low: int, high: int) -> str:
    """As in "10 to 30", or "10" if both ends are the same."""
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
