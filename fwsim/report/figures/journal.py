"""The figure of any fit, sized for a journal: data, line and band, drawn from its predictions alone."""

import math
import string
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D

from fwsim.models.figure_parts import LETTERS_PER_INCH, MOST_LEVELS, label_axes, legend_below, level_style, wrapped
from fwsim.models.series_plots import use_log_scale
from fwsim.numerics import Array
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import WIDTH
from fwsim.report.figures.panels import DATA_MODEL, SCENARIO, TIME, Levels, Line, Panel, Points
from fwsim.tables.sheet import listed

_ONE_COLUMN = 3.5  # inches
_ONE_AND_A_HALF = 5.5
_PANEL_HEIGHT = 2.6
_MOST_POINTS_AS_SHAPES = 5000  # more would make a PDF slow to open
_LOG_SPAN = 200  # a series whose values span this factor gets a log axis
_MOST_HEADROOM = 1.5  # how far a band may stretch an axis, as a multiple of the span of lines and points
_NAME_WIDTH = 22

Names = tuple[Mapping[str, str], Mapping[str, str]]  # the label for each x axis, and for each y axis


def axis_names(panel: Panel) -> tuple[str, str]:
    """Names run down the side, where there is room to read them."""
    return (panel.variable, panel.along) if panel.is_by_name else (panel.along, panel.variable)


def draw_panels(panels: Sequence[Panel], names: Names) -> StyledFigure:
    levels = _levels_in(panels)
    shares_legend = len(levels) <= MOST_LEVELS
    columns = 1 if len(panels) == 1 else 3 if len(panels) > 6 and shares_legend else 2
    rows, width = math.ceil(len(panels) / columns), _width(panels, levels)
    height = max(_height(panel, width / columns) for panel in panels)
    figure = StyledFigure(layout="constrained")
    grid, legend_height = figure.add_gridspec(rows, columns), 0.0
    for place, panel in enumerate(panels):
        if shares_legend:
            axes = figure.add_subplot(grid[place])
            _draw_panel(axes, panel, levels)
        else:
            part = figure.add_subfigure(grid[place])
            axes = part.add_subplot()
            _draw_panel(axes, panel, _levels_in([panel]))
            legend_height = max(legend_height, rows * _add_legend(part, [panel], width / columns))
        x, y = axis_names(panel)
        room = int(LETTERS_PER_INCH * (width / columns - 0.7))
        label_axes(axes, names[0][x], names[1][y], room, int(LETTERS_PER_INCH * (height - 0.4)))
        letter = f"({string.ascii_lowercase[place]})" if len(panels) > 1 else ""
        axes.set_title(wrapped(f"{letter} {panel.title}", room), loc="left", parse_math=False)
    if shares_legend:
        legend_height = _add_legend(figure, panels, width)
    figure.set_size_inches(width, rows * (height + _height_of_text(figure.axes)) + legend_height)
    return figure


def _levels_in(panels: Sequence[Panel]) -> list[Levels]:
    return list(dict.fromkeys(line.levels for panel in panels for line in panel.lines))


def _width(panels: Sequence[Panel], levels: Sequence[Levels]) -> float:
    if len(panels) > 1:
        return WIDTH
    if panels[0].along == TIME or panels[0].is_by_name or len(levels) > 4:
        return _ONE_AND_A_HALF
    return _ONE_COLUMN


def _height(panel: Panel, width: float) -> float:
    if panel.is_by_name:
        names = _names_along(panel)
        lines = max(wrapped(name, _NAME_WIDTH).count("\n") + 1 for name in names)
        return 0.9 + len(names) * max(0.08 + 0.15 * lines, 0.09 * len(panel.lines))
    return _PANEL_HEIGHT if panel.along == TIME else min(max(2.1, 0.75 * width), 3.6)


def _height_of_text(every: Sequence[Axes]) -> float:
    """Wrapped titles and labels make the figure taller, and not the panels smaller."""
    return 0.15 * max((axes.get_title("left") + axes.get_xlabel()).count("\n") for axes in every)


def _draw_panel(axes: Axes, panel: Panel, levels: Sequence[Levels]) -> None:
    if panel.is_by_name:
        _draw_by_name(axes, panel, levels)
        return
    for line in panel.lines:
        _draw_line(axes, panel, line, level_style(levels.index(line.levels)))
    for points in panel.points:
        axes.plot(points.x, points.y, **_point_style(panel, points, levels))
    if any(line.kind == "projection" for line in panel.lines) and (past := _past(panel)):
        axes.axvline(max(line.x[-1] for line in past), color="0.6", linewidth=0.6, zorder=0)
    _scale(axes, panel)


