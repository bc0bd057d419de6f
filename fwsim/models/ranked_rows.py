"""Reads the rows of the fits to one data set: their order, their names and their estimates."""

from collections.abc import Iterable, Mapping, Sequence

from fwsim.models.base import OK, Row
from fwsim.models.meanings import Meaning

PLAUSIBLE_DELTA = 4


def fit_name(row: Row) -> str:
    return str(row["candidate"]) if row["data_model"] == "observed" else f"{row['candidate']} ({row['data_model']})"


def is_plausible(row: Row) -> bool:
    return row["delta"] is not None and row["delta"] <= PLAUSIBLE_DELTA


def ranked(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The fits of each data model, best first. Likelihoods of different data cannot be compared."""
    by_data_model: dict[str, list[Row]] = {row["data_model"]: [] for row in rows}
    for row in sorted(rows, key=lambda row: (row["delta"] is None, row["delta"])):
        by_data_model[row["data_model"]].append(row)
    return by_data_model


def leaders(rows: Sequence[Row]) -> list[Row]:
    """The best fit of each data model that has one. Where none is ranked, the first."""
    found = (next((row for row in fits if row["status"] == OK), None) for fits in ranked(rows).values())
    return [row for row in found if row is not None]


def estimate_names(row: Row) -> list[str]:
    return [name for name in row if f"{name}_lower" in row]


def estimated(row: Row) -> list[str]:
    return [name for name in estimate_names(row) if row[name] is not None]


def has_intervals(row: Row) -> bool:
    return any(row[name + end] is not None for name in estimated(row) for end in ("_lower", "_upper"))


def parameters_among(names: Iterable[str], meanings: Mapping[str, Meaning]) -> list[str]:
    return [name for name in names if not (name in meanings and meanings[name].is_derived)]
