"""The food-web likelihood and its maximisation, with one data set in each SIMD lane.

With f and x as in `feeding.responses`, a prey animal escapes a step with probability e^−g_i, where g_i = f_i P / N_i.
So depletion leaves a predator q_i = (1 − e^−g_i) N_i / P kills. Rates are per step (Ferguson et al. 2018, Eq. 1).
Each transition from one row to the next gives these residuals:

    predator    Δ log P   − log(e^−μ + Σ ε_i q_i)
    prey i      Δ log N_i − (log r_i − s_i N_i − g_i)
    diet        K − 1 orthogonal contrasts of  log share_i − log q_i

The contrasts are scaled so that every log ratio of two shares has the same SD. So the order of the
K prey does not matter, and for two prey the one contrast is the logit.

The search works on ε, e^−μ, log r, s, log c, log(1 + h) and log(1 + w), in units of the data's own means.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.foodweb.responses import MAX_PREY
from fwsim.numerics import Array
from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline, kernel
from fwsim.numerics.lanes import WIDTH, Floats, floats, scratch, where
from fwsim.numerics.marquardt import Search, couple_parameter, new_search, stretch_parameter
from fwsim.numerics.multistart import IDLE, Jobs, Queue, new_queue, step_jobs, take_job
from fwsim.numerics.normal_blocks import TILE, Blocks, add_tile, combine, new_blocks, solve_linear_pair
from fwsim.numerics.vector_math import clip, exp, exp_and_expm1, log

# A transition has these fields for each species. Prey come first, and the predator is last.
ABUNDANCE, GROWTH, WEIGHT, AVAILABLE, EXPOSURE, PER_PREDATOR, DIET = range(7)
FIELDS = 7
_MAX_SHARED = 2 * MAX_PREY + 1


class Transitions(NamedTuple):
    """Data sets of one length, as the kernel reads them.

    ABUNDANCE is the state that the step starts from, GROWTH its change in logs, and WEIGHT is 0 if
    that is missing. AVAILABLE is x, EXPOSURE is x P / N, PER_PREDATOR is N / P, and DIET is log(share P / N).
    The predator's DIET field holds the diet's weight: 0 if missing, and 1 / SD if the SD is known.
    """

    rows: Array  # [field, species, data set, transition]
    n: Array  # [data set, block]: residuals of each prey, the predator, then the diet


def maximise(data: Transitions, data_set: NDArray[np.int64], jobs: Jobs, limits: Array) -> Array:
    """Run each job on its data set. Results land in `jobs`; returns the variances, [job, block].

    `limits` are those of the variances, [job, block, side]. The diet is used if it has a block there.
    """
    _, species, _, length = data.rows.shape
    prey, size = species - 1, jobs.lower.shape[1]
    shared, with_diet = range(3 * prey + 1, size), limits.shape[1] > species
    parameters = [[prey + 1 + i, 2 * prey + 1 + i, shared[i], *shared[prey:]] for i in range(prey)]
    parameters.append([*range(prey + 1), *shared])
    if with_diet:
        parameters.append([*shared])
    most, columns = 5 * prey + 2, 3 * prey + 3  # under any response, so that one compiled kernel serves them all
    search, blocks = new_search(size, most), new_blocks(parameters, columns)
    rows, tiles = Buffer(length, species, FIELDS), Buffer(2 * prey, columns, TILE)
    variance = np.full((len(data_set), len(parameters)), np.nan)
    _maximise(
        (0,) * prey,
        data,
        data_set,
        jobs,
        np.array(limits, order="C"),
        variance,
        new_queue(),
        search,
        blocks,
        rows,
        tiles,
    )
    return variance


@kernel
def _maximise(
    each_prey: tuple[int, ...],  # its length is part of its type, so loops over prey are unrolled
    data: Transitions,
    data_set: NDArray[np.int64],
    jobs: Jobs,
    limits: Array,
    variance: Array,
    queue: Queue,
    search: Search,
    blocks: Blocks,
    rows: Buffer,
    tiles: Buffer,
) -> None:
    wanting_work, busy = (1 << WIDTH) - 1, 0
    while True:
        for lane in range(WIDTH):
            if wanting_work >> lane & 1:
                job = take_job(queue, jobs, search, lane)
                if job != IDLE:
                    _load(data, data_set[job], limits[job], rows, blocks, lane)
                    busy += 1
        if not busy:
            return
        follow_valley(each_prey, search, search.size)
        cost = _evaluate(each_prey, rows, data.rows.shape[3], search, blocks, tiles)
        wanting_work = step_jobs(queue, jobs, search, cost, is_ready=floats(1.0) > 0.0)
        for lane in range(WIDTH):
            if wanting_work >> lane & 1:
                busy -= 1
                for block in range(len(blocks.width)):
                    variance[queue.job[lane], block] = blocks.variance[block, lane]


@inline
def _load(data: Transitions, data_set: int, limits: Array, rows: Buffer, blocks: Blocks, lane: int) -> None:
    for species in range(data.rows.shape[1]):
        for field in range(FIELDS):
            if species == data.rows.shape[1] - 1 and AVAILABLE <= field <= PER_PREDATOR:
                continue  # the predator has none
            values = data.rows[field, species, data_set]
            for t in range(len(values)):
                rows[t, species, field, lane] = values[t]
    for block in range(len(blocks.width)):
        blocks.n[block, lane] = data.n[data_set, block]
        blocks.limits[block, 0, lane], blocks.limits[block, 1, lane] = limits[block, 0], limits[block, 1]


@inline
def follow_valley(each_prey: tuple[int, ...], search: Search, parameters: int) -> None:
    """Bend the proposed step, so that mortality at mean abundances changes as the linear model predicted.

    The data fix g = c / (1 + Σ c h) far better than c or h. That valley is curved in log c and log h, and a
    straight step would climb its wall. Raising every c and lowering every h by one factor moves g alone.
    """
    prey = len(each_prey)
    point, trial = search.point, search.trial
    lower, upper = search.lower, search.upper
    c, h = 3 * prey + 1, 4 * prey + 1  # where each kind of parameter starts
    if parameters == h:  # no handling times
        return
    before, after, predicted = floats(1.0), floats(1.0), floats(0.0)
    for j in range(h, parameters):
        old_c, new_c = floats(0.0), floats(0.0)  # w is like an h whose c is 1
        if j < h + prey:
            old_c, new_c = point[j - prey], trial[j - prey]
        attack, (handling, stretch) = exp(old_c), handling_at(point[j])
        before, after = before + attack * handling, after + exp(new_c) * handling_at(trial[j])[0]
        predicted += attack * handling * (new_c - old_c + stretch * (trial[j] - point[j]))
    bend = log(after / before) - predicted / before
    can_bend = search.steps[0] > 0.0
    for i in range(c, h):
        can_bend &= (trial[i] > lower[i]) & (trial[i] + bend < upper[i])
    bend = where(can_bend, bend, 0.0)
    shrink = exp(-bend)
    for i in range(prey):
        trial[c + i] += bend
        is_inside = can_bend & (trial[h + i] < upper[h + i]) & (trial[h + i] > lower[h + i])
        bent = clip(log(1.0 + handling_at(trial[h + i])[0] * shrink), lower[h + i], upper[h + i])
        trial[h + i] = where(is_inside, bent, trial[h + i])


@inline
def handling_at(coordinate: Floats) -> tuple[Floats, Floats]:
    """h or w, and the slope of its log in the search's coordinate, which is log(1 + h)."""
    lifted, excess = exp_and_expm1(coordinate)
    return excess, lifted / excess


