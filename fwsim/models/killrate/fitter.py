"""Fits each candidate to a batch of data sets, from several starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.feeding.responses import feeding_rate
from fwsim.models.killrate.candidates import Layout, Response, parameter_names
from fwsim.models.killrate.intervals import is_on_bound, profile_intervals
from fwsim.models.killrate.likelihood import (
    BINOMIAL,
    LOG_OF_ZERO,
    Problem,
    minimise,
    pose,
    slot_of_m,
)
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.settings import KillRateFitting
from fwsim.numerics import Array
from fwsim.numerics.scalar_marquardt import Searches
from fwsim.numerics.streams import replicate_generator
from fwsim.numerics.vector_math import portable_exp, portable_log

TOO_FEW_ROWS = "too_few_rows"
NO_KILLS = "no_kills"
NOT_CONVERGED = "not_converged"
_SHORT = 0.01  # in log-likelihood: a search that ends this far below a known point has not converged
_INTERFERENCE = (0.0, 0.5, 1.0, 2.0, 3.5, 5.0)
_BENDS = np.linspace(0, 1, 18).reshape(3, 6, 1)  # [region, shape, prey]
_BEYOND_THE_DATA = 2.5  # how far outside the range of ln x a bend is tried
_JOINT_REGIONS_PER_PREY = 16


def fit_records(records: Records, fitting: KillRateFitting) -> Iterator[Fits]:
    _, prey, rows = records.prey.shape
    layout = Layout(fitting.likelihood, prey, records.other_prey is not None, records.predator is not None)
    responses = layout.choose(fitting.candidates)
    # Every fit names every parameter, so that the columns come in one order, even if some candidates fail.
    blank = dict.fromkeys(parameter_names(responses, prey), Estimate(np.nan))
    logliks: dict[str, Array] = {}
    for response in responses:
        if rows < layout.fewest_rows(response):
            n_obs = records.is_observation.sum(axis=(1, 2))
            yield Fits(response.name, np.nan, layout.k(response), n_obs, blank, TOO_FEW_ROWS)
            continue
        fits = _fit(response, records, fitting, layout, blank)
        logliks[response.name] = np.asarray(fits.loglik)
        # A predator-dependent candidate contains those with m = 0 and m = 1, which come before it.
        for name in (response.name.replace("predator_", other) for other in ("prey_", "ratio_")):
            is_below = logliks[response.name] < logliks.get(name, -np.inf) - _SHORT
            fits = replace(fits, status=np.where(is_below, NOT_CONVERGED, fits.status))
        yield fits


def _fit(
    response: Response, records: Records, fitting: KillRateFitting, layout: Layout, blank: dict[str, Estimate]
) -> Fits:
    sets, prey, _ = records.prey.shape
    problem = pose(response, records, fitting.likelihood)
    starts = starting_points(problem)
    optima = minimise(problem, np.arange(sets), Searches.untied(problem.lower, problem.upper, starts))
    again = minimise(problem, np.arange(sets), Searches.untied(problem.lower, problem.upper, optima.point[:, None]))
    counts = records.is_observation.sum(axis=2)
    has_kills, has_rows = records.kills.max(axis=2).min(axis=1) > 0, counts.min(axis=1) >= layout.fewest_rows(response)
    is_fitted = has_kills & has_rows & np.isfinite(optima.loss)
    faults = [~has_kills, ~has_rows, again.loss < optima.loss - _SHORT]
    status = np.select(faults, [NO_KILLS, TOO_FEW_ROWS, NOT_CONVERGED], OK)

    places = response.parameters(prey)
    limits, is_open = np.full((sets, len(places), 2), np.nan), np.zeros((sets, len(places), 2), bool)
    if fitting.intervals == "profile" and is_fitted.any():
        found = profile_intervals(problem, optima, starts, np.flatnonzero(is_fitted), list(places.values()))
        limits[is_fitted], is_open[is_fitted] = found

    point, estimates = np.where(is_fitted[:, None], optima.point, np.nan), dict(blank)
    on_bound = is_on_bound(problem, point)
    for i, (name, place) in enumerate(places.items()):
        value = point[:, place] - problem.m_slope[:, place] * point[:, slot_of_m(place)]
        values = np.stack([value, limits[:, i, 0], limits[:, i, 1]])
        if place != slot_of_m(place):
            values = portable_exp(values + problem.offset[:, place])
        estimates[name] = Estimate(values[0], values[1], values[2], on_bound[:, place], is_open[:, i].any(axis=1))
    loglik = np.where(is_fitted, problem.loglik_constant - optima.loss, np.nan)
    extras = {"pseudo_r2": np.where(is_fitted, _pseudo_r2(problem, optima.fitted), np.nan)}
    return Fits(response.name, loglik, layout.k(response), counts.sum(axis=1), estimates, status, extras=extras)


def _pseudo_r2(problem: Problem, fitted: Array) -> Array:
    """The squared correlation of fitted and observed rates (in trials, numbers eaten), averaged over the prey."""
    is_used = problem.sample.exposure > 0
    exposure = 1.0 if problem.form.likelihood == BINOMIAL else np.where(is_used, problem.sample.exposure, 1.0)

    def average(values: Array) -> Array:
        return np.asarray((values * is_used).sum(axis=-1) / np.maximum(is_used.sum(axis=-1), 1))

    pair = np.stack([fitted, problem.sample.observed]) / exposure
    mean = average(pair)[..., None]
    variance = average((pair - mean) ** 2)
    # A curve that is flat but for the margin left by a bound explains nothing, whatever its correlation.
    varies = (variance > 1e-10 * mean[..., 0] ** 2).all(axis=0)
    covariance = average((pair - mean).prod(axis=0))
    squared = np.divide(covariance**2, variance.prod(axis=0), out=np.zeros_like(covariance), where=varies)
    return np.asarray(squared.mean(axis=1))


def _regions(response: Response, prey: int) -> Iterator[tuple[Array, Array]]:
    """Each region's m, as [prey], and its bends, as [shape, prey] from 0 to 1."""
    least, most = response.interference_range
    if prey == 1 or not response.saturates:
        for m in _INTERFERENCE if least < most else (least,):
            for bends in _BENDS if response.saturates else [np.zeros((1, prey))]:
                yield np.full(prey, m), bends
        return
    # A full grid would be too large, so these are scattered, in the same way for every data set.
    scatter = replicate_generator(0, "killrate starts", prey)
    for _ in range(_JOINT_REGIONS_PER_PREY * prey * (2 if least < most else 1)):
        yield least + (most - least) * scatter.random(prey) ** 2, 1.6 * scatter.random((3, prey)) - 0.3


