"""How much of some residuals a further variable would explain, in each series of a batch at once."""

import numpy as np

from fwsim.numerics import Array

_DEPENDENT = 1e-6  # a direction that keeps less of its length than this lies among the others
_FEWEST_SPARE = 3  # degrees of freedom


class Residuals:
    """The residuals of a batch of series, ready to be regressed on further variables.

    A constant, and the directions that the fit has already tried, are taken out of them first.
    """

    def __init__(self, values: Array, tried: Array) -> None:
        """`values` is [series, row], with NaN where there is no residual. `tried` is [series, row, direction]."""
        self._is_used = np.isfinite(values)
        self._count = self._is_used.sum(axis=1)
        self._basis = _orthonormal(self._centred(tried))
        self._left = self._beyond_basis(self._centred(values[..., None]))[..., 0]
        self._spare = self._count - 1 - self._basis.any(axis=1).sum(axis=1)

    def deviance(self, added: Array) -> Array:
        """Return, for each series, twice the gain in log-likelihood from a regression on `added`.

        `added` is [series, row, variable]. The result is NaN where it adds nothing new, or too few rows are left.
        """
        basis = _orthonormal(self._beyond_basis(self._centred(added)))
        with np.errstate(all="ignore"):
            explained = (np.einsum("str,st->sr", basis, self._left) ** 2).sum(axis=1) / (self._left**2).sum(axis=1)
            deviance = -self._count * np.log1p(-np.minimum(explained, 1 - 1e-12))
        rank = basis.any(axis=1).sum(axis=1)
        return np.where((rank > 0) & (self._spare - rank >= _FEWEST_SPARE), deviance, np.nan)

    def z(self, added: Array) -> Array:
        """Return the root of the deviance for one variable, of shape [series, row], with the sign of its slope."""
        sign = np.sign(np.einsum("st,st->s", self._centred(added[..., None])[..., 0], self._left))
        return np.asarray(sign * np.sqrt(self.deviance(added[..., None])))

    def _centred(self, columns: Array) -> Array:
        """Centre each column and scale it to length 1. An unknown value is put at the mean, so that it has no say."""
        columns = np.broadcast_to(columns, (*self._is_used.shape, columns.shape[-1]))
        is_known = self._is_used[..., None] & np.isfinite(columns)
        columns = np.where(is_known, columns, 0.0)
        columns = columns / np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
        mean = columns.sum(axis=1, keepdims=True) / np.maximum(is_known.sum(axis=1, keepdims=True), 1)
        columns = np.where(is_known, columns - mean, 0.0)
        length = np.sqrt((columns**2).sum(axis=1, keepdims=True))
        return np.asarray(columns / np.where(length > 1e-12, length, np.inf))

    def _beyond_basis(self, columns: Array) -> Array:
        """Remove from the columns what the tried directions explain."""
        return np.asarray(columns - self._basis @ (self._basis.transpose(0, 2, 1) @ columns))


def _orthonormal(columns: Array) -> Array:
    """Make the columns orthonormal by the Gram–Schmidt process. A column that adds nothing becomes 0."""
    basis = np.zeros(columns.shape)
    for place in range(columns.shape[2]):
        column = columns[..., place : place + 1]
        earlier = basis[..., :place]
        if place > 0:
            for _ in range(2):  # a second pass removes the first one's rounding
                column = column - earlier @ (earlier.transpose(0, 2, 1) @ column)
        length = np.sqrt((column**2).sum(axis=1, keepdims=True))
        basis[..., place : place + 1] = column / np.where(length > _DEPENDENT, length, np.inf)
    return basis
