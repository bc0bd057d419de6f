"""Tests and profile-likelihood intervals, with one allowance for small samples.

If a variance is estimated from n units, of which the mean takes p, a deviance D on q parameters is referred to

    F(q, n − p) = (e^(D / n) − 1) (n − p) / q

which is exact for a linear model, and tends to χ². The units are observations, or blocks for what varies only between
blocks. With no variance to estimate, D is referred to χ².

The variance's own estimate is biased low, so its two limits have different cut-offs: those at which a linear model's
profile gives the exact interval, from χ² with n − p degrees of freedom.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, chdtri, fdtrc, stdtrit

from fwsim.models.killrate.candidates import DISPERSIONS
from fwsim.models.killrate.likelihood import Optima, minimise
from fwsim.models.killrate.parameters import Coordinate, Quantity
from fwsim.models.killrate.problem import Problem
from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95, profile_limits
from fwsim.numerics.scalar_marquardt import Searches

ZERO_IS_AN_ANSWER = ("m", "w", "mortality", "rho", "phi", "block_sd")
_NATURAL_BOUNDS = ("m", "theta", "b", "rho", "phi", "block_sd")
_LONGEST_FIRST_STRIDE = 1.5
_LEAST_CRITICAL = 0.25  # keeps an estimate of a variance inside its interval
_BEYOND = 0.02  # in a coordinate
_CLEARLY_INSIDE = 0.99  # of the critical deviance
_MOST_RESTARTS = 3
_PRESSING = 0.1  # a slope of the loss at a bound that only stands for 0 or infinity


def units(problem: Problem, tested: list[Coordinate]) -> tuple[Array, Array] | None:
    """n and n − p, for each data set."""
    experiment, cells = problem.experiment, problem.experiment.cells
    if problem.form.has_blocks and cells.arenas.block is not None:
        _, first, block = np.unique(cells.arenas.block[cells.is_fed], return_index=True, return_inverse=True)
        moved = ("a", "c", "h") if experiment.random == "rate" else (experiment.random,)

        def is_between(each: Coordinate) -> bool:
            column = each.column(cells)[cells.is_fed]
            is_affected = each.stem != "mortality" if each.term else each.stem in (*moved, "block_sd")
            return is_affected and bool((column == column[first][block]).all())

        if any(map(is_between, tested)):
            columns = [each.column(cells)[cells.is_fed][first] for each in problem.coordinates if is_between(each)]
            blocks = np.full(len(experiment.counts), float(len(first)))
            return blocks, np.maximum(blocks - np.linalg.matrix_rank(np.array(columns)), 1)
    if experiment.likelihood not in DISPERSIONS:
        return None
    size = experiment.counts.sum(axis=1)
    in_the_mean = len(problem.coordinates) - experiment.counts.shape[1] - problem.form.has_blocks
    return size, np.maximum(size - in_the_mean, 1)


def p_value(problem: Problem, tested: list[Coordinate], deviance: Array) -> Array:
    deviance, count = np.maximum(deviance, 0.0), len(tested)
    if (found := units(problem, tested)) is None:
        return np.asarray(chdtrc(count, deviance))
    return np.asarray(fdtrc(count, found[1], np.expm1(np.minimum(deviance / found[0], 500)) * found[1] / count))


def deviance_at_zero(problem: Problem, optima: Optima, quantity: Quantity) -> Array:
    """[set]: of the best fit in which a slope is 0, or a ratio is 1."""
    lower, upper, sets = problem.lower.copy(), problem.upper.copy(), np.arange(len(problem.lower))
    lower[:, quantity.own] = upper[:, quantity.own] = 0.0
    starts = np.concatenate([optima.point[:, None], problem.starts], axis=1)
    own, other, slope = (np.full(len(sets), each) for each in (quantity.own, quantity.other, quantity.slope))
    held = minimise(problem.form, problem.sample, sets, Searches(lower, upper, starts, own, other, slope))
    return np.asarray(2 * (held.loss - optima.loss))


def _critical_deviances(problem: Problem, quantity: Quantity) -> Array:
    """[set, side]."""
    own = problem.coordinates[quantity.own]
    if (found := units(problem, [own, problem.coordinates[quantity.other]])) is None:
        return np.full((len(problem.lower), 2), Z_95**2)
    size, freedom = (each[:, None] for each in found)
    if own.stem not in (*DISPERSIONS.values(), "block_sd"):
        return np.asarray(size * np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom)).repeat(2, axis=1)
    variances = 1 if own.stem == "block_sd" else problem.experiment.counts.shape[1]
    ratio = chdtri(freedom / variances, np.array([0.025, 0.975])) * variances / size
    ratio[:, 0] = np.maximum(ratio[:, 0], 1)
    return np.asarray(np.maximum(size / variances * (ratio - 1 - np.log(ratio)), _LEAST_CRITICAL))


@dataclass
class _Profiles:
    """One entry for each side of one quantity of one fit. Each keeps the last point that it reached."""

    problem: Problem
    data_set: NDArray[np.int64]
    own: NDArray[np.int64]
    other: NDArray[np.int64]
    slope: Array
    least_loss: Array
    critical: Array
    point: Array
    heading: Array  # how the point moves with the quantity, if the likelihood is quadratic
    gradient: Array
    loss: Array

    def take(self, which: NDArray[np.int64]) -> "_Profiles":
        return replace(self, **{name: each[which] for name, each in vars(self).items() if name != "problem"})

    def deviance(
        self, which: NDArray[np.int64], value: Array, start: Array, is_thorough: bool = False
    ) -> tuple[Array, Array]:
        """Scaled so that the 95% point is Z_95². A thorough search also tries every start of the fit."""
        sets, own, other, slope = self.data_set[which], self.own[which], self.other[which], self.slope[which]
        lower, upper, each = self.problem.lower[sets], self.problem.upper[sets], np.arange(len(which))
        lower[each, own] = upper[each, own] = value
        change = value - (start[each, own] - slope * start[each, other])
        starts = (start + np.clip(change[:, None] * self.heading[which], -2, 2))[:, None]
        if is_thorough:
            starts = np.concatenate([starts, self.problem.starts[sets]], axis=1)
        found = minimise(
            self.problem.form, self.problem.sample, sets, Searches(lower, upper, starts, own, other, slope)
        )
        self.point[which], self.gradient[which], self.loss[which] = found.point, found.local[:, -1], found.loss
        return 2 * (found.loss - self.least_loss[which]) * Z_95**2 / self.critical[which], found.point

    def limits(self, estimate: Array, bound: Array, stride: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Strides outwards until the deviance is too large, so as to follow its valley, and then closes in."""
        optimum, outer, at_outer = self.point.copy(), estimate.copy(), np.zeros(len(bound))
        todo = np.flatnonzero(np.abs(bound - estimate) > 1e-6)
        while len(todo):
            optimum[todo] = self.point[todo]
            is_last = stride[todo] >= np.abs(bound[todo] - outer[todo])
            outer[todo] = np.where(is_last, bound[todo], outer[todo] + np.sign(bound - outer)[todo] * stride[todo])
            at_outer[todo] = self.deviance(todo, outer[todo], optimum[todo])[0]
            stride, todo = 2 * stride, todo[~is_last & (at_outer[todo] <= Z_95**2)]
        is_open = at_outer <= Z_95**2
        todo, limit = np.flatnonzero(~is_open), bound.copy()

        def deviance(some: NDArray[np.int64], value: Array, start: Array) -> tuple[Array, Array]:
            rows = todo[some]
            return (at_outer[rows], start) if (value == outer[rows]).all() else self.deviance(rows, value, start)

        guess = estimate[todo] + (outer - estimate)[todo] * Z_95 / np.sqrt(at_outer[todo])
        limit[todo] = profile_limits(deviance, estimate[todo], outer[todo], guess, optimum[todo])
        is_open |= self._is_stopped()
        return np.where(is_open, bound, limit), is_open

    def _is_stopped(self) -> NDArray[np.bool_]:
        """Whether another coordinate's bound has ended the valley, as when a and w grow together without end."""
        each, gradient = np.arange(len(self.own)), self.gradient.copy()
        gradient[each, self.other] += self.slope * gradient[each, self.own]
        gradient[each, self.own] = 0.0
        is_low = (self.point < self.problem.lower[self.data_set] + 1e-6) & (gradient > _PRESSING)
        is_high = (self.point > self.problem.upper[self.data_set] - 1e-6) & (gradient < -_PRESSING)
        is_artificial = [coordinate.stem not in _NATURAL_BOUNDS for coordinate in self.problem.coordinates]
        return np.asarray(((is_low | is_high) & is_artificial).any(axis=1))


