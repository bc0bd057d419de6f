"""Joint draws of the parameters and the hidden states of one series, for the intervals of what follows from them.

A normal approximation at the optimum fails where users most need an interval: with a parameter on a bound, on a ridge
along which c and h trade off, or with an SD that has collapsed to 0. So parameters are drawn from the likelihood
itself, by Metropolis, within their bounds. Each draw then gets a path of states from Laplace's normal approximation at
its own values.

A likelihood is no density until it has a measure, or prior. Here that is flat in the coordinates of the search, unless
a model gives a parameter θ a `Knee`. An SD on the log scale has a tapered one at 1.

Counting error can stand in for the process noise of a hidden state, and draws with no such noise would make the future
too sure. So that SD's prior has a further factor σ / (1 + σ), which keeps it off 0 (Chung et al. 2013, Psychometrika).
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwsim.numerics import Array
from fwsim.numerics.metropolis import Chains, Target
from fwsim.numerics.streams import replicate_generator
from fwsim.statespace.coordinates import Box, Coordinates, Scale
from fwsim.statespace.derivatives import jacobian
from fwsim.statespace.equations import Data, Equations
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, names_in
from fwsim.statespace.problem import Problem
from fwsim.statespace.smoothing import unpacked
from fwsim.statespace.terms import Terms, column_values, log_state
from fwsim.statespace.walkers import WALKERS, Walkers

MOST_ROWS = 2_000
_MOST_NUMBERS = 30_000_000  # in the matrices of all the draws' rows
_WIDEST_FIRST_STEP = 0.3  # in coordinates, where the curvature says nothing
_WIDEST_FIRST_STEP_OF_AN_SD = 0.05
_LOWEST_PART = 20  # a twentieth of the draws lie around a lower limit
_WITHIN_REACH = 25.0  # of the optimum's cost, for a chain's first point

_Flags: TypeAlias = NDArray[np.bool_]  # [parameter]


class Effort(NamedTuple):
    draws: int
    effective: float  # the chains stop once they are worth so many independent draws


QUICK, THOROUGH = Effort(192, 60), Effort(1024, 400)


@dataclass(frozen=True)
class Draws:
    values: Mapping[str, Array]  # each parameter, [draw]
    log_states: Array  # [draw, row, state], and NaN in a row that is not real
    effective: float = np.inf

    def __len__(self) -> int:
        return len(self.log_states)

    def typical_of_the_lowest(self, quantities: Sequence[Array]) -> dict[str, float]:
        """Among the draws in which these are lowest, the one whose parameters are nearest to their medians.

        It is one whole draw, because the medians of parameters that trade off need not go together.
        """
        lowest = np.argsort(_ranks(quantities).sum(axis=0))[: max(len(self) // _LOWEST_PART, 1)]
        ranks = _ranks([drawn for drawn in self.values.values() if np.ptp(drawn)])[:, lowest]
        place = lowest[((ranks - len(self) / 2) ** 2).sum(axis=0).argmin()]
        return {name: float(drawn[place]) for name, drawn in self.values.items()}

    def of(
        self, expressions: Sequence[Expression], states: Sequence[str], columns: Mapping[str, ArrayLike]
    ) -> list[Array]:
        """Each expression, [draw, row]. `states` are their names, and `columns` are [row] or numbers."""
        values = {**columns, **{name: drawn[:, None] for name, drawn in self.values.items()}}
        values |= zip(states, np.moveaxis(np.exp(self.log_states), 2, 0), strict=True)
        return [np.broadcast_to(found, self.log_states.shape[:2]) for found in evaluate(expressions, values)]


def _ranks(rows: Sequence[Array]) -> NDArray[np.intp]:
    return np.argsort(np.argsort(rows, axis=1), axis=1)


class Knee(NamedTuple):
    """The prior is 1 / (θ + at): flat in θ below the knee, and in log θ above it.

    Tapered, it is 1 / (θ + at)², and so flat in 1 / θ above the knee. That is for a parameter which ceases to matter
    when it is large, and whose plateau there should get no weight for being wide.
    """

    at: float
    is_tapered: bool = False


class Optimum(NamedTuple):
    """A fit to one series. The box and the arrays of parameters have one row."""

    equations: Equations
    data: Data
    box: Box
    values: Array
    log_states: Array  # [row, state]: their mode, or a guess where a row is not real
    knees: Mapping[str, Knee] = {}

    @property
    def as_one_draw(self) -> Draws:
        values = dict(zip(self.equations.parameters, self.values.T, strict=True))
        return Draws(values, np.where(self.data.is_real[..., None], self.log_states, np.nan))


@np.errstate(all="ignore")  # a point with no likelihood is refused
def draw(optimum: Optimum, effort: Effort, seed: int) -> Draws | None:
    """Draw parameters and states. Returns None if the series is too long, or has no likelihood at the optimum."""
    if len(optimum.log_states) > MOST_ROWS or not np.isfinite(optimum.log_states).all():
        return None
    box, is_tapered = _sampling_box(optimum)
    random = replicate_generator(seed, "draws", 0)
    guess = np.pad(optimum.log_states, [(1, 0), (0, 0)], "edge")[None]
    problem = Problem(optimum.equations, optimum.data.after_an_empty_row(), box.coordinates.scales, guess)
    start, is_free = box.to_search(optimum.values)[0], (box.lower < box.upper)[0]
    walkers = Walkers(problem, box.coordinates.unit[0], start)
    if not np.isfinite(walkers.first_cost):
        return None

    affordable = _MOST_NUMBERS // (guess.size * guess.shape[2] * WALKERS)
    moments = max(min(effort.draws // WALKERS, affordable), 1)
    points = np.tile(start, (moments * WALKERS, 1))
    results, effective = [walkers.results for _ in range(moments)], np.inf
    if is_free.any():
        is_sd = optimum.box.coordinates.are(Scale.SD)
        hidden_sds = [state.sd for state in itertools.compress(optimum.equations.states, problem.is_hidden)]
        is_kept_off_0 = is_sd & is_free & np.isin(box.coordinates.names, list(names_in(hidden_sds)))
        chains = _chains(walkers, box, start, is_tapered, is_sd, is_kept_off_0, random)
        points[:, is_free], results, effective = chains.sample(moments, effort.effective, lambda: walkers.results)
    values = dict(zip(box.coordinates.names, box.to_natural(points).T, strict=True))
    log_states = _paths(problem, values, np.concatenate(results), random)[:, 1:]
    return Draws(values, np.where(optimum.data.is_real[..., None], log_states, np.nan), effective)


def _sampling_box(optimum: Optimum) -> tuple[Box, _Flags]:
    """In its coordinates the prior is flat, or for a parameter that is tapered, exp(−coordinate)."""
    box, names = optimum.box, optimum.box.coordinates.names
    scales, unit = list(box.coordinates.scales), box.coordinates.unit.copy()
    is_tapered = np.zeros(len(names), bool)
    for place, name in enumerate(names):
        knee = optimum.knees.get(name)
        if scales[place] is Scale.SD:
            knee = Knee(1.0, is_tapered=True)
        if knee:
            scales[place], unit[0, place], is_tapered[place] = Scale.KNEE, knee.at, knee.is_tapered
    return Box.between(Coordinates(names, tuple(scales), unit), box.natural_lower, box.natural_upper), is_tapered


def _chains(
    walkers: Walkers,
    box: Box,
    start: Array,
    is_tapered: _Flags,
    is_sd: _Flags,
    is_kept_off_0: _Flags,
    random: np.random.Generator,
) -> Chains:
    """Set up the chains. They start from around the optimum, and off any bound that it is on."""
    is_free, whole = (box.lower < box.upper)[0], np.tile(start, (WALKERS, 1))
    lower, upper = box.lower[0, is_free], box.upper[0, is_free]

    free, kept_off_0 = np.flatnonzero(is_free), np.flatnonzero(is_kept_off_0)

    def cost_of_small_sds() -> Array:
        """An SD's coordinate is u = log(1 + σ), so the prior's factor σ / (1 + σ) is 1 − exp(−u)."""
        factors = np.maximum(-np.expm1(-whole.take(kept_off_0, axis=1)), 1e-12)
        return np.asarray(-np.log(factors.prod(axis=1)))

    def move(points: Array, limits: Array) -> Array:
        whole[:, free] = points
        added = cost_of_small_sds()
        return walkers.move(whole, limits - added) + added

    first_cost = walkers.first_cost + cost_of_small_sds()[0]

    widest = np.minimum(np.where(is_sd, _WIDEST_FIRST_STEP_OF_AN_SD, _WIDEST_FIRST_STEP)[is_free], (upper - lower) / 3)
    curvature = np.nan_to_num(walkers.curvature[np.ix_(is_free, is_free)], posinf=0.0, neginf=0.0)
    sizes, axes = np.linalg.eigh(curvature * np.outer(widest, widest))
    covariance = (axes / (np.clip(sizes, 0, 1e10) + 1)) @ axes.T * np.outer(widest, widest)
    reach = 1 / np.sqrt(np.maximum(curvature.diagonal(), 0) + widest**-2)

    points, costs = np.tile(start[is_free], (WALKERS, 1)), np.full(WALKERS, first_cost)
    for shrunk in (1.0, 0.3, 0.1, 0.01):
        tried = start[is_free] + shrunk * reach * random.normal(size=points.shape)
        tried = np.clip(upper - np.abs(upper - lower - np.abs(tried - lower)), lower, upper)  # reflected
        limits = np.where(costs == first_cost, first_cost + _WITHIN_REACH, -np.inf)
        found = move(tried, limits)
        points[found < limits], costs[found < limits] = tried[found < limits], found[found < limits]
    return Chains(Target(move, lower, upper, is_tapered[is_free] * 1.0), points, costs, covariance, random)


def _paths(problem: Problem, values: Mapping[str, Array], results: Array, random: np.random.Generator) -> Array:
    """[draw, row, state]. A row's distance from the mode carries over to the next, which adds one of its own."""
    names, found = problem.equations.state_names, unpacked(problem, results)
    mode = np.where(problem.is_hidden, found.mode, problem.guess)
    if not problem.is_hidden.any():
        return mode
    given = column_values(problem.equations, problem.data, problem.guess)
    given |= {name: drawn[:, None] for name, drawn in values.items()}
    given |= {log_state(name).name: mode[..., place] for place, name in enumerate(names)}
    slopes = jacobian(Terms.of(problem.equations, names).expected, [log_state(name) for name in names])
    slopes = np.dstack([np.broadcast_to(slope, mode.shape[:2]) for slope in evaluate(list(slopes.flat), given)])
    carried = found.gain @ np.nan_to_num(slopes, posinf=0.0, neginf=0.0).reshape(found.gain.shape)
    added = _root(found.next_covariance) @ random.normal(size=(*mode.shape, 1))
    shifts = np.zeros(added.shape)
    for row in range(mode.shape[1] - 1):
        shifts[:, row + 1] = carried[:, row] @ shifts[:, row] + added[:, row]
    return np.asarray(mode + shifts[..., 0])


def _root(covariance: Array) -> Array:
    """Cholesky's factor, over the last two axes. NumPy's would refuse the variance of 0 that a known state has."""
    root, left = np.zeros(covariance.shape), covariance.copy()
    for j in range(covariance.shape[-1]):
        pivot = np.where(left[..., j, j] > 0, left[..., j, j], np.inf)
        root[..., j:, j] = left[..., j:, j] / np.sqrt(pivot)[..., None]
        left -= root[..., :, None, j] * root[..., None, :, j]
    return root
