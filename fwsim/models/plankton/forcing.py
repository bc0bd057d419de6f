"""What acts on the prey from day to day: the season and the predator (Marino et al., eqs 3 to 5).

β(t) = exp Σ λ_i s_i(t), where the s_i are four periodic cubic B-splines
P(t) = geometric mean of (interpolated samples + offset) over a window centred on t, − offset
g(P) = intercept + ln(P + offset), called the risk here: it is what lowers the birth rate
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fwsim.models.plankton.survey import Integers, Survey, daily_means
from fwsim.numerics import Array

PERIOD = 365
BASES = 4
DAYS = np.arange(367)  # the days that daily arrays hold. Day 1 is the first of the year.
PREDATOR, RISK = BASES, BASES + 1  # the columns of a day's drivers, after the spline's bases

PAPER_ABSENT_DAYS = 50
LONGEST_WINDOW = 181


def spline_basis(days: ArrayLike) -> Array:
    """Return the four bases on a last axis. The first is centred on day 0, and each next a quarter of a year later."""
    quarters = np.asarray(days, np.float64)[..., None] * BASES / PERIOD - np.arange(BASES)
    distance = np.abs((quarters + BASES / 2) % BASES - BASES / 2)
    return np.asarray(((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


def _usual_offset(positive_densities: Array) -> float:
    if not len(positive_densities):
        return 1.0
    return float(positive_densities.min()) / 2


def _usual_window(years: Integers, days: Integers) -> int:
    """Return twice the mean gap between sampling dates of the same year, plus 1."""
    gaps = np.diff(days)[np.diff(years) == 0]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1
    return int(min(2 * round(gaps.mean()) + 1, LONGEST_WINDOW))


@dataclass(frozen=True)
class Smoothing:
    """The constants that turn a predator's samples into a density for every day."""

    offset: float
    intercept: float
    window: int
    absent_days: int

    @classmethod
    def derive(
        cls,
        survey: Survey,
        densities: Array,
        offset: float | None = None,
        intercept: float | None = None,
        window: int | None = None,
        absent_days: int | None = None,
    ) -> "Smoothing":
        """Fill in what is not given, by the reasoning that the paper gives for its own constants."""
        seen, measured = densities > 0, ~np.isnan(densities)
        if offset is None:
            offset = _usual_offset(densities[seen])
        if intercept is None:
            intercept = -math.log(offset)
        if window is None:
            window = _usual_window(survey.years[measured], survey.days[measured])
        if survey.is_year_round:
            absent_days = 0
        elif absent_days is None:
            absent_days = int((survey.days[seen] - 1).min(initial=PAPER_ABSENT_DAYS))
        return cls(offset, intercept, window, absent_days)

    def risk(self, density: Array) -> Array:
        return np.asarray(self.intercept + np.log(density + self.offset))

    def interpolate(self, survey: Survey, densities: Array, years: Integers, days: Integers) -> Array:
        """Join the samples by straight lines, and return shape (years, days). Each year must have a measurement."""
        daily = np.empty((len(years), len(days)))
        for row, year in enumerate(years):
            chosen = ~np.isnan(densities)
            if not survey.is_year_round:
                chosen &= (survey.years == year) & (survey.days > self.absent_days)
            dates, values = daily_means(survey.dates[chosen], densities[chosen])
            sampled = (dates - survey.new_year(year)).astype(np.int64) + 1
            if self.absent_days:  # the predator is then at 0 on that day, and again at the next New Year
                next_new_year = int(np.ptp(survey.new_year(np.array([year, year + 1])).astype(np.int64))) + 1
                sampled, values = np.r_[self.absent_days, sampled, next_new_year], np.r_[0, values, 0]
            daily[row] = np.interp(days, sampled, values)
        return daily

    def daily(self, survey: Survey, densities: Array, years: Integers) -> Array:
        """Return the moving geometric mean of the interpolated densities, with shape (years, DAYS)."""
        half_window = self.window // 2
        padded_days = np.arange(-half_window, len(DAYS) + half_window)
        logs = np.log1p(self.interpolate(survey, densities, years, padded_days) / self.offset)
        return np.asarray(self.offset * np.expm1(sliding_window_view(logs, self.window, axis=1).mean(axis=2)))


@dataclass(frozen=True)
class Forcing:
    """A predator's smoothed density P and its risk g(P), each with shape (years, DAYS)."""

    density: Array
    risk: Array
    smoothing: Smoothing

    @classmethod
    def of(cls, density: Array, smoothing: Smoothing) -> "Forcing":
        return cls(density, smoothing.risk(density), smoothing)

    @property
    def mean_peak(self) -> float:
        return float(self.density.max(axis=1).mean())

    def anomaly(self) -> "Forcing":
        """Return this forcing with each day's risk measured from its mean over the years."""
        return replace(self, risk=self.risk - self.risk.mean(axis=0))

    def average_year(self) -> "Forcing":
        return Forcing.of(self.density.mean(axis=0, keepdims=True), self.smoothing)


def daily_drivers(forcing: Forcing) -> Array:
    """Return the s_i, P and g halfway between each day and the next, with shape (years, 366, 6)."""
    drivers = np.empty((len(forcing.density), len(DAYS) - 1, BASES + 2))
    drivers[..., :BASES] = spline_basis(DAYS[:-1] + 0.5)
    for column, daily in ((PREDATOR, forcing.density), (RISK, forcing.risk)):
        drivers[..., column] = (daily[:, :-1] + daily[:, 1:]) / 2
    return drivers
