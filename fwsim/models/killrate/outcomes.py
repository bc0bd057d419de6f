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

    def average(values: Array) -> Array:
        return np.asarray((values * is_used).sum(axis=-1) / np.maximum(is_used.sum(axis=-1), 1))

    pair = np.stack([fitted, observed])
    mean = average(pair)[..., None]
    variance = average((pair - mean) ** 2)
    # A curve that is flat but for the margin left by a bound explains nothing, whatever its correlation.
    varies = (variance > 1e-10 * mean[..., 0] ** 2).all(axis=0)
    covariance = average((pair - mean).prod(axis=0))
    squared = np.divide(covariance**2, variance.prod(axis=0), out=np.zeros_like(covariance), where=varies)
    return np.asarray(squared.mean(axis=1))
