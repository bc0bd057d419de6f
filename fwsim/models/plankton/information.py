"""A rough information matrix for the mechanistic candidates, which shapes the steps of their searches."""

from collections.abc import Mapping, Sequence

import numpy as np

from fwsim.models.plankton.candidates import to_values
from fwsim.models.plankton.forcing import PREDATOR, Forcing, daily_drivers
from fwsim.models.plankton.plain import daily_rates
from fwsim.models.plankton.survey import Series
from fwsim.numerics import Array

_DEVIATIONS = ("epsilon", "psi", "sigma_a", "sigma_b")
_MOST_DAMPING = 1.0  # a day, so that the last day before a sample always counts


class RoughInformation:
    """An information matrix, of shape (names, names), that tells a search where the ridges lie.

    Birth, death and the predator's effects can largely stand in for each other, and steps that ignore this go
    nowhere. Here the model is linearized along a path through the samples. Each ln y, less what it keeps of the one
    before, is then normal. Its mean is the growth between the two samples, with Jacobian J. The covariance C is a sum
    of terms C_s, one for each standard deviation s:

        I = J' C⁻¹ J    for the mean,        I_st = 2 tr(C⁻¹ C_s C⁻¹ C_t)    for ln s and ln t
    """

    def __init__(self, series: Series, forcing: Forcing, names: Sequence[str], strides: Array) -> None:
        self._series, self._names, self._nudges = series, names, 1e-5 * strides
        self._gaps = series.gaps
        # Each day's step, with the sample that it leads to and the share of the way there.
        self._sample = np.repeat(np.arange(len(series)), self._gaps)
        elapsed = np.arange(len(self._sample)) - (np.cumsum(self._gaps) - self._gaps)[self._sample]
        self._share = (elapsed + 0.5) / self._gaps[self._sample]
        self._drivers = daily_drivers(forcing)[series.steps]

    def __call__(self, point: Array) -> Array:
        series, values = self._series, to_values(self._names, point)
        level = np.maximum(series.prey, values["sigma_a"] ** 2)  # below this, a sample is mostly error
        before = np.where(series.is_first, level, np.roll(level, 1))
        path = before[self._sample] ** (1 - self._share) * level[self._sample] ** self._share
        path = np.minimum(path, 2 * values["kappa"])  # the model cannot follow samples far above κ
        kept_from_day, kept_from_sample = self._damping(values, path)

        def mean_changes(at: Array) -> Array:
            nudged = to_values(self._names, at)
            births, mu, alpha = daily_rates(nudged, self._drivers)
            # `plain.deaths`, with V cancelled. Searches follow its rounding, so another form is another revision.
            deaths = mu + alpha * self._drivers[..., PREDATOR] / (1 + alpha * nudged.get("h", 0.0) * path)
            growth = births * (1 - path / nudged["kappa"]) - deaths - nudged["epsilon"] ** 2 / 2
            return self._sums(kept_from_day * growth) + kept_from_sample * nudged["phi"] * series.is_first

        nudged_changes = np.array([mean_changes(nudged) for nudged in point + np.diag(self._nudges)])
        slopes = (nudged_changes - mean_changes(point)).T / self._nudges
        noisy_days = self._sums(kept_from_day**2)
        pulses = kept_from_sample**2 * series.is_first

        information = np.zeros((len(point), len(point)))
        deviations = [self._names.index(name) for name in _DEVIATIONS]
        variances = np.square([values[name] for name in _DEVIATIONS])[:, None, None]
        for year in np.split(np.arange(len(series)), np.flatnonzero(series.opens_year)[1:]):
            change = np.eye(len(year)) - np.diag(kept_from_sample[year[1:]], k=-1)
            process, pulse = np.diag(noisy_days[year]), np.diag(pulses[year])
            terms = variances * np.array([process, pulse, change / level[year] @ change.T, change @ change.T])
            precision = np.linalg.inv(terms.sum(axis=0))
            shares = precision @ terms
            information += slopes[year].T @ precision @ slopes[year]
            information[np.ix_(deviations, deviations)] += 2 * np.einsum("sij,tji->st", shares, shares)
        return information

    def _damping(self, values: Mapping[str, float], path: Array) -> tuple[Array, Array]:
        """Return the share of a disturbance that lasts to the next sample, from each day and from the sample before."""
        daily = np.minimum(daily_rates(values, self._drivers).births * path / values["kappa"], _MOST_DAMPING)
        whole = self._sums(daily)
        to_come = np.cumsum(whole)[self._sample] - np.cumsum(daily) + daily / 2
        return np.exp(-to_come), np.exp(-whole)

    def _sums(self, daily: Array) -> Array:
        """Add up a daily quantity over the days that lead to each sample."""
        return np.asarray(np.bincount(self._sample, daily, len(self._series)), np.float64)
