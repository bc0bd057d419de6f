"""Turns a user's table into surveys."""

import itertools
from dataclasses import dataclass

import numpy as np

from fwsim.models.continuous.settings import LARGEST, MAX_PREY, MAX_SURVEYS, MIN_SURVEYS, SMALLEST, ContinuousOptions
from fwsim.models.continuous.surveys import Labels, Surveys
from fwsim.models.continuous.turnover import turnover_rate
from fwsim.models.settings import SettingError
from fwsim.numerics import Array
from fwsim.tables import Table

_ROUNDING_IN_SHARES = 0.025


@dataclass(frozen=True)
class Columns:
    """Headings, as the table spells them."""

    time: str
    predator: str
    prey: list[str]
    diet: list[str]
    errors: dict[str, str]  # the column of SEs or SDs, for each column that has one


def find_columns(table: Table, options: ContinuousOptions) -> Columns:
    def numbered(stem: str) -> list[str]:
        return [table.heading(name) for name in itertools.takewhile(table.has, (f"{stem}{i}" for i in range(1, 99)))]

    time, predator = table.heading(options.time), table.heading(options.predator)
    prey = [table.heading(name) for name in options.prey or numbered("N")]
    if not 1 <= len(prey) <= MAX_PREY:
        fault = f"there are {len(prey)} prey" if prey else "there is no column 'N1'"
        raise table.error(
            None, None, f"{fault}. Name 1 to {MAX_PREY} prey with --prey, from: {', '.join(table.columns)}."
        )
    # diet1 belongs to N1, so it is taken for granted only when the prey are.
    diet = [
        table.heading(name) for name in options.diet or numbered("diet") * (prey == numbered("N") and len(prey) > 1)
    ]
    if diet and (len(prey) == 1 or len(diet) not in (len(prey) - 1, len(prey))):
        raise table.error(
            None,
            diet[0],
            f"with {len(prey)} prey, {len(diet)} diet columns do not work. "
            "A diet needs two or more prey, and a --diet for each, or for all but the last.",
        )
    for key, owners in {"prey_se": prey, "diet_sd": diet, "mass": prey, "digestibility": prey}.items():
        if (given := getattr(options, key)) and len(given) != len(owners):
            each = "diet column" if owners is diet else "prey"
            raise SettingError(key, f"give it once for each {each}: {len(owners)} times, not {len(given)}.")

    errors = {}
    for owners, named, suffix in [
        ([predator], options.predator_se and [options.predator_se], "_se"),
        (prey, options.prey_se, "_se"),
        (diet, options.diet_sd, "_sd"),
    ]:
        for owner, name in zip(owners, named or [owner + suffix for owner in owners], strict=True):
            if named or table.has(name):
                errors[owner] = table.heading(name)
    used = [time, predator, *prey, *diet, *dict.fromkeys(errors.values())]
    if repeated := [heading for heading in used if used.count(heading) > 1]:
        raise table.error(None, repeated[0], "it is named twice. Each column can play one part.")
    return Columns(time, predator, prey, diet, errors)


def read_surveys(table: Table, columns: Columns, options: ContinuousOptions) -> Surveys:
    measured = np.column_stack([table.numbers(name) for name in (columns.predator, *columns.prey, *columns.diet)])
    table = table.take(np.flatnonzero(np.isfinite(measured).any(axis=1)))  # an empty row is only a longer gap
    if not MIN_SURVEYS <= len(table) <= MAX_SURVEYS:
        advice = " If it holds several series, split it with --by." * (len(table) > MAX_SURVEYS)
        raise table.error(
            None, None, f"a series needs {MIN_SURVEYS} to {MAX_SURVEYS} surveys, not {len(table):,}.{advice}"
        )
    table = table.sorted_by(columns.time)
    times = table.numbers(columns.time)
    is_apart = np.r_[True, np.diff(times) > 1e-12]
    table.require(columns.time, is_apart & (np.abs(times) < 1e12), "times must lie within ±1e12, and 1e-12 apart")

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
        labels=Labels(columns.time, columns.predator, tuple(columns.prey)),
    )


def _abundance(table: Table, column: str, columns: Columns, survey_error: str) -> tuple[Array, Array]:
    values, se = table.numbers(column), np.zeros(len(table))
    is_seen = np.isfinite(values)
    table.require(column, ~(values < 0), "an abundance cannot be negative. Leave the cell empty if it is missing")
    if is_seen.sum() < 2:
        raise table.error(None, column, "it needs a value in at least two surveys.")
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
    """[survey, prey], twice: the shares and their SDs. One missing share in a row is the remainder."""
    shares, sds = np.full((2, len(table), len(columns.prey)), np.nan)
    if not columns.diet:
        return shares, sds
    for i, column in enumerate(columns.diet):
        share = shares[:, i] = table.numbers(column)
        table.require(column, ~(share > 1), "a share cannot be above 1. Divide percentages by 100, or add a % sign")
        table.require(
            column, ~(share <= 0), "a share must be above 0. Enter the detection limit, or empty the row's diet"
        )
        if sd_column := columns.errors.get(column):
            sds[:, i] = table.numbers(sd_column)
            table.require(sd_column, np.isnan(share) | (sds[:, i] >= 0), "each share needs an SD of 0 or more")
            table.require(
                sd_column,
                ~(sds[:, i] ** 2 >= share * (1 - share)) | (share == 1),
                "no share p can have an SD of √(p (1 − p)) or more. Give the SD on the scale of the share",
            )
    lacking, total = np.isnan(shares).sum(axis=1), np.nansum(shares, axis=1)
    faults = {
        "they must sum to 1": (lacking == 0) & (np.abs(total - 1) > _ROUNDING_IN_SHARES),
        "some must be left for the other prey": (lacking == 1) & (total >= 1),
        "two or more are missing. Give all, all but one, or none": (lacking > 1) & (total > 0),
    }
    for fault, is_wrong in faults.items():
        for row in np.flatnonzero(is_wrong).tolist():
            raise table.error(row, columns.diet[-1], f"the shares in this row sum to {total[row]:g}, but {fault}.")
    shares = np.where(np.isnan(shares) & (lacking == 1)[:, None], 1 - total[:, None], shares)
    return shares / shares.sum(axis=1, keepdims=True), sds
