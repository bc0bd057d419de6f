"""Laplace's approximation to a survey's likelihood, and its maximisation, with one search in each SIMD lane.

With J(x, θ) the joint cost of `terms`, x̂ the states that minimise it, and H its exact Hessian there, the cost is

    L(θ) = J(x̂, θ) + φ(x̂, θ),        φ = ½ log det H
    dL/dθ = J_θ + φ_θ − J_θx H⁻¹ φ_x

The slopes of φ are half the second derivatives of J's slopes, summed along the columns of a square root of H⁻¹. The
search's curvature is the average information (Gilmour, Thompson & Cullis 1995), from a Kalman filter.

Terms fall into blocks: each species' process, each species' counts, the diet, and the kills. A block with SD σ, n
observations and summed terms m adds m / σ² + n log σ. Its SD is 1 if its errors are known. A zero count adds
−log Φ((log limit − x) / SD). The search works on the coordinates of `Coordinates`, and ½ log(σ² + knee²) for each SD.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.likelihood import follow_valley, handling_at
from fwsim.models.foodweb.surveys import terms
from fwsim.models.foodweb.surveys.terms import (
    ALL_ITEMS,
    ANCHOR,
    BY_NEXT,
    CHANGE_IN_EXPECTED,
    CHANGE_IN_KILLS,
    COUNT,
    DETECTION_LIMIT,
    DIET,
    DIET_SLOPE,
    DURATION,
    EXPECTED,
    IS_LINKED,
    KILL_SLOPE,
    MEAN_KILLS,
    PRECISION,
    PROCESS_COST,
    RESIDUAL,
    SAMPLE_COST,
    SHARE_WEIGHT,
    ZERO_SD,
    ZEROS,
    Form,
    add_slope_in_parameters,
    adjoints,
    perturb,
    predict,
    slope_in_state,
    slopes_in_parameters,
)
from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, kernel, merge
from fwsim.numerics.lanes import WIDTH, Floats, Mask, any_of, floats, scratch, where
from fwsim.numerics.laplace import (
    MAX_SIZE,
    Chain,
    Filter,
    add_information,
    carry,
    factorise,
    forget,
    new_chain,
    new_filter,
    observe,
    propagate,
    solve_backward,
    square_root,
)
from fwsim.numerics.marquardt import Search, new_search
from fwsim.numerics.multistart import IDLE, Jobs, Queue, new_queue, step_jobs, take_job
from fwsim.numerics.vector_math import clip, exp, log, maximum

KNOWN = -1  # in place of a block's place in the search
_SQUARE = MAX_SIZE * MAX_SIZE
_ROW = 9 * MAX_SIZE  # room for a slope in every state and parameter
_FARTHEST = 60.0  # of a log abundance from its mean
_SETTLED = 1e-7  # twice the fall in J that a Newton step would still give
_WARM_PASSES, _COLD_PASSES = 14, 80  # of Newton's method
_HOPELESS = 30.0  # a trial that will cost this much more than the best point is given up
_PASSES, _LOWEST, _FRACTION, _EXACTNESS, _EXACT_BELOW = range(5)


class Surveys(NamedTuple):
    """Data sets, as the kernel reads them. Rows past a set's length change nothing."""

    rows: Array  # [data set, row, field, species]
    length: NDArray[np.int64]  # [data set]
    observations: Array  # [data set, block]: n
    scatter: Array  # [data set, block]: the part of m that no state changes
    place: NDArray[np.int64]  # [block]: that of its SD in the search
    knee: Array  # [block]: below this SD, the search's coordinate is linear in the variance


class States(NamedTuple):
    """The true log abundances at each job's best point, [job, row, species]."""

    mean: Array
    variance: Array


class _Path(NamedTuple):
    """States, and all that is needed to follow them when they or the parameters move. Arrays are [row, …, lane]."""

    state: Buffer
    expected: Buffer
    gain: Buffer


