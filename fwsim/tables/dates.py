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
_TIME = re.compile(r"(t|,? )\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt)?([+-]\d\d(:?\d\d)?)?$")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_MARKS = re.compile(r"[-/., \u2010-\u2015\u2212年月日]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)")
_SERIAL = re.compile(r"([1-7]\d{4})([.,]\d+)?", re.ASCII)
_PACKED = re.compile(r"\d{6,8}", re.ASCII)
_CENTURIES = ("16", "17", "18", "19", "20")
_YEAR_FIRST = re.compile(r"\d{4}-")
_NOT_A_DATE = "is not a date. Write it as year-month-day, like 2024-03-31."


@dataclass(frozen=True)
class Dates:
    """A date for each spelling, or else NaT and the reason."""

    values: NDArray[np.datetime64]
    reasons: list[str]


def is_serial(cell: str) -> bool:
    """Whether it is a spreadsheet's count of days, as a date is saved when its format is lost."""
    return bool(_SERIAL.fullmatch(cell))


def month_number(name: str) -> int | None:
    """Of an English name, or of its first three or more letters."""
    letters = name.casefold().removesuffix(".")
    if len(letters) < 3:
        return None
    return next((number for number, month in enumerate(_MONTHS, 1) if month.startswith(letters)), None)


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME.fullmatch(" " + " ".join(cell.casefold().split())))


def part_of_day(cell: str) -> float:
    """The time of day, alone or after a date, or else 0. A time zone is ignored."""
    if serial := _SERIAL.fullmatch(cell):
        return float((serial[2] or "0").replace(",", "."))
    if not (found := _TIME.search(" " + " ".join(cell.casefold().split()))):
        return 0.0
    hour, minute = map(int, re.findall(r"\d+", found[0])[:2])
    if found[4]:
        hour %= 12
        if found[4].startswith("p"):
            hour += 12
    return (hour + minute / 60) / 24


def parse_dates(cells: Sequence[str], order: str | None, day_zero: datetime.date = DAY_ZERO) -> Dates:
    """The cells of one column share an order of day, month and year. Without `order`, they must settle it."""
    readings = [_readings(cell, day_zero) for cell in cells]
    # A cell such as 2024-03-31 or 31 Mar 2024 has the same reading in every order, and so rules out none.
    orders, witness = [order] if order else list(ORDERS), "--date-order"
    for cell, reading in zip(cells, readings, strict=True):
        if (left := [each for each in orders if each in reading]) and left != orders:
            orders, witness = left, quoted(cell)
    values, reasons = np.full(len(cells), np.datetime64("NaT", "D")), [""] * len(cells)
    is_half_converted = _is_half_converted(cells, readings)
    for i, reading in enumerate(readings):
        possible = {reading[each]: each for each in orders if each in reading}
        if not possible:
            clash = f"is not in the order {' or '.join(orders)}, which {witness} sets. Write every date in one order."
            reasons[i] = clash if reading else _NOT_A_DATE
        elif len(possible) > 1:
            options = " or ".join(f"--date-order {each} ({date})" for date, each in possible.items())
            reasons[i] = f"is ambiguous, and no other date settles it. Give {options}."
        elif is_half_converted and _YEAR_FIRST.match(cells[i]):
            reasons[i] = (
                "may have had its day and month swapped by a spreadsheet: only dates up to the 12th are in this "
                "form. Check them against the original, and write every date in one form."
            )
        else:
            [values[i]] = possible
    return Dates(values, reasons)


def _is_half_converted(cells: Sequence[str], readings: Sequence[dict[str, datetime.date]]) -> bool:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and leaves the rest."""
    converted: list[int] = []
    left: list[int] = []
    for cell, reading in zip(cells, readings, strict=True):
        (converted if _YEAR_FIRST.match(cell) else left).extend(date.day for date in reading.values())
    return len(converted) >= 3 * len(ORDERS) and max(converted) <= 12 < min(left, default=0)


def _readings(cell: str, day_zero: datetime.date) -> dict[str, datetime.date]:
    """The date that a cell means in each order, where it means one."""
    if serial := _SERIAL.fullmatch(cell):
        return dict.fromkeys(ORDERS, day_zero + datetime.timedelta(int(serial[1])))
    text = _ORDINAL.sub("", _TIME.sub("", _WEEKDAY.sub("", " ".join(cell.casefold().split()))))
    if _PACKED.fullmatch(text):
        return _packed_readings(text)
    parts = list(filter(None, _MARKS.split(text)))
    if len(parts) != 3:
        return {}
    if parts[1].isalpha() and len(parts[0]) <= 2:  # 01-Feb-24 is a spreadsheet's own form, and the day comes first
        layouts = dict.fromkeys(ORDERS, "dmy")
    elif parts[0].isalpha():
        layouts = dict.fromkeys(ORDERS, "mdy")
    else:
        layouts = {each: "ymd" if len(parts[0]) == 4 else each for each in ORDERS}
    dates = {each: _date(**dict(zip(layout, parts, strict=True))) for each, layout in layouts.items()}
    return {each: date for each, date in dates.items() if date}


def _packed_readings(digits: str) -> dict[str, datetime.date]:
    """Of 20040307, 07032004 or 040307. A spreadsheet drops the first zero of 07032004."""
    digits = digits.zfill(len(digits) + len(digits) % 2)
    if len(digits) == 8 and digits[:2] in _CENTURIES and (date := _date(digits[:4], digits[4:6], digits[6:])):
        return dict.fromkeys(ORDERS, date)
    parts = digits[:2], digits[2:4], digits[4:]
    orders = ORDERS if len(digits) == 6 else ("dmy", "mdy")
    dates = {each: _date(**dict(zip(each, parts, strict=True))) for each in orders}
    return {each: date for each, date in dates.items() if date and date.year < 2100}


def _date(y: str, m: str, d: str) -> datetime.date | None:
    named = month_number(m)
    if len(y) not in (2, 4) or len(d) > 2 or (len(m) > 2 and not named):
        return None
    try:
        this_year = datetime.date.today().year
        year = int(y) if len(y) == 4 else this_year - (this_year - int(y)) % 100  # samples are not from the future
        return datetime.date(year, named or int(m), int(d)) if year >= 1000 else None
    except ValueError:
        return None
