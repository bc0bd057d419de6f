"""Times and sites in several columns, and whether rows with one time are repeats."""

import numpy as np
import pandas as pd
import pytest

from fwsim import InputError
from fwsim.tables import read_table
from fwsim.tables.timeline import lay_out

DAYS = pd.date_range("2003-12-20", periods=90)
WEEKS = pd.date_range("2003-10-02", periods=120, freq="7D").isocalendar()  # 2004 has 53


def timeline(data, time=("time",), site=()):
    table = read_table(data)
    counts = [name for name in ("N",) if table.has(name)]
    table.use("in the fit", *time, *site, *counts)
    return lay_out(table, time, site, counts=counts)


@pytest.mark.parametrize(
    ("columns", "step"),
    [
        ({"Month": [11, 12, 1, 2], "Year": [2003, 2003, 2004, 2004]}, "1 month"),
        ({"Jahr": [2003, 2003, 2004, 2004], "when": ["Nov", "december", "JAN", "Feb."]}, "1 month"),
        ({"yr": [1] * 12 + [2] * 12, "mes": [*range(1, 13)] * 2}, "1 month"),
        ({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}, "1 day"),
        ({"year": DAYS.year, "day_of_year": DAYS.day_of_year}, "1 day"),
        ({"year": DAYS.year, "day": DAYS.day_of_year}, "1 day"),
        ({"year": WEEKS.year.tolist(), "week": WEEKS.week.tolist()}, "1 week"),
        ({"year": np.repeat(range(2001, 2011), 52), "week": [*range(1, 53)] * 10}, "1 week"),
    ],
)
def test_parts_of_a_time_give_even_steps(columns, step):
    found = timeline({name: list(cells) for name, cells in columns.items()}, list(columns))
    assert found.step_name == step
    assert found.row[:, 0].tolist() == list(range(len(found.row)))
    assert found.clock.tolist() == list(range(1, len(found.row) + 1))


def test_parts_give_the_times_of_their_dates():
    parts = {"y": list(DAYS.year), "mon": list(DAYS.strftime("%b")), "d": list(DAYS.day)}
    assert (timeline(parts, list(parts)).times == timeline({"time": list(DAYS.strftime("%F"))}).times).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [2001, 2001], "period": [1, 2]}, "cannot make one time of the columns 'year' and 'period'"),
        ({"year": [2001, 2001], "day": [1, 2]}, "cannot make one time"),
        ({"year": [2001, 2001], "month": [1, 13]}, "row 2, column 'month': a month must be"),
        ({"year": [2001, 2001], "month": ["Jan", "Mai"]}, "row 2, column 'month': a month must be"),
        ({"year": [2001, None], "month": [1, 2]}, "row 2, column 'year': every row needs"),
        ({"year": [99, 0], "month": [12, 1]}, "row 1, column 'year': the century"),
        ({"year": [2001] * 2, "month": [1, 2], "day": [29] * 2}, "row 2, column 'day': this row's month has no such"),
        ({"year": [2004, 2005], "doy": [366] * 2}, "row 2, column 'doy': this row's year has no such"),
    ],
)
def test_parts_that_make_no_time_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        timeline(columns, list(columns))


def cultures(seed, number, times=30, *, are_separate):
    """Rows in order of time. `member` numbers the cultures, or else the counts of one."""
    rng = np.random.default_rng(seed)
    logs = 5 + np.cumsum(rng.normal(0, 0.4, (times, number if are_separate else 1)), axis=0)
    counts = np.exp(logs + rng.normal(0, 0.1, (times, number))).round(1)
    member = np.tile(np.arange(1, number + 1), times)
    return pd.DataFrame({"time": np.repeat(np.arange(times), number), "N": counts.ravel(), "member": member})


def test_a_site_can_take_several_columns():
    data = cultures(0, 4, are_separate=True)
    data = data.assign(food=np.where(data.member > 2, "rich", "poor"), jar=data.member % 2).drop(columns="member")
    assert list(timeline(data, site=["food", "jar"]).sites) == ["poor, 1", "poor, 0", "rich, 1", "rich, 0"]
    with pytest.raises(InputError, match=r"row 2, column 'time'.*the column 'jar' tells the rows apart"):
        timeline(data, site=["food"])
    with pytest.raises(InputError, match="the columns 'food' and 'jar' tell the rows apart"):
        timeline(data)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("heading", ["start ratio", "replicate", "observer"])
def test_other_series_are_refused_whatever_their_column_is_called(heading, seed):
    data = cultures(seed, 2 + seed, are_separate=True).rename(columns={"member": heading})
    for rows in (data, data.sample(frac=0.7, random_state=seed).sort_values([heading, "time"])):
        with pytest.raises(InputError, match=f"'{heading}' tells the rows apart.*--site.*--by.*remove it"):
            timeline(rows)


def test_series_that_share_one_time_are_refused():
    with pytest.raises(InputError, match=r"row 11, column 'time'.*'zone' tells"):
        timeline({"time": [*range(10), *range(9, 19)], "N": range(1, 21), "zone": ["a"] * 10 + ["b"] * 10})


def test_a_month_that_was_left_out_is_suggested():
    data = cultures(0, 12, are_separate=False).rename(columns={"member": "Month"})
    with pytest.raises(InputError, match="If 'Month' is a part of the time, give --time for it too"):
        timeline(data)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("number", [2, 3, 8])
def test_true_repeats_are_kept_whatever_else_is_recorded(number, seed, caplog):
    rng, data = np.random.default_rng(seed), cultures(seed, number, are_separate=False)
    rows = len(data)
    data = data.assign(
        N=data.N * np.where(data.member == 1, 1.3, 1),  # one observer always counts high
        observer=[f"person {each}" for each in data.member],
        record=range(1, rows + 1),
        sheet=[f"S{each}" for each in range(rows)],
        jottings=rng.choice(["", "", "", "windy", "fog"], rows),
        sky=rng.choice(["sun", "cloud"], rows),
        depth=rng.normal(3, 1, rows).round(1),
        area=rng.integers(8, 14, rows),
        dead=rng.poisson(0.3, rows),
        eggs=rng.poisson(4, rows),
    ).rename(columns={"member": "repeat"})
    assert timeline(data).row.shape == (30, number)
    assert not caplog.text


def test_a_column_of_unknown_meaning_marks_repeats_only_if_the_counts_show_it(caplog):
    data = cultures(1, 3, are_separate=False)
    assert timeline(data).row.shape == (30, 3)
    assert "rows that differ in the column 'member' were taken as repeat counts" in caplog.text
    for doubtful in (data.head(12), data.assign(N=data.N * data.member), data.rename(columns={"member": "jar"})):
        with pytest.raises(InputError, match="tells the rows apart"):
            timeline(doubtful)