class _Work(NamedTuple):
    """Each array has a last axis of lanes."""

    rows: Buffer
    observations: Buffer
    scatter: Buffer
    values: Buffer
    scale: Buffer  # [block]: 1 / σ²
    sample_scale: Buffer  # the last two of them
    misfit: Buffer  # [block]: m
    stretch: Buffer  # [parameter]: the slope of its log in the search's coordinate
    state: Buffer
    predicted: Buffer
    adjoints: Buffer
    censored: Buffer  # [row, derivative, species], of the zero counts' terms
    kill_slope: Buffer  # [row, prey, species]: that of z in x
    newton: Buffer  # [row, species]: see `solve_backward`
    move: Buffer  # the same, for `base`
    shift: Buffer  # the same, for H⁻¹ φ_x
    progress: Buffer  # of the search for the mode
    variance: Buffer  # [row, species]
    derivative: Buffer
    covariance: Buffer
    jacobian: Buffer  # [F…, z…, two to work in][x…, parameters…]
    base: _Path  # the best states so far, for the trial parameters
    best: _Path  # those of the search's best point
    chain: Chain
    filter: Filter


def maximise(form: Form, data: Surveys, data_set: NDArray[np.int64], jobs: Jobs, start: Array) -> States:
    """Run each job on its data set, from one start, with its states at `start`. Results land in `jobs`."""
    (_, rows, _, size), blocks, count = data.rows.shape, len(data.place), jobs.lower.shape[1]
    shapes = {
        "rows": data.rows.shape[1:],
        "values": (terms.PARAMETER_FIELDS, size),
        "stretch": (count,),
        "progress": (5,),
        "sample_scale": (2,),
        "predicted": (rows, terms.PREDICTED_FIELDS, size),
        "adjoints": (rows, terms.ADJOINT_FIELDS, size),
        "censored": (rows, 4, size),
        "kill_slope": (rows, size - 1, size),
        "derivative": (terms.ADJOINT_FIELDS, size),
        "covariance": (2, size, size),
        "jacobian": (2 * size + 1, _ROW),
    }
    shapes |= dict.fromkeys(["observations", "scatter", "scale", "misfit"], (blocks,))
    shapes |= dict.fromkeys(["state", "newton", "move", "shift", "variance"], (rows, size))
    base, best = (_Path(Buffer(rows, size), Buffer(rows, size), Buffer(rows, size, size)) for _ in range(2))
    arrays = {name: Buffer(*shape) for name, shape in shapes.items()}
    work = _Work(**arrays, base=base, best=best, chain=new_chain(rows, size), filter=new_filter(size, count))
    work.rows.array[...] = data.rows[0, ..., None]  # idle lanes compute too
    states = States(np.array(start, order="C"), np.full(start.shape, np.nan))
    search = new_search(count, room=7 * size)  # the most under any response and data, so one kernel serves them all
    _maximise((0,) * (size - 1), form, data, data_set, jobs, states, new_queue(), search, work)
    return states


@kernel
def _maximise(
    each_prey: tuple[int, ...],
    form: Form,
    data: Surveys,
    data_set: NDArray[np.int64],
    jobs: Jobs,
    states: States,
    queue: Queue,
    search: Search,
    work: _Work,
) -> None:
    wanting_work = (1 << WIDTH) - 1
    while True:
        busy, length = 0, 0
        for lane in range(WIDTH):
            if wanting_work >> lane & 1 and take_job(queue, jobs, search, lane) != IDLE:
                _load(data, data_set[queue.job[lane]], states.mean[queue.job[lane]], work, lane)
            if queue.job[lane] != IDLE:
                busy, length = busy | 1 << lane, max(length, data.length[data_set[queue.job[lane]]])
        if not busy:
            return
        follow_valley(each_prey, search, form.parameters)
        cost, is_ready = _evaluate(each_prey, form, data, length, busy, search, work)
        is_better = any_of(cost < search.cost[0]) & busy
        for lane in range(WIDTH):
            for t in range(length if is_better >> lane & 1 else 0):
                for j in range(len(each_prey) + 1):
                    states.mean[queue.job[lane], t, j] = work.state[t, j, lane]
                    states.variance[queue.job[lane], t, j] = work.variance[t, j, lane]
        wanting_work = step_jobs(queue, jobs, search, cost, is_ready)


