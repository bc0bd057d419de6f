"""Tests a fit against surveys simulated from it, on the same dates and with the same predator.

Fitting each simulated survey again would take hours. Instead, a regression across further simulations learns to
predict each sample from the few before it. That one rule then gives the residuals of every survey, real or simulated.
"""

import numpy as np

from fwsim.models.base import Row
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, seed_from
from fwsim.models.plankton.benchmarks import monthly_levels
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.likelihood import Dynamics, draw_samples
from fwsim.models.plankton.problem import PreparedSurvey, Problem
from fwsim.models.plankton.survey import Series
from fwsim.models.series_checks import Column, Context, discrepancies
from fwsim.numerics import Array
from fwsim.numerics.added_variables import Residuals
from fwsim.numerics.particle_filter import Noise, particle_zeros, repeated
from fwsim.numerics.streams import replicate_generator, stream_key

_TRAINING_SURVEYS = 800  # further simulations, for the regressions
_PREDICTING_SAMPLES = 3  # samples
_OFFSET = 0.1  # of a sample's typical value. It gives a zero a log
_SHARED_CHECKS = ("autocorrelation", "outlier", "overdispersion")
_REMEDIES = {"outlier": "checking that sample"}


def check_fit(prepared: PreparedSurvey, best: Row, name: str) -> Checked:
    """Check the best fit. `name` is the prey's name, for the messages."""
    series = prepared.series
    seed = seed_from(series.prey / series.prey.max())  # the same in any unit
    densities = _simulate_densities(prepared, best, SIMULATIONS + _TRAINING_SURVEYS, seed)
    generator = replicate_generator(seed, "plankton/checks", 1)
    samples = np.vstack([series.prey, draw_samples(densities.T, best["sigma_a"], best["sigma_b"], generator)])
    logs = _logs(samples, series)
    residuals = _residuals(logs, series)
    # Where a year starts at its first catch, that cannot be 0, as it can in a simulation.
    residuals[:, series.is_first] = np.nan
    no_columns = np.zeros((*residuals.shape, 0))
    column = Column(name, residuals, no_columns, no_columns, remedies=_REMEDIES)
    days = series.dates.astype("datetime64[D]").astype(float)
    context = Context(days, np.append(~series.is_first[1:], False), np.round(1970 + days / 365.2425, 2))
    results = [check for check in discrepancies(column, context) if check.name in _SHARED_CHECKS]

    angles = 2 * np.pi * np.outer(series.days, [1, 2, 3]) / 365
    seasons = column.left.deviance(np.hstack([np.sin(angles), np.cos(angles)]))
    results.append(Discrepancy("seasons", seasons, f"the residuals of {name} follow the seasons", "other --candidates"))
    # A slow change is already in the samples before, so it shows in the levels and hardly in the residuals.
    sd = logs.std(axis=0)
    levels = Residuals(((logs - logs.mean(axis=0)) / np.where(sd > 1e-9, sd, np.nan))[:-_TRAINING_SURVEYS], no_columns)
    remedy = "fitting early and late years apart, with --by"
    results.append(
        Discrepancy("trend", levels.z(days) ** 2, f"{name} drifts over the years, as the fit does not", remedy)
    )
    years = levels.deviance(np.eye(len(series.years))[series.year_index])
    results.append(Discrepancy("years", years, f"{name} differs between years more than the fit allows"))
    return calibrated(results)


def _simulate_densities(prepared: PreparedSurvey, row: Row, runs: int, seed: int) -> Array:
    """Return the true densities under a fit, as [sample, run]."""
    series, key = prepared.series, stream_key(seed, "plankton/checks")
    if row["candidate"] == "monthly_means":
        return np.tile(monthly_levels(series, row)[:, None], runs)
    problem = Problem(prepared, CANDIDATES[row["candidate"]], seed)
    point = to_point(problem.names, row)
    if isinstance(problem.model, Dynamics):
        return problem.model.simulate(point, runs, key)
    states, parameters = particle_zeros(problem.model.state_size, runs), repeated(point)
    densities = np.empty((len(series), runs))
    for n in range(len(series)):
        problem.model.advance(n, states, parameters, Noise(key, 0))
        densities[n] = states[0].ravel()[:runs]
    return densities


def _logs(samples: Array, series: Series) -> Array:
    """Return the log of every sample, after adding a small offset that gives a zero a log."""
    typical = np.quantile(samples[-_TRAINING_SURVEYS:], 0.75, axis=0)
    return np.asarray(np.log(samples + _OFFSET * np.maximum(typical, series.prey[series.prey > 0].min())))


def _residuals(logs: Array, series: Series) -> Array:
    """Return standardized errors of prediction, as [survey, sample], for all but the training surveys.

    A residual is NaN where the training surveys never vary.
    """
    tested, training = logs[:-_TRAINING_SURVEYS], logs[-_TRAINING_SURVEYS:]
    residuals = np.full(tested.shape, np.nan)
    start = 0  # the first sample that helps to predict sample n
    for n in range(len(series)):
        if series.is_first[n]:
            start = n
        start = max(start, n - _PREDICTING_SAMPLES)
        design = _with_intercept(training[:, start:n])
        slopes = np.linalg.lstsq(design, training[:, n])[0]
        sd = np.std(training[:, n] - design @ slopes)
        if sd > 1e-9:
            residuals[:, n] = (tested[:, n] - _with_intercept(tested[:, start:n]) @ slopes) / sd
    return residuals


def _with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])
