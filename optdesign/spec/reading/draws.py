"""A table of draws, as a spreadsheet, R, Stan or Python saves it. What could be read in two ways is refused."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from optdesign import limits
from optdesign.arrays import Array
from optdesign.errors import SpecError, listed, shorten
from optdesign.model.draw_table import DrawTable, name_of
from optdesign.numerals import PLAIN_SIGNS
from optdesign.spec.reading.table_file import DELIMITERS, SUMMARY, FileRow, Reading, readings, skipped_warnings

HEAD = 200  # rows in which the header is looked for
CELLS_AT_ONCE = 200_000
MOST_LISTED = 5
STATISTIC = re.compile(r"median|sd|se|std\.? ?(dev\.?)?|standard (deviation|error)|variance|min(imum)?|max(imum)?")
COMMENT = re.compile(r"#(?![A-Z/0_]+[!?]|N/A|NV)")  # but not a spreadsheet's error, such as #DIV/0!
MISSING = re.compile(r"#.*|n/?a|nan|null|none|missing|[.?-]", re.IGNORECASE)
CURRENCY = re.compile(
    "[$\u00a3\u00a5\u20ac\u20b9] ?| ?[$\u00a3\u00a5\u20ac\u20b9]|^(EUR|GBP|USD|CHF) ?| ?(EUR|GBP|USD|CHF)$"
)
PLAIN = re.compile(r"-?\d+\.?\d*")  # most cells, which need no closer look
NUMERALS = {
    mark: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{2,3}})*[{other} '\u2019]\d{{3}})"
        rf"(?:[{mark}](\d*))?(?:[eE]([+-]?\d{{1,4}}))? ?(%?)"
    )
    for mark, other in (".,", ",.")
}


def read_draws(data: bytes, wanted: Collection[str] = ()) -> DrawTable:
    """`wanted` are headings that the spec names, which tell the header from a title."""
    reading, header = _find_header(readings(data, DELIMITERS + " "), {name_of(each).casefold() for each in wanted})
    skipped: list[FileRow] = []
    rows = _draw_rows(reading, header, skipped)
    first = list(islice(rows, HEAD))
    if not first:
        raise SpecError(f"has no rows under its header on line {header.line}.")
    headings = [" ".join(cell.translate(PLAIN_SIGNS).split()) for cell in header.cells]
    names = [row.cells[0] for row in first if len(row.cells) == len(headings) + 1 and row.cells[-1]]
    if len(set(names)) == len(first):  # R writes no heading for its row names
        headings.insert(0, "")
    return _table(headings, first, rows, skipped)


def draws_of(given: Any) -> DrawTable:
    """From a data frame, or a mapping of arrays."""
    if not hasattr(given, "keys"):
        raise SpecError("must be a data frame, or give each column's name its numbers.")
    columns, faults, lengths = {}, {}, set()
    for key in given.keys():  # noqa: SIM118, since not every data frame iterates over its names
        cells = np.asarray(given[key])
        if cells.ndim != 1:
            faults[str(key)] = f'the column "{shorten(str(key))}" is not one list of numbers.'
            continue
        lengths.add(len(cells))
        if len(lengths) > 1:
            raise SpecError(f"has columns of {listed(map(str, sorted(lengths)))} rows. They must be of one length.")
        _check_rows(len(cells))
        try:
            plain = cells.tolist() if cells.dtype.kind in "biuf" else list(map(str, cells.tolist()))
            columns[str(key)] = _numbers(plain, ".", range(1, len(cells) + 1), str(key))
        except SpecError as error:
            faults[str(key)] = str(error)
    return _checked(DrawTable(columns, faults, np.arange(1, max(lengths, default=0) + 1)))


def _find_header(ways: Sequence[Reading], wanted: set[str]) -> tuple[Reading, FileRow]:
    """The row with the most headings that are wanted, and then the one that best fits the numbers under it."""
    found = []
    for reading in ways:
        rows: list[FileRow] = []
        with suppress(SpecError):  # it is reported if this reading is the one
            rows.extend(islice((row for row in reading() if any(map(str.strip, row.cells))), HEAD))
        below, numbers = [], 0
        for row, after in reversed(list(pairwise([*rows, FileRow(0, [])]))):
            if after.cells and not _is_comment(after.cells):
                below, numbers = after.cells, sum(map(_is_number, after.cells))
            cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
            named = len(wanted & {name_of(cell.strip()).casefold() for cell in cells})
            if named or (numbers and not _is_comment(row.cells) and not any(map(_is_number, cells))):
                fits = len(cells) == len(below)
                found.append(
                    ((named, numbers > 0, min(numbers, len(cells)), fits, -row.line), reading, row.line, cells)
                )
    if not found:
        raise SpecError("has no header over columns of numbers. Give each column a name, in the row above its draws.")
    _, reading, line, cells = max(found, key=lambda each: each[0])
    return reading, FileRow(line, cells)


def _is_comment(cells: list[str]) -> bool:
    return bool(COMMENT.match(cells[0])) and not re.fullmatch(r"#\d+", cells[0])


def _draw_rows(reading: Reading, header: FileRow, skipped: list[FileRow]) -> Iterator[FileRow]:
    """Without empty rows, comments and repeats of the header. Totals and notes go to `skipped`."""
    for row in reading():
        cells = row.cells
        if row.line <= header.line or not (lead := next(filter(None, map(str.strip, cells)), "")):
            continue
        if lead[0].isdigit() or lead[0] == "-":
            if any(cell.strip(" -:") for cell in cells):
                yield row
        elif not (_is_comment(cells) or cells == header.cells):
            word, is_alone = lead.casefold().rstrip(":"), not any(map(str.strip, cells[1:]))
            is_note = is_alone and len(header.cells) > 1 and not (_is_number(lead) or MISSING.fullmatch(lead))
            if is_note or SUMMARY.fullmatch(word) or STATISTIC.fullmatch(word):
                skipped.append(FileRow(row.line, [lead]))
            else:
                yield row


def _table(headings: list[str], first: list[FileRow], rest: Iterator[FileRow], skipped: list[FileRow]) -> DrawTable:
    width, rows = len(headings), chain(first, rest)
    repeated = [heading for heading, count in Counter(headings).items() if heading and count > 1]
    faults = {each: f'has more than one column "{shorten(each)}". Rename all but one.' for each in repeated}
    shown = [_decimal_marks([row.cells[index] for row in first if row.cells[index:]]) for index in range(width)]
    marks = ["".join(own or set().union(*shown)) for own in shown]
    parts: dict[str, list[Array]] = {heading: [] for heading in headings if heading}
    lines: list[int] = []
    while block := list(islice(rows, max(1, CELLS_AT_ONCE // width))):
        own = [row.line for row in block]
        lines += own
        _check_rows(len(lines))
        for line, cells in block:
            if any(map(str.strip, cells[width:])):
                raise SpecError(f"row {line} has more cells than the header. Put quotes round a number with a comma.")
            cells[width:] = [""] * (width - len(cells))
        for heading, mark, column in zip(headings, marks, zip(*(row.cells for row in block), strict=True), strict=True):
            if heading and heading not in faults:
                try:
                    parts[heading].append(_numbers(column, mark, own, heading))
                except SpecError as error:
                    faults[heading] = str(error)
    named = [f'row {row.line} ("{shorten(row.cells[0], 40)}")' for row in skipped]
    warnings = skipped_warnings("Left out of the draws", named, MOST_LISTED)
    columns = {heading: np.concatenate(parts.pop(heading)) for heading in list(parts) if heading not in faults}
    return _checked(DrawTable(columns, faults, np.array(lines), tuple(warnings)))


def _check_rows(count: int) -> None:
    if count > limits.TABLE_ROWS:
        raise SpecError(f"has more than {limits.TABLE_ROWS:,} rows, which is the limit. Keep a random sample of them.")


def _checked(table: DrawTable) -> DrawTable:
    if len(table) < 2:
        raise SpecError("has fewer than 2 rows. Give a row for each draw, and some thousands of them.")
    return table


def _decimal_marks(cells: Sequence[str]) -> set[str]:
    """Those without which some cell would be no number. 1.234 and 1,234 show neither."""
    marks = set()
    for cell in cells:
        if "." in marks and PLAIN.fullmatch(cell):
            continue
        if len(able := [mark for mark in NUMERALS if _number(cell, mark) is not None]) == 1:
            marks.update(able)
    return marks


def _is_number(cell: str) -> bool:
    return bool(PLAIN.fullmatch(cell)) or any(_number(cell, mark) is not None for mark in NUMERALS)


def _number(cell: str, mark: str) -> float | None:
    """With this decimal mark, and any thousands, currency, percent sign, or brackets for a loss."""
    text = CURRENCY.sub("", cell.translate(PLAIN_SIGNS).strip()).removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if len(text) > 400 or not (match := NUMERALS[mark].fullmatch(text)) or not (match[2] or match[3]):
        return {"true": 1.0, "false": 0.0}.get(text.casefold())
    sign, whole, fraction, exponent, percent = match.groups("")
    whole = re.sub(r"\D", "", whole)
    value = float(f"{sign}0{whole}.{fraction}e{int(exponent or 0) - 2 * bool(percent)}")
    return value if math.isfinite(value) else None


def _numbers(cells: Sequence[Any], marks: str, lines: Sequence[int], heading: str) -> Array:
    """`marks` are the decimal marks that the column, or else the file, is seen to use."""
    with suppress(ValueError):
        plain = [cell.replace(".", "?").replace(",", ".") for cell in cells] if marks == "," else cells
        if np.isfinite(values := np.array(plain, float)).all():
            return values
    numbers = []
    for line, cell in zip(lines, map(str, cells), strict=True):
        found = sorted({_number(cell, mark) for mark in marks or NUMERALS} - {None})  # type: ignore[type-var]
        if len(found) == 1:
            numbers += found
            continue
        place, text = f'row {line}, column "{shorten(heading)}":', shorten(cell.strip(), 40)
        if found:
            raise SpecError(f'{place} "{text}" could be {found[0]:g} or {found[1]:g}. Write no thousands separators.')
        if _is_number(cell):
            raise SpecError(f'{place} "{text}" has another decimal mark than the rows above. Use one throughout.')
        fault = f'"{text}" is not a number' if text else "the value is missing"
        raise SpecError(f"{place} {fault}. Correct it, or remove that row.")
    return np.array(numbers)