def _past(panel: Panel) -> list[Line]:
    return [line for line in panel.lines if line.kind != "projection"]


def _draw_line(axes: Axes, panel: Panel, line: Line, style: Mapping[str, Any]) -> None:
    x, estimate, lower, upper = line.x, line.estimate, line.lower, line.upper
    states = [each for each in panel.lines if each.kind == "state" and each.x[-1] < x[0]]
    if line.kind == "projection" and len(states) == 1:
        [last] = states
        x, estimate = np.append(last.x[-1:], x), np.append(last.estimate[-1], estimate)
        lower, upper = np.append(last.lower[-1], lower), np.append(last.upper[-1], upper)
    low, high = _reach(panel)
    far = 1e3 * (high - low)  # an open limit fills the panel
    band = np.clip([lower, upper], low - far, high + far)
    if len(x) == 1 or (line.kind == "fitted" and not _is_series(panel, line)):  # a line would invent a curve
        axes.vlines(x, band[0], band[1], color=style["color"], linewidth=0.7, alpha=0.5)
        axes.plot(x, estimate, color=style["color"], marker="_", linestyle="none")
        return
    rivals = sum(each.kind == line.kind for each in panel.lines)
    axes.fill_between(x, *band, color=style["color"], alpha=np.clip(0.45 / rivals, 0.09, 0.22), linewidth=0)
    # A marker at the end of each line matches it to its points and its key without the help of colour.
    marker = style["marker"] if rivals > 1 and line.kind == "curve" else "none"
    axes.plot(x, estimate, **{**style, "marker": marker}, markevery=[-1], markersize=5, linewidth=1.2, zorder=4)


def _is_series(panel: Panel, line: Line) -> bool:
    return panel.along == TIME and len(np.unique(line.x)) == len(line.x)


def _point_style(panel: Panel, points: Points, levels: Sequence[Levels]) -> dict[str, Any]:
    count = sum(len(each.y) for each in panel.points)
    style: dict[str, Any] = {"linestyle": "none", "zorder": 3, "rasterized": count > _MOST_POINTS_AS_SHAPES}
    style |= {"markersize": 4 if count < 300 else 2.5, "markeredgewidth": 0.6, "markerfacecolor": "none"}
    if points.levels is not None:
        own = level_style(levels.index(points.levels))
        return style | {"color": own["color"], "marker": own["marker"], "alpha": 0.8}
    if len(panel.points) > 1:
        return style | {"color": "0.6", "marker": "."}
    if panel.along == TIME:
        return style | {"color": "black", "marker": "o", "markerfacecolor": "black", "markersize": 2, "zorder": 5}
    return style | {"color": "black", "marker": "o", "alpha": 0.6}


def _central_values(panel: Panel) -> Array:
    values: Array = np.concatenate([*(line.estimate for line in panel.lines), *(points.y for points in panel.points)])
    return values[np.isfinite(values)]


def _is_logged(panel: Panel) -> bool:
    values = _central_values(panel)
    return panel.along == TIME and bool(values.max() > _LOG_SPAN * values.min() > 0)


def _reach(panel: Panel) -> tuple[float, float]:
    """How far the y axis may go. A band that runs wild must not flatten the data."""
    low, high = (float(pick(_central_values(panel))) for pick in (np.min, np.max))
    if _is_logged(panel):
        return low / 10, high * 10
    room = _MOST_HEADROOM * max(high - low, abs(high) / 2, abs(low) / 2) or 1.0
    return low - room, high + room


def _limits(panel: Panel) -> Array:
    limits: Array = np.concatenate([limit for line in panel.lines for limit in (line.lower, line.upper)])
    return limits[~np.isnan(limits)]


def _scale(axes: Axes, panel: Panel) -> None:
    shown = np.clip(np.concatenate([_central_values(panel), _limits(panel)]), *_reach(panel))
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
        locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif panel.along != TIME and _needs_log_x(panel):
        axes.set_xscale("log")


def _needs_log_x(panel: Panel) -> bool:
    """If most of the data would be pressed against the y axis."""
    x = np.concatenate([each.x for each in panel.points or panel.lines])
    return bool(x.min() > 0 and x.max() > _LOG_SPAN * x.min() and np.median(x) < 0.1 * x.max())


