"""A table of earlier studies, as a spreadsheet or a person saves it. What could be read in two ways is refused."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from optdesign.errors import Faults, ResultWarning, SpecError, listed, located
from optdesign.spec.reading.study_cells import read_cell, read_count
from optdesign.spec.reading.table_file import SUMMARY, FileRow, readings, skipped_warnings

MOST_FAULTS = 10
FILLERS = {"of", "the", "no", "nr", "num", "number", "count", "total", "objective", "overall", "observed", "n"}
PATIENTS = {"patients", "patient", "pts", "subjects", "participants", "size", "sample", "samplesize"}
PATIENTS |= {"enrolled", "evaluable", "evaluated", "treated"}
RESPONDERS = {"responders", "responder", "responses", "responded", "responding", "successes", "events", "x", "r"}
RESPONSE = {"response", "success", "event", "orr", "rr"}
RATE = {"rate", "proportion", "fraction", "share", "p", "responserate"}
PERCENT = {"%", "percent", "percentage", "pct"}
LAYOUT = 'Name one column "patients", and one "responders", "rate" or "percent".'


@dataclass(frozen=True)
class Study:
    name: str
    patients: int
    rate: float


def read_studies(data: bytes) -> tuple[list[Study], list[ResultWarning]]:
    header, rows = _find_table(data)
    columns = _columns(header)
    rows, warnings = _study_rows(header, rows, columns)
    if len(rows) < 2:
        raise SpecError(f"has {len(rows)} of the 2 or more studies that a spread between studies needs.")
    kind = next(kind for kind in ("responders", "rate", "percent", "response") if kind in columns)
    written = [row.cells[columns[kind]] for row in rows]
    decimal_marks = {mark for cell in written for mark in ".," if mark in cell and kind != "responders"}
    named = next((index for index in range(len(header.cells)) if index not in columns.values()), None)
    faults, sizes, values = Faults(), [], []
    for row, cell in zip(rows, written, strict=True):
        with faults.gather(), located(f"line {row.line}:"):
            if any(row.cells[len(header.cells) :]):
                raise SpecError("has more cells than the header. Put quotes round a name or number that holds a comma.")
            if (size := read_count("patients", row.cells[columns["patients"]], decimal_marks)) < 2:
                raise SpecError(f"patients = {size} is too few to have a variance. Remove that study.")
            values.append(_share(cell, size) if kind == "responders" else read_cell(header.cells[columns[kind]], cell))
            sizes.append(size)
    if more := faults.found[MOST_FAULTS:]:
        raise SpecError(*faults.found[:MOST_FAULTS], f"has {len(more):,} more lines with faults.")
    faults.raise_any()
    rates = values if kind == "responders" else _rates(kind, header.cells[columns[kind]], rows, written, values)
    names = [f"line {row.line}" if named is None else row.cells[named] or f"line {row.line}" for row in rows]
    studies = [Study(*each) for each in zip(names, sizes, rates, strict=True)]
    if repeated := [study.name for study, count in Counter(studies).items() if count > 1]:
        warnings.append(
            ResultWarning("repeated_study", f"{listed(repeated[:5])}: listed more than once, and so counted.")
        )
    if len(sizes) > 3 and 2 * sizes[-1] == sum(sizes):
        message = f"Line {rows[-1].line} has as many patients as all the others together. If it is a total, remove it."
        warnings.append(ResultWarning("possible_total", message))
    return studies, warnings


def _find_table(data: bytes) -> tuple[FileRow, list[FileRow]]:
    """The header and the rows below it, by whichever delimiter or sheet shows a header."""
    tables = []
    for reading in readings(data):
        rows = [FileRow(line, [_cleaned(cell) for cell in cells]) for line, cells in reading()]
        for index, row in enumerate(rows):
            kinds = set(map(_kind, row.cells)) - {None}
            if "patients" in kinds and len(kinds) > 1:
                tables.append((row, rows[index + 1 :]))
                break
    if not tables:
        raise SpecError(f"has no header that names the patients and their responses. {LAYOUT}")
    return max(tables, key=lambda table: len(table[0].cells))


def _cleaned(cell: str) -> str:
    # A raised digit marks a footnote, and normalising would make it part of the number.
    cell = unicodedata.normalize("NFKC", re.sub("[\u00b9\u00b2\u00b3\u2070-\u2079]", "*", cell))
    return " ".join("".join(each for each in cell if unicodedata.category(each) != "Cf").split())


def _kind(heading: str) -> str | None:
    """What a column holds. "response" is a heading that does not tell a count from a rate."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold().replace("per cent", "percent")
    everything = set(re.findall(r"[^\W_]+|%", spaced))
    words = everything - FILLERS
    if not words:
        return "patients" if everything & {"n", "total"} else None
    if not words <= PATIENTS | RESPONDERS | RESPONSE | RATE | PERCENT or re.match(r"no\b(?!\.| of)", spaced):
        return None  # "no response" counts the others
    if words & PERCENT:
        counted = words & RESPONDERS and everything & {"n", "no", "number"}  # as in "responders, n (%)"
        return "responders" if counted else None if words & PATIENTS and words <= PATIENTS | PERCENT else "percent"
    for kind, names in (("rate", RATE), ("responders", RESPONDERS), ("response", RESPONSE)):
        if words & names:
            return "responders" if kind == "response" and everything & {"n", "number", "count"} else kind
    return "patients"


