"""The figure of any fit, sized for a journal: data, line and band, drawn from its predictions alone."""

import math
import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from fwsim.models.figure_parts import (
    DASHES,
    LETTERS_PER_INCH,
    MOST_LEVELS,
    label_axes,
    legend_below,
    level_style,
    wrapped,
)
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import WIDTH
from fwsim.report.figures.panels import DATA_MODEL, TIME, Levels, Line, Panel, Points, level_name
from fwsim.report.figures.scales import limits, reach, set_scales, sideways_shifts

_ONE_COLUMN = 3.5  # inches
_ONE_AND_A_HALF = 5.5
_PANEL_HEIGHT = 2.6
_MOST_POINTS_AS_SHAPES = 5000  # more would make a PDF slow to open
_NAME_WIDTH = 22
_LONG_GAP = 5  # usual steps

Styles = dict[Levels, dict[str, Any]]
Names = tuple[Mapping[str, str], Mapping[str, str]]  # the label for each x axis, and for each y axis


def axis_names(panel: Panel) -> tuple[str, str]:
    """Name the x and y axes. Names, such as those of sources, run down the side, where there is room to read them."""
    along = panel.time_heading if panel.along == TIME else panel.along
    if panel.is_by_name:
        return panel.variable, along
    return along, panel.variable


