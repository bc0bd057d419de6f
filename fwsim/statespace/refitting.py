"""Fits to series that were simulated from a fit. Their truth is known, so one search from it will do for each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box, Scale
from fwsim.statespace.optima import Optima, Solution, explore
from fwsim.statespace.problem import Problem

_LEAST_STARTING_SD = 0.05  # a search that starts from an SD of 0 stays there
_COLLAPSING = 0.1
_LARGEST_RAISED_SD = 0.3  # an open interval says nothing of the SD
_COVERAGE = 0.95
_FEWEST = 39


def calibrating_values(solution: Solution, upper: Mapping[str, ArrayLike]) -> Array:
    """[series, parameter]: the estimates, with each SD at no less than half of its `upper` limit.

    An SD that has collapsed is seldom truly 0, and series simulated without it would be too easy to fit.
    """
    coordinates = solution.box.coordinates
    halves = np.column_stack([np.broadcast_to(upper[name], len(solution.values)) for name in coordinates.names]) / 2
    return np.where(
        coordinates.are(Scale.SD), np.fmax(solution.values, np.minimum(halves, _LARGEST_RAISED_SD)), solution.values
    )


@dataclass(frozen=True)
class Refitted:
    problem: Problem
    box: Box
    truth: Array  # [parameter]
    optima: Optima  # one for each series

    @classmethod
    def of(cls, problem: Problem, box: Box, truth: Array) -> "Refitted":
        every = np.arange(len(problem.data))
        start = np.where(box.coordinates.are(Scale.SD), np.maximum(truth, _LEAST_STARTING_SD), truth)
        return cls(problem, box, truth, explore(problem, every, box, np.tile(start, (len(every), 1))))

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.optima.cost))

    @property
    def values(self) -> dict[str, Array]:
        return dict(zip(self.box.coordinates.names, self.optima.values.T, strict=True))

    def best_optima(self, series: NDArray[np.int64]) -> Optima:
        """A real fit would also find the peaks at which an SD is near 0, and they are what makes intervals miss."""
        found = optima = self.optima.take(series)
        for place in np.flatnonzero(self.box.coordinates.are(Scale.SD) & (self.box.lower < self.box.upper).any(axis=0)):
            start = optima.values.copy()
            start[:, place] *= _COLLAPSING
            found = explore(self.problem, series, self.box.take(series), start, optima.states).joined(found)
        return found.best()

    def cut_offs(self) -> Array:
        """[parameter]: the deviance within which a profile holds the truth in 95% of these series. NaN if unknown."""
        series, count = np.flatnonzero(self.succeeded), len(self.truth)
        free = np.flatnonzero((self.box.lower < self.box.upper).any(axis=0))
        cut_offs = np.full(count, np.nan)
        if len(series) < _FEWEST or not len(free):
            return cut_offs
        box, truth = self.box.take(series), np.tile(self.truth, (len(series), 1))
        costs = np.empty((len(free), len(series)))
        for place, parameter in enumerate(free):
            held = box.holding(np.broadcast_to(np.arange(count) == parameter, truth.shape), box.to_search(truth))
            costs[place] = explore(self.problem, series, held, truth, self.optima.states[series]).cost
        deviance = 2 * (costs - np.minimum(self.best_optima(series).cost, costs.min(axis=0)))
        for parameter, deviances in zip(free, deviance, strict=True):
            finite = deviances[np.isfinite(deviances)]
            if len(finite) >= _FEWEST:
                cut_offs[parameter] = np.quantile(finite, _COVERAGE, method="weibull")
        return cut_offs
