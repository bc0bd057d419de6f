"""Tests and profile-likelihood intervals, with one allowance for small samples.

If a variance is estimated from n units, of which the mean takes p, a deviance D on q parameters is referred to

    F(q, n − p) = (e^(D / n) − 1) (n − p) / q

which is exact for a linear model, and tends to χ². The units are observations, or blocks for what varies only between
blocks. With no variance to estimate, D is referred to χ².

The variance's own estimate is biased low, so its two limits have different cut-offs: those at which a linear model's
profile gives the exact interval, from χ² with n − p degrees of freedom.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, fdtrc, stdtrit

from fwsim.models.killrate.blocks import POWERS, correlations
from fwsim.models.killrate.candidates import DISPERSIONS
from fwsim.models.killrate.likelihood import Optima
from fwsim.models.killrate.parameters import Coordinate
from fwsim.models.killrate.problem import Problem
from fwsim.models.killrate.quantities import Quantity, Weights
from fwsim.numerics import Array
from fwsim.numerics.profile import LONGEST_FIRST_STRIDE, Z_95, profile_distances
from fwsim.numerics.scalar_marquardt import Searches

ZERO_IS_AN_ANSWER = ("m", "w", "mortality", "rho", "phi", "block_sd")
_NATURAL_BOUNDS = ("m", "theta", "b", "rho", "phi", "block_sd", "block_cor")
_REACH = 15.0  # how far from its estimate a ratio of coordinates is followed
_SLACK = 20.0  # how far an artificial bound is moved, to see whether it was in the way
_ROUGH, _FINE = 1e-4, 1e-6  # gains that end a search. With blocks, the last steps are slow and gain little
_LEAST_CRITICAL = 0.25  # keeps an estimate of a variance inside its interval
_BEYOND = 0.02  # in a coordinate
_CLEARLY_INSIDE = 0.99  # of the critical deviance
_MOST_RESTARTS = 3
_PRESSING = 0.1  # a slope of the loss at a bound that only stands for 0 or infinity


def units(problem: Problem, tested: list[Coordinate]) -> tuple[Array, Array] | None:
    """Give n and n − p for each data set, or None if there is no variance to estimate."""
    experiment = problem.experiment
    columns = dict.fromkeys(each.column for each in problem.random)
    if between := [found for column in columns if (found := _blocks_as_units(problem, column, tested))]:
        blocks, freedom = min(between, key=lambda found: found[1])
        return np.full(len(experiment.counts), float(blocks)), np.full(len(experiment.counts), float(freedom))
    if experiment.likelihood not in DISPERSIONS:
        return None
    size = experiment.counts.sum(axis=1)
    return size, np.maximum(size - sum(each.is_in_the_mean for each in problem.coordinates), 1)


def _blocks_as_units(problem: Problem, column: str, tested: list[Coordinate]) -> tuple[int, int] | None:
    """n and n − p, if something that is tested varies only between this column's blocks."""
    cells = problem.experiment.cells
    effects = tuple(effect for effect in problem.random if effect.column == column)
    _, first, block = np.unique(cells.arenas.blocks[column][cells.is_fed], return_index=True, return_inverse=True)
    moved = {stem for each in effects for stem in POWERS[each.target]}
    variances = [*(each.name for each in effects), *(name for name, _, _ in correlations(effects))]

    def is_between(each: Coordinate) -> bool:
        values = each.column(cells)[cells.is_fed]
        if each.term:
            is_affected = each.stem != "mortality"
        else:
            is_affected = each.stem in moved or each.name in variances
        return is_affected and bool((values == values[first][block]).all())

    if not any(map(is_between, tested)):
        return None
    between = [each.column(cells)[cells.is_fed][first] for each in problem.coordinates if is_between(each)]
    return len(first), max(len(first) - int(np.linalg.matrix_rank(np.array(between))), 1)


def p_value(problem: Problem, tested: list[Coordinate], deviance: Array) -> Array:
    deviance, count = np.maximum(deviance, 0.0), len(tested)
    if (found := units(problem, tested)) is None:
        return np.asarray(chdtrc(count, deviance))
    return np.asarray(fdtrc(count, found[1], np.expm1(np.minimum(deviance / found[0], 500)) * found[1] / count))


