"""Finds the limits of profile-likelihood intervals, for many fits at once.

Both methods work on the square root of the deviance, which is straight where the likelihood is quadratic.
`profile_limits` needs only its values. `profile_distances` also uses its slope, and so needs fewer refits.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Z_95 = 1.959963984540054
_ROUNDS = 40
_CLOSE_ENOUGH = 1e-3  # in the square root of the deviance
_NEWTON_ROUNDS = 60
_NEAR = 0.01  # in the same. From there, one step of Newton's method is all but exact
LONGEST_FIRST_STRIDE = 1.5

# (which searches, the value that each holds its parameter at, a start for each) → (deviance, optimum)
Deviance: TypeAlias = Callable[[NDArray[np.int64], Array, Array], tuple[Array, Array]]
# (which searches, how far each is from its estimate) → (the root of the deviance, its slope outwards)
RootDeviance: TypeAlias = Callable[[NDArray[np.int64], Array], tuple[Array, Array]]


def profile_limits(deviance: Deviance, estimate: Array, bound: Array, guess: Array, optimum: Array) -> Array:
    """Find where each profile's deviance reaches the 95% point, going from `estimate` towards `bound`.

    Each entry is one side of one parameter of one fit, and `optimum` is that fit's best point. If
    the bound itself is plausible, it is the limit. Otherwise the root is bracketed and found by false
    position.
    """
    limit, start = bound.copy(), optimum.copy()
    inner, outer = estimate.copy(), bound.copy()
    inner_gap, outer_gap = np.full(len(bound), -Z_95), np.zeros(len(bound))

    def gap_at(which: NDArray[np.int64], value: Array) -> tuple[Array, Array]:
        rise, point = deviance(which, value, start[which])
        return np.sqrt(np.clip(rise, 0, 1e6)) - Z_95, point

    unsettled = np.flatnonzero(estimate != bound)
    if len(unsettled):
        outer_gap[unsettled] = gap_at(unsettled, bound[unsettled])[0]
        unsettled = unsettled[outer_gap[unsettled] > 0]
    for round_ in range(_ROUNDS):
        if not len(unsettled):
            break
        span = outer[unsettled] - inner[unsettled]
        if round_ == 0:
            fraction = np.minimum(np.nan_to_num((guess[unsettled] - inner[unsettled]) / span, nan=0.5), 0.5)
        elif round_ % 3 == 0:
            fraction = np.full(len(unsettled), 0.5)  # false position alone can creep
        else:
            fraction = inner_gap[unsettled] / (inner_gap[unsettled] - outer_gap[unsettled])
        limit[unsettled] = inner[unsettled] + fraction * span
        gap, point = gap_at(unsettled, limit[unsettled])
        inside, outside = unsettled[gap <= 0], unsettled[gap > 0]
        inner[inside], inner_gap[inside], start[inside] = limit[inside], gap[gap <= 0], point[gap <= 0]
        outer[outside], outer_gap[outside] = limit[outside], gap[gap > 0]
        unsettled = unsettled[(np.abs(gap) > _CLOSE_ENOUGH) & (np.abs(span) > 1e-7)]
    return limit


def profile_distances(
    root_deviance: RootDeviance, reach: Array, stride: Array, narrowest: float
) -> tuple[Array, NDArray[np.bool_]]:
    """Find how far each limit is from its estimate, by Newton's method. Also say which are open.

    `reach` is the distance to the bound, and `stride` the first distance to try. Until the 95% point is passed, strides
    at most double, so as to follow the valley. After that the root is bracketed. A bracket that is narrower than
    `narrowest` times its distance ends the search, since a profile can have a jump.
    """
    inner, outer = np.zeros(len(reach)), np.full(len(reach), np.inf)
    distance, is_open = np.minimum(stride, reach), reach <= 1e-6
    unsettled = np.flatnonzero(~is_open)
    for round_ in range(_NEWTON_ROUNDS):
        if not len(unsettled):
            break
        here = distance[unsettled]
        root, slope = root_deviance(unsettled, here)
        is_inside, is_near = root <= Z_95, np.abs(root - Z_95) < _NEAR
        inner[unsettled[is_inside]] = here[is_inside]
        outer[unsettled[~is_inside]] = here[~is_inside]
        is_open[unsettled] = is_inside & (here >= reach[unsettled])

        low, high = inner[unsettled], outer[unsettled]
        newton = here + (Z_95 - root) / np.maximum(slope, 1e-9)
        # Newton's method alone can cycle, so later rounds take turns with bisection. The last step is never that.
        is_newtons_turn = is_near | (round_ < 4 or round_ % 2 == 0)
        bracketed = np.where((low <= newton) & (newton < high) & is_newtons_turn, newton, (low + high) / 2)
        striding = np.minimum(np.minimum(newton, 2 * here + LONGEST_FIRST_STRIDE), reach[unsettled])
        distance[unsettled] = np.where(np.isfinite(high), bracketed, striding)
        has_arrived = is_near & (np.abs(distance[unsettled] - here) < _NEAR * here)
        unsettled = unsettled[~(is_open[unsettled] | has_arrived | (high - low < narrowest * here))]
    return distance, is_open
