"""An approximate likelihood that needs no particles. It takes x = ln V as normal, with mean m and variance v.

Each day adds half of its noise to v. Three Gauss–Hermite points of x then move along the logistic step of
`likelihood`, and their mean and variance become the new m and v. Last, the other half of the noise is added.

A sample's likelihood, and the m and v that follow the sample, are integrals over x. Their nodes are dense where the
prediction and the sample agree. Further out they spread as sinh does, because a sample's likelihood has a long tail.

The result is smooth in the parameters. Each SIMD lane holds one point, so one pass gives a gradient.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fwsim.models.plankton.forcing import PREDATOR, RISK
from fwsim.models.plankton.likelihood import (
    ABSENT,
    ALPHA,
    BIRTH,
    EPSILON,
    ETA,
    FASTEST,
    KAPPA,
    MU,
    NEARLY_ZERO,
    PHI,
    PSI,
    SEASONAL_ALPHA,
    SEASONAL_MU,
    SMALLEST_VARIANCE,
    Dynamics,
    H,
    constant,
    seasonal,
)
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.lanes import WIDTH, Floats, floats, lane_zeros, lanes_of, scratch, sqrt, where
from fwsim.numerics.vector_math import clip, exp, exp_and_expm1, log, maximum, polynomial

_NODE_COUNT = 21
_GRID, _SPACING = np.linspace(-3, 3, _NODE_COUNT, retstep=True)
_NODES, _LOG_WEIGHTS = np.sinh(_GRID), np.log(np.cosh(_GRID) * _SPACING)
_ROOT_3 = math.sqrt(3)
_FURTHEST, _LEAST_VARIANCE, _NEGLIGIBLE = 180.0, 1e-12, -300.0  # these keep the arithmetic finite
# The normal tail over its density, as a polynomial in 1 / (1 + p z): Abramowitz & Stegun (1964), 26.2.17.
_TAIL_SCALE, _TAIL = 0.2316419, (0.0, 0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429)


def logliks(model: Dynamics, series: Series, points: Array) -> Array:
    """Return the log-likelihood at up to WIDTH points, which are [point, parameter] on the search's scale."""
    parameters, out = lane_zeros(points.shape[1], 1), lane_zeros(1)
    parameters[:, 0] = np.resize(points, (WIDTH, points.shape[1])).T
    _filter(parameters, model.rows, model.drivers, series.gaps, series.is_first, series.prey, out)
    return np.where(np.isnan(out[0]), -np.inf, out[0])[: len(points)]


@kernel
def _filter(
    parameter_array: Array,
    rows: Integers,
    drivers: Array,
    gaps: Integers,
    is_first: NDArray[np.bool_],
    prey: Array,
    out: Array,
) -> None:
    parameters = lanes_of(parameter_array)
    noise = exp(2.0 * parameters[rows[EPSILON], 0])
    mu, handling = constant(parameters, rows[MU], 0, True), constant(parameters, rows[H], 0, True)
    eta, alpha = constant(parameters, rows[ETA], 0, False), constant(parameters, rows[ALPHA], 0, False)
    per_kappa = exp(-parameters[rows[KAPPA], 0])
    linear, quadratic = exp(2.0 * parameters[-2, 0]), exp(2.0 * parameters[-1, 0])
    mean = variance = total = floats(0.0)
    first_day = 0
    for n in range(len(prey)):
        if is_first[n]:
            mean, variance = parameters[rows[PHI], 0], exp(2.0 * parameters[rows[PSI], 0])
        for day in range(first_day, first_day + gaps[n]):
            if rows[SEASONAL_MU] != ABSENT:
                mu = seasonal(parameters, rows[SEASONAL_MU], 0, drivers, day)
            if rows[SEASONAL_ALPHA] != ABSENT:
                alpha = seasonal(parameters, rows[SEASONAL_ALPHA], 0, drivers, day)
            births = seasonal(parameters, rows[BIRTH], 0, drivers, day) * maximum(1.0 - eta * drivers[day, RISK], 0.0)
            rate = births - mu - 0.5 * noise
            attacks = alpha * drivers[day, PREDATOR]
            crowding = births * per_kappa
            # The three points lie at m and m ± reach. low, centre and high are what the day adds to each.
            reach = _ROOT_3 * sqrt(variance + 0.5 * noise)
            middle, ratio = _density(mean), _density(reach)
            if rows[H] == ABSENT:
                rate, crowding = _over_the_day(rate - attacks, crowding)
                low = rate - log(1.0 + crowding * middle / ratio)
                centre = rate - log(1.0 + crowding * middle)
                high = rate - log(1.0 + crowding * middle * ratio)
            else:
                low = _sated_change(middle / ratio, rate, crowding, attacks, alpha * handling)
                centre = _sated_change(middle, rate, crowding, attacks, alpha * handling)
                high = _sated_change(middle * ratio, rate, crowding, attacks, alpha * handling)
            # Measure the outer points from the central one. Each has a weight of 1/6.
            low, high = low - centre - reach, high - centre + reach
            shift = (low + high) / 6.0
            mean = mean + centre + shift
            variance = (low * low + high * high) / 6.0 - shift * shift + 0.5 * noise
        first_day += gaps[n]
        loglik, mean, variance = _weigh(prey[n], mean, variance, linear, quadratic)
        total += loglik
    lanes_of(out)[0] = total


