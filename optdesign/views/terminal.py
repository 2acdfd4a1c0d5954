"""Blocks on a terminal, or as plain text."""

import io
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import assert_never

from rich import box, table
from rich.console import Console, RenderableType
from rich.text import Text

from optdesign.views.document import (
    Block,
    Bullets,
    Code,
    Facts,
    Formulas,
    Heading,
    KeyFigures,
    Paragraph,
    Pictures,
    Quotation,
    TableBlock,
)
from optdesign.words import printable

WIDEST = 100  # prose is hard to read on longer lines
NARROWEST = 20
LONGEST_WORD = 30  # a longer one is no number, and may be folded
RULE_UNDER_HEADER = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def as_text(blocks: Iterable[Block], width: int = 80) -> str:
    return render(blocks, Console(file=io.StringIO(), width=width, color_system=None, force_jupyter=False))


def render(blocks: Iterable[Block], console: Console) -> str:
    """The text that `console` would show, with its colours and at its width."""
    pieces, width = [], max(NARROWEST, console.width)
    for block in blocks:
        lines = []
        for part, needed in _parts(_encodable(block, console.encoding), width):
            console.width = needed
            with console.capture() as captured:
                console.print(part)
            lines += captured.get().splitlines()
        pieces.append("\n".join(line.rstrip() for line in lines))
    console.width = width
    return "\n\n".join(pieces)


def _encodable(block: Block, encoding: str) -> Heading | Paragraph | Facts | TableBlock:
    """One of the four kinds that a terminal draws. Text is changed before it is laid out, so that columns line up."""

    def each(texts: Iterable[str]) -> list[str]:
        return [printable(text, encoding) for text in texts]

    match block:
        case Heading(text) | Paragraph(text):
            return replace(block, text=printable(text, encoding))
        case Facts(pairs) | KeyFigures(pairs):
            return Facts([(printable(name, encoding), printable(value, encoding)) for name, value in pairs])
        case TableBlock(header, rows, caption, text_columns):
            return TableBlock(each(header), list(map(each, rows)), printable(caption, encoding), text_columns)
        case Quotation(text) | Code(text) | Pictures(caption=text):
            return Paragraph(printable(text, encoding))
        case Bullets(items):
            return Paragraph("\n".join(each(f"- {item}" for item in items)))
        case Formulas(equations):
            return Paragraph("\n".join(each(equation.text for equation in equations)))
    assert_never(block)


def _text(text: str, style: str = "") -> Text:
    return Text(text, style=style, overflow="fold")


def _longest_word(texts: Iterable[str]) -> int:
    return min(LONGEST_WORD, max((Text(word).cell_len for text in texts for word in text.split()), default=1))


def _parts(block: Heading | Paragraph | Facts | TableBlock, width: int) -> list[tuple[RenderableType, int]]:
    """What to draw, each with its width. That passes the terminal's only where a number would be cut otherwise."""
    prose = min(width, WIDEST)
    match block:
        case Heading(text):
            return [(_text(text, "bold"), prose)]
        case Paragraph(text, warning):
            return [(_text(f"Warning: {text}", "yellow") if warning else _text(text), prose)]
        case Facts(pairs):
            names = max((Text(name).cell_len for name, _ in pairs), default=0)
            if names + 2 + max(12, _longest_word(value for _, value in pairs)) > prose:
                return [(Text.assemble((f"{name}: ", "bold"), value, overflow="fold"), prose) for name, value in pairs]
            grid = table.Table.grid(padding=(0, 2))
            grid.add_column(no_wrap=True)
            grid.add_column(overflow="fold")
            for name, value in pairs:
                grid.add_row(_text(name, "bold"), _text(value))
            return [(grid, prose)]
    caption: list[tuple[RenderableType, int]] = [(_text(block.caption, "bold"), width)] if block.caption else []
    return caption + _tables(block, width)


def _tables(block: TableBlock, width: int) -> list[tuple[RenderableType, int]]:
    """As many tables as it takes to fit, each with the first column, so that no number is ever cut or wrapped."""
    widths = [
        max(
            *(Text(word).cell_len for word in name.replace("_", "_ ").split() or [""]),
            *(min(Text(row[index]).cell_len, 30 if index < block.text_columns else 99) for row in block.rows),
            1,
        )
        for index, name in enumerate(block.header)
    ]
    # A name stacked three deep costs rows of the screen, so it is spread out if the line has room.
    spread = [
        len(name) if _stacked(name, each).count("\n") > 1 else each
        for name, each in zip(block.header, widths, strict=True)
    ]
    widths = spread if sum(spread) + 2 * (len(spread) - 1) <= width else widths
    groups, used = [[0]], widths[0]
    for index in range(1, len(widths)):
        if used + 2 + widths[index] > width and len(groups[-1]) > 1:
            groups, used = [*groups, [0]], widths[0]
        groups[-1].append(index)
        used += 2 + widths[index]
    parts: list[tuple[RenderableType, int]] = []
    for group in groups:
        drawn = table.Table(box=RULE_UNDER_HEADER, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for index in group:
            words = index < block.text_columns
            name = block.header[index] if words else _stacked(block.header[index], widths[index])
            drawn.add_column(_text(name), justify="left" if words else "right", overflow="fold", no_wrap=not words)
        for row in block.rows:
            drawn.add_row(*(_text(row[index]) for index in group))
        least = sum(
            2 + (widths[index] if index >= block.text_columns else _longest_word(row[index] for row in block.rows))
            for index in group
        )
        if parts:
            parts.append((Text(""), width))
        parts.append((drawn, max(width, least - 2)))
    return parts


def _stacked(name: str, width: int) -> str:
    """A column's name on as few lines of `width` as its words and underscores allow."""
    lines = [""]
    for word in re.findall(r"[^ _]*[ _]?", name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines).rstrip()
