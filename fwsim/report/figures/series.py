"""A few simulated data sets, rebuilt from the study's seed."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator

from fwsim.errors import FwsimError
from fwsim.report.figures.canvas import StyledFigure
from fwsim.report.figures.frame import Frame, Plate, add_legend, naming, new_panels, plain
from fwsim.report.summaries import Record
from fwsim.study.config import Study
from fwsim.study.running.data import reopen
from fwsim.study.store.where import is_chosen

log = logging.getLogger(__name__)

_MOST_SCENARIOS = 6
_MOST_COLUMNS = 4
_REPLICATES = 2


def series(frame: Frame, folder: Path) -> Iterator[Plate]:
    """Each numeric column that the model writes, against the first; unless the model draws its own."""
    try:
        found = reopen(folder)
    except FwsimError as error:
        log.warning("The report has no simulated series. %s", error)
        return
    study = found.study
    records: list[Record] = [
        each.levels | {"": each} for each in study.scenarios if is_chosen(each.levels, frame.view.chosen)
    ]
    chosen = [max(page, key=frame.position) for _, page in frame.pages(records, frame.others)]
    chosen = chosen if frame.others else sorted(records, key=frame.position)[-_MOST_SCENARIOS:]
    chosen = chosen[:: -(-len(chosen) // _MOST_SCENARIOS)]
    varying = [axis for axis, levels in frame.levels.items() if len(levels) > 1]
    newer = " They are drawn by a later revision of the model than the study used." if found.outdated else ""
    if plate := _drawn_by_model(study, chosen, varying):
        yield Plate(plate.name, plate.caption + newer, plate.figure)
        return
    replicates = range(1, min(_REPLICATES, study.replicates) + 1)
    rows = [
        [
            {name: array for name, values in each.items() if (array := np.asarray(values)).dtype.kind in "iuf"}
            for each in study.model.write(study.model.simulate(record[""].settings, study.seed, replicates).data)
        ]
        for record in chosen
    ]
    names = [name for name in rows[0][0] if all(name in row[0] for row in rows)][: 1 + _MOST_COLUMNS]
    if not names:
        return
    x, columns = (names[0], names[1:]) if len(names) > 1 else ("row", names)

    figure, panels = new_panels(len(rows) * len(columns), len(columns))
    legend: dict[str, Artist] = {}
    for place, (axes, is_first, is_lowest) in enumerate(panels):
        row, column = place // len(columns), columns[place % len(columns)]
        for replicate, data in zip(replicates, rows[row], strict=True):
            along = data.get(x, np.arange(1, len(data[column]) + 1))
            is_seen = np.isfinite(data[column])
            is_series = len(along) > 1 and bool((np.diff(along) > 0).all())
            style = ["-", "--"][replicate - 1] if is_series else ["o", "x"][replicate - 1]
            [legend[f"replicate {replicate}"]] = axes.plot(
                along[is_seen], data[column][is_seen], style, linewidth=0.7, markersize=2.5
            )
        axes.set(xlabel=plain(x, 22) if is_lowest else "", ylabel=plain(column, 22))
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=bool((along % 1 == 0).all())))
        if is_first:
            title = plain(naming(varying, [chosen[row][axis] for axis in varying]), 90)
            # The blank title makes room. A real one would also widen its column.
            axes.set_title("\n" * title.count("\n") + " ")
            axes.text(0, 1.05, title, transform=axes.transAxes).set_in_layout(False)
    add_legend(figure, legend)
    caption = "Simulated data: the first replicates of some scenarios, a scenario to a row."
    yield Plate("series", caption + newer, figure)


def _drawn_by_model(study: Study, chosen: Sequence[Record], varying: Sequence[str]) -> Plate | None:
    across = min(len(chosen), 2)
    down = -(-len(chosen) // across)
    figure = StyledFigure((3.6 * across, 3.4 * down), layout="constrained")
    caption = None
    for record, part in zip(chosen, figure.subfigures(down, across, squeeze=False).flat, strict=False):
        data = study.model.simulate(record[""].settings, study.seed, range(1, 2)).data
        if (caption := study.model.plot_simulated(part, data)) is None:
            return None
        part.suptitle(plain(naming(varying, [record[axis] for axis in varying]), 45), size="medium")
    return Plate("data", f"Simulated data: the first replicate of some scenarios. {caption}", figure)
