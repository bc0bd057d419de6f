"""Levenberg–Marquardt within box bounds, one search at a time.

Prefer `marquardt`, which runs a search in each SIMD lane. This one can tie one coordinate to others, which the profile
of a sum or a ratio needs, and follows a plateau all the way to its bound.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, merge

_MOST_STEPS = 300
_LONGEST_STEP = 3.0
_PATIENCE = 30  # a start that trails the best by more steps than this, at its present gain, is given up
_TRAILING = 3.0  # unless it is within this, and so may lie inside an interval
_SAME_PEAK = 0.1  # in every coordinate


class Searches(NamedTuple):
    """A batch of searches, each with its own bounds and starts.

    A search can tie one coordinate, its `follower`, to the others. The objective then sees that coordinate with
    Σ `ties` × the others added to it. Holding the follower still holds a sum of coordinates still.
    """

    lower: Array  # [search, coordinate]; equal bounds hold a coordinate
    upper: Array
    starts: Array  # [search, start, coordinate]
    follower: NDArray[np.int64]  # [search]
    ties: Array  # [search, coordinate], and 0 for the follower itself
    converged: float = 1e-6  # a search ends at a step that gains less
    needs_only_gradient: bool = False  # which saves evaluating the best point once more

    @classmethod
    def untied(cls, lower: Array, upper: Array, starts: Array, converged: float = 1e-6) -> "Searches":
        return cls(lower, upper, starts, np.zeros(len(starts), np.int64), np.zeros(lower.shape), converged)


class Workspace(NamedTuple):
    """The arrays that a search works in. A kernel allocates nothing, so its caller makes them."""

    local: Array  # [coordinate + 1, coordinate], like the next two: the curvature's lower triangle, then the gradient
    trial_local: Array
    system: Array  # the equations for a step
    point: Array  # [coordinate], like the rest
    trial: Array
    step: Array
    pinned: Array  # the step of a coordinate that is held at a limit, or NaN for one that is free

    @classmethod
    def for_size(cls, size: int) -> "Workspace":
        return cls(*np.zeros((3, size + 1, size)), *np.zeros((4, size)))


@inline
def _solve(system: Array, size: int, step: Array) -> None:
    """Solve for `step` by Cholesky's method, in place. The right-hand side is the row after the matrix."""
    for u in range(size + 1):
        for v in range(min(u + 1, size)):
            rest = system[u, v]
            for w in range(v):
                rest -= system[u, w] * system[v, w]
            system[u, v] = math.sqrt(rest) if u == v else rest / system[v, v]
    for u in range(size - 1, -1, -1):
        rest = system[size, u]
        for w in range(u + 1, size):
            rest -= system[w, u] * step[w]
        step[u] = rest / system[u, u]


@inline
def _set_system(local: Array, damping: float, pinned: Array, system: Array) -> None:
    """Write the damped Newton equations for the free coordinates, given the steps of those that are pinned."""
    size = len(pinned)
    for u in range(size):
        if not math.isnan(pinned[u]):
            for v in range(u):
                system[u, v] = 0.0
            system[u, u], system[size, u] = 1.0, pinned[u]
            continue
        system[size, u] = -local[size, u]
        for v in range(size):
            entry = local[max(u, v), min(u, v)]
            if math.isnan(pinned[v]):
                system[u, v] = entry
            else:
                system[u, v] = 0.0
                system[size, u] -= entry * pinned[v]
        # The second term lets damping shorten a step along a plateau too.
        system[u, u] = local[u, u] * (1 + damping) + damping * abs(local[size, u])


@inline
def _bounded_step(local: Array, damping: float, lower: Array, upper: Array, work: Workspace) -> None:
    """Fill `work.step`. The coordinate that overshoots most is pinned, and the rest are solved for again."""
    point, step, pinned = work.point, work.step, work.pinned
    size = len(point)
    for u in range(size):
        slope = local[size, u]
        is_stuck = (point[u] <= lower[u] and slope >= 0) or (point[u] >= upper[u] and slope <= 0)
        pinned[u] = 0.0 if is_stuck or slope == 0 else np.nan
    for _ in range(size + 1):
        _set_system(local, damping, pinned, work.system)
        _solve(work.system, size, step)
        worst, least, limit = -1, 1.0, 0.0
        for u in range(size):
            allowed = min(max(step[u], lower[u] - point[u], -_LONGEST_STEP), upper[u] - point[u], _LONGEST_STEP)
            if math.isnan(pinned[u]) and allowed != step[u] and allowed / step[u] < least:
                worst, least, limit = u, allowed / step[u], allowed
        if worst < 0:
            break
        pinned[worst] = limit