def _names_along(panel: Panel) -> list[str]:
    return list(dict.fromkeys(str(name) for line in panel.lines for name in line.x))


def _draw_by_name(axes: Axes, panel: Panel, levels: Sequence[Levels]) -> None:
    places = {name: place for place, name in enumerate(_names_along(panel))}
    shifts = {}
    for place, line in enumerate(panel.lines):
        shifts[line.levels] = 0.7 * (place - (len(panel.lines) - 1) / 2) / len(panel.lines)
        y = np.array([places[str(name)] for name in line.x]) + shifts[line.levels]
        style = level_style(levels.index(line.levels))
        style["linestyle"] = "none"
        axes.hlines(y, *np.clip([line.lower, line.upper], *_reach(panel)), color=style["color"], linewidth=1)
        axes.plot(line.estimate, y, **style, markersize=4.5, zorder=4)
    for points in panel.points:
        y = np.array([places.get(str(name), np.nan) for name in points.x]) + shifts.get(points.levels or (), 0)
        axes.plot(points.y, y, **_point_style(panel, points, levels))
    axes.set_yticks(range(len(places)), [wrapped(name, _NAME_WIDTH) for name in places], parse_math=False)
    axes.set_ylim(len(places) - 0.5, -0.5)


def _add_legend(figure: Any, panels: Sequence[Panel], width: float) -> float:
    """Returns its height. A heading that all the lines share is said once, as its title."""
    levels = _levels_in(panels)
    if levels == [()]:
        return 0.0
    headings = {tuple(name for name, _ in own) for own in levels if own}
    title = ", ".join(next(iter(headings))) if len(headings) == 1 and () not in levels else ""
    entries = {}
    for place, own in enumerate(levels):
        lines = [(panel, line) for panel in panels for line in panel.lines if line.levels == own]
        style = level_style(place)
        if lines[0][0].is_by_name:
            style["linestyle"] = "-"
        elif not any(line.kind == "curve" or len(panel.points) > 1 for panel, line in lines):
            style["marker"] = "none"
        name = _level_name(own, is_titled=bool(title)) or ("projection" if lines[0][1].kind == "projection" else "fit")
        while name in entries:
            name += "\N{ZERO WIDTH SPACE}"
        entries[name] = Line2D([], [], **style, markersize=5, linewidth=1.2)
    return legend_below(figure, entries, width, title.replace(DATA_MODEL, "data model"))


def _level_name(levels: Levels, is_titled: bool) -> str:
    parts = []
    for heading, value in levels:
        text = f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value).removesuffix(".0")
        if is_titled or heading == SCENARIO:
            parts.append(text)
        else:
            parts.append(f"{text} data" if heading == DATA_MODEL else f"{heading} = {text}")
    return ", ".join(parts)


def caption_of(panels: Sequence[Panel]) -> str:
    return " ".join(_sentences(panels))


def _sentences(panels: Sequence[Panel]) -> Iterator[str]:
    lines = [line for panel in panels for line in panel.lines]
    candidates = [name for name in dict.fromkeys(line.candidate for line in lines) if name]
    yield f"The fit{f' ({listed(candidates)})' if candidates else ''}."
    if any(panel.points for panel in panels):
        yield "Points are the data."
    if any(len(panel.points) > 1 and any(each.levels is None for each in panel.points) for panel in panels):
        yield "Grey ones are at other values than the lines."
    shown = {
        "curve": "the fitted response",
        "state": "the estimated state, given all the data",
        "fitted": "what the fit expects of each observation",
    }
    for kind, words in shown.items():
        places = [place for place, panel in enumerate(panels) if any(line.kind == kind for line in panel.lines)]
        if len(places) == len(panels):
            yield f"Shown {'with them ' if any(panel.points for panel in panels) else ''}is {words}."
        elif places:
            letters = listed([f"({string.ascii_lowercase[place]})" for place in places], len(places))
            yield f"{letters} {'shows' if len(places) == 1 else 'show'} {words}."
    if any(line.kind == "projection" for line in lines):
        yield "Projections run on from the last row."
    if any(len(_limits(panel)) for panel in panels):
        yield f"{'Bars' if all(panel.is_by_name for panel in panels) else 'Bands'} are 95% intervals."
    if any((np.clip(_limits(panel), *_reach(panel)) != _limits(panel)).any() for panel in panels):
        yield "Some run beyond the axes."
