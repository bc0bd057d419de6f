"""Takes a user's table through a model's `TableFit`, group by group."""

import contextlib
import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from tqdm import tqdm

from fwsim.errors import InputError
from fwsim.fitting.ranked import RankedFit
from fwsim.fitting.request import FitRequest, ScenarioReader
from fwsim.models.analysis import Analysis
from fwsim.models.registry import load_model
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Panel, TableFit, title, titled
from fwsim.models.validation import option_error
from fwsim.tables import check_output, write_table
from fwsim.tables.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_MOST_PANELS = 20
_Groups: TypeAlias = Sequence[Group[Any, Any]]


def fit_table(
    name: str,
    source: Any,
    by: Sequence[str],
    out: Any,
    options: Mapping[str, Any],
    read_scenario: ScenarioReader,
    other_outputs: Iterable[Any] = (),
) -> Analysis:
    """Fit, and write the tables. `options` holds the model's options and the table reader's."""
    model = load_model(name)
    if out is not None:
        check_output(out)
    request = FitRequest(model, source, by, options, [out, *other_outputs], read_scenario)
    try:
        analysis = model.analyse(request) or _analyse((model.table_fit or RankedFit)(model, request))
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    if out is not None:
        write_table(analysis.table, out)
    return analysis


def log_remarks(analysis: Analysis) -> None:
    for remark in analysis.remarks:
        log.warning("%s", remark)


def _analyse(steps: TableFit[Any, Any]) -> Analysis:
    groups = _fit_groups(steps)
    for path, table in steps.further_tables(groups):
        write_table(table, path)
    in_full = groups if len(groups) <= steps.most_in_full else []
    sheets: list[Sheet] = []
    for group in in_full:
        sheets += [Sheet(group.title, [], []), *steps.sheets(group)]
    remarks = [titled(group.title, remark) for group in in_full for remark in steps.remarks(group)]
    return Analysis(
        table=steps.stacked(groups, steps.tabulate),
        sheets=[*sheets, *steps.overview(groups)],
        remarks=[*steps.common_remarks(groups), *remarks],
        draw=lambda figure: _draw(figure, list(steps.panels(groups))),
        pilot_study=functools.partial(_pilot_study, steps, groups),
    )


def _fit_groups(steps: TableFit[Any, Any]) -> _Groups:
    """Every group is read before any is fitted, so that a fault in the table wastes no time."""
    by, data_sets, groups = steps.request.by, {}, []
    for key, rows in steps.split().items():
        with _naming(title(by, key)):
            data_sets[key] = steps.read(rows, key)
    total, done = sum(map(steps.steps, data_sets.values())), 0
    with tqdm(total=total, unit=f" {steps.progress_unit}", delay=2, leave=False, disable=total == 1 or None) as bar:
        steps.advance = bar.update
        results = steps.fit_all(list(data_sets.values()))
        for key, data in data_sets.items():
            with _naming(title(by, key)):
                groups.append(Group(key, title(by, key), data, next(results)))
            done += steps.steps(data)
            bar.update(max(done - bar.n, 0))
    return groups


@contextlib.contextmanager
def _naming(group: str) -> Iterator[None]:
    """An error in the data says which group it is about. One in the options is about no group."""
    try:
        yield
    except InputError as error:
        if not group or isinstance(error, SettingError):
            raise
        raise InputError(f"{error} (This is where {group}.)") from None


def _draw(figure: "Figure", panels: Sequence[Panel]) -> None:
    if len(panels) > _MOST_PANELS:
        log.warning("The plot shows the first %d of its %d parts.", _MOST_PANELS, len(panels))
    panels, sizes = panels[:_MOST_PANELS], []
    grid = figure.add_gridspec(len(panels))
    for place, (heading, draw) in enumerate(panels):
        part = figure.add_subfigure(grid[place])
        sizes.append(draw(part))
        if heading:
            part.suptitle(heading, parse_math=False, fontweight="bold")
    widths, heights = zip(*sizes, strict=True)
    grid.set_height_ratios(heights)
    figure.set_size_inches(max(widths), sum(heights))


def _pilot_study(steps: TableFit[Any, Any], groups: _Groups) -> Mapping[str, Any]:
    if len(groups) > 1:
        raise InputError("--save-config takes one data set, and --by made several. Fit one group on its own.")
    return steps.pilot_study(groups[0])