def profile_intervals(
    problem: Problem, optima: Optima, sets: NDArray[np.int64], wanted: list[Quantity]
) -> tuple[Array, NDArray[np.bool_]]:
    """The limits of `Quantity.at`, and whether each is open, as [set in `sets`, quantity, side]."""
    grid = np.meshgrid(sets, np.arange(len(wanted)), [0, 1], indexing="ij")
    data_set, which, is_upper = grid[0].ravel(), grid[1].ravel(), grid[2].ravel() == 1
    own, other, slope = (
        np.array([getattr(each, part) for each in wanted])[which] for part in ("own", "other", "slope")
    )
    each, point = np.arange(len(which)), optima.point[data_set]
    estimate = point[each, own] - slope * point[each, other]
    bound = np.where(is_upper, problem.upper[data_set, own], problem.lower[data_set, own])
    bound = np.where(is_upper, np.maximum(bound, estimate), np.minimum(bound, estimate))

    size = point.shape[1]
    information = np.tril(optima.local[sets, :size])
    information = information + np.tril(information, -1).swapaxes(1, 2)
    # The ridge keeps still a coordinate that the data do not hold.
    ridge = 0.01 + 1e-10 * np.diagonal(information, axis1=1, axis2=2)
    covariance = np.linalg.inv(information + ridge[:, None] * np.eye(size)).repeat(2 * len(wanted), axis=0)
    shared = covariance[each, own] - slope[:, None] * covariance[each, other]
    variance = np.maximum(shared[each, own] - slope * shared[each, other], 1e-12)
    critical = np.array([_critical_deviances(problem, each) for each in wanted])[which, data_set, grid[2].ravel()]

    heading, losses = shared / variance[:, None], optima.loss[data_set]
    profiles = _Profiles(
        problem, data_set, own, other, slope, losses, critical, point, heading, 0 * point, losses.copy()
    )
    limit, is_open = profiles.limits(
        estimate, bound, np.minimum(2 * np.sqrt(critical * variance), _LONGEST_FIRST_STRIDE)
    )
    response = problem.candidate.response
    if response.estimates_m and not problem.candidate.terms and len(closed := np.flatnonzero(~is_open)):
        profiles.deviance(closed, limit[closed], profiles.point[closed], is_thorough=True)  # m often has two valleys
    _reach_other_valleys(profiles, optima.ends[sets], np.where(is_upper, 1.0, -1.0), bound, limit, is_open)
    return limit.reshape(grid[0].shape), is_open.reshape(grid[0].shape)


