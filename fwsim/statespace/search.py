"""Maximises the Laplace likelihood of any equations, with one search in each SIMD lane.

The kernel steers Newton's method for the states, inside the search for the parameters. All that depends on the model
is in the sweeps of `laplace`, which it calls by address, so it is compiled once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, kernel, merge
from fwsim.numerics.lanes import WIDTH, Floats, Mask, any_of, call_address, floats, lane_zeros, where
from fwsim.numerics.marquardt import Search, new_search
from fwsim.numerics.multistart import IDLE, Jobs, Queue, new_queue, step_jobs, take_job
from fwsim.numerics.vector_math import clip
from fwsim.statespace.equations import MAX_PARAMETERS
from fwsim.statespace.laplace import (
    CHOSEN,
    CONTROLS,
    CORRECTION,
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

_PREPARE, _BEGIN, _ROLL_OUT, _FACTORISE, _KEEP_BASE, _TRACE, _SOLVE, _FOLLOW, _INFORM, _KEEP_BEST = range(len(SWEEPS))
_PARTS = WIDTH // PART
_SETTLED = 1e-5  # twice the fall in J that a Newton step would still give
_ROUNDING = 1e-7  # of J. The cost of a count in the billions is a difference of far larger numbers
_WARM_PASSES, _COLD_PASSES = 14, 80  # of Newton's method
_MOST_CORRECTION = 0.02  # a larger one means that H is all but singular, and is no guide
_HOPELESS = 30.0  # a trial that will cost this much more than the best point is given up
_PASSES, _LOWEST, _EXACT_BELOW = range(3)


class Tasks(NamedTuple):
    """What the jobs work on."""

    columns: Array  # [series, row, column]
    length: NDArray[np.int64]  # [series]
    series: NDArray[np.int64]  # [job]
    unit: Array  # [job, parameter]
    start: Array  # [job, row, hidden state]
    results: Array  # [job, row, slot]: the first of the program's, at the job's best point


class _Work(NamedTuple):
    sweeps: NDArray[np.int64]  # their addresses
    lanes: Buffer
    rows: Array  # [part, row, slot, lane]
    lanes_address: int
    rows_address: int
    result_slots: int
    length: NDArray[np.int64]  # [part]
    progress: Buffer  # of the search for the mode


def maximise(program: Program, tasks: Tasks, jobs: Jobs) -> None:
    """Run each job from its one start. Results land in `jobs` and in `tasks.results`."""
    length, lanes = tasks.columns.shape[1], Buffer(program.lane_slots)
    rows = lane_zeros(length, program.row_slots).reshape(_PARTS, length, program.row_slots, PART)
    work = _Work(
        sweeps=np.array(program.code.addresses),
        lanes=lanes,
        rows=rows,
        lanes_address=lanes.address,
        rows_address=rows.ctypes.data,
        result_slots=program.result_slots,
        length=np.ones(_PARTS, np.int64),
        progress=Buffer(3),
    )
    # An odd stride keeps a matrix's rows in different sets of the CPU's cache.
    _maximise(tasks, jobs, new_queue(), new_search(jobs.lower.shape[1], room=MAX_PARAMETERS | 1), work)


@kernel
def _maximise(tasks: Tasks, jobs: Jobs, queue: Queue, search: Search, work: _Work) -> None:
    done = (1 << WIDTH) - 1
    while True:
        busy, loaded = 0, 0
        for part in range(_PARTS):
            work.length[part] = 1
        for lane in range(WIDTH):
            if done >> lane & 1:
                _unload(tasks, queue.job[lane], work, lane)
                if take_job(queue, jobs, search, lane) != IDLE:
                    _load(tasks, queue.job[lane], work, lane)
                    loaded |= 1 << lane
            if queue.job[lane] != IDLE:
                busy |= 1 << lane
                work.length[lane // PART] = max(work.length[lane // PART], tasks.length[tasks.series[queue.job[lane]]])
        if not busy:
            return
        for part in range(_PARTS):
            if _has_any(loaded, part):
                _call(work, _PREPARE, part, tasks.columns.shape[1])
        cost, is_ready = _evaluate(busy, search, work)
        done = step_jobs(queue, jobs, search, cost, is_ready)


@inline
def _load(tasks: Tasks, job: int, work: _Work, lane: int) -> None:
    series, part, place = tasks.series[job], lane // PART, lane % PART
    columns, hidden = tasks.columns.shape[2], tasks.start.shape[2]
    for t in range(tasks.columns.shape[1]):
        for j in range(columns):
            work.rows[part, t, j, place] = tasks.columns[series, t, j]
        for j in range(work.result_slots):
            work.rows[part, t, columns + j, place] = tasks.start[job, t, j] if j < hidden else 0.0
    for a in range(tasks.unit.shape[1]):
        work.lanes[CONTROLS + tasks.unit.shape[1] + a, lane] = tasks.unit[job, a]
    work.progress[_PASSES, lane] = 0.0


@inline
def _unload(tasks: Tasks, job: int, work: _Work, lane: int) -> None:
    if job != IDLE:
        for t in range(tasks.length[tasks.series[job]]):
            for j in range(tasks.results.shape[2]):
                tasks.results[job, t, j] = work.rows[lane // PART, t, tasks.columns.shape[2] + j, lane % PART]


@inline
def _has_any(lanes: int, part: int) -> bool:
    return lanes >> (part * PART) & ((1 << PART) - 1) != 0


@inline
def _call(work: _Work, sweep: int, part: int, length: int) -> None:
    rows = work.rows_address + part * work.rows.strides[0]
    call_address(work.sweeps[sweep], work.lanes_address + 8 * PART * part, rows, length)


@inline
def _run(work: _Work, first: int, last: int, lanes: int) -> None:
    """These sweeps in turn, on each part that has any of the lanes."""
    for part in range(_PARTS):
        if _has_any(lanes, part):
            for sweep in range(first, last + 1):
                _call(work, sweep, part, work.length[part])


@merge
def _evaluate(busy: int, search: Search, work: _Work) -> tuple[Floats, Mask]:
    """L at `search.trial`, or infinity if it has no mode, with its gradient and curvature left in `search`.

    Also returns the lanes that are ready. The rest are still seeking their mode, and go on at the next call.
    """
    lanes, progress, size = work.lanes, work.progress, search.size
    is_new, is_cold = progress[_PASSES] == 0.0, search.steps[0] == 0.0
    for a in range(size):
        lanes[CONTROLS + a] = search.trial[a]
    progress[_LOWEST] = where(is_new, np.inf, progress[_LOWEST])
    progress[_EXACT_BELOW] = where(is_new, 2.0, progress[_EXACT_BELOW])
    lanes[FRACTION] = where(is_new, 0.0, lanes[FRACTION])
    lanes[EXACTNESS] = where(is_new, 1.0, lanes[EXACTNESS])
    lanes[CHOSEN] = where(is_new, 1.0, 0.0)
    _run(work, _BEGIN, _BEGIN, busy)

    cost, is_ready = _find_mode(busy, is_cold, search.cost[0], work)
    _run(work, _TRACE, _FOLLOW, any_of(cost < np.inf) & busy)
    cost += clip(lanes[CORRECTION], -_MOST_CORRECTION, _MOST_CORRECTION)
    _run(work, _INFORM, _INFORM, any_of(cost < search.cost[0]) & busy)
    slot, magnitude = CONTROLS + 3 * size, abs(cost)
    for a in range(size):
        search.trial_gradient[a] = lanes[CONTROLS + 2 * size + a]
        for b in range(a + 1):
            search.trial_curvature[a, b] = lanes[slot + b]
        slot += a + 1
        magnitude += abs(search.trial_gradient[a]) + where(cost < search.cost[0], search.trial_curvature[a, a], 0.0)
    cost = where(magnitude < np.inf, cost, np.inf)
    lanes[CHOSEN] = where(cost < search.cost[0], 1.0, 0.0)
    _run(work, _KEEP_BEST, _KEEP_BEST, any_of(cost < search.cost[0]) & busy)
    return cost, is_ready


@merge
def _find_mode(busy: int, is_cold: Mask, to_beat: Floats, work: _Work) -> tuple[Floats, Mask]:
    """Newton's method for x̂, with steps that shorten until J falls. Returns J + φ or infinity, and who has ended.

    Far from the mode, or where H is not positive definite, Gauss and Newton's Hessian stands in. A lane that has
    settled repeats its last pass, to the bit, until most of the others have.
    """
    lanes, progress, seeking = work.lanes, work.progress, busy
    allowed = where(is_cold, _COLD_PASSES, _WARM_PASSES)
    has_settled = has_failed = floats(0.0) > 0.0
    while True:
        _run(work, _ROLL_OUT, _FACTORISE, seeking)
        lowest, fraction, exactness = progress[_LOWEST], lanes[FRACTION], lanes[EXACTNESS]
        joint, decrement = lanes[JOINT], lanes[DECREMENT]
        cost, is_seeking = joint + lanes[HALF_LOG_DETERMINANT], ~(has_settled | has_failed)
        is_lower = joint <= lowest + _ROUNDING * (1.0 + abs(lowest))
        is_first = is_cold & (progress[_PASSES] == 0.0)
        is_far = is_first & ~(decrement < progress[_EXACT_BELOW])
        can_go_on = is_seeking & is_lower & (lanes[LEAST_PIVOT] > 0.0) & (decrement < np.inf) & ~is_far
        has_settled |= can_go_on & (exactness > 0.0) & (decrement < _SETTLED)
        is_hopeless = can_go_on & (cost - 2.0 * decrement > to_beat + _HOPELESS)
        is_lost = ~(abs(joint) < np.inf) & (lowest == np.inf)
        has_failed |= ~has_settled & ((progress[_PASSES] >= allowed) | is_hopeless | is_lost)
        has_ended = has_settled | has_failed

        is_indefinite = is_lower & ~can_go_on  # the same states get another pass, with the other Hessian
        progress[_EXACT_BELOW] *= where(is_indefinite & ~is_first, 0.1, 1.0)
        is_near = can_go_on & (decrement < progress[_EXACT_BELOW])
        lanes[EXACTNESS] = where(is_lower & ~has_ended, where(is_near, 1.0, 0.0), exactness)
        lanes[FRACTION] = where(has_ended, fraction, where(can_go_on, 1.0, where(is_lower, 1.0, 0.3) * fraction))
        progress[_LOWEST] = where(can_go_on, joint, lowest)
        progress[_PASSES] = where(has_ended, 0.0, progress[_PASSES] + 1.0)
        lanes[CHOSEN] = where(can_go_on & ~has_ended, 1.0, 0.0)
        seeking = any_of(~has_ended) & busy
        _run(work, _KEEP_BASE, _KEEP_BASE, seeking)
        if 4 * _count(seeking) <= _count(busy):
            return where(has_settled, cost - 0.5 * decrement, np.inf), has_ended


@inline
def _count(lanes: int) -> int:
    count = 0
    for lane in range(WIDTH):
        count += lanes >> lane & 1
    return count
