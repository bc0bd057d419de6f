"""Takes a user's table through a model's `TableFit`, group by group."""

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fwsim.errors import InputError
from fwsim.fitting.columns import column_doubts, column_uses
from fwsim.fitting.groups import Groups, status_of
from fwsim.fitting.request import FitRequest, ScenarioReader
from fwsim.models.analysis import Analysis
from fwsim.models.ranked import RankedFit
from fwsim.models.registry import load_model
from fwsim.models.settings import SettingError
from fwsim.models.table_fit import Group, Panel, TableFit, in_words, titled
from fwsim.models.validation import option_error
from fwsim.tables import check_output, write_table
from fwsim.tables.atomic import write_file
from fwsim.tables.sheet import Sheet, counted, listed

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
    doubted: list[str] = []
    try:
        if analysis := model.analyse(request):
            _warn_of_columns(request, doubted)
        else:
            groups = Groups((model.table_fit or RankedFit)(model, request))
            groups.fit(before_fitting=functools.partial(_warn_of_columns, request, doubted), jobs=request.jobs)
            analysis = _analyse(groups)
    except SettingError as error:
        raise option_error(tuple(error.key.split(".")), error.message) from None
    if out is not None:
        write_table(analysis.table, out)
    conclusion = analysis.conclusion or in_words(analysis.table)
    if doubted:
        conclusion += f"\nThis may rest on a misreading of the table: see the warnings about {listed(doubted)}."
    return replace(analysis, conclusion=conclusion, sheets=[Sheet(column_uses(request), [], []), *analysis.sheets])


def _warn_of_columns(request: FitRequest, doubted: list[str]) -> None:
    """At once, because a fit can take minutes. Adds the columns to `doubted`."""
    for heading, warning in column_doubts(request):
        log.warning("%s", warning)
        if repr(heading) not in doubted:
            doubted.append(repr(heading))


def log_remarks(analysis: Analysis) -> None:
    for remark in analysis.remarks:
        log.warning("%s", remark)


def _analyse(groups: Groups) -> Analysis:
    steps, fitted = groups.steps, groups.fitted
    for path, table in steps.further_tables(fitted):
        if isinstance(table, bytes):
            write_file(Path(path), table)
        else:
            write_table(table, path)
    sheets: list[Sheet] = []
    for group in fitted if len(fitted) <= steps.most_in_full else []:
        sheets += [Sheet(group.title, [], []), *steps.sheets(group)]
    return Analysis(
        table=groups.table(),
        sheets=[*sheets, *steps.overview(fitted)],
        remarks=[*steps.common_remarks(fitted), *groups.remarks()],
        draw=lambda figure: _draw(figure, list(steps.panels(fitted))),
        pilot_study=functools.partial(_pilot_study, steps, fitted),
        conclusion="\n".join(_conclusions(groups)),
        doubts=[titled(group.title, doubt) for group in fitted for doubt in steps.doubts(group)],
    )


def _conclusions(groups: Groups) -> Iterator[str]:
    steps, fitted = groups.steps, groups.fitted
    if len(fitted) <= steps.most_in_full:
        yield from (titled(group.title, " ".join(steps.conclusion(group).split())) for group in fitted)
    else:
        yield steps.joint_conclusion(fitted)
    if groups.failed:
        names = [f"{groups.title(key)} ({status_of(error)})" for key, error in groups.failed.items()]
        yield f"{len(names):,} of {counted(len(groups.keys), 'group')} could not be fitted: {listed(names)}."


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
