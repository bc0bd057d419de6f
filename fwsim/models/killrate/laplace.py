"""The loss of an experiment with several random effects, which are integrated out by Laplace's approximation.

With the effects b of all the blocks, their precision Q, and the loss L of each cell given its shifts η = Z b,

    loss = Σ L + ½ b'Q b − ½ ln det Q + ½ ln det H,        H = Q + Z' L''(η) Z,        at the b that minimises it

A channel is one kind of shift: of a, of h, or of the whole rate. `likelihood.conditional` gives the gradient of L, and
differences of that along the channels give L'' and its own gradient. Matrices hold their lower triangles, and the
column with the most blocks comes first, so that H stays sparse as it is factored.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate.arena import Form
from fwsim.models.killrate.blocks import Effects, block_counts, correlations
from fwsim.models.killrate.likelihood import Optima, Sample, Scratch, conditional, finish, kernel_arguments
from fwsim.models.killrate.records import Records
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel, merge, subroutine
from fwsim.numerics.scalar_marquardt import Searches, Workspace, apply_tie, minimiser

Indices = NDArray[np.int64]
_PROBE = 0.01  # in a shift
_SETTLED = 1e-6  # twice the gain that is left. The rest of the way is allowed for to first order
_FLOOR = 0.05  # of the prior's precision. Below it, a flat H would give a false peak


class Crossing(NamedTuple):
    """Which effects each cell has."""

    slot: Indices  # [cell, effect]: the place in b
    first: Indices  # [effect]: that of its first block
    blocks: Indices  # [effect]: how many it has
    channel: Indices  # [effect]
    place: Indices  # [channel]: the coordinate whose loadings move it
    pairs: Indices  # [correlation, 2]: its effects


def crossing_of(cells: Records, effects: Effects, size: int) -> Crossing:
    """Number the effects of all the blocks. `size` counts all the coordinates of the candidate."""
    counts, targets = np.array(block_counts(cells, effects)), [each.target for each in effects]
    order, first = np.argsort(-counts, kind="stable"), np.empty(len(effects), np.int64)
    first[order] = np.cumsum(counts[order]) - counts[order]
    pairs = np.array([pair for _, *pair in correlations(effects)], np.int64).reshape(-1, 2)
    channels, first_sd = list(dict.fromkeys(targets)), size - len(effects) - len(pairs)
    return Crossing(
        np.column_stack([cells.arenas.blocks[each.column] for each in effects]) + first,
        first,
        counts,
        np.array([channels.index(each) for each in targets]),
        np.array([first_sd + targets.index(each) for each in channels]),
        pairs,
    )


class _Integration(NamedTuple):
    """The arrays in which the effects are integrated out."""

    modes: Array  # [slot], like the next five. It carries over to the next point of a search
    trial: Array
    step: Array
    slope: Array  # of the joint loss
    pull: Array  # of ln det H
    nonzero: Indices
    curvature: Array  # [slot, slot]: H
    factor: Array  # [slot, slot]: its Cholesky factor
    inverse: Array  # [slot, slot]: only where the factor is not 0
    shared: Array  # [coordinate, slot]: the information that the two have in common
    probes: Array  # [cell, channel, channel, 2, coordinate]: first and second differences of L's gradient
    prior: Array  # [2 + variance, effect, effect]: one block's covariance, its precision, and that one's slopes
    small: Array  # [channel, channel]


_Data = tuple[Form, Sample, int, Scratch, Array, Crossing, _Integration]


@inline
def _clear(array: Array) -> None:
    for i in range(array.size):
        array.flat[i] = 0.0


@subroutine
def _factorise(matrix: Array, factor: Array, floor: float, nonzero: Indices) -> float:
    """Cholesky's method, skipping zeros. Returns ½ ln det."""
    size, half_log = len(matrix), 0.0
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = matrix[i, j]
    for j in range(size):
        factor[j, j] = math.sqrt(max(factor[j, j], floor))
        half_log, count = half_log + math.log(factor[j, j]), 0
        for i in range(j + 1, size):
            if factor[i, j] != 0:
                factor[i, j] /= factor[j, j]
                nonzero[count], count = i, count + 1
                for k in range(count):
                    factor[i, nonzero[k]] -= factor[i, j] * factor[nonzero[k], j]
    return half_log


