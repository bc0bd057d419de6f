import io
import zipfile

import numpy as np
import openpyxl
import pytest

from fwsim.errors import InputError
from fwsim.tables import limits, read_table
from tests.support import ROOT


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def edited(data, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v/>").replace(old, new))
    return stream.getvalue()


def test_a_sheet_with_a_title_a_margin_and_numbers_typed_as_text(read):
    rows = [["Hares"], [], [None, "year", "n"], [None, 2004.0, 1.234], [None, 2005, "2,5"], [None, 2006]]
    table = read(workbook(A=rows), "a.xlsx")
    assert table.labels("year") == ["2004", "2005", "2006"]
    np.testing.assert_equal(table.numbers("n"), [1.234, 2.5, np.nan])
    assert str(table.error(1, "n", "odd")) == "a.xlsx, row 5, column 'n': odd"


@pytest.mark.parametrize(("cell", "message"), [("=A2*2", "no saved result"), ("#REF!", "spreadsheet error")])
def test_cells_without_a_value_are_refused_only_when_asked_for(read, cell, message):
    table = read(workbook(A=[["a", "b"], [1, cell]]), "a.xlsx")
    assert table.numbers("a").tolist() == [1]
    with pytest.raises(InputError, match=f"row 2, column 'b': .*{message}"):
        table.numbers("b")


def test_saved_formula_results_are_read(read):
    data = workbook(A=[["a", "b"], [1, "=A2*2"], [2, '=""']])
    data = edited(data, b"A2*2</f><v/>", b"A2*2</f><v>2</v>")
    data = edited(data, b'<c r="B3">', b'<c r="B3" t="str">')
    np.testing.assert_equal(read(data, "a.xlsx").numbers("b"), [2, np.nan])


def test_zeros_stored_in_place_of_results_are_refused():
    table = read_table(ROOT / "tests" / "cases" / "other" / "uncalculated.xlsx")
    assert table.numbers("d13C_raw")[0] == -16.65
    with pytest.raises(InputError, match=r"row 2, column 'd13C': .*no saved result"):
        table.numbers("d13C")


def test_a_zero_among_saved_results_is_a_result(read):
    data = workbook(A=[["a", "b"], [1, "=A2*2"], [0, "=A3*2"]])
    data = edited(edited(data, b"A2*2</f><v/>", b"A2*2</f><v>2</v>"), b"A3*2</f><v/>", b"A3*2</f><v>0</v>")
    assert read(data, "a.xlsx").numbers("b").tolist() == [2, 0]


def test_choosing_a_sheet(read):
    data = workbook(Notes=[["Read me"]], Lynx=[["lynx"], [1]], Owls=[["owls"], [2]], Empty=[])
    assert read(data, "a.xlsx", sheet="owls").numbers("owls").tolist() == [2]
    assert read(data, "a.xlsx", expect=["lynx"]).name == "a.xlsx, sheet 'Lynx'"
    assert read(data, "a.xlsx", sheet_title="owl|read").sheet == "Owls"
    with pytest.raises(InputError, match=r"'Lynx', 'Owls'\. Choose one with --sheet"):
        read(data, "a.xlsx")
    with pytest.raises(InputError, match="Did you mean 'Lynx'"):
        read(data, "a.xlsx", sheet="Linx")


def test_the_unzipped_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNZIPPED_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="1,000 bytes in an unzipped workbook"):
        read(workbook(A=[["a"], [1]]), "a.xlsx")
