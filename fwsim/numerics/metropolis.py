"""Adaptive Metropolis sampling within a box, by a few chains that move together.

The chains go in rounds of doubling length, each with proposals that are shaped by the round before. Short steps
alternate with leaps, which are draws from a t distribution around all the chains. Where the target is near normal, the
leaps mix at once. Where it is not, the steps do the work, and more rounds are run. Only the last round counts.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Seen = TypeVar("Seen")
Move: TypeAlias = Callable[[Array, Array], Array]
"""(points, limits) → the cost of each chain's point. The chain moves there if that is below its limit."""

_WARM_UP = (40, 60)  # moves of each chain, in the rounds that never count
_FIRST_ROUND, _LONGEST_ROUND = 128, 2048
_FREEDOM = 6  # of the leaps
_TRIES = 8  # the most leaps that are drawn for each one needed, since many fall outside the box
_ACCEPTANCE = 0.23  # of steps
_SHARE_OF_LEAPS = (0.1, 0.8)


class Target(NamedTuple):
    """Its density is exp(−cost − slope · point), within the box."""

    move: Move
    lower: Array
    upper: Array
    slope: Array


class Sample(NamedTuple, Generic[Seen]):
    points: Array  # [draw, parameter], with the chains of one moment together
    seen: list[Seen]  # at each of those moments
    effective: float  # the number of independent draws that the last round is worth, for the slowest parameter


class Chains:
    def __init__(self, target: Target, points: Array, costs: Array, covariance: Array, random: np.random.Generator):
        """`points` is [chain, parameter], and `covariance` a first guess at the target's."""
        self._target, self._random = target, random
        self._points, self._costs = points.copy(), costs + points @ target.slope
        self._centre, self._covariance = points.mean(axis=0), covariance
        self._stride, self._leaping = 2.38 / np.sqrt(points.shape[1]), 0.5

    def sample(self, moments: int, wanted: float, look: Callable[[], Seen]) -> Sample[Seen]:
        """Run until a round is worth `wanted` draws, or is too long. `look` is called at `moments` within it."""
        for moves in _WARM_UP:
            self._round(moves, 0, look)
        moves = max(_FIRST_ROUND, moments)
        while (found := self._round(moves, moments, look)).effective < wanted and moves < _LONGEST_ROUND:
            moves *= 2
        return found

    def _round(self, moves: int, moments: int, look: Callable[[], Seen]) -> Sample[Seen]:
        chains, size = self._points.shape
        random = self._random
        root = np.asarray(np.linalg.cholesky(self._covariance), np.float64)
        whitening = np.linalg.inv(root).T

        def leap_cost(points: Array) -> Array:
            white = (points - self._centre) @ whitening
            return np.asarray((_FREEDOM + size) / 2 * np.log1p((white * white).sum(axis=-1) / _FREEDOM))

        leaps = self._leaps(round(self._leaping * moves), root)
        leap_costs, leaps_left = leap_cost(leaps), len(leaps)
        is_leap = random.permutation(moves) < leaps_left
        # Steps of many lengths serve a target whose width varies from place to place.
        steps = random.normal(size=(moves, chains, size)) @ root.T * random.lognormal(0, 0.5, (moves, chains, 1))
        allowances = random.exponential(size=(moves, chains))
        history, seen, leapt = np.empty((moves, chains, size)), [], 0.0
        looks = (np.arange(1, moments + 1) * moves // max(moments, 1) - 1).tolist()
        is_looked_at = np.isin(np.arange(moves), looks)
        for move in range(moves):
            if is_leap[move]:
                leaps_left -= 1
                allowance = allowances[move] + leap_costs[leaps_left] - leap_cost(self._points)
                leapt += self._try(leaps[leaps_left], allowance)
            else:
                share = self._try(self._points + self._stride * steps[move], allowances[move])
                self._stride *= np.exp((share - _ACCEPTANCE) * 4 / (move + 8))
            history[move] = self._points
            if is_looked_at[move]:
                seen.append(look())
        self._leaping = float(np.clip(6 * leapt / max(len(leaps), 1), *_SHARE_OF_LEAPS))
        self._learn(history[moves // 4 :].reshape(-1, size))
        return Sample(history[looks].reshape(-1, size), seen, _effective(history))

    def _leaps(self, wanted: int, root: Array) -> Array:
        """[move, chain, parameter]. Keeping those within the box changes their density only by a constant."""
        chains, size = self._points.shape
        found, count = [np.empty((0, size))], 0
        for _ in range(_TRIES):
            if count >= wanted * chains:
                break
            stretch = np.sqrt(_FREEDOM / self._random.chisquare(_FREEDOM, (wanted * chains, 1)))
            points = self._centre + self._random.standard_normal((wanted * chains, size)) @ root.T * stretch
            found.append(points[self._is_inside(points)])
            count += len(found[-1])
        moves = min(wanted, count // chains)
        return np.concatenate(found)[: moves * chains].reshape(moves, chains, size)

    def _is_inside(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(((points > self._target.lower) & (points < self._target.upper)).all(axis=1))

    def _try(self, points: Array, allowance: Array) -> float:
        """Move each chain whose cost would rise by less than its allowance. Returns the share that moved."""
        is_inside = self._is_inside(points)
        points = np.where(is_inside[:, None], points, self._points)
        tilt = points @ self._target.slope
        limits = np.where(is_inside, self._costs + allowance - tilt, -np.inf)
        costs = self._target.move(points, limits)
        has_moved = costs < limits
        np.copyto(self._points, points, where=has_moved[:, None])
        np.copyto(self._costs, costs + tilt, where=has_moved)
        return np.count_nonzero(has_moved) / len(has_moved)

    def _learn(self, points: Array) -> None:
        """A little of the old shape is kept, so that the new one is never singular."""
        self._centre = points.mean(axis=0)
        centred = points - self._centre
        self._covariance = centred.T @ centred / len(points) + 0.01 * self._covariance


def _effective(history: Array) -> float:
    """The effective number of draws, from how far the means of the chains' halves differ.

    `history` is [move, chain, parameter].
    """
    means = np.concatenate([half.mean(axis=0) for half in np.array_split(history, 2)])
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(len(means) * history.var(axis=(0, 1)) / means.var(axis=0, ddof=1)).min())
