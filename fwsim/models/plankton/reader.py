"""From a user's table to a survey."""

from dataclasses import replace

import numpy as np

from fwsim.models.plankton.settings import LARGEST, MAX_SAMPLES, MAX_YEARS, SMALLEST, Columns, PlanktonOptions
from fwsim.models.plankton.survey import Dates, Integers, Labels, Survey, daily_means, seems_year_round
from fwsim.numerics import Array
from fwsim.tables import Table

_TINY = 1e-60
_DAY_OF_YEAR = ("day_of_year", "doy", "yday", "julian_day")
_DAY_OF_MONTH = ("day_of_month", "day")


def read_survey(table: Table, columns: PlanktonOptions) -> Survey:
    species = [table.heading(name) for name in (columns.prey, columns.predator, columns.control) if name]
    if repeated := [name for name in species if species.count(name) > 1]:
        raise table.error(None, repeated[0], "it is named for two species. Give each its own column.")
    dates, date_column = _dates(table, columns)
    for role, name in zip(("the prey", "the predator", "the control"), species, strict=False):
        table.use(role, name)
    if len(table) > MAX_SAMPLES:
        raise table.error(None, None, f"it has {len(table):,} samples, and the limit is {MAX_SAMPLES:,}. Fit a part.")
    densities = [_densities(table, name) for name in species]
    order = np.lexsort([*densities, dates])  # so that the order of a day's tows changes nothing
    dates, densities = dates[order], [each[order] for each in densities]
    if columns.tows == "mean":
        dates, densities = np.unique(dates), [daily_means(dates, each)[1] for each in densities]
    prey, predator, *control = densities
    survey = Survey(dates, prey, predator, next(iter(control), None), columns.first_month, Labels(*species[:2]))
    if (years := len(np.unique(survey.years))) > MAX_YEARS:
        raise table.error(None, date_column, f"it has {years} years, and the limit is {MAX_YEARS}. Fit a part.")
    if columns.year_round is not None:
        return replace(survey, is_year_round=columns.year_round)
    is_seasonal = columns.pulse_day is not None or columns.absent_days is not None
    return replace(survey, is_year_round=not is_seasonal and seems_year_round(survey))


def _densities(table: Table, column: str) -> Array:
    values = table.numbers(column)
    table.require(column, ~(values < 0), "a density cannot be negative. Leave the cell empty if it was not measured")
    table.require(column, ~(values > LARGEST), f"the limit is {LARGEST:g}. Use a larger unit")
    table.require(column, ~((values > 0) & (values < _TINY)), f"a density below {_TINY:g} cannot be used. Write 0")
    if np.isnan(values).all():
        raise table.unfit("no_values", column, "it has no values. Name a column of densities.")
    if 0 < np.nanmax(values) < SMALLEST:
        raise table.error(None, column, f"every value is below {SMALLEST:g}. Use a smaller unit.")
    return values


def _dates(table: Table, columns: Columns) -> tuple[Dates, str]:
    """With the column to blame for their range."""
    if columns.date or (table.has("date") and not (columns.year or columns.day_of_year)):
        table.use("the date", columns.date or "date")
        return table.dates(columns.date or "date", columns.date_order), columns.date or "date"

    def first_present(names: tuple[str, ...]) -> str | None:
        return next(filter(table.has, names), None)

    year, day = columns.year or first_present(("year",)), columns.day_of_year or first_present(_DAY_OF_YEAR)
    has_months = day is None and table.has("month")
    day = day or first_present(_DAY_OF_MONTH if has_months else ("day",))
    if not (year and day):
        raise table.error(
            None,
            None,
            "there is no column 'date', nor 'year' and 'day_of_year'. Name yours with --date, or with --year and "
            f"--day-of-year. It has: {', '.join(table.columns[:20])}.",
        )
    table.use("the date", year, "month" if has_months else None, day)
    years = _whole_numbers(table, year, 1000, 9999, "a year has four digits")
    starts = (years - 1970).astype("datetime64[Y]")
    if has_months:
        months = _whole_numbers(table, "month", 1, 12, "a month is a number from 1 to 12")
        starts = starts.astype("datetime64[M]") + months - 1
    lengths = ((starts + 1).astype("datetime64[D]") - starts.astype("datetime64[D]")).astype(np.int64)
    rule = f"this must be a whole day of its {'month' if has_months else 'year'}, counted from 1"
    return starts.astype("datetime64[D]") + _whole_numbers(table, day, 1, lengths, rule) - 1, day


def _whole_numbers(table: Table, column: str, lowest: int, highest: int | Integers, rule: str) -> Integers:
    values = table.numbers(column)
    table.require(column, (values >= lowest) & (values <= highest) & (values % 1 == 0), f"{rule}. Correct the cell")
    return values.astype(np.int64)
