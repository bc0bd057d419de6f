"""A survey's samples, and those of them that a fit uses."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Integers: TypeAlias = NDArray[np.int64]
Dates: TypeAlias = NDArray[np.datetime64]

_LONGEST_CARRY = 366  # days without a sample, after which a prey that is present all year starts afresh
_SHORT_WINTER = 70  # days


class Labels(NamedTuple):
    prey: str = "prey"
    predator: str = "predator"


@dataclass(frozen=True)
class Survey:
    """Samples in order of date. Several tows can share one. A density that was not measured is NaN."""

    dates: Dates
    prey: Array
    predator: Array
    control: Array | None = None
    first_month: int = 1  # of the prey's year
    labels: Labels = Labels()  # noqa: RUF009 - a tuple is immutable
    is_year_round: bool = False  # if not, both species die out at the end of each year
    had_repeats: bool = False  # whether its table had several rows for one date

    @functools.cached_property
    def years(self) -> Integers:
        """The calendar year in which each sample's year began."""
        months = self.dates.astype("datetime64[M]").astype(np.int64)
        return np.asarray((months - (self.first_month - 1)) // 12 + 1970)

    @functools.cached_property
    def days(self) -> Integers:
        """Each sample's day of its year. The first day is 1."""
        return np.asarray((self.dates - self.new_year(self.years)).astype(np.int64) + 1)

    def decimal_years(self, years: Integers, days: Integers) -> Array:
        """Return times as years with a fraction, for a plot's axis."""
        return np.asarray(years + (self.first_month - 1) / 12 + (days - 1) / 366)

    def new_year(self, years: Integers) -> Dates:
        """Return the date on which each of these years began."""
        return ((years - 1970) * 12 + self.first_month - 1).astype("datetime64[M]").astype("datetime64[D]")


@dataclass(frozen=True)
class Series:
    """The prey samples that enter the likelihood. Each year starts afresh from its pulse, unless it is carried on."""

    years: Integers  # these two have a value for each year
    pulse_days: Integers
    year_index: Integers  # and these for each sample
    days: Integers
    dates: Dates
    prey: Array
    is_year_round: bool = False

    def __len__(self) -> int:
        return len(self.prey)

    @functools.cached_property
    def opens_year(self) -> NDArray[np.bool_]:
        """Whether each sample is the first of its year."""
        return np.asarray(np.diff(self.year_index, prepend=-1) > 0)

    @functools.cached_property
    def is_first(self) -> NDArray[np.bool_]:
        """Whether each sample is the first after a pulse."""
        if not self.is_year_round:
            return self.opens_year
        return np.append(True, np.diff(self.dates).astype(np.int64) > _LONGEST_CARRY)[: len(self)]

    @functools.cached_property
    def is_repeat(self) -> NDArray[np.bool_]:
        """Whether each sample is a further tow on the same date as the sample before it."""
        return np.asarray(~self.opens_year & (self.days == np.roll(self.days, 1)))

    @functools.cached_property
    def gaps(self) -> Integers:
        """The days to each sample from the one before, or from the pulse."""
        since_sample = (self.dates - np.roll(self.dates, 1)).astype(np.int64)
        return np.where(self.is_first, self.days - self.pulse_days[self.year_index], since_sample)

    @functools.cached_property
    def steps(self) -> tuple[Integers, Integers]:
        """The year's index and the day at the start of every daily step, in order. Day 0 ends the year before."""
        sample = np.repeat(np.arange(len(self)), self.gaps)
        elapsed = np.arange(len(sample)) - (np.cumsum(self.gaps) - self.gaps)[sample]
        day = (self.days - self.gaps)[sample] + elapsed
        origin = np.where(day < 0, sample - 1, sample)
        return self.year_index[origin], np.where(day < 0, self.days[origin] + elapsed, day)

    def describe(self, n: int) -> str:
        return f"the observation {self.prey[n]:g} on {self.dates[n]}"


def unwatched_years(survey: Survey) -> Integers:
    """Return the years in which the predator, or the control, was never measured. No candidate uses them."""
    watched = survey.years
    for densities in (survey.predator, survey.control):
        if densities is not None:
            watched = np.intersect1d(watched, survey.years[~np.isnan(densities)])
    return np.setdiff1d(survey.years, watched)


def select_series(survey: Survey, pulse_lead: int, pulse_day: int | None) -> Series:
    """Choose the samples that a fit uses, and place each year's pulse.

    Those are the samples from `pulse_day` on or, without one, from each year's first date with prey. If the prey is
    present all year, every sample is used.
    """
    used = ~np.isnan(survey.prey) & ~np.isin(survey.years, unwatched_years(survey))
    if survey.is_year_round:
        pulse_lead, pulse_day = 0, None
    elif pulse_day is None:
        has_prey = np.isin(survey.dates, survey.dates[survey.prey > 0])
        latest_year_with_prey = np.maximum.accumulate(np.where(has_prey, survey.years, -1))
        used &= latest_year_with_prey == survey.years
    else:
        used &= survey.days >= pulse_day
    days = survey.days[used]
    years, first, year_index = np.unique(survey.years[used], return_index=True, return_inverse=True)
    pulse_days = np.maximum(days[first] - pulse_lead, 0)
    if pulse_day is not None:
        pulse_days = np.full(len(years), pulse_day)
    return Series(years, pulse_days, year_index, days, survey.dates[used], survey.prey[used], survey.is_year_round)


def daily_means(dates: Dates, densities: Array) -> tuple[Dates, Array]:
    """Return the distinct dates, and the mean of each one's measured tows. That is NaN if it has none."""
    distinct, place = np.unique(dates, return_inverse=True)
    counts = np.bincount(place, ~np.isnan(densities))
    return distinct, np.bincount(place, np.nan_to_num(densities)) / np.where(counts > 0, counts, np.nan)


def lives_through_winters(survey: Survey) -> bool:
    """Whether, at most turns of the year, prey was found shortly before and shortly after."""
    dates, prey = daily_means(survey.dates[~np.isnan(survey.prey)], survey.prey[~np.isnan(survey.prey)])
    first = np.flatnonzero(np.diff(survey.years[np.searchsorted(survey.dates, dates)])) + 1
    is_close = (dates[first] - dates[first - 1]).astype(np.int64) <= _SHORT_WINTER
    return bool((is_close & (prey[first] > 0) & (prey[first - 1] > 0)).sum() > len(first) / 2)


def seems_year_round(survey: Survey) -> bool:
    """Whether the prey lives through winters, and no two months in a row lack either prey or samples."""
    months = survey.dates.astype("datetime64[M]").astype(np.int64) % 12
    with_prey = np.bincount(months[survey.prey > 0], minlength=12)
    without_prey = np.bincount(months[survey.prey == 0], minlength=12)
    is_absent = with_prey <= without_prey
    return lives_through_winters(survey) and not (is_absent & np.roll(is_absent, 1)).any()
