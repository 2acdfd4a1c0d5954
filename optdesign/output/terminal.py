"""Blocks on a terminal, or as plain text."""

import io
import re
from collections.abc import Iterable

from rich import box, table
from rich.console import Console, RenderableType
from rich.text import Text

from optdesign.output.document import Block, Facts, Heading, Paragraph, Table

WIDEST = 100  # prose is hard to read on longer lines
CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
RULE_UNDER_HEADER = box.Box("    \n    \n -  \n    \n    \n    \n    \n    \n", ascii=True)


def printable(text: str) -> str:
    """A title or label must not be able to move the cursor, or to recolour or reorder what follows."""
    return CONTROLS.sub(" ", text)


def as_text(blocks: Iterable[Block], width: int = 80) -> str:
    return render(blocks, Console(file=io.StringIO(), width=width, color_system=None, force_jupyter=False))


def render(blocks: Iterable[Block], console: Console) -> str:
    """The text that `console` would show, with its colours and at its width."""
    pieces = []
    for block in blocks:
        with console.capture() as captured:
            for part in _parts(block, console):
                console.print(part, width=console.width if isinstance(block, Table) else min(console.width, WIDEST))
        pieces.append("\n".join(line.rstrip() for line in captured.get().splitlines()))
    return "\n\n".join(pieces)


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style, overflow="fold")


def _parts(block: Block, console: Console) -> list[RenderableType]:
    match block:
        case Heading(text):
            return [_text(text, "bold")]
        case Paragraph(text, warning):
            return [_text(f"Warning: {text}", "yellow") if warning else _text(text)]
        case Facts(pairs):
            grid = table.Table.grid(padding=(0, 2))
            grid.add_column(overflow="fold")
            grid.add_column(overflow="fold")
            for name, value in pairs:
                grid.add_row(_text(name, "bold"), _text(value))
            return [grid]
    caption: list[RenderableType] = [_text(block.caption, "bold")] if block.caption else []
    return caption + _tables(block, console.width)


def _tables(block: Table, width: int) -> list[RenderableType]:
    """As many tables as it takes to fit, each with the first column, so that no number is ever cut or wrapped."""
    widths = [
        max(
            *(Text(word).cell_len for word in name.replace("_", "_ ").split() or [""]),
            *(min(Text(row[index]).cell_len, 30 if index < block.text_columns else 99) for row in block.rows),
            1,
        )
        for index, name in enumerate(block.header)
    ]
    groups, used = [[0]], widths[0]
    for index in range(1, len(widths)):
        if used + 2 + widths[index] > width and len(groups[-1]) > 1:
            groups, used = [*groups, [0]], widths[0]
        groups[-1].append(index)
        used += 2 + widths[index]
    parts: list[RenderableType] = []
    for group in groups:
        drawn = table.Table(box=RULE_UNDER_HEADER, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for index in group:
            words = index < block.text_columns
            name = block.header[index] if words else _stacked(block.header[index], widths[index])
            drawn.add_column(_text(name), justify="left" if words else "right", overflow="fold", no_wrap=not words)
        for row in block.rows:
            drawn.add_row(*(_text(row[index]) for index in group))
        parts += [Text(""), drawn] if parts else [drawn]
    return parts


def _stacked(name: str, width: int) -> str:
    """A column's name on as few lines of `width` as its words and underscores allow."""
    lines = [""]
    for word in re.findall(r"[^ _]*[ _]?", name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines).rstrip()
