"""Profile-likelihood intervals, where each maximum and its log-likelihood are known only roughly.

`profile.profile_limits` seeks a root, and noise keeps it from converging. Smoothing a few points of the profile takes
far fewer evaluations, and is no less accurate. A test compares the two.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.stats import chi2

from fwsim.numerics import Array

_DROP = float(chi2.ppf(0.95, 1)) / 2
_MOST_POINTS = 20  # on one side
_FAR_ENOUGH = _DROP + 1.3
_STRIDE, _LONGEST_STRIDE = 0.6, 1.7  # between points, in standard errors
_NEIGHBOURS = 7


def walk(profile: Callable[[float], float], estimate: float, se: float, bound: float) -> Iterator[tuple[float, float]]:
    """Step from the estimate towards a bound, and yield each value with its profile log-likelihood.

    The walk ends at the bound, or well outside the interval. `se` is a first guess at the length of the steps, which
    the fall so far corrects. The estimate is profiled like any other value, so that all the maxima fall short of their
    peaks by about as much.
    """
    top = profile(estimate)
    if top == -math.inf:
        return
    yield estimate, top
    step = _STRIDE * se
    to_bound = abs(bound - estimate)
    reached = 0.0  # the distance of the last point from the estimate
    last_z = previous_z = 0.0  # √(2 × the fall from the top), at the last two points
    noise_allowance = 0.0
    for _ in range(_MOST_POINTS):
        # One fall can be noise, so the point before must have fallen too.
        is_far_enough = last_z**2 / 2 > _FAR_ENOUGH and previous_z**2 / 2 > _DROP / 2
        if reached == to_bound or is_far_enough:
            return
        distance = min(reached + step, to_bound)
        value = estimate + math.copysign(distance, bound - estimate)
        if distance == to_bound:
            value = bound  # exactly, whatever the rounding
        height = profile(value)
        top = max(top, height)
        z = math.sqrt(2 * (top - height))
        if z - last_z > _LONGEST_STRIDE + noise_allowance:
            # So wide a gap would mislead the smoothing. If shorter steps fall as far, the fall is noise.
            step = (distance - reached) / 3
            noise_allowance += 0.1
            continue
        yield value, height
        step = float(np.clip(_STRIDE * distance / max(z, 0.1), 0.7 * step, 2 * step))
        reached = distance
        previous_z, last_z = last_z, z


@dataclass(frozen=True)
class Profile:
    """A smooth curve through the points of a profile."""

    values: Array
    logliks: Array
    scatter: float = 0.0  # the SD of the points around it

    @classmethod
    def through(cls, values: ArrayLike, logliks: ArrayLike) -> "Profile":
        """Smooth the points by local quadratic regression, with tricube weights."""
        x, place = np.unique(np.asarray(values, np.float64), return_inverse=True)
        y = np.bincount(place, np.asarray(logliks, np.float64)) / np.bincount(place)
        scatter = 0.0
        if len(x) < 2:
            return cls(x, y)
        if len(x) > 4:
            roughness = np.eye(len(x)) - [_local_quadratic(x - centre) for centre in x]
            residuals = roughness @ (y - y.max())
            y = y - residuals
            scatter = math.sqrt((residuals**2).sum() / max((roughness**2).sum(), 1))
        fine = np.unique(np.linspace(x[:-1], x[1:], 100))
        return cls(fine, PchipInterpolator(x, y)(fine), scatter)

    @property
    def cutoff(self) -> float:
        """The log-likelihood at the limits of the 95% interval.

        A scatter of s moves a limit by about s / 1.96 SEs. Allowing for that variance lowers the cut-off by s² / 2.
        """
        return float(self.logliks.max(initial=-np.inf)) - _DROP - self.scatter**2 / 2

    def interval(self) -> tuple[float, float]:
        """Return the 95% limits. A limit is infinite if the curve ends before it has fallen far enough."""
        inside = np.flatnonzero(self.logliks >= self.cutoff)
        lower, upper = -math.inf, math.inf
        if len(inside) and inside[0] > 0:
            lower = float(self.values[inside[0]])
        if len(inside) and inside[-1] < len(self.values) - 1:
            upper = float(self.values[inside[-1]])
        return lower, upper


def _local_quadratic(offsets: Array) -> Array:
    """Return the weight of each point in the fitted value at offset 0."""
    scaled = offsets / (1.1 * np.sort(np.abs(offsets))[:_NEIGHBOURS][-1])
    roots = np.maximum(1 - np.abs(scaled) ** 3, 0) ** 1.5
    return np.asarray(np.linalg.pinv(np.vander(scaled, 3) * roots[:, None])[-1] * roots)
