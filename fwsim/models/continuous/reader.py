"""Turns a user's table into surveys."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import LookAlike
from fwsim.models.continuous.settings import LARGEST, MAX_PREY, MAX_SURVEYS, MIN_SURVEYS, SMALLEST, ContinuousOptions
from fwsim.models.continuous.surveys import Labels, Surveys
from fwsim.models.continuous.turnover import turnover_rate
from fwsim.models.feeding.columns import companions, read_share_sds, read_shares, refuse_repeats, require_one_each
from fwsim.models.feeding.diets import DietColumns, find_diet, find_prey, read_shared_error
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.time_columns import time_columns
from fwsim.tables.times import Times, read_times


@dataclass(frozen=True)
class Columns:
    """Headings, as the table spells them."""

    time: list[str]
    predator: str
    prey: list[str]
    diet: DietColumns
    errors: dict[str, str]  # the column of SEs, for each abundance that has one


def find_columns(table: Table, options: ContinuousOptions) -> Columns:
    time, predator = time_columns(table, options.time), table.heading(options.predator)
    prey = find_prey(table, options, MAX_PREY)
    diet = find_diet(table, options, prey)
    require_one_each("prey_se", options.prey_se, prey, "prey")
    predator_se = None
    if options.predator_se:
        predator_se = [options.predator_se]
    errors = companions(table, [predator], predator_se, "_se")
    errors |= companions(table, prey, options.prey_se, "_se")
    refuse_repeats(
        table, [*time, predator, *prey, *diet.shares, *dict.fromkeys([*errors.values(), *diet.sds.values()])]
    )
    table.use("time", *time)
    table.use("the predator", predator)
    table.use("prey", *prey)
    table.use("their errors", *errors.values())
    diet.declare(table)
    return Columns(time, predator, prey, diet, errors)


def look_alikes() -> Iterator[LookAlike]:
    """Yield the headings that suggest an input, so that the user is told if such a column goes unused."""
    error = "(se|sd|sem|stderr|std err|error)"
    yield LookAlike("diet_sd", f"(diet|share).* {error}$|{error} diet", "is the SD of a diet share")
    remedy = "name it with --predator-se or --prey-se"
    yield LookAlike("prey_se", f".* {error}$|{error}", "is the standard error of an abundance", remedy)
    yield LookAlike("diet", r"(.* )?(diet|share|proportion)", "is a prey's share of the diet")
    yield LookAlike("prey", r"(n|prey) \d+$|prey$", "is the abundance of a prey")
    yield LookAlike("half_life", "half life", "is that of the tissue", "give its value with --half-life")


def read_surveys(table: Table, columns: Columns, options: ContinuousOptions) -> Surveys:
    headings = columns.predator, *columns.prey, *columns.diet.shares
    measured = np.column_stack([table.numbers(name) for name in headings])
    table = table.take(np.flatnonzero(np.isfinite(measured).any(axis=1)))  # an empty row is only a longer gap
    wrong_length = f"a series needs {MIN_SURVEYS} to {MAX_SURVEYS} surveys, not {len(table):,}."
    if len(table) < MIN_SURVEYS:
        raise table.unfit("too_few_rows", None, wrong_length)
    if len(table) > MAX_SURVEYS:
        raise table.unfit(
            "too_many_rows", None, f"{wrong_length} If the table holds several series, split it with --by."
        )
    given = read_times(table, columns.time, options.date_order, unit=options.time_unit)
    order = table.order_by(given.columns[0], given.values)
    table, times = table.take(order), given.in_unit(options.time_unit)[order]
    is_apart = np.r_[True, np.diff(times) > 1e-12]
    table.require(given.columns[0], is_apart & (np.abs(times) < 1e12), "times must lie within ±1e12, and 1e-12 apart")

    predator, predator_se = _abundance(table, columns.predator, columns, "lognormal")
    table.require(
        columns.predator,
        np.r_[np.isfinite(predator[:-1]), True],
        "every survey but the last needs the predator's abundance. Enter an estimate with a wide SE, or remove the row",
    )
    prey, prey_se = zip(*(_abundance(table, name, columns, options.survey_error) for name in columns.prey), strict=True)
    diet, diet_sd = _diet(table, columns)
    return Surveys(
        times=times,
        predator=predator,
        predator_se=predator_se,
        prey=np.column_stack(prey),
        prey_se=np.column_stack(prey_se),
        diet=diet,
        diet_sd=diet_sd,
        digestible_mass=np.ones(len(prey)) * (options.mass or 1.0) * (options.digestibility or 1.0),
        turnover=turnover_rate(options.half_life or 0, options.time_unit),
        time_unit=options.time_unit,
        labels=Labels(given.heading, columns.predator, tuple(columns.prey), _survey_dates(given, order)),
        shared_error=read_shared_error(table, columns.diet, len(prey)),
    )


def _survey_dates(given: Times, order: NDArray[np.intp]) -> NDArray[np.datetime64] | None:
    """Return the date of each survey, with the time of day if there is one, or None if times are numbers."""
    if given.unit != "days":
        return None
    if (given.values % 1).any():
        return np.round(given.values[order] * 24 * 3600).astype(np.int64).astype("datetime64[s]")
    return given.dates[order]


def _abundance(table: Table, column: str, columns: Columns, survey_error: str) -> tuple[Array, Array]:
    """Read and check one species' abundances and their standard errors."""
    values, se = table.numbers(column), np.zeros(len(table))
    is_seen = np.isfinite(values)
    table.require(column, ~(values < 0), "an abundance cannot be negative. Leave the cell empty if it is missing")
    if is_seen.sum() < 2:
        raise table.unfit("too_few_rows", column, "it needs a value in at least two surveys.")
    if se_column := columns.errors.get(column):
        se = table.numbers(se_column)
        table.require(se_column, ~is_seen | (se >= 0), "each abundance needs a standard error, or 0 if it is exact")
    for name, numbers in {se_column or column: se, column: values}.items():
        is_extreme = (numbers > 0) & ((numbers < SMALLEST) | (numbers > LARGEST))
        table.require(name, ~is_extreme, f"values must lie within {SMALLEST:g} to {LARGEST:g}. Use another unit")
    is_normal = (survey_error == "normal") & (se > 0) & (is_seen.cumsum() > 1)
    table.require(
        column,
        is_normal | (values != 0),
        "this value's log is needed, so it cannot be 0. Leave the cell empty, or enter the detection limit",
    )
    if se_column:
        table.require(
            se_column, is_normal | ~(se > 10 * values), "this is over ten times its abundance. Check the units"
        )
    return values, se


def _diet(table: Table, columns: Columns) -> tuple[Array, Array]:
    """Return the diet shares and their SDs, each as [survey, prey]."""
    prey, diet = len(columns.prey), columns.diet
    if not diet.shares:
        return np.full((len(table), prey), np.nan), np.full((len(table), prey), np.nan)
    shares, sds = read_shares(table, diet.shares, prey), read_share_sds(table, diet.shares, diet.sds, prey)
    for row, i in np.argwhere(sds**2 >= shares * (1 - shares)).tolist():  # it would leave a Dirichlet no precision
        advice = "no share p can have an SD of √(p (1 − p)) or more. Give the SD on the scale of the share."
        raise table.error(row, diet.sds[diet.shares[i]], advice)
    return shares / shares.sum(axis=1, keepdims=True), sds
