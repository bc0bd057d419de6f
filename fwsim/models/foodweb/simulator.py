"""The difference equations of Ferguson, Hopkins & Witteveen (2018, Eq. 1), one run in each SIMD lane.

With g_i = f_i P / N_i for the response f, and independent standard normals Z,

    N_i' = r_i N_i exp(−s_i N_i − g_i) exp(σ Z_i)
    P'   = (Σ ε_i N_i (1 − exp(−g_i)) + P exp(−μ)) exp(σ Z_P)

Noise is drawn in blocks of four steps. A block is addressed by its replicate, its place in that replicate's stream,
and a particle, which is 0 in a plain run. So a search for a survivor (`rejection` or `particles`) need only note the
addresses that the survivor used. `replay` then repeats that run, and records the rows that are observed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.responses import MAX_PREY
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, Floats, Mask, Words, any_of, floats, lane_zeros, lanes_of, scratch, where, words
from fwsim.numerics.streams import Key, four_normals
from fwsim.numerics.vector_math import exp, exp_and_expm1, log, maximum, minimum

MAX_SPECIES = MAX_PREY + 1
BLOCK = 4  # steps that one call of the generator serves
NOISE_IN_A_BLOCK = BLOCK * MAX_SPECIES
NO_SURVIVOR = -1
# Below this log abundance a population has no effect on growth, except through its ratio to others.
_NEGLIGIBLE = -100.0


class Dynamics(NamedTuple):
    """Tuples have an entry for each prey. `start` and `sigma` add the predator."""

    start: tuple[float, ...]
    epsilon: tuple[float, ...]
    log_r: tuple[float, ...]
    s: tuple[float, ...]
    c: tuple[float, ...]
    h: tuple[float, ...]
    w: float
    predator_survival: float
    prey_power: int
    predator_power: int
    sigma: tuple[float, ...]
    extinct_below: float
    steps: int  # states in a run, counting the first
    key: Key
    block: int = BLOCK  # as a constant, its loop would be unrolled, and outgrow the CPU's cache of instructions


class Addresses(NamedTuple):
    """Where the noise of each replicate's run is."""

    first_block: NDArray[np.int64]  # [replicate]: the place in its stream, or NO_SURVIVOR
    particle: NDArray[np.uint16]  # [replicate, block of the run]


class Runs(NamedTuple):
    log_abundance: Array  # [run, row, species]
    log_kills: Array  # [run, row, prey]: up to a constant for each row; NaN at the start
    survived: NDArray[np.bool_]


