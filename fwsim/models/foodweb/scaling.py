"""Lays exact counts out for the kernel, in units of their own means."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb import likelihood
from fwsim.models.foodweb.likelihood import Transitions
from fwsim.models.foodweb.responses import Response
from fwsim.models.foodweb.series import Series, species_first
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log

# Abundances further below their mean than this are as good as zero, and products of them stay finite.
_LOG_RANGE = 100.0


@dataclass(frozen=True)
class Scaled:
    """A batch of series, ready for any response with the same powers of N and P, with or without the diet."""

    transitions: Transitions
    log_mean: Array  # [series, species]
    diet_constant: Array  # [series]: the diet's part of the log-likelihood that no fit changes
    used: NDArray[np.int64]  # [series]: transitions with at least one residual

    @property
    def prey(self) -> int:
        return int(self.log_mean.shape[1]) - 1


def scale(series: Series, response: Response) -> Scaled:
    """Arrays here are [species, series, transition]."""
    prey, logs = series.prey, species_first(series.log_abundance)
    before, after = logs[..., :-1], logs[..., 1:]
    has_growth, has_diet = series.usable()
    has_growth = species_first(has_growth)
    has_state = has_growth.any(axis=0) | has_diet

    log_mean = _log_mean(before, has_state)[..., None]
    log_state = np.where(has_state, before - log_mean, 0.0)
    log_prey, log_predator = log_state[:prey], log_state[prey]
    # q is in units of N̄ / P̄, so the diet's log ratios shift by those of the mean prey abundances.
    diet = species_first(series.log_diet[:, 1:]) - (log_prey - log_predator) - log_mean[:prey]
    diet_weight = has_diet.astype(np.float64)
    if series.diet_sd is not None:
        diet_weight = np.where(has_diet, 1 / series.diet_sd[:, 1:], 0.0)

    rows = np.zeros((likelihood.FIELDS, *before.shape))
    rows[likelihood.ABUNDANCE] = _bounded_exp(log_state)
    rows[likelihood.GROWTH] = np.where(has_growth, after - before, 0.0)
    rows[likelihood.WEIGHT] = has_growth
    available = rows[likelihood.ABUNDANCE, :prey]
    if response.powers != (1, 0):
        available = _bounded_exp(response.log_available(log_prey, log_predator))
    rows[likelihood.AVAILABLE, :prey] = available
    rows[likelihood.PER_PREDATOR, :prey] = rows[likelihood.ABUNDANCE, :prey] / rows[likelihood.ABUNDANCE, prey]
    rows[likelihood.EXPOSURE, :prey] = available / rows[likelihood.PER_PREDATOR, :prey]
    rows[likelihood.DIET, :prey] = np.where(has_diet, diet, 0.0)
    rows[likelihood.DIET, prey] = diet_weight

    diet_rows = has_diet.sum(axis=1)
    count = np.column_stack([*has_growth.sum(axis=2), diet_rows * (prey - 1)]).astype(np.float64)
    # The density is that of the log ratios to one prey, whose covariance has determinant K σ^2(K−1) / 2^(K−1).
    constant = -0.5 * diet_rows * math.log(prey / 2 ** (prey - 1))
    if series.diet_sd is not None:
        constant += (prey - 1) * portable_log(np.where(diet_weight > 0, diet_weight, 1.0)).sum(axis=1)
    transitions = Transitions(rows, count)
    return Scaled(transitions, log_mean[..., 0].T, constant, has_state.sum(axis=1))


def _bounded_exp(logs: Array) -> Array:
    return portable_exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE))


def _log_mean(logs: Array, used: NDArray[np.bool_]) -> Array:
    logs = np.where(used, logs, -1e300)
    peak = logs.max(axis=2)
    mean = portable_exp(logs - peak[..., None]).sum(axis=2) / np.maximum(used.sum(axis=1), 1)
    return np.asarray(peak + portable_log(mean))