@inline
def _load(data: Surveys, data_set: int, start: Array, work: _Work, lane: int) -> None:
    for t in range(data.rows.shape[1]):
        for j in range(data.rows.shape[3]):
            for field in range(terms.DATA_FIELDS):
                work.rows[t, field, j, lane] = data.rows[data_set, t, field, j]
            for path in (work.base, work.best):  # a longer set in another lane will bring this one's padding into play
                path.state[t, j, lane] = start[t, j]
                path.expected[t, j, lane] = work.move[t, j, lane] = 0.0
                for k in range(data.rows.shape[3]):
                    path.gain[t, j, k, lane] = 0.0
    work.progress[_PASSES, lane] = 0.0
    for block in range(len(data.place)):
        work.observations[block, lane] = data.observations[data_set, block]
        work.scatter[block, lane] = data.scatter[data_set, block]


@merge
def _evaluate(
    each_prey: tuple[int, ...], form: Form, data: Surveys, length: int, busy: int, search: Search, work: _Work
) -> tuple[Floats, Mask]:
    """L at `search.trial`, or infinity if it has no mode, with its gradient and curvature left in `search`.

    Also returns the lanes that are ready. The rest are still seeking their mode, and go on at the next call.
    """
    size, is_cold, to_beat = len(each_prey) + 1, search.steps[0] == 0.0, search.cost[0]
    normaliser = _set_parameters(each_prey, form, data, length, search, work)
    _begin(size, length, is_cold, work)
    cost, is_ready = _find_mode(each_prey, form, length, busy, is_cold, to_beat - normaliser, work)
    cost += normaliser + _gradient(each_prey, form, data, length, search.trial_gradient, work)
    cost = where(abs(cost) < np.inf, cost, np.inf)
    if any_of(cost < to_beat) & busy:
        _information(each_prey, form, data, length, search.trial_curvature, work)
        _keep(size, length, cost < to_beat, work, work.best)
    return cost, is_ready


@inline
def _begin(size: int, length: int, is_cold: Mask, work: _Work) -> None:
    """A new trial starts from the states of the best point, or from the job's own if there is none."""
    base, best, progress = work.base, work.best, work.progress
    is_new = progress[_PASSES] == 0.0
    for row, value in ((_LOWEST, np.inf), (_FRACTION, 0.0), (_EXACT_BELOW, 2.0)):
        progress[row] = where(is_new, value, progress[row])
    progress[_EXACTNESS] = where(is_new, where(is_cold, 0.0, 1.0), progress[_EXACTNESS])
    for t in range(length):
        for i in range(size):
            base.state[t, i] = where(is_new, best.state[t, i], base.state[t, i])
            base.expected[t, i] = where(is_new, best.expected[t, i], base.expected[t, i])
            work.move[t, i] = where(is_new, 0.0, work.move[t, i])
            for j in range(size):
                base.gain[t, i, j] = where(is_new, best.gain[t, i, j], base.gain[t, i, j])


@inline
def _keep(size: int, length: int, wanted: Mask, work: _Work, path: _Path) -> None:
    (states, expected, gains), gain = path, work.chain.gain
    for t in range(length):
        for i in range(size):
            states[t, i] = where(wanted, work.state[t, i], states[t, i])
            expected[t, i] = where(wanted, work.predicted[t, EXPECTED, i], expected[t, i])
            for j in range(size):
                gains[t, i, j] = where(wanted, gain[t, i, j], gains[t, i, j])