@subroutine
def _invert(factor: Array, inverse: Array, nonzero: Indices) -> None:
    """Takahashi's recursion, for the entries that the cells need."""
    for j in range(len(factor) - 1, -1, -1):
        count = 0
        for i in range(j + 1, len(factor)):
            inverse[i, j] = 0.0
            if factor[i, j] != 0:
                nonzero[count], count = i, count + 1
        inverse[j, j] = 1 / factor[j, j] ** 2
        for i in nonzero[:count]:
            for k in nonzero[:count]:
                inverse[i, j] -= inverse[max(i, k), min(i, k)] * factor[k, j] / factor[j, j]
            inverse[j, j] -= inverse[i, j] * factor[i, j] / factor[j, j]


@subroutine
def _forwards(factor: Array, vector: Array) -> float:
    """Divides by the factor, in place, and returns the squared length."""
    squared = 0.0
    for i in range(len(vector)):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]
        squared += vector[i] ** 2
    return squared


@subroutine
def _backwards(factor: Array, vector: Array) -> None:
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= factor[i, i]
        for j in range(i):
            vector[j] -= factor[i, j] * vector[i]


@subroutine
def _set_prior(crossing: Crossing, variances: Array, prior: Array) -> float:
    """`variances` holds ln SD of each effect, and then artanh of each correlation. Returns −½ ln det Q."""
    effects, half_log = len(crossing.first), 0.0
    _clear(prior)
    for e in range(effects):
        prior[0, e, e], prior[1, e, e] = math.exp(2 * variances[e]), math.exp(-2 * variances[e])
        half_log += crossing.blocks[e] * variances[e]
    for k in range(len(crossing.pairs)):
        e, f, angle = crossing.pairs[k, 0], crossing.pairs[k, 1], variances[effects + k]
        both, slopes = math.exp(variances[e] + variances[f]), prior[2 + effects + k]
        prior[0, e, f] = prior[0, f, e] = math.tanh(angle) * both
        prior[1, e, f] = prior[1, f, e] = -math.sinh(2 * angle) / 2 / both
        slopes[e, f] = slopes[f, e] = -math.cosh(2 * angle) / both
        for g in (e, f):
            slopes[g, g] = prior[1, g, g] * math.sinh(2 * angle)
            prior[1, g, g] *= math.cosh(angle) ** 2
        half_log -= crossing.blocks[e] * math.log(math.cosh(angle))
    for e in range(effects):
        for f in range(effects):
            prior[2 + e, e, f] -= prior[1, e, f]
            prior[2 + e, f, e] -= prior[1, e, f]
    return half_log


@subroutine
def _start_from_prior(crossing: Crossing, work: _Integration, effects: Array) -> float:
    """Sets H to Q and the slope to Q b, and returns ½ b'Q b."""
    _clear(work.curvature)
    _clear(work.slope)
    precision, loss = work.prior[1], 0.0
    for e in range(len(precision)):
        for f in range(len(precision)):
            if precision[e, f] == 0:
                continue
            for block in range(crossing.blocks[e]):
                i, j = crossing.first[e] + block, crossing.first[f] + block
                work.curvature[max(i, j), min(i, j)] = precision[e, f]
                work.slope[i] += precision[e, f] * effects[j]
                loss += precision[e, f] * effects[i] * effects[j] / 2
    return loss


@merge
def _cell_loss(data: _Data, effects: Array, cell: int, along: tuple[int, int], distance: float) -> float:
    """Return the loss of a cell that is moved by `distance` along one channel or two.

    Its gradient and information are left in `scratch.block`.
    """
    form, sample, s, scratch, expected, crossing, _ = data
    point = scratch.shifted
    for u in range(len(point) - form.variances, len(point)):
        point[u] = 0.0
    point[crossing.place[along[0]]] = point[crossing.place[along[1]]] = distance
    for e in range(len(crossing.first)):
        point[crossing.place[crossing.channel[e]]] += effects[crossing.slot[cell, e]]
    return conditional(form, sample, s, cell, point, scratch.block, scratch, expected)


@subroutine
def _add_cell(crossing: Crossing, work: _Integration, cell: int) -> None:
    """Adds Z' W Z to H, for the W in `work.small`."""
    for e in range(len(crossing.first)):
        for f in range(e + 1):
            i, j, k, m = crossing.slot[cell, e], crossing.slot[cell, f], crossing.channel[e], crossing.channel[f]
            work.curvature[max(i, j), min(i, j)] += work.small[max(k, m), min(k, m)]


