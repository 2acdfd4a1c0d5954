"""A result as one flat row of a table."""

from collections.abc import Mapping
from typing import Any

from optdesign.results.result import Result
from optdesign.results.storage.to_json import brief_json


def column_groups(stored: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """In groups, from the JSON of a result that has a design. A list, such as of interim rules, fits no cell."""
    arms = stored["arms"]
    design = {key: item for key, item in stored["design"].items() if key not in arms and not isinstance(item, list)}
    design |= {f"chosen.{name}": value for name, value in stored.get("chosen", {}).items()}
    return {"design": design, "arms": arms, "characteristics": stored["characteristics"]}


def row_of(result: Result) -> dict[str, Any]:
    """Its status, its design's variables and characteristics, and its value under each objective."""
    groups = column_groups(brief_json(result)).values() if result.design is not None else ()
    columns = {name: value for group in groups for name, value in group.items()}
    return {"status": result.status, **columns, **{f"value.{label}": each for label, each in result.objectives.items()}}
