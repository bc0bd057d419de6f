"""The equations of `likelihood` in NumPy, with parameters on their natural scales. Tests hold the kernel to these."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from fwsim.models.feeding.responses import feeding_rate
from fwsim.models.plankton.candidates import BIRTH, SEASONAL_ALPHA, SEASONAL_MU
from fwsim.models.plankton.forcing import BASES, PREDATOR, RISK
from fwsim.numerics import Array


class Rates(NamedTuple):
    births: Array  # b
    mu: Array | float
    alpha: Array | float


def daily_rates(values: Mapping[str, float], drivers: Array) -> Rates:
    """Return the birth rate, the background death rate and the attack rate, for rows of `daily_drivers`."""

    def seasonal(names: tuple[str, ...]) -> Array:
        return np.asarray(np.exp(drivers[..., :BASES] @ np.array([values[name] for name in names])))

    def rate(name: str, spline: tuple[str, ...]) -> Array | float:
        if spline[0] in values:
            return seasonal(spline)
        return values.get(name, 0.0)

    births = seasonal(BIRTH) * np.maximum(1 - values.get("eta", 0.0) * drivers[..., RISK], 0)
    return Rates(births, rate("mu", SEASONAL_MU), rate("alpha", SEASONAL_ALPHA))


def deaths(values: Mapping[str, float], drivers: Array, density: Array | float) -> Array:
    """m = μ + f(V) P / V, per day, for V above zero."""
    _, mu, alpha = daily_rates(values, drivers)
    kills = feeding_rate(alpha * density, values.get("h", 0.0), axis=None)
    return np.asarray(mu + kills * drivers[..., PREDATOR] / density)


def grow(values: Mapping[str, float], drivers: Array, density: Array, shocks: Array) -> Array:
    """Step the density through several days. `drivers` and `shocks` have a row for each day."""
    epsilon = values["epsilon"]

    def step(start: Array, midway: Array, today: Array, shock: Array) -> Array:
        births = daily_rates(values, today).births
        rate = births - deaths(values, today, midway) - epsilon**2 / 2 + epsilon * shock
        crowding = births * np.exp(epsilon**2 / 12) / values["kappa"]
        return np.asarray(start * np.exp(rate) / (1 + crowding * start * exprel(rate)))

    for today, shock in zip(drivers, shocks, strict=True):
        trial = step(density, density, today, shock)
        density = step(density, np.sqrt(density * trial), today, shock)
    return density
