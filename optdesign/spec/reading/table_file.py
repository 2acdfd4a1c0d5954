"""From the bytes of a CSV file or a workbook to rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from optdesign import limits
from optdesign.errors import ResultWarning, SpecError, listed
from optdesign.spec.reading.text import DOCUMENTS, decode

DELIMITERS = ",;\t|"
SUMMARY = re.compile(r"(grand |sub-?)?totals?|sum|overall|pooled|combined|mean|average|all( studies)?|gesamt|summe")
SAVE_AS_TABLE = "Save it as .xlsx or as CSV."


class FileRow(NamedTuple):
    line: int
    cells: list[str]


Reading = Callable[[], Iterator[FileRow]]


def readings(data: bytes, delimiters: str = DELIMITERS) -> list[Reading]:
    """One for each sheet of a workbook, or for each delimiter. The caller takes the one that shows its header."""
    if data.startswith(DOCUMENTS):
        return [partial(_sheet_rows, sheet) for sheet in _sheets(data)]
    text, _ = decode(data)
    return [partial(_text_rows, text, delimiter) for delimiter in delimiters]


def skipped_warnings(lead: str, rows: list[str], most: int) -> list[ResultWarning]:
    """Of the `rows` that a reader left out. It names no more than `most`."""
    if len(rows) > most:
        rows = [*rows[:most], f"{len(rows) - most:,} more"]
    return [ResultWarning("rows_skipped", f"{lead} as a total or a note: {listed(rows)}.")] if rows else []


def _text_rows(text: str, delimiter: str) -> Iterator[FileRow]:
    lines = (line[0] for line in re.finditer(".*\n|.+", text))  # StringIO would take four bytes a letter
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield FileRow(reader.line_num, cells)
    except csv.Error as error:
        raise SpecError(f"line {reader.line_num}: cannot be read as CSV: {error}.") from None


def _sheets(data: bytes) -> list[Any]:
    import openpyxl  # slow to import

    try:
        unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked <= limits.TABLE_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of styles and other features that are not read
                return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:  # the library has no one kind of error for a file that is not a workbook
        raise SpecError(f"is an old workbook, a damaged one or another kind of document. {SAVE_AS_TABLE}") from None
    raise SpecError(f"unpacks to more than {limits.TABLE_BYTES:,} bytes, which is the limit. Save it as CSV.")


def _sheet_rows(sheet: Any) -> Iterator[FileRow]:
    sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    try:
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield FileRow(line, [_as_text(cell) for cell in cells])
    except Exception:
        raise SpecError(f'the sheet "{sheet.title}" is damaged. {SAVE_AS_TABLE}') from None


def _as_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value)
