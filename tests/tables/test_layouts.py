"""What spreadsheets hold besides a plain table: merged cells, two rows of headings, totals and formats."""

import datetime
import io

import numpy as np
import openpyxl
import pytest

from fwsim.errors import InputError
from fwsim.tables import read_table, sheet_headings
from fwsim.tables.filters import kept_rows
from fwsim.tables.times import read_times
from tests.tables.test_workbook import workbook

TRIALS = [["prey", "kills"], [2, 1], [4, 3], [8, 5], [16, 7], [32, 8]]


@pytest.fixture
def sheet(read):
    def saved(rows, merged="", change=None, **options):
        book = openpyxl.load_workbook(io.BytesIO(workbook(A=rows)))
        for cells in merged.split():
            book.active.merge_cells(cells)
        if change:
            change(book.active)
        book.save(stream := io.BytesIO())
        return read(stream.getvalue(), "a.xlsx", **options)

    return saved


def contents(table):
    return {column: table.labels(column) for column in table.columns}


def test_a_cell_merged_down_serves_each_of_its_rows(sheet):
    rows = [["Trials"], [], ["site", "prey", "kills"], ["A", 2, 1], [None, None, 2], [None, 4, 3], ["B", None, 4]]
    table = sheet(rows, "A1:C2 A4:A6 B4:B5")
    assert table.labels("site") == ["A", "A", "A", "B"]
    np.testing.assert_equal(table.numbers("prey"), [2, 2, 4, np.nan])
    assert table.merged_columns == ["site", "prey"]


def test_a_cell_merged_across_serves_each_of_its_columns(sheet):
    table = sheet([["year", "hares", "lynx"], [2000, 10, 1], [2001, 0], [2002, "no survey"]], "B3:C3 B4:C4")
    assert table.take([0, 1]).numbers("lynx").tolist() == [1, 0]
    with pytest.raises(InputError, match="row 4, column 'lynx': 'no survey' is not a number"):
        table.numbers("lynx")


def test_merging_for_looks_makes_no_rows_or_columns(sheet):
    rows = [["prey", None, "kills"], [], [2, None, 1], [], [4, None, 3], [], ["Counted by the field crew"]]
    table = sheet(rows, "A1:B2 C1:C2 A3:B4 C3:C4 A5:B6 C5:C6 A7:C7")
    assert contents(table) == {"prey": ["2", "4"], "kills": ["1", "3"]}


def test_one_heading_over_two_columns_is_ambiguous(sheet):
    with pytest.raises(InputError, match="'kills' could mean the columns"):
        sheet([["prey", "kills"], [2, 1, 2], [4, 3, 2]], "B1:C1").numbers("kills")


@pytest.mark.parametrize("expect", [(), ("year", "Hares mean")])
@pytest.mark.parametrize("form", ["merged", "csv"])
def test_headings_in_two_rows_are_joined(sheet, read, form, expect):
    rows = [["year", "Hares", None, "Lynx", None], [None, "mean", "SE", "mean", "SE"], [2000, 10, 1, 3, 2]]
    if form == "merged":
        table = sheet(rows, "A1:A2 B1:C1 D1:E1", expect=expect)
    else:
        table = read("\n".join(",".join(str(cell or "") for cell in row) for row in rows), expect=expect)
    assert contents(table) == {
        "year": ["2000"],
        "Hares mean": ["10"],
        "Hares SE": ["1"],
        "Lynx mean": ["3"],
        "Lynx SE": ["2"],
    }


def test_a_band_over_distinct_headings_leaves_them_as_they_are(sheet):
    rows = [["year", "Counts"], [None, "hares", "lynx"], [2000, 10, 1]]
    for expect in [(), ("year", "hares"), ("year",)]:
        assert sheet(rows, "A1:A2 B1:C1", expect=expect).columns == ["year", "hares", "lynx"]


@pytest.mark.parametrize(
    "text",
    [
        "A,2,1\nA,4,3\nA Total,6,4\nB,8,2\nB,16,5\nB Total,24,7\nGrand Total,30,11",
        "A,2,1\nA,4,3\nMean,3,2\nB,8,2\nB,16,5\nMean,12,3.5",
        "Total,30,11\nA,2,1\nA,4,3\nB,8,2\nB,16,5",
        "A,2,1\nA,4,3\nB,8,2\nB,16,5\nAll sites,30,11",
        "A,2,1\nA,4,3\nB,8,2\nB,16,5\n,Total,11",
        "A,2,1\nA,4,3\nB,8,2\nB,16,5\nMean,7.5,2.8\nStdev,6.2,1.7\nMin,2,1\nMax,16,5\nn,4,4",
        ",n/m2,per day\nA,2,1\nA,4,3\nB,8,2\nB,16,5",
    ],
)
def test_summaries_and_units_are_skipped_aloud(read, caplog, text):
    assert read("site,prey,kills\n" + text).numbers("kills").tolist() == [1, 3, 2, 5]
    assert "as not data" in caplog.text


