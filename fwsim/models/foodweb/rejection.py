"""Finds a survivor by rejection, which is exact, with one replicate in each SIMD lane.

Each replicate has one long stream of noise. When a run dies, the next starts on the block that follows. The replicate
is the first run to survive.
"""

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.simulator import (
    BLOCK,
    MAX_SPECIES,
    NO_SURVIVOR,
    NOISE_IN_A_BLOCK,
    Dynamics,
    draw_noise,
    take_step,
)
from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel
from fwsim.numerics.lanes import WIDTH, any_of, lane_zeros, lanes_of, scratch, where, words

_NO_LIMIT = 2**62
# The kernel keeps these counters for each lane.
_POSITION, _REPLICATE, _ATTEMPT, _NEXT_BLOCK, _FIRST_BLOCK = range(5)


def find_survivors(
    dynamics: Dynamics, replicates: NDArray[np.int64], most_steps: int = _NO_LIMIT, most_runs: int = _NO_LIMIT
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the runs that each replicate takes, and the block at which its survivor starts.

    That block is NO_SURVIVOR for a replicate that reaches either limit first.
    """
    attempts, first_blocks = np.zeros(len(replicates), np.int64), np.zeros(len(replicates), np.int64)
    counters, state = lane_zeros(5, dtype=np.uint64), lane_zeros(len(dynamics.start))
    _find_survivors(dynamics, replicates, most_steps // BLOCK, most_runs, attempts, first_blocks, counters, state)
    return np.minimum(attempts, most_runs), first_blocks


@kernel
def _find_survivors(
    model: Dynamics,
    replicates: NDArray[np.int64],
    most_blocks: int,
    most_runs: int,
    attempts: NDArray[np.int64],
    first_blocks: NDArray[np.int64],
    counter_array: NDArray[np.uint64],
    state_array: Array,
) -> None:
    """`busy`, `survived` and `ended` have a bit for each lane. A lane that has ended takes the next replicate."""
    species = len(model.start)
    counters, saved_state = lanes_of(counter_array), lanes_of(state_array)
    state, noise, unused = scratch(MAX_SPECIES), scratch(NOISE_IN_A_BLOCK), scratch(MAX_SPECIES)
    taken, busy, survived, ended = 0, 0, 0, (1 << WIDTH) - 1
    while True:
        for lane in range(WIDTH):
            if not ended >> lane & 1:
                continue
            if busy >> lane & 1:
                position = counter_array[_POSITION, lane]
                attempts[position] = counter_array[_ATTEMPT, lane]
                first_blocks[position] = NO_SURVIVOR
                if survived >> lane & 1:
                    first_blocks[position] = counter_array[_FIRST_BLOCK, lane]
            busy &= ~(1 << lane)
            if taken < len(replicates):
                counter_array[_POSITION, lane], counter_array[_REPLICATE, lane] = taken, replicates[taken]
                counter_array[_ATTEMPT, lane] = 1
                counter_array[_NEXT_BLOCK, lane] = counter_array[_FIRST_BLOCK, lane] = 0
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
            draw_noise(model, counters[_REPLICATE], counters[_NEXT_BLOCK], words(0), noise)
            states_so_far = (counters[_NEXT_BLOCK] - counters[_FIRST_BLOCK]) * BLOCK + 1
            alive = states_so_far > 0
            for step in range(model.block):
                alive &= take_step(model, state, noise, step, unused, unused) | (states_so_far + step >= model.steps)
            counters[_NEXT_BLOCK] += 1
            for i in range(species):
                state[i] = where(alive, state[i], model.start[i])
            counters[_ATTEMPT] = where(alive, counters[_ATTEMPT], counters[_ATTEMPT] + 1)
            counters[_FIRST_BLOCK] = where(alive, counters[_FIRST_BLOCK], counters[_NEXT_BLOCK])
            survived = any_of(alive & (states_so_far + BLOCK >= model.steps))
            given_up = any_of((counters[_NEXT_BLOCK] >= most_blocks) | (counters[_ATTEMPT] > most_runs))
            ended = busy & (survived | given_up)
        for i in range(species):
            saved_state[i] = state[i]
