"""How much of some residuals a further variable would explain, in each series of a batch at once."""

import numpy as np

from fwsim.numerics import Array

_DEPENDENT = 1e-6  # a direction that keeps less of its length than this lies among the others
_FEWEST_SPARE = 3  # degrees of freedom


class Residuals:
    """[series, row], with NaN for none. A constant and the directions that the fit has tried are taken out first."""

    def __init__(self, values: Array, tried: Array) -> None:
        """`tried` is [series, row, direction]."""
        self._is_used = np.isfinite(values)
        self._count = self._is_used.sum(axis=1)
        self._basis = _orthonormal(self._centred(tried))
        self._left = self._beyond_basis(self._centred(values[..., None]))[..., 0]
        self._spare = self._count - 1 - self._basis.any(axis=1).sum(axis=1)

    def deviance(self, added: Array) -> Array:
        """[series]: twice the gain in log-likelihood from a regression on `added`, which is [series, row, variable]."""
        basis = _orthonormal(self._beyond_basis(self._centred(added)))
        with np.errstate(all="ignore"):
            explained = (np.einsum("str,st->sr", basis, self._left) ** 2).sum(axis=1) / (self._left**2).sum(axis=1)
            deviance = -self._count * np.log1p(-np.minimum(explained, 1 - 1e-12))
        rank = basis.any(axis=1).sum(axis=1)
        return np.where((rank > 0) & (self._spare - rank >= _FEWEST_SPARE), deviance, np.nan)

    def z(self, added: Array) -> Array:
        """[series]: the root of the deviance for one variable, [series, row], with the sign of its slope."""
        sign = np.sign(np.einsum("st,st->s", self._centred(added[..., None])[..., 0], self._left))
        return np.asarray(sign * np.sqrt(self.deviance(added[..., None])))

    def _centred(self, columns: Array) -> Array:
        """And of length 1. An unknown value is at the mean, and so has no say."""
        columns = np.broadcast_to(columns, (*self._is_used.shape, columns.shape[-1]))
        is_known = self._is_used[..., None] & np.isfinite(columns)
        columns = np.where(is_known, columns, 0.0)
        columns = columns / np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
        mean = columns.sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
        columns = np.where(is_known, columns - mean, 0.0)
        length = np.sqrt((columns**2).sum(axis=1, keepdims=True))
        return np.asarray(columns / np.where(length > 1e-12, length, np.inf))

    def _beyond_basis(self, columns: Array) -> Array:
        return np.asarray(columns - self._basis @ (self._basis.transpose(0, 2, 1) @ columns))


def _orthonormal(columns: Array) -> Array:
    """By Gram and Schmidt. A column that adds nothing becomes 0."""
    basis = np.zeros(columns.shape)
    for place in range(columns.shape[2]):
        own, earlier = columns[..., place : place + 1], basis[..., :place]
        for _ in range(2 if place else 0):  # a second pass removes the first one's rounding
            own = own - earlier @ (earlier.transpose(0, 2, 1) @ own)
        length = np.sqrt((own**2).sum(axis=1, keepdims=True))
        basis[..., place : place + 1] = own / np.where(length > _DEPENDENT, length, np.inf)
    return basis
