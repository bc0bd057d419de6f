"""Shares a list of minimisation jobs among the SIMD lanes, and takes each through its starts.

A lane keeps a job until it is done, then takes the next, so no lane waits for a slower one. A job
runs its starts in order at a loose tolerance, stops early if the first few all agree, and then
polishes the best point. If asked, it cuts a later start short once that is close to the best optimum so far.
Nothing that a job does depends on the other lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, merge
from fwsim.numerics.lanes import WIDTH, Floats, Mask, any_of, floats, sqrt, where
from fwsim.numerics.marquardt import Search, advance, factorise, restart

_EXPLORING_TOLERANCE = 3e-3
FINE = 1e-7  # the usual tolerance of polishing
_STEPS = 60
_SAME_OPTIMUM = 0.01
# A start that is no better than the best optimum, and is this near to it in every coordinate, usually ends there.
_SAME_BASIN = 0.75
# On a flat, curved ridge the search creeps on for ever. Polishing goes in legs of _STEPS, and a leg
# that gains this little has converged too.
_NEGLIGIBLE_GAIN = 1e-4
_POLISHING_LEGS = 50
# Stands in for zero information, so that a flat direction gets a huge standard error.
_RIDGE = 1e-12

IDLE = -1


class Jobs(NamedTuple):
    """The first axis is the job."""

    starts: Array  # [job, start, parameter]
    lower: Array
    upper: Array  # equal to `lower` for a fixed parameter
    polish_to: float  # on the fall in cost that is still to be had. At 0 a job ends with its starts, not `converged`
    enough_agreeing: int  # stop after this many starts if all but the first found the best optimum
    merges_starts: bool  # end a start that nears the best optimum. Where optima lie close, that can miss a better one
    wants_errors: bool  # if not, `standard_error` is left as NaN
    point: Array
    cost: Array  # infinite if no start had a finite cost
    standard_error: Array
    information: Array  # the curvature in each parameter alone
    converged: NDArray[np.bool_]
    evaluations: NDArray[np.int64]


class Queue(NamedTuple):
    job: NDArray[np.int64]  # [lane]
    start: NDArray[np.int64]  # [lane]: the one that is running; those past the last are legs of polishing
    worst: Array  # [lane]: the highest cost that a start has ended on
    next_job: NDArray[np.int64]  # [1]


def new_jobs(
    starts: Array,
    lower: Array,
    upper: Array,
    enough_agreeing: int,
    polish_to: float = FINE,
    wants_errors: bool = True,
    merges_starts: bool = False,
) -> Jobs:
    count = len(starts)
    return Jobs(
        starts=np.array(starts, order="C"),
        lower=np.array(lower, order="C"),
        upper=np.array(upper, order="C"),
        polish_to=polish_to,
        enough_agreeing=enough_agreeing,
        merges_starts=merges_starts,
        wants_errors=wants_errors,
        point=np.full(lower.shape, np.nan),
        cost=np.full(count, np.inf),
        standard_error=np.full(lower.shape, np.nan),
        information=np.full(lower.shape, np.nan),
        converged=np.zeros(count, np.bool_),
        evaluations=np.zeros(count, np.int64),
    )


def new_queue() -> Queue:
    return Queue(np.full(WIDTH, IDLE), np.zeros(WIDTH, np.int64), np.zeros(WIDTH), np.zeros(1, np.int64))


@inline
def take_job(queue: Queue, jobs: Jobs, search: Search, lane: int) -> int:
    """Give a lane the next job and return its number, or IDLE if none is left."""
    job = queue.next_job[0]
    if job == len(jobs.cost):
        queue.job[lane] = IDLE
        return IDLE
    queue.next_job[0] += 1
    queue.job[lane], queue.start[lane], queue.worst[lane] = job, 0, -np.inf
    for i in range(search.size):
        search.lower[i, lane], search.upper[i, lane] = jobs.lower[job, i], jobs.upper[job, i]
    restart(search, lane, jobs.starts[job, 0], _EXPLORING_TOLERANCE)
    return int(job)


@merge
def step_jobs(queue: Queue, jobs: Jobs, search: Search, trial_cost: Floats, is_ready: Mask) -> int:
    """Advance each ready lane by one evaluation. Returns a bit for each lane whose job is now done."""
    ended = any_of(advance(search, trial_cost, is_ready))
    done: Any = np.int64(0)  # as a literal, it would have the next function compiled twice
    for lane in range(WIDTH):
        job = queue.job[lane]
        if job == IDLE:
            continue
        has_ended = bool(ended >> lane & 1)
        if jobs.merges_starts and _is_joining_the_best(queue, jobs, search, lane):
            has_ended, search.cost[0, lane] = True, jobs.cost[job]
        if not has_ended and search.steps[0, lane] < _STEPS:
            continue

        jobs.evaluations[job] += int(search.steps[0, lane])
        legs, gain = queue.start[lane] - jobs.starts.shape[1] + 1, jobs.cost[job] - search.cost[0, lane]
        if legs > 0 or gain > 0:
            jobs.cost[job] = search.cost[0, lane]
            for i in range(search.size):
                jobs.point[job, i] = search.point[i, lane]
        jobs.converged[job] = legs > 0 and (has_ended or gain < _NEGLIGIBLE_GAIN)
        if jobs.converged[job] or legs == _POLISHING_LEGS or (legs == 0 and jobs.polish_to == 0):
            done |= 1 << lane
            for i in range(search.size):
                jobs.information[job, i] = search.curvature[i, i, lane]
        else:
            _next_start(queue, jobs, search, lane)
    if done and jobs.wants_errors:
        _record_standard_errors(queue, jobs, search, done)
    return int(done)


@inline
def _is_joining_the_best(queue: Queue, jobs: Jobs, search: Search, lane: int) -> bool:
    job = queue.job[lane]
    if not 0 < queue.start[lane] < jobs.starts.shape[1] or search.steps[0, lane] < 2:
        return False
    if search.cost[0, lane] < jobs.cost[job]:
        return False
    for i in range(search.size):  # noqa: SIM110 - Numba compiles no generator for `all`
        if not abs(search.trial[i, lane] - jobs.point[job, i]) < _SAME_BASIN:
            return False
    return True


@inline
def _next_start(queue: Queue, jobs: Jobs, search: Search, lane: int) -> None:
    job = queue.job[lane]
    # The first start may be a safeguard that sits on a plateau, so its ending high says nothing.
    if queue.start[lane]:
        queue.worst[lane] = max(queue.worst[lane], search.cost[0, lane])
    queue.start[lane] += 1
    if queue.start[lane] == jobs.enough_agreeing and queue.worst[lane] - jobs.cost[job] < _SAME_OPTIMUM:
        queue.start[lane] = jobs.starts.shape[1]
    if queue.start[lane] < jobs.starts.shape[1]:
        restart(search, lane, jobs.starts[job, queue.start[lane]], _EXPLORING_TOLERANCE)
    else:
        restart(search, lane, jobs.point[job], jobs.polish_to)


@inline
def _record_standard_errors(queue: Queue, jobs: Jobs, search: Search, done: int) -> None:
    """Square roots of the diagonal of the inverse curvature. A parameter on a bound still counts as free."""
    is_free, factor, column = search.is_free, search.factor, search.solution
    size = search.size
    for i in range(size):
        is_free[i] = where(search.lower[i] < search.upper[i], 1.0, 0.0)
    factorise(size, search.curvature, is_free, floats(_RIDGE), factor)
    for i in range(size):
        # With the curvature as L D L', this variance is y' y / D, where L y is the i-th unit vector.
        column[i] = floats(1.0)
        variance = factor[i, i]
        for j in range(i + 1, size):
            entry = floats(0.0)
            for k in range(i, j):
                entry -= factor[j, k] * column[k]
            column[j] = entry
            variance += entry * entry * factor[j, j]
        column[i] = sqrt(variance)
        for lane in range(WIDTH):
            if done >> lane & 1:
                jobs.standard_error[queue.job[lane], i] = column[i, lane]
