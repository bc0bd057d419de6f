"""Maximises the Laplace likelihood of any equations, with one search in each SIMD lane.

The kernel passes trial points from the optimiser to the sweeps, and their costs and derivatives back.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.compiling import kernel, merge
from fwsim.numerics.lanes import WIDTH, any_of, floats
from fwsim.numerics.marquardt import Search, new_search
from fwsim.numerics.multistart import IDLE, Jobs, Queue, new_queue, step_jobs, take_job
from fwsim.statespace.controls import CONTROLS, COST, IS_COLD, IS_SEEKING, PASSES, TO_BEAT, TOLERANCE
from fwsim.statespace.equations import MAX_PARAMETERS
from fwsim.statespace.machine_code import PART
from fwsim.statespace.program import Program
from fwsim.statespace.workspace import (
    KEEP_BEST,
    PARTS,
    PREPARE,
    TRACE,
    Workspace,
    count_flags,
    new_workspace,
    run_sweeps,
    seek_modes,
)

# On the decrement. With a looser one, a search can end at a point whose mode cannot be found again.
_TOLERANCE = 1e-5
_SLOTS_PER_STEP = 250  # a step of the optimiser costs about as much as sweeping a few times this many slots


class Tasks(NamedTuple):
    """What the jobs work on."""

    columns: Array  # [series, row, column]
    length: NDArray[np.int64]  # [series]
    series: NDArray[np.int64]  # [job]
    unit: Array  # [job, parameter]
    start: Array  # [job, row, hidden state]
    results: Array  # [job, row, slot]: the first of the program's, at the job's best point


def maximise(program: Program, tasks: Tasks, jobs: Jobs) -> None:
    """Run each job from its one start. Results land in `jobs` and in `tasks.results`."""
    rows = tasks.columns.shape[1]
    parts = _parts_worth_using(len(jobs.cost), rows * program.row_slots)
    space = new_workspace(program, rows, parts, is_borrowed=True)
    space.lanes.array[TOLERANCE] = _TOLERANCE
    # An odd stride keeps a matrix's rows in different sets of the CPU's cache.
    search = new_search(jobs.lower.shape[1], room=MAX_PARAMETERS | 1, is_frugal=True)
    _maximise(tasks, jobs, new_queue(), search, space)


def _parts_worth_using(jobs: int, slots_per_series: int) -> int:
    """More parts share each step of the optimiser, but leave more lanes idle while the slowest jobs end."""
    balanced = round(math.sqrt(_SLOTS_PER_STEP * jobs / max(slots_per_series, 1)))
    return max(min(balanced, math.ceil(jobs / PART), PARTS), 1)


@kernel
def _maximise(tasks: Tasks, jobs: Jobs, queue: Queue, search: Search, space: Workspace) -> None:
    lanes, size = space.lanes, search.size
    done = (1 << WIDTH) - 1  # a bit for each lane
    while True:
        for i in range(size):
            lanes[CONTROLS + i] = search.trial[i]
        lanes[COST] = floats(np.inf)
        is_any_busy = False
        for part in range(len(space.rows)):
            length = 0
            has_loaded = False
            for lane in range(part * PART, (part + 1) * PART):
                if done >> lane & 1:
                    _unload(tasks, queue.job[lane], space, lane)
                    if take_job(queue, jobs, search, lane) != IDLE:
                        _load(tasks, queue.job[lane], search, space, lane)
                        has_loaded = True
                is_cold = search.steps[0, lane] == 0.0
                # Bounds can bend a step uphill. It is then rejected without being tried.
                is_worth_trying = is_cold or search.promised[0, lane] > 0.0
                lanes[IS_SEEKING, lane] = queue.job[lane] != IDLE and is_worth_trying
                lanes[IS_COLD, lane] = is_cold
                lanes[TO_BEAT, lane] = search.cost[0, lane]
                if queue.job[lane] != IDLE:
                    length = max(length, tasks.length[tasks.series[queue.job[lane]]])
            if has_loaded:
                run_sweeps(space, PREPARE, PREPARE, part, tasks.columns.shape[1])
            if length:
                is_any_busy = True
                _evaluate(space, part, length)
        if not is_any_busy:
            return
        _copy_derivatives(space, search)
        done = step_jobs(queue, jobs, search, lanes[COST], lanes[IS_SEEKING] == 0.0)


@merge
def _load(tasks: Tasks, job: int, search: Search, space: Workspace, lane: int) -> None:
    series, part, place = tasks.series[job], lane // PART, lane % PART
    columns, hidden = tasks.columns.shape[2], tasks.start.shape[2]
    for t in range(tasks.columns.shape[1]):
        for j in range(columns):
            space.rows[part, t, j, place] = tasks.columns[series, t, j]
        for j in range(space.result_slots):
            space.rows[part, t, columns + j, place] = tasks.start[job, t, j] if j < hidden else 0.0
    for i in range(search.size):
        space.lanes[CONTROLS + i, lane] = search.trial[i, lane]
        space.lanes[CONTROLS + search.size + i, lane] = tasks.unit[job, i]
    space.lanes[PASSES, lane] = 0.0


@merge
def _unload(tasks: Tasks, job: int, space: Workspace, lane: int) -> None:
    if job != IDLE:
        for t in range(tasks.length[tasks.series[job]]):
            for j in range(tasks.results.shape[2]):
                tasks.results[job, t, j] = space.rows[lane // PART, t, tasks.columns.shape[2] + j, lane % PART]


@merge
def _evaluate(space: Workspace, part: int, length: int) -> None:
    """Work out the cost of each lane's trial, and its derivatives if it may be kept.

    A few lanes may still be seeking their mode when this returns. They go on at the next call.
    """
    seek_modes(space, part, length, count_flags(space, IS_SEEKING, part) // 4)
    if any_of(space.lanes[COST] < np.inf) >> (part * PART):
        run_sweeps(space, TRACE, KEEP_BEST, part, length)


@merge
def _copy_derivatives(space: Workspace, search: Search) -> None:
    slot = CONTROLS + 3 * search.size
    for i in range(search.size):
        search.trial_gradient[i] = space.lanes[CONTROLS + 2 * search.size + i]
        for j in range(i + 1):
            search.trial_curvature[i, j] = space.lanes[slot + j]
        slot += i + 1