@inline
def _set_parameters(
    each_prey: tuple[int, ...], form: Form, data: Surveys, length: int, search: Search, work: _Work
) -> Floats:
    """Returns Σ n log σ."""
    prey, trial, values, stretch = len(each_prey), search.trial, work.values, work.stretch
    for a in range(form.parameters):
        is_linear = a <= prey or 2 * prey < a <= 3 * prey
        stretch[a] = 1.0 / trial[a] if is_linear else floats(1.0)
    values[terms.LOG_R, prey] = log(trial[prey])
    for i in range(prey):
        values[terms.EPSILON, i], values[terms.LOG_R, i] = trial[i], trial[prey + 1 + i]
        values[terms.S, i], values[terms.C, i] = trial[2 * prey + 1 + i], exp(trial[3 * prey + 1 + i])
    for j in range(form.parameters - (4 * prey + 1)):
        handling, stretch[4 * prey + 1 + j] = handling_at(trial[4 * prey + 1 + j])
        values[terms.HANDLING, j] = handling * (values[terms.C, j] if j < prey else floats(1.0))
    scale, normaliser = work.scale, floats(0.0)
    for block, place in enumerate(data.place):
        scale[block] = floats(1.0)
        if place != KNOWN:
            lifted = exp(2.0 * trial[place])
            scale[block] = 1.0 / (lifted - data.knee[block] ** 2)
            stretch[place] = lifted * scale[block]
            normaliser -= 0.5 * work.observations[block] * log(scale[block])
    work.sample_scale[0], work.sample_scale[1] = scale[2 * prey + 2], scale[2 * prey + 3]
    rows, precision = work.rows, work.chain.precision
    for t in range(length):
        weight = rows[t, IS_LINKED, 0] / rows[t, DURATION, 0]
        for j in range(prey + 1):
            precision[t, j] = weight * scale[j]
    return normaliser


@merge
def _find_mode(
    each_prey: tuple[int, ...], form: Form, length: int, busy: int, is_cold: Mask, to_beat: Floats, work: _Work
) -> tuple[Floats, Mask]:
    """Newton's method for x̂, with steps that shorten until J falls. Returns J + φ or infinity, and who has ended.

    Far from the mode, or where H is not positive definite, Gauss and Newton's Hessian stands in. A lane that has
    settled repeats its last pass, to the bit, until most of the others have.
    """
    size, progress = len(each_prey) + 1, work.progress
    allowed, has_failed = where(is_cold, _COLD_PASSES, _WARM_PASSES), floats(0.0) > 0.0
    while True:
        lowest, fraction, exactness = progress[_LOWEST], progress[_FRACTION], progress[_EXACTNESS]
        joint = _roll_out(each_prey, form, length, fraction, work)
        _linearise(each_prey, form, length, exactness, work)
        half_log_determinant, is_definite = factorise(size, work.chain, length)
        decrement = solve_backward(size, work.chain, length, work.newton)
        is_lower = joint <= lowest + 1e-9
        can_go_on = is_lower & is_definite & (decrement < np.inf)
        has_settled = can_go_on & (exactness > 0.0) & (decrement < _SETTLED) & ~has_failed
        is_hopeless = can_go_on & (joint + half_log_determinant - 2.0 * decrement > to_beat + _HOPELESS)
        is_lost = ~(abs(joint) < np.inf) & (lowest == np.inf)
        has_failed |= ~has_settled & ((progress[_PASSES] >= allowed) | is_hopeless | is_lost)

        _keep(size, length, can_go_on, work, work.base)
        for t in range(length):
            for j in range(size):
                work.move[t, j] = where(can_go_on, work.newton[t, j], work.move[t, j])
        is_indefinite = is_lower & ~can_go_on  # the same states get another pass, with the other Hessian
        progress[_EXACT_BELOW] *= where(is_indefinite, 0.1, 1.0)
        is_near = has_settled | (decrement < progress[_EXACT_BELOW])
        progress[_EXACTNESS] = where(is_lower, where(can_go_on & is_near, 1.0, 0.0), exactness)
        progress[_FRACTION] = where(can_go_on, where(has_settled, 0.0, 1.0), where(is_lower, 1.0, 0.3) * fraction)
        progress[_LOWEST] = where(can_go_on, joint, lowest)
        has_ended = has_settled | has_failed
        progress[_PASSES] = where(has_ended, 0.0, progress[_PASSES] + 1.0)
        if 4 * _bits(any_of(~has_ended) & busy) <= _bits(busy):
            return where(has_settled, joint + half_log_determinant, np.inf), has_ended


@inline
def _bits(lanes: int) -> int:
    count = 0
    for lane in range(WIDTH):
        count += lanes >> lane & 1
    return count


