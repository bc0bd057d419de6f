"""The loss (minus the log-likelihood, less constants), with its gradient and expected information, and its minimum.

For each prey, over the n rows that had it, with observations y and means μ = kill rate × effort (see `plain`):

    least squares   n/2 ln(Σ (y − μ)² / n)               y is a rate, and the SD is profiled out
    poisson         Σ μ − y ln μ
    binomial        −Σ y ln p + (N − y) ln(1 − p)        p = μ / N, of N prey offered

A point holds, for each prey, ln(a or c), ln(h or d) and m. Densities are divided by their geometric means, and kill
rates by their mean. Starts, bounds and flags are all in these units, so none of them depends on the user's.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from fwsim.models.killrate.candidates import Response
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.scalar_marquardt import Searches, minimiser
from fwsim.numerics.vector_math import portable_log

LEAST_SQUARES, POISSON, BINOMIAL = range(3)
LIKELIHOODS = {"least_squares": LEAST_SQUARES, "poisson": POISSON, "binomial": BINOMIAL}

_LEAST_VARIANCE = 1e-16  # keeps the likelihood of an exact fit finite
_TINY = 1e-300
LOG_OF_ZERO = -200.0  # stands for a density of 0
_LOG_MARGIN = math.log(1e6)  # at a bound, a term is a millionth, or a million times, of what the data can see


class Form(NamedTuple):
    likelihood: int
    theta: float
    saturates: bool
    is_inverse: bool


class Sample(NamedTuple):
    """Arrays of [set, prey, row]."""

    log_density: Array
    log_predator: Array  # [set, row]
    observed: Array
    exposure: Array  # turns a scaled kill rate into the expected observation; 0 where there is no observation
    offered: Array


class Optima(NamedTuple):
    loss: Array
    point: Array
    fitted: Array  # [search, prey, row]


@inline
def _rogers_hazard(demand: float, handling: float) -> float:
    """The z = −ln(1 − p) that solves z + handling p = demand. Newton's method rises to it steadily."""
    z = max(demand / (1 + handling), demand - handling)
    for _ in range(100):
        left = math.exp(-z)
        # Two forms of one expression, each free of cancellation where it is used.
        gap = demand - z + handling * math.expm1(-z) if z < 1 else (demand - handling) - z + handling * left
        step = gap / (1 + handling * left)
        z += step
        if not step > 1e-8 * min(z, 1.0):
            break
    return z


@inline
def _depletion(theta: float, demand: float, handling: float) -> tuple[float, float, float, float]:
    """The share eaten p and z = −ln(1 − p), then the derivatives of z by ln a and ln h.

    They solve the equation in `plain.expected_rates`, with demand = a x E / N and handling = a x h.
    """
    if theta == 1:
        z = _rogers_hazard(demand, handling)
        p = -math.expm1(-z)
        slope = 1 + handling * math.exp(-z)
        return p, z, z / slope, -handling * p / slope
    b = 1 + (handling - demand)  # the odds w solve w² + b w − demand = 0
    root = math.sqrt(b * b + 4 * demand)
    odds = 2 * demand / (b + root) if b > 0 else (root - b) / 2
    p, slope = odds / (1 + odds), 1 + odds + handling / (1 + odds)
    return p, math.log1p(odds), odds / slope, -handling * p / slope


@inline
def evaluate(data: tuple[Form, Sample, int, Array, Array], point: Array, out: Array) -> float:
    """The loss of set `s`. Fills `fitted` with μ, and `out` with the information (lower triangle) and gradient."""
    form, sample, s, scratch, fitted = data
    _, prey, rows = sample.observed.shape
    size = 3 * prey
    slopes, encounters = scratch[size + 1], scratch[size + 2]  # a x
    handling, saturation = scratch[size + 3], scratch[size + 4]  # a x h, and h
    for j in range(prey):
        saturation[j] = math.exp(point[3 * j + 1]) if form.saturates else 0.0
    for u in range(size + 1):
        for v in range(size):
            out[u, v] = 0.0
    scale = math.exp(point[0])
    total = 0.0
    for i in range(prey):
        for u in range(size + 1):
            for v in range(size):
                scratch[u, v] = 0.0
        loss, counted = 0.0, 0
        for row in range(rows):
            y, exposure, log_p = sample.observed[s, i, row], sample.exposure[s, i, row], sample.log_predator[s, row]
            by_m = -form.theta * log_p
            counted += exposure > 0
            denominator = 1.0
            for j in range(prey):
                log_x = form.theta * sample.log_density[s, j, row] + by_m * point[3 * j + 2]
                encounters[j] = math.exp(log_x if form.is_inverse else log_x + point[3 * j])
                handling[j] = encounters[j] * saturation[j]
                denominator += handling[j]

            if form.likelihood == BINOMIAL:
                offered = sample.offered[s, 0, row]
                p, z, by_a, by_h = _depletion(form.theta, encounters[0] * exposure / offered, handling[0])
                slopes[0], slopes[1], slopes[2] = by_a, by_h, by_a * by_m
                p, mean = max(p, _TINY), offered * p
                loss += (offered - y) * z - y * math.log(p)
                score, weight = offered - y / p, offered * math.exp(-z) / p
            else:
                searching = 1 / denominator
                mean = (scale if form.is_inverse else encounters[i]) * searching * exposure
                for j in range(prey):  # derivatives of ln(mean)
                    share = handling[j] * searching
                    own = searching if prey == 1 else (i == j) - share
                    slopes[3 * j], slopes[3 * j + 1] = 1.0 if form.is_inverse else own, -share
                    slopes[3 * j + 2] = by_m * (-share if form.is_inverse else own)
                if form.likelihood == POISSON:
                    loss += mean - y * math.log(max(mean, _TINY))
                    score, weight = mean - y, mean
                else:
                    loss += (mean - y) ** 2
                    score, weight = (mean - y) * mean, mean * mean
            fitted[i, row] = mean
            for u in range(size):
                scratch[size, u] += score * slopes[u]
                for v in range(u + 1):
                    scratch[u, v] += weight * slopes[u] * slopes[v]

        precision = 1.0
        if form.likelihood == LEAST_SQUARES:  # each prey's residual SD is at its own optimum
            variance = loss / max(counted, 1) + _LEAST_VARIANCE
            loss, precision = 0.5 * counted * math.log(variance), 1 / variance
        total += loss
        for u in range(size + 1):
            for v in range(size):
                out[u, v] += precision * scratch[u, v]
    return total


