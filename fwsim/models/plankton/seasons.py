"""The periodic cubic B-spline through which a rate changes over the year (Marino et al., eq. 3)."""

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array

PERIOD = 365
BASES = 4
DAYS = np.arange(367)  # the days that daily arrays hold. Day 1 is the first of the year.


def spline_basis(days: ArrayLike) -> Array:
    """The bases on a last axis. The first is centred on day 0, and each next one a quarter of a year later."""
    quarters = np.asarray(days, np.float64)[..., None] * BASES / PERIOD - np.arange(BASES)
    distance = np.abs((quarters + BASES / 2) % BASES - BASES / 2)
    return np.asarray(((2 - distance) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


def seasonal_rate(coefficients: ArrayLike, days: ArrayLike) -> Array:
    return np.asarray(np.exp(spline_basis(days) @ np.asarray(coefficients, np.float64)))
