"""The parameters that a pilot supports, drawn in proportion to their likelihood.

The prior is flat, within the fit's bounds, on what the data speak of most directly. At mean abundances these are:

    g_i   predation mortality                  b_j   the share of time spent handling prey j, or on other predators
    ε_i (1 − e^−g_i)   recruits                e^−μ, log r_i, s_i N_i, and each SD
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fwsim.models.base import Row
from fwsim.models.foodweb.estimates import is_sd
from fwsim.models.foodweb.fitter import ExactProblem
from fwsim.models.foodweb.parameters import kind_of
from fwsim.models.foodweb.responses import RESPONSES
from fwsim.models.foodweb.routing import needs_engine
from fwsim.models.foodweb.scaling import scale
from fwsim.models.foodweb.series import Series
from fwsim.models.foodweb.settings import FoodWebFitting
from fwsim.models.foodweb.starts import standard_starts
from fwsim.models.foodweb.terms import Candidate
from fwsim.numerics import Array, ensemble
from fwsim.statespace.coordinates import Box, Coordinates, Scale

_RIVAL_OPTIMUM = 3.0  # in log-likelihood, behind the best
_MOST = 10.0  # of any flat coordinate but log r and s N, which their own bounds hold


class _Target(NamedTuple):
    """The likelihood that is sampled, with its optima, from which the chains start."""

    box: Box  # of the parameters that are sampled
    optima: Array  # [optimum, parameter], in the search's coordinates
    costs: Array
    carried: Array  # [optimum, …]: a survey's states, or the SDs of exact counts
    evaluate: Callable[[Array, Array], tuple[Array, Array]]
    further: Callable[[Array, np.random.Generator], dict[str, Array]]  # parameters drawn from what was carried
    chains: int
    iterations: int


def supported(series: Series, row: Row, fitting: FoodWebFitting, count: int) -> list[dict[str, float]]:
    """Draw `count` sets of parameters. Each has those of the dynamics, and the SDs that were estimated."""
    if needs_engine(series, Candidate.named(row["candidate"]), row["data_model"], fitting):
        target = _on_engine(series, row, fitting)
    else:
        target = _exact_counts(series, row, fitting)
    random = np.random.default_rng(0)
    box, flat_space = target.box, _FlatCoordinates(target.box.coordinates)
    lower, upper = box.lower[0], box.upper[0]

    def to_search(flat: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(lower == upper, lower, flat_space.to_search(flat))

    def log_density(flat: Array, carried: Array) -> tuple[Array, Array]:
        points, positive = to_search(flat), flat[:, flat_space.is_positive]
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
    start = flat_space.from_search(np.clip(target.optima[seeds], lower + inward, upper - inward))
    start[:, flat_space.attack] = np.minimum(start[:, flat_space.attack], 0.99 * _MOST)
    if not np.isfinite(log_density(start, target.carried[seeds])[0]).any():
        return []
    iterations = target.iterations
    if not flat_space.handling:  # type I has no curved ridge to follow
        iterations //= 2
    flat, carried = ensemble.sample(log_density, start, target.carried[seeds], iterations, random)
    flat, carried = flat[:count], carried[:count]
    margin = 0.001 * np.minimum(np.abs([box.natural_lower, box.natural_upper]), box.natural_upper - box.natural_lower)
    values = np.clip(box.to_natural(to_search(flat)), box.natural_lower + margin[0], box.natural_upper - margin[1])
    columns = dict(zip(box.coordinates.names, values.T, strict=True)) | target.further(carried, random)
    columns = {name: column for name, column in columns.items() if row.get(name) is not None}
    return [{name: float(column[i]) for name, column in columns.items()} for i in range(len(flat))]


class _FlatCoordinates:
    """Maps the search's coordinates to those in which the prior is flat, and back."""

    def __init__(self, coordinates: Coordinates) -> None:
        def places(*kinds: str) -> list[int]:
            return [place for place, name in enumerate(coordinates.names) if kind_of(name) in kinds]

        self.attack, self.handling = places("c"), places("h", "w")
        self._recruits = places("epsilon")
        self._sds = [place for place, name in enumerate(coordinates.names) if is_sd(name)]
        self._sd_coordinates = coordinates.of(self._sds)
        self.is_positive = [*self.attack, *self.handling, *self._recruits, *self._sds, *places("mu")]

    def _per(self, of_each_prey: Array, of_interference: Array) -> Array:
        """A column for each of `handling`."""
        return np.column_stack([of_each_prey, of_interference])[:, : len(self.handling)]

    def from_search(self, points: Array) -> Array:
        flat, c = points.copy(), np.exp(points[:, self.attack])
        busy = Scale.KNEE.to_natural(points[:, self.handling]) * self._per(c, np.ones(len(c)))
        total = 1 + busy.sum(axis=1, keepdims=True)
        flat[:, self.attack], flat[:, self.handling] = c / total, busy / total
        flat[:, self._recruits] *= -np.expm1(-c / total)[:, : len(self._recruits)]
        flat[:, self._sds] = self._sd_coordinates.to_natural(points[:, self._sds])
        return flat

    def to_search(self, flat: Array) -> Array:
        points, g, busy = flat.copy(), flat[:, self.attack], flat[:, self.handling]
        searching = 1 - busy.sum(axis=1, keepdims=True)
        points[:, self.attack] = np.log(g / searching)
        points[:, self.handling] = Scale.KNEE.to_search(busy / self._per(g, searching))
        points[:, self._recruits] /= -np.expm1(-g)[:, : len(self._recruits)]
        points[:, self._sds] = self._sd_coordinates.to_search(flat[:, self._sds])
        return points


