"""Linear algebra on small matrices of expressions. Of a symmetric matrix, only the lower triangle is read."""

from collections.abc import Sequence

import numpy as np

from fwsim.statespace.expressions import ONE, ZERO, Expression, Expressions, sqrt, total, where, zeros

_ROUNDING = 1e-13  # a pivot below this share of its diagonal is rounding error
_TINY = 1e-30


def diagonal(entries: Expressions) -> Expressions:
    result = zeros(len(entries), len(entries))
    np.fill_diagonal(result, entries)
    return result


def weighted_products(rows: Expressions, weights: Sequence[Expression]) -> Expressions:
    """Σ weight × row rowᵀ"""
    result = zeros(rows.shape[1], rows.shape[1])
    for row, weight in zip(rows, weights, strict=True):
        filled = [i for i, entry in enumerate(row) if entry is not ZERO]
        for place, i in enumerate(filled):
            for j in filled[: place + 1]:
                result[i, j] += row[i] * (weight * row[j])
    return result


def _sweep_out(work: Expressions, j: int, inverse_pivot: Expression) -> Expressions:
    """Take row and column j out of those that follow. Returns the multipliers."""
    multipliers = work[j + 1 :, j] * inverse_pivot
    for i, multiplier in enumerate(multipliers, j + 1):
        if multiplier is not ZERO:
            work[i, j + 1 : i + 1] -= work[j + 1 : i + 1, j] * multiplier
    return np.asarray(multipliers)


def inverse(symmetric: Expressions, is_pinned: Expressions) -> tuple[Expressions, list[Expression]]:
    """The inverse and the pivots, which are all positive if the matrix is positive definite.

    A pinned row has a pivot of 1, and an inverse of 0.
    """
    size, work = len(symmetric), symmetric.copy()
    undone, pivots, weights = diagonal(np.full(size, ONE, object)), [], []
    for j in range(size):
        pivots.append(where(is_pinned[j], 1, work[j, j]))
        weights.append(where(is_pinned[j], 0, 1 / pivots[j]))
        undone[j + 1 :] -= _sweep_out(work, j, weights[j])[:, None] * undone[j]
    lower = weighted_products(undone, weights)
    return np.where(np.tri(size, dtype=bool), lower, lower.T), pivots


def eliminate(symmetric: Expressions, is_pinned: Expressions) -> Expressions:
    """The Schur complement of the first rows, one for each flag. A row that holds no information is passed over."""
    work, count = symmetric.copy(), len(is_pinned)
    for j in range(count):
        is_informed = work[j, j] - (_ROUNDING * symmetric[j, j] + _TINY)
        _sweep_out(work, j, where(is_pinned[j], 0, where(is_informed, 1 / work[j, j], 0)))
    return work[count:, count:]


def square_root(symmetric: Expressions) -> Expressions:
    """Cholesky's factor, of a matrix that may be singular."""
    size, root = len(symmetric), zeros(*symmetric.shape)
    for j in range(size):
        column = [symmetric[i, j] - total(root[i, :j] * root[j, :j]) for i in range(j, size)]
        root[j:, j] = np.array(column, object) * where(column[0] - _TINY, 1 / sqrt(column[0]), 0)
    return root
