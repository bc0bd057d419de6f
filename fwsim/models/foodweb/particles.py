"""Finds a survivor with a small system of particles, one particle in each SIMD lane.

The particles are runs that go side by side. After each block of steps, one that has died takes the state of a living
one, chosen at random, and goes on with noise of its own. The survivor is the line of descent of the first particle at
the end. The particles are exchangeable, so the first is as good as any.

That line has the distribution of a run that survives, but for a bias of the order of 1 / particles. The product, over
the blocks, of the share of particles that lived is an unbiased estimate of the chance that a plain run survives.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.simulator import (
    BLOCK,
    MAX_SPECIES,
    NOISE_IN_A_BLOCK,
    Dynamics,
    blocks_in_a_run,
    draw_noise,
    take_step,
)
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, any_of, floats, lane_zeros, lanes_of, scratch, where, words
from fwsim.numerics.streams import philox
from fwsim.numerics.vector_math import portable_log

CHOICE_OF_PARENT = 255  # the counter of those draws, in place of a species


class Lines(NamedTuple):
    particle: NDArray[np.uint16]  # [replicate, block]: whose noise the survivor took. Particles count from 1
    log_survival: Array  # [replicate]: the log of the estimate of the chance. It is −inf if every particle died


class _System(NamedTuple):
    """The kernel's working arrays. The first four are [vector, lane], and particles fill them in order."""

    number: NDArray[np.uint64]
    is_alive: Array
    choice: NDArray[np.uint64]  # 32 random bits, which choose a parent
    state: Array  # with a first axis of species
    living: NDArray[np.int64]  # room for the places of the particles that are alive
    parent: NDArray[np.uint16]  # [block, particle]: the place of the one whose state it has when the block ends


def run_systems(dynamics: Dynamics, replicates: NDArray[np.int64], particles: int, first_block: int) -> Lines:
    """Run one system for each replicate, from this place in its stream. `particles` is a multiple of WIDTH."""
    vectors, blocks = particles // WIDTH, blocks_in_a_run(dynamics)
    system = _System(
        number=lane_zeros(vectors, dtype=np.uint64),
        is_alive=lane_zeros(vectors),
        choice=lane_zeros(vectors, dtype=np.uint64),
        state=lane_zeros(len(dynamics.start), vectors),
        living=np.zeros(particles, np.int64),
        parent=np.zeros((blocks, particles), np.uint16),
    )
    system.number.reshape(-1)[:] = np.arange(1, particles + 1)
    line, lived = np.zeros((2, len(replicates), blocks), np.uint16)
    _run_systems(dynamics, replicates, first_block, system, line, lived)

    # In logs, since the product can underflow in a long run.
    log_shares = np.append(-np.inf, portable_log(np.arange(1, particles + 1) / particles))
    return Lines(line, np.array([math.fsum(log_shares[counts]) for counts in lived]))


@kernel
def _run_systems(
    model: Dynamics,
    replicates: NDArray[np.int64],
    first_block: int,
    system: _System,
    line: NDArray[np.uint16],
    lived: NDArray[np.uint16],
) -> None:
    """Fill in the survivor's particle, and how many particles lived, for each [replicate, block]."""
    species, (blocks, particles) = len(model.start), system.parent.shape
    number, is_alive, states = lanes_of(system.number), lanes_of(system.is_alive), lanes_of(system.state)
    state, noise, unused = scratch(MAX_SPECIES), scratch(NOISE_IN_A_BLOCK), scratch(MAX_SPECIES)
    for position in range(len(replicates)):
        replicate = replicates[position]
        for i in range(species):
            for vector in range(len(number)):
                states[i, vector] = floats(model.start[i])

        for block in range(blocks):
            has_deaths = 0
            for vector in range(len(number)):
                for i in range(species):
                    state[i] = states[i, vector]
                draw_noise(model, words(replicate), words(first_block + block), number[vector], noise)
                alive = number[vector] > 0
                for step in range(min(model.block, model.steps - 1 - block * BLOCK)):
                    alive &= take_step(model, state, noise, step, unused, unused)
                for i in range(species):
                    states[i, vector] = state[i]
                is_alive[vector] = where(alive, 1.0, 0.0)
                has_deaths |= any_of(~alive)
            for place in range(particles):
                system.parent[block, place] = place
            lived[position, block] = particles
            if has_deaths:
                lived[position, block] = _replace_the_dead(model, system, replicate, first_block + block, block)
            if not lived[position, block]:
                break

        place = 0
        for block in range(blocks - 1, -1, -1):
            place = system.parent[block, place]
            line[position, block] = place + 1


@inline
def _replace_the_dead(model: Dynamics, system: _System, replicate: int, place_in_stream: int, block: int) -> int:
    """Give each dead particle the state of a living one. Returns how many had lived."""
    number, choice = lanes_of(system.number), lanes_of(system.choice)
    for vector in range(len(number)):
        draws = philox(model.key, words(replicate), words(place_in_stream), number[vector], words(CHOICE_OF_PARENT))
        choice[vector] = draws[0]

    lived = 0
    for vector in range(len(number)):
        for lane in range(WIDTH):
            system.living[lived] = vector * WIDTH + lane
            lived += int(system.is_alive[vector, lane])
    for vector in range(len(number)):
        for lane in range(WIDTH):
            if lived and not system.is_alive[vector, lane]:
                parent = system.living[np.int64(system.choice[vector, lane]) * lived >> 32]
                system.parent[block, vector * WIDTH + lane] = parent
                for i in range(len(model.start)):
                    system.state[i, vector, lane] = system.state[i, parent // WIDTH, parent % WIDTH]
    return lived
