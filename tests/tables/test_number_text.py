import numpy as np
import pytest

from fwsim.errors import InputError


def column(*cells):
    return "id\tx\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("1 234", 1234),
        ("1\xa0234,5", 1234.5),
        ("1\u202f234", 1234),
        ("1'234.5", 1234.5),
        ("1’234", 1234),
        ("0,123", 0.123),
        ("−2,5E−3", -0.0025),
        ("+.5", 0.5),
        ("\uff10\uff0e\uff15", 0.5),
        ("45%", 0.45),
        ("45,2 %", 0.452),
    ],
)
def test_spellings(read, cell, value):
    assert read(column(cell)).numbers("x").tolist() == [value]


def test_missing_values(read):
    cells = ["", "NA", "n/a", "#N/A", "NaN", "NULL", "None", ".", "-", "–", "?"]
    np.testing.assert_equal(read(column(1, *cells)).numbers("x"), [1] + [np.nan] * len(cells))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["12", "1,234"], "'1,234' is ambiguous.*--decimal"),
        (["12", "1.234"], "'1.234' is ambiguous"),
        (["2.5", "2,5"], "'2,5' does not fit the decimal point"),
        (["45%", "30"], "'30' has no % sign"),
        (["1", "-Inf"], "not a finite number"),
        (["1", "1e999"], "not a finite number"),
        (["1", "#DIV/0!"], "spreadsheet error"),
        *((["1", cell], "not a number") for cell in ["<5", "12 kg", "1 2", "1_000", "none", "1.2.3", "10²"]),
    ],
)
def test_refusals(read, cells, message):
    with pytest.raises(InputError, match=f"line 3, column 'x': .*{message}"):
        read(column(*cells)).numbers("x")


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("x;y\n1,234;0,5\n", None, 1.234),
        ("x;y\n1,234;0.5\n", None, 1234),
        ("x;y\n1.234;0,5\n", None, 1234),
        ("x,y\n1.234,1\n", None, 1.234),
        ("x;y\n1,234;1\n", ",", 1.234),
        ("x;y\n1,234;1\n", ".", 1234),
    ],
)
def test_what_settles_an_ambiguous_mark(read, text, decimal, value):
    assert read(text, decimal=decimal).numbers("x").tolist() == [value]


@pytest.mark.parametrize("text", ["x;y;z\n1,234;0,5;0.5\n", "x;notes\n1,234;wet\n5;2,3\n6;dry\n"])
def test_columns_that_disagree_or_hold_notes_settle_nothing(read, text):
    with pytest.raises(InputError, match="ambiguous"):
        read(text).numbers("x")


def test_the_mark_is_settled_on_the_file_not_the_group(read):
    groups = read("site;x\nA;1,234\nB;2,5\n").groups("site")
    assert groups["A"].numbers("x").tolist() == [1.234]
