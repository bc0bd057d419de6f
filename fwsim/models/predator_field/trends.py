"""Removes a trend from each column of [time, series]."""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fwsim.numerics import Array

# The defaults of R's loess, which published portfolio effects use.
_SPAN, _CELL, _MARGIN = 0.75, 0.2, 0.005


def residuals(times: Array, values: Array, trend: str) -> Array:
    x = (times - times[0]) / (times[-1] - times[0])
    if trend == "loess":
        return values - _loess(x, values)
    basis = np.vander(x, 2 if trend == "linear" else 1)
    fitted: Array = basis @ np.linalg.lstsq(basis, values)[0]
    return values - fitted


def _loess(x: Array, values: Array) -> Array:
    """Local quadratics are fitted at the edges of small cells, and joined by cubics (Cleveland & Grosse 1991)."""
    edges = np.array([-_MARGIN, *_cuts(x, max(1, int(len(x) * _SPAN * _CELL))), 1 + _MARGIN])
    heights, slopes = np.stack([_local_quadratic(x - edge, values)[:2] for edge in edges], axis=1)
    return np.asarray(CubicHermiteSpline(edges, heights, slopes)(x))


def _cuts(x: Array, most_in_cell: int) -> Iterator[float]:
    if len(x) > most_in_cell:
        half = (len(x) + 1) // 2
        yield from _cuts(x[:half], most_in_cell)
        yield x[half - 1]
        yield from _cuts(x[half:], most_in_cell)


def _local_quadratic(offsets: Array, values: Array) -> Array:
    distance = np.abs(offsets)
    reach = np.sort(distance)[int(len(offsets) * _SPAN) - 1]
    root_weight = np.clip(1 - (distance / reach) ** 3, 0, None)[:, None] ** 1.5
    return np.asarray(np.linalg.lstsq(root_weight * np.vander(offsets, 3, increasing=True), root_weight * values)[0])