@pytest.mark.parametrize("last", [[[62, 24]], [[None, 24]], [[62, 24], [12.4, 4.8]]])
def test_so_are_totals_with_no_label(sheet, last):
    assert sheet(TRIALS + last).numbers("kills").tolist() == [1, 3, 5, 7, 8]


@pytest.mark.parametrize(
    "text",
    [
        "site,prey,kills\nN,2,1\nW,4,3\nSE,8,2",
        "prey,kills,note\n2,2,\n2,2,\n4,4,all eaten\n8,5,",
        "prey,kills\n1,0\n1,1\n2,1\n4,2\n8,3\n16,4",
        "prey,kills\n2,1\n2,0\n2,1\n2,1\n2,0\n10,3",
        "year,group,count\n2000,a,1\n2000,b,2\n2000,Total,3\n2001,a,2\n2001,b,2\n2001,Total,4\n2002,a,1",
    ],
)
def test_data_that_resemble_summaries_are_kept(read, text):
    assert len(read(text)) == text.count("\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Site A,\nprey,kills\n2,1\n4,3\n,\nSite B,\nprey,kills\n2,2", "line 6: 'Site B' seems to be the title"),
        ("prey,kills\n2,1\n4,3\n\nkills,prey\n2,2", "line 5, column 'prey': .*If another table starts here"),
    ],
)
def test_a_second_table_is_not_joined_to_the_first(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).numbers("prey")


def test_hidden_and_struck_out_rows_are_read_aloud(sheet, caplog):
    def change(own):
        own.row_dimensions[3].hidden = own.row_dimensions[4].hidden = True
        own["B6"].font = openpyxl.styles.Font(strike=True)

    assert len(sheet(TRIALS)) == 5
    assert not caplog.text
    assert len(sheet(TRIALS, change=change)) == 5
    assert "row 3: read every row that is hidden (2 rows" in caplog.text
    assert "row 6: read every row with struck-out cells (1 row" in caplog.text


def test_a_bare_number_among_percentages_is_refused(sheet):
    def shown_as(number_format):
        return lambda own: setattr(own["B2"], "number_format", number_format)

    rows = [["year", "diet"], [2000, 0.45], [2001, 30]]
    with pytest.raises(InputError, match=r"row 3.*'30' has no % sign, unlike '45%'"):
        sheet(rows, change=shown_as("0%")).numbers("diet")
    assert sheet(rows, change=shown_as('0"%"')).numbers("diet").tolist() == [0.45, 30]


@pytest.mark.parametrize("cell", [36591, datetime.date(2004, 3, 7)])
def test_days_in_a_1904_workbook(sheet, cell):
    def change(own):
        own.parent.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904

    assert str(read_times(sheet([["date", "n"], [cell, 1]], change=change)).dates[0]) == "2004-03-07"


def test_the_sheets_that_hold_tables_are_listed(tmp_path, caplog):
    (path := tmp_path / "a.xlsx").write_bytes(
        workbook(Notes=[["Read me"], ["Twice"]], Trials=[["Title"], *TRIALS], Empty=[])
    )
    assert sheet_headings(path) == {"Trials": ["prey", "kills"]}
    assert sheet_headings({"prey": [1]}) == {}
    assert not caplog.text
    assert read_table(path, sheet="trials").sheet == "Trials"


def test_where_finds_a_workbooks_date(sheet):
    table = sheet([["date", "n"], [datetime.date(2004, 3, 7), 1], [datetime.date(2004, 3, 8), 2]])
    assert kept_rows(table, {"date": ["2004-03-08"]}).numbers("n").tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "value", "doubt"),
    [
        (["1.1", "1.10", "2", "2"], "1.1", "took '1.1' and '1.10' as one number"),
        (["A", "", "B", ""], "A", "If a label stands for those below it"),
        (["2", "2.0", "3", ""], "2", ""),
    ],
)
def test_where_doubts_what_it_may_have_got_wrong(cells, value, doubt):
    found = " ".join(kept_rows(read_table({"plot": cells}), {"plot": [value]}).doubts("plot"))
    assert doubt in found
    assert bool(found) == bool(doubt)
