"""The scales on which parameters are searched for, and their bounds there.

A search does best where the cost is nearly quadratic, and where a change of 1 is large but not absurd.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_expm1, portable_log
from fwsim.statespace.evaluation import log_or_nan
from fwsim.statespace.expressions import Expression, exp, expm1, log, sqrt

SD_KNEE = 0.05  # suits an SD on the log scale
_LARGEST = 1e150
_AT_BOUND = 1e-6  # relative distance


class Scale(Enum):
    """A likelihood is flat in log θ as θ goes to 0, and a search would stall there. A knee straightens that end."""

    LINEAR = "θ / unit"
    LOG = "log(θ / unit)"
    KNEE = "log(1 + θ / unit)"
    SD = "½ log(1 + (θ / unit)²)"  # linear in the variance below the knee
    SURVIVAL = "exp(−θ)"

    def natural(self, coordinate: Expression, unit: Expression) -> Expression:
        """The parameter, as the compiled code works it out. `to_natural` gives the same bits in NumPy."""
        match self:
            case Scale.LINEAR:
                return unit * coordinate
            case Scale.LOG:
                return unit * exp(coordinate)
            case Scale.KNEE:
                return unit * expm1(coordinate)
            case Scale.SD:
                return unit * sqrt(expm1(2 * coordinate))
            case Scale.SURVIVAL:
                return -log(coordinate)

    @np.errstate(all="ignore")
    def to_natural(self, coordinate: Array, unit: Array | float = 1.0) -> Array:
        match self:
            case Scale.LINEAR:
                return np.asarray(unit * coordinate)
            case Scale.LOG:
                return np.asarray(unit * portable_exp(coordinate))
            case Scale.KNEE:
                return np.asarray(unit * portable_expm1(coordinate))
            case Scale.SD:
                return np.asarray(unit * np.sqrt(portable_expm1(2 * coordinate)))
            case Scale.SURVIVAL:
                return np.asarray(-log_or_nan(coordinate))

    @np.errstate(all="ignore")
    def stretch(self, coordinate: Array, unit: Array) -> Array:
        """The slope of the parameter in its coordinate."""
        match self:
            case Scale.LINEAR:
                return unit
            case Scale.LOG | Scale.KNEE:
                return unit * portable_exp(coordinate)
            case Scale.SD:
                return unit * portable_exp(2 * coordinate) / np.sqrt(portable_expm1(2 * coordinate))
            case Scale.SURVIVAL:
                return -1 / coordinate

    @np.errstate(all="ignore")
    def to_search(self, value: Array, unit: Array | float = 1.0) -> Array:
        match self:
            case Scale.LINEAR:
                return _ratio(value, unit)
            case Scale.LOG:
                return portable_log(value) - portable_log(unit)
            case Scale.KNEE:
                return _log1p(_ratio(value, unit))
            case Scale.SD:
                return 0.5 * _log1p(np.square(_ratio(value, unit)))
            case Scale.SURVIVAL:
                return portable_exp(-value)


def _ratio(value: Array, unit: Array | float) -> Array:
    """It is kept small enough to be squared."""
    return np.minimum(np.maximum(value / unit, -_LARGEST), _LARGEST)


@functools.lru_cache(maxsize=256)
def _places_by_scale(scales: tuple[Scale, ...]) -> dict[Scale, NDArray[np.intp]]:
    return {scale: np.flatnonzero([other is scale for other in scales]) for scale in dict.fromkeys(scales)}


def _log1p(x: Array) -> Array:
    """Kahan's correction for the rounding of 1 + x."""
    lifted = 1 + x
    return np.where(lifted == 1, x, portable_log(lifted) * (x / (lifted - 1)))


@dataclass(frozen=True)
class Coordinates:
    """Arrays of parameters are [series, parameter]."""

    names: tuple[str, ...]
    scales: tuple[Scale, ...]
    unit: Array

    def to_search(self, natural: Array) -> Array:
        return self._convert(Scale.to_search, natural)

    def to_natural(self, point: Array) -> Array:
        return self._convert(Scale.to_natural, point)

    def stretch(self, point: Array) -> Array:
        return self._convert(Scale.stretch, point)

    def _convert(self, conversion: Callable[[Scale, Array, Array], Array], values: Array) -> Array:
        """Apply one of `Scale`'s methods to all the parameters that share each scale."""
        values = np.asarray(values)
        result = np.empty(np.broadcast_shapes(values.shape, self.unit.shape))
        if values.shape != result.shape:
            values = np.broadcast_to(values, result.shape)
        for scale, places in _places_by_scale(self.scales).items():
            result[..., places] = conversion(scale, values[..., places], self.unit[..., places])
        return result

    def are(self, scale: Scale) -> NDArray[np.bool_]:
        return np.array([other is scale for other in self.scales], bool)

    def of(self, places: Sequence[int]) -> "Coordinates":
        """Some of the parameters."""
        names, scales = tuple(self.names[i] for i in places), tuple(self.scales[i] for i in places)
        return Coordinates(names, scales, self.unit[:, list(places)])

    def take(self, which: NDArray[np.int64]) -> "Coordinates":
        return Coordinates(self.names, self.scales, self.unit[which])


@dataclass(frozen=True)
class Box:
    """Bounds as [series, parameter], on the natural scale and in the search's coordinates. Equal ones hold a value."""

    coordinates: Coordinates
    natural_lower: Array
    natural_upper: Array
    lower: Array
    upper: Array

    @classmethod
    def between(cls, coordinates: Coordinates, lower: Array, upper: Array) -> "Box":
        lower, upper, _ = np.broadcast_arrays(lower, upper, coordinates.unit)
        ends = coordinates.to_search(np.stack([lower, upper]))  # a scale may reverse their order
        return cls(coordinates, lower, upper, ends.min(axis=0), ends.max(axis=0))

    def to_search(self, natural: Array) -> Array:
        return self.coordinates.to_search(np.clip(natural, self.natural_lower, self.natural_upper))

    def to_natural(self, point: Array) -> Array:
        """A point on a bound gives that very bound."""
        values = self.coordinates.to_natural(point)
        for bound in (self.natural_lower, self.natural_upper):
            values = np.where(np.abs(values - bound) <= _AT_BOUND * np.abs(bound), bound, values)
        return np.clip(values, self.natural_lower, self.natural_upper)

    def holding(self, is_held: NDArray[np.bool_], point: Array) -> "Box":
        """The same box, with some parameters held at the point's values."""
        values = self.to_natural(point)
        return Box(
            self.coordinates,
            np.where(is_held, values, self.natural_lower),
            np.where(is_held, values, self.natural_upper),
            np.where(is_held, point, self.lower),
            np.where(is_held, point, self.upper),
        )

    def of(self, places: Sequence[int]) -> "Box":
        arrays = self.natural_lower, self.natural_upper, self.lower, self.upper
        return Box(self.coordinates.of(places), *(array[:, list(places)] for array in arrays))

    def take(self, which: NDArray[np.int64]) -> "Box":
        arrays = self.natural_lower, self.natural_upper, self.lower, self.upper
        return Box(self.coordinates.take(which), *(array[which] for array in arrays))
