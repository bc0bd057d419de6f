"""A survey's samples, and those of them that a fit uses."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Integers: TypeAlias = NDArray[np.int64]
Dates: TypeAlias = NDArray[np.datetime64]


class Labels(NamedTuple):
    prey: str = "prey"
    predator: str = "predator"


@dataclass(frozen=True)
class Survey:
    """Samples in order of date. A density that was not measured is NaN."""

    dates: Dates
    prey: Array
    predator: Array
    control: Array | None = None
    first_month: int = 1  # of the prey's year
    labels: Labels = Labels()  # noqa: RUF009 - a tuple is immutable

    @functools.cached_property
    def years(self) -> Integers:
        """The calendar year in which each sample's year began."""
        months = self.dates.astype("datetime64[M]").astype(np.int64)
        return np.asarray((months - (self.first_month - 1)) // 12 + 1970)

    @functools.cached_property
    def days(self) -> Integers:
        """The first day of a year is 1."""
        return np.asarray((self.dates - self.new_year(self.years)).astype(np.int64) + 1)

    def decimal_years(self, years: Integers, days: Integers) -> Array:
        """For a plot's axis."""
        return np.asarray(years + (self.first_month - 1) / 12 + (days - 1) / 366)

    def new_year(self, years: Integers) -> Dates:
        return ((years - 1970) * 12 + self.first_month - 1).astype("datetime64[M]").astype("datetime64[D]")


@dataclass(frozen=True)
class Series:
    """The prey samples that enter the likelihood. Each year starts afresh from its pulse."""

    years: Integers  # these two have a value for each year
    pulse_days: Integers
    year_index: Integers  # and these for each sample
    days: Integers
    dates: Dates
    prey: Array

    def __len__(self) -> int:
        return len(self.prey)

    @functools.cached_property
    def is_first(self) -> NDArray[np.bool_]:
        return np.asarray(np.diff(self.year_index, prepend=-1) > 0)

    @functools.cached_property
    def previous_days(self) -> Integers:
        """The day of the sample before each, or of the pulse."""
        return np.where(self.is_first, self.pulse_days[self.year_index], np.roll(self.days, 1))

    def describe(self, n: int) -> str:
        return f"the observation {self.prey[n]:g} on {self.dates[n]}"


def unwatched_years(survey: Survey) -> Integers:
    """Years in which the predator, or the control, was never measured. No candidate uses them."""
    watched = survey.years
    for densities in (survey.predator, survey.control):
        if densities is not None:
            watched = np.intersect1d(watched, survey.years[~np.isnan(densities)])
    return np.setdiff1d(survey.years, watched)


def select_series(survey: Survey, pulse_lead: int, pulse_day: int | None) -> Series:
    """Use the samples from `pulse_day` on or, without one, from each year's first that holds prey."""
    used = ~np.isnan(survey.prey) & ~np.isin(survey.years, unwatched_years(survey))
    if pulse_day is None:
        latest_year_with_prey = np.maximum.accumulate(np.where(survey.prey > 0, survey.years, -1))
        used &= latest_year_with_prey == survey.years
    else:
        used &= survey.days >= pulse_day
    days = survey.days[used]
    years, first, year_index = np.unique(survey.years[used], return_index=True, return_inverse=True)
    pulse_days = np.maximum(days[first] - pulse_lead, 0) if pulse_day is None else np.full(len(years), pulse_day)
    return Series(years, pulse_days, year_index, days, survey.dates[used], survey.prey[used])
