"""A few simulated data sets, rebuilt from the study's seed."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fwsim.errors import FwsimError
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import SCENARIO, Frame, Plate, add_legend, naming, new_panels, plain
from fwsim.report.summaries import Record
from fwsim.study.config import Study
from fwsim.study.running.data import reopen

log = logging.getLogger(__name__)

_MOST_SCENARIOS = 6
_MOST_COLUMNS = 4
# For the first two replicates. They are in greys, since colours stand for something else in a report.
_LINE_STYLES, _POINT_STYLES, _GREYS = ("-", "--"), ("o", "x"), ("black", "0.5")


_Columns: TypeAlias = dict[str, NDArray[Any]]  # the numbers of one data set


def series(frame: Frame, folder: Path) -> Iterator[Plate]:
    """Draw each numeric column that the model writes against the first, unless the model draws its own data."""
    try:
        reopened = reopen(folder)
    except FwsimError as error:
        log.warning("The report has no simulated series. %s", error)
        return
    chosen = _some_scenarios(frame, reopened.study)
    plate = _drawn_by_model(frame, reopened.study, chosen) or _drawn_from_columns(frame, reopened.study, chosen)
    if plate and reopened.outdated:
        yield replace(plate, caption=f"{plate.caption} They are drawn by a later revision than the study used.")
    elif plate:
        yield plate


def _some_scenarios(frame: Frame, study: Study) -> list[Record]:
    """Choose a few scenarios from the far end of the x axis, spread over the other axes."""
    records = frame.scenario_records(study.scenarios)
    if not frame.others:
        return sorted(records, key=frame.position)[-_MOST_SCENARIOS:]
    farthest = [max(page, key=frame.position) for _, page in frame.pages(records, frame.others)]
    return farthest[:: math.ceil(len(farthest) / _MOST_SCENARIOS)]


def _title(frame: Frame, record: Record) -> str:
    return naming(frame.view.varying, [record[axis] for axis in frame.view.varying])


def _simulated(study: Study, record: Record) -> list[_Columns]:
    replicates = range(1, min(len(_LINE_STYLES), study.replicates) + 1)
    data = study.model.simulate(record[SCENARIO].settings, study.seed, replicates).data
    tables = [{name: np.asarray(values) for name, values in table.items()} for table in study.model.write(data)]
    return [{name: values for name, values in table.items() if values.dtype.kind in "iuf"} for table in tables]


def _drawn_from_columns(frame: Frame, study: Study, chosen: Sequence[Record]) -> Plate | None:
    rows = [_simulated(study, record) for record in chosen]
    names = [name for name in rows[0][0] if all(name in row[0] for row in rows)][: 1 + _MOST_COLUMNS]
    if not names:
        return None
    if len(names) == 1:
        names.insert(0, "row")
    x, *columns = names
    figure, slots = new_panels(len(rows) * len(columns), len(columns))
    legend: dict[str, Artist] = {}
    for place, slot in enumerate(slots):
        row, column = place // len(columns), columns[place % len(columns)]
        legend |= _draw_column(slot.axes, rows[row], x, column)
        slot.axes.set_ylabel(plain(column, 22))
        if slot.is_lowest:
            slot.axes.set_xlabel(plain(x, 22))
        if slot.is_first:
            title = plain(_title(frame, chosen[row]), 90)
            # The blank title makes room. A real one would also widen its column.
            slot.axes.set_title("\n" * title.count("\n") + " ")
            slot.axes.text(0, 1.05, title, transform=slot.axes.transAxes).set_in_layout(False)
    add_legend(figure, legend)
    return Plate("series", "Simulated data: the first replicates of some scenarios, a scenario to a row.", figure)


def _draw_column(axes: Axes, data_sets: Sequence[_Columns], x: str, column: str) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    for place, data in enumerate(data_sets):
        along = data.get(x, np.arange(1, len(data[column]) + 1))
        is_seen = np.isfinite(data[column])
        is_series = len(along) > 1 and bool((np.diff(along) > 0).all())
        style = _LINE_STYLES[place] if is_series else _POINT_STYLES[place]
        [entries[f"replicate {place + 1}"]] = axes.plot(
            along[is_seen], data[column][is_seen], style, color=_GREYS[place], linewidth=0.7, markersize=2.5
        )
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=bool((along % 1 == 0).all())))
    return entries


def _drawn_by_model(frame: Frame, study: Study, chosen: Sequence[Record]) -> Plate | None:
    across = min(len(chosen), 2)
    down = math.ceil(len(chosen) / across)
    figure = StyledFigure((3.6 * across, 3.4 * down), layout="constrained")
    caption = None
    for record, part in zip(chosen, figure.subfigures(down, across, squeeze=False).flat, strict=False):
        data = study.model.simulate(record[SCENARIO].settings, study.seed, range(1, 2)).data
        if (caption := study.model.plot_simulated(part, data)) is None:
            return None
        part.suptitle(plain(_title(frame, record), 45), size="medium")
    caption = f"Simulated data: the first replicate of some scenarios. {caption}"
    if frame.colour_key:
        caption += " The colours of this figure are its own."
    return Plate("data", caption, figure)
