"""Information criteria, and the ranking of candidates by them."""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log

Criterion: TypeAlias = Literal["BIC", "AIC", "AICc"]
CRITERIA: tuple[Criterion, ...] = ("BIC", "AIC", "AICc")
LOG_2PI = math.log(2 * math.pi)


def information_criteria(loglik: Array, k: NDArray[np.int64], n_obs: NDArray[np.int64]) -> dict[Criterion, Array]:
    """AIC = 2k − 2 ln L, AICc = AIC + 2k(k + 1) / (n − k − 1), BIC = k ln n − 2 ln L. AICc is NaN unless n > k + 1."""
    aic = 2 * k - 2 * loglik
    denominator = np.where(n_obs - k - 1 > 0, n_obs - k - 1, np.nan)
    bic = k * portable_log(np.maximum(n_obs, 1)) - 2 * loglik
    return {"AIC": aic, "AICc": aic + 2 * k * (k + 1) / denominator, "BIC": bic}


def deltas_and_weights(scores: Array) -> tuple[Array, Array]:
    """Differences from the best score on the last axis, and Akaike weights. A NaN takes no part."""
    delta = scores - np.fmin.reduce(scores, axis=-1, keepdims=True)
    support = portable_exp(-0.5 * delta)
    with np.errstate(invalid="ignore"):
        return delta, support / np.nansum(support, axis=-1, keepdims=True)
