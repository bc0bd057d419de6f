import numpy as np
import pytest

from fwsim import InputError
from fwsim.tables import read_table
from fwsim.tables.times import read_times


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
