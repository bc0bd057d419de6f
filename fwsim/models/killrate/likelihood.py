"""The loss of a whole experiment, with its gradient and information, and its minimum.

Arenas of one design form a cell, which is solved once. A cell's terms (see `arena`) are linear in the coordinates:

    terms = offset + loadings · point

A point holds the coordinates of the mean, then each prey's dispersion, and last the variances of the blocks. One
random effect is integrated out here, by adaptive Gauss–Hermite quadrature, and several by `laplace`. While it is, an
effect itself takes the place of its ln SD.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.models.killrate import counts
from fwsim.models.killrate.arena import STATES, Form, expect, expect_rogers
from fwsim.models.killrate.counts import BETA_BINOMIAL, BINOMIAL, POISSON, Rows
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel, merge, subroutine
from fwsim.numerics.lanes import lane_zeros
from fwsim.numerics.scalar_marquardt import Searches, Workspace, apply_tie, minimiser

_NODES, _NODE_WEIGHTS = (tuple(each.tolist()) for each in np.polynomial.hermite_e.hermegauss(9))
_ROOT_2PI = math.sqrt(2 * math.pi)


class Sample(NamedTuple):
    """Data sets with one design, or one each. Rows are sorted by block, and then by cell."""

    loadings: Array  # [design, cell, term, coordinate]
    offset: Array  # [design, cell, term]
    log_prey: Array  # [design, cell, prey]
    offered: Array  # [design, cell, prey]
    first_cell: NDArray[np.int64]  # [block + 1]
    first_row: NDArray[np.int64]  # [cell + 1]
    observed: Array  # [set, prey, row], like the next two
    weight: Array
    pooled: Array


class Optima(NamedTuple):
    """Where each search of a batch ended."""

    loss: Array
    point: Array
    local: Array  # [search, coordinate + 1, coordinate]: the information's lower triangle, then the gradient
    expected: Array  # [search, prey, cell]: z or the mean, at the last effect tried if there are blocks
    ends: Array  # [search, start, coordinate + 1]: where each start led, and then the loss there


class Scratch(NamedTuple):
    """The arrays in which a loss is worked out. A kernel allocates nothing, so its caller makes them."""

    terms: Array  # [cell, term]
    states: Array  # [cell, prey, 1 + term]
    shares: Array  # [cell, prey, 2]: see `counts.Shares`
    stages: Array  # for `arena.expect`
    lanes: Array  # for `arena.expect_rogers`
    queue: Array  # for `counts.beta_binomial`
    spreads: Array  # [prey]: e to the power of each dispersion's coordinate
    slopes: Array  # [coordinate], like the next two: of what one cell expects
    shifted: Array  # the point, with the effects of a block in place of their variances
    gradient: Array
    block: Array  # like `Optima.local`, for one block


@inline
def _moving_terms(form: Form, prey: int) -> int:
    """How many of the first terms the mean depends on. The others need not be worked out."""
    if form.hindrance or form.switches or (form.depletes and not form.is_rogers):
        return 3 * prey + 2
    return 3 * prey if form.has_mortality else 2 * prey


@merge
def _expect_cells(
    form: Form, sample: Sample, design: int, first: int, end: int, point: Array, scratch: Scratch
) -> None:
    """Fill in the states of the cells from `first` up to `end`, and in a trial their shares eaten."""
    terms, states = scratch.terms, scratch.states
    prey = states.shape[1]
    for cell in range(first, end):
        for t in range(_moving_terms(form, prey)):
            term = sample.offset[design, cell, t]
            for u in range(len(point)):
                term += sample.loadings[design, cell, t, u] * point[u]
            terms[cell, t] = term
        if not form.is_rogers:
            expect(form, terms[cell], sample.log_prey[design, cell], states[cell], scratch.stages)
    if form.is_rogers:
        expect_rogers(form, terms[first:end], states[first:end], scratch.lanes)
    if form.depletes:
        for cell in range(first, end):
            for i in range(prey):
                scratch.shares[cell, i, 0], scratch.shares[cell, i, 1] = counts.shares_of(states[cell, i, 0])


@inline
def _rows(sample: Sample, s: int, design: int, cell: int, i: int) -> Rows:
    first, end, offered = sample.first_row[cell], sample.first_row[cell + 1], sample.offered[design, cell, i]
    return Rows(sample.observed[s, i], sample.weight[s, i], sample.pooled[s, i], first, end, offered)


@subroutine
def conditional(
    form: Form, sample: Sample, s: int, block: int, point: Array, out: Array, scratch: Scratch, expected: Array
) -> float:
    """Return the loss of one block of data set `s`, given its effect. `out` gets its information and gradient."""
    states, slopes, spreads, queue = scratch.states, scratch.slopes, scratch.spreads, scratch.queue
    size, prey, design = len(point), len(spreads), min(s, len(sample.offset) - 1)
    first, end = sample.first_cell[block], sample.first_cell[block + 1]
    has_spread = form.likelihood != BINOMIAL and form.likelihood != POISSON
    first_spread = size - prey - form.variances
    for u in range(size + 1):
        for v in range(size):
            out[u, v] = 0.0
    if has_spread:
        for i in range(prey):
            spreads[i] = math.exp(point[first_spread + i])
    _expect_cells(form, sample, design, first, end, point, scratch)

    if form.likelihood == BETA_BINOMIAL:  # its gamma functions are found for all the cells at once, in SIMD lanes
        count = 0
        for cell in range(first, end):
            for i in range(prey):
                shares = scratch.shares[cell, i, 0], scratch.shares[cell, i, 1]
                count = counts.enqueue_beta_binomial(
                    _rows(sample, s, design, cell, i), shares, spreads[i], queue, count
                )
        counts.work_through(queue, count)

    total, place, moving = 0.0, 0, _moving_terms(form, prey)
    for cell in range(first, end):
        for i in range(prey):
            z = expected[i, cell] = states[cell, i, 0]
            rows = _rows(sample, s, design, cell, i)
            shares = scratch.shares[cell, i, 0], scratch.shares[cell, i, 1]
            if form.likelihood == BINOMIAL:
                summed = counts.binomial(rows, z, shares)
            elif form.likelihood == BETA_BINOMIAL:
                summed, place = counts.beta_binomial(rows, z, shares, spreads[i], queue, place)
            else:
                log_spread = point[first_spread + i] if has_spread else 0.0
                summed = counts.undepleted(form.likelihood, rows, z, (spreads[i], log_spread))
            loss, score, information, spread_score, spread_curvature = summed
            total += loss
            for u in range(size):
                slope = 0.0
                for t in range(moving):
                    slope += states[cell, i, 1 + t] * sample.loadings[design, cell, t, u]
                slopes[u] = slope
                out[size, u] += score * slope
                for v in range(u + 1):
                    out[u, v] += information * slope * slopes[v]
            if has_spread:
                out[size, first_spread + i] += spread_score
                out[first_spread + i, first_spread + i] += spread_curvature
    return total if math.isfinite(total) else math.inf


@merge
def _marginal(
    form: Form, sample: Sample, s: int, block: int, point: Array, out: Array, scratch: Scratch, expected: Array
) -> float:
    """Adds one block to `out`, with its effect integrated out, and returns its loss.

    The gradient is the posterior mean of the conditional one. The information is that at the mode, less the part that
    the effect takes up.
    """
    size, last, local = len(point), len(point) - 1, scratch.block
    trial, gradient, precision = scratch.shifted, scratch.gradient, math.exp(-2 * point[last])
    for u in range(size):
        trial[u], gradient[u] = point[u], 0.0
    mode, least, step, curvature = 0.0, math.inf, 0.0, precision
    for _ in range(60):
        trial[last] = mode + step
        loss = conditional(form, sample, s, block, trial, local, scratch, expected) + precision * trial[last] ** 2 / 2
        if loss <= least:
            mode, least, curvature = trial[last], loss, local[last, last] + precision
            step = min(max(-(local[size, last] + precision * mode) / curvature, -1.0), 1.0)
        else:
            step /= 4
        if not step * step * curvature > 1e-8:
            break
    for u in range(last):
        for v in range(u + 1):
            out[u, v] += local[u, v] - local[last, u] * local[last, v] / curvature
    out[last, last] += 2 * (1 - precision / curvature) ** 2

    mass, width = 0.0, 1 / math.sqrt(curvature)
    for node in range(len(_NODES)):
        trial[last] = mode + width * _NODES[node]
        squared = precision * trial[last] ** 2
        loss = conditional(form, sample, s, block, trial, local, scratch, expected) + squared / 2
        share = _NODE_WEIGHTS[node] * math.exp(least - loss + _NODES[node] ** 2 / 2)
        if share > 0:
            mass += share
            gradient[last] += share * (1 - squared)
            for u in range(last):
                gradient[u] += share * local[size, u]
    for u in range(size):
        out[size, u] += gradient[u] / mass
    return least - math.log(mass * width * math.sqrt(precision) / _ROOT_2PI)


@subroutine
def _evaluate(data: tuple[Form, Sample, int, Scratch, Array], point: Array, out: Array) -> float:
    form, sample, s, scratch, expected = data
    size, total = len(point), 0.0
    if form.variances:
        for u in range(size + 1):
            for v in range(size):
                out[u, v] = 0.0
        for block in range(len(sample.first_cell) - 1):
            total += _marginal(form, sample, s, block, point, out, scratch, expected)
    else:
        total = conditional(form, sample, s, len(sample.first_cell) - 2, point, out, scratch, expected)
    return finish(form, scratch, total, out)


@inline
def finish(form: Form, scratch: Scratch, loss: float, out: Array) -> float:
    """Make the curvature in `out` safe for a search to use, and return the loss, or infinity if it is not finite."""
    size = out.shape[1]
    spreads = 0 if form.likelihood in (BINOMIAL, POISSON) else len(scratch.spreads)
    for u in range(size - form.variances - spreads, size):
        # Far from its optimum a variance's curvature can have either sign. This hurries one that is falling to 0.
        out[u, u] = max(out[u, u] - max(out[size, u], 0.0), 0.4 * abs(out[size, u]))
    return loss if math.isfinite(loss) else math.inf


_search = minimiser(_evaluate)


@kernel
def _minimise(
    form: Form, sample: Sample, sets: Any, searches: Searches, optima: Optima, scratch: Scratch, work: Workspace
) -> None:
    for job in range(len(sets)):
        data = (form, sample, sets[job], scratch, optima.expected[job])
        best, local = optima.point[job], optima.local[job]
        optima.loss[job] = _search(data, searches, job, best, local[-1], optima.ends[job], work)
        apply_tie(searches, job, best)
        if not searches.needs_only_gradient:
            _evaluate(data, best, local)


def minimise(form: Form, sample: Sample, sets: NDArray[np.int64], searches: Searches) -> Optima:
    """Run each search on its entry of `sets`. A point that is returned has its tie applied."""
    sets, searches, optima, scratch, work = kernel_arguments(sample, sets, searches)
    _minimise(form, sample, sets, searches, optima, scratch, work)
    return optima


def kernel_arguments(
    sample: Sample, sets: NDArray[np.int64], searches: Searches
) -> tuple[NDArray[np.int64], Searches, Optima, Scratch, Workspace]:
    """Give a kernel's arguments the same types every time, so that it compiles once, and make its working arrays."""
    count, starts, size = searches.starts.shape
    _, cells, terms = sample.offset.shape
    prey = sample.offered.shape[2]
    optima = Optima(
        loss=np.zeros(count),
        point=np.zeros((count, size)),
        local=np.zeros((count, size + 1, size)),
        expected=np.zeros((count, prey, cells)),
        ends=np.zeros((count, starts, size + 1)),
    )
    scratch = Scratch(
        terms=np.zeros((cells, terms)),
        states=np.zeros((cells, prey, terms + 1)),
        shares=np.zeros((cells, prey, 2)),
        stages=np.zeros((STATES, prey, terms + 1)),
        lanes=lane_zeros(4),
        queue=counts.queue_for(prey * sample.observed.shape[2]),
        spreads=np.zeros(prey),
        slopes=np.zeros(size),
        shifted=np.zeros(size),
        gradient=np.zeros(size),
        block=np.zeros((size + 1, size)),
    )
    packed = Searches._make(np.require(each, requirements=["C", "W"]) if np.ndim(each) else each for each in searches)
    return np.require(sets, np.int64, ["C", "W"]), packed, optima, scratch, Workspace.for_size(size)
