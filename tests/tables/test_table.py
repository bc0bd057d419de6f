import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fwsim.errors import InputError
from fwsim.tables import read_table

COUNTS = "Site,Year,Prey  count\nB,2006,3\nA,2005,-1\n\nB,2004,5\nA,2004,7\n"


def test_lookup_ignores_case_and_spaces(read):
    table = read(COUNTS)
    assert table.heading(" prey COUNT") == "Prey count"
    assert table.has("prey_count")
    assert not table.has("wolves")
    with pytest.raises(InputError, match=r"no column 'yaer'\. Did you mean 'Year'"):
        table.heading("yaer")


def test_an_exact_heading_wins_and_a_clash_matters_only_when_asked_for(read):
    table = read("N,n,sd,sd,junk\n1,2,3,4,#REF!\n")
    assert (table.numbers("N")[0], table.numbers("n")[0]) == (1, 2)
    with pytest.raises(InputError, match="could mean the columns 'sd' and 'sd'"):
        table.numbers("sd")


def test_errors_keep_their_line_through_groups_and_sorting(read):
    groups = read(COUNTS).groups("site")
    assert list(groups) == ["B", "A"]
    series = groups["A"].sorted_by("year")
    assert series.numbers("prey count").tolist() == [7, -1]
    with pytest.raises(InputError) as caught:
        series.require("prey count", series.numbers("prey count") >= 0, "counts cannot be negative")
    assert str(caught.value) == "data.csv, line 3, column 'Prey count': counts cannot be negative. Found '-1'."
    assert str(series.take([0]).error(0, None, "odd")) == "data.csv, line 6: odd"


def test_groups_of_a_view_follow_the_view(read):
    table = read(COUNTS)
    assert list(table.take([3, 0]).groups("site")) == ["A", "B"]
    assert table.take([]).groups("site") == {}


def test_sorting_refuses_repeats_and_gaps(read):
    with pytest.raises(InputError, match="line 6, column 'Year': '2004' is also in line 5"):
        read(COUNTS).sorted_by("year")
    with pytest.raises(InputError, match="line 3, column 't': every row needs a value"):
        read("t,n\n1,1\nNA,2\n").sorted_by("t")


def test_labels_stay_text_and_cannot_be_missing(read):
    table = read("site,n\n007,1\n NA-1 ,2\nNone,3\nNA,4\n")
    assert table.take([0, 1, 2]).labels("site") == ["007", "NA-1", "None"]
    with pytest.raises(InputError, match="line 5, column 'site': every row needs a label"):
        table.groups("site")


def test_changing_an_array_does_not_change_the_table(read):
    table = read(COUNTS)
    table.numbers("year")[:] = 0
    assert table.numbers("year")[0] == 2006


@pytest.mark.parametrize("make", [dict, pa.table, pd.DataFrame, lambda c: pd.DataFrame(c).set_index("year")])
def test_tables_in_memory(make):
    columns = {"year": [2004.0, 2005.0], "n": [1, None], "share": ["45%", None], "tracks": [[1], [2, 3]]}
    table = read_table(make(columns))
    assert table.labels("year") == ["2004", "2005"]
    np.testing.assert_equal(table.numbers("n"), [1, np.nan])
    np.testing.assert_equal(table.numbers("share"), [0.45, np.nan])


def test_a_column_in_memory_may_mix_numbers_and_text():
    np.testing.assert_equal(read_table({"x": [1.234, "NA", "2,5"]}).numbers("x"), [1.234, np.nan, 2.5])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"x": [1, np.inf]}, "row 2, column 'x': 'inf' is not a finite number"),
        ({"x": [1, 2], "y": [1]}, "'y' has 1 values"),
        ({"x": 3}, "one value per row"),
        ({}, "no rows"),
        ([1, 2], "from a list"),
    ],
)
def test_refusals_in_memory(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source).numbers("x")


def test_many_groups():
    rows = np.arange(200_000)
    groups = read_table({"site": rows % 2_000, "x": rows}).groups("site")
    assert [group.numbers("x")[-1] for group in groups.values()] == list(range(198_000, 200_000))
