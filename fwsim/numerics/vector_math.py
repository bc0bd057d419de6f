"""exp and log on SIMD lanes, from series and IEEE arithmetic alone.

The C library's versions take one number at a time, and their last bits differ between systems.
These are within 2 units in the last place (e^x − 1 within 5), and the same everywhere.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, Floats, from_bits, lane_zeros, lanes_of, to_bits, where

# ln 2 in two parts. The first has 32 bits, so its product with an exponent is exact.
LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
LN2_LOW = 1.9082149292705877e-10
LOG2_E = 1.4426950408889634
# Adding this rounds to a whole number, and leaves that number in the low bits.
ROUNDER = 1.5 * 2.0**52
SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
ONE_BITS = 1023 << 52
TWO_TO_52_BITS = (1023 + 52) << 52

EXP_LIMIT = 708.0  # exp(±708) are normal doubles

# The [6/6] Padé approximant of e^x is (even + odd) / (even − odd). These are in powers of x².
PADE_EVEN = (2.0, 5 / 22, 1 / 396, 1 / 332640)
PADE_ODD = (1.0, 1 / 33, 1 / 7920)
ATANH_SERIES = tuple(2 / n for n in range(3, 21, 2))


@inline
def minimum(a: Floats, b: Floats) -> Floats:
    """A NaN in `a` comes through."""
    return where(a > b, b, a)


@inline
def maximum(a: Floats, b: Floats) -> Floats:
    """A NaN in `a` comes through."""
    return where(a < b, b, a)


@inline
def clip(x: Floats, lower: Floats, upper: Floats) -> Floats:
    return minimum(maximum(x, lower), upper)


@inline
def polynomial(x: Floats, coefficients: tuple[float, ...]) -> Floats:
    """Horner's rule. The constant term comes first."""
    total = x * coefficients[-1] + coefficients[-2]
    for i in range(len(coefficients) - 3, -1, -1):
        total = total * x + coefficients[i]
    return total


@inline
def exp_and_expm1(x: Floats) -> tuple[Floats, Floats]:
    """e^x and e^x − 1. Arguments beyond ±EXP_LIMIT count as that limit."""
    x = clip(x, -EXP_LIMIT, EXP_LIMIT)
    rounded = x * LOG2_E + ROUNDER
    exponent = rounded - ROUNDER
    rest = (x - exponent * LN2_HIGH) - exponent * LN2_LOW
    power_of_two = from_bits((to_bits(rounded) << 52) + ONE_BITS)
    odd = rest * polynomial(rest * rest, PADE_ODD)
    excess = power_of_two * ((odd + odd) / (polynomial(rest * rest, PADE_EVEN) - odd))
    return power_of_two + excess, (power_of_two - 1.0) + excess


@inline
def exp(x: Floats) -> Floats:
    return exp_and_expm1(x)[0]


@inline
def log(x: Floats) -> Floats:
    """For positive normal numbers. NaN and +inf give NaN."""
    # x = 2^exponent (1 + f), with 1 + f between √½ and √2.
    biased = (to_bits(x) + (ONE_BITS - SQRT_HALF_BITS)) >> 52
    f = from_bits(to_bits(x) - (biased << 52) + ONE_BITS) - 1.0
    exponent = from_bits(biased | TWO_TO_52_BITS) - (2.0**52 + 1023)
    # log(1 + f) = 2 atanh(s), and 2s = f − sf, which keeps the leading term exact.
    s = f / (2.0 + f)
    square = s * s
    correction = s * (f - square * polynomial(square, ATANH_SERIES)) - exponent * LN2_LOW
    return exponent * LN2_HIGH + (f - correction) + (x - x)


_EXP, _EXPM1, _LOG = range(3)


@kernel
def _apply_in_place(function: int, array: Array) -> None:
    values = lanes_of(array)
    for i in range(len(values)):
        if function == _LOG:
            values[i] = log(values[i])
        else:
            values[i] = exp_and_expm1(values[i])[function]


def _apply(function: int, values: Array) -> Array:
    padded = lane_zeros(-(-values.size // WIDTH))
    result = padded.reshape(-1)[: values.size].reshape(values.shape)
    result[...] = values
    _apply_in_place(function, padded)
    return result


def portable_exp(values: ArrayLike) -> Array:
    """`exp` for NumPy arrays. Unlike `np.exp`, it gives the same bits on every CPU."""
    return _apply(_EXP, np.asarray(values, np.float64))


def portable_expm1(values: ArrayLike) -> Array:
    return _apply(_EXPM1, np.asarray(values, np.float64))


def portable_log(values: ArrayLike) -> Array:
    """`log` for NumPy arrays. Unlike `np.log`, it gives the same bits on every CPU."""
    return _apply(_LOG, np.asarray(values, np.float64))