@merge
def _find_modes(data: _Data, floor: float) -> bool:
    """Find the likeliest effects by Fisher scoring, and say if that worked. Its last factor stays in `work.factor`."""
    _, _, _, scratch, _, crossing, work = data
    local, least = scratch.block, math.inf
    _clear(work.step)
    for _ in range(100):
        for i in range(len(work.modes)):
            work.trial[i] = work.modes[i] + work.step[i]
        loss = _start_from_prior(crossing, work, work.trial)
        for cell in range(len(crossing.slot)):
            loss += _cell_loss(data, work.trial, cell, (0, 0), 0.0)
            for e in range(len(crossing.first)):
                work.slope[crossing.slot[cell, e]] += local[-1, crossing.place[crossing.channel[e]]]
            for k in range(len(crossing.place)):
                for m in range(k + 1):
                    work.small[k, m] = local[crossing.place[k], crossing.place[m]]
            _add_cell(crossing, work, cell)
        if loss < least:
            least, longest = loss, 1.0
            _factorise(work.curvature, work.factor, floor, work.nonzero)
            for i in range(len(work.modes)):
                work.modes[i], work.step[i] = work.trial[i], -work.slope[i]
            if _forwards(work.factor, work.step) < _SETTLED:
                break
            _backwards(work.factor, work.step)
            for change in work.step:
                longest = max(longest, abs(change))
        else:
            longest, still_to_go = 3.0, 0.0
            for change in work.step:
                still_to_go = max(still_to_go, abs(change))
            if not still_to_go > 1e-7:
                break
        for i in range(len(work.step)):
            work.step[i] /= longest
    return least < math.inf


@merge
def _probe(data: _Data, out: Array) -> float:
    """Return the joint loss at the modes. Also fill in its gradient and information, the exact H and `work.probes`."""
    form, _, _, scratch, _, crossing, work = data
    local, centre, size = scratch.block, scratch.gradient, out.shape[1]
    loss = _start_from_prior(crossing, work, work.modes)
    _clear(out)
    _clear(work.shared)
    _clear(work.probes)
    for cell in range(len(crossing.slot)):
        loss += _cell_loss(data, work.modes, cell, (0, 0), 0.0)
        for u in range(size):
            centre[u] = local[size, u]
        for u in range(size - form.variances):
            out[size, u] += centre[u]
            for v in range(u + 1):
                out[u, v] += local[u, v]
        for e in range(len(crossing.first)):
            slot, place = crossing.slot[cell, e], crossing.place[crossing.channel[e]]
            work.slope[slot] += centre[place]
            for u in range(size - form.variances):
                work.shared[u, slot] += local[place, u]
        for k in range(len(crossing.place)):
            for m in range(k + 1):
                for distance in (_PROBE, -_PROBE):
                    _cell_loss(data, work.modes, cell, (k, m), distance)
                    for u in range(size):
                        work.probes[cell, k, m, 0, u] += local[size, u] / (2 * distance)
                        work.probes[cell, k, m, 1, u] += (local[size, u] - centre[u]) / distance**2
            for m in range(k + 1):
                work.small[k, m] = work.probes[cell, k, k, 0, crossing.place[m]]
        _add_cell(crossing, work, cell)
    return loss


@inline
def _add_slopes_of_the_determinant(crossing: Crossing, work: _Integration, gradient: Array, in_the_mean: int) -> None:
    """Add the slopes of ½ ln det H: those by each coordinate to `gradient`, and by each effect to `work.pull`."""
    _clear(work.pull)
    for cell in range(len(crossing.slot)):
        probes = work.probes[cell]
        for e in range(len(crossing.first)):
            for f in range(len(crossing.first)):
                i, j = crossing.slot[cell, e], crossing.slot[cell, f]
                k, m = max(crossing.channel[e], crossing.channel[f]), min(crossing.channel[e], crossing.channel[f])
                for u in range(len(gradient)):
                    third = probes[k, m, 1, u]
                    if k != m:
                        third = (third - probes[k, k, 1, u] - probes[m, m, 1, u]) / 2
                    third *= work.inverse[max(i, j), min(i, j)] / 2
                    if u < in_the_mean:
                        gradient[u] += third
                        continue
                    for g in range(len(crossing.first)):
                        if crossing.place[crossing.channel[g]] == u:
                            work.pull[crossing.slot[cell, g]] += third