def starting_points(problem: Problem) -> Array:
    """The best shape of each region of a grid, as [set, start, coordinate]. With few rows, several hold an optimum.

    A shape is m and the place, in the range of the data, where the curve bends. Its best scale has a closed form.
    """
    response, sample = problem.response, problem.sample
    sets, prey, _ = sample.observed.shape
    rates = (sample.observed / np.where(sample.exposure > 0, sample.exposure, 1.0))[:, None]
    weights = sample.exposure[:, None]
    is_present = sample.log_density != LOG_OF_ZERO
    starts = []
    for m, bends in _regions(response, prey):
        log_x = response.theta * (sample.log_density - m[:, None] * sample.log_predator[:, None])
        seen = np.where(is_present, log_x, 0.0)
        low, high = seen.min(axis=-1) - _BEYOND_THE_DATA, seen.max(axis=-1) + _BEYOND_THE_DATA
        log_bend = low[:, None] + bends * (high - low)[:, None]  # [set, shape, prey]
        x = portable_exp(log_x)[:, None]
        saturation = portable_exp(-log_bend)[..., None] if response.saturates else 0.0
        curve = 1 / (1 + x * saturation) if response.is_inverse else feeding_rate(x, saturation, axis=2)
        scale = (weights * curve * rates).sum(axis=-1) / np.maximum((weights * curve**2).sum(axis=-1), 1e-300)
        misfit = (weights * (scale[..., None] * curve - rates) ** 2).sum(axis=-1).prod(axis=-1)
        best = np.arange(sets), misfit.argmin(axis=1)
        log_scale = portable_log(np.maximum(scale[best], 1e-300))
        log_saturation = -log_bend[best] - (0.0 if response.is_inverse else log_scale)
        starts.append(np.stack([log_scale, log_saturation, np.tile(m, (sets, 1))], axis=-1).reshape(sets, -1))
    return np.stack(starts, axis=1)
