"""Simulates a survey: its dates, the predator's samples, and the prey that their smoothed values drive."""

from dataclasses import replace

import numpy as np

from fwsim.models.plankton.dynamics import Dynamics
from fwsim.models.plankton.forcing import Forcing, Smoothing
from fwsim.models.plankton.observation import draw_samples
from fwsim.models.plankton.parameters import to_point
from fwsim.models.plankton.settings import PlanktonSettings
from fwsim.models.plankton.survey import Integers, Survey, select_series
from fwsim.numerics import Array
from fwsim.numerics.streams import replicate_generator, stream_key

_FIRST_YEAR = np.datetime64("2001")


def simulate_survey(settings: PlanktonSettings, seed: int, replicate: int) -> Survey:
    schedule, hunters, errors = (
        replicate_generator(seed, f"plankton/{purpose}", replicate) for purpose in ("days", "predator", "errors")
    )
    days = _sampling_days(settings, schedule)
    new_years = (_FIRST_YEAR + np.arange(settings.years)).astype("datetime64[D]")
    dates = (new_years[:, None] + days - 1).ravel()
    survey = Survey(dates, np.zeros(len(dates)), _predator_samples(settings, days, hunters).ravel())

    series = select_series(survey, 0, settings.pulse_day)
    constants = settings.predator_offset, settings.risk_intercept, settings.smoothing_days, settings.absent_days
    smoothing = Smoothing.derive(survey, survey.predator, *constants)
    forcing = Forcing.of(smoothing.daily(survey, survey.predator, series.years), smoothing)
    names, key = list(settings.values), stream_key(seed, f"plankton/prey/{replicate}")
    density = Dynamics(series, forcing, names).simulate(to_point(names, settings.values), 1, key)[:, 0]
    return replace(survey, prey=draw_samples(density, settings.sigma_a, settings.sigma_b, errors))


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
    density = peak * np.exp(-0.5 * ((days - peak_day) / settings.predator_width) ** 2)
    animal = 2 * settings.predator_offset
    return np.asarray(
        animal * generator.poisson(density * around_one(settings.predator_sample_sd, days.shape) / animal)
    )