@inline
def _roll_out(each_prey: tuple[int, ...], form: Form, length: int, fraction: Floats, work: _Work) -> Floats:
    """Take a fraction of the Newton step from `base`, and return J less Σ n log σ.

    Each state also follows the change in its expectation, by the gain. To first order that is Newton's step, but it
    keeps to the curved valley of a small process SD, and it carries the states along when the parameters change.
    """
    size, (old_state, old_expected, gain) = len(each_prey) + 1, work.base
    rows, state, predicted = work.rows, work.state, work.predicted
    misfit, scale, total = work.misfit, work.scale, floats(0.0)
    for block in range(2 * size + 2):
        misfit[block] = work.scatter[block]
    for t in range(length):
        for i in range(size):
            x = old_state[t, i] - fraction * work.move[t, i]
            for k in range(size if t else 0):
                x += gain[t - 1, i, k] * (predicted[t - 1, EXPECTED, k] - old_expected[t - 1, k])
            state[t, i] = x = clip(x, -_FARTHEST, _FARTHEST)
            error = x - rows[t, COUNT, i]
            misfit[size + i] += 0.5 * rows[t, PRECISION, i] * error * error
            total += 0.5 * rows[t, ANCHOR, i] * error * error + _zero_counts(t, i, work)
            if t:
                residual = predicted[t - 1, RESIDUAL, i] = x - predicted[t - 1, EXPECTED, i]
                misfit[i] += 0.5 * rows[t - 1, IS_LINKED, 0] / rows[t - 1, DURATION, 0] * residual * residual
            predicted[t, RESIDUAL, i] = floats(0.0)
        diet, kills = predict(each_prey, form, work.values, rows[t], state[t], predicted[t])
        misfit[2 * size] += diet
        misfit[2 * size + 1] += kills
    for block in range(2 * size + 2):
        total += scale[block] * misfit[block]
    return total


@inline
def _zero_counts(t: int, i: int, work: _Work) -> Floats:
    """Their term, with its three derivatives left in `censored`. Zeros are rare, so they are taken lane by lane."""
    censored, has_zeros = work.censored, any_of(work.rows[t, ZEROS, i] > 0.0)
    for order in range(4):
        censored[t, order, i] = floats(0.0)
    for lane in range(WIDTH if has_zeros else 0):
        if has_zeros >> lane & 1:
            zeros, sd = work.rows[t, ZEROS, i, lane], work.rows[t, ZERO_SD, i, lane]
            excess = (work.state[t, i, lane] - work.rows[t, DETECTION_LIMIT, i, lane]) / sd
            minus_log_density = 0.5 * (excess * excess + math.log(2 * math.pi))
            if excess < 30:
                cost = -math.log(0.5 * math.erfc(excess / math.sqrt(2)))
            else:
                cost = minus_log_density + math.log(excess + 1 / excess - 2 / excess**3)
            hazard = math.exp(cost - minus_log_density)
            bend = hazard * (hazard - excess)
            derivatives = cost, hazard / sd, bend / sd**2, (bend * (2 * hazard - excess) - hazard) / sd**3
            for order in range(4):
                work.censored[t, order, i, lane] = zeros * derivatives[order]
    return censored[t, 0, i]


@inline
def _step(t: int, work: _Work) -> tuple[Buffer, Buffer, Buffer, Buffer, Buffer]:
    return work.rows[t], work.predicted[t], work.adjoints[t], work.chain.precision[t], work.sample_scale


@inline
def _linearise(each_prey: tuple[int, ...], form: Form, length: int, exactness: Floats, work: _Work) -> None:
    """J_x into `newton`, and H into the chain."""
    size, newton, derivative = len(each_prey) + 1, work.newton, work.derivative
    block, slope, censored = work.chain.block, work.chain.slope, work.censored
    change, still, column = scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE)
    for t in range(length):
        step = row, at, by, precision, sample_scales = _step(t, work)
        adjoints(each_prey, at, precision, sample_scales, by)
        slope_in_state(each_prey, form, by, column)
        for i in range(size):
            weight = row[PRECISION, i] * work.scale[size + i] + row[ANCHOR, i]
            newton[t, i] = column[i] + weight * (work.state[t, i] - row[COUNT, i]) + censored[t, 1, i]
            block[t, i, i] = weight + censored[t, 2, i]
            if t:
                newton[t, i] += work.adjoints[t - 1, BY_NEXT, i]
                block[t, i, i] += work.chain.precision[t - 1, i]
        for j in range(size):
            for i in range(size):
                change[i], still[i] = floats(1.0 if i == j else 0.0), floats(0.0)
            perturb(each_prey, form, step, change, still, exactness, 1, derivative)
            slope_in_state(each_prey, form, derivative, column)
            for i in range(size):
                block[t, i, j] = column[i] + block[t, i, j] if i == j else column[i]
                slope[t, i, j] = derivative[CHANGE_IN_EXPECTED, i]
            for i in range(size - 1):
                work.kill_slope[t, i, j] = derivative[CHANGE_IN_KILLS, i]


