"""Blocks as HTML for a notebook, and a document as one page that needs no other file."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from itertools import count
from typing import assert_never

from optdesign.views import document as model
from optdesign.words import printable

PAGE = """<!DOCTYPE html>
<html lang="en-GB">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<header>
<h1>{title}</h1>
<p>{subtitle}</p>
</header>
<main>
{sections}
</main>
</body>
</html>
"""


def as_html(blocks: Iterable[model.Block]) -> str:
    return _blocks(blocks, count(1))


def as_page(document: model.Document) -> str:
    plot_numbers = count(1)
    sections = [
        f"<section>\n<h2>{place}. {_text(section.title)}</h2>\n{_blocks(section.blocks, plot_numbers)}\n</section>"
        for place, section in enumerate(document.sections, 1)
    ]
    return PAGE.format(
        title=escape(printable(document.title)),
        subtitle=_text(document.subtitle),
        style=resources.files("optdesign.views").joinpath("page.css").read_text("utf-8"),
        sections="\n".join(sections),
    )


def _blocks(blocks: Iterable[model.Block], plot_numbers: Iterator[int]) -> str:
    return "\n".join(_block(block, plot_numbers) for block in blocks)


def _block(block: model.Block, plot_numbers: Iterator[int]) -> str:
    match block:
        case model.Heading(text):
            return f"<h3>{_text(text)}</h3>"
        case model.Paragraph(text, True):
            return f'<p class="warning"><strong>Warning:</strong> {_text(text)}</p>'
        case model.Paragraph(text):
            return "<p>{}</p>".format(_text(text).replace("\n", "<br>\n"))
        case model.Quotation():
            return f"<blockquote>{' '.join(f'<p>{_text(each)}</p>' for each in block.paragraphs)}</blockquote>"
        case model.Bullets(items):
            return f"<ul>{''.join(f'<li>{_text(item)}</li>' for item in items)}</ul>"
        case model.Facts(pairs):
            rows = (f"<tr>{_cells([name], 'th', 1)}{_cells([value], 'td', 1)}</tr>" for name, value in pairs)
            return f'<table class="facts">{"".join(rows)}</table>'
        case model.KeyFigures(pairs):
            boxes = (f"<p><strong>{_text(figure)}</strong> {_text(name)}</p>" for figure, name in pairs)
            return f'<div class="figures">{"".join(boxes)}</div>'
        case model.TableBlock():
            return _table(block)
        case model.Code(text):
            return f"<pre><code>{escape(printable(text))}</code></pre>"
        case model.Formulas(equations):
            from optdesign.views.typeset import typeset  # sympy is slow to import

            lines = (f'<p role="math" aria-label="{escape(printable(e.text))}">{typeset(e)}</p>' for e in equations)
            return f'<div class="formulas">{"".join(lines)}</div>'
        case model.Pictures(panels, caption):
            from optdesign.views.plots.canvas import inline_svg  # and so is matplotlib

            plots = "\n".join(inline_svg(panel, f"plot{next(plot_numbers)}-") for panel in panels)
            return f'<figure><div class="plots">{plots}</div><figcaption>{_text(caption)}</figcaption></figure>'
    assert_never(block)


def _table(table: model.TableBlock) -> str:
    columns = len(table.header)
    classes = {"table": True, "long": len(table.rows) > 14, "wide": columns > 6, "crowded": columns > 9}
    caption = f"<caption><span>{_text(table.caption)}</span></caption>" if table.caption else ""
    head = f"<thead><tr>{_cells(table.header, 'th', table.text_columns)}</tr></thead>"
    body = "\n".join(f"<tr>{_cells(row, 'td', table.text_columns)}</tr>" for row in table.rows)
    names = " ".join(name for name, applies in classes.items() if applies)
    return f'<div class="{names}"><table>{caption}{head}\n<tbody>{body}</tbody></table></div>'


def _cells(cells: Sequence[str], tag: str, text_columns: int) -> str:
    # The alignment is inline because a notebook does not have the page's style sheet.
    words, number = 'style="text-align:left"', 'class="number" style="text-align:right"'
    return "".join(
        f"<{tag} {words if index < text_columns else number}>{_text(cell).replace('_', '_<wbr>')}</{tag}>"
        for index, cell in enumerate(cells)
    )


def _text(text: str) -> str:
    # A notebook would typeset whatever stands between two dollar signs in one element.
    return escape(model.with_minus_signs(printable(text))).replace("$", "<span>$</span>")
