import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.models.continuous.parameters import priors_for
from fwsim.models.continuous.reader import find_columns, read_surveys
from fwsim.models.continuous.settings import ContinuousOptions, ContinuousSettings
from fwsim.models.continuous.simulator import simulate_surveys
from fwsim.tables import read_table
from tests.support import CASES

OTTERS = CASES / "series" / "otters.csv"
COLUMNS = {"predator": "otters", "prey": ["urchin"]}


def read(source, **options):
    table, options = read_table(source), ContinuousOptions(**options)
    return read_surveys(table, find_columns(table, options), options)


@pytest.mark.parametrize(("unit", "column"), [("years", "yr"), ("months", "month"), ("days", "day")])
def test_dates_are_times_in_any_unit(unit, column):
    gaps = np.diff(read(OTTERS, **COLUMNS, time_unit=unit).times)
    np.testing.assert_allclose(gaps, np.diff(pd.read_csv(OTTERS)[column]), rtol=2e-3)


@pytest.mark.parametrize(
    ("times", "options", "gaps"),
    [
        (["2002/03", "2000/01", "2001/02"], {}, [1, 1]),
        (["01/04/2020", "01/02/2020", "01/03/2020"], {"date_order": "dmy", "time_unit": "days"}, [29, 31]),
    ],
)
def test_other_ways_to_write_times(times, options, gaps):
    surveys = read({"time": times, "P": [3, 1, 2], "N1": [6, 4, 5]}, **options)
    assert (np.diff(surveys.times).tolist(), surveys.predator.tolist()) == (gaps, [1, 2, 3])


def test_dates_without_separators_are_dates():
    packed = read(CASES / "other" / "ymd.csv", **COLUMNS)
    assert packed.labels.dates[:2].astype(str).tolist() == ["2018-01-15", "2018-02-15"]
    assert packed.times[1] - packed.times[0] == pytest.approx(31 / 365.25)


def test_the_unit_of_time_changes_no_answer():
    options = COLUMNS | {"chains": 2, "warmup": 300, "draws": 1000}
    years = fwsim.fit("continuous", OTTERS, time="date", **options).to_pandas().iloc[0]
    days = fwsim.fit("continuous", OTTERS, time="day", time_unit="days", **options).to_pandas().iloc[0]
    assert [years.sigma1, days.sigma1] == pytest.approx([0.128, 0.0067], rel=0.05)
    for name in ("c1", "c1_upper", "r1", "r1_lower", "kill_rate1", "predation_rate1"):
        assert days[name] * 365.25 == pytest.approx(years[name], rel=0.02)


def test_the_priors_reach_the_rates_of_a_culture_that_is_counted_daily():
    def priors(**settings):
        return priors_for({}, simulate_surveys(ContinuousSettings(**settings), 1, 1))

    daily, in_weeks = priors(time_unit="days"), priors(time_unit="weeks", gaps=1 / 7)
    assert daily.r[0].distribution.mean() > 10  # a day
    assert np.add(daily.log_c[0].support, np.log(7)) == pytest.approx(in_weeks.log_c[0].support)
