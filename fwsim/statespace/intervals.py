"""From optima to estimates with 95% intervals, by one rule for every likelihood.

An interval is as wide as that of a regression with as many steps, and as many parameters for each state, would be. A
Wald interval is symmetric in the search's coordinates, where the likelihood is nearest to normal. The limits of an SD
are raised by √(steps / degrees of freedom), since its estimate by maximum likelihood is too low by that factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from fwsim.numerics import Array
from fwsim.numerics.multistart import FINE, Jobs
from fwsim.numerics.profile import Z_95, Deviance, profile_limits
from fwsim.numerics.vector_math import portable_log
from fwsim.statespace.coordinates import Box

_LEAST_FREEDOM = 3
_MOST_LEGS = 6  # of a profile
_ON_THE_CUT_OFF = 0.05  # in deviance


class Interval(NamedTuple):
    """One parameter in each series."""

    value: Array
    lower: Array
    upper: Array
    at_bound: NDArray[np.bool_]
    unidentified: NDArray[np.bool_]  # the interval runs to a bound


class Sample(NamedTuple):
    """What stands behind each parameter. Each field broadcasts to [series, parameter]."""

    steps: ArrayLike
    spent: ArrayLike  # degrees of freedom, on the parameters that shape those steps
    is_sd: ArrayLike
    may_vanish: ArrayLike  # as a variance may. An interval that reaches its lower bound is then an answer


class Ridges(NamedTuple):
    """The optima that profiles set out from. A series' interval spans those of all its ridges."""

    series: NDArray[np.int64]  # [ridge]
    start: Array  # [ridge, …]: the point, then anything else that `refit` starts from
    refit: Callable[[NDArray[np.int64], Box, Array], tuple[Array, Array]]
    """(series, a box for each, start) → (cost, optimum in the form of a start)"""


def is_profiled(intervals: str) -> bool:
    return intervals in ("profile", "calibrated")


def polishing_tolerance(intervals: str) -> float:
    """In log-likelihood. The coarser one leaves an estimate well within 1% of its SE from the optimum."""
    if is_profiled(intervals):
        return FINE
    return 1e-6


def intervals_of(
    box: Box, best: Jobs, method: str, ridges: Ridges, sample: Sample, cut_offs: ArrayLike = np.nan
) -> dict[str, Interval]:
    """`method` is profile, wald or none; or calibrated, for profiles that fall at least as far as `cut_offs`."""
    floor, ceiling, value = box.natural_lower, box.natural_upper, box.to_natural(best.point)
    freedom = np.broadcast_to(np.maximum(np.subtract(sample.steps, sample.spent), _LEAST_FREEDOM), value.shape)
    steps, ratio = freedom + np.asarray(sample.spent), _critical_t(freedom) ** 2 / freedom
    reach = np.sqrt(steps * ratio) * best.standard_error
    ends = np.clip(best.point + np.stack([-reach, reach]), box.lower, box.upper)
    if is_profiled(method):
        ends = _profile(box, best.cost, ridges, ends, np.fmax(steps * portable_log(1 + ratio), cut_offs))
    ends = box.to_natural(ends)  # a coordinate can fall as its parameter rises
    lower, upper = np.fmin(*ends), np.maximum(*ends)
    correction = np.where(sample.is_sd, np.sqrt(steps / freedom), 1.0)
    lower = np.where(lower > floor, np.minimum(lower * correction, value), lower)
    upper = np.minimum(upper * correction, ceiling)

    is_free = floor < ceiling
    at_bound = is_free & ((value == floor) | (value == ceiling))
    has_interval = is_free & (method != "none")
    is_open = has_interval & (((lower == floor) & ~np.asarray(sample.may_vanish)) | (upper == ceiling))
    lower, upper = np.where(has_interval, lower, np.nan), np.where(has_interval, upper, np.nan)
    return {
        name: Interval(value[:, i], lower[:, i], upper[:, i], at_bound[:, i], is_open[:, i])
        for i, name in enumerate(box.coordinates.names)
    }


def wald_reach(steps: Array, spent: int) -> Array:
    """The SEs from an estimate to either limit of its Wald interval."""
    freedom = np.maximum(steps - spent, _LEAST_FREEDOM)
    return np.asarray(_critical_t(freedom) * np.sqrt((freedom + spent) / freedom))


def _critical_t(freedom: Array) -> Array:
    """Rounded, since its last bits depend on the C library."""
    if freedom.ndim == 2 and len(freedom) > 1 and (freedom == freedom[0]).all():  # as in most batches
        return np.broadcast_to(_critical_t(freedom[0]), freedom.shape)
    distinct, place = np.unique(freedom, return_inverse=True)
    return np.asarray(np.round(stdtrit(distinct, 0.975), 8)[place].reshape(freedom.shape))


def _profile(box: Box, least_cost: Array, ridges: Ridges, wald: Array, critical: Array) -> Array:
    """Both ends in the search's coordinates, [side, series, parameter]."""
    count = box.lower.shape[1]
    wanted = ((box.lower < box.upper) & np.isfinite(least_cost)[:, None])[ridges.series]
    side, ridge, parameter = np.nonzero(np.broadcast_to(wanted, (2, *wanted.shape)))
    series = ridges.series[ridge]

    def deviance(which: NDArray[np.int64], held: Array, start: Array) -> tuple[Array, Array]:
        rows, is_held = series[which], np.arange(count) == parameter[which, None]
        cost, optimum = ridges.refit(rows, box.take(rows).holding(is_held, np.where(is_held, held[:, None], 1)), start)
        return 2 * (cost - least_cost[rows]) * (Z_95**2 / critical[rows, parameter[which]]), optimum

    at, top = (side, series, parameter), ridges.start[ridge, parameter]
    guess = np.where((wald[at] > top) == (side == 1), wald[at], np.nan)  # a rival's top can lie beyond it
    found = _limits(deviance, top, np.stack([box.lower, box.upper])[at], guess, ridges.start[ridge])
    ends = wald.copy()
    ends[at] = found
    for end, widen in enumerate((np.minimum, np.maximum)):
        widen.at(ends[end], (series[side == end], parameter[side == end]), found[side == end])
    return ends


def _limits(deviance: Deviance, top: Array, bound: Array, guess: Array, start: Array) -> Array:
    """As `profile_limits`, which takes a refit that fails, or that finds a poorer optimum, to be beyond the limit.

    It then closes in on a jump, and not on the cut-off. Such a profile sets out again from its last good point.
    """
    limit, reached, start, guess = bound.copy(), top.copy(), start.copy(), guess.copy()
    has_crossed, going = np.zeros(len(top), bool), np.arange(len(top))

    def noted(among: NDArray[np.int64], held: Array, origin: Array) -> tuple[Array, Array]:
        which = going[among]
        rise, optimum = deviance(which, held, origin)
        is_inside = rise <= Z_95**2
        reached[which[is_inside]], start[which[is_inside]] = held[is_inside], optimum[is_inside]
        has_crossed[which] = np.abs(rise - Z_95**2) < _ON_THE_CUT_OFF
        return rise, optimum

    for _ in range(_MOST_LEGS):
        origin = reached[going]
        limit[going] = profile_limits(noted, origin, bound[going], guess[going], start[going])
        has_moved = np.abs(reached[going] - origin) > 0.01 * np.abs(origin - top[going])
        going = going[has_moved & ~has_crossed[going] & (reached[going] != bound[going])]
        guess[going] = reached[going] + 0.25 * (reached[going] - top[going])
    return limit
