"""Finds the columns that hold a table's times, when the user names none."""

import re
from collections.abc import Sequence

from fwsim.tables.cells import heading_words, looks_numeric
from fwsim.tables.dates import is_time_of_day
from fwsim.tables.sheet import listed
from fwsim.tables.table import Table

USUAL_HEADINGS = ("time", "date", "year")  # for `expect`

_UNITS = {
    "years": "years?|yrs?|y",
    "months": "months?|mo",
    "weeks": "weeks?|wks?",
    "days": "days?|d",
    "hours": "hours?|hrs?|h",
    "minutes": "minutes?|mins?",
}
_ANY_UNIT = "|".join(_UNITS.values())
_OF_A_SURVEY = "((survey|sample|sampling|census|count|collection|observation|obs|event|calendar) ?)?"

# Each is a pattern for all the words of a heading, so that "birth year" and "handling time" are no times.
_TIME = rf"(elapsed )?time( ?steps?| points?|( in)? ({_ANY_UNIT}))?"
_DATE = rf"{_OF_A_SURVEY}date( ?time| sampled| collected)?( [dmy]+)*|timestamp|year ?month|yyyymm(dd)?"
_YEAR = rf"{_OF_A_SURVEY}(years?|yr|yyyy)"
_MONTH = rf"{_OF_A_SURVEY}months?"
_WEEK = rf"{_OF_A_SURVEY}(iso ?)?weeks?"
_DAY = rf"{_OF_A_SURVEY}days?"
_DAY_OF_MONTH = "day ?of ?(the )?month"
_DAY_OF_YEAR = "doy|[jy] ?day|julian ?(day|date)|day ?of ?(the )?year"
_WINTER = "winter|season"
_LAST_RESORTS = [_DAY_OF_YEAR, _DAY, _WEEK, _MONTH, "hours?", "generations?|steps?"]
_DAYS_IN_A_MONTH, _DAYS_IN_A_YEAR = 31, 366


def time_columns(table: Table, named: Sequence[str] | str | None = None, besides: Sequence[str] = ()) -> list[str]:
    """Return the headings that --time named, or else the usual ones. `besides` have other uses, as sites do."""
    if isinstance(named, str):
        named = [named]
    if named:
        return list(dict.fromkeys(map(table.heading, named)))
    if found := _HeadingSearch(table, besides).times():
        return found
    raise table.error(
        None,
        None,
        "there is no column 'time', 'date' or 'year'. Name the column of times with --time, from: "
        f"{_headings_to_offer(table)}.",
    )


def date_parts(table: Table, year: str | None = None, day_of_year: str | None = None) -> dict[str, str]:
    """Return the column of dates, or else the column of each part of a date, for a model that needs the day."""
    search = _HeadingSearch(table, (), option="--date")
    if not (year or day_of_year) and (date := search.find(_DATE)):
        return {"date": date}
    year, day_of_year = year or search.find(_YEAR), day_of_year or search.find(_DAY_OF_YEAR)
    if year and day_of_year:
        return {"year": table.heading(year), "day of the year": table.heading(day_of_year)}
    month, day = search.find(_MONTH), search.find(_DAY_OF_MONTH) or search.find(_DAY)
    if year and month and day:
        return {"year": table.heading(year), "month": month, "day": day}
    if year and day:
        return {"year": table.heading(year), "day of the year": day}
    raise table.error(
        None,
        None,
        "there is no column 'date', nor 'year' and 'day_of_year'. Name yours with --date, or with --year and "
        f"--day-of-year. It has: {_headings_to_offer(table)}.",
    )


def is_headed_as_dates(heading: str) -> bool:
    return bool(re.search(r"date\b|\bdate|yyyymm", heading_words(heading))) and "julian" not in heading.casefold()


def unit_in_heading(heading: str) -> str | None:
    """Return the unit of time that a heading states, such as days for `time (d)` or `Day`."""
    words = heading_words(heading)
    if re.fullmatch(_DAY_OF_YEAR, words):
        return "days"
    for unit, pattern in _UNITS.items():
        if re.fullmatch(rf"((elapsed )?(time|t)( in)? )?({pattern})", words) and len(words) > 1:
            return unit
    return None


def _headings_to_offer(table: Table) -> str:
    return ", ".join(table.columns[:20])


class _HeadingSearch:
    """Looks for columns of times by their headings. A tie is refused, with `option` as the way to settle it."""

    def __init__(self, table: Table, besides: Sequence[str], option: str = "--time") -> None:
        self._table, self._option = table, option
        taken = set(map(table.heading, besides))
        self._words = {heading: heading_words(heading) for heading in table.columns if heading not in taken}

    def times(self) -> list[str]:
        """Return the first usual column of times that the table has, with any finer parts of it."""
        time = self.find(_TIME)
        if time and not all(map(is_time_of_day, self._table.distinct(time))):
            return [time]
        if date := self.find(_DATE):
            if time:  # it holds times of day
                return [date, time]
            return [date]
        if year := self.find(_YEAR):
            return self._with_finer_parts(year)
        winter = self.find(_WINTER)
        if winter and not self._table.holds_only_words(winter):
            return [winter]
        if "t" in self._words:  # T is more often a temperature
            return ["t"]
        alone = [found for pattern in _LAST_RESORTS if (found := self.find(pattern))]
        self._refuse_several(alone)
        return alone

    def find(self, pattern: str) -> str | None:
        """Return the filled column whose heading fits. The plain word wins over `time (days)` or `survey date`."""
        found = [heading for heading, words in self._words.items() if re.fullmatch(pattern, words)]
        if plain := [heading for heading in found if self._words[heading] in USUAL_HEADINGS]:
            found = [heading for heading in plain if heading in USUAL_HEADINGS] or plain
        found = [heading for heading in found if self._table.distinct(heading)] or found
        self._refuse_several(found)
        return next(iter(found), None)

    def _refuse_several(self, found: Sequence[str]) -> None:
        if len(found) > 1:
            names = listed([repr(heading) for heading in found])
            raise self._table.error(None, None, f"the times could be in {names}. Choose with {self._option}.")

    def _with_finer_parts(self, year: str) -> list[str]:
        """Add the parts that vary within a year. The month of a yearly survey does not, and is left out."""
        for pattern in (_DAY_OF_YEAR, _WEEK):
            if (finer := self.find(pattern)) and self._splits(year, finer):
                return [year, finer]
        month, day = self.find(_MONTH), self.find(_DAY_OF_MONTH) or self.find(_DAY)
        if not (self._splits(year, month) or self._splits(year, day)):
            return [year]
        if day and (not month or self._largest(day) > _DAYS_IN_A_MONTH):
            return self._with_days(year, day)
        return [part for part in (year, month, day) if part]

    def _splits(self, year: str, part: str | None) -> bool:
        return part is not None and self._table.whole().varies_within(part, [year])

    def _with_days(self, year: str, day: str) -> list[str]:
        """Decide whether `day` is the day of the year, or a count of days that needs no year."""
        if _DAYS_IN_A_MONTH < self._largest(day) <= _DAYS_IN_A_YEAR:
            return [year, day]
        if self._table.varies_within(year):
            self._refuse_several([year, day])
        return [day]

    def _largest(self, column: str) -> float:
        whole_numbers = [cell for cell in self._table.distinct(column) if looks_numeric(cell) and cell.isdecimal()]
        return max(map(float, whole_numbers), default=0)
