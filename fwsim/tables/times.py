"""The one reader of times, however they are written: numbers, dates, months, winters such as 2000/01, or in parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import looks_numeric
from fwsim.tables.dates import is_time_of_day, parse_dates, part_of_day
from fwsim.tables.sheet import listed
from fwsim.tables.table import RowError, Table
from fwsim.tables.time_columns import date_parts, is_headed_as_dates, time_columns, unit_in_heading
from fwsim.tables.time_parts import days_from_parts, find_parts

DAYS_IN = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}

_WINTER = re.compile(r"(?:(?:winter|season) )?(\d{4}|\d\d) ?[-/_\u2010-\u2015] ?(\d{4}|\d\d)", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
_YEAR_FIRST_MONTH = re.compile(r"\d{4}[-/]\d\d?")
_PACKED_MONTH = re.compile(r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])")
_PACKED_DATE = re.compile(_PACKED_MONTH.pattern + r"(0[1-9]|[12]\d|3[01])")
_LONG_NUMBER = re.compile(r"\d{5,}([.,]\d+)?")  # too long for a year
_FEWEST_PACKED_MONTHS = 4


@dataclass(frozen=True)
class Times:
    values: NDArray[np.float64]  # dates and months are days since 1970, and a winter is the year that it starts in
    unit: str | None  # days, years, or None for plain numbers
    columns: tuple[str, ...]  # the headings that they were read from

    @property
    def heading(self) -> str:
        """A heading for an axis or a column of results."""
        if len(self.columns) > 1:
            return "time"
        return self.columns[0]

    @property
    def dates(self) -> NDArray[np.datetime64]:
        assert self.unit == "days"
        return np.floor(self.values).astype(np.int64).astype("datetime64[D]")

    def in_unit(self, unit: str) -> NDArray[np.float64]:
        """Convert to a unit of `DAYS_IN`. Plain numbers are taken to be in it already, and years are calendar years."""
        if self.unit in (None, unit):
            return self.values
        days = self.values
        if self.unit == "years":
            days = (self.values - 1970) * DAYS_IN["years"]
        if unit == "years":
            return days / DAYS_IN[unit] + 1970
        return days / DAYS_IN[unit]


def read_times(
    table: Table,
    named: Sequence[str] | str | None = None,
    date_order: str | None = None,
    *,
    besides: Sequence[str] = (),
    unit: str | None = None,
) -> Times:
    """Read each row's time from the columns that --time named, or else from the usual ones.

    `besides` are columns with other uses. `unit` is that of --time-unit, in which the caller will take plain numbers.
    """
    columns = tuple(time_columns(table, named, besides))
    table.use("time", *columns)
    clocks = [column for column in columns if all(map(is_time_of_day, table.distinct(column)))]
    if len(columns) == 2 and len(clocks) == 1:
        [date] = set(columns) - set(clocks)
        hours = [part_of_day(cell) for cell in table.calendar_labels(clocks[0])]
        return Times(table.dates(date, date_order).astype(np.float64) + hours, "days", (date, *clocks))
    if len(columns) > 1:
        _refuse_order(table, date_order, columns)
        return Times(days_from_parts(table, find_parts(table, columns)), "days", columns)
    if not date_order and (values := _plain_numbers(table, columns[0])) is not None:
        _doubt_unit(table, columns[0], unit)
        return Times(values, None, columns)
    return _calendar_times(table, columns[0], date_order)


def read_dates(
    table: Table,
    date: str | None = None,
    date_order: str | None = None,
    *,
    year: str | None = None,
    day_of_year: str | None = None,
) -> Times:
    """Read each row's day, for a model that needs it. The arguments are the options of those names."""
    if date:
        parts = {"date": table.heading(date)}
    else:
        parts = date_parts(table, year, day_of_year)
    columns = tuple(parts.values())
    table.use("the date", *columns)
    if "date" in parts:
        return Times(table.dates(parts["date"], date_order).astype(np.float64), "days", columns)
    _refuse_order(table, date_order, columns)
    table.require(parts["year"], ~(table.numbers(parts["year"]) < 1000), "a year has four digits")
    return Times(days_from_parts(table, parts), "days", columns)


def _refuse_order(table: Table, date_order: str | None, columns: Sequence[str]) -> None:
    if date_order:
        message = f"--date-order is for one column of dates, and the times are in {listed(columns)}. Leave it out."
        raise table.error(None, None, message)


