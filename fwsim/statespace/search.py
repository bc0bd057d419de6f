"""Maximises the Laplace likelihood of any equations, with one search in each SIMD lane.

The kernel steers Newton's method for the states, which is in `mode`, inside the search for the parameters.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel, merge
from fwsim.numerics.lanes import WIDTH, Floats, Mask, any_of, where
from fwsim.numerics.marquardt import Search, new_search
from fwsim.numerics.multistart import IDLE, Jobs, Queue, new_queue, step_jobs, take_job
from fwsim.numerics.vector_math import clip
from fwsim.statespace.equations import MAX_PARAMETERS
from fwsim.statespace.laplace import CHOSEN, CONTROLS, CORRECTION
from fwsim.statespace.machine_code import PART
from fwsim.statespace.mode import (
    FOLLOW,
    INFORM,
    KEEP_BEST,
    PARTS,
    PASSES,
    PREPARE,
    TRACE,
    Work,
    begin_trials,
    call,
    find_mode,
    has_any,
    new_work,
    run,
)
from fwsim.statespace.program import Program

_MOST_CORRECTION = 0.02  # a larger one means that H is all but singular, and is no guide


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
    work = new_work(program, tasks.columns.shape[1])
    # An odd stride keeps a matrix's rows in different sets of the CPU's cache.
    _maximise(tasks, jobs, new_queue(), new_search(jobs.lower.shape[1], room=MAX_PARAMETERS | 1), work)


@kernel
def _maximise(tasks: Tasks, jobs: Jobs, queue: Queue, search: Search, work: Work) -> None:
    done = (1 << WIDTH) - 1
    while True:
        busy, loaded = 0, 0
        for part in range(PARTS):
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
        for part in range(PARTS):
            if has_any(loaded, part):
                call(work, PREPARE, part, tasks.columns.shape[1])
        cost, is_ready = _evaluate(busy, search, work)
        done = step_jobs(queue, jobs, search, cost, is_ready)


@inline
def _load(tasks: Tasks, job: int, work: Work, lane: int) -> None:
    series, part, place = tasks.series[job], lane // PART, lane % PART
    columns, hidden = tasks.columns.shape[2], tasks.start.shape[2]
    for t in range(tasks.columns.shape[1]):
        for j in range(columns):
            work.rows[part, t, j, place] = tasks.columns[series, t, j]
        for j in range(work.result_slots):
            work.rows[part, t, columns + j, place] = tasks.start[job, t, j] if j < hidden else 0.0
    for a in range(tasks.unit.shape[1]):
        work.lanes[CONTROLS + tasks.unit.shape[1] + a, lane] = tasks.unit[job, a]
    work.progress[PASSES, lane] = 0.0


@inline
def _unload(tasks: Tasks, job: int, work: Work, lane: int) -> None:
    if job != IDLE:
        for t in range(tasks.length[tasks.series[job]]):
            for j in range(tasks.results.shape[2]):
                tasks.results[job, t, j] = work.rows[lane // PART, t, tasks.columns.shape[2] + j, lane % PART]


@merge
def _evaluate(busy: int, search: Search, work: Work) -> tuple[Floats, Mask]:
    """L at `search.trial`, or infinity if it has no mode, with its gradient and curvature left in `search`.

    Also returns the lanes that are ready. The rest are still seeking their mode, and go on at the next call.
    """
    lanes, size, is_cold = work.lanes, search.size, search.steps[0] == 0.0
    for a in range(size):
        lanes[CONTROLS + a] = search.trial[a]
    begin_trials(busy, work)

    cost, is_ready = find_mode(busy, is_cold, search.cost[0], work)
    run(work, TRACE, FOLLOW, any_of(cost < np.inf) & busy)
    cost += clip(lanes[CORRECTION], -_MOST_CORRECTION, _MOST_CORRECTION)
    run(work, INFORM, INFORM, any_of(cost < search.cost[0]) & busy)
    slot, magnitude = CONTROLS + 3 * size, abs(cost)
    for a in range(size):
        search.trial_gradient[a] = lanes[CONTROLS + 2 * size + a]
        for b in range(a + 1):
            search.trial_curvature[a, b] = lanes[slot + b]
        slot += a + 1
        magnitude += abs(search.trial_gradient[a]) + where(cost < search.cost[0], search.trial_curvature[a, a], 0.0)
    cost = where(magnitude < np.inf, cost, np.inf)
    lanes[CHOSEN] = where(cost < search.cost[0], 1.0, 0.0)
    run(work, KEEP_BEST, KEEP_BEST, any_of(cost < search.cost[0]) & busy)
    return cost, is_ready
