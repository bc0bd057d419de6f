"""Fits each candidate response to a batch of series, by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from fwsim.models.base import OK, Estimate, Fits
from fwsim.models.foodweb.coordinates import Coordinates, Scaled, coordinates_for, is_fixed, natural_bounds, scale
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.responses import RESPONSES, Response
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.starts import enough_agreeing, nested_start, standard_starts
from fwsim.numerics import Array
from fwsim.numerics.criteria import LOG_2PI
from fwsim.numerics.multistart import Jobs, new_jobs
from fwsim.numerics.normal_blocks import VARIANCE_FLOOR
from fwsim.numerics.profile import Z_95, profile_limits
from fwsim.numerics.vector_math import portable_exp, portable_log

_AT_BOUND = 1e-6  # relative distance


def sd_names(prey: int) -> list[str]:
    """One for each block of residuals, in the kernel's order."""
    return [*(f"sigma_N{i}" for i in range(1, prey + 1)), "sigma_P", "sigma_diet"]


def fit_series(series: Series, fitting: FoodWebFitting) -> Iterator[Fits]:
    scalings: dict[tuple[int, int], Scaled] = {}
    problems: dict[str, _Problem] = {}
    solutions: dict[tuple[str, bool], tuple[Jobs, Array]] = {}

    def solve(name: str, with_diet: bool) -> tuple[Jobs, Array]:
        response = RESPONSES[name]
        if name not in problems:
            powers = response.powers
            if powers not in scalings:
                scalings[powers] = scale(series, response)
            problems[name] = _pose(scalings[powers], response, fitting)
        if (name, with_diet) not in solutions:
            problem, first = problems[name], None
            if response.contains:
                # Starting at the simpler response's optimum keeps the richer one from scoring below it.
                first = nested_start(solve(response.contains, with_diet)[0].point, response, series.prey)
            solutions[name, with_diet] = problem.search(
                np.arange(len(series)), problem.lower, problem.upper, first, with_diet
            )
        return solutions[name, with_diet]

    for data_model in fitting.data_models:
        for name in fitting.candidates:
            jobs, variance = solve(name, data_model == "integrated")
            with np.errstate(all="ignore"):  # a failed fit is NaN throughout
                fits = _report(problems[name], jobs, variance, data_model, fitting)
            yield fits


@dataclass(frozen=True)
class _Problem:
    response: Response
    scaled: Scaled
    coordinates: Coordinates
    natural_lower: Array
    natural_upper: Array
    lower: Array
    upper: Array

    def search(
        self,
        series: NDArray[np.int64],
        lower: Array,
        upper: Array,
        first_start: Array | None,
        with_diet: bool,
    ) -> tuple[Jobs, Array]:
        standard = standard_starts(self.response, self.scaled.prey)
        starts = np.broadcast_to(standard, (len(series), *standard.shape))
        agreeing = enough_agreeing(self.response, self.scaled.prey)
        if first_start is not None:
            starts, agreeing = np.concatenate([first_start[:, None], starts], axis=1), agreeing + 1
        jobs = new_jobs(starts, lower, upper, agreeing)
        return jobs, maximise(self.scaled.transitions, series, jobs, with_diet)


def _pose(scaled: Scaled, response: Response, fitting: FoodWebFitting) -> _Problem:
    coordinates = coordinates_for(response, scaled.log_mean)
    lower, upper = natural_bounds(coordinates, fitting)
    ends = coordinates.to_search(lower), coordinates.to_search(upper)
    return _Problem(response, scaled, coordinates, lower, upper, np.minimum(*ends), np.maximum(*ends))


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
    estimates = _estimates(problem, jobs, with_diet, fitting)
    free = sum(not is_fixed(fitting, name) for name in estimates)
    return Fits(
        candidate=problem.response.name,
        data_model=data_model,
        status=status,
        loglik=np.where(np.isfinite(jobs.cost) & (count.sum(axis=1) > 0), loglik, np.nan),
        k=free + is_estimated.sum(axis=1),
        n_obs=count.sum(axis=1).astype(np.int64),
        estimates=estimates | _sd_estimates(scaled.prey, np.where(is_estimated, variance, np.nan), count),
        extras={"transitions": scaled.used},
    )


def _estimates(problem: _Problem, jobs: Jobs, with_diet: bool, fitting: FoodWebFitting) -> dict[str, Estimate]:
    coordinates, floor, ceiling = problem.coordinates, problem.natural_lower, problem.natural_upper

    def snapped(values: Array) -> Array:
        values = np.where(values <= floor * (1 + _AT_BOUND), floor, values)
        return np.where(values >= ceiling * (1 - _AT_BOUND), ceiling, values)

    value = snapped(coordinates.to_natural(jobs.point))
    half_width = Z_95 * coordinates.log_scale_error(jobs.point, jobs.standard_error)
    log_limits = portable_log(value) + np.stack([-half_width, half_width])
    if fitting.intervals == "profile":
        log_limits = _profile(problem, jobs, with_diet, portable_log(value), log_limits)
    lower, upper = map(snapped, portable_exp(log_limits))

    is_free = floor < ceiling
    at_bound = is_free & ((value == floor) | (value == ceiling))
    is_open = is_free & ((lower == floor) | (upper == ceiling))
    lower, upper = np.where(is_free, lower, np.nan), np.where(is_free, upper, np.nan)
    return {
        name: Estimate(value[:, i], lower[:, i], upper[:, i], at_bound[:, i], is_open[:, i])
        for i, name in enumerate(coordinates.names)
    }


def _profile(problem: _Problem, best: Jobs, with_diet: bool, log_value: Array, wald: Array) -> Array:
    """Logs of the lower and upper limits, [side, series, parameter]."""
    log_bounds = portable_log(np.stack([problem.natural_lower, problem.natural_upper]))
    wanted = (problem.lower < problem.upper) & np.isfinite(best.cost)[:, None]
    at = np.nonzero(np.broadcast_to(wanted, wald.shape))
    _, series, parameter = at

    def deviance(which: NDArray[np.int64], log_held: Array, start: Array) -> tuple[Array, Array]:
        rows, held = series[which], np.arange(start.shape[1]) == parameter[which, None]
        natural = np.broadcast_to(portable_exp(log_held)[:, None], start.shape)
        point = problem.coordinates.take(rows).to_search(natural)
        lower, upper = np.where(held, point, problem.lower[rows]), np.where(held, point, problem.upper[rows])
        jobs, _ = problem.search(rows, lower, upper, start, with_diet)
        return 2 * (jobs.cost - best.cost[rows]), jobs.point

    limits = wald.copy()
    limits[at] = profile_limits(deviance, log_value[series, parameter], log_bounds[at], wald[at], best.point[series])
    return limits


def _sd_estimates(prey: int, variance: Array, count: Array) -> dict[str, Estimate]:
    """Chi-square intervals. Each block gives up a degree of freedom for each parameter that it mainly sets."""
    spent = np.array([3] * prey + [prey + 1, prey - 1])[: count.shape[1]]
    freedom, inverse = np.unique(np.maximum(count - spent, 1), return_inverse=True)
    lower, upper = (np.sqrt(variance * count / chdtri(freedom, tail)[inverse]) for tail in (0.025, 0.975))
    names = sd_names(prey)[: count.shape[1]]
    return {name: Estimate(np.sqrt(variance[:, i]), lower[:, i], upper[:, i]) for i, name in enumerate(names)}
