"""The residuals of a user's fit and of its replicas, and how well some further term would explain them.

That is a score test: a regression of the residuals on the changes in the mean that the term would allow, after those
that the fit's own parameters allow. So no check needs a fit of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtrc

from fwsim.models.killrate.candidates import DISPERSIONS, ON_RATES
from fwsim.models.killrate.fitted import block_pulls, mean_slopes
from fwsim.models.killrate.observations import observations
from fwsim.models.killrate.plain import Fitted, deviations, variance_of
from fwsim.models.killrate.records import Records
from fwsim.models.killrate.replicas import Refits
from fwsim.numerics import Array

_UNSEEN = 1e-4  # in SDs: a parameter on a bound moves the mean by less
_NEW = 0.01  # the share of a direction that must lie outside the others
_LEAST_VARIANCE = 1e-12  # of the largest


@dataclass(frozen=True)
class Residuals:
    """Arrays are [set, prey, row], with the user's data first. A direction is a change of the mean, as [prey, row]."""

    records: Records
    fitted: Fitted
    refits: Refits

    @cached_property
    def is_used(self) -> NDArray[np.bool_]:
        return np.asarray(self.records.is_observation[0])

    @cached_property
    def observed(self) -> Array:
        if self.fitted.likelihood in ON_RATES:
            return self.records.rates
        return self.records.kills

    @cached_property
    def mean(self) -> Array:
        return self.refits.problem.means(self.refits.optima)

    @cached_property
    def variance(self) -> Array:
        """Of one arena."""
        likelihood, point = self.fitted.likelihood, self.refits.optima.point
        found = enumerate(self.refits.problem.coordinates)
        spreads = [each.value(point[:, place]) for place, each in found if each.stem == DISPERSIONS.get(likelihood)]
        dispersion: Array | float = 0.0
        if spreads:
            dispersion = np.transpose(spreads)[..., None]
        variance = variance_of(likelihood, self.mean, self.records.prey, dispersion)
        return np.asarray(np.maximum(variance, _LEAST_VARIANCE * variance.max()))

    @cached_property
    def _weight(self) -> Array:
        return np.asarray(self.is_used * np.sqrt(self.records.arenas_in_row / self.variance))

    @cached_property
    def pearson(self) -> Array:
        return self._within_blocks(deviations(self.fitted.likelihood, self.observed, self.mean) * self._weight)

    @cached_property
    def symmetric(self) -> Array:
        """Residuals with the skew of counts taken out, so that one kill where few are expected is no outlier."""
        if self.fitted.likelihood in ("least_squares", "lognormal"):
            return self.pearson
        observed, mean = self.observed, self.mean
        if self.fitted.depletes:
            offered = np.maximum(self.records.prey, 1e-300)
            seen, share = np.clip(observed / offered, 0, 1), np.clip(mean / offered, 0, 1)
            gap = (np.arcsin(np.sqrt(seen)) - np.arcsin(np.sqrt(share))) * np.sqrt(share * (1 - share)) * offered
        elif self.fitted.likelihood == "gamma":
            gap = 1.5 * (np.cbrt(observed * mean**2) - mean)
        else:
            gap = (np.sqrt(observed) - np.sqrt(mean)) * np.sqrt(mean)
        return self._within_blocks(2 * gap * self._weight)

    @cached_property
    def squares(self) -> Array:
        """Each row's squared Pearson residuals, summed over the arenas behind it."""
        if self.fitted.random or self.fitted.likelihood == "lognormal":
            return self.pearson**2
        value, weight, pooled = observations(self.records, self.fitted.likelihood)
        return np.asarray((weight * (value - self.mean[..., None] * pooled) ** 2 / pooled).sum(axis=-1) / self.variance)

    @cached_property
    def slopes(self) -> Array:
        """The direction of each of the mean's coordinates."""
        users_data = self.records.sets(slice(1))
        return mean_slopes(self.fitted, users_data, self.fitted.mean(users_data))

    def directions(self, stems: Sequence[str]) -> list[Array]:
        """Pick the directions of these parameters, for each prey, without those of their terms."""
        pairs = zip(self.fitted.coordinates, self.slopes, strict=True)
        return [slope for each, slope in pairs if each.stem in stems and not each.term]

    def explained(self, added: Sequence[Array], given: Sequence[Array] = ()) -> Array:
        """−ln p for each set, of the directions `added`, after those `given` and the fit's own. NaN if none is new."""
        known = _basis(self._columns([*self.slopes, *given]))
        columns = self._columns(added)
        new = _basis(columns - known @ (known.T @ columns))
        residuals, size = self.pearson.reshape(len(self.pearson), -1), new.shape[1]
        freedom = self.is_used.sum() - known.shape[1] - size
        if not size or (freedom < 1 and self.records.se is None):
            return np.full(len(residuals), np.nan)
        squares = ((residuals @ new) ** 2).sum(axis=1)
        if self.fitted.likelihood not in DISPERSIONS and freedom > 0:
            # Overdispersion has a check of its own, and must not pass for a missing term.
            rest = (residuals**2).sum(axis=1) - ((residuals @ known) ** 2).sum(axis=1) - squares
            squares /= np.maximum(rest / freedom, 1.0)
        return np.asarray(-np.log(np.maximum(chdtrc(size, squares), 1e-300)))

    def _columns(self, directions: Sequence[Array]) -> Array:
        """[observation, direction], scaled as the residuals are and then to a length of 1."""
        scaled = self._within_blocks(np.reshape(directions, (-1, *self.is_used.shape)) * self._weight[0])
        columns = scaled.reshape(-1, self.is_used.size).T
        lengths = np.linalg.norm(columns, axis=0)
        return np.asarray(columns[:, lengths > _UNSEEN] / lengths[lengths > _UNSEEN])

    @cached_property
    def _blocks(self) -> tuple[sparse.csr_array, Any]:
        """The pulls U, and the matrix M for which the inverse root of I + U U' is I − U M U'."""
        pulls = block_pulls(self.records.sets(slice(1)), self.fitted, self._weight[0])
        products = pulls.T @ pulls
        if len(self.fitted.random) == 1:  # its blocks do not overlap, and may be thousands
            squares, axes = products.diagonal(), sparse.eye_array(products.shape[0])
        else:
            squares, axes = np.linalg.eigh(products.toarray())
        root = np.sqrt(1 + np.maximum(squares, 0.0))
        return pulls, (axes / (root * (1 + root))) @ axes.T

    def _within_blocks(self, scaled: Array) -> Array:
        """Takes out the correlation within blocks."""
        if not self.fitted.random:
            return scaled
        pulls, shrinking = self._blocks
        columns = scaled.reshape(-1, self.is_used.size).T
        return np.asarray(scaled - (pulls @ (shrinking @ (pulls.T @ columns))).T.reshape(scaled.shape))


def _basis(columns: Array) -> Array:
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, lengths > _NEW])
