"""The linear algebra of Laplace's method for a chain of hidden states, on SIMD lanes.

States x_1 … x_T have `size` entries each, and x_{t+1} = F_t(x_t) + noise of diagonal precision W_t. The Hessian H of
the joint cost is then block-tridiagonal: below the diagonal lies −W_t F'_t. Eliminating from the last state back gives

    D_t = H_tt − (W_t F'_t)ᵀ M_t F'_t,        M_t = D_{t+1}⁻¹ W_t,        log det H = Σ log det D_t

Under the normal approximation, x_{t+1} given x_t moves by M_t F'_t δ_t, with covariance D_{t+1}⁻¹. So the gain M is
near I where the dynamics are surer than the observations, and near 0 where they are not. All costs are linear in T.
`size` must be a compile-time constant, so that the loops unroll.
"""

from typing import NamedTuple

from fwsim.numerics.buffers import Buffer
from fwsim.numerics.compiling import inline
from fwsim.numerics.lanes import Floats, Mask, floats, scratch, sqrt, where
from fwsim.numerics.vector_math import log, maximum

MAX_SIZE = 6
_SQUARE = MAX_SIZE * MAX_SIZE


class Chain(NamedTuple):
    """Arrays are [time, entry(, entry), lane]."""

    precision: Buffer  # W; 0 where the next state does not follow from this one
    slope: Buffer  # F'
    block: Buffer  # H_tt, which `factorise` overwrites
    covariance: Buffer  # D⁻¹
    gain: Buffer  # M


def new_chain(length: int, size: int) -> Chain:
    return Chain(Buffer(length, size), *(Buffer(length, size, size) for _ in range(4)))


