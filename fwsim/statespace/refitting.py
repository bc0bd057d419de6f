"""Fits to series that were simulated from a fit. Their truth is known, so one search from it will do for each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.statespace.coordinates import Box, Scale
from fwsim.statespace.optima import Optima, explore
from fwsim.statespace.problem import Problem

_LEAST_STARTING_SD = 0.05  # a search that starts from an SD of 0 stays there
_COVERAGE = 0.95
_FEWEST = 39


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
        # A search with one value held can find a higher peak than the free search did.
        deviance = 2 * (costs - np.minimum(self.optima.cost[series], costs.min(axis=0)))
        for parameter, own in zip(free, deviance, strict=True):
            if len(own := own[np.isfinite(own)]) >= _FEWEST:
                cut_offs[parameter] = np.quantile(own, _COVERAGE, method="weibull")
        return cut_offs
