"""What counts as a treatment: a combination of the levels of the columns in --vary that the experimenter set."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.terms import MAX_LEVELS
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.terms import Term
from fwsim.numerics import Array

Cell: TypeAlias = Mapping[str, float]  # one treatment, as the level or value of each column that defines it
MOST_TREATMENTS = 24
_FEWEST_REPEATS = 3  # of each value, on average


def has_few_values(values: Array) -> bool:
    """Whether a few values repeat, as they do in a column that was set and not measured."""
    return len(np.unique(values)) <= min(MAX_LEVELS, len(values) // _FEWEST_REPEATS)


def is_replicated(records: Records, term: Term) -> bool:
    """Whether the term's column has a few values, which repeat among the arenas with a predator."""
    return has_few_values(records.arenas.covariates[term.column].values[records.is_fed])


def is_factor(records: Records, term: Term) -> bool:
    return term.is_factor(records.arenas.covariates[term.column])


def defining_terms(records: Records, terms: Iterable[Term]) -> list[Term]:
    """Pick the terms that define treatments. They act on feeding, and are factors or numbers with few values."""
    on_feeding = [term for term in terms if term.stem != "mortality"]
    return [term for term in on_feeding if is_factor(records, term) or is_replicated(records, term)]


def cells_of(records: Records, terms: Sequence[Term]) -> list[Cell]:
    """List the combinations of these terms' levels that were tried. With no terms there is one, which is empty."""
    if not terms:
        return [{}]
    columns = sorted({term.column for term in terms})
    rows = terms[0].rows(records.is_fed)
    tried = np.unique([records.arenas.covariates[column].values[rows] for column in columns], axis=1)
    return [dict(zip(columns, levels, strict=True)) for levels in tried.T.tolist()]


def cell_label(records: Records, cell: Cell) -> str:
    """Name a treatment as it stands between brackets: `cover=open,species=X`."""
    labels = (f"{column}={records.arenas.covariates[column].label(level)}" for column, level in cell.items())
    return "_".join(",".join(labels).split())


def spaced(label: str) -> str:
    """Put a `cell_label` into a sentence."""
    return ", ".join(label.split(","))


def is_in(records: Records, cell: Cell) -> NDArray[np.bool_]:
    """[row]: whether an arena has a predator and is in this treatment."""
    has_level = [records.arenas.covariates[column].values == level for column, level in cell.items()]
    return np.asarray(np.all([records.is_fed, *has_level], axis=0))
