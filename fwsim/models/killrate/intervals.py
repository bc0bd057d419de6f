"""95% profile-likelihood intervals for coordinate − m_slope × m, which is ln(parameter) less its offset.

`numerics.profile` finds each limit. Special here: the t cut-off, a check for other valleys, and units that involve m.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fwsim.models.killrate.candidates import MAX_INTERFERENCE
from fwsim.models.killrate.likelihood import LEAST_SQUARES, Optima, Problem, minimise, slot_of_m
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95, profile_limits
from fwsim.numerics.scalar_marquardt import Searches

_ON_A_BOUND = 1e-6
_CLEARLY_INSIDE = Z_95**2 - 0.02
_MOST_RESTARTS = 3


def _critical_deviance(problem: Problem, sets: NDArray[np.int64]) -> Array | float:
    """For least squares it comes from the t distribution: χ² gives intervals too short for ten rows."""
    if problem.form.likelihood != LEAST_SQUARES:
        return Z_95**2
    free = len(problem.response.parameters(problem.sample.observed.shape[1]))
    sizes, which = np.unique(np.count_nonzero(problem.sample.exposure, axis=(1, 2))[sets], return_inverse=True)
    return np.array([n * math.log1p(stdtrit(n - free, 0.975) ** 2 / (n - free)) for n in sizes.tolist()])[which]


@dataclass(frozen=True)
class _Profiles:
    """One entry for each side of one coordinate of one fit."""

    problem: Problem
    optima: Optima
    starts: Array
    data_set: NDArray[np.int64]
    held: NDArray[np.int64]
    m_slope: Array

    def deviance(self, which: NDArray[np.int64], value: Array, start: Array, thorough: bool) -> tuple[Array, Array]:
        """Scaled so that the 95% point is Z_95². A thorough search also tries every start of the fit."""
        sets, held, m_slope = self.data_set[which], self.held[which], self.m_slope[which]
        lower, upper, each = self.problem.lower[sets], self.problem.upper[sets], np.arange(len(which))
        lower[each, held] = upper[each, held] = value
        starts = [start[:, None]]
        if m_slope.all():  # one more start, in which m makes up for the change in the held value
            moved = start.copy()
            moved[each, slot_of_m(held)] += (start[each, held] - value) / m_slope
            starts.append(moved[:, None])
        if thorough:
            starts.append(self.starts[sets])
        searches = Searches(lower, upper, np.concatenate(starts, axis=1), held, slot_of_m(held), m_slope)
        found = minimise(self.problem, sets, searches)
        critical = _critical_deviance(self.problem, sets)
        return 2 * (found.loss - self.optima.loss[sets]) * Z_95**2 / critical, found.point

    def limits(self, which: NDArray[np.int64], bound: Array) -> tuple[Array, Array]:
        """Each limit, and the best point there. A quick search follows one valley, and a thorough one checks it."""
        point, held = self.optima.point[self.data_set[which]], self.held[which]
        todo = np.arange(len(which))
        point[todo, held] -= self.m_slope[which] * point[todo, slot_of_m(held)]
        limit = point[todo, held]
        deviance_at_bound, at_bound = self.deviance(which, bound, point, thorough=True)
        is_open = deviance_at_bound <= Z_95**2
        limit[is_open], point[is_open], todo = bound[is_open], at_bound[is_open], todo[~is_open]

        def quick(some: NDArray[np.int64], value: Array, start: Array) -> tuple[Array, Array]:
            rows = todo[some]
            if (value == bound[rows]).all():
                return deviance_at_bound[rows], start
            found, point[rows] = self.deviance(which[rows], value, start, thorough=False)
            return found, point[rows]

        for _ in range(_MOST_RESTARTS):
            if not len(todo):
                break
            guess = limit[todo] + 0.3 * np.sign(bound[todo] - limit[todo])
            limit[todo] = profile_limits(quick, limit[todo], bound[todo], guess, point[todo])
            check, point[todo] = self.deviance(which[todo], limit[todo], point[todo], thorough=True)
            todo = todo[check < _CLEARLY_INSIDE]
        return limit, point


def profile_intervals(
    problem: Problem, optima: Optima, starts: Array, sets: NDArray[np.int64], places: list[int]
) -> tuple[Array, NDArray[np.bool_]]:
    """The limits, and whether each is open, as [set in `sets`, parameter in `places`, side]."""
    grid = np.meshgrid(sets, places, [0, 1], indexing="ij")
    data_set, held, is_upper = grid[0].ravel(), grid[1].ravel(), grid[2].ravel() == 1
    bound = np.where(is_upper, problem.upper[data_set, held], problem.lower[data_set, held])
    every = np.arange(len(bound))
    limit, point = _Profiles(problem, optima, starts, data_set, held, np.zeros(len(bound))).limits(every, bound)

    # c and d, or the a of several prey, can grow together without end. The first to meet its bound stops the rest.
    slot = np.arange(point.shape[1]) % 3
    grows = (slot == 0) | ((slot == 1) & problem.response.is_inverse)
    is_stopped = is_upper & grows[held] & ((point > problem.upper[data_set] - _ON_A_BOUND) & grows).any(axis=1)
    limit = np.where(is_stopped, bound, limit)
    is_open = (limit == bound) & (is_upper | (slot[held] != 2))  # m = 0 is an answer: no interference

    # The unit of a or d involves P^m. So if m is estimated, its limits need a profile of their own.
    m_slope = problem.m_slope[data_set, held]
    least_m, most_m = problem.response.interference_range
    if least_m == most_m:
        limit -= m_slope * least_m
    else:
        bound -= np.where((m_slope < 0) == is_upper, m_slope * MAX_INTERFERENCE, 0.0)
        limit = np.where(is_open, bound, limit)
        if len(involves_m := np.flatnonzero((m_slope != 0) & ~is_open)):
            profiles = _Profiles(problem, optima, starts, data_set, held, m_slope)
            limit[involves_m] = profiles.limits(involves_m, bound[involves_m])[0]
    return limit.reshape(grid[0].shape), is_open.reshape(grid[0].shape)


def is_on_bound(problem: Problem, point: Array) -> NDArray[np.bool_]:
    return (point < problem.lower + _ON_A_BOUND) | (point > problem.upper - _ON_A_BOUND)
