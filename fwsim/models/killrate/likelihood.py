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

from fwsim.models.killrate.arena import STATES, Form, expect
from fwsim.models.killrate.counts import BINOMIAL, POISSON, loss_of, prepare
from fwsim.numerics import Array
from fwsim.numerics.compiling import inline, kernel, merge, subroutine
from fwsim.numerics.scalar_marquardt import Searches, apply_tie, minimiser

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
    loss: Array
    point: Array
    local: Array  # [search, coordinate + 1, coordinate]: the information's lower triangle, then the gradient
    expected: Array  # [search, prey, cell]: z or the mean, at the last effect tried if there are blocks
    ends: Array  # [search, start, coordinate + 1]: where each start led, and then the loss there


class Room(NamedTuple):
    terms: Array
    state: Array
    stages: Array
    vectors: Array  # [4, coordinate]
    block: Array  # like `Optima.local`, for one block


@subroutine
def conditional(
    form: Form, sample: Sample, s: int, block: int, point: Array, out: Array, room: Room, expected: Array
) -> float:
    """The loss of one block, given its effect."""
    size, prey, terms, state, slopes = len(point), len(room.state), room.terms, room.state, room.vectors[0]
    has_spread = form.likelihood != BINOMIAL and form.likelihood != POISSON
    first_spread = size - prey - form.variances
    for u in range(size + 1):
        for v in range(size):
            out[u, v] = 0.0
    total, design = 0.0, min(s, len(sample.offset) - 1)
    # Where prey are replaced, mostly ln A and ln H alone move the mean.
    moving = len(terms) if form.depletes or form.has_mortality or form.switches or form.hindrance else 2 * prey
    for i in range(prey if has_spread else 0):
        room.vectors[3, i] = math.exp(point[first_spread + i])
    for cell in range(sample.first_cell[block], sample.first_cell[block + 1]):
        for t in range(moving):
            term = sample.offset[design, cell, t]
            for u in range(size):
                term += sample.loadings[design, cell, t, u] * point[u]
            terms[t] = term
        expect(form, terms, sample.log_prey[design, cell], state, room.stages)
        for i in range(prey):
            z = state[i, 0]
            expected[i, cell] = z
            shared, spread = prepare(form.likelihood, z), room.vectors[3, i]
            offered, log_spread = sample.offered[design, cell, i], point[first_spread + i] if has_spread else 0.0
            score, information, spread_score, spread_curvature = 0.0, 0.0, 0.0, 0.0
            for row in range(sample.first_row[cell], sample.first_row[cell + 1]):
                weight = sample.weight[s, i, row]
                if weight > 0:
                    y, pooled = sample.observed[s, i, row], sample.pooled[s, i, row]
                    each = loss_of(form.likelihood, y, z, shared, offered, pooled, (spread, log_spread))
                    total += weight * each[0]
                    score, information = score + weight * each[1], information + weight * each[2]
                    spread_score, spread_curvature = (
                        spread_score + weight * each[3],
                        spread_curvature + weight * each[4],
                    )
            for u in range(size):
                slope = 0.0
                for t in range(moving):
                    slope += state[i, 1 + t] * sample.loadings[design, cell, t, u]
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
    form: Form, sample: Sample, s: int, block: int, point: Array, out: Array, room: Room, expected: Array
) -> float:
    """Adds one block to `out`, with its effect integrated out, and returns its loss.

    The gradient is the posterior mean of the conditional one. The information is that at the mode, less the part that
    the effect takes up.
    """
    size, last, local = len(point), len(point) - 1, room.block
    trial, gradient, precision = room.vectors[1], room.vectors[2], math.exp(-2 * point[last])
    for u in range(size):
        trial[u], gradient[u] = point[u], 0.0
    mode, least, step, curvature = 0.0, math.inf, 0.0, precision
    for _ in range(60):
        trial[last] = mode + step
        loss = conditional(form, sample, s, block, trial, local, room, expected) + precision * trial[last] ** 2 / 2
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
        loss = conditional(form, sample, s, block, trial, local, room, expected) + squared / 2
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
def _evaluate(data: tuple[Form, Sample, int, Room, Array], point: Array, out: Array) -> float:
    form, sample, s, room, expected = data
    size, total = len(point), 0.0
    if form.variances:
        for u in range(size + 1):
            for v in range(size):
                out[u, v] = 0.0
        for block in range(len(sample.first_cell) - 1):
            total += _marginal(form, sample, s, block, point, out, room, expected)
    else:
        total = conditional(form, sample, s, len(sample.first_cell) - 2, point, out, room, expected)
    return finish(form, room, total, out)


@inline
def finish(form: Form, room: Room, loss: float, out: Array) -> float:
    size = out.shape[1]
    spreads = 0 if form.likelihood in (BINOMIAL, POISSON) else len(room.state)
    for u in range(size - form.variances - spreads, size):
        # Far from its optimum a variance's curvature can have either sign. This hurries one that is falling to 0.
        out[u, u] = max(out[u, u] - max(out[size, u], 0.0), 0.4 * abs(out[size, u]))
    return loss if math.isfinite(loss) else math.inf


_search = minimiser(_evaluate)


@inline
def record_best(searches: Searches, job: int, optima: Optima, work: Array) -> bool:
    """Returns whether the best point must be evaluated again, for its information and what it expects."""
    size = optima.point.shape[1]
    apply_tie(searches, job, optima.point[job])
    for u in range(size):
        optima.local[job, size, u] = work[3, 3, u]
    return not searches.needs_only_gradient


@kernel
def _minimise(
    form: Form, sample: Sample, sets: Any, searches: Searches, optima: Optima, room: Room, work: Array
) -> None:
    for job in range(len(sets)):
        data = (form, sample, sets[job], room, optima.expected[job])
        optima.loss[job] = _search(data, searches, job, optima.point[job], optima.ends[job], work)
        if record_best(searches, job, optima, work):
            _evaluate(data, optima.point[job], optima.local[job])


def minimise(form: Form, sample: Sample, sets: NDArray[np.int64], searches: Searches) -> Optima:
    """Runs each search on its entry of `sets`. A point that is returned has its tie applied."""
    sets, searches, optima, room, work = prepared(sample, sets, searches)
    _minimise(form, sample, sets, searches, optima, room, work)
    return optima


def prepared(
    sample: Sample, sets: NDArray[np.int64], searches: Searches
) -> tuple[NDArray[np.int64], Searches, Optima, Room, Array]:
    """A kernel's arguments, always of the same types so that it is compiled once, and its working arrays."""
    count, starts, size = searches.starts.shape
    (_, cells, terms), prey = sample.offset.shape, sample.offered.shape[2]
    shapes = (), (size,), (size + 1, size), (prey, cells), (starts, size + 1)
    optima = Optima._make(np.zeros((count, *shape)) for shape in shapes)
    states = np.zeros((STATES + 1, prey, terms + 1))
    room = Room(np.zeros(terms), states[0], states[1:], np.zeros((4, size)), np.zeros((size + 1, size)))
    packed = Searches._make(np.require(each, requirements=["C", "W"]) if np.ndim(each) else each for each in searches)
    return np.require(sets, np.int64, ["C", "W"]), packed, optima, room, np.zeros((4, size + 3, size))
