"""The two benchmark candidates, which have no mechanism. Their samples have the same error as in `likelihood`.

    monthly means     V = the mean of the sample's month, so samples are independent (Marino et al., eqs 9 and 10)
    autoregression    V_n = ar0 + ar1 V_{n−1} + ar2 V_{n−2} + ar_sd Z

Here n counts the sampling dates, however far apart they are. V is 0 before the first date after each pulse.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from fwsim.models.plankton.candidates import ERROR, MONTHLY_MEANS, Range
from fwsim.models.plankton.likelihood import MOST_DENSITY, log_density, sample_sd, weigh_particles
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array
from fwsim.numerics.particle_filter import Noise


class Autoregression:
    """The autoregression, as a model that a particle filter can run. Its states are the two latest densities."""

    state_size = 2

    def __init__(self, series: Series) -> None:
        self._series = series

    def __len__(self) -> int:
        return len(self._series)

    def advance(self, n: int, states: Array, parameters: Array, noise: Noise) -> None:
        if self._series.is_repeat[n]:
            return
        if self._series.is_first[n]:
            states[...] = 0
        shocks = np.random.default_rng([*noise.key, noise.sweep, n + 1]).standard_normal(states.shape[1:])
        ar0, ar1, ar2, log_sd = parameters[:4]
        latest = ar0 + ar1 * states[0] + ar2 * states[1] + np.exp(log_sd) * shocks
        states[1] = states[0]
        states[0] = np.clip(latest, -MOST_DENSITY, MOST_DENSITY)

    def log_density(self, n: int, states: Array, parameters: Array, out: Array) -> None:
        weigh_particles(self._series.prey[n], states, parameters, out)

    def describe(self, n: int) -> str:
        return self._series.describe(n)

    def rough_information(self, point: Array) -> Array:
        """Return the information matrix of a regression of each sample on the two before it."""
        prey, is_first = self._series.prey, self._series.is_first
        last = np.where(is_first, 0, np.roll(prey, 1))
        design = np.array([np.ones(len(prey)), last, np.where(is_first, 0, np.roll(last, 1))])
        process_sd, sigma_a, sigma_b = np.exp(point[3:])
        variance = process_sd**2 + sample_sd(point[:3] @ design, sigma_a, sigma_b) ** 2
        information = np.eye(len(point)) * len(prey) / 3
        information[:3, :3] = design / variance @ design.T
        return information


def months_of(series: Series) -> Integers:
    return series.dates.astype("datetime64[M]").astype(np.int64) % 12


def monthly_parameters(series: Series) -> tuple[str, ...]:
    return (*(MONTHLY_MEANS[month] for month in np.unique(months_of(series))), *ERROR)


def monthly_levels(series: Series, values: Mapping[str, float]) -> Array:
    """Return the fitted mean of each sample's month."""
    return np.array([values[MONTHLY_MEANS[month]] for month in months_of(series)])


def fit_monthly_means(series: Series, ranges: Mapping[str, Range]) -> tuple[Array, float]:
    """Return the logs of the estimates of `monthly_parameters`, and the log-likelihood, which is exact."""
    _, month = np.unique(months_of(series), return_inverse=True)
    bounds = np.array([(ranges[name].lower, ranges[name].upper) for name in monthly_parameters(series)])
    means = np.maximum(np.bincount(month, series.prey) / np.bincount(month), np.exp(bounds[:-2, 0]))

    def cost(point: Array) -> float:
        *levels, sigma_a, sigma_b = np.exp(point)
        return -float(log_density(series.prey, np.array(levels)[month], sigma_a, sigma_b).sum())

    # Either term of the variance can carry the scatter, and each may have a peak of its own.
    typical = np.sqrt(series.prey.mean())
    starts = [np.log([*means, share * typical, sigma_b]) for share, sigma_b in ((1, 0.1), (0.3, 0.7), (0.01, 1.5))]
    options = {"ftol": 1e-13, "gtol": 1e-6}
    fits = [
        minimize(cost, np.clip(start, *bounds.T), jac="3-point", bounds=bounds, options=options) for start in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return best.x, -float(best.fun)
