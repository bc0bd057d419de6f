import numpy as np
import pytest

from fwsim import InputError
from fwsim.tables import read_table
from fwsim.tables.times import read_dates, read_times


def times(cells, order=None):
    return read_times(read_table({"when": cells, "n": [1] * len(cells)}), "when", order)


@pytest.mark.parametrize(
    ("cells", "unit", "gaps"),
    [
        (["1.5", "2", "4"], None, [0.5, 2]),
        (["2004-02-28", "2004-03-01", "2005-03-01"], "days", [2, 365]),
        (["28.02.2004", "01.03.2004", "01.03.2005"], "days", [2, 365]),
        (["2004-03-01 06:00", "2004-03-01 6:00 PM", "2004-03-02T00:00"], "days", [0.5, 0.25]),
        (["1998/99", "1999/00", "2001/02"], "years", [1, 2]),
        (["Winter 1998-1999", "Winter 1999-2000", "Winter 2000-2001"], "years", [1, 1]),
        (["98/99", "99/00", "00/01"], "years", [1, 1]),
        (["2004-04", "2004-05", "2004-06"], "days", [30, 31]),
        (["Dec 2003", "Jan 2004", "Feb-04"], "days", [31, 31]),
    ],
)
def test_times_keep_their_gaps(cells, unit, gaps):
    found = times(cells)
    assert (found.unit, np.diff(found.values).tolist()) == (unit, gaps)


YEARS, MONTHS, DAYS = [2003, 2004, 2004], [12, 1, 3], [30, 2, 1]


@pytest.mark.parametrize(
    ("columns", "found", "gaps"),
    [
        ({"Year": [2001, 2002, 2004]}, ["Year"], [1, 2]),
        ({"year": YEARS, "time": [1, 2, 4]}, ["time"], [1, 2]),
        ({"Time (days)": [0, 1, 3], "handling time": [1, 1, 1]}, ["Time (days)"], [1, 2]),
        ({"winter": ["1998/99", "1999/00", "2001/02"]}, ["winter"], [1, 2]),
        ({"Year": YEARS, "Month": MONTHS}, ["Year", "Month"], [31, 60]),
        ({"year": YEARS, "month": MONTHS, "day": [30, 2, 1]}, ["year", "month", "day"], [3, 59]),
        ({"year": YEARS, "doy": [364, 2, 61]}, ["year", "doy"], [3, 59]),
        ({"year": [2001, 2002, 2003], "month": [2, 3, 2]}, ["year"], [1, 1]),
        ({"year": [2001] * 3, "day": [1, 2, 4]}, ["day"], [1, 2]),
        ({"Sampling date": ["2004-02-28", "2004-03-01", "2005-03-01"], "year": YEARS}, ["Sampling date"], [2, 365]),
        (
            {"date": ["2004-03-01", "2004-03-01", "2004-03-02"], "time": ["6:00", "18:00", "0:00"]},
            ["date", "time"],
            [0.5, 0.25],
        ),
        ({"date": [20180115, 20180215, 20190115]}, ["date"], [31, 334]),
        ({"time": [20181231, 20190101, 20190103]}, ["time"], [1, 2]),
        ({"date": [15012018, 1022018, 15012019]}, ["date"], [17, 348]),
        ({"date": [200311, 200312, 200401, 200402]}, ["date"], [30, 31, 31]),
        ({"date": [38053, 38054.5, 38056]}, ["date"], [1.5, 1.5]),
        ({"date": [2004.25, 2004.75, 2006.0]}, ["date"], [0.5, 1.25]),
        ({"time": [38053, 100000, 100001]}, ["time"], [61947, 1]),
    ],
)
def test_the_usual_columns_are_found(columns, found, gaps):
    table = read_table(columns)
    own = read_times(table)
    assert (list(own.columns), np.diff(own.values).tolist()) == (found, gaps)
    assert not [doubt for column in found for doubt in table.doubts(column)]


