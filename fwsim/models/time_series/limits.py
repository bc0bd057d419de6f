"""From draws to 95% limits.

The middle 95% of the draws serves for a state or a projection. For a derived quantity it too often lies high,
for two reasons, and each has its remedy here. Both only ever widen the interval.

- A quantity that cannot be negative has its draws cut off at 0. Their 2.5% point is then above 0 however weak the
  evidence, so a true value near 0 is missed.
- In a short series, a chance rise of the prey raises the predator, and the prey's return to normal then passes for
  predation. With counting error, a cycle that is not there can do the same. Those errors are in the likelihood itself,
  and are worst where the rate is low. So they are measured there, in series simulated from a draw at the lower limit.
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
    """Return the limits of the middle 95% along the first axis.

    They are two of the draws, so infinite ones do no harm.
    """
    ordered, count = np.sort(draws, axis=0), (~np.isnan(draws)).sum(axis=0, keepdims=True)
    outside = np.maximum(np.floor(_TAIL * (count + 1)).astype(int) - 1, 0)
    places = outside, np.maximum(count - 1 - outside, 0)
    lower, upper = (np.take_along_axis(ordered, place, axis=0)[0] for place in places)
    return lower, upper


def with_limits(estimate: Array, draws: Array | None) -> tuple[Array, ArrayLike, ArrayLike]:
    """Return the estimate and its limits, which are stretched to hold it.

    An optimum on a bound can lie beyond the draws.
    """
    if draws is None:
        return estimate, np.nan, np.nan
    lower, upper = limits(draws)
    return estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)


def of_a_quantity(estimate: float, draws: Array, overshoot: float) -> tuple[float, float]:
    """Return a derived quantity's limits. `overshoot` is how far its estimate can exceed a low truth, or else 0."""
    if not len(draws := draws[~np.isnan(draws)]):
        return np.nan, np.nan
    lower, upper = map(float, limits(draws))
    least = estimate - max(overshoot, 0.0)
    if draws.min() >= 0:
        lower, least = _uncut(lower, float(np.median(draws))), max(least, 0.0)
    return min(lower, least), max(upper, estimate)


def _uncut(lower: float, median: float) -> float:
    """The lower limit of the normal distribution that has these two points when it is cut off at 0."""
    if not 0 < median < np.inf or lower / median >= _LOWS[-1] / _MEDIANS[-1]:
        return lower
    return median * float(np.interp(lower / median, _LOWS / _MEDIANS, (_CENTRES - _Z) / _MEDIANS))
