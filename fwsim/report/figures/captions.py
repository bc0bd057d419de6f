"""The caption of a fit's figure, which says only what its panels hold."""

import string
from collections.abc import Iterator, Sequence

import numpy as np

from fwsim.report.figures.panels import Line, Panel
from fwsim.report.figures.scales import limits, reach, sideways_shifts
from fwsim.tables.sheet import all_listed


def caption_of(panels: Sequence[Panel]) -> str:
    return " ".join([*_on_lines(panels), *_on_points(panels), *_on_limits(panels)])


def _on_lines(panels: Sequence[Panel]) -> Iterator[str]:
    letters_of: dict[str, list[str]] = {}
    for letter, panel in zip(string.ascii_lowercase, panels, strict=False):
        if panel.past:
            letters_of.setdefault(_what_is_shown(panel) + _candidates(panel.past), []).append(f"({letter})")
    for shown, letters in letters_of.items():
        if len(letters) == len(panels):
            yield f"{shown[0].upper()}{shown[1:]}."
        else:
            yield f"In {all_listed(letters)}, {shown}."
    if projections := [line for panel in panels for line in panel.lines if line.kind == "projection"]:
        yield f"Projections{_candidates(projections)} run on from the last row."


def _what_is_shown(panel: Panel) -> str:
    if panel.is_by_name:
        return "solid marks are the estimates"
    if "curve" in panel.kinds:
        return "lines are the fitted response"
    if "state" in panel.kinds:
        return "lines are estimated from all the data"
    marks = "lines" if panel.is_series(panel.past[0]) else "dashes"
    return f"{marks} are what the fit expects of each observation"


def _candidates(lines: Sequence[Line]) -> str:
    names = [name for name in dict.fromkeys(line.candidate for line in lines) if name]
    if not names:
        return ""
    return f" ({all_listed(names)})"


def _on_points(panels: Sequence[Panel]) -> Iterator[str]:
    if any(any(sideways_shifts(panel)) for panel in panels):
        yield "Points are the data, with each level moved a little to the side."
    elif any(panel.points for panel in panels):
        yield "Points are the data."
    if any(len(panel.points) > 1 and any(each.levels is None for each in panel.points) for panel in panels):
        yield "Grey ones are at other values than the lines."


def _on_limits(panels: Sequence[Panel]) -> Iterator[str]:
    marks = dict.fromkeys("bars" if panel.is_by_name else "bands" for panel in panels if len(limits(panel)))
    if marks:
        yield f"{' and '.join(marks).capitalize()} are 95% intervals."
    if any((np.clip(limits(panel), *reach(panel)) != limits(panel)).any() for panel in panels):
        yield "Some run beyond the axes."
