"""Reads a user's table as a survey."""

from dataclasses import replace

import numpy as np

from fwsim.models.plankton.settings import LARGEST, MAX_SAMPLES, MAX_YEARS, SMALLEST, PlanktonOptions
from fwsim.models.plankton.survey import Labels, Survey, daily_means, seems_year_round
from fwsim.numerics import Array
from fwsim.tables import Table
from fwsim.tables.times import read_dates

_TINY = 1e-60


def read_survey(table: Table, options: PlanktonOptions) -> Survey:
    species = [table.heading(name) for name in (options.prey, options.predator, options.control) if name]
    if repeated := [name for name in species if species.count(name) > 1]:
        raise table.error(None, repeated[0], "it is named for two species. Give each its own column.")
    calendar = read_dates(table, options.date, options.date_order, year=options.year, day_of_year=options.day_of_year)
    for role, name in zip(("the prey", "the predator", "the control"), species, strict=False):
        table.use(role, name)
    if len(table) > MAX_SAMPLES:
        raise table.error(None, None, f"it has {len(table):,} samples, and the limit is {MAX_SAMPLES:,}. Fit a part.")
    densities = [_densities(table, name) for name in species]
    order = np.lexsort([*densities, calendar.dates])  # so that the order of a day's tows changes nothing
    dates = calendar.dates[order]
    densities = [values[order] for values in densities]
    had_repeats = len(np.unique(dates)) < len(dates)
    if options.tows == "mean":
        densities = [daily_means(dates, values)[1] for values in densities]
        dates = np.unique(dates)
    prey, predator, *control = densities
    labels = Labels(*species[:2])
    survey = Survey(
        dates, prey, predator, next(iter(control), None), options.first_month, labels, had_repeats=had_repeats
    )
    if (years := len(np.unique(survey.years))) > MAX_YEARS:
        raise table.error(None, calendar.columns[0], f"it has {years} years, and the limit is {MAX_YEARS}. Fit a part.")
    if options.year_round is not None:
        return replace(survey, is_year_round=options.year_round)
    is_seasonal = options.pulse_day is not None or options.absent_days is not None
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
