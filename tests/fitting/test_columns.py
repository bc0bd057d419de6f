"""What `fwsim fit` says of the columns that it used and left, and of cells that may mean something else."""

import numpy as np
import pandas as pd
import pytest

import fwsim
from tests.support import ROOT, cli

CASES = ROOT / "tests" / "cases"
KILLS = {"prey": [2, 4, 8, 16, 32, 64, 20, 10], "rate": [0.5, 1.5, 2, 3.5, 4, 5.5, 3, 2.5]}


@pytest.fixture
def fit(tmp_path, caplog):
    """Standard output and the warnings, each on one line."""

    def run(columns, *options):
        pd.DataFrame(KILLS | columns).to_csv(tmp_path / "in.csv", index=False)
        done = cli("fit", "killrate", tmp_path / "in.csv", "--candidates", "prey_linear", *options)
        assert done.exit_code == 0, done.output
        return " ".join(done.stdout.split()), " ".join(
            each.message for each in caplog.records if each.levelname == "WARNING"
        )

    return run


def test_used_and_unused_columns_are_listed(fit):
    printed, warned = fit({"lake": list("aaaabbbb"), "notes": list("abcdefgh")}, "--by", "lake")
    assert "used prey as prey density; rate as kill rate; lake as groups. Not used: notes." in printed
    assert "misreading" not in printed
    assert not warned


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"No. of predators": [1, 2] * 4}, "If it counts predators, name it with --predator."),
        ({"AltPrey": range(8)}, "name it with --other-prey."),
        ({"prey_sd": [0.1] * 8}, "If it is the error of 'prey', this fit does not allow for it."),
        ({"Site": list("abababab")}, "The fit pools its 2 values."),
    ],
)
def test_an_unused_column_that_looks_like_an_input_gets_a_warning(fit, columns, warning):
    printed, warned = fit(columns)
    assert warning in warned
    assert f"see the warnings about {next(iter(columns))!r}" in printed


@pytest.mark.parametrize("columns", [{"predators": [None] * 8}, {"site": ["a"] * 8}, {"predation_notes": range(8)}])
def test_a_harmless_column_gets_none(fit, columns):
    assert not fit(columns)[1]


@pytest.mark.parametrize("twin", ["north bay", "NorthBay", "North_Bay"])
def test_labels_that_differ_in_case_or_spacing_get_a_warning(fit, twin):
    _, warned = fit({"bay": ["North Bay"] * 4 + [twin] * 4}, "--by", "bay")
    assert f"line 6, column 'bay': {twin!r} differs from 'North Bay' only in case or spacing" in warned


@pytest.mark.parametrize("twin", ["Bay.", "Bay*", "<i>Bay</i>", "\uff22ay"])
def test_so_do_those_with_a_full_stop_or_wide_letters(fit, twin):
    assert f"{twin!r} differs from 'Bay' only in" in fit({"bay": ["Bay"] * 4 + [twin] * 4}, "--by", "bay")[1]


def test_labels_whose_digits_are_spaced_differently_are_distinct(fit):
    assert not fit({"plot": ["1 11"] * 4 + ["11 1"] * 4}, "--by", "plot")[1]


@pytest.mark.parametrize(
    ("prey", "warning"),
    [
        ([2, 4, 999, 16, 32, 64, 20, 10], "line 4, column 'prey': '999' was read as a number, but looks like a code"),
        ([2, 4, 45352, 16, 32, 64, 20, 10], "may have turned an entry such as 1.5 or 3/4 into a date"),
        (20040301 + np.arange(8), "look like dates"),
    ],
)
def test_numbers_that_are_codes_or_dates_get_a_warning(fit, prey, warning):
    printed, warned = fit({"prey": prey})
    assert warning in warned
    assert "misreading" in printed


@pytest.mark.parametrize("prey", [[2, 4, 99, 16, 32, 64, 20, 10], [900, 4000, 45352, 16000, 999, 640, 2000, 100]])
def test_the_same_numbers_among_their_like_get_none(fit, prey):
    assert "misreading" not in fit({"prey": prey})[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"individual": range(8)},
        {"site notes": ["wet", "dry"] * 4},
        {"site_lat": [60.1, 60.2] * 4},
        {"time": ["09:00", "14:00"] * 4},
        {"Pred": ["Dytiscus sp. 2"] * 8},
        {"region": ["East"] * 7 + ["East (summer)"]},
    ],
)
def test_names_notes_and_places_get_none(fit, columns):
    assert not fit(columns)[1]


@pytest.mark.parametrize("option", [("--by", "lake"), ("--vary", "a=lake")])
def test_a_column_that_only_repeats_the_groups_gets_none(fit, option):
    printed, warned = fit({"lake": list("aaaabbbb"), "site": list("xxxxyyyy")}, *option)
    assert "'site'" not in warned
    assert "misreading" not in printed


def test_one_that_splits_the_groups_still_raises_the_alarm(fit):
    printed, _ = fit({"lake": list("aaaabbbb"), "site": list("xxyyxxyy")}, "--by", "lake")
    assert "see the warnings about 'site'" in printed


def test_a_measured_covariate_is_a_suggestion_and_a_treatment_an_alarm(fit):
    printed, warned = fit({"temp": [14.2, 15.1, 14.8, 15.3, 14.9, 15.6, 14.4, 15.0]})
    assert "'temp' was not used" in warned
    assert "misreading" not in printed
    assert "see the warnings about 'temp'" in fit({"temp": [10, 20] * 4})[0]


def test_rows_that_where_left_out_raise_no_doubt(fit):
    columns = {"prey": [2, 4, 8, 16, 32, 64, 20, 999], "site": list("aaaaaaab"), "plot": [1, 2, 3, 99, 1, 2, 3, 1]}
    plots = [word for plot in (1, 2, 3, 99) for word in ("--where", f"plot={plot}")]
    assert not fit(columns, "--where", "site=a", *plots)[1]


def test_rows_of_totals_that_were_fitted_raise_the_alarm(fit):
    printed, warned = fit({"kind": ["male", "female", "male", "Total"] * 2})
    assert "rows marked 'Total' were fitted as data" in warned
    assert "misreading" in printed


def test_so_does_a_table_that_was_pasted_twice(fit):
    printed, warned = fit({name: values * 2 for name, values in KILLS.items()})
    assert "line 10: 8 rows from here on repeat those from line 2" in warned
    assert "misreading" in printed


def test_merged_cells_are_all_fitted_and_mentioned():
    options = {"likelihood": "poisson", "candidates": "prey_linear", "checks": "none"}
    result = fwsim.analyse("killrate", CASES / "other" / "merged.xlsx", **options)
    assert result.table["n_obs"].to_pylist() == [90]
    assert "In prey, a merged cell gave its value to all that it covers." in " ".join(str(result).split())
