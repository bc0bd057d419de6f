"""Profile-likelihood intervals for many fits at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Z_95 = 1.959963984540054
_ROUNDS = 40
_CLOSE_ENOUGH = 1e-3  # in the square root of the deviance

# (which searches, the value that each holds its parameter at, a start for each) → (deviance, optimum)
Deviance: TypeAlias = Callable[[NDArray[np.int64], Array, Array], tuple[Array, Array]]


def profile_limits(deviance: Deviance, estimate: Array, bound: Array, guess: Array, optimum: Array) -> Array:
    """Where each profile's deviance reaches the 95% point, going from `estimate` towards `bound`.

    Each entry is one side of one parameter of one fit, and `optimum` is that fit's best point. If
    the bound itself is plausible, it is the limit. Otherwise the root is bracketed and found by false
    position on the root of the deviance, which is linear where the likelihood is quadratic.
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
