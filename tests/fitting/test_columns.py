"""What `fwsim fit` says of the columns that it used and left, and of cells that may mean something else."""

import numpy as np
import pandas as pd
import pytest

from tests.support import cli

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


@pytest.mark.parametrize("twin", ["Bay.", "\uff22ay"])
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
