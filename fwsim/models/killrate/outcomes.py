"""What the fitter reports beside its estimates."""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.base import OK
from fwsim.numerics import Array

TOO_FEW_ROWS = "too_few_rows"
NO_KILLS = "no_kills"
NOT_CONVERGED = "not_converged"
TWIN = "twin"  # in this design, the same curve as an earlier candidate
SHORT = 0.01  # in log-likelihood: a search that ends this far below a known point has not converged
SWITCHING = "switching"


def name_status(
    has_kills: NDArray[np.bool_], has_rows: NDArray[np.bool_], is_short: NDArray[np.bool_]
) -> NDArray[np.str_]:
    return np.select([~has_kills, ~has_rows, is_short], [NO_KILLS, TOO_FEW_ROWS, NOT_CONVERGED], OK)


def pseudo_r2(fitted: Array, observed: Array, is_used: NDArray[np.bool_]) -> Array:
    """The squared correlation over the rows, averaged over the prey. Arrays are [set, prey, row]."""

    count = np.maximum(is_used.sum(axis=-1), 1)

    def average(values: Array) -> Array:
        return np.asarray(values.sum(axis=-1) / count)

    def centred(values: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
        mean = average(values * is_used)
        gaps = (values - mean[..., None]) * is_used
        variance = average(gaps * gaps)
        # A curve that is flat but for the margin left by a bound explains nothing, whatever its correlation.
        return gaps, variance, variance > 1e-10 * mean**2

    fitted_gaps, fitted_variance, curve_varies = centred(fitted)
    observed_gaps, observed_variance, data_vary = centred(observed)
    covariance = average(fitted_gaps * observed_gaps)
    squared = np.zeros_like(covariance)
    np.divide(covariance**2, fitted_variance * observed_variance, out=squared, where=curve_varies & data_vary)
    return np.asarray(squared.mean(axis=1))