@pytest.mark.parametrize(
    ("columns", "named", "message"),
    [
        ({"birth year": YEARS, "season": ["wet", "dry", "wet"]}, None, "Name the column of times with --time"),
        ({"year": YEARS}, "time", "no column 'time'"),
        ({"time (d)": DAYS, "time (h)": DAYS}, None, r"could be in 'time \(d\)' and 'time \(h\)'"),
        ({"year": YEARS, "day": DAYS}, None, "could be in 'year' and 'day'"),
        ({"date": [180115, 180215, 180315]}, None, "ambiguous.*--date-order"),
        ({"date": [20180115, 20180230, 20180315]}, None, "row 2.*not a date"),
        ({"date": [1516000000, 1516100000, 1516200000]}, None, "not a date"),
    ],
)
def test_times_that_are_in_doubt_are_refused(columns, named, message):
    with pytest.raises(InputError, match=message):
        read_times(read_table(columns), named)


@pytest.mark.parametrize(("unit", "is_doubted"), [("years", True), ("days", False)])
def test_days_are_not_taken_as_years_in_silence(unit, is_doubted):
    table = read_table({"Day": DAYS})
    read_times(table, unit=unit)
    assert ("give --time-unit days" in " ".join(table.doubts("Day"))) == is_doubted


@pytest.mark.parametrize(
    "columns",
    [
        {"date": [20031230, 20040102, 20040301]},
        {"year": YEARS, "month": ["Dec", "Jan", "Mar"], "day": DAYS},
        {"year": YEARS, "day": [364, 2, 61]},
    ],
)
def test_the_day_of_each_row(columns):
    assert read_dates(read_table(columns)).dates.astype(str).tolist() == ["2003-12-30", "2004-01-02", "2004-03-01"]


def test_dates_and_winters_become_calendar_years():
    np.testing.assert_allclose(times(["2004-01-01", "2010-07-02"]).in_unit("years"), [2004, 2010.5], atol=0.003)
    assert times(["2000/01", "2001/02"]).in_unit("years").tolist() == [2000, 2001]


def test_packed_dates_are_dates_when_an_order_is_given():
    assert np.diff(times(["20041231", "20050101"], "ymd").values).tolist() == [1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2000", "20o1", "2002"], "row 2.*is not a number"),
        (["2000/01", "2001/03", "2002/03"], "row 2.*not a winter"),
        (["01/02/2004", "03/04/2004"], "ambiguous.*--date-order"),
        (["2004-01-01", "soon", "2004-03-01"], "row 2.*not a date"),
    ],
)
def test_a_faulty_time_is_named(cells, message):
    with pytest.raises(InputError, match=message):
        times(cells)


@pytest.mark.parametrize(
    "text",
    [
        "# year hare lynx\n1900 30 4\n1901 47.2 6.1\n",
        "% Pelts, in thousands\n% year hare lynx\n%\n1900  30    4\n1901  47.2  6.1\n",
        "# From the ledgers\r\n# Columns: year, hare, lynx\r\n1900,30,4\r\n1901,47.2,6.1\r\n",
        "# year, hare, lynx\n# Pelts sold at the posts\n1900\t30\t4\n1901\t47.2\t6.1\n",
        "# year, hare, lynx\n1900 30 4\n1901 47.2 6.1\n",
        "#year;hare;lynx\n1900;30;4\n1901;47,2;6,1\n",
        "# a, b, c\nyear,hare,lynx\n1900,30,4\n1901,47.2,6.1\n",
    ],
)
def test_a_header_inside_a_comment(tmp_path, text):
    (tmp_path / "pelts.txt").write_bytes(text.encode())
    table = read_table(tmp_path / "pelts.txt")
    assert (table.columns, table.numbers("hare").tolist()) == (["year", "hare", "lynx"], [30, 47.2])
    assert f"line {text.count(chr(10))}" in str(table.error(1, "hare", ""))