@inline
def _add_slopes(
    each_prey: tuple[int, ...], form: Form, data: Surveys, t: int, weight: float, gradient: Buffer, work: _Work
) -> None:
    """Add `weight` times the parameters' slopes in `work.derivative`."""
    size, derivative = len(each_prey) + 1, work.derivative
    add_slope_in_parameters(each_prey, form, derivative, work.rows[t, DURATION, 0], weight, gradient)
    for j in range(size):
        gradient[data.place[j]] -= 2.0 * weight * derivative[PROCESS_COST, j]
    for j in range(2):
        if data.place[2 * size + j] != KNOWN:
            gradient[data.place[2 * size + j]] -= 2.0 * weight * derivative[SAMPLE_COST, j]


@inline
def _gradient(
    each_prey: tuple[int, ...], form: Form, data: Surveys, length: int, gradient: Buffer, work: _Work
) -> Floats:
    """dL/dθ at the mode. Returns the change in L that one more Newton step would make through φ."""
    size, chain, scale = len(each_prey) + 1, work.chain, work.scale
    rows, state, variance = work.rows, work.state, work.variance
    conditional, covariance = chain.covariance, work.covariance
    shift, newton, derivative = work.shift, work.newton, work.derivative
    root, change, next_change, column = scratch(_SQUARE), scratch(MAX_SIZE), scratch(MAX_SIZE), scratch(MAX_SIZE)
    for a in range(work.filter.parameters):
        gradient[a] = floats(0.0)
    for block, place in enumerate(data.place):
        if place != KNOWN:
            gradient[place] = work.observations[block] - 2.0 * scale[block] * work.misfit[block]

    # J_θ and φ_θ, with φ_x into `shift`. The covariance of each state follows from that of the one before.
    for i in range(size):
        for j in range(size):
            covariance[0, i, j] = conditional[0, i, j]
        shift[0, i] = floats(0.0)
    for t in range(length):
        step, now, following = _step(t, work), covariance[t % 2], covariance[1 - t % 2]
        later = min(t + 1, length - 1)  # the last row is linked to none, so what it adds there is 0
        add_slope_in_parameters(each_prey, form, step[2], rows[t, DURATION, 0], 1.0, gradient)
        square_root(size, now, root)
        for i in range(size):
            variance[t, i] = now[i, i]
            shift[t, i] += 0.5 * work.censored[t, 3, i] * now[i, i]
            gradient[data.place[i]] -= step[3][i] * conditional[later, i, i]
            shift[later, i] = floats(0.0) if later > t else shift[t, i]
            for j in range(size):
                following[i, j] = conditional[later, i, j]
        for k in range(size):
            for i in range(size):
                change[i] = root[i * size + k]
            carry(size, chain, t, change, next_change)
            perturb(each_prey, form, step, change, next_change, floats(1.0), 2, derivative)
            _add_slopes(each_prey, form, data, t, 0.5, gradient, work)
            slope_in_state(each_prey, form, derivative, column)
            for i in range(size):
                shift[t, i] += 0.5 * column[i]
                shift[later, i] += 0.5 * derivative[BY_NEXT, i]
                for j in range(size):
                    following[i, j] += next_change[i] * next_change[j]

    # The mode moves with θ: −J_θx H⁻¹ φ_x.
    correction = floats(0.0)
    for i in range(size):
        change[i] = newton[0, i]
    for t in range(length):
        carry(size, chain, t, change, next_change)
        for i in range(size):
            correction -= shift[t, i] * change[i]
            change[i] = next_change[i] + newton[min(t + 1, length - 1), i]
    solve_backward(size, chain, length, shift)
    for i in range(size):
        change[i] = shift[0, i]
    for t in range(length):
        carry(size, chain, t, change, next_change)
        for i in range(size):
            next_change[i] += shift[min(t + 1, length - 1), i]
        perturb(each_prey, form, _step(t, work), change, next_change, floats(1.0), 1, derivative)
        _add_slopes(each_prey, form, data, t, -1.0, gradient, work)
        for i in range(size):
            if data.place[size + i] != KNOWN:
                moved = 2.0 * (state[t, i] - rows[t, COUNT, i]) * change[i] - variance[t, i]
                gradient[data.place[size + i]] += rows[t, PRECISION, i] * scale[size + i] * moved
            change[i] = next_change[i]
    for a in range(work.filter.parameters):
        gradient[a] *= work.stretch[a]
    return correction