def _exact_counts(series: Series, row: Row, fitting: FoodWebFitting) -> _Target:
    """With the SDs solved for, the cost is also that of integrating them out under Jeffreys' prior."""
    response = RESPONSES[row["candidate"]]
    problem = ExactProblem(series, scale(series, response), response, row["data_model"], fitting)
    names, size = problem.box.coordinates.names, problem.dynamics

    def search(starts: Array, is_held: bool) -> tuple[Array, Array, Array]:
        only, points = np.zeros(len(starts), np.int64), np.c_[starts, np.ones((len(starts), len(problem.sds)))]
        box = problem.box.take(only).holding((np.arange(len(names)) < size) & is_held, points)
        jobs = problem.search(only, box, starts[:, None], 1, polish_to=0.0)
        return jobs.point[:, :size], jobs.cost, box.to_natural(jobs.point)[:, size:]

    def draw_sds(sds: Array, random: np.random.Generator) -> dict[str, Array]:
        counts = np.maximum(problem.residuals[0, : sds.shape[1]], 1)
        drawn = sds * np.sqrt(counts / random.chisquare(counts, sds.shape))
        drawn = np.clip(drawn, problem.box.natural_lower[:, size:], problem.box.natural_upper[:, size:])
        return dict(zip(problem.sds, drawn.T, strict=True))

    best = problem.box.to_search(np.array([[row[name] for name in names]]))[:, :size]
    found = search(np.r_[best, standard_starts(response, series.prey)], is_held=False)
    return _Target(
        problem.box.of(range(size)),
        *found,
        evaluate=lambda points, _: search(points, is_held=True)[1:],
        further=draw_sds,
        chains=160,
        iterations=700,
    )


def _on_engine(series: Series, row: Row, fitting: FoodWebFitting) -> _Target:
    from fwsim.models.foodweb.surveys.fitter import Solver

    solution = Solver(series, row["data_model"], fitting).solution(Candidate.named(row["candidate"]))
    box, optima = solution.box, solution.explored

    def evaluate(points: Array, states: Array) -> tuple[Array, Array]:
        only = np.zeros(len(points), np.int64)
        found = solution.problem.search(only, box.take(only).holding(np.asarray(True), points), points, states)
        return found.jobs.cost, found.states

    # A long series costs more to evaluate, and needs fewer iterations, since its likelihood is nearer to normal.
    iterations = int(np.clip(20_000 / optima.states.shape[1], 250, 500))
    return _Target(
        box,
        box.to_search(optima.values),
        optima.cost,
        optima.states,
        evaluate,
        further=lambda *_: {},
        chains=80,
        iterations=iterations,
    )
