"""The likelihood of several blocks of normal residuals, each with its own variance, on SIMD lanes.

Block b has n_b residuals e with Jacobian J. Its variance v_b is e'e / n_b, or the nearest within its limits, and

    cost      = Σ_b  n_b/2 log v_b + e'e / 2v_b        (minus the log-likelihood, less constants)
    gradient  = Σ_b  J'e / v_b
    curvature = Σ_b  J'J / v_b                         (Gauss–Newton: the expected information)

All three come from each block's Gram matrix [e J]'[e J]. A block holds only the columns of J that
it depends on. Rows arrive TILE at a time, so the work stays in the first-level cache at any length.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline
from fwsim.numerics.lanes import Floats, floats, scratch, where
from fwsim.numerics.marquardt import Search
from fwsim.numerics.vector_math import clip, log, maximum

TILE = 3  # a column of a tile then fits in the 16 registers of AVX2


class Blocks(NamedTuple):
    width: NDArray[np.int64]  # [block]: 1 for the residual, plus its parameters
    parameter: NDArray[np.int64]  # [block, column]: which parameter a Jacobian column belongs to
    gram: Buffer  # [block, column, column, lane]: the lower triangle
    n: Buffer  # [block, lane]
    limits: Buffer  # [block, side, lane]: of the variance. They are equal if it is known
    trial_variance: Buffer  # [block, lane]
    variance: Buffer  # [block, lane]: at the search's best point


def new_blocks(parameters: Sequence[Sequence[int]], room: int) -> Blocks:
    """Working memory for blocks that each depend on the listed parameters. `room` is the most columns that any has."""
    size, width = len(parameters), np.array([1 + len(each) for each in parameters])
    columns = np.zeros((size, width.max()), np.int64)
    for block, each in enumerate(parameters):
        columns[block, 1 : width[block]] = each
    return Blocks(width, columns, Buffer(size, room, room), Buffer(size), Buffer(size, 2), Buffer(size), Buffer(size))


@inline
def add_tile(gram: Buffer, tile: Buffer, width: int, is_first: bool) -> None:
    """Add TILE rows to a block's Gram matrix. `tile` is [column, row]; unused rows are zero."""
    column = scratch(TILE)
    for a in range(width):
        for row in range(TILE):
            column[row] = tile[a, row]
        for b in range(a + 1):
            total = column[0] * tile[b, 0]
            for row in range(1, TILE):
                total += column[row] * tile[b, row]
            if is_first:
                gram[a, b] = total
            else:
                gram[a, b] = gram[a, b] + total


@inline
def solve_linear_pair(blocks: Blocks, block: int, search: Search) -> None:
    """Move a block's first two parameters to their best values, which is exact if it is linear in them.

    They must belong to no other block. Taking them out of the search straightens its valleys.
    """
    gram, trial = blocks.gram[block], search.trial
    lower, upper = search.lower, search.upper
    i, j = blocks.parameter[block, 1], blocks.parameter[block, 2]
    ii, ij, jj, ie, je = gram[1, 1], gram[2, 1], gram[2, 2], gram[1, 0], gram[2, 0]
    determinant = ii * jj - ij * ij
    move_j = where(determinant > 1e-12 * ii * jj, (ij * ie - ii * je) / determinant, 0.0)
    move_j = clip(trial[j] + move_j, lower[j], upper[j]) - trial[j]
    new_i = clip(trial[i] - (ie + ij * move_j) / maximum(ii, 1e-300), lower[i], upper[i])
    move_i = new_i - trial[i]
    new_j = clip(trial[j] - (je + ij * move_i) / maximum(jj, 1e-300), lower[j], upper[j])
    move_j = new_j - trial[j]
    trial[i], trial[j] = new_i, new_j

    gram[1, 0] = ie + ii * move_i + ij * move_j
    gram[2, 0] = je + ij * move_i + jj * move_j
    before = gram[0, 0]
    after = before + move_i * (ie + gram[1, 0]) + move_j * (je + gram[2, 0])
    # A fall to within rounding error of zero is noise, and must not pass for a good fit.
    gram[0, 0] = maximum(after, 1e-9 * before)
    for column in range(3, blocks.width[block]):
        gram[column, 0] += gram[column, 1] * move_i + gram[column, 2] * move_j


@inline
def combine(blocks: Blocks, search: Search) -> Floats:
    """Return the cost at the trial point, and leave its gradient and curvature in `search`."""
    grams, counts, variances = blocks.gram, blocks.n, blocks.trial_variance
    gradient, curvature = search.trial_gradient, search.trial_curvature
    for i in range(search.size):
        gradient[i] = floats(0.0)
        for j in range(i + 1):
            curvature[i, j] = floats(0.0)
    cost = floats(0.0)
    for block in range(len(blocks.width)):
        gram, limits = grams[block], blocks.limits[block]
        variances[block] = clip(gram[0, 0] / maximum(counts[block], 1.0), limits[0], limits[1])
        precision = 1.0 / variances[block]
        cost += 0.5 * (counts[block] * log(variances[block]) + gram[0, 0] * precision)
        for a in range(1, blocks.width[block]):
            i = blocks.parameter[block, a]
            gradient[i] += gram[a, 0] * precision
            for b in range(1, a + 1):
                j = blocks.parameter[block, b]
                curvature[max(i, j), min(i, j)] += gram[a, b] * precision
    is_better, kept = cost < search.cost[0], blocks.variance
    for block in range(len(blocks.width)):
        kept[block] = where(is_better, variances[block], kept[block])
    return cost
