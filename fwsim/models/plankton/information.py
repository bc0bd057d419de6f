"""A rough information matrix for the mechanistic candidates, which tells a search where the ridges lie.

Birth, death and the predator's effects can largely stand in for each other, and steps that ignore this go
nowhere. Here the model is linearized along a path through the samples, so that each ln y, less what it keeps
of the one before, is normal. Their mean is the growth between them, and their covariance a sum of terms
C_s, one for each standard deviation s:

    I = J' C⁻¹ J    for the mean,        I_st = 2 tr(C⁻¹ C_s C⁻¹ C_t)    for ln s and ln t
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fwsim.models.plankton.dynamics import daily_drivers
from fwsim.models.plankton.forcing import Forcing
from fwsim.models.plankton.parameters import to_values
from fwsim.models.plankton.plain import births_and_deaths
from fwsim.models.plankton.survey import Series
from fwsim.numerics import Array

_DEVIATIONS = ("epsilon", "psi", "sigma_a", "sigma_b")
_MOST_DAMPING = 1.0  # a day, so that the last day before a sample always counts


class RoughInformation:
    def __init__(self, series: Series, forcing: Forcing, names: Sequence[str], strides: Array) -> None:
        self._series, self._names, self._nudges = series, names, 1e-5 * strides
        self._gaps = series.days - series.previous_days
        # Each day's step, with the sample that it leads to and the share of the way there.
        self._sample = np.repeat(np.arange(len(series)), self._gaps)
        elapsed = np.arange(len(self._sample)) - (np.cumsum(self._gaps) - self._gaps)[self._sample]
        self._share = (elapsed + 0.5) / self._gaps[self._sample]
        days = series.previous_days[self._sample] + elapsed
        self._drivers = daily_drivers(forcing)[series.year_index[self._sample], days]

    def __call__(self, point: Array) -> Array:
        series, values = self._series, to_values(self._names, point)
        level = np.maximum(series.prey, values["sigma_a"] ** 2)  # below this, a sample is mostly error
        before = np.where(series.is_first, level, np.roll(level, 1))
        path = before[self._sample] ** (1 - self._share) * level[self._sample] ** self._share
        path = np.minimum(path, 2 * values["kappa"])  # the model cannot follow samples far above κ
        fading, memory = self._damping(values, path)

        def mean_changes(at: Array) -> Array:
            nudged = to_values(self._names, at)
            births, deaths = births_and_deaths(nudged, self._drivers, path)
            growth = births * (1 - path / nudged["kappa"]) - deaths - nudged["epsilon"] ** 2 / 2
            return self._sums(fading * growth) + memory * nudged["phi"] * series.is_first

        slopes = (np.array([*map(mean_changes, point + np.diag(self._nudges))]) - mean_changes(point)).T / self._nudges
        noisy_days, pulses = self._sums(fading**2), memory**2 * series.is_first

        information = np.zeros((len(point), len(point)))
        deviations = np.ix_(*[[self._names.index(name) for name in _DEVIATIONS]] * 2)
        variances = np.square([values[name] for name in _DEVIATIONS])[:, None, None]
        for year in np.split(np.arange(len(series)), np.flatnonzero(series.is_first)[1:]):
            change = np.eye(len(year)) - np.diag(memory[year[1:]], k=-1)
            process, pulse = np.diag(noisy_days[year]), np.diag(pulses[year])
            terms = variances * np.array([process, pulse, change / level[year] @ change.T, change @ change.T])
            precision = np.linalg.inv(terms.sum(axis=0))
            information += slopes[year].T @ precision @ slopes[year]
            information[deviations] += 2 * np.einsum("sij,tji->st", *[precision @ terms] * 2)
        return information

    def _damping(self, values: Mapping[str, float], path: Array) -> tuple[Array, Array]:
        """How much of a disturbance crowding leaves by the next sample: from each day, and from the sample before."""
        daily = np.minimum(births_and_deaths(values, self._drivers, path)[0] * path / values["kappa"], _MOST_DAMPING)
        whole = self._sums(daily)
        to_come = np.cumsum(whole)[self._sample] - np.cumsum(daily) + daily / 2
        return np.exp(-to_come), np.exp(-whole)

    def _sums(self, daily: Array) -> Array:
        return np.asarray(np.bincount(self._sample, daily, len(self._series)), np.float64)