@inline
def _density(x: Floats) -> Floats:
    return exp(clip(x, -_FURTHEST, _FURTHEST))


@inline
def _over_the_day(rate: Floats, crowding: Floats) -> tuple[Floats, Floats]:
    """Return r, and c (e^r − 1) / r. A day adds the first to x, and takes away ln(1 + V × the second)."""
    rate = where(rate == 0.0, NEARLY_ZERO, clip(rate, -FASTEST, FASTEST))
    return rate, crowding * exp_and_expm1(rate)[1] / rate


@inline
def _sated_change(density: Floats, rate: Floats, crowding: Floats, attacks: Floats, saturation: Floats) -> Floats:
    """Return what a day adds to x under a type II response, where deaths depend on the density."""
    rate, crowding = _over_the_day(rate - attacks / (1.0 + saturation * density), crowding)
    return rate - log(1.0 + crowding * density)


@inline
def _weigh(
    observed: float, mean: Floats, variance: Floats, linear: Floats, quadratic: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return a sample's log-likelihood, and the mean and variance of x after it.

    The sample's variance is linear × V + quadratic × V².
    """
    centre, spread = mean, sqrt(variance)
    if observed > 0:
        error = log(1.0 + linear / observed + quadratic)
        gain = variance / (variance + error)
        centre, spread = mean + gain * (math.log(observed) - mean), sqrt(gain * error)

    heights, top = scratch(_NODE_COUNT), floats(-math.inf)
    for i in range(_NODE_COUNT):
        x = centre + spread * _NODES[i]
        density = _density(x)
        scatter = maximum(linear * density + quadratic * density * density, SMALLEST_VARIANCE)
        square = (observed - density) * (observed - density) / scatter
        if observed > 0:
            factor = -0.5 * log(scatter)
        else:
            factor = log(polynomial(1.0 / (1.0 + _TAIL_SCALE * sqrt(square)), _TAIL))
        heights[i] = _LOG_WEIGHTS[i] + factor - 0.5 * (square + (x - mean) * (x - mean) / variance)
        top = maximum(top, heights[i])
    mass = first_moment = second_moment = floats(0.0)
    for i in range(_NODE_COUNT):
        weight = exp(maximum(heights[i] - top, _NEGLIGIBLE))
        mass += weight
        first_moment += weight * _NODES[i]
        second_moment += weight * _NODES[i] ** 2
    first_moment /= mass
    loglik = top + log(mass * spread / sqrt(variance)) - LOG_2PI
    return (
        loglik,
        centre + spread * first_moment,
        maximum(spread * spread * (second_moment / mass - first_moment * first_moment), _LEAST_VARIANCE),
    )