def _columns(header: FileRow) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(header.cells):
        if (kind := _kind(heading)) in columns:
            raise SpecError(
                f'line {header.line}: both "{header.cells[columns[kind]]}" and "{heading}" could be the {kind}. '
                "Remove or rename one."
            )
        if kind is not None:
            columns[kind] = index
    return columns


def _study_rows(
    header: FileRow, rows: list[FileRow], columns: dict[str, int]
) -> tuple[list[FileRow], list[ResultWarning]]:
    """Without empty rows, repeats of the header, totals and lines of text."""
    kept, skipped = [], []
    for row in rows:
        cells = row.cells + [""] * (len(header.cells) - len(row.cells))
        filled = [cell for cell in cells if cell]
        if cells == header.cells or all(set(cell) <= set("-:") for cell in filled):
            continue
        is_summary = any(SUMMARY.fullmatch(cell.casefold().rstrip(":")) for cell in filled[:1])
        is_text = len(filled) == 1 and not any(cells[index][:1].isdigit() for index in columns.values())
        if is_summary or is_text or filled[0].startswith("# "):
            skipped.append(f'line {row.line} ("{filled[0][:40]}")')
        else:
            kept.append(FileRow(row.line, cells))
    return kept, skipped_warnings("Left out", skipped, MOST_FAULTS)


def _share(cell: str, patients: int) -> float:
    """From a count of responders, which a paper may print as "11/13" or "11 (85%)"."""
    count, slash, of = re.sub(r"\s*\([\d., ]+%?\)$", "", cell).partition("/")
    if slash and read_count("patients", of.strip(), set()) != patients:
        raise SpecError(f'responders = "{cell}" is not out of the {patients:,} patients. Make them agree.')
    if (responders := read_count("responders", count.strip(), set())) > patients:
        raise SpecError(f"{responders:,} responders are more than the {patients:,} patients. Check the columns.")
    return responders / patients


def _rates(kind: str, heading: str, rows: list[FileRow], written: list[str], values: list[float]) -> list[float]:
    """The column as shares of 1, on one scale that its heading, its signs or its values make plain."""
    bare = [(row, value) for row, cell, value in zip(rows, written, values, strict=True) if value and "%" not in cell]
    small, large = [each for each in bare if each[1] < 1], [each for each in bare if each[1] > 1]
    has_signs = any("%" in cell for cell in written)
    if kind == "response" and large and not has_signs and "rr" not in heading.casefold():
        raise SpecError(f'the column "{heading}" could be counts or percentages. Name it "responders" or "percent".')
    if small and (not large and not has_signs if kind == "percent" else large or has_signs):
        row, value = small[0]
        raise SpecError(
            f'line {row.line}: {value:g} under "{heading}" could be {value:g}% or {100 * value:g}%. Write % after '
            'every value, or name the column "rate" and write them all as shares of 1.'
        )
    scale = 100 if kind == "percent" or large or has_signs else 1
    for row, value in zip(rows, values, strict=True):
        if value > scale:
            raise SpecError(f'line {row.line}: {value:g} under "{heading}" is above 100%. Correct it.')
    return [float(f"{value / scale:.15g}") for value in values]  # so that 55% is the very number that 0.55 is
