"""Turns a user's table into a series."""

import itertools
import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.responses import MAX_PREY
from fwsim.models.foodweb.series import Labels, Series
from fwsim.models.foodweb.settings import MAX_ROWS, FoodWebOptions
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_log
from fwsim.tables import Table

log = logging.getLogger(__name__)

_ROUNDING_IN_SHARES = 0.025
_ROUNDING_IN_STEPS = 0.11  # months are 28 to 31 days long


@dataclass(frozen=True)
class Columns:
    prey: list[str]
    diet: list[str]


def find_columns(table: Table, options: FoodWebOptions) -> Columns:
    def numbered(stem: str) -> list[str]:
        return list(itertools.takewhile(table.has, (f"{stem}{i}" for i in itertools.count(1))))

    prey = options.prey or numbered("N")
    if not prey:
        raise table.error(
            None,
            None,
            f"there is no column 'N1'. Name each prey with --prey, from: {', '.join(table.columns)}.",
        )
    if len(prey) > MAX_PREY:
        raise table.error(None, None, f"there are {len(prey)} prey, and the limit is {MAX_PREY}.")
    # diet1 belongs to N1, so it is only taken for granted when the prey are.
    is_standard = [name.strip().casefold() for name in prey] == [name.casefold() for name in numbered("N")]
    diet = options.diet or (numbered("diet") if is_standard and len(prey) > 1 else [])
    if diet and (len(prey) == 1 or len(diet) not in (len(prey) - 1, len(prey))):
        raise table.error(
            None,
            None,
            f"{len(diet)} diet columns do not suit {len(prey)} prey. Diet needs two or more prey, and a "
            "--diet for each, or for all but the last.",
        )
    for option, values, wanted, what in [
        ("--diet-sd", options.diet_sd, len(diet), "diet column"),
        ("--mass", options.mass, len(prey), "prey"),
        ("--digestibility", options.digestibility, len(prey), "prey"),
    ]:
        if values and not diet:
            raise table.error(None, None, f"{option} describes the diet, but there is none. Add --diet.")
        if values and len(values) != wanted:
            raise table.error(None, None, f"give {option} once for each {what}: {wanted}, not {len(values)}.")
    headings = [table.heading(name) for name in (options.time, options.predator, *prey, *diet)]
    for heading in headings:
        if headings.count(heading) > 1:
            raise table.error(None, heading, "it is named twice. Each column can play one part.")
    return Columns(prey, diet)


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
        shares = _shares(table, columns)
        digestible = np.multiply(options.mass or 1.0, options.digestibility or 1.0)
        log_diet = portable_log(shares / digestible)
        if options.diet_sd:
            diet_sd = _log_ratio_sd(table, options.diet_sd, shares)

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


def _shares(table: Table, columns: Columns) -> Array:
    """[row, prey]. One missing share in a row is the remainder; with more, the row's diet is missing."""
    shares = np.full((len(table), len(columns.prey)), np.nan)
    for i, column in enumerate(columns.diet):
        shares[:, i] = table.numbers(column)
        table.require(
            column,
            ~(shares[:, i] > 1),
            "a diet share cannot be above 1. Divide percentages by 100, or add a % sign",
        )
        table.require(
            column,
            ~(shares[:, i] < 1e-300),
            "a diet share must be above 0, because the likelihood takes its log. Enter the detection limit, "
            "or leave the row's shares empty",
        )
    missing, total = np.isnan(shares).sum(axis=1), np.nansum(shares, axis=1)
    for is_wrong, fault in [
        ((missing == 0) & (np.abs(total - 1) > _ROUNDING_IN_SHARES), "and they must sum to 1"),
        (
            (missing > 0) & (total >= 1),
            "which leaves nothing for the other prey. Every share must be above 0",
        ),
    ]:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise table.error(row, columns.diet[-1], f"the diet shares in this row sum to {total[row]:g}, {fault}.")
    if partial := int(((missing > 1) & (total > 0)).sum()):
        log.warning("%s: the diet in %d rows lacks two or more shares, and is not used.", table.name, partial)
    return np.where(np.isnan(shares) & (missing == 1)[:, None], 1 - total[:, None], shares)


def _log_ratio_sd(table: Table, columns: list[str], shares: Array) -> Array:
    """The SD of a log ratio that gives the shares their stated total variance, by the delta method.

    For two prey it is sd / (p (1 − p)), the usual SD of a logit.
    """
    has_diet = np.isfinite(shares).all(axis=1)
    sds = np.column_stack([table.numbers(column) for column in columns])
    for column, sd in zip(columns, sds.T, strict=True):
        table.require(column, ~has_diet | ((sd > 0) & (sd <= 0.5)), "each share needs an SD above 0 and at most 0.5")
    per_unit = shares**2 * (1 - 2 * shares + (shares**2).sum(axis=1, keepdims=True)) / 2
    return np.asarray(np.sqrt((sds**2).sum(axis=1) / per_unit[:, : len(columns)].sum(axis=1)))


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
