"""Which rows of a listed design an experiment of another size uses."""

import numpy as np
from numpy.typing import NDArray

from fwsim.numerics import Array

Indices = NDArray[np.intp]
_GOLDEN = (5**0.5 - 1) / 2
_MOST_LEAN = 0.1  # in the share of rows at or below any value


def choose_rows(design: Array, size: int) -> Indices:
    """`design` is [row, column], with the prey first. It is repeated whole, and the remainder is spread over it."""
    in_order = np.arange(size) % len(design)
    if _is_balanced(design, in_order) or _is_interleaved(design[:, 0]):
        return in_order
    whole = size - size % len(design)
    return np.concatenate([in_order[:whole], np.sort(_spread(design, size - whole))])


def _is_balanced(design: Array, rows: Indices) -> bool:
    """Whether every distinct row is among these, and no column leans to its low or its high values."""
    for column, used in zip(np.sort(design.T), np.sort(design[rows].T), strict=True):
        listed_share, used_share = (np.searchsorted(each, column, side="right") / len(each) for each in (column, used))
        if np.abs(used_share - listed_share).max() > _MOST_LEAN:
            return False
    return len(np.unique(design[rows], axis=0)) == len(np.unique(design, axis=0))


def _golden_steps(count: int) -> Array:
    return (0.5 + np.arange(count) * _GOLDEN) % 1


def _is_interleaved(prey: Array) -> bool:
    """Whether the list is in golden-ratio order, as in some saved pilots. Any leading part spans the densities."""
    return bool(np.ptp(prey) and (np.sort(prey)[_golden_steps(len(prey)).argsort().argsort()] == prey).all())


def _spread(design: Array, count: int) -> Indices:
    """Evenly from the lowest density to the highest. The rows of one density take turns over the other columns."""
    order = np.lexsort(design.T[::-1])
    _, first, listed = np.unique(design[order, 0], return_index=True, return_counts=True)
    places = np.linspace(0, len(design) - 1, count).round() if count > 1 else [len(design) // 2]
    wanted = np.bincount(np.searchsorted(first, places, side="right") - 1, minlength=len(first))
    turns = zip(first, listed, wanted, _golden_steps(len(first)), strict=True)
    picks = [start + (np.arange(n) + turn) * of // max(n, 1) for start, of, n, turn in turns]
    return np.take(order, np.concatenate(picks).astype(np.intp))
