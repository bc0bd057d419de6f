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
    columns: tuple[str, ...]  # that they were read from

    @property
    def heading(self) -> str:
        """For an axis or a column of results."""
        return self.columns[0] if len(self.columns) == 1 else "time"

    @property
    def dates(self) -> NDArray[np.datetime64]:
        assert self.unit == "days"
        return np.floor(self.values).astype(np.int64).astype("datetime64[D]")

    def in_unit(self, unit: str) -> NDArray[np.float64]:
        """Plain numbers are taken to be in that unit already. Years are those of the calendar."""
        if self.unit in (None, unit):
            return self.values
        days = self.values if self.unit == "days" else (self.values - 1970) * DAYS_IN["years"]
        return days / DAYS_IN[unit] + (1970 if unit == "years" else 0)


def read_times(
    table: Table,
    named: Sequence[str] | str | None = None,
    date_order: str | None = None,
    *,
    besides: Sequence[str] = (),
    unit: str | None = None,
) -> Times:
    """From the columns that --time named, or else the usual ones. Every row must have a time.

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
    """For a model that needs the day of each row. The arguments are the options of those names."""
    parts = {"date": table.heading(date)} if date else date_parts(table, year, day_of_year)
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
    """None if the cells are those of a calendar."""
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
    """20040307 shows what it is. Shorter numbers need the heading too, unless they run through a year's months."""
    if _is_most(np.array([bool(_PACKED_DATE.fullmatch(cell)) for cell in cells])) or _are_packed_months(cells):
        return True
    is_long = np.array([bool(_LONG_NUMBER.fullmatch(cell)) for cell in cells])
    return is_headed_as_dates(heading) and _is_most(is_long)


def _are_packed_months(cells: Sequence[str]) -> bool:
    """200403 could also be 3 April 2020. But days would not all fall on the 12th or before, in month after month."""
    if not all(_PACKED_MONTH.fullmatch(cell) for cell in cells):
        return False
    years, months = {cell[:4] for cell in cells}, {cell[4:] for cell in cells}
    return len(years) > 1 and len(months) >= _FEWEST_PACKED_MONTHS


def _doubt_unit(table: Table, column: str, unit: str | None) -> None:
    stated = unit_in_heading(table.heading(column))
    if unit and stated and stated != unit:
        remedy = (
            f"give --time-unit {stated}" if stated in DAYS_IN else "convert them to days, and give --time-unit days"
        )
        message = (
            f"its heading suggests {stated}, but its numbers were taken as {unit}. If they are {stated}, {remedy}."
        )
        table.note_doubt("unit", None, column, message)


def _calendar_times(table: Table, column: str, date_order: str | None) -> Times:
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
    """If not, the column is one of numbers with a faulty cell."""
    dates = parse_dates(cells, "dmy").values, parse_dates(cells, "mdy").values, _months(cells)
    is_calendar = ~np.isnat(dates).all(axis=0) | ~np.isnan([_winter(cell) for cell in cells])
    return _is_most(is_calendar & [not _PLAIN_NUMBER.fullmatch(cell) for cell in cells])


def _winter(cell: str) -> float:
    found = _WINTER.fullmatch(cell)
    if not found or (int(found[2]) - int(found[1])) % 10 ** min(len(found[1]), len(found[2])) != 1:
        return np.nan
    start = parse_dates([f"1 Jan {found[1]}"], None).values[0]  # which settles a two-digit year
    return np.nan if np.isnat(start) else float(start.astype("datetime64[Y]").astype(int) + 1970)


def _months(cells: list[str]) -> NDArray[np.datetime64]:
    """The 15th of each cell's month, or NaT."""
    dated = [
        f"{cell}-15" if _YEAR_FIRST_MONTH.fullmatch(cell) else "" if looks_numeric(cell) else f"15 {cell}"
        for cell in cells
    ]
    return parse_dates(dated, "dmy").values
