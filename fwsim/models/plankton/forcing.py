"""From a predator's samples to the daily values that act on the prey (Marino et al., eqs 4 and 5).

    P(t) = geometric mean of (interpolated samples + offset) over a window centred on t, − offset
    g(t) = intercept + ln(P(t) + offset)

g is called the risk here: it is what lowers the birth rate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fwsim.models.plankton.seasons import DAYS
from fwsim.models.plankton.survey import Integers, Survey
from fwsim.numerics import Array

PAPER_ABSENT_DAYS = 50
LONGEST_WINDOW = 181


@dataclass(frozen=True)
class Smoothing:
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
            offset = float(densities[seen].min()) / 2 if seen.any() else 1.0
        if window is None:
            gaps = np.diff(survey.days[measured])[np.diff(survey.years[measured]) == 0]
            window = min(2 * round(gaps.mean()) + 1, LONGEST_WINDOW) if len(gaps) else 1
        if absent_days is None:
            absent_days = int((survey.days[seen] - 1).min(initial=PAPER_ABSENT_DAYS))
        return cls(offset, -math.log(offset) if intercept is None else intercept, window, absent_days)

    def risk(self, density: Array) -> Array:
        return np.asarray(self.intercept + np.log(density + self.offset))

    def interpolate(self, survey: Survey, densities: Array, years: Integers, days: Integers) -> Array:
        """With shape (years, days). Each year must have a measurement."""
        daily = np.empty((len(years), len(days)))
        for row, year in enumerate(years):
            chosen = (survey.years == year) & ~np.isnan(densities) & (survey.days > self.absent_days)
            sampled, values = survey.days[chosen], densities[chosen]
            if self.absent_days:
                next_new_year = int(np.ptp(survey.new_year(np.array([year, year + 1])).astype(np.int64))) + 1
                sampled, values = np.r_[self.absent_days, sampled, next_new_year], np.r_[0, values, 0]
            daily[row] = np.interp(days, sampled, values)
        return daily

    def daily(self, survey: Survey, densities: Array, years: Integers) -> Array:
        """Smoothed densities, with shape (years, DAYS)."""
        reach = self.window // 2
        logs = np.log1p(self.interpolate(survey, densities, years, np.arange(-reach, len(DAYS) + reach)) / self.offset)
        return np.asarray(self.offset * np.expm1(sliding_window_view(logs, self.window, axis=1).mean(axis=2)))


@dataclass(frozen=True)
class Forcing:
    """Arrays have shape (years, DAYS)."""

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
        """With each day's risk measured from its mean over the years."""
        return replace(self, risk=self.risk - self.risk.mean(axis=0))

    def average_year(self) -> "Forcing":
        return Forcing.of(self.density.mean(axis=0, keepdims=True), self.smoothing)
