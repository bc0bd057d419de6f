"""Simulated series as tables, in the columns that `fwsim fit` looks for."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.terms import TIME
from fwsim.models.foodweb.web import removed_column
from fwsim.numerics.vector_math import EXP_LIMIT, portable_exp

log = logging.getLogger(__name__)

_Columns = dict[str, NDArray[Any]]  # each [series, row]


def tables(series: Series) -> Iterator[dict[str, ArrayLike]]:
    """Yield the columns of one table for each series."""
    time = series.clocks
    if (time % 1 == 0).all():
        time = time.astype(np.int64)
    species = {"P": series.prey} | {f"N{i + 1}": i for i in range(series.prey)}
    columns = {TIME: time} | _observations(series, species) | _known(series, species)
    return ({name: values[i] for name, values in columns.items()} for i in range(len(series)))


def _observations(series: Series, species: dict[str, int]) -> _Columns:
    if np.nanmin(series.log_abundance, initial=0) < -EXP_LIMIT:
        log.warning("Some populations died out to below 1e-307, and are written as 0.")
    logs = series.counts[:, :, 0]
    counts = np.where(logs < -EXP_LIMIT, 0.0, portable_exp(logs))
    if series.survey_effort is not None:
        counts = counts.round()
    columns = {name: counts[..., j] for name, j in species.items()}
    if series.items is None:
        columns |= {f"diet{i + 1}": portable_exp(series.log_diet[..., i]) for i in range(series.prey - 1)}
    if series.count_sd is not None:
        columns |= {f"{name}_se": counts[..., j] * series.count_sd[:, :, 0, j] for name, j in species.items()}
    for prefix, samples in (("items", series.items), ("kills", series.kills), ("rate", series.rates)):
        if samples is not None:
            columns |= {f"{prefix}{i + 1}": samples[..., i] for i in range(series.prey)}
    if series.effort is not None:
        columns["effort"] = series.effort
    if series.survey_effort is not None:
        columns["survey_effort"] = series.survey_effort[:, :, 0, 0]
    return columns


def _known(series: Series, species: dict[str, int]) -> _Columns:
    columns: _Columns = {}
    for name, j in species.items():
        if series.removed is not None and not np.isnan(series.removed[..., j]).all():
            columns[removed_column(name)] = series.removed[..., j]
    for key, values in series.covariates.items():
        if key.startswith("factor("):  # another view of a column that is written
            continue
        columns[key] = values
        if key in series.levels:
            columns[key] = np.array(series.levels[key])[values.astype(np.intp)]
    return columns
