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
    """One at random in each equal part of the season, with shape (years, samples)."""
    first, last = map(int, settings.season)
    edges = first + np.arange(settings.sample_size + 1) * (last + 1 - first) // settings.sample_size
    return generator.integers(edges[:-1], edges[1:], (settings.years, settings.sample_size))


def _predator_samples(settings: PlanktonSettings, days: Integers, generator: np.random.Generator) -> Array:
    """Counts around a bell-shaped season. One animal is twice the offset, as it is in the paper's samples."""

    def around_one(sd: float, shape: tuple[int, ...]) -> Array:
        return generator.lognormal(-(sd**2) / 2, sd, shape)

    peak = settings.predator_peak * around_one(settings.predator_peak_sd, (len(days), 1))
    peak_day = generator.normal(settings.predator_peak_day, settings.predator_timing_sd, (len(days), 1))
    from_peak = (days - peak_day + PERIOD / 2) % PERIOD - PERIOD / 2 if settings.year_round else days - peak_day
    density = peak * np.exp(-0.5 * (from_peak / settings.predator_width) ** 2)
    one_animal = 2 * settings.predator_offset
    return np.asarray(
        one_animal * generator.poisson(density * around_one(settings.predator_sample_sd, days.shape) / one_animal)
    )


def birth_reduction(eta: float, forcing: Forcing) -> float:
    """The share of births lost at the predator's mean yearly peak."""
    return min(eta * float(forcing.smoothing.risk(np.array(forcing.mean_peak))), 1.0)


@dataclass(frozen=True)
class AverageYear:
    """True prey densities, of shape (days, RUNS). The runs with and without the predator share their noise."""

    days: Integers
    with_predator: Array
    without_predator: Array

    @classmethod
    def simulate(cls, values: Mapping[str, float], series: Series, forcing: Forcing, seed: int) -> "AverageYear":
        """From the median day of the pulse to the latest day ever sampled. `values` are in the candidate's order.

        A prey that is present all year is followed through a whole one, after a few in which it forgets its start.
        """
        settling = np.arange(_SETTLING_YEARS * series.is_year_round)
        days = np.arange(int(np.median(series.pulse_days)), series.days.max() + 1)
        days = np.arange(1, PERIOD + 1) if series.is_year_round else days
        year_index, every = (
            np.r_[settling, np.full(len(days), len(settling))],
            np.r_[np.full_like(settling, days[0]), days],
        )
        years, dates = np.unique(year_index), (every + PERIOD * year_index).astype("datetime64[D]")
        daily = Series(years, np.full_like(years, days[0]), year_index, every, dates, 0.0 * every, series.is_year_round)
        average = Forcing.of(forcing.average_year().density.repeat(len(years), axis=0), forcing.smoothing)

        def run(names: list[str]) -> Array:
            key = stream_key(seed, "plankton/average year")
            return Dynamics(daily, average, names).simulate(to_point(names, values), RUNS, key)[len(settling) :]

        return cls(days, run(list(values)), run([name for name in values if name not in _EFFECTS]))

    def peak_reduction(self) -> tuple[float, float]:
        """The share by which the peak of the mean density falls, and its Monte Carlo SE."""
        with_predator, without_predator = (
            each.reshape(len(self.days), _BATCHES, -1).mean(axis=2)
            for each in (self.with_predator, self.without_predator)
        )
        by_batch = with_predator.max(axis=0) / without_predator.max(axis=0)
        ratio = with_predator.mean(axis=1).max() / without_predator.mean(axis=1).max()
        return float(1 - ratio), float(by_batch.std(ddof=1) / np.sqrt(_BATCHES))
