"""Patterns in residuals, measured alike in the user's data and in simulations. Arrays are [data set, row].

Each measure has a sign, and none depends on the residuals' scale. `unusual` turns one into a score.
"""

import numpy as np
from numpy.typing import ArrayLike

from fwsim.numerics import Array

FEWEST_ROWS = 6
_SURE = 1 - 1e-12


def slope(residuals: Array, along: ArrayLike) -> Array:
    """Give Fisher's z of the correlation between the residuals and `along`. It is NaN where either is constant."""
    one, other = _centred(residuals), _centred(np.asarray(along, float))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = (one * other).sum(axis=-1) / np.sqrt((one**2).sum(axis=-1) * (other**2).sum(axis=-1))
    return np.asarray(np.arctanh(np.clip(correlation, -_SURE, _SURE)))


def curvature(residuals: Array, along: ArrayLike) -> Array:
    """Give the slope of the residuals along the square of `along`, less the part of it that a line explains."""
    line = _centred(np.asarray(along, float))
    with np.errstate(invalid="ignore", divide="ignore"):
        line = line / line.std(axis=-1, keepdims=True)
    bend = line**2 - 1 - line * (line**3).mean(axis=-1, keepdims=True)
    return slope(residuals, np.where(bend.std(axis=-1, keepdims=True) > 1e-6, bend, 0))  # two levels cannot bend


def memory(residuals: Array) -> Array:
    """Measure how far each residual follows the one before."""
    return slope(residuals[:, 1:], residuals[:, :-1])


def extremity(residuals: Array) -> Array:
    """Give the log of the largest residual, in SDs of the others."""
    squares = _centred(residuals) ** 2
    largest, total = squares.max(axis=-1), squares.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.log(largest / np.maximum(total - largest, 1e-12 * total) * (squares.shape[-1] - 1)) / 2)


def unusual(measures: Array, only_high: bool = False) -> Array:
    """Score each measure by its squared distance from the median. With `only_high`, a low one scores below 0."""
    if np.isnan(measures).all():
        return measures
    distances = measures - np.nanmedian(measures)
    if only_high:
        return np.asarray(distances * np.abs(distances))
    return np.asarray(distances**2)


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))
