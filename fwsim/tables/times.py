"""A column of times, however it is written: numbers, dates, months, or winters such as 2000/01."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import looks_numeric
from fwsim.tables.dates import parse_dates, part_of_day
from fwsim.tables.table import RowError, Table

DAYS_IN = {"years": 365.25, "months": 365.25 / 12, "weeks": 7.0, "days": 1.0}

_WINTER = re.compile(r"(?:(?:winter|season) )?(\d{4}|\d\d) ?[-/_\u2010-\u2015] ?(\d{4}|\d\d)", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?")
_YEAR_FIRST_MONTH = re.compile(r"\d{4}[-/]\d\d?")


@dataclass(frozen=True)
class Times:
    values: NDArray[np.float64]  # dates and months are days since 1970, and a winter is the year that it starts in
    unit: str | None  # days, years, or None for plain numbers

    def in_unit(self, unit: str) -> NDArray[np.float64]:
        """Plain numbers are taken to be in that unit already. Years are those of the calendar."""
        if self.unit in (None, unit):
            return self.values
        days = self.values if self.unit == "days" else (self.values - 1970) * DAYS_IN["years"]
        return days / DAYS_IN[unit] + (1970 if unit == "years" else 0)


def read_times(table: Table, column: str, date_order: str | None = None) -> Times:
    """Every row must have one. With `date_order`, cells such as 20040307 are dates too."""
    if not date_order:
        try:
            values = table.numbers(column)
        except RowError:
            if not _is_mostly_calendar(table.labels(column)):
                raise
        else:
            table.require(column, ~np.isnan(values), "every row needs a value here. Fill it in or remove the row")
            return Times(values, None)
    cells = table.labels(column)
    winters, months = np.array([_winter(cell) for cell in cells]), _months(cells)
    if _is_most(~np.isnan(winters)):
        table.require(column, ~np.isnan(winters), "this is not a winter like the others, such as 2000/01")
        return Times(winters, "years")
    if _is_most(~np.isnat(months)):
        table.require(column, ~np.isnat(months), "this is not a month like the others, such as 2004-03")
        return Times(months.astype(np.float64), "days")
    days = table.dates(column, date_order).astype(np.float64)
    return Times(days + [part_of_day(cell) for cell in cells], "days")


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
