"""From the optima of a batch of series to estimates with 95% intervals, whichever likelihood they are of."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fwsim.models.base import Estimate
from fwsim.models.foodweb.bounds import Box
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.numerics.profile import Z_95, profile_limits
from fwsim.numerics.vector_math import portable_exp, portable_log

_SPENT_BY_A_PREY = 3  # degrees of freedom: r, s and c
_AT_BOUND = 1e-6  # relative distance


class Ridges(NamedTuple):
    """The optima that profiles set out from. A series' interval spans those of all its ridges."""

    series: NDArray[np.int64]  # [ridge]
    start: Array  # [ridge, …]: the parameters, then anything else that `refit` starts from
    refit: Callable[[NDArray[np.int64], Array, Array, Array], tuple[Array, Array]]
    """(series, lower, upper, start) → (cost, optimum in the form of a start)"""


def estimates(box: Box, best: Jobs, intervals: str, ridges: Ridges, steps: Array | None = None) -> dict[str, Estimate]:
    """A survey gives its `steps`. Its intervals are then widened as those of a regression on so many points would be,
    and its Wald intervals are symmetric in the search's coordinates, where the likelihood is nearest to normal.
    """
    coordinates, floor, ceiling = box.coordinates, box.natural_lower, box.natural_upper

    value = _snapped(coordinates.to_natural(best.point), floor, ceiling)
    half_width = Z_95 * coordinates.log_scale_error(best.point, best.standard_error)
    log_limits = portable_log(value) + np.stack([-half_width, half_width])
    critical = np.full(len(value), Z_95**2)
    if steps is not None:
        freedom = np.maximum(steps - _SPENT_BY_A_PREY, _SPENT_BY_A_PREY)
        ratio, steps = stdtrit(freedom, 0.975) ** 2 / freedom, freedom + _SPENT_BY_A_PREY
        reach, critical = np.sqrt(steps * ratio)[:, None] * best.standard_error, steps * np.log1p(ratio)
        ends = np.clip(best.point + np.stack([-reach, reach]), box.lower, box.upper)
        log_limits = np.sort(portable_log(coordinates.to_natural(ends)), axis=0)
    if intervals == "profile":
        log_limits = _profile(box, best.cost, ridges, log_limits, critical)
    lower, upper = _snapped(portable_exp(log_limits), floor, ceiling)

    is_free = floor < ceiling
    at_bound = is_free & ((value == floor) | (value == ceiling))
    has_interval = is_free & (intervals != "none")
    # An SD's interval may well reach 0. That is an answer, and no failure to identify it.
    is_open = has_interval & (((lower == floor) & ~coordinates.has_knee) | (upper == ceiling))
    lower, upper = np.where(has_interval, lower, np.nan), np.where(has_interval, upper, np.nan)
    return {
        name: Estimate(value[:, i], lower[:, i], upper[:, i], at_bound[:, i], is_open[:, i])
        for i, name in enumerate(coordinates.names)
    }


def _snapped(values: Array, floor: Array, ceiling: Array) -> Array:
    values = np.where(values <= floor * (1 + _AT_BOUND), floor, values)
    return np.where(values >= ceiling * (1 - _AT_BOUND), ceiling, values)


def _profile(box: Box, least_cost: Array, ridges: Ridges, wald: Array, critical: Array) -> Array:
    """Logs of the lower and upper limits, [side, series, parameter]."""
    count, log_bounds = box.lower.shape[1], portable_log(np.stack([box.natural_lower, box.natural_upper]))
    wanted = ((box.lower < box.upper) & np.isfinite(least_cost)[:, None])[ridges.series]
    side, ridge, parameter = np.nonzero(np.broadcast_to(wanted, (2, *wanted.shape)))
    series = ridges.series[ridge]

    def deviance(which: NDArray[np.int64], log_held: Array, start: Array) -> tuple[Array, Array]:
        rows, held = series[which], np.arange(count) == parameter[which, None]
        point = box.coordinates.take(rows).to_search(np.broadcast_to(portable_exp(log_held)[:, None], held.shape))
        lower, upper = np.where(held, point, box.lower[rows]), np.where(held, point, box.upper[rows])
        cost, optimum = ridges.refit(rows, lower, upper, start)
        return 2 * (cost - least_cost[rows]) * (Z_95**2 / critical[rows]), optimum

    tops = box.coordinates.take(ridges.series).to_natural(ridges.start[:, :count])
    tops = _snapped(tops, box.natural_lower[ridges.series], box.natural_upper[ridges.series])
    at, top = (side, series, parameter), portable_log(tops)[ridge, parameter]
    guess = np.where((wald[at] > top) == (side == 1), wald[at], np.nan)  # a rival's top can lie beyond it
    found, limits = profile_limits(deviance, top, log_bounds[at], guess, ridges.start[ridge]), wald.copy()
    limits[at] = found
    for end, widen in enumerate((np.minimum, np.maximum)):
        widen.at(limits[end], (series[side == end], parameter[side == end]), found[side == end])
    return limits
