"""Special functions, built from the elementary ones. They need no rules of their own to be differentiated."""

import math
from collections.abc import Sequence

from fwsim.numerics.criteria import LOG_2PI
from fwsim.statespace.expressions import ZERO, Expression, exp, log, where

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
# log((z + 4) Q(z) / φ(z)) in powers of (z − 4) / (z + 4), by Chebyshev interpolation. It is within 2e-11 for z ≥ 0.
_MILLS = (
    *(0.6382785883572, -0.8048571559859, 0.1886736729685, -0.00820311604191, -0.02303182956924, 0.009219394219142),
    *(0.002065703446018, -0.002751563293559, 0.000191453057639, 0.0006686002953093, -0.0001910222343384),
    *(-0.0001402129836469, 7.199238763122e-05, 2.354966299995e-05, -1.811417917769e-05, -2.352758925353e-06),
    2.412655977156e-06,
)


def _polynomial(x: Expression, coefficients: Sequence[float]) -> Expression:
    """Horner's rule. The constant term comes first."""
    result = ZERO
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


def log_gamma(x: Expression) -> Expression:
    """NaN unless x is above 0. Stirling's series at x + 8, less the log of x (x + 1) … (x + 7)."""
    shifted, pair = x + 8, x * x + 7 * x  # x (x + 7), and the other three pairs are this plus 6, 10 and 12
    product = pair * pair * _polynomial(pair, (252, 28, 1)) + 720 * pair
    series = _polynomial(shifted**-2, _STIRLING) / shifted
    stirling = (shifted - 0.5) * log(shifted) - shifted + 0.5 * LOG_2PI + series
    return stirling - log(product) + where(x, 0, math.nan)


def log_ways(trials: Expression, y: Expression) -> Expression:
    """The log of the binomial coefficient."""
    return log_gamma(trials + 1) - log_gamma(y + 1) - log_gamma(trials - y + 1)


def log_upper_tail(z: Expression) -> Expression:
    """The log of the chance that a standard normal is above z."""
    distance = where(z, z, -z)
    mills = _polynomial((distance - 4) / (distance + 4), _MILLS) - log(distance + 4)
    smaller = mills - 0.5 * (distance * distance + LOG_2PI)
    return where(z, smaller, log(1 - exp(smaller)))