def _plain_numbers(table: Table, column: str) -> NDArray[np.float64] | None:
    """Return the column as numbers, or None if it holds dates, months or winters."""
    cells = table.distinct(column)
    if _are_numbered_dates(cells, table.heading(column)):
        return None
    try:
        values = table.numbers(column)
    except RowError:
        if _is_mostly_calendar(cells):
            return None
        raise
    table.require(column, ~np.isnan(values), "every row needs a value here. Fill it in or remove the row")
    return values


def _are_numbered_dates(cells: Sequence[str], heading: str) -> bool:
    """Return whether cells of digits are dates.

    20040307 shows what it is, and so does 200403 in a run of months. Other numbers are dates only if the heading says
    so.
    """
    if _is_most(np.array([bool(_PACKED_DATE.fullmatch(cell)) for cell in cells])) or _are_packed_months(cells):
        return True
    is_long = np.array([bool(_LONG_NUMBER.fullmatch(cell)) for cell in cells])
    return is_headed_as_dates(heading) and _is_most(is_long)


def _are_packed_months(cells: Sequence[str]) -> bool:
    """Return whether the cells are months such as 200403.

    That could also be 3 April 2020. But days would not all fall on the 12th or before, in month after month.
    """
    if not all(_PACKED_MONTH.fullmatch(cell) for cell in cells):
        return False
    years, months = {cell[:4] for cell in cells}, {cell[4:] for cell in cells}
    return len(years) > 1 and len(months) >= _FEWEST_PACKED_MONTHS


def _doubt_unit(table: Table, column: str, unit: str | None) -> None:
    """Note a doubt if the column's heading states another unit than --time-unit does."""
    stated = unit_in_heading(table.heading(column))
    if not unit or not stated or stated == unit:
        return
    if stated in DAYS_IN:
        remedy = f"give --time-unit {stated}"
    else:
        remedy = "convert them to days, and give --time-unit days"
    message = f"its heading suggests {stated}, but its numbers were taken as {unit}. If they are {stated}, {remedy}."
    table.note_doubt("unit", None, column, message)


def _calendar_times(table: Table, column: str, date_order: str | None) -> Times:
    """Read one column of months, winters or dates."""
    cells = table.calendar_labels(column)
    if not date_order and _are_packed_months(table.distinct(column)):
        cells = [f"{cell[:4]}-{cell[4:]}-15" for cell in cells]
        return Times(np.array(cells, "datetime64[D]").astype(np.float64), "days", (column,))
    if _is_of_winters(table.distinct(column)):
        winters = np.array([_winter(cell) for cell in cells])
        table.require(column, ~np.isnan(winters), "this is not a winter like the others, such as 2000/01")
        return Times(winters, "years", (column,))
    months = _months(cells)
    if _is_most(~np.isnat(months)):
        table.require(column, ~np.isnat(months), "this is not a month like the others, such as 2004-03")
        return Times(months.astype(np.float64), "days", (column,))
    days = table.dates(column, date_order).astype(np.float64)
    return Times(days + [part_of_day(cell) for cell in cells], "days", (column,))


def _is_of_winters(cells: Sequence[str]) -> bool:
    return _is_most(~np.isnan([_winter(cell) for cell in cells]))


def _is_most(flags: NDArray[np.bool_]) -> bool:
    return bool(2 * flags.sum() > len(flags))


def _is_mostly_calendar(cells: list[str]) -> bool:
    """Return whether most cells are dates, months or winters. If not, they are numbers with a faulty cell."""
    dates = parse_dates(cells, "dmy").values, parse_dates(cells, "mdy").values, _months(cells)
    is_calendar = ~np.isnat(dates).all(axis=0) | ~np.isnan([_winter(cell) for cell in cells])
    return _is_most(is_calendar & [not _PLAIN_NUMBER.fullmatch(cell) for cell in cells])


def _winter(cell: str) -> float:
    """Return the year in which a winter such as 2000/01 starts, or NaN if the cell is no winter."""
    found = _WINTER.fullmatch(cell)
    if not found:
        return np.nan
    first, second = found.groups()
    shared_digits = min(len(first), len(second))
    if (int(second) - int(first)) % 10**shared_digits != 1:
        return np.nan
    new_year = parse_dates([f"1 Jan {first}"], None).values[0]  # this settles the century of a two-digit year
    if np.isnat(new_year):
        return np.nan
    return float(new_year.astype("datetime64[Y]").astype(int) + 1970)


def _months(cells: list[str]) -> NDArray[np.datetime64]:
    """Return the 15th of each cell's month, or NaT if the cell is no month."""
    return parse_dates([_with_a_day(cell) for cell in cells], "dmy").values


def _with_a_day(month: str) -> str:
    if _YEAR_FIRST_MONTH.fullmatch(month):
        return f"{month}-15"
    if looks_numeric(month):
        return ""
    return f"15 {month}"
