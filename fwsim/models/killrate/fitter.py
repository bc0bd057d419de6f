"""Fits each candidate to a batch of data sets."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.killrate.candidates import Layout
from fwsim.models.killrate.intervals import is_on_bound, profile_intervals
from fwsim.models.killrate.likelihood import BINOMIAL
from fwsim.models.killrate.problem import Problem, pose
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.responses import Response, parameter_names
from fwsim.models.killrate.search import Searches, minimise
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.models.killrate.starts import starting_points
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp

TOO_FEW_ROWS = "too_few_rows"
NO_KILLS = "no_kills"


def fit_records(records: Records, fitting: KillRateFitting) -> Iterator[Fits]:
    _, prey, rows = records.prey.shape
    layout = Layout(fitting.likelihood, prey, records.other_prey is not None, records.predator is not None)
    responses = layout.choose(fitting.candidates)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(parameter_names(responses, prey), Estimate(np.nan))
    for response in responses:
        if rows < layout.fewest_rows(response):
            yield Fits(response.name, np.nan, layout.k(response), prey * rows, blank, TOO_FEW_ROWS)
        else:
            fits = _fit(response, records, fitting, layout.k(response))
            yield dataclasses.replace(fits, estimates={**blank, **fits.estimates})


def _fit(response: Response, records: Records, fitting: KillRateFitting, k: int) -> Fits:
    sets, prey, rows = records.prey.shape
    problem = pose(response, records, fitting.likelihood)
    starts = starting_points(problem)
    searches = Searches(np.arange(sets), problem.lower, problem.upper, starts, np.zeros(sets, np.int64), np.zeros(sets))
    optima = minimise(problem.form, problem.sample, searches)
    has_kills = records.kills.max(axis=2).min(axis=1) > 0
    is_fitted = has_kills & np.isfinite(optima.loss)

    places = response.parameters(prey)
    limits, is_open = np.full((sets, len(places), 2), np.nan), np.zeros((sets, len(places), 2), bool)
    if fitting.intervals == "profile" and is_fitted.any():
        found = profile_intervals(problem, optima, starts, np.flatnonzero(is_fitted), list(places.values()))
        limits[is_fitted], is_open[is_fitted] = found

    point, estimates = np.where(is_fitted[:, None], optima.point, np.nan), {}
    on_bound = is_on_bound(problem, point)
    for i, (name, place) in enumerate(places.items()):
        value = point[:, place] - problem.tilt[:, place] * point[:, place // 3 * 3 + 2]
        values = np.stack([value, limits[:, i, 0], limits[:, i, 1]])
        if place % 3 != 2:
            values = portable_exp(values + problem.offset[:, place])
        estimates[name] = Estimate(values[0], values[1], values[2], on_bound[:, place], is_open[:, i].any(axis=1))
    loglik = np.where(is_fitted, problem.loglik_constant - optima.loss, np.nan)
    extras = {"pseudo_r2": np.where(is_fitted, _pseudo_r2(problem, optima.fitted), np.nan)}
    return Fits(response.name, loglik, k, prey * rows, estimates, np.where(has_kills, OK, NO_KILLS), extras=extras)


def _pseudo_r2(problem: Problem, fitted: Array) -> Array:
    """The squared correlation of fitted and observed rates (in trials, numbers eaten), averaged over the prey."""
    exposure = 1.0 if problem.form.likelihood == BINOMIAL else problem.sample.exposure
    pair = np.stack([fitted, problem.sample.observed]) / exposure
    mean = pair.mean(axis=-1, keepdims=True)
    variance = pair.var(axis=-1)
    # A curve that is flat but for the margin left by a bound explains nothing, whatever its correlation.
    varies = (variance > 1e-10 * mean[..., 0] ** 2).all(axis=0)
    covariance = (pair - mean).prod(axis=0).mean(axis=-1)
    squared = np.divide(covariance**2, variance.prod(axis=0), out=np.zeros_like(covariance), where=varies)
    return np.asarray(squared.mean(axis=1))
