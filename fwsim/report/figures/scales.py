"""The axes of a fit's panel: how far they reach, and whether they are logarithmic."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from fwsim.models.series_plots import use_log_scale
from fwsim.numerics import Array
from fwsim.report.figures.panels import TIME, Panel

_LOG_SPAN = 200  # a series whose values span this factor gets a log axis
_MOST_HEADROOM = 1.5  # how far a band may stretch an axis, as a multiple of the span of lines and points
_LONG_TICKS = 10_000
_WIDEST_SPREAD = 0.04  # of all the levels at one density
_SHIFT = 0.018  # between the points of two levels, as a share of the x axis


def _central_values(panel: Panel) -> Array:
    values: Array = np.concatenate([*(line.estimate for line in panel.lines), *(points.y for points in panel.points)])
    return values[np.isfinite(values)]


def _is_logged(panel: Panel) -> bool:
    values = _central_values(panel)
    return panel.along == TIME and bool(panel.points) and bool(values.max() > _LOG_SPAN * values.min() > 0)


def reach(panel: Panel) -> tuple[float, float]:
    """How far the y axis may go. A band that runs wild must not flatten the data."""
    low, high = (float(pick(_central_values(panel))) for pick in (np.min, np.max))
    if panel.is_by_name:  # here the intervals are the point, and only an open one is cut
        ends = np.concatenate([[low, high], limits(panel)])
        low, high = float(ends[np.isfinite(ends)].min()), float(ends[np.isfinite(ends)].max())
    if _is_logged(panel):
        return low / 10, high * 10
    room = _MOST_HEADROOM * max(high - low, abs(high) / 2, abs(low) / 2) or 1.0
    return low - room, high + room


def limits(panel: Panel) -> Array:
    limits: Array = np.concatenate([limit for line in panel.lines for limit in (line.lower, line.upper)])
    return limits[~np.isnan(limits)]


def set_scales(axes: Axes, panel: Panel) -> None:
    shown = np.clip(np.concatenate([_central_values(panel), limits(panel)]), *reach(panel))
    low, high = shown.min(), shown.max()
    if _is_logged(panel):
        use_log_scale(axes)
        axes.set_ylim(low / 1.3, high * 1.3)
    else:
        if 0 < low < 0.4 * high:
            low = 0
        margin = 0.04 * (high - low) or 0.5
        axes.set_ylim(low - margin, high + margin)
    x = panel.lines[0].x
    if x.dtype.kind in "MO":
        locator = AutoDateLocator(minticks=2, maxticks=4)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif panel.along != TIME and _needs_log_x(panel):
        axes.set_xscale("log")
    elif np.abs(axes.get_xlim()).max() >= _LONG_TICKS:
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))


def _needs_log_x(panel: Panel) -> bool:
    """Whether most of the data would be pressed against the y axis."""
    x = np.concatenate([each.x for each in panel.points or panel.lines])
    return bool(x.min() > 0 and x.max() > _LOG_SPAN * x.min() and np.median(x) < 0.1 * x.max())


def sideways_shifts(panel: Panel) -> list[float]:
    """Find how far to move each set of points. An experiment's levels share densities, and would hide one another."""
    count = len(panel.points)
    if count < 2 or panel.along == TIME or panel.points[0].x.dtype.kind not in "iuf" or _needs_log_x(panel):
        return [0.0] * count
    of_levels = [np.unique(points.x) for points in panel.points]
    shared = np.unique(np.concatenate(of_levels))
    if len(shared) < 2 or len(shared) == sum(map(len, of_levels)):
        return [0.0] * count
    step = min(min(_SHIFT, _WIDEST_SPREAD / (count - 1)) * np.ptp(shared), 0.7 * np.diff(shared).min() / count)
    return [float(step * (place - (count - 1) / 2)) for place in range(count)]
