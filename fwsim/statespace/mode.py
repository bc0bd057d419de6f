"""Newton's method for the hidden states, with one series in each SIMD lane, for the kernels that need a likelihood.

All that depends on the model is in the sweeps of `laplace`, which are called by address. So a kernel is compiled once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, merge
from fwsim.numerics.lanes import WIDTH, Floats, Mask, any_of, call_address, floats, lane_zeros, where
from fwsim.statespace.laplace import (
    CHOSEN,
    DECREMENT,
    EXACTNESS,
    FRACTION,
    HALF_LOG_DETERMINANT,
    JOINT,
    LEAST_PIVOT,
    SWEEPS,
)
from fwsim.statespace.machine_code import PART
from fwsim.statespace.program import Program

PREPARE, BEGIN, _ROLL_OUT, _FACTORISE, _KEEP_BASE, TRACE, _SOLVE, FOLLOW, INFORM, KEEP_BEST = range(len(SWEEPS))
PARTS = WIDTH // PART
PASSES, _LOWEST, _EXACT_BELOW = range(3)
_SETTLED = 1e-5  # twice the fall in J that a Newton step would still give
_ROUNDING = 1e-7  # of J. The cost of a count in the billions is a difference of far larger numbers
_WARM_PASSES, _COLD_PASSES = 14, 80
_HOPELESS = 30.0  # a trial that will cost this much more than it has to beat is given up


class Work(NamedTuple):
    sweeps: NDArray[np.int64]  # their addresses
    lanes: Buffer
    rows: Array  # [part, row, slot, lane]
    lanes_address: int
    rows_address: int
    result_slots: int
    length: NDArray[np.int64]  # [part]
    progress: Buffer  # of the search for the mode


def new_work(program: Program, length: int) -> Work:
    lanes = Buffer(program.lane_slots)
    rows = lane_zeros(length, program.row_slots).reshape(PARTS, length, program.row_slots, PART)
    return Work(
        sweeps=np.array(program.code.addresses),
        lanes=lanes,
        rows=rows,
        lanes_address=lanes.address,
        rows_address=rows.ctypes.data,
        result_slots=program.result_slots,
        length=np.ones(PARTS, np.int64),
        progress=Buffer(3),
    )


@inline
def has_any(lanes: int, part: int) -> bool:
    return lanes >> (part * PART) & ((1 << PART) - 1) != 0


@inline
def call(work: Work, sweep: int, part: int, length: int) -> None:
    rows = work.rows_address + part * work.rows.strides[0]
    call_address(work.sweeps[sweep], work.lanes_address + 8 * PART * part, rows, length)


@inline
def run(work: Work, first: int, last: int, lanes: int) -> None:
    """These sweeps in turn, on each part that has any of the lanes."""
    for part in range(PARTS):
        if has_any(lanes, part):
            for sweep in range(first, last + 1):
                call(work, sweep, part, work.length[part])


@inline
def begin_trials(busy: int, work: Work) -> None:
    """The lanes that have made no pass yet set out from the states of their best point."""
    lanes, progress = work.lanes, work.progress
    is_new = progress[PASSES] == 0.0
    progress[_LOWEST] = where(is_new, np.inf, progress[_LOWEST])
    progress[_EXACT_BELOW] = where(is_new, 2.0, progress[_EXACT_BELOW])
    lanes[FRACTION] = where(is_new, 0.0, lanes[FRACTION])
    lanes[EXACTNESS] = where(is_new, 1.0, lanes[EXACTNESS])
    lanes[CHOSEN] = where(is_new, 1.0, 0.0)
    run(work, BEGIN, BEGIN, busy)


@merge
def find_mode(busy: int, is_cold: Mask, to_beat: Floats, work: Work) -> tuple[Floats, Mask]:
    """Newton's method for x̂, with steps that shorten until J falls. Returns J + φ or infinity, and who has ended.

    Far from the mode, or where H is not positive definite, Gauss and Newton's Hessian stands in. A lane that has
    settled repeats its last pass, to the bit, until most of the others have.
    """
    lanes, progress, seeking = work.lanes, work.progress, busy
    allowed = where(is_cold, _COLD_PASSES, _WARM_PASSES)
    has_settled = has_failed = floats(0.0) > 0.0
    while True:
        run(work, _ROLL_OUT, _FACTORISE, seeking)
        lowest, fraction, exactness = progress[_LOWEST], lanes[FRACTION], lanes[EXACTNESS]
        joint, decrement = lanes[JOINT], lanes[DECREMENT]
        cost, is_seeking = joint + lanes[HALF_LOG_DETERMINANT], ~(has_settled | has_failed)
        is_lower = joint <= lowest + _ROUNDING * (1.0 + abs(lowest))
        is_first = is_cold & (progress[PASSES] == 0.0)
        is_far = is_first & ~(decrement < progress[_EXACT_BELOW])
        can_go_on = is_seeking & is_lower & (lanes[LEAST_PIVOT] > 0.0) & (decrement < np.inf) & ~is_far
        has_settled |= can_go_on & (exactness > 0.0) & (decrement < _SETTLED)
        is_hopeless = can_go_on & (cost - 2.0 * decrement > to_beat + _HOPELESS)
        is_lost = ~(abs(joint) < np.inf) & (lowest == np.inf)
        has_failed |= ~has_settled & ((progress[PASSES] >= allowed) | is_hopeless | is_lost)
        has_ended = has_settled | has_failed

        is_indefinite = is_lower & ~can_go_on  # the same states get another pass, with the other Hessian
        progress[_EXACT_BELOW] *= where(is_indefinite & ~is_first, 0.1, 1.0)
        is_near = can_go_on & (decrement < progress[_EXACT_BELOW])
        lanes[EXACTNESS] = where(is_lower & ~has_ended, where(is_near, 1.0, 0.0), exactness)
        lanes[FRACTION] = where(has_ended, fraction, where(can_go_on, 1.0, where(is_lower, 1.0, 0.3) * fraction))
        progress[_LOWEST] = where(can_go_on, joint, lowest)
        progress[PASSES] = where(has_ended, 0.0, progress[PASSES] + 1.0)
        lanes[CHOSEN] = where(can_go_on & ~has_ended, 1.0, 0.0)
        seeking = any_of(~has_ended) & busy
        run(work, _KEEP_BASE, _KEEP_BASE, seeking)
        if 4 * _count(seeking) <= _count(busy):
            return where(has_settled, cost - 0.5 * decrement, np.inf), has_ended


@inline
def _count(lanes: int) -> int:
    count = 0
    for lane in range(WIDTH):
        count += lanes >> lane & 1
    return count
