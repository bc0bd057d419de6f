"""The model in plain NumPy, written straight from its equations.

Plots use it, and the tests hold the compiled kernels to it. Arrays have a last axis of prey, or of
species: the prey, then the predator.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fwsim.models.feeding.responses import availability, feeding_rate
from fwsim.models.foodweb.responses import Response
from fwsim.numerics import Array


def _each(values: Mapping[str, float], stem: str, prey: int) -> Array:
    return np.array([values[f"{stem}{i}"] for i in range(1, prey + 1)])


def kills(response: Response, values: Mapping[str, float], state: Array, duration: Any = 1) -> tuple[Array, Array]:
    """The number of each prey killed in `duration` steps, and its predation mortality g."""
    N, P, prey = state[..., :-1], state[..., -1:], state.shape[-1] - 1
    encounters = _each(values, "c", prey) * availability(N, P, response.theta, response.m)
    handling, interference = np.zeros(prey), np.zeros_like(P)
    if response.has_handling:
        handling = _each(values, "h", prey)
    if response.has_interference:
        interference = values["w"] * P
    g = duration * feeding_rate(encounters, handling, interference) * P / N
    return -N * np.expm1(-g), g


def expected_log_state(response: Response, values: Mapping[str, float], state: Array, duration: Any = 1) -> Array:
    N, P, prey = state[..., :-1], state[..., -1:], state.shape[-1] - 1
    killed, g = kills(response, values, state, duration)
    recruits = (_each(values, "epsilon", prey) * killed).sum(axis=-1, keepdims=True)
    next_prey = np.log(N) + duration * (np.log(_each(values, "r", prey)) - _each(values, "s", prey) * N) - g
    return np.concatenate([next_prey, np.log(recruits + P * np.exp(-values["mu"] * duration))], axis=-1)


def run(response: Response, values: Mapping[str, float], start: Array, noise: Array) -> Array:
    """The states of one run, given its process errors [step, species]."""
    states = [start]
    for errors in noise:
        states.append(np.exp(expected_log_state(response, values, states[-1]) + errors))
    return np.array(states)


def resampled_run(
    response: Response, values: Mapping[str, float], start: Array, noise: Array, choices: Array, extinct_below: float
) -> tuple[Array, float]:
    """The states of the survivor of a system of particles, and the system's estimate of a run's chance of survival.

    `noise` is [step, particle, species]. The dead are replaced after every four steps, and `choices` are the fractions,
    [block of steps, particle], that pick their parents. If every particle dies, the estimate is 0.
    """
    histories, survival = np.tile(start, (1, noise.shape[1], 1)), 1.0  # [state, particle, species]
    for block, fractions in enumerate(choices):
        states = run(response, values, histories[-1], noise[4 * block : 4 * block + 4])[1:]
        histories = np.concatenate([histories, states])
        is_alive = (states >= extinct_below).all(axis=(0, 2))
        survival *= is_alive.mean()
        if not is_alive.any():
            break
        living = np.flatnonzero(is_alive)
        parents = living[(fractions[~is_alive] * len(living)).astype(int)]
        histories[:, ~is_alive] = histories[:, parents]
    return histories[:, 0], survival


def log_likelihood(
    response: Response,
    values: Mapping[str, float],
    states: Array,
    shares: Array | None = None,
    diet_sd: Array | None = None,
) -> float:
    """Of one series [row, species], with each SD at its best value unless it is given. NaN is missing."""
    usable = np.isfinite(states[:-1]).all(axis=1)
    before, total = states[:-1][usable], 0.0
    for errors in (np.log(states[1:][usable]) - expected_log_state(response, values, before)).T:
        errors = errors[np.isfinite(errors)]
        total -= len(errors) / 2 * (np.log(2 * np.pi * np.mean(errors**2)) + 1)
    if shares is None:
        return total

    # Log ratios to the last prey are multivariate normal, with correlation ½.
    errors = np.log(shares[1:][usable] / kills(response, values, before)[0])
    has_diet = np.isfinite(errors).all(axis=1)
    errors = errors[has_diet, :-1] - errors[has_diet, -1:]
    size = errors.shape[1]
    correlation = (np.eye(size) + 1) / 2
    distance = np.einsum("ti,ij,tj->t", errors, np.linalg.inv(correlation), errors)
    if diet_sd is None:
        variance = distance.mean() / size
    else:
        variance = diet_sd[1:][usable][has_diet] ** 2
    log_determinant = size * np.log(2 * np.pi * variance) + np.linalg.slogdet(correlation)[1]
    return float(total - np.sum(log_determinant + distance / variance) / 2)
