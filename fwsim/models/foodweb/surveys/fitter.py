"""Finds each candidate's optimum with the state-space engine, for a batch of series under one data model."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.bounds import box_for
from fwsim.models.foodweb.coordinates import coordinates_for
from fwsim.models.foodweb.indices import held_at_one
from fwsim.models.foodweb.nesting import fall_back, widened
from fwsim.models.foodweb.responses import RESPONSES, Response
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.surveys.observations import Observations, over_rows
from fwsim.models.foodweb.surveys.starts import Regime, rounds_of_starts, starts_in
from fwsim.models.foodweb.terms import Candidate
from fwsim.models.foodweb.web import Web, effects_of
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp
from fwsim.statespace.coordinates import Box
from fwsim.statespace.equations import Equations
from fwsim.statespace.intervals import is_profiled, polishing_tolerance
from fwsim.statespace.optima import SAME_OPTIMUM, Optima, Solution, explore
from fwsim.statespace.problem import Problem

_FEW_TERMS = 3  # with more, only the fewest and the most of them get every start


class Starts(NamedTuple):
    """The first axis is the search."""

    series: NDArray[np.int64]
    values: Array
    states: Array

    @staticmethod
    def join(parts: Sequence["Starts"]) -> "Starts":
        """Searches that run together leave fewer lanes idle."""
        return Starts._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


class SurveyProblem:
    """One response with all its terms. A subset of them holds the others' effects at nil, and so shares its code."""

    def __init__(self, seen: Observations, response: Response) -> None:
        series, fitting = seen.series, seen.fitting
        self.seen, self.terms = seen, Candidate.applicable(response, fitting.terms)
        self.unscaled = held_at_one(series, fitting, seen.uses, response)
        self.web = web = Web(
            response=response,
            prey=series.prey,
            effects=effects_of(self.terms, series.prey, series.levels),
            removed=seen.removed,
            indices=tuple(name for name in fitting.index or () if name not in self.unscaled),
            self_limitation=fitting.self_limitation,
            recruit_lag=fitting.recruit_lag,
            is_even=series.is_even,
            shows_kills=any(seen.uses),
        )
        self.equations = Equations((*web.parameters, *seen.sds), web.states, seen.of(web))
        self.data, self.guess = seen.data_for(web)

        log_q = np.where([name in web.indices for name in seen.species], seen.log_q, 0.0)
        units = {f"q_{name}": portable_exp(logs) for name, logs in zip(seen.species, log_q.T, strict=True)}
        units |= {effect.name: 1 / self._spread(effect.column) for effect in web.effects if not effect.is_ratio}
        self.log_mean = seen.log_mean - log_q
        coordinates = coordinates_for(response, self.log_mean, self.equations.parameters, units)
        # A predator that limits itself makes fewer recruits from a kill than epsilon says, so the cap is not for it.
        if self.unscaled or web.limits_itself:
            fitting = fitting.model_copy(update={"units": "different"})
        self.box = box_for(coordinates, fitting, seen.integrates, web.limits_itself)

    def _spread(self, column: str) -> Array:
        """The root mean square of a covariate over the steps that are used, or 1 if that is 0."""
        is_used = self.seen.steps.is_used
        squares = over_rows(np.where(is_used, self.seen.columns[column] ** 2, 0.0))
        return np.where(squares > 0, np.sqrt(squares / np.maximum(is_used.sum(axis=1), 1)), 1.0)

    @functools.cached_property
    def engine(self) -> Problem:
        return Problem(self.equations, self.data, self.box.coordinates.scales, self.guess)

    def absent(self, candidate: Candidate) -> dict[str, float]:
        """The effects that it lacks, each with the value that does nothing."""
        return {effect.name: effect.nil for effect in self.web.effects if effect.term not in candidate.terms}

    def box_of(self, candidate: Candidate) -> Box:
        """The bounds of the search, with the effects that the candidate lacks held."""
        lower, upper = self.box.natural_lower.copy(), self.box.natural_upper.copy()
        for name, nil in self.absent(candidate).items():
            place = self.equations.parameters.index(name)
            lower[:, place] = upper[:, place] = nil
        return Box.between(self.box.coordinates, lower, upper)

    def start_from(self, nested: Solution) -> Starts:
        """The optimum of a candidate that this response contains, with no effect for all that it lacks."""
        names, absent = self.equations.parameters, self.absent(Candidate(self.web.response))
        nils = np.array([absent.get(name, 0.0) for name in names])
        values = widened(nested.values, nested.box.coordinates.names, names, nils)
        return Starts(np.arange(len(values)), values, nested.states)

    def starts_in(self, regimes: Sequence[Regime], series: NDArray[np.int64]) -> Starts:
        values = starts_in(regimes, self.seen, self.web, self.log_mean, self.box.coordinates)[series]
        owners = np.repeat(series, values.shape[1])
        return Starts(owners, values.reshape(len(owners), -1), self.engine.guess[owners])

    def explore(self, box: Box, series: NDArray[np.int64], values: Array, states: Array | None = None) -> Optima:
        return explore(self.engine, series, box.take(series), values, states)