def deviance_at_zero(problem: Problem, optima: Optima, quantity: Quantity) -> Array:
    """Give, for each set, the deviance of the best fit in which a slope is 0, or a ratio is 1."""
    lower, upper, sets = problem.lower.copy(), problem.upper.copy(), np.arange(len(problem.lower))
    lower[:, quantity.place] = upper[:, quantity.place] = 0.0
    starts = np.concatenate([optima.point[:, None], problem.starts], axis=1)
    ties = np.tile(-_as_row(quantity.weights, lower.shape[1]), (len(sets), 1))
    ties[:, quantity.place] = 0.0
    held = problem.search(sets, Searches(lower, upper, starts, np.full(len(sets), quantity.place), ties))
    return np.asarray(2 * (held.loss - optima.loss))


def _as_row(weights: Weights, size: int) -> Array:
    return np.array([weights.get(place, 0.0) for place in range(size)])


def _critical_deviances(problem: Problem, quantity: Quantity) -> Array:
    """Give the deviance at which each limit lies, as [set, side]."""
    stem = problem.coordinates[quantity.place].stem
    if (found := units(problem, [problem.coordinates[place] for place in quantity.places])) is None:
        return np.full((len(problem.lower), 2), Z_95**2)
    size, freedom = (each[:, None] for each in found)
    if stem not in (*DISPERSIONS.values(), "block_sd"):
        return np.asarray(size * np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom)).repeat(2, axis=1)
    if stem == "block_sd":
        variances = 1
    else:
        variances = problem.experiment.counts.shape[1]
    ratio = chdtri(freedom / variances, np.array([0.025, 0.975])) * variances / size
    ratio[:, 0] = np.maximum(ratio[:, 0], 1)
    return np.asarray(np.maximum(size / variances * (ratio - 1 - np.log(ratio)), _LEAST_CRITICAL))


