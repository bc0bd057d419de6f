"""The equations of `dynamics.py` in NumPy, with parameters on their natural scales. Tests hold the kernel to these."""

from collections.abc import Mapping

import numpy as np
from scipy.special import exprel

from fwsim.models.plankton.candidates import BIRTH, SEASONAL_ALPHA, SEASONAL_MU
from fwsim.models.plankton.dynamics import PREDATOR, RISK
from fwsim.models.plankton.seasons import BASES
from fwsim.numerics import Array


def births_and_deaths(values: Mapping[str, float], drivers: Array, density: Array) -> tuple[Array, Array]:
    """b and m, for rows of `daily_drivers`."""

    def seasonal(names: tuple[str, ...]) -> Array:
        return np.asarray(np.exp(drivers[..., :BASES] @ np.array([values[name] for name in names])))

    mu = values["mu"] if "mu" in values else seasonal(SEASONAL_MU)
    alpha = seasonal(SEASONAL_ALPHA) if SEASONAL_ALPHA[0] in values else values.get("alpha", 0.0)
    births = seasonal(BIRTH) * np.maximum(1 - values.get("eta", 0.0) * drivers[..., RISK], 0)
    return births, mu + alpha * drivers[..., PREDATOR] / (1 + alpha * values.get("h", 0.0) * density)


def grow(values: Mapping[str, float], drivers: Array, density: Array, shocks: Array) -> Array:
    """`drivers` and `shocks` have a row for each day."""
    epsilon = values["epsilon"]

    def step(start: Array, midway: Array, today: Array, shock: Array) -> Array:
        births, deaths = births_and_deaths(values, today, midway)
        rate = births - deaths - epsilon**2 / 2 + epsilon * shock
        crowding = births * np.exp(epsilon**2 / 12) / values["kappa"]
        return np.asarray(start * np.exp(rate) / (1 + crowding * start * exprel(rate)))

    for today, shock in zip(drivers, shocks, strict=True):
        density = step(density, np.sqrt(density * step(density, density, today, shock)), today, shock)
    return density