@inline
def _information(
    each_prey: tuple[int, ...], form: Form, data: Surveys, length: int, information: Buffer, work: _Work
) -> None:
    """The average information. For the log of an SD, √2 times each residual takes the place of a slope."""
    prey, jacobian, scale = len(each_prey), work.jacobian, work.scale
    size, observed, pooled, stretch = prey + 1, jacobian[2 * prey + 1], jacobian[2 * prey + 2], work.stretch
    width = size + work.filter.parameters
    for a in range(work.filter.parameters):
        for b in range(a + 1):
            information[a, b] = floats(0.0)
    forget(size, work.filter)
    for t in range(length):
        row, at, _, precision, _ = _step(t, work)
        slopes_in_parameters(each_prey, form, at, row[DURATION, 0], jacobian)
        for i in range(size):
            jacobian[i, size + data.place[i]] = math.sqrt(2) * at[RESIDUAL, i]
            for j in range(size):
                jacobian[i, j] = work.chain.slope[t, i, j]
                if i < prey:
                    jacobian[size + i, j] = work.kill_slope[t, i, j]
        for i in range(size):
            for a in range(width):
                observed[a] = floats(1.0 if a == i else 0.0)
            weight = row[PRECISION, i] * scale[size + i] + work.censored[t, 2, i]
            _observe(size, i, data.place[size + i], row[COUNT, i] - work.state[t, i], weight, work)
        add_information(work.filter, size, information)
        if form.has_kills:
            for i in range(prey):
                for a in range(width):
                    observed[a] = jacobian[size + i, a]
                residual = -at[KILL_SLOPE, i] / maximum(at[MEAN_KILLS, i], 1e-30)
                _observe(size, i, data.place[2 * size + 1], residual, at[MEAN_KILLS, i] * scale[2 * size + 1], work)
            add_information(work.filter, prey, information)
        if form.has_diet:
            # Each prey in turn against those before it: a multinomial is a chain of binomials.
            before, pull = row[ALL_ITEMS, 0] * at[DIET, 0] + row[SHARE_WEIGHT, 0] + 1e-30, at[DIET_SLOPE, 0]
            for i in range(1, prey):
                own = row[ALL_ITEMS, 0] * at[DIET, i] + row[SHARE_WEIGHT, 0] + 1e-30
                share = own / (before + own)
                for a in range(width):
                    earlier = jacobian[size, a] if i == 1 else pooled[a]
                    observed[a] = jacobian[size + i, a] - earlier
                    pooled[a] = earlier + share * observed[a]
                residual = pull / before - at[DIET_SLOPE, i] / own
                _observe(size, i - 1, data.place[2 * size], residual, before * share * scale[2 * size], work)
                before, pull = before + own, pull + at[DIET_SLOPE, i]
            add_information(work.filter, prey - 1, information)
        propagate(size, work.filter, jacobian, precision)
    for a in range(work.filter.parameters):
        for b in range(a + 1):
            information[a, b] *= stretch[a] * stretch[b]


@inline
def _observe(size: int, which: int, place: int, residual: Floats, weight: Floats, work: _Work) -> None:
    observed = work.jacobian[2 * size - 1]
    if place != KNOWN:
        observed[size + place] = math.sqrt(2) * residual
    observe(size, work.filter, which, observed, weight)
