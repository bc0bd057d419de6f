"""Tests a fit against surveys simulated from it, on the same dates and with the same predator.

Fitting each again would take hours. Instead, each sample is predicted from the few before it by a regression across
the simulations, and that one rule gives the residuals of every survey.
"""

import numpy as np

from fwsim.models.base import Row
from fwsim.models.checks import SIMULATIONS, Checked, Discrepancy, calibrated, seed_from
from fwsim.models.plankton.benchmarks import monthly_levels
from fwsim.models.plankton.candidates import CANDIDATES, to_point
from fwsim.models.plankton.likelihood import Dynamics, draw_samples
from fwsim.models.plankton.problem import Prepared, Problem
from fwsim.models.plankton.survey import Series
from fwsim.models.series_checks import Column, Context, discrepancies
from fwsim.numerics import Array
from fwsim.numerics.added_variables import Residuals
from fwsim.numerics.particle_filter import Noise, particle_zeros, repeated
from fwsim.numerics.streams import replicate_generator, stream_key

_TO_LEARN_FROM = 800  # further simulations, for the regressions
_REMEMBERED = 3  # samples
_OFFSET = 0.1  # of a sample's typical value. It gives a zero a log
_KEPT = ("autocorrelation", "outlier", "overdispersion")
_REMEDIES = {"outlier": "checking that sample"}


def check_fit(prepared: Prepared, best: Row, name: str) -> Checked:
    """`name` is the prey's."""
    series = prepared.series
    seed = seed_from(series.prey / series.prey.max())  # the same in any unit
    densities = _densities(prepared, best, SIMULATIONS + _TO_LEARN_FROM, seed)
    generator = replicate_generator(seed, "plankton/checks", 1)
    samples = np.vstack([series.prey, draw_samples(densities.T, best["sigma_a"], best["sigma_b"], generator)])
    logs = _logs(samples, series)
    residuals = _residuals(logs, series)
    # Where a year starts at its first catch, that cannot be 0, as it can in a simulation.
    residuals[:, series.is_first] = np.nan
    nothing = np.zeros((*residuals.shape, 0))
    column = Column(name, residuals, nothing, nothing, remedies=_REMEDIES)
    days = series.dates.astype("datetime64[D]").astype(float)
    context = Context(days, np.append(~series.is_first[1:], False), np.round(1970 + days / 365.2425, 2))
    found = [each for each in discrepancies(column, context) if each.name in _KEPT]

    angles = 2 * np.pi * np.outer(series.days, [1, 2, 3]) / 365
    seasons = column.left.deviance(np.hstack([np.sin(angles), np.cos(angles)]))
    found.append(Discrepancy("seasons", seasons, f"the residuals of {name} follow the seasons", "other --candidates"))
    # A slow change is already in the samples before, so it shows in the levels and hardly in the residuals.
    sd = logs.std(axis=0)
    levels = Residuals(((logs - logs.mean(axis=0)) / np.where(sd > 1e-9, sd, np.nan))[:-_TO_LEARN_FROM], nothing)
    remedy = "fitting early and late years apart, with --by"
    found.append(
        Discrepancy("trend", levels.z(days) ** 2, f"{name} drifts over the years, as the fit does not", remedy)
    )
    years = levels.deviance(np.eye(len(series.years))[series.year_index])
    found.append(Discrepancy("years", years, f"{name} differs between years more than the fit allows"))
    return calibrated(found)


def _densities(prepared: Prepared, row: Row, runs: int, seed: int) -> Array:
    """[sample, run]"""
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
    typical = np.quantile(samples[-_TO_LEARN_FROM:], 0.75, axis=0)
    return np.asarray(np.log(samples + _OFFSET * np.maximum(typical, series.prey[series.prey > 0].min())))


def _residuals(logs: Array, series: Series) -> Array:
    """From [survey, sample], for all but the surveys that are learnt from. NaN where those never vary."""
    tested, learnt = logs[:-_TO_LEARN_FROM], logs[-_TO_LEARN_FROM:]
    residuals, start = np.full(tested.shape, np.nan), 0
    for n in range(len(series)):
        start = n if series.is_first[n] else max(start, n - _REMEMBERED)
        known, shown = (np.column_stack([np.ones(len(each)), each[:, start:n]]) for each in (learnt, tested))
        slopes = np.linalg.lstsq(known, learnt[:, n])[0]
        if (sd := np.std(learnt[:, n] - known @ slopes)) > 1e-9:
            residuals[:, n] = (tested[:, n] - shown @ slopes) / sd
    return residuals
