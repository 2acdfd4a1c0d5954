"""A sweep as CSV or JSON, a point at a time, so that a large one is never held twice."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from textwrap import indent
from typing import Any, Protocol

from optdesign.results.storage.rows import column_groups
from optdesign.words import printable

# A spreadsheet runs a cell that starts with one of these. Where it splits on semicolons, a cell starts after each.
FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
GROUPS = ("inputs", "status", "design", "arms", "characteristics", "value", "solver", "notes")


class SweepPoint(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def _grouped(point: SweepPoint) -> dict[str, dict[str, Any]]:
    stored = point.to_dict()
    groups: dict[str, dict[str, Any]] = {name: {} for name in GROUPS}
    groups["inputs"], groups["status"] = stored["inputs"], {"status": stored["status"]}
    groups["notes"] = {"reason": stored["reason"], "warnings": None}
    if (result := stored["result"]) and result["design"]:
        objective = result["objective"]
        groups |= column_groups(result)
        groups["value"] = {
            "value": objective["value"],
            **{f"part.{name}": value for name, value in objective["parts"].items()},
            **{f"value.{label}": value for label, value in result["objectives"].items() if label != objective["name"]},
        }
        groups["solver"] = {"gap": result["solver"]["gap"]}
        groups["notes"]["warnings"] = " ".join(each["message"] for each in result["warnings"]) or None
    return groups


def _columns(points: Sequence[SweepPoint]) -> list[str]:
    """Those of all points, since each family has variables of its own."""
    names: dict[str, dict[str, None]] = {name: {} for name in GROUPS}
    for point in points:
        for name, group in _grouped(point).items():
            names[name].update(dict.fromkeys(group))
    return list(dict.fromkeys(column for group in names.values() for column in group))


def flat_rows(points: Sequence[SweepPoint]) -> Iterator[dict[str, Any]]:
    empty = dict.fromkeys(_columns(points))
    for point in points:
        yield empty | {column: value for group in _grouped(point).values() for column, value in group.items()}


def csv_lines(points: Sequence[SweepPoint]) -> Iterator[str]:
    for index, row in enumerate(flat_rows(points)):
        text = io.StringIO()
        lines = [list(row.values())] if index else [list(row), list(row.values())]
        csv.writer(text, lineterminator="\n").writerows(map(_cell, line) for line in lines)
        yield text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return FORMULA_START.sub(r"\1'", printable(value).replace("\n", " ")) if isinstance(value, str) else value


def json_lines(summary: Mapping[str, Any], points: Sequence[SweepPoint]) -> Iterator[str]:
    """`Sweep.to_dict` as indented JSON."""
    yield json.dumps(summary, indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "points": [\n'
    for count, point in enumerate(points, 1):
        text = indent(json.dumps(point.to_dict(), indent=2, allow_nan=False), "    ")
        yield text + (",\n" if count < len(points) else "\n")
    yield "  ]\n}\n"
