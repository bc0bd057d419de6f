"""The memory in which a program's sweeps work, and the helpers with which kernels call them.

The sweeps are called by address, so a kernel is compiled once for all models. Each call works on one part of the lanes,
which is as many as fit in a register of the CPU.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, merge
from fwsim.numerics.lanes import WIDTH, call_address, lane_zeros
from fwsim.statespace.controls import IS_SEEKING
from fwsim.statespace.machine_code import PART
from fwsim.statespace.program import SWEEPS, Program

PARTS = WIDTH // PART
# These are NumPy's integers, because Numba compiles a helper again for each plain one that it is given.
_NUMBERS: Any = np.arange(len(SWEEPS))
PREPARE, BEGIN, ROLL_OUT, FACTORISE, JUDGE, TRACE, SOLVE, FOLLOW, FINISH, KEEP_BEST = _NUMBERS
_MOST_BYTES_KEPT = 2**25


class Workspace(NamedTuple):
    sweeps: NDArray[np.int64]  # their addresses
    lanes: Buffer
    rows: Array  # [part, row, slot, lane]
    lanes_address: int
    rows_address: int
    result_slots: int


def new_workspace(program: Program, length: int, parts: int = PARTS, is_borrowed: bool = False) -> Workspace:
    """A borrowed workspace is quicker to make, but the next one that this thread borrows takes its memory over."""
    shape = parts, length, program.row_slots, PART
    size = math.prod(shape)
    memory = _spare_memory.zeros(size) if is_borrowed else _aligned_zeros(size)
    lanes, rows = Buffer(program.lane_slots), memory.reshape(shape)
    return Workspace(program.addresses, lanes, rows, lanes.address, rows.ctypes.data, program.result_slots)


def _aligned_zeros(size: int) -> Array:
    return lane_zeros(math.ceil(size / WIDTH)).reshape(-1)[:size]


class _SpareMemory(threading.local):
    """Fresh memory from the operating system costs more than a short search does, so some is kept."""

    def __init__(self) -> None:
        self._memory = _aligned_zeros(0)

    def zeros(self, size: int) -> Array:
        if 8 * size > _MOST_BYTES_KEPT:
            return _aligned_zeros(size)
        if size > len(self._memory):
            self._memory = _aligned_zeros(size)
        self._memory[:size] = 0.0
        return self._memory[:size]


_spare_memory = _SpareMemory()


@inline
def run_sweeps(space: Workspace, first: int, last: int, part: int, length: int) -> None:
    """Call these sweeps in turn, from `first` to `last` inclusive."""
    lanes = space.lanes_address + 8 * PART * part
    rows = space.rows_address + part * space.rows.strides[0]
    for sweep in range(first, last + 1):
        call_address(space.sweeps[sweep], lanes, rows, length)


@inline
def count_flags(space: Workspace, flag: int, part: int) -> int:
    count = 0
    for lane in range(part * PART, (part + 1) * PART):
        count += space.lanes[flag, lane] > 0.0
    return count


@merge
def seek_modes(space: Workspace, part: int, length: int, may_lag: int) -> None:
    """Make passes of Newton's method until no more than `may_lag` of the part's lanes are still seeking their mode."""
    run_sweeps(space, BEGIN, JUDGE, part, length)
    while count_flags(space, IS_SEEKING, part) > may_lag:
        run_sweeps(space, ROLL_OUT, JUDGE, part, length)
