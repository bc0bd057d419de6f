"""Reads the rows of the fits to one data set: their order, their names and their estimates."""

from collections.abc import Iterable, Mapping, Sequence

from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning

# Both are in units of the criterion, behind the best fit.
PLAUSIBLE_DELTA = 4  # a candidate within this is not ruled out
CLEAR_DELTA = 10  # one beyond this has no support worth averaging over
ONLY_DATA_MODEL = "observed"  # the name that a model uses if it has just one
ENDS = ("", "_lower", "_upper")  # of the names of an estimate's three columns


def fit_name(row: Row) -> str:
    if row["data_model"] == ONLY_DATA_MODEL:
        return str(row["candidate"])
    return f"{row['candidate']} ({row['data_model']})"


def is_plausible(row: Row) -> bool:
    return row["delta"] is not None and row["delta"] <= PLAUSIBLE_DELTA


def ranked(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Sort the fits of each data model, best first. Likelihoods of different data cannot be compared."""
    by_data_model: dict[str, list[Row]] = {row["data_model"]: [] for row in rows}
    for row in sorted(rows, key=lambda row: (row["delta"] is None, row["delta"])):
        by_data_model[row["data_model"]].append(row)
    return by_data_model


def leaders(rows: Sequence[Row]) -> list[Row]:
    """Find the best fit of each data model that has one. Where none is ranked, that is the first."""
    best = []
    for fits in ranked(rows).values():
        best += [row for row in fits if row["status"] == OK][:1]
    return best


def estimate_names(row: Row) -> list[str]:
    return [name for name in row if f"{name}_lower" in row]


def estimated(row: Row) -> list[str]:
    return [name for name in estimate_names(row) if row[name] is not None]


def has_intervals(row: Row) -> bool:
    return any(row[name + end] is not None for name in estimated(row) for end in ("_lower", "_upper"))


def parameters_among(names: Iterable[str], meanings: Mapping[str, Meaning]) -> list[str]:
    """Leave the derived quantities out of these names."""
    return [name for name in names if not (name in meanings and meanings[name].is_derived)]
