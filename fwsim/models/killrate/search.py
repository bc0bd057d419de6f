"""Levenberg–Marquardt within bounds, from several starts, for many searches at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate.likelihood import Form, Sample, evaluate
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel

_MOST_STEPS = 300
_LONGEST_STEP = 3.0
_CONVERGED = 1e-9  # in log-likelihood


class Searches(NamedTuple):
    """A search can hold one coordinate on a slant: it then equals its bound plus `tilt` times its prey's m."""

    data_set: NDArray[np.int64]
    lower: Array  # [search, coordinate]; equal bounds hold a coordinate
    upper: Array
    starts: Array  # [search, start, coordinate]
    tilted: NDArray[np.int64]
    tilt: Array


class Optima(NamedTuple):
    loss: Array
    point: Array
    fitted: Array  # [search, prey, row]


def minimise(form: Form, sample: Sample, searches: Searches) -> Optima:
    count, _, size = searches.starts.shape
    shape = sample.observed.shape[1:]
    optima = Optima(np.full(count, np.inf), np.full((count, size), np.nan), np.full((count, *shape), np.nan))
    packed = Searches._make(np.require(each, requirements=["C", "W"]) for each in searches)  # one compiled signature
    _minimise(form, sample, packed, optima, np.zeros((5, size + 5, size)), np.zeros(shape))
    return optima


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
def _apply_tilt(local: Array, tilted: int, m: int, tilt: float) -> None:
    """The chain rule, for a coordinate that moves with m."""
    size = local.shape[1]
    local[m, m] += 2 * tilt * local[m, tilted] + tilt * tilt * local[tilted, tilted]
    for u in range(size):
        if u != m and u != tilted:
            local[max(u, m), min(u, m)] += tilt * local[max(u, tilted), min(u, tilted)]
    local[size, m] += tilt * local[size, tilted]


@kernel
def _minimise(form: Form, sample: Sample, searches: Searches, optima: Optima, work: Array, fitted: Array) -> None:
    count, starts, size = searches.starts.shape
    local, trial_local, point, trial, step = work[0], work[1], work[4, 0], work[4, 1], work[4, 2]
    for job in range(count):
        lower, upper, tilted, tilt = searches.lower[job], searches.upper[job], searches.tilted[job], searches.tilt[job]
        m = tilted // 3 * 3 + 2
        for start in range(starts):
            for u in range(size):
                trial[u] = min(max(searches.starts[job, start, u], lower[u]), upper[u])
            loss, damping, stride = np.inf, 1e-2, np.inf
            for _ in range(_MOST_STEPS):
                held = trial[tilted]
                trial[tilted] += tilt * trial[m]
                trial_loss = evaluate(form, sample, searches.data_set[job], trial, trial_local, work[2], fitted)
                trial[tilted] = held
                gain = loss - trial_loss
                if gain >= 0:
                    loss, damping = trial_loss, max(damping / 5, 1e-10)
                    local, trial_local = trial_local, local
                    _apply_tilt(local, tilted, m, tilt)
                    for u in range(size):
                        point[u] = trial[u]
                    if loss < optima.loss[job]:
                        optima.loss[job] = loss
                        for u in range(size):
                            optima.point[job, u] = point[u]
                        for i in range(fitted.shape[0]):
                            for row in range(fitted.shape[1]):
                                optima.fitted[job, i, row] = fitted[i, row]
                else:
                    damping = max(damping * 8, 1e-4)
                # A long stride that gains little is crossing a plateau, towards a bound or away from one.
                if loss == np.inf or damping > 1e9 or (abs(gain) < _CONVERGED and (stride < 0.1 or gain == 0)):
                    break
                _bounded_step(local, damping, point, lower, upper, step, work[3])
                stride = 0.0
                for u in range(size):
                    trial[u] = min(max(point[u] + step[u], lower[u]), upper[u])
                    stride = max(stride, abs(step[u]))