@dataclass
class _Profiles:
    """One entry for each side of one quantity of one fit. Each keeps the last point that it reached."""

    problem: Problem
    data_set: NDArray[np.int64]
    held: NDArray[np.int64]  # the place of the coordinate that the profile holds still
    weights: Array  # [entry, coordinate], like `over`
    over: Array
    least_loss: Array
    critical: Array
    point: Array
    heading: Array  # how the point moves with the quantity, if the likelihood is quadratic
    gradient: Array  # along the profile's own constraint, and 0 for its own coordinate
    loss: Array

    def take(self, which: NDArray[np.int64]) -> "_Profiles":
        return replace(self, **{name: each[which] for name, each in vars(self).items() if name != "problem"})

    def denominator(self, which: Any, points: Array) -> Array:
        """`points` is [entry in `which`, point, coordinate]."""
        over = self.over[which]
        return np.where(over.any(axis=1)[:, None], np.einsum("epc,ec->ep", points, over), 1.0)

    def value_at(self, which: Any, points: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(
                np.nan_to_num(np.einsum("epc,ec->ep", points, self.weights[which]) / self.denominator(which, points))
            )

    def root_deviance(
        self, which: NDArray[np.int64], value: Array, start: Array, is_thorough: bool = False
    ) -> tuple[Array, Array]:
        """Refit with each quantity held at `value`. Return the root of the deviance, and its slope.

        The root is scaled so that the 95% point is Z_95. A thorough search also tries every start of the fit.
        """
        sets, held, entry = self.data_set[which], self.held[which], np.arange(len(which))
        ties = value[:, None] * self.over[which] - self.weights[which]
        ties[entry, held] = 0.0
        lower, upper = self.problem.lower[sets], self.problem.upper[sets]
        lower[entry, held] = upper[entry, held] = np.where(self.over[which].any(axis=1), 0.0, value)
        change = value - self.value_at(which, start[:, None])[:, 0]
        starts = (start + np.clip(change[:, None] * self.heading[which], -2, 2))[:, None]
        if is_thorough:
            starts = np.concatenate([starts, self.problem.starts[sets]], axis=1)
        converged = _ROUGH if self.problem.random else _FINE
        found = self.problem.search(
            sets, Searches(lower, upper, starts, held, ties, converged, needs_only_gradient=True)
        )
        by_held, gradient = found.local[entry, -1, held], found.local[:, -1]
        gradient[entry, held] = 0.0
        self.point[which], self.gradient[which], self.loss[which] = found.point, gradient, found.loss
        scale = Z_95**2 / self.critical[which]
        root = np.sqrt(np.clip(2 * (found.loss - self.least_loss[which]) * scale, 1e-12, 1e12))
        return root, by_held * self.denominator(which, found.point[:, None])[:, 0] * scale / root

    def limits(self, estimate: Array, bound: Array, stride: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Find each limit between its estimate and its bound, and say whether it is open."""
        outwards, start = np.sign(bound - estimate), self.point.copy()

        def root_at(which: NDArray[np.int64], distance: Array) -> tuple[Array, Array]:
            root, slope = self.root_deviance(which, estimate[which] + outwards[which] * distance, start[which])
            inside = which[root <= Z_95]
            start[inside] = self.point[inside]  # the next search follows the valley from here
            return root, np.nan_to_num(slope * outwards[which])

        narrowest = 1e-2 if self.problem.crossing else 1e-5  # Laplace's profile can have small jumps
        distance, is_open = profile_distances(root_at, np.abs(bound - estimate), stride, narrowest)
        limit = estimate + outwards * distance
        if len(stopped := np.flatnonzero(self._is_pressed() & ~is_open)):
            is_open[stopped] = self.take(stopped)._goes_on((limit + outwards * LONGEST_FIRST_STRIDE)[stopped])
        return np.where(is_open, bound, limit), is_open

    @property
    def _is_artificial(self) -> NDArray[np.bool_]:
        """[coordinate]: whether its bounds only stand for 0 and infinity."""
        return np.array([coordinate.stem not in _NATURAL_BOUNDS for coordinate in self.problem.coordinates])

    def _goes_on(self, beyond: Array) -> NDArray[np.bool_]:
        """Whether these values are within the cut-off, once the artificial bounds are moved out of the way."""
        slack, problem = _SLACK * self._is_artificial, self.problem
        self.problem = replace(problem, lower=problem.lower - slack, upper=problem.upper + slack)
        return self.root_deviance(np.arange(len(beyond)), beyond, self.point)[0] <= Z_95

    def _is_pressed(self) -> NDArray[np.bool_]:
        """Whether another coordinate's bound may have ended the valley, as when a and w grow together without end."""
        is_low = (self.point < self.problem.lower[self.data_set] + 1e-6) & (self.gradient > _PRESSING)
        is_high = (self.point > self.problem.upper[self.data_set] - 1e-6) & (self.gradient < -_PRESSING)
        return np.asarray(((is_low | is_high) & self._is_artificial).any(axis=1))


def _bounds(problem: Problem, quantity: Quantity, point: Array) -> Array:
    """Give a quantity's bounds, as [set, side]. Those of a parameter serve for its value in any treatment."""
    estimate = quantity.at(point)
    if quantity.over:
        return np.asarray(np.nan_to_num(estimate)[:, None] + [-_REACH, _REACH])
    bounds = np.zeros((len(point), 2))
    for place, weight in quantity.weights.items():
        if place == quantity.place or problem.coordinates[place].term is None:
            bounds += np.sort(weight * np.column_stack([problem.lower[:, place], problem.upper[:, place]]))
    return np.column_stack([np.minimum(bounds[:, 0], estimate), np.maximum(bounds[:, 1], estimate)])


def _covariance(optima: Optima, sets: NDArray[np.int64]) -> Array:
    size = optima.point.shape[1]
    information = np.tril(optima.local[sets, :size])
    information = information + np.tril(information, -1).swapaxes(1, 2)
    # The ridge keeps still a coordinate that the data do not hold.
    ridge = 0.01 + 1e-10 * np.diagonal(information, axis1=1, axis2=2)
    return np.asarray(np.linalg.inv(information + ridge[:, None] * np.eye(size)))


def profile_intervals(
    problem: Problem, optima: Optima, sets: NDArray[np.int64], wanted: list[Quantity]
) -> tuple[Array, NDArray[np.bool_]]:
    """The limits of `Quantity.at`, and whether each is open, as [set in `sets`, quantity, side]."""
    grid = np.meshgrid(sets, np.arange(len(wanted)), [0, 1], indexing="ij")
    data_set, which, side = (each.ravel() for each in grid)
    size, point, losses = optima.point.shape[1], optima.point[data_set], optima.loss[data_set]
    held = np.array([each.place for each in wanted])[which]
    weights = np.array([_as_row(each.weights, size) for each in wanted])[which]
    over = np.array([_as_row(each.over, size) for each in wanted])[which]
    bound = np.array([_bounds(problem, each, optima.point) for each in wanted])[which, data_set, side]
    critical = np.array([_critical_deviances(problem, each) for each in wanted])[which, data_set, side]
    profiles = _Profiles(
        problem,
        data_set,
        held,
        weights,
        over,
        least_loss=losses,
        critical=critical,
        point=point,
        heading=np.zeros_like(point),
        gradient=np.zeros_like(point),
        loss=losses.copy(),
    )

    every = slice(None)
    estimate, denominator = profiles.value_at(every, point[:, None])[:, 0], profiles.denominator(every, point[:, None])
    slopes = (weights - estimate[:, None] * over) / np.where(denominator == 0, 1e-9, denominator)
    shared = (slopes.reshape(len(sets), -1, size) @ _covariance(optima, sets)).reshape(-1, size)
    variance = np.maximum((shared * slopes).sum(axis=1), 1e-12)
    profiles.heading = shared / variance[:, None]

    limit, is_open = profiles.limits(estimate, bound, np.minimum(np.sqrt(critical * variance), LONGEST_FIRST_STRIDE))
    response = problem.candidate.response
    if response.estimates_m and not problem.candidate.terms and len(closed := np.flatnonzero(~is_open)):
        # The likelihood of m often has two valleys.
        profiles.root_deviance(closed, limit[closed], profiles.point[closed], is_thorough=True)
    _reach_other_valleys(profiles, optima.ends[sets], 2.0 * side - 1, bound, limit, is_open)
    return limit.reshape(grid[0].shape), is_open.reshape(grid[0].shape)


def _reach_other_valleys(
    profiles: _Profiles, peaks: Array, outwards: Array, bound: Array, limit: Array, is_open: NDArray[np.bool_]
) -> None:
    """Widens `limit` and `is_open`, in place, to hold every known point that is within the cut-off.

    Those are the peaks, as in `Optima.ends`, and the points at which the fit's other profiles ended.
    """
    entries, sets = np.arange(len(limit)), len(peaks)
    fit = entries // (len(limit) // sets)
    for _ in range(_MOST_RESTARTS):
        reached = np.column_stack([profiles.point, profiles.loss]).reshape(sets, -1, peaks.shape[2])
        known = np.concatenate([peaks, reached], axis=1)
        values = profiles.value_at(entries, known[fit, :, :-1])
        share = 2 * (known[fit, :, -1] - profiles.least_loss[:, None]) / profiles.critical[:, None]
        excess = outwards[:, None] * (values - limit[:, None])
        shows_more = ((share < 1) & (excess > _BEYOND)) | ((share < _CLEARLY_INSIDE) & (excess > -1e-9))
        if not len(todo := np.flatnonzero(shows_more.any(axis=1) & ~is_open)):
            break
        furthest = np.where(shows_more, excess, -np.inf)[todo].argmax(axis=1)
        again = profiles.take(todo)
        again.point, again.heading = known[fit[todo], furthest, :-1], 0 * again.heading
        start = outwards[todo] * np.minimum(outwards[todo] * values[todo, furthest], outwards[todo] * bound[todo])
        limit[todo], is_open[todo] = again.limits(start, bound[todo], np.full(len(todo), LONGEST_FIRST_STRIDE / 5))
        profiles.point[todo], profiles.loss[todo] = again.point, again.loss
