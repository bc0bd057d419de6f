"""A time that is spread over several columns: a year, with a month and perhaps a day, a day of the year, or a week."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import heading_words
from fwsim.tables.dates import month_number
from fwsim.tables.sheet import listed
from fwsim.tables.table import Table

# The first that fits a heading wins, so that "day of year" is not taken for a year.
_HEADINGS = {
    "day of the year": re.compile(r"\b(doy|[jy] ?day|julian( ?day| ?date)?|ordinal|day ?of ?(the )?year|year ?day)\b"),
    "week": re.compile(r"\b((iso)?weeks?|wk|woy)\b"),
    "day": re.compile(r"\b(days?|dd?|dom)\b"),
    "month": re.compile(r"\b(months?|mon|mo|mth|mm)\b"),
    "year": re.compile(r"\b(years?|yr|y|yy|yyyy)\b"),
}
_COMBINATIONS = ({"year", "month"}, {"year", "month", "day"}, {"year", "day of the year"}, {"year", "week"})
_LONGEST_PAUSE = 50  # in two-digit years. A longer one is the turn of a century

_Integers = NDArray[np.int64]


def part_in_heading(heading: str) -> str | None:
    """Return the part of a date that a heading names, such as "month", if it names one."""
    words = heading_words(heading)
    return next((part for part, pattern in _HEADINGS.items() if pattern.search(words)), None)


def days_from_parts(table: Table, parts: Mapping[str, str]) -> NDArray[np.float64]:
    """Return each row's time in days since 1970. A month with no day is taken as its 15th."""
    years = _years(table, parts["year"])
    if "week" in parts:
        return _days_from_weeks(years, _whole_numbers(table, parts["week"], "a week", 1, 53))
    if "day of the year" in parts:
        return _days_within(table, parts["day of the year"], (years - 1970).astype("datetime64[Y]"), "year")
    months = (12 * (years - 1970) + _months(table, parts["month"]) - 1).astype("datetime64[M]")
    if "day" in parts:
        return _days_within(table, parts["day"], months, "month")
    return _first_days(months) + 14


def find_parts(table: Table, columns: Sequence[str]) -> dict[str, str]:
    """Return the column of each part of the date. The headings decide, or else the cells if they leave no doubt."""
    found = [part_in_heading(table.heading(column)) or _part_in_cells(table, column) for column in columns]
    if len(found) == 3 and set(found) == {"year", "month", None}:
        found[found.index(None)] = "day"
    if len(found) == 2 and set(found) == {"year", "day"}:
        place = found.index("day")
        if (table.numbers(columns[place]) > 31).any():
            found[place] = "day of the year"
    parts = {part: column for part, column in zip(found, columns, strict=True) if part}
    if len(parts) < len(columns) or set(parts) not in _COMBINATIONS:
        names = listed([repr(table.heading(column)) for column in columns])
        raise table.error(
            None,
            None,
            f"cannot make one time of the columns {names}. Several "
            "--time columns must be headed year and month; year, month and day; year and day of year; or year and "
            "week; or be a date and a time of day. Rename them, or give one column of dates or numbers.",
        )
    return parts


def _part_in_cells(table: Table, column: str) -> str | None:
    cells = set(table.labels(column))
    if all(month_number(cell) for cell in cells):
        return "month"
    if all(re.fullmatch(r"(1[6-9]|20)\d\d", cell) for cell in cells):
        return "year"
    # All twelve numbers must occur, since fewer might be quarters or visits.
    if {cell.lstrip("0") for cell in cells} == {str(month) for month in range(1, 13)}:
        return "month"
    return None


def _whole_numbers(table: Table, column: str, noun: str, least: int, most: int) -> _Integers:
    values = table.numbers(column)
    table.require(column, ~np.isnan(values), "every row needs a value here. Fill it in or remove the row")
    is_possible = (values >= least) & (values <= most) & (values % 1 == 0)
    table.require(column, is_possible, f"{noun} must be a whole number from {least} to {most}")
    return values.astype(np.int64)


def _years(table: Table, column: str) -> _Integers:
    years = _whole_numbers(table, column, "a year", 0, 9999)
    if (np.diff(np.unique(years)) > _LONGEST_PAUSE).any():
        table.require(column, years >= 100, "the century of this year is not clear. Write it with four digits")
    return years


def _months(table: Table, column: str) -> _Integers:
    cells = table.calendar_labels(column)
    numbers = {cell: month_number(cell) for cell in set(cells)}
    for cell in numbers:
        if digits := re.fullmatch(r"0?([1-9]|1[0-2])([.,]0+)?", cell):
            numbers[cell] = int(digits[1])
    months = np.array([numbers[cell] or 0 for cell in cells])
    table.require(column, months > 0, "a month must be a number from 1 to 12, or an English name such as Mar or March")
    return months


def _first_days(periods: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """Return the first day of each month or year, in days since 1970."""
    return periods.astype("datetime64[D]").astype(np.float64)


def _following(periods: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    return (periods.astype(np.int64) + 1).astype(periods.dtype)  # NumPy 2.5 deprecates adding a bare 1


def _days_within(table: Table, column: str, periods: NDArray[np.datetime64], period: str) -> NDArray[np.float64]:
    """Return the days since 1970 of a column that numbers the days within each row's month or year."""
    days = _first_days(periods) + _whole_numbers(table, column, "a day", 1, 366) - 1
    table.require(column, days < _first_days(_following(periods)), f"this row's {period} has no such day")
    return days


def _days_from_weeks(years: _Integers, weeks: _Integers) -> NDArray[np.float64]:
    """Return the middle of each week, in days since 1970."""
    if weeks.max() <= 52:  # week 1 then follows week 52 by one step, in every year
        return np.asarray((years - 1970 + (weeks - 0.5) / 52) * 365.25)
    starts = (years - 1970).astype("datetime64[Y]")
    new_year = _first_days(starts)
    # An ISO week belongs to the year of its Thursday, and day 0 was a Thursday.
    days_to_first_thursday = -new_year % 7
    thursdays = new_year + days_to_first_thursday + 7 * (weeks - 1)
    next_year = _first_days(_following(starts))
    if (thursdays < next_year).all():
        return np.asarray(thursdays)
    # Otherwise weeks are counted from 1 January, and the 53rd is a day or two long.
    return np.asarray(np.minimum(new_year + 7 * (weeks - 1) + 3, next_year - 1))
