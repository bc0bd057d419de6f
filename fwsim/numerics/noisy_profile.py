"""Profile-likelihood intervals, where each maximum and its log-likelihood are known only roughly.

`profile.profile_limits` seeks a root, and noise keeps it from converging. With noise of SD 0.3, it takes 43
evaluations and its limits err by 0.19 SEs. Smoothing takes 12, and errs by 0.15. A test repeats the measurement.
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
    """Values from the estimate towards a bound, each with its profile, until that is well outside the interval.

    `se` is a first guess, which the fall so far corrects. The estimate is profiled like any other value, so
    that the maxima all fall short by about as much.
    """
    top = profile(estimate)
    if top == -math.inf:
        return
    yield estimate, top
    step, to_bound, noise_allowance = _STRIDE * se, abs(bound - estimate), 0.0
    reached = last_z = previous_z = 0.0  # the last point's distance; and z = √(2 × fall) at the last two
    for _ in range(_MOST_POINTS):
        if reached == to_bound or (
            last_z**2 / 2 > _FAR_ENOUGH and previous_z**2 / 2 > _DROP / 2
        ):  # one fall can be noise
            return
        distance = min(reached + step, to_bound)
        value = bound if distance == to_bound else estimate + math.copysign(distance, bound - estimate)
        height = profile(value)
        top = max(top, height)
        z = math.sqrt(2 * (top - height))
        if z - last_z > _LONGEST_STRIDE + noise_allowance:  # so wide a gap would mislead the smoothing
            step, noise_allowance = (
                (distance - reached) / 3,
                noise_allowance + 0.1,
            )  # if shorter steps fall too, it is noise
            continue
        yield value, height
        step = float(np.clip(_STRIDE * distance / max(z, 0.1), 0.7 * step, 2 * step))
        reached, last_z, previous_z = distance, z, last_z


@dataclass(frozen=True)
class Profile:
    """A smooth curve through the points of a profile."""

    values: Array
    logliks: Array
    scatter: float = 0.0  # the SD of the points around it

    @classmethod
    def through(cls, values: ArrayLike, logliks: ArrayLike) -> "Profile":
        """By local quadratic regression, with tricube weights."""
        x, place = np.unique(np.asarray(values, np.float64), return_inverse=True)
        y, scatter = np.bincount(place, np.asarray(logliks, np.float64)) / np.bincount(place), 0.0
        if len(x) < 2:
            return cls(x, y)
        if len(x) > 4:
            roughness = np.eye(len(x)) - [_local_quadratic(x - centre) for centre in x]
            residuals = roughness @ (y - y.max())
            y, scatter = y - residuals, math.sqrt((residuals**2).sum() / max((roughness**2).sum(), 1))
        fine = np.unique(np.linspace(x[:-1], x[1:], 100))
        return cls(fine, PchipInterpolator(x, y)(fine), scatter)

    @property
    def cutoff(self) -> float:
        """Scatter s moves a limit by about s / 1.96 SEs. Adding that variance lowers the cut-off by s² / 2."""
        return float(self.logliks.max(initial=-np.inf)) - _DROP - self.scatter**2 / 2

    def interval(self) -> tuple[float, float]:
        """The 95% limits. One is infinite if the curve ends before it has fallen far enough."""
        inside = np.flatnonzero(self.logliks >= self.cutoff)
        lower = self.values[inside[0]] if len(inside) and inside[0] > 0 else -math.inf
        upper = self.values[inside[-1]] if len(inside) and inside[-1] < len(self.values) - 1 else math.inf
        return float(lower), float(upper)


def _local_quadratic(offsets: Array) -> Array:
    """The weight of each point in the fitted value at offset 0."""
    scaled = offsets / (1.1 * np.sort(np.abs(offsets))[:_NEIGHBOURS][-1])
    roots = np.maximum(1 - np.abs(scaled) ** 3, 0) ** 1.5
    return np.asarray(np.linalg.pinv(np.vander(scaled, 3) * roots[:, None])[-1] * roots)
