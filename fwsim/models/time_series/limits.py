"""From draws to 95% limits.

The middle 95% of the draws serves for a state or a projection. For a derived quantity it too often lies high,
for two reasons, and each has its remedy here. Both only ever widen the interval.

- A quantity that cannot be negative has its draws cut off at 0. Their 2.5% point is then above 0 however weak the
  evidence, so a true value near 0 is missed.
- In a short series, a chance rise of the prey raises the predator, and the prey's return to normal then passes for
  predation. That bias, about half of an SE, is in the likelihood itself.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from fwsim.numerics import Array

_TAIL = 0.025
_Z = float(-ndtri(_TAIL))
# A normal distribution whose centre is so many SDs above 0 has these 2.5% and 50% points, once it is cut off there.
_CENTRES = np.linspace(_Z, 5, 60)
_LOWS, _MEDIANS = (_CENTRES - ndtri((1 - share) * ndtr(_CENTRES)) for share in (_TAIL, 0.5))


def limits(draws: Array) -> tuple[Array, Array]:
    """Of the middle 95% along the first axis. They are two of the draws, so that infinite ones do no harm."""
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(axis=0, keepdims=True)
    outside = np.maximum(np.floor(_TAIL * (count + 1)).astype(int) - 1, 0)
    places = outside, np.maximum(count - 1 - outside, 0)
    lower, upper = (np.take_along_axis(ordered, each, axis=0)[0] for each in places)
    return lower, upper


def with_limits(estimate: Array, draws: Array | None) -> tuple[Array, ArrayLike, ArrayLike]:
    """An optimum on a bound can lie beyond nearly all the draws. The interval is then stretched to hold it."""
    if draws is None:
        return estimate, np.nan, np.nan
    lower, upper = limits(draws)
    return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)


def of_a_quantity(estimate: float, draws: Array, bias: float) -> tuple[float, float]:
    """`bias` is the median error of the estimate in series that were simulated from the fit, or 0 if it is unknown."""
    if not len(draws := draws[~np.isnan(draws)]):
        return np.nan, np.nan
    lower, upper = map(float, limits(draws))
    if draws.min() < 0:
        lower -= max(bias, 0.0)
    else:
        lower = _lowered(_uncut(lower, float(np.median(draws))), float(np.median(draws)), max(bias, 0.0))
    return min(lower, estimate), max(upper - min(bias, 0.0), estimate)


def _uncut(lower: float, median: float) -> float:
    """The lower limit of the normal distribution that has these two points when it is cut off at 0."""
    if not 0 < median < np.inf or lower / median >= _LOWS[-1] / _MEDIANS[-1]:
        return lower
    return median * float(np.interp(lower / median, _LOWS / _MEDIANS, (_CENTRES - _Z) / _MEDIANS))


def _lowered(lower: float, median: float, bias: float) -> float:
    """By no more than one of its SEs: a larger bias comes from a long upper tail, and says nothing of this end."""
    if not np.isfinite(median):
        return lower
    return max(lower - min(bias, (median - lower) / _Z), 0.0)
