"""A document as a Word file. It uses Word's own styles, so that a part pasted into a protocol takes that one's look."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import zip_longest
from typing import assert_never

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from optdesign.views import document as model
from optdesign.words import printable

PAGE_MM, MARGIN_MM = (210, 297), 19
TEXT_MM = PAGE_MM[0] - 2 * MARGIN_MM
PLOTS_IN_ROW = 2
PLOT_MM = TEXT_MM / PLOTS_IN_ROW - 4  # LibreOffice adds a border, which must fit too
LONG_TABLE = 14  # rows; a shorter table is kept on one page
LONGEST_CELL = 60  # letters; a longer cell wraps, and asks for no more room
LINE_LETTERS, CELL_PADDING = 105, 4  # in digits of a table's type: the width of the text, and a cell's margins
NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
INK, ACCENT, WARNING = RGBColor(0x1A, 0x1A, 0x1A), RGBColor(0x00, 0x4F, 0x7C), RGBColor(0xA0, 0x42, 0x00)
# For each style: the size of its type, and the space before and after it, in points; and its colour.
STYLES = {
    "Normal": (10, 0, 5, INK),
    "Title": (19, 0, 4, ACCENT),
    "Subtitle": (10, 0, 4, INK),
    "Heading 1": (13, 11, 4, ACCENT),
    "Heading 2": (11, 8, 3, ACCENT),
    "Caption": (9, 6, 3, INK),
    "Warning": (10, 0, 5, WARNING),
    "Table Text": (9, 1, 1, INK),
    "After Table": (4, 0, 0, INK),
    "Formula": (10, 0, 3, INK),
    "Code": (8.5, 0, 5, INK),
}
FONTS = {"Normal": "Calibri", "Formula": "Cambria", "Code": "Courier New"}


def as_word(document: model.Document) -> bytes:
    writer = _Writer(document.title)
    writer.write(document.title, "Title")
    writer.write(document.subtitle, "Subtitle")
    for place, section in enumerate(document.sections, 1):
        writer.write(f"{place}. {section.title}", "Heading 1")
        for index, (block, following) in enumerate(zip_longest(section.blocks, section.blocks[1:])):
            writer.block(block)
            # A section's opening words stay with their table, and a table with its note.
            opens = not index and isinstance(block, model.Paragraph) and isinstance(following, model.TableBlock)
            if opens or (isinstance(block, model.TableBlock) and isinstance(following, model.Paragraph)):
                writer.keep_with_next(block)
    content = io.BytesIO()
    writer.file.save(content)
    return content.getvalue()


class _Writer:
    def __init__(self, title: str) -> None:
        self.file = docx.Document()
        self.captions: Counter[str] = Counter()
        page, about = self.file.sections[0], self.file.core_properties
        page.page_width, page.page_height = map(Mm, PAGE_MM)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(MARGIN_MM)
        page.footer_distance = Mm(MARGIN_MM / 2)
        page.footer.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
        _field(page.footer.paragraphs[0], "PAGE", "1")
        about.title, about.author, about.comments = _text(title)[:255], "", ""  # the format's limit
        about.created = about.modified = datetime.now(UTC)
        self._set_styles()
        self._set_version()

    def _set_version(self) -> None:
        """python-docx's template is for an old Word, and would open in compatibility mode."""
        for setting in self.file.settings.element.iter(qn("w:compatSetting")):
            if setting.get(qn("w:name")) == "compatibilityMode":
                setting.set(qn("w:val"), "15")

    def _set_styles(self) -> None:
        styles = self.file.styles
        for name, (size, before, after, colour) in STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
            font, layout = styles[name].font, styles[name].paragraph_format
            font.size, font.color.rgb, font.name = Pt(size), colour, FONTS.get(name, FONTS["Normal"])
            layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1.0
        for language in styles.element.iter(qn("w:lang")):
            language.set(qn("w:val"), "en-GB")
        # Finding a style by its name is slow, and a table does it for every cell.
        self.cell_style = styles["Table Text"].style_id

    def write(self, text: str, style: str | None = None, lead: str = "") -> Paragraph:
        """`lead` comes first, in bold."""
        paragraph = self.file.add_paragraph(style=style)
        if lead:
            paragraph.add_run(_text(lead) + " ").bold = True
        paragraph.add_run(_text(text if style == "Code" else model.with_minus_signs(text)))
        return paragraph

    def block(self, block: model.Block) -> None:
        match block:
            case model.Heading(text):
                self.write(text, "Heading 2")
            case model.Paragraph(text, True):
                self.write(text, "Warning", "Warning:")
            case model.Paragraph(text):
                self.write(text)
            case model.Quotation():
                for text in block.paragraphs:
                    self.write(text)
            case model.Bullets(items):
                for item in items:
                    self.write(item, "List Bullet")
            case model.Facts(pairs):
                for name, value in pairs:
                    self.write(value, lead=f"{name}:")
            case model.KeyFigures(pairs):
                self._table([figure for figure, _ in pairs], [[name for _, name in pairs]], len(pairs))
            case model.TableBlock(header, rows, caption, text_columns):
                if caption:
                    self._caption("Table", caption).paragraph_format.keep_with_next = True
                for part in _parts(header, rows, text_columns):
                    names, *cells = ([row[index] for index in part] for row in (header, *rows))
                    self._table(names, cells, sum(index < text_columns for index in part))
            case model.Code(text):
                self.write(text, "Code")
            case model.Formulas(equations):
                for equation in equations:
                    self.write(equation.text, "Formula")
            case model.Pictures(panels, caption):
                self._pictures(panels, caption)
                self._caption("Figure", caption)
            case _:
                assert_never(block)

    def keep_with_next(self, block: model.Block) -> None:
        """Of the block that was just written."""
        paragraphs = self.file.paragraphs[-1:]
        if isinstance(block, model.TableBlock):
            paragraphs += [cell.paragraphs[0] for cell in self.file.tables[-1].rows[-1].cells]
        for paragraph in paragraphs:
            paragraph.paragraph_format.keep_with_next = True

    def _caption(self, kind: str, text: str) -> Paragraph:
        """Its number is a field, which Word renumbers in the document that it is pasted into."""
        self.captions[kind] += 1
        paragraph = self.write(f"{kind} ", "Caption")
        _field(paragraph, f"SEQ {kind} \\* ARABIC", str(self.captions[kind]))
        paragraph.add_run(f". {_text(text)}")
        return paragraph

    def _table(self, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> None:
        table = self.file.add_table(1 + len(rows), len(header), "Table Grid")
        table.autofit = False
        widths = [Mm(TEXT_MM * share) for share in _shares(header, rows)]
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        for place, (row, texts) in enumerate(zip(table.rows, [header, *rows], strict=True)):
            for flag in ["w:cantSplit", "w:tblHeader"][: 1 if place else 2]:
                row._tr.get_or_add_trPr().append(OxmlElement(flag))
            for index, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                cell.width, paragraph = widths[index], cell.paragraphs[0]
                paragraph._p.style = self.cell_style
                paragraph.add_run(_text(model.with_minus_signs(text))).bold = None if place else True
                if index >= text_columns:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if not place or place < len(rows) <= LONG_TABLE:
                    paragraph.paragraph_format.keep_with_next = True
        self.write("", "After Table")  # or Word would join it to a table that follows

    def _pictures(self, panels: Sequence[model.Panel], caption: str) -> None:
        from optdesign.views.plots.canvas import compose, encode  # matplotlib is slow to import

        for start in range(0, len(panels), PLOTS_IN_ROW):
            row, paragraph = panels[start : start + PLOTS_IN_ROW], self.file.add_paragraph()
            paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
            paragraph.paragraph_format.space_before = Pt(6)
            image = io.BytesIO(encode(compose(row), "png"))
            shape = paragraph.add_run().add_picture(image, Mm(PLOT_MM * len(row)))
            shape._inline.docPr.set("descr", _text(caption))


def _least_widths(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    """For each column, the letters that leave its longest word or number unbroken."""
    words = ([word for text in column for word in text.split(" ")] for column in zip(header, *rows, strict=True))
    return [CELL_PADDING + min(max(map(len, each)), LONGEST_CELL // 2) for each in words]


def _parts(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> list[list[int]]:
    """The columns in groups that fit the page, and so Word's limit of 63. Each repeats those that name the rows."""
    least = _least_widths(header, rows)
    leading = range(len(header))[: max(1, text_columns)]
    names = [index for index in leading if sum(least[: index + 1]) <= LINE_LETTERS / 2]
    parts = [list(names)]
    for index in range(len(names), len(header)):
        if sum(least[each] for each in parts[-1]) + least[index] > LINE_LETTERS:
            parts.append(list(names))
        parts[-1].append(index)
    return parts


def _shares(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[float]:
    """Each column's share of the width: room for its longest word first, and then for its longest cell."""
    least, wanted = _least_widths(header, rows), []
    for name, *cells in zip(header, *rows, strict=True):
        wanted.append(1 + min(LONGEST_CELL, max([len(name) // 2, *map(len, cells)])))
    spare = max(0, LINE_LETTERS - sum(least))
    lacks = [max(0, CELL_PADDING + more - low) for low, more in zip(least, wanted, strict=True)]
    given = min(spare, sum(lacks))  # first to the columns that would wrap
    widths = [
        low + given * lack / (sum(lacks) or 1) + (spare - given) * more / sum(wanted)
        for low, lack, more in zip(least, lacks, wanted, strict=True)
    ]
    return [width / sum(widths) for width in widths]


def _field(paragraph: Paragraph, instruction: str, shown: str) -> None:
    field = OxmlElement("w:fldSimple", {qn("w:instr"): instruction})
    field.append(paragraph.add_run(shown)._r)
    paragraph._p.append(field)


def _text(text: str) -> str:
    return NOT_XML.sub("\N{REPLACEMENT CHARACTER}", printable(text))
