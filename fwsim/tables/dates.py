"""Dates as people and spreadsheets write them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.tables.cells import quoted

ORDERS = ("dmy", "mdy", "ymd")
DAY_ZERO = datetime.date(1899, 12, 30)  # of a spreadsheet, unless its workbook counts from 1904

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(t|,? )\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?(?P<am_or_pm>[ap]\.?m\.?)? ?(z|utc|gmt)?([+-]\d\d(:?\d\d)?)?$"
)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_MARKS = re.compile(r"[-/., \u2010-\u2015\u2212年月日]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
_SERIAL = re.compile(r"([1-7]\d{4})([.,]\d+)?", re.ASCII)
_PACKED = re.compile(r"\d{6,8}", re.ASCII)
_CENTURIES = ("16", "17", "18", "19", "20")
_SWAPPED = (
    "may have had its day and month swapped by a spreadsheet: only dates up to the 12th are in this form. "
    "Check them against the original, and write every date in one form."
)
_YEAR_FIRST = re.compile(r"\d{4}-")
_NOT_A_DATE = "is not a date. Write it as year-month-day, like 2024-03-31."


@dataclass(frozen=True)
class Dates:
    """For each cell, its date, or else NaT and the reason that it has none."""

    values: NDArray[np.datetime64]
    reasons: list[str]


def is_serial(cell: str) -> bool:
    """Return whether a cell is a spreadsheet's count of days, which is how a date is saved when its format is lost."""
    return bool(_SERIAL.fullmatch(cell))


def month_number(name: str) -> int | None:
    """Return the number of a month from its English name, or from the first three or more letters of that."""
    letters = name.casefold().removesuffix(".")
    if len(letters) < 3:
        return None
    return next((number for number, month in enumerate(_MONTHS, 1) if month.startswith(letters)), None)


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME.fullmatch(" " + " ".join(cell.casefold().split())))


def part_of_day(cell: str) -> float:
    """Return a cell's time of day as a fraction of a day, or 0 if it has none. A time zone is ignored."""
    if serial := _SERIAL.fullmatch(cell):
        return float((serial[2] or "0").replace(",", "."))
    if not (found := _TIME.search(" " + " ".join(cell.casefold().split()))):
        return 0.0
    hour, minute = map(int, re.findall(r"\d+", found[0])[:2])
    if am_or_pm := found["am_or_pm"]:
        hour %= 12
        if am_or_pm.startswith("p"):
            hour += 12
    return (hour + minute / 60) / 24


def parse_dates(cells: Sequence[str], order: str | None, day_zero: datetime.date = DAY_ZERO) -> Dates:
    """Read the cells of one column, which share an order of day, month and year.

    Without `order`, the cells themselves must leave only one order possible.
    """
    readings = [_readings(cell, day_zero) for cell in cells]
    orders, settled_by = _possible_orders(cells, readings, order)
    is_half_converted = _is_half_converted(cells, readings)
    values = np.full(len(cells), np.datetime64("NaT", "D"))
    reasons = [""] * len(cells)
    for row, reading in enumerate(readings):
        order_of_date = {reading[name]: name for name in orders if name in reading}
        if not reading:
            reasons[row] = _NOT_A_DATE
        elif not order_of_date:
            reasons[row] = (
                f"is not in the order {' or '.join(orders)}, which {settled_by} sets. Write every date in one order."
            )
        elif len(order_of_date) > 1:
            options = " or ".join(f"--date-order {name} ({date})" for date, name in order_of_date.items())
            reasons[row] = f"is ambiguous, and no other date settles it. Give {options}."
        elif is_half_converted and _YEAR_FIRST.match(cells[row]):
            reasons[row] = _SWAPPED
        else:
            [values[row]] = order_of_date
    return Dates(values, reasons)


