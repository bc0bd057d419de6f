"""The benchmark in which samples are independent, around a mean for each month (Marino et al., eqs 9 and 10)."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from fwsim.models.plankton.candidates import ERROR, MONTHLY_MEANS
from fwsim.models.plankton.observation import log_density
from fwsim.models.plankton.parameters import Range
from fwsim.models.plankton.survey import Integers, Series
from fwsim.numerics import Array


def _months(series: Series) -> Integers:
    return series.dates.astype("datetime64[M]").astype(np.int64) % 12


def monthly_parameters(series: Series) -> tuple[str, ...]:
    return (*(MONTHLY_MEANS[month] for month in np.unique(_months(series))), *ERROR)


def fit_monthly_means(series: Series, ranges: Mapping[str, Range]) -> tuple[Array, float]:
    """The logs of `monthly_parameters`, and the log-likelihood, which is exact."""
    _, month = np.unique(_months(series), return_inverse=True)
    bounds = np.array([(ranges[name].lower, ranges[name].upper) for name in monthly_parameters(series)])
    means = np.maximum(np.bincount(month, series.prey) / np.bincount(month), np.exp(bounds[:-2, 0]))

    def cost(point: Array) -> float:
        *levels, sigma_a, sigma_b = np.exp(point)
        return -float(log_density(series.prey, np.array(levels)[month], sigma_a, sigma_b).sum())

    # Either term of the variance can carry the scatter, and each may have a peak of its own.
    typical = np.sqrt(series.prey.mean())
    starts = [np.log([*means, share * typical, sigma_b]) for share, sigma_b in ((1, 0.1), (0.3, 0.7), (0.01, 1.5))]
    options = {"ftol": 1e-13, "gtol": 1e-6}
    fits = [minimize(cost, np.clip(each, *bounds.T), jac="3-point", bounds=bounds, options=options) for each in starts]
    best = min(fits, key=lambda fit: fit.fun)
    return best.x, -float(best.fun)
