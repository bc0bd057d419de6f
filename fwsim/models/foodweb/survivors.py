"""Which run stands for each replicate of the paper's model, under each value of `extinction`.

keep        the first run, whether it lives or dies
redraw      the first run that survives
resample    the same, if one of the first few survives, and otherwise the survivor of a system of particles
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb import particles, rejection
from fwsim.models.foodweb.settings import FoodWebSettings
from fwsim.models.foodweb.simulator import BLOCK, NO_SURVIVOR, Addresses, Dynamics, blocks_in_a_run, plain_addresses
from fwsim.numerics import Array
from fwsim.numerics.streams import stream_key
from fwsim.numerics.vector_math import portable_exp, portable_log

# These two shape the data of `resample`. Rejection goes first because it is exact, and cheaper where many runs survive.
PLAIN_RUNS = 32
PARTICLES = 32
# A scenario is refused if a redrawn survivor costs more than about this many steps.
_AFFORDABLE_STEPS = 30_000_000
_TRIAL_REPLICATES = 16
# Once a scenario is accepted, a replicate is given up only at this many times the cost that would have been refused.
PATIENCE = 100


class Survivors(NamedTuple):
    addresses: Addresses
    attempts: NDArray[np.int64]  # plain runs
    particle_survival: Array | None = None  # the first system's estimate of a run's chance, or NaN if none was needed


def dynamics_of(settings: FoodWebSettings, seed: int) -> Dynamics:
    return Dynamics(
        start=settings.start,
        epsilon=settings.each_prey("epsilon{}"),
        log_r=tuple(portable_log(settings.each_prey("r{}")).tolist()),
        s=settings.each_prey("s{}"),
        c=settings.each_prey("c{}"),
        h=tuple(h or 0.0 for h in settings.each_prey("h{}")),
        w=settings.w or 0.0,
        predator_survival=float(portable_exp(-settings.mu)),
        prey_power=settings.form.powers[0],
        predator_power=settings.form.powers[1],
        sigma=settings.process_sd,
        extinct_below=settings.extinct_below,
        steps=settings.steps,
        key=stream_key(seed, "foodweb process"),
    )


def choose_runs(settings: FoodWebSettings, dynamics: Dynamics, replicates: NDArray[np.int64]) -> Survivors:
    if settings.extinction == "keep":
        return Survivors(plain_addresses(dynamics, np.zeros_like(replicates)), np.ones_like(replicates))

    limit = settings.redraw_limit
    if settings.extinction == "redraw":
        if limit is None:
            return redrawn(dynamics, replicates, PATIENCE * _AFFORDABLE_STEPS)
        return redrawn(dynamics, replicates, limit * (dynamics.steps + BLOCK - 1))

    if limit is None:
        return resampled(dynamics, replicates)
    # Each particle counts as a run.
    plain_runs = min(limit, PLAIN_RUNS)
    return resampled(dynamics, replicates, plain_runs, most_systems=(limit - plain_runs) // PARTICLES)


def redrawn(dynamics: Dynamics, replicates: NDArray[np.int64], most_steps: int) -> Survivors:
    attempts, first_blocks = rejection.find_survivors(dynamics, replicates, most_steps=most_steps)
    return Survivors(plain_addresses(dynamics, first_blocks), attempts)


def resampled(
    dynamics: Dynamics, replicates: NDArray[np.int64], plain_runs: int = PLAIN_RUNS, most_systems: int = PATIENCE
) -> Survivors:
    """A system in which every particle dies is followed by another, on later noise."""
    attempts, first_blocks = rejection.find_survivors(dynamics, replicates, most_runs=plain_runs)
    addresses = plain_addresses(dynamics, first_blocks)
    particle_survival = np.full(len(replicates), np.nan)
    for system in range(most_systems):
        waiting = np.flatnonzero(addresses.first_block == NO_SURVIVOR)
        if not len(waiting):
            break
        first_block = system * blocks_in_a_run(dynamics)
        lines = particles.run_systems(dynamics, replicates[waiting], PARTICLES, first_block)
        has_lived = np.isfinite(lines.log_survival)
        addresses.first_block[waiting[has_lived]] = first_block
        addresses.particle[waiting[has_lived]] = lines.particle[has_lived]
        if system == 0:  # a later one is run only after a failure, so its estimate would be too high
            particle_survival[waiting] = np.where(has_lived, portable_exp(lines.log_survival), 0.0)
    return Survivors(addresses, attempts, particle_survival)


def try_few(settings: FoodWebSettings, seed: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return the plain runs that a few replicates take, and whether each finds a survivor at an affordable cost."""
    dynamics, replicates = dynamics_of(settings, seed), np.arange(1, _TRIAL_REPLICATES + 1)
    if settings.extinction == "resample":
        found = resampled(dynamics, replicates, most_systems=1)
    else:
        # Most scenarios pass within a short budget, which costs next to nothing.
        found = redrawn(dynamics, replicates, _AFFORDABLE_STEPS // 100)
        if np.mean(found.addresses.first_block == NO_SURVIVOR) > 0.5:
            found = redrawn(dynamics, replicates, _AFFORDABLE_STEPS)
    return found.attempts, found.addresses.first_block != NO_SURVIVOR
