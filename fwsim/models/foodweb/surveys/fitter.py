"""Fits each candidate response to a batch of surveys, with the true abundances integrated out."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Fits
from fwsim.models.foodweb.bounds import Box, box_for, is_fixed
from fwsim.models.foodweb.coordinates import KNEE, coordinates_for
from fwsim.models.foodweb.intervals import Ridges, estimates
from fwsim.models.foodweb.nesting import fall_back, nested_start
from fwsim.models.foodweb.responses import RESPONSES, Response
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.starts import polishing_tolerance
from fwsim.models.foodweb.surveys import terms
from fwsim.models.foodweb.surveys.likelihood import KNOWN, States, Surveys, maximise
from fwsim.models.foodweb.surveys.packing import Packed, pack
from fwsim.models.foodweb.surveys.starts import rounds_of_starts
from fwsim.numerics import Array
from fwsim.numerics.multistart import Jobs, new_jobs
from fwsim.numerics.profile import Z_95

_SAME_OPTIMUM = 0.02
_MOST_RIDGES = 3


class _Optima(NamedTuple):
    """Where searches ended. The first axis is the search."""

    series: NDArray[np.int64]
    cost: Array
    point: Array
    states: Array

    def take(self, which: NDArray[np.int64]) -> "_Optima":
        return _Optima(self.series[which], self.cost[which], self.point[which], self.states[which])

    def joined(self, other: "_Optima") -> "_Optima":
        return _Optima(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def ranked(self) -> tuple["_Optima", NDArray[np.int64]]:
        """By series and then by cost, with the place of each series' best."""
        ranked = self.take(np.lexsort((self.cost, self.series)))
        return ranked, np.flatnonzero(np.diff(ranked.series, prepend=-1))


@dataclasses.dataclass(frozen=True)
class _Solution:
    best: Jobs
    states: States
    explored: _Optima


class Problem:
    """One response under one data model."""

    def __init__(self, packed: Packed, response: Response, fitting: FoodWebFitting) -> None:
        self.packed, self.response, self.prey = packed, response, packed.log_mean.shape[1] - 1
        self._fitting, sds = fitting, [block.name for block in packed.blocks if block.name]
        self.box: Box = box_for(coordinates_for(response, packed.log_mean, sds), fitting)
        names, has_knee = self.box.coordinates.names, self.box.coordinates.has_knee
        place = np.array([names.index(block.name) if block.name else KNOWN for block in packed.blocks])
        observations, scatter = (
            np.column_stack(
                np.broadcast_arrays(*(getattr(block, field) for block in packed.blocks), packed.constant)[:-1]
            )
            for field in ("observations", "scatter")
        )
        self._data = Surveys(packed.rows, packed.length, observations, scatter, place, KNEE * has_knee[place])
        self.form = terms.Form(*response.powers, len(response.parameters(self.prey)), packed.has_diet, packed.has_kills)

    def search(
        self,
        series: NDArray[np.int64],
        start: Array,
        states: Array,
        box: tuple[Array, Array] | None = None,
        polish_to: float = 0.0,
    ) -> tuple[Jobs, States]:
        lower, upper = box or (self.box.lower[series], self.box.upper[series])
        jobs = new_jobs(start[:, None], lower, upper, 1, polish_to)
        return jobs, maximise(self.form, self._data, series, jobs, states)

    def explore(self, series: NDArray[np.int64], start: Array, states: Array | None = None) -> _Optima:
        """By default the states start at the counts."""
        jobs, found = self.search(series, start, self.packed.rows[series, :, terms.COUNT] if states is None else states)
        return _Optima(series, jobs.cost, jobs.point, found.mean)

    def solve(self, simpler: _Solution | None) -> _Solution:
        """Each round of starts goes to the series on whose best optimum no two searches have yet agreed."""
        every = undecided = np.arange(len(self.packed.length))
        explored = None
        if simpler:
            start = nested_start(np.nan_to_num(simpler.best.point, nan=1.0), self.response, self.prey)
            explored = self.explore(every, start, simpler.states.mean)
        for starts in rounds_of_starts(self.packed, self.response, self.box.coordinates):
            found = self.explore(np.repeat(undecided, starts.shape[1]), np.concatenate(starts[undecided]))
            explored, first = (explored.joined(found) if explored else found).ranked()
            undecided = every[~(explored.cost[first + 1] - explored.cost[first] < _SAME_OPTIMUM)]
            if not len(undecided):
                break
        assert explored is not None
        best = explored.take(first)
        jobs, states = self.search(
            every, np.nan_to_num(best.point, nan=1.0), best.states, polish_to=polishing_tolerance(self._fitting)
        )
        if simpler:
            behind = fall_back(jobs, simpler.best, self.response, self.prey, self.box, self._fitting)
            states.mean[behind] = simpler.states.mean[behind]
        return _Solution(jobs, states, explored)

    def ridges(self, solution: _Solution) -> Ridges:
        """The best optimum, and the next few that an interval must hold."""
        best, explored, count = solution.best, solution.explored, solution.best.point.shape[1]
        excess = explored.cost - best.cost[explored.series]
        is_new = (np.diff(explored.cost, prepend=-np.inf) > _SAME_OPTIMUM) & (excess > _SAME_OPTIMUM)
        rivals = explored.take(np.flatnonzero(is_new & (excess < Z_95**2 / 2)))
        rank = np.arange(len(rivals.series)) - np.searchsorted(rivals.series, rivals.series)
        tops = _Optima(np.arange(len(best.cost)), best.cost, best.point, solution.states.mean)
        tops = tops.joined(rivals.take(np.flatnonzero(rank < _MOST_RIDGES - 1)))

        def refit(series: NDArray[np.int64], lower: Array, upper: Array, start: Array) -> tuple[Array, Array]:
            states = start[:, count:].reshape(len(start), *tops.states.shape[1:])
            jobs, found = self.search(series, start[:, :count], states, (lower, upper))
            return jobs.cost, np.c_[jobs.point, found.mean.reshape(len(start), -1)]

        return Ridges(tops.series, np.c_[tops.point, tops.states.reshape(len(tops.cost), -1)], refit)


