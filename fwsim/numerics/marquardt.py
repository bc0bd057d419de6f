"""Levenberg–Marquardt within box bounds, with one search in each SIMD lane.

The caller owns the loop, so the objective is compiled in with it: evaluate at `search.trial`, fill
in the trial gradient and curvature, and call `advance`. Damping is isotropic, so the caller must
choose coordinates in which a change of 1 is large but not absurd.
"""

from typing import NamedTuple

import numpy as np

from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, merge
from fwsim.numerics.lanes import Floats, Mask, any_of, floats, where
from fwsim.numerics.vector_math import clip, maximum

_FIRST_DAMPING = 0.01
_LEAST_DAMPING = 1e-8
# A small step proves convergence only if damping is not what made it small.
_NEGLIGIBLE_DAMPING = 2e-3
_LONGEST_STEP = 3.0
_BOUND_PASSES = 2


class Search(NamedTuple):
    """Every array has a last axis of lanes. Matrices hold their lower triangles."""

    size: int
    is_frugal: bool
    point: Buffer  # the best so far
    cost: Buffer
    gradient: Buffer
    curvature: Buffer
    trial: Buffer
    trial_gradient: Buffer
    trial_curvature: Buffer
    lower: Buffer
    upper: Buffer
    tolerance: Buffer  # on the fall in cost that is still to be had
    damping: Buffer
    promised: Buffer  # the fall in cost that the last step predicted
    steps: Buffer
    step: Buffer
    is_free: Buffer
    factor: Buffer
    solution: Buffer


def new_search(size: int, room: int = 0, is_frugal: bool = False) -> Search:
    """Searches of any size up to `room` share one compiled kernel.

    A frugal search suits an objective whose steps are often rejected. It answers a rejection with the damping that
    halves the step, and not with a fixed multiple of the last.
    """
    shapes = dict.fromkeys(Search._fields[2:], (size,))
    shapes |= dict.fromkeys(["cost", "tolerance", "damping", "promised", "steps"], (1,))
    matrices = dict.fromkeys(["curvature", "trial_curvature", "factor"], (size, max(size, room)))
    return Search(size, is_frugal, **{name: Buffer(*shape) for name, shape in (shapes | matrices).items()})


@inline
def restart(search: Search, lane: int, start: Array, tolerance: float) -> None:
    for i in range(search.size):
        search.trial[i, lane] = min(max(start[i], search.lower[i, lane]), search.upper[i, lane])
    search.cost[0, lane] = np.inf
    search.tolerance[0, lane] = tolerance
    search.steps[0, lane] = 0.0


@merge
def advance(search: Search, trial_cost: Floats, is_ready: Mask) -> Mask:
    """Keep the trial if it is better, and propose the next. Returns the lanes that have ended.

    A lane whose start has no finite cost ends at once, with an infinite `cost`. One that is not ready must give an
    infinite cost, and gets the same trial again.
    """
    cost, damping = search.cost, search.damping
    promised, steps = search.promised, search.steps
    is_better = trial_cost < cost[0]
    gain = (cost[0] - trial_cost) / promised[0]
    is_good = is_better & (gain > 0.75)
    if_better = damping[0] * where(is_good, 0.1, where(gain > 0.25, 1.0, 3.0))
    if_rejected = damping[0] * 20.0
    if search.is_frugal:
        squared_step = floats(0.0)
        for i in range(search.size):
            squared_step += search.step[i] * search.step[i]
        # Twice the promised fall over the squared step is the curvature along it. Adding that much halves the step.
        if_rejected = maximum(damping[0] * 4.0, 2.0 * abs(promised[0]) / squared_step)
    next_damping = where(is_ready, where(is_better, if_better, if_rejected), damping[0])
    damping[0] = where(steps[0] == 0.0, _FIRST_DAMPING, maximum(next_damping, _LEAST_DAMPING))
    is_unstarted = ~is_ready & (steps[0] == 0.0)
    cost[0] = where(is_better, trial_cost, cost[0])
    _keep_trial(search, is_better | is_unstarted)

    promised[0] = _propose(search)
    if any_of(is_unstarted):
        for i in range(search.size):
            search.trial[i] = where(is_unstarted, search.point[i], search.trial[i])
    is_small = abs(promised[0]) < search.tolerance[0]
    is_stalled = ~is_good & (steps[0] > 0.0) & (abs(promised[0]) < 0.01 * search.tolerance[0])
    steps[0] += where(is_ready, 1.0, 0.0)
    return is_ready & ((is_small & (damping[0] <= _NEGLIGIBLE_DAMPING)) | is_stalled | (cost[0] == np.inf))


