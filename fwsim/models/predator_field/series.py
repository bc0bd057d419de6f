"""Reads predators' series from a table with a row for each predator and time, or a column for each predator."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.models.predator_field.settings import MAX_PREDATORS, MAX_TIMES, PredatorFieldOptions
from fwsim.models.predator_field.smoothing import FEWEST_TO_SMOOTH, fill_gaps
from fwsim.models.settings import SettingError, fold
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.cells import heading_words
from fwsim.tables.time_columns import is_headed_as_dates, time_columns
from fwsim.tables.times import read_times

SIGNAL_PREFIX = "signal_"
_LARGEST = 1e100  # squares must stay finite
_NO_PREDATOR = re.compile(r"id|(\w+ )?(time|date|year|month|week|day|doy|notes?|comments?)")
_YEARLY, _MONTHLY = 300, 29  # the usual days between surveys, at the least
_SLACK = 0.05  # of a step: months are often written as rounded fractions of a year


@dataclass(frozen=True)
class Series:
    times: Array  # evenly spaced
    names: list[str]
    values: Array  # [time, name]
    is_filled: NDArray[np.bool_]


@dataclass(frozen=True)
class Layout:
    """Which columns of the predators' table hold the times, the predators' names and their values."""

    times: list[str]
    predator: str | None  # None if each predator has a column
    values: list[str]
    is_guessed: bool = False  # every column without another use was taken for a predator

    @property
    def time(self) -> str:
        """The column that a message names when a time is at fault."""
        return self.times[0]


def find_times(table: Table, options: PredatorFieldOptions, by: Sequence[str]) -> list[str]:
    """Choose the columns of time.

    A date is ignored beside a year. It only tells when that year's survey was made, which may be in the winter after.
    """
    has_year = table.has("year") and table.heading("year") not in by
    dates = [heading for heading in table.columns if has_year and is_headed_as_dates(heading)]
    return time_columns(table, options.time, [*filter(table.has, by), *dates])


def find_layout(table: Table, options: PredatorFieldOptions, by: Sequence[str]) -> Layout:
    times = find_times(table, options, by)
    key = options.values_option
    named = list(dict.fromkeys(map(table.heading, getattr(options, key) or [])))
    if options.predator or (table.has("predator") and len(named) < 2):
        if len(named) > 1:
            raise SettingError(key, "with --predator, one column holds every predator's values. Name only that.")
        if not named and not table.has(key):
            raise table.error(None, None, f"name the column of values with --{key}. It has {', '.join(table.columns)}.")
        return Layout(times, table.heading(options.predator or "predator"), named or [table.heading(key)])
    if named := named or [name for name in table.columns if _is_signal(name)]:
        return Layout(times, None, named)
    others = [*times, *by, options.prey_biomass or "prey_biomass", options.catch or "catch", options.production]
    taken = {table.heading(name) for name in others if name and table.has(name)}
    rest = [name for name in table.columns if name not in taken and not _NO_PREDATOR.fullmatch(heading_words(name))]
    if not rest:
        raise table.error(None, None, "it has no column of predators' values. Add one.")
    try:
        for name in rest:
            table.numbers(name)
    except InputError as error:
        raise InputError(
            f"{error} If this column holds predators' names, give --predator and --{key}. If it is no predator's, "
            f"name those that are with --{key}."
        ) from None
    return Layout(times, None, rest, is_guessed=True)


def read_series(table: Table, layout: Layout, options: PredatorFieldOptions) -> Series:
    """Read every predator's series on one evenly spaced set of times, and fill in the gaps."""
    given = row_times(table, layout.times, options.date_order, layout.predator)
    times, places = _even_times(table, layout.time, given)
    columns = {}
    for name, (rows, column) in _cells_by_predator(table, layout).items():
        _refuse_repeats(table.take(rows), places[rows], layout, name)
        values = np.full(len(times), np.nan)
        values[places[rows]] = amounts(table.take(rows), column)
        known = np.count_nonzero(~np.isnan(values))
        if known == 0 and _is_signal(name):
            continue  # `fwsim simulate` pads scenarios that have fewer predators than others
        if known < min(FEWEST_TO_SMOOTH, len(times)):
            raise table.unfit(
                "too_few_rows",
                column,
                f"{name!r} has values for {known} of {len(times)} times, and filling gaps takes {FEWEST_TO_SMOOTH}. "
                "Add values, or leave this predator out.",
            )
        columns[name] = values
    if not columns:
        raise table.unfit("no_values", layout.values[0], "no predator has any values. Fill them in.")
    filled = np.column_stack([fill_gaps(values, options.fill) for values in columns.values()])
    return Series(times, list(columns), filled, np.isnan(np.column_stack(list(columns.values()))))