def _possible_orders(
    cells: Sequence[str], readings: Sequence[dict[str, datetime.date]], given: str | None
) -> tuple[list[str], str]:
    """Return the orders that the cells leave possible, and the option or the cell that last ruled one out."""
    if given:
        return [given], "--date-order"
    orders, settled_by = list(ORDERS), ""
    for cell, reading in zip(cells, readings, strict=True):
        # A cell such as 2024-03-31 or 31 Mar 2024 has the same reading in every order, and so rules out none.
        remaining = [order for order in orders if order in reading]
        if remaining and remaining != orders:
            orders, settled_by = remaining, quoted(cell)
    return orders, settled_by


def _is_half_converted(cells: Sequence[str], readings: Sequence[dict[str, datetime.date]]) -> bool:
    """Return whether a spreadsheet seems to have swapped days and months.

    One that expects the other order converts the dates up to the 12th, wrongly, and leaves the rest as text.
    """
    converted_days: list[int] = []
    other_days: list[int] = []
    for cell, reading in zip(cells, readings, strict=True):
        days = [date.day for date in reading.values()]
        if _YEAR_FIRST.match(cell):
            converted_days += days
        else:
            other_days += days
    has_three_converted = len(converted_days) >= 3 * len(ORDERS)  # a converted cell has a reading in every order
    return has_three_converted and max(converted_days) <= 12 < min(other_days, default=0)


def _readings(cell: str, day_zero: datetime.date) -> dict[str, datetime.date]:
    """Return the date that a cell means in each order in which it is a valid date."""
    if serial := _SERIAL.fullmatch(cell):
        return dict.fromkeys(ORDERS, day_zero + datetime.timedelta(int(serial[1])))
    text = " ".join(cell.casefold().split())
    for extra in (_WEEKDAY, _TIME, _ORDINAL):
        text = extra.sub("", text)
    if _PACKED.fullmatch(text):
        return _packed_readings(text)
    parts = list(filter(None, _MARKS.split(text)))
    if len(parts) != 3:
        return {}
    if parts[1].isalpha() and len(parts[0]) <= 2:  # 01-Feb-24 is a spreadsheet's own form, and the day comes first
        layouts = dict.fromkeys(ORDERS, "dmy")
    elif parts[0].isalpha():
        layouts = dict.fromkeys(ORDERS, "mdy")
    elif len(parts[0]) == 4:
        layouts = dict.fromkeys(ORDERS, "ymd")
    else:
        layouts = {order: order for order in ORDERS}
    dates = {order: _date(parts, layout) for order, layout in layouts.items()}
    return {order: date for order, date in dates.items() if date}


def _packed_readings(digits: str) -> dict[str, datetime.date]:
    """Return the readings of a date with no separators, such as 20040307, 07032004 or 040307."""
    if len(digits) % 2:  # a spreadsheet drops the first zero of 07032004
        digits = "0" + digits
    orders: Sequence[str] = ORDERS
    if len(digits) == 8:
        year_first = _date([digits[:4], digits[4:6], digits[6:]], "ymd")
        if year_first and digits[:2] in _CENTURIES:
            return dict.fromkeys(ORDERS, year_first)
        orders = ("dmy", "mdy")
    dates = {order: _date([digits[:2], digits[2:4], digits[4:]], order) for order in orders}
    return {order: date for order, date in dates.items() if date and date.year < 2100}


def _date(parts: Sequence[str], order: str) -> datetime.date | None:
    """Return the date that three parts make in this order, or None if they make none."""
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    named_month = month_number(month)
    if len(year) not in (2, 4) or len(day) > 2 or (len(month) > 2 and not named_month):
        return None
    try:
        date = datetime.date(_full_year(year), named_month or int(month), int(day))
    except ValueError:
        return None
    if date.year < 1000:
        return None
    return date


def _full_year(digits: str) -> int:
    """Take two digits as the latest year that ends in them, since samples are not from the future."""
    if len(digits) == 4:
        return int(digits)
    this_year = datetime.date.today().year
    return this_year - (this_year - int(digits)) % 100