def blocks_in_a_run(dynamics: Dynamics) -> int:
    return -(-(dynamics.steps - 1) // BLOCK)


def plain_addresses(dynamics: Dynamics, first_block: NDArray[np.int64]) -> Addresses:
    return Addresses(first_block, np.zeros((len(first_block), blocks_in_a_run(dynamics)), np.uint16))


def replay(dynamics: Dynamics, replicates: NDArray[np.int64], addresses: Addresses, rows: int) -> Runs:
    """Repeat the run at each address, and record its last `rows` states. They are NaN if there is no survivor."""
    count, prey = len(replicates), len(dynamics.c)
    vectors = -(-count // WIDTH)
    counters = lane_zeros(3, vectors, dtype=np.uint64)
    counters.reshape(3, -1)[:2, :count] = replicates, np.maximum(addresses.first_block, 0)
    recorded, survived = lane_zeros(vectors, rows, 2 * prey + 1), lane_zeros(vectors)
    _replay(dynamics, counters, addresses.particle, recorded, survived)

    by_run = np.moveaxis(recorded, -1, 1).reshape(-1, rows, 2 * prey + 1)[:count]
    is_found = addresses.first_block != NO_SURVIVOR
    by_run[~is_found, :, : prey + 1] = np.nan
    return Runs(by_run[..., : prey + 1], by_run[..., prey + 1 :], is_found & (survived.reshape(-1)[:count] > 0))


@inline
def draw_noise(model: Dynamics, replicate: Words, block: Words, particle: Words, noise: Floats) -> None:
    """Fill `noise` with σZ for one block, as [species × step]."""
    for species in range(len(model.start)):
        draws = four_normals(model.key, replicate, block, particle, words(species))
        for step in range(BLOCK):
            noise[BLOCK * species + step] = model.sigma[species] * draws[step]


@inline
def take_step(model: Dynamics, state: Floats, noise: Floats, step: int, log_growth: Floats, kill_rate: Floats) -> Mask:
    """Advance `state` in place. Returns the lanes in which every population is still large enough.

    Also gives each species' change in logs, and kills per available prey up to a common factor.
    The compiler drops those from a caller that does not read them.
    """
    prey = len(model.c)
    exposure = scratch(MAX_SPECIES)
    # The response's numerator and denominator are both multiplied by P^(m θ).
    predators = state[prey]
    total = 1.0 + model.w * predators
    if model.predator_power == 1:
        total *= predators
    elif model.predator_power == 2:
        total *= predators * predators
    for i in range(prey):
        exposure[i] = floats(model.c[i])
        if model.prey_power == 2:
            exposure[i] *= state[i]
        total += exposure[i] * model.h[i] * state[i]
    searching = predators / total

    recruits = model.predator_survival * predators
    for i in range(prey):
        g = exposure[i] * searching
        escapes, minus_killed = exp_and_expm1(-g)
        recruits -= model.epsilon[i] * state[i] * minus_killed
        births = model.log_r[i] + noise[BLOCK * i + step] - model.s[i] * state[i]
        state[i] = state[i] * escapes * exp(births)
        log_growth[i], kill_rate[i] = births - g, -model.c[i] * minus_killed / g
    state[prey] = recruits * exp(noise[BLOCK * prey + step])
    log_growth[prey] = log(recruits / predators) + noise[BLOCK * prey + step]

    alive = state[prey] >= model.extinct_below
    for i in range(prey):
        alive &= state[i] >= model.extinct_below
    return alive


@kernel
def _replay(
    model: Dynamics,
    counter_array: NDArray[np.uint64],
    particle: NDArray[np.uint16],
    recorded_array: Array,
    survived_array: Array,
) -> None:
    """`counter_array` holds the replicates, their first blocks, and room for the particles of one block."""
    prey = len(model.c)
    counters, recorded, survived = lanes_of(counter_array), lanes_of(recorded_array), lanes_of(survived_array)
    state, log_state, noise = scratch(MAX_SPECIES), scratch(MAX_SPECIES), scratch(NOISE_IN_A_BLOCK)
    log_growth, kill_rate = scratch(MAX_SPECIES), scratch(MAX_SPECIES)
    for vector in range(len(recorded)):
        survived[vector] = floats(1.0)
        for i in range(prey + 1):
            state[i] = floats(model.start[i])
            log_state[i], kill_rate[i] = log(state[i]), floats(np.nan)
        for step in range(model.steps):
            row = step - (model.steps - recorded.shape[1])
            if step % BLOCK == 1:
                block = step // BLOCK
                for lane in range(min(WIDTH, len(particle) - vector * WIDTH)):
                    counter_array[2, vector, lane] = particle[vector * WIDTH + lane, block]
                draw_noise(model, counters[0, vector], counters[1, vector] + block, counters[2, vector], noise)
            if step:
                alive = take_step(model, state, noise, (step - 1) % BLOCK, log_growth, kill_rate)
                survived[vector] = where(alive, survived[vector], 0.0)
            if row >= 0:
                for i in range(prey):
                    recorded[vector, row, prey + 1 + i] = model.prey_power * log_state[i] + log(kill_rate[i])
            for i in range(prey + 1):
                if step:
                    log_state[i] += log_growth[i]
                if row >= 0:
                    recorded[vector, row, i] = log_state[i]
            _prevent_underflow(state, log_state, prey + 1)


@inline
def _prevent_underflow(state: Floats, log_state: Floats, species: int) -> None:
    """Rebuild a dying run's state from its logs, lifted so that its ratios survive. Others are untouched."""
    lowest, highest = log_state[0], log_state[0]
    for i in range(1, species):
        lowest, highest = minimum(lowest, log_state[i]), maximum(highest, log_state[i])
    is_dying = lowest < _NEGLIGIBLE
    if any_of(is_dying):
        lift = maximum(_NEGLIGIBLE - highest, 0.0)
        for i in range(species):
            state[i] = where(is_dying, exp(maximum(log_state[i] + lift, 3 * _NEGLIGIBLE)), state[i])