def _cells_by_predator(table: Table, layout: Layout) -> dict[str, tuple[NDArray[np.intp], str]]:
    """Return the rows and the column that hold each predator's values."""
    if not layout.predator:
        _refuse_too_many(table, layout, len(layout.values))
        return {name: (np.arange(len(table)), name) for name in layout.values}
    labels = np.array(table.labels(layout.predator))
    names = list(dict.fromkeys(labels.tolist()))
    _refuse_too_many(table, layout, len(names))
    first_spelling = {fold(name): name for name in reversed(names)}
    is_usual = [first_spelling[fold(label)] == label for label in labels]
    table.require(layout.predator, is_usual, "an earlier row spells this predator another way. Keep to one")
    return {name: (np.flatnonzero(labels == name), layout.values[0]) for name in names}


def _refuse_too_many(table: Table, layout: Layout, predators: int) -> None:
    if predators > MAX_PREDATORS:
        raise table.error(None, layout.predator, f"{predators:,} predators are over the limit of {MAX_PREDATORS}.")


def amounts(table: Table, column: str, may_be_negative: bool = False) -> Array:
    """Read a column of numbers, and refuse any that are negative or too extreme to square."""
    values = table.numbers(column)
    if not may_be_negative:
        table.require(column, ~(values < 0), "it cannot be negative. Leave the cell empty if the value is not known")
    size = np.abs(values)
    is_extreme = (size > _LARGEST) | ((size > 0) & (size < 1 / _LARGEST))
    table.require(column, ~is_extreme, f"it must be 0, or within {1 / _LARGEST:g} to {_LARGEST:g}. Use another unit")
    return values


def row_times(table: Table, columns: Sequence[str], date_order: str | None, series: str | None = None) -> Array:
    """Return each row's time: a number as it is, and a date in years. The column `series` tells the series apart."""
    times = read_times(table, columns, date_order)
    if times.unit != "days":
        table.require(columns[0], np.abs(times.values) <= _LARGEST, f"a time must be within ±{_LARGEST:g}")
        return times.values
    labels = np.zeros(len(table))
    if series:
        labels = np.array(table.labels(series))
    gaps = np.concatenate([np.diff(np.unique(times.values[labels == label])) for label in np.unique(labels)])
    # Surveys are seldom on the same day of each year or month, so each is put at the start of its own.
    if not len(gaps) or np.median(gaps) >= _YEARLY:
        return 1970 + times.dates.astype("datetime64[Y]").astype(np.float64)
    if np.median(gaps) >= _MONTHLY and (gaps % gaps.min()).any():
        return 1970 + times.dates.astype("datetime64[M]").astype(np.float64) / 12
    return times.in_unit("years")


def places_on(times: Array, first: float, step: float) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return how many steps each time lies after `first`, and whether that is a whole number."""
    steps = np.clip((times - first) / step, -1e15, 1e15)
    return np.rint(steps).astype(np.int64), np.abs(steps - np.rint(steps)) <= _SLACK


def _even_times(table: Table, column: str, given: Array) -> tuple[Array, NDArray[np.int64]]:
    """Return the coarsest evenly spaced times that hold every given time, and each row's place among them."""
    distinct = np.unique(given)
    if len(distinct) == 1:
        return distinct, np.zeros(len(given), np.int64)
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    is_whole = not (distinct % 1).any() and span < 2**53
    if is_whole:
        steps = span / np.gcd.reduce(gaps.astype(np.int64))
    else:
        steps = np.rint(gaps / gaps.min()).sum()
    if steps >= MAX_TIMES:
        raise table.error(
            None,
            column,
            f"from {distinct[0]:g} to {distinct[-1]:g} in steps of {span / steps:g} is over the limit of "
            f"{MAX_TIMES:,} times. Look for a mistyped time, or use coarser steps.",
        )
    places, is_even = places_on(given, distinct[0], span / steps)
    table.require(column, is_even, "times must be evenly spaced, though some may be missing. Round them, say to years")
    times = np.linspace(distinct[0], distinct[-1], int(steps) + 1)
    times[places] = given
    return times, places


def _refuse_repeats(rows: Table, places: NDArray[np.int64], layout: Layout, name: str) -> None:
    is_first = np.zeros(len(places), bool)
    is_first[np.unique(places, return_index=True)[1]] = True
    if layout.predator:
        trouble = f"{name!r} already has a row for this time."
    else:
        trouble = "this time already has a row. Name the column of predators with --predator."
    rows.require(layout.time, is_first, f"{trouble} If the table holds several prey or regions, use --by")


def _is_signal(heading: str) -> bool:
    return heading.casefold().replace(" ", "_").startswith(SIGNAL_PREFIX)