@inline
def _add_slopes_of_the_variances(crossing: Crossing, work: _Integration, out: Array, first: int) -> None:
    """Add the gradient and information of the variances. `work.pull` is now minus how far the effects must move."""
    covariance, effects = work.prior[0], len(crossing.first)
    learnt = work.prior[1]  # the precision is no longer needed. This is how far the data shrink the covariance
    for e in range(effects):
        for f in range(effects):
            moment, unknown = 0.0, 0.0
            for block in range(crossing.blocks[e] if _are_paired(crossing, e, f) else 0):
                i, j = crossing.first[e] + block, crossing.first[f] + block
                unknown += work.inverse[max(i, j), min(i, j)] - covariance[e, f]
                moment += (work.modes[i] - 2 * work.pull[i]) * work.modes[j]
            learnt[e, f] = -unknown / math.sqrt(crossing.blocks[e])
            for v in range(len(work.prior) - 2):
                out[out.shape[1], first + v] += work.prior[2 + v, e, f] * (moment + unknown) / 2
    for u in range(len(work.prior) - 2):  # the information is ½ tr(R Q_u R Q_v), for R = `learnt`
        for v in range(u + 1):
            for e in range(effects):
                for f in range(effects):
                    there, back = 0.0, 0.0
                    for g in range(effects):
                        there += learnt[e, g] * work.prior[2 + u, g, f]
                        back += learnt[f, g] * work.prior[2 + v, g, e]
                    out[first + u, first + v] += there * back / 2


@inline
def _are_paired(crossing: Crossing, e: int, f: int) -> bool:
    for k in range(len(crossing.pairs)):
        if crossing.pairs[k, 0] == min(e, f) and crossing.pairs[k, 1] == max(e, f):
            return True
    return e == f


@subroutine
def _evaluate(data: _Data, point: Array, out: Array) -> float:
    form, _, _, scratch, _, crossing, work = data
    size, first, floor = len(point), len(point) - form.variances, math.inf
    loss = _set_prior(crossing, point[first:], work.prior)
    for u in range(size):
        scratch.shifted[u] = point[u]
    for e in range(len(crossing.first)):
        floor = min(floor, _FLOOR / work.prior[0, e, e])
    if not _find_modes(data, floor):
        _clear(work.modes)
        return math.inf
    loss += _probe(data, out)
    for u in range(first):  # the effects take up part of the information
        _forwards(work.factor, work.shared[u])
        for v in range(u + 1):
            for i in range(len(work.modes)):
                out[u, v] -= work.shared[u, i] * work.shared[v, i]
    loss += _factorise(work.curvature, work.factor, floor, work.nonzero)
    _invert(work.factor, work.inverse, work.nonzero)
    _add_slopes_of_the_determinant(crossing, work, out[size], first)

    # The modes move with the point, and are not quite reached.
    loss -= _forwards(work.factor, work.slope) / 2
    _forwards(work.factor, work.pull)
    for i in range(len(work.modes)):
        loss -= work.slope[i] * work.pull[i]
        work.pull[i] += work.slope[i]
    _backwards(work.factor, work.pull)
    for cell in range(len(crossing.slot)):
        for e in range(len(crossing.first)):
            k = crossing.channel[e]
            for u in range(first):
                out[size, u] -= work.pull[crossing.slot[cell, e]] * work.probes[cell, k, k, 0, u]
    _add_slopes_of_the_variances(crossing, work, out, first)
    return finish(form, scratch, loss, out)


_search = minimiser(_evaluate)


@kernel
def _minimise(
    form: Form,
    sample: Sample,
    sets: Any,
    searches: Searches,
    optima: Optima,
    scratch: Scratch,
    search_work: Workspace,
    crossing: Crossing,
    work: _Integration,
) -> None:
    for job in range(len(sets)):
        _clear(work.modes)
        data = (form, sample, sets[job], scratch, optima.expected[job], crossing, work)
        best, local = optima.point[job], optima.local[job]
        optima.loss[job] = _search(data, searches, job, best, local[-1], optima.ends[job], search_work)
        apply_tie(searches, job, best)
        if not searches.needs_only_gradient:
            _evaluate(data, best, local)


def minimise(form: Form, sample: Sample, crossing: Crossing, sets: Indices, searches: Searches) -> Optima:
    """As `likelihood.minimise`. In `sample`, each cell is a block of its own."""
    size, slots = searches.starts.shape[2], int(crossing.blocks.sum())
    (cells, effects), channels = crossing.slot.shape, len(crossing.place)
    work = _Integration(
        modes=np.zeros(slots),
        trial=np.zeros(slots),
        step=np.zeros(slots),
        slope=np.zeros(slots),
        pull=np.zeros(slots),
        nonzero=np.zeros(slots, np.int64),
        curvature=np.zeros((slots, slots)),
        factor=np.zeros((slots, slots)),
        inverse=np.zeros((slots, slots)),
        shared=np.zeros((size, slots)),
        probes=np.zeros((cells, channels, channels, 2, size)),
        prior=np.zeros((2 + form.variances, effects, effects)),
        small=np.zeros((channels, channels)),
    )
    sets, searches, optima, scratch, search_work = kernel_arguments(sample, sets, searches)
    _minimise(form, sample, sets, searches, optima, scratch, search_work, crossing, work)
    return optima