def _reach_other_valleys(
    profiles: _Profiles, peaks: Array, outwards: Array, bound: Array, limit: Array, is_open: NDArray[np.bool_]
) -> None:
    """Widens `limit` and `is_open`, in place, to hold every known point that is within the cut-off.

    Those are the peaks, as in `Optima.ends`, and the points at which the fit's other profiles ended.
    """
    each, sets = np.arange(len(limit)), len(peaks)
    fit = each // (len(limit) // sets)
    for _ in range(_MOST_RESTARTS):
        reached = np.column_stack([profiles.point, profiles.loss]).reshape(sets, -1, peaks.shape[2])
        known = np.concatenate([peaks, reached], axis=1)
        values = known[fit, :, profiles.own] - profiles.slope[:, None] * known[fit, :, profiles.other]
        share = 2 * (known[fit, :, -1] - profiles.least_loss[:, None]) / profiles.critical[:, None]
        excess = outwards[:, None] * (values - limit[:, None])
        shows_more = ((share < 1) & (excess > _BEYOND)) | ((share < _CLEARLY_INSIDE) & (excess > -1e-9))
        if not len(todo := np.flatnonzero(shows_more.any(axis=1) & ~is_open)):
            break
        furthest = np.where(shows_more, excess, -np.inf)[todo].argmax(axis=1)
        again = profiles.take(todo)
        again.point, again.heading = known[fit[todo], furthest, :-1], 0 * again.heading
        start = outwards[todo] * np.minimum(outwards[todo] * values[todo, furthest], outwards[todo] * bound[todo])
        limit[todo], is_open[todo] = again.limits(start, bound[todo], np.full(len(todo), _LONGEST_FIRST_STRIDE / 5))
        profiles.point[todo], profiles.loss[todo] = again.point, again.loss
