"""The loss of observations: minus its log-likelihood, less what does not depend on the parameters.

A `Loss` is five numbers: the loss, its derivative and information by what `arena` expects (z in trials,
otherwise the mean), and its first and second derivatives by the dispersion's coordinate x.

    likelihood          variance                        x
    least squares       σ²                              ln σ
    lognormal           σ², of the log                  ln σ
    gamma               c² μ²                           ln c
    poisson             μ
    negative binomial   μ + φ μ²                        ln φ
    binomial            N p (1 − p)
    beta-binomial       N p (1 − p) (1 + (N − 1) ρ)     logit ρ

A count, or a rate in least squares, can be the total of `pooled` like arenas, with that many times their variance.
"""

import math
from typing import NamedTuple

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, subroutine
from fwsim.numerics.lanes import WIDTH, Floats, lane_zeros, lanes_of
from fwsim.numerics.vector_math import log, polynomial

LEAST_SQUARES, POISSON, BINOMIAL, NEGATIVE_BINOMIAL, BETA_BINOMIAL, LOGNORMAL, GAMMA = range(7)

Loss = tuple[float, float, float, float, float]
Logged = tuple[float, float]  # a number and its log
Shares = tuple[float, float]  # of the prey: those expected to die, and those left
_NO_LOSS = (0.0, 0.0, 0.0, 0.0, 0.0)
_TINY = 1e-100
_LOG_OF_TINY = -math.log(_TINY)
# Stirling's series for ln Γ and for its derivative, in powers of 1 / x². They hold from x = 8.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)
_STIRLING_SLOPE = (1 / 12, -1 / 120, 1 / 252)
# The rows of a queue of rising factorials: two arguments, and then three results.
_X, _N, _VALUE, _FIRST, _SECOND = range(5)
_FEW = 5  # entries. So few are quicker one at a time than in lanes


class Rows(NamedTuple):
    """The distinct observations of one prey in one cell. They are the entries from `first` up to `end`."""

    value: Array
    weight: Array
    pooled: Array
    first: int
    end: int
    offered: float


@subroutine
def log_rising(x: float, n: float) -> tuple[float, float, float]:
    """ln Γ(x + n) − ln Γ(x), and its first two derivatives by x, with no cancellation when x is huge."""
    product, first, second = 1.0, 0.0, 0.0
    while n >= 1 and (x < 8 or n < 5):
        product, first, second, x, n = product * x, first + 1 / x, second - 1 / (x * x), x + 1, n - 1
    if n == 0:
        return math.log(product), first, second
    while x < 8:  # up to where Stirling's series holds
        u, v = 1 / x, 1 / (x + n)
        product, first, second, x = product * x * v, first + u - v, second - u * u + v * v, x + 1
    u, v, growth = 1 / x, 1 / (x + n), math.log1p(n / x)
    u2, v2, gap = u * u, v * v, n * u * v
    value = (x - 0.5) * growth + n * (math.log(x + n) - 1) + math.log(product)
    value += v * (1 / 12 - v2 * (1 / 360 - v2 * (1 / 1260 - v2 / 1680)))
    value -= u * (1 / 12 - u2 * (1 / 360 - u2 * (1 / 1260 - u2 / 1680)))
    first += growth + gap / 2 + u2 * (1 / 12 - u2 * (1 / 120 - u2 / 252)) - v2 * (1 / 12 - v2 * (1 / 120 - v2 / 252))
    second -= gap * (1 + (u + v) / 2) + (u * u2 - v * v2) / 6
    return value, first, second


@inline
def _rising_eight(x: Floats) -> tuple[Floats, Floats, Floats]:
    """x (x + 1) … (x + 7), and the first two derivatives of its log. It is a quartic in x (x + 7)."""
    t, t_slope = x * (x + 7.0), x + x + 7.0
    product = t * polynomial(t, (720.0, 252.0, 28.0, 1.0))
    inverse = 1.0 / product
    first = polynomial(t, (720.0, 504.0, 84.0, 4.0)) * inverse
    second = polynomial(t, (504.0, 168.0, 12.0)) * inverse - first * first
    return product, first * t_slope, second * t_slope * t_slope + first + first