def fit_surveys(series: Series, data_model: str, fitting: FoodWebFitting) -> Iterator[Fits]:
    packed = pack(series, fitting.counting_error, *DATA_MODELS[data_model])
    solved: dict[str, tuple[Problem, _Solution]] = {}

    def solve(name: str) -> tuple[Problem, _Solution]:
        if name not in solved:
            problem = Problem(packed, RESPONSES[name], fitting)
            simpler = problem.response.contains
            solved[name] = problem, problem.solve(solve(simpler)[1] if simpler else None)
        return solved[name]

    for name in fitting.candidates:
        with np.errstate(all="ignore"):  # a failed fit is NaN throughout
            fits = _report(*solve(name), data_model, fitting)
        yield fits


def _report(problem: Problem, solution: _Solution, data_model: str, fitting: FoodWebFitting) -> Fits:
    packed, best = problem.packed, solution.best
    has_data, has_cost = packed.n_obs > 0, np.isfinite(best.cost)
    best.point[~has_data] = best.cost[~has_data] = np.nan
    found = estimates(problem.box, best, fitting.intervals, problem.ridges(solution), packed.blocks[0].observations)
    return Fits(
        candidate=problem.response.name,
        data_model=data_model,
        status=np.select([~has_data, ~has_cost, ~best.converged], ["no_data", "no_likelihood", "not_converged"], OK),
        loglik=np.where(has_cost, packed.constant - best.cost, np.nan),
        k=sum(not is_fixed(fitting, name) for name in found),
        n_obs=packed.n_obs,
        estimates=found,
        extras={"transitions": packed.blocks[0].observations},
    )


def true_abundances(series: Series, fit: Mapping[str, object], fitting: FoodWebFitting) -> tuple[float, Array, Array]:
    """At one row's estimates: the log-likelihood, and the mean and SD of each true log abundance, [row, species]."""
    packed = pack(series, fitting.counting_error, *DATA_MODELS[str(fit["data_model"])])
    problem, only = Problem(packed, RESPONSES[str(fit["candidate"])], fitting), np.zeros(1, np.int64)
    coordinates, states = problem.box.coordinates, packed.rows[:, :, terms.COUNT]
    values = np.array([[fit[name] for name in coordinates.names]], np.float64)
    # A tiny SD makes a narrow, curved valley. Shrinking the SDs by stages leads the states down it.
    for least_sd in (0.1, 0.03, 0.01, 0.003, 0.0):
        point = coordinates.to_search(np.where(coordinates.has_knee, np.maximum(values, least_sd), values))
        jobs, (states, variance) = problem.search(only, point, states, (point, point))
    return float(packed.constant[0] - jobs.cost[0]), states[0] + packed.log_mean[0], np.sqrt(variance[0])
