"""Is a field steadier than its parts? With m and s the mean and SD of each part, and M and S those of their sum:

    portfolio effect       (S / M) / mean(s / m)
    mean-variance effect   S / √V, where V is the variance that a line through (log m, log s²) gives at M
    synchrony              S² / (Σ s)²

Both effects are below 1 when the field is the steadier.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from fwsim.numerics import Array
from fwsim.numerics.profile import Z_95

Rows: TypeAlias = NDArray[np.intp]

FEWEST_TIMES = {"none": 5, "linear": 6, "loess": 10}
_BLOCKS = 3  # few and long, because predators change slowly
_MOST_RUNS = 100  # in a long series, neighbouring runs say the same
_ROUNDING = 1e-10
# The defaults of R's loess, which published portfolio effects use.
_SPAN, _CELL, _MARGIN = 0.75, 0.2, 0.005


class Interval(NamedTuple):
    """An estimate with its 95% limits."""

    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    def inverted(self) -> "Interval":
        """Return the interval of the reciprocal."""
        with np.errstate(divide="ignore"):
            return Interval(*np.reciprocal([self.value, self.upper, self.lower]).tolist())


class Portfolio(NamedTuple):
    effect: Interval = Interval()
    synchrony: Interval = Interval()
    mean_variance: Interval = Interval()  # ± 1.96 SE, as published
    mean_variance_t: Interval = Interval()  # allows for how few points the line has
    taylor_intercept: float = np.nan
    taylor_slope: float = np.nan

    def inverted(self) -> "Portfolio":
        return self._replace(
            effect=self.effect.inverted(),
            mean_variance=self.mean_variance.inverted(),
            mean_variance_t=self.mean_variance_t.inverted(),
        )


def portfolio(times: Array, signals: Array, trend: str = "none") -> Portfolio:
    """Measure the portfolio effects of signals that are [time, predator], with no gaps. What is undefined is NaN."""
    signals = signals[:, signals.any(axis=0)]
    if len(times) < FEWEST_TIMES[trend] or not signals.size:
        return Portfolio()
    means, deviations = signals.mean(axis=0), residuals(times, signals, trend)
    deviations[:, deviations.std(axis=0) < _ROUNDING * means] = 0
    if not deviations.any():
        return Portfolio()
    if len(means) == 1:
        return Portfolio(Interval(1.0), Interval(1.0))

    def cv_ratio(rows: Rows) -> float:
        predator_means = signals[rows].mean(axis=0)
        field_cv = deviations[rows].sum(axis=1).std() / predator_means.sum()
        return float(field_cv / np.mean(deviations[rows].std(axis=0) / predator_means))

    def synchrony(rows: Rows) -> float:
        return min(float(deviations[rows].sum(axis=1).var() / deviations[rows].std(axis=0).sum() ** 2), 1.0)

    return _mean_variance(means, deviations)._replace(
        effect=_jackknife(cv_ratio, len(times), np.log, np.exp),
        synchrony=_jackknife(synchrony, len(times), special.logit, special.expit),
    )


def _jackknife(
    statistic: Callable[[Rows], float], size: int, link: Callable[[Array], Array], unlink: Callable[[Array], Array]
) -> Interval:
    """Return a statistic with a 95% interval, from a block jackknife on the scale of `link`.

    It leaves out each run of consecutive times in turn, which allows for autocorrelation (Künsch 1989).
    """
    length, rows = size // _BLOCKS, np.arange(size)
    firsts = rows[:: math.ceil(size / _MOST_RUNS)]
    with np.errstate(all="ignore"):
        value = statistic(rows)
        without = link(np.array([statistic(np.roll(rows, -first)[length:]) for first in firsts]))
        error = np.sqrt((size - length) / length * without.var())
        half_width = special.stdtrit(1.5 * (size / length - 1), 0.975) * error
        return Interval(value, *unlink(link(np.array(value)) + np.array([-half_width, half_width])).tolist())


def _mean_variance(means: Array, deviations: Array) -> Portfolio:
    """Fit the line of log variance on log mean, and compare the field with what it predicts for one predator."""
    varies = deviations.any(axis=0)
    x, y = np.log(means[varies]), np.log(deviations[:, varies].var(axis=0, ddof=1))
    if len(x) < 3 or np.ptp(x) < _ROUNDING:
        return Portfolio()
    centred = x - x.mean()
    extrapolation = np.log(means.sum()) - x.mean()
    error_df = len(x) - 2
    slope = centred @ y / (centred @ centred)
    error_variance = np.sum((y - y.mean() - slope * centred) ** 2) / error_df
    error = np.sqrt(error_variance * (1 / len(x) + extrapolation**2 / (centred @ centred)))

    def interval(quantile: float) -> Interval:
        log_variances = y.mean() + slope * extrapolation + quantile * error * np.array([0, 1, -1])
        with np.errstate(over="ignore"):
            return Interval(*(deviations.sum(axis=1).std(ddof=1) * np.exp(-log_variances / 2)).tolist())

    return Portfolio(
        mean_variance=interval(Z_95),
        mean_variance_t=interval(special.stdtrit(error_df, 0.975)),
        taylor_intercept=float(y.mean() - slope * x.mean()),
        taylor_slope=float(slope),
    )


def residuals(times: Array, values: Array, trend: str) -> Array:
    """Return each column of `values`, which is [time, series], less its mean, its line or its loess curve."""
    x = (times - times[0]) / (times[-1] - times[0])
    if trend == "loess":
        return values - _loess(x, values)
    basis = np.vander(x, {"none": 1, "linear": 2}[trend])
    fitted: Array = basis @ np.linalg.lstsq(basis, values)[0]
    return values - fitted


def _loess(x: Array, values: Array) -> Array:
    """Fit local quadratics at the edges of small cells, and join them by cubics (Cleveland & Grosse 1991)."""
    edges = np.array([-_MARGIN, *_cuts(x, max(1, int(len(x) * _SPAN * _CELL))), 1 + _MARGIN])
    heights, slopes = np.stack([_local_quadratic(x - edge, values)[:2] for edge in edges], axis=1)
    return np.asarray(CubicHermiteSpline(edges, heights, slopes)(x))


def _cuts(x: Array, most_in_cell: int) -> Iterator[float]:
    """Yield the edges between cells, found by halving the points until every cell is small enough."""
    if len(x) > most_in_cell:
        half = (len(x) + 1) // 2
        yield from _cuts(x[:half], most_in_cell)
        yield x[half - 1]
        yield from _cuts(x[half:], most_in_cell)


def _local_quadratic(offsets: Array, values: Array) -> Array:
    distance = np.abs(offsets)
    bandwidth = np.sort(distance)[int(len(offsets) * _SPAN) - 1]
    root_weight = np.clip(1 - (distance / bandwidth) ** 3, 0, None)[:, None] ** 1.5
    return np.asarray(np.linalg.lstsq(root_weight * np.vander(offsets, 3, increasing=True), root_weight * values)[0])
