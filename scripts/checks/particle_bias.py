"""How far a particle system's survivor is from a true survivor, in summaries of its last 100 steps."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb import particles, survivors
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.simulator import Addresses, Dynamics, replay

SERIES, REFERENCE_SERIES = 60_000, 15_000
MANY_PARTICLES = 512  # they stand in for rejection where that would take years
LARGEST_BIAS = 0.1  # in SDs
_BATCH = 1000


def main(_scratch: Path) -> bool:
    largest = []
    for sigma in (0.5, 1.0):
        settings = FoodWebSettings(response="typeII", sigma=sigma)
        dynamics = survivors.dynamics_of(settings, seed=1)
        reference_dynamics = survivors.dynamics_of(settings, seed=2)
        if sigma == 0.5:
            print("sigma 0.5, against rejection")
            reference = _summaries(reference_dynamics, _by_rejection, REFERENCE_SERIES)
        else:
            print(f"sigma 1, against {MANY_PARTICLES} particles")
            reference = _summaries(reference_dynamics, _by_particles(MANY_PARTICLES), REFERENCE_SERIES)

        for size in (survivors.PARTICLES // 2, survivors.PARTICLES):
            found = _summaries(dynamics, _by_particles(size), SERIES)
            bias = (found.mean(axis=0) - reference.mean(axis=0)) / reference.std(axis=0)
            print(
                f"  {size} particles: the {len(bias)} means differ by at most {np.abs(bias).max():.3f} SD, "
                f"and by {np.sqrt(np.mean(bias**2)):.3f} as a root mean square "
                f"(Monte Carlo SE {np.sqrt(1 / len(found) + 1 / len(reference)):.3f})"
            )
        largest.append(np.abs(bias).max())
    return bool(max(largest) < LARGEST_BIAS)


Search = Callable[[Dynamics, NDArray[np.int64]], Addresses]


def _by_rejection(dynamics: Dynamics, replicates: NDArray[np.int64]) -> Addresses:
    return survivors.redrawn(dynamics, replicates, most_steps=10**10).addresses


def _by_particles(size: int) -> Search:
    def search(dynamics: Dynamics, replicates: NDArray[np.int64]) -> Addresses:
        lines = particles.run_systems(dynamics, replicates, size, first_block=0)
        return Addresses(np.zeros_like(replicates), lines.particle)

    return search


def _summaries(dynamics: Dynamics, search: Search, count: int) -> NDArray[np.float64]:
    """For each species' log abundance: its mean, SD, least and last value, and the SD of its changes."""
    batches = []
    for first in range(1, count + 1, _BATCH):
        replicates = np.arange(first, first + _BATCH)
        runs = replay(dynamics, replicates, search(dynamics, replicates), rows=100)
        logs = runs.log_abundance[runs.survived]
        changes = np.diff(logs, axis=1)
        batches.append(np.hstack([logs.mean(1), logs.std(1), logs.min(1), logs[:, -1], changes.std(1)]))
    return np.concatenate(batches)
