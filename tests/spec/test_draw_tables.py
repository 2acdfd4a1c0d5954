"""Tables of draws, as people and programs save them."""

import io

import numpy as np
import openpyxl
import pytest
from support import SPECS

import optdesign
from optdesign import SpecError, limits
from optdesign.spec.reading.draws import draws_of, read_draws

DIFFERENCE, COST = [0.25, -0.125, 1.5], [1796.25, 950.0, 12000.5]
FORMS = {
    "plain": "difference,Total cost\n0.25,1796.25\n-0.125,950\n1.5,12000.5\n",
    "decimal commas": "difference;Total cost\r\n0,25;1.796,25\r\n-0,125;950\r\n1,5;12.000,5\r\n",
    "quoted commas": 'difference,Total cost\n"0,25","1796,25"\n"-0,125",950\n"1,5","12000,5"',
    "write.csv": '"","difference","Total cost"\n"1",0.25,1796.25\n"2",-0.125,950\n"3",1.5,12000.5\n',
    "write.table": '"difference" "Total cost"\n"1" 0.25 1796.25\n"2" -0.125 950\n"3" 1.5 12000.5\n',
    "Stan": "# seed = 1\nlp__,difference,Total cost\n# Step size\n# 0.5, 0.3, 0.1\n-7,0.25,1796.25\n-8,-0.125,950\n"
    "-7,1.5e0,12000.5\n#\n#  Elapsed Time: 1 second\n",
    "savetxt": "# difference,Total cost\n2.5e-01,1.79625e+03\n-1.25e-01,9.5e+02\n1.5e+00,1.20005e+04\n",
    "a title": "The difference\t\nSeed\t12\n\n difference \tTotal  cost\n0.25\t1796.25\n\t\n-0.125\t950\n1.5\t12000.5",
    "formats": 'run,difference,Total cost\na,25%,"£1,796.25"\nb,(0.125),£950\nc,150%,"£12,000.50"\n',
}


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("wanted", [["difference"], []])
def test_every_form_gives_the_same_numbers(form, wanted):
    table = read_draws(FORMS[form].encode(), wanted or ["difference"] * (form == "savetxt"))
    assert (list(table.column("difference")), list(table.column("total_cost"))) == (DIFFERENCE, COST)
    assert not table.warnings


def test_a_workbook_is_read_from_the_sheet_that_has_the_column():
    draws = [["Results"], [], ["difference", "cost"], *zip(DIFFERENCE, COST, strict=True), ["Mean", 4915.6]]
    table = read_draws(workbook([["input", "low", "high"], [1, 2, 3], [4, 5, 6]], draws), ["difference"])
    assert list(table.column("cost")) == COST
    assert 'row 7 ("Mean")' in table.warnings[0].message


def test_historical_reads_a_workbook_too(tmp_path):
    expected = optdesign.historical(SPECS / "five-fu.csv")
    rows = [[each.name, each.patients, each.rate] for each in expected.studies]
    (tmp_path / "studies.xlsx").write_bytes(workbook([["study", "patients", "rate"], *rows]))
    assert optdesign.historical(tmp_path / "studies.xlsx").mean == expected.mean


def test_one_column_with_decimal_commas_is_not_two():
    assert list(read_draws(b"difference\n0,25\n1,5\n2,75\n", ["difference"]).column("difference")) == [0.25, 1.5, 2.75]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("a,b\n1,2\n\n,3\n4,5", 'row 4, column "a": the value is missing'),
        ("a,b\nNA,2\n1,3\n4,5", 'row 2, column "a": "NA" is not a number'),
        ("a,b\n1,2\n#DIV/0!,3\n4,5", 'row 3, column "a": "#DIV/0!" is not a number'),
        ("a,b\n1,2\ninf,3\n4,5", 'row 3, column "a": "inf" is not a number'),
        ("a\n1\nabout 2\n4", 'row 3, column "a": "about 2" is not a number'),
        ("a;b\n1,250;2\n3,500;4", '"1,250" could be 1.25 or 1250'),
        ("a,b\n1,2\n3,4,5\n6,7", "row 3 has more cells than the header"),
        ("a,a\n1,2\n3,4", 'more than one column "a"'),
        ("1,2\n3,4\n5,6", "has no header"),
        ("a,b\n1,2", "fewer than 2 rows"),
        ("PK\x03\x04", "Save it as .xlsx or as CSV"),
    ],
)
def test_a_fault_is_reported_with_its_place(text, says):
    with pytest.raises(SpecError, match=says):
        read_draws(text.encode(), ["a"]).column("a")


def test_a_fault_in_a_column_that_is_not_used_does_not_matter():
    assert list(read_draws(b"a,b\n1,NA\n2,3\n", ["a"]).column("a")) == [1, 2]
    table = draws_of({"a": [1, 2], "b": np.array([1, np.nan]), "c": ["x", None]})
    assert list(table.column("a")) == [1, 2]
    with pytest.raises(SpecError, match='row 2, column "b"'):
        table.column("b")


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 2)
    with pytest.raises(SpecError, match="more than 2 rows, which is the limit"):
        read_draws(FORMS["plain"].encode())
