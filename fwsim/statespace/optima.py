"""Keeps the ends of many searches, and settles on the best for each series."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs
from fwsim.numerics.profile import Z_95
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import Ridges
from fwsim.statespace.problem import Problem

SAME_OPTIMUM = 0.02  # in log-likelihood
_MOST_RIDGES = 3


class Optima(NamedTuple):
    """The first axis is the search."""

    series: NDArray[np.int64]
    cost: Array
    values: Array  # on the natural scale
    error: Array  # each value's SE, were the others known
    states: Array

    def take(self, which: NDArray[np.int64] | NDArray[np.bool_]) -> "Optima":
        return Optima(self.series[which], self.cost[which], self.values[which], self.error[which], self.states[which])

    def joined(self, other: "Optima | None") -> "Optima":
        """These searches and the other's, ranked."""
        if other is None:
            return self.ranked()
        return Optima._make(np.concatenate(pair) for pair in zip(other, self, strict=True)).ranked()

    def ranked(self) -> "Optima":
        """In order of series, and then of cost."""
        return self.take(np.lexsort((self.cost, self.series)))

    # The rest need them ranked.

    @property
    def rank(self) -> NDArray[np.int64]:
        return np.arange(len(self.series)) - np.searchsorted(self.series, self.series)

    @property
    def excess(self) -> Array:
        """How much more each costs than the best of its series."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.cost - self.cost[np.searchsorted(self.series, self.series)])

    def best(self) -> "Optima":
        return self.take(self.rank == 0)

    def distinct(self) -> "Optima":
        """Without those that only repeat the optimum before them."""
        with np.errstate(invalid="ignore"):
            return self.take((self.rank == 0) | (np.diff(self.cost, prepend=0) > SAME_OPTIMUM))

    def undecided(self) -> NDArray[np.int64]:
        """The series on whose best optimum no two searches have yet agreed."""
        return np.setdiff1d(self.series, self.series[(self.rank == 1) & (self.excess < SAME_OPTIMUM)])


def explore(
    problem: Problem, series: NDArray[np.int64], box: Box, values: Array, states: Array | None = None
) -> Optima:
    """A rough search from each start. The box has a row for each."""
    jobs, states, _ = problem.search(series, box, box.to_search(values), states, wants_errors=False)
    with np.errstate(all="ignore"):
        error = np.abs(box.coordinates.stretch(jobs.point)) / np.sqrt(jobs.information)
    return Optima(series, jobs.cost, box.to_natural(jobs.point), error, states)


@dataclass(frozen=True)
class Solution:
    """The best optimum of every series, polished."""

    problem: Problem
    box: Box
    best: Jobs
    states: Array
    explored: Optima  # ranked

    @classmethod
    def polished(cls, problem: Problem, box: Box, explored: Optima, tolerance: float) -> "Solution":
        best = explored.best()
        start = box.to_search(np.where(np.isnan(best.values), box.natural_upper, best.values))
        jobs, states, _ = problem.search(best.series, box, start, best.states, tolerance)
        return cls(problem, box, jobs, states, explored)

    @property
    def values(self) -> Array:
        return self.box.to_natural(self.best.point)

    def status(self, has_data: NDArray[np.bool_]) -> NDArray[np.str_]:
        faults = [~has_data, ~np.isfinite(self.best.cost), ~self.best.converged]
        return np.select(faults, ["no_data", "no_likelihood", "not_converged"], "ok")

    def ridges(self) -> Ridges:
        """The best optimum, and the next few that an interval must hold."""
        count, peaks = self.best.point.shape[1], self.explored.distinct()
        with np.errstate(invalid="ignore"):
            excess = peaks.cost - self.best.cost[peaks.series]
        rivals = peaks.take((peaks.rank > 0) & (peaks.rank < _MOST_RIDGES) & (excess < Z_95**2 / 2))
        points = np.r_[self.best.point, self.box.take(rivals.series).to_search(rivals.values)]
        states = np.r_[self.states, rivals.states]

        def refit(series: NDArray[np.int64], box: Box, start: Array) -> tuple[Array, Array]:
            start_states = start[:, count:].reshape(-1, *states.shape[1:])
            found = self.problem.search(series, box, start[:, :count], start_states, wants_errors=False)
            return found.jobs.cost, np.c_[found.jobs.point, found.states.reshape(len(start), -1)]

        series = np.r_[np.arange(len(self.states)), rivals.series]
        return Ridges(series, np.c_[points, states.reshape(len(states), -1)], refit)
