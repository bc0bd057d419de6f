"""A fit's densities, what it expects of each sample, and how the predator's effects grow with its density."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fwsim.models.base import Row
from fwsim.models.plankton.benchmarks import monthly_levels
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.forcing import PERIOD
from fwsim.models.plankton.likelihood import draw_samples, log_density, sample_sd
from fwsim.models.plankton.problem import Prepared, Problem
from fwsim.models.plankton.survey import Survey
from fwsim.models.predictions import Prediction
from fwsim.numerics import Array
from fwsim.numerics.particle_filter import Noise, particle_zeros, repeated

_PARTICLES, _POINTS = 8192, 50
_LAG = 8  # later samples that inform each state. Beyond a few they tell little, and thin the particles
_MEDIAN_AND_LIMITS = (0.5, 0.025, 0.975)
_LEAST_TAIL = 1e-15


class Filtered(NamedTuple):
    states: Array  # [median, lower and upper; sample], of the true density
    forecasts: Array  # the same of each sample, given those before it
    residuals: Array  # [sample]: the normal scores of the samples among their forecasts


def _advancing(prepared: Prepared, row: Row, seed: int) -> Iterator[Array]:
    """[state, particle] at each sample in turn. Changes that are made to it are carried on to the next."""
    if row["candidate"] == "monthly_means":
        yield from (np.full((1, _PARTICLES), level) for level in monthly_levels(prepared.series, row))
        return
    problem = Problem(prepared, CANDIDATES[row["candidate"]], seed)
    states, parameters = particle_zeros(problem.model.state_size, _PARTICLES), repeated(to_point(problem.names, row))
    noise = Noise(problem.key("smooth"), 0)
    for n in range(len(prepared.series)):
        problem.model.advance(n, states, parameters, noise)
        yield states.reshape(len(states), -1)


def run_filter(prepared: Prepared, row: Row, seed: int) -> Filtered:
    """A fixed-lag particle smoother, with the parameters held at their estimates."""
    series, errors = prepared.series, (row["sigma_a"], row["sigma_b"])
    generator, size = np.random.default_rng(seed), len(series)
    found = Filtered(np.empty((3, size)), np.empty((3, size)), np.empty(size))
    recent: dict[int, Array] = {}
    for n, particles in enumerate(_advancing(prepared, row, seed)):
        seen = series.prey[n]
        density = recent[n] = particles[0].copy()
        found.forecasts[:, n] = np.quantile(draw_samples(density, *errors, generator), _MEDIAN_AND_LIMITS)
        below = special.ndtr((seen - density) / sample_sd(density, *errors)).mean()
        if seen == 0:  # every negative value is recorded as 0, so it takes the middle of them
            below /= 2
        found.residuals[n] = special.ndtri(np.clip(below, _LEAST_TAIL, 1 - _LEAST_TAIL))

        shares = np.cumsum(special.softmax(log_density(seen, density, *errors)))
        ancestors = np.searchsorted(shares[:-1], (np.arange(_PARTICLES) + generator.random()) / _PARTICLES)
        particles[...] = particles[:, ancestors]
        recent = {place: each[ancestors] for place, each in recent.items()}
        is_last = n + 1 == size or series.is_first[n + 1]
        for place in [place for place in recent if is_last or n - place == _LAG]:
            found.states[:, place] = np.quantile(np.maximum(recent.pop(place), 0), _MEDIAN_AND_LIMITS)
    return found


def predictions(survey: Survey, prepared: Prepared, plausible: Sequence[Row], seed: int) -> Iterator[Prediction]:
    """The fits are best first. The best gives the densities, and the best with a predator gives the curves."""
    series, labels, name = prepared.series, survey.labels, plausible[0]["candidate"]
    found, at = run_filter(prepared, plausible[0], seed), {"time": series.dates}
    is_last_tow = ~np.append(series.is_repeat[1:], False)
    yield Prediction("state", labels.prey, name, {"time": series.dates[is_last_tow]}, *found.states[:, is_last_tow])
    median, lower, upper = found.forecasts
    yield Prediction("fitted", labels.prey, name, at, median, lower, upper, series.prey)
    yield Prediction("residual", labels.prey, name, at, found.residuals)

    is_used = np.isin(survey.years, series.years) & ~np.isnan(survey.predator)
    smoothed = prepared.predator.density[np.searchsorted(series.years, survey.years[is_used]), survey.days[is_used]]
    days = np.arange(1, PERIOD + 1)
    dates = survey.new_year(series.years)[:, None] + (days - 1).astype("timedelta64[D]")
    yield Prediction(
        "state", labels.predator, name, {"time": dates.ravel()}, prepared.predator.density[:, days].ravel()
    )
    at = {"time": survey.dates[is_used]}
    yield Prediction("fitted", labels.predator, name, at, smoothed, observed=survey.predator[is_used])
    if acting := [row for row in plausible if CANDIDATES[row["candidate"]].driver == "predator"]:
        yield from _curves(survey, prepared, acting[0])


def _with_limits(row: Row, name: str) -> Array:
    """[estimate, lower and upper; 1]"""
    return np.array([row[name], row[f"{name}_lower"], row[f"{name}_upper"]], float)[:, None]


def _curves(survey: Survey, prepared: Prepared, row: Row) -> Iterator[Prediction]:
    labels, name, forcing = survey.labels, row["candidate"], prepared.predator
    predator = forcing.density.max() * np.linspace(0, 1, _POINTS) ** 2  # the risk is steepest near 0
    at = {labels.predator: predator}
    if row.get("eta") is not None:
        lost, *limits = np.minimum(_with_limits(row, "eta") * forcing.smoothing.risk(predator), 1)
        yield Prediction("curve", f"share of {labels.prey} births lost", name, at, lost, *np.sort(limits, axis=0))
    if row.get("h") is not None:
        prey = np.linspace(0, prepared.series.prey.max(), _POINTS)
        kills = row["alpha"] * prey / (1 + row["alpha"] * row["h"] * prey)
        yield Prediction("curve", f"{labels.prey} eaten per predator per day", name, {labels.prey: prey}, kills)
    elif row.get("alpha") is not None:
        eaten = _with_limits(row, "alpha") * predator
        yield Prediction("curve", f"share of {labels.prey} eaten per day", name, at, *eaten)
