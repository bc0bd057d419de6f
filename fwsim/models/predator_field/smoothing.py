"""Fills gaps with the local-level model: y_t = μ_t + ε_t and μ_t+1 = μ_t + η_t, from a diffuse start.

The smooth depends only on `drift`, var η / (var η + var ε). At 0 it is the mean of the series, and at 1 it joins
the observations with straight lines.
"""

import numpy as np

from fwsim.numerics import Array

FEWEST_TO_SMOOTH = 3
_DRIFTS = np.concatenate([[0.0], 1 / (1 + np.exp(np.linspace(12, -12, 49))), [1.0]])
_REFINEMENTS = 3


def fill_gaps(values: Array, method: str) -> Array:
    """Replace each NaN by the series' mean or by its smoothed level. Observed values stay as they are."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    if method == "mean":
        return np.where(gaps, np.nanmean(values), values)
    return np.where(gaps, smooth(values), values)


def smooth(values: Array) -> Array:
    """Return the smoothed level, with the drift at its maximum-likelihood estimate."""
    first = int(np.argmax(~np.isnan(values)))
    spread = np.nanmax(values) - np.nanmin(values)
    if spread == 0:
        return np.full(len(values), values[first])
    scaled = values[first:] / spread
    drift = likeliest_drift(scaled)
    _, levels, variances = kalman_filter(scaled, np.array([drift]))
    level, variance = levels[:, 0], variances[:, 0]
    for t in reversed(range(len(level) - 1)):
        level[t] += variance[t] / (variance[t] + drift) * (level[t + 1] - level[t])
    return np.asarray(np.pad(level, (first, 0), "edge") * spread)


def likeliest_drift(values: Array) -> float:
    """Find the drift on ever finer grids, since the likelihood can have a peak at each end as well as between."""
    drifts = _DRIFTS
    for _ in range(_REFINEMENTS):
        best = int(np.argmax(kalman_filter(values, drifts)[0]))
        drifts = np.linspace(drifts[max(best - 1, 0)], drifts[min(best + 1, len(drifts) - 1)], len(drifts))
    return float(drifts[np.argmax(kalman_filter(values, drifts)[0])])


def kalman_filter(values: Array, drifts: Array) -> tuple[Array, Array, Array]:
    """Filter the series once for each drift.

    Return the log-likelihoods with the scale profiled out, and the levels and their variances as [time, drift].
    """
    noise = 1 - drifts
    levels, variances = np.empty((2, len(values), len(drifts)))
    levels[0], variances[0] = values[0], noise
    squares, log_variances = np.zeros((2, len(drifts)))
    for t in range(1, len(values)):
        levels[t], variances[t] = levels[t - 1], variances[t - 1] + drifts
        if not np.isnan(values[t]):
            error, total = values[t] - levels[t], variances[t] + noise
            levels[t] += variances[t] / total * error
            variances[t] *= noise / total
            squares += error**2 / total
            log_variances += np.log(total)
    errors = np.count_nonzero(~np.isnan(values)) - 1
    return -0.5 * (errors * np.log(squares) + log_variances), levels, variances
