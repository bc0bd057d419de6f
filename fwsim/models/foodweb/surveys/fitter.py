"""Fits each candidate response to a batch of surveys, with the true abundances integrated out."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import Fits
from fwsim.models.foodweb.bounds import box_for, is_fixed
from fwsim.models.foodweb.coordinates import coordinates_for
from fwsim.models.foodweb.estimates import estimates_from
from fwsim.models.foodweb.formulas import dynamics
from fwsim.models.foodweb.nesting import fall_back, widened
from fwsim.models.foodweb.responses import RESPONSES, Response, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.surveys.observations import Observations
from fwsim.models.foodweb.surveys.starts import rounds_of_starts
from fwsim.numerics import Array
from fwsim.statespace.coordinates import Scale
from fwsim.statespace.equations import Equations, State
from fwsim.statespace.expressions import symbol
from fwsim.statespace.intervals import polishing_tolerance
from fwsim.statespace.optima import Optima, Solution, explore
from fwsim.statespace.parser import parse
from fwsim.statespace.problem import Problem
from fwsim.statespace.smoothing import Smoothed, smooth_at


def equations_for(response: Response, seen: Observations) -> Equations:
    prey = seen.series.prey
    parameters = (*response.parameters(prey), *for_each_species("sigma", prey), *seen.sds)
    formulas = dynamics(response, prey, seen.series.is_even)
    names = formulas.parsed({name: symbol(name, is_positive=True) for name in parameters} | seen.symbols)
    states = (State(name, parse(median, names), parse(sd, names)) for name, (median, sd) in formulas.states.items())
    return Equations(parameters, tuple(states), seen.of(names))


class SurveyProblem:
    """One response under one data model."""

    def __init__(self, seen: Observations, response: Response, fitting: FoodWebFitting) -> None:
        self.seen, self.response, self._fitting = seen, response, fitting
        equations = equations_for(response, seen)
        coordinates = coordinates_for(response, seen.log_mean, equations.parameters)
        self.box = box_for(coordinates, fitting, has_hidden_states=True)
        self.engine = Problem(equations, seen.data, coordinates.scales, seen.guess)

    def explore(self, series: NDArray[np.int64], values: Array, states: Array | None = None) -> Optima:
        return explore(self.engine, series, self.box.take(series), values, states)

    def solve(self, simpler: Solution | None) -> Solution:
        """Each round of starts goes to the series on whose best optimum no two searches have yet agreed."""
        every = undecided = np.arange(len(self.seen.series))
        explored, names = None, self.box.coordinates.names
        if simpler:
            simpler_names = simpler.box.coordinates.names
            explored = self.explore(every, widened(simpler.values, simpler_names, names, 0), simpler.states)
        is_thorough = self._fitting.intervals == "profile"  # beside a profile, the search costs little
        for starts in rounds_of_starts(self.seen, self.response, self.box.coordinates, is_thorough):
            found = self.explore(np.repeat(undecided, starts.shape[1]), np.concatenate(starts[undecided]))
            explored = found.joined(explored)
            undecided = explored.undecided()
            if not len(undecided):
                break
        assert explored is not None
        solution = Solution.polished(self.engine, self.box, explored, polishing_tolerance(self._fitting.intervals))
        if simpler:
            behind = fall_back(solution.best, simpler.best, simpler_names, self.box, self._fitting)
            solution.states[behind] = simpler.states[behind]
        return solution


class Solver:
    """The candidates under one data model. Each is solved once, after those that it contains."""

    def __init__(self, series: Series, data_model: str, fitting: FoodWebFitting) -> None:
        self.seen, self._fitting = Observations(series, fitting.counting_error, DATA_MODELS[data_model]), fitting
        self._solutions: dict[str, Solution] = {}

    def solution(self, candidate: str) -> Solution:
        if candidate not in self._solutions:
            response = RESPONSES[candidate]
            simpler = self.solution(response.contains) if response.contains else None
            self._solutions[candidate] = SurveyProblem(self.seen, response, self._fitting).solve(simpler)
        return self._solutions[candidate]


def fit_surveys(series: Series, data_model: str, fitting: FoodWebFitting) -> Iterator[Fits]:
    with np.errstate(all="ignore"):  # a failed fit is NaN throughout
        solver = Solver(series, data_model, fitting)
        return iter([_report(name, solver, data_model, fitting) for name in fitting.candidates])


def _report(candidate: str, solver: Solver, data_model: str, fitting: FoodWebFitting) -> Fits:
    seen, solution = solver.seen, solver.solution(candidate)
    has_data, best, transitions = seen.n_obs > 0, solution.best, seen.is_linked.sum(axis=1) * 1.0
    status = solution.status(has_data)
    best.point[~has_data] = best.cost[~has_data] = np.nan
    found = estimates_from(solution.box, best, fitting.intervals, solution.ridges(), transitions, seen.samples)
    return Fits(
        candidate=candidate,
        data_model=data_model,
        status=status,
        loglik=np.where(np.isfinite(best.cost), seen.constant - best.cost, np.nan),
        k=sum(not is_fixed(fitting, name) for name in found),
        n_obs=seen.n_obs,
        estimates=found,
        extras={"transitions": transitions},
    )


def true_abundances(series: Series, fit: Mapping[str, object], fitting: FoodWebFitting) -> Smoothed:
    """At one row's estimates."""
    with np.errstate(all="ignore"):
        seen = Observations(series, fitting.counting_error, DATA_MODELS[str(fit["data_model"])])
    problem = SurveyProblem(seen, RESPONSES[str(fit["candidate"])], fitting)
    coordinates = problem.box.coordinates
    values = np.array([[fit[name] for name in coordinates.names]], np.float64)
    smoothed = smooth_at(problem.engine, coordinates, values, coordinates.are(Scale.SD))
    return smoothed._replace(loglik=smoothed.loglik + seen.constant)
