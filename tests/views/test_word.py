"""What Word needs of a file, beyond its content."""

import io

import docx
import pytest

from optdesign.views import document as model
from optdesign.views.word import as_word


def opened(*blocks):
    return docx.Document(io.BytesIO(as_word(model.Document("Title", "Subtitle", [model.Section("Section", blocks)]))))


@pytest.mark.parametrize(("columns", "value"), [(3, "1,234"), (12, "139,872,000"), (70, "7")])
def test_a_wide_table_is_split_so_that_no_number_breaks(columns, value):
    header = ["Design", *(f"c{index}" for index in range(columns))]
    tables = opened(model.TableBlock(header, [["Fixed", *[value] * columns]])).tables
    assert (len(tables) == 1) == (columns == 3)
    assert [cell.text for table in tables for cell in table.rows[0].cells[1:]] == header[1:]
    for table in tables:
        name, *numbers = table.rows[1].cells
        assert name.text == "Fixed" and len(table.columns) <= 63
        # A digit of Calibri is 0.507 em wide, and Word's cell margins are 5.4 points each.
        assert all(cell.text == value and cell.width.pt >= len(value) * 0.507 * 9 + 10.8 for cell in numbers)


def test_it_does_not_open_in_compatibility_mode():
    settings = opened(model.Paragraph("probe")).settings.element
    assert settings.xpath("w:compat/w:compatSetting[@w:name='compatibilityMode']/@w:val") == ["15"]
