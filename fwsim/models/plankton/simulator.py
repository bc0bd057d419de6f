"""Simulates a survey, and what a fitted predator does to its prey in an average year (Marino et al., Figure 2)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fwsim.models.plankton.candidates import SEASONAL_ALPHA, to_point
from fwsim.models.plankton.forcing import PERIOD, Forcing, Smoothing
from fwsim.models.plankton.likelihood import Dynamics, draw_samples
from fwsim.models.plankton.settings import PlanktonSettings
from fwsim.models.plankton.survey import Integers, Series, Survey, select_series
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator, stream_key

_FIRST_YEAR = np.datetime64("2001")

RUNS = 10_000
_BATCHES = 10
_SETTLING_YEARS = 3
_EFFECTS = ("eta", "alpha", *SEASONAL_ALPHA)


def simulate_survey(settings: PlanktonSettings, seed: int, replicate: int) -> Survey:
    day_stream, predator_stream, error_stream = (
        replicate_generator(seed, f"plankton/{purpose}", replicate) for purpose in ("days", "predator", "errors")
    )
    days = np.repeat(_sampling_days(settings, day_stream), settings.tows, axis=1)
    new_years = (_FIRST_YEAR + np.arange(settings.years)).astype("datetime64[D]")
    dates = (new_years[:, None] + days - 1).ravel()
    predator = _predator_samples(settings, days, predator_stream).ravel()
    survey = Survey(dates, np.zeros(len(dates)), predator, is_year_round=settings.year_round)

    series = select_series(survey, 0, settings.pulse_day)
    constants = settings.predator_offset, settings.risk_intercept, settings.smoothing_days, settings.absent_days
    smoothing = Smoothing.derive(survey, survey.predator, *constants)
    forcing = Forcing.of(smoothing.daily(survey, survey.predator, series.years), smoothing)
    names, key = list(settings.values), stream_key(seed, f"plankton/prey/{replicate}")
    density = Dynamics(series, forcing, names).simulate(to_point(names, settings.values), 1, key)[:, 0]
    return replace(survey, prey=draw_samples(density, settings.sigma_a, settings.sigma_b, error_stream))


def _sampling_days(settings: PlanktonSettings, generator: np.random.Generator) -> Integers:
    """Draw one day at random in each equal part of the season, with shape (years, samples)."""
    first, last = map(int, settings.season)
    edges = first + np.arange(settings.sample_size + 1) * (last + 1 - first) // settings.sample_size
    return generator.integers(edges[:-1], edges[1:], (settings.years, settings.sample_size))


def _predator_samples(settings: PlanktonSettings, days: Integers, generator: np.random.Generator) -> Array:
    """Draw counts around a bell-shaped season. One animal is twice the offset, as in the paper's samples."""

    def lognormal_with_mean_1(sd: float, shape: tuple[int, ...]) -> Array:
        return generator.lognormal(-(sd**2) / 2, sd, shape)

    peak = settings.predator_peak * lognormal_with_mean_1(settings.predator_peak_sd, (len(days), 1))
    peak_day = generator.normal(settings.predator_peak_day, settings.predator_timing_sd, (len(days), 1))
    from_peak = days - peak_day
    if settings.year_round:  # the season wraps round the year
        from_peak = (from_peak + PERIOD / 2) % PERIOD - PERIOD / 2
    density = peak * np.exp(-0.5 * (from_peak / settings.predator_width) ** 2)
    one_animal = 2 * settings.predator_offset
    return np.asarray(
        one_animal
        * generator.poisson(density * lognormal_with_mean_1(settings.predator_sample_sd, days.shape) / one_animal)
    )


def birth_reduction(eta: float, forcing: Forcing) -> float:
    """Return the share of births that is lost at the predator's mean yearly peak."""
    return min(eta * float(forcing.smoothing.risk(np.array(forcing.mean_peak))), 1.0)


@dataclass(frozen=True)
class AverageYear:
    """True prey densities, of shape (days, RUNS). The runs with and without the predator share their noise."""

    days: Integers
    with_predator: Array
    without_predator: Array

    @classmethod
    def simulate(cls, values: Mapping[str, float], series: Series, forcing: Forcing, seed: int) -> "AverageYear":
        """Simulate from the median day of the pulse to the latest day ever sampled.

        A prey that is present all year is followed through a whole year instead, after a few in which it forgets its
        start. `values` are in the candidate's order.
        """
        if series.is_year_round:
            days, settling_years = np.arange(1, PERIOD + 1), _SETTLING_YEARS
        else:
            days, settling_years = np.arange(int(np.median(series.pulse_days)), series.days.max() + 1), 0
        daily = _daily_series(days, settling_years, series.is_year_round)
        average = Forcing.of(forcing.average_year().density.repeat(len(daily.years), axis=0), forcing.smoothing)

        def run(names: list[str]) -> Array:
            key = stream_key(seed, "plankton/average year")
            return Dynamics(daily, average, names).simulate(to_point(names, values), RUNS, key)[settling_years:]

        return cls(days, run(list(values)), run([name for name in values if name not in _EFFECTS]))

    def peak_reduction(self) -> tuple[float, float]:
        """Return the share by which the predator lowers the peak of the mean density, and its Monte Carlo SE."""
        in_batches = (len(self.days), _BATCHES, -1)
        with_predator = self.with_predator.reshape(in_batches).mean(axis=2)
        without_predator = self.without_predator.reshape(in_batches).mean(axis=2)
        by_batch = with_predator.max(axis=0) / without_predator.max(axis=0)
        ratio = with_predator.mean(axis=1).max() / without_predator.mean(axis=1).max()
        return float(1 - ratio), float(by_batch.std(ddof=1) / np.sqrt(_BATCHES))


def _daily_series(days: Integers, settling_years: int, is_year_round: bool) -> Series:
    """Make an empty series with one sample in each settling year, and then one on each of these days."""
    years = np.arange(settling_years + 1)
    year_index = np.r_[years[:-1], np.full(len(days), settling_years)]
    sample_days = np.r_[np.full(settling_years, days[0]), days]
    return Series(
        years=years,
        pulse_days=np.full_like(years, days[0]),
        year_index=year_index,
        days=sample_days,
        dates=(sample_days + PERIOD * year_index).astype("datetime64[D]"),
        prey=np.zeros(len(sample_days)),
        is_year_round=is_year_round,
    )
