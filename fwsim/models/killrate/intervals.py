"""95% profile-likelihood intervals, on the scale of `Problem`'s coordinates plus their tilt."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from fwsim.models.killrate.likelihood import LEAST_SQUARES
from fwsim.models.killrate.problem import Problem
from fwsim.models.killrate.responses import MAX_INTERFERENCE
from fwsim.models.killrate.search import Optima, Searches, minimise
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95, profile_limits

_ON_A_BOUND = 1e-6
_CLEARLY_INSIDE = Z_95**2 - 0.02
_MOST_RESTARTS = 3


def _critical_deviance(problem: Problem) -> float:
    """For least squares it comes from the t distribution: χ² gives intervals too short for ten rows."""
    if problem.form.likelihood != LEAST_SQUARES:
        return Z_95**2
    _, prey, rows = problem.sample.observed.shape
    spare = prey * rows - len(problem.response.parameters(prey))
    return float(prey * rows * math.log1p(stdtrit(spare, 0.975) ** 2 / spare))


@dataclass(frozen=True)
class _Profiles:
    """One entry for each side of one coordinate of one fit."""

    problem: Problem
    optima: Optima
    starts: Array
    data_set: NDArray[np.int64]
    held: NDArray[np.int64]
    tilt: Array

    def deviance(self, which: NDArray[np.int64], value: Array, start: Array, thorough: bool) -> tuple[Array, Array]:
        """Scaled so that the 95% point is Z_95². A thorough search also tries every start of the fit."""
        sets, held, tilt, each = self.data_set[which], self.held[which], self.tilt[which], np.arange(len(which))
        lower, upper = self.problem.lower[sets], self.problem.upper[sets]
        lower[each, held] = upper[each, held] = value
        starts = [start[:, None]]
        if tilt.any():  # one more start, in which m makes up for the change in the held value
            moved, m = start.copy(), held // 3 * 3 + 2
            moved[each, m] += np.divide(start[each, held] - value, tilt, out=np.zeros(len(tilt)), where=tilt != 0)
            starts.append(np.where(tilt[:, None] != 0, moved, start)[:, None])
        if thorough:
            starts.append(self.starts[sets])
        searches = Searches(sets, lower, upper, np.concatenate(starts, axis=1), held, tilt)
        found = minimise(self.problem.form, self.problem.sample, searches)
        return 2 * (found.loss - self.optima.loss[sets]) * Z_95**2 / _critical_deviance(self.problem), found.point

    def limits(self, which: NDArray[np.int64], bound: Array) -> tuple[Array, Array]:
        """Each limit, and the best point there. A quick search follows one valley, and a thorough one checks it."""
        point, held = self.optima.point[self.data_set[which]], self.held[which]
        todo = np.arange(len(which))
        point[todo, held] -= self.tilt[which] * point[todo, held // 3 * 3 + 2]
        limit = point[todo, held]
        rise, at_bound = self.deviance(which, bound, point, True)
        is_open = rise <= Z_95**2
        limit[is_open], point[is_open], todo = bound[is_open], at_bound[is_open], todo[~is_open]
        for _ in range(_MOST_RESTARTS):
            if not len(todo):
                break
            limit[todo] = self._follow(which[todo], limit[todo], bound[todo], rise[todo], point, todo)
            check, point[todo] = self.deviance(which[todo], limit[todo], point[todo], True)
            todo = todo[check < _CLEARLY_INSIDE]
        return limit, point

    def _follow(
        self, which: NDArray[np.int64], inner: Array, bound: Array, rise: Array, point: Array, rows: NDArray[np.int64]
    ) -> Array:
        """Leaves the last point of each search in its row of `point`. `rise` is the deviance at the bound."""

        def quick(some: NDArray[np.int64], value: Array, start: Array) -> tuple[Array, Array]:
            if (value == bound[some]).all():
                return rise[some], start
            found, point[rows[some]] = self.deviance(which[some], value, start, False)
            return found, point[rows[some]]

        return profile_limits(quick, inner, bound, inner + 0.3 * np.sign(bound - inner), point[rows])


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
    tilt = problem.tilt[data_set, held]
    least_m, most_m = problem.response.interference_range
    if least_m == most_m:
        limit -= tilt * least_m
    else:
        bound -= np.where((tilt < 0) == is_upper, tilt * MAX_INTERFERENCE, 0.0)
        limit = np.where(is_open, bound, limit)
        if len(slanted := np.flatnonzero((tilt != 0) & ~is_open)):
            limit[slanted] = _Profiles(problem, optima, starts, data_set, held, tilt).limits(slanted, bound[slanted])[0]
    return limit.reshape(grid[0].shape), is_open.reshape(grid[0].shape)


def is_on_bound(problem: Problem, point: Array) -> NDArray[np.bool_]:
    return (point < problem.lower + _ON_A_BOUND) | (point > problem.upper - _ON_A_BOUND)
