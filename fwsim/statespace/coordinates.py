"""The scales on which parameters are searched for, and their bounds there.

A search does best where the cost is nearly quadratic, and where a change of 1 is large but not absurd.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log
from fwsim.statespace.derivatives import gradient
from fwsim.statespace.evaluation import evaluate
from fwsim.statespace.expressions import Expression, exp, expm1, log, sqrt, symbol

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

    def to_natural(self, coordinate: Array, unit: Array | float = 1.0) -> Array:
        return evaluate([self.natural(symbol("u"), symbol("unit"))], {"u": coordinate, "unit": unit})[0]

    def stretch(self, coordinate: Array, unit: Array) -> Array:
        """The slope of the parameter in its coordinate."""
        slope = gradient(self.natural(symbol("u"), symbol("unit")), [symbol("u")])
        return evaluate(list(slope), {"u": coordinate, "unit": unit})[0]

    def to_search(self, value: Array, unit: Array | float = 1.0) -> Array:
        with np.errstate(all="ignore"):
            ratio = np.clip(value / unit, -_LARGEST, _LARGEST)
            match self:
                case Scale.LINEAR:
                    return ratio
                case Scale.LOG:
                    return portable_log(value) - portable_log(unit)
                case Scale.KNEE:
                    return _log1p(ratio)
                case Scale.SD:
                    return 0.5 * _log1p(ratio * ratio)
                case Scale.SURVIVAL:
                    return portable_exp(-value)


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
        return self._each(Scale.to_search, natural)

    def to_natural(self, point: Array) -> Array:
        return self._each(Scale.to_natural, point)

    def stretch(self, point: Array) -> Array:
        return self._each(Scale.stretch, point)

    def _each(self, convert: Callable[[Scale, Array, Array], Array], values: Array) -> Array:
        values, unit = np.broadcast_arrays(values, self.unit)
        result = np.empty(values.shape)
        for scale in set(self.scales):
            own = self.are(scale)
            result[..., own] = convert(scale, values[..., own], unit[..., own])
        return result

    def are(self, scale: Scale) -> NDArray[np.bool_]:
        return np.array([each is scale for each in self.scales], bool)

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
        ends = coordinates.to_search(lower), coordinates.to_search(upper)
        return cls(coordinates, lower, upper, np.minimum(*ends), np.maximum(*ends))

    def to_search(self, natural: Array) -> Array:
        return self.coordinates.to_search(np.clip(natural, self.natural_lower, self.natural_upper))

    def to_natural(self, point: Array) -> Array:
        """A point on a bound gives that very bound."""
        values = self.coordinates.to_natural(point)
        for bound in (self.natural_lower, self.natural_upper):
            values = np.where(np.abs(values - bound) <= _AT_BOUND * np.abs(bound), bound, values)
        return np.clip(values, self.natural_lower, self.natural_upper)

    def holding(self, is_held: NDArray[np.bool_], point: Array) -> "Box":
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
        return Box(self.coordinates.of(places), *(each[:, list(places)] for each in arrays))

    def take(self, which: NDArray[np.int64]) -> "Box":
        arrays = self.natural_lower, self.natural_upper, self.lower, self.upper
        return Box(self.coordinates.take(which), *(each[which] for each in arrays))