@subroutine
def work_through(queue: Array, count: int) -> None:
    """Find `log_rising` of the first `count` entries of a queue. Each x is moved up by 8, so that no lane branches."""
    if count <= _FEW:
        for lane in range(count):
            results = log_rising(queue[_X, 0, lane], queue[_N, 0, lane])
            queue[_VALUE, 0, lane], queue[_FIRST, 0, lane], queue[_SECOND, 0, lane] = results
        return
    lanes = lanes_of(queue)
    for i in range((count + WIDTH - 1) // WIDTH):
        x, n = lanes[_X, i], lanes[_N, i]
        below, above = _rising_eight(x), _rising_eight(x + n)
        x = x + 8.0
        uv = 1.0 / (x * (x + n))
        u, v = uv * (x + n), uv * x
        u2, v2, gap, ratio = u * u, v * v, n * uv, n * u
        rounded = 1.0 + ratio
        growth = log(rounded) + (ratio - (rounded - 1.0)) * x * v  # ln(1 + ratio), with its rounding put back
        series = v * polynomial(v2, _STIRLING) - u * polynomial(u2, _STIRLING)
        series_slope = u2 * polynomial(u2, _STIRLING_SLOPE) - v2 * polynomial(v2, _STIRLING_SLOPE)
        lanes[_VALUE, i] = (x - 0.5) * growth + n * (log(x + n) - 1.0) + log(below[0] / above[0]) + series
        lanes[_FIRST, i] = (below[1] - above[1]) + growth + gap * 0.5 + series_slope
        lanes[_SECOND, i] = (below[2] - above[2]) - gap * (1.0 + (u + v) * 0.5) - (u * u2 - v * v2) * (1 / 6)


def queue_for(rows: int) -> Array:
    """Make a queue that is long enough for the beta-binomial loss of this many observations."""
    return lane_zeros(5, 3 * rows // WIDTH + 1)


@inline
def _enqueue(queue: Array, place: int, x: float, n: float) -> None:
    i, lane = place // WIDTH, place % WIDTH
    queue[_X, i, lane], queue[_N, i, lane] = x, n


@inline
def _result(queue: Array, place: int) -> tuple[float, float, float]:
    i, lane = place // WIDTH, place % WIDTH
    return queue[_VALUE, i, lane], queue[_FIRST, i, lane], queue[_SECOND, i, lane]


@inline
def _plus(total: Loss, weight: float, loss: Loss) -> Loss:
    return (
        total[0] + weight * loss[0],
        total[1] + weight * loss[1],
        total[2] + weight * loss[2],
        total[3] + weight * loss[3],
        total[4] + weight * loss[4],
    )


@inline
def shares_of(z: float) -> Shares:
    if z < 1:
        p = -math.expm1(-z)
        return max(p, _TINY), 1 - p
    left = math.exp(-min(z, _LOG_OF_TINY))
    return 1 - left, left


@inline
def _beta_size(offered: float, pooled: float, odds: float) -> tuple[float, float]:
    """Return s, the sum of the beta distribution's two shapes, and its slope by x. `odds` is ρ / (1 − ρ)."""
    if pooled == 1:
        return 1 / odds, -1 / odds
    dilution = max((offered - 1) / (offered * pooled - 1), 1e-6)
    return (1 + 1 / odds) / dilution - 1, -1 / (odds * dilution)


@inline
def enqueue_beta_binomial(rows: Rows, shares: Shares, odds: float, queue: Array, place: int) -> int:
    """Put the rising factorials that a cell needs in the queue, from `place` on. Return the next free place.

    Each row needs one for the prey that were eaten, and one for those left alive. A third, for the total, serves
    every row that pools the same number of arenas.
    """
    (p, left), pooled, s = shares, 0.0, 0.0
    for row in range(rows.first, rows.end):
        if rows.weight[row] > 0:
            if rows.pooled[row] != pooled:
                pooled = rows.pooled[row]
                s = _beta_size(rows.offered, pooled, odds)[0]
                _enqueue(queue, place, s, rows.offered * pooled)
                place += 1
            _enqueue(queue, place, s * p, rows.value[row])
            _enqueue(queue, place + 1, s * left, rows.offered * pooled - rows.value[row])
            place += 2
    return place


@inline
def beta_binomial(rows: Rows, z: float, shares: Shares, odds: float, queue: Array, place: int) -> tuple[Loss, int]:
    """Sum the loss of a cell from its entries in the queue. Also return the place of the next cell's entries."""
    (p, left), summed = shares, _NO_LOSS
    pooled, total, s, by_x, information, both = 0.0, 0.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)
    for row in range(rows.first, rows.end):
        if rows.weight[row] > 0:
            if rows.pooled[row] != pooled:
                pooled, total = rows.pooled[row], rows.offered * rows.pooled[row]
                s, by_x = _beta_size(rows.offered, pooled, odds)
                information = total * left * (s + 1) / (p * (s + 1 + max(total - 1, 0.0)))
                both = _result(queue, place)
                place += 1
            eaten, alive = _result(queue, place), _result(queue, place + 1)
            place += 2
            loss = both[0] - eaten[0] - alive[0]
            if z > _LOG_OF_TINY and rows.value[row] < total:
                loss += z - _LOG_OF_TINY
            by_z = s * left * (alive[1] - eaten[1])
            by_s = both[1] - p * eaten[1] - left * alive[1]
            curvature = both[2] - p * p * eaten[2] - left * left * alive[2]
            of_row = loss, by_z, information, by_s * by_x, (curvature * by_x - by_s) * by_x
            summed = _plus(summed, rows.weight[row], of_row)
    return summed, place


@inline
def _negative_binomial(y: float, mean: float, pooled: float, phi: float) -> Loss:
    size, mean = pooled / phi, mean * pooled
    rising, growth, share = log_rising(size, y), math.log1p(mean / size), 1 / (size + mean)
    by_size = growth - rising[1] - (mean - y) * share
    curvature = (mean - y) * share * share - mean * share / size - rising[2]
    weight = pooled * size * share / mean
    loss = size * growth - rising[0] - y * math.log(mean * share)
    return loss, weight * (mean - y), weight * pooled, -size * by_size, size * (size * curvature + by_size)


@subroutine
def _gamma(y: float, mean: float, cv: float) -> Loss:
    """With the shape k, the loss is k (y / μ − 1 − ln(y / μ)) + ln Γ(k) − k ln k + k, by Stirling's series."""
    shape = 1 / (cv * cv)
    shift = 8.0 if shape < 8 else 0.0
    x, rising = shape + shift, log_rising(shape, shift)
    u, growth = 1 / x, math.log1p(shift / shape)
    value = (math.log(2 * math.pi) - math.log(x)) / 2 + u * (1 / 12 - u * u * (1 / 360 - u * u / 1260))
    value += shape * growth + shift * (math.log(x) - 1) - rising[0]
    first = growth - u * (1 / 2 + u * (1 / 12 - u * u * (1 / 120 - u * u / 252))) - rising[1]
    second = u * u * (1 / 2 + u * (1 / 6 - u * u / 30)) - shift * u / shape - rising[2]
    excess = y / mean - 1
    deviance = excess - math.log(y / mean)
    by_x = -2 * shape * (deviance + first)
    return shape * deviance + value, -shape * excess / mean, shape / mean**2, by_x, 4 * shape**2 * second - 2 * by_x


@inline
def _loss_of_one(likelihood: int, y: float, pooled: float, expected: Logged, dispersion: Logged) -> Loss:
    """The loss of a rate, or of a count of prey that were replaced."""
    (mean, log_mean), (spread, log_spread) = expected, dispersion
    if likelihood == POISSON:
        return pooled * mean - y * log_mean, pooled - y / mean, pooled / mean, 0.0, 0.0
    if likelihood == NEGATIVE_BINOMIAL:
        return _negative_binomial(y, mean, pooled, spread)
    if likelihood == GAMMA:
        return _gamma(y, mean, spread)
    if likelihood == LOGNORMAL:
        error, scale = (log_mean - math.log(y)) / spread, spread * mean
        return log_spread + error * error / 2, error / scale, 1 / scale**2, 1 - error * error, 2 * error * error
    error = (pooled * mean - y) / spread
    squared = error * error / pooled
    return log_spread + squared / 2, error / spread, pooled / spread**2, 1 - squared, 2 * squared


@inline
def binomial(rows: Rows, z: float, shares: Shares) -> Loss:
    """Sum the loss of a cell. It depends only on how many prey were eaten and left in all."""
    (p, left), eaten, alive = shares, 0.0, 0.0
    for row in range(rows.first, rows.end):
        eaten += rows.weight[row] * rows.value[row]
        alive += rows.weight[row] * (rows.offered * rows.pooled[row] - rows.value[row])
    odds_against = left / p
    return alive * z - eaten * math.log(p), alive - eaten * odds_against, (eaten + alive) * odds_against, 0.0, 0.0


@inline
def undepleted(likelihood: int, rows: Rows, expected: float, dispersion: Logged) -> Loss:
    """Sum the loss of a cell of rates, or of counts of prey that were replaced. `dispersion` is e^x and x."""
    mean, summed = (expected, 0.0), _NO_LOSS
    if likelihood != LEAST_SQUARES:
        mean = max(expected, _TINY), math.log(max(expected, _TINY))
    for row in range(rows.first, rows.end):
        if rows.weight[row] > 0:
            loss = _loss_of_one(likelihood, rows.value[row], rows.pooled[row], mean, dispersion)
            summed = _plus(summed, rows.weight[row], loss)
    return summed