@inline
def stretch_parameter(search: Search, i: int, slope: Floats) -> None:
    """Put the trial's derivatives in terms of the search's coordinate. `slope` is that of the parameter in it."""
    gradient, curvature = search.trial_gradient, search.trial_curvature
    gradient[i] *= slope
    curvature[i, i] *= slope
    for j in range(search.size):
        curvature[max(i, j), min(i, j)] *= slope


@inline
def couple_parameter(search: Search, i: int, j: int) -> None:
    """The trial's derivatives are in x_i and x_i + x_j, for i < j. Put them in terms of x_i and x_j."""
    gradient, curvature = search.trial_gradient, search.trial_curvature
    gradient[i] += gradient[j]
    curvature[i, i] += curvature[j, i]
    for k in range(search.size - 1, -1, -1):  # so that [j, i] is updated before [i, i] takes it again
        curvature[max(i, k), min(i, k)] += curvature[max(j, k), min(j, k)]


@inline
def _keep_trial(search: Search, keep: Mask) -> None:
    point, trial = search.point, search.trial
    gradient, trial_gradient = search.gradient, search.trial_gradient
    curvature, trial_curvature = search.curvature, search.trial_curvature
    for i in range(search.size):
        point[i] = where(keep, trial[i], point[i])
        gradient[i] = where(keep, trial_gradient[i], gradient[i])
        for j in range(i + 1):
            curvature[i, j] = where(keep, trial_curvature[i, j], curvature[i, j])


@inline
def _propose(search: Search) -> Floats:
    """Set the next trial point, and return the fall in cost that the quadratic model predicts.

    A parameter that the step would carry past a bound is pinned there, and the rest are solved again.
    """
    point, trial, gradient = search.point, search.trial, search.gradient
    lower, upper, curvature = search.lower, search.upper, search.curvature
    step, is_free, solution = search.step, search.is_free, search.solution
    size = search.size
    for i in range(size):
        is_held = ((point[i] <= lower[i]) & (gradient[i] >= 0.0)) | ((point[i] >= upper[i]) & (gradient[i] <= 0.0))
        is_free[i] = where(is_held, 0.0, 1.0)
        step[i] = floats(0.0)
        trial[i] = point[i]
    for attempt in range(_BOUND_PASSES):
        for i in range(size):
            solution[i] = -gradient[i]
        if attempt:
            for i in range(size):
                for j in range(size):
                    solution[i] -= curvature[max(i, j), min(i, j)] * where(is_free[j] > 0.0, 0.0, step[j])
        factorise(size, curvature, is_free, search.damping[0], search.factor)
        substitute(size, search.factor, solution)
        newly_pinned = 0
        for i in range(size):
            wanted = point[i] + solution[i]
            allowed = clip(clip(wanted, point[i] - _LONGEST_STEP, point[i] + _LONGEST_STEP), lower[i], upper[i])
            trial[i] = where(is_free[i] > 0.0, allowed, trial[i])
            step[i] = trial[i] - point[i]
            is_pinned = (is_free[i] > 0.0) & ~(allowed == wanted)
            is_free[i] = where(is_pinned, 0.0, is_free[i])
            newly_pinned |= any_of(is_pinned)
        if not newly_pinned:
            break
    rise = floats(0.0)
    for i in range(size):
        slope = gradient[i] + 0.5 * curvature[i, i] * step[i]
        for j in range(i):
            slope += curvature[i, j] * step[j]
        rise += slope * step[i]
    return -rise


@inline
def factorise(size: int, matrix: Buffer, is_free: Buffer, ridge: Floats, factor: Buffer) -> None:
    """LDL' of the free rows and columns of matrix + ridge·I.

    `factor` gets L below its diagonal and 1/D on it; above is scratch. A row that is not free gets
    1/D = 0, which takes it out of every later row and gives it a solution of zero.
    """
    for j in range(size):
        pivot = matrix[j, j] + ridge
        for k in range(j):
            pivot -= factor[j, k] * factor[k, j]
        # Rounding can push the pivot of a singular matrix to zero or below.
        inverse = is_free[j] / maximum(pivot, 1e-13 * matrix[j, j] + ridge)
        factor[j, j] = inverse
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[k, j]
            factor[j, i] = entry
            factor[i, j] = entry * inverse


@inline
def substitute(size: int, factor: Buffer, vector: Buffer) -> None:
    """Solve in place, given the result of `factorise`."""
    for i in range(size):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry
    for i in range(size - 1, -1, -1):
        entry = vector[i] * factor[i, i]
        for k in range(size - 1, i, -1):
            entry -= factor[k, i] * vector[k]
        vector[i] = entry
