"""The loss of one observation: minus its log-likelihood, less what does not depend on the parameters.

Each function returns five numbers: the loss, its derivative and information by what `arena` expects (z in trials,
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

from fwsim.numerics.compiling import inline, subroutine

LEAST_SQUARES, POISSON, BINOMIAL, NEGATIVE_BINOMIAL, BETA_BINOMIAL, LOGNORMAL, GAMMA = range(7)

Loss = tuple[float, float, float, float, float]
Logged = tuple[float, float]  # a number and its log
_TINY = 1e-100
_LOG_OF_TINY = -math.log(_TINY)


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
def _beta_binomial(y: float, z: float, p: float, offered: float, pooled: float, odds: float) -> Loss:
    """`odds` is ρ / (1 − ρ), and s is the sum of the beta distribution's two shapes."""
    total, left = offered * pooled, math.exp(-min(z, _LOG_OF_TINY))
    dilution = 1.0 if pooled == 1 else max((offered - 1) / (total - 1), 1e-6)
    s, by_x = (1 + 1 / odds) / dilution - 1, -1 / (odds * dilution)
    eaten, alive, both = log_rising(s * p, y), log_rising(s * left, total - y), log_rising(s, total)
    loss = both[0] - eaten[0] - alive[0] + (max(z - _LOG_OF_TINY, 0.0) if y < total else 0.0)
    by_s = both[1] - p * eaten[1] - left * alive[1]
    curvature = both[2] - p * p * eaten[2] - left * left * alive[2]
    information = total * left / p / (1 + max(total - 1, 0.0) / (s + 1))
    return loss, s * left * (alive[1] - eaten[1]), information, by_s * by_x, (curvature * by_x - by_s) * by_x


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
def prepare(likelihood: int, expected: float) -> Logged:
    """What all the observations of one arena's design share: the mean or the share eaten, and its log."""
    if likelihood == LEAST_SQUARES:
        return expected, 0.0
    is_trial = likelihood in (BINOMIAL, BETA_BINOMIAL)
    mean = max(-math.expm1(-expected) if is_trial else expected, _TINY)
    return mean, math.log(mean)


@inline
def loss_of(
    likelihood: int, y: float, z: float, shared: Logged, offered: float, pooled: float, dispersion: Logged
) -> Loss:
    """`dispersion` is e^x and x."""
    (mean, log_mean), (spread, log_spread) = shared, dispersion
    if likelihood == BINOMIAL:
        total = offered * pooled
        return (total - y) * z - y * log_mean, total - y / mean, total * (1 - mean) / mean, 0.0, 0.0
    if likelihood == POISSON:
        return pooled * mean - y * log_mean, pooled - y / mean, pooled / mean, 0.0, 0.0
    if likelihood == BETA_BINOMIAL:
        return _beta_binomial(y, z, mean, offered, pooled, spread)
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
