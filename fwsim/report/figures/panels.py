"""Arranges a fit's predictions as panels of points and lines. Nothing is drawn here."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.models.figure_parts import MOST_LEVELS
from fwsim.models.predictions import Prediction
from fwsim.numerics import Array

TIME, SITE, SCENARIO, DATA_MODEL = "time", "site", "scenario", "data_model"

Levels: TypeAlias = tuple[tuple[str, Any], ...]  # headings and their values, which tell one line from another
_Columns: TypeAlias = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Line:
    kind: str
    candidate: str
    levels: Levels
    x: NDArray[Any]
    estimate: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Points:
    """Observations. They belong to the line with these levels, or with None to no line in particular."""

    levels: Levels | None
    x: NDArray[Any]
    y: Array


@dataclass(frozen=True)
class Panel:
    title: str
    along: str
    variable: str
    lines: Sequence[Line]
    points: Sequence[Points]
    time_heading: str  # the user's name for time

    @property
    def kinds(self) -> set[str]:
        return {line.kind for line in self.lines}

    @property
    def past(self) -> list[Line]:
        return [line for line in self.lines if line.kind != "projection"]

    @property
    def is_by_name(self) -> bool:
        """Whether it runs along names, such as sources, and not along numbers or dates."""
        return _is_text(self.lines[0].x)

    def is_series(self, line: Line) -> bool:
        return self.along == TIME and len(np.unique(line.x)) == len(line.x)


@dataclass(frozen=True)
class _Rows:
    """A `Prediction`, with every column at full length."""

    kind: str
    variable: str
    candidate: str
    at: _Columns
    values: Array  # [estimate, lower, upper or observed; row]

    @property
    def along(self) -> str:
        return next(iter(self.at))

    @property
    def panel_columns(self) -> list[str]:
        """The columns whose values each get their own panel. That is the site, in a series over time."""
        if self.along == TIME:
            return [SITE]
        return []

    def take(self, rows: NDArray[np.intp]) -> "_Rows":
        return replace(self, at={name: column[rows] for name, column in self.at.items()}, values=self.values[:, rows])

    def split(self, names: Sequence[str]) -> Iterator[tuple[Levels, "_Rows"]]:
        names = [name for name in names if name in self.at]
        places: dict[Levels, list[int]] = {}
        columns = [self.at[name].tolist() for name in names]
        for row in range(self.values.shape[1]):
            pairs = zip(names, (column[row] for column in columns), strict=True)
            places.setdefault(tuple(pair for pair in pairs if _is_given(pair[1])), []).append(row)
        return ((levels, self.take(np.array(rows))) for levels, rows in places.items())


def panels_of(predictions: Iterable[Prediction], title: str = "", time_heading: str = "") -> list[Panel]:
    """Make the panels. Curves through data come first, then series over time, and then curves that have no data."""
    every = _of_first_candidates(_rows(each) for each in predictions if each.at and each.kind != "residual")
    by_panel: dict[tuple[Levels, str, str], list[_Rows]] = {}
    for rows in every:
        for site, of_site in rows.split(rows.panel_columns):
            by_panel.setdefault((site, of_site.variable, of_site.along), []).append(of_site)
    panels: list[Panel] = []
    every_line = {place: _lines(of_panel) for place, of_panel in by_panel.items()}
    telling = _telling_levels(every_line.values())
    for (site, variable, along), of_panel in by_panel.items():
        fitted = [rows for rows in of_panel if rows.kind == "fitted"]
        if not fitted and along != TIME:  # a series of kills, say, that also tells the density of each
            fitted = [rows for rows in every if (rows.kind, rows.variable, rows.along) == ("fitted", variable, TIME)]
        lines = [
            replace(line, levels=tuple(pair for pair in line.levels if pair[0] in telling))
            for line in every_line[site, variable, along]
        ]
        if lines:
            points = _points([rows for rows in fitted if along in rows.at], along, lines)
            heading = ", ".join(filter(None, [title, *(str(name) for _, name in site)]))
            panels += _within_limit(Panel(heading, along, variable, lines, points, time_heading or TIME))
    # Observations that merely lie in a row, with no line through them, are diagnostics. They are a last resort.
    main = [panel for panel in panels if panel.along == TIME or panel.kinds != {"fitted"}]
    return sorted(main or panels, key=_rank)


def _rank(panel: Panel) -> int:
    if panel.kinds != {"curve"}:
        return 1
    return 0 if panel.points else 2


def _rows(prediction: Prediction) -> _Rows:
    numbers = (prediction.estimate, prediction.lower, prediction.upper, prediction.observed)
    arrays = [*map(np.asarray, prediction.at.values()), *(np.asarray(each, float) for each in numbers)]
    columns = np.broadcast_arrays(*map(np.atleast_1d, arrays))
    at = dict(zip(prediction.at, columns, strict=False))
    return _Rows(prediction.kind, prediction.variable, prediction.candidate, at, np.array(columns[len(at) :]))


def _of_first_candidates(every: Iterable[_Rows]) -> list[_Rows]:
    """Keep only the best candidate of each data model, which is the one that a model gives first."""
    first: dict[tuple[Any, ...], str] = {}
    kept = []
    for rows in every:
        for data_model, part in rows.split([DATA_MODEL]):
            if first.setdefault((rows.kind, rows.variable, data_model), rows.candidate) == rows.candidate:
                kept.append(part)
    return kept


def _is_text(column: NDArray[Any]) -> bool:
    return column.dtype.kind in "USb" or (column.dtype.kind == "O" and any(isinstance(each, str) for each in column))


def _is_given(value: Any) -> bool:
    return bool(value is not None and value == value and value != "")


def _lines(of_panel: Sequence[_Rows]) -> list[Line]:
    """What is expected of each observation is drawn only where there is no curve or state to draw."""
    of_panel = [rows for rows in of_panel if not _only_repeats_data(rows, of_panel)]
    has_better = any(rows.kind in ("curve", "state") for rows in of_panel)
    pieces: dict[tuple[str, Levels], list[_Rows]] = {}
    for rows in of_panel:
        if rows.kind != "fitted" or not has_better:
            for levels, part in rows.split(_telling_apart(rows)):
                pieces.setdefault((rows.kind, levels), []).append(part)
    lines = []
    for (kind, levels), parts in pieces.items():
        x = np.concatenate([rows.at[rows.along] for rows in parts])
        estimate, lower, upper, _ = np.concatenate([rows.values for rows in parts], axis=1)
        order = np.arange(len(x)) if _is_text(x) else np.argsort(x, kind="stable")
        if np.isfinite(estimate).any():
            lines.append(Line(kind, parts[0].candidate, levels, x[order], estimate[order], lower[order], upper[order]))
    return lines


def _only_repeats_data(rows: _Rows, of_panel: Sequence[_Rows]) -> bool:
    """Whether these are states that equal the counts, as exact counts do. Such a line says nothing of the fit."""
    observed = [each.values[3] for each in of_panel if each.kind == "fitted"]
    if rows.kind != "state" or not observed:
        return False
    estimate, lower, upper, _ = rows.values
    is_certain = not (upper - lower > 1e-9 * np.abs(estimate)).any()
    is_datum = np.isin(estimate.astype(np.float32), np.concatenate(observed).astype(np.float32))
    return bool(is_certain and is_datum.mean() > 0.5)


def _telling_apart(rows: _Rows) -> list[str]:
    """Find the columns that tell one line from another.

    A column of text always does. A column of numbers does on a curve, unless it only moves along with the x axis.
    """
    others = [name for name in rows.at if name not in (rows.along, *rows.panel_columns)]
    words = [name for name in others if _is_text(rows.at[name])]
    if rows.kind != "curve":
        return words
    sweeps_once = all(
        (np.diff(part.at[rows.along]) > 0).all() for _, part in rows.split(words) if not _is_text(rows.at[rows.along])
    )
    return [name for name in others if name in words or not sweeps_once or len(np.unique(rows.at[name])) == 1]


def _telling_levels(by_panel: Iterable[Sequence[Line]]) -> set[str]:
    """The headings that tell lines apart in some panel. A scenario is named even if it is alone."""
    headings = {SCENARIO}
    for lines in by_panel:
        for kind in {line.kind for line in lines}:
            rivals = [dict(line.levels) for line in lines if line.kind == kind]
            for name in {name for levels in rivals for name in levels}:
                values = [levels[name] for levels in rivals if name in levels]
                # A number that every line either shares or lacks, as controls do, tells none apart.
                if len(set(values)) > 1 or (len(values) < len(rivals) and isinstance(values[0], str)):
                    headings.add(name)
    return headings


def _points(fitted: Sequence[_Rows], along: str, lines: Sequence[Line]) -> list[Points]:
    """Every data model is fitted to the same observations, so those are drawn once."""
    known = {_apart_from_data_model(line.levels): line.levels for line in reversed(lines) if line.kind != "projection"}
    names = sorted({name for levels in known for name, _ in levels})
    data_models = [[levels for levels, _ in rows.split([DATA_MODEL])] for rows in fitted]
    found: dict[Levels | None, list[_Rows]] = {}
    for rows, data_model in zip(fitted, data_models, strict=True):
        if data_model == data_models[0]:
            for levels, part in rows.split(names):
                owner = None
                if names:
                    owner = known.get(frozenset(levels))
                found.setdefault(owner, []).append(part)
    points = []
    for owner, parts in found.items():
        x = np.concatenate([rows.at[along] for rows in parts])
        y = np.concatenate([rows.values[3] for rows in parts])
        if (is_seen := np.isfinite(y)).any():
            points.append(Points(owner, x[is_seen], y[is_seen]))
    return points


def _apart_from_data_model(levels: Levels) -> frozenset[tuple[str, Any]]:
    return frozenset(pair for pair in levels if pair[0] != DATA_MODEL)


def _within_limit(panel: Panel) -> list[Panel]:
    """Levels are never merged. More than can be told apart get several panels: by their last heading, or evenly."""
    levels = list(dict.fromkeys(line.levels for line in panel.lines))
    if len(levels) <= MOST_LEVELS:
        return [panel]
    if min(map(len, levels)) > 1:
        lasts = dict.fromkeys(of_line[-1] for of_line in levels)
        return [part for last in lasts for part in _within_limit(_only(panel, last))]
    count = math.ceil(len(levels) / MOST_LEVELS)
    size = math.ceil(len(levels) / count)
    panels = []
    for first in range(0, len(levels), size):
        kept = levels[first : first + size]
        lines = [line for line in panel.lines if line.levels in kept]
        points = [each for each in panel.points if each.levels is None or each.levels in kept]
        panels.append(replace(panel, lines=lines, points=points))
    return panels


def _only(panel: Panel, last: tuple[str, Any]) -> Panel:
    """The lines and points at one value of the last heading, which moves from their key to the panel's title."""
    lines = [replace(line, levels=line.levels[:-1]) for line in panel.lines if line.levels[-1] == last]
    points = [
        replace(each, levels=each.levels[:-1]) for each in panel.points if each.levels and each.levels[-1] == last
    ]
    title = ", ".join(filter(None, [panel.title, level_name((last,))]))
    return replace(panel, title=title, lines=lines, points=points)


def level_name(levels: Levels, with_headings: bool = True) -> str:
    parts = []
    for heading, value in levels:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        if heading == SCENARIO or not with_headings:
            parts.append(text)
        elif heading == DATA_MODEL:
            parts.append(f"{text} data")
        else:
            parts.append(f"{heading} = {text}")
    return ", ".join(parts)
