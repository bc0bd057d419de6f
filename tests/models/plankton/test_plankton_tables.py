import numpy as np
import pandas as pd
import pytest

import fwsim
from fwsim.errors import InputError
from fwsim.models.plankton.problem import PreparedSurvey
from fwsim.models.plankton.reader import read_survey
from fwsim.models.plankton.settings import PlanktonOptions
from fwsim.tables import read_table
from tests.printed import conclusion_in
from tests.support import CASES, cli

TWO = {"prey": [1, 2], "predator": [3, 4]}
BOSMINA = ["--date", "Sample Date", "--prey", "Bosmina (ind/m3)", "--predator", "Leptodora (ind/m3)"]


def read(source, **options):
    return read_survey(read_table(source), PlanktonOptions(**options))


def test_the_lake_michigan_survey_has_the_papers_134_observations(shared):
    survey = read(shared("data/lake_michigan/offshore_110m_1994_2012.csv"), prey="daphnia", predator="bythotrephes")
    series = PreparedSurvey.of(survey, PlanktonOptions()).series
    assert (len(series), len(series.years)) == (134, 16)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Date": ["31/12/2004", "1/3/2004"]}, {}),
        ({"when": ["2004-12-31", "2004-03-01"]}, {"date": "when"}),
        ({"Year": [2004, 2004], "Day of year": [366, 61]}, {}),
        ({"yr": [2004, 2004], "jd": [366, 61], "date": ["x", "y"]}, {"year": "yr", "day_of_year": "jd"}),
        ({"year": [2004, 2004], "month": [12, 3], "day": [31, 1]}, {}),
    ],
)
def test_ways_to_give_dates(columns, options):
    survey = read(columns | TWO, **options)
    assert (survey.days.tolist(), survey.prey.tolist(), survey.predator.tolist()) == ([61, 366], [2, 1], [4, 3])


def test_a_southern_year_spans_new_year():
    survey = read({"date": ["2003-07-01", "2004-06-30"]} | TWO, first_month=7)
    assert (survey.years.tolist(), survey.days.tolist()) == ([2003, 2003], [1, 366])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"prey": [1, -999]}, {}, "row 2, column 'prey': a density cannot be negative"),
        ({"predator": [None, None]}, {}, "column 'predator': it has no values"),
        ({"prey": [1, 1e30]}, {}, "larger unit"),
        ({"day_of_year": [5, 366]}, {}, "row 2, column 'day_of_year': this row's year has no such day"),
        ({"year": [2003, 3]}, {}, "four digits"),
        ({}, {"year_round": True, "pulse_day": 3}, "--pulse-day: it is for species that die out"),
        ({}, {"predator": "prey"}, "two species"),
        ({}, {"prey": "pray"}, "Did you mean 'prey'"),
        ({}, {"date": "date", "year": "year"}, "--date: give either"),
        ({}, {"candidates": "g"}, "--control"),
        ({}, {"smoothing_days": 44}, "43 or 45"),
        ({}, {"checkpoint": __file__}, "--checkpoint: cannot keep files"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        fwsim.fit("plankton", {"year": [2003, 2003], "day_of_year": [5, 9]} | TWO | changes, **options)


def test_a_table_without_dates_is_refused():
    with pytest.raises(InputError, match="--date, or with --year and --day-of-year"):
        read(TWO)


def test_a_long_table_is_refused():
    with pytest.raises(InputError, match="limit is 5,000"):
        read({"date": np.arange(5001).astype("M8[D]"), "prey": np.ones(5001), "predator": np.ones(5001)})


def test_the_pulse_precedes_the_first_prey_unless_its_day_is_given():
    columns = {"year": [2003] * 5, "doy": [60, 90, 120, 150, 180], "prey": [0, 0, 4, None, 0], "predator": [1] * 5}
    for options, days, pulse in [({}, [120, 180], 113), ({"pulse_day": 70}, [90, 120, 180], 70)]:
        series = PreparedSurvey.of(read(columns), PlanktonOptions(**options)).series
        assert (series.days.tolist(), series.pulse_days.tolist()) == (days, [pulse])


def test_odd_years_are_named(columns, hasty, caplog):
    columns["prey"][:9], columns["prey"][9:17], columns["predator"][18:27] = 0, np.nan, np.nan
    columns["prey"][[17, 27, 36]] = 1
    [fit] = fwsim.fit("plankton", columns, **hasty).to_pylist()
    assert (fit["status"], fit["n_obs"]) == ("ok", 19)
    for words in ("holds any prey: 2001.", "how the prey started: 2002.", "or the control: 2003.", "prey: 8."):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("column", "rows", "status"),
    [
        ("prey", slice(None), "no_prey"),
        ("predator", slice(None), "no_predator"),
        ("prey", slice(36), "too_few_samples"),
    ],
)
def test_what_cannot_be_fitted_gets_a_status(columns, hasty, column, rows, status):
    columns[column][rows] = 0
    assert fwsim.fit("plankton", columns, **hasty)["status"].to_pylist() == [status]


@pytest.mark.parametrize(("first_month", "is_warned"), [(1, True), (6, False)])
def test_a_season_that_spans_new_year_is_pointed_out(survey, columns, caplog, first_month, is_warned):
    fwsim.fit("plankton", columns | {"date": survey.dates + 140}, candidates="e", first_month=first_month)
    assert ("--first-month" in caplog.text) == is_warned


@pytest.mark.parametrize("starts", [2, 3, 5])
def test_short_searches_that_disagree_are_said_to(hasty, starts):
    options = [f"--{key}={value}" for key, value in (hasty | {"starts": starts, "particles": 64}).items()]
    result = cli("fit", "plankton", CASES / "series" / "short_search.csv", *BOSMINA, *options)
    assert "The two best searches differ by over 1" in result.stderr
    assert "may have stopped short" in conclusion_in(result.stdout)


def test_a_single_search_is_said_to_be_unchecked(columns, hasty, caplog):
    assert fwsim.fit("plankton", columns, **hasty)["search_gap"].to_pylist() == [None]
    assert "nothing checks that a search found the highest peak" in caplog.text


def test_a_fit_opens_with_its_meaning_and_names_its_columns(columns, tmp_path):
    pd.DataFrame(columns | {"Tow volume": 2.5}).to_csv(tmp_path / "tows.csv", index=False)
    result = cli("fit", "plankton", tmp_path / "tows.csv", "--candidates", "e")
    conclusion, uses = conclusion_in(result.stdout), " ".join(result.stdout.split())
    assert "there is no ecology at all" in conclusion
    assert "used date as the date; prey as the prey; predator as the predator. Not used: Tow volume." in uses
    assert "'Tow volume' was not used. If it is the amount of water sampled" in result.stderr


def test_a_lake_without_samples_does_not_stop_the_rest(columns):
    columns["prey"][-9:] = np.nan
    lakes = ["Erie"] * 36 + ["Huron"] * 9
    found = fwsim.fit("plankton", columns | {"lake": lakes}, by="lake", candidates="e")
    assert found["status"].to_pylist() == ["ok", "no_values"]
