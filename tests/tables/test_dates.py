import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from fwsim.errors import InputError
from fwsim.tables import read_table

DAY = datetime.date(2004, 3, 7)


def dates(*cells, order=None):
    return read_table({"date": list(cells)}).dates("date", order).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "2004-03-07",
        "2004/3/7",
        "2004.03.07",
        "2004‑03‑07",  # noqa: RUF001
        "20040307",
        "2004年3月7日",
        "2004-03-07 00:00:00",
        "2004-03-07T23:59:59.5+02:00",
        "2004-Mar-07",
        "7-Mar-04",
        "07MAR2004",
        "7th March 2004",
        "7. Mar. 2004",
        "Mar 7, 2004 1:05 PM",
        "Sunday, March 07, 2004",
        "38053",
        "38053.75",
    ],
)
def test_spellings_that_need_no_order(cell):
    assert dates(cell) == dates(cell, order="mdy") == [DAY]


@pytest.mark.parametrize(
    "cells",
    [
        ("07/03/2004", "13/03/2004"),
        ("3/7/2004 0:00", "3/13/2004 9:30"),
        ("7.3.04", "31.3.99"),
        ("04-03-07", "99-03-31"),
    ],
)
def test_another_cell_settles_the_order(cells):
    assert dates(*cells)[0] == DAY


def test_a_cell_of_another_group_settles_it_too():
    table = read_table({"date": ["07/03/2004", "13/03/2004"], "site": ["a", "b"]})
    assert table.groups("site")["a"].dates("date").tolist() == [DAY]


@pytest.mark.parametrize(("cell", "order"), [("07/03/2004", "dmy"), ("03/07/2004", "mdy"), ("04/03/07", "ymd")])
def test_an_ambiguous_order_is_refused_until_it_is_given(cell, order):
    with pytest.raises(InputError, match=rf"row 2, column 'date': .* is ambiguous.* {order} \(2004-03-07\)"):
        dates("2004-12-25", cell)
    assert dates(cell, order=order) == [DAY]


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        (["13/03/2004", "03/14/2004"], None, "row 2.* not in the order dmy, which '13/03/2004' sets"),
        (["13/03/2004"], "mdy", "which --date-order sets"),
        (["2004-03-07", "2003-02-29"], None, "row 2.* not a date"),
        (["2004-03-07", ""], None, "row 2.* needs a date"),
        (["2004-03-07", "2004-04-12", "2004-05-01", "25/06/2004"], None, "swapped by a spreadsheet"),
        *(([cell], None, "not a date") for cell in ["2004", "March 2004", "7 Mar", "1/2/3/4", "7 Ma 2004", "²/3/2004"]),
    ],
)
def test_refusals(cells, order, message):
    with pytest.raises(InputError, match=message):
        dates(*cells, order=order)


def test_stored_dates(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "prey"], [DAY, 1]):
        book.active.append(row)
    book.save(tmp_path / "survey.xlsx")
    frame = pd.DataFrame({"date": pd.to_datetime(["2004-03-07 23:30"]).tz_localize("America/Chicago")})
    for source in (tmp_path / "survey.xlsx", frame, pa.table({"date": [DAY]}), {"date": np.array([DAY], "M8[D]")}):
        assert read_table(source).dates("date").tolist() == [DAY]


def test_a_serial_number_is_shown_as_it_was_read(caplog):
    dates(38053)
    assert "38053 as a spreadsheet's number for 2004-03-07" in caplog.text


@pytest.mark.parametrize(
    ("cells", "is_idle"), [(["2001-06-15", "2002-07-01"], True), (["1/2/2003", "4/5/2006"], False)]
)
def test_an_order_that_the_dates_do_not_need_is_said_to_be_idle(caplog, cells, is_idle):
    read_table({"date": cells}).dates("date", "ymd" if is_idle else "dmy")
    assert ("--date-order has no effect" in caplog.text) == is_idle
