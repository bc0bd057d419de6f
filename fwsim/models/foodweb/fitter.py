"""Fits each candidate response to a batch of series whose counts are exact, by maximum likelihood."""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.foodweb.bounds import box_for, is_fixed
from fwsim.models.foodweb.coordinates import coordinates_for
from fwsim.models.foodweb.estimates import estimates_from, is_degenerate
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.nesting import fall_back, widened
from fwsim.models.foodweb.responses import RESPONSES, Response, for_each_species
from fwsim.models.foodweb.scaling import Scaled, scale
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.starts import effort_for
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.multistart import Jobs, new_jobs
from fwsim.statespace.coordinates import Box
from fwsim.statespace.intervals import Ridges, polishing_tolerance


class ExactSolver:
    """Each candidate is solved once under each data model, after the one that it contains."""

    def __init__(self, series: Series, fitting: FoodWebFitting) -> None:
        self._series, self._fitting = series, fitting
        self._scalings: dict[tuple[int, int], Scaled] = {}
        self._solutions: dict[tuple[str, str], tuple[ExactProblem, Jobs]] = {}

    @np.errstate(all="ignore")  # a failed fit is NaN throughout
    def fits(self, name: str, data_model: str) -> Fits:
        return _report(self._series, *self._solve(name, data_model), data_model, self._fitting)

    def _solve(self, name: str, data_model: str) -> tuple["ExactProblem", Jobs]:
        if (name, data_model) not in self._solutions:
            response = RESPONSES[name]
            if response.powers not in self._scalings:
                self._scalings[response.powers] = scale(self._series, response)
            problem = ExactProblem(self._series, self._scalings[response.powers], response, data_model, self._fitting)
            simpler = None
            if response.contains:
                simpler = self._solve(response.contains, data_model)
            self._solutions[name, data_model] = problem, problem.solve(simpler)
        return self._solutions[name, data_model]


class ExactProblem:
    """One response under one data model. The kernel solves for the SDs, which come last in each point."""

    def __init__(
        self, series: Series, scaled: Scaled, response: Response, data_model: str, fitting: FoodWebFitting
    ) -> None:
        self.scaled, self.response, self._fitting = scaled, response, fitting
        self.with_diet, self.dynamics = data_model == "integrated", len(response.parameters(series.prey))
        self.sds = for_each_species("sigma", series.prey)
        if self.with_diet and series.diet_sd is None:
            self.sds.append("sigma_diet")
        names = [*response.parameters(series.prey), *self.sds]
        self.box = box_for(coordinates_for(response, scaled.log_mean, names), fitting)
        self.residuals = scaled.transitions.n[:, : series.prey + 1 + self.with_diet]  # [series, block]

    def solve(self, simpler: "tuple[ExactProblem, Jobs] | None") -> Jobs:
        every = np.arange(len(self.residuals))
        if simpler is None:
            return self.search_widely(every, self.box, None)
        simpler_names, optima = simpler[0].box.coordinates.names, simpler[1]
        jobs = self.search_widely(every, self.box, widened(optima.point, simpler_names, self.box.coordinates.names, 0))
        fall_back(jobs, optima, simpler_names, self.box, self._fitting)
        return jobs

    def search_widely(self, series: NDArray[np.int64], box: Box, first_start: Array | None) -> Jobs:
        transitions = self.scaled.transitions.rows.shape[-1]
        effort = effort_for(self.response, self.scaled.prey, transitions, self._fitting)
        starts, agreeing = np.broadcast_to(effort.starts, (len(series), *effort.starts.shape)), effort.enough_agreeing
        if first_start is not None:
            starts, agreeing = np.concatenate([first_start[:, None, : self.dynamics], starts], axis=1), agreeing + 1
        return self.search(
            series, box, starts, agreeing, polishing_tolerance(self._fitting.intervals), effort.merges_starts
        )

    def search(
        self,
        series: NDArray[np.int64],
        box: Box,
        starts: Array,
        agreeing: int,
        polish_to: float,
        merges_starts: bool = False,
    ) -> Jobs:
        """`starts` is [job, start, parameter], without the SDs. The other arguments are as in `Jobs`."""
        searched, sds = slice(self.dynamics), slice(self.dynamics, None)
        lower, upper = box.lower[:, searched], box.upper[:, searched]
        jobs = new_jobs(starts, lower, upper, agreeing, polish_to, merges_starts=merges_starts)
        limits = np.ones((len(series), self.residuals.shape[1], 2))  # a diet with known SDs has a variance of 1
        limits[:, : len(self.sds)] = np.stack([box.natural_lower[:, sds], box.natural_upper[:, sds]], axis=-1) ** 2
        values = np.sqrt(maximise(self.scaled.transitions, series, jobs, limits)[:, : len(self.sds)])

        coordinates = box.coordinates.of(range(self.dynamics, box.lower.shape[1]))
        point = np.clip(coordinates.to_search(values), box.lower[:, sds], box.upper[:, sds])
        with np.errstate(all="ignore"):
            error = values / np.sqrt(2 * self.residuals[series, : len(self.sds)]) / coordinates.stretch(point)
        return jobs._replace(point=np.c_[jobs.point, point], standard_error=np.c_[jobs.standard_error, error])


def _report(series: Series, problem: ExactProblem, jobs: Jobs, data_model: str, fitting: FoodWebFitting) -> Fits:
    def refit(which: NDArray[np.int64], box: Box, start: Array) -> tuple[Array, Array]:
        held = problem.search_widely(which, box, start)
        return held.cost, held.point

    scaled, count = problem.scaled, problem.residuals.sum(axis=1)
    residuals = problem.residuals[:, : series.prey + 1]
    has_fit = np.isfinite(jobs.cost) & (count > 0)
    best = jobs._replace(
        cost=np.where(has_fit, jobs.cost, np.nan), point=np.where(has_fit[:, None], jobs.point, np.nan)
    )
    ridges, diets = Ridges(np.arange(len(count)), best.point, refit), {"sigma_diet": problem.residuals[:, -1]}
    found = estimates_from(problem.box, best, fitting.intervals, ridges, residuals, diets)
    faults = [
        count == 0,
        ~has_fit,
        is_degenerate(series, found, residuals, np.ones(series.prey + 1, bool)),
        ~jobs.converged,
    ]
    loglik, estimates = -best.cost - 0.5 * LOG_2PI * count, dict(found)
    if problem.with_diet:
        loglik += scaled.diet_constant
        estimates.setdefault("sigma_diet", Estimate(np.nan))  # released files have it even where the SD is known
    return Fits(
        candidate=problem.response.name,
        data_model=data_model,
        status=np.select(faults, ["no_data", "no_likelihood", "degenerate", "not_converged"], OK),
        loglik=loglik,
        k=sum(not is_fixed(fitting, name) for name in found),
        n_obs=count.astype(np.int64),
        estimates=estimates,
        extras={"transitions": scaled.used},
    )