@inline
def _evaluate(
    each_prey: tuple[int, ...],
    rows: Buffer,
    length: int,
    search: Search,
    blocks: Blocks,
    tiles: Buffer,
) -> Floats:
    """The cost at `search.trial`. Tiles are [prey…, predator, contrasts…][residual, Jacobian…][row].

    The Jacobian is first taken in log c and log ch, where a prey's residual depends on its own c alone.
    """
    prey, trial = len(each_prey), search.trial
    shared = search.size - (3 * prey + 1)
    has_handling, has_interference, with_diet = shared > prey, shared > 2 * prey, len(blocks.width) > prey + 1
    groups = prey + 1
    if with_diet:
        groups += prey - 1

    c, ch = scratch(MAX_PREY), scratch(MAX_PREY)
    for i in range(prey):
        c[i] = exp(trial[3 * prey + 1 + i])
        ch[i] = floats(0.0)
        if has_handling:
            ch[i] = c[i] * handling_at(trial[4 * prey + 1 + i])[0]
    w = floats(0.0)
    if has_interference:
        w = handling_at(trial[5 * prey + 1])[0]

    # busy[j] is the share of time spent handling prey j; the last is the share lost to interference.
    busy = scratch(_MAX_SHARED)
    # killed is the share of each prey that is killed, and its slope is that in log g.
    g, killed, killed_slope = scratch(MAX_PREY), scratch(MAX_PREY), scratch(MAX_PREY)
    for first in range(0, length, TILE):
        filled = min(TILE, length - first)
        for t in range(filled):
            row = rows[first + t]
            busy[prey] = w * row[prey, ABUNDANCE]
            total = 1.0 + busy[prey]
            for i in range(prey):
                busy[i] = ch[i] * row[i, AVAILABLE]
                total += busy[i]
            searching = 1.0 / total
            for i in range(prey + 1):
                busy[i] *= searching

            growth = trial[prey]
            for i in range(prey):
                g[i] = c[i] * row[i, EXPOSURE] * searching
                escapes, minus_killed = exp_and_expm1(-g[i])
                killed[i], killed_slope[i] = -minus_killed, escapes * g[i]
                growth += trial[i] * row[i, PER_PREDATOR] * killed[i]

            for i in range(prey):
                weight, tile = row[i, WEIGHT], tiles[i]
                expected = trial[prey + 1 + i] - trial[2 * prey + 1 + i] * row[i, ABUNDANCE] - g[i]
                tile[0, t] = weight * (row[i, GROWTH] - expected)
                tile[1, t] = -weight
                tile[2, t] = weight * row[i, ABUNDANCE]
                tile[3, t] = weight * g[i]
                _write_saturation(each_prey, tile, 4, t, weight * g[i], busy, shared)

            weight, tile = row[prey, WEIGHT], tiles[prey]
            tile[0, t] = weight * (row[prey, GROWTH] - log(growth))
            per_growth, total = -weight / growth, floats(0.0)
            tile[1 + prey, t] = per_growth
            for i in range(prey):
                per_kill = per_growth * row[i, PER_PREDATOR]
                tile[1 + i, t] = per_kill * killed[i]
                tile[2 + prey + i, t] = slope = per_kill * trial[i] * killed_slope[i]
                total += slope
            _write_saturation(each_prey, tile, 2 + 2 * prey, t, total, busy, shared)

            if with_diet:
                # Helmert's contrast k sets the first k prey against the next one.
                earlier = row[0, DIET]
                for k in range(1, prey):
                    weight, tile = row[prey, DIET] * (2 / (k * (k + 1))) ** 0.5, tiles[prey + k]
                    this = row[k, DIET] - log(killed[k] / killed[0])
                    tile[0, t] = weight * (earlier - k * this)
                    earlier += this
                    total = floats(0.0)
                    for j in range(prey):
                        tile[1 + j, t] = slope = weight * (killed_slope[j] / killed[j]) * _helmert(k, j)
                        total += slope
                    _write_saturation(each_prey, tile, 1 + prey, t, total, busy, shared)

        for group in range(groups):
            block = min(group, prey + 1)
            for t in range(filled, TILE):
                for column in range(blocks.width[block]):
                    tiles[group, column, t] = floats(0.0)
            add_tile(blocks.gram[block], tiles[group], blocks.width[block], first == 0 and group == block)

    for i in range(prey):
        solve_linear_pair(blocks, i, search)
    cost = combine(blocks, search)
    if has_handling:
        for i in range(prey):
            couple_parameter(search, 3 * prey + 1 + i, 4 * prey + 1 + i)
    for j in range(4 * prey + 1, search.size):
        stretch_parameter(search, j, handling_at(trial[j])[1])
    return cost


@inline
def _helmert(contrast: int, prey: int) -> float:
    """The slope of a contrast's residual in a prey's log kills, before it is scaled."""
    if prey < contrast:
        return -1.0
    if prey == contrast:
        return float(contrast)
    return 0.0


@inline
def _write_saturation(
    each_prey: tuple[int, ...], tile: Buffer, column: int, t: int, total: Floats, busy: Floats, shared: int
) -> None:
    """The Jacobian for log ch and log w, from the total of a residual's slopes in each log g."""
    prey, slope = len(each_prey), -total
    if shared > prey:
        for j in range(prey):
            tile[column + j, t] = slope * busy[j]
    if shared > 2 * prey:
        tile[column + prey, t] = slope * busy[prey]