@inline
def apply_tie(searches: Searches, job: int, point: Array) -> None:
    for u in range(len(point)):
        point[searches.follower[job]] += searches.ties[job, u] * point[u]


@inline
def _chain_rule(local: Array, follower: int, ties: Array) -> None:
    """Turn the derivatives by the tied point into derivatives by the coordinates that the search moves."""
    size = local.shape[1]
    for u in range(size):
        if ties[u] == 0:
            continue
        local[size, u] += ties[u] * local[size, follower]
        local[u, u] += ties[u] * local[max(u, follower), min(u, follower)]
        for v in range(size):
            if v != follower:
                local[max(u, v), min(u, v)] += ties[u] * local[max(v, follower), min(v, follower)]
            if v <= u:
                local[u, v] += ties[u] * ties[v] * local[follower, follower]


@inline
def _is_same_peak(point: Array, best: Array) -> bool:
    """Whether a point is so near the best that an earlier start has already been this way."""
    distance = 0.0
    for u in range(len(point)):
        distance = max(distance, abs(point[u] - best[u]))
    return distance < _SAME_PEAK


def minimiser(
    objective: Callable[[Any, Array, Array], float],
) -> Callable[[Any, Searches, int, Array, Array, Array, Workspace], float]:
    """Make a function for kernels, which runs one search from each of its starts and returns the least loss.

    `objective(data, point, local)` returns the loss. It fills the first `size` rows of `local` with the curvature
    (lower triangle) and the next with the gradient.

    The search fills `best` with the best point, and `gradient` with the gradient there, allowing for the ties.
    Each row of `ends` gets the point that one start led to, and then its loss.
    """

    @merge
    def search(
        data: Any, searches: Searches, job: int, best: Array, gradient: Array, ends: Array, work: Workspace
    ) -> float:
        local, trial_local = work.local, work.trial_local
        point, trial, step = work.point, work.trial, work.step
        lower, upper = searches.lower[job], searches.upper[job]
        size, least = len(best), np.inf
        follower = searches.follower[job]
        for start in range(searches.starts.shape[1]):
            for u in range(size):
                trial[u] = min(max(searches.starts[job, start, u], lower[u]), upper[u])
            loss, damping, stride, last_gain = np.inf, 1e-2, np.inf, np.inf
            for _ in range(_MOST_STEPS):
                held = trial[follower]
                apply_tie(searches, job, trial)
                trial_loss = objective(data, trial, trial_local)
                trial[follower] = held
                gain = loss - trial_loss
                if gain >= 0:
                    loss, damping = trial_loss, max(damping / 5, 1e-10)
                    local, trial_local = trial_local, local
                    _chain_rule(local, follower, searches.ties[job])
                    for u in range(size):
                        point[u] = trial[u]
                        if loss < least:
                            best[u], gradient[u] = trial[u], local[size, u]
                    if loss > least and _is_same_peak(point, best):
                        break
                    if loss - least > _TRAILING + _PATIENCE * gain and damping < 1e-3:
                        break
                    least = min(least, loss)
                    # Only the best start need cross a plateau. Gains fade on the way to a bound, and grow from one.
                    if loss > least and gain < searches.converged and gain < last_gain < 10 * gain:
                        break
                    last_gain = gain
                else:
                    damping = max(damping * 8, 1e-4)
                # A long stride that gains little is crossing a plateau, towards a bound or away from one.
                if loss == np.inf or damping > 1e9 or (abs(gain) < searches.converged and (stride < 0.1 or gain == 0)):
                    break
                _bounded_step(local, damping, lower, upper, work)
                stride = 0.0
                for u in range(size):
                    trial[u] = min(max(point[u] + step[u], lower[u]), upper[u])
                    stride = max(stride, abs(step[u]))
                if loss > least and _is_same_peak(trial, best):
                    break
            for u in range(size):
                ends[start, u] = point[u]
            ends[start, size] = loss
        return least

    return search
