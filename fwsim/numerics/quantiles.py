"""Draws by inversion from standard normals, so that each draw keeps its address in a stream."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, gammaincinv, ndtr, pdtr

from fwsim.numerics import Array

_NORMAL_ABOVE = 1e8  # a variance at which the first guess is as exact as the distribution functions are


def poisson_counts(mean: Array, normal: Array) -> Array:
    """The arrays have one shape. A mean of NaN gives NaN."""
    return _invert(lambda k, at: pdtr(k, mean[at]), mean, mean, 1.0, np.inf, normal)


def binomial_counts(trials: Array, chance: Array, normal: Array) -> Array:
    def cdf(k: Array, at: NDArray[np.bool_]) -> Array:
        return np.where(k < trials[at], betainc(np.maximum(trials[at] - k, 1), k + 1, 1 - chance[at]), 1.0)

    return _invert(cdf, trials * chance, trials * chance * (1 - chance), 1 - 2 * chance, trials, normal)


def multinomial_counts(trials: float, chances: Array, normals: Array) -> Array:
    """As a chain of binomials. The last axis of `chances` is the class, and `normals` has one fewer."""
    counts, left = np.empty_like(chances), np.full(chances.shape[:-1], float(trials))
    for i in range(chances.shape[-1] - 1):
        remaining = chances[..., i:].sum(axis=-1)
        counts[..., i] = binomial_counts(left, chances[..., i] / np.where(remaining > 0, remaining, 1), normals[..., i])
        left = left - counts[..., i]
    counts[..., -1] = left
    return counts


def gamma_draws(variance: Array, normal: Array) -> Array:
    """With a mean of 1. The variance can be 0."""
    shape = 1 / np.where(variance > 0, variance, 1.0)
    return np.where(variance > 0, gammaincinv(shape, ndtr(normal)) / shape, 1.0)


def beta_draws(mean: Array, phi: Array, normal: Array) -> Array:
    """The two shapes sum to 1 / phi, which can be infinite."""
    varies = (phi > 0) & (mean > 0) & (mean < 1)
    size = 1 / np.where(varies, phi, 1.0)
    return np.where(varies, betaincinv(mean * size, (1 - mean) * size, ndtr(normal)), mean)


def _invert(
    cdf: Callable[[Array, NDArray[np.bool_]], Array],
    mean: Array,
    variance: Array,
    skew: Array | float,  # the third cumulant over the second
    most: Array | float,
    normal: Array,
) -> Array:
    """The least count at which `cdf` reaches Φ(normal), by steps from Cornish and Fisher's guess."""
    level = np.minimum(ndtr(normal), 1 - 1e-14)
    count = np.clip(np.rint(mean + np.sqrt(variance) * normal + skew * (normal * normal - 1) / 6), 0, most)
    is_low, is_high = variance < _NORMAL_ABOVE, variance < _NORMAL_ABOVE
    while is_low.any():
        is_low[is_low] = cdf(count[is_low], is_low) < level[is_low]
        count += is_low
    while (is_high := is_high & (count > 0)).any():
        is_high[is_high] = cdf(count[is_high] - 1, is_high) >= level[is_high]
        count -= is_high
    return np.asarray(count)
