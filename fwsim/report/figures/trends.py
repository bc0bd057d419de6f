"""Measures against the x axis of the grid, with Monte Carlo bands."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fwsim.models.figure_parts import COLOURS
from fwsim.numerics.performance import wilson_interval
from fwsim.report.figures.frame import MOST_PANELS, Frame, Plate, add_legend, naming, new_panels, numbers, plain
from fwsim.report.summaries import Record, grouped
from fwsim.study.summaries import evidence

_Z = 1.96
_BANDS = "Bands and bars are 95% Monte Carlo intervals."
_PULLED = "pulled by a bound or by wild fits"
_MOST_COLOURS = 4  # levels of an axis that share a panel
_DASHES = ["-", "--", ":", "-."]
_MARKERS = "os^Dv"
_SHARE = re.compile(r"\b(share|proportion|probability|fraction)\b", re.IGNORECASE)  # in an outcome's label


class _Style(NamedTuple):
    colour: int
    dash: int
    place: int  # among the lines of its panel
    lines: int


def selection(frame: Frame) -> Iterator[Plate]:
    view = frame.view
    records = view.table("selection", view.criterion).to_pylist()
    if len({each["candidate"] for each in records}) < 2:
        return
    has_rivals = len(grouped(records, ["data_model"])) > 1
    lines = [each | {"line": each["data_model"] if has_rivals else "true model"} for each in records if each["is_true"]]
    lines += [
        each
        | {"line": (f"{each['line']}, " if has_rivals else "") + "any of its class"}
        | {"rate": each["class_rate"], "mcse": each["class_rate_mcse"]}
        for each in lines
        if each["candidate_class"]
    ]
    lines = [
        {
            **_with_wilson(each, "rate"),
            "doubt": "failed fits leave out many replicates" * evidence.is_often_left_out(each),
            "is_simplest": view.is_simplest(view.rivals_of(each)),
        }
        for each in lines
    ]
    caption = f"How often {view.criterion} picks the generating model. {_BANDS}"
    if any(each["is_simplest"] for each in lines):
        caption += " Weak data favour the simplest candidate, so its high rate says little."
    yield from _by_scenario(frame, lines, "selection", caption, "selection rate")


def failures(frame: Frame) -> Iterator[Plate]:
    if not frame.view.manifest.has_fits:
        return
    lines = []
    for each in frame.view.table("scenarios").to_pylist():
        for line, column in (("failed", "n_failed"), ("an estimate on a bound", "n_at_bound")):
            share = each[column] / each["n_fits"] if each["n_fits"] else None
            lines.append(each | {"line": line, "rate": share, "mcse": None})
    caption = "The share of all fits that failed, and that have at least one estimate on a bound."
    yield from _by_scenario(frame, lines, "failures", caption, "share of fits")


def bias(frame: Frame, of_derived: bool = False) -> Iterator[Plate]:
    records, prefix = _estimates(frame, of_derived)
    # A parameter that can be zero or negative has no log.
    natural = {each["parameter"] for each in records if each["log_bias"] is None and each["bias"] is not None}
    records = [{**each, "doubt": _PULLED if evidence.mean_misleads(each) else ""} for each in records]
    logged = [_point(frame, each, "log_bias", "mcse") for each in records if each["parameter"] not in natural]
    caption = "the mean of log(estimate / truth) under the generating model. Where fits sit on a bound, it depends"
    yield from _by_quantity(frame, logged, f"{prefix}log_bias", f"Log-bias: {caption} on that bound.", "log-bias", 0)
    others = [_point(frame, each, "bias", "bias_mcse") for each in records if each["parameter"] in natural]
    yield from _by_quantity(frame, others, f"{prefix}bias", "Bias: the mean of estimate − truth.", "bias", 0)


def coverage(frame: Frame, of_derived: bool = False) -> Iterator[Plate]:
    records, prefix = _estimates(frame, of_derived)
    points = [
        {
            **_point(frame, each, "coverage", "coverage_mcse"),
            "band": wilson_interval(each["coverage"], evidence.intervals_counted(each)),
            "doubt": f"under {evidence.LOW_COVERAGE:.0%}" * evidence.undercovers(each),
        }
        for each in records
        if each["coverage"] is not None
    ]
    caption = "How often the generating model's 95% interval holds the true value. The grey line is 0.95."
    yield from _by_quantity(frame, points, f"{prefix}coverage", caption, "coverage", 0.95)


def outcomes(frame: Frame, labels: Mapping[str, str]) -> Iterator[Plate]:
    records = frame.view.table("outcomes").to_pylist()
    fits = [key for key in ("data_model", "candidate") if len(grouped(records, [key])) > 1]
    points = [
        each | {"panel": labels[each["outcome"]], "line": ", ".join(each[key] for key in fits), "value": each["mean"]}
        for each in records
    ]
    for (outcome,), own in grouped(records, ["outcome"]).items():
        if _SHARE.search(labels[outcome]) and all(0 <= each["mean"] <= 1 for each in own):
            for point in (each for each in points if each["outcome"] == outcome):
                point["band"] = np.clip(point["mean"] + _Z * np.array([-1, 1]) * numbers([point], "mcse"), 0, 1)
    yield from _by_quantity(frame, points, "outcomes", "Outcomes, as means over replicates.", "mean", None)


def _estimates(frame: Frame, of_derived: bool) -> tuple[list[Record], str]:
    """Rows of `bias`, and what the names of their figures start with."""
    if of_derived:
        return [each for each in frame.view.records("bias") if each["is_derived"]], "derived_"
    return frame.view.parameter_records(), ""


def _point(frame: Frame, record: Record, value: str, error: str) -> Record:
    names = {"panel": frame.title(record["parameter"]), "line": record["data_model"]}
    return {**record, **names, "value": record[value], "mcse": record[error]}


def _with_wilson(record: Record, column: str) -> Record:
    return {**record, "band": wilson_interval(record[column] or 0.0, record["n_used"])}


def _by_scenario(frame: Frame, records: Sequence[Record], name: str, caption: str, measure: str) -> Iterator[Plate]:
    """A panel for each combination of the other axes."""
    lines = list(dict.fromkeys(each["line"] for each in records))
    across = len(frame.levels[frame.others[-1]]) if frame.others else 1
    pages = frame.pages(records, frame.others)
    while page := list(itertools.islice(pages, MOST_PANELS)):
        figure, panels = new_panels(
            len(page), 4 if across == 2 and len(page) > 6 else across if 1 < across <= 4 else None
        )
        legend: dict[str, Artist] = {}
        for (title, own), (axes, is_first, is_lowest) in zip(page, panels, strict=True):
            for (line,), points in grouped(own, ["line"]).items():
                place = lines.index(line)
                legend |= _draw(frame, axes, points, "rate", _Style(place, place, place, len(lines)), line)
            easy = "(truth is simplest)" if all(each.get("is_simplest") for each in own) else ""
            axes.set(
                title=f"{plain(title, 28)}\n{easy}".strip(), ylim=(-0.03, 1.03), ylabel=measure if is_first else ""
            )
            frame.label_x(axes, is_lowest)
        add_legend(figure, legend)
        yield Plate(name, caption, figure)


def _by_quantity(
    frame: Frame, records: Sequence[Record], name: str, caption: str, measure: str, ideal: float | None
) -> Iterator[Plate]:
    """A panel for each quantity. The last of the other axes sets the colour, if it is short; the rest make pages."""
    coloured = [axis for axis in frame.others[-1:] if len(frame.levels[axis]) <= _MOST_COLOURS]
    lines = list(dict.fromkeys(each["line"] for each in records))
    for title, page in frame.pages(records, [axis for axis in frame.others if axis not in coloured]):
        quantities = iter(grouped(page, ["panel"]).items())
        while some := list(itertools.islice(quantities, MOST_PANELS)):
            figure, panels = new_panels(len(some), title=title)
            legend: dict[str, Artist] = {}
            for ((quantity,), own), (axes, is_first, is_lowest) in zip(some, panels, strict=True):
                if ideal is not None:
                    axes.axhline(ideal, color="0.6", linewidth=0.7)
                curves = grouped(own, [*coloured, "line"])
                for place, ((*level, line), points) in enumerate(curves.items()):
                    colour = frame.levels[coloured[0]].index(level[0]) if coloured else lines.index(line)
                    label = ", ".join(filter(None, [naming(coloured, level), line if len(lines) > 1 else ""]))
                    legend |= _draw(
                        frame, axes, points, "value", _Style(colour, lines.index(line), place, len(curves)), label
                    )
                axes.set(title=plain(quantity, 22), ylabel=measure if is_first else "")
                frame.label_x(axes, is_lowest)
            add_legend(figure, legend)
            yield Plate(name, " ".join(filter(None, [caption, _BANDS, title and f"Here {title}."])), figure)


def _draw(
    frame: Frame, axes: Axes, records: Sequence[Record], column: str, style: _Style, label: str
) -> dict[str, Artist]:
    """Marker and dash repeat what colour says, for readers who cannot use it. Returns entries for the legend."""
    records, (colour, dash, place, lines) = sorted(records, key=frame.position), style
    x, y, margin = list(map(frame.position, records)), numbers(records, column), _Z * numbers(records, "mcse")
    low, high = np.transpose(numbers(records, "band")) if "band" in records[0] else (y - margin, y + margin)
    ink = COLOURS[colour % len(COLOURS)]
    if frame.is_numeric:
        axes.fill_between(x, low, high, color=ink, alpha=0.25 if lines <= 3 else 0.12, linewidth=0)
    else:
        x = [each + 0.5 * (place - (lines - 1) / 2) / lines for each in x]
        axes.vlines(x, low, high, color=ink, linewidth=1)
    [line] = axes.plot(
        x,
        y,
        color=ink,
        linestyle=_DASHES[dash % len(_DASHES)] if frame.is_numeric else "none",
        linewidth=1,
        marker=_MARKERS[colour % len(_MARKERS)],
        markersize=2.8 if frame.is_numeric else 4.5,
        markerfacecolor="white" if dash % 2 else ink,
        markeredgewidth=0.7,
    )
    entries: dict[str, Artist] = {label or "estimate": line}
    if doubted := [i for i, each in enumerate(records) if each.get("doubt")]:
        entries[records[doubted[0]]["doubt"]] = axes.scatter(
            np.take(x, doubted), y[doubted], s=26, marker="x", color="black", linewidths=0.5, zorder=3
        )
    return entries
