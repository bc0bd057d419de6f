"""The comparison with a record can fail, for every model and every column."""

import numpy as np
import pandas as pd
import pytest

from tests.promises.comparing import differences
from tests.promises.moved import MOVED, Moved, moved_between
from tests.promises.recording import HERE, STUDY_OF, model_of, stored_fits

RELEASE = HERE / "releases" / "bb51be0"


def study(name):
    return stored_fits(RELEASE / "studies" / name)


def with_cell(table, column, value, row=0):
    changed = table.copy()
    changed.loc[row, column] = value
    return changed


def columns_that_differ(*arguments, **options):
    return [line.split()[0] for line in differences(*arguments, **options)]


@pytest.mark.parametrize(
    "path", sorted([*RELEASE.glob("studies/*"), *RELEASE.glob("fits/*")]), ids=lambda path: path.name
)
def test_every_column_of_numbers_is_held(path):
    if path.is_dir():
        old, model = stored_fits(path), model_of(path.name)
    else:
        old, model = pd.read_csv(path), model_of(STUDY_OF[path.stem])
    new, numbers = old.copy(), list(old.select_dtypes("number").dropna(axis=1, how="all"))
    for column in numbers:
        row = old[column].first_valid_index()
        new.loc[row, column] += 3 * abs(old.loc[row, column]) + 10
    assert differences(old, old, model) == []
    assert columns_that_differ(new, old, model) == numbers


@pytest.mark.parametrize(
    ("name", "column", "harmless", "harmful"),
    [
        ("foodweb", "r1", 1e-7, 1e-4),
        ("surveys", "c2", 1e-7, 1e-4),
        ("killrate", "a", 1e-7, 1e-4),
        ("trials", "h_upper", 1e-4, 0.01),
        ("experiments", "rho", 1e-7, 1e-4),
        ("counts", "phi", 1e-7, 1e-4),
        ("predator_field", "predation", 1e-7, 1e-4),
        ("energetics", "consumption", 1e-7, 1e-4),
        ("plankton", "kappa", 1e-7, 0.01),
        ("plankton", "loglik", 0.001, 0.01),
        ("mixing", "share1", 0.03, 0.15),
        ("continuous", "c1", 0.03, 0.15),
    ],
)
def test_one_moved_estimate_is_found(name, column, harmless, harmful):
    old = study(name)
    row = old[column].first_valid_index()
    for share, expected in ((harmless, []), (harmful, [column])):
        new = with_cell(old, column, old[column][row] * (1 + share), row)
        assert columns_that_differ(new, old, model_of(name)) == expected


@pytest.mark.parametrize(("column", "value"), [("status", "not_converged"), ("r1", np.nan), ("at_bound", "r1")])
@pytest.mark.parametrize("name", ["foodweb", "continuous"])
def test_a_changed_flag_or_a_lost_estimate_is_found(name, column, value):
    assert columns_that_differ(with_cell(study(name), column, value), study(name), name) == [column]


def test_columns_may_be_gained_but_no_column_or_row_lost():
    old = study("trials")
    assert not differences(old.assign(more=1), old, "killrate")
    assert differences(old.drop(columns="h"), old, "killrate")
    assert differences(old[:-1], old, "killrate")


def test_an_exact_column_is_held_to_its_last_bit():
    old = study("foodweb")
    new = with_cell(old, "r1", np.nextafter(old.r1[0], np.inf))
    assert columns_that_differ(new, old, "foodweb") == []
    assert columns_that_differ(new, old, "foodweb", exact=["r1"]) == ["r1"]


def test_a_revision_frees_only_what_it_names():
    old = study("foodweb")
    new = old.assign(r1=old.r1 * 1.01, r2=old.r2 * 1.01, s1=old.s1 * 1.1, r1_upper=old.r1_upper * 2)
    moved = [Moved("*_upper", "freed"), Moved("r2 s1", "loosened", 0.05)]
    assert columns_that_differ(new, old, "foodweb", moved) == ["r1", "s1"]


def test_a_revision_frees_nothing_in_its_own_records():
    assert moved_between("continuous", 3, 3) == []
    assert moved_between("continuous", 2, 3) == MOVED["continuous", 3]
