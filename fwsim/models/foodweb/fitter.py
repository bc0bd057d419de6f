"""Fits each candidate response to a batch of series whose counts are exact, by maximum likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.foodweb.bounds import Box, box_for, is_fixed
from fwsim.models.foodweb.coordinates import Scaled, coordinates_for, scale
from fwsim.models.foodweb.intervals import Ridges, estimates
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.nesting import fall_back, nested_start
from fwsim.models.foodweb.responses import RESPONSES, Response, for_each_species
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.starts import effort_for, polishing_tolerance
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.multistart import Jobs, new_jobs
from fwsim.numerics.normal_blocks import VARIANCE_FLOOR


def fit_series(series: Series, data_models: Sequence[str], fitting: FoodWebFitting) -> Iterator[Fits]:
    scalings: dict[tuple[int, int], Scaled] = {}
    problems: dict[str, _Problem] = {}
    solutions: dict[tuple[str, bool], tuple[Jobs, Array]] = {}

    def solve(name: str, with_diet: bool) -> tuple[Jobs, Array]:
        response = RESPONSES[name]
        if name not in problems:
            powers = response.powers
            if powers not in scalings:
                scalings[powers] = scale(series, response)
            scaled = scalings[powers]
            box = box_for(coordinates_for(response, scaled.log_mean), fitting)
            problems[name] = _Problem(response, scaled, box, fitting)
        if (name, with_diet) not in solutions:
            problem, simpler = problems[name], solve(response.contains, with_diet) if response.contains else None
            first = nested_start(simpler[0].point, response, series.prey) if simpler else None
            jobs, variance = solutions[name, with_diet] = problem.search(
                np.arange(len(series)), problem.box.lower, problem.box.upper, first, with_diet
            )
            if simpler:
                behind = fall_back(jobs, simpler[0], response, series.prey, problem.box, fitting)
                variance[behind] = simpler[1][behind]
        return solutions[name, with_diet]

    for data_model in data_models:
        for name in fitting.candidates:
            jobs, variance = solve(name, data_model == "integrated")
            with np.errstate(all="ignore"):  # a failed fit is NaN throughout
                fits = _report(problems[name], jobs, variance, data_model, fitting)
            yield fits


@dataclass(frozen=True)
class _Problem:
    response: Response
    scaled: Scaled
    box: Box
    fitting: FoodWebFitting

    def search(
        self,
        series: NDArray[np.int64],
        lower: Array,
        upper: Array,
        first_start: Array | None,
        with_diet: bool,
    ) -> tuple[Jobs, Array]:
        standard, agreeing = effort_for(
            self.response, self.scaled.prey, self.scaled.transitions.rows.shape[-1], self.fitting
        )
        starts = np.broadcast_to(standard, (len(series), *standard.shape))
        if first_start is not None:
            starts, agreeing = np.concatenate([first_start[:, None], starts], axis=1), agreeing + 1
        jobs = new_jobs(starts, lower, upper, agreeing, polishing_tolerance(self.fitting))
        return jobs, maximise(self.scaled.transitions, series, jobs, with_diet)


def _report(problem: _Problem, jobs: Jobs, variance: Array, data_model: str, fitting: FoodWebFitting) -> Fits:
    scaled, with_diet = problem.scaled, data_model == "integrated"
    count = scaled.transitions.n[:, : variance.shape[1]]
    is_estimated = (count > 0) & (scaled.transitions.known_variance[:, : variance.shape[1]] == 0)
    status = np.select(
        [
            count.sum(axis=1) == 0,
            ~np.isfinite(jobs.cost),
            (is_estimated & (variance <= VARIANCE_FLOOR)).any(axis=1),
            ~jobs.converged,
        ],
        ["no_data", "no_likelihood", "degenerate", "not_converged"],
        OK,
    )
    loglik = -jobs.cost - 0.5 * LOG_2PI * count.sum(axis=1) + with_diet * scaled.diet_constant

    def refit(series: NDArray[np.int64], lower: Array, upper: Array, start: Array) -> tuple[Array, Array]:
        held, _ = problem.search(series, lower, upper, start, with_diet)
        return held.cost, held.point

    found = estimates(problem.box, jobs, fitting.intervals, Ridges(np.arange(len(count)), jobs.point, refit))
    free = sum(not is_fixed(fitting, name) for name in found)
    sds = _sd_estimates(scaled.prey, np.where(is_estimated, variance, np.nan), count)
    return Fits(
        candidate=problem.response.name,
        data_model=data_model,
        status=status,
        loglik=np.where(np.isfinite(jobs.cost) & (count.sum(axis=1) > 0), loglik, np.nan),
        k=free + is_estimated.sum(axis=1),
        n_obs=count.sum(axis=1).astype(np.int64),
        estimates=found | {name: Estimate(sd.value) if fitting.intervals == "none" else sd for name, sd in sds.items()},
        extras={"transitions": scaled.used},
    )


def _sd_estimates(prey: int, variance: Array, count: Array) -> dict[str, Estimate]:
    """Chi-square intervals. Each block gives up a degree of freedom for each parameter that it mainly sets."""
    spent = np.array([3] * prey + [prey + 1, prey - 1])[: count.shape[1]]
    freedom, inverse = np.unique(np.maximum(count - spent, 1), return_inverse=True)
    lower, upper = (np.sqrt(variance * count / chdtri(freedom, tail)[inverse]) for tail in (0.025, 0.975))
    names = [*for_each_species("sigma", prey), "sigma_diet"][: count.shape[1]]
    return {name: Estimate(np.sqrt(variance[:, i]), lower[:, i], upper[:, i]) for i, name in enumerate(names)}
