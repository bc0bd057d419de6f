"""A diet pooled from samples, with its sampling error."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95


@dataclass(frozen=True)
class Diet:
    """A diet pooled from one or more samples.

    Its error is that of `sample_size` independent items. Without a sample size, it comes from the scatter of the rows.
    """

    eaten: Array  # [row, prey], by mass, with the hunted prey first
    sample_size: int | None = None

    @property
    def shares(self) -> Array:
        return np.asarray(self.eaten.sum(axis=0) / self.eaten.sum())

    @property
    def has_error(self) -> bool:
        """Whether the sampling error is known. One row cannot show it, and nor can identical rows."""
        return bool(self.sample_size or np.abs(self._influence).max() > 1e-14)

    @property
    def quantile(self) -> float:
        """The number of SEs in half of a 95% interval. It is Student's t when the error comes from the rows."""
        if self.sample_size or not self.has_error:
            return Z_95
        return float(special.stdtrit(len(self.eaten) - 1, 0.975))

    @property
    def covariance(self) -> Array:
        """The sampling covariance of the shares."""
        if self.sample_size:
            return (np.diag(self.shares) - np.outer(self.shares, self.shares)) / self.sample_size
        return _scatter(self._influence)

    def log_odds(self, count: int) -> Array:
        """Return the log odds of each of the first `count` prey, against all the later prey together."""
        shares = np.maximum(self.shares, 1e-300)
        return np.asarray(np.log(shares[:count]) - np.log(shares[count:].sum()))

    def log_odds_covariance(self, count: int) -> Array:
        if self.sample_size:
            return np.asarray((np.diag(1 / self.shares[:count]) + 1 / self.shares[count:].sum()) / self.sample_size)
        first, rest = self.eaten[:, :count], self.eaten[:, count:].sum(axis=1, keepdims=True)
        return _scatter(first / first.sum(axis=0) - rest / rest.sum())

    @property
    def _influence(self) -> Array:
        """How far each row moves each pooled share, as [row, prey]."""
        return np.asarray((self.eaten - self.eaten.sum(axis=1, keepdims=True) * self.shares) / self.eaten.sum())


def _scatter(influence: Array) -> Array:
    """Return the covariance of an estimate, from the influence that each independent row has on it."""
    return np.asarray(influence.T @ influence * len(influence) / max(len(influence) - 1, 1))
