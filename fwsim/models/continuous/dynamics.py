"""How the prey change between two surveys, while the predator stays at P. Works on NumPy's arrays and on JAX's.

    d log N[i] / dt = r[i] − s[i] N[i] − P f[i] / N[i],        f[i] = c[i] N[i] / (1 + Σ c[j] h[j] N[j])

Eq. 2 has neither h nor s, and its solution is a straight line. Otherwise the gap is cut into steps. Each holds f / N
at its value midway, and follows the logistic equation's own solution, so no rate of growth can overshoot.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fwsim.numerics import Array

STEPS = 8  # time steps between two surveys, in a fit
FINE_STEPS = 32  # the same, in a simulation
_LARGEST_LOG = 300.0


class Rates(NamedTuple):
    """Each is [..., prey]. A type I response has no h, and prey that do not limit themselves have no s."""

    r: Any
    c: Any
    h: Any = None
    s: Any = None

    @classmethod
    def of(cls, draws: Mapping[str, Array]) -> "Rates":
        return cls(draws["r"], np.exp(draws["log_c"]), draws.get("h"), draws.get("s"))

    @property
    def is_linear(self) -> bool:
        return self.h is None and self.s is None


def kills_per_prey(rates: Rates, log_prey: Any) -> Any:
    """Return f / N, the risk that one predator poses to one prey. It and `log_prey` are [..., interval, prey]."""
    xp, c = log_prey.__array_namespace__(), rates.c[..., None, :]
    if rates.h is None:
        return c * xp.ones_like(log_prey)
    handling = c * rates.h[..., None, :] * _abundance(log_prey)
    return c / (1 + handling.sum(axis=-1, keepdims=True))


def step(rates: Rates, log_prey: Any, predator: Any, time: Any) -> Any:
    """Return log N a short time later. `predator` is [..., interval], and `time` is [interval]."""
    midway = log_prey
    if rates.h is not None:
        midway = _advance(rates, log_prey, log_prey, predator, time / 2)
    return _advance(rates, log_prey, midway, predator, time)


def _advance(rates: Rates, log_prey: Any, midway: Any, predator: Any, time: Any) -> Any:
    """Follow the logistic equation for `time`, with the risk of predation held at its value at `midway`."""
    xp = log_prey.__array_namespace__()
    growth = (rates.r[..., None, :] - kills_per_prey(rates, midway) * predator[..., None]) * time[:, None]
    if rates.s is None:
        return log_prey + growth
    growth = xp.minimum(growth, _LARGEST_LOG)
    is_small = xp.abs(growth) < 1e-6
    mean_gain = xp.where(is_small, 1 + growth / 2, xp.expm1(growth) / xp.where(is_small, 1.0, growth))
    return log_prey + growth - xp.log1p(rates.s[..., None, :] * time[:, None] * _abundance(log_prey) * mean_gain)


def _abundance(log_prey: Any) -> Any:
    xp = log_prey.__array_namespace__()
    return xp.exp(xp.minimum(log_prey, _LARGEST_LOG))


def expected_path(rates: Rates, start: Array, predator: Array, gaps: Array, steps: int = STEPS) -> list[Array]:
    """Return log N at evenly spaced times in each interval, from `start` to the interval's end."""
    if rates.is_linear:
        steps = 1
    path = [start]
    for _ in range(steps):
        path.append(step(rates, path[-1], predator, gaps / steps))
    return path


def run_forward(rates: Rates, start: Array, predator: Array, gaps: Array, noise: Array, steps: int) -> Array:
    """Simulate log N, as [..., survey, prey]. `start` is [..., prey], and `noise` is [..., interval, prey]."""
    states = [start[..., None, :] + np.zeros_like(noise[..., :1, :])]
    for t in range(len(gaps)):
        now = slice(t, t + 1)
        states.append(expected_path(rates, states[-1], predator[..., now], gaps[now], steps)[-1] + noise[..., now, :])
    return np.concatenate(states, axis=-2)
