import json
import os

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fwsim.errors import InputError
from fwsim.tables import atomic_write, check_output, csv_text, read_table, write_table


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])
@settings(max_examples=25)
@given(values=st.lists(st.floats(allow_infinity=False), min_size=1, max_size=20))
def test_floats_and_labels_come_back_exactly(tmp_path_factory, suffix, values):
    path = tmp_path_factory.getbasetemp() / "new" / f"round_trip{suffix}"
    labels = (["=A1", 'a "b", c', "-1", "007", "é;\nb"] * 4)[: len(values)]
    write_table(pa.table({"label": labels, "x": values}), path)
    table = read_table(path, decimal=".")
    assert table.labels("label") == labels
    np.testing.assert_equal(table.numbers("x"), values)


def test_text_cannot_run_as_a_formula_and_numbers_stay_plain():
    table = pa.table({"@a": ["=1+1", " +A1", "-2+3", "x;=1"], "b": [-1.5, np.nan, None, -2e-9]})
    assert csv_text(table) == "'@a,b\n'=1+1,-1.5\n' +A1,\n'-2+3,\n\"x;=1\",-2e-09\n"


def test_json_is_valid(tmp_path):
    write_table(pa.table({"x": [1.5, np.nan, -np.inf]}), tmp_path / "a.JSON")
    assert json.loads((tmp_path / "a.JSON").read_text()) == [{"x": 1.5}, {"x": None}, {"x": None}]


@pytest.mark.parametrize(
    ("name", "message"), [("a.xlsx", "must end in"), ("", "is a folder"), ("file/b/a.csv", "not a folder")]
)
def test_bad_outputs_are_refused_up_front(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name)


def test_checking_an_output_creates_nothing(tmp_path):
    check_output(tmp_path / "new" / "a.csv")
    assert list(tmp_path.iterdir()) == []


def test_an_atomic_write_honours_the_umask(tmp_path):
    before = os.umask(0o007)
    try:
        atomic_write(tmp_path / "a", b"new")
    finally:
        os.umask(before)
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o660


def test_a_failed_write_leaves_only_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        assert len(list(tmp_path.glob(".*.tmp"))) == 1
        raise OSError("No space left on device")

    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        atomic_write(tmp_path / "a", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