def draw_panels(panels: Sequence[Panel], names: Names, of_report: Sequence[Panel] = ()) -> StyledFigure:
    """Draw one figure. `of_report` has the panels of all of a report's figures, which then share their colours."""
    styles = _styles(of_report or panels)
    if len(styles) > MOST_LEVELS:
        styles = _styles(panels)
    shares_legend = len(styles) <= MOST_LEVELS
    columns = min(len(panels), 2)
    if len(panels) > 6 and shares_legend:
        columns = 3
    rows, width = math.ceil(len(panels) / columns), _width(panels)
    heights = [_height(panel, width / columns) for panel in panels]
    row_heights = [max(heights[first : first + columns]) for first in range(0, len(panels), columns)]
    figure = StyledFigure(layout="constrained")
    grid, legend_heights = figure.add_gridspec(rows, columns), np.zeros((rows, columns))
    for place, (panel, height) in enumerate(zip(panels, heights, strict=True)):
        if shares_legend:
            axes = figure.add_subplot(grid[place])
            _draw_panel(axes, panel, styles)
        else:
            part = figure.add_subfigure(grid[place])
            axes = part.add_subplot()
            _draw_panel(axes, panel, _styles([panel]))
            legend_heights.flat[place] = _add_legend(part, [panel], _styles([panel]), width / columns)
        if not panel.is_by_name and row_heights[place // columns] > 1.5 * height:  # beside a long list of names
            axes.set(box_aspect=height * columns / width, anchor="N")
        x, y = axis_names(panel)
        room = int(LETTERS_PER_INCH * (width / columns - 0.7))
        label_axes(axes, names[0][x], names[1][y], room, int(LETTERS_PER_INCH * (max(height, 2) - 0.2)))
        letter = f"({string.ascii_lowercase[place]})" if len(panels) > 1 else ""
        axes.set_title(wrapped(f"{letter} {panel.title}", room), loc="left", parse_math=False)
    shared_height = _add_legend(figure, panels, styles, width) if shares_legend else 0
    full_heights = legend_heights.max(axis=1) + row_heights + _height_of_text(figure.axes)
    grid.set_height_ratios(full_heights)
    _share_scales(panels, figure.axes)
    figure.set_size_inches(width, full_heights.sum() + shared_height)
    return figure


def _keyed_levels(panels: Sequence[Panel]) -> list[Levels]:
    """List the levels that need a key. A line with no levels needs none if it has its panel to itself."""
    lines = (line for panel in panels for line in panel.lines if line.levels or len(panel.lines) > 1)
    return list(dict.fromkeys(line.levels for line in lines))


def _styles(panels: Sequence[Panel]) -> Styles:
    styles = {levels: level_style(place) for place, levels in enumerate(_keyed_levels(panels))}
    if not styles:
        return {(): level_style(0)}
    if any(not line.levels for panel in panels for line in panel.lines):
        styles.setdefault((), level_style(0) | {"color": "0.3"})  # grey, since the colours stand for levels
    return styles


def _share_scales(panels: Sequence[Panel], every: Sequence[Axes]) -> None:
    """So that groups' estimates of one thing can be compared by eye."""
    first: dict[str, Axes] = {}
    for panel, axes in zip(panels, every, strict=True):
        if panel.is_by_name and first.setdefault(panel.variable, axes) is not axes:
            axes.sharex(first[panel.variable])
            axes.autoscale(axis="x")


def _width(panels: Sequence[Panel]) -> float:
    if len(panels) > 1:
        return WIDTH
    if panels[0].along == TIME or panels[0].is_by_name or len(panels[0].lines) > 4:
        return _ONE_AND_A_HALF
    return _ONE_COLUMN


def _height(panel: Panel, width: float) -> float:
    if panel.is_by_name:
        names = _names_along(panel)
        lines = max(wrapped(name, _NAME_WIDTH).count("\n") + 1 for name in names)
        return 0.9 + len(names) * max(0.08 + 0.15 * lines, 0.09 * len(panel.lines))
    if panel.along == TIME:
        return _PANEL_HEIGHT
    return min(max(2.1, 0.75 * width), 3.6)


def _height_of_text(every: Sequence[Axes]) -> float:
    """Wrapped titles and labels make the figure taller, and not the panels smaller."""
    return 0.15 * max((axes.get_title("left") + axes.get_xlabel()).count("\n") for axes in every)


def _draw_panel(axes: Axes, panel: Panel, styles: Styles) -> None:
    if panel.is_by_name:
        _draw_by_name(axes, panel, styles)
        return
    for line in panel.lines:
        _draw_line(axes, panel, line, styles[line.levels])
    for points, shift in zip(panel.points, sideways_shifts(panel), strict=True):
        x = points.x
        if shift:  # dates and names are never shifted, and cannot be added to
            x = x + shift
        axes.plot(x, points.y, **_point_style(panel, points, styles))
    if "projection" in panel.kinds and panel.past:
        axes.axvline(max(line.x[-1] for line in panel.past), color="0.6", linewidth=0.6, zorder=0)
    elif panel.kinds == {"projection"} and (limits(panel) < 0).any():  # a difference
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    set_scales(axes, panel)


def _draw_line(axes: Axes, panel: Panel, line: Line, style: Mapping[str, Any]) -> None:
    x, estimate, lower, upper = line.x, line.estimate, line.lower, line.upper
    if line.kind == "projection" and (start := _start_of(panel, line)):
        x, estimate, lower, upper = map(np.append, start, (x, estimate, lower, upper))
    low, high = reach(panel)
    far = 1e3 * (high - low)  # an open limit fills the panel
    band = np.clip([lower, upper], low - far, high + far)
    if len(x) == 1 or (line.kind == "fitted" and not panel.is_series(line)):  # a line would invent a curve
        axes.vlines(x, band[0], band[1], color=style["color"], linewidth=0.7, alpha=0.5)
        axes.plot(x, estimate, color=style["color"], marker="_", linestyle="none")
        return
    if panel.along == TIME:
        gaps = _after_gaps(line.x) + len(x) - len(line.x)
        x = np.insert(x, gaps, x[gaps])
        estimate, band = np.insert(estimate, gaps, np.nan), np.insert(band, gaps, np.nan, axis=1)
    rivals = sum(each.kind == line.kind for each in panel.lines)
    axes.fill_between(x, *band, color=style["color"], alpha=np.clip(0.45 / rivals, 0.06, 0.22), linewidth=0)
    marker = style["marker"] if _has_marker(panel, line) else "none"
    axes.plot(x, estimate, **{**style, "marker": marker}, markevery=[-1], markersize=5, linewidth=1.2, zorder=4)


def _after_gaps(times: NDArray[Any]) -> NDArray[np.intp]:
    """The rows that follow a long break in a series. A line across one would be made up."""
    if len(times) < 3:
        return np.array([], np.intp)
    steps = np.diff(times)
    return np.flatnonzero(steps > _LONG_GAP * np.sort(steps)[len(steps) // 2]) + 1


def _has_marker(panel: Panel, line: Line) -> bool:
    """One at the end of each line matches it to its points and its key without the help of colour."""
    rivals = sum(each.kind == line.kind for each in panel.lines)
    return rivals > len(DASHES) or (rivals > 1 and (line.kind == "curve" or len(panel.points) > 1))


def _start_of(panel: Panel, projection: Line) -> tuple[Any, float, float, float] | None:
    """The time, estimate and limits of the last state, or else of the last count."""
    states = [line for line in panel.lines if line.kind == "state"]
    if len(states) == 1:
        [state] = states
        start = state.x[-1], state.estimate[-1], state.lower[-1], state.upper[-1]
    elif not states and len(panel.points) == 1:
        [counts] = panel.points
        last = int(np.argmax(counts.x))
        start = counts.x[last], counts.y[last], counts.y[last], counts.y[last]
    else:
        return None
    if start[0] < projection.x[0]:
        return start
    return None


def _point_style(panel: Panel, points: Points, styles: Styles) -> dict[str, Any]:
    count = sum(len(each.y) for each in panel.points)
    style: dict[str, Any] = {"linestyle": "none", "zorder": 3, "rasterized": count > _MOST_POINTS_AS_SHAPES}
    style |= {"markersize": 4 if count < 300 else 2.5, "markeredgewidth": 0.6, "markerfacecolor": "none"}
    if points.levels is not None:
        of_line = styles[points.levels]
        return style | {"color": of_line["color"], "marker": of_line["marker"], "alpha": 0.8}
    if len(panel.points) > 1:
        return style | {"color": "0.6", "marker": "."}
    if panel.along == TIME:
        return style | {"color": "black", "marker": "o", "markerfacecolor": "black", "markersize": 2, "zorder": 5}
    return style | {"color": "black", "marker": "o", "alpha": 0.6}


def _names_along(panel: Panel) -> list[str]:
    return list(dict.fromkeys(str(name) for line in panel.lines for name in line.x))


def _draw_by_name(axes: Axes, panel: Panel, styles: Styles) -> None:
    places = {name: place for place, name in enumerate(_names_along(panel))}
    shifts = {}
    for place, line in enumerate(panel.lines):
        shifts[line.levels] = 0.7 * (place - (len(panel.lines) - 1) / 2) / len(panel.lines)
        y = np.array([places[str(name)] for name in line.x]) + shifts[line.levels]
        style = {**styles[line.levels], "linestyle": "none"}
        axes.hlines(y, *np.clip([line.lower, line.upper], *reach(panel)), color=style["color"], linewidth=1)
        axes.plot(line.estimate, y, **style, markersize=4.5, zorder=4)
    for points in panel.points:
        y = np.array([places.get(str(name), np.nan) for name in points.x]) + shifts.get(points.levels or (), 0)
        axes.plot(points.y, y, **_point_style(panel, points, styles))
    axes.set_yticks(range(len(places)), [wrapped(name, _NAME_WIDTH) for name in places], parse_math=False)
    axes.set_ylim(len(places) - 0.5, -0.5)


def _add_legend(figure: Any, panels: Sequence[Panel], styles: Styles, width: float) -> float:
    """Add a key, if one is needed, and return its height. A heading that all the lines share becomes its title."""
    keyed = _keyed_levels(panels)
    if keyed in ([], [()]):
        return 0.0
    headings = {tuple(heading for heading, _ in levels) for levels in keyed}
    title = ""
    if len(headings) == 1:
        title = ", ".join("data model" if heading == DATA_MODEL else heading for heading in headings.pop())
    entries = {}
    for levels in keyed:
        lines = [(panel, line) for panel in panels for line in panel.lines if line.levels == levels]
        (first_panel, first_line), style = lines[0], dict(styles[levels])
        if first_panel.is_by_name:
            style["linestyle"] = "-"
        elif not any(_has_marker(panel, line) for panel, line in lines):
            style["marker"] = "none"
        name = level_name(levels, with_headings=not title)
        if not name:
            name = "projection" if first_line.kind == "projection" else "fit"
        while name in entries:
            name += "\N{ZERO WIDTH SPACE}"
        entries[name] = Line2D([], [], **style, markersize=5, linewidth=1.2)
    return legend_below(figure, entries, width, title)
