"""The AR(2) benchmark: X_n = ar0 + ar1 X_{n−1} + ar2 X_{n−2} + ar_sd Z, observed as the prey is.

n counts samples, however far apart they are. X is 0 before each year's first.
"""

import numpy as np

from fwsim.models.plankton.dynamics import MOST_DENSITY
from fwsim.models.plankton.observation import sample_sd, weigh_particles
from fwsim.models.plankton.survey import Series
from fwsim.numerics import Array
from fwsim.numerics.particle_filter import Noise


class Autoregression:
    state_size = 2

    def __init__(self, series: Series) -> None:
        self._series = series

    def __len__(self) -> int:
        return len(self._series)

    def advance(self, n: int, states: Array, parameters: Array, noise: Noise) -> None:
        if self._series.is_first[n]:
            states[...] = 0
        shocks = np.random.default_rng([*noise.key, noise.sweep, n + 1]).standard_normal(states.shape[1:])
        latest = parameters[0] + parameters[1] * states[0] + parameters[2] * states[1] + np.exp(parameters[3]) * shocks
        states[1] = states[0]
        states[0] = np.clip(latest, -MOST_DENSITY, MOST_DENSITY)

    def log_density(self, n: int, states: Array, parameters: Array, out: Array) -> None:
        weigh_particles(self._series.prey[n], states, parameters, out)

    def describe(self, n: int) -> str:
        return self._series.describe(n)

    def rough_information(self, point: Array) -> Array:
        """That of a regression of each sample on the two before it."""
        prey, is_first = self._series.prey, self._series.is_first
        last = np.where(is_first, 0, np.roll(prey, 1))
        design = np.array([np.ones(len(prey)), last, np.where(is_first, 0, np.roll(last, 1))])
        process_sd, sigma_a, sigma_b = np.exp(point[3:])
        variance = process_sd**2 + sample_sd(point[:3] @ design, sigma_a, sigma_b) ** 2
        information = np.eye(len(point)) * len(prey) / 3
        information[:3, :3] = design / variance @ design.T
        return information
