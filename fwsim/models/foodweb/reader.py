"""Turns a user's table into a series."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.feeding.columns import (
    companions,
    find_prey_and_diet,
    read_share_sds,
    read_shares,
    refuse_repeats,
)
from fwsim.models.foodweb.responses import MAX_PREY
from fwsim.models.foodweb.series import Labels, Series
from fwsim.models.foodweb.settings import MAX_ROWS, FoodWebOptions
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.tables import Table

_ROUNDING_IN_STEPS = 0.11  # months are 28 to 31 days long


@dataclass(frozen=True)
class Columns:
    prey: list[str]
    diet: list[str]
    diet_sd: dict[str, str]  # for each diet column that has one


def find_columns(table: Table, options: FoodWebOptions) -> Columns:
    prey, diet = find_prey_and_diet(table, options, MAX_PREY)
    if not diet and (options.mass or options.digestibility):
        raise table.error(None, None, "--mass and --digestibility describe the diet, but there is none. Add --diet.")
    refuse_repeats(table, [table.heading(options.time), table.heading(options.predator), *prey, *diet])
    return Columns(prey, diet, companions(table, diet, options.diet_sd, "_sd"))


def read_series(table: Table, options: FoodWebOptions) -> Series:
    columns = find_columns(table, options)
    if len(table) > MAX_ROWS:
        raise table.error(None, None, f"a series can have at most {MAX_ROWS:,} rows. Split the table with --by.")
    table = table.sorted_by(options.time)
    if len(table) < 2:
        raise table.error(None, None, "a series needs at least two rows.")
    species = [*columns.prey, options.predator]
    log_abundance = portable_log(np.column_stack([_abundance(table, name) for name in species]))
    log_diet, diet_sd = np.full((len(table), len(columns.prey)), np.nan), None
    if columns.diet:
        shares = read_shares(table, columns.diet, len(columns.prey))
        digestible = np.multiply(options.mass or 1.0, options.digestibility or 1.0)
        log_diet = portable_log(shares / digestible)
        if columns.diet_sd:
            diet_sd = _log_ratio_sd(table, columns, shares)

    # One row of missing values stands for a gap of any length.
    times = table.numbers(options.time)
    step, follows_gap = _find_gaps(table, options, times)

    def spaced(values: Array) -> Array:
        return np.insert(values, follows_gap, np.nan, axis=0)[None]

    labels = Labels(table.heading(options.time), spaced(times)[0], step, [table.heading(name) for name in species])
    return Series(spaced(log_abundance), spaced(log_diet), None if diet_sd is None else spaced(diet_sd), labels)


def _abundance(table: Table, column: str) -> Array:
    values = table.numbers(column)
    table.require(column, ~(values < 0), "an abundance cannot be negative. Leave the cell empty if it is missing")
    table.require(
        column,
        values != 0,
        "the model works on log abundances, so it cannot use a zero. Leave the cell empty, or enter the "
        "detection limit",
    )
    table.require(column, ~((values < 1e-300) | (values > 1e300)), "abundances must lie within 1e-300 to 1e300")
    if np.isnan(values).all():
        raise table.error(None, column, "it has no values.")
    return values


def _log_ratio_sd(table: Table, columns: Columns, shares: Array) -> Array:
    """The SD of a log ratio that gives the shares their stated total variance, by the delta method.

    For two prey it is sd / (p (1 − p)), the usual SD of a logit.
    """
    variances = read_share_sds(table, columns.diet, columns.diet_sd, len(columns.prey)) ** 2
    total, first = np.nansum(variances, axis=1), next(iter(columns.diet_sd.values()))
    table.require(first, np.isnan(shares).any(axis=1) | (total > 0), "each diet needs an SD above 0")
    per_unit = shares**2 * (1 - 2 * shares + (shares**2).sum(axis=1, keepdims=True)) / 2
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(total / np.where(np.isnan(variances), 0, per_unit).sum(axis=1)))


def _find_gaps(table: Table, options: FoodWebOptions, times: Array) -> tuple[float, NDArray[np.intp]]:
    gaps = np.diff(times)
    step = options.step or float(np.median(gaps[gaps < 1.25 * gaps.min()]))
    steps = gaps / step
    is_regular = (steps > 1.5) | (np.abs(steps - 1) <= _ROUNDING_IN_STEPS)
    table.require(
        options.time,
        np.r_[True, is_regular],
        f"the model moves in equal steps of {step:g}, and this row is not a whole step after the one before. "
        "Round the times, or give --step",
    )
    return step, np.flatnonzero(steps > 1.5) + 1
