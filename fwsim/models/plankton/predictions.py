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
from fwsim.models.plankton.problem import PreparedSurvey, Problem
from fwsim.models.plankton.survey import Survey
from fwsim.models.predictions import Prediction
from fwsim.numerics import Array
from fwsim.numerics.particle_filter import Noise, particle_zeros, repeated

_PARTICLES = 8192
_CURVE_POINTS = 50
_LAG = 8  # later samples that inform each state. Beyond a few they tell little, and thin the particles
_MEDIAN_AND_LIMITS = (0.5, 0.025, 0.975)
_LEAST_TAIL = 1e-15


class Filtered(NamedTuple):
    states: Array  # [median, lower and upper; sample], of the true density
    forecasts: Array  # the same of each sample, given those before it
    residuals: Array  # [sample]: the normal scores of the samples among their forecasts


def _advancing(prepared: PreparedSurvey, row: Row, seed: int) -> Iterator[Array]:
    """Yield the particles, as [state, particle], at each sample in turn. Changes to them carry on to the next."""
    if row["candidate"] == "monthly_means":
        yield from (np.full((1, _PARTICLES), level) for level in monthly_levels(prepared.series, row))
        return
    problem = Problem(prepared, CANDIDATES[row["candidate"]], seed)
    states, parameters = particle_zeros(problem.model.state_size, _PARTICLES), repeated(to_point(problem.names, row))
    noise = Noise(problem.key("smooth"), 0)
    for n in range(len(prepared.series)):
        problem.model.advance(n, states, parameters, noise)
        yield states.reshape(len(states), -1)


def run_filter(prepared: PreparedSurvey, row: Row, seed: int) -> Filtered:
    """Run a fixed-lag particle smoother, with the parameters held at their estimates."""
    series = prepared.series
    errors = row["sigma_a"], row["sigma_b"]
    generator = np.random.default_rng(seed)
    size = len(series)
    filtered = Filtered(np.empty((3, size)), np.empty((3, size)), np.empty(size))
    recent: dict[int, Array] = {}  # each particle's density at the samples that later ones can still inform
    for n, particles in enumerate(_advancing(prepared, row, seed)):
        observed = series.prey[n]
        density = recent[n] = particles[0].copy()
        filtered.forecasts[:, n] = np.quantile(draw_samples(density, *errors, generator), _MEDIAN_AND_LIMITS)
        chance_below = special.ndtr((observed - density) / sample_sd(density, *errors)).mean()
        if observed == 0:  # every negative value is recorded as 0, so a zero takes the middle of them
            chance_below /= 2
        filtered.residuals[n] = special.ndtri(np.clip(chance_below, _LEAST_TAIL, 1 - _LEAST_TAIL))

        cumulative_weights = np.cumsum(special.softmax(log_density(observed, density, *errors)))
        ancestors = np.searchsorted(cumulative_weights[:-1], (np.arange(_PARTICLES) + generator.random()) / _PARTICLES)
        particles[...] = particles[:, ancestors]
        recent = {sample: densities[ancestors] for sample, densities in recent.items()}
        is_last = n + 1 == size or series.is_first[n + 1]
        for sample in list(recent):
            if is_last or n - sample == _LAG:
                filtered.states[:, sample] = np.quantile(np.maximum(recent.pop(sample), 0), _MEDIAN_AND_LIMITS)
    return filtered


def predictions(survey: Survey, prepared: PreparedSurvey, plausible: Sequence[Row], seed: int) -> Iterator[Prediction]:
    """Yield the rows of --predictions, from the plausible fits in order of AIC.

    The best fit gives the densities. The best in which the predator acts gives the curves.
    """
    series, labels, name = prepared.series, survey.labels, plausible[0]["candidate"]
    filtered, at = run_filter(prepared, plausible[0], seed), {"time": series.dates}
    is_last_tow = ~np.append(series.is_repeat[1:], False)
    yield Prediction("state", labels.prey, name, {"time": series.dates[is_last_tow]}, *filtered.states[:, is_last_tow])
    median, lower, upper = filtered.forecasts
    yield Prediction("fitted", labels.prey, name, at, median, lower, upper, series.prey)
    yield Prediction("residual", labels.prey, name, at, filtered.residuals)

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
    """Return an estimate and its two limits as a column, of shape (3, 1)."""
    return np.array([row[name], row[f"{name}_lower"], row[f"{name}_upper"]], float)[:, None]


def _curves(survey: Survey, prepared: PreparedSurvey, row: Row) -> Iterator[Prediction]:
    labels, name, forcing = survey.labels, row["candidate"], prepared.predator
    predator = forcing.density.max() * np.linspace(0, 1, _CURVE_POINTS) ** 2  # the risk is steepest near 0
    at = {labels.predator: predator}
    if row.get("eta") is not None:
        lost, *limits = np.minimum(_with_limits(row, "eta") * forcing.smoothing.risk(predator), 1)
        yield Prediction("curve", f"share of {labels.prey} births lost", name, at, lost, *np.sort(limits, axis=0))
    if row.get("h") is not None:
        prey = np.linspace(0, prepared.series.prey.max(), _CURVE_POINTS)
        kills = row["alpha"] * prey / (1 + row["alpha"] * row["h"] * prey)
        yield Prediction("curve", f"{labels.prey} eaten per predator per day", name, {labels.prey: prey}, kills)
    elif row.get("alpha") is not None:
        eaten = _with_limits(row, "alpha") * predator
        yield Prediction("curve", f"share of {labels.prey} eaten per day", name, at, *eaten)
