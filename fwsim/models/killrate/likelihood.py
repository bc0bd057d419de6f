"""The negative log-likelihood, without its constants, with its gradient and expected information.

A point holds, for each prey, ln(a or c), ln(h or d) and m, in the scaled units of `problem.py`.
"""

import math
from typing import NamedTuple

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline

LEAST_SQUARES, POISSON, BINOMIAL = range(3)
LIKELIHOODS = {"least_squares": LEAST_SQUARES, "poisson": POISSON, "binomial": BINOMIAL}

_LEAST_VARIANCE = 1e-16  # keeps the likelihood of an exact fit finite
_TINY = 1e-300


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
    exposure: Array  # turns a scaled kill rate into the expected observation
    offered: Array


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
    """The share eaten p and z = −ln(1 − p), then the derivatives of z by ln a and ln h. See `share_eaten`."""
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
def evaluate(form: Form, sample: Sample, s: int, point: Array, out: Array, scratch: Array, fitted: Array) -> float:
    """For data set `s`. Fills `out` with the information (lower triangle) and, as its last row, the gradient."""
    _, prey, rows = sample.observed.shape
    size = 3 * prey
    slopes, found, busy, saturation = scratch[size + 1], scratch[size + 2], scratch[size + 3], scratch[size + 4]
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
        loss = 0.0
        for row in range(rows):
            y, exposure, log_p = sample.observed[s, i, row], sample.exposure[s, i, row], sample.log_predator[s, row]
            by_m = -form.theta * log_p
            denominator = 1.0
            for j in range(prey):
                log_x = form.theta * sample.log_density[s, j, row] + by_m * point[3 * j + 2]
                found[j] = math.exp(log_x if form.is_inverse else log_x + point[3 * j])
                busy[j] = found[j] * saturation[j]
                denominator += busy[j]

            if form.likelihood == BINOMIAL:
                offered = sample.offered[s, 0, row]
                p, z, by_a, by_h = _depletion(form.theta, found[0] * exposure / offered, busy[0])
                slopes[0], slopes[1], slopes[2] = by_a, by_h, by_a * by_m
                p, mean = max(p, _TINY), offered * p
                loss += (offered - y) * z - y * math.log(p)
                score, weight = offered - y / p, offered * math.exp(-z) / p
            else:
                idle = 1 / denominator
                mean = (scale if form.is_inverse else found[i]) * idle * exposure
                for j in range(prey):  # derivatives of ln(mean)
                    share = busy[j] * idle
                    own = idle if prey == 1 else (i == j) - share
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
            variance = loss / rows + _LEAST_VARIANCE
            loss, precision = 0.5 * rows * math.log(variance), 1 / variance
        total += loss
        for u in range(size + 1):
            for v in range(size):
                out[u, v] += precision * scratch[u, v]
    return total
