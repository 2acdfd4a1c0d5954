"""A document as one Markdown file that needs no other."""

import base64
import re
from collections.abc import Sequence
from html import escape
from typing import assert_never

from optdesign.views import document as model
from optdesign.words import printable

# What could start markup anywhere in a line. An underscore within a word cannot; a bare address could become a link.
INLINE = re.compile(r"[\\`*|~$#{}^@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)(?!\d)|(?<=www)\.", re.IGNORECASE)
LINE_START = re.compile(r"^(\d*)([-+=]|(?<=\d)[.)])(?!\d)")


def as_markdown(document: model.Document) -> str:
    pieces = [f"# {literal(document.title)}", literal(document.subtitle)]
    images: list[str] = []  # their data goes last, so that the text stays readable
    for place, section in enumerate(document.sections, 1):
        pieces += [f"## {place}. {literal(section.title)}", *(_block(block, images) for block in section.blocks)]
    return "\n\n".join([*pieces, *images]) + "\n"


def literal(text: str) -> str:
    """Markdown that shows as `text`, on one line."""
    escaped = escape(INLINE.sub(r"\\\g<0>", " ".join(printable(text).split())), quote=False)
    # With backslashes, some viewers would take brackets for LaTeX.
    return LINE_START.sub(r"\1\\\2", escaped).replace("[", "&#91;").replace("]", "&#93;")


def _block(block: model.Block, images: list[str]) -> str:
    match block:
        case model.Heading(text):
            return f"### {literal(text)}"
        case model.Paragraph(text, warning):
            return ("**Warning:** " if warning else "") + literal(text)
        case model.Quotation():
            return "\n>\n".join(f"> {literal(each)}" for each in block.paragraphs)
        case model.Bullets(items):  # a marker of its own, or it would join a list just above it
            return "\n".join(f"* {literal(item)}" for item in items)
        case model.Facts(pairs):
            return "\n".join(f"- {literal(name)}: {literal(value)}" for name, value in pairs)
        case model.KeyFigures(pairs):
            return "\n".join(f"- **{literal(figure)}** {literal(name)}" for figure, name in pairs)
        case model.TableBlock(header, rows, caption, text_columns):
            sides = "|" + "".join(" :-- |" if index < text_columns else " --: |" for index in range(len(header)))
            table = "\n".join([_row(header), sides, *map(_row, rows)])
            return f"**{literal(caption)}**\n\n{table}" if caption else table
        case model.Code(text, language):
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
            return f"{fence}{language}\n{text}\n{fence}"
        case model.Formulas(equations):
            return "\n\n".join(f"$$\n{equation.latex}\n$$" for equation in equations)
        case model.Pictures(panels, caption):
            from optdesign.views.plots.canvas import compose, encode  # matplotlib is slow to import

            name, data = f"plots-{len(images) + 1}", base64.b64encode(encode(compose(panels), "png")).decode()
            images.append(f"[{name}]: data:image/png;base64,{data}")
            return f"![Plots][{name}]\n\n{literal(caption)}"
    assert_never(block)


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(map(literal, cells))} |"
