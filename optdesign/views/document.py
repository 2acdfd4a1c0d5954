"""The document model: the blocks that every view is made of. All their text is plain, and each renderer escapes it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from optdesign.formula.display import Equation

Panel = Callable[["Axes"], None]  # draws one plot


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class CommandHint(Paragraph):
    """Advice on a command's options, which the local page leaves out."""


@dataclass(frozen=True)
class Quotation:
    """Text to paste elsewhere. A blank line parts its paragraphs."""

    text: str

    @property
    def paragraphs(self) -> list[str]:
        return self.text.split("\n\n")


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Names with their values, one pair a line."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class KeyFigures:
    """Pairs of a figure and what it is."""

    pairs: Sequence[tuple[str, str]]


class ValuesOf(str):
    """An objective's label at the head of a row or column of its values. The local page adds their unit."""


@dataclass(frozen=True)
class TableBlock:
    """The first `text_columns` columns hold words, and the rest numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    text_columns: int = 1


@dataclass(frozen=True)
class Code:
    text: str
    language: str


@dataclass(frozen=True)
class Formulas:
    equations: Sequence["Equation"]


@dataclass(frozen=True)
class Pictures:
    panels: Sequence[Panel]
    caption: str


Block = Heading | Paragraph | Quotation | Bullets | Facts | KeyFigures | TableBlock | Code | Formulas | Pictures


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]


def with_minus_signs(text: str) -> str:
    """For a page, where a line may break after a hyphen and leave a negative number looking positive."""
    return re.sub(r"(?<![^\s(\[])-(?=\.?\d)", "\N{MINUS SIGN}", text)
