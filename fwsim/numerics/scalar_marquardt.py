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
    """In each search, coordinate `follower` reaches the objective with Σ `ties` × the others added."""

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


@inline
def _solve(system: Array, size: int, step: Array) -> None:
    """By Cholesky, in place. The right-hand side is the row after the matrix."""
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
def _bounded_step(
    local: Array, damping: float, point: Array, lower: Array, upper: Array, step: Array, work: Array
) -> None:
    """The damped step. The coordinate that overshoots most is pinned, and the rest are solved for again."""
    size = len(point)
    pinned = work[size + 1]
    for u in range(size):
        slope = local[size, u]
        is_stuck = (point[u] <= lower[u] and slope >= 0) or (point[u] >= upper[u] and slope <= 0)
        pinned[u] = 0.0 if is_stuck or slope == 0 else np.nan
    for _ in range(size + 1):
        for u in range(size):
            is_free = math.isnan(pinned[u])
            work[size, u] = -local[size, u] if is_free else pinned[u]
            for v in range(size):
                entry = local[max(u, v), min(u, v)]
                work[u, v] = entry if is_free and math.isnan(pinned[v]) else 0.0
                if is_free and not math.isnan(pinned[v]):
                    work[size, u] -= entry * pinned[v]
            # The second term lets damping shorten a step along a plateau too.
            work[u, u] = local[u, u] * (1 + damping) + damping * abs(local[size, u]) if is_free else 1.0
        _solve(work, size, step)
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


def minimiser(
    objective: Callable[[Any, Array, Array], float],
) -> Callable[[Any, Searches, int, Array, Array, Array], float]:
    """A function for kernels, which runs one search from all its starts, fills `best` and returns the loss there.

    `objective(data, point, local)` returns the loss. It fills the first `size` rows of `local` with the curvature
    (lower triangle) and the next with the gradient. `work` is [4, size + 3, size]. A row of `ends` gets
    the point that one start led to, and then its loss. The gradient at `best`, with the ties, is left in `work[3, 3]`.
    """

    @merge
    def search(data: Any, searches: Searches, job: int, best: Array, ends: Array, work: Array) -> float:
        local, trial_local, point, trial, step = work[0], work[1], work[3, 0], work[3, 1], work[3, 2]
        lower, upper, size, least = searches.lower[job], searches.upper[job], len(best), np.inf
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
                    distance = 0.0
                    for u in range(size):
                        point[u], distance = trial[u], max(distance, abs(trial[u] - best[u]))
                        if loss < least:
                            best[u], work[3, 3, u] = trial[u], local[size, u]
                    if loss > least and distance < _SAME_PEAK:  # an earlier start has been this way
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
                _bounded_step(local, damping, point, lower, upper, step, work[2])
                stride = 0.0
                for u in range(size):
                    trial[u] = min(max(point[u] + step[u], lower[u]), upper[u])
                    stride = max(stride, abs(step[u]))
            for u in range(size):
                ends[start, u] = point[u]
            ends[start, size] = loss
        return least

    return search
