"""All that a request can say. No key names a file, a plugin or a scheduler, and any other key is refused."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from optdesign import limits

KeyPath = tuple[str | int, ...]  # a number is a place in a list
Weights = Annotated[dict[str, float], Field(max_length=limits.PARAMETERS)] | None  # in the compromise, by label


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Edit(Message):
    """`toml` is the key's new value, or None to remove it. If it is not a TOML value, it is taken as text."""

    path: Annotated[KeyPath, Field(min_length=1, max_length=limits.TABLE_DEPTH)]
    toml: str | None
    typed: bool = False  # and not chosen from a list or by a button
    renames: bool = False  # the path is an objective's, and `toml` is its new label


class Draft(Message):
    """A spec, and edits of the form to make in it. `set_aside` holds values whose keys no longer apply."""

    text: str
    edits: Annotated[tuple[Edit, ...], Field(max_length=limits.PARAMETERS)] = ()
    set_aside: Annotated[tuple[Edit, ...], Field(max_length=limits.PARAMETERS)] = ()


class FromTab(Message):
    tab: Annotated[str, Field(max_length=64)]


class SearchRequest(FromTab):
    text: str
    weights: Weights = None


class AboutComparison(FromTab):
    comparison: str  # the id that its search gave


class WeighRequest(AboutComparison):
    weights: Weights


class AboutDesign(AboutComparison):
    row: Annotated[int, Field(ge=0)]


class DownloadRequest(AboutDesign):
    kind: str


class AboutPinned(AboutComparison):
    saved: dict[str, JsonValue]
