"""The difference equations of Ferguson, Hopkins & Witteveen (2018, Eq. 1), one run in each SIMD lane.

With g_i = f_i P / N_i for the response f, and independent standard normals Z,

    N_i' = r_i N_i exp(−s_i N_i − g_i) exp(σ Z_i)
    P'   = (Σ ε_i N_i (1 − exp(−g_i)) + P exp(−μ)) exp(σ Z_P)

Each replicate has one long stream of noise. When a run dies, the next starts on the draws that
follow, and the replicate is the first run to survive: exact rejection sampling. One pass finds where
in the stream that run starts, and a second replays it to record the rows that are observed.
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

_SPECIES = MAX_PREY + 1
_BLOCK = 4  # steps that one call of the generator serves
_NOISE = _BLOCK * _SPECIES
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
    block: int = _BLOCK  # as a constant, its loop would be unrolled, and outgrow the CPU's cache of instructions


class Runs(NamedTuple):
    log_abundance: Array  # [run, row, species]
    log_kills: Array  # [run, row, prey]: up to a constant for each row; NaN at the start
    survived: NDArray[np.bool_]


def find_survivors(
    dynamics: Dynamics, replicates: NDArray[np.int64], step_budget: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The runs that each replicate takes, and where its survivor starts: −1 if the budget runs out."""
    attempts, origins = np.zeros(len(replicates), np.int64), np.zeros(len(replicates), np.int64)
    counters, state = lane_zeros(5, dtype=np.uint64), lane_zeros(len(dynamics.start))
    _find_survivors(dynamics, replicates, step_budget // _BLOCK, attempts, origins, counters, state)
    return attempts, origins


def replay(dynamics: Dynamics, replicates: NDArray[np.int64], origins: NDArray[np.int64], rows: int) -> Runs:
    """The last `rows` states of the run that starts at the given place in each replicate's stream."""
    count, prey = len(replicates), len(dynamics.c)
    vectors = -(-count // WIDTH)
    counters = lane_zeros(2, vectors, dtype=np.uint64)
    counters.reshape(2, -1)[:, :count] = replicates, origins
    out, survived = lane_zeros(vectors, rows, 2 * prey + 1), lane_zeros(vectors)
    _replay(dynamics, counters, out, survived)
    by_run = np.moveaxis(out, -1, 1).reshape(-1, rows, 2 * prey + 1)[:count]
    return Runs(by_run[..., : prey + 1], by_run[..., prey + 1 :], survived.reshape(-1)[:count] > 0)


@inline
def _draw_noise(model: Dynamics, replicate: Words, block: Words, noise: Floats) -> None:
    """σZ for the next _BLOCK steps, as [species × step]."""
    for species in range(len(model.start)):
        draws = four_normals(model.key, replicate, block, words(0), words(species))
        for step in range(_BLOCK):
            noise[_BLOCK * species + step] = model.sigma[species] * draws[step]


@inline
def _step(model: Dynamics, state: Floats, noise: Floats, step: int, log_growth: Floats, kill_rate: Floats) -> Mask:
    """Advance `state` in place. Returns the lanes in which every population is still large enough.

    Also gives each species' change in logs, and kills per available prey up to a common factor.
    The compiler drops those from a caller that does not read them.
    """
    prey = len(model.c)
    exposure = scratch(_SPECIES)
    # The response's numerator and denominator are both multiplied by P^(m θ).
    predators = state[prey]
    total = 1.0 + model.w * predators
    if model.predator_power:
        total *= predators if model.predator_power == 1 else predators * predators
    for i in range(prey):
        exposure[i] = model.c[i] * state[i] if model.prey_power == 2 else floats(model.c[i])
        total += exposure[i] * model.h[i] * state[i]
    searching = predators / total

    recruits = model.predator_survival * predators
    for i in range(prey):
        g = exposure[i] * searching
        escapes, minus_killed = exp_and_expm1(-g)
        recruits -= model.epsilon[i] * state[i] * minus_killed
        births = model.log_r[i] + noise[_BLOCK * i + step] - model.s[i] * state[i]
        state[i] = state[i] * escapes * exp(births)
        log_growth[i], kill_rate[i] = births - g, -model.c[i] * minus_killed / g
    state[prey] = recruits * exp(noise[_BLOCK * prey + step])
    log_growth[prey] = log(recruits / predators) + noise[_BLOCK * prey + step]

    alive = state[prey] >= model.extinct_below
    for i in range(prey):
        alive &= state[i] >= model.extinct_below
    return alive


@kernel
def _find_survivors(
    model: Dynamics,
    replicates: NDArray[np.int64],
    block_budget: int,
    attempts: NDArray[np.int64],
    origins: NDArray[np.int64],
    counter_array: NDArray[np.uint64],
    state_array: Array,
) -> None:
    species = len(model.start)
    position, replicate, attempt, block, origin = 0, 1, 2, 3, 4  # the rows of `counters`
    counters, saved_state = lanes_of(counter_array), lanes_of(state_array)
    state, noise, unused = scratch(_SPECIES), scratch(_NOISE), scratch(_SPECIES)
    taken, busy, survived, ended = 0, 0, 0, (1 << WIDTH) - 1
    while True:
        for lane in range(WIDTH):
            if not ended >> lane & 1:
                continue
            if busy >> lane & 1:
                at = counter_array[position, lane]
                attempts[at] = counter_array[attempt, lane]
                origins[at] = np.int64(counter_array[origin, lane]) if survived >> lane & 1 else -1
            busy &= ~(1 << lane)
            if taken < len(replicates):
                counter_array[position, lane], counter_array[replicate, lane] = taken, replicates[taken]
                counter_array[attempt, lane] = 1
                counter_array[block, lane] = counter_array[origin, lane] = 0
                for i in range(species):
                    state_array[i, lane] = model.start[i]
                taken += 1
                busy |= 1 << lane
        if not busy:
            return

        for i in range(species):
            state[i] = saved_state[i]
        ended = 0
        while not ended:
            _draw_noise(model, counters[replicate], counters[block], noise)
            states = (counters[block] - counters[origin]) * _BLOCK + 1
            alive = states > 0
            for step in range(model.block):
                alive &= _step(model, state, noise, step, unused, unused) | (states + step >= model.steps)
            counters[block] += 1
            for i in range(species):
                state[i] = where(alive, state[i], model.start[i])
            counters[attempt] = where(alive, counters[attempt], counters[attempt] + 1)
            counters[origin] = where(alive, counters[origin], counters[block])
            survived = any_of(alive & (states + _BLOCK >= model.steps))
            ended = busy & (survived | any_of(counters[block] >= block_budget))
        for i in range(species):
            saved_state[i] = state[i]


@kernel
def _replay(
    model: Dynamics,
    counter_array: NDArray[np.uint64],
    out_array: Array,
    survived_array: Array,
) -> None:
    prey = len(model.c)
    counters, out, survived = lanes_of(counter_array), lanes_of(out_array), lanes_of(survived_array)
    state, log_state, noise = scratch(_SPECIES), scratch(_SPECIES), scratch(_NOISE)
    log_growth, kill_rate = scratch(_SPECIES), scratch(_SPECIES)
    for vector in range(len(out)):
        survived[vector] = floats(1.0)
        for i in range(prey + 1):
            state[i] = floats(model.start[i])
            log_state[i], kill_rate[i] = log(state[i]), floats(np.nan)
        for step in range(model.steps):
            row = step - (model.steps - out.shape[1])
            if step % _BLOCK == 1:
                _draw_noise(model, counters[0, vector], counters[1, vector] + step // _BLOCK, noise)
            if step:
                alive = _step(model, state, noise, (step - 1) % _BLOCK, log_growth, kill_rate)
                survived[vector] = where(alive, survived[vector], 0.0)
            for i in range(prey if row >= 0 else 0):
                out[vector, row, prey + 1 + i] = model.prey_power * log_state[i] + log(kill_rate[i])
            for i in range(prey + 1):
                if step:
                    log_state[i] += log_growth[i]
                if row >= 0:
                    out[vector, row, i] = log_state[i]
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