@inline
def square_root(size: int, matrix: Buffer, root: Floats) -> tuple[Floats, Mask]:
    """Cholesky's factor, as [row × size + column]. Returns its determinant, and the lanes where it exists."""
    determinant, exists = floats(1.0), floats(1.0) > 0.0
    for j in range(size):
        for i in range(j, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= root[i * size + k] * root[j * size + k]
            if i == j:
                exists &= entry > 0.0
                root[j * size + j] = sqrt(maximum(entry, 1e-30))
                determinant *= root[j * size + j]
            else:
                root[i * size + j], root[j * size + i] = entry / root[j * size + j], floats(0.0)
    return determinant, exists


@inline
def factorise(size: int, chain: Chain, length: int) -> tuple[Floats, Mask]:
    """Fills in D⁻¹ and M. Returns ½ log det H, and the lanes where H is positive definite."""
    precision, slope, block = chain.precision, chain.slope, chain.block
    covariance, gain = chain.covariance, chain.gain
    root, inverse, column = scratch(_SQUARE), scratch(_SQUARE), scratch(MAX_SIZE)
    total, is_definite = floats(0.0), floats(1.0) > 0.0
    for t in range(length - 1, -1, -1):
        for j in range(size):
            for i in range(size):
                gain[t, i, j] = covariance[t + 1, i, j] * precision[t, j] if t < length - 1 else floats(0.0)
        if t < length - 1:
            for j in range(size):
                for i in range(size):
                    column[i] = floats(0.0)
                    for k in range(size):
                        column[i] += gain[t, i, k] * slope[t, k, j]
                for i in range(j, size):
                    for k in range(size):
                        block[t, i, j] -= slope[t, k, i] * precision[t, k] * column[k]
        determinant, exists = square_root(size, block[t], root)
        total, is_definite = total + log(determinant), is_definite & exists
        for i in range(size):
            inverse[i * size + i] = 1.0 / root[i * size + i]
            for j in range(i):
                entry = floats(0.0)
                for k in range(j, i):
                    entry -= root[i * size + k] * inverse[k * size + j]
                inverse[i * size + j] = entry * inverse[i * size + i]
        for i in range(size):
            for j in range(i + 1):
                entry = floats(0.0)
                for k in range(i, size):
                    entry += inverse[k * size + i] * inverse[k * size + j]
                covariance[t, i, j] = covariance[t, j, i] = entry
    return total, is_definite


@inline
def solve_backward(size: int, chain: Chain, length: int, vector: Buffer) -> Floats:
    """The first half of solving H v = b, in place: v_t as it would be if v_{t−1} were 0. Returns bᵀ H⁻¹ b."""
    precision, slope, covariance = chain.precision, chain.slope, chain.covariance
    pull, total = scratch(MAX_SIZE), floats(0.0)
    for t in range(length - 1, -1, -1):
        for i in range(size):
            pull[i] = vector[t, i]
            for k in range(size if t < length - 1 else 0):
                pull[i] += slope[t, k, i] * precision[t, k] * vector[t + 1, k]
        for i in range(size):
            entry = floats(0.0)
            for k in range(size):
                entry += covariance[t, i, k] * pull[k]
            vector[t, i], total = entry, total + entry * pull[i]
    return total


@inline
def carry(size: int, chain: Chain, t: int, change: Floats, following: Floats) -> None:
    """following = M F' change: how a change in the state at t moves the next one."""
    slope, gain, moved = chain.slope[t], chain.gain[t], scratch(MAX_SIZE)
    for i in range(size):
        moved[i] = floats(0.0)
        for k in range(size):
            moved[i] += slope[i, k] * change[k]
    for i in range(size):
        following[i] = floats(0.0)
        for k in range(size):
            following[i] += gain[i, k] * moved[k]


class Filter(NamedTuple):
    """A Kalman filter of the linearised chain, which adds up the parameters' information from its innovations."""

    parameters: int
    covariance: Buffer  # [entry, entry, lane], of the state
    sensitivity: Buffer  # [parameter, entry, lane], of its estimate
    innovation: Buffer  # [parameter, observation, lane]: its slope, in SDs, for the latest observations
    moved: Buffer  # [entry, entry, lane]


def new_filter(size: int, parameters: int) -> Filter:
    return Filter(
        parameters, Buffer(size, size), Buffer(parameters, size), Buffer(parameters, size), Buffer(size, size)
    )


@inline
def observe(size: int, state: Filter, which: int, row: Buffer, weight: Floats) -> None:
    """Take in one observation, of precision `weight`. `row` is its slope in the state, then in the parameters."""
    covariance, sensitivity = state.covariance, state.sensitivity
    innovation, spread, variance = state.innovation, scratch(MAX_SIZE), floats(0.0)
    for i in range(size):
        spread[i] = floats(0.0)
        for k in range(size):
            spread[i] += covariance[i, k] * row[k]
        variance += row[i] * spread[i]
    root = sqrt(weight / (1.0 + weight * maximum(variance, 0.0)))
    for i in range(size):
        spread[i] *= root
    for a in range(state.parameters):
        entry = row[size + a]
        for k in range(size):
            entry += row[k] * sensitivity[a, k]
        innovation[a, which] = entry = entry * root
        for k in range(size):
            sensitivity[a, k] -= spread[k] * entry
    for i in range(size):
        for k in range(i + 1):
            covariance[i, k] = covariance[k, i] = covariance[i, k] - spread[i] * spread[k]


@inline
def add_information(state: Filter, count: int, information: Buffer) -> None:
    """That of the last `count` observations. `count` must be a compile-time constant."""
    own = scratch(MAX_SIZE)
    for a in range(state.parameters):
        for k in range(count):
            own[k] = state.innovation[a, k]
        for b in range(a + 1):
            entry = information[a, b]
            for k in range(count):
                entry += own[k] * state.innovation[b, k]
            information[a, b] = entry


@inline
def propagate(size: int, state: Filter, jacobian: Buffer, precision: Buffer) -> None:
    """Move to the next state. `jacobian` has a row of F, as in `observe`. Where `precision` is 0, start afresh."""
    covariance, sensitivity, moved, column = state.covariance, state.sensitivity, state.moved, scratch(MAX_SIZE)
    for a in range(state.parameters):
        for i in range(size):
            column[i] = jacobian[i, size + a]
            for k in range(size):
                column[i] += jacobian[i, k] * sensitivity[a, k]
        for i in range(size):
            sensitivity[a, i] = where(precision[i] > 0.0, column[i], 0.0)
    for i in range(size):
        for j in range(size):
            moved[i, j] = floats(0.0)
            for k in range(size):
                moved[i, j] += jacobian[i, k] * covariance[k, j]
    for i in range(size):
        follows = precision[i] > 0.0
        for j in range(i + 1):
            entry = 1.0 / precision[i] if i == j else floats(0.0)
            for k in range(size):
                entry += moved[i, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = where(follows, entry, _VAGUE if i == j else 0.0)


_VAGUE = 100.0  # the variance of a state about which nothing is known


@inline
def forget(size: int, state: Filter) -> None:
    covariance, sensitivity = state.covariance, state.sensitivity
    for i in range(size):
        for k in range(size):
            covariance[i, k] = floats(_VAGUE if i == k else 0.0)
        for a in range(state.parameters):
            sensitivity[a, i] = floats(0.0)
