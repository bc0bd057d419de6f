"""A survey's likelihood from SciPy's densities and finite differences. The tests hold the kernel to it.

It takes one short series, with counting error, and with every species counted in each site's first row.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import gammaln, xlogy

from fwsim.models.foodweb import plain
from fwsim.models.foodweb.responses import Response, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import Uses
from fwsim.models.foodweb.surveys.observations import LEAST_ZERO_SD
from fwsim.numerics import Array

_STEP = 2e-4


def log_density(series: Series, uses: Uses, response: Response, values: Mapping[str, float], x: Array) -> Array:
    """The joint log density of the data and the true log abundances x, which are [point, row, species]."""
    duration, counts = series.durations[0], series.counts[0]
    starts = np.flatnonzero(duration > 0)
    process_sd = np.array([values[name] for name in for_each_species("sigma", series.prey)])
    state, steps = np.exp(x[:, starts]), duration[starts, None]
    expected = plain.expected_log_state(response, values, state, steps)
    parts = [stats.norm.logpdf(x[:, starts + 1], expected, process_sd * np.sqrt(steps))]

    names = for_each_species("abundance_sd", series.prey)
    if series.count_sd is None:
        sd = np.array([values[name] for name in names])
    else:
        sd = series.count_sd[0]
    parts.append(stats.norm.logpdf(np.where(np.isfinite(counts), counts, np.nan), x[:, :, None], sd))
    if series.detection_limit is not None:
        usual = np.zeros(series.prey + 1)
        if series.count_sd is not None:
            usual = np.nanmedian(np.where(np.isfinite(counts), sd, np.nan), axis=(0, 1))
        below = stats.norm.logcdf(series.detection_limit[0], x[:, :, None], np.maximum(usual, LEAST_ZERO_SD))
        parts.append(np.where(np.isneginf(counts), below, 0.0))
    if uses.diet:
        killed = plain.kills(response, values, state, steps)[0]
        parts.append(_diet(series, starts + 1, killed / killed.sum(axis=-1, keepdims=True), values))
    if uses.kills:
        steps = np.where(duration > 0, duration, 1.0)[:, None]
        parts.append(
            _kills(series, plain.kills(response, values, np.exp(x), steps)[0] / np.exp(x[..., -1:]) / steps, values)
        )
    return np.asarray(sum(np.nansum(part.reshape(len(x), -1), axis=1) for part in parts))


def _diet(series: Series, ends: NDArray[np.intp], chances: Array, values: Mapping[str, float]) -> Array:
    if series.items is not None:
        items = series.items[0, ends]
        return np.asarray(gammaln(items.sum(axis=-1) + 1) + (xlogy(items, chances) - gammaln(items + 1)).sum(axis=-1))
    if series.shares is not None:
        shares, sd = series.shares[0, ends], values["diet_dispersion"]
        half_deviance = xlogy(shares, shares / chances).sum(axis=-1)
        return np.asarray(-half_deviance / sd**2 - (series.prey - 1) * np.log(np.sqrt(2 * np.pi) * sd))
    errors = series.log_diet[0, ends] - np.log(chances)
    if series.diet_sd is None:
        ratio_sd = np.asarray(values["sigma_diet"])
    else:
        ratio_sd = series.diet_sd[0, ends]
    ratios = (errors[..., :-1] - errors[..., -1:]) / np.reshape(ratio_sd, (-1, 1))
    density = stats.multivariate_normal(cov=(np.eye(series.prey - 1) + 1) / 2).logpdf(ratios)
    return np.asarray(density - (series.prey - 1) * np.log(ratio_sd))


def _kills(series: Series, rate: Array, values: Mapping[str, float]) -> Array:
    if series.kills is not None and series.effort is not None:
        return np.asarray(stats.poisson.logpmf(series.kills[0], series.effort[0, :, None] * rate))
    assert series.rates is not None
    seen, mean = series.rates[0], np.nanmean(series.rates[0], axis=0)
    dispersion = values["sigma_rate"] ** 2 * mean
    half_deviance = xlogy(seen, seen / rate) - seen + rate
    return np.asarray(
        -half_deviance / dispersion - 0.5 * np.log(2 * np.pi * dispersion * np.where(seen > 0, seen, mean))
    )


def laplace(series: Series, uses: Uses, response: Response, values: Mapping[str, float]) -> tuple[float, Array, Array]:
    """The log-likelihood, and the mean and SD of each true log abundance."""
    logs = series.log_abundance[0]
    start, moves = np.where(np.isnan(logs), np.nanmean(logs, axis=0), logs), _STEP * np.eye(logs.size)

    def cost(points: Array) -> Array:
        flat = points.reshape(-1, *logs.shape)
        return -log_density(series, uses, response, values, flat).reshape(points.shape[:-1])

    def gradient(points: Array) -> Array:
        return np.asarray(cost(points[..., None, :] + moves) - cost(points[..., None, :] - moves)) / (2 * _STEP)

    def hessian(point: Array) -> Array:
        return np.asarray(gradient(point + moves) - gradient(point - moves)) / (2 * _STEP)

    mode = optimize.minimize(cost, start.ravel(), jac=gradient, hess=hessian, method="trust-exact", tol=1e-6).x
    curvature = hessian(mode)
    loglik = -float(cost(mode)) - 0.5 * np.linalg.slogdet(curvature / (2 * np.pi))[1]
    return loglik, mode.reshape(logs.shape), np.sqrt(np.diag(np.linalg.inv(curvature))).reshape(logs.shape)