class Solver:
    """Each candidate is solved once, after those that it contains, and starts from their optima too."""

    @np.errstate(all="ignore")  # a failed fit is NaN throughout
    def __init__(self, series: Series, data_model: str, fitting: FoodWebFitting) -> None:
        self.seen, self.data_model, self.fitting = Observations(series, data_model, fitting), data_model, fitting
        self._problems: dict[Response, SurveyProblem] = {}
        self._solutions: dict[Candidate, Solution] = {}

    @np.errstate(all="ignore")
    def problem(self, response: Response) -> SurveyProblem:
        if response not in self._problems:
            self._problems[response] = SurveyProblem(self.seen, response)
        return self._problems[response]

    def solution(self, candidate: Candidate) -> Solution:
        if candidate not in self._solutions:
            with np.errstate(all="ignore"):
                self._solutions[candidate] = self._solve(candidate)
        return self._solutions[candidate]

    def _solve(self, candidate: Candidate) -> Solution:
        problem = self.problem(candidate.response)
        box, contained = problem.box_of(candidate), _contained(candidate)
        simpler_candidates = [contained, *(candidate.without(term) for term in candidate.terms)]
        nested = [self.solution(other) for other in simpler_candidates if other]
        # Beside a profile, the search costs little.
        is_in_between = len(problem.terms) > _FEW_TERMS and 0 < len(candidate.terms) < len(problem.terms)
        is_thorough = is_profiled(self.fitting.intervals) and not is_in_between
        rounds = list(rounds_of_starts(self.seen, problem.web, is_thorough))

        starts = [problem.start_from(solution) for solution in nested]
        if not is_in_between:
            starts.append(problem.starts_in(rounds.pop(0), np.arange(len(self.seen.series))))
        explored = problem.explore(box, *Starts.join(starts)).ranked()
        # Each further round goes to the series on whose best optimum no two searches have yet agreed.
        for regimes in rounds:
            undecided = explored.undecided()
            if len(undecided):
                explored = problem.explore(box, *problem.starts_in(regimes, undecided)).joined(explored)

        solution = Solution.polished(problem.engine, box, explored, polishing_tolerance(self.fitting.intervals))
        if contained:
            simpler = nested[0]
            if is_thorough:
                simpler = self._solutions[contained] = self._tried_from(simpler, solution)
            behind = fall_back(solution.best, simpler.best, simpler.box.coordinates.names, box, self.fitting)
            solution.states[behind] = simpler.states[behind]
        return solution

    def _tried_from(self, simpler: Solution, richer: Solution) -> Solution:
        """The richer response may have found a peak that needs no h or w, as in another mode of the states."""
        places = [richer.box.coordinates.names.index(name) for name in simpler.box.coordinates.names]
        start = np.where(np.isnan(richer.values[:, places]), simpler.values, richer.values[:, places])
        found = explore(simpler.problem, np.arange(len(start)), simpler.box, start, richer.states)
        tolerance = polishing_tolerance(self.fitting.intervals)
        tried = Solution.polished(simpler.problem, simpler.box, found.joined(simpler.explored), tolerance)
        is_better = tried.best.cost < simpler.best.cost - SAME_OPTIMUM
        for field in ("point", "cost", "standard_error", "converged"):
            getattr(simpler.best, field)[is_better] = getattr(tried.best, field)[is_better]
        simpler.states[is_better] = tried.states[is_better]
        return replace(simpler, explored=tried.explored)


def _contained(candidate: Candidate) -> Candidate | None:
    """The candidate with the next simpler response, and those of the terms that apply to it."""
    if not candidate.response.contains:
        return None
    response = RESPONSES[candidate.response.contains]
    return Candidate(response, Candidate.applicable(response, candidate.terms))
