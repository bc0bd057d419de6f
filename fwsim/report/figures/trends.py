"""Measures against the x axis of the grid, with Monte Carlo bands."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fwsim.models.figure_parts import DASHES
from fwsim.numerics.performance import wilson_interval
from fwsim.report.figures.frame import (
    MOST_PANELS,
    NEUTRAL,
    Frame,
    Plate,
    add_legend,
    in_batches,
    make_room_for_titles,
    naming,
    new_panels,
    plain,
    with_place,
)
from fwsim.report.summaries import Record, distinct, grouped_by, has_no_log
from fwsim.study.summaries import evidence

_Z = 1.96
_BANDS = "Bands and bars are 95% Monte Carlo intervals, which narrow with more replicates."
_MARKERS = "os^Dv"
_SHARE = re.compile(r"\b(share|proportion|probability|fraction)\b", re.IGNORECASE)  # in an outcome's label


class _Point(NamedTuple):
    """One number of a summary, as it is drawn."""

    record: Record  # its row, which has its scenario's levels
    value: float | None
    band: tuple[float, float]
    line: str  # the name of its line in the legend
    colour: str
    pattern: int = 0  # tells apart, by dash and marker, the lines that have the same colour
    panel: str = ""
    doubt: str = ""  # why it is crossed out

    def doubted_if(self, is_doubted: bool, doubt: str) -> "_Point":
        if is_doubted:
            return self._replace(doubt=doubt)
        return self


def selection(frame: Frame) -> Iterator[Plate]:
    view = frame.view
    if len(distinct(view.records("selection"), "candidate")) < 2:
        return
    truths = [record for record in view.records("selection") if record["is_true"]]
    points = [_rate(frame, record, of_class=False) for record in truths]
    points += [_rate(frame, record, of_class=True) for record in truths if record["candidate_class"]]
    caption = f"How often {view.criterion} picks the generating model. {_BANDS}"
    if any(view.is_simplest(view.rivals_of(record)) for record in truths):
        caption += " Weak data favour the simplest candidate, so its high rate says little."
    yield from _by_scenario(frame, points, "selection", caption, "selection rate")


def _rate(frame: Frame, record: Record, of_class: bool) -> _Point:
    """Make a point of the rate at which the truth is picked, or any candidate of its class."""
    names = [record[key] for key in frame.view.data_column]
    rate, pattern = record["rate"], 0
    if of_class:
        rate, pattern = record["class_rate"], 1
        names.append("any of its class")
    band = wilson_interval(rate or 0.0, record["n_used"])
    point = _Point(record, rate, band, ", ".join(names) or "true model", frame.colour(record), pattern)
    return point.doubted_if(evidence.is_often_left_out(record), "failed fits leave out many replicates")


def failures(frame: Frame) -> Iterator[Plate]:
    if not frame.view.manifest.has_fits:
        return
    points = []
    for record in frame.view.records("scenarios"):
        for pattern, (line, column) in enumerate(
            {"failed": "n_failed", "an estimate on a bound": "n_at_bound"}.items()
        ):
            share = record[column] / record["n_fits"] if record["n_fits"] else None
            points.append(_Point(record, share, (np.nan, np.nan), line, NEUTRAL, pattern))
    caption = (
        "The share of all fits that failed, and the share that have at least one estimate on a bound. A fit on a "
        "bound has not failed, and one parameter that the data say little about can put most fits there."
    )
    yield from _by_scenario(frame, points, "failures", caption, "share of fits")


def bias(frame: Frame, of_derived: bool = False) -> Iterator[Plate]:
    records, prefix = _estimates(frame, of_derived)
    # A parameter that can be zero or negative has no log.
    without_log = distinct(list(filter(has_no_log, records)), "parameter")
    logged, unlogged = [], []
    for record in records:
        doubt = evidence.mean_misleads(record), "pulled by a bound or by wild fits"
        if record["parameter"] in without_log:
            band = _normal_band(record["bias"], record["bias_mcse"])
            unlogged.append(_estimate(frame, record, record["bias"], band).doubted_if(*doubt))
        else:
            band = _normal_band(record["log_bias"], record["mcse"])
            logged.append(_estimate(frame, record, record["log_bias"], band).doubted_if(*doubt))
    caption = (
        "Log-bias: the mean of log(estimate / truth) under the generating model. At 0 there is no bias, and at 0.7 "
        "estimates are about twice the truth. Where fits sit on a bound, the mean depends on that bound. The "
        "table of bias also gives the median, which does not."
    )
    yield from _by_quantity(frame, logged, f"{prefix}log_bias", caption, "log-bias", 0)
    yield from _by_quantity(frame, unlogged, f"{prefix}bias", "Bias: the mean of estimate − truth.", "bias", 0)


def coverage(frame: Frame, of_derived: bool = False) -> Iterator[Plate]:
    records, prefix = _estimates(frame, of_derived)
    points = []
    for record in records:
        if record["coverage"] is not None:
            band = wilson_interval(record["coverage"], evidence.intervals_counted(record))
            point = _estimate(frame, record, record["coverage"], band)
            points.append(point.doubted_if(evidence.undercovers(record), f"under {evidence.LOW_COVERAGE:.0%}"))
    caption = "Coverage: how often the generating model's 95% interval holds the true value. The grey line is 0.95."
    yield from _by_quantity(frame, points, f"{prefix}coverage", caption, "coverage", 0.95)


def outcomes(frame: Frame, labels: Mapping[str, str]) -> Iterator[Plate]:
    records = frame.view.records("outcomes")
    fit_keys = [key for key in ("data_model", "candidate") if len(distinct(records, key)) > 1]
    points = []
    for outcome, of_outcome in grouped_by(records, "outcome").items():
        is_share = _SHARE.search(labels[outcome]) and all(0 <= record["mean"] <= 1 for record in of_outcome)
        for record in of_outcome:
            band = _normal_band(record["mean"], record["mcse"])
            if is_share:
                band = tuple(np.clip(band, 0, 1))
            line = ", ".join(record[key] for key in fit_keys)
            points.append(_Point(record, record["mean"], band, line, frame.colour(record), panel=labels[outcome]))
    yield from _by_quantity(frame, points, "outcomes", "Outcomes, as means over replicates.", "mean", None)


def _estimates(frame: Frame, of_derived: bool) -> tuple[list[Record], str]:
    """Give rows of `bias`, and what the names of their figures start with."""
    if of_derived:
        return [record for record in frame.view.records("bias") if record["is_derived"]], "derived_"
    return frame.view.parameter_records(), ""


def _estimate(frame: Frame, record: Record, value: float | None, band: tuple[float, float]) -> _Point:
    line = ", ".join(record[key] for key in frame.view.data_column)
    return _Point(record, value, band, line, frame.colour(record), panel=frame.title(record["parameter"]))


def _normal_band(value: float | None, mcse: float | None) -> tuple[float, float]:
    if value is None or mcse is None:
        return np.nan, np.nan
    return value - _Z * mcse, value + _Z * mcse


def _split(points: Sequence[_Point], key: Callable[[_Point], str]) -> dict[str, list[_Point]]:
    groups: dict[str, list[_Point]] = {}
    for point in points:
        groups.setdefault(key(point), []).append(point)
    return groups


def _levels_of(point: _Point, axes: Sequence[str]) -> str:
    return naming(axes, [point.record[axis] for axis in axes])


def _by_scenario(frame: Frame, points: Sequence[_Point], name: str, caption: str, measure: str) -> Iterator[Plate]:
    """Draw a panel for each combination of the axes that do not run along x."""
    by_panel = _split(points, lambda point: _levels_of(point, frame.others))
    for page in in_batches(by_panel.items(), MOST_PANELS):
        figure, slots = new_panels(len(page), _columns_by_last_axis(frame, len(page)))
        legend: dict[str, Artist] = {}
        for (title, of_panel), slot in zip(page, slots, strict=True):
            legend |= _draw_lines(frame, slot.axes, of_panel)
            title = plain(title, 28)
            if name == "selection" and all(frame.view.is_simplest(frame.view.rivals_of(p.record)) for p in of_panel):
                title += "\n(truth is simplest)"
            slot.axes.set(title=title.strip(), ylim=(-0.03, 1.03))
            slot.label_y(measure)
            frame.label_x(slot.axes, slot.is_lowest)
        add_legend(figure, legend)
        yield Plate(name, caption, figure)


def _columns_by_last_axis(frame: Frame, panels: int) -> int | None:
    """Keep each level of the last axis to its own columns, if it has few."""
    if not frame.overlaid:
        return None
    levels = len(frame.levels[frame.overlaid[0]])
    if levels == 2 and panels > 6:
        return 4
    return levels


def _by_quantity(
    frame: Frame, points: Sequence[_Point], name: str, caption: str, measure: str, ideal: float | None
) -> Iterator[Plate]:
    """Draw a panel for each quantity. The levels of the overlaid axis share a panel, and other axes make pages."""
    paged = [axis for axis in frame.others if axis not in frame.overlaid]
    for title, page in _split(_with_overlaid(frame, points), lambda point: _levels_of(point, paged)).items():
        for quantities in in_batches(_split(page, lambda point: point.panel).items(), MOST_PANELS):
            figure, slots = new_panels(len(quantities), title=title)
            legend: dict[str, Artist] = {}
            for (quantity, of_panel), slot in zip(quantities, slots, strict=True):
                if ideal is not None:
                    slot.axes.axhline(ideal, color="0.6", linewidth=0.7)
                legend |= _draw_lines(frame, slot.axes, of_panel)
                slot.axes.set_title(plain(quantity, 22))
                slot.label_y(measure)
                frame.label_x(slot.axes, slot.is_lowest)
            make_room_for_titles(figure, slots)
            add_legend(figure, legend)
            yield Plate(name, with_place(f"{caption} {_BANDS}", title), figure)


def _with_overlaid(frame: Frame, points: Sequence[_Point]) -> list[_Point]:
    """Give each level of the overlaid axis its own lines, and a pattern to whatever colour does not tell apart."""
    keys = [key for key in (*frame.overlaid, "candidate") if key != frame.colour_key]
    patterns: dict[tuple[object, ...], int] = {}
    styled = []
    for point in points:
        pattern = patterns.setdefault(tuple(point.record.get(key) for key in keys), len(patterns))
        line = ", ".join(filter(None, [_levels_of(point, frame.overlaid), point.line]))
        styled.append(point._replace(line=line, pattern=pattern))
    return styled


def _draw_lines(frame: Frame, axes: Axes, points: Sequence[_Point]) -> dict[str, Artist]:
    """Draw the lines of one panel, and return their entries for the legend, with that of any doubt last."""
    lines = _split(points, lambda point: point.line)
    has_patterns = any(point.pattern for point in points)
    entries: dict[str, Artist] = {}
    doubts: dict[str, Artist] = {}
    for place, (name, line) in enumerate(lines.items()):
        line.sort(key=lambda point: frame.position(point.record))
        x = np.array([frame.position(point.record) for point in line])
        y = np.array([point.value for point in line], float)
        low, high = np.transpose([point.band for point in line])
        if frame.is_numeric:
            axes.fill_between(x, low, high, color=line[0].colour, alpha=0.25 if len(lines) <= 3 else 0.12, linewidth=0)
        else:
            x += 0.5 * (place - (len(lines) - 1) / 2) / len(lines)  # side by side
            axes.vlines(x, low, high, color=line[0].colour, linewidth=1)
        [entries[name or "estimate"]] = axes.plot(x, y, **_line_style(frame, line[0], has_patterns))
        if doubted := [index for index, point in enumerate(line) if point.doubt]:
            crosses = axes.scatter(x[doubted], y[doubted], s=26, marker="x", color="black", linewidths=0.5, zorder=3)
            doubts[line[doubted[0]].doubt] = crosses
    return entries | doubts


def _line_style(frame: Frame, point: _Point, has_patterns: bool) -> dict[str, Any]:
    """For readers who cannot use colour, open markers repeat what it says. So do dashes, if they are free."""
    colour_number = 0 if point.colour == NEUTRAL else frame.colour_number(point.record)
    pattern = point.pattern if has_patterns else colour_number
    style = {"color": point.colour, "marker": _MARKERS[pattern % len(_MARKERS)], "markeredgewidth": 0.7, "linewidth": 1}
    if colour_number % 2:
        style["markerfacecolor"] = "white"
    if frame.is_numeric:
        return style | {"linestyle": DASHES[pattern % len(DASHES)], "markersize": 2.8}
    return style | {"linestyle": "none", "markersize": 4.5}
