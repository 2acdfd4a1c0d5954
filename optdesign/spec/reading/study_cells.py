"""The numbers in a table of studies."""

import math
import re

from optdesign.errors import SpecError
from optdesign.numerals import read_number

GROUPED = re.compile("[1-9]\\d{0,2}([., '\u2019])\\d{3}(?:\\1\\d{3})*")
MOST_PATIENTS = 1_000_000_000


def read_cell(name: str, cell: str) -> float:
    """With a decimal point or comma. A percent sign is left for the caller to read."""
    if not cell:
        raise SpecError(f"{name} is empty. Fill it in, or remove that study.")
    text = cell.removesuffix("%").removeprefix("%").replace(",", ".")
    # A rate has no thousands, and `read_count` has taken those of a count away.
    value = read_number(text) if re.fullmatch(r"[^.%]*\.?[^.%]*", text) else None
    if value is None or not 0 <= value < math.inf:
        raise SpecError(f'{name} = "{cell[:40]}" is not a number of 0 or more. Correct it, or remove that study.')
    return float(value)


def read_count(name: str, cell: str, decimal_marks: set[str]) -> int:
    """`decimal_marks` are those that the file is seen to use, which tell 12.000 from 12,000."""
    if (match := GROUPED.fullmatch(cell)) and decimal_marks != {match[1]}:
        digits, mark = cell.replace(match[1], ""), match[1]
        if mark in ".," and cell.partition(mark)[2] == "000" and len(decimal_marks) != 1:
            raise SpecError(f'{name} = "{cell}" could be {digits[:-3]} or {digits}. Write it with no separator.')
        cell = digits
    count = read_cell(name, cell)
    if "%" in cell or count > MOST_PATIENTS or count != int(count):
        hint = 'For rates, name the column "rate" or "percent".' if name == "responders" else "Use digits alone."
        raise SpecError(f'{name} = "{cell[:40]}" is not a whole number up to {MOST_PATIENTS:,}. {hint}')
    return int(count)
