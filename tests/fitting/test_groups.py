"""One group of --by must not spoil the rest."""

import numpy as np
import pandas as pd
import pytest

import fwsim

PREY, RATE = [2, 4, 8, 16, 32, 64, 20, 10], [0.5, 1.5, 2, 3.5, 4, 5.5, 3, 2.5]


def ponds(*sizes):
    parts = [pd.DataFrame({"pond": f"p{i}", "prey": PREY[:n], "rate": RATE[:n]}) for i, n in enumerate(sizes)]
    return pd.concat(parts, ignore_index=True)


def fit(table):
    return fwsim.fit("killrate", table, by="pond", candidates="prey_hyperbolic").to_pandas()


def test_a_small_group_is_a_row_with_a_status(caplog):
    fits = fit(ponds(8, 2, 7))
    assert list(zip(fits.pond, fits.status, strict=True)) == [("p0", "ok"), ("p1", "too_few_rows"), ("p2", "ok")]
    assert "2 of 2 rows are complete" in fits.reason[1]
    assert fits.loglik[0] == fit(ponds(8)).loglik[0]
    assert "pond = p1: Not fitted (too_few_rows)" in caplog.text


def test_having_no_group_left_stops_the_command():
    with pytest.raises(fwsim.InputError, match=r"needs 5.*This is where pond = p0"):
        fit(ponds(2, 3))


def test_faulty_cells_cost_only_their_group_and_are_all_named():
    table = ponds(8, 8)
    table.loc[[10, 12, 15], "rate"] = -1
    fits = fit(table)
    assert fits.status.tolist() == ["ok", "bad_rows"]
    assert "row 11" in fits.reason[1]
    assert "Mend rows 13 and 16 too." in fits.reason[1]
    table.loc[1, "rate"] = -1
    with pytest.raises(fwsim.InputError, match=r"(?s)row 2,.*pond = p0.*row 11,.*pond = p1"):
        fit(table)


@pytest.mark.parametrize(
    ("where", "rows"),
    [("pond=p1", 6), (["pond=p0", "pond = p1"], 14), ({"pond": ["p0", "p1"], "depth": 2}, 8), ("depth=2.0", 15)],
)
def test_where_keeps_some_rows(where, rows):
    table = ponds(8, 6, 7).assign(depth=[2] * 8 + [3.5] * 6 + [2] * 7)
    assert fwsim.fit("killrate", table, where=where, checks="none")["n_obs"][0].as_py() == rows


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("pond", "COLUMN=VALUE"),
        ("pond=P1", "no row has 'P1'"),
        ("pool=p1", "no column"),
        (["pond=p1", "prey=10"], "all of"),
    ],
)
def test_where_refuses_a_slip(where, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.fit("killrate", ponds(8, 6), where=where)


def test_the_remarks_of_many_groups_are_gathered_and_counted(caplog):
    table = ponds(*[8] * 7, 2, 3)
    table.loc[[0, 8, 9, 16, 24], "rate"] = np.nan
    fit(table)
    [gaps] = [message for message in caplog.messages if "empty cell" in message]
    assert gaps.startswith("In 4 of 9 groups (such as pond = p0; pond = p1; pond = p2), as where pond = p0:")
    [small] = [message for message in caplog.messages if "Not fitted" in message]
    assert small.startswith("In 2 of 9 groups (pond = p7; pond = p8)")
