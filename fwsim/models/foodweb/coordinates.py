"""Puts series in units of their own means, and maps parameters to the search's coordinates.

In those units one set of starts and one measure of step length suit any data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb import likelihood
from fwsim.models.foodweb.likelihood import HANDLING_KNEE, Transitions
from fwsim.models.foodweb.responses import Response, stem
from fwsim.models.foodweb.series import Series, species_first
from fwsim.numerics import Array
from fwsim.numerics.vector_math import portable_exp, portable_log

# Abundances further below their mean than this are as good as zero, and products of them stay finite.
_LOG_RANGE = 100.0
# An SD of a species often goes to 0. The likelihood is flat in its log there, so the search works on ½ log(σ² + knee²).
KNEE = 0.05


def handling_coordinate(scaled: Array) -> Array:
    """log(1 + h / knee), for h or w."""
    x = scaled / HANDLING_KNEE
    return np.where(x < 1e-5, x * (1 - np.minimum(x, 1) / 2), portable_log(1 + x))


def handling_from(coordinate: Array) -> Array:
    small = coordinate * (1 + np.minimum(coordinate, 1) / 2)
    return HANDLING_KNEE * np.where(coordinate < 1e-5, small, portable_exp(np.minimum(coordinate, 700)) - 1)


@dataclass(frozen=True)
class Coordinates:
    """Arrays of parameters are [series, parameter]."""

    names: list[str]
    log_unit: Array  # a parameter is its unit times a pure number

    def _kinds(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        stems = np.array([stem(name) for name in self.names])
        return np.isin(stems, ["epsilon", "s"]), stems == "mu"

    @property
    def has_knee(self) -> NDArray[np.bool_]:
        return np.array([stem(name) in ("sigma", "abundance_sd") for name in self.names])

    @property
    def _is_handling(self) -> NDArray[np.bool_]:
        return np.array([stem(name) in ("h", "w") for name in self.names])

    def to_search(self, natural: Array) -> Array:
        is_linear, is_mu = self._kinds()
        logs = portable_log(np.where(self.has_knee, np.sqrt(natural * natural + KNEE**2), natural)) - self.log_unit
        scaled = portable_exp(logs)
        logs = np.where(self._is_handling, handling_coordinate(scaled), logs)
        return np.where(is_mu, portable_exp(-natural), np.where(is_linear, scaled, logs))

    def to_natural(self, point: Array) -> Array:
        is_linear, is_mu = self._kinds()
        log_point = portable_log(np.where(self._is_handling, handling_from(point), point))
        logs = np.where(is_linear | self._is_handling, log_point, point)
        value = np.where(is_mu, -log_point, portable_exp(logs + self.log_unit))
        return np.where(self.has_knee, np.sqrt(np.maximum(value * value - KNEE**2, 1e-300)), value)

    def log_scale_error(self, point: Array, error: Array) -> Array:
        """The standard error of each parameter's log, by the delta method. It does not suit an SD."""
        is_linear, is_mu = self._kinds()
        per_log = np.where(self._is_handling, 1 / (1 + HANDLING_KNEE / handling_from(point)), 1.0)
        return error / np.where(is_mu, -point * portable_log(point), np.where(is_linear, point, per_log))

    def take(self, which: NDArray[np.int64]) -> "Coordinates":
        return Coordinates(self.names, self.log_unit[which])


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
    log_available = _log_available(response, log_prey, log_predator)
    # q is in units of N̄ / P̄, so the diet's log ratios shift by those of the mean prey abundances.
    diet = species_first(series.log_diet[:, 1:]) - log_available - log_mean[:prey]
    diet_weight = has_diet * 1.0 if series.diet_sd is None else np.where(has_diet, 1 / series.diet_sd[:, 1:], 0.0)

    rows = np.zeros((likelihood.FIELDS, *before.shape))
    rows[likelihood.ABUNDANCE] = _bounded_exp(log_state)
    rows[likelihood.GROWTH] = np.where(has_growth, after - before, 0.0)
    rows[likelihood.WEIGHT] = has_growth
    rows[likelihood.AVAILABLE, :prey] = _bounded_exp(log_available)
    rows[likelihood.EXPOSURE, :prey] = _bounded_exp(log_available + log_predator - log_prey)
    rows[likelihood.DIET, :prey] = np.where(has_diet, diet, 0.0)
    rows[likelihood.DIET, prey] = diet_weight

    diet_rows = has_diet.sum(axis=1)
    count = np.column_stack([*has_growth.sum(axis=2), diet_rows * (prey - 1)]).astype(np.float64)
    known_variance = np.zeros_like(count)
    # The density is that of the log ratios to one prey, whose covariance has determinant K σ^2(K−1) / 2^(K−1).
    constant = -0.5 * diet_rows * math.log(prey / 2 ** (prey - 1))
    if series.diet_sd is not None:
        known_variance[:, -1] = 1.0
        constant += (prey - 1) * portable_log(np.where(diet_weight > 0, diet_weight, 1.0)).sum(axis=1)
    transitions = Transitions(rows, count, known_variance)
    return Scaled(transitions, log_mean[..., 0].T, constant, has_state.sum(axis=1))


def _log_available(response: Response, log_prey: Array, log_predator: Array) -> Array:
    """log x, which stays finite where x would not."""
    return response.powers[0] * log_prey - response.powers[1] * log_predator


def _bounded_exp(logs: Array) -> Array:
    return portable_exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE))


def _log_mean(logs: Array, used: NDArray[np.bool_]) -> Array:
    logs = np.where(used, logs, -1e300)
    peak = logs.max(axis=2)
    mean = portable_exp(logs - peak[..., None]).sum(axis=2) / np.maximum(used.sum(axis=1), 1)
    return np.asarray(peak + portable_log(mean))


def coordinates_for(response: Response, log_mean: Array, sds: Sequence[str] = ()) -> Coordinates:
    """`sds` names those that are searched for, and not solved for."""
    log_prey, log_predator = log_mean[:, :-1], log_mean[:, -1:]
    log_ratio = log_predator - log_prey
    log_exposure = _log_available(response, log_prey, log_predator) + log_ratio
    # epsilon, mu, r, s, c, h, w
    units = [log_ratio, 0 * log_predator, 0 * log_prey, -log_prey, -log_exposure, log_ratio, -log_predator]
    names = response.parameters(log_prey.shape[1])
    return Coordinates([*names, *sds], np.c_[np.hstack(units)[:, : len(names)], np.zeros((len(log_mean), len(sds)))])