@dataclass(frozen=True)
class Problem:
    """One candidate and a batch of data. In the user's units, ln(parameter) = coordinate + offset − m_slope × m."""

    response: Response
    form: Form
    sample: Sample
    loglik_constant: Array  # [set]
    lower: Array  # [set, coordinate], like the rest
    upper: Array
    offset: Array
    m_slope: Array


def _centred_log(values: Array) -> tuple[Array, Array]:
    """Logs less their mean over the last axis, and that mean. Zeros take no part in it."""
    is_positive = values > 0
    # Starting from the largest makes the result exactly 0 for a column that never varies.
    largest = np.where(is_positive.any(axis=-1), values.max(axis=-1), 1.0)
    logs = portable_log(np.where(is_positive, values / largest[..., None], 1.0))
    mean = logs.sum(axis=-1) / np.maximum(is_positive.sum(axis=-1), 1)
    return np.where(is_positive, logs - mean[..., None], LOG_OF_ZERO), mean + portable_log(largest)


def pose(response: Response, records: Records, likelihood: str) -> Problem:
    form = Form(LIKELIHOODS[likelihood], float(response.theta), response.saturates, response.is_inverse)
    sets, prey, rows = records.prey.shape
    log_density, density_unit = _centred_log(records.driver(response))
    predator = records.predator if response.uses_predator else np.ones((sets, rows))
    log_predator, predator_unit = _centred_log(np.asarray(predator))
    mean_rate = records.rates.mean(axis=-1, keepdims=True)
    mean_rate[mean_rate == 0] = 1.0
    rate_unit = portable_log(mean_rate[..., 0])

    if form.likelihood == LEAST_SQUARES:
        observed, exposure = records.rates / mean_rate, np.ones(records.prey.shape)
        per_row, absent = 0.5 * (LOG_2PI + 1) + rate_unit, (~records.is_observation).sum(axis=2)
        constant = -rows * per_row.sum(axis=1) + (absent * per_row).sum(axis=1)
    else:
        assert records.effort is not None
        observed, exposure = records.kills, records.effort[:, None] * mean_rate
        terms = -gammaln(observed + 1)
        if form.likelihood != POISSON:
            terms += gammaln(records.prey + 1) - gammaln(records.prey - observed + 1)
        constant = terms.sum(axis=2).sum(axis=1)

    least_m, most_m = response.interference_range
    spread = np.abs(np.where(log_density == LOG_OF_ZERO, 0, log_density)).max(axis=-1)
    half_width = _LOG_MARGIN + response.theta * (spread + most_m * np.abs(log_predator).max(axis=-1)[:, None])
    lower, upper, offset, m_slope = np.zeros((4, sets, prey, 3))
    upper[..., 0] = half_width
    upper[..., 1] = half_width if response.is_inverse else _LOG_MARGIN if response.saturates else 0.0
    lower -= upper
    lower[..., 2], upper[..., 2] = least_m, most_m
    multiplies_x = 1 if response.is_inverse else 0  # the slot of a or d
    offset[..., 0] = rate_unit
    offset[..., 1] = 0.0 if response.is_inverse else -rate_unit
    offset[..., multiplies_x] -= response.theta * density_unit
    m_slope[..., multiplies_x] = -response.theta * predator_unit[:, None]

    arrays = (log_density, log_predator, observed, exposure * records.is_observation, records.prey)
    sample = Sample(*(np.array(each, np.float64, order="C") for each in arrays))
    return Problem(
        response, form, sample, constant, *(each.reshape(sets, -1) for each in (lower, upper, offset, m_slope))
    )


def slot_of_m(slot: Any) -> Any:
    """Where in a point the same prey's m is."""
    return slot // 3 * 3 + 2


def minimise(problem: Problem, sets: NDArray[np.int64], searches: Searches) -> Optima:
    """Runs each search on its entry of `sets`."""
    count, _, size = searches.starts.shape
    fitted = np.empty((count, *problem.sample.observed.shape[1:]))
    optima = Optima(np.empty(count), np.full((count, size), np.nan), fitted)
    packed = Searches._make(np.require(each, requirements=["C", "W"]) for each in searches)  # one compiled signature
    _minimise(problem.form, problem.sample, sets, packed, optima, np.zeros((5, size + 5, size)))
    return optima


_search = minimiser(evaluate)


@kernel
def _minimise(form: Form, sample: Sample, sets: Any, searches: Searches, optima: Optima, work: Array) -> None:
    for job in range(len(sets)):
        data = (form, sample, sets[job], work[4], optima.fitted[job])
        optima.loss[job] = _search(data, searches, job, optima.point[job], work)
        evaluate(data, optima.point[job], work[0])  # leaves the fitted values of the best point, not the last
