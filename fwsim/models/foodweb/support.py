"""The parameters that a pilot supports, drawn in proportion to their likelihood.

The prior is flat, within the fit's bounds, on what the data speak of most directly. At mean abundances these are:

    g_i   predation mortality                  b_j   the share of time spent handling prey j, or on other predators
    ε_i (1 − e^−g_i)   recruits                e^−μ, log r_i, s_i N_i, and each SD
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.bounds import Box, box_for
from fwsim.models.foodweb.coordinates import KNEE, coordinates_for, handling_coordinate, handling_from, scale
from fwsim.models.foodweb.likelihood import maximise
from fwsim.models.foodweb.responses import RESPONSES, Response, for_each_species
from fwsim.models.foodweb.routing import is_survey
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import DATA_MODELS, FoodWebFitting
from fwsim.models.foodweb.starts import standard_starts
from fwsim.numerics import Array, ensemble
from fwsim.numerics.multistart import new_jobs

_RIVAL_OPTIMUM = 3.0  # in log-likelihood, behind the best
_MOST = 10.0  # of any flat coordinate but log r and s N, which their own bounds hold


class _Target(NamedTuple):
    box: Box
    optima: Array  # [optimum, parameter], in the search's coordinates
    costs: Array
    carried: Array  # [optimum, …]: a survey's states, or the variances of exact counts
    evaluate: Callable[[Array, Array], tuple[Array, Array]]
    chains: int
    steps: int


def supported(series: Series, row: Row, fitting: FoodWebFitting, count: int) -> list[dict[str, float]]:
    """Each has the dynamics' parameters, and the SDs that were estimated."""
    response, prey, random = RESPONSES[row["candidate"]], series.prey, np.random.default_rng(0)
    as_survey = is_survey(series, row["data_model"], fitting)
    target = (_survey if as_survey else _exact_counts)(series, response, row, fitting)
    box, dynamics = target.box, len(response.parameters(prey))
    lower, upper, knee = box.lower[0], box.upper[0], np.where(box.coordinates.has_knee[dynamics:], KNEE, 0.0)

    def to_search(flat: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(lower == upper, lower, _from_flat(flat, prey, dynamics, knee))

    def log_density(flat: Array, carried: Array) -> tuple[Array, Array]:
        points, positive = to_search(flat), np.delete(flat, np.s_[prey + 1 : 3 * prey + 1], axis=1)
        is_inside = ((lower <= points) & (points <= upper)).all(axis=1) & (np.abs(flat) < 1e3).all(axis=1)
        is_inside &= ((positive > 0) & (positive < _MOST)).all(axis=1)
        cost, carried = np.full(len(flat), np.inf), carried.copy()
        if is_inside.any():
            cost[is_inside], carried[is_inside] = target.evaluate(points[is_inside], carried[is_inside])
        return -cost, carried

    excess = target.costs - np.nanmin(target.costs)
    chances = np.where(excess < _RIVAL_OPTIMUM, np.exp(-excess), 0)
    seeds = random.choice(len(chances), target.chains, p=chances / chances.sum())
    # Optima sit on bounds. Each chain starts a little way inside.
    inward = np.minimum(1e-4, (upper - lower) / 2) * random.uniform(0.1, 1, (target.chains, len(lower)))
    start = _to_flat(np.clip(target.optima[seeds], lower + inward, upper - inward), prey, dynamics, knee)
    start[:, 3 * prey + 1 : 4 * prey + 1] = np.minimum(start[:, 3 * prey + 1 : 4 * prey + 1], 0.99 * _MOST)
    if not np.isfinite(log_density(start, target.carried[seeds])[0]).any():
        return []
    steps = target.steps if response.has_handling else target.steps // 2  # type I has no curved ridge
    flat, carried = (each[:count] for each in ensemble.sample(log_density, start, target.carried[seeds], steps, random))
    values = np.clip(box.coordinates.to_natural(to_search(flat)), box.natural_lower * 1.001, box.natural_upper * 0.999)
    columns = dict(zip(box.coordinates.names, np.where(lower == upper, box.natural_lower, values).T, strict=True))
    if not as_survey:
        columns |= _sds(series, response, carried, random)
    return [{name: float(column[i]) for name, column in columns.items()} for i in range(len(flat))]


def _to_flat(points: Array, prey: int, dynamics: int, knee: Array) -> Array:
    flat, c = points.copy(), np.exp(points[:, 3 * prey + 1 : 4 * prey + 1])
    busy = handling_from(points[:, 4 * prey + 1 : dynamics]) * np.c_[c, np.ones(len(c))][:, : dynamics - 4 * prey - 1]
    total = 1 + busy.sum(axis=1, keepdims=True)
    flat[:, 3 * prey + 1 : dynamics] = np.c_[c, busy] / total
    flat[:, :prey] *= -np.expm1(-c / total)
    flat[:, dynamics:] = np.sqrt(np.exp(2 * points[:, dynamics:]) - knee**2)
    return flat


def _from_flat(flat: Array, prey: int, dynamics: int, knee: Array) -> Array:
    points, g, busy = flat.copy(), flat[:, 3 * prey + 1 : 4 * prey + 1], flat[:, 4 * prey + 1 : dynamics]
    searching = 1 - busy.sum(axis=1, keepdims=True)
    per = np.c_[g, searching][:, : busy.shape[1]]
    points[:, 3 * prey + 1 : dynamics] = np.c_[np.log(g / searching), handling_coordinate(busy / per)]
    points[:, :prey] /= -np.expm1(-g)
    points[:, dynamics:] = 0.5 * np.log(flat[:, dynamics:] ** 2 + knee**2)
    return points


def _exact_counts(series: Series, response: Response, row: Row, fitting: FoodWebFitting) -> _Target:
    """With the SDs solved for, the cost is also that of integrating them out under Jeffreys' prior."""
    scaled, with_diet = scale(series, response), row["data_model"] == "integrated"
    box = box_for(coordinates_for(response, scaled.log_mean), fitting)

    def search(starts: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        jobs = new_jobs(starts[:, None], lower + 0 * starts, upper + 0 * starts, 1, polish_to=0.0)
        variance = maximise(scaled.transitions, np.zeros(len(starts), np.int64), jobs, with_diet)
        return jobs.point, jobs.cost, variance

    best = box.coordinates.to_search(np.array([[row[name] for name in box.coordinates.names]]))
    found = search(np.r_[best, standard_starts(response, series.prey)], box.lower, box.upper)
    return _Target(box, *found, lambda points, _: search(points, points, points)[1:], chains=160, steps=700)


def _sds(series: Series, response: Response, variance: Array, random: np.random.Generator) -> dict[str, Array]:
    counts = np.maximum(scale(series, response).transitions.n[0, : variance.shape[1]], 1)
    sds = np.sqrt(variance * counts / random.chisquare(counts, variance.shape))
    names = [*for_each_species("sigma", series.prey), *["sigma_diet"] * (series.diet_sd is None)]
    return dict(zip(names, sds.T, strict=False))


def _survey(series: Series, response: Response, row: Row, fitting: FoodWebFitting) -> _Target:
    from fwsim.models.foodweb.surveys.fitter import Problem
    from fwsim.models.foodweb.surveys.packing import pack

    packed, solution = pack(series, fitting.counting_error, *DATA_MODELS[row["data_model"]]), None
    nested = [response]
    while nested[0].contains:
        nested.insert(0, RESPONSES[nested[0].contains])
    for each in nested:
        problem = Problem(packed, each, fitting)
        solution = problem.solve(solution)
    assert solution is not None

    def evaluate(points: Array, states: Array) -> tuple[Array, Array]:
        jobs, found = problem.search(np.zeros(len(points), np.int64), points, states, (points, points))
        return jobs.cost, found.mean

    # A long series costs more to evaluate, and needs fewer steps, since its likelihood is nearer to normal.
    optima, steps = solution.explored, int(np.clip(20_000 / packed.length[0], 250, 500))
    return _Target(problem.box, optima.point, optima.cost, optima.states, evaluate, chains=80, steps=steps)
