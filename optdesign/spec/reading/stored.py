"""The JSON that a command printed, as a source of its spec."""

from collections.abc import Mapping
from typing import Any

from optdesign import __version__
from optdesign.errors import SpecError

FORMAT = 1
SAVE_AGAIN = "Save it again with `optdesign solve SPEC -o FILE.json`."


def is_saved(content: Mapping[str, Any]) -> bool:
    """Whether this is what a command printed, and not a spec."""
    return "endpoint" not in content and any(key in content for key in ("format", "status", "spec", "results"))


def stored_label(content: Mapping[str, Any]) -> str | None:
    """The objective that a saved answer is for. One that weighs several has none."""
    stated = content.get("objective")
    label = stated.get("name") if isinstance(stated, Mapping) else stated
    return label if isinstance(label, str) else None


def stored_spec(content: Mapping[str, Any]) -> Mapping[str, Any]:
    stated = content.get("format")
    if isinstance(stated, int) and stated > FORMAT:
        raise SpecError(
            f"is in format {stated}, from a later release. optdesign {__version__} reads up to format {FORMAT}: "
            "upgrade it to open this file."
        )
    if stated != FORMAT:
        raise SpecError(f"does not state a format that optdesign has used. {SAVE_AGAIN}")
    if not isinstance(spec := content.get("spec"), Mapping):
        if "compromise" in content:
            raise SpecError(
                "holds a whole comparison. Save one design with `optdesign solve SPEC --objective LABEL -o FILE.json`. "
                "For the compromise, first give the spec an objective with compromise = true, or with weights."
            )
        raise SpecError(f"holds no spec. {SAVE_AGAIN}")
    return spec
